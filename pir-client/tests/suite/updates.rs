//! `pir update` as an owner uses it, and loads that go on after a break.

use std::sync::mpsc::channel;
use std::time::Duration;

use pir_client::{Error, Update, Usage};
use pir_protocol::internal::Request;
use serde_json::{Value, json};

use crate::rig::{Outcome, RUNTIME, Rig, Step, files};

fn towns() -> Rig {
    let rig = Rig::new(4);
    rig.write("t.csv", "land,town\nIT,Bra\nUS,Salem\nUS,Troy\nIN,Salem\nXX,\n");
    rig.run("load t.csv --name t --key town --ignore-case").ok();
    rig
}

/// The export, as `land town`.
fn rows(rig: &Rig) -> Vec<String> {
    let row = |one: &Value| {
        format!("{} {}", one["land"].as_str().unwrap(), one["town"].as_str().unwrap())
    };
    rig.run("export t").json().iter().map(row).collect()
}

fn counts(outcome: &Outcome) -> [u64; 4] {
    let summary = &outcome.json()[0];
    ["keys", "records", "deleted", "segments"].map(|name| summary[name].as_u64().unwrap())
}

#[test]
fn a_key_gets_just_its_new_records_for_every_reader_and_through_a_reshare() {
    let rig = towns();
    rig.grant("early");
    rig.run_as("early", "get t salem").ok();
    rig.write("u.tsv", "land\ttown\nDE\tUlm\nCH\tSALEM\nAT\tUlm\n");
    rig.write("gone", "Atlantis\n");
    assert_eq!(
        counts(&rig.run("update t u.tsv --delete TROY --delete-from gone --json")),
        [2, 3, 2, 2]
    );
    rig.grant("late");
    assert!(rig.run("status").ok().contains("in 2 segments"));

    for segments in [2, 1] {
        assert_eq!(rows(&rig), ["IT Bra", "XX ", "DE Ulm", "CH SALEM", "AT Ulm"]);
        let status = &rig.run("status --json").json()[0];
        assert_eq!(
            (&status["tables"][0]["segments"], &status["disagreements"]),
            (&json!(segments), &json!([]))
        );
        for reader in ["early", "late"] {
            let found = rig.run_as(reader, "get t Salem bra --json").json();
            assert_eq!(found[0]["records"], json!([{ "land": "CH", "town": "SALEM" }]));
            assert_eq!(found[1]["found"], true);
            assert!(rig.run_as(reader, "get t Troy").fails(1).contains("verified"));
        }
        rig.run("reshare t").ok();
    }
}

#[test]
fn every_scheme_field_and_kind_of_file_can_be_updated() {
    let rig = Rig::new(9);
    for (name, old, new, options, expected) in [
        (
            "t.jsonl",
            "{\"k\":1,\"v\":[]}\n{\"k\":2}\n",
            "{\"k\":2,\"v\":0}",
            "--scheme three",
            json!({ "k": 2, "v": 0 }),
        ),
        ("t.txt", "1\n3\n", "2\n", "--scheme nine", json!({ "line": "2" })),
        (
            "t.csv",
            "1,one\n2,two\n",
            "2,deux\n3,trois\n",
            "--field prime",
            json!({ "1": "2", "2": "deux" }),
        ),
        ("t.csv", "word\nfirst\n", "word\nsecond\n", "--by-row", json!({ "word": "second" })),
    ] {
        rig.write(name, old);
        rig.run(&format!("load {name} --name t {options}")).ok();
        rig.write(name, new);
        rig.run(&format!("update t {name} --delete 1")).ok();
        assert_eq!(rig.run("get t 2 --json").json()[0]["records"], json!([expected]), "{options}");
        rig.run("get t 1").fails(1);
    }
    // Rows are never used twice, even after the table has been emptied and merged.
    rig.run("update t --delete 2").ok();
    rig.run("reshare t").ok();
    assert_eq!(rig.run("export t").ok(), "");
    rig.run("update t t.csv").ok();
    assert_eq!(rig.run("get t 3").ok(), "word\nsecond\n");
}

#[test]
fn a_faulty_update_names_its_cause_and_changes_nothing() {
    let mut rig = towns();
    let version = rig.version();
    rig.write("m.csv", "1,2\n");
    rig.run("matrix load m.csv --name m").ok();
    for (content, words, message) in [
        (
            "town,land\nUlm,DE\n",
            "t u.csv",
            "its columns are town, land, but the table's are land, town",
        ),
        ("land,town,size\nDE,Ulm,9\n", "t u.csv", "but the table's are"),
        ("land,city\nDE,Ulm\n", "t u.csv", "its columns are land, city"),
        ("land,town\nDE,\"Ulm\n", "t u.csv", "line 2: a quote opens"),
        ("land,town\nDE,Ulm\n", "t u.csv --delete ULM", "`ulm` is both given records and deleted"),
        ("land,town\nDE,Ulm\n", "t u.csv --since u.csv", "u.csv is not what the table holds"),
        ("", "t --delete=", "cannot be deleted"),
        ("", "t - --delete-from -", "only once"),
        ("", "m --delete 1", "only tables can be updated"),
        ("", "other --delete 1", "nothing named `other`"),
    ] {
        rig.write("u.csv", content);
        let outcome = rig.run(&format!("update {words}"));
        assert!(outcome.fails(2).contains(message), "{outcome:?}");
    }
    // Neither an error page nor a header is taken for records because the table's shape has room.
    rig.write("list", "a.example\nb.example\n");
    rig.write("plain.csv", "1,10\n2,20\n");
    rig.run("load list --name list").ok();
    rig.run("load plain.csv --name plain").ok();
    for (content, words) in [
        ("<!DOCTYPE html>\n<html>\n<h1>502</h1>\n</html>\n", "list new --since list"),
        ("domain,added\nc.example,2020-01-01\n", "list new"),
        ("id,count\n3,30\n4,40\n", "plain new"),
    ] {
        rig.write("new", content);
        rig.run(&format!("update {words}")).fails(2);
    }
    rig.run("drop plain").ok();
    assert!(rig.run("update plain --delete 1").fails(2).contains("nothing named `plain`"));

    let replica = rig.start_node(&[]);
    rig.run(&format!("server add {replica} --seat 1")).ok();
    assert!(rig.run("update t --delete Bra").fails(2).contains("run `pir reshare t` first"));
    assert_eq!(rig.version(), version);
}

#[test]
fn a_whole_feed_sends_only_its_difference_and_only_from_what_the_table_holds() {
    let rig = towns();
    rig.write("b.csv", "land,town\nUS,Troy\nUS,Salem\nDE,Ulm\nYY,\n");
    assert_eq!(counts(&rig.run("update t b.csv --since t.csv --json")), [2, 3, 1, 2]);
    assert_eq!(rows(&rig), ["US Troy", "US Salem", "DE Ulm", "YY "]);
    let version = rig.version();
    for again in ["update t b.csv --since t.csv", "update t b.csv --since b.csv"] {
        assert!(rig.run(again).stderr.contains("No key of `t` has changed"));
    }
    assert_eq!(rig.version(), version);

    // After a change of another kind, only the servers' shares can tell what the table holds.
    rig.run("update t --delete Ulm").ok();
    rig.run("update t t.csv --since b.csv").fails(2);
    rig.write("c.csv", "land,town\nYY,\nUS,Salem\nUS,Troy\n");
    rig.run("update t t.csv --since c.csv").ok();
    assert_eq!(rows(&rig), ["US Troy", "IT Bra", "US Salem", "IN Salem", "XX "]);
}

#[test]
fn a_program_updates_from_records_in_memory() {
    let rig = towns();
    let (owner, ulm) = (rig.owner(), [("town", "Ulm"), ("land", "DE")]);
    let updated =
        RUNTIME.block_on(owner.update("t", Update::new().put(ulm).delete("salem"))).unwrap();
    assert_eq!((updated.keys, updated.deleted, updated.version), (1, 1, rig.version()));
    assert_eq!(rows(&rig), ["IT Bra", "US Troy", "XX ", "DE Ulm"]);
    let error = RUNTIME.block_on(owner.update("t", Update::new().put([ulm[0]]))).unwrap_err();
    assert!(matches!(error, Error::Usage(Usage::OtherColumns { .. })), "{error}");
}

#[test]
fn a_long_load_goes_on_from_the_last_part_and_a_killed_one_leaves_nothing() {
    let mut rig = Rig::new(4);
    let value = |n: usize| format!("{n:x}v").repeat(1500);
    rig.write(
        "t.csv",
        format!(
            "key,value\n{}",
            String::from_iter((0..4800).map(|n| format!("k{n},{}\n", value(n))))
        ),
    );
    let (tripwire, (sender, parts)) = (rig.nodes[0].wrap(), channel());
    tripwire.on(move |step| {
        if let Step::Before(Request::StagePart { first, .. }) = step {
            sender.send(*first).unwrap();
        }
    });
    let incoming = |rig: &Rig, node: usize| rig.nodes[node].dir.join("incoming");
    let has_part = |rig: &Rig, node| {
        let folders = incoming(rig, node).read_dir().into_iter().flatten().flatten();
        folders.into_iter().any(|folder| folder.file_name().to_str().unwrap().starts_with("t@"))
    };
    let start = |rig: &Rig| {
        let load = rig.command("load t.csv --name t --timeout 2").spawn().unwrap();
        while !has_part(rig, 2) {
            std::thread::sleep(Duration::from_micros(200));
        }
        load
    };

    let load = start(&rig);
    rig.nodes[2].kill();
    std::thread::sleep(Duration::from_secs(3));
    rig.nodes[2].restart();
    let load = Outcome::from(load.wait_with_output().unwrap());
    assert!(load.ok().is_empty() && rig.named_in(&load.stderr) == [2], "{load:?}");
    let firsts = Vec::from_iter(parts.try_iter());
    assert!(firsts.len() > 2 && firsts.is_sorted_by(|a, b| a < b), "{firsts:?}");
    // A query selects half of all columns, so a wrong part would fail it.
    assert_eq!(rig.run("get t k77 k4799 --json").json()[1]["records"][0]["value"], value(4799));

    let mut load = start(&rig);
    load.kill().unwrap();
    load.wait().unwrap();
    rig.run("drop t").ok();
    assert!((0..4).all(|node| !has_part(&rig, node)));
    assert_eq!(files(&rig.nodes[2].dir.join("tables")).len(), 0);
}
