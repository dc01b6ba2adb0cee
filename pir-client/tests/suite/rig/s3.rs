//! A bucket in memory that answers as Amazon's API reference says, with the mishaps that a test asks for.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use percent_encoding::percent_decode_str;

use super::Cluster;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Mishap {
    /// The connection is reset, and the request has or has not been carried out.
    Reset {
        is_done: bool,
    },
    Stall,
    /// A status, and the code of its error.
    Error(u16, &'static str),
    /// 403 in place of 404, as for a caller who may not list the whole bucket.
    HidesAbsence,
    /// 200 for a bulk delete, with an error for each key.
    DeniesEachKey,
}

type Hook = Box<dyn FnMut(&str) -> Option<Mishap> + Send>;

#[derive(Clone)]
pub(crate) struct S3 {
    objects: Arc<Mutex<BTreeMap<String, Vec<u8>>>>,
    hook: Arc<Mutex<Hook>>,
    pub(crate) endpoint: String,
}

impl S3 {
    /// Becomes the cluster's store.
    pub(crate) fn of(cluster: &mut Cluster) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let variables = [
            ("AWS_ACCESS_KEY_ID", "test-key"),
            ("AWS_SECRET_ACCESS_KEY", "test-secret"),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ALLOW_HTTP", "true"),
            ("AWS_ENDPOINT", &endpoint),
        ];
        cluster.environment = variables.map(|(name, value)| (name.into(), value.into())).into();
        cluster.url = "s3://pir/seat".into();
        let s3 = Self {
            objects: Arc::default(),
            hook: Arc::new(Mutex::new(Box::new(|_| None))),
            endpoint,
        };
        let shared = s3.clone();
        std::thread::spawn(move || {
            for (stream, s3) in listener.incoming().flatten().zip(std::iter::repeat(shared)) {
                std::thread::spawn(move || s3.serve(stream));
            }
        });
        s3
    }

    /// `hook` gets the first line of each request.
    pub(crate) fn on(&self, hook: impl FnMut(&str) -> Option<Mishap> + Send + 'static) {
        *self.hook.lock() = Box::new(hook);
    }

    fn serve(&self, mut stream: TcpStream) -> Option<()> {
        let mut reader = BufReader::new(&stream);
        if !reader.fill_buf().ok()?.first()?.is_ascii_uppercase() {
            return stream.write_all(b"HTTP/1.1 400 Not TLS\r\n\r\n").ok();
        }
        let lines = reader.by_ref().lines().map_while(Result::ok);
        let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
        let header = |name| head.iter().find_map(|line| line.strip_prefix(name));
        let mut body = vec![0; header("content-length: ").map_or(0, |len| len.parse().unwrap())];
        reader.read_exact(&mut body).ok()?;

        let mishap = self.hook.lock()(&head[0]);
        let carry_out =
            || self.answer(&head[0], header("if-none-match: ").is_some(), &body, mishap);
        let (status, text) = match mishap {
            Some(Mishap::Reset { is_done }) => {
                is_done.then(carry_out);
                return socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO)).ok();
            }
            Some(Mishap::Stall) => return stream.read(&mut [0]).ok().map(drop),
            Some(Mishap::Error(status, code)) => error(status, code),
            _ => carry_out(),
        };
        let fields =
            "Connection: close\r\nETag: \"1\"\r\nLast-Modified: Thu, 01 Jan 2026 00:00:00 GMT";
        write!(stream, "HTTP/1.1 {status} X\r\n{fields}\r\nContent-Length: {}\r\n\r\n", text.len())
            .ok()?;
        stream.write_all(if head[0].starts_with("HEAD") { &[] } else { &text }).ok()
    }

    fn answer(
        &self,
        line: &str,
        if_free: bool,
        body: &[u8],
        mishap: Option<Mishap>,
    ) -> (u16, Vec<u8>) {
        let words = Vec::from_iter(line.split(' '));
        let (path, query) = words[1].split_once('?').unwrap_or((words[1], ""));
        let (key, mut objects) = (path.strip_prefix("/pir/").unwrap_or(""), self.objects.lock());
        match (words[0], mishap) {
            ("PUT", _) if if_free && objects.contains_key(key) => error(412, "PreconditionFailed"),
            ("PUT", _) => {
                objects.insert(key.into(), body.into());
                (200, Vec::new())
            }
            ("POST", _) => {
                let keys = str::from_utf8(body).unwrap().split("<Key>").skip(1);
                let outcomes = keys.map(|rest| rest.split('<').next().unwrap()).map(|key| {
                    if let Some(Mishap::DeniesEachKey) = mishap {
                        return format!("<Error><Key>{key}</Key><Code>AccessDenied</Code><Message>Access Denied</Message></Error>");
                    }
                    objects.remove(key);
                    format!("<Deleted><Key>{key}</Key></Deleted>")
                });
                (
                    200,
                    format!("<DeleteResult>{}</DeleteResult>", String::from_iter(outcomes)).into(),
                )
            }
            _ if key.is_empty() => {
                (200, list(&objects, &percent_decode_str(query).decode_utf8_lossy()).into())
            }
            _ if objects.contains_key(key) => (200, objects[key].clone()),
            (_, Some(Mishap::HidesAbsence)) => error(403, "AccessDenied"),
            _ => error(404, "NoSuchKey"),
        }
    }
}

fn list(objects: &BTreeMap<String, Vec<u8>>, query: &str) -> String {
    let prefix = query.split('&').find_map(|pair| pair.strip_prefix("prefix=")).unwrap_or("");
    let items = objects.iter().filter_map(|(key, bytes)| {
        Some(match key.strip_prefix(prefix)?.split_once('/').filter(|_| query.contains("delimiter=/")) {
            Some((folder, _)) => format!("<CommonPrefixes><Prefix>{prefix}{folder}/</Prefix></CommonPrefixes>"),
            None => format!(
                "<Contents><Key>{key}</Key><LastModified>2026-01-01T00:00:00.000Z</LastModified><Size>{}</Size></Contents>",
                bytes.len()
            ),
        })
    });
    format!(
        "<ListBucketResult>{}</ListBucketResult>",
        String::from_iter(BTreeSet::from_iter(items))
    )
}

fn error(status: u16, code: &str) -> (u16, Vec<u8>) {
    (status, format!("<Error><Code>{code}</Code><Message>No.</Message></Error>").into())
}
