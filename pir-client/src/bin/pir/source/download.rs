//! Fetching a feed whole, or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::time::{Duration, Instant, SystemTime};

use pir_client::{Input, Proxy};
use reqwest::header::{self, HeaderMap, HeaderName};
use reqwest::redirect::Policy;
use reqwest::{Client, Response, Url};
use serde::{Deserialize, Serialize};

use super::Limits;
use super::feed_url::FeedUrl;
use crate::context::Context;
use crate::miss::Miss;
use crate::terminal::warn;

const REDIRECTS: usize = 10;
/// A publisher may make its file on demand, so it may be silent for this many time-outs.
const SILENT_TIMEOUTS: u32 = 6;
/// One run waits this often for a `Retry-After`, and at most this long each time.
const RETRIES: usize = 3;
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A file that is put back with an older date is "not modified" for good, so the whole feed is
/// asked for this often.
const TRUSTED_FOR: Duration = Duration::from_secs(86_400);
const HEAD_BYTES: usize = 4096;
/// The tags with which a page may start, and no XML feed does.
const PAGE_TAGS: &str =
    "html head body title meta script style link div center h1 h2 p pre br b font";

/// What a publisher said of the content that was taken.
#[derive(Serialize, Deserialize)]
struct Mark {
    /// That of the URL that gave it. The rest means nothing at any other.
    url: Vec<u8>,
    etag: Option<String>,
    last_modified: Option<String>,
    ends_a_line: bool,
    taken: SystemTime,
}

pub(super) struct Download<'a> {
    pub(super) url: &'a FeedUrl,
    pub(super) limits: Limits,
    pub(super) context: &'a Context,
}

impl Download<'_> {
    pub(super) async fn run(&self, known: Option<&[u8]>) -> Result<Option<(Input, Vec<u8>)>, Miss> {
        let known = known.and_then(|known| serde_json::from_slice(known).ok());
        let deadline = Instant::now() + self.limits.max_time;
        let attempts = async {
            let mut retries = 0..RETRIES;
            loop {
                let outcome = self.attempt(known.as_ref()).await;
                let wait = outcome.as_ref().err().and_then(Miss::retry_after);
                match wait.filter(|&wait| wait <= LONGEST_WAIT && Instant::now() + wait < deadline)
                {
                    Some(wait) if retries.next().is_some() => tokio::time::sleep(wait).await,
                    _ => return outcome,
                }
            }
        };
        tokio::time::timeout_at(deadline.into(), attempts).await.map_err(|_| Miss::TooSlow)?
    }

    /// A redirect may lead to a host that has another proxy, or none.
    fn client(&self, url: &Url) -> Result<Client, Miss> {
        let silence = SILENT_TIMEOUTS * self.context.timeout();
        let mut client = Client::builder()
            .tls_backend_preconfigured(pir_client::web_tls())
            .redirect(Policy::none())
            .connect_timeout(silence)
            .read_timeout(silence)
            .no_proxy()
            .user_agent(concat!("pir/", env!("CARGO_PKG_VERSION")));
        if let Some(Proxy { has_tls, at, login }) =
            Proxy::for_host(url.scheme(), url.host_str().unwrap_or_default())?
        {
            let proxy =
                reqwest::Proxy::all(format!("{}://{at}", if has_tls { "https" } else { "http" }));
            let proxy = proxy.map_err(|error| Miss::Unreached(cause(error)))?;
            client = client.proxy(login.into_iter().fold(proxy, reqwest::Proxy::custom_http_auth));
        }
        client.build().map_err(|error| Miss::Unreached(cause(error)))
    }

    async fn attempt(&self, known: Option<&Mark>) -> Result<Option<(Input, Vec<u8>)>, Miss> {
        let mut url = self.url.clone();
        for _ in 0..=REDIRECTS {
            let conditions = known.map(|known| known.conditions(&url)).unwrap_or_default();
            let is_conditional = !conditions.is_empty();
            let client = self.client(&url.expose())?;
            let request = client.get(url.expose()).header(header::ACCEPT_ENCODING, "identity");
            let response = request.headers(conditions).send().await;
            let response = response.map_err(|error| Miss::Unreached(cause(error)))?;
            match response.status().as_u16() {
                200 | 203 => return self.take(response, &url, known).await.map(Some),
                304 if is_conditional => return Ok(None),
                301..=303 | 307 | 308 => {
                    let location = response.headers().get(header::LOCATION);
                    let location = location.and_then(|to| str::from_utf8(to.as_bytes()).ok());
                    let next = location.and_then(|to| url.follow(to)).ok_or(Miss::Redirects)?;
                    if url.is_secure() && !next.is_secure() {
                        return Err(Miss::Downgrade);
                    }
                    url = next;
                }
                _ => {
                    let wait = retry_after(response.headers());
                    return Err(Miss::Status { status: response.status(), wait });
                }
            }
        }
        Err(Miss::Redirects)
    }

    async fn take(
        &self,
        response: Response,
        url: &FeedUrl,
        known: Option<&Mark>,
    ) -> Result<(Input, Vec<u8>), Miss> {
        let headers = response.headers().clone();
        let lower = |name| text(&headers, name).unwrap_or_default().to_ascii_lowercase();
        // A table's reader unpacks these by itself.
        if !["", "identity", "gzip", "x-gzip", "zstd"].contains(&&*lower(header::CONTENT_ENCODING))
        {
            return Err(Miss::Encoding);
        }
        let is_framed = response.content_length().is_some()
            || lower(header::TRANSFER_ENCODING).ends_with("chunked")
            || url.is_secure();
        let (file, head, last) = self.save(response).await?;
        let content_type = lower(header::CONTENT_TYPE);
        if is_a_page(&head, &content_type) {
            return Err(Miss::Page);
        }
        // Such a body just ends with its connection, whole or not.
        let ends_a_line = last == Some(b'\n');
        match known {
            _ if is_framed => {}
            Some(known) if known.ends_a_line && !ends_a_line => {
                return Err(Miss::Cut("it has no length, and now ends within a line".into()));
            }
            _ => warn(format_args!(
                "{} gives no length, so a cut download may go unnoticed",
                self.url
            )),
        }

        let by_type = if content_type.starts_with("text/csv") { ".csv" } else { "" };
        let endings = [self.url.ending(), url.ending(), by_type.to_owned()];
        let name =
            self.url.shown_with(endings.iter().find(|one| !one.is_empty()).map_or("", |one| one));
        // What may have been cut must not pass for the content that the publisher's mark stands for.
        let headers = if is_framed { headers } else { HeaderMap::new() };
        let mark = Mark::new(url, &headers, ends_a_line);
        Ok((Input::file(name, file), serde_json::to_vec(&mark).expect("a mark is plain data")))
    }

    /// The body in a file that has no name, its first bytes, and its last.
    async fn save(&self, mut response: Response) -> Result<(File, Vec<u8>, Option<u8>), Miss> {
        let (most, total) = (self.limits.max_download, response.content_length());
        let folder = self.context.sorting_folder().unwrap_or_else(std::env::temp_dir);
        let mut file = BufWriter::with_capacity(1 << 20, tempfile::tempfile_in(folder)?);
        let (mut head, mut last, mut len) = (Vec::new(), None, 0);
        loop {
            if total.unwrap_or(len) > most.0 {
                return Err(Miss::TooLarge(most));
            }
            let Some(chunk) = response.chunk().await.map_err(|error| Miss::Cut(cause(error)))?
            else {
                return Ok((file.into_inner().map_err(io::Error::from)?, head, last));
            };
            file.write_all(&chunk)?;
            head.extend(chunk.iter().take(HEAD_BYTES - head.len()));
            last = chunk.last().copied().or(last);
            len += chunk.len() as u64;
            total.inspect(|&total| self.context.progress.advance(len, total));
        }
    }
}

impl Mark {
    fn new(url: &FeedUrl, headers: &HeaderMap, ends_a_line: bool) -> Self {
        // A date counts whole seconds, so a file may change again within the second of its date.
        let now = date(headers, header::DATE).unwrap_or_else(SystemTime::now);
        let is_past = date(headers, header::LAST_MODIFIED)
            .is_some_and(|modified| modified + Duration::from_secs(1) <= now);
        Self {
            url: url.hash(),
            etag: text(headers, header::ETAG).map(str::to_owned),
            last_modified: text(headers, header::LAST_MODIFIED)
                .filter(|_| is_past)
                .map(str::to_owned),
            ends_a_line,
            taken: SystemTime::now().max(SystemTime::UNIX_EPOCH),
        }
    }

    fn conditions(&self, url: &FeedUrl) -> HeaderMap {
        let all =
            [(header::IF_NONE_MATCH, &self.etag), (header::IF_MODIFIED_SINCE, &self.last_modified)];
        let known =
            all.into_iter().filter_map(|(name, value)| Some((name, value.as_ref()?.parse().ok()?)));
        let is_recent = self.taken.elapsed().is_ok_and(|age| age < TRUSTED_FOR);
        known.filter(|_| is_recent && self.url == url.hash()).collect()
    }
}

fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let seconds = text(headers, header::RETRY_AFTER)?.trim().parse().ok().map(Duration::from_secs);
    seconds.or_else(|| {
        let now = date(headers, header::DATE).unwrap_or_else(SystemTime::now);
        Some(date(headers, header::RETRY_AFTER)?.duration_since(now).unwrap_or_default())
    })
}

/// Some publishers call every file HTML, so the type alone does not make a page.
fn is_a_page(head: &[u8], content_type: &str) -> bool {
    let head = String::from_utf8_lossy(head).to_ascii_lowercase();
    let head = head.trim_start_matches('\u{feff}').trim_start();
    let is_markup = |c: char| c == '!' || c == '?';
    let first_tag = head.split('<').skip(1).find(|tag| !tag.starts_with(is_markup));
    let name =
        first_tag.and_then(|tag| tag.split(|c: char| c.is_whitespace() || "/>".contains(c)).next());
    let is_html = content_type.starts_with("text/html") && !head.starts_with("<?xml");
    match head.starts_with('<') {
        true => is_html || name.is_some_and(|name| PAGE_TAGS.split(' ').any(|tag| tag == name)),
        false => is_html && head.contains("<html"),
    }
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

fn date(headers: &HeaderMap, name: HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(text(headers, name)?).ok()
}

/// The innermost error, which is the one that says something, and has no URL.
fn cause(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "it was silent for too long (see --timeout)".to_owned();
    }
    let error = error.without_url();
    let chain = std::iter::successors(Some(&error as &dyn std::error::Error), |one| one.source());
    pir_datasets::printable(&chain.last().map(ToString::to_string).unwrap_or_default()).into_owned()
}
