//! Adblock lists: a record for each rule that blocks a whole domain, with the rule's options.

use std::collections::{HashMap, HashSet};

use crate::limits::MAX_RULES_BYTES;
use crate::readers::hosts;
use crate::recognising::comment::{Form, Marked, Verdict};
use crate::recognising::feed::Feed;
use crate::recognising::grid::{Grid, Record};
use crate::recognising::kind::{ip_address, is_domain};
use crate::recognising::opening::Opening;
use crate::{Error, ErrorKind};

/// Options with which a rule applies to the domain as a whole.
const WHOLE: [&str; 4] = ["all", "important", "document", "doc"];
/// Options that only choose which kinds of request to the domain are blocked. Any other ties the
/// rule to certain sites or clients, or changes requests in place of blocking them.
const KINDS: &str = "third-party 3p first-party 1p strict3p strict1p popup popunder script image \
    stylesheet css object xmlhttprequest xhr subdocument frame ping beacon websocket webrtc font \
    media other network match-case";
/// A rule that answers with one of these blocks its domain.
const NOWHERE: &str = "0.0.0.0 :: 127.0.0.1 NXDOMAIN REFUSED ad-block.dns.adguard.com";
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

/// The blocked domains. An exception may come after the rule that it undoes, so the whole list is
/// read before the first of them is given.
pub(crate) struct Adblock {
    blocks: std::vec::IntoIter<Block>,
}

struct Block {
    line: u64,
    domain: Box<str>,
    options: Box<str>,
}

impl Adblock {
    pub(crate) fn read(feed: &mut Feed) -> Result<Self, Error> {
        let Feed { text, comments, passed_over, .. } = feed;
        // `##.banner` is a rule that hides an element.
        let judge = |marked: &Marked<'_>, _| match (marked.mark, marked.form) {
            ("!", _) | (_, Form::Spaced | Form::Ruled) => Verdict::Comment,
            _ => Verdict::Row,
        };
        let (mut blocks, mut undoing) = (Vec::new(), Undoing::default());
        let (mut line, mut bytes) = (String::new(), 0);
        loop {
            comments.skip(text, judge)?;
            let number = text.line();
            if !text.read_line(&mut line)? {
                break;
            }
            let line = line.trim();
            let rules = Rule::all(line);
            *passed_over += u64::from(rules.is_empty() && !line.is_empty() && !is_version(line));
            for Rule { domain, options, is_exception } in rules {
                bytes += domain.len() + options.len() + size_of::<Block>();
                if bytes > MAX_RULES_BYTES {
                    let limit = MAX_RULES_BYTES >> 20;
                    return Err(text.error(ErrorKind::OverLimit { what: "MiB of rules", limit }));
                }
                if !undoing.take(domain, options, is_exception) && blocks_domain(options) {
                    blocks.push(Block {
                        line: number,
                        domain: domain.into(),
                        options: options.into(),
                    });
                } else {
                    *passed_over += 1;
                }
            }
        }
        let all = blocks.len();
        blocks.retain(|block| !undoing.undoes(block));
        *passed_over += (all - blocks.len()) as u64;
        Ok(Self { blocks: blocks.into_iter() })
    }
}

impl Grid for Adblock {
    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        let Some(block) = self.blocks.next() else { return Ok(false) };
        record.clear();
        record.line = block.line;
        record.push(&block.domain);
        record.push(&block.options);
        Ok(true)
    }
}

/// A rule whose pattern is a domain and nothing more.
struct Rule<'a> {
    domain: &'a str,
    options: &'a str,
    is_exception: bool,
}

impl<'a> Rule<'a> {
    /// Blockers also take a bare domain, and a line of a hosts file, which may have several.
    fn all(line: &'a str) -> Vec<Self> {
        let bare = |domain| Self { domain, options: "", is_exception: false };
        let mut words = line.split_whitespace().take_while(|word| !word.starts_with(['#', '!']));
        let first = words.next().unwrap_or_default();
        if ip_address(first).is_some_and(|ip| ip.is_unspecified() || ip.is_loopback()) {
            return words.filter(|name| !hosts::is_own(name)).map(bare).collect();
        }
        let is_file = first.rsplit('.').next().is_some_and(|end| has_word(FILE_TYPES, end));
        if is_host(first) && !is_file && !first.starts_with(['-', '_']) && !first.ends_with('.') {
            return vec![bare(first)];
        }
        let (is_exception, rule) = first.strip_prefix("@@").map_or((false, first), |r| (true, r));
        let (pattern, options) = rule.split_once('$').unwrap_or((rule, ""));
        let host = pattern.strip_prefix("||").unwrap_or_default();
        let domain = match host.trim_end_matches('|').strip_suffix(['^', '/']) {
            // A whole top-level domain, as in `||zip^`.
            Some(top) if !top.is_empty() && top.chars().all(char::is_alphabetic) => Some(top),
            Some(domain) => Some(domain).filter(|domain| is_host(domain)),
            None => Some(host).filter(|host| is_host(host) && !host.ends_with('.')),
        };
        domain.map(|domain| Self { domain, options, is_exception }).into_iter().collect()
    }
}

fn each(options: &str) -> impl Iterator<Item = &str> {
    options.split(',').filter(|option| !option.is_empty())
}

fn has_word(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

fn blocks_domain(options: &str) -> bool {
    each(options).map(|option| option.trim_start_matches('~')).all(|option| {
        WHOLE.contains(&option)
            || has_word(KINDS, option)
            || option.starts_with("reason=")
            || option.strip_prefix("dnsrewrite=").is_some_and(|to| has_word(NOWHERE, to))
    })
}

/// The rules that undo others, by their domain in lower case.
#[derive(Default)]
struct Undoing {
    /// Whether each exception is important.
    exceptions: HashMap<String, bool>,
    /// The options of the rules that `$badfilter` switches off.
    switched_off: HashSet<(String, String)>,
}

impl Undoing {
    /// Takes the rule in, if it is one of these.
    fn take(&mut self, domain: &str, options: &str, is_exception: bool) -> bool {
        let switches_off = each(options).any(|option| option == "badfilter");
        if switches_off && !is_exception {
            let others: Vec<_> = each(options).filter(|&option| option != "badfilter").collect();
            self.switched_off.insert((domain.to_lowercase(), others.join(",")));
        } else if is_exception && each(options).all(|option| WHOLE.contains(&option)) {
            *self.exceptions.entry(domain.to_lowercase()).or_default() |= is_important(options);
        }
        switches_off || is_exception
    }

    /// An exception covers the domains below its own, and yields only to an important rule.
    fn undoes(&self, block: &Block) -> bool {
        let domain = block.domain.to_lowercase();
        let parents = std::iter::successors(Some(&*domain), |name| Some(name.split_once('.')?.1));
        let mut exceptions = parents.filter_map(|name| self.exceptions.get(name));
        exceptions.any(|&important| important || !is_important(&block.options))
            || self.switched_off.contains(&(domain.clone(), block.options.to_string()))
    }
}

fn is_important(options: &str) -> bool {
    each(options).any(|option| option == "important")
}
