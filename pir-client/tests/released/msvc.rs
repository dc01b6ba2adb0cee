//! What `msvc-core` released, never to be edited to follow a change.

use std::any::Any;
use std::fmt::{Debug, Display};
use std::iter::Sum;
use std::ops::{Add, DerefMut, Mul, Neg, Sub};
use std::str::FromStr;

use msvc_core::index::{Layout, balanced_rows};
use msvc_core::polynomial::{Decomposition, Polynomial, Power};
use msvc_core::{
    Backend, Binary, Covering, CoveringError, Error, Field, Input, KeyBuilder, Matrix, MatrixRef,
    Modulus, Prime, Q256, Query, Residue, Seat, SecretBytes, Shape, Shares, VerificationKey,
    Verified, compute, compute_batch, key_gen, prob_gen, split, verify,
};
use rand::CryptoRng;
use zeroize::DefaultIsZeroes;

use crate::Auto;

/// A modulus of the user's own, with no more than the trait asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Mersenne61;

impl Modulus for Mersenne61 {
    const DECIMAL: &'static str = "2305843009213693951";
}

fn finite_fields<F: Field, M: Modulus>() {
    let _: [usize; 3] = const { [F::ELEMENT_BYTES, F::PAYLOAD_BYTES, F::SCALAR_BITS] };
    let _: &'static str = const { M::DECIMAL };
    let _: (Binary, Q256) = (Binary, Q256);
    same! {
        <Binary as Field>::Element = u128;
        <Binary as Field>::Scalar = bool;
        <Prime<M> as Field>::Element = Residue<M>;
        <Prime<M> as Field>::Scalar = Residue<M>;
        Prime = Prime<Q256>;
    }
    implements! {
        F, Binary, Prime<M>: Field, Copy, Debug, Send, Sync, Any;
        F::Element: Copy, Eq;
        F::Scalar: Copy, From<bool>;
        M, Q256: Modulus, Copy, Debug, Default, Eq, Send, Sync, Any;
    }
}

fn residues<M: Modulus>() {
    let _: [Residue<M>; 2] = const { [Residue::ZERO, Residue::ONE] };
    methods! { Residue<M>:
        from_le_bytes([u8; 32]) -> Result<Residue<M>, Error>;
        to_le_bytes(Residue<M>) -> [u8; 32];
        to_signed_string(Residue<M>) -> String;
        pow(Residue<M>, u64) -> Residue<M>;
        invert(Residue<M>) -> Option<Residue<M>>;
    }
    same! {
        Residue = Residue<Q256>;
        <Residue<M> as Add>::Output = Residue<M>;
        <Residue<M> as Sub>::Output = Residue<M>;
        <Residue<M> as Mul>::Output = Residue<M>;
        <Residue<M> as Neg>::Output = Residue<M>;
    }
    implements! {
        Residue<M>: Copy, Debug, Default, Display, Eq, Sum, DefaultIsZeroes, Send, Sync;
        Residue<M>: From<u64>, From<i64>, From<i32>, From<bool>, FromStr<Err = Error>;
    }
}

fn coverings<F: Field>() {
    let _: usize = const { Covering::MAX_SHARES };
    methods! { Covering:
        three() -> Covering;
        four() -> Covering;
        nine() -> Covering;
        new(usize, usize, Vec<Seat>) -> Result<Covering, CoveringError>;
        seats(&Covering) -> usize;
        seat(&Covering, usize) -> &Seat;
        matrix_shares(&Covering) -> usize;
        input_shares(&Covering) -> usize;
        collusion_tolerance(&Covering) -> usize;
        forgery_bound<F>(&Covering, u64) -> f64;
    }
    methods! { Seat:
        new(&[usize], &[usize], &[(usize, usize)]) -> Seat;
        matrix_shares(&Seat) -> &[usize];
        input_shares(&Seat) -> &[usize];
        products(&Seat) -> &[(usize, usize)];
    }
    implements! { Covering, Seat: Clone, Debug, Eq, Auto; }
}

fn matrices<F: Field, R: CryptoRng, T: Copy + Into<F::Element>, Row: AsRef<[T]>>() {
    fields! { Shape { rows: usize, columns: usize } }
    methods! { Shape: bytes<F>(Shape) -> Result<usize, Error>; }
    methods! { Matrix<F>:
        zero(Shape) -> Result<Matrix<F>, Error>;
        random(Shape, &mut R) -> Result<Matrix<F>, Error>;
        from_rows<T>(&[Row]) -> Result<Matrix<F>, Error>;
        from_payload(Shape, SecretBytes) -> Result<Matrix<F>, Error>;
        into_payload(Matrix<F>) -> SecretBytes;
        get(&Matrix<F>, usize, usize) -> F::Element;
        set(&mut Matrix<F>, usize, usize, F::Element);
        add(&mut Matrix<F>, MatrixRef<'_, F>) -> Result<(), Error>;
        shape(&Matrix<F>) -> Shape;
        as_ref(&Matrix<F>) -> MatrixRef<'_, F>;
        as_bytes(&Matrix<F>) -> &[u8];
        into_bytes(Matrix<F>) -> SecretBytes;
    }
    implements! {
        Shape: Copy, Debug, Display, Eq, Auto;
        Matrix<F>: Clone, Debug, Send, Sync;
    }
}

fn borrowed_matrices<'a, F: Field>(matrix: MatrixRef<'static, F>) -> MatrixRef<'a, F> {
    methods! { MatrixRef<'a, F>:
        new(Shape, &'a [u8]) -> Result<MatrixRef<'a, F>, Error>;
        stored(Shape, &'a [u8]) -> Result<MatrixRef<'a, F>, Error>;
        shape(&MatrixRef<'a, F>) -> Shape;
        as_bytes(&MatrixRef<'a, F>) -> &'a [u8];
        multiply(&MatrixRef<'a, F>, &[&Input<F>], Backend) -> Result<Vec<Vec<u8>>, Error>;
    }
    implements! { MatrixRef<'a, F>: Copy, Debug, Send, Sync; }
    // The lifetime is covariant.
    matrix
}

fn vectors<F: Field, R: CryptoRng, I>()
where
    I: IntoIterator<Item: Into<F::Scalar>, IntoIter: ExactSizeIterator>,
{
    methods! { Input<F>:
        from_scalars<I>(I) -> Input<F>;
        unit(usize, usize) -> Result<Input<F>, Error>;
        random(usize, &mut R) -> Input<F>;
        from_bytes(usize, &[u8]) -> Result<Input<F>, Error>;
        encoded_len(usize) -> usize;
        as_bytes(&Input<F>) -> &[u8];
        len(&Input<F>) -> usize;
        is_empty(&Input<F>) -> bool;
    }
    methods! { Verified<F>: into_payload(Verified<F>) -> SecretBytes; }
    implements! {
        Input<F>: Clone, Debug, Send, Sync;
        Verified<F>: Debug, Send, Sync;
    }
}

fn elements<F: Field>(
    product: &Verified<F>,
) -> impl ExactSizeIterator<Item = F::Element> + Send + Sync {
    Verified::elements(product)
}

fn keys<F: Field, R: CryptoRng>() {
    methods! { KeyBuilder<F>:
        new(&Covering, Shape, &mut R) -> Result<KeyBuilder<F>, Error>;
        absorb(&mut KeyBuilder<F>, usize, MatrixRef<'_, F>) -> Result<(), Error>;
        finish(KeyBuilder<F>) -> Result<VerificationKey<F>, Error>;
    }
    methods! { VerificationKey<F>:
        from_bytes(&Covering, Shape, &[u8]) -> Result<VerificationKey<F>, Error>;
        encoded_len(&Covering, Shape) -> Result<usize, Error>;
        as_bytes(&VerificationKey<F>) -> &[u8];
        shape(&VerificationKey<F>) -> Shape;
        matches_share(&VerificationKey<F>, usize, usize, MatrixRef<'_, F>) -> bool;
    }
    implements! {
        KeyBuilder<F>: Debug, Send, Sync;
        VerificationKey<F>: Clone, Debug, Send, Sync;
    }
}

fn scheme<F: Field, R: CryptoRng, B: AsRef<[u8]>>() {
    functions! {
        split<F>(&Covering, Matrix<F>, &mut R) -> Vec<Matrix<F>>;
        key_gen<F>(&Covering, &Matrix<F>, &mut R) -> Result<(Shares<F>, VerificationKey<F>), Error>;
        prob_gen<F>(&Covering, &Input<F>, &mut R) -> Query<F>;
        compute<F>(&Covering, usize, &[MatrixRef<'_, F>], &[&Input<F>]) -> Result<Vec<u8>, Error>;
        compute_batch<F>(&Covering, usize, &[MatrixRef<'_, F>], &[&[&Input<F>]], Backend)
            -> Result<Vec<Vec<u8>>, Error>;
        verify<F>(&VerificationKey<F>, Query<F>, &[B]) -> Result<Verified<F>, Error>;
    }
    methods! { Query<F>: for_seat(&Query<F>, usize) -> Vec<&Input<F>>; }
    methods! { Shares<F>: for_seat(&Shares<F>, usize) -> Vec<MatrixRef<'_, F>>; }
    implements! { Query<F>, Shares<F>: Debug, Send, Sync; }
}

fn index<F: Field, R: CryptoRng, B: AsRef<[u8]>>() {
    functions! { balanced_rows<F>(u64) -> usize; }
    methods! { Layout<F>:
        new(usize, usize) -> Result<Layout<F>, Error>;
        shape(&Layout<F>) -> Shape;
        matrix(&Layout<F>, &[B]) -> Result<Matrix<F>, Error>;
        query(&Layout<F>, &Covering, usize, &mut R) -> Result<Query<F>, Error>;
        entry(&Layout<F>, usize, Verified<F>) -> Result<SecretBytes, Error>;
    }
    implements! { Layout<F>: Copy, Debug, Send, Sync; }
}

fn polynomials<M: Modulus, C: Into<Residue<M>>>() {
    same! {
        Power = (usize, u64);
        Polynomial = Polynomial<Q256>;
    }
    methods! { Polynomial<M>:
        new() -> Polynomial<M>;
        add_term(&mut Polynomial<M>, C, &[Power]);
        smallest_decomposition(&Polynomial<M>) -> Decomposition;
    }
    variants! { Decomposition:
        Univariate { degree: u64 },
        Bivariate { x_degree: u64, y_degree: u64 },
        Quadratic { variables: usize },
        Bounded { degrees: Vec<u64> },
    }
    methods! { Decomposition:
        shape(&Decomposition) -> Result<Shape, Error>;
        variables(&Decomposition) -> usize;
        matrix<M>(&Decomposition, &Polynomial<M>) -> Result<Matrix<Prime<M>>, Error>;
        input<M>(&Decomposition, &[Residue<M>]) -> Result<Input<Prime<M>>, Error>;
        value<M>(&Decomposition, &[Residue<M>], &Verified<Prime<M>>) -> Result<Residue<M>, Error>;
    }
    implements! {
        Polynomial<M>: Clone, Debug, Default, Send, Sync;
        Decomposition: Clone, Debug, Eq, Auto;
    }
}

/// Generic types have the remaining auto traits whenever their parameters do.
fn auto_traits<F: Field + Auto, M: Modulus + Auto>() {
    implements! {
        Binary, Q256, Prime<M>, Residue<M>, Polynomial<M>: Auto;
        Matrix<F>, MatrixRef<'_, F>, Input<F>, Verified<F>, Layout<F>: Auto;
        KeyBuilder<F>, VerificationKey<F>, Query<F>, Shares<F>: Auto;
    }
}

fn backends() -> impl Iterator<Item = Backend> + Auto {
    methods! { Backend:
        best() -> Backend;
        named(&str) -> Option<Backend>;
        name(Backend) -> &'static str;
    }
    implements! { Backend: Copy, Debug, Display, Eq, Auto; }
    Backend::available()
}

fn secrets() {
    methods! { SecretBytes: zeroed(usize) -> SecretBytes; }
    implements! {
        SecretBytes: Clone, Debug, Default, Auto;
        SecretBytes: From<Vec<u8>>, AsRef<[u8]>, DerefMut<Target = [u8]>;
    }
}

fn errors() {
    variants! { CoveringError:
        ShareCount,
        BadSet(usize),
        NotProper(usize),
        NotACover(usize, usize),
        ProductNotHeld(usize),
        NotAPartition(usize, usize),
    }
    variants! { Error:
        Rejected { seats: Vec<usize> },
        Size { what: &'static str, expected: usize, found: usize },
        OutOfRange { what: &'static str, index: usize, len: usize },
        Empty,
        TooLarge,
        NotCanonical,
        NotAnInteger,
        CompositeModulus,
        NoPayload,
        TermDoesNotFit,
    }
    implements! { CoveringError, Error: Clone, Eq, std::error::Error, Auto; }
}
