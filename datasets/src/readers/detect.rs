//! Chooses how a text is read, by one ordered table of rules.

use crate::readers::delimited::{Dialect, Guess, hashes, spaced};
use crate::readers::resolver::{dnsmasq, rpz, unbound};
use crate::readers::{adblock, hosts, json, xml};
use crate::recognising::kind::Kind;
use crate::recognising::opening::Opening;
use crate::{ErrorKind, Format, ReadOptions};

/// What the caller expects the file to hold.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Content {
    Records,
    /// Records whose keys may be the rules of a blocklist.
    Indicators,
    Numbers,
}

/// All that a rule may go by.
struct Clues<'a> {
    opening: &'a Opening<'a>,
    options: &'a ReadOptions,
    records: bool,
    /// The format that the name's extension stands for.
    named: Option<Format>,
    guess: Option<Guess>,
}

enum Rule {
    /// The text has this format if it passes the test.
    Is(Format, fn(&Clues<'_>) -> bool),
    /// The text is delimited if this finds its dialect.
    Splits(fn(&Clues<'_>) -> Option<Dialect>),
}

/// The first rule that fits decides, and a text that fits none is a list.
const RULES: [Rule; 16] = [
    Rule::Splits(|c| Some(Dialect::new(c.options.delimiter?))),
    Rule::Is(Format::JsonLines, |c| c.named == Some(Format::JsonLines)),
    Rule::Is(Format::Json, |c| c.named == Some(Format::Json) || opens_as_json(c)),
    Rule::Is(Format::MatrixMarket, |c| !c.records && is_matrix_market(c)),
    Rule::Is(Format::Pgs, |c| !c.records && is_scoring_file(c.opening)),
    Rule::Is(Format::Dnsmasq, |c| c.records && dnsmasq::fits(c.opening)),
    Rule::Is(Format::Unbound, |c| c.records && unbound::fits(c.opening)),
    Rule::Is(Format::Rpz, |c| c.records && rpz::fits(c.opening)),
    Rule::Is(Format::Adblock, |c| c.records && adblock::fits(c.opening)),
    Rule::Is(Format::Hosts, |c| c.records && hosts::fits(c.opening)),
    Rule::Splits(|c| hashes::dialect(c.opening, c.guess.as_ref()).filter(|_| c.records)),
    Rule::Is(Format::List, |c| c.named == Some(Format::List)),
    Rule::Splits(|c| spaced::codes(c.opening, c.guess.as_ref()).filter(|_| c.records)),
    Rule::Splits(|c| Some(c.guess.as_ref()?.dialect())),
    Rule::Splits(|c| spaced::numbers(c.opening).filter(|_| !c.records)),
    Rule::Splits(last_resort),
];

/// The format, with its dialect if it is delimited text. Where the options name a format, only
/// the rules that could give it are tried.
pub(crate) fn detect(
    opening: &Opening<'_>,
    options: &ReadOptions,
    content: Content,
) -> Result<(Format, Option<Dialect>), ErrorKind> {
    let implied = options.delimiter.is_some() || options.columns.is_some();
    let given = options.format.or(implied.then_some(Format::Delimited));
    match given {
        None if is_a_page(opening.text) => return Err(xml::WEB_PAGE),
        None if is_xml(opening) => return Ok((Format::Xml, None)),
        None | Some(Format::Delimited) => {}
        Some(format) => return Ok((format, None)),
    }
    let prefers_tabs = options.prefer_tabs || matches!(opening.extension(), "tsv" | "tab");
    let clues = Clues {
        opening,
        options,
        records: content != Content::Numbers,
        named: opening.extension().parse().ok(),
        guess: Guess::of(opening, options.columns, prefers_tabs),
    };
    let found = RULES.iter().find_map(|rule| match rule {
        Rule::Is(format, test) => (given.is_none() && test(&clues)).then_some((*format, None)),
        Rule::Splits(find) => Some((Format::Delimited, Some(find(&clues)?))),
    });
    Ok(found.unwrap_or((Format::List, None)))
}

/// A text that must be delimited, though no delimiter shows, has one column, unless the user has
/// asked for more.
fn last_resort(clues: &Clues<'_>) -> Option<Dialect> {
    let Clues { opening, options, .. } = clues;
    let colon_first = |line: &str| line.split(' ').next().is_some_and(|word| word.contains(':'));
    let is_delimited = [options.format, clues.named].contains(&Some(Format::Delimited));
    let is_url = |line: &str| Kind::of(line.trim_matches('"')) == Kind::Url;
    if is_delimited && options.columns.is_none() && opening.mostly(90, is_url) {
        // The few commas that there are belong to URLs.
        let mut dialect = Dialect::new(b',');
        dialect.columns = 1;
        return Some(dialect);
    }
    Some(Dialect::new(match options.columns {
        Some(_) if opening.mostly(50, colon_first) => b':',
        Some(_) => b' ',
        None if clues.records && !is_delimited => return None,
        None if options.prefer_tabs || opening.extension() == "tsv" => b'\t',
        None => b',',
    }))
}

fn opens_as_json(clues: &Clues<'_>) -> bool {
    json::opens(clues.opening.below_plain_comments(), clues.named.is_some())
}

fn is_matrix_market(clues: &Clues<'_>) -> bool {
    starts_with(clues.opening.text, "%%MatrixMarket") || clues.named == Some(Format::MatrixMarket)
}

fn is_scoring_file(opening: &Opening<'_>) -> bool {
    let has = |name| opening.lines.first().is_some_and(|top| top.split('\t').any(|c| c == name));
    starts_with(opening.text, "###PGS CATALOG") || (has("effect_allele") && has("effect_weight"))
}

/// A failed download often leaves a web page under the table's name.
fn is_a_page(text: &str) -> bool {
    ["<!doctype html", "<html"].iter().any(|tag| starts_with(text, tag))
}

fn is_xml(opening: &Opening<'_>) -> bool {
    let tag = if opening.extension() == "xml" { "<" } else { "<?xml" };
    starts_with(opening.text, tag) || starts_with(opening.text, "<!doctype")
}

fn starts_with(text: &str, start: &str) -> bool {
    text.trim_start().get(..start.len()).is_some_and(|found| found.eq_ignore_ascii_case(start))
}
