//! A scoring file of the PGS Catalog, as one row of weights.
//!
//! Each column is labelled with its variant and its effect allele: `rs123:A`, or `1:1500:A` where
//! there is only a chromosome and a position.

use super::shape::{Cells, LabelList, Shape};
use crate::decoding::number::Parser;
use crate::decoding::text::lines;
use crate::internal::Number;
use crate::reading::Notes;
use crate::recognising::grid::Record;
use crate::recognising::kind::Kind;
use crate::recognising::rows::Rows;
use crate::{Error, ErrorKind, Place};

/// Columns that, when true, say that a weight is not simply added for each effect allele.
const OTHER_MODELS: [&str; 5] =
    ["is_dominant", "is_recessive", "is_interaction", "is_haplotype", "is_diplotype"];

/// The score's ID, from the comments at the top of its file.
pub(super) fn name(text: &str) -> String {
    let mut banner = lines(text).map(|(line, _)| line).take_while(|line| line.starts_with('#'));
    let id =
        banner.find_map(|line| line.strip_prefix("#pgs_id=").or(line.strip_prefix("# PGS ID = ")));
    id.map_or("score", str::trim).chars().take(100).collect()
}

pub(super) fn read<E: From<Error>>(
    mut rows: Rows<'_>,
    name: String,
    notes: &mut Notes,
    cells: &mut Cells<impl FnMut(Place, Number<'_>) -> Result<(), E>>,
) -> Result<Shape, E> {
    let mut record = Record::default();
    if !rows.read(&mut record)? {
        return Err(ErrorKind::Empty.in_file(&notes.file).into());
    }
    notes.reading.header_line = Some(record.line);
    let columns = Columns::of(&record).map_err(|kind| kind.on_line(&notes.file, record.line))?;
    let (mut labels, mut parser) = (LabelList::default(), Parser::new(None));
    while rows.read(&mut record)? {
        let on_line = |kind: ErrorKind| kind.on_line(&notes.file, record.line);
        columns.label(&record).and_then(|label| labels.push(label)).map_err(on_line)?;
        cells.check(1, labels.labels.len()).map_err(on_line)?;
        let place = Place { line: record.line, column: columns.weight + 1 };
        let weight =
            parser.parse(record.cell(columns.weight)).map_err(|k| k.at(&notes.file, place))?;
        (cells.each)(place, weight.as_number())?;
    }
    if labels.labels.is_empty() {
        return Err(ErrorKind::Empty.in_file(&notes.file).into());
    }
    let columns = labels.labels.len();
    Ok(Shape { rows: 1, columns, row_labels: Some(vec![name]), column_labels: Some(labels.labels) })
}

/// Where the file has each thing. What the Catalog has harmonised comes first.
struct Columns {
    ids: Vec<usize>,
    position: Option<(usize, usize)>,
    allele: usize,
    other_allele: Option<usize>,
    weight: usize,
    other_models: Vec<(usize, &'static str)>,
}

impl Columns {
    fn of(header: &Record) -> Result<Self, ErrorKind> {
        let find =
            |name: &str| header.cells().iter().position(|c| c.trim().eq_ignore_ascii_case(name));
        let need = |name| find(name).ok_or_else(|| fault(format!("its header has no {name}")));
        let positions = [("hm_chr", "hm_pos"), ("chr_name", "chr_position")];
        // Two builds of the genome must not mix in one score.
        let position = positions.iter().find_map(|(chr, pos)| find(chr).zip(find(pos)));
        Ok(Self {
            ids: ["hm_rsID", "rsID"].into_iter().filter_map(find).collect(),
            position,
            allele: need("effect_allele")?,
            other_allele: find("other_allele").or(find("reference_allele")),
            weight: need("effect_weight")?,
            other_models: OTHER_MODELS
                .iter()
                .filter_map(|&name| Some((find(name)?, name)))
                .collect(),
        })
    }

    fn label(&self, row: &Record) -> Result<String, ErrorKind> {
        let cell =
            |index| Some(row.cell(index).trim()).filter(|&cell| Kind::of(cell) != Kind::Missing);
        let is_true = |index| cell(index).is_some_and(|flag| flag.starts_with(['T', 't', '1']));
        if let Some((_, name)) = self.other_models.iter().find(|(index, _)| is_true(*index)) {
            return Err(fault(format!(
                "{name} is true, and only weights that add up for each allele can be loaded"
            )));
        }
        let mut allele = row.cell(self.allele).trim().to_ascii_uppercase();
        if allele.is_empty() || allele.contains(':') {
            return Err(fault("the effect allele must be bases such as A or GT".to_owned()));
        }
        // `A` against `AT` is a deletion, which a call of the base A must not count for.
        let is_bases =
            |other: &&str| other.len() > 1 && other.bytes().all(|b| b.is_ascii_alphabetic());
        if let Some(other) =
            self.other_allele.and_then(cell).filter(is_bases).filter(|_| allele.len() == 1)
        {
            allele = format!("{allele}/{other}");
        }
        let id = self.ids.iter().find_map(|&index| cell(index)).map(str::to_owned);
        let position =
            self.position.and_then(|(chr, pos)| Some(format!("{}:{}", cell(chr)?, cell(pos)?)));
        let variant = match (id, position) {
            (Some(id), _) if id.starts_with("rs") => id,
            (_, Some(variant)) | (Some(variant), None) => variant,
            // The Catalog could not place it, so it is a variant that every person lacks.
            (None, None) if self.position.is_some() => format!("line{}", row.line),
            (None, None) => {
                return Err(fault("the variant has no rsID and no position".to_owned()));
            }
        };
        Ok(format!("{variant}:{allele}"))
    }
}

fn fault(cause: String) -> ErrorKind {
    ErrorKind::Scoring(cause)
}
