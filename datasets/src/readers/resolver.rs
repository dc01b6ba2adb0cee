//! Blocklists in the settings of a resolver: a record for each name, with what is done about it.

pub(crate) mod dnsmasq;
pub(crate) mod rpz;
pub(crate) mod unbound;

use std::collections::VecDeque;

use crate::recognising::comment::always;
use crate::recognising::feed::Feed;
use crate::recognising::grid::{Grid, Record};
use crate::{Error, ErrorKind, Format};

/// No name in the DNS is longer. What many rules repeat is held to this.
const NAME_BYTES: usize = 255;

/// One resolver's syntax.
trait Syntax {
    /// What a line says, or `None` if it is no line of this syntax.
    fn read(&mut self, line: &str) -> Option<Line>;
}

enum Line {
    Rules(Vec<Rule>),
    /// It blocks and allows nothing.
    Setting,
    /// It is a rule, but not for a name or an address that is looked up.
    Unheld,
}

struct Rule {
    /// A domain, or a network.
    host: String,
    scope: Scope,
    is_exception: bool,
    action: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Scope {
    HostAndBelow,
    OnlyHost,
    OnlyBelow,
    Network,
}

impl Rule {
    /// For `name` with this scope, or for what is below it if it starts with `*.`.
    fn new(name: &str, scope: Scope, is_exception: bool, action: &str) -> Self {
        let (host, scope) =
            name.strip_prefix("*.").map_or((name, scope), |n| (n, Scope::OnlyBelow));
        Self {
            host: host.trim_matches('.').to_owned(),
            scope,
            is_exception,
            action: action.to_owned(),
        }
    }

    /// In the syntax that a table of indicators takes.
    fn as_indicator(&self) -> String {
        let (sign, host) = (if self.is_exception { "@@" } else { "" }, &self.host);
        match self.scope {
            Scope::HostAndBelow if !host.contains('.') => format!("{sign}.{host}"),
            Scope::HostAndBelow | Scope::Network => format!("{sign}{host}"),
            Scope::OnlyHost => format!("{sign}|{host}^"),
            Scope::OnlyBelow => format!("{sign}|*.{host}^"),
        }
    }
}

pub(crate) struct Resolver<'a> {
    feed: &'a mut Feed,
    format: Format,
    syntax: Box<dyn Syntax>,
    line: String,
    number: u64,
    rules: VecDeque<Rule>,
    /// The host of the last record, if that has said all that a table can say of it.
    covered: Option<String>,
}

impl<'a> Resolver<'a> {
    pub(crate) fn new(feed: &'a mut Feed, format: Format) -> Self {
        let syntax: Box<dyn Syntax> = match format {
            Format::Dnsmasq => Box::new(dnsmasq::Dnsmasq),
            Format::Unbound => Box::new(unbound::Unbound),
            _ => Box::new(rpz::Zone::default()),
        };
        let (line, number, rules, covered) = Default::default();
        Self { feed, format, syntax, line, number, rules, covered }
    }

    fn next_line(&mut self) -> Result<bool, Error> {
        let Feed { text, comments, bad_rows, passed_over, lost_rules, .. } = &mut *self.feed;
        comments.skip(text, always)?;
        self.number = text.line();
        if !text.read_line(&mut self.line)? {
            return Ok(false);
        }
        match self.syntax.read(&self.line) {
            Some(Line::Rules(rules)) => self.rules.extend(rules),
            Some(Line::Setting) => {}
            Some(Line::Unheld) => {
                *passed_over += 1;
                lost_rules.add(self.number);
            }
            None => {
                let kind = ErrorKind::NotARule(self.format.description());
                bad_rows.skip(self.number, kind.on_line(text.name(), self.number))?;
            }
        }
        Ok(true)
    }
}

impl Grid for Resolver<'_> {
    fn columns(&self) -> &'static [&'static str] {
        if self.feed.takes_rules { &["rule", "action"] } else { &["domain", "action"] }
    }

    fn read(&mut self, record: &mut Record) -> Result<bool, Error> {
        let takes_rules = self.feed.takes_rules;
        loop {
            let Some(rule) = self.rules.pop_front() else {
                if self.next_line()? {
                    continue;
                }
                return Ok(false);
            };
            if !takes_rules && (rule.is_exception || rule.scope == Scope::Network) {
                self.feed.passed_over += 1;
                self.feed.lost_rules.add(self.number);
            } else if rule.is_exception || self.covered.as_ref() != Some(&rule.host) {
                record.clear();
                record.line = self.number;
                record.push(&if takes_rules { rule.as_indicator() } else { rule.host.clone() });
                record.push(&rule.action);
                let is_all =
                    !takes_rules || (rule.scope == Scope::HostAndBelow && !rule.is_exception);
                self.covered = is_all.then_some(rule.host);
                return Ok(true);
            }
        }
    }
}
