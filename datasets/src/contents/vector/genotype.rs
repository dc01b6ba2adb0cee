//! A person's raw genotypes, as the count of each of a matrix's effect alleles.

use std::collections::HashMap;

use crate::decoding::number::OwnedNumber;
use crate::reading::Notes;
use crate::recognising::grid::Record;
use crate::recognising::rows::Rows;
use crate::warning::Concern;
use crate::{Error, ErrorKind, Place, Warning};

/// Whether the rows are an ID, a chromosome, a position, and a genotype in one cell or two.
pub(super) fn fits(rows: &[Record]) -> bool {
    let fitting = rows.iter().filter(|row| has_position(row) && Call::of(row).is_some()).count();
    fitting > 0 && fitting * 2 >= rows.len() && rows.iter().any(is_call_of_bases)
}

fn has_position(row: &Record) -> bool {
    matches!(row.extent(), 3..=5) && row.cell(2).trim().parse::<u64>().is_ok()
}

fn is_call_of_bases(row: &Record) -> bool {
    row.cell(3).trim().starts_with(|c: char| c.is_ascii_alphabetic() || c == '-')
        && Call::of(row).is_some()
}

/// A variant that the person's file does not settle is an error, unless `missing_as_zero`.
pub(super) fn read(
    rows: &mut Rows<'_>,
    labels: Option<&[String]>,
    missing_as_zero: bool,
    notes: &mut Notes,
) -> Result<Vec<(Place, OwnedNumber)>, Error> {
    let wanted: Option<Vec<_>> =
        labels.and_then(|labels| labels.iter().map(|label| label.rsplit_once(':')).collect());
    let wanted = wanted.ok_or_else(|| ErrorKind::NoAlleles.in_file(&notes.file))?;
    let mut calls: HashMap<_, _> =
        wanted.iter().map(|&(variant, _)| (name(variant), None)).collect();

    if !has_position(&rows.ahead()[0]) {
        rows.skip(1);
    }
    let mut row = Record::default();
    while rows.read(&mut row)? {
        let Some(call) = Call::of(&row).filter(|_| has_position(&row)) else {
            let last = row.cell(row.extent().max(4) - 1).to_owned();
            return Err(ErrorKind::NotAGenotype(last).on_line(&notes.file, row.line));
        };
        let position = format!("{}:{}", row.cell(1).trim(), row.cell(2).trim());
        for variant in [row.cell(0), &position].into_iter().filter(|_| call != Call::NONE) {
            if let Some(known) = calls.get_mut(&name(variant)) {
                // Chips test some variants twice. If the two disagree, neither is believed.
                let (line, agreed) = known.unwrap_or((row.line, call));
                *known = Some((line, if agreed == call { call } else { Call::NONE }));
            }
        }
    }

    let (mut entries, mut missing, mut by_position) = (Vec::new(), Vec::new(), 0);
    for &(variant, allele) in &wanted {
        let counted =
            calls[&name(variant)].and_then(|(line, call)| Some((line, call.count(allele)?)));
        match counted {
            Some(_) => by_position += usize::from(variant.contains(':')),
            None => missing.push(variant),
        }
        let (line, count) = counted.unwrap_or((1, 0));
        entries.push((Place { line, column: 4 }, OwnedNumber::digit(count)));
    }
    let all = wanted.len();
    if let Some(example) = missing.first().filter(|_| !missing_as_zero) {
        let (missing, example) = (missing.len(), (*example).to_owned());
        return Err(ErrorKind::MissingVariants { missing, all, example }.in_file(&notes.file));
    }
    notes.warnings.push(Warning(Concern::Variants {
        matched: all - missing.len(),
        all,
        by_position,
    }));
    Ok(entries)
}

/// One spelling for `RS1` and `rs1`, and for `chrX:5`, `X:5` and `23:5`.
fn name(variant: &str) -> String {
    let variant = variant.trim().to_ascii_lowercase();
    let Some((chromosome, position)) = variant.split_once(':') else { return variant };
    let chromosome = match chromosome.trim_start_matches("chr") {
        "23" | "25" | "xy" => "x",
        "24" => "y",
        "26" | "m" => "mt",
        other => other,
    };
    format!("{chromosome}:{position}")
}

/// The alleles in order, after a zero if there is only one.
#[derive(Clone, Copy, PartialEq)]
struct Call([u8; 2]);

impl Call {
    const NONE: Self = Self([0; 2]);

    fn of(row: &Record) -> Option<Self> {
        let marks = row.cell(3).trim().bytes().chain(row.cell(4).trim().bytes());
        let mut marks = marks.filter(|mark| !b"/|".contains(mark)).map(|m| m.to_ascii_uppercase());
        let mut alleles = [marks.next().unwrap_or(0), marks.next().unwrap_or(0)];
        alleles.sort_unstable();
        let is_unknown = |mark: &u8| b"-0N?._".contains(mark);
        let is_valid = alleles.iter().all(|mark| b"\0ACGTID".contains(mark) || is_unknown(mark));
        let call = if alleles.iter().any(is_unknown) { Self::NONE } else { Self(alleles) };
        (is_valid && marks.next().is_none()).then_some(call)
    }

    /// A chip gives an insertion or a deletion only as `I` or `D`, which says nothing of bases.
    fn count(self, allele: &str) -> Option<u8> {
        let &[allele] = allele.as_bytes() else { return None };
        let allele = allele.to_ascii_uppercase();
        let kinds: [&[u8]; 2] = [b"ACGT", b"ID"];
        let are_alike =
            kinds.iter().any(|kind| kind.contains(&allele) && kind.contains(&self.0[1]));
        are_alike.then(|| self.0.iter().filter(|&&own| own == allele).count() as u8)
    }
}
