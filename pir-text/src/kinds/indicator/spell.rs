//! From text as feeds and people write it to the one spelling of an indicator.

use std::borrow::Cow;
use std::net::IpAddr;

use url::{Host, Url};

use super::entry::{IMPORTANT, Scope, WHOLE, split_host};
use super::pattern::push_encoded;
use crate::kinds::network::{Network, address, without_port};
use crate::kinds::{Mismatch, domain, hash};

const NONE: Mismatch =
    Mismatch("is not a domain, an address, a network, a URL, an e-mail address or a hash");
const NO_RULE: Mismatch =
    Mismatch("is a rule that names no one host, as ||example.com^ and ||example.com/path do");

/// These bound the time that a rule takes to match.
const KEY_BYTES: usize = 64 << 10;
const RULE_BYTES: usize = 2 << 10;

/// Those of MD5, SHA-1, and the four sizes of SHA-2.
const HASH_DIGITS: [usize; 6] = [32, 40, 56, 64, 96, 128];

const DEFANGED: [(&str, &[&str]); 5] = [
    ("://", &["[://]"]),
    (".", &["[.]", "(.)", "{.}", "[dot]", "(dot)", "[DOT]", "(DOT)"]),
    (":", &["[:]"]),
    ("/", &["[/]"]),
    ("@", &["[@]", "(@)", "[at]", "(at)", "[AT]", "(AT)"]),
];

/// A list may also have rules, exceptions and wildcards.
pub(super) fn stored(key: &str) -> Result<String, Mismatch> {
    let key = refang(key);
    let (sign, key) = key.strip_prefix("@@").map_or(("", &key[..]), |rest| ("@@", rest));
    let entry = match domain::without_wildcard(key) {
        _ if is_rule(key) => rule(key, sign.is_empty())?,
        name if name.len() < key.len() => with_dot(&domain(name)?),
        _ => plain(key)?,
    };
    Ok(if sign.is_empty() { entry } else { format!("{sign}{entry}") })
}

/// A host alone is also the URL of its root, as it is to a browser.
pub(super) fn typed(key: &str) -> Result<String, Mismatch> {
    let key = refang(key);
    let host = if key.starts_with("@@") || is_rule(&key) { Err(NONE) } else { plain(&key) }?;
    if host.contains(['/', '@']) || !host.contains(['.', ':']) {
        return Ok(host);
    }
    let port = key.get(without_port(&key).len() + 1..).filter(|_| key.parse::<IpAddr>().is_err());
    Ok(root(&in_brackets(&host), port.and_then(|port| port.parse().ok())))
}

fn is_rule(key: &str) -> bool {
    key.starts_with('|') || key.starts_with("://")
}

fn refang(key: &str) -> Cow<'_, str> {
    if !key.contains(['[', '(', '{']) {
        return key.into();
    }
    let each = DEFANGED.iter().flat_map(|(plain, all)| all.iter().map(move |one| (one, plain)));
    each.fold(key.to_owned(), |key, (defanged, plain)| key.replace(defanged, plain)).into()
}

fn plain(key: &str) -> Result<String, Mismatch> {
    if key.len() > KEY_BYTES {
        return Err(Mismatch("is longer than 64 KiB"));
    }
    if let Some(rest) = after_scheme(key) {
        return url(rest);
    }
    if let Ok(network) = Network::parse(key) {
        return Ok(network.to_string());
    }
    if let Some(mailed) = key.get(..7).filter(|start| start.eq_ignore_ascii_case("mailto:")) {
        return mail(key[mailed.len()..].split('?').next().unwrap_or_default());
    }
    if let Some(end) = key.find(['/', '?', '#']) {
        let (host, path) = (key[..end].rsplit('@').next().unwrap_or_default(), &key[end + 1..]);
        // What is left of a network with a wrong length is no URL.
        return match (address(host), dotted_domain(without_port(host))) {
            (Some(_), _) if path.is_empty() || path.contains(char::is_alphabetic) => url(key),
            (None, Ok(_)) => url(key),
            _ => Err(NONE),
        };
    }
    if key.contains('@') {
        return mail(key);
    }
    match hash::spell(key) {
        Ok(digits) if HASH_DIGITS.contains(&digits.len()) => Ok(digits.into()),
        _ => dotted_domain(without_port(key)),
    }
}

/// Any scheme counts as `http`, `hxxp` among them. Browsers take any slashes after those of the web.
fn after_scheme(key: &str) -> Option<&str> {
    if key.starts_with("//") {
        return Some(key);
    }
    let (scheme, rest) = key.split_once(':')?;
    let is_web = ["http", "https"].iter().any(|web| scheme.eq_ignore_ascii_case(web));
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '+' || c == '-';
    let is_scheme = scheme.starts_with(char::is_alphabetic) && scheme.chars().all(is_word);
    // A file's URL has no host, and the start of its path must not pass for one.
    let has_host = rest.starts_with("//") && !rest.starts_with("///");
    (is_web || (is_scheme && has_host)).then_some(rest)
}

fn url(rest: &str) -> Result<String, Mismatch> {
    const NO_URL: Mismatch = Mismatch("is not a URL that a browser would open");
    let url = Url::parse(&format!("http:{rest}")).map_err(|_| NO_URL)?;
    // Without its outer dots, a name may turn out to be an address.
    let host = url.host_str().ok_or(NO_URL)?.trim_matches('.');
    let host = match Host::parse(host).map_err(|_| NO_URL)? {
        Host::Domain(name) => name,
        address => in_brackets(&Network::parse(&address.to_string())?.to_string()),
    };
    let mut spelled = root(&host, url.port());
    push_encoded(&mut spelled, url.path().trim_end_matches('/'), b"");
    if let Some(query) = url.query().filter(|query| !query.is_empty()) {
        spelled.push('?');
        push_encoded(&mut spelled, query, b"");
    }
    Ok(spelled)
}

fn root(host: &str, port: Option<u16>) -> String {
    match port {
        None | Some(80 | 443) => format!("//{host}"),
        Some(port) => format!("//{host}:{port}"),
    }
}

/// With nothing before the `@`, it stands for its whole domain.
fn mail(key: &str) -> Result<String, Mismatch> {
    let (local, name) = key.split_once('@').ok_or(NONE)?;
    let is_odd = |c: char| c.is_whitespace() || c.is_control() || "\"(),:;<>[\\]{|}/?#".contains(c);
    let name = dotted_domain(name)?;
    match local {
        "" => Ok(name),
        _ if local.len() > 255 || local.contains(is_odd) || local.starts_with(['.', '*']) => {
            Err(NONE)
        }
        _ => Ok(format!("{}@{name}", crate::KeyRule::new(false, true).normalize(local))),
    }
}

fn rule(text: &str, may_be_important: bool) -> Result<String, Mismatch> {
    let (text, options) = text.rsplit_once('$').unwrap_or((text, ""));
    let is_important = may_be_important && options.split(',').any(|one| one == "important");
    let (scope, rest) = match Scope::split(text).unwrap_or((Scope::OnlyHost, text)) {
        (Scope::OnlyHost, url) => (Scope::OnlyHost, without_scheme(url)),
        other => other,
    };
    let (scope, rest) = rest.strip_prefix("*.").map_or((scope, rest), |r| (Scope::OnlyBelow, r));
    let (host, path) = split_host(rest, &['^', '/', '?', '|']);
    let host = match address(host) {
        Some(_) => Network::parse(host)?.to_string(),
        // `||ads.` and `||ads` go on into any name that starts so.
        None if host.ends_with('.') || (path.is_empty() && !host.contains('.')) => {
            return Err(NO_RULE);
        }
        None => domain(without_port(host)).map_err(|_| NO_RULE)?,
    };
    let mut pattern = String::new();
    match path.trim_end_matches('*') {
        "" | "|" | "^" | "^|" | "/" => pattern.push_str(WHOLE),
        _ if path.starts_with('|') => return Err(NO_RULE),
        path => push_encoded(&mut pattern, path, b"*^|"),
    }
    if pattern.len() > RULE_BYTES {
        return Err(Mismatch("is a rule of more than 2 KiB"));
    }
    if scope == Scope::HostAndBelow && pattern == WHOLE && !is_important {
        return Ok(with_dot(&host));
    }
    let (host, pattern) = (in_brackets(&host), pattern.to_ascii_lowercase());
    Ok(format!("{}{host}{pattern}{}", scope.anchor(), if is_important { IMPORTANT } else { "" }))
}

/// The path may have another URL in it.
fn without_scheme(url: &str) -> &str {
    url.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == '*')
        .strip_prefix("://")
        .unwrap_or(url)
}

/// A browser takes a name that ends in a number for an address.
fn domain(name: &str) -> Result<String, Mismatch> {
    let name = domain::spell(name).map_err(|_| NONE)?;
    let is_number = |label: &str| label.bytes().all(|byte| byte.is_ascii_digit());
    if name.rsplit('.').next().is_some_and(is_number) { Err(NONE) } else { Ok(name.into()) }
}

/// One word alone is far likelier a mistake than a top-level domain.
fn dotted_domain(name: &str) -> Result<String, Mismatch> {
    domain(name).and_then(|name| if name.contains('.') { Ok(name) } else { Err(NONE) })
}

/// A top-level domain is spelled `.zip`.
fn with_dot(host: &str) -> String {
    if host.contains(['.', ':']) { host.to_owned() } else { format!(".{host}") }
}

fn in_brackets(host: &str) -> String {
    if host.contains(':') { format!("[{host}]") } else { host.to_owned() }
}
