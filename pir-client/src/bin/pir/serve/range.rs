//! `GET /range/ABCDE`: the Pwned Passwords protocol, in which no server sees the five digits.

use std::collections::BTreeMap;

use futures_util::future::try_join_all;
use hyper::http::request::Parts;
use pir_client::{Match, Record};
use pir_reader::internal::found::Hit;
use pir_reader::internal::fresh_rng;
use pir_reader::internal::table::Typed;
use rand::RngExt;

use super::problem::{Code, Problem};
use super::tables::Tables;

pub(super) const DIGITS: usize = 5;
/// A padded response has at least this many lines, and then up to [`EXTRA_LINES`] more.
const PADDED_LINES: usize = 800;
const EXTRA_LINES: usize = 200;
/// How the name of a column that counts breaches starts.
const COUNT_NAMES: [&str; 4] = ["count", "prevalence", "occur", "freq"];

pub(super) struct Request {
    digits: String,
    kind: Match,
    is_padded: bool,
}

impl Request {
    pub(super) fn parse(digits: &str, head: &Parts) -> Result<Self, Problem> {
        if digits.len() != DIGITS || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            let cause = "expected the first five hexadecimal digits of a hash, as in /range/21BD1";
            return Err(Problem::new(Code::BadRequest, cause));
        }
        // The protocol takes any other mode for SHA-1.
        let mut query = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
        let is_ntlm = query.any(|(name, mode)| {
            name.eq_ignore_ascii_case("mode") && mode.eq_ignore_ascii_case("ntlm")
        });
        let padding = head.headers.get("add-padding");
        Ok(Self {
            digits: digits.to_owned(),
            kind: if is_ntlm { Match::NtlmPasswords } else { Match::Sha1Passwords },
            is_padded: padding.is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"true")),
        })
    }

    pub(super) async fn answer(
        self,
        tables: &Tables,
    ) -> Result<impl FnOnce() -> String + use<>, Problem> {
        // A table that is missing is no fault of the caller's, and a 404 could pass for a result.
        let hits = self.hits(tables).await.map_err(|problem| match problem.code {
            code if code.status().is_server_error() => problem,
            _ => problem.with_code(Code::Unavailable),
        })?;
        Ok(move || self.render(hits))
    }

    async fn hits(&self, tables: &Tables) -> Result<Vec<Hit>, Problem> {
        let (names, keys) =
            (tables.ranges_of(self.kind).await?, Typed::Range(self.kind).all(&[&self.digits]));
        let all =
            try_join_all(names.iter().map(|table| tables.look_up(table, keys.clone()))).await?;
        let mut hits = Vec::new();
        for answer in all.into_iter().flat_map(|answers| answers.each) {
            hits.extend(answer.map_err(|cause| Problem::new(Code::NoRangeTable, cause))?.hits);
        }
        Ok(hits)
    }

    fn render(&self, hits: Vec<Hit>) -> String {
        let mut counts = BTreeMap::<String, u64>::new();
        for Hit { entry, records } in hits {
            let count =
                counts.entry(entry.get(DIGITS..).unwrap_or_default().to_owned()).or_default();
            let seen = records.iter().map(|record| count_in(record, &entry));
            // Clients take a count of 0 for padding.
            *count = seen.fold(*count, u64::saturating_add).max(1);
        }
        if self.is_padded {
            let (mut rng, width) =
                (fresh_rng(), if self.kind == Match::NtlmPasswords { 27 } else { 35 });
            let lines = counts.len().max(PADDED_LINES) + rng.random_range(0..=EXTRA_LINES);
            while counts.len() < lines {
                let mut suffix = data_encoding::HEXUPPER.encode(&rng.random::<[u8; 18]>());
                suffix.truncate(width);
                counts.entry(suffix).or_insert(0);
            }
        }
        Vec::from_iter(counts.iter().map(|(suffix, count)| format!("{suffix}:{count}")))
            .join("\r\n")
    }
}

/// The number in a column that is named for a count, or else in the only column beside the hash.
/// Any other record counts once.
fn count_in(record: &Record, hash: &str) -> u64 {
    let mut fields = record.fields();
    fields.retain(|(_, text)| !text.trim().eq_ignore_ascii_case(hash));
    let is_count =
        |name: &str| COUNT_NAMES.iter().any(|part| name.to_lowercase().starts_with(part));
    let field = fields.iter().find(|(name, _)| fields.len() == 1 || is_count(name));
    field.and_then(|(_, text)| text.trim().replace(',', "").parse().ok()).unwrap_or(1)
}
