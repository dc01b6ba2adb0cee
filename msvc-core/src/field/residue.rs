//! Single integers modulo a declared prime.

use std::fmt;
use std::iter::Sum;
use std::marker::PhantomData;
use std::ops::{Add, Mul, Neg, Sub};
use std::str::FromStr;

use crypto_bigint::modular::{ConstMontyForm, ConstMontyParams, FixedMontyParams};
use crypto_bigint::{NonZero, Odd, U64, U256};

use crate::Error;

/// An odd prime of up to 256 bits.
///
/// One that is even, too long or not decimal does not compile. A composite one is refused by
/// [`key_gen`](crate::key_gen).
///
/// ```
/// use msvc_core::{Modulus, Residue};
///
/// #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
/// struct Mersenne61;
///
/// impl Modulus for Mersenne61 {
///     const DECIMAL: &str = "2305843009213693951";
/// }
///
/// assert_eq!(Residue::<Mersenne61>::from(2).pow(61).to_string(), "1");
/// ```
pub trait Modulus: Copy + fmt::Debug + Default + Eq + Send + Sync + 'static {
    /// The prime, in decimal digits.
    const DECIMAL: &'static str;
}

/// The 256-bit prime of the paper's section 3.5.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Q256;

impl Modulus for Q256 {
    const DECIMAL: &str =
        "82434016654300709346097073375351854135999471015108634126889281238621513052057";
}

/// An integer modulo `M`. `Debug` hides the value; `Display` gives it in decimal, from 0 to q − 1.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Residue<M: Modulus = Q256>(U256, PhantomData<M>);

impl<M: Modulus> Residue<M> {
    /// The additive identity.
    pub const ZERO: Self = Self::from_reduced(U256::ZERO);
    /// The multiplicative identity.
    pub const ONE: Self = Self::from_reduced(U256::ONE);

    /// Reads a little-endian integer.
    ///
    /// # Errors
    /// [`Error::NotCanonical`] if it is not below q.
    pub fn from_le_bytes(bytes: [u8; 32]) -> Result<Self, Error> {
        let value = U256::from_le_slice(&bytes);
        if value >= *Params::<M>::Q {
            return Err(Error::NotCanonical);
        }
        Ok(Self::from_reduced(value))
    }

    /// The value, from 0 to q − 1, little-endian.
    pub fn to_le_bytes(self) -> [u8; 32] {
        self.0.to_le_bytes().into()
    }

    /// The value nearest to zero, in decimal: q − 2 is `-2`.
    pub fn to_signed_string(self) -> String {
        if self.0 > Params::<M>::Q.shr_vartime(1) {
            return format!("-{}", -self);
        }
        self.to_string()
    }

    /// Raises it to a power. The time taken depends on the exponent.
    pub fn pow(self, exponent: u64) -> Self {
        Self::from_reduced(self.monty().pow_vartime(&U64::from_u64(exponent)).retrieve())
    }

    /// The multiplicative inverse, which zero lacks.
    pub fn invert(self) -> Option<Self> {
        let inverse: Option<Monty<M>> = self.monty().invert().into();
        inverse.map(|inverse| Self::from_reduced(inverse.retrieve()))
    }

    pub(super) const fn from_reduced(value: U256) -> Self {
        Self(value, PhantomData)
    }

    fn monty(self) -> Monty<M> {
        Monty::new(&self.0)
    }

    /// Miller–Rabin with fixed bases: it catches a mistake, not a modulus built to deceive.
    pub(super) fn modulus_is_prime() -> bool {
        let q_minus_one = Params::<M>::Q.wrapping_sub(&U256::ONE);
        let twos = q_minus_one.trailing_zeros_vartime();
        let odd = q_minus_one.shr_vartime(twos);
        [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41].into_iter().all(|base| {
            let base = Monty::<M>::new(&U256::from_u64(base));
            let power = base.pow_vartime(&odd);
            let squares = std::iter::successors(Some(power), |power| Some(power.square()));
            base == Monty::ZERO
                || power == Monty::ONE
                || squares.take(twos as usize).any(|square| square == -Monty::ONE)
        })
    }
}

impl<M: Modulus> From<u64> for Residue<M> {
    fn from(value: u64) -> Self {
        let value = U256::from_u64(value);
        if Params::<M>::BITS > 64 {
            return Self::from_reduced(value);
        }
        Self::from_reduced(Monty::<M>::new(&value).retrieve())
    }
}

impl<M: Modulus> From<i64> for Residue<M> {
    fn from(value: i64) -> Self {
        let magnitude = Self::from(value.unsigned_abs());
        if value < 0 { -magnitude } else { magnitude }
    }
}

impl<M: Modulus> From<i32> for Residue<M> {
    fn from(value: i32) -> Self {
        i64::from(value).into()
    }
}

impl<M: Modulus> From<bool> for Residue<M> {
    fn from(value: bool) -> Self {
        u64::from(value).into()
    }
}

/// A decimal integer of any length, with an optional sign, reduced modulo q.
impl<M: Modulus> FromStr for Residue<M> {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let digits = text.strip_prefix(['-', '+']).unwrap_or(text).as_bytes();
        if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
            return Err(Error::NotAnInteger);
        }
        // 19 decimal digits fit in a u64.
        let runs = digits.rchunks(19).rev().map(|run| {
            Self::from(run.iter().fold(0, |value, digit| value * 10 + u64::from(digit - b'0')))
        });
        let value = runs.reduce(|high, low| high * Self::from(10u64.pow(19)) + low);
        let value = value.unwrap_or_default();
        Ok(if text.starts_with('-') { -value } else { value })
    }
}

impl<M: Modulus> Add for Residue<M> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::from_reduced(self.0.add_mod(&other.0, &Params::<M>::Q))
    }
}

impl<M: Modulus> Sub for Residue<M> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self::from_reduced(self.0.sub_mod(&other.0, &Params::<M>::Q))
    }
}

impl<M: Modulus> Neg for Residue<M> {
    type Output = Self;

    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl<M: Modulus> Mul for Residue<M> {
    type Output = Self;

    /// A Montgomery product divides by R, so that of aR and a plain b is a plain ab.
    fn mul(self, other: Self) -> Self {
        Self::from_reduced((self.monty() * Monty::from_montgomery(other.0)).to_montgomery())
    }
}

impl<M: Modulus> Sum for Residue<M> {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

impl<M: Modulus> zeroize::DefaultIsZeroes for Residue<M> {}

impl<M: Modulus> fmt::Display for Residue<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad_integral(true, "", &self.0.to_string_radix_vartime(10))
    }
}

impl<M: Modulus> fmt::Debug for Residue<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Residue(<secret>)")
    }
}

type Monty<M> = ConstMontyForm<Params<M>, { U256::LIMBS }>;

/// Constants worked out from a [`Modulus`] at compile time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Params<M>(PhantomData<M>);

impl<M: Modulus> Params<M> {
    const ODD: Odd<U256> = parse_modulus(M::DECIMAL);
    pub(super) const Q: NonZero<U256> = *Self::ODD.as_nz_ref();
    pub(super) const BITS: u32 = Self::ODD.as_ref().bit_width_vartime();

    /// Reduces an integer given in base R = 2²⁵⁶, highest digit first, in constant time.
    pub(super) fn reduce_digits(digits: [U256; 3]) -> U256 {
        let radix = Monty::<M>::from_montgomery(*Self::PARAMS.r2());
        let [high, middle, low] = digits.map(|digit| Monty::<M>::new(&digit));
        ((high * radix + middle) * radix + low).retrieve()
    }
}

impl<M: Modulus> ConstMontyParams<{ U256::LIMBS }> for Params<M> {
    const LIMBS: usize = U256::LIMBS;
    const PARAMS: FixedMontyParams<{ U256::LIMBS }> = FixedMontyParams::new_vartime(Self::ODD);
}

const fn parse_modulus(decimal: &str) -> Odd<U256> {
    let mut value = U256::ZERO;
    let mut digits = decimal.as_bytes();
    while let [digit, rest @ ..] = digits {
        assert!(digit.is_ascii_digit(), "a modulus is written in decimal digits");
        let digit = U256::from_u8(*digit - b'0');
        let (tens, overflow) = value.widening_mul(&U256::from_u8(10));
        let (sum, carry) = tens.carrying_add(&digit, crypto_bigint::Limb::ZERO);
        assert!(
            overflow.bit_width_vartime() == 0 && carry.0 == 0,
            "a modulus has at most 256 bits"
        );
        (value, digits) = (sum, rest);
    }
    assert!(value.bit_width_vartime() > 1, "a modulus is at least 3");
    value.to_odd().expect_copied("a modulus is odd")
}
