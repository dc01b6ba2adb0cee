//! A workbook's XML, zipped here because mutation would not get past an archive's checksums.

#![no_main]

use std::io::{Cursor, Write};

use libfuzzer_sys::fuzz_target;
use pir_datasets::internal::read_matrix;
use pir_datasets::{Error, Input, KeyOptions, ReadOptions, Value, read_table};
use pir_fuzz::checks::assert_printable;
use zip::write::{SimpleFileOptions, ZipWriter};

const RELATIONSHIP: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";

fuzz_target!(init: let_calamine_unwind(), |data: &[u8]| {
    let file = if data.starts_with(b"PK") { data.to_vec() } else { zipped(data) };
    let (input, options) = (|| Input::bytes("f.xlsx", file.clone()), ReadOptions::default());

    let (mut records, mut line, mut width) = (0, 0, 0);
    let table = read_table::<Error>(input(), &options, &KeyOptions::default(), |row| {
        let Value::Cells(cells) = row.value else { panic!("a sheet has cells") };
        assert!(row.line > line);
        (records, line, width) = (records + 1, row.line, width.max(cells.len()));
        Ok(())
    });
    match table {
        Ok(table) => {
            assert!(table.records == records && table.columns.len() >= width);
            assert_printable(table.reading);
            table.warnings.iter().for_each(assert_printable);
        }
        Err(error) => return assert_printable(error),
    }
    if let Err(error) = read_matrix::<Error>(input(), &options, 1 << 16, |_, _| Ok(())) {
        assert_printable(error);
    }
});

/// The reader reports `calamine`'s panics as damage, but the fuzzer's hook would abort first.
/// One that the reader fails to catch is still a crash.
fn let_calamine_unwind() {
    let abort = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|place| place.file().contains("calamine")) {
            abort(panic);
        }
    }));
}

/// `data` is a sheet, the shared strings, the styles and the list of sheets, with `~` between.
fn zipped(data: &[u8]) -> Vec<u8> {
    let link = |id, kind, target| {
        let attributes = format!(r#"Id="{id}" Type="{RELATIONSHIP}/{kind}" Target="{target}""#);
        format!("<Relationships><Relationship {attributes}/></Relationships>")
    };
    let book = r#"<workbook><sheets><sheet name="A" sheetId="1" r:id="s"/></sheets></workbook>"#;
    let (to_book, to_sheet) = (
        link("w", "officeDocument", "xl/workbook.xml"),
        link("s", "worksheet", "worksheets/1.xml"),
    );
    let parts = [
        ("xl/worksheets/1.xml", ""),
        ("xl/sharedStrings.xml", "<sst></sst>"),
        ("xl/styles.xml", "<styleSheet></styleSheet>"),
        ("xl/workbook.xml", book),
        ("xl/_rels/workbook.xml.rels", &to_sheet),
        ("_rels/.rels", &to_book),
    ];

    let mut given = data.split(|&byte| byte == b'~');
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, default) in parts {
        zip.start_file(name, options).unwrap();
        zip.write_all(given.next().unwrap_or(default.as_bytes())).unwrap();
    }
    zip.finish().unwrap().into_inner()
}
