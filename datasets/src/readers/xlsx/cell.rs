//! Spells a spreadsheet cell's value as text.
//!
//! | Cell | Text |
//! |---|---|
//! | Number | the shortest decimal that gives it back: `42`, `-0.1`, `1E300` |
//! | Whole number that is stored with all its digits | those digits, also past 2⁵³ |
//! | Whole number with a format that pads or punctuates it, such as `00000-0000` | as shown: `01234-0056` |
//! | Number with a per cent, currency or rounding format | the plain value, with a warning |
//! | Time with a format such as `h:mm` | as shown: `9:05` |
//! | Date, date and time, or time with seconds | `2024-02-29`, `2024-02-29T18:00:00`, `09:05:30`; a time that the sheet shows otherwise gives a warning |
//! | Date before 1900, which Excel itself cannot show | as openpyxl stores it: day 0 is `1899-12-31`, and day −1 is `1899-12-29` |
//! | Boolean, error | `TRUE`, `#N/A` |
//! | Formula | its stored result. It is an error if there is none, or if all are 0 in a workbook that asks to be calculated. Other suspect zeros give a warning. |
//! | Merged cells | the value in the top left one; the others are empty |

use std::fmt::{self, Write};

use calamine::{DataRef, ExcelDateTime, ExcelDateTimeType};

use super::format::Format;

/// Excel's serial number for the day after 9999-12-31, its last date.
const END_OF_DATES: f64 = 2_958_466.0;

/// The Gregorian calendar repeats itself after 400 years, and five times that is before any date.
const CYCLES: (u16, f64) = (2000, 5.0 * 146_097.0);

/// A cell's number format, and the day from which its workbook counts.
#[derive(Clone, Copy)]
pub(super) struct Style<'a> {
    pub(super) code: &'a str,
    pub(super) id: Option<u32>,
    pub(super) is_1904: bool,
}

impl Style<'_> {
    /// Puts in the code of a built-in Thai date or time, which `calamine` takes for a plain number.
    fn of_thai_date(self) -> Option<(Self, ExcelDateTimeType)> {
        let (code, kind) = match self.id.filter(|_| self.code == "General")? {
            71..=74 | 77 | 81 => ("yyyy-mm-dd", ExcelDateTimeType::DateTime),
            75 => ("h:mm", ExcelDateTimeType::DateTime),
            76 | 78 | 80 => ("h:mm:ss", ExcelDateTimeType::DateTime),
            79 => ("[h]:mm:ss", ExcelDateTimeType::TimeDelta),
            _ => return None,
        };
        Some((Self { code, ..self }, kind))
    }
}

/// Tells whether the text does justice to the cell's number format.
pub(super) fn write(value: &DataRef<'_>, style: Style<'_>, out: &mut String) -> bool {
    // Writing to a string cannot fail.
    let _ = match value {
        DataRef::Empty => Ok(()),
        DataRef::SharedString(text) => out.write_str(text),
        DataRef::String(text) | DataRef::DurationIso(text) => out.write_str(text),
        DataRef::DateTimeIso(text) => out.write_str(text.strip_suffix("T00:00:00").unwrap_or(text)),
        DataRef::Bool(true) => out.write_str("TRUE"),
        DataRef::Bool(false) => out.write_str("FALSE"),
        DataRef::Int(number) => write!(out, "{number}"),
        DataRef::Float(days) if let Some((style, kind)) = style.of_thai_date() => {
            return write_dated(&ExcelDateTime::new(*days, kind, style.is_1904), style, out);
        }
        DataRef::Float(number) => return write_formatted(*number, style.code, out),
        DataRef::DateTime(moment) => return write_dated(moment, style, out),
        DataRef::Error(error) => write!(out, "{error}"),
    };
    true
}

/// The same for a whole number that no float holds.
pub(super) fn write_digits(digits: &str, code: &str, out: &mut String) -> bool {
    let format = Format::new(code, digits.parse().unwrap_or_default());
    let shown = format.identifier(digits).filter(|_| !digits.starts_with('-'));
    out.push_str(shown.as_deref().unwrap_or(digits));
    shown.is_some() || format.is_general() || code == "0"
}

fn write_formatted(number: f64, code: &str, out: &mut String) -> bool {
    let format = (code != "General").then(|| Format::new(code, number));
    let is_whole = number.fract() == 0.0 && (0.0..1e21).contains(&number);
    let identifier = |format: &Format| format.identifier(&format!("{:.0}", number.abs()));
    if let Some(shown) = format.as_ref().filter(|_| is_whole).and_then(identifier) {
        out.push_str(&shown);
        return true;
    }
    let _ = write_number(number, out);
    format.is_none_or(|format| format.is_general() || (code == "0" && number.fract() == 0.0))
}

/// Dates are always ISO 8601, since what a sheet shows of them depends on who opens it. So are
/// times with seconds.
fn write_dated(moment: &ExcelDateTime, style: Style<'_>, out: &mut String) -> bool {
    let (days, code) = (moment.as_f64(), style.code);
    let format = Format::new(code, days);
    // The built-in dates of East Asia have no code, and come as `General`.
    if code != "General" && format.is_general() {
        return write_number(days, out).is_ok();
    }
    // A format with no code may be a time too, and so only a negative number tells.
    let has_a_day = !format.is_time() && !moment.is_duration() && (code != "General" || days < 0.0);
    if has_a_day && days < 1.0 && write_early_date(days, style.is_1904, out) {
        return true;
    }
    let millis = (0.0..END_OF_DATES).contains(&days).then(|| (days * 86_400_000.0).round() as u64);
    let shown = millis.filter(|_| format.is_time()).and_then(|millis| format.time(millis));
    let start = out.len();
    match &shown {
        Some(shown) if !format.shows_seconds() => out.push_str(shown),
        _ => _ = write_moment(moment, out),
    }
    !format.is_time() || shown.is_some_and(|shown| shown == out[start..])
}

/// The shortest decimal that gives the stored number back.
fn write_number(number: f64, out: &mut String) -> fmt::Result {
    if number == 0.0 || (1e-7..1e21).contains(&number.abs()) {
        write!(out, "{number}")
    } else {
        write!(out, "{number:E}")
    }
}

/// ISO 8601: a date, a time, or both. A duration is hours, minutes and seconds.
fn write_moment(moment: &ExcelDateTime, out: &mut String) -> fmt::Result {
    let days = moment.as_f64();
    if !(0.0..END_OF_DATES).contains(&days) {
        return write_number(days, out);
    }
    if moment.is_duration() || days < 1.0 {
        return write_time((days * 86_400_000.0).round() as u64, out);
    }
    write_date(moment.to_ymd_hms_milli(), out)
}

/// Excel shows no date before 1900. Other programs count back from 1899-12-30, but store the day
/// after that as 0. Tells whether it is in a year from 1 on.
fn write_early_date(days: f64, is_1904: bool, out: &mut String) -> bool {
    let later = days + CYCLES.1 + f64::from(!is_1904 && days >= 0.0);
    let mut date =
        ExcelDateTime::new(later.max(1.0), ExcelDateTimeType::DateTime, is_1904).to_ymd_hms_milli();
    date.0 = date.0.saturating_sub(CYCLES.0);
    date.0 > 0 && write_date(date, out).is_ok()
}

fn write_date(
    (year, month, day, hour, minute, second, milli): (u16, u8, u8, u8, u8, u8, u16),
    out: &mut String,
) -> fmt::Result {
    write!(out, "{year:04}-{month:02}-{day:02}")?;
    let seconds = (u64::from(hour) * 60 + u64::from(minute)) * 60 + u64::from(second);
    match seconds * 1000 + u64::from(milli) {
        0 => Ok(()),
        millis => {
            out.push('T');
            write_time(millis, out)
        }
    }
}

fn write_time(millis: u64, out: &mut String) -> fmt::Result {
    let seconds = millis / 1000;
    write!(out, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    match millis % 1000 {
        0 => Ok(()),
        fraction => write!(out, ".{fraction:03}"),
    }
}
