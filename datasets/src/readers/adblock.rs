//! Adblock lists: a record for each rule that blocks a whole domain, with the rule's options.
//!
//! A table of indicators gets each rule for a host as it is written, paths and exceptions too.

mod options;

use std::collections::{HashMap, HashSet};

use pir_text::{KeyKind, Match};

use self::options::{Effect, are_whole, effect, has_word, is_important, switched_off};
use crate::limits::MAX_RULES_BYTES;
use crate::readers::hosts;
use crate::recognising::comment::{Form, Marked, Verdict};
use crate::recognising::feed::Feed;
use crate::recognising::grid::{Grid, Record};
use crate::recognising::kind::{ip_address, is_domain};
use crate::recognising::opening::Opening;
use crate::{Error, ErrorKind};

/// These stand in the rules that hide or change a part of a page.
const COSMETIC: [&str; 7] = ["##", "#@#", "#?#", "#$#", "#%#", "#@", "$$"];
/// Alone on a line, `banner.gif` is a pattern for addresses, not a domain.
const FILE_TYPES: &str = "asp aspx cgi css gif htm html jpeg jpg js json mp4 php png svg swf webp";

pub(crate) fn fits(opening: &Opening<'_>) -> bool {
    let is_rule = |line: &str| match line.trim_start_matches("@@").strip_prefix("||") {
        Some(rest) => rest.split(['^', '/', '$']).next().is_some_and(is_host),
        None => line.split_once("##").is_some_and(|(sites, _)| sites.split(',').all(is_domain)),
    };
    let has_title = opening.banner().any(|line| line.starts_with("! Title:"));
    opening.lines.first().is_some_and(|first| is_version(first))
        || opening.mostly(25, is_rule)
        || (has_title && opening.mostly(1, is_rule))
        || (has_title && opening.mostly(80, |line| is_host(line) || line.contains(['/', '$', '^'])))
}

/// `[Adblock Plus 2.0]` and its kin.
fn is_version(line: &str) -> bool {
    let name = line.strip_prefix('[').and_then(|line| line.get(..6)).unwrap_or_default();
    line.ends_with(']') && ["adbloc", "adguar", "ublock"].contains(&&*name.to_ascii_lowercase())
}

fn is_host(text: &str) -> bool {
    is_domain(text) || ip_address(text).is_some()
}

/// The rules that are kept. An exception may come after the rule that it undoes, so the whole list
/// is read before the first of them is given.
pub(crate) struct Adblock {
    blocks: std::vec::IntoIter<Block>,
    takes_rules: bool,
}

struct Block {
    line: u64,
    /// Unless it is for a `whole` domain, its whole pattern.
    domain: Box<str>,
    options: Box<str>,
    /// What it is written with before and after that, in a table of indicators.
    marks: [&'static str; 2],
    is_whole: bool,
}

impl Adblock {
    pub(crate) fn read(feed: &mut Feed) -> Result<Self, Error> {
        let Feed { text, comments, passed_over, lost_rules, takes_rules, .. } = feed;
        // `##.banner` is a rule that hides an element.
        let verdict = |marked: &Marked<'_>, _| match (marked.mark, marked.form) {
            ("!", _) | (_, Form::Spaced | Form::Ruled) => Verdict::Comment,
            _ => Verdict::Row,
        };
        let (mut blocks, mut undoing) = (Vec::new(), Undoing::default());
        let (mut line, mut bytes) = (String::new(), 0);
        loop {
            comments.skip(text, verdict)?;
            let number = text.line();
            if !text.read_line(&mut line)? {
                break;
            }
            let line = line.trim();
            let rules = Rule::all(line);
            *passed_over += u64::from(rules.is_empty() && !line.is_empty() && !is_version(line));
            for rule in rules {
                let Rule { domain, options, is_exception, marks, is_whole } = rule;
                bytes += domain.len() + options.len() + size_of::<Block>();
                if bytes > MAX_RULES_BYTES {
                    let limit = MAX_RULES_BYTES >> 20;
                    return Err(text.error(ErrorKind::OverLimit { what: "MiB of rules", limit }));
                }
                undoing.take(&rule);
                let (domain, options) = (domain.into(), options.into());
                let block = Block { line: number, domain, options, marks, is_whole };
                let effect = rule.effect();
                let is_kept = match takes_rules {
                    true => effect <= Effect::MostlyBlocks && block.is_an_indicator(),
                    false => effect == Effect::Blocks && is_whole && !is_exception,
                };
                if is_kept {
                    blocks.push(block);
                    continue;
                }
                *passed_over += 1;
                if effect != Effect::Other && (*takes_rules || block.is_an_indicator()) {
                    lost_rules.add(number);
                }
            }
        }
        let all = blocks.len();
        undoing.apply(&mut blocks, *takes_rules);
        *passed_over += (all - blocks.len()) as u64;
        Ok(Self { blocks: blocks.into_iter(), takes_rules: *takes_rules })
    }
}

impl Grid for Adblock {
    fn columns(&self) -> &'static [&'static str] {
        if self.takes_rules { &["rule"] } else { &["domain", "options"] }
    }

    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        let Some(block) = self.blocks.next() else { return Ok(false) };
        record.clear();
        record.line = block.line;
        if self.takes_rules {
            record.push(&block.rule());
        } else {
            record.push(&block.domain);
            record.push(&block.options);
        }
        Ok(true)
    }
}

impl Block {
    fn is_an_indicator(&self) -> bool {
        let rule = self.rule();
        let is_anchored = self.is_whole || rule.trim_start_matches('@').starts_with(['|', ':']);
        is_anchored && KeyKind::of(Some(Match::Indicator)).spell(&rule).is_ok()
    }

    fn is_exception(&self) -> bool {
        self.marks[0].starts_with('@')
    }

    fn rule(&self) -> String {
        let Self { domain, options, marks: [before, after], .. } = self;
        format!("{before}{domain}{after}{}{options}", if options.is_empty() { "" } else { "$" })
    }
}

/// A rule for requests, with the parts that a [`Block`] has.
#[derive(Clone, Copy)]
struct Rule<'a> {
    domain: &'a str,
    options: &'a str,
    is_exception: bool,
    marks: [&'static str; 2],
    is_whole: bool,
}

impl<'a> Rule<'a> {
    /// Blockers also take a bare domain, and a line of a hosts file, which may have several.
    fn all(line: &'a str) -> Vec<Self> {
        let bare = |domain| Self {
            domain,
            options: "",
            is_exception: false,
            marks: ["", ""],
            is_whole: true,
        };
        let mut words = line.split_whitespace().take_while(|word| !word.starts_with(['#', '!']));
        let first = words.next().unwrap_or_default();
        if ip_address(first).is_some_and(|ip| ip.is_unspecified() || ip.is_loopback()) {
            return words.filter(|name| !hosts::is_own(name)).map(bare).collect();
        }
        let is_file = first.rsplit('.').next().is_some_and(|end| has_word(FILE_TYPES, end));
        if is_host(first) && !is_file && !first.starts_with(['-', '_']) && !first.ends_with('.') {
            return vec![bare(first)];
        }
        if first.is_empty() || is_version(line) || COSMETIC.iter().any(|mark| line.contains(mark)) {
            return Vec::new();
        }
        let (is_exception, rule) = first.strip_prefix("@@").map_or((false, first), |r| (true, r));
        let (pattern, options) = rule.rsplit_once('$').unwrap_or((rule, ""));
        let host = pattern.strip_prefix("||").unwrap_or_default();
        let domain = match host.trim_end_matches('|').strip_suffix(['^', '/']) {
            // A whole top-level domain, as in `||zip^`.
            Some(top) if !top.is_empty() && top.chars().all(char::is_alphabetic) => Some(top),
            Some(domain) => Some(domain).filter(|domain| is_host(domain)),
            None => Some(host).filter(|host| is_host(host) && !host.ends_with('.')),
        };
        // A pattern with no anchor that starts with a domain is taken to be for that domain.
        let start = pattern.trim_start_matches(['*', '.']);
        let name = start.split(['^', '/']).next().unwrap_or_default();
        let is_loose =
            is_domain(name) && !name.rsplit('.').take(1).any(|end| has_word(FILE_TYPES, end));
        let (is_whole, anchor) = (domain.is_some(), if is_exception { "@@||" } else { "||" });
        let (domain, marks) = match domain {
            Some(domain) => (domain, [anchor, "^"]),
            None if is_loose => (start, [anchor, ""]),
            None => (pattern, [anchor.trim_end_matches('|'), ""]),
        };
        vec![Self { domain, options, is_exception, marks, is_whole }]
    }

    /// An exception counts only if it is for every request.
    fn effect(&self) -> Effect {
        match self.is_exception {
            true if are_whole(self.options) => Effect::Blocks,
            true => Effect::Other,
            false => effect(self.options),
        }
    }
}

/// The rules that undo others, by their domain in lower case.
#[derive(Default)]
struct Undoing {
    /// The options of each exception for a whole domain.
    exceptions: HashMap<String, HashSet<String>>,
    /// The rules that `$badfilter` switches off: their options, and whether they are exceptions.
    switched_off: HashSet<(String, String, bool)>,
}

impl Undoing {
    /// Takes the rule in, if it is one of these.
    fn take(&mut self, rule: &Rule<'_>) {
        let Rule { domain, options, is_exception, is_whole, .. } = *rule;
        if let Some(others) = switched_off(options) {
            self.switched_off.insert((domain.to_lowercase(), others, is_exception));
        } else if is_exception && is_whole && are_whole(options) {
            self.exceptions.entry(domain.to_lowercase()).or_default().insert(options.to_owned());
        }
    }

    /// Leaves the blocks that nothing undoes. An exception covers the domains below its own. An
    /// important rule yields only to an important exception, and in a table of indicators to none.
    fn apply(self, blocks: &mut Vec<Block>, takes_rules: bool) {
        let is_off = |domain: &str, options: &str, is_exception| {
            self.switched_off.contains(&(domain.to_owned(), options.to_owned(), is_exception))
        };
        let importance =
            HashMap::<_, _>::from_iter(self.exceptions.iter().filter_map(|(domain, all)| {
                let live = all.iter().filter(|options| !is_off(domain, options, true));
                Some((&domain[..], live.map(|options| is_important(options)).max()?))
            }));
        blocks.retain(|block| {
            let domain = block.domain.to_lowercase();
            let parents =
                std::iter::successors(Some(&*domain), |name| Some(name.split_once('.')?.1));
            let mut exceptions = parents.filter_map(|name| importance.get(name));
            let wins =
                |&important: &bool| (important && !takes_rules) || !is_important(&block.options);
            let is_excepted = block.is_whole && !block.is_exception() && exceptions.any(wins);
            !is_excepted && !is_off(&domain, &block.options, block.is_exception())
        });
    }
}
