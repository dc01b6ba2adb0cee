//! Sums of products of 256-bit integers, kept exact so that each is reduced only once.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod scalar;

use std::ops::Range;

use crypto_bigint::U256;

use super::Backend;
#[cfg(target_arch = "x86_64")]
use super::Isa;
use crate::Shape;
use crate::threads::*;

type Element = [u8; 32];

/// An exact sum in nine 64-bit limbs, lowest first. A product is below 2⁵¹² and fewer than
/// 2⁶⁴ of them fit in memory, so it cannot overflow.
#[derive(Clone, Copy, Default)]
pub(crate) struct Wide([u64; 9]);

impl Wide {
    /// Its digits in base 2²⁵⁶, highest first.
    pub(crate) fn digits(&self) -> [U256; 3] {
        let mut bytes = [0; 96];
        for (bytes, limb) in bytes.as_chunks_mut().0.iter_mut().zip(self.0) {
            *bytes = limb.to_le_bytes();
        }
        [64, 32, 0].map(|start| U256::from_le_slice(&bytes[start..][..32]))
    }

    fn add(&mut self, other: &Self) {
        let mut carry = false;
        for (limb, &term) in self.0.iter_mut().zip(&other.0) {
            (*limb, carry) = limb.carrying_add(term, carry);
        }
    }
}

/// Σ aᵢ·bᵢ.
pub(crate) fn dot(a: &[u8], b: &[u8], backend: Backend) -> Wide {
    let (a, b) = (a.as_chunks().0, b.as_chunks().0);
    match backend.0 {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a `Backend` holds only an instruction set that was detected.
        Isa::Gfni => unsafe { ifma::dot(a, b) },
        _ => scalar::dot(a, b),
    }
}

/// Writes `matrix`·`inputs[i]` to `outputs[i]`, each row through `reduce`, in one pass over the matrix.
pub(crate) fn multiply(
    matrix: &[u8],
    shape: Shape,
    inputs: &[&[u8]],
    outputs: &mut [&mut [u8]],
    backend: Backend,
    reduce: fn(&Wide) -> U256,
) {
    /// A lone input's sums for a band stay within the L2 cache.
    const BAND_ROWS: usize = 4096;
    /// A batch's block stays within the L3 cache while each input in turn goes over it, and is wide
    /// enough to repay joining the sums.
    const BLOCK: Shape = Shape { rows: 256, columns: 1024 };

    let matrix = matrix.as_chunks().0;
    let width = shape.columns.div_ceil(current_num_threads()).max(64);
    let (band, width) =
        if inputs.len() > 1 { (BLOCK.rows, width.min(BLOCK.columns)) } else { (BAND_ROWS, width) };
    for first in (0..shape.rows).step_by(band) {
        let rows = first..shape.rows.min(first + band);
        let block = |(at, columns): (usize, &[Element])| {
            let part = |input: &&[u8]| {
                let input = &input.as_chunks().0[at * width..][..columns.len() / shape.rows];
                Part { columns, height: shape.rows, rows: rows.clone(), input }.sums(backend)
            };
            Vec::from_iter(inputs.iter().map(part))
        };
        let sums = matrix.par_chunks(width * shape.rows).enumerate().map(block).reduce_with(
            |mut sums, more| {
                sums.iter_mut()
                    .flatten()
                    .zip(more.iter().flatten())
                    .for_each(|(sum, more)| sum.add(more));
                sums
            },
        );
        outputs.par_iter_mut().zip(sums.unwrap_or_default()).for_each(|(output, sums)| {
            let entries = output.as_chunks_mut::<32>().0[rows.clone()].par_iter_mut().zip(sums);
            entries
                .with_min_len(256)
                .for_each(|(entry, sum)| *entry = reduce(&sum).to_le_bytes().into());
        });
    }
}

/// Some rows of some whole columns, and the input's entries for those columns.
#[derive(Clone)]
struct Part<'a> {
    columns: &'a [Element],
    height: usize,
    rows: Range<usize>,
    input: &'a [Element],
}

impl<'a> Part<'a> {
    fn sums(&self, backend: Backend) -> Vec<Wide> {
        match backend.0 {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Backend` holds only an instruction set that was detected.
            Isa::Gfni => unsafe { ifma::sums(self) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Isa::Avx2 | Isa::Avx512 if avx2::suits(self) => unsafe { avx2::sums(self) },
            _ => scalar::sums(self),
        }
    }

    /// The part's rows of `N` columns from `first`. Past the end it repeats the last column.
    #[inline(always)]
    fn tile<const N: usize>(&self, first: usize) -> [&'a [Element]; N] {
        std::array::from_fn(|j| {
            &self.columns[(first + j).min(self.input.len() - 1) * self.height..][self.rows.clone()]
        })
    }
}

#[inline(always)]
fn limb(element: &Element, i: usize) -> u64 {
    u64::from_le_bytes(element.as_chunks().0[i])
}

#[cfg(test)]
mod tests {
    use num_bigint::BigUint;
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn every_dot_is_exact() {
        let mut rng = StdRng::seed_from_u64(2);
        for backend in Backend::available() {
            println!("back end: {backend}");
            for (len, all_ones) in
                (0..35).chain([63, 64, 65, 9001]).flat_map(|n| [(n, false), (n, true)])
            {
                let mut bytes = vec![0xff; 64 * len];
                if !all_ones {
                    rng.fill_bytes(&mut bytes);
                }
                let (a, b) = bytes.split_at(32 * len);
                let big = BigUint::from_bytes_le;
                let expected: BigUint =
                    a.chunks(32).zip(b.chunks(32)).map(|(a, b)| big(a) * big(b)).sum();
                let limbs = dot(a, b, backend).0;
                assert_eq!(big(limbs.map(u64::to_le_bytes).as_flattened()), expected);
            }
        }
    }
}
