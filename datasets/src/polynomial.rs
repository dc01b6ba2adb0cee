//! Reads an expanded polynomial, a term at a time.

mod lexer;

use std::collections::HashMap;

use self::lexer::{Lexer, Token};
use crate::limits::{MAX_FACTORS, MAX_VARIABLES};
use crate::text::Text;
use crate::{Error, ErrorKind, Input, Place};

const EXPAND: &str = "expand the polynomial into a sum of products first";
const FACTOR: &str = "a number or a variable belongs here";
const EXPONENT: &str = "an exponent is a whole number from 0 to 2^64 - 1";

/// One term: ± the product of `numerators`, over the product of `denominators`, times `powers`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Term<'a> {
    /// Where the term starts, after its sign.
    pub place: Place,
    /// Whether the term is subtracted.
    pub negative: bool,
    /// Unsigned decimal integers to multiply. With none, the product is 1.
    pub numerators: &'a [String],
    /// Unsigned decimal integers to divide by; none is zero.
    pub denominators: &'a [String],
    /// Pairs of a variable's index and its exponent, by rising index. Each variable occurs at
    /// most once, and no exponent is 0.
    pub powers: &'a [(usize, u64)],
}

/// Streams a polynomial's terms to `each`, and returns the names of its variables in order of
/// first appearance, which [`Term::powers`] indexes. Like terms are not combined.
///
/// ```
/// use pir_datasets::{Error, Input, read_polynomial};
///
/// let file = Input::bytes("f.txt", "f(x, y) = 5*x^2*y - 3y + 7/2;".as_bytes());
/// let mut powers = Vec::new();
/// let variables = read_polynomial(file, None, |term| {
///     powers.push(term.powers.to_vec());
///     Ok::<(), Error>(())
/// })?;
/// assert_eq!(variables, ["x", "y"]);
/// assert_eq!(powers, [vec![(0, 2), (1, 1)], vec![(1, 1)], vec![]]);
/// # Ok::<(), Error>(())
/// ```
pub fn read_polynomial<E: From<Error>>(
    input: Input,
    encoding: Option<&str>,
    mut each: impl FnMut(Term<'_>) -> Result<(), E>,
) -> Result<Vec<String>, E> {
    let lexer = Lexer::new(Text::new(input.open()?, encoding)?)?;
    if lexer.token == Token::End {
        let remedy = "write a polynomial such as 5*x^2*y - 3*y + 7";
        return Err(lexer.unexpected(remedy).into());
    }
    let mut parser = Parser { lexer, variables: HashMap::new(), term: Product::default() };
    loop {
        each(parser.term()?)?;
        if !matches!(parser.lexer.token, Token::Plus | Token::Minus) {
            return Ok(parser.finish()?);
        }
    }
}

struct Parser {
    lexer: Lexer,
    variables: HashMap<String, usize>,
    term: Product,
}

#[derive(Default)]
struct Product {
    negative: bool,
    numerators: Vec<String>,
    denominators: Vec<String>,
    powers: Vec<(usize, u64)>,
}

impl Parser {
    fn term(&mut self) -> Result<Term<'_>, Error> {
        self.term.negative = false;
        self.term.numerators.clear();
        self.term.denominators.clear();
        self.term.powers.clear();
        self.signs()?;
        let place = self.lexer.place;
        self.product(false)?;
        self.merge_powers()?;
        let Product { negative, numerators, denominators, powers } = &self.term;
        Ok(Term { place, negative: *negative, numerators, denominators, powers })
    }

    fn finish(mut self) -> Result<Vec<String>, Error> {
        if self.lexer.token == Token::Semicolon {
            self.lexer.advance()?;
            if self.lexer.token != Token::End {
                return Err(self.lexer.unexpected("a file holds one polynomial"));
            }
        }
        if self.lexer.token != Token::End {
            return Err(self.lexer.unexpected("an operator (+, -, * or /) belongs here"));
        }
        let mut names: Vec<_> = self.variables.into_iter().collect();
        names.sort_unstable_by_key(|&(_, index)| index);
        Ok(names.into_iter().map(|(name, _)| name).collect())
    }

    fn signs(&mut self) -> Result<(), Error> {
        while matches!(self.lexer.token, Token::Plus | Token::Minus) {
            self.term.negative ^= self.lexer.token == Token::Minus;
            self.lexer.advance()?;
        }
        Ok(())
    }

    /// Parentheses do not nest, which bounds the recursion.
    fn product(&mut self, nested: bool) -> Result<(), Error> {
        loop {
            self.factor(nested)?;
            while self.lexer.token == Token::Slash {
                self.lexer.advance()?;
                self.number(true)?;
            }
            match self.lexer.token {
                Token::Star => {
                    self.lexer.advance()?;
                    self.signs()?;
                }
                // Read as a product, a list of terms would give a wrong answer without a word.
                Token::Name | Token::Open | Token::Integer if self.lexer.starts_line => {
                    return Err(self.lexer.unexpected("put +, - or * between the lines"));
                }
                Token::Name | Token::Open => {}
                _ => return Ok(()),
            }
        }
    }

    fn factor(&mut self, nested: bool) -> Result<(), Error> {
        match self.lexer.token {
            Token::Integer => self.number(false),
            Token::Name => self.variable(),
            Token::Open if !nested => {
                self.lexer.advance()?;
                self.signs()?;
                self.product(true)?;
                if self.lexer.token != Token::Close {
                    let sum = matches!(self.lexer.token, Token::Plus | Token::Minus);
                    return Err(self.lexer.unexpected(if sum { EXPAND } else { "a ) is missing" }));
                }
                self.lexer.advance()?;
                if matches!(self.lexer.token, Token::Caret | Token::Superscript) {
                    return Err(self.lexer.unexpected(EXPAND));
                }
                Ok(())
            }
            Token::Open => Err(self.lexer.unexpected(EXPAND)),
            _ => Err(self.lexer.unexpected(FACTOR)),
        }
    }

    fn number(&mut self, divides: bool) -> Result<(), Error> {
        let zero = self.lexer.word.bytes().all(|digit| digit == b'0');
        if self.lexer.token != Token::Integer || (divides && zero) {
            return Err(self.lexer.unexpected("divide only by whole numbers above 0"));
        }
        let (digits, place) = (self.lexer.word.clone(), self.lexer.place);
        self.lexer.advance()?;
        let repeats = self.exponent()?;
        let room = MAX_FACTORS - self.term.numerators.len() - self.term.denominators.len();
        let Some(repeats) = usize::try_from(repeats).ok().filter(|&repeats| repeats <= room) else {
            return Err(self.over_limit("numbers multiplied in one term", MAX_FACTORS, place));
        };
        let list = if divides { &mut self.term.denominators } else { &mut self.term.numerators };
        list.extend(std::iter::repeat_n(digits, repeats));
        Ok(())
    }

    fn variable(&mut self) -> Result<(), Error> {
        let count = self.variables.len();
        let index = match self.variables.get(&self.lexer.word) {
            Some(&index) => index,
            None if count < MAX_VARIABLES => {
                self.variables.insert(self.lexer.word.clone(), count);
                count
            }
            None => return Err(self.over_limit("variables", MAX_VARIABLES, self.lexer.place)),
        };
        self.lexer.advance()?;
        if self.lexer.token == Token::Open && !self.lexer.after_space {
            return Err(self.lexer.unexpected("functions are not allowed; write * for a product"));
        }
        let exponent = self.exponent()?;
        if exponent > 0 {
            self.term.powers.push((index, exponent));
        }
        // Merging leaves one pair for each variable, so an endless term takes bounded room.
        if self.term.powers.len() > 2 * MAX_VARIABLES {
            self.merge_powers()?;
        }
        Ok(())
    }

    /// The exponent that follows a number or a variable, which is 1 if none does.
    fn exponent(&mut self) -> Result<u64, Error> {
        let mut bracketed = false;
        match self.lexer.token {
            Token::Superscript => {}
            Token::Caret => {
                self.lexer.advance()?;
                bracketed = self.lexer.token == Token::Open;
                if bracketed {
                    self.lexer.advance()?;
                }
                if self.lexer.token != Token::Integer {
                    return Err(self.lexer.unexpected(EXPONENT));
                }
            }
            _ => return Ok(1),
        }
        let exponent = self.lexer.word.parse().map_err(|_| self.lexer.unexpected(EXPONENT))?;
        self.lexer.advance()?;
        if bracketed {
            if self.lexer.token != Token::Close {
                return Err(self.lexer.unexpected(EXPONENT));
            }
            self.lexer.advance()?;
        }
        Ok(exponent)
    }

    fn merge_powers(&mut self) -> Result<(), Error> {
        let mut overflowed = false;
        self.term.powers.sort_unstable();
        self.term.powers.dedup_by(|next, kept| {
            if next.0 == kept.0 {
                let (sum, overflow) = kept.1.overflowing_add(next.1);
                kept.1 = sum;
                overflowed |= overflow;
            }
            next.0 == kept.0
        });
        if overflowed {
            return Err(self.over_limit("bits for an exponent", 64, self.lexer.place));
        }
        Ok(())
    }

    fn over_limit(&self, what: &'static str, limit: usize, place: Place) -> Error {
        ErrorKind::OverLimit { what, limit }.at(self.lexer.file(), place)
    }
}
