//! The options that say how a file is read, and what its keys are.

use clap::Args;
use pir_client::{FieldKind, Format, Match, ReadOptions, TableOptions};
use pir_datasets::internal::KeyKind;

pub(super) const SERVING: &str = "Readers and servers";

#[derive(Args)]
pub(crate) struct Table {
    /// Key column, by name or by number from 1; repeat for a key of several [default: the first]
    #[arg(long = "key", value_name = "COLUMN")]
    columns: Vec<String>,
    /// Key records by their position, from 1
    #[arg(long, conflicts_with = "columns")]
    by_row: bool,
    /// Match keys whatever their case
    #[arg(long)]
    ignore_case: bool,
    #[arg(help = format!("The kind of key, which finds other spellings and what covers it; a name is not fuzzy: {}", KeyKind::names()))]
    #[arg(long = "match", value_name = "KIND", conflicts_with = "by_row")]
    matching: Option<Match>,
    /// The keys are the sha1 or ntlm hashes of breached passwords
    #[arg(long, value_name = "DIGEST", value_parser = Match::passwords, conflicts_with_all = ["by_row", "matching"])]
    passwords: Option<Match>,
    /// A column with further keys of the same record, or a+b for two joined; repeat for more
    #[arg(long, value_name = "COLUMN", conflicts_with = "by_row")]
    also_key: Vec<String>,
    /// What stands between several keys in one cell
    #[arg(long, value_name = "CHAR", conflicts_with = "by_row")]
    split: Option<char>,
    /// The column with the last address of the range that the key starts [default: detected]
    #[arg(long, value_name = "COLUMN")]
    range_end: Option<String>,
    /// binary (fast) or prime (the paper's 256-bit field) [default: binary]
    #[arg(long, value_name = "F", help_heading = SERVING)]
    pub(crate) field: Option<FieldKind>,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Reading the file (detected unless given)")]
pub(crate) struct Reading {
    /// csv, tsv, json, jsonl, xml, xlsx, list, hosts, adblock, dnsmasq, unbound or rpz; for a matrix, also pgs, mtx or npy
    #[arg(long, value_parser = format)]
    format: Option<(Format, bool)>,
    /// Such as utf-8, utf-16le, latin1 or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// One character, or `tab`
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<u8>,
    /// Split each row only into this many cells; the last takes the rest of the line
    #[arg(long = "columns", value_name = "N")]
    most_columns: Option<usize>,
    /// What starts a comment line; repeat for more, or '' for none [default: # ; ! //]
    #[arg(long = "comment", value_name = "PREFIX", allow_hyphen_values = true)]
    comments: Option<Vec<String>>,
    /// A workbook's sheet, by name or by number from 1, a zip's file or an .npz's array, a JSON member or an XML element; repeat for more
    #[arg(long = "sheet", value_name = "SHEET")]
    sheets: Vec<String>,
    /// Name the columns of a file that has no header
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    column_names: Vec<String>,
    /// The first row names the columns
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The first row is data
    #[arg(long)]
    no_header: bool,
    /// Leave out a table's rows that cannot be read, and report their lines
    #[arg(long)]
    skip_bad_rows: bool,
}

impl Table {
    pub(crate) fn options(self) -> TableOptions {
        let mut options = TableOptions::default();
        options.read = self.reading.options();
        options.key.columns = self.columns;
        options.key.by_row = self.by_row;
        options.key.ignore_case = self.ignore_case;
        options.key.matching = self.matching.or(self.passwords);
        options.key.also = self.also_key;
        options.key.split = self.split;
        options.key.range_end = self.range_end;
        options.field = self.field.unwrap_or_default();
        options
    }
}

impl Reading {
    /// Whether it has an option that only a table has a use for.
    pub(crate) fn is_for_a_table(&self) -> bool {
        *self != Self { encoding: self.encoding.clone(), ..Self::default() }
    }

    pub(crate) fn options(self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.format = self.format.map(|(format, _)| format);
        options.prefer_tabs = self.format.is_some_and(|(_, tabs)| tabs);
        options.encoding = self.encoding;
        options.delimiter = self.delimiter;
        options.set_sheets(self.sheets);
        options.column_names = self.column_names;
        options.columns = self.most_columns;
        options.comments = self.comments;
        (options.header, options.no_header) = (self.header, self.no_header);
        options.skip_bad_rows = self.skip_bad_rows;
        options
    }
}

/// The format, and whether its name calls for tabs.
fn format(name: &str) -> Result<(Format, bool), pir_client::InputError> {
    let has_tabs = ["tsv", "tab"].iter().any(|tabs| name.trim().eq_ignore_ascii_case(tabs));
    Ok((name.parse()?, has_tabs))
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character other than a quote, or `tab`"),
    }
}
