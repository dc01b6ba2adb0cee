//! Cuts a polynomial's text into tokens, however long its lines are.

use unicode_normalization::UnicodeNormalization;

use crate::decoding::text::{Text, line_end_len, lines};
use crate::limits::{MAX_DIGITS, MAX_NAME_BYTES};
use crate::phrase::quoted;
use crate::{Error, ErrorKind, Place};

const SUPERSCRIPTS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
const DECIMAL: &str = "write a decimal with one point, as in 0.25";
/// Enough text to see any operator, or a line continuation and what follows it.
const LOOKAHEAD: usize = 32;
/// Enough text to see a definition's left side with some ten thousand arguments.
const DEFINITION_BYTES: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Token {
    Integer,
    /// A number with a point or an exponent.
    Decimal,
    Name,
    /// Raised digits, which `word` holds as plain ones.
    Superscript,
    Plus,
    Minus,
    Star,
    Slash,
    Caret,
    Open,
    Close,
    Semicolon,
    End,
}

/// The current token, and the text after it.
pub(super) struct Lexer {
    pub(super) token: Token,
    /// The token's text.
    pub(super) word: String,
    pub(super) place: Place,
    pub(super) after_space: bool,
    pub(super) starts_line: bool,
    text: Text,
    column: usize,
}

impl Lexer {
    /// Moves to the first token after any `f(x, y) =` or `%1 =`.
    pub(super) fn new(text: Text) -> Result<Self, Error> {
        let mut lexer = Self {
            token: Token::End,
            word: String::new(),
            place: Place { line: 1, column: 1 },
            after_space: false,
            starts_line: true,
            text,
            column: 1,
        };
        if let Some(line) = raised_exponents(lexer.text.rest()) {
            let found = "exponents on a line of their own".to_owned();
            let remedy = "write them with ^, as Maxima does after display2d:false";
            return Err(ErrorKind::Polynomial { found, remedy }.on_line(lexer.file(), line));
        }
        lexer.skip_space()?;
        lexer.look_ahead(DEFINITION_BYTES)?;
        let mut remaining = result_len(lexer.text.rest())
            .or_else(|| definition_len(lexer.text.rest()))
            .unwrap_or(0);
        while remaining > 0 {
            remaining = remaining.saturating_sub(lexer.bump());
        }
        lexer.advance()?;
        Ok(lexer)
    }

    pub(super) fn file(&self) -> &str {
        self.text.name()
    }

    /// An error at the current token.
    pub(super) fn unexpected(&self, remedy: &'static str) -> Error {
        let found =
            if self.word.is_empty() { "end of file".to_owned() } else { quoted(&self.word) };
        ErrorKind::Polynomial { found, remedy }.at(self.file(), self.place)
    }

    pub(super) fn advance(&mut self) -> Result<(), Error> {
        self.after_space = false;
        self.skip_space()?;
        self.place = Place { line: self.text.line(), column: self.column };
        self.word.clear();
        let Some(first) = self.peek()? else {
            self.token = Token::End;
            return Ok(());
        };
        self.token = match first {
            '0'..='9' => self.number()?,
            '.' if matches!(self.text.rest().as_bytes(), [_, b'0'..=b'9', ..]) => self.number()?,
            _ if SUPERSCRIPTS.contains(&first) => {
                self.take_while(MAX_DIGITS, |c| SUPERSCRIPTS.contains(&c))?;
                self.word = self.word.nfkc().collect();
                Token::Superscript
            }
            _ if first.is_alphabetic() || first == '_' => self.name()?,
            _ => self.operator(first)?,
        };
        Ok(())
    }

    /// `2e+1` could have a variable in it. So with no point, only an exponent as programs print it counts.
    fn number(&mut self) -> Result<Token, Error> {
        let is_digit = |c: char| c.is_ascii_digit();
        self.take_while(MAX_DIGITS, is_digit)?;
        let has_point = self.peek()? == Some('.');
        if has_point {
            self.take();
            self.take_while(MAX_DIGITS, is_digit)?;
        }
        let marks = match self.text.rest().as_bytes() {
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', b'0'..=b'9', ..] => 2,
            [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] if has_point => 2,
            [b'e' | b'E', b'0'..=b'9', ..] if has_point => 1,
            _ => 0,
        };
        (0..marks).for_each(|_| self.take());
        self.take_while(MAX_DIGITS, is_digit)?;
        let remedy = match self.text.rest().as_bytes() {
            [b'.', ..] | [b',', b'0'..=b'9', ..] => DECIMAL,
            [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => {
                "write the number out in full or like 1.0e5, or put * before a variable"
            }
            _ if has_point || marks > 0 => return Ok(Token::Decimal),
            _ => return Ok(Token::Integer),
        };
        self.take_while(MAX_DIGITS, |c| c.is_ascii_digit() || ".,eE".contains(c))?;
        Err(self.unexpected(remedy))
    }

    fn name(&mut self) -> Result<Token, Error> {
        self.take_while(MAX_NAME_BYTES, is_name_char)?;
        loop {
            let close = match self.peek()? {
                Some('[') => ']',
                Some('{') if self.word.ends_with('_') => '}',
                _ => break,
            };
            self.take();
            self.take_while(MAX_NAME_BYTES, |c| is_name_char(c) || c == ',' || c == ' ')?;
            if self.peek()? != Some(close) {
                return Err(self.unexpected("close the variable's index"));
            }
            self.take();
            self.word.retain(|c| c != ' ');
        }
        if !self.word.is_ascii() {
            self.word = self.word.nfc().collect();
        }
        Ok(Token::Name)
    }

    fn operator(&mut self, first: char) -> Result<Token, Error> {
        self.take();
        Ok(match first {
            '+' => Token::Plus,
            '-' | '\u{2212}' | '\u{2013}' => Token::Minus,
            '*' if self.peek()? == Some('*') => {
                self.take();
                Token::Caret
            }
            '*' | '·' | '⋅' | '×' => Token::Star,
            '/' => Token::Slash,
            '^' => Token::Caret,
            '(' | '{' => Token::Open,
            ')' | '}' => Token::Close,
            ';' | ':' => Token::Semicolon,
            '.' => return Err(self.unexpected(DECIMAL)),
            '%' if self.starts_line => return Err(self.unexpected("a file holds one polynomial")),
            '=' => return Err(self.unexpected("give a polynomial, not an equation")),
            _ => return Err(self.unexpected("use numbers, variables, +, -, *, / and ^")),
        })
    }

    /// Skips white space and comments.
    fn skip_space(&mut self) -> Result<(), Error> {
        self.starts_line = self.column == 1;
        while let Some(next) = self.peek()? {
            match self.text.rest().as_bytes() {
                [b'\n' | b'\r', ..] => {
                    self.bump();
                    self.starts_line = true;
                }
                [b'#', ..] => self.skip_line()?,
                // Within a line these two could be a remainder and a floor division.
                [b'%', ..] if self.starts_line && result_len(self.text.rest()).is_none() => {
                    self.skip_line()?
                }
                [b'/', b'/', rest @ ..]
                    if self.starts_line
                        || !rest
                            .iter()
                            .find(|&&byte| byte != b' ')
                            .is_some_and(u8::is_ascii_digit) =>
                {
                    self.skip_line()?;
                }
                [b'/', b'*', ..] => self.skip_block("*/")?,
                [b'(', b'*', ..] => self.skip_block("*)")?,
                _ if next.is_whitespace() => {
                    self.bump();
                }
                _ => break,
            }
            self.after_space = true;
        }
        Ok(())
    }

    /// A backslash does not continue a comment: the next line would vanish with it.
    fn skip_line(&mut self) -> Result<(), Error> {
        loop {
            self.look_ahead(LOOKAHEAD)?;
            if matches!(self.text.rest().as_bytes(), [] | [b'\n' | b'\r', ..]) {
                return Ok(());
            }
            self.bump();
        }
    }

    fn skip_block(&mut self, close: &str) -> Result<(), Error> {
        self.place = Place { line: self.text.line(), column: self.column };
        self.word.clear();
        self.take();
        self.take();
        while self.peek()?.is_some() {
            if self.text.rest().starts_with(close) {
                self.bump();
                self.bump();
                self.starts_line |= self.text.line() > self.place.line;
                return Ok(());
            }
            self.bump();
        }
        Err(self.unexpected("close the comment"))
    }

    fn take_while(&mut self, limit: usize, wanted: impl Fn(char) -> bool) -> Result<(), Error> {
        loop {
            // Runs of ASCII, which is nearly everything, go in one step.
            let rest = self.text.rest();
            let run = rest.bytes().take_while(|&b| b.is_ascii() && wanted(char::from(b))).count();
            self.word.push_str(&rest[..run]);
            self.text.advance(run, 0);
            self.column += run;
            if self.word.len() > limit {
                let kind = ErrorKind::OverLimit { what: "bytes for a number or name", limit };
                return Err(kind.at(self.file(), self.place));
            }
            match self.peek()? {
                Some(next) if wanted(next) => self.take(),
                _ => return Ok(()),
            }
        }
    }

    /// The next character. Algebra systems break lines with a backslash even inside a number.
    #[inline]
    fn peek(&mut self) -> Result<Option<char>, Error> {
        loop {
            self.look_ahead(LOOKAHEAD)?;
            match self.text.rest().as_bytes() {
                [b'\\', rest @ ..] if line_end_len(rest) > 0 => {
                    self.bump();
                    self.bump();
                }
                _ => return Ok(self.text.rest().chars().next()),
            }
        }
    }

    #[inline]
    fn look_ahead(&mut self, bytes: usize) -> Result<(), Error> {
        while self.text.rest().len() < bytes && !self.text.is_complete() {
            self.text.extend()?;
        }
        Ok(())
    }

    /// Moves the next character into the token.
    fn take(&mut self) {
        self.word.extend(self.text.rest().chars().next());
        self.bump();
    }

    /// Consumes one character or line end, and returns its length.
    fn bump(&mut self) -> usize {
        let rest = self.text.rest();
        let (len, lines) = match line_end_len(rest.as_bytes()) {
            0 => (rest.chars().next().map_or(0, char::len_utf8), 0),
            len => (len, 1),
        };
        self.column = if lines > 0 { 1 } else { self.column + 1 };
        self.text.advance(len, lines);
        len
    }
}

fn is_name_char(c: char) -> bool {
    if c.is_ascii() {
        return c.is_ascii_alphanumeric() || c == '_';
    }
    (c.is_alphanumeric() && !SUPERSCRIPTS.contains(&c))
        || unicode_normalization::char::is_combining_mark(c)
}

/// The first line that has only numbers, each above the gap after a letter in the next line.
fn raised_exponents(text: &str) -> Option<u64> {
    let all = || lines(text).map(|(line, _)| line.as_bytes());
    let is_raised = |(above, below): (&[u8], &[u8])| {
        let is_gap = |at: usize| below.get(at).is_none_or(|&byte| byte == b' ');
        let first = above.iter().position(u8::is_ascii_digit);
        above.iter().enumerate().all(|(at, b)| *b == b' ' || (b.is_ascii_digit() && is_gap(at)))
            && first
                .and_then(|at| below.get(at.checked_sub(1)?))
                .is_some_and(u8::is_ascii_alphabetic)
    };
    all().zip(all().skip(1)).position(is_raised).map(|index| index as u64 + 1)
}

/// The length of the number that an algebra system puts before a result: `%1 =`, `$1 =` or `(%o1)`.
fn result_len(text: &str) -> Option<usize> {
    let forms = [("%", "="), ("%o", "="), ("$", "="), ("(%o", ")")];
    forms.into_iter().find_map(|(open, close)| {
        let number =
            text.strip_prefix(open).filter(|n| n.starts_with(|c: char| c.is_ascii_digit()))?;
        let rest = number.trim_start_matches(|c: char| c.is_ascii_digit()).trim_start_matches(' ');
        Some(text.len() - rest.strip_prefix(close)?.len())
    })
}

/// The length of `f =`, `p(x, y) =` or `f[x_] :=` at the start of `text`.
fn definition_len(text: &str) -> Option<usize> {
    let mut rest =
        text.strip_prefix(char::is_alphabetic)?.trim_start_matches(is_name_char).trim_start();
    if let Some(arguments) = rest.strip_prefix(['(', '[']) {
        let is_argument = |c: char| is_name_char(c) || c.is_whitespace() || ",.…[]{}".contains(c);
        rest = arguments.trim_start_matches(is_argument);
        rest = rest.strip_prefix(')').unwrap_or(rest).trim_start();
    }
    let rest = rest.strip_prefix(":=").or_else(|| rest.strip_prefix('='))?;
    Some(text.len() - rest.len())
}
