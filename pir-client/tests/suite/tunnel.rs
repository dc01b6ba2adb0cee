//! The tunnel on TCP: falling back to it, proxies and web URLs, and the server's limits on it.

use std::io::{BufRead, BufReader, Read, Write, copy};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::spawn;
use std::time::Duration;

use parking_lot::Mutex;
use pir_client::{Error, Fault, LinkError, Options, Transport};
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::quic::{self, Carrier};
use pir_protocol::internal::{Request, frame, tunnel, websocket};
use tokio_tungstenite::tungstenite::ClientRequestBuilder;

use crate::rig::{Edition, Outcome, RUNTIME, Rig, ask, files, free_port};

/// A TCP port, on which no UDP answers, that passes each connection on to wherever `route` says.
fn relay(route: impl Fn(&mut TcpStream) -> Option<String> + Send + 'static) -> String {
    let listener = TcpListener::bind(("127.0.0.1", free_port())).unwrap();
    let at = listener.local_addr().unwrap().to_string();
    spawn(move || {
        for mut near in listener.incoming().flatten() {
            let Some(Ok(far)) = route(&mut near).map(TcpStream::connect) else { continue };
            for (from, to) in [(&near, &far), (&far, &near)] {
                let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                to.set_nodelay(true).unwrap();
                spawn(move || (copy(&mut from, &mut to), to.shutdown(Shutdown::Write)));
            }
        }
    });
    at
}

/// Four servers, each added by the line that `line` makes from its ID and a relay to its TCP port.
fn without_udp(line: impl Fn(String, String) -> String) -> Rig {
    let mut rig = Rig::new(0);
    let mut start = |_| {
        let printed = rig.start_node(&["--tcp"]);
        let (id, at) = printed.split_once('@').unwrap();
        let at = at.to_owned();
        line(id.to_owned(), relay(move |_| Some(at.clone())))
    };
    let lines = Vec::from_iter((0..4).map(&mut start));
    rig.run(&format!("server add {}", lines.join(" "))).ok();
    rig
}

#[test]
fn without_udp_commands_fall_back_to_tcp_and_note_it() {
    let mut rig = without_udp(|id, at| format!("{id}@{at}"));
    rig.load(Edition(1));
    rig.grant("alice");
    assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(1).answers());
    assert_eq!(files(&rig.path("home-alice/cache/tcp")).len(), 4);
    rig.run("reshare t").ok();
    assert_eq!(rig.run("export t").json(), Edition(1).records());

    let forced = rig.run_as("alice", "--transport udp --timeout 0.5 get t key-1");
    assert!(forced.fails(4).contains("UDP (no reply)") && !forced.stderr.contains("TCP"));
    rig.nodes[2].wrap().on_answer(|_, answer| answer[0] ^= 1);
    assert_eq!(rig.run_as("alice", "get t key-1").fails(3).matches("lied").count(), 1);
}

#[test]
fn a_web_url_reaches_readers_in_credentials_and_in_manifests() {
    let mut rig = without_udp(|id, at| format!("{id}@127.0.0.1:{},ws://{at}/pir", free_port()));
    rig.load_with(Edition(1), "--audience public");
    rig.grant("alice");
    rig.invite("public", "");

    // Only the new manifest can tell the readers of this server.
    let old = rig.owner().servers().unwrap()[1][0].clone();
    rig.start_node(&["--tcp"]);
    let new = &rig.nodes[4].address;
    rig.run(&format!("server remove {}", old.at)).ok();
    rig.run(&format!("server add {}@127.0.0.1:{},ws://{}", new.id, free_port(), new.at)).ok();
    rig.run("reshare t").ok();
    rig.write("plain.csv", Edition(2).csv());
    rig.run("load plain.csv --name plain").ok();
    assert_eq!(rig.run_as("public", &Edition::get_all()).json(), Edition(1).answers());
    assert!(rig.run_as("alice", "get plain key-3").ok().contains(&Edition(2).value(3)));
    let manifest = std::fs::read(rig.nodes[4].newest_file("plain", "manifest")).unwrap();
    assert!(manifest.starts_with(b"pir manifest 1\n"));
}

#[test]
fn a_seated_server_takes_a_web_url_and_no_second_seat() {
    let rig = Rig::with_flags(4, &["--tcp"]);
    let line = format!("{},wss://a.example/pir", rig.nodes[1].address);
    rig.run(&format!("server add {line} --seat 3")).fails(2);
    rig.run(&format!("server add {line}")).ok();
    rig.run(&format!("server add {line}")).fails(2);
    let seats = rig.owner().servers().unwrap();
    assert_eq!((seats.concat().len(), seats[1][0].to_string()), (4, line));
}

#[test]
fn a_proxy_is_used_unless_it_is_excepted_and_its_refusal_is_told() {
    let (rig, seen) = (Rig::with_flags(4, &["--tcp"]), Arc::new(Mutex::new(Vec::new())));
    rig.load(Edition(1));
    let log = seen.clone();
    let proxy = relay(move |client| {
        let lines = BufReader::new(&*client).lines().map_while(Result::ok);
        let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
        // `user:secret`, in base 64.
        if !head.contains(&"Proxy-Authorization: Basic dXNlcjpzZWNyZXQ=".to_owned()) {
            client.write_all(b"HTTP/1.1 407 \x80 Theirs\r\n\r\n").ok()?;
            return None;
        }
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok()?;
        let target = head[0].strip_prefix("CONNECT ")?.strip_suffix(" HTTP/1.1")?.to_owned();
        log.lock().push(target.clone());
        Some(target)
    });
    let get = |password: &str, excepted: &str| {
        let mut get = rig.command("--transport tcp get t key-1");
        get.env("HTTPS_PROXY", format!("http://user:{password}@{proxy}"));
        Outcome::of(get.env("NO_PROXY", excepted))
    };
    get("secret", "example.com,127.0.0.0/8").ok();
    get("secret", "*").ok();
    assert!(seen.lock().is_empty());
    for password in ["1@127.0.0.1:9#", "4821/x"] {
        let unclear = get(password, "");
        assert!(unclear.fails(4).contains("percent-encode") && !unclear.stderr.contains("user"));
    }
    assert!(get("secret", "example.com").ok().contains(&Edition(1).value(1)));
    assert_eq!(rig.named_in(&seen.lock().join(" ")), [0, 1, 2, 3]);

    let refused = get("mistaken", "");
    let way = format!("TCP through the proxy {proxy} (the proxy answered with status 407)");
    assert!(refused.fails(4).contains(&way), "{}", refused.stderr);
    assert!(!refused.stderr.contains("mistaken") && !refused.stderr.contains("Theirs"));
}

/// curl is the reference: each setting must bring the proxy the login that curl sends, or none.
#[test]
fn the_proxys_variables_are_read_as_curl_reads_them_and_none_is_passed_over() {
    let (rig, seen) = (Rig::with_flags(1, &["--tcp"]), Arc::new(Mutex::new(Vec::new())));
    let log = seen.clone();
    let proxy = relay(move |client| {
        let lines = BufReader::new(&*client).lines().map_while(Result::ok);
        let mut head = lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>();
        head.retain(|line| line.to_lowercase().starts_with("proxy-authorization:"));
        log.lock().push(head.iter().map(|line| line[20..].to_owned()).collect::<String>());
        client.write_all(b"HTTP/1.1 403 No\r\n\r\n").ok().and(None)
    });
    let feed = format!("https://{}/feed.txt", rig.nodes[0].address.at);
    let run = |mut command: std::process::Command, settings: &[(&str, &str)]| {
        let with_proxy = |&(name, value): &(&str, &str)| {
            (name.to_owned(), value.replace("AT", &proxy.to_string()))
        };
        let outcome = Outcome::of(command.envs(settings.iter().map(with_proxy)));
        let mut logins = std::mem::take(&mut *seen.lock());
        logins.dedup();
        (outcome, logins)
    };
    let ours = ["--transport tcp status".to_owned(), format!("load {feed} --dry-run")];
    for settings in [
        &[("HTTPS_PROXY", "AT/")][..],
        &[("HTTPS_PROXY", "HTTP://CORP\\name:pass@AT")],
        &[("HTTPS_PROXY", "http://user:a^b|c%40%ff:@AT/")],
        &[("HTTPS_PROXY", "user@AT")],
        &[("HTTPS_PROXY", ""), ("https_proxy", "AT")],
        &[("HTTPS_PROXY", "big:1@AT"), ("https_proxy", "small:2@AT")],
        &[("https_proxy", ""), ("ALL_PROXY", "all:3@AT"), ("no_proxy", "example.com")],
        &[("HTTPS_PROXY", "AT"), ("NO_PROXY", ""), ("no_proxy", "example.com, 127.0.0.1")],
    ] {
        let mut curl = std::process::Command::new("curl");
        curl.env_clear().args(["-q", "--max-time", "5", &feed]);
        let expected = run(curl, settings).1;
        assert_eq!(expected.is_empty(), settings.len() == 3 && settings[1].1.is_empty());
        for words in &ours {
            assert_eq!(run(rig.command(words), settings).1, expected, "{words}: {settings:?}");
        }
    }
    for words in &ours {
        // curl refuses this one. It is `user:p@w` in base 64.
        let logins = run(rig.command(words), &[("HTTPS_PROXY", "user:p@w@AT")]).1;
        assert_eq!(logins, [" Basic dXNlcjpwQHc="]);
        for unusable in ["SOCKS5://AT", "http://", "AT0000", "http://two words"] {
            let (outcome, _) = run(rig.command(words), &[("HTTPS_PROXY", unusable)]);
            assert!(
                outcome.status != Some(0) && outcome.stderr.contains("HTTPS_PROXY"),
                "{outcome:?}"
            );
        }
    }
}

#[test]
fn where_every_way_fails_the_error_has_each() {
    let (mut rig, url) = (Rig::new(0), format!("ws://127.0.0.1:{}/pir", free_port()));
    let line = rig.start_node(&["--tcp", "--web-url", &url]);
    rig.nodes[0].kill();
    let outcome = rig.run(&format!("--timeout 1 server add {line}"));
    for way in
        ["UDP (no reply)", "TCP (connection refused)", &format!("{url} (connection refused)")]
    {
        assert!(outcome.fails(4).contains(way), "{}", outcome.stderr);
    }
}

#[test]
fn keys_are_pinned_and_revoked_in_a_tunnel_too() {
    let mut rig = Rig::with_flags(4, &["--tcp"]);
    let impostor = rig.start_node(&["--tcp"]).split_once('@').unwrap().1.to_owned();
    let added = rig.run(&format!("--transport tcp server add {}@{impostor}", rig.owner().id()));
    assert!(added.fails(4).contains("another identity"), "{}", added.stderr);

    rig.load(Edition(1));
    rig.grant("alice");
    let alice = rig.reader("alice", Options::new().transport(Transport::Tcp));
    assert_eq!(RUNTIME.block_on(alice.get("t", "key-1")).unwrap().len(), 1);
    rig.nodes[0].restart();
    assert_eq!(RUNTIME.block_on(alice.get("t", "key-1")).unwrap().len(), 1);
    rig.run("revoke alice").ok();
    let Err(Error::Unavailable(faults)) = RUNTIME.block_on(alice.get("t", "key-1")) else {
        panic!()
    };
    assert!(
        faults.iter().all(|one| one.fault == Fault::Link(LinkError::NotAdmitted)),
        "{faults:?}"
    );
}

#[test]
fn strangers_count_by_their_own_address_which_only_a_trusted_proxy_may_tell() {
    let flags = ["--tcp", "--max-strangers", "8", "--trusted-proxy"];
    let mut rig = Rig::new(0);
    let lines = ["127.0.0.1", "192.0.2.1"].map(|ip| rig.start_node(&[&flags[..], &[ip]].concat()));
    rig.run(&format!("server add {}", lines.join(" "))).ok();
    rig.load_with(Edition(1), "--audience public --scheme two");
    rig.invite("public", "");
    let patience = Duration::from_secs(60);
    let enter = async |node: usize, forwarded: &str| {
        let (server, guest) = (&rig.nodes[node].address, rig.guest("public"));
        let request = ClientRequestBuilder::new(format!("ws://{}", server.at).parse().unwrap());
        let request =
            request.with_sub_protocol(tunnel::PROTOCOL).with_header("X-Forwarded-For", forwarded);
        let stream = tokio::net::TcpStream::connect(server.at.to_string()).await.unwrap();
        let (opened, _) = tokio_tungstenite::client_async(request, stream).await.unwrap();
        let (socket, packets) = tunnel::pair();
        tokio::spawn(websocket::carry(opened, packets));
        let config = quic::client(&guest.identity, server.id, patience, Carrier::Tunnel);
        let line = Line::new(socket.connect(config).await?, None);
        frame::introduce(&line.connection, guest.introduction, line.pace(patience)).await?;
        ask(&line, &Request::Current { table: "t".parse().unwrap() }).await.map(|_| line)
    };
    RUNTIME.block_on(async {
        let full = Some(LinkError::TooManyConnections);
        let _held = [enter(0, "192.0.2.7").await.unwrap(), enter(1, "192.0.2.7").await.unwrap()];
        assert_eq!(enter(0, "192.0.2.8, 192.0.2.7").await.err(), full);
        assert_eq!(enter(0, "192.0.2.7, 192.0.2.8").await.err(), None);
        assert_eq!(enter(0, "127.0.0.1").await.map(std::mem::forget), Ok(()));
        for other in ["192.0.2.9:51234", "[2001:db8:1::9]:443", "[2001:db8:2::9]"] {
            assert_eq!(enter(0, other).await.err(), None, "{other}");
        }
        assert_eq!(enter(0, "192.0.2.7:51234").await.err(), full);
        assert_eq!(enter(1, "192.0.2.8").await.err(), full);
    });
}

#[test]
fn what_is_no_tunnel_is_closed_and_harms_nobody() {
    let rig = Rig::with_flags(4, &["--tcp"]);
    rig.load(Edition(1));
    let upgrade = |protocol: &str| {
        format!(
            "GET / HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
             Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\
             Sec-WebSocket-Protocol: {protocol}\r\n\r\n"
        )
    };
    let huge_frame = b"\x82\xff\x00\x00\x01\x00\x00\x00\x00\x00mask";
    for (head, status, rest) in [
        ("\x16\x03\x01 no HTTP\r\n\r\n".to_owned(), "", &b""[..]),
        (upgrade("chat"), "HTTP/1.1 400", b""),
        (upgrade(tunnel::PROTOCOL), "HTTP/1.1 101", huge_frame),
    ] {
        let mut stream = TcpStream::connect(rig.nodes[0].address.at.to_string()).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        stream.write_all(head.as_bytes()).unwrap();
        let mut start = vec![0; status.len()];
        stream.read_exact(&mut start).unwrap();
        assert_eq!(start, status.as_bytes());
        stream.write_all(rest).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
    }
    rig.run("--transport tcp get t key-1").ok();
}

#[tokio::test]
async fn a_tunnel_that_quic_has_left_ends_though_its_peer_neither_reads_nor_closes() {
    use pir_protocol::internal::tunnel::Packets;
    use tokio::sync::mpsc::channel;
    use tokio_tungstenite::WebSocketStream;
    use tokio_tungstenite::tungstenite::protocol::Role;

    let (near, _far) = tokio::io::duplex(64);
    let socket = WebSocketStream::from_raw_socket(near, Role::Client, None).await;
    let ((to_peer, outgoing), (incoming, from_peer)) = (channel(1), channel(1));
    to_peer.send(vec![0; 1200].into()).await.unwrap();
    drop((to_peer, from_peer));
    let carrier = pir_protocol::internal::websocket::carry(socket, Packets { outgoing, incoming });
    assert!(tokio::time::timeout(std::time::Duration::from_secs(60), carrier).await.is_ok());
}
