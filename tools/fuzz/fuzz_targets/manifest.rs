//! A manifest's seal and plaintext, and all that a reader then does with the layout in it.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use msvc_core::{Input, Matrix, Prime, VerificationKey};
use pir_client::fuzzing::{Layout, opens};
use pir_client::{Error, Kind, Usage, Vector};
use pir_fuzz::checks::{assert_json_line, assert_printable};
use pir_fuzz::servers::multiply;
use pir_protocol::internal::{Identity, Secret, codec};
use pir_protocol::{Geometry, ServerAddress, with_field};

/// Keeps the tables that manifests describe small enough to make.
const KEY_BYTES: usize = 2048;

static READER: LazyLock<Identity> =
    LazyLock::new(|| Identity::new(codec::decode::<Secret>(&[0; 32]).unwrap()));

fuzz_target!(|data: &[u8]| {
    let sealed = [b"pir manifest ", data].concat();
    assert!(!opens(&sealed, &READER, &"t".parse().unwrap()));
    for plain in [Some(data.to_vec()), completed(data)].into_iter().flatten() {
        [1, 2, 3]
            .iter()
            .flat_map(|&format| Layout::decode(&plain, format))
            .for_each(|layout| read_with(&layout));
    }
});

/// Takes `data` as a geometry and a content, and adds the seats and the key that they need.
fn completed(data: &[u8]) -> Option<Vec<u8>> {
    let (geometry, content) = (4..=data.len().min(8))
        .find_map(|len| Some((codec::decode::<Geometry>(&data[..len])?, &data[len..])))?;
    let (covering, shape) = (geometry.scheme().covering(), geometry.shape());
    let key =
        with_field!(geometry.field(), F => VerificationKey::<F>::encoded_len(covering, shape));
    let key = vec![0; key.ok().filter(|&len| len <= KEY_BYTES)?];
    let server = ServerAddress { id: READER.id(), at: "h:1".parse().unwrap() };
    let start = codec::encode(&(geometry, vec![vec![server]; covering.seats()]));
    let len = (start.len() + content.len()) as u32;
    Some([&len.to_le_bytes(), &start[..], content, &key].concat())
}

fn read_with(layout: &Layout) {
    let shape = layout.geometry.shape();
    let servers = |input: &Input<Prime>| {
        multiply(&Matrix::from_rows(&vec![vec![-7; shape.columns]; shape.rows]).unwrap(), input)
    };
    match layout.kind() {
        Kind::Table => {
            // One record of the key `k`, with the cells `k` and `v`.
            let column = b"\x07\x00\x01\x02\x01k\x01v";
            let found = layout.get(" k ", |number| {
                assert!(number < shape.columns);
                column
            });
            if found.is_empty() {
                // Other kinds refuse `k`, or spell it otherwise.
                return assert!(layout.has_a_kind());
            }
            assert_json_line(&found[0]);
            assert!(layout.export(column, 1).iter().take(1).all(|record| record == found[0]));
        }
        Kind::Matrix => match layout.apply(Vector::new(1..=shape.columns), servers) {
            Ok(product) => assert_eq!(product.len(), shape.rows),
            Err(error) => assert_printable(error),
        },
        _ => {
            // The errors tell the variables, one at a time.
            let mut names: Vec<String> = Vec::new();
            loop {
                let point: Vec<_> = names.iter().map(|name| (name.as_str(), "3")).collect();
                let Err(error) = layout.evaluate(&point, servers) else { return };
                assert_printable(&error);
                let Error::Usage(Usage::MissingVariable { variable, .. }) = error else { return };
                names.push(variable);
            }
        }
    }
}
