//! Lookups on a version of several segments: against liars, under a run of updates, and as a
//! server sees them.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use pir_client::{Options, Update};
use pir_protocol::Version;
use pir_protocol::internal::Request;

use crate::rig::{Edition, Node, RUNTIME, Rig, Step, files};

/// `key-1` is in the newer of two segments, `key-2` is deleted there, and `key-3` is in the older.
fn updated(servers: usize, flags: &[&str]) -> Rig {
    let rig = Rig::with_flags(servers, flags);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.write("u.csv", "key,value\nkey-1,new\n");
    rig.run("update t u.csv --delete key-2").ok();
    rig
}

fn spy_on(node: &mut Node) -> Receiver<Request> {
    let (sender, requests) = channel();
    node.wrap().on(move |step| {
        if let Step::Before(request) = step {
            let _ = sender.send(request.clone());
        }
    });
    requests
}

#[test]
fn a_server_that_drops_reorders_replays_or_spoils_a_segment_is_caught_whatever_the_key() {
    /// The newer segment's answer comes first, and is one column of this height.
    const NEWER: usize = 1024;
    type Forgery = fn(&mut Vec<u8>, &[u8]);
    let forgeries: [Forgery; 8] = [
        |answer, _| drop(answer.drain(..NEWER)),
        |answer, _| answer.truncate(NEWER),
        |answer, _| answer[..NEWER].fill(0),
        |answer, _| answer.rotate_left(NEWER),
        |answer, earlier| answer[..NEWER].copy_from_slice(&earlier[..NEWER]),
        |answer, earlier| answer[NEWER..].copy_from_slice(&earlier[NEWER..]),
        |answer, _| answer[NEWER - 1] ^= 1,
        |answer, _| *answer.last_mut().unwrap() ^= 0x80,
    ];
    let mut rig = updated(4, &[]);
    let (script, (sender, answers)) = (rig.nodes[1].wrap(), channel());
    script.on_answer(move |_, answer| sender.send(answer.clone()).unwrap());
    assert_eq!(rig.run_as("alice", "get t key-1").ok(), "key    value\nkey-1  new\n");
    let earlier = answers.recv().unwrap();
    for forge in forgeries {
        let earlier = earlier.clone();
        script.on_answer(move |_, answer| forge(answer, &earlier));
        for key in ["key-1", "key-2", "key-3", "absent"] {
            assert_eq!(rig.named_in(rig.run_as("alice", &format!("get t {key}")).fails(3)), [1]);
        }
    }
}

#[test]
fn servers_that_all_go_back_on_an_update_or_swap_its_manifests_are_caught() {
    let mut rig = updated(4, &[]);
    rig.nodes.iter().for_each(Node::back_up);
    rig.run("update t --delete key-3").ok();
    rig.run_as("alice", "get t key-3").fails(1);
    rig.nodes.iter_mut().for_each(Node::roll_back);
    assert_eq!(rig.named_in(rig.run_as("alice", "get t key-3").fails(3)), [0, 1, 2, 3]);

    let name = format!("manifest-{}", rig.identity("alice").id());
    for node in &rig.nodes {
        let mut manifests = files(&node.dir.join("tables"));
        manifests.retain(|path| path.ends_with(&name));
        fs::copy(&manifests[1], &manifests[0]).unwrap();
    }
    fs::remove_dir_all(rig.path("home-alice")).unwrap();
    assert_eq!(rig.named_in(rig.run_as("alice", "get t key-3").fails(3)), [0, 1, 2, 3]);
}

#[test]
fn a_server_keeps_the_segments_that_it_needs_and_is_no_liar_for_losing_one() {
    let mut rig = updated(4, &["--keep-old", "0"]);
    let versions = |node: &Node| fs::read_dir(node.dir.join("tables/t")).unwrap().count() - 1;
    rig.run("update t --delete key-4").ok();
    while rig.nodes.iter().any(|node| versions(node) > 2) {
        std::thread::sleep(Duration::from_millis(20));
    }
    rig.nodes[0].restart();
    rig.run_as("alice", "get t key-3").ok();

    rig.nodes[3].kill();
    let oldest = files(&rig.nodes[3].dir.join("tables/t")).remove(0);
    fs::remove_dir_all(oldest.parent().unwrap()).unwrap();
    rig.nodes[3].restart();
    assert_eq!(rig.named_in(rig.run_as("alice", "get t key-1").fails(4)), [3]);
    assert!(rig.run("status").ok().contains("damaged copy"));
    assert_eq!(rig.named_in(rig.run("update t --delete key-5").fails(4)), [3]);
    rig.run("reshare t").ok();
    rig.run_as("alice", "get t key-3 key-5").ok();
}

#[test]
fn a_server_sees_the_same_of_a_put_and_a_delete() {
    let changes: [fn(usize) -> Update; 4] = [
        |n| Update::new().delete(format!("key-{n}")),
        |_| Update::new().delete("the same absent key each time"),
        |n| Update::new().put([("key", format!("key-{n}")), ("value", String::new())]),
        |n| Update::new().put([("key", format!("new-{n}")), ("value", "v".repeat(900))]),
    ];
    let mut rig = Rig::new(4);
    rig.grant("alice");
    let (requests, owner) = (spy_on(&mut rig.nodes[0]), rig.owner());
    let mut size = None;
    let views = changes.map(|change| {
        // The size of a load varies a little, and the padding of updates follows it.
        loop {
            rig.load(Edition(1));
            let len = rig.nodes[0].newest_file("t", "share").metadata().unwrap().len();
            if *size.get_or_insert(len) == len {
                break;
            }
        }
        RUNTIME.block_on(async { owner.reader().await?.get("t", "").await }).unwrap();
        requests.try_iter().count();
        // As many as the smallest tier takes. Lengths follow from a request, so only the clock's
        // numbers are left out of it.
        (0..32).for_each(|n| drop(RUNTIME.block_on(owner.update("t", change(n))).unwrap()));
        let view = requests.try_iter().map(|request| format!("{request:?}"));
        let without_versions = |text: String| {
            let parts =
                text.split("Version(").map(|part| part.trim_start_matches(char::is_numeric));
            parts.collect::<String>()
        };
        Vec::from_iter(view.map(without_versions))
    });
    assert!(views[0].iter().filter(|request| request.starts_with("Publish")).count() == 32);
    views.iter().for_each(|view| assert_eq!(view, &views[0]));
}

#[test]
fn a_reader_who_is_behind_asks_again_only_for_the_new_segment() {
    let mut rig = updated(4, &[]);
    let requests = spy_on(&mut rig.nodes[0]);
    rig.run_as("alice", "get t key-1").ok();
    let old = rig.version();
    rig.run("update t --delete key-1").ok();
    requests.try_iter().count();
    assert_eq!(rig.run_as("alice", "get t key-1 key-3 --json").stdout.matches("true").count(), 1);

    let asked = |request| match request {
        Request::Query { version, .. } => Some((version, 1)),
        Request::QuerySegments { version, segments, .. } => Some((version, segments)),
        Request::Manifest { .. } => None,
        _ => Some((Version(0), 0)),
    };
    assert_eq!(
        Vec::from_iter(requests.try_iter().filter_map(asked)),
        [(old, 2), (rig.version(), 1)]
    );
}

#[test]
fn lookups_finish_though_every_request_is_overtaken_by_an_update() {
    let mut rig = updated(4, &[]);
    let (acknowledged, stop) = (Arc::new(AtomicUsize::new(0)), AtomicBool::new(false));
    rig.nodes[0].wrap().hold_queries(acknowledged.clone(), 2);
    let (owner, alice) =
        (rig.owner(), rig.reader("alice", Options::new().timeout(Duration::from_secs(60))));
    let put = |n: usize| {
        ["a", "b"]
            .iter()
            .fold(Update::new(), |all, &key| all.put([("key", key), ("value", &n.to_string())]))
    };
    RUNTIME.block_on(owner.update("t", put(0))).unwrap();
    // Two batches, with one of the keys in each.
    let keys = [vec!["a"], vec!["key-3"; 4100], vec!["b"]].concat();
    let seen = std::thread::scope(|scope| {
        scope.spawn(|| {
            for n in (1..).take_while(|_| !stop.load(Relaxed)) {
                RUNTIME.block_on(owner.update("t", put(n))).unwrap();
                acknowledged.store(n, Relaxed);
            }
        });
        let look_up =
            |_| (acknowledged.load(Relaxed), RUNTIME.block_on(alice.get_many("t", &keys)));
        let seen = Vec::from_iter((0..6).map(look_up));
        stop.store(true, Relaxed);
        seen
    });
    for (floor, found) in seen {
        let found = found.unwrap();
        let [a, b] =
            [0, 4101].map(|at| found[at][0].get("value").unwrap().parse::<usize>().unwrap());
        assert!(a == b && a >= floor, "{a} and {b}, after {floor}");
    }
}
