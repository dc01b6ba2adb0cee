//! Byte counts as people write them.

use std::fmt;
use std::str::FromStr;

use crate::InvalidValue;

const UNITS: [&str; 5] = ["B", "KiB", "MiB", "GiB", "TiB"];

/// A number of bytes that reads `64MiB`, `64M` or `1.5 GB`, and prints to three figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(pub u64);

impl FromStr for ByteSize {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let unit = unit.trim().to_ascii_lowercase();
        let power = ["k", "m", "g", "t"].iter().position(|prefix| unit.starts_with(prefix));
        let base: f64 = match (power, &unit[usize::from(power.is_some())..]) {
            (_, "b") => 1000.0,
            (_, "") | (Some(_), "ib") => 1024.0,
            _ => return Err(InvalidValue::Size),
        };
        let number: f64 = number.trim().parse().map_err(|_| InvalidValue::Size)?;
        let bytes = number * base.powi(power.map_or(0, |power| power as i32 + 1));
        (1.0..1e19).contains(&bytes).then_some(Self(bytes as u64)).ok_or(InvalidValue::Size)
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog2() as usize / 10).min(UNITS.len() - 1);
        let value = self.0 as f64 / 1024f64.powi(power as i32);
        let decimals = match value {
            _ if value.fract() == 0.0 => 0,
            ..10.0 => 2,
            ..100.0 => 1,
            _ => 0,
        };
        f.pad(&format!("{value:.decimals$} {}", UNITS[power]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_and_print() {
        for (text, bytes) in
            [("12", 12), ("64M", 64 << 20), ("1 TiB", 1 << 40), ("1.5gb", 1_500_000_000)]
        {
            assert_eq!(text.parse(), Ok(ByteSize(bytes)));
        }
        for text in ["", "0", "-1", "M", "1ib", "1x", "1é", "inf", "99999999TiB"] {
            assert_eq!(text.parse::<ByteSize>(), Err(InvalidValue::Size), "{text}");
        }
        let printed = [0, 1023, 11_648, 64 << 20].map(|bytes| ByteSize(bytes).to_string());
        assert_eq!(printed, ["0 B", "1023 B", "11.4 KiB", "64 MiB"]);
    }
}
