//! Tables whose replicas may lag: updates without them, readers who meet them, and catching up.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pir_client::{Id, Options, Owner, Update};
use pir_protocol::internal::Request;

use crate::rig::{Edition, RUNTIME, Rig, Step, files, until};

const REPLICA: usize = 4;

fn with_a_replica(options: &str) -> Rig {
    let mut rig = Rig::new(4);
    rig.add_replica(2, &[]);
    rig.grant("alice");
    rig.load_with(Edition(0), options);
    rig
}

/// A reader with no cache.
fn value(rig: &Rig, reader: &str, key: &str) -> Result<String, String> {
    let _ = fs::remove_dir_all(rig.path(&format!("home-{reader}")));
    let lookup = rig.run_as(reader, &format!("--timeout 2 get t {key} --json"));
    assert!(!lookup.stderr.contains("lied"), "{lookup:?}");
    match lookup.status {
        Some(0) => Ok(lookup.json()[0]["records"][0]["value"].as_str().unwrap().to_owned()),
        _ => Err(lookup.fails(4).to_owned()),
    }
}

fn put(rig: &Rig, value: &str) -> crate::rig::Outcome {
    rig.write("one.csv", format!("key,value\nkey-1,{value}\n"));
    rig.run("--timeout 2 update t one.csv --header")
}

#[test]
fn a_replica_misses_a_hundred_updates_and_a_merge_and_gets_only_what_it_lacks() {
    let mut rig = with_a_replica("");
    let rows = (0..12_000).map(|n| format!("big-{n},{}\n", "v".repeat(450)));
    rig.write("t.csv", Edition(0).csv() + &String::from_iter(rows));
    rig.run("load t.csv --name t --allow-lag").ok();
    let oldest = rig.version();
    rig.nodes[REPLICA].kill();
    let owner =
        Owner::open(rig.path("home"), Options::new().timeout(Duration::from_millis(1500))).unwrap();
    for n in 0..100 {
        let update =
            Update::new().put([("key", &format!("key-{n}")), ("value", &format!("new-{n}"))]);
        RUNTIME.block_on(owner.update("t", update)).unwrap();
    }
    let segments = RUNTIME.block_on(owner.table("t")).unwrap().unwrap().segments.unwrap();
    RUNTIME.block_on(owner.close());

    let staged = Arc::new(Mutex::new(Vec::new()));
    let log = staged.clone();
    rig.nodes[REPLICA].wrap().on(move |step| {
        if let Step::Before(Request::Stage { version, .. } | Request::StagePart { version, .. }) =
            step
        {
            log.lock().push(*version);
        }
    });
    assert_eq!(rig.named_in(&rig.run("--timeout 1 check").stderr), [REPLICA]);
    let status = rig.run("status");
    assert!(status.stderr.contains("up to date") && status.status == Some(0), "{status:?}");
    let staged = staged.lock().clone();
    assert!(
        staged.len() == segments - 1 && segments < 5 && !staged.contains(&oldest),
        "{staged:?}"
    );
    assert_eq!(BTreeSet::from_iter(&staged).len(), staged.len());
    rig.run("check").ok();

    rig.nodes[1].kill();
    assert_eq!(value(&rig, "alice", "key-0").unwrap(), "new-0");
    assert_eq!(value(&rig, "alice", "key-99").unwrap(), "new-99");
}

#[test]
fn a_replica_catches_up_over_a_full_merge_for_members_and_with_encrypted_records() {
    let mut rig = with_a_replica("--allow-lag --audience members --encrypt-records");
    rig.invite("carol", "--table t");
    rig.nodes[REPLICA].kill();
    rig.write("t.csv", Edition(1).csv());
    let update = rig.run("--timeout 2 update t t.csv --json");
    assert_eq!(
        (update.json()[0]["segments"].as_u64(), rig.named_in(&update.stderr)),
        (Some(1), vec![REPLICA])
    );
    rig.nodes[REPLICA].restart();
    assert!(put(&rig, "last").stderr.contains("up to date"));
    rig.run("check").ok();
    let shares = |node: usize| fs::read(rig.nodes[node].newest_file("t", "share-")).unwrap();
    assert_eq!(shares(REPLICA), shares(1));

    rig.nodes[1].kill();
    for reader in ["alice", "carol"] {
        assert_eq!(value(&rig, reader, "key-1").unwrap(), "last");
        assert_eq!(value(&rig, reader, "key-2").unwrap(), Edition(1).value(2));
    }
}

#[test]
fn a_replica_that_lags_gives_no_old_answer_and_is_no_liar() {
    let mut rig = with_a_replica("--allow-lag");
    let reader = rig.reader("alice", Options::new());
    let kept = || {
        RUNTIME.block_on(reader.get("t", "key-1")).unwrap()[0].get("value").unwrap().into_owned()
    };
    assert_eq!(kept(), Edition(0).value(1));
    rig.nodes[REPLICA].kill();
    put(&rig, "new").ok();
    rig.nodes[REPLICA].restart();
    for _ in 0..6 {
        assert_eq!((kept(), value(&rig, "alice", "key-1")), ("new".into(), Ok("new".into())));
    }
    rig.nodes[1].kill();
    let refusal = value(&rig, "alice", "key-1").unwrap_err();
    assert!(refusal.contains("has only version"), "{refusal}");
}

#[test]
fn a_minority_that_has_a_server_in_every_seat_neither_answers_nor_takes_an_update() {
    let mut rig = Rig::new(2);
    [1, 1, 2].into_iter().for_each(|seat| rig.add_replica(seat, &[]));
    rig.load_with(Edition(0), "--allow-lag --scheme two --audience public");
    rig.invite("public", "");
    rig.copy_home("home", "copy");
    let (minority, majority) = ([0, 1], [2, 3, 4]);
    minority.into_iter().for_each(|node| rig.nodes[node].kill());
    put(&rig, "new").ok();
    assert_eq!(value(&rig, "public", "key-1").unwrap(), "new");

    majority.into_iter().for_each(|node| rig.nodes[node].kill());
    minority.into_iter().for_each(|node| rig.nodes[node].restart());
    value(&rig, "public", "key-1").unwrap_err();
    put(&rig, "lost").fails(4);
    rig.run("--home copy --timeout 2 export t").fails(4);
    majority.into_iter().for_each(|node| rig.nodes[node].restart());
    assert_eq!(value(&rig, "public", "key-1").unwrap(), "new");
}

#[test]
fn every_other_change_still_needs_every_server_and_so_does_a_table_without_the_option() {
    let mut rig = with_a_replica("--allow-lag");
    rig.run("load t.csv --name strict").ok();
    // This is what a released reader goes by, to refuse the table by name.
    let manifests =
        files(&rig.nodes[0].dir.join("tables/t")).into_iter().map(|path| fs::read(path).unwrap());
    assert!(manifests.filter(|bytes| bytes.starts_with(b"pir manifest 3\n")).count() >= 2);
    rig.nodes[REPLICA].kill();
    for words in [
        "update strict --delete key-1",
        "reshare t",
        "load t.csv --name t --allow-lag",
        "revoke alice",
    ] {
        assert_eq!(
            rig.named_in(rig.run(&format!("--timeout 1 {words}")).fails(4)),
            [REPLICA],
            "{words}"
        );
    }
    rig.nodes[REPLICA].restart();
    assert!(rig.run("load t.csv --name t").stderr.contains("--allow-lag"));
}

#[test]
fn a_reshare_is_not_made_without_the_pledge_of_a_replica() {
    let mut rig = with_a_replica("--allow-lag");
    let (before, script) = (rig.version(), rig.nodes[REPLICA].wrap());
    let dir = rig.nodes[REPLICA].dir.join("tables/t");
    // It then has nothing to pledge, however often it is asked.
    script.on(move |step| {
        if let Step::Before(Request::Pledge { version, .. }) = step {
            let _ = fs::remove_dir_all(dir.join(version.to_string()));
        }
    });
    assert_eq!(rig.named_in(rig.run("reshare t").fails(4)), [REPLICA]);
    assert_eq!(rig.version(), before);
}

#[test]
fn a_server_that_is_lost_for_good_before_its_pledge_can_be_replaced() {
    let mut rig = with_a_replica("--allow-lag");
    let script = rig.nodes[2].wrap();
    rig.write("one.csv", "key,value\nkey-1,new\n");
    let held = rig.hold_all(&[script], "Pledge", rig.command("update t one.csv --header"));
    until(|| {
        rig.nodes
            .iter()
            .filter(|node| files(&node.dir).iter().any(|path| is_an_open_pledge(path)))
            .count()
            == 4
    });
    held.kill();
    rig.nodes[2].kill();
    let (lost, line) = (rig.nodes[2].address.id, rig.start_node(&[]));
    for words in
        [format!("server remove {lost}"), format!("server add {line}"), "reshare t".to_owned()]
    {
        rig.run(&format!("--timeout 2 {words}")).ok();
    }
    put(&rig, "new").ok();
    assert_eq!(value(&rig, "alice", "key-1").unwrap(), "new");
}

fn is_an_open_pledge(path: &Path) -> bool {
    path.ends_with(format!("manifest-{}", Id::PLEDGE))
        && path.metadata().is_ok_and(|about| about.len() > 0)
}

#[test]
fn an_update_goes_on_without_a_replica_whose_share_is_cut_short() {
    let mut rig = with_a_replica("--allow-lag");
    rig.nodes[REPLICA].kill();
    fs::write(rig.nodes[REPLICA].newest_file("t", "share-"), "").unwrap();
    rig.nodes[REPLICA].restart();
    let update = put(&rig, "new");
    assert!(update.status == Some(0) && update.stderr.contains("left behind"), "{update:?}");
}
