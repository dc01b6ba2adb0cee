//! Reads files through the public API, one module for each kind of file.

mod archives;
mod batches;
mod blocklists;
mod comments;
mod delimited;
mod encodings;
mod entries;
mod folders;
mod genotypes;
mod headers;
mod json;
mod keys;
mod limits;
mod lists;
mod market;
mod matrices;
mod polynomials;
mod resolvers;
mod separators;
mod sources;
mod xlsx;
mod xml;

use std::io::Write;

use pir_datasets::{Description, Error, Input, KeyOptions, Match, ReadOptions, Value, read_table};

/// A whole table. A JSON record is a row of one cell, and a record's keys have ` & ` between them.
#[derive(Debug)]
struct Table {
    about: Description,
    lines: Vec<u64>,
    keys: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    fn warnings(&self) -> String {
        self.about.warnings.iter().map(|warning| format!("{warning}\n")).collect()
    }
}

fn file(name: &str, content: impl AsRef<[u8]>) -> Input {
    Input::bytes(name, content.as_ref().to_vec())
}

fn read_with(input: Input, options: &ReadOptions, keys: &KeyOptions) -> Result<Table, Error> {
    let (mut lines, mut row_keys, mut rows) = (Vec::new(), Vec::new(), Vec::new());
    let about = read_table(input, options, keys, |row| {
        lines.push(row.line);
        row_keys.push([&[row.key.to_owned()], row.also].concat().join(" & "));
        rows.push(match row.value {
            Value::Cells(cells) => cells.iter().map(str::to_owned).collect(),
            Value::Json(json) => vec![json.to_owned()],
        });
        Ok::<(), Error>(())
    })?;
    assert_eq!(about.records, rows.len() as u64);
    Ok(Table { about, lines, keys: row_keys, rows })
}

fn try_read(input: Input) -> Result<Table, Error> {
    read_with(input, &ReadOptions::default(), &KeyOptions::default())
}

#[track_caller]
fn read(name: &str, content: impl AsRef<[u8]>) -> Table {
    try_read(file(name, content)).unwrap()
}

#[track_caller]
fn refusal(name: &str, content: impl AsRef<[u8]>) -> String {
    try_read(file(name, content)).unwrap_err().to_string()
}

#[track_caller]
fn read_as(name: &str, content: impl AsRef<[u8]>, set: impl FnOnce(&mut ReadOptions)) -> Table {
    read_with(file(name, content), &options(set), &KeyOptions::default()).unwrap()
}

fn options(set: impl FnOnce(&mut ReadOptions)) -> ReadOptions {
    let mut options = ReadOptions::default();
    set(&mut options);
    options
}

fn keyed_by(columns: &[&str]) -> KeyOptions {
    let mut keys = KeyOptions::default();
    keys.columns = columns.iter().map(|&column| column.to_owned()).collect();
    keys
}

fn try_keyed(input: Input, set: impl FnOnce(&mut KeyOptions)) -> Result<Table, Error> {
    let mut keys = KeyOptions::default();
    set(&mut keys);
    read_with(input, &ReadOptions::default(), &keys)
}

#[track_caller]
fn matched(matching: Match, content: &str) -> Table {
    try_keyed(file("t", content), |keys| keys.matching = Some(matching)).unwrap()
}

fn strings<const N: usize>(all: [&str; N]) -> Vec<String> {
    all.map(String::from).into()
}

fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn archive(parts: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in parts {
        zip.start_file(name.as_ref(), zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(content.as_ref()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[track_caller]
fn assert_has(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "{text:?} lacks {part:?}");
}

/// A repeatable xorshift generator.
struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 % bound as u64) as usize
    }

    fn text(&mut self, pieces: &[&str], most: usize) -> String {
        (0..self.below(most + 1)).map(|_| pieces[self.below(pieces.len())]).collect()
    }
}
