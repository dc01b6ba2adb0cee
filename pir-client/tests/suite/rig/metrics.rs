//! Reads a process's metrics, and waits for what they should come to.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use super::setting;

pub(crate) fn metric(port: u16, name: &str) -> u64 {
    let page = get(port, "/metrics");
    let line = page.lines().find_map(|line| line.strip_prefix(&format!("pir_{name} ")));
    line.unwrap().parse().unwrap()
}

pub(crate) fn get(port: u16, path: &str) -> String {
    request(port, &format!("GET {path}"))
}

pub(crate) fn request(port: u16, method_and_path: &str) -> String {
    let (mut stream, mut reply) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
    write!(stream, "{method_and_path} HTTP/1.1\r\n\r\n").unwrap();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

#[track_caller]
pub(crate) fn until(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(
            start.elapsed() < Duration::from_secs(setting("PIR_TEST_PATIENCE", 300)),
            "it never came about"
        );
        std::thread::sleep(Duration::from_millis(50));
    }
}
