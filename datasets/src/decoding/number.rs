//! Exact decimal numbers, as matrices and vectors spell them.

use std::str::FromStr;

use pir_text::Number;

use crate::limits::MAX_DIGITS;
use crate::{Error, ErrorKind};

/// A [`Number`] that owns its digits. It parses from text such as `-12`, `0.5` or `1.5e-3`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct OwnedNumber {
    negative: bool,
    digits: String,
    exponent: i64,
}

impl OwnedNumber {
    pub(crate) fn digit(digit: u8) -> Self {
        Self { digits: digit.to_string().replace('0', ""), ..Self::default() }
    }

    pub(crate) fn of(Number { negative, digits, exponent }: Number<'_>) -> Self {
        Self { negative, digits: digits.to_owned(), exponent }
    }

    /// The number's parts.
    pub fn as_number(&self) -> Number<'_> {
        Number { negative: self.negative, digits: &self.digits, exponent: self.exponent }
    }

    fn assign(&mut self, spelling: &Spelling<'_>, text: &str) -> Result<(), ErrorKind> {
        let huge = || ErrorKind::HugeNumber(text.to_owned());
        let fraction = spelling.fraction.trim_end_matches('0');
        let (whole, shift) = match spelling.whole.trim_end_matches('0') {
            whole if fraction.is_empty() => (whole, (spelling.whole.len() - whole.len()) as i64),
            _ => (spelling.whole, -(fraction.len() as i64)),
        };
        let whole = whole.trim_start_matches('0');
        self.digits.clear();
        self.digits.push_str(whole);
        self.digits.push_str(if whole.is_empty() {
            fraction.trim_start_matches('0')
        } else {
            fraction
        });
        if self.digits.is_empty() {
            (self.negative, self.exponent) = (false, 0);
            return Ok(());
        }
        let power = match spelling.power {
            "" => 0,
            digits => i64::from(digits.parse::<u32>().map_err(|_| huge())?),
        };
        self.negative = spelling.negative;
        self.exponent = shift + if spelling.negative_power { -power } else { power };
        if self.digits.len() > MAX_DIGITS || self.exponent.unsigned_abs() > MAX_DIGITS as u64 {
            return Err(huge());
        }
        Ok(())
    }
}

impl FromStr for OwnedNumber {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let spelling = Spelling::of(text).filter(|spelling| spelling.mark != Some(b','));
        let spelling = spelling.ok_or_else(|| not_a_number(text).alone())?;
        let mut number = Self::default();
        number.assign(&spelling, text).map_err(ErrorKind::alone)?;
        Ok(number)
    }
}

/// Parses the numbers of one file, which must agree on their decimal mark.
pub(crate) struct Parser {
    semicolons: bool,
    mark: Option<u8>,
    number: OwnedNumber,
}

impl Parser {
    pub(crate) fn new(delimiter: Option<u8>) -> Self {
        Self { semicolons: delimiter == Some(b';'), mark: None, number: OwnedNumber::default() }
    }

    pub(crate) fn saw_decimal_commas(&self) -> bool {
        self.mark == Some(b',')
    }

    pub(crate) fn parse(&mut self, text: &str) -> Result<&OwnedNumber, ErrorKind> {
        let spelling = Spelling::of(text).ok_or_else(|| not_a_number(text))?;
        if let Some(mark) = spelling.mark {
            let ambiguous = match self.mark.replace(mark) {
                Some(earlier) => earlier != mark,
                None => mark == b',' && !self.semicolons && spelling.could_be_thousands(),
            };
            if ambiguous {
                return Err(ErrorKind::AmbiguousNumber(text.to_owned()));
            }
        }
        self.number.assign(&spelling, text)?;
        Ok(&self.number)
    }
}

/// Whether `text` is spelled as a number, with either decimal mark.
pub(crate) fn is_number(text: &str) -> bool {
    Spelling::of(text).is_some()
}

fn not_a_number(text: &str) -> ErrorKind {
    match text.trim() {
        "" => ErrorKind::MissingNumber,
        text => ErrorKind::NotANumber(text.to_owned()),
    }
}

/// The pieces of a number's text.
struct Spelling<'a> {
    negative: bool,
    whole: &'a str,
    mark: Option<u8>,
    fraction: &'a str,
    negative_power: bool,
    power: &'a str,
}

impl<'a> Spelling<'a> {
    fn of(text: &'a str) -> Option<Self> {
        let (negative, rest) = split_sign(text.trim());
        let (whole, rest) = split_digits(rest);
        let mark = rest.bytes().next().filter(|byte| matches!(byte, b'.' | b','));
        let (fraction, rest) = if mark.is_some() { split_digits(&rest[1..]) } else { ("", rest) };
        if whole.is_empty() && fraction.is_empty() {
            return None;
        }
        let (mut negative_power, mut power) = (false, "");
        if !rest.is_empty() {
            (negative_power, power) = split_sign(rest.strip_prefix(['e', 'E'])?);
            if power.is_empty() || !split_digits(power).1.is_empty() {
                return None;
            }
        }
        Some(Self { negative, whole, mark, fraction, negative_power, power })
    }

    fn could_be_thousands(&self) -> bool {
        (1..=3).contains(&self.whole.len())
            && !self.whole.starts_with('0')
            && self.fraction.len() == 3
            && self.power.is_empty()
    }
}

fn split_sign(text: &str) -> (bool, &str) {
    match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    }
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}
