//! An update that is killed, and run again as the manual says.

use crate::rig::{Rig, Script};

fn wrapped(file: &str, options: &str) -> (Rig, Vec<Script>) {
    let mut rig = Rig::new(4);
    rig.write("old.csv", file);
    rig.run(&format!("load old.csv --name t --header {options}")).ok();
    rig.copy_home("home", "copy");
    let scripts = Vec::from_iter(rig.nodes.iter_mut().map(|node| node.wrap()));
    (rig, scripts)
}

fn values(rig: &Rig) -> String {
    rig.run("export t").json().iter().map(|one| one["value"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn rows_are_appended_once_for_each_update_that_was_reported() {
    for (options, row) in [("--by-row", "k,b"), ("", ",b\nother,")] {
        let (rig, scripts) = wrapped("key,value\nk,a\n", options);
        rig.write("new.csv", format!("key,value\n{row}\n"));
        let (update, mut expected) = ("update t new.csv --header", "a".to_owned());
        for (request, held, between) in [
            ("Publish", 4, "server list"),
            ("Publish", 1, "reshare t"),
            ("Publish", 4, "--home copy reshare t"),
            ("Stage", 1, "server list"),
        ] {
            rig.hold_all(&scripts[..held], request, rig.command(update)).kill();
            rig.run(between).ok();
            let again = rig.run(update);
            again.ok();
            assert_eq!(again.stderr.contains("not appended again"), request == "Publish");
            expected.push('b');
            assert_eq!(values(&rig), expected, "{options}, {request}, {between}");
        }
        rig.run(update).ok();
        assert_eq!(values(&rig), expected + "b");
    }
}

#[test]
fn an_update_since_an_old_file_goes_on_from_where_it_was_killed() {
    let (rig, scripts) = wrapped("key,value\n1,a\n2,b\n", "");
    rig.write("new.csv", "key,value\n1,a\n2,c\n");
    let update = "update t new.csv --since old.csv --header";
    rig.hold_all(&scripts, "Publish", rig.command(update)).kill();
    rig.run(update).ok();
    assert_eq!(values(&rig), "ac");
    rig.run("update t old.csv --since new.csv --header").ok();
    assert_eq!(values(&rig), "ab");
}

#[test]
fn a_load_that_a_later_command_finishes_keeps_its_options_for_a_sync() {
    let (rig, scripts) = wrapped("key,value\n1,a\n", "");
    rig.write("new.csv", "key,value\n1,a\n2,b\n# 3,c\n");
    rig.hold_all(&scripts, "Publish", rig.command("load new.csv --name t --comment 2")).kill();
    rig.run("status").ok();
    assert_eq!(rig.run("sync t new.csv --json").json()[0]["outcome"], "unchanged");
    assert_eq!(values(&rig), "ac");
}

#[test]
fn a_version_that_another_home_publishes_meanwhile_is_no_lie_and_is_not_made_again() {
    let (rig, scripts) = wrapped("key,value\nk,a\n", "--by-row");
    rig.write("new.csv", "key,value\nk,b\n");
    let update = "update t new.csv --header";
    // The first run dies once every server has pledged, and its home has lost the journal.
    rig.copy_home("home", "before");
    rig.hold_all(&scripts, "Publish", rig.command(update)).kill();
    crate::rig::copy_folder(&rig.path("home/unreported"), &rig.path("before/unreported"));
    rig.copy_home("before", "home");

    let again = rig.hold_all(&scripts[..1], "PledgeOf", rig.command(update));
    rig.run("--home copy status").ok();
    let again = again.finish();
    again.ok();
    assert!(again.stderr.contains("not appended again"), "{}", again.stderr);
    assert_eq!(rig.named_in(&again.stderr), [0; 0], "{}", again.stderr);
    assert_eq!(values(&rig), "ab");
}
