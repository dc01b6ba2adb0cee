//! What every format of matrix takes and gives.

use crate::ErrorKind;
use crate::limits::MAX_LABELS_BYTES;

pub(crate) struct Shape {
    pub(crate) rows: usize,
    pub(crate) columns: usize,
    pub(crate) row_labels: Option<Vec<String>>,
    pub(crate) column_labels: Option<Vec<String>>,
}

/// Where the numbers go, row by row, and how many there may be.
pub(super) struct Cells<F> {
    pub(super) each: F,
    pub(super) limit: usize,
}

impl<F> Cells<F> {
    pub(super) fn check(&self, rows: usize, columns: usize) -> Result<(), ErrorKind> {
        if rows.checked_mul(columns).is_none_or(|cells| cells > self.limit) {
            return Err(ErrorKind::OverLimit { what: "numbers", limit: self.limit });
        }
        Ok(())
    }
}

/// Labels that are gathered a row at a time, within their limit.
#[derive(Default)]
pub(crate) struct LabelList {
    pub(crate) labels: Vec<String>,
    bytes: usize,
}

impl LabelList {
    pub(crate) fn push(&mut self, label: String) -> Result<(), ErrorKind> {
        self.bytes += label.len();
        if self.bytes > MAX_LABELS_BYTES {
            return Err(ErrorKind::OverLimit {
                what: "MiB of labels",
                limit: MAX_LABELS_BYTES >> 20,
            });
        }
        self.labels.push(label);
        Ok(())
    }
}
