//! Every product kernel, on every back end of this CPU, against the plain loop.

use msvc_core::{Backend, Binary, Input, Matrix, MatrixRef, Modulus, Prime, Q256, Shape};
use num_bigint::BigUint;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rayon::ThreadPoolBuilder;

use crate::reference::{Above64, Below64, Plain, Q3, Q257, Top, encode, q};

#[test]
fn binary_batches_of_1_to_130() {
    for shape in [Shape { rows: 21, columns: 139 }, Shape { rows: 48, columns: 64 }] {
        let (matrix, inputs) = random::<Binary>(shape, 130);
        check(matrix.as_ref(), &inputs, 0..=130, &[1]);
    }
    report("binary batches");
}

/// Heights run across the edges of a vector and a block, and widths across those of a byte,
/// a table and a word.
#[test]
fn binary_lane_edges() {
    for rows in (1..=18).chain([23, 24, 25, 31, 32, 33, 63, 64, 65]) {
        for columns in [1, 2, 7, 8, 9, 31, 32, 33, 63, 64, 65, 127, 128, 129, 200] {
            let (matrix, inputs) = random::<Binary>(Shape { rows, columns }, 17);
            check(matrix.as_ref(), &inputs, [1, 2, 3, 8, 17], &[1]);
        }
    }
    report("binary lane edges");
}

/// Large enough to be cut into bands, and among threads.
#[test]
fn binary_ragged_shapes_on_several_threads() {
    for (rows, columns) in [(724, 333), (1025, 259), (4099, 67), (9, 30_001), (3, 50_001)] {
        let (matrix, inputs) = random::<Binary>(Shape { rows, columns }, 130);
        check(matrix.as_ref(), &inputs, [1, 2, 5, 24, 65, 130], &[1, 3]);
    }
    report("binary threads");
}

/// Wide enough for up to 8 queries to go by classes, and for one thread to take two parts.
#[test]
fn binary_small_batches_on_a_wide_matrix() {
    let (matrix, inputs) = random::<Binary>(Shape { rows: 9, columns: 140_003 }, 10);
    check(matrix.as_ref(), &inputs, 1..=10, &[1, 2]);
    report("binary small batches");
}

/// A unit vector shows a column that lands in the wrong place of a transposition or a table.
#[test]
fn binary_unit_empty_and_full_inputs() {
    let (matrix, _) = random::<Binary>(Shape { rows: 20, columns: 131 }, 0);
    let mut inputs = vec![Input::from_scalars([false; 131]), Input::from_scalars([true; 131])];
    inputs.extend((0..131).map(|j| Input::unit(131, j).unwrap()));
    check(matrix.as_ref(), &inputs, [1, 2, 133], &[1]);
    report("binary unit vectors");
}

/// The product with some columns is that with all, of an input that is zero at the rest.
#[test]
fn binary_products_with_some_columns() {
    for (rows, columns) in [(1, 9), (7, 40), (8, 70), (9, 200), (65, 300), (724, 130)] {
        let (matrix, inputs) = random::<Binary>(Shape { rows, columns }, 12);
        let subsets = Vec::from_iter(
            (1..=12).map(|n| Vec::from_iter((n as u32 / 2..columns as u32).step_by(n))),
        );
        let bit =
            |input: &Input<Binary>, j: u32| input.as_bytes()[j as usize / 8] >> (j % 8) & 1 == 1;
        let (mut short, mut expected) = (Vec::new(), Vec::new());
        for (input, subset) in inputs.iter().zip(&subsets) {
            short.push(Input::from_scalars(subset.iter().map(|&j| bit(input, j))));
            let sum = |row| {
                let chosen = subset.iter().filter(|&&j| bit(input, j));
                chosen.fold(0, |sum, &j| sum ^ matrix.get(row, j as usize)).to_le_bytes()
            };
            expected.push(Vec::from_iter((0..rows).flat_map(sum)));
        }
        let short = Vec::from_iter(short.iter().map(|input| [input]));
        let queries =
            Vec::from_iter(subsets.iter().zip(&short).map(|(some, x)| (&some[..], &x[..])));
        for backend in Backend::available() {
            let covering = msvc_core::Covering::four();
            let answers = msvc_core::internal::compute_on_columns(
                &covering,
                0,
                &[matrix.as_ref()],
                &queries,
                backend,
            );
            assert!(answers.unwrap() == expected, "{backend}: {rows} × {columns}");
        }
    }
    report("binary subsets");
}

#[test]
fn a_share_may_start_at_any_address() {
    fn run<F: Plain>() {
        let (matrix, inputs) = random::<F>(Shape { rows: 28, columns: 70 }, 9);
        for offset in [0, 1, 8, 16, 32, 48, 63] {
            let bytes = [&vec![0; offset], matrix.as_bytes()].concat();
            let moved = MatrixRef::new(matrix.shape(), &bytes[offset..]).unwrap();
            check(moved, &inputs, [1, 9], &[1]);
        }
    }
    run::<Binary>();
    run::<Prime>();
    report("unaligned shares");
}

#[test]
fn prime_lane_edges() {
    fn run<M: Modulus>() {
        for rows in [1, 2, 7, 8, 9, 15, 16, 17, 33] {
            for columns in [1, 3, 7, 8, 9, 15, 16, 17, 31, 32, 33, 64, 65] {
                let (matrix, inputs) = random::<Prime<M>>(Shape { rows, columns }, 2);
                check(matrix.as_ref(), &inputs, [2], &[1]);
            }
        }
    }
    run::<Q256>();
    run::<Top>();
    run::<Above64>();
    run::<Below64>();
    run::<Q257>();
    run::<Q3>();
    report("prime lane edges");
}

#[test]
fn prime_batches_of_1_to_130() {
    let (matrix, inputs) = random::<Prime>(Shape { rows: 9, columns: 5 }, 130);
    check(matrix.as_ref(), &inputs, 0..=130, &[1]);
    report("prime batches");
}

/// Widths straddle the point where IFMA empties its lanes, and the last height spans bands.
#[test]
fn prime_ragged_shapes_on_several_threads() {
    for (rows, columns) in
        [(11, 447), (8, 448), (17, 449), (19, 2001), (130, 263), (513, 70), (8203, 9)]
    {
        let (matrix, inputs) = random::<Prime<Top>>(Shape { rows, columns }, 2);
        check(matrix.as_ref(), &inputs, [1, 2], &[1, 3]);
    }
    report("prime threads");
}

/// 2¹² products fill a 64-bit lane of 52-bit digits, even at one term each.
#[test]
fn long_rows_of_the_largest_values_do_not_overflow() {
    fn run<M: Modulus>() {
        let shape = Shape { rows: 9, columns: 9001 };
        let largest = encode(&(q::<M>() - 1u8));
        // Both halves of this 52-bit digit's square are nearly 2⁵², the worst case for IFMA.
        let digit = (1u64 << 52) - (1 << 26) + 1;
        let fullest = (0..4).fold(BigUint::from(1u8), |value, _| (value << 52) + digit);
        // All the 26-bit limbs of this one but the last are full, which is the worst case for AVX2.
        let ones = (BigUint::from(1u8) << 255u32) - 1u8;
        let inputs = [largest, encode(&(&fullest % q::<M>())), encode(&(ones % q::<M>()))]
            .map(|entry| Input::from_bytes(shape.columns, &entry.repeat(shape.columns)).unwrap());
        // The last entry is not reduced, as on a damaged disk.
        for entry in [largest, encode(&fullest), [0xff; 32]] {
            let bytes = entry.repeat(shape.rows * shape.columns);
            check(MatrixRef::<Prime<M>>::stored(shape, &bytes).unwrap(), &inputs, [3], &[1, 3]);
        }
    }
    run::<Q256>();
    run::<Top>();
    run::<Q3>();
    report("prime overflow");
}

#[test]
fn back_ends_are_found_by_name() {
    for backend in Backend::available() {
        assert_eq!(Backend::named(&backend.to_string()), Some(backend));
    }
    assert_eq!(Backend::available().next(), Backend::named("portable"));
    assert_eq!(Backend::available().last(), Some(Backend::best()));
    assert_eq!(Backend::named("abacus"), None);
}

fn random<F: Plain>(shape: Shape, inputs: usize) -> (Matrix<F>, Vec<Input<F>>) {
    let mut rng = StdRng::seed_from_u64((shape.rows * 100_000 + shape.columns) as u64);
    let matrix = Matrix::random(shape, &mut rng).unwrap();
    (matrix, (0..inputs).map(|_| Input::random(shape.columns, &mut rng)).collect())
}

/// Multiplies by the first n inputs for each n of `batches`, on a pool of each size.
fn check<F: Plain>(
    matrix: MatrixRef<'_, F>,
    inputs: &[Input<F>],
    batches: impl IntoIterator<Item = usize> + Clone,
    pools: &[usize],
) {
    let shape = matrix.shape();
    let plain = |input: &Input<F>| F::product(matrix.as_bytes(), shape.rows, input.as_bytes());
    let expected: Vec<_> = inputs.iter().map(plain).collect();
    let inputs: Vec<_> = inputs.iter().collect();
    for &threads in pools {
        let pool = ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        for backend in Backend::available() {
            for batch in batches.clone() {
                let products = pool.install(|| matrix.multiply(&inputs[..batch], backend)).unwrap();
                assert!(
                    products == expected[..batch],
                    "{backend}, {}, {shape}, batch of {batch}, {threads} threads",
                    std::any::type_name::<F>(),
                );
            }
        }
    }
}

fn report(test: &str) {
    println!("{test}: ran on {:?}", Backend::available().map(Backend::name).collect::<Vec<_>>());
}
