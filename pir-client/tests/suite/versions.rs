//! Reloads: readers follow by themselves, and never go back.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use pir_client::{Options, Record};
use serde_json::json;

use crate::rig::{Edition, Node, RUNTIME, Rig, copy_folder};

const RELOADS: usize = 20;

#[test]
fn no_lookup_fails_during_twenty_reloads() {
    let rig = Rig::new(4);
    rig.load(Edition(0));
    ["alice", "bob"].iter().for_each(|reader| rig.grant(reader));
    let acknowledged = AtomicUsize::new(0);
    // Each lookup is of every key, which takes several requests.
    let steadily = |look_up: &dyn Fn() -> Vec<String>| {
        let mut seen = 0;
        while seen < RELOADS {
            let floor = acknowledged.load(SeqCst).max(seen);
            let values = look_up();
            seen = values[0].split('-').nth(1).unwrap().parse().unwrap();
            assert!(seen >= floor, "edition {seen} after {floor}");
            assert_eq!(
                values,
                Vec::from_iter((0..Edition::RECORDS).map(|at| Edition(seen).value(at)))
            );
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let (reader, keys) = (rig.reader("alice", Options::new()), Edition::keys());
            let value = |found: &Vec<Record>| found[0].get("value").unwrap().into_owned();
            steadily(&|| {
                RUNTIME.block_on(reader.get_many("t", &keys)).unwrap().iter().map(value).collect()
            });
        });
        scope.spawn(|| {
            let value =
                |line: &serde_json::Value| line["records"][0]["value"].as_str().unwrap().to_owned();
            steadily(&|| rig.run_as("bob", &Edition::get_all()).json().iter().map(value).collect());
        });
        for edition in 1..=RELOADS {
            rig.load(Edition(edition));
            acknowledged.store(edition, SeqCst);
        }
    });
}

#[test]
fn a_replay_of_an_older_version_is_caught() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    ["stale", "fresh", "current"].iter().for_each(|reader| rig.grant(reader));
    rig.run_as("stale", "get t key-1").ok();
    rig.nodes.iter().for_each(Node::back_up);
    let old = rig.version();
    rig.load(Edition(2));
    let replay = format!("version {old}, which version {} has replaced", rig.version());
    rig.run_as("current", "get t key-1").ok();

    for count in 1..=4 {
        rig.nodes[count - 1].roll_back();
        // With one honest server left, even a reader that never saw the new version finds out.
        let readers: &[_] = if count == 3 { &["stale", "fresh", "current"] } else { &["current"] };
        for reader in readers {
            let outcome = rig.run_as(reader, "get t key-1");
            assert_eq!(rig.named_in(outcome.fails(3)), Vec::from_iter(0..count), "{reader}");
            assert!(outcome.stderr.contains(&replay), "{outcome:?}");
        }
    }
    rig.load(Edition(3));
    assert_eq!(rig.run_as("current", &Edition::get_all()).json(), Edition(3).answers());
}

#[test]
fn old_versions_are_removed_and_a_stale_reader_follows() {
    let rig = Rig::with_flags(4, &["--keep-old", "0"]);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.run_as("alice", "get t key-1").ok();
    let old = format!("tables/t/{}", rig.version());
    assert!(rig.nodes.iter().all(|node| node.dir.join(&old).exists()));
    rig.load(Edition(2));
    let is_kept = || rig.nodes.iter().any(|node| node.dir.join(&old).exists());
    assert!((0..600).any(|_| !is_kept() || {
        std::thread::sleep(Duration::from_millis(100));
        false
    }));
    assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(2).answers());
}

#[test]
fn a_name_can_be_dropped_and_used_again() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.run_as("alice", "get t key-1").ok();
    rig.run("drop t").ok();
    assert!(rig.run_as("alice", "get t key-1").fails(2).contains("nothing named `t`"));
    assert_eq!(rig.run("status --json").json()[0]["servers"][0]["stored_bytes"], json!(0));

    rig.write("f.txt", "x + 1");
    rig.run("poly load f.txt --name t").ok();
    assert_eq!(rig.run_as("alice", "poly eval t x=2").ok(), "3\n");
    rig.load(Edition(2));
    assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(2).answers());
}

#[test]
fn a_home_from_a_backup_catches_up() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    copy_folder(&rig.path("home"), &rig.path("backup"));
    rig.load(Edition(2));
    rig.run_as("alice", "get t key-1").ok();

    assert!(rig.run("--home backup status").ok().contains("which this home has not seen"));
    rig.run("--home backup reshare t").ok();
    assert_eq!(rig.run("--home backup status --json").json()[0]["disagreements"], json!([]));
    assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(2).answers());
}

#[test]
fn servers_cannot_take_an_owner_without_its_cache_back() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.nodes.iter().for_each(Node::back_up);
    rig.load(Edition(2));
    rig.nodes.iter_mut().for_each(Node::roll_back);
    fs::remove_dir_all(rig.path("home/cache")).unwrap();
    for words in ["reshare t", "export t", "get t key-1", "grant alice --out alice.pir"] {
        assert_eq!(rig.named_in(rig.run(words).fails(3)), [0, 1, 2, 3], "{words}");
    }
}
