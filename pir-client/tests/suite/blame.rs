//! Whatever the owner's homes do, an honest server is never called a liar.

use std::fs;

use pir_protocol::internal::Request;
use serde_json::json;

use crate::rig::{Edition, Node, Outcome, Rig, Step, copy_folder};

#[track_caller]
fn assert_reads(rig: &Rig, reader: &str, edition: Edition) {
    let outcome = rig.run_as(reader, &Edition::get_all());
    assert_eq!((outcome.json(), &outcome.stderr[..]), (edition.answers(), ""));
}

#[test]
fn a_home_from_before_a_drop_gives_no_number_out_again() {
    // Counting from the back-up would repeat the number that the reader saw, or fall below it.
    for later_loads in [1, 3] {
        let rig = Rig::new(4);
        rig.load(Edition(0));
        rig.grant("alice");
        copy_folder(&rig.path("home"), &rig.path("backup"));
        (1..=later_loads).for_each(|edition| rig.load(Edition(edition)));
        assert_reads(&rig, "alice", Edition(later_loads));
        rig.run("drop t").ok();

        fs::remove_dir_all(rig.path("home")).unwrap();
        fs::rename(rig.path("backup"), rig.path("home")).unwrap();
        rig.load(Edition(9));
        assert_reads(&rig, "alice", Edition(9));
    }
}

#[test]
fn a_load_that_another_copy_of_the_home_discards_hands_out_no_manifest() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    // Seat 1 holds its acknowledgement back until the copy has cleared the others.
    let (sender, staged) = std::sync::mpsc::channel();
    let (release, released) = std::sync::mpsc::channel::<()>();
    rig.nodes[0].wrap().on(move |step| {
        if let Step::After(Request::Stage { version, .. }, ..) = step {
            let _ = (sender.send(*version), released.recv());
        }
    });
    rig.write("t.csv", Edition(2).csv());
    let load = rig.command("load t.csv --name t --timeout 30").spawn().unwrap();
    let folder = format!("tables/t/{}", staged.recv().unwrap());
    while !rig.nodes.iter().all(|node| node.dir.join(&folder).exists()) {
        std::thread::yield_now();
    }
    copy_folder(&rig.path("home"), &rig.path("copy"));
    let status = rig.command("--home copy status --timeout 30").spawn().unwrap();
    while rig.nodes[1].dir.join(&folder).join("seat").exists() {
        std::thread::yield_now();
    }
    drop(release);
    Outcome::from(status.wait_with_output().unwrap()).ok();
    let load = Outcome::from(load.wait_with_output().unwrap());
    assert!(load.fails(4).contains("another copy"), "{load:?}");
    assert_reads(&rig, "alice", Edition(1));

    rig.run("--home copy load t.csv --name t").ok();
    assert_reads(&rig, "alice", Edition(2));
}

#[test]
fn a_copy_of_the_home_finishes_a_half_published_version_that_it_took_for_a_killed_load() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    let (home, copy) = (rig.path("home"), rig.path("copy"));
    rig.nodes[0].wrap().on(move |step| {
        if let Step::Before(Request::Stage { .. }) = step {
            copy_folder(&home, &copy);
        }
    });
    rig.nodes[1..].iter_mut().for_each(|node| node.fail_next_publication());
    rig.write("t.csv", Edition(2).csv());
    rig.run("load t.csv --name t").fails(4);
    assert_reads(&rig, "alice", Edition(2));

    rig.nodes.iter().for_each(Node::allow_publication);
    for home in ["copy", "home"] {
        let status = rig.run(&format!("--home {home} status --json"));
        assert_eq!((&status.json()[0]["disagreements"], &status.stderr[..]), (&json!([]), ""));
        assert_reads(&rig, "alice", Edition(2));
    }
}

#[test]
fn a_seat_that_missed_a_reload_without_it_is_not_blamed() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    ["stale", "current", "fresh"].iter().for_each(|reader| rig.grant(reader));
    assert_reads(&rig, "stale", Edition(1));
    rig.nodes[3].kill();
    rig.write("t.csv", Edition(2).csv());
    rig.run("load t.csv --name t --scheme three").ok();
    assert_reads(&rig, "current", Edition(2));

    rig.nodes[3].restart();
    for reader in ["stale", "current", "fresh"] {
        assert_reads(&rig, reader, Edition(2));
    }
    fs::remove_dir_all(rig.path("home/cache")).unwrap();
    let export = rig.run("export t");
    assert_eq!((export.json(), &export.stderr[..]), (Edition(2).records(), ""));

    let status = &rig.run("status --json").json()[0];
    assert_eq!(status["disagreements"], json!([]));
    assert!(!rig.nodes[3].dir.join("tables/t").exists());
    assert_reads(&rig, "current", Edition(2));
}
