//! Spells a spreadsheet cell's value as text.

use std::fmt::{self, Write};

use calamine::{DataRef, ExcelDateTime};

use super::format::Format;

/// Excel's serial number for the day after 9999-12-31, its last date.
const END_OF_DATES: f64 = 2_958_466.0;

/// Tells whether the text does justice to the cell's number format, `code`.
pub(super) fn write(value: &DataRef<'_>, code: &str, out: &mut String) -> bool {
    // Writing to a string cannot fail.
    let _ = match value {
        DataRef::Empty => Ok(()),
        DataRef::SharedString(text) => out.write_str(text),
        DataRef::String(text) | DataRef::DurationIso(text) => out.write_str(text),
        DataRef::DateTimeIso(text) => out.write_str(text.strip_suffix("T00:00:00").unwrap_or(text)),
        DataRef::Bool(true) => out.write_str("TRUE"),
        DataRef::Bool(false) => out.write_str("FALSE"),
        DataRef::Int(number) => write!(out, "{number}"),
        DataRef::Float(number) => return write_formatted(*number, code, out),
        DataRef::DateTime(moment) => return write_dated(moment, code, out),
        DataRef::Error(error) => write!(out, "{error}"),
    };
    true
}

fn write_formatted(number: f64, code: &str, out: &mut String) -> bool {
    let format = (code != "General").then(|| Format::new(code, number));
    if let Some(shown) = format.as_ref().and_then(|format| format.identifier(number)) {
        out.push_str(&shown);
        return true;
    }
    let _ = write_number(number, out);
    format.is_none_or(|format| format.is_general() || (code == "0" && number.fract() == 0.0))
}

/// Dates are always ISO 8601, since what a sheet shows of them depends on who opens it. So are
/// times with seconds.
fn write_dated(moment: &ExcelDateTime, code: &str, out: &mut String) -> bool {
    let days = moment.as_f64();
    let format = Format::new(code, days);
    // The built-in dates of East Asia have no code, and come as `General`.
    if code != "General" && format.is_general() {
        return write_number(days, out).is_ok();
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
    let (year, month, day, hour, minute, second, milli) = moment.to_ymd_hms_milli();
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
