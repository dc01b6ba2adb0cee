//! Two copies of one home, as two machines or a back-up have them.

use std::fs;

use pir_protocol::internal::stored::Stored;
use pir_protocol::internal::{AccessList, Identity, Request, Response, Secret, disk};
use serde_json::json;

use crate::rig::{Clock, Edition, Outcome, Rig};

#[derive(serde::Serialize, serde::Deserialize)]
struct OwnerFile(Secret);

impl Stored for OwnerFile {
    const KIND: &str = "owner";
    const FORMAT: u32 = 1;
}

/// A table, its reader `alice`, and the second home `copy`.
fn two_homes() -> Rig {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.copy_home("home", "copy");
    rig
}

fn has(rig: &Rig, reader: &str, key: &str) -> bool {
    let outcome = rig.run_as(reader, &format!("get t {key}"));
    assert!(matches!(outcome.status, Some(0 | 1)), "{outcome:?}");
    outcome.status == Some(0)
}

#[test]
fn of_two_updates_at_once_each_is_made_exactly_if_it_says_so() {
    let (rig, mut made) = (two_homes(), Vec::new());
    for round in 0..40 {
        let start = |home: &str| {
            let key = format!("{home}-{round}");
            rig.write(&key, format!("key,value\n{key},v\n"));
            (rig.command(&format!("--home {home} update t {key} --header")).spawn().unwrap(), key)
        };
        for (update, key) in ["home", "copy"].map(start) {
            let outcome = Outcome::from(update.wait_with_output().unwrap());
            assert!(outcome.status == Some(0) || outcome.stderr.contains(" again"), "{outcome:?}");
            made.extend((outcome.status == Some(0)).then_some(json!(key)));
        }
    }
    let mut held =
        Vec::from_iter(rig.run("export t").json().into_iter().map(|one| one["key"].clone()));
    held.retain(|key| !key.as_str().unwrap().starts_with("key-"));
    [&mut held, &mut made].into_iter().for_each(|keys| keys.sort_by_key(ToString::to_string));
    assert!(held == made && made.len() >= 20, "{held:?}, {made:?}");
}

#[test]
fn a_change_that_another_has_overtaken_is_not_made_whatever_the_clocks_say() {
    let mut rig = two_homes();
    let scripts = Vec::from_iter(rig.nodes.iter_mut().map(|node| node.wrap()));
    rig.write("small.csv", "key,value\nlate,1\n");
    for (edition, words) in [(2, "reshare t"), (3, "update t small.csv --header")] {
        // It has the higher number, so that no server refuses it for that.
        let mut command = rig.command(&format!("--home copy {words} --timeout 60"));
        Clock::CENTURIES_FAST.set(&mut command);
        let held = rig.hold_all(&scripts, "Stage", command);
        rig.load(Edition(edition));
        assert!(held.finish().fails(4).contains("run this command again"));
        assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(edition).answers());
        assert!(!has(&rig, "alice", "late"));
        rig.copy_home("home", "copy");
    }
}

#[test]
fn one_home_finishes_what_another_had_made_when_it_was_killed() {
    let mut rig = two_homes();
    let scripts = Vec::from_iter(rig.nodes.iter_mut().map(|node| node.wrap()));
    rig.write("u.csv", "key,value\nfirst,1\n");
    rig.hold_all(&scripts, "Publish", rig.command("update t u.csv --header")).kill();
    fs::remove_dir_all(rig.path("home")).unwrap();
    rig.run("--home copy update t --delete key-1").ok();
    assert!(has(&rig, "alice", "first") && !has(&rig, "alice", "key-1"));
}

#[test]
fn a_load_from_an_old_home_keeps_later_readers_and_later_revocations() {
    let rig = two_homes();
    rig.grant("bob");
    rig.run("revoke alice").ok();
    rig.write("t.csv", Edition(2).csv());
    let load = rig.run("--home copy load t.csv --name t");
    assert!(load.ok().is_empty() && load.stderr.contains("has granted bob"), "{load:?}");
    assert_eq!(rig.run_as("bob", &Edition::get_all()).json(), Edition(2).answers());
    assert!(rig.run_as("alice", "get t key-1").fails(4).contains("revoked"));
    let status = &rig.run("--home copy status --json").json()[0];
    assert_eq!(
        (&status["readers"][0]["name"], &status["disagreements"]),
        (&json!("bob"), &json!([]))
    );
}

#[test]
fn a_load_refuses_to_lock_out_a_reader_whom_no_register_has() {
    let mut rig = two_homes();
    rig.grant("bob");
    // As if a release that keeps none had granted it.
    for node in &mut rig.nodes {
        node.kill();
        fs::remove_file(node.dir.join("register")).unwrap();
        node.restart();
    }
    let refused = rig.run("--home copy load t.csv --name t");
    assert!(refused.fails(2).contains(&format!("pir revoke {}", rig.identity("bob").id())));
    rig.run("status").ok();
    rig.run("--home copy load t.csv --name t").ok();
    assert!(has(&rig, "bob", "key-1"));
}

#[test]
fn a_reader_who_is_granted_during_a_load_can_read_it() {
    let mut rig = two_homes();
    let scripts = Vec::from_iter(rig.nodes.iter_mut().map(|node| node.wrap()));
    for (edition, request) in [(2, "Stage"), (3, "Publish")] {
        rig.write("t.csv", Edition(edition).csv());
        let load = rig.hold_all(&scripts, request, rig.command("load t.csv --name t --timeout 60"));
        rig.run(&format!("--home copy grant {request} --out {request}.pir")).ok();
        load.finish().ok();
        assert_eq!(rig.run_as(request, &Edition::get_all()).json(), Edition(edition).answers());
    }
}

#[test]
fn a_name_that_both_homes_have_granted_is_narrowed_and_revoked_whole() {
    let mut rig = two_homes();
    rig.run("grant bob --out one.pir").ok();
    // The second home can have missed that only while the servers had, too.
    for node in &mut rig.nodes {
        node.kill();
        fs::remove_file(node.dir.join("register")).unwrap();
        node.restart();
    }
    rig.run("--home copy grant bob --out other.pir").ok();
    assert!(rig.run("status").stderr.contains("has granted bob."));
    assert!(has(&rig, "one", "key-1") && has(&rig, "other", "key-1"));
    for (words, said) in
        [("grant bob --out one.pir --table u", "does not allow"), ("revoke bob", "revoked")]
    {
        rig.run(words).ok();
        for reader in ["one", "other"] {
            assert!(rig.run_as(reader, "get t key-1").fails(4).contains(said));
        }
    }
}

#[test]
fn a_table_that_one_home_has_dropped_is_dropped_for_the_other() {
    let rig = two_homes();
    rig.run_at(Clock::DAYS_FAST, "update t --delete key-1").ok();
    assert!(!has(&rig, "alice", "key-1"));
    rig.run("drop t").ok();
    let status = &rig.run("--home copy status --json").json()[0];
    assert_eq!((&status["tables"], &status["disagreements"]), (&json!([]), &json!([])));
    rig.run("--home copy load t.csv --name t").ok();
    assert!(has(&rig, "alice", "key-1"));
}

#[test]
fn the_replicas_of_one_seat_cannot_have_a_reader_revoked() {
    let mut rig = two_homes();
    for _ in 0..3 {
        let replica = rig.start_node(&[]);
        rig.run(&format!("server add {replica} --seat 1")).ok();
    }
    let owner = Identity::new(disk::load::<OwnerFile>(&rig.path("home/owner")).unwrap().unwrap().0);
    let list = AccessList { revoked: [rig.identity("alice").id()].into(), ..Default::default() };
    let readers = |nodes: &[usize]| {
        let admit = Request::Admit(list.clone());
        nodes
            .iter()
            .for_each(|&node| assert_eq!(rig.nodes[node].ask(&owner, &admit), Ok(Response::Done)));
        rig.run("status --json").json()[0]["readers"].as_array().unwrap().len()
    };
    assert_eq!(readers(&[0, 4, 5, 6]), 1);
    // Most seats have it only from a home, as of a release that keeps no register.
    assert_eq!(readers(&[1, 2]), 0);
}
