//! Reads a polynomial, a term at a time.
//!
//! | Part | Spellings |
//! |---|---|
//! | Power | `x^2`, `x**2`, `x^(2)`, `x^{2}`, `x²`, `2^10` |
//! | Product | `*`, `·`, `×`, or nothing within a line: `3x`, `x y`, `x^2y` |
//! | Parentheses | `(x + 1)^2`, `(x + 1)(y - 1)`, `x/(2*3)` |
//! | Coefficient | whole numbers, decimals and fractions: `0.75x`, `1.5e3`, `1e-05`, `3/4*x`, `3*x/4`, `(-3/4)x`. `1/2x` is half of `x`. |
//! | Variable | a letter or `_`, then letters, digits and `_`, with any index: `x1`, `x_1`, `x_{10}`, `a[1,2]`, `θ`. `xy` is one variable. |
//! | Minus | `-`, `−` |
//! | Start and end | an optional `f =`, `f(x, y) =` or `f[x_] :=`, whose arguments are ignored, or a result's number such as `%1 =` or `(%o1)`; an optional `;` or `:` |
//! | Comment | `#`, `//`, `/* */`, `(* *)`, and `%` at the start of a line |
//! | Continuation | `\` at the end of a line, even inside a number |

mod expansion;
mod lexer;

use std::collections::HashMap;

use self::expansion::{Budget, Expansion, Powers, merge};
use self::lexer::{Lexer, Token};
use crate::decoding::number;
use crate::decoding::text::Text;
use crate::internal::Number;
use crate::limits::{MAX_FACTORS, MAX_NESTING, MAX_VARIABLES};
use crate::warning::Concern;
use crate::{Error, ErrorKind, Input, Place, Warning};

const DIVISOR: &str = "divide only by numbers above 0";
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
/// first appearance, which [`Term::powers`] indexes. Parentheses are expanded, and like terms
/// are combined only within the product that has them.
///
/// ```
/// use pir_datasets::internal::read_polynomial;
/// use pir_datasets::{Error, Input};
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
    let lexer = Lexer::new(Text::new(input.open(None)?, encoding, false)?)?;
    if lexer.token == Token::End {
        let remedy = "write a polynomial such as 5*x^2*y - 3*y + 7";
        return Err(lexer.unexpected(remedy).into());
    }
    let mut parser = Parser { lexer, variables: HashMap::new(), budget: Budget::default() };
    let mut product = Product::default();
    loop {
        let place = parser.term(&mut product, 0)?;
        if product.parentheses.is_none() {
            let Product { negative, numerators, denominators, powers, .. } = &product;
            each(Term { place, negative: *negative, numerators, denominators, powers })?;
        } else {
            let Expansion { mut terms, denominator } = parser.expand(&mut product)?;
            if terms.is_empty() {
                terms.insert(Powers::new(), 0.into());
            }
            let denominators =
                Vec::from_iter((denominator != 1.into()).then(|| denominator.to_string()));
            for (powers, coefficient) in &terms {
                let (negative, numerators) =
                    (*coefficient < 0.into(), &[coefficient.magnitude().to_string()]);
                each(Term { place, negative, numerators, denominators: &denominators, powers })?;
            }
            parser.budget.release();
        }
        if !matches!(parser.lexer.token, Token::Plus | Token::Minus) {
            return Ok(parser.finish()?);
        }
    }
}

/// The warning about a file of several terms and no variable, which may be a list of coefficients.
pub fn list_of_constants(terms: u64, variables: &[String]) -> Option<Warning> {
    (terms > 1 && variables.is_empty()).then_some(Warning(Concern::ListOfConstants(terms)))
}

struct Parser {
    lexer: Lexer,
    variables: HashMap<String, usize>,
    budget: Budget,
}

/// A term as it is written. Only parentheses need any arithmetic.
#[derive(Default)]
struct Product {
    negative: bool,
    numerators: Vec<String>,
    denominators: Vec<String>,
    powers: Powers,
    /// The product of all its factors that are in parentheses.
    parentheses: Option<Expansion>,
}

impl Parser {
    /// Reads the next term, within `depth` parentheses, and returns where it starts.
    fn term(&mut self, term: &mut Product, depth: usize) -> Result<Place, Error> {
        term.negative = false;
        term.numerators.clear();
        term.denominators.clear();
        term.powers.clear();
        self.signs(term)?;
        let place = self.lexer.place;
        self.product(term, depth)?;
        merge(&mut term.powers).map_err(|kind| self.here(kind))?;
        Ok(place)
    }

    fn expand(&mut self, term: &mut Product) -> Result<Expansion, Error> {
        let Product { negative, numerators, denominators, powers, parentheses } = term;
        let budget = &mut self.budget;
        let plain = Expansion::term(*negative, numerators, denominators, powers.clone(), budget);
        let whole = plain.and_then(|plain| match parentheses.take() {
            Some(parentheses) => parentheses.times(&plain, budget),
            None => Ok(plain),
        });
        whole.map_err(|kind| self.here(kind))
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

    fn signs(&mut self, term: &mut Product) -> Result<(), Error> {
        while matches!(self.lexer.token, Token::Plus | Token::Minus) {
            term.negative ^= self.lexer.token == Token::Minus;
            self.lexer.advance()?;
        }
        Ok(())
    }

    fn product(&mut self, term: &mut Product, depth: usize) -> Result<(), Error> {
        loop {
            match self.lexer.token {
                Token::Integer | Token::Decimal => self.number(term, false)?,
                Token::Name => self.variable(term)?,
                Token::Open => self.parentheses(term, depth, false)?,
                _ => return Err(self.lexer.unexpected(FACTOR)),
            }
            while self.lexer.token == Token::Slash {
                self.lexer.advance()?;
                match self.lexer.token {
                    Token::Open => self.parentheses(term, depth, true)?,
                    _ => self.number(term, true)?,
                }
            }
            match self.lexer.token {
                Token::Star => {
                    self.lexer.advance()?;
                    self.signs(term)?;
                }
                // Read as a product, a list of terms would give a wrong answer without a word.
                Token::Name | Token::Open | Token::Integer | Token::Decimal
                    if self.lexer.starts_line =>
                {
                    return Err(self.lexer.unexpected("put +, - or * between the lines"));
                }
                Token::Name | Token::Open => {}
                _ => return Ok(()),
            }
        }
    }

    fn parentheses(
        &mut self,
        outer: &mut Product,
        depth: usize,
        divides: bool,
    ) -> Result<(), Error> {
        if depth == MAX_NESTING {
            return Err(self.over_limit("nested parentheses", MAX_NESTING, self.lexer.place));
        }
        let bad_divisor = divides.then(|| self.lexer.unexpected(DIVISOR));
        self.lexer.advance()?;
        let (mut sum, mut term) = (Expansion::zero(), Product::default());
        loop {
            self.term(&mut term, depth + 1)?;
            let expanded = self.expand(&mut term)?;
            sum.add(expanded, &mut self.budget).map_err(|kind| self.here(kind))?;
            match self.lexer.token {
                Token::Plus | Token::Minus => {}
                Token::Close => break,
                _ => return Err(self.lexer.unexpected("a ) is missing")),
            }
        }
        let close = self.lexer.place;
        self.lexer.advance()?;
        let exponent = self.exponent()?;
        if let Some(error) = bad_divisor {
            sum = sum.inverse().ok_or(error)?;
        }
        let budget = &mut self.budget;
        let product = sum.power(exponent, budget).and_then(|power| match &outer.parentheses {
            Some(earlier) => earlier.times(&power, budget),
            None => Ok(power),
        });
        outer.parentheses = Some(product.map_err(|kind| kind.at(self.lexer.file(), close))?);
        Ok(())
    }

    fn number(&mut self, term: &mut Product, divides: bool) -> Result<(), Error> {
        let (word, place) = (&self.lexer.word, self.lexer.place);
        let (digits, divisor) = match self.lexer.token {
            Token::Integer => (word.clone(), None),
            Token::Decimal => {
                let mut parser = number::Parser::new(None);
                let number = parser.parse(word).map_err(|kind| self.here(kind))?.as_number();
                let whole = Number { exponent: number.exponent.max(0), ..number };
                let divisor = Number { negative: false, digits: "1", exponent: -number.exponent };
                (whole.to_string(), (number.exponent < 0).then(|| divisor.to_string()))
            }
            _ => return Err(self.lexer.unexpected(DIVISOR)),
        };
        if divides && digits.bytes().all(|digit| digit == b'0') {
            return Err(self.lexer.unexpected(DIVISOR));
        }
        self.lexer.advance()?;
        let repeats = self.exponent()?;
        let room = MAX_FACTORS - term.numerators.len() - term.denominators.len();
        let room = if divisor.is_some() { room / 2 } else { room };
        let Some(repeats) = usize::try_from(repeats).ok().filter(|&repeats| repeats <= room) else {
            return Err(self.over_limit("numbers multiplied in one term", MAX_FACTORS, place));
        };
        let (mut own, mut other) = (&mut term.numerators, &mut term.denominators);
        if divides {
            std::mem::swap(&mut own, &mut other);
        }
        own.extend(std::iter::repeat_n(digits, repeats));
        other.extend(std::iter::repeat_n(divisor, repeats).flatten());
        Ok(())
    }

    fn variable(&mut self, term: &mut Product) -> Result<(), Error> {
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
            term.powers.push((index, exponent));
        }
        // Merging leaves one pair for each variable, so an endless term takes bounded room.
        if term.powers.len() > 2 * MAX_VARIABLES {
            merge(&mut term.powers).map_err(|kind| self.here(kind))?;
        }
        Ok(())
    }

    /// The exponent that follows a factor, which is 1 if none does.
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

    fn here(&self, kind: ErrorKind) -> Error {
        kind.at(self.lexer.file(), self.lexer.place)
    }

    fn over_limit(&self, what: &'static str, limit: usize, place: Place) -> Error {
        ErrorKind::OverLimit { what, limit }.at(self.lexer.file(), place)
    }
}
