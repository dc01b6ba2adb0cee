//! Hosts files, as blocklists use them: a record for each name, with the address it is sent to.

use std::net::IpAddr;

use crate::recognising::comment::always;
use crate::recognising::feed::Feed;
use crate::recognising::grid::{Grid, Record};
use crate::recognising::kind::{ip_address, is_domain};
use crate::recognising::opening::Opening;
use crate::{Error, ErrorKind};

/// Names that every machine has for itself, and that a list does not mean to block.
const OWN_NAMES: [&str; 14] = [
    "localhost",
    "localhost.localdomain",
    "localhost4",
    "localhost6",
    "local",
    "broadcasthost",
    "ip6-localhost",
    "ip6-loopback",
    "ip6-localnet",
    "ip6-mcastprefix",
    "ip6-allnodes",
    "ip6-allrouters",
    "ip6-allhosts",
    "0.0.0.0",
];

/// Addresses before names may also be a table of addresses. It is a hosts file if its name says
/// so, or if the addresses lead nowhere, or all to one place.
pub(crate) fn fits(opening: &Opening<'_>) -> bool {
    let Some(first) = opening.lines.first().and_then(|line| entry(line)) else { return false };
    let is_sink = |address: IpAddr| address.is_unspecified() || address.is_loopback();
    let is_named = opening.name.split(['.', '-', '_']).any(|word| word == "hosts")
        && !matches!(opening.extension(), "csv" | "tsv");
    let lead = |test: &dyn Fn(IpAddr) -> bool| {
        opening.mostly(60, |line| entry(line).is_some_and(|(address, _)| test(address)))
    };
    let has_own_name = |line: &&str| entry(line).is_some_and(|(_, name)| is_own(name));
    lead(&is_sink)
        || (opening.lines.len() > 2 && lead(&|address| address == first.0))
        || (lead(&|_| true) && (is_named || opening.lines.iter().any(has_own_name)))
}

/// The address and the first name, if the line has nothing but an address and names.
fn entry(line: &str) -> Option<(IpAddr, &str)> {
    let mut words = without_remark(line).split_whitespace();
    let (address, name) = (ip_address(words.next()?)?, words.next()?);
    let is_alias = |word: &str| word.contains(char::is_alphabetic) && !word.contains([',', ':']);
    ((is_domain(name) || is_own(name)) && words.all(is_alias)).then_some((address, name))
}

fn without_remark(line: &str) -> &str {
    line.split(['#', ';']).next().unwrap_or_default()
}

pub(crate) fn is_own(name: &str) -> bool {
    OWN_NAMES.iter().any(|own| own.eq_ignore_ascii_case(name))
}

pub(crate) struct Hosts<'a> {
    feed: &'a mut Feed,
    line: String,
    number: u64,
    /// Where the address of the current line ends, and where its next name may start.
    address_end: usize,
    next: usize,
}

impl<'a> Hosts<'a> {
    pub(crate) fn new(feed: &'a mut Feed) -> Self {
        Self { feed, line: String::new(), number: 0, address_end: 0, next: 0 }
    }

    fn next_line(&mut self) -> Result<bool, Error> {
        let Feed { text, comments, bad_rows, .. } = &mut *self.feed;
        comments.skip(text, always)?;
        self.number = text.line();
        if !text.read_line(&mut self.line)? {
            return Ok(false);
        }
        let len = without_remark(&self.line).len();
        comments.count += u64::from(len < self.line.len());
        self.line.truncate(len);
        let mut words = self.line.split_whitespace();
        self.address_end = match (words.next(), words.next()) {
            (Some(first), Some(_)) if ip_address(first).is_some() => {
                self.line.len() - self.line.trim_start().len() + first.len()
            }
            (_, None) => 0,
            _ => {
                bad_rows
                    .skip(self.number, ErrorKind::NotAHost.on_line(text.name(), self.number))?;
                self.line.clear();
                0
            }
        };
        self.next = self.address_end;
        Ok(true)
    }
}

impl Grid for Hosts<'_> {
    fn columns(&self) -> &'static [&'static str] {
        &["domain", "address"]
    }

    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        loop {
            let rest = self.line[self.next..].trim_start();
            let Some(name) = rest.split_whitespace().next() else {
                (self.next, self.address_end) = (0, 0);
                if self.next_line()? {
                    continue;
                }
                self.line.clear();
                return Ok(false);
            };
            self.next = self.line.len() - rest.len() + name.len();
            if is_own(name) {
                self.feed.passed_over += 1;
                continue;
            }
            record.clear();
            record.line = self.number;
            record.push(name.strip_suffix('.').unwrap_or(name));
            record.push(self.line[..self.address_end].trim_start());
            return Ok(true);
        }
    }
}
