//! Notices keys that would be better matched than compared.

use pir_datasets::Match;

/// The keys that decide. Later ones are only searched for a network's length.
const SAMPLE: usize = 1000;

#[derive(Default)]
pub(super) struct Resemblance {
    seen: usize,
    domains: usize,
    addresses: usize,
    numbers: usize,
    has_network: bool,
    /// A number starts with a plus and is short, or is the one before it with more digits.
    has_prefix: bool,
    last_number: String,
}

impl Resemblance {
    #[inline]
    pub(super) fn look(&mut self, key: &str) {
        self.has_network = self.has_network || (self.addresses > 0 && key.contains('/'));
        if self.seen == SAMPLE {
            return;
        }
        self.seen += 1;
        let is_top_level = |label: &str| label.len() > 1 && label.starts_with(char::is_alphabetic);
        let top_level = key.trim_end_matches('.').rsplit_once('.').map(|(_, last)| last);
        if top_level.is_some_and(is_top_level) && Match::Domain.spell(key).is_ok() {
            self.domains += 1;
        } else if Match::Network.spell(key).is_ok() {
            self.addresses += 1;
            self.has_network |= key.contains('/');
        } else if key.trim_start_matches('+').bytes().all(|byte| byte.is_ascii_digit()) {
            self.numbers += 1;
            let last = std::mem::replace(&mut self.last_number, key.to_owned());
            let goes_on = (2..key.len()).contains(&last.len()) && key.starts_with(&last);
            self.has_prefix |= goes_on || (key.starts_with('+') && key.len() < 8);
        }
    }

    /// Numbers are mostly IDs, so they count as prefixes only if something else says so.
    pub(super) fn verdict(&self, column: &str) -> Option<Match> {
        let is_most = |count: usize| 10 * count >= 9 * self.seen;
        let is_prefix = self.has_prefix || column.to_lowercase().contains("prefix");
        let signs = [
            (Match::Domain, is_most(self.domains)),
            (Match::Network, is_most(self.addresses) && self.has_network),
            (Match::Prefix, is_most(self.numbers) && is_prefix),
        ];
        signs.into_iter().find(|(_, is_likely)| *is_likely).map(|(matching, _)| matching)
    }
}
