//! What a disk, or someone with access to it, does to a running server's files.

use std::fs::{self, File};
use std::path::PathBuf;

use serde_json::json;

use crate::rig::{Edition, Rig, files};

/// The server whose files the tests meddle with.
const VICTIM: usize = 1;

/// A loaded table, and the path and the bytes of the victim's share.
fn loaded() -> (Rig, PathBuf, Vec<u8>) {
    let rig = Rig::new(4);
    rig.load(Edition(0));
    let path = rig.nodes[VICTIM].newest_file("t", "share-");
    let whole = fs::read(&path).unwrap();
    (rig, path, whole)
}

#[track_caller]
fn assert_served(rig: &Rig) {
    assert_eq!(rig.run(&Edition::get_all()).json(), Edition(0).answers());
    assert_eq!(rig.run("status --json").json()[0]["disagreements"], json!([]));
}

#[track_caller]
fn assert_refused_as_damaged(rig: &Rig) {
    let lookup = rig.run(&Edition::get_all());
    assert_eq!(rig.named_in(lookup.fails(4)), [VICTIM]);
    assert!(lookup.stderr.contains("is damaged"), "{}", lookup.stderr);
}

fn tables_on_disk(rig: &Rig) -> Vec<PathBuf> {
    let entries = fs::read_dir(rig.nodes[VICTIM].dir.join("tables")).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn a_whole_copy_renamed_over_a_cut_share_is_served() {
    let (rig, path, whole) = loaded();
    // Past the first cut a read would kill the server. Past the second it would give zeros.
    for len in [0, whole.len() - 100] {
        File::options().write(true).open(&path).unwrap().set_len(len as u64).unwrap();
        rig.write("copy", &whole);
        fs::rename(rig.path("copy"), &path).unwrap();
        assert_served(&rig);
    }
}

#[test]
fn a_share_is_refused_while_it_is_missing_or_short() {
    let (rig, path, whole) = loaded();
    File::create(&path).unwrap();
    fs::remove_file(&path).unwrap();
    assert_refused_as_damaged(&rig);
    fs::write(&path, &whole[..whole.len() / 2]).unwrap();
    assert_refused_as_damaged(&rig);
    fs::write(&path, &whole).unwrap();
    assert_served(&rig);
}

#[test]
fn removal_needs_no_room() {
    let (rig, ..) = loaded();
    // With a file in its place nothing can be made in this folder, even by root.
    let incoming = rig.nodes[VICTIM].dir.join("incoming");
    fs::remove_dir(&incoming).unwrap();
    fs::write(&incoming, "").unwrap();
    assert_eq!(rig.named_in(rig.run("reshare t").fails(4)), [VICTIM]);

    rig.run("drop t").ok();
    assert_eq!(tables_on_disk(&rig), [] as [PathBuf; 0]);
}

#[test]
fn a_drop_that_leaves_files_fails_and_is_finished_after_a_crash() {
    let (mut rig, path, _) = loaded();
    // Deleting takes an open file for each level, so this stops even root.
    rig.nodes[VICTIM].restart_after("ulimit -n 64");
    let nest = path.with_file_name("nest").join("in/".repeat(100));
    fs::create_dir_all(&nest).unwrap();
    fs::copy(&path, nest.join("share")).unwrap();
    for _ in 0..2 {
        assert_eq!(rig.named_in(rig.run("drop t").fails(4)), [VICTIM]);
    }
    assert!(files(&rig.nodes[VICTIM].dir).contains(&nest.join("share")));

    rig.nodes[VICTIM].restart();
    assert_eq!(rig.run("status --json").json()[0]["disagreements"], json!([]));
    assert_eq!(tables_on_disk(&rig), [] as [PathBuf; 0]);
}

#[test]
fn names_that_windows_reserves_keep_their_folders_here() {
    let mut rig = Rig::new(4);
    rig.write("t.csv", Edition(0).csv());
    let names = ["aux.txt", "con", "t."];
    for name in names {
        rig.run(&format!("load t.csv --name {name}")).ok();
    }
    rig.nodes[VICTIM].restart();
    for name in names {
        assert!(rig.nodes[VICTIM].dir.join("tables").join(name).is_dir(), "{name}");
        assert_eq!(rig.run(&format!("get {name} key-0 --json")).json(), Edition(0).answers()[..1]);
    }
}
