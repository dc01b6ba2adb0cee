//! Handler servers: every record that was loaded comes back, and nothing else does.

use std::os::unix::fs::PermissionsExt;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::rig::{Edition, Outcome, Rig, files};

#[test]
fn every_scheme_and_field_returns_every_record() {
    let rig = Rig::new(9);
    for (index, scheme) in ["nine", "three", "four"].into_iter().enumerate() {
        for (edition, field) in [(2 * index, "binary"), (2 * index + 1, "prime")] {
            let edition = Edition(edition);
            rig.write("t.csv", edition.csv());
            rig.run(&format!("load t.csv --name t --scheme {scheme} --field {field}")).ok();
            assert_eq!(rig.run(&Edition::get_all()).json(), edition.answers(), "{scheme} {field}");
            assert_eq!(rig.run("export t").json(), edition.records(), "{scheme} {field}");
            assert_eq!(rig.run("get t key-300").fails(1), "key-300: no such key (verified)\n");
        }
    }
    assert_eq!(rig.run("status --json").json()[0]["disagreements"], json!([]));
}

#[test]
fn repeated_keys_come_in_file_order_also_after_a_restart() {
    let mut rig = Rig::new(4);
    let mut rng = StdRng::seed_from_u64(1);
    let record = |row: usize| {
        let text = "é".repeat(rng.random_range(0..200));
        json!({ "row": row, "key": format!("k{}", rng.random_range(0..400)), "text": text })
    };
    let records: Vec<Value> = (0..2000).map(record).collect();
    rig.write("t.jsonl", String::from_iter(records.iter().map(|record| format!("{record}\n"))));
    rig.run("load t.jsonl --name t --key key").ok();
    rig.run("load t.jsonl --name rows --by-row").ok();

    let keys: Vec<_> = (0..420).map(|key| format!("k{key}")).collect();
    rig.write("keys.txt", keys.join("\r\n"));
    let expected = keys.iter().map(|key| {
        let found: Vec<_> = records.iter().filter(|record| record["key"] == **key).collect();
        json!({ "key": key, "found": !found.is_empty(), "records": found })
    });
    let expected: Vec<_> = expected.collect();
    for _ in 0..2 {
        let got = rig.run("get t --json --keys-from keys.txt");
        assert_eq!(got.status, Some(1));
        assert_eq!(Outcome { status: Some(0), ..got }.json(), expected);
        assert_eq!(rig.run("export t").json(), records);
        assert_eq!(rig.run("get rows 2000 --json").json()[0]["records"], json!([records[1999]]));
        rig.run("get rows 0").fails(1);
        rig.nodes.iter_mut().for_each(|node| node.restart());
    }
}

#[test]
fn tiny_empty_and_huge_records_work() {
    let rig = Rig::new(4);
    let huge = "h".repeat(1 << 20);
    let tables = [
        vec![("a", "1")],
        vec![("a", "1"), ("b", "2")],
        vec![("a", ""), ("b", "")],
        vec![("a", "1"), ("b", &huge[..]), ("c", "3")],
    ];
    for (rows, field) in tables.iter().flat_map(|rows| [(rows, "binary"), (rows, "prime")]) {
        let lines = String::from_iter(rows.iter().map(|(key, value)| format!("{key},{value}\n")));
        rig.write("t.csv", format!("key,value\n{lines}"));
        rig.run(&format!("load t.csv --name t --field {field}")).ok();
        for (key, value) in rows {
            let got = rig.run(&format!("get t {key} --json")).json();
            assert_eq!(got[0]["records"], json!([{ "key": key, "value": value }]));
        }
        rig.run("get t z").fails(1);
    }
}

#[test]
fn keys_match_after_trimming_normalising_and_folding() {
    let rig = Rig::new(4);
    rig.write("t.csv", "Town,Item,Price\n Agliè ,Milk,1\nRoma,\"a,b\",2\n,,3\n");
    let loaded = rig.run("load t.csv --name t --key town --key 2 --ignore-case");
    assert!(loaded.stderr.contains("warning:"), "{loaded:?}");
    let price = |key: &str| {
        let got = Outcome::of(rig.command("get t --json").arg(key)).json();
        got[0]["records"][0]["Price"].clone()
    };
    assert_eq!([price("AGLIE\u{300} , milk"), price("roma,a,b")], ["1", "2"]);
    assert_eq!(rig.run("export t").json().len(), 3);
}

#[test]
fn servers_hold_and_log_no_plaintext_and_secrets_are_private() {
    let rig = Rig::new(4);
    let rows = (0..500).map(|row| format!("needle-key-{row},{}\n", "needle".repeat(20)));
    rig.write("t.csv", format!("needle-name,needle-header\n{}", String::from_iter(rows)));
    rig.run("load t.csv --name t").ok();
    rig.grant("alice");
    rig.run_as("alice", "get t needle-key-7").ok();

    let mut folders = vec![rig.path("home"), rig.path("home-alice")];
    folders.extend(rig.nodes.iter().map(|node| node.dir.clone()));
    for path in folders.iter().flat_map(|folder| files(folder)).chain([rig.path("alice.pir")]) {
        let bytes = std::fs::read(&path).unwrap();
        assert!(!bytes.windows(6).any(|window| window == b"needle"), "{path:?}");
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{path:?}");
    }
    assert!(rig.nodes.iter().all(|node| node.log().contains("published")));
    assert!(rig.nodes.iter().all(|node| !node.log().contains("needle")));

    // The check above can fail: two seats together do have the table.
    let share = |node: usize| std::fs::read(rig.nodes[node].newest_file("t", "share-")).unwrap();
    let sum: Vec<u8> = share(0).iter().zip(share(2)).map(|(a, b)| a ^ b).collect();
    assert!(sum.windows(6).any(|window| window == b"needle"));
    let before = share(0);
    rig.run("reshare t").ok();
    assert_eq!(share(0).len(), before.len());
    assert!(share(0).chunks(16).zip(before.chunks(16)).all(|(new, old)| new != old));
}

#[test]
fn what_a_server_sees_depends_only_on_the_number_of_keys() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    let (sender, seen) = std::sync::mpsc::channel();
    rig.nodes[1].wrap().on_answer(move |query, _| sender.send(query.to_vec()).unwrap());
    let mut queries = Vec::new();
    for keys in ["key-1", "key-1 key-2", "key-1 key-1", "key-1 key-1", "absent missing"] {
        rig.run(&format!("get t {keys}"));
        queries.push(seen.try_iter().collect::<Vec<_>>());
    }
    let one = queries[0][0].len();
    let lengths: Vec<Vec<_>> =
        queries.iter().map(|all| all.iter().map(Vec::len).collect()).collect();
    assert_eq!(lengths, [[one], [2 * one], [2 * one], [2 * one], [2 * one]]);
    let vectors = queries.concat().concat();
    assert_eq!(std::collections::BTreeSet::from_iter(vectors.chunks(one)).len(), 9);
}

#[test]
fn short_queries_are_short_and_checked_and_outlast_updates() {
    let mut rig = Rig::new(4);
    rig.grant("alice");
    let rows = (0..40_000).map(|n| format!("k{n},{n:040}\n"));
    rig.write("t.csv", format!("key,value\n{}", String::from_iter(rows)));
    for options in ["--scheme three", "--field prime"] {
        let load = rig.run(&format!("load t.csv --name t --short-queries {options}"));
        assert!(load.fails(2).contains("short queries need"), "{load:?}");
    }
    let (script, (sender, lengths)) = (rig.nodes[1].wrap(), std::sync::mpsc::channel());
    script.on_answer(move |query, _| sender.send(query.len()).unwrap());
    let [plain, short] = ["", "--short-queries"].map(|option| {
        rig.run(&format!("load t.csv --name t {option}")).ok();
        assert!(rig.run_as("alice", "get t k39999").ok().ends_with("039999\n"));
        lengths.try_iter().last().unwrap()
    });
    assert!(short < 160 && 3 * short < plain, "{short} and {plain}");

    for change in ["update t --delete k1", "reshare t"] {
        rig.run(change).ok();
        assert_eq!(rig.run_as("alice", "get t k1 k2 --json").stdout.matches("true").count(), 1);
        assert!(lengths.try_iter().last().unwrap() < 2 * (short + 64));
    }
    script.on_answer(|_, answer| answer[5] ^= 1);
    assert_eq!(rig.named_in(rig.run_as("alice", "get t k2").fails(3)), [1]);
}

#[test]
fn a_long_list_comes_in_parts_whole_and_in_order() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    rig.run("update t --delete key-0").ok();
    // Only the first part has an absent key.
    let wanted = Vec::from_iter([0].into_iter().chain((0..17_000).map(|n| 1 + n * 7 % 299)));
    rig.write("keys", String::from_iter(wanted.iter().map(|n| format!("key-{n}\n"))));
    let got = rig.run("get t --json --keys-from keys");
    assert_eq!(got.status, Some(1), "{}", got.stderr);
    let mut answers = Edition(1).answers();
    answers[0] = json!({ "key": "key-0", "found": false, "records": [] });
    assert!(
        Outcome { status: Some(0), ..got }.json().iter().eq(wanted.iter().map(|&n| &answers[n]))
    );
}

#[test]
fn a_changed_key_and_a_key_of_too_few_parts_get_warnings() {
    let rig = Rig::new(4);
    rig.write("t.csv", "town,country\nParis,France\n");
    assert!(!rig.run("load t.csv --name t").stderr.contains("warning"));
    let reload = rig.run("load t.csv --name t --key town --key country");
    assert!(
        reload
            .stderr
            .contains("was a table keyed by town, and is now a table keyed by town, country")
    );
    assert!(rig.run("get t Paris").fails(1).contains("with commas: town,country"));
    assert_eq!(rig.run("get t Paris,France").stderr, "");
    assert_eq!(rig.run("status --json").json()[0]["tables"][0]["key"], json!(["town", "country"]));
}

#[test]
fn the_summary_shows_keys_as_a_shell_takes_them_and_a_header_among_keys_is_noticed() {
    let rig = Rig::new(4);
    rig.write("t.tsv", "town, land\tn\nL'Aquila, IT\t1\nBra\t2\n");
    let load = rig.run("load t.tsv --name t --format tsv");
    assert!(load.stderr.contains(r"first keys   'L'\''Aquila, IT'  Bra"), "{load:?}");
    for (keys, is_noticed) in [("Town, Land\nBra\n", true), ("Bra\ntown, land\n", false)] {
        rig.write("keys", keys);
        let get = rig.run("get t --keys-from keys");
        assert_eq!(get.stderr.contains("name of the table's key"), is_noticed, "{get:?}");
    }
}
