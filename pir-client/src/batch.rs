//! Many vectors for one matrix, or many points for one polynomial.

use std::fmt::{self, Display};

use pir_datasets::internal::{Batch, Columns, Entry, read_batch};
use pir_datasets::{Format, Input, ReadOptions};
use pir_reader::internal::numbers::Numbers;
use pir_reader::internal::{Points, RESULTS, Wanted};

use crate::Error;

/// Secret vectors to multiply one matrix by, each in a row.
pub struct Vectors {
    input: Input,
    options: ReadOptions,
    missing_as_zero: bool,
    places: Option<u16>,
}

impl Vectors {
    /// These rows, each in the order of the matrix's columns. A number is taken exactly as it prints.
    pub fn new(rows: impl IntoIterator<Item: IntoIterator<Item: Display>>) -> Self {
        let mut text = String::new();
        for row in rows {
            // In quotes, an empty row is an error and not a blank line.
            let cells = Vec::from_iter(row.into_iter().map(|number| number.to_string()));
            text += &format!("\"{}\"\n", cells.join("\",\""));
        }
        let mut options = ReadOptions::default();
        (options.format, options.delimiter) = (Some(Format::Delimited), Some(b','));
        (options.no_header, options.row_labels) = (true, Some(false));
        Self::from_file(Input::bytes("the vectors", text.into_bytes()), options)
    }

    /// A file of rows, or an array. Columns are matched by their labels if the matrix has some too.
    pub fn from_file(input: Input, options: ReadOptions) -> Self {
        Self { input, options, missing_as_zero: false, places: None }
    }

    /// Counts a label that the file lacks as 0. By default that is an error.
    pub fn missing_as_zero(self, missing_as_zero: bool) -> Self {
        Self { missing_as_zero, ..self }
    }

    /// Rounds each number to so many places after the point. By default none is rounded.
    pub fn round(self, places: Option<u16>) -> Self {
        Self { places, ..self }
    }

    pub(crate) fn read(self, wanted: &Wanted) -> Result<(Vec<Numbers>, Batch), Error> {
        let (file, mut vectors) = (self.input.name().to_owned(), Vec::new());
        let columns = Columns { missing_as_zero: self.missing_as_zero, ..columns(wanted) };
        let batch = read_batch::<Error>(self.input, &self.options, columns, |entries| {
            let mut numbers = Numbers::new(&file, wanted.is_modular, self.places);
            entries
                .iter()
                .try_for_each(|entry| numbers.push(entry.place, entry.number.as_number()))?;
            vectors.push(numbers.on_line(entries[0].place.line));
            Ok(())
        })?;
        Ok((vectors, batch))
    }
}

impl fmt::Debug for Vectors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vectors").finish_non_exhaustive()
    }
}

pub(crate) fn read_points(
    input: Input,
    options: &ReadOptions,
    wanted: &Wanted,
) -> Result<(Points, Batch), Error> {
    let (file, mut values, mut lines) = (input.name().to_owned(), Vec::new(), Vec::new());
    // The exponent is left as it is, or a short file could take any memory.
    let spell = |number: &pir_datasets::internal::OwnedNumber| match number.as_number() {
        number if number.exponent.abs() <= 80 => number.to_string(),
        number => format!(
            "{}{}e{}",
            if number.negative { "-" } else { "" },
            number.digits,
            number.exponent
        ),
    };
    let text = |Entry { number, divisor, .. }: &Entry| match divisor {
        Some(divisor) => format!("{}/{}", spell(number), spell(divisor)),
        None => spell(number),
    };
    let columns = Columns { are_variables: true, ..columns(wanted) };
    let batch = read_batch::<Error>(input, options, columns, |entries| {
        values.push(entries.iter().map(text).collect());
        lines.push(entries.first().map_or(1, |entry| entry.place.line));
        Ok(())
    })?;
    let variables = wanted.labels.clone().unwrap_or_default();
    Ok((Points { variables, values, lines: Some((file, lines)) }, batch))
}

fn columns(wanted: &Wanted) -> Columns<'_> {
    /// Each row takes some hundred bytes, however few numbers it has.
    const MOST_ROWS: usize = 1 << 22;
    let (labels, most_rows) = (wanted.labels.as_deref(), MOST_ROWS.min(RESULTS / wanted.rows));
    Columns { len: wanted.len, labels, missing_as_zero: false, are_variables: false, most_rows }
}
