//! A web server on loopback that answers with whatever bytes a test gives it.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;

use parking_lot::Mutex;

type Answer = Box<dyn FnMut(&str) -> Vec<u8> + Send>;

pub(crate) struct Publisher {
    pub(crate) url: String,
    answer: Arc<Mutex<Answer>>,
    heard: Arc<Mutex<Vec<String>>>,
}

impl Publisher {
    pub(crate) fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let answer = Arc::new(Mutex::new(Box::new(|_: &str| Vec::new()) as Answer));
        let publisher = Self { url, answer: answer.clone(), heard: Arc::default() };
        let heard = publisher.heard.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head = Vec::from_iter(lines.take_while(|line| !line.is_empty())).join("\n");
                heard.lock().push(head.clone());
                let _ = stream.write_all(&answer.lock()(&head));
            }
        });
        publisher
    }

    /// A whole response. Each of `headers` ends its line.
    pub(crate) fn reply(status: u16, headers: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
        let (body, head) = (body.as_ref(), format!("HTTP/1.1 {status} X\r\nConnection: close\r\n"));
        [format!("{head}{headers}Content-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat()
    }

    /// `answer` gets the head of each request.
    pub(crate) fn on(&self, answer: impl FnMut(&str) -> Vec<u8> + Send + 'static) {
        *self.answer.lock() = Box::new(answer);
    }

    pub(crate) fn always(&self, response: Vec<u8>) {
        self.on(move |_| response.clone());
    }

    /// The heads of the requests since this was last called.
    pub(crate) fn heard(&self) -> Vec<String> {
        std::mem::take(&mut self.heard.lock())
    }
}
