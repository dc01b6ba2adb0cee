//! The binary scan by itself: against a read of the share, in batches, and on two threads.

use msvc_core::index::balanced_rows;
use msvc_core::{
    Backend, Binary, Covering, Field, Input, KeyBuilder, Matrix, Shape, compute, prob_gen, verify,
};
use pir_protocol::internal::ByteSize;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rayon::ThreadPool;
use rayon::prelude::*;
use serde::Serialize;

use super::timing::{Contender, check, take_turns, timed};
use crate::failure::Failure;

pub(super) const BATCH: usize = 64;
const ROUNDS: usize = 15;

/// Medians, in milliseconds, on one thread unless the name says two.
#[derive(Serialize)]
pub(super) struct Kernels {
    pub(super) share_bytes: u64,
    /// The fastest of several ways to read every byte.
    pub(super) read_ms: f64,
    /// ProbGen and Verify for one lookup on four such shares, without the network.
    pub(super) client_ms: f64,
    pub(super) backends: Vec<Scans>,
}

#[derive(Serialize)]
pub(super) struct Scans {
    pub(super) backend: &'static str,
    pub(super) one_ms: f64,
    pub(super) batch_ms: f64,
    pub(super) batch_two_threads_ms: f64,
}

pub(super) fn measure(size: ByteSize) -> Result<Kernels, Failure> {
    let mut rng = StdRng::seed_from_u64(1);
    let rows = balanced_rows::<Binary>(size.0).next_multiple_of(4);
    let shape = Shape { rows, columns: (size.0 as usize).div_ceil(rows * Binary::ELEMENT_BYTES) };
    let share = &Matrix::<Binary>::random(shape, &mut rng).expect("the size has been checked");
    let mut inputs: Vec<_> = (0..BATCH).map(|_| Input::random(shape.columns, &mut rng)).collect();
    inputs.push(Input::from_scalars(vec![true; shape.columns]));
    let expected: Vec<_> = inputs.par_iter().map(|input| plain_xor(share, input)).collect();
    let (inputs, expected) = (&Vec::from_iter(&inputs), &expected);

    let pools = [pool(1)?, pool(2)?];
    let scan = |queries: std::ops::Range<usize>, backend, threads: usize| -> Contender<'_> {
        let pool = &pools[threads - 1];
        Box::new(move || {
            let (took, products) = pool
                .install(|| timed(|| share.as_ref().multiply(&inputs[queries.clone()], backend)));
            check(products.is_ok_and(|products| products == expected[queries.clone()]))
                .map(|()| took)
        })
    };
    // Selecting every column makes the kernel itself a read, and often the fastest.
    let mut contenders = readers(share.as_bytes(), &pools[0]);
    contenders.push(scan(BATCH..BATCH + 1, Backend::best(), 1));
    let reads = contenders.len();
    for backend in Backend::available() {
        contenders.extend([
            scan(0..1, backend, 1),
            scan(0..BATCH, backend, 1),
            scan(0..BATCH, backend, 2),
        ]);
    }

    contenders.push(client(share));

    let times = take_turns(ROUNDS, contenders)?;
    let scans = Backend::available().zip(times[reads..].as_chunks().0).map(
        |(backend, &[one_ms, batch_ms, two])| Scans {
            backend: backend.name(),
            one_ms,
            batch_ms,
            batch_two_threads_ms: two,
        },
    );
    Ok(Kernels {
        share_bytes: share.as_bytes().len() as u64,
        read_ms: fastest(&times[..reads]),
        client_ms: times[times.len() - 1],
        backends: scans.collect(),
    })
}

/// Both shares are `share`, so the table is zero. That saves memory, and changes no step. The
/// scans between ProbGen and Verify push the key out of the cache, as they do in a lookup.
fn client(share: &Matrix<Binary>) -> Contender<'_> {
    const FITS: &str = "the shapes here agree";
    let (covering, columns) = (Covering::four(), share.shape().columns);
    let mut rng = chacha20::ChaCha20Rng::seed_from_u64(2);
    let mut key = KeyBuilder::new(&covering, share.shape(), &mut rng).expect(FITS);
    (0..2).for_each(|u| key.absorb(u, share.as_ref()).expect(FITS));
    let key = key.finish().expect(FITS);
    Box::new(move || {
        let (asking, query) = timed(|| {
            prob_gen(&covering, &Input::unit(columns, columns / 2).expect(FITS), &mut rng)
        });
        let answer =
            |seat| compute(&covering, seat, &[share.as_ref()], &query.for_seat(seat)).expect(FITS);
        let answers: Vec<_> = (0..covering.seats()).map(answer).collect();
        let (checking, column) = timed(|| verify(&key, query, &answers));
        check(column.is_ok_and(|column| column.elements().all(|entry| entry == 0)))
            .map(|()| asking + checking)
    })
}

/// Ways to read all of `bytes`: from end to end, and from several places at once.
pub(super) fn readers<'a>(bytes: &'a [u8], pool: &'a ThreadPool) -> Vec<Contender<'a>> {
    let reads = [read::<1>, read::<4>, read::<8>, read::<16>];
    let reader = |read: fn(&[u8]) -> [u64; 8]| -> Contender<'a> {
        Box::new(move || Ok(pool.install(|| timed(|| read(bytes)).0)))
    };
    reads.map(reader).into()
}

fn read<const PLACES: usize>(bytes: &[u8]) -> [u64; 8] {
    let lines = bytes.as_chunks::<64>().0;
    let len = lines.len() / PLACES;
    let parts: [_; PLACES] = std::array::from_fn(|part| &lines[part * len..][..len]);
    let mut sum = [0; 8];
    for line in 0..len {
        for part in parts {
            sum.iter_mut()
                .zip(part[line].as_chunks().0)
                .for_each(|(sum, word)| *sum ^= u64::from_le_bytes(*word));
        }
    }
    sum
}

pub(super) fn fastest(times: &[f64]) -> f64 {
    times.iter().copied().fold(f64::INFINITY, f64::min)
}

fn plain_xor(share: &Matrix<Binary>, input: &Input<Binary>) -> Vec<u8> {
    let mut sum = vec![0; share.shape().rows * Binary::ELEMENT_BYTES];
    for (index, column) in share.as_bytes().chunks(sum.len()).enumerate() {
        if input.as_bytes()[index / 8] >> (index % 8) & 1 == 1 {
            sum.iter_mut().zip(column).for_each(|(sum, byte)| *sum ^= byte);
        }
    }
    sum
}

pub(super) fn pool(threads: usize) -> Result<ThreadPool, Failure> {
    let built = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    built.map_err(std::io::Error::other).map_err(Failure::system("start threads"))
}

/// The back end that `PIR_BACKEND` forces on a server, or else the best.
pub(super) fn backend() -> Result<Backend, Failure> {
    let Ok(name) = std::env::var("PIR_BACKEND") else { return Ok(Backend::best()) };
    let unknown = || std::io::Error::other("this CPU has no back end of that name");
    Backend::named(&name).ok_or_else(unknown).map_err(Failure::system("use PIR_BACKEND"))
}
