//! From a request to its response.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, Response};
use pir_server::internal::Exposition;
use serde_json::{Value, json};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use zeroize::Zeroizing;

use super::guard::Guard;
use super::hints::Hinted;
use super::problem::{Code, Problem};
use super::tables::Tables;
use super::watch::Watch;
use super::{lookup, range};
use crate::terminal::to_json;

const BODY_BYTES: usize = 1 << 20;
/// A client that is cut off while it sends may never see the refusal, so this much is read first.
const DISCARDED_BYTES: usize = 64 << 20;
const BODY_TIME: Duration = Duration::from_secs(30);
const JSON: &str = "application/json";
const TEXT: &str = "text/plain; charset=utf-8";

pub(super) struct Routes {
    guard: Guard,
    tables: Tables,
    hinted: Hinted,
    watch: Arc<Watch>,
    pub(super) max_waiting: usize,
    places: Arc<Semaphore>,
    /// Anyone may ask whether it is ready, so those who do take turns, and crowd no lookup out.
    probing: tokio::sync::Mutex<()>,
}

enum Route<'a> {
    Lookup(&'a str),
    Range(&'a str),
    Ready,
    Metrics,
    Description,
}

/// A body that keeps its caller's place until it has been sent, which bounds their memory.
struct Held {
    text: String,
    _place: OwnedSemaphorePermit,
}

impl Routes {
    pub(super) fn new(
        guard: Guard,
        tables: Tables,
        hinted: Hinted,
        watch: Arc<Watch>,
        max_waiting: usize,
    ) -> Self {
        let places = Arc::new(Semaphore::new(max_waiting));
        Self { guard, tables, hinted, watch, max_waiting, places, probing: Default::default() }
    }

    pub(super) async fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Response<Full<Bytes>> {
        let (head, mut body) = request.into_parts();
        let problem = match self.route(&head, &mut body).await {
            Ok((content_type, body)) => return respond(content_type, body),
            Err(problem) => problem,
        };
        self.watch.failed(&problem);
        let mut response = respond(JSON, (to_json(&problem.to_json()) + "\n").into());
        *response.status_mut() = problem.code.status();
        let text = HeaderValue::from_static;
        let (name, value) = match problem.code {
            Code::Unauthorized => (header::WWW_AUTHENTICATE, text("Bearer")),
            Code::WrongMethod => {
                (header::ALLOW, text(Route::of(&head).map_or("", |route| route.methods())))
            }
            Code::TooManyCallers | Code::OverQuota => {
                (header::RETRY_AFTER, problem.retry_after().into())
            }
            _ => return response,
        };
        response.headers_mut().insert(name, value);
        response
    }

    async fn route(
        &self,
        head: &Parts,
        body: &mut Incoming,
    ) -> Result<(&'static str, Bytes), Problem> {
        self.guard.check_site(head)?;
        let (route, admitted) = (Route::of(head), self.guard.check_token(&head.headers));
        // A probe needs no token, and then learns only the status.
        if !matches!(route, Some(Route::Ready)) {
            admitted.clone()?;
        }
        let missing = || Problem::new(Code::NoSuchPath, "there is no such path; see /openapi.json");
        let route = route.ok_or_else(missing)?;
        let method = if head.method == Method::HEAD { Method::GET } else { head.method.clone() };
        if !route.methods().split(", ").any(|allowed| allowed == method) {
            return Err(Problem::new(Code::WrongMethod, format!("use {}", route.methods())));
        }
        Ok(match route {
            Route::Lookup(table) => {
                let place = self.place();
                let text = read(body, if place.is_ok() { BODY_BYTES } else { 0 }).await;
                let (_place, request) = (place?, lookup::Request::parse(table, &text?)?);
                let text = self.timed(request.len(), request.answer(&self.tables)).await?;
                (JSON, Bytes::from_owner(Held { text, _place }))
            }
            Route::Range(digits) => {
                let (request, _place) = (range::Request::parse(digits, head)?, self.place()?);
                let text = self.timed(1, request.answer(&self.tables)).await?;
                (TEXT, Bytes::from_owner(Held { text, _place }))
            }
            Route::Ready => (JSON, self.ready(admitted.is_ok()).await?),
            Route::Metrics => (Exposition::CONTENT_TYPE, self.metrics()),
            Route::Description => (JSON, self.description()),
        })
    }

    fn place(&self) -> Result<OwnedSemaphorePermit, Problem> {
        self.places.clone().try_acquire_owned().map_err(|_| {
            let cause = format!("{} callers are waiting already; try again", self.max_waiting);
            Problem::new(Code::TooManyCallers, cause)
        })
    }

    /// `lookup` gives the work that makes the reply, whose time depends on what was found.
    async fn timed(
        &self,
        keys: usize,
        lookup: impl Future<Output = Result<impl FnOnce() -> String + Send + 'static, Problem>>,
    ) -> Result<String, Problem> {
        let start = Instant::now();
        let render = lookup.await?;
        self.watch.answered(keys, start.elapsed());
        let rendered = tokio::task::spawn_blocking(render).await;
        rendered.map_err(|_| Problem::new(Code::Unavailable, "this reader is stopping"))
    }

    async fn ready(&self, tells_why: bool) -> Result<Bytes, Problem> {
        let _turn = self.probing.lock().await;
        match self.tables.check().await.and_then(|()| self.hinted.check()) {
            Ok(()) => Ok(Bytes::from_static(b"{\"ready\":true}\n")),
            Err(problem) if !tells_why => {
                self.watch.warn(problem.to_string());
                Err(Problem::new(Code::Unavailable, "not ready"))
            }
            Err(problem) if problem.code == Code::AccessEnded => Err(problem),
            Err(problem) => Err(problem.with_code(Code::Unavailable)),
        }
    }

    fn metrics(&self) -> Bytes {
        let mut page = self.watch.exposition();
        let waiting = self.max_waiting - self.places.available_permits();
        page.single("serve_waiting", "Callers who wait for a lookup.", waiting);
        let versions = self.tables.known().into_iter().map(|(name, about)| (name, about.version));
        page.labelled("serve_table_version", "The newest version seen.", "table", versions);
        let help = "How much of a table's hints is set up, from 0 to 1.";
        page.labelled("serve_hints_progress", help, "table", self.hinted.progress());
        Bytes::copy_from_slice(page.text().as_bytes())
    }

    fn description(&self) -> Bytes {
        let mut all: Value =
            serde_json::from_str(include_str!("openapi.json")).expect("it is JSON");
        all["info"]["version"] = json!(env!("CARGO_PKG_VERSION"));
        if self.guard.has_token() {
            all["security"] = json!([{ "token": [] }]);
        }
        all.to_string().into()
    }
}

impl<'a> Route<'a> {
    fn of(head: &'a Parts) -> Option<Self> {
        Some(match Vec::from_iter(head.uri.path().split('/'))[..] {
            ["", "v1", "tables", table, "lookup"] => Self::Lookup(table),
            // Some clients take a 404 for a password that is not breached, so no slip may get one.
            ["", .., "range", digits] | ["", .., "range", "", digits] => Self::Range(digits),
            ["", "range", ..] => Self::Range(""),
            ["", "ready"] => Self::Ready,
            ["", "metrics"] => Self::Metrics,
            ["", "openapi.json"] => Self::Description,
            _ if ends_as_a_range(head.uri.path()) => Self::Range(""),
            _ => return None,
        })
    }

    fn methods(&self) -> &'static str {
        if let Self::Lookup(_) = self { "POST" } else { "GET, HEAD" }
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}

/// As when a base URL has a slash too few or too many.
fn ends_as_a_range(path: &str) -> bool {
    let digits = path.trim_end_matches('/').bytes().rev().take_while(u8::is_ascii_hexdigit);
    digits.count() >= range::DIGITS
}

/// The body, unless it has more than `limit` bytes.
async fn read(body: &mut Incoming, limit: usize) -> Result<Zeroizing<Vec<u8>>, Problem> {
    let (mut kept, mut len) = (Zeroizing::new(Vec::new()), 0);
    let read = async {
        while len < DISCARDED_BYTES
            && let Some(frame) = body.frame().await
        {
            let data = frame?.into_data().unwrap_or_default();
            len += data.len();
            kept.extend_from_slice(if len <= limit { &data } else { &[] });
        }
        Ok::<_, hyper::Error>(())
    };
    match tokio::time::timeout(BODY_TIME, read).await {
        _ if len > limit => {
            Err(Problem::new(Code::TooLarge, "a body may have 1 MiB; send fewer keys at a time"))
        }
        Ok(Ok(())) => Ok(kept),
        Ok(Err(_)) => Err(Problem::new(Code::BadRequest, "the body is cut short or malformed")),
        Err(_) => Err(Problem::new(Code::TooSlow, "the body did not arrive within 30 seconds")),
    }
}

fn respond(content_type: &'static str, body: Bytes) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(body));
    let headers = [
        (header::CONTENT_TYPE, content_type),
        // A result that is kept may be of an old version, and its absence would show as a query.
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
