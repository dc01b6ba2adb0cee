//! Messages, the names and sizes in them, and the raw vectors that follow them.

#![no_main]

use std::fmt::Debug;

use libfuzzer_sys::fuzz_target;
use msvc_core::{
    Backend, Error, Field, Input, Matrix, MatrixRef, Shape, VerificationKey, compute, key_gen,
    prob_gen, verify,
};
use pir_fuzz::checks::{assert_printable, assert_reads_back};
use pir_fuzz::servers::rng;
use pir_protocol::internal::{ByteSize, Invitation, Request, Response, codec, limits};
use pir_protocol::{
    Audience, FieldKind, Geometry, HostPort, Id, Scheme, ServerAddress, TableName, WebUrl,
    with_field,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

const OWNER: &str = "xttppm47opu7ifwah6z2duvnn44vbmi3fdnoqo73qkfdgxpaqd5a";

fuzz_target!(|data: &[u8]| {
    match data {
        [0, bytes @ ..] => request(bytes),
        [1, bytes @ ..] => {
            if let Some(Response::Refused(refusal)) = decoded(bytes) {
                assert_printable(refusal);
            }
        }
        [2, bytes @ ..] => decoded(bytes).into_iter().for_each(lengths),
        [3, bytes @ ..] => decoded::<ServerAddress>(bytes).iter().for_each(assert_reads_back),
        [4, choice, rows, columns, bytes @ ..] => {
            let field = [FieldKind::Binary, FieldKind::Prime][usize::from(choice & 1)];
            let scheme = [Scheme::Three, Scheme::Four, Scheme::Nine][usize::from(choice >> 1) % 3];
            let shape = Shape { rows: usize::from(rows % 4), columns: usize::from(columns % 20) };
            with_field!(field, F => {
                vectors::<F>(scheme, shape, bytes);
                answers::<F>(scheme, shape, bytes);
            });
        }
        [5, bytes @ ..] => {
            let forged = decoded::<Invitation>(bytes);
            assert!(
                !forged.is_some_and(|forged| forged.is_from(OWNER.parse().unwrap(), Id::AUDIENCE))
            );
        }
        bytes => str::from_utf8(bytes).into_iter().for_each(typed),
    }
});

/// Several spellings may decode to one value, so the round trip starts from the value.
fn decoded<T: Serialize + DeserializeOwned + PartialEq + Debug>(bytes: &[u8]) -> Option<T> {
    let value: T = codec::decode(bytes)?;
    let encoded = codec::encode(&value);
    assert!(encoded.len() <= bytes.len());
    assert_eq!(codec::decode(&encoded).as_ref(), Some(&value));
    assert_eq!(codec::decode::<T>(&[bytes, &[0]].concat()), None);
    Some(value)
}

fn request(bytes: &[u8]) {
    match decoded(bytes) {
        Some(Request::Stage { table, geometry, .. }) => {
            name(&table);
            lengths(geometry);
        }
        Some(Request::Admit(list)) => {
            let mut merged = list.clone();
            merged.merge(list);
            assert!(merged.revoked.iter().all(|reader| !merged.grants.contains_key(reader)));
        }
        _ => {}
    }
}

fn lengths(geometry: Geometry) {
    let vector = 1..=limits::VECTOR_BYTES;
    assert!(vector.contains(&geometry.column_bytes()) && vector.contains(&geometry.input_bytes()));
    let share = with_field!(geometry.field(), F => geometry.shape().bytes::<F>()).unwrap();
    assert_eq!(share as u64, geometry.share_bytes());
    assert!(geometry.share_bytes() <= limits::SHARE_BYTES);

    let (queries, columns) = (geometry.batch_queries(), geometry.batch_columns());
    assert!((1..=limits::QUERIES).contains(&queries));
    assert!(columns == 1 || columns * geometry.column_bytes() <= limits::BATCH_BYTES);
    for seat in 0..geometry.scheme().seats() {
        let traffic = geometry.query_bytes(seat) + geometry.answer_bytes(seat);
        assert!(queries == 1 || queries * traffic <= limits::BATCH_BYTES);
        assert!(traffic < geometry.lookup_bytes());
        assert!(geometry.seat_bytes(seat) >= geometry.share_bytes());
    }
}

fn typed(text: &str) {
    text.parse::<Id>().iter().for_each(assert_reads_back);
    text.parse::<HostPort>().iter().for_each(assert_reads_back);
    text.parse::<ServerAddress>().iter().for_each(assert_reads_back);
    text.parse::<Audience>().iter().for_each(assert_reads_back);
    if let Ok(url) = text.parse::<WebUrl>() {
        let (_, host, port) = url.parts();
        assert!(port > 0 && !host.is_empty() && !host.contains(['/', '@']));
        assert_reads_back(&url);
        assert_printable(url);
    }
    text.parse::<TableName>().iter().for_each(name);
    if let Some(table) = TableName::from_file_name(text) {
        assert_eq!(table.to_file_name(), text);
    }
    if let Ok(size) = text.parse::<ByteSize>() {
        let printed: ByteSize = size.to_string().parse().unwrap_or(ByteSize(10u64.pow(19)));
        assert!(printed.0.abs_diff(size.0) <= size.0 / 100, "{size:?} prints as {size}");
    }
}

fn name(table: &TableName) {
    assert_reads_back(table);
    let folder = table.to_file_name();
    assert!(!folder.starts_with('.') && !folder.contains(['/', '\\']));
    assert_eq!(TableName::from_file_name(&folder).as_ref(), Some(table));
}

fn vectors<F: Field>(scheme: Scheme, shape: Shape, bytes: &[u8]) {
    let covering = scheme.covering();
    let key = VerificationKey::<F>::from_bytes(covering, shape, bytes);
    assert!(key.iter().all(|key| key.as_bytes() == bytes));

    let (input, share) = bytes.split_at(Input::<F>::encoded_len(shape.columns).min(bytes.len()));
    let Ok(input) = Input::<F>::from_bytes(shape.columns, input) else { return };
    assert_eq!(input.as_bytes(), &bytes[..bytes.len() - share.len()]);

    // A server multiplies whatever is on its disk, reduced or not.
    let Ok(len) = shape.bytes::<F>() else { return };
    let share: Vec<u8> = share.iter().copied().cycle().take(len).collect();
    let Ok(share) = MatrixRef::<F>::stored(shape, &share) else { return };
    let product = share.multiply(&[&input], Backend::best()).unwrap();
    assert!(MatrixRef::<F>::new(Shape { columns: 1, ..shape }, &product[0]).is_ok());
    for backend in Backend::available() {
        assert_eq!(share.multiply(&[&input], backend).unwrap(), product, "{backend}");
    }
}

/// Each edit is a seat, a place and a mask. Verify must name just the seats that they changed.
fn answers<F: Field>(scheme: Scheme, shape: Shape, edits: &[u8]) {
    let (covering, mut rng) = (scheme.covering(), rng());
    let Ok(matrix) = Matrix::<F>::random(shape, &mut rng) else { return };
    let (shares, key) = key_gen(covering, &matrix, &mut rng).unwrap();
    let query = prob_gen(covering, &Input::random(shape.columns, &mut rng), &mut rng);
    let answer = |seat| compute(covering, seat, &shares.for_seat(seat), &query.for_seat(seat));
    let honest: Vec<_> = (0..covering.seats()).map(|seat| answer(seat).unwrap()).collect();

    let mut answers = honest.clone();
    for &[seat, place, mask] in edits.as_chunks().0 {
        let answer = &mut answers[usize::from(seat) % honest.len()];
        match answer.get_mut(usize::from(place)) {
            Some(byte) => *byte ^= mask,
            None => answer.resize(usize::from(mask), 0),
        }
    }
    let seats: Vec<_> = (0..honest.len()).filter(|&seat| answers[seat] != honest[seat]).collect();
    let expected = (!seats.is_empty()).then_some(Error::Rejected { seats });
    assert_eq!(verify(&key, query, &answers).err(), expected);
}
