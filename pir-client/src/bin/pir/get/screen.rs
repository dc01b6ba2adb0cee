//! Screening a file: each of its rows with its matches, and a summary.

use std::io::{self, Write};

use pir_client::{Record, Usage};
use pir_datasets::internal::KeyedRows;
use pir_datasets::printable;
use serde_json::json;

use super::records::{render, write_json};
use super::{Output, Part};
use crate::csv::write_row;
use crate::failure::Failure;
use crate::terminal::to_json;
use crate::terminal::{counted, grouped, last_results, note};

pub(super) struct Screen {
    file: KeyedRows,
    json: bool,
    csv: bool,
    found: u64,
    absent: u64,
    invalid: u64,
}

impl Screen {
    pub(super) fn new(file: KeyedRows, json: bool, csv: bool) -> Self {
        Self { file, json, csv, found: 0, absent: 0, invalid: 0 }
    }

    fn write(
        &self,
        out: &mut dyn Write,
        part: &Part,
        results: &[Result<&[Record], String>],
    ) -> io::Result<()> {
        if self.csv && part.start == 0 {
            let own = ["result", "matches"].map(String::from);
            let matched = part.columns.iter().map(|name| format!("match_{name}"));
            write_row(
                out,
                self.file.description.columns.iter().cloned().chain(own).chain(matched),
            )?;
        }
        for (row, (key, result)) in (part.start..).zip(part.keys.iter().zip(results)) {
            match result {
                _ if self.csv => write_row(out, self.cells(row, result, &part.columns))?,
                Ok(records) if self.json => write_json(out, key, records)?,
                Err(why) if self.json => {
                    writeln!(
                        out,
                        r#"{{"key":{},"error":{}}}"#,
                        to_json(&json!(key)),
                        to_json(&json!(why))
                    )?;
                }
                Ok([]) => {}
                Ok(records) => {
                    write!(out, "row {}, {}:\n{}", row + 1, printable(key), render(records, "  "))?
                }
                Err(why) => {
                    writeln!(out, "row {}: not checked, since {}", row + 1, printable(why))?
                }
            }
        }
        Ok(())
    }

    /// Several matches share their cells, so that there are as many rows as came in.
    fn cells(
        &self,
        row: usize,
        result: &Result<&[Record], String>,
        columns: &[String],
    ) -> Vec<String> {
        let (verdict, records) = match result {
            Ok([]) => ("not found".to_owned(), &[][..]),
            Ok(records) => ("found".to_owned(), *records),
            Err(why) => (format!("invalid: {why}"), &[][..]),
        };
        let count = result.as_ref().map_or(String::new(), |_| records.len().to_string());
        let fields = Vec::from_iter(records.iter().map(Record::fields));
        let matched = columns.iter().map(|column| {
            let value = |own: usize| {
                fields[own].iter().find(|field| field.0 == *column).map_or("", |field| &field.1)
            };
            Vec::from_iter((0..fields.len()).map(value)).join(" | ")
        });
        self.file.rows[row].iter().cloned().chain([verdict, count]).chain(matched).collect()
    }
}

impl Output for Screen {
    fn print(&mut self, part: Part) -> Result<(), Failure> {
        // Such a column most likely has passwords, which must not be printed.
        let is_unhashed = |result: &Result<_, _>| matches!(result, Err(Usage::NotHashed));
        if self.found + self.absent == 0 && part.results.iter().all(is_unhashed) {
            return Err(Failure::PasswordsInColumn);
        }
        let results = Vec::from_iter(part.gaps.iter().zip(&part.results).map(|pair| match pair {
            (Some(gap), _) => Err(gap.clone()),
            (None, result) => result.as_deref().map_err(Usage::to_string),
        }));
        for result in &results {
            *match result {
                Ok([]) => &mut self.absent,
                Ok(_) => &mut self.found,
                Err(_) => &mut self.invalid,
            } += 1;
        }
        Ok(last_results(|out| self.write(out, &part, &results))?)
    }

    fn finish(&mut self, outcome: Result<(), Failure>) -> Result<(), Failure> {
        outcome?;
        let Self { found, absent, invalid, .. } = *self;
        note(format_args!(
            "Screened {}: {} found, {} not found (verified), {} invalid and not checked.",
            counted(found + absent + invalid, "row"),
            grouped(found),
            grouped(absent),
            grouped(invalid)
        ));
        match (invalid, absent) {
            (0, 0) => Ok(()),
            (0, _) => Err(Failure::Absent),
            _ => Err(Failure::Unchecked),
        }
    }
}
