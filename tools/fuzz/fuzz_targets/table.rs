//! A table's file, every record of which must come back from the columns by its key.

#![no_main]

use libfuzzer_sys::fuzz_target;
use pir_client::fuzzing::{Layout, entries};
use pir_client::{Dataset, FieldKind, Match, Record, TableOptions};
use pir_datasets::internal::{printable_json, read_keys};
use pir_datasets::{Error, Value, read_table};
use pir_fuzz::checks::{assert_json_line, assert_printable};
use pir_fuzz::files::UserFile;
use pir_protocol::with_field;

fuzz_target!(|data: &[u8]| {
    let &[first, second, keys, ref content @ ..] = data else { return };
    let (file, keys) = (UserFile::new([first, second], content), keys ^ b'0');
    let mut options = TableOptions::default();
    options.read = file.options.clone();
    let columns: [&[&str]; 4] = [&[], &["2"], &["1", "2"], &["id"]];
    options.key.columns = columns[usize::from(keys & 3)].iter().map(|&name| name.into()).collect();
    options.key.ignore_case = keys & 4 != 0;
    options.key.by_row = keys & 8 != 0;
    let kinds = [None, Some(Match::Domain), Some(Match::Network), Some(Match::Prefix)];
    options.key.matching = kinds[usize::from(keys >> 5 & 3)].filter(|_| keys & 8 == 0);
    options.field = if keys & 16 == 0 { FieldKind::Binary } else { FieldKind::Prime };

    if keys & 128 == 0 {
        load(&file, &options);
    } else if let Err(error) = read_keys(file.input(), file.options.encoding.as_deref()) {
        assert_printable(error);
    }
});

enum Written {
    Cells(Vec<String>),
    Json(String),
}

fn load(file: &UserFile, options: &TableOptions) {
    let mut rows = Vec::new();
    let description = read_table::<Error>(file.input(), &options.read, &options.key, |row| {
        let written = match row.value {
            Value::Cells(cells) => Written::Cells(cells.iter().map(str::to_owned).collect()),
            Value::Json(text) => Written::Json(text.to_owned()),
        };
        rows.push((row.key.to_owned(), written));
        Ok(())
    });
    let description = match description {
        Ok(description) => description,
        Err(error) => return assert_printable(error),
    };
    assert_printable(&description.reading);
    description.warnings.iter().for_each(assert_printable);
    assert_eq!(description.records, rows.len() as u64);
    let names: std::collections::HashSet<_> = description.columns.iter().collect();
    assert_eq!(names.len(), description.columns.len());

    let dataset = Dataset::table(file.input(), options).unwrap();
    let layout = Layout::of(&dataset).unwrap();
    let payload = with_field!(options.field, F => entries::<F>(dataset).into_payload());
    let columns = layout.geometry.shape().columns;
    let mut exported: Vec<Record> = layout.export(&payload, columns).iter().collect();
    // Under `--match`, a column begins with copies of what covers it.
    exported.dedup_by(|one, other| layout.matches() && one == other && one.row() == other.row());
    assert_eq!(exported.len(), rows.len());
    for ((_, written), record) in rows.iter().zip(&exported) {
        assert_json_line(record);
        let fields = record.fields();
        match written {
            Written::Cells(cells) => assert!(fields.iter().map(|field| &field.1).eq(cells)),
            Written::Json(text) => {
                assert_eq!(record.to_json(), printable_json(text));
                assert_eq!(fields.is_empty(), text == "{}");
            }
        }
    }

    let column = |number| payload.chunks(payload.len() / columns).nth(number).unwrap();
    for (key, _) in rows.iter().filter(|(key, _)| !key.is_empty()).take(8) {
        let expected = rows.iter().zip(&exported).filter(|(row, _)| row.0 == *key);
        let (found, mut expected) = (layout.get(key, column), expected.map(|(_, record)| record));
        // Under `--match`, those that cover it come too.
        match layout.matches() {
            true => assert!(expected.all(|record| found.contains(record)), "{key:?}"),
            false => assert!(found.iter().eq(expected), "{key:?}"),
        }
    }
}
