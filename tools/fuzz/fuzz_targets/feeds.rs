//! A feed in any format or packing, with any kind of key. Each record comes back once, and by each key.

#![no_main]

use libfuzzer_sys::fuzz_target;
use msvc_core::Binary;
use pir_client::fuzzing::{Layout, entries};
use pir_client::{Dataset, Input, Record, TableOptions};
use pir_datasets::internal::{KeyKind, printable_json, read_keyed_rows};
use pir_datasets::{Error, Value, read_table};
use pir_fuzz::checks::{assert_json_line, assert_printable};
use pir_fuzz::files::kind;

const FORMATS: [&str; 8] = ["", "xml", "dnsmasq", "unbound", "rpz", "adblock", "json", "csv"];
const KEYS: [&[&str]; 4] = [&[], &["k"], &["a.k"], &["1", "2"]];

fuzz_target!(|data: &[u8]| {
    let &[matching, format, flags, ref content @ ..] = data else { return };
    let (format, flags) = (usize::from(format ^ b'0'), flags ^ b'0');
    let strings = |all: &[&str]| Vec::from_iter(all.iter().map(|&one| one.to_owned()));
    let mut options = TableOptions::default();
    options.key.matching = kind(matching);
    options.key.columns = strings(KEYS[usize::from(flags & 3)]);
    options.key.also = strings(if flags & 4 == 0 { &[] } else { &["a.k+l"] });
    options.key.split = (flags & 8 != 0).then_some(';');
    options.key.range_end = (flags & 16 != 0).then(|| "2".to_owned());
    options.read.set_sheets(strings(if flags & 32 == 0 { &[] } else { &["a", "b.c"] }));
    options.read.skip_bad_rows = flags & 64 != 0;
    options.read.format = FORMATS[format % 8].parse().ok();
    let input = || Input::bytes(if flags & 128 == 0 { "f" } else { "ABCDE.txt" }, content.to_vec());

    read_keyed_rows(input(), &options.read, &options.key.columns)
        .err()
        .into_iter()
        .for_each(assert_printable);
    load(input, &options);
});

fn load(input: impl Fn() -> Input, options: &TableOptions) {
    let (mut rows, mut is_json) = (Vec::new(), false);
    let description = read_table::<Error>(input(), &options.read, &options.key, |row| {
        is_json = matches!(row.value, Value::Json(_));
        let cells: Vec<String> = match row.value {
            Value::Cells(cells) => cells.iter().map(str::to_owned).collect(),
            Value::Json(text) => vec![printable_json(text).into()],
        };
        rows.push((cells, [&[row.key.to_owned()], row.also].concat()));
        Ok(())
    });
    match description {
        Ok(description) => description.warnings.iter().for_each(assert_printable),
        Err(error) => return assert_printable(error),
    }
    let dataset = match Dataset::table(input(), options) {
        Ok(dataset) => dataset,
        Err(limit) => return assert!(matches!(limit, pir_client::Error::Usage(_))),
    };
    let layout = Layout::of(&dataset).unwrap();
    let (payload, columns) =
        (entries::<Binary>(dataset).into_payload(), layout.geometry.shape().columns);
    let cells = |record: &Record| match is_json {
        true => vec![record.to_json()],
        false => record.fields().into_iter().map(|field| field.1.into()).collect(),
    };

    let mut exported =
        Vec::from_iter(layout.export(&payload, columns).iter().inspect(assert_json_line));
    // Under a covering kind, a column begins with copies of what covers it.
    exported.dedup_by(|one, other| layout.matches() && one == other);
    let mut exported = Vec::from_iter(exported.iter().map(cells));
    exported.sort();
    rows.sort();
    assert!(exported.iter().eq(rows.iter().map(|row| &row.0)));

    let column = |number| payload.chunks(payload.len() / columns).nth(number).unwrap();
    let has_exceptions = rows.iter().flat_map(|row| &row.1).any(|key| key.starts_with("@@"));
    let can_be_typed = |key: &&String| {
        !key.is_empty() && KeyKind::of(options.key.matching).spell_typed(key).is_ok()
    };
    for (written, keys) in rows.iter().take(if has_exceptions { 0 } else { 8 }) {
        for key in keys.iter().filter(can_be_typed).take(4) {
            assert!(
                layout.get(key, column).iter().any(|record| cells(record) == *written),
                "{key:?}"
            );
        }
    }
}
