//! What would let servers learn the key: a manifest for too few of them, or the time of a goodbye.

use std::fs;
use std::io::{Read, Write};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use aws_lc_rs::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use pir_protocol::internal::{Request, codec};
use pir_protocol::{ServerAddress, Version};

use crate::rig::{Edition, Node, Outcome, Rig, Step, free_port, metric, until};

/// Wraps these servers, and gives the version of each query that reaches one.
fn spy_on(nodes: &mut [Node]) -> Receiver<Version> {
    let (sender, versions) = channel();
    for node in nodes {
        let sender = sender.clone();
        node.wrap().on(move |step| {
            if let Step::Before(Request::Query { version, count: 1.., .. }) = step {
                sender.send(*version).unwrap();
            }
        });
    }
    versions
}

#[test]
fn two_servers_cannot_take_a_new_reader_back_to_a_weaker_scheme() {
    let mut rig = Rig::new(9);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.nodes[..2].iter().for_each(Node::back_up);
    rig.run("load t.csv --name t --scheme nine").ok();
    let newest = rig.version();
    rig.nodes[..2].iter_mut().for_each(Node::roll_back);
    let queries = spy_on(&mut rig.nodes[..2]);

    // The others are out of reach, and then only slower.
    rig.nodes[2..].iter_mut().for_each(Node::kill);
    rig.run_as("alice", "get t key-1 --timeout 2").fails(4);
    assert_eq!(queries.try_recv().ok(), None);
    for node in &mut rig.nodes[2..] {
        node.wrap().on(|_| std::thread::sleep(Duration::from_millis(200)));
    }
    for keeps_cache in [true, false] {
        if !keeps_cache {
            fs::remove_dir_all(rig.path("home-alice")).unwrap();
        }
        assert_eq!(rig.named_in(rig.run_as("alice", "get t key-1").fails(3)), [0, 1]);
        assert_eq!(Vec::from_iter(queries.try_iter()), [newest; 2]);
    }
}

#[test]
fn nor_can_they_with_the_help_of_old_servers_that_missed_the_reload() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.nodes[..2].iter().for_each(Node::back_up);
    for old in [2, 3] {
        rig.nodes[old].kill();
        rig.run(&format!("server remove {} --timeout 1", rig.nodes[old].address.id)).ok();
    }
    let new = Vec::from_iter((0..7).map(|_| rig.start_node(&[])));
    rig.run(&format!("server add {}", new.join(" "))).ok();
    rig.run("load t.csv --name t --scheme nine").ok();
    rig.grant("alice");
    rig.nodes[..2].iter_mut().for_each(Node::roll_back);
    rig.nodes[2..4].iter_mut().for_each(Node::restart);
    let queries = spy_on(&mut rig.nodes[..2]);
    // Slower than a reader waits for a server that it can do without.
    for node in &mut rig.nodes[4..] {
        node.wrap().on(|_| std::thread::sleep(Duration::from_millis(1200)));
    }
    assert_eq!(rig.named_in(rig.run_as("alice", "get t key-1").fails(3)), [0, 1]);
    assert_eq!(Vec::from_iter(queries.try_iter()), [rig.version(); 2]);
}

#[test]
fn a_manifest_with_one_server_in_two_seats_is_refused() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    let queries = spy_on(&mut rig.nodes);
    let (alice, version) = (rig.identity("alice"), rig.version());
    let name = format!("manifest-{}", alice.id());
    let paths = Vec::from_iter(rig.nodes.iter().map(|node| node.newest_file("t", &name)));
    let sealed = fs::read(&paths[0]).unwrap();

    // As a thief of the credential would, from the description of the format.
    let key = UnboundKey::new(&CHACHA20_POLY1305, &*alice.secret().derive("pir 1 manifest"));
    let (key, (head, body)) = (LessSafeKey::new(key.unwrap()), sealed.split_at(15 + 12));
    let nonce = || Nonce::try_assume_unique_for_key(&head[15..]).unwrap();
    let context = || Aad::from([&head[..15], &codec::encode(&("t", version))].concat());
    let plain = key.open_in_place(nonce(), context(), &mut body.to_vec()).unwrap().to_vec();
    let [first, second] = [0, 1].map(|node| rig.nodes[node].address.clone());
    let put_in_second_seat = |server: &ServerAddress| {
        let (old, mut forged) = (codec::encode(&second), plain.clone());
        let at = plain.windows(old.len()).position(|bytes| bytes == old).unwrap();
        forged[at..][..old.len()].copy_from_slice(&codec::encode(server));
        key.seal_in_place_append_tag(nonce(), context(), &mut forged).unwrap();
        paths.iter().for_each(|path| fs::write(path, [head, &forged].concat()).unwrap());
    };

    let same_key = ServerAddress { id: first.id, at: second.at.clone() };
    let same_address = ServerAddress { id: second.id, at: first.at.clone() };
    for server in [&first, &same_key, &same_address] {
        put_in_second_seat(server);
        assert!(rig.run_as("alice", "get t key-1").fails(4).contains("one server in two seats"));
        assert_eq!(queries.try_recv().ok(), None);
    }
    put_in_second_seat(&second);
    rig.run_as("alice", "get t key-1").ok();
    assert_eq!(queries.try_iter().count(), 4);
}

#[test]
fn two_restored_servers_cannot_keep_a_reader_on_scheme_two() {
    let mut rig = Rig::new(4);
    rig.write("t.csv", "key,value\nold,1\n");
    rig.run("load t.csv --name t --audience public --scheme two").ok();
    rig.invite("public", "");
    rig.run_as("public", "get t old").ok();
    rig.nodes[..2].iter().for_each(Node::back_up);
    rig.load_with(Edition(1), "--audience public");
    rig.nodes[..2].iter_mut().for_each(Node::roll_back);
    let queries = spy_on(&mut rig.nodes[..2]);

    // This reader has used the old version, so its first query is still on that.
    assert_eq!(rig.named_in(rig.run_as("public", "get t key-1 --timeout 60").fails(3)), [0, 1]);
    queries.try_iter().count();
    // A new one waits for servers that are slower than it would wait for a spare.
    for node in &mut rig.nodes[2..] {
        node.wrap().on(|_| std::thread::sleep(Duration::from_millis(1200)));
    }
    fs::remove_dir_all(rig.path("home-public")).unwrap();
    assert_eq!(rig.named_in(rig.run_as("public", "get t key-1").fails(3)), [0, 1]);
    assert_eq!(Vec::from_iter(queries.try_iter()), [rig.version(); 2]);
}

#[test]
fn a_newer_version_that_two_servers_cannot_show_ends_the_lookup() {
    let mut rig = Rig::new(4);
    rig.grant("alice");
    rig.load_with(Edition(1), "--audience public --scheme two");
    rig.nodes[..2].iter().for_each(Node::back_up);
    rig.load_with(Edition(2), "--audience public");
    rig.nodes[..2].iter_mut().for_each(Node::roll_back);
    let name = format!("manifest-{}", rig.identity("alice").id());
    rig.nodes[2..].iter().for_each(|node| fs::remove_file(node.newest_file("t", &name)).unwrap());
    assert_eq!(rig.named_in(rig.run_as("alice", "get t key-1 --timeout 60").fails(4)), [2, 3]);
}

#[test]
fn pir_disconnects_before_it_does_anything_that_depends_on_a_key() {
    let (mut rig, port) = (Rig::new(3), free_port());
    let watched = rig.start_node(&["--metrics", &format!("127.0.0.1:{port}")]);
    rig.run(&format!("server add {watched}")).ok();
    rig.write("t.csv", "a,b\n1,2\n");
    rig.run("load t.csv --name t --key a --key b --header").ok();
    rig.grant("alice");
    // The first such thing is a warning that the key lacks a part. A full pipe stops it there.
    let (mut output, mut full) = std::io::pipe().unwrap();
    full.write_all(&[b'.'; 65_536]).unwrap();
    let words = "--home reader --credential alice.pir get t 1 --timeout 600";
    let mut get = rig.command(words).stderr(full).spawn().unwrap();

    until(|| metric(port, "queries_total") == 1 && metric(port, "connections") == 0);
    assert!(get.try_wait().unwrap().is_none());
    let mut said = String::new();
    output.read_to_string(&mut said).unwrap();
    assert!(said.contains("keys have 2 parts") && get.wait().unwrap().code() == Some(1));
}

#[test]
fn no_part_of_a_long_list_waits_for_the_printing_of_an_earlier_one() {
    let (mut rig, port) = (Rig::new(3), free_port());
    let watched = rig.start_node(&["--metrics", &format!("127.0.0.1:{port}")]);
    rig.run(&format!("server add {watched}")).ok();
    rig.load(Edition(1));
    rig.grant("alice");
    rig.write("keys", String::from_iter((0..25_000).map(|n| format!("key-{n}\n"))));
    // Nobody reads its output, which the first of the four parts is enough to fill.
    let words = "--home reader --credential alice.pir get t --keys-from keys --json --timeout 600";
    let mut get = rig.command(words).spawn().unwrap();

    until(|| metric(port, "queries_total") > 0 && metric(port, "connections") == 0);
    assert!(get.try_wait().unwrap().is_none());
    assert_eq!(Outcome::from(get.wait_with_output().unwrap()).stdout.lines().count(), 25_000);
}
