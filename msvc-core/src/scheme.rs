//! The paper's four algorithms (section 3.1), for any field and any covering.

use rand::CryptoRng;

use crate::{
    Backend, Binary, Covering, Error, Field, Input, KeyBuilder, Matrix, MatrixRef, SecretBytes,
    Shape, VerificationKey, Verified,
};

/// KeyGen: splits F into F_1 + … + F_a, draws r, and computes each s_u = r·F_u.
///
/// # Errors
/// [`Error::CompositeModulus`] if the field is not one.
pub fn key_gen<F: Field>(
    covering: &Covering,
    matrix: &Matrix<F>,
    rng: &mut impl CryptoRng,
) -> Result<(Shares<F>, VerificationKey<F>), Error> {
    let mut key = KeyBuilder::new(covering, matrix.shape(), rng)?;
    let shares = split(covering, matrix.clone(), rng);
    for (u, share) in shares.iter().enumerate() {
        key.absorb(u, share.as_ref())?;
    }
    Ok((Shares { covering: covering.clone(), shares }, key.finish()?))
}

/// The sharing half of KeyGen: F_1, …, F_a, uniform subject to their sum being `matrix`.
///
/// Columns are shared independently, so a large matrix may go through a few at a time.
pub fn split<F: Field>(
    covering: &Covering,
    mut matrix: Matrix<F>,
    rng: &mut impl CryptoRng,
) -> Vec<Matrix<F>> {
    let mut shares = Vec::new();
    for _ in 1..covering.matrix_shares() {
        let share = matrix.random_like(rng);
        F::subtract(matrix.bytes_mut(), share.as_bytes());
        shares.push(share);
    }
    shares.push(matrix);
    shares
}

/// ProbGen: splits x into x_1 + … + x_b, uniform subject to their sum.
pub fn prob_gen<F: Field>(
    covering: &Covering,
    input: &Input<F>,
    rng: &mut impl CryptoRng,
) -> Query<F> {
    let mut shares = Vec::new();
    let mut last = input.clone();
    for _ in 1..covering.input_shares() {
        let share = Input::random(input.len(), rng);
        F::subtract(last.bytes_mut(), share.as_bytes());
        shares.push(share);
    }
    shares.push(last);
    Query { covering: covering.clone(), shares }
}

/// Compute: one seat's answer, the products F_u·x_v for (u, v) in C_ℓ, end to end.
///
/// `shares` is ρ_ℓ and `inputs` is σ_ℓ, in the order of the seat's A_ℓ and B_ℓ.
///
/// # Errors
/// If the seat does not exist, or the shares and inputs do not fit it or each other.
pub fn compute<F: Field>(
    covering: &Covering,
    seat: usize,
    shares: &[MatrixRef<'_, F>],
    inputs: &[&Input<F>],
) -> Result<Vec<u8>, Error> {
    Ok(compute_batch(covering, seat, shares, &[inputs], Backend::best())?.remove(0))
}

/// [`compute`] for many queries.
///
/// One pass over a binary share answers up to 64 of them. A prime product is bound by its
/// arithmetic and gains nothing from a batch.
///
/// # Errors
/// As for [`compute`].
pub fn compute_batch<F: Field>(
    covering: &Covering,
    seat: usize,
    shares: &[MatrixRef<'_, F>],
    queries: &[&[&Input<F>]],
    backend: Backend,
) -> Result<Vec<Vec<u8>>, Error> {
    each_product(covering, seat, shares, queries, |share, inputs, outputs| {
        share.multiply_into(&Vec::from_iter(inputs.iter().map(|(_, x)| *x)), outputs, backend)
    })
}

/// [`compute`] for queries that are each on a matrix of their own: some of the shares' columns.
///
/// # Errors
/// As for [`compute`], or if there is no such column.
pub fn compute_on_columns(
    covering: &Covering,
    seat: usize,
    shares: &[MatrixRef<'_, Binary>],
    queries: &[(&[u32], &[&Input<Binary>])],
    backend: Backend,
) -> Result<Vec<Vec<u8>>, Error> {
    let inputs = Vec::from_iter(queries.iter().map(|(_, inputs)| *inputs));
    each_product(covering, seat, shares, &inputs, |share, inputs, outputs| {
        let inputs = Vec::from_iter(inputs.iter().map(|&(query, x)| (queries[query].0, x)));
        share.multiply_columns_into(&inputs, outputs, backend)
    })
}

/// Calls `multiply` for each share, with the inputs that C_ℓ pairs it with, each after the number
/// of its query, and with their places in the answers.
fn each_product<F: Field>(
    covering: &Covering,
    seat: usize,
    shares: &[MatrixRef<'_, F>],
    queries: &[&[&Input<F>]],
    multiply: impl Fn(&MatrixRef<'_, F>, &[(usize, &Input<F>)], &mut [&mut [u8]]) -> Result<(), Error>,
) -> Result<Vec<Vec<u8>>, Error> {
    Error::check_index("seat", seat, covering.seats())?;
    let seat = covering.seat(seat);
    Error::check_size("matrix shares", seat.matrix_shares().len(), shares.len())?;
    for inputs in queries {
        Error::check_size("input shares", seat.input_shares().len(), inputs.len())?;
    }

    let rows = shares[0].shape().rows;
    let height = rows * F::ELEMENT_BYTES;
    let mut answers = vec![vec![0; height * seat.products().len()]; queries.len()];
    for (&u, share) in seat.matrix_shares().iter().zip(shares) {
        Error::check_size("rows", rows, share.shape().rows)?;
        let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
        for (number, (query, answer)) in queries.iter().zip(&mut answers).enumerate() {
            for (product, y) in seat.products().iter().zip(answer.chunks_mut(height)) {
                if let Some(at) = seat.input_shares().iter().position(|&v| (u, v) == *product) {
                    inputs.push((number, query[at]));
                    outputs.push(y);
                }
            }
        }
        multiply(share, &inputs, &mut outputs)?;
    }
    Ok(answers)
}

/// Verify: checks r·y_uv = s_u·x_v for every product, and only then adds them up to F·x.
///
/// `answers` has each seat's bytes, untrusted, in seat order. Each is judged by itself and
/// whole, so whether it passes does not depend on x.
///
/// # Errors
/// [`Error::Rejected`], naming every seat whose answer is wrong or malformed.
pub fn verify<F: Field>(
    key: &VerificationKey<F>,
    query: Query<F>,
    answers: &[impl AsRef<[u8]>],
) -> Result<Verified<F>, Error> {
    let covering = &query.covering;
    Error::check_size("answers", covering.seats(), answers.len())?;
    Error::check_size("matrix shares", covering.matrix_shares(), key.shares())?;
    Error::check_size("input entries", key.shape().columns, query.shares[0].len())?;

    let height = key.r().len();
    let is_right = |seat: usize| {
        let (answer, products) = (answers[seat].as_ref(), covering.seat(seat).products());
        if answer.len() != height * products.len() || !F::are_elements(answer) {
            return false;
        }
        // `&`, not `&&`: the time taken must not tell which of a seat's products failed.
        products.iter().zip(answer.chunks(height)).fold(true, |right, (&(u, v), y)| {
            right & F::dot(key.r(), y).equals(F::dot_input(key.s(u), query.shares[v].as_bytes()))
        })
    };
    let seats: Vec<usize> = (0..covering.seats()).filter(|&seat| !is_right(seat)).collect();
    if !seats.is_empty() {
        return Err(Error::Rejected { seats });
    }

    Ok(Verified::new(sum::<F>(height, answers)))
}

/// In place of [`verify`], for a unit vector on a matrix whose columns vouch for themselves: adds
/// the answers up, and asks `is_authentic` about the payload.
///
/// A seat's error does not depend on the column. So neither does the outcome, if `is_authentic`
/// accepts just one payload for each column. It names no seat.
pub fn verify_sum<F: Field>(
    shape: Shape,
    query: &Query<F>,
    answers: &[&[u8]],
    is_authentic: impl FnOnce(&[u8]) -> bool,
) -> Option<Verified<F>> {
    let (covering, height) = (&query.covering, shape.rows * F::ELEMENT_BYTES);
    let is_whole = |(seat, answer): (usize, &&[u8])| {
        answer.len() == height * covering.seat(seat).products().len() && F::are_elements(answer)
    };
    if answers.len() != covering.seats() || !answers.iter().enumerate().all(is_whole) {
        return None;
    }
    let sum = sum::<F>(height, answers);
    // An element may have bytes beyond its payload, for which nothing vouches.
    let spare = sum.chunks(F::ELEMENT_BYTES).flat_map(|element| &element[F::PAYLOAD_BYTES..]);
    let is_clean = spare.fold(0, |any, byte| any | byte) == 0;
    let payload = Verified::<F>::new(sum.clone()).into_payload();
    (is_authentic(&payload) & is_clean).then(|| Verified::new(sum))
}

fn sum<F: Field>(height: usize, answers: &[impl AsRef<[u8]>]) -> SecretBytes {
    let mut sum = SecretBytes::zeroed(height);
    for y in answers.iter().flat_map(|answer| answer.as_ref().chunks(height)) {
        F::add(&mut sum, y);
    }
    sum
}

/// The shares of a matrix, to be dealt to the seats.
#[derive(Debug)]
pub struct Shares<F: Field> {
    covering: Covering,
    shares: Vec<Matrix<F>>,
}

impl<F: Field> Shares<F> {
    /// ρ_ℓ: all that this seat may see of the matrix.
    ///
    /// # Panics
    /// If there is no such seat.
    pub fn for_seat(&self, seat: usize) -> Vec<MatrixRef<'_, F>> {
        let held = self.covering.seat(seat).matrix_shares();
        held.iter().map(|&u| self.shares[u].as_ref()).collect()
    }
}

/// The shares of one input, which are also the paper's VK_x.
///
/// It cannot be cloned and [`verify`] consumes it, so a retry has to share afresh.
#[derive(Debug)]
pub struct Query<F: Field> {
    covering: Covering,
    shares: Vec<Input<F>>,
}

impl<F: Field> Query<F> {
    /// In place of [`prob_gen`], for shares that were made in another way.
    ///
    /// # Errors
    /// If they are not as many as the covering has, or differ in length.
    #[doc(hidden)]
    pub fn from_shares(covering: &Covering, shares: Vec<Input<F>>) -> Result<Self, Error> {
        Error::check_size("input shares", covering.input_shares(), shares.len())?;
        shares
            .iter()
            .try_for_each(|x| Error::check_size("input entries", shares[0].len(), x.len()))?;
        Ok(Self { covering: covering.clone(), shares })
    }

    /// σ_ℓ: all that this seat may see of the input.
    ///
    /// # Panics
    /// If there is no such seat.
    pub fn for_seat(&self, seat: usize) -> Vec<&Input<F>> {
        let sent = self.covering.seat(seat).input_shares();
        sent.iter().map(|&v| &self.shares[v]).collect()
    }
}
