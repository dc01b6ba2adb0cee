//! Holds a workbook's archive to its limits, before anything parses it.

use std::fmt::Display;
use std::io::{self, Cursor, Read};

use crate::ErrorKind;
use crate::limits::{
    MAX_STYLES_BYTES, MAX_UNPACKED_WORKBOOK_BYTES, MAX_WORKBOOK_BYTES, unpack_allowance,
};

pub(super) struct Archive {
    /// The size of all its parts.
    pub(super) unpacked: u64,
    /// It asks whoever opens it to calculate every formula.
    pub(super) awaits_calculation: bool,
}

impl Archive {
    /// Unpacks every part, since the sizes that an archive declares can lie.
    pub(super) fn check(packed: &[u8]) -> Result<Self, ErrorKind> {
        if packed.len() > MAX_WORKBOOK_BYTES {
            return Err(over_limit("MiB for a workbook; save it as CSV", MAX_WORKBOOK_BYTES));
        }
        if !packed.starts_with(b"PK") {
            let remedy = "leave out --format, or save it as xlsx without a password";
            return Err(ErrorKind::Unsupported { what: "not a plain xlsx workbook", remedy });
        }
        let mut archive = zip::ZipArchive::new(Cursor::new(packed)).map_err(damaged)?;
        let allowance = unpack_allowance(packed.len() as u64);
        let limit = allowance.min(MAX_UNPACKED_WORKBOOK_BYTES as u64);
        let (mut unpacked, mut has_workbook, mut awaits_calculation) = (0, false, false);
        for index in 0..archive.len() {
            let part = archive.by_index(index).map_err(damaged)?;
            let name = String::from_utf8_lossy(part.name_raw()).to_ascii_lowercase();
            let (mut part, mut xml) = (part.take(limit - unpacked + 1), Vec::new());
            if name.contains("workbook") && name.ends_with(".xml") {
                part.by_ref()
                    .take(MAX_STYLES_BYTES as u64)
                    .read_to_end(&mut xml)
                    .map_err(damaged)?;
                awaits_calculation |= asks_for_calculation(&xml);
                has_workbook = true;
            }
            let size = xml.len() as u64 + io::copy(&mut part, &mut io::sink()).map_err(damaged)?;
            unpacked += size;
            if unpacked > allowance {
                return Err(ErrorKind::UnpacksTooFar);
            }
            if unpacked > limit {
                let what = "MiB for an unpacked workbook; save it as CSV";
                return Err(over_limit(what, MAX_UNPACKED_WORKBOOK_BYTES));
            }
            if name.ends_with("styles.xml") && size > MAX_STYLES_BYTES as u64 {
                let what = "MiB for a workbook's styles; save it as CSV";
                return Err(over_limit(what, MAX_STYLES_BYTES));
            }
        }
        if !has_workbook {
            let (what, remedy) = ("an archive with no xlsx workbook", "unpack it first");
            return Err(ErrorKind::Unsupported { what, remedy });
        }
        Ok(Self { unpacked, awaits_calculation })
    }
}

/// `calamine` does not report this attribute of `calcPr`.
fn asks_for_calculation(workbook: &[u8]) -> bool {
    const NAME: &[u8] = b" fullCalcOnLoad=";
    let value =
        memchr::memmem::find(workbook, NAME).and_then(|at| workbook.get(at + NAME.len() + 1));
    matches!(value, Some(b'1' | b't'))
}

pub(super) fn damaged(cause: impl Display) -> ErrorKind {
    ErrorKind::Damaged {
        container: "workbook",
        cause: cause.to_string().chars().take(200).collect(),
    }
}

fn over_limit(what: &'static str, bytes: usize) -> ErrorKind {
    ErrorKind::OverLimit { what, limit: bytes >> 20 }
}
