use std::io::{self, Read};

use pir_datasets::{
    Error, ErrorKind, Format, Input, KeyOptions, ReadOptions, generated, generated_record,
    read_table, sample,
};

use crate::{assert_has, gzip, try_read};

#[test]
fn a_path_is_opened_only_when_it_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.csv");
    let error = try_read(Input::path(&path)).unwrap_err();
    assert!(
        matches!(error.kind(), ErrorKind::Io(cause) if cause.kind() == io::ErrorKind::NotFound)
    );
    assert_has(error, "t.csv: cannot read it");
    assert_has(try_read(Input::path(folder.path())).unwrap_err(), "no records");

    let input = Input::path(&path);
    std::fs::write(&path, "a\nb\n").unwrap();
    assert_eq!(try_read(input).unwrap().keys, ["b"]);
}

#[test]
fn a_pipe_may_give_one_byte_at_a_time() {
    struct Drip(io::Cursor<Vec<u8>>);
    impl Read for Drip {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.by_ref().take(1).read(buffer)
        }
    }
    let members = [gzip("a;b\r"), gzip("\né;2\r\n")].concat();
    assert_eq!(
        try_read(Input::reader("pipe", Drip(io::Cursor::new(members)))).unwrap().rows,
        [["é", "2"]]
    );
}

#[test]
fn the_callers_error_stops_the_reading() {
    let result = read_table(
        generated(u64::MAX, 32, 0),
        &ReadOptions::default(),
        &KeyOptions::default(),
        |row| {
            if row.line < 5 {
                Ok(())
            } else {
                Err(Box::<dyn std::error::Error + Send + Sync>::from(row.key))
            }
        },
    );
    assert_eq!(result.unwrap_err().to_string(), "k3");
}

#[test]
fn the_sample_is_the_ieee_list() {
    let table = try_read(sample()).unwrap();
    assert_eq!(table.about.columns, ["prefix", "organisation"]);
    assert_eq!(table.about.records, 32_530);
    assert!(table.rows.iter().any(|row| row == &["00:1B:63", "Apple, Inc."]));
    assert_eq!(table.warnings(), "");
}

#[test]
fn a_generated_table_holds_the_generated_records() {
    for record_bytes in [0, 5, 256] {
        let table = try_read(generated(2000, record_bytes, 9)).unwrap();
        assert_eq!((table.rows.len(), table.warnings().as_str()), (2000, ""));
        for (index, row) in table.rows.iter().enumerate() {
            assert_eq!(row[0], format!("k{index}"));
            assert_eq!(row[0].len() + row[1].len(), record_bytes.max(row[0].len()));
            assert_eq!(row[1], generated_record(index as u64, record_bytes, 9).1);
        }
    }
    assert_ne!(generated_record(1, 32, 1).1, generated_record(1, 32, 2).1);
    assert_ne!(generated_record(1, 32, 1).1, generated_record(2, 32, 1).1);
}

#[test]
fn format_names_go_both_ways() -> Result<(), Error> {
    for name in ["csv", "json", "jsonl", "xlsx", "list", "xml", "dnsmasq", "unbound", "rpz"] {
        assert_eq!(name.parse::<Format>()?.to_string(), name);
    }
    assert_eq!("TSV".parse::<Format>()?, Format::Delimited);
    assert_has("yaml".parse::<Format>().unwrap_err(), "\"yaml\" is not a format");
    Ok(())
}
