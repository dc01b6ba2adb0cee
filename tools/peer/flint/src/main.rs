//! Lets FLINT's products modulo q and this system's take turns on one thread, and compares every result.

use std::ffi::{CStr, c_char, c_long, c_void};
use std::time::Instant;

use msvc_core::{Backend, Input, Matrix, Prime, Residue, Shape};

/// Rows, columns and vectors.
const SHAPES: [[usize; 3]; 4] =
    [[50, 2000, 1], [3000, 3000, 1], [50, 2000, 200], [1000, 1000, 128]];
/// Odd, so that the median is a time that was measured.
const TURNS: usize = 9;

type Multiply = unsafe extern "C" fn(*mut c_void, *mut c_void, *mut c_void, *mut c_void);

unsafe extern "C" {
    fn peer_matrix(numbers: *const u64, rows: c_long, columns: c_long) -> *mut c_void;
    fn peer_multiply(
        product: *mut c_void,
        matrix: *mut c_void,
        inputs: *mut c_void,
        q: *mut c_void,
    );
    fn peer_multiply_vector(
        product: *mut c_void,
        matrix: *mut c_void,
        input: *mut c_void,
        q: *mut c_void,
    );
    fn peer_read(numbers: *mut u64, matrix: *mut c_void);
    safe fn peer_version() -> *const c_char;
}

fn main() {
    // SAFETY: it is a string literal.
    let version = unsafe { CStr::from_ptr(peer_version()) }.to_string_lossy();
    println!(
        "FLINT {version}, and the back end {}. Times are medians, in milliseconds.",
        Backend::best()
    );
    println!(
        "{:>13} {:>8} {:>9} {:>9} {:>13}",
        "matrix", "vectors", "FLINT", "ours", "FLINT ÷ ours"
    );
    for [rows, columns, vectors] in SHAPES {
        let (theirs, ours) = compare(Shape { rows, columns }, vectors);
        let shape = format!("{rows} × {columns}");
        println!("{shape:>13} {vectors:8} {theirs:9.2} {ours:9.2} {:13.2}", theirs / ours);
    }
}

/// FLINT's time, by the quicker of its functions, and ours. Neither includes a change of format.
fn compare(shape: Shape, vectors: usize) -> (f64, f64) {
    let rng = &mut rand::rng();
    let matrix = Matrix::<Prime>::random(shape, rng).expect("the shape is small");
    let inputs = Vec::from_iter((0..vectors).map(|_| Input::<Prime>::random(shape.columns, rng)));
    let mut q = (-Residue::<msvc_core::Q256>::ONE).to_le_bytes();
    q[0] += 1;
    let all = Vec::from_iter(inputs.iter().map(Input::as_bytes)).concat();
    let [product, theirs, columns, q] = [
        (&vec![0; 32 * shape.rows * vectors][..], shape.rows),
        (matrix.as_bytes(), shape.rows),
        (&all, shape.columns),
        (&q, 1),
    ]
    .map(|(bytes, rows)| {
        let numbers = limbs(bytes);
        // SAFETY: there are four limbs for each entry.
        unsafe { peer_matrix(numbers.as_ptr(), rows as _, (numbers.len() / 4 / rows) as _) }
    });

    let ways: &[Multiply] =
        if vectors == 1 { &[peer_multiply, peer_multiply_vector] } else { &[peer_multiply] };
    let (mut our_times, mut their_times) = (Vec::new(), vec![Vec::new(); ways.len()]);
    for _ in 0..TURNS {
        let start = Instant::now();
        let ours = matrix.as_ref().multiply(&Vec::from_iter(&inputs), Backend::best());
        our_times.push(start.elapsed().as_secs_f64() * 1e3);
        let ours = limbs(&ours.expect("the inputs fit").concat());
        for (multiply, times) in ways.iter().zip(&mut their_times) {
            let (mut result, start) = (vec![0; ours.len()], Instant::now());
            // SAFETY: the shapes fit each other, and `result` has room for the product.
            unsafe {
                multiply(product, theirs, columns, q);
                times.push(start.elapsed().as_secs_f64() * 1e3);
                peer_read(result.as_mut_ptr(), product);
            }
            assert!(result == ours, "the products differ");
        }
    }
    (their_times.into_iter().map(median).fold(f64::INFINITY, f64::min), median(our_times))
}

fn limbs(bytes: &[u8]) -> Vec<u64> {
    bytes.as_chunks().0.iter().map(|&limb| u64::from_le_bytes(limb)).collect()
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}
