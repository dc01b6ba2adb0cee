//! A text that is read a row at a time, with the account of all that was left out of it.

use crate::decoding::text::Text;
use crate::reading::Notes;
use crate::recognising::comment::Comments;
use crate::warning::{Concern, Lines};
use crate::{Error, Warning};

pub(crate) struct Feed {
    pub(crate) text: Text,
    pub(crate) comments: Comments,
    pub(crate) bad_rows: BadRows,
    /// Entries of a blocklist that block no domain.
    pub(crate) passed_over: u64,
    /// The lines of those that block or allow something all the same.
    pub(crate) lost_rules: Lines,
    /// Whether the table's kind of key is `indicator`, which takes rules as they are.
    pub(crate) takes_rules: bool,
}

impl Feed {
    /// Adds what only the whole text could show.
    pub(crate) fn finish(self, notes: &mut Notes) {
        let decoder = self.text.decoder();
        notes.reading.encoding = Some(decoder.encoding().name());
        notes.reading.comments += self.comments.count;
        notes.reading.passed_over += self.passed_over;
        if let Some(concern) = decoder.concern() {
            notes.reading.fell_back = true;
            notes.warnings.insert(0, Warning(concern));
        }
        notes.warnings.extend(self.text.cut_at().map(|line| Warning(Concern::TextAfterEnd(line))));
        let lost = if self.takes_rules { Concern::UnheldRules } else { Concern::NeedsIndicator };
        notes.warnings.extend(self.lost_rules.warn(lost));
        notes.warnings.extend(self.comments.warnings());
        notes.warnings.extend(self.bad_rows.lines.warn(Concern::BadRows));
    }
}

/// What becomes of a row that cannot be read.
pub(crate) struct BadRows {
    policy: Policy,
    lines: Lines,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Policy {
    Skip,
    /// It is an error, which names the option that would skip it.
    Offer,
    /// It is an error, since a matrix without one of its rows is another matrix.
    Refuse,
}

impl BadRows {
    pub(crate) fn new(policy: Policy) -> Self {
        Self { policy, lines: Lines::default() }
    }

    /// Notes the row on `line` as skipped, or else gives the error back.
    pub(crate) fn skip(&mut self, line: u64, error: Error) -> Result<(), Error> {
        match self.policy {
            Policy::Skip => {
                self.lines.add(line);
                Ok(())
            }
            Policy::Offer => Err(error.or_skip()),
            Policy::Refuse => Err(error),
        }
    }
}
