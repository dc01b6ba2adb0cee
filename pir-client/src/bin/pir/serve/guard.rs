//! Who may call: programs on this machine, or those with the token. Never a web page.

use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use data_encoding::BASE64;
use hyper::header::{AUTHORIZATION, HOST, HeaderMap, ORIGIN};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use pir_client::{Error, HostPort};
use pir_protocol::internal::disk;
use zeroize::Zeroizing;

use super::problem::{Code, Problem};
use crate::failure::Failure;
use crate::terminal::warn;

const TOKEN_BYTES: usize = 4096;
const STRONG_TOKEN_BYTES: usize = 16;

pub(super) struct Guard {
    /// On loopback, the one name besides `localhost` by which it may be called.
    name: Option<String>,
    token: Option<Zeroizing<Vec<u8>>>,
}

impl Guard {
    pub(super) fn new(
        listen: &HostPort,
        addresses: &[SocketAddr],
        token_file: Option<&Path>,
    ) -> Result<Self, Failure> {
        let is_local = addresses.iter().all(|address| address.ip().to_canonical().is_loopback());
        if !is_local && token_file.is_none() {
            return Err(Failure::NoToken(listen.clone()));
        }
        let name = is_local.then(|| host_of(listen.to_string().as_bytes()).unwrap_or_default());
        Ok(Self { name, token: token_file.map(read_token).transpose()? })
    }

    pub(super) fn has_token(&self) -> bool {
        self.token.is_some()
    }

    /// A page can have its own name resolve to this machine, and can send requests that it cannot
    /// read the answers to. Its browser gives both away.
    pub(super) fn check_site(&self, request: &Parts) -> Result<(), Problem> {
        let headers = &request.headers;
        let is_cross_site = headers.get("sec-fetch-site").is_some_and(|site| site != "none");
        if is_cross_site || headers.contains_key(ORIGIN) {
            return Err(Problem::new(Code::ForeignSite, "web pages may not call this reader"));
        }
        let Some(name) = &self.name else { return Ok(()) };
        let is_own = |host: String| {
            let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
            host == "localhost" || host == *name || address.is_ok_and(|ip| ip.is_loopback())
        };
        let in_target = request.uri.authority().map(|authority| authority.as_str().as_bytes());
        let mut named = headers.get_all(HOST).iter().map(|host| host.as_bytes()).chain(in_target);
        if named.all(|authority| host_of(authority).is_some_and(is_own)) {
            return Ok(());
        }
        Err(Problem::new(
            Code::ForeignSite,
            "the Host header must be localhost or a loopback address",
        ))
    }

    pub(super) fn check_token(&self, headers: &HeaderMap) -> Result<(), Problem> {
        let Some(token) = &self.token else { return Ok(()) };
        match shown_token(headers) {
            Some(shown) if verify_slices_are_equal(&shown, token).is_ok() => Ok(()),
            _ => Err(Problem::new(
                Code::Unauthorized,
                "send the header `Authorization: Bearer TOKEN`",
            )),
        }
    }
}

fn read_token(path: &Path) -> Result<Zeroizing<Vec<u8>>, Failure> {
    let text = Zeroizing::new(disk::read(path, TOKEN_BYTES).map_err(Error::from)?);
    let token = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text).trim_ascii();
    if token.is_empty() || !token.iter().all(u8::is_ascii_graphic) {
        return Err(Failure::BadToken(path.to_owned()));
    }
    if token.len() < STRONG_TOKEN_BYTES {
        warn("the token is short enough to guess; `openssl rand -hex 16` makes a good one");
    }
    Ok(token.to_vec().into())
}

/// A client that can be given only a URL has the token as its password there.
fn shown_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, rest) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let rest = rest.trim().as_bytes();
    match &scheme.to_ascii_lowercase()[..] {
        "bearer" => Some(rest.to_vec()),
        "basic" => Some(BASE64.decode(rest).ok()?.splitn(2, |&byte| byte == b':').nth(1)?.to_vec()),
        _ => None,
    }
}

fn host_of(authority: &[u8]) -> Option<String> {
    let authority =
        Authority::try_from(authority).ok().filter(|all| !all.as_str().contains('@'))?;
    Some(authority.host().to_ascii_lowercase())
}
