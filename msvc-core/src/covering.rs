//! Which seat holds which shares and computes which products (the paper's section 3.1).

use crate::{CoveringError, Field};

/// One server's part in a covering.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seat {
    matrix_shares: Vec<usize>,
    input_shares: Vec<usize>,
    products: Vec<(usize, usize)>,
}

impl Seat {
    /// A seat with the paper's A_ℓ, B_ℓ and C_ℓ, counted from 0.
    pub fn new(
        matrix_shares: &[usize],
        input_shares: &[usize],
        products: &[(usize, usize)],
    ) -> Self {
        Self {
            matrix_shares: matrix_shares.to_vec(),
            input_shares: input_shares.to_vec(),
            products: products.to_vec(),
        }
    }

    /// A_ℓ: the u of each F_u that it holds.
    pub fn matrix_shares(&self) -> &[usize] {
        &self.matrix_shares
    }

    /// B_ℓ: the v of each x_v that it is sent.
    pub fn input_shares(&self) -> &[usize] {
        &self.input_shares
    }

    /// C_ℓ: the (u, v) of each F_u·x_v in its answer, in order.
    pub fn products(&self) -> &[(usize, usize)] {
        &self.products
    }
}

/// A way to spread the a·b products F_u·x_v over seats, none of which sees all of F or x.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Covering {
    a: usize,
    b: usize,
    seats: Vec<Seat>,
}

impl Covering {
    /// The most shares of F, or of x, that a covering may have.
    pub const MAX_SHARES: usize = 16;

    /// Π_s: the fewest servers. Private against any one of three.
    pub fn three() -> Self {
        let seats = vec![
            Seat::new(&[0, 1], &[0, 1], &[(0, 0), (0, 1), (1, 0), (1, 1)]),
            Seat::new(&[0, 2], &[0, 2], &[(0, 2), (2, 0), (2, 2)]),
            Seat::new(&[1, 2], &[1, 2], &[(1, 2), (2, 1)]),
        ];
        Self { a: 3, b: 3, seats }
    }

    /// Π_w: the least work. Private against any one of four.
    pub fn four() -> Self {
        Self::one_product_each(2)
    }

    /// Three shares of each and one product a seat. Private against any two of nine.
    pub fn nine() -> Self {
        Self::one_product_each(3)
    }

    /// The matrix whole on each of two seats. It hides the input from either, and not the matrix.
    pub fn two() -> Self {
        let seats = pairs(1, 2).map(|(u, v)| Seat::new(&[u], &[v], &[(u, v)])).collect();
        Self { a: 1, b: 2, seats }
    }

    fn one_product_each(n: usize) -> Self {
        let seats = pairs(n, n).map(|(u, v)| Seat::new(&[u], &[v], &[(u, v)])).collect();
        Self { a: n, b: n, seats }
    }

    /// A covering of your own, with `a` shares of F and `b` shares of x.
    ///
    /// # Errors
    /// The first of the paper's conditions that fails: proper subsets, a cover, a partition.
    pub fn new(a: usize, b: usize, seats: Vec<Seat>) -> Result<Self, CoveringError> {
        if ![a, b].iter().all(|n| (2..=Self::MAX_SHARES).contains(n)) {
            return Err(CoveringError::ShareCount);
        }
        let holds =
            |seat: &Seat, (u, v)| seat.matrix_shares.contains(&u) && seat.input_shares.contains(&v);
        for (index, seat) in seats.iter().enumerate() {
            for (set, n) in [(&seat.matrix_shares, a), (&seat.input_shares, b)] {
                let in_range = set.iter().all(|&share| share < n);
                if set.is_empty() || !in_range || mask(set).count_ones() as usize != set.len() {
                    return Err(CoveringError::BadSet(index));
                }
                if set.len() == n {
                    return Err(CoveringError::NotProper(index));
                }
            }
            if !seat.products.iter().all(|&pair| holds(seat, pair)) {
                return Err(CoveringError::ProductNotHeld(index));
            }
        }
        for pair in pairs(a, b) {
            if !seats.iter().any(|seat| holds(seat, pair)) {
                return Err(CoveringError::NotACover(pair.0, pair.1));
            }
            let products = seats.iter().flat_map(|seat| &seat.products);
            if products.filter(|&&product| product == pair).count() != 1 {
                return Err(CoveringError::NotAPartition(pair.0, pair.1));
            }
        }
        Ok(Self { a, b, seats })
    }

    /// k: the number of seats.
    pub fn seats(&self) -> usize {
        self.seats.len()
    }

    /// The seat numbered `index`, from 0.
    ///
    /// # Panics
    /// If there is no such seat.
    pub fn seat(&self, index: usize) -> &Seat {
        &self.seats[index]
    }

    /// a: the number of shares of F.
    pub fn matrix_shares(&self) -> usize {
        self.a
    }

    /// b: the number of shares of x.
    pub fn input_shares(&self) -> usize {
        self.b
    }

    /// The largest t such that any t seats together learn nothing of F or x.
    pub fn collusion_tolerance(&self) -> usize {
        let of_matrix = self.fewest_seats_with_all(self.a, Seat::matrix_shares);
        let of_input = self.fewest_seats_with_all(self.b, Seat::input_shares);
        of_matrix.min(of_input) - 1
    }

    fn fewest_seats_with_all(&self, n: usize, held: fn(&Seat) -> &[usize]) -> usize {
        // fewest[set] is the size of the smallest group of seats that holds `set`.
        let mut fewest = vec![0; 1 << n];
        for set in 1..fewest.len() {
            let rests = self.seats.iter().map(|seat| set & !mask(held(seat)));
            let best = rests.filter(|&rest| rest != set).map(|rest| fewest[rest]).min();
            fewest[set] = 1 + best.expect("a cover holds every share somewhere");
        }
        fewest[(1 << n) - 1]
    }

    /// Theorem 1: the chance that any of `attempts` forgeries passes is at most pab / (q − pab).
    pub fn forgery_bound<F: Field>(&self, attempts: u64) -> f64 {
        let pab = attempts as f64 * (self.a * self.b) as f64;
        if 2.0 * pab >= F::order() {
            return 1.0;
        }
        pab / (F::order() - pab)
    }
}

fn pairs(a: usize, b: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..a).flat_map(move |u| (0..b).map(move |v| (u, v)))
}

fn mask(set: &[usize]) -> usize {
    set.iter().fold(0, |mask, share| mask | 1 << share)
}
