//! The records of some keys, for people or as JSON.

use std::io::{self, Write};

use pir_client::Record;
use pir_datasets::printable;
use serde_json::json;

use crate::failure::Failure;
use crate::terminal::to_json;
use crate::terminal::{Grid, last_results, note};

/// Prints the records of each key. It fails with [`Failure::Absent`] if one has none.
pub(crate) fn print_records(
    keys: &[String],
    found: &[Vec<Record>],
    json: bool,
) -> Result<(), Failure> {
    last_results(|out| {
        for (key, records) in keys.iter().zip(found) {
            match (json, &records[..]) {
                (true, _) => write_json(out, key, records)?,
                (false, []) => {
                    out.flush()?;
                    note(format_args!("{}: no such key (verified)", printable(key)));
                }
                (false, _) if keys.len() == 1 => out.write_all(render(records, "").as_bytes())?,
                (false, _) => write!(out, "{}:\n{}", printable(key), render(records, "  "))?,
            }
        }
        Ok(())
    })?;
    if found.iter().any(Vec::is_empty) { Err(Failure::Absent) } else { Ok(()) }
}

pub(super) fn write_json(out: &mut dyn Write, key: &str, records: &[Record]) -> io::Result<()> {
    let (key, found) = (to_json(&json!(key)), !records.is_empty());
    let records: Vec<_> = records.iter().map(Record::to_json).collect();
    writeln!(out, r#"{{"key":{key},"found":{found},"records":[{}]}}"#, records.join(","))
}

/// A row for each record if they share their fields and fit a line, or else a line for each field.
pub(crate) fn render(records: &[Record], indent: &str) -> String {
    let records: Vec<_> = records.iter().map(Record::fields).collect();
    let names = |index: usize| records[index].iter().map(|field| &field.0);
    let mut table = Grid::default();
    table.row(names(0));
    records.iter().for_each(|fields| table.row(fields.iter().map(|field| &field.1)));
    if table.fits_a_line() && (1..records.len()).all(|index| names(index).eq(names(0))) {
        return table.render(indent);
    }
    let blocks = records.iter().map(|fields| {
        let mut block = Grid::default();
        fields.iter().for_each(|(name, value)| block.row([name, value]));
        block.render(indent)
    });
    blocks.collect::<Vec<_>>().join("\n")
}
