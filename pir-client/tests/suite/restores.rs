//! Servers whose files have gone missing or gone back.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::rig::{Cluster, Edition, Node, Rig, files};

/// A table for members, with the revoked `mallory`, the member `carol` and the granted `alice`.
fn after_a_revocation(rig: &Rig, before_it: impl FnOnce()) {
    rig.load_with(Edition(1), "--audience members --timeout 30");
    rig.grant("alice");
    ["carol", "mallory"].iter().for_each(|member| rig.invite(member, "--table t"));
    before_it();
    rig.run("revoke mallory").ok();
}

#[track_caller]
fn assert_mended(rig: &Rig, command: &str, servers: &[usize]) {
    let noticed = rig.run(&format!("{command} --timeout 30"));
    noticed.ok();
    assert!(noticed.stderr.contains("had lost some of its list"), "{command}: {noticed:?}");
    assert_eq!(rig.named_in(&noticed.stderr), servers, "{command}");
    assert!(rig.run_as("mallory", "get t key-1").fails(4).contains("revoked"));
    ["carol", "alice"].iter().for_each(|reader| _ = rig.run_as(reader, "get t key-1").ok());
}

#[test]
fn a_server_that_has_lost_its_list_admits_no_reader_until_the_owners_next_command() {
    let mut rig = Rig::new(4);
    after_a_revocation(&rig, || rig.nodes.iter().for_each(Node::back_up));
    rig.run("load t.csv --name open --audience public").ok();
    rig.invite("public", "");
    let remove = |dir: &Path, name: &str| drop(fs::remove_file(dir.join(name)));
    type Harm<'a> = &'a dyn Fn(&Path);
    let harms: [(Harm<'_>, &str); 4] = [
        (&|dir| remove(dir, "access"), "status"),
        (
            &|dir| {
                _ = fs::copy(dir.with_extension("old").join("access"), dir.join("access")).unwrap()
            },
            "get t key-1",
        ),
        (
            &|dir| fs::write(dir.join("access"), "pir access 1\n").unwrap(),
            "update t --delete other",
        ),
        (&|dir| ["access", "register"].iter().for_each(|name| remove(dir, name)), "export t"),
    ];
    for (harm, command) in harms {
        for node in &mut rig.nodes {
            node.kill();
            harm(&node.dir);
            node.restart();
            node.restart();
        }
        rig.run_as("mallory", "get t key-1").fails(4);
        for reader in ["carol", "alice"] {
            let refused = rig.run_as(reader, "get t key-1");
            assert!(
                refused.fails(4).contains("has lost its list")
                    && !refused.stderr.contains("revoked")
            );
        }
        rig.run_as("public", "get open key-1").ok();
        assert_mended(&rig, command, &[0, 1, 2, 3]);
    }
    assert!(!rig.nodes[0].log().contains("restore it"));
}

#[test]
fn the_owners_next_command_notices_whole_folders_that_have_gone_back() {
    let mut rig = Rig::new(4);
    after_a_revocation(&rig, || {
        rig.run("load t.csv --name gone --audience public").ok();
        rig.nodes.iter().for_each(Node::back_up);
        rig.copy_home("home", "old");
        rig.run("drop gone").ok();
    });
    // One server is enough to tell a home that is as old as the others.
    rig.nodes[1..].iter_mut().for_each(Node::roll_back);
    rig.run("--home old update t --delete other").ok();
    assert!(rig.nodes.iter().all(|node| !node.dir.join("tables/gone").exists()));
    let introduced = |node: &Node| rig.guest("mallory").is_admitted(&node.address, "t");
    assert!(!rig.nodes.iter().any(introduced));

    rig.nodes.iter().for_each(Node::back_up);
    rig.invite("dave", "--table t");
    rig.run("revoke dave").ok();
    rig.nodes.iter_mut().for_each(Node::roll_back);
    assert_mended(&rig, "get t key-1", &[0, 1, 2, 3]);
    assert!(rig.run_as("dave", "get t key-1").fails(4).contains("revoked"));
    assert_eq!(rig.run("--home old status --json").json()[0]["disagreements"], json!([]));
}

#[test]
fn a_cluster_that_has_lost_its_list_admits_no_reader_either() {
    let mut rig = Rig::new(3);
    let mut cluster = Cluster::in_a_folder(&rig, "cluster");
    cluster.start_worker(0);
    rig.nodes.push(cluster.gateway_on(crate::rig::free_port(), "gateway"));
    rig.run(&format!("server add {}", rig.nodes[3].address)).ok();
    after_a_revocation(&rig, || {});
    rig.nodes[3].kill();
    let lists = Path::new(cluster.url.strip_prefix("file://").unwrap()).join("access");
    files(&lists).into_iter().for_each(|list| fs::remove_file(list).unwrap());
    rig.nodes[3].restart();
    assert_eq!(rig.named_in(rig.run_as("carol", "get t key-1").fails(4)), [3]);
    assert_mended(&rig, "status", &[3]);
}

#[test]
fn servers_that_have_lost_which_version_is_current_keep_its_shares() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.run("update t --delete other").ok();
    for node in &mut rig.nodes[..2] {
        fs::remove_file(node.dir.join("tables/t/current")).unwrap();
        node.restart();
    }
    for _ in 0..2 {
        assert!(rig.run("status").ok().contains("run `pir reshare t`"));
    }
    rig.run("reshare t").ok();
    assert_eq!(rig.run(&Edition::get_all()).json(), Edition(1).answers());
}

#[test]
fn a_pledge_on_a_damaged_segment_does_not_hold_up_the_reshare_that_mends_it() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    let base = rig.nodes[0].newest_file("t", "share-");
    let script = rig.nodes[0].wrap();
    rig.hold_all(&[script], "Publish", rig.command("update t --delete other")).kill();
    rig.nodes[0].kill();
    fs::write(base, "cut").unwrap();
    rig.nodes[0].restart();
    rig.run("reshare t").ok();
    assert_eq!(rig.run(&Edition::get_all()).json(), Edition(1).answers());
}
