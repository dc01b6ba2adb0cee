//! Writing for people: messages, progress, and aligned columns.
//!
//! Colour follows `NO_COLOR`, and progress shows only on a terminal.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::time::Duration;

use clap::builder::styling::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use pir_datasets::printable;
use unicode_width::UnicodeWidthStr;

pub(crate) const BOLD: Style = Style::new().bold();
pub(crate) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
const WARNING: Style = AnsiColor::Yellow.on_default().bold();

/// Writes all the results at once, and reports a closed pipe or a full disk.
pub(crate) fn results(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    write(&mut out)?;
    out.flush()
}

/// As [`results`], for a command whose exit status says something that a closed pipe must not hide.
pub(crate) fn last_results(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    match results(write) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome,
    }
}

/// A line on stderr. If that is closed, there is nobody to tell.
pub(crate) fn note(message: impl Display) {
    let _ = anstream::stderr().write_all(format!("{message}\n").as_bytes());
}

pub(crate) fn warn(message: impl Display) {
    note(format_args!("{WARNING}warning:{WARNING:#} {message}"));
}

pub(crate) fn error(message: impl Display) {
    note(format_args!("{BAD}error:{BAD:#} {message}"));
}

/// `1234567` as `1,234,567`.
pub(crate) fn grouped(number: impl Display) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// `1 record`, `2 records`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// Rows of text in aligned columns. Every cell is made safe to print.
#[derive(Default)]
pub(crate) struct Grid {
    rows: Vec<Vec<String>>,
    widths: Vec<usize>,
}

impl Grid {
    /// A longer cell pushes the rest of its own row along, not every row's.
    const WIDEST: usize = 120;

    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item: AsRef<str>>) {
        let cells: Vec<String> =
            cells.into_iter().map(|cell| printable(cell.as_ref()).into_owned()).collect();
        self.widths.resize(self.widths.len().max(cells.len()), 0);
        for (width, cell) in self.widths.iter_mut().zip(&cells) {
            *width = cell.width().min(Self::WIDEST).max(*width);
        }
        self.rows.push(cells);
    }

    pub(crate) fn fits_a_line(&self) -> bool {
        self.widths.iter().map(|width| width + 2).sum::<usize>() <= Self::WIDEST
    }

    /// The lines, each after `indent` and with its line end.
    pub(crate) fn render(&self, indent: &str) -> String {
        let mut text = String::new();
        for row in &self.rows {
            text += indent;
            let mut gap = 0;
            for (cell, width) in row.iter().zip(&self.widths) {
                if !cell.is_empty() {
                    text.extend(std::iter::repeat_n(' ', std::mem::take(&mut gap)));
                    text += cell;
                }
                gap += width.saturating_sub(cell.width()) + 2;
            }
            text.push('\n');
        }
        text
    }
}

/// The one bar or spinner on stderr.
#[derive(Clone)]
pub(crate) struct Progress(Arc<Mutex<Option<ProgressBar>>>);

impl Progress {
    pub(crate) fn new() -> Self {
        Self(Arc::default())
    }

    /// Shows that work of unknown length is going on.
    pub(crate) fn spin(&self, message: impl Into<String>) {
        self.clear();
        let bar = ProgressBar::no_length().with_style(style("{spinner} {msg} {elapsed}"));
        bar.set_message(message.into());
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(100));
        }
        *self.0.lock() = Some(bar);
    }

    /// Turns the spinner into a bar of bytes.
    pub(crate) fn advance(&self, done: u64, total: u64) {
        self.show("{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left", done, total);
    }

    /// The same for things that are counted.
    pub(crate) fn count(&self, done: usize, total: usize) {
        self.show(
            "{msg} {wide_bar} {human_pos}/{human_len}, {eta} left",
            done as u64,
            total as u64,
        );
    }

    fn show(&self, template: &str, done: u64, total: u64) {
        if let Some(bar) = &*self.0.lock() {
            if bar.length() != Some(total) {
                bar.set_style(style(template));
                bar.set_length(total);
            }
            bar.set_position(done);
        }
    }

    pub(crate) fn suspend<T>(&self, write: impl FnOnce() -> T) -> T {
        let bar = self.0.lock().clone();
        match bar {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    pub(crate) fn clear(&self) {
        if let Some(bar) = self.0.lock().take() {
            bar.finish_and_clear();
        }
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates here are valid")
}

/// On one line, and safe to print.
pub(crate) fn to_json(value: &serde_json::Value) -> String {
    pir_datasets::internal::printable_json(&value.to_string()).into_owned()
}
