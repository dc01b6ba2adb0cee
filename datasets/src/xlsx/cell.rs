//! Spells a spreadsheet cell's value as text.

use std::fmt::{self, Write};

use calamine::{DataRef, ExcelDateTime, Style};

/// Excel's serial number for the day after 9999-12-31, its last date.
const END_OF_DATES: f64 = 2_958_466.0;

pub(super) fn write(value: &DataRef<'_>, style: Option<&Style>, out: &mut String) {
    let format = style.and_then(|style| style.number_format.as_ref());
    let format = format.map_or("", |format| format.format_code.as_str());
    // Writing to a string cannot fail.
    let _ = match value {
        DataRef::Empty => Ok(()),
        DataRef::SharedString(text) => out.write_str(text),
        DataRef::String(text) | DataRef::DurationIso(text) => out.write_str(text),
        DataRef::DateTimeIso(text) => out.write_str(text.strip_suffix("T00:00:00").unwrap_or(text)),
        DataRef::Bool(true) => out.write_str("TRUE"),
        DataRef::Bool(false) => out.write_str("FALSE"),
        DataRef::Int(number) => write!(out, "{number}"),
        DataRef::Float(number) => write_number(*number, format, out),
        DataRef::DateTime(moment) => write_moment(moment, out),
        DataRef::Error(error) => write!(out, "{error}"),
    };
}

/// The shortest decimal that gives the stored number back. A format of zeros alone, as postcodes
/// have, pads a whole number the way the sheet shows it.
fn write_number(number: f64, format: &str, out: &mut String) -> fmt::Result {
    let zeros = format.len() <= 64 && format.bytes().all(|byte| byte == b'0');
    if zeros && number.fract() == 0.0 && (0.0..1e21).contains(&number) {
        write!(out, "{:0width$}", number.abs(), width = format.len())
    } else if number == 0.0 || (1e-7..1e21).contains(&number.abs()) {
        write!(out, "{number}")
    } else {
        write!(out, "{number:E}")
    }
}

/// ISO 8601: a date, a time, or both. A duration is hours, minutes and seconds.
fn write_moment(moment: &ExcelDateTime, out: &mut String) -> fmt::Result {
    let days = moment.as_f64();
    if !(0.0..END_OF_DATES).contains(&days) {
        return write_number(days, "", out);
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
