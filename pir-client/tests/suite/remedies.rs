//! Each remedy that a message names works.

use std::fs;

use serde_json::json;

use crate::rig::{Edition, Node, Rig};

#[track_caller]
fn assert_in_order(rig: &Rig) {
    assert_eq!(rig.run("status --json").json()[0]["disagreements"], json!([]));
}

#[test]
fn a_reshare_is_advised_only_while_it_can_work() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    let cut = |node: &Node| fs::write(node.newest_file("t", "share-"), "cut").unwrap();
    cut(&rig.nodes[0]);
    assert!(rig.run("get t key-1").fails(4).contains("`pir reshare`"));
    assert!(rig.run("status").ok().contains("`pir reshare t`"));
    rig.run("reshare t").ok();

    rig.nodes[..2].iter().for_each(cut);
    for said in
        [rig.run("reshare t").fails(4), rig.run("export t").fails(4), rig.run("status").ok()]
    {
        assert!(said.contains("again from its file") && !said.contains("reshare"), "{said}");
    }
    rig.load(Edition(1));
    assert_in_order(&rig);
}

#[test]
fn a_dropped_table_that_comes_back_is_never_to_be_reshared() {
    let mut rig = Rig::new(4);
    for knows_of_the_drop in [true, false] {
        rig.load(Edition(1));
        rig.nodes.iter().for_each(Node::back_up);
        rig.run("drop t").ok();
        rig.nodes.iter_mut().for_each(Node::roll_back);
        if !knows_of_the_drop {
            // An earlier release kept no record once every server had confirmed.
            fs::remove_file(rig.path("home/dropped")).unwrap();
            let said = rig.run("status").ok().to_owned();
            assert!(said.contains("run `pir drop t` again") && !said.contains("reshare"), "{said}");
            rig.run("drop t").ok();
        }
        assert_in_order(&rig);
        assert!(rig.nodes.iter().all(|node| !node.dir.join("tables/t").exists()));
    }
}

#[test]
fn an_update_is_refused_if_the_table_could_never_be_merged_with_it() {
    let rig = Rig::new(4);
    // Each entry is within every limit, and so is each segment. Together they cover one another.
    let rows = |key: &str, count| format!("{key},{}\n", "v".repeat(100_000)).repeat(count);
    let filler = String::from_iter((0..60_000).map(|key| format!("9{key:05},{:0900}\n", 0)));
    rig.write("t.csv", format!("key,value\n{}{}{filler}", rows("1", 85), rows("12", 82)));
    rig.run("load t.csv --name t --header --match prefix --timeout 60").ok();
    let version = rig.version();
    rig.write("u.csv", format!("key,value\n{}{}", rows("123", 1), rows("1234", 1)));
    assert!(rig.run("update t u.csv --header --timeout 60").fails(2).contains("too large"));
    assert_eq!(rig.version(), version);
}
