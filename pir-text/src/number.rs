//! Exact decimal numbers, and the places that they come from.

use std::fmt;

/// The number ±`digits` × 10^`exponent`. Each value has one form, and zero is not negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Number<'a> {
    /// Whether it is below zero.
    pub negative: bool,
    /// At most 10,000 ASCII digits, with no zero at either end. Zero has none.
    pub digits: &'a str,
    /// The power of ten, within ±10,000. It is 0 for zero.
    pub exponent: i64,
}

impl Number<'_> {
    /// The nearest number with so many places after the point, and how far off it is. A tie goes to
    /// the even one. Its digits are kept in `buffer`.
    pub fn rounded(self, places: i64, buffer: &mut String) -> (Number<'_>, f64) {
        let excess = usize::try_from(-places - self.exponent).unwrap_or(0);
        let (kept, dropped) = self.digits.split_at(self.digits.len().saturating_sub(excess));
        // No digits end in 0, so any that are more than "5" are more than a half.
        let is_odd = kept.ends_with(['1', '3', '5', '7', '9']);
        let goes_up = dropped.len() == excess && (dropped > "5" || dropped == "5" && is_odd);
        let head = kept.trim_end_matches(if goes_up { '9' } else { '0' });
        buffer.replace_range(.., head);
        if goes_up {
            let last = buffer.pop().map_or(b'0', |digit| digit as u8);
            buffer.push(char::from(last + 1));
        }
        let exponent = self.exponent + (excess + kept.len() - head.len()) as i64;
        let number = match buffer.is_empty() {
            true => Number { negative: false, digits: "", exponent: 0 },
            false => Number { negative: self.negative, digits: buffer, exponent },
        };
        (number, self.distance(dropped, goes_up))
    }

    /// To the number without its last digits, or to the next above that. It is 0 only if it is exact.
    fn distance(self, dropped: &str, goes_up: bool) -> f64 {
        if dropped.is_empty() {
            return 0.0;
        }
        let mut digits = Vec::from(dropped);
        if goes_up {
            digits.iter_mut().for_each(|digit| *digit = b'9' - *digit + b'0');
            digits[dropped.len() - 1] += 1;
        }
        let text = format!("{}e{}", String::from_utf8_lossy(&digits), self.exponent);
        text.parse().unwrap_or(f64::INFINITY).max(f64::MIN_POSITIVE)
    }
}

/// In full, with no exponent.
impl fmt::Display for Number<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, digits) = (if self.negative { "-" } else { "" }, self.digits);
        let places = self.exponent.unsigned_abs() as usize;
        match digits.len().checked_sub(places) {
            _ if digits.is_empty() => f.write_str("0"),
            _ if self.exponent >= 0 => write!(f, "{sign}{digits}{}", "0".repeat(places)),
            Some(whole @ 1..) => write!(f, "{sign}{}.{}", &digits[..whole], &digits[whole..]),
            _ => write!(f, "{sign}0.{}{digits}", "0".repeat(places - digits.len())),
        }
    }
}

/// A position in a file. Both numbers start at 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The line, or a sheet's row.
    pub line: u64,
    /// The cell of a matrix or vector, or the character of a polynomial.
    pub column: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.line, self.column)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_agrees_with_whole_numbers() {
        for thousandths in 1..12_000u32 {
            let text = thousandths.to_string();
            let digits = text.trim_end_matches('0');
            let number =
                Number { negative: true, digits, exponent: (text.len() - digits.len()) as i64 - 3 };
            for places in -2..=3 {
                let unit = f64::from(10u32.pow((3 - places) as u32));
                let expected = (f64::from(thousandths) / unit).round_ties_even() * unit;
                let mut buffer = String::new();
                let (rounded, error) = number.rounded(places, &mut buffer);
                assert_eq!(rounded.to_string(), (0.0 - expected / 1e3).to_string());
                assert_eq!(error, (expected - f64::from(thousandths)).abs() / 1e3);
                assert!(!rounded.digits.ends_with('0'));
            }
        }
    }
}
