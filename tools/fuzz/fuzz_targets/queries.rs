//! The body of a query in each form, and what a gateway and its workers store and say.

#![no_main]

use libfuzzer_sys::fuzz_target;
use msvc_core::Shape;
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::{FieldKind, Geometry, Scheme};
use pir_server::fuzzing::{answer, cluster};

fuzz_target!(|data: &[u8]| {
    match *data {
        [form @ 0..6, columns, keys, split, ref body @ ..] => {
            let width = 4 + usize::from(keys / 8);
            let sums = [Form::Hints(width), Form::Refills(width), Form::Lists(width)];
            let form = [[Form::Plain, Form::Short, Form::Buckets([keys; 32])], sums].as_flattened()
                [usize::from(form)];
            let shape = Shape { rows: 1, columns: 1 + 3 * usize::from(columns) };
            let geometry = Geometry::new(Scheme::Four, FieldKind::Binary, shape).unwrap();
            let batch = Batch { geometry, form, keys: 1 + usize::from(keys % 8) };
            let mut body = body.to_vec();
            body.resize(batch.query_bytes(0), 0);
            whole_and_in_parts(batch, body, split);
        }
        _ => cluster(data.get(1..).unwrap_or_default()),
    }
});

/// Two workers' answers add up to a lone server's, or all three refuse.
fn whole_and_in_parts(batch: Batch, body: Vec<u8>, split: u8) {
    let columns = batch.geometry.shape().columns;
    let mut share = vec![0; 16 * columns];
    blake3::Hasher::new().finalize_xof().fill(&mut share);
    let reversed = Vec::from_iter(share.chunks(16).rev().flatten().copied());
    let [first, second] = [0, 1].map(|worker| {
        let slot = |column| (split >> (column % 8) & 1 == worker).then_some(columns - 1 - column);
        answer(batch, body.clone(), &reversed, Some((0..columns).map(slot).collect()))
    });
    let sum = first.and_then(|first| Ok(first.iter().zip(second?).map(|(a, b)| a ^ b).collect()));
    assert_eq!(sum, answer(batch, body, &share, None));
}
