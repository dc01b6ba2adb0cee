//! The files of a folder, or the sheets of a file, which are read one after another as one table.

use std::path::PathBuf;

use crate::decoding::input::Listing;
use crate::reading::Notes;
use crate::warning::Concern;
use crate::{Error, ErrorKind, Input, KeyOptions, ReadOptions, Reading, Warning};

/// A folder may have a million files, each with the same fault.
const MAX_WARNINGS: usize = 20;
/// How many values five hexadecimal digits have.
const RANGES: usize = 1 << 20;

pub(super) struct Parts {
    /// Each with the place of its sheet among those that were named.
    inputs: Box<dyn Iterator<Item = (Input, usize)>>,
    options: ReadOptions,
    is_folder: bool,
    /// That of the first part, with the counts of all.
    reading: Option<Reading>,
    warnings: Vec<Warning>,
    unsaid: u64,
}

impl Parts {
    pub(super) fn of(
        input: Input,
        options: &ReadOptions,
        keys: &KeyOptions,
    ) -> Result<Self, Error> {
        let (sheets, mut warnings) = (options.sheets().count().max(1), Vec::new());
        let listing = input.listing()?;
        let is_folder = listing.is_some();
        let inputs: Box<dyn Iterator<Item = _>> = match listing {
            Some(listing) => {
                let each = move |path: PathBuf| (0..sheets).map(move |n| (Input::path(&path), n));
                Box::new(tables(listing, keys, &mut warnings).into_iter().flat_map(each))
            }
            None if sheets > 1 => Box::new(input.copies(sheets)?.into_iter().zip(0..)),
            None => Box::new([(input, 0)].into_iter()),
        };
        Ok(Self { inputs, options: options.clone(), is_folder, reading: None, warnings, unsaid: 0 })
    }

    /// The options name its own sheet first, and the others after it.
    pub(super) fn next(&mut self) -> Option<(Input, ReadOptions)> {
        let ((input, sheet), mut options) = (self.inputs.next()?, self.options.clone());
        let mut sheets = Vec::from_iter(self.options.sheets().cloned());
        sheets.rotate_left(sheet);
        options.set_sheets(sheets);
        Some((input, options))
    }

    /// Whether it says only that one of several parts has no records.
    pub(super) fn may_be_empty(&self, error: &Error) -> bool {
        let is_one_of_several = self.is_folder || !self.options.more_sheets.is_empty();
        is_one_of_several && matches!(error.kind(), ErrorKind::Empty)
    }

    pub(super) fn account_for(&mut self, Notes { file, reading, warnings }: Notes) {
        match &mut self.reading {
            None => self.reading = Some(reading),
            Some(first) => {
                first.more_parts += 1;
                first.comments += reading.comments;
                first.passed_over += reading.passed_over;
            }
        }
        for mut warning in warnings {
            if self.is_folder {
                warning = Warning(Concern::InPart(file.clone(), Box::new(warning)));
            }
            if self.is_folder && self.warnings.len() >= MAX_WARNINGS {
                self.unsaid += 1;
            } else if self.warnings.iter().all(|said| said.to_string() != warning.to_string()) {
                self.warnings.push(warning);
            }
        }
    }

    pub(super) fn finish(mut self) -> Option<(Reading, Vec<Warning>)> {
        self.warnings
            .extend((self.unsaid > 0).then_some(Warning(Concern::MoreWarnings(self.unsaid))));
        Some((self.reading?, self.warnings))
    }
}

/// Where most files are ranges of hashes, the others are the downloader's own.
fn tables(
    Listing { mut files, mut notes }: Listing,
    keys: &KeyOptions,
    warnings: &mut Vec<Warning>,
) -> Vec<PathBuf> {
    let is_range = |path: &PathBuf| range_digits(&path.to_string_lossy()).is_some();
    let ranges = files.iter().filter(|path| is_range(path)).count();
    if keys.kind().is_hex && 2 * ranges > files.len() {
        notes.extend(files.extract_if(.., |path| !is_range(path)));
        warnings.extend((ranges < RANGES).then_some(Warning(Concern::MissingRanges(ranges))));
    }
    let names = Vec::from_iter(notes.iter().map(|path| path.display().to_string()));
    warnings.extend((!names.is_empty()).then_some(Warning(Concern::OtherFiles(names))));
    files
}

/// The five hexadecimal digits that are a file's name, before any ending.
pub(super) fn range_digits(path: &str) -> Option<&str> {
    let stem = path.rsplit(['/', '\\']).next()?.split('.').next()?;
    (stem.len() == 5 && stem.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(stem)
}
