//! The `pir-server` process, as an operator and a program on the wire meet it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use pir_protocol::internal::{Identity, Secret, codec, quic};
use pir_protocol::{LinkError, ServerAddress};
use quinn::Connection;

#[tokio::test]
async fn the_first_protocol_is_spoken_byte_for_byte_and_counted() {
    let folder = tempfile::tempdir().unwrap();
    let mut server = Running::start(command(folder.path()).args(["--metrics", "127.0.0.1:0"]));
    let connection = server.connect().await;
    converse(&connection, include_str!("fixtures/wire-1.txt")).await;

    let page = server.scrape();
    for line in [
        "HTTP/1.1 200 OK",
        "pir_queries_total 3",
        "pir_connections 1",
        "pir_readers 2",
        "pir_stored_bytes 0",
        "pir_refusals_total{reason=\"NoSuchTable\"} 3",
        "pir_refusals_total{reason=\"OtherVersion\"} 1",
    ] {
        assert!(page.lines().any(|found| found == line), "{line} in {page}");
    }
}

#[tokio::test]
async fn the_second_protocol_is_spoken_byte_for_byte() {
    let folder = tempfile::tempdir().unwrap();
    let server = Running::start(&mut command(folder.path()));
    let (owner, member) = include_str!("fixtures/wire-2.txt").split_once("# A member").unwrap();
    converse(&server.connect().await, owner).await;
    converse(&server.connect_as(&party(1)).await, member).await;
}

#[tokio::test]
async fn the_third_protocol_is_spoken_byte_for_byte() {
    let folder = tempfile::tempdir().unwrap();
    let server = Running::start(&mut command(folder.path()));
    let (owner, rest) = include_str!("fixtures/wire-3.txt").split_once("# The reader,").unwrap();
    let (reader, owner_again) = rest.split_once("# The owner again").unwrap();
    converse(&server.connect().await, owner).await;
    converse(&server.connect_as(&party(1)).await, reader).await;
    converse(&server.connect().await, owner_again).await;
}

#[tokio::test]
async fn it_stops_cleanly_and_keeps_its_identity() {
    let folder = tempfile::tempdir().unwrap();
    let mut server = Running::start(&mut command(folder.path()));
    let connection = server.connect().await;
    let (mut send, mut receive) = connection.open_bi().await.unwrap();
    send.write_all(&frame("> 03")).await.unwrap();
    receive.read_to_end(1 << 10).await.unwrap();

    let kill = format!("kill -TERM {}", server.process.id());
    assert!(Command::new("/bin/sh").args(["-c", &kill]).status().unwrap().success());
    assert_eq!(quic::classify(&connection.closed().await), LinkError::ShuttingDown);
    assert!(server.process.wait().unwrap().success());

    let again = Running::start(command(folder.path()).args(["--public-host", "2001:db8::1"]));
    assert_eq!((again.address.id, again.address.at.host()), (server.address.id, "2001:db8::1"));
}

#[test]
fn a_folder_has_one_server_and_one_owner() {
    let folder = tempfile::tempdir().unwrap();
    let refusal = |command: &mut Command| {
        let output = command.output().unwrap();
        assert_eq!((output.status.code(), &output.stdout[..]), (Some(2), &[][..]));
        String::from_utf8(output.stderr).unwrap()
    };
    let server = Running::start(&mut command(folder.path()));
    assert!(refusal(&mut command(folder.path())).contains("another pir-server is using"));
    let taken = ["--listen", &server.address.at.to_string()];
    assert!(
        refusal(command(&folder.path().join("b")).args(taken)).contains("cannot listen on UDP")
    );

    let theirs = folder.path().join("theirs");
    std::fs::create_dir_all(theirs.join("incoming/mail")).unwrap();
    assert!(refusal(&mut command(&theirs)).contains("no server's identity"));
    assert!(theirs.join("incoming/mail").exists() && !theirs.join("identity").exists());

    drop(server);
    let other = ["--owner", &Identity::new(Secret::generate()).id().to_string()];
    let belongs = format!("belongs to owner {}", owner().id());
    assert!(refusal(command(folder.path()).args(other)).contains(&belongs));
}

async fn converse(connection: &Connection, script: &str) {
    let lines: Vec<_> = script.lines().filter(|line| line.starts_with(['>', '<'])).collect();
    assert!(lines.len() >= 2);
    for [request, response] in lines.as_chunks().0 {
        let (mut send, mut receive) = connection.open_bi().await.unwrap();
        send.write_all(&frame(request)).await.unwrap();
        send.finish().unwrap();
        // A byte that is given as `??` differs between these two, and may be any.
        let [zeros, ones] = ["00", "ff"].map(|any| match *response {
            "<" => Vec::new(),
            _ => frame(&response.replace("??", any)),
        });
        let mut received = receive.read_to_end(1 << 10).await.unwrap();
        for (byte, (zero, one)) in received.iter_mut().zip(zeros.iter().zip(ones)) {
            *byte &= !(zero ^ one);
        }
        assert_eq!(received, zeros, "{request}");
    }
}

fn owner() -> Identity {
    party(0)
}

fn party(secret_byte: u8) -> Identity {
    Identity::new(codec::decode(&[secret_byte; 32]).unwrap())
}

/// Its required settings come from the environment, and a flag overrides them.
fn command(dir: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pir-server"));
    command.env_clear().env("PIR_SERVER_DIR", dir).env("PIR_SERVER_LISTEN", "127.0.0.1:0");
    command.env("PIR_SERVER_OWNER", owner().id().to_string());
    command
}

/// The bytes of one line of the conversation.
fn frame(line: &str) -> Vec<u8> {
    let bytes = |words: &str| -> Vec<u8> {
        let word = |word: &str| {
            let (hex, times) = word.split_once('*').unwrap_or((word, "1"));
            data_encoding::HEXLOWER.decode(hex.as_bytes()).unwrap().repeat(times.parse().unwrap())
        };
        words.split_whitespace().flat_map(word).collect()
    };
    let (message, body) = line[1..].split_once('|').unwrap_or((&line[1..], ""));
    let (message, body) = (bytes(message), bytes(body));
    let (message_len, body_len) = (message.len() as u32, body.len() as u64);
    [&message_len.to_le_bytes()[..], &body_len.to_le_bytes(), &message, &body].concat()
}

struct Running {
    process: Child,
    address: ServerAddress,
}

impl Running {
    fn start(command: &mut Command) -> Self {
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(process.stdout.take().unwrap()).lines().next();
        Self { process, address: line.unwrap().unwrap().parse().unwrap() }
    }

    async fn connect(&self) -> Connection {
        self.connect_as(&owner()).await
    }

    async fn connect_as(&self, party: &Identity) -> Connection {
        pir_protocol::internal::udp::connect(&self.address, party, Duration::from_secs(30))
            .await
            .unwrap()
    }

    /// The metrics page, at the address that the log gives.
    fn scrape(&mut self) -> String {
        let mut log = BufReader::new(self.process.stderr.as_mut().unwrap()).lines();
        let at = log.find_map(|line| Some(line.unwrap().split_once("metrics=")?.1.to_owned()));
        let (mut stream, mut page) = (TcpStream::connect(at.unwrap()).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        page
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[cfg(feature = "cluster")]
#[test]
fn raw_key_bytes_that_look_like_white_space_count_and_give_the_same_key() {
    let folder = tempfile::tempdir().unwrap();
    let with_key = |bytes: &[u8]| {
        std::fs::write(folder.path().join("key"), bytes).unwrap();
        let (key, store) =
            (folder.path().join("key"), tempfile::tempdir_in(&folder).unwrap().keep());
        let mut command = command(&folder.path().join("server"));
        command.arg("--identity-key").arg(&key).arg("--cluster-key").arg(&key);
        command.arg(format!("--store=file://{}", store.display())).arg("--workers=127.0.0.1:9");
        command
    };
    let id = |bytes: &[u8]| Running::start(&mut with_key(bytes)).address.id;
    let raw = [0xc1; 32];
    assert_eq!(id(&[b" ", &raw[..], b"\n"].concat()), id(&raw));
    assert_ne!(id(&[b"\t", &raw[..30], b"\r"].concat()), id(&raw));
    for short in
        [&raw[..31], &[&[b'a'; 31][..], b"\n"].concat(), &[&raw[..9], &[b' '; 23]].concat()]
    {
        let said = with_key(short).output().unwrap().stderr;
        assert!(String::from_utf8(said).unwrap().contains("too short"));
    }
}
