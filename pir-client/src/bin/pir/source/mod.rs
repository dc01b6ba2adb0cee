//! Where a table's records come from: a file, a folder, standard input or a URL.

mod download;
mod feed_url;

use std::path::PathBuf;
use std::time::Duration;

use pir_client::Input;
use pir_protocol::internal::ByteSize;

use self::download::Download;
use self::feed_url::{FeedUrl, looks_like_a_url};
use crate::context::Context;
use crate::failure::Failure;

#[derive(Clone, Copy, clap::Args)]
#[command(next_help_heading = "Downloading a URL")]
pub(crate) struct Limits {
    /// Give up on a download that is larger
    #[arg(long, value_name = "SIZE", default_value = "16GiB")]
    max_download: ByteSize,
    /// Give up on a download that takes longer
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = duration)]
    max_time: Duration,
}

pub(crate) enum Source {
    File(PathBuf),
    Feed(FeedUrl, Limits),
}

impl Source {
    pub(crate) fn new(given: PathBuf, limits: Limits) -> Result<Self, Failure> {
        match given.to_str().filter(|text| looks_like_a_url(text) && !given.exists()) {
            Some(text) => Ok(Self::Feed(FeedUrl::parse(text).ok_or(Failure::BadUrl)?, limits)),
            None => Ok(Self::File(given)),
        }
    }

    pub(crate) fn is_standard_input(&self) -> bool {
        matches!(self, Self::File(path) if path.as_os_str() == "-")
    }

    /// Its content and its mark, unless it still has the mark `known`. A file has none.
    pub(crate) async fn open(
        &self,
        known: Option<&[u8]>,
        context: &Context,
    ) -> Result<Option<(Input, Vec<u8>)>, Failure> {
        match self {
            Self::File(path) => Ok(Some((input(path.clone()), Vec::new()))),
            Self::Feed(url, limits) => {
                context.progress.spin("Downloading");
                let outcome = Download { url, limits: *limits, context }.run(known).await;
                context.progress.clear();
                outcome.map_err(|miss| Failure::Download(url.to_string(), miss))
            }
        }
    }

    pub(crate) async fn read(&self, context: &Context) -> Result<(Input, Vec<u8>), Failure> {
        let opened = self.open(None, context).await?;
        Ok(opened.expect("only a source with a known mark is unchanged"))
    }
}

pub(crate) fn input(file: PathBuf) -> Input {
    match file.to_str() {
        Some("-") => Input::stdin(),
        // It may be a URL where only a file will do, and the error will name it.
        Some(text) if !file.exists() => Input::path(without_secrets(text)),
        _ => Input::path(file),
    }
}

/// A word of the command line as a message may show it.
pub(crate) fn without_secrets(word: &str) -> String {
    let shown = || FeedUrl::parse(word).map_or("URL".to_owned(), |url| url.to_string());
    if looks_like_a_url(word) && !word.starts_with("ws") { shown() } else { word.to_owned() }
}

/// A bare number is of seconds.
pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().map(Duration::from_secs);
    let given = seconds.or_else(|| humantime::parse_duration(text).ok());
    let range = Duration::from_millis(1)..=Duration::from_secs(366 * 86_400);
    given.filter(|given| range.contains(given)).ok_or("expected a time such as 30s, 15m, 6h or 1d")
}
