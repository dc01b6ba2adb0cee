//! A matrix or a polynomial that was read back, as a file that loads as the same again.

use std::io::{self, Write};

use msvc_core::{Matrix, Prime, Residue};
use pir_reader::internal::{matrix, polynomial};

/// Verified entries, and what they mean.
pub struct Numbers {
    pub(crate) entries: Matrix<Prime>,
    pub(crate) layout: Layout,
}

pub(crate) enum Layout {
    Matrix(matrix::Layout),
    Polynomial(polynomial::Layout),
}

impl Numbers {
    /// The words of the command that loads the file, less its name and the file's.
    pub fn command(&self) -> String {
        let Layout::Matrix(layout) = &self.layout else { return "poly load".to_owned() };
        let header = if has_header(layout) { "--header" } else { "--no-header" };
        format!("matrix load {header}{}", if layout.is_modular() { " --modular" } else { "" })
    }

    /// CSV, or a term on each line. Each label goes through `show`.
    pub fn write(&self, out: &mut dyn Write, show: impl Fn(&str) -> String) -> io::Result<()> {
        match &self.layout {
            Layout::Matrix(layout) => self.write_rows(layout, out, |label| cell(&show(label))),
            Layout::Polynomial(layout) => self.write_terms(layout, out),
        }
    }

    /// Labels of rows always get a header with an empty corner, or numbers could not be told from them.
    fn write_rows(
        &self,
        layout: &matrix::Layout,
        out: &mut dyn Write,
        cell: impl Fn(&str) -> String,
    ) -> io::Result<()> {
        let shape = self.entries.shape();
        if has_header(layout) {
            let name = |at: usize| {
                layout.column_labels.as_ref().map_or((at + 1).to_string(), |all| cell(&all[at]))
            };
            let corner = layout.row_labels.as_ref().map(|_| String::new());
            writeln!(
                out,
                "{}",
                Vec::from_iter(corner.into_iter().chain((0..shape.columns).map(name))).join(",")
            )?;
        }
        (0..shape.rows).try_for_each(|row| {
            let label = layout.row_labels.as_ref().map(|all| cell(&all[row]));
            let entries =
                (0..shape.columns).map(|column| layout.entry(self.entries.get(row, column)));
            writeln!(out, "{}", Vec::from_iter(label.into_iter().chain(entries)).join(","))
        })
    }

    fn write_terms(&self, layout: &polynomial::Layout, out: &mut dyn Write) -> io::Result<()> {
        let (shape, decomposition) = (self.entries.shape(), layout.decomposition());
        let (mut is_named, mut is_zero) = (vec![false; layout.variables.len()], true);
        for (row, column) in
            (0..shape.rows).flat_map(|row| (0..shape.columns).map(move |at| (row, at)))
        {
            let coefficient = self.entries.get(row, column);
            if coefficient == Residue::ZERO {
                continue;
            }
            let exact = layout.bound.as_ref().and_then(|bound| bound.coefficient(coefficient));
            let digits =
                exact.map_or_else(|| coefficient.to_signed_string(), |exact| exact.to_string());
            let (sign, digits) =
                digits.strip_prefix('-').map_or(('+', &digits[..]), |rest| ('-', rest));
            write!(out, "{sign} {digits}")?;
            for (variable, exponent) in decomposition.powers(shape, row, column) {
                is_named[variable] = true;
                write!(out, "*{}", layout.variables[variable])?;
                if exponent > 1 {
                    write!(out, "^{exponent}")?;
                }
            }
            writeln!(out)?;
            is_zero = false;
        }
        // A variable that is in no term still takes a value.
        let mut unnamed = layout.variables.iter().zip(is_named).filter(|(_, is_named)| !is_named);
        unnamed.try_for_each(|(variable, _)| writeln!(out, "+ 0*{variable}"))?;
        if is_zero { writeln!(out, "+ 0") } else { Ok(()) }
    }
}

fn has_header(layout: &matrix::Layout) -> bool {
    layout.row_labels.is_some() || layout.column_labels.is_some()
}

/// A space, which a load trims, keeps a spreadsheet from taking a label for a formula, and a load
/// from taking its line for a comment.
fn cell(label: &str) -> String {
    let space = if label.starts_with(char::is_alphanumeric) { "" } else { " " };
    let is_plain =
        space.is_empty() && label.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c));
    if is_plain { label.to_owned() } else { format!("\"{space}{}\"", label.replace('"', "\"\"")) }
}
