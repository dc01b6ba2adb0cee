//! `POST /v1/tables/NAME/lookup`: keys in, and a result for each.

use pir_client::{Error, Record, TableName};
use pir_reader::Notice;
use pir_reader::internal::table::Typed;
use pir_reader::internal::{Answer, Answers, parse_name};
use serde::Deserialize;
use serde_json::json;
use zeroize::Zeroizing;

use super::problem::{Code, Problem};
use super::tables::Tables;
use crate::incomplete::gap;
use crate::terminal::to_json;

const KEYS: usize = 1024;
/// What the columns of one request's keys may take, which bounds its results. Only a table that has
/// a key with very many records comes near it.
const COLUMN_BYTES: usize = 256 << 20;

pub(super) struct Request {
    table: TableName,
    body: Body,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Body {
    keys: Zeroizing<Vec<String>>,
    #[serde(default)]
    passwords: bool,
}

impl Request {
    pub(super) fn parse(table: &str, text: &[u8]) -> Result<Self, Problem> {
        let table = parse_name(table).map_err(Error::from)?;
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).trim_ascii_start();
        // The parser's own message may repeat a password, and it would take an array for the fields.
        let body = serde_json::from_slice::<Body>(text).ok().filter(|_| text.starts_with(b"{"));
        let expected = r#"expected JSON such as {"keys": ["a", "b"]}, in which every key is a string, and with no other member than "passwords""#;
        let body = body.ok_or_else(|| Problem::new(Code::BadRequest, expected))?;
        Ok(Self { table, body })
    }

    pub(super) fn len(&self) -> usize {
        self.body.keys.len()
    }

    pub(super) async fn answer(
        self,
        tables: &Tables,
    ) -> Result<impl FnOnce() -> String + use<>, Problem> {
        let Self { table, body } = self;
        let most = match body.keys.len() {
            0 | 1 => KEYS,
            _ => (COLUMN_BYTES / tables.about(&table).await?.column_bytes).clamp(1, KEYS),
        };
        if body.keys.len() > most {
            let cause =
                format!("a request to this table may have {most} keys; send fewer at a time");
            return Err(Problem::new(Code::TooLarge, cause));
        }
        let answers = match body.keys.is_empty() {
            true => Answers { about: tables.probe(&table).await?, each: Vec::new() },
            false => tables.look_up(&table, body.typed().all(&body.keys)).await?,
        };
        Ok(move || body.render(answers))
    }
}

impl Body {
    fn typed(&self) -> Typed {
        if self.passwords { Typed::Passwords } else { Typed::Keys }
    }

    fn render(&self, Answers { about, each }: Answers) -> String {
        let result = |(index, answer): (usize, Result<Answer, _>)| {
            let typed = &self.keys[index];
            let key = match self.passwords {
                true => text(format_args!("password {}", index + 1)),
                false => text(typed),
            };
            match (gap(self.typed(), typed, &answer), answer) {
                (Some(gap), _) => format!(r#"{{"key":{key},"error":{}}}"#, text(gap)),
                (None, Ok(answer)) => format!(r#"{{"key":{key},{}}}"#, members(answer)),
                (None, Err(error)) => format!(r#"{{"key":{key},"error":{}}}"#, text(error)),
            }
        };
        let results = Vec::from_iter(each.into_iter().enumerate().map(result));
        format!("{{\"version\":{},\"results\":[{}]}}\n", about.version, results.join(","))
    }
}

fn members(Answer { hits, doubt }: Answer) -> String {
    let warning = match doubt {
        Some(Notice::UnlikeKey(unlike)) => format!(r#","warning":{}"#, text(unlike)),
        _ => String::new(),
    };
    let records = Vec::from_iter(hits.iter().flat_map(|hit| &hit.records).map(Record::to_json));
    format!(r#""found":{},"records":[{}]{warning}"#, !records.is_empty(), records.join(","))
}

fn text(text: impl ToString) -> String {
    to_json(&json!(text.to_string()))
}
