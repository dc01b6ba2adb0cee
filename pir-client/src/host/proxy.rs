//! The proxy that the environment names, read as curl reads it. A setting that cannot be used is an
//! error, and never taken for none.

use std::env::var_os;

use data_encoding::BASE64;
use hyper::header::HeaderValue;
use hyper_util::client::proxy::matcher::Matcher;
use percent_encoding::percent_decode_str;
use pir_protocol::HostPort;

/// An HTTP proxy.
#[derive(Debug)]
pub struct Proxy {
    /// Whether the way to it has TLS.
    pub has_tls: bool,
    /// Its address.
    pub at: HostPort,
    /// The value for `Proxy-Authorization`.
    pub login: Option<HeaderValue>,
}

/// The variable whose proxy cannot be used. None has a part of its value, which may be a password.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its variant is")]
pub enum ProxyError {
    #[error("{0} names another kind of proxy, and only http:// and https:// ones are supported")]
    Kind(String),
    #[error("the proxy's URL in {0} is unclear; percent-encode each /, ? and # in its password")]
    Login(String),
    #[error("{0} is not of the form [http://][USER:PASSWORD@]HOST[:PORT]")]
    Form(String),
}

impl Proxy {
    /// That for URLs of `scheme` on `host`, unless there is none or `NO_PROXY` has the host.
    pub fn for_host(scheme: &str, host: &str) -> Result<Option<Self>, ProxyError> {
        let named = setting(&format!("{scheme}_proxy")).or_else(|| setting("all_proxy"));
        let is_excepted = setting("no_proxy").is_some_and(|(_, list)| lists(&list, host));
        named.filter(|_| !is_excepted).map(|(name, url)| Self::parse(name, &url)).transpose()
    }

    fn parse(variable: String, url: &str) -> Result<Self, ProxyError> {
        let is_scheme = |word: &str| word.chars().all(|c| c.is_ascii_alphanumeric());
        let (scheme, rest) =
            url.split_once("://").filter(|(word, _)| is_scheme(word)).unwrap_or(("http", url));
        let has_tls = scheme.eq_ignore_ascii_case("https");
        if !has_tls && !scheme.eq_ignore_ascii_case("http") {
            return Err(ProxyError::Kind(variable));
        }
        let (login, rest) =
            rest.rsplit_once('@').map_or((None, rest), |(all, rest)| (Some(all), rest));
        if login.is_some_and(|login| login.contains(ENDS_OF_A_HOST)) {
            return Err(ProxyError::Login(variable));
        }
        let place = rest.split(ENDS_OF_A_HOST).next().unwrap_or_default().trim_end_matches(':');
        let usual_port = if has_tls { 443 } else { 1080 };
        let at = place.parse().or_else(|_| format!("{place}:{usual_port}").parse());
        Ok(Self {
            has_tls,
            at: at.map_err(|_| ProxyError::Form(variable))?,
            login: login.map(basic),
        })
    }
}

const ENDS_OF_A_HOST: [char; 3] = ['/', '?', '#'];

/// The name and the value of the variable, in small letters or else in capitals. An empty one is unset.
fn setting(name: &str) -> Option<(String, String)> {
    [name.to_owned(), name.to_ascii_uppercase()].into_iter().find_map(|name| {
        let value = var_os(&name)?.to_string_lossy().trim().to_owned();
        (!value.is_empty()).then_some((name, value))
    })
}

/// hyper's matcher knows domains and networks. It takes only commas, and `*` only for names.
fn lists(no_proxy: &str, host: &str) -> bool {
    let entries =
        Vec::from_iter(no_proxy.split([',', ' ']).map(|one| one.trim().trim_end_matches('.')));
    let matcher =
        Matcher::builder().all("http://proxy").no(entries.join(",").to_ascii_lowercase()).build();
    let host = host.trim_matches(['[', ']']).trim_end_matches('.').to_ascii_lowercase();
    let url =
        if host.contains(':') { format!("http://[{host}]") } else { format!("http://{host}") };
    entries.contains(&"*") || url.parse().is_ok_and(|url| matcher.intercept(&url).is_none())
}

fn basic(login: &str) -> HeaderValue {
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let pair = percent_decode_str(user).chain(*b":").chain(percent_decode_str(password));
    let text = format!("Basic {}", BASE64.encode(&Vec::from_iter(pair)));
    let mut value = HeaderValue::try_from(text).expect("base 64 can stand in a header");
    value.set_sensitive(true);
    value
}
