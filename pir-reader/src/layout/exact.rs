//! From a polynomial's residue back to its true value at a point of fractions.
//!
//! Times a common denominator, the value is a whole number. While a bound on that is below q/2, it
//! is the residue nearest to zero.

use std::fmt;

use msvc_core::{Q256, Residue};
use num_bigint::{BigInt, BigUint};
use num_integer::Integer;

use super::matrix::place_point;

/// No number with more bits than this is of any use, so none is worked with.
const MOST_BITS: u64 = 1024;
const MOST_DIGITS: usize = MOST_BITS as usize * 3 / 10;

/// In lowest terms, with a denominator above 0.
#[derive(Clone)]
pub struct Fraction {
    numerator: BigInt,
    denominator: BigInt,
}

impl Fraction {
    /// A decimal, or two with `/` between them.
    pub fn parse(text: &str) -> Option<Self> {
        let (above, below) = text.split_once('/').unwrap_or((text, "1"));
        let (above, below) = (Self::decimal(above.trim())?, Self::decimal(below.trim())?);
        Self::new(above.numerator * below.denominator, above.denominator * below.numerator)
    }

    fn decimal(text: &str) -> Option<Self> {
        let (digits, power) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let unsigned = whole.strip_prefix(['+', '-']).unwrap_or(whole);
        let is_plain = unsigned.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
        let power = i32::from(power.parse::<i16>().ok()?) - i32::try_from(fraction.len()).ok()?;
        let digits: BigInt = (is_plain && digits.len() < 1 << 15)
            .then(|| [whole, fraction].concat())?
            .parse()
            .ok()?;
        let scale = BigInt::from(10).pow(power.unsigned_abs());
        if power < 0 { Self::new(digits, scale) } else { Self::new(digits * scale, 1.into()) }
    }

    fn new(numerator: BigInt, denominator: BigInt) -> Option<Self> {
        let shared = match denominator.sign() {
            num_bigint::Sign::NoSign => return None,
            sign => BigInt::from_biguint(sign, numerator.magnitude().gcd(denominator.magnitude())),
        };
        Some(Self { numerator: numerator / &shared, denominator: denominator / shared })
    }

    pub(super) fn residue(&self) -> Option<Residue> {
        Some(residue(&self.numerator) * residue(&self.denominator).invert()?)
    }

    /// The true number behind a residue, given that it is whole and below q/2 once times `denominator`.
    pub(super) fn behind(value: Residue, denominator: &BigInt) -> Self {
        let numerator = (value * residue(denominator)).to_signed_string().parse();
        Self::new(numerator.expect("those are digits"), denominator.clone())
            .expect("no denominator is 0")
    }

    /// In decimal, to so many significant digits. A tie goes to the even one.
    pub fn to_digits(&self, digits: u16) -> String {
        let len = |number: &BigInt| number.magnitude().to_string().len() as i32;
        let scaled = |places: i32| {
            let scale = BigUint::from(10u8).pow(places.unsigned_abs());
            let (above, below) = (self.numerator.magnitude(), self.denominator.magnitude());
            let (above, below) = if places < 0 {
                (above.clone(), below * scale)
            } else {
                (above * scale, below.clone())
            };
            let (whole, rest) = above.div_rem(&below);
            let goes_up = (rest * 2u8, whole.is_odd()) > (below, false);
            (whole, goes_up)
        };
        // This gives the wanted digits, or one more.
        let mut places = i32::from(digits) - len(&self.numerator) + len(&self.denominator);
        places -= i32::from(scaled(places).0.to_string().len() > digits.into());
        let (whole, goes_up) = scaled(places);
        let whole = BigInt::from_biguint(self.numerator.sign(), whole + u8::from(goes_up));
        let whole = whole * BigInt::from(10).pow(places.min(0).unsigned_abs());
        place_point(&whole.to_string(), places.max(0) as usize)
    }
}

/// As a decimal if it has one that ends, and otherwise as `p/q`.
impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = self.denominator.bits() as u32;
        match BigInt::from(10).pow(places).div_rem(&self.denominator) {
            (factor, rest) if rest == BigInt::ZERO => {
                f.write_str(&place_point(&(&self.numerator * factor).to_string(), places as usize))
            }
            _ => write!(f, "{}/{}", self.numerator, self.denominator),
        }
    }
}

/// What a reader must know of the coefficients to bound a value.
#[derive(Clone)]
pub struct Bound {
    /// A common denominator, and the sum of the magnitudes times that. `None` if either is too large.
    scale: Option<[BigInt; 2]>,
    total_degree: u64,
}

impl Default for Bound {
    fn default() -> Self {
        Self { scale: Some([1.into(), 0.into()]), total_degree: 0 }
    }
}

impl Bound {
    const NUMBER_BYTES: usize = MOST_BITS as usize / 8;

    /// Takes in a term, whose coefficient is the one product of unsigned integers over the other.
    pub fn add(&mut self, numerators: &[String], denominators: &[String], degree: u64) {
        let product = |factors: &[String]| {
            let is_short = factors.iter().map(String::len).sum::<usize>() <= 4 * MOST_DIGITS;
            is_short.then(|| {
                factors.iter().map(|digits| digits.parse::<BigInt>().ok()).product::<Option<_>>()
            })?
        };
        self.total_degree = self.total_degree.max(degree);
        self.scale = self.scale.take().and_then(|[mut common, mut sum]| {
            let mut numerator: BigInt = product(numerators)?;
            if !denominators.is_empty() {
                let term = Fraction::new(numerator, product(denominators)?)?;
                let wider = common.lcm(&term.denominator);
                sum *= &wider / common;
                (numerator, common) = (term.numerator * (&wider / term.denominator), wider);
            } else {
                numerator *= &common;
            }
            sum += numerator;
            (common.bits().max(sum.bits()) <= MOST_BITS).then_some([common, sum])
        });
    }

    /// A number that makes the value at `point` whole and leaves it below q/2, if this can show one.
    /// `degrees` has the highest exponent of each variable.
    pub(super) fn denominator(&self, point: &[Fraction], degrees: &[u64]) -> Option<BigInt> {
        let [common, sum] = self.scale.as_ref()?;
        // Each is a factor of the denominator, and a bound on what any monomial is times that.
        let factor = |below: &BigInt, above: BigUint, degree: u64| {
            let largest = BigInt::from(above).max(below.clone());
            let degree = if largest == 1.into() { 0 } else { degree };
            let is_small = largest.bits().saturating_mul(degree) <= MOST_BITS;
            is_small.then(|| (below.pow(degree as u32), largest.pow(degree as u32)))
        };
        let mut each = point
            .iter()
            .zip(degrees)
            .map(|(x, &degree)| factor(&x.denominator, x.numerator.magnitude().clone(), degree));
        let by_variable =
            each.try_fold((BigInt::from(1), BigInt::from(1)), |(below, bound), next| {
                next.map(|next| (below * next.0, bound * next.1))
                    .filter(|(_, bound)| bound.bits() <= MOST_BITS)
            });
        let shared = point.iter().try_fold(BigInt::from(1), |all, x| {
            Some(all.lcm(&x.denominator)).filter(|all| all.bits() <= MOST_BITS)
        });
        let by_total = shared.and_then(|shared| {
            let largest = point
                .iter()
                .map(|x| (&x.numerator * (&shared / &x.denominator)).into_parts().1)
                .max();
            factor(&shared, largest.unwrap_or_default(), self.total_degree)
        });
        let (below, bound) =
            by_variable.into_iter().chain(by_total).min_by(|a, b| a.1.cmp(&b.1))?;
        let q_less_one =
            BigInt::from_bytes_le(num_bigint::Sign::Plus, &(-Residue::<Q256>::ONE).to_le_bytes());
        (2 * bound * sum <= q_less_one).then(|| common * below)
    }

    /// A coefficient as it was loaded, if that can be told from its residue.
    pub fn coefficient(&self, value: Residue) -> Option<Fraction> {
        let constant = Self { total_degree: 0, ..self.clone() };
        Some(Fraction::behind(value, &constant.denominator(&[], &[])?))
    }

    /// Of one length, so that it tells a server nothing. A denominator of 0 stands for no scale.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = self.total_degree.to_le_bytes().to_vec();
        for number in self.scale.clone().unwrap_or_default() {
            let end = bytes.len() + Self::NUMBER_BYTES;
            bytes.extend(number.magnitude().to_bytes_le());
            bytes.resize(end, 0);
        }
        bytes
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (degree, rest) = bytes.split_first_chunk()?;
        let ([common, sum], []) = rest.as_chunks::<{ Self::NUMBER_BYTES }>() else { return None };
        let scale = [common, sum].map(|bytes| BigInt::from(BigUint::from_bytes_le(bytes)));
        Some(Self {
            scale: (scale[0] != BigInt::ZERO).then_some(scale),
            total_degree: u64::from_le_bytes(*degree),
        })
    }
}

fn residue(number: &BigInt) -> Residue {
    number.to_string().parse().expect("those are digits")
}
