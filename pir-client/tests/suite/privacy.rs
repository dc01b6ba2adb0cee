//! Manifests that would let too few servers learn the key: the reader sends no query on them.

use std::fs;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use aws_lc_rs::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use pir_protocol::{Request, ServerAddress, Version, codec};

use crate::rig::{Edition, Node, Rig, Step};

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
