//! A running `pir serve`, and HTTP to it as bare bytes.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Child;

use serde_json::{Value, json};

use super::{Outcome, Rig, signal};

pub(crate) struct Sidecar {
    pub(crate) address: String,
    child: Option<Child>,
}

#[derive(Debug)]
pub(crate) struct Response {
    pub(crate) status: u16,
    /// In small letters.
    pub(crate) head: String,
    pub(crate) body: String,
}

impl Sidecar {
    pub(crate) fn start(rig: &Rig, words: &str) -> Self {
        let listen = if words.contains("--listen") { "" } else { "--listen 127.0.0.1:0" };
        let mut child = rig.command(&format!("serve {listen} {words}")).spawn().unwrap();
        let Some(line) = BufReader::new(child.stdout.as_mut().unwrap()).lines().next() else {
            panic!("{:?}", Outcome::from(child.wait_with_output().unwrap()));
        };
        let address =
            line.unwrap().strip_prefix("http://").unwrap().replace("0.0.0.0", "127.0.0.1");
        Self { address, child: Some(child) }
    }

    /// Sends a request, such as `GET /ready`. Each of `headers` ends its line.
    pub(crate) fn begin(&self, request: &str, headers: &str, body: &str) -> TcpStream {
        let host = if headers.contains("Host:") { "" } else { "Host: localhost\r\n" };
        let (mut stream, len) = (TcpStream::connect(&self.address).unwrap(), body.len());
        let head = format!("{request} HTTP/1.1\r\n{host}{headers}Connection: close\r\n");
        stream.write_all(format!("{head}Content-Length: {len}\r\n\r\n{body}").as_bytes()).unwrap();
        stream
    }

    pub(crate) fn send(&self, request: &str, headers: &str, body: &str) -> Response {
        Response::from(self.begin(request, headers, body))
    }

    pub(crate) fn get(&self, path: &str) -> Response {
        self.send(&format!("GET {path}"), "", "")
    }

    pub(crate) fn begin_lookup(&self, table: &str, keys: &[&str]) -> TcpStream {
        self.begin(
            &format!("POST /v1/tables/{table}/lookup"),
            "",
            &json!({ "keys": keys }).to_string(),
        )
    }

    pub(crate) fn look_up(&self, table: &str, keys: &[&str]) -> Response {
        self.begin_lookup(table, keys).into()
    }

    pub(crate) fn terminate(&self) {
        signal(self.child.as_ref().unwrap().id(), "TERM");
    }

    /// What it printed after its address.
    pub(crate) fn wait(mut self) -> Outcome {
        self.child.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Sidecar {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            child.wait().unwrap();
        }
    }
}

impl Response {
    #[track_caller]
    pub(crate) fn ok(&self) -> &str {
        assert_eq!(self.status, 200, "{}", self.body);
        &self.body
    }

    #[track_caller]
    pub(crate) fn results(&self) -> Value {
        serde_json::from_str::<Value>(self.ok()).unwrap()["results"].take()
    }

    /// Its body, given that it failed so.
    #[track_caller]
    pub(crate) fn fails(&self, status: u16, code: &str) -> Value {
        let body: Value = serde_json::from_str(&self.body).unwrap();
        assert_eq!((self.status, body["code"].as_str()), (status, Some(code)), "{body}");
        assert!(!self.body.contains("\"found\""), "{body}");
        body
    }
}

impl From<TcpStream> for Response {
    fn from(mut stream: TcpStream) -> Self {
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Self {
            status: head[9..12].parse().unwrap(),
            head: head.to_lowercase(),
            body: body.to_owned(),
        }
    }
}
