//! No command says that access or data is gone until it is.

use pir_protocol::LinkError;
use pir_protocol::internal::Request;
use serde_json::json;

use crate::rig::{Edition, Rig, copy_folder};

/// Replaces all four servers while they are down, and loads a new edition onto the new ones.
fn replaced_while_down() -> Rig {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.run_as("alice", "get t key-1").ok();
    for old in 0..4 {
        rig.nodes[old].kill();
        let removal = rig.run(&format!("server remove {} --timeout 1", rig.nodes[old].address.id));
        assert!(removal.stderr.contains("pir server forget"), "{removal:?}");
        let new = rig.start_node(&[]);
        rig.run(&format!("server add {new}")).ok();
    }
    rig.write("t.csv", Edition(2).csv());
    let load = rig.run("load t.csv --name t");
    assert_eq!((load.status, rig.named_in(&load.stderr)), (Some(0), vec![0, 1, 2, 3]));
    rig
}

#[test]
fn removed_servers_are_remembered_until_they_hold_nothing() {
    let mut rig = replaced_while_down();
    let revoke = rig.run("revoke alice --timeout 2");
    assert_eq!(rig.named_in(revoke.fails(4)), [0, 1, 2, 3]);
    assert!(revoke.stderr.contains("NOT in force"), "{revoke:?}");
    assert_eq!(rig.named_in(rig.run("drop t --timeout 2").fails(4)), [0, 1, 2, 3]);
    assert_eq!(rig.named_in(rig.run("status --timeout 2").ok()), Vec::from_iter(0..8));

    rig.nodes[..4].iter_mut().for_each(|node| node.restart());
    assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(1).answers());
    assert_eq!(rig.run("status --json").json()[0]["removed"], json!([]));
    assert!(rig.run_as("alice", "get t key-1").fails(4).contains("revoked"));
    assert!(rig.nodes.iter().all(|node| !node.dir.join("tables/t").exists()));
}

#[test]
fn a_revocation_reaches_removed_servers_that_have_come_back() {
    let mut rig = replaced_while_down();
    rig.nodes[..4].iter_mut().for_each(|node| node.restart());
    rig.run("revoke alice").ok();
    assert!(rig.run_as("alice", "get t key-1").fails(4).contains("revoked"));
    assert!(rig.nodes[..4].iter().all(|node| !node.dir.join("tables/t").exists()));
    assert_eq!(rig.run("export t").json(), Edition(2).records());
}

#[test]
fn a_removed_server_loses_its_unfinished_uploads_before_it_is_forgotten() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.run("drop t").ok();
    rig.nodes[0].kill();
    let upload = rig.nodes[0].dir.join("incoming/t@1");
    std::fs::create_dir_all(&upload).unwrap();
    std::fs::write(upload.join("share-0"), "a first part").unwrap();
    rig.nodes[0].restart();
    rig.run(&format!("server remove {}", rig.nodes[0].address.id)).ok();
    assert_eq!(rig.run("status --json").json()[0]["removed"], json!([]));
    assert!(!upload.exists());
}

#[test]
fn a_server_that_is_gone_for_good_can_be_forgotten() {
    let rig = replaced_while_down();
    let forget = |node: usize| rig.run(&format!("server forget {:.8}", rig.nodes[node].address.id));
    assert!(forget(4).fails(2).contains("`pir server remove` first"));
    (0..3).for_each(|node| assert_eq!(forget(node).ok(), ""));
    let removed = &rig.run("status --json --timeout 2").json()[0]["removed"];
    assert_eq!(
        (rig.named_in(&removed.to_string()), &removed[0]["reachable"]),
        (vec![3], &json!(false))
    );
    rig.run("revoke alice --timeout 2").fails(4);
    forget(3).ok();
    rig.run("revoke alice").ok();
    rig.run("drop t").ok();
}

#[test]
fn a_revocation_is_in_force_once_every_holder_of_one_share_has_it() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    // The shares are told by the servers' own files.
    let share =
        |node: &crate::rig::Node| node.newest_file("t", "share-").file_name().unwrap().to_owned();
    let shares = Vec::from_iter(rig.nodes.iter().map(share));
    let current = Request::Current { table: "t".parse().unwrap() };
    for [one, other] in [[1, 2], [0, 3], [0, 1], [2, 3]] {
        let reader = format!("reader-{one}{other}");
        rig.grant(&reader);
        [one, other].into_iter().for_each(|node| rig.nodes[node].kill());
        let outcome = rig.run(&format!("revoke {reader} --timeout 2"));
        assert_eq!(rig.named_in(outcome.fails(4)), [one, other]);
        let can_read = shares[one] != shares[other];
        assert_eq!(outcome.stderr.contains("NOT in force"), can_read, "{outcome:?}");
        assert_eq!(outcome.stderr.contains("is in force"), !can_read, "{outcome:?}");

        [one, other].into_iter().for_each(|node| rig.nodes[node].restart());
        let identity = rig.identity(&reader);
        let admits =
            |&node: &usize| rig.nodes[node].ask(&identity, &current) != Err(LinkError::NotAdmitted);
        assert_eq!(Vec::from_iter((0..4).filter(admits)), [one, other]);
    }
}

#[test]
fn a_narrower_grant_is_unfinished_until_removed_servers_have_it() {
    let mut rig = replaced_while_down();
    let narrow = "grant alice --out alice.pir --table other --timeout 2";
    for _ in 0..2 {
        assert_eq!(rig.named_in(rig.run(narrow).fails(4)), [0, 1, 2, 3]);
    }
    rig.nodes[..4].iter_mut().for_each(|node| node.restart());
    rig.run(narrow).ok();
    assert!(rig.run_as("alice", "get t key-1").fails(4).contains("does not allow"));
}

#[test]
fn a_home_from_before_a_load_does_not_take_a_revocation_for_done() {
    let mut rig = Rig::new(4);
    rig.grant("alice");
    copy_folder(&rig.path("home"), &rig.path("old"));
    rig.load(Edition(1));
    for down in [[0, 3], [1, 2]] {
        down.into_iter().for_each(|node| rig.nodes[node].kill());
        assert!(rig.run("--home old revoke alice --timeout 2").fails(4).contains("NOT in force"));
    }
}

#[test]
fn nor_does_it_if_one_server_that_misses_it_may_have_a_whole_table() {
    let mut rig = Rig::new(2);
    rig.grant("alice");
    copy_folder(&rig.path("home"), &rig.path("old"));
    rig.load_with(Edition(1), "--scheme two --encrypt-records");
    rig.nodes[1].kill();
    assert!(rig.run("--home old revoke alice --timeout 2").fails(4).contains("NOT in force"));
}

#[test]
fn a_home_from_a_back_up_reaches_later_servers_and_tells_of_later_readers() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    copy_folder(&rig.path("home"), &rig.path("old"));
    for seat in 1..=4 {
        let replica = rig.start_node(&[]);
        rig.run(&format!("server add {replica} --seat {seat}")).ok();
    }
    rig.run("reshare t").ok();
    rig.grant("bob");

    let revoke = rig.run("--home old revoke alice");
    assert!(
        revoke.ok().is_empty() && revoke.stderr.contains(&rig.identity("bob").id().to_string())
    );
    let current = Request::Current { table: "t".parse().unwrap() };
    for node in &rig.nodes {
        assert_eq!(node.ask(&rig.identity("alice"), &current), Err(LinkError::NotAdmitted));
    }
    rig.run("--home old drop t").ok();
    assert!(rig.nodes.iter().all(|node| !node.dir.join("tables/t").exists()));
}
