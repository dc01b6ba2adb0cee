//! A feed's URL, which may have a token in any part but its host, and so is never shown whole.

use std::fmt;

use aws_lc_rs::digest::{SHA256, digest};
use reqwest::Url;

/// What is worth keeping of a path: the endings that say how a file is read.
const ENDINGS: &str =
    "csv tsv psv tab txt list lst json jsonl ndjson xml xlsx xlsm conf zone rpz zip gz xz zst";

#[derive(Clone)]
pub(crate) struct FeedUrl(Url);

pub(super) fn looks_like_a_url(text: &str) -> bool {
    let is_scheme = |word: &str| word.len() > 1 && word.chars().all(|c| c.is_ascii_alphanumeric());
    let text = text.trim_start().trim_start_matches(['"', '\'', '<']);
    text.split_once(":/").is_some_and(|(scheme, _)| is_scheme(scheme))
}

impl FeedUrl {
    pub(super) fn parse(text: &str) -> Option<Self> {
        Self::new(Url::parse(text).ok()?)
    }

    fn new(url: Url) -> Option<Self> {
        matches!(url.scheme(), "http" | "https").then_some(Self(url))
    }

    pub(super) fn expose(&self) -> Url {
        self.0.clone()
    }

    pub(super) fn is_secure(&self) -> bool {
        self.0.scheme() == "https"
    }

    /// Where a redirect leads. A user and a password go along only to the same origin.
    pub(super) fn follow(&self, location: &str) -> Option<Self> {
        let mut next = self.0.join(location).ok()?;
        if next.origin() == self.0.origin() && next.username().is_empty() {
            next.set_username(self.0.username()).and(next.set_password(self.0.password())).ok()?;
        }
        Self::new(next)
    }

    /// Tells it from any other, and may be stored.
    pub(super) fn hash(&self) -> Vec<u8> {
        digest(&SHA256, self.0.as_str().as_bytes()).as_ref().to_vec()
    }

    /// Such as `.csv.gz`, or nothing.
    pub(super) fn ending(&self) -> String {
        let name = self.0.path().rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
        let is_known = |part: &&str| ENDINGS.split(' ').any(|ending| ending == *part);
        let parts = name.split_once('.').map_or("", |(_, rest)| rest).rsplit('.').take(2);
        parts.take_while(is_known).fold(String::new(), |rest, part| format!(".{part}{rest}"))
    }

    pub(super) fn shown_with(&self, ending: &str) -> String {
        format!("{}/…{ending}", self.0.origin().ascii_serialization())
    }
}

impl fmt::Display for FeedUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown_with(&self.ending()))
    }
}
