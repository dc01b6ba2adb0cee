//! `pir invite`: its arguments, and what it says.

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::SystemTime;

use clap::builder::{PathBufValueParser, TypedValueParser};
use jiff::Timestamp;
use jiff::civil::Date;
use pir_client::{Audience, Owner};

use crate::context::Context;
use crate::failure::Failure;
use crate::terminal::{grouped, note, warn};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A name for the member, by which `revoke` knows it
    #[arg(required_unless_present = "public", requires = "tables")]
    reader: Option<String>,
    /// Where to write the credential
    #[arg(long, value_name = "FILE", value_parser = real_file())]
    out: PathBuf,
    /// A table whose audience is members; repeat for more
    #[arg(long = "table", value_name = "NAME")]
    tables: Vec<String>,
    /// Its last day in UTC, as 2030-12-31, or its end, as 2030-12-31T17:00:00+01:00 [default: never]
    #[arg(long, value_name = "DATE", value_parser = expiry)]
    expires: Option<Timestamp>,
    /// What it may look up in a day in each encrypted table [default: the table's quota]
    #[arg(long, value_name = "N", value_parser = quota)]
    quota: Option<NonZeroU64>,
    /// Write the credential with which anyone can read the public tables
    #[arg(long, conflicts_with_all = ["reader", "tables", "expires", "quota"])]
    public: bool,
}

pub(crate) async fn run(arguments: Arguments, context: &Context) -> Result<(), Failure> {
    let (Arguments { reader, out, tables, expires, quota, .. }, owner) =
        (arguments, context.owner()?);
    let Some(reader) = reader else { return public(owner, out).await };
    let tables = Vec::from_iter(tables.iter().map(String::as_str));
    owner.check_destination(&reader, &out)?;
    let end = expires.map(SystemTime::from);
    let credential = owner.invite_with_quota(&[&reader], &tables, end, quota).await?.remove(0);
    credential.write(&out)?;
    for table in &tables {
        if owner.table(table).await?.is_none_or(|table| table.audience == Audience::Granted) {
            warn(format_args!(
                "`{table}` is not loaded with --audience members; the invitation covers it once it is"
            ));
        }
    }
    let until = expires.map(|end| format!(" until {end}")).unwrap_or_default();
    note(format_args!(
        "Wrote {out:?}, with which {reader} can query {}{until}{}. Keep it secret.\nIts ID is {}.",
        tables.join(", "),
        with_quota(quota),
        credential.id()
    ));
    Ok(())
}

async fn public(owner: &Owner, out: PathBuf) -> Result<(), Failure> {
    owner.invite_public()?.write(&out)?;
    let mut public = Vec::new();
    for name in owner.tables()? {
        let table = owner.table(name.as_str()).await?;
        public.extend(
            table.filter(|table| table.audience == Audience::Public).map(|_| name.to_string()),
        );
    }
    if public.is_empty() {
        warn("no table is loaded with --audience public; the credential covers each that will be");
        public.push("them".to_owned());
    }
    note(format_args!(
        "Wrote {out:?}, with which anyone can query {}. It holds no secret, so publish it.",
        public.join(", ")
    ));
    Ok(())
}

/// Parses the path of a credential.
pub(crate) fn real_file() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(|path| match path.as_os_str() == "-" {
        true => Err("a secret goes to a file, not to standard output"),
        false => Ok(path),
    })
}

pub(crate) fn quota(text: &str) -> Result<NonZeroU64, &'static str> {
    text.parse().map_err(|_| "expected a whole number from 1, such as 10000")
}

/// The end of a sentence about a credential.
pub(crate) fn with_quota(quota: Option<NonZeroU64>) -> String {
    quota.map(|quota| format!(", with a quota of {} a day", grouped(quota))).unwrap_or_default()
}

fn expiry(text: &str) -> Result<Timestamp, &'static str> {
    // A time with no offset would also parse as a date, and so lose its hour.
    let end_of_day = || {
        let day = Date::strptime("%Y-%m-%d", text).ok()?;
        let end = day.tomorrow().and_then(|next| jiff::tz::Offset::UTC.to_timestamp(next.into()));
        // The library's times end a little before the year 9999 does.
        end.ok().or_else(|| {
            Timestamp::from_second(Timestamp::MAX.as_second()).ok().filter(|_| day.year() > 0)
        })
    };
    let end = text.parse().ok().or_else(end_of_day);
    end.ok_or("expected a date such as 2030-12-31, or a time such as 2030-12-31T17:00:00Z")
}
