//! `pir sync` from a file: what it sends, what it remembers, and what survives a kill.

use std::collections::BTreeMap;
use std::fs;

use serde_json::{Value, json};

use crate::rig::{Edition, Outcome, Rig, files};

fn sync(rig: &Rig, words: &str) -> Value {
    rig.run(&format!("sync t {words} --json")).json().remove(0)
}

fn table(rig: &Rig) -> BTreeMap<String, Value> {
    by_key(rig.run("export t").json())
}

fn by_key(records: Vec<Value>) -> BTreeMap<String, Value> {
    records.into_iter().map(|one| (one["key"].as_str().unwrap().to_owned(), one)).collect()
}

fn list(numbers: impl Iterator<Item = usize>) -> String {
    numbers.map(|number| format!("bad;host{number}.example\n")).collect()
}

#[test]
fn it_loads_once_and_then_sends_what_changed_with_no_option_repeated() {
    let rig = Rig::new(4);
    rig.write("feed", list(0..30_000));
    let options =
        "--delimiter ; --column-names why,host --key host --match domain --audience members";
    let first = sync(&rig, &format!("feed {options}"));
    assert_eq!([&first["outcome"], &first["records"]], [&json!("loaded"), &json!(30_000)]);
    for words in ["feed", &format!("feed {options}"), "feed --key 2"] {
        let again = sync(&rig, words);
        assert_eq!(
            [&again["outcome"], &again["version"]],
            [&json!("unchanged"), &first["version"]]
        );
    }

    rig.write("feed", list(2..30_003));
    assert_eq!(sync(&rig, "feed --dry-run")["keys"], 3);
    assert_eq!(json!(rig.version()), first["version"]);
    let second = sync(&rig, "feed");
    assert_eq!([&second["keys"], &second["deleted"], &second["segments"]], [3, 2, 2]);
    // The table takes more than this, so it was not read back.
    assert!(second["received_bytes"].as_u64().unwrap() < 300_000, "{second}");
    rig.invite("carol", "--table t");
    rig.run_as("carol", "get t www.HOST30002.example").ok();
    assert_eq!(rig.run_as("carol", "get t host1.example").status, Some(1));
    let has_plain = |path| fs::read(path).unwrap().windows(8).any(|bytes| bytes == b".example");
    assert!(!files(&rig.path("home")).into_iter().any(has_plain));

    for other in
        ["--key why", "--match indicator", "--audience public", "--scheme three", "--split ,"]
    {
        let refused = rig.run(&format!("sync t feed {other}"));
        assert!(refused.fails(2).contains(other.split(' ').next().unwrap()), "{refused:?}");
    }
    rig.run("drop t").ok();
    assert_eq!(files(&rig.path("home/sources")), [rig.path("home/sources/t/lock")]);
    rig.write("feed", list(0..3));
    assert_eq!(sync(&rig, &format!("feed {options} --max-shrink 10"))["outcome"], "loaded");
}

#[test]
fn the_servers_are_the_truth_whatever_the_home_has_kept() {
    let rig = Rig::new(4);
    rig.load(Edition(0));
    let copy = rig.path("home/sources/t/copy");
    let spoilers: [&dyn Fn(); 7] = [
        &|| {},
        &|| fs::remove_file(&copy).unwrap(),
        &|| fs::write(&copy, &fs::read(&copy).unwrap()[..900]).unwrap(),
        &|| fs::write(&copy, [0xff; 99]).unwrap(),
        &|| drop(rig.run("update t --delete key-5").ok().to_owned()),
        &|| rig.load(Edition(9)),
        &|| {
            rig.copy_home("home", "other");
            rig.write("other.csv", Edition(8).csv());
            rig.run("--home other sync t other.csv").ok();
        },
    ];
    for (round, spoil) in spoilers.into_iter().enumerate() {
        // The same source again, and then a new one.
        for edition in [Edition(round), Edition(round + 1)] {
            spoil();
            rig.write("feed.csv", edition.csv());
            sync(&rig, "feed.csv");
            assert_eq!(table(&rig), by_key(edition.records()), "{round}");
        }
    }
}

#[test]
fn it_reads_a_source_as_the_load_did() {
    let rig = Rig::new(4);
    fs::create_dir(rig.path("feed")).unwrap();
    rig.write("feed/a", "#1|one\n#2|two\n");
    rig.run("load feed --name t --delimiter | --comment % --column-names key,value").ok();
    rig.write("feed/b", "% a remark\n#3|three\n");
    assert_eq!(sync(&rig, "feed")["keys"], 1);
    assert_eq!(Vec::from_iter(table(&rig).into_keys()), ["#1", "#2", "#3"]);
}

#[test]
fn a_limit_on_shrinking_stays_and_a_wider_one_holds_for_one_run() {
    let rig = Rig::new(4);
    rig.write("feed", list(0..100));
    sync(&rig, "feed --format list --max-shrink 10");
    rig.write("feed", list(0..80));
    assert!(rig.run("sync t feed").fails(2).contains("--max-shrink 20"));
    sync(&rig, "feed --max-shrink 20");
    rig.write("feed", list(0..68));
    assert!(rig.run("sync t feed").fails(2).contains("more than 10%"));
    assert_eq!(rig.run("export t").json().len(), 80);
}

#[test]
fn a_table_that_the_servers_have_lost_is_not_loaded_again_with_other_options() {
    let mut rig = Rig::new(4);
    rig.write("feed", "a.example\nb.example\n");
    sync(&rig, "feed --match domain");
    for node in &mut rig.nodes {
        node.kill();
        fs::remove_dir_all(node.dir.join("tables/t")).unwrap();
        node.restart();
    }
    assert!(rig.run("sync t feed").fails(2).contains("nothing named `t`"));
}

#[test]
fn runs_at_once_and_kills_at_any_moment_lose_nothing() {
    let rig = Rig::new(4);
    let start = |words: &str| rig.command(&format!("sync t feed.csv {words}")).spawn().unwrap();
    rig.write("feed.csv", Edition(0).csv());
    let began = std::time::Instant::now();
    let outcomes = [start("--json"), start("--json")]
        .map(|run| Outcome::from(run.wait_with_output().unwrap()).json()[0]["outcome"].to_string());
    let took = began.elapsed();
    assert!(outcomes.contains(&"\"loaded\"".into()) && outcomes.contains(&"\"unchanged\"".into()));

    for round in 1..=12 {
        if round % 3 == 0 {
            rig.run("drop t").ok();
        }
        rig.write("feed.csv", Edition(round).csv());
        let mut killed = start("");
        std::thread::sleep(took * round as u32 / 12);
        killed.kill().unwrap();
        killed.wait().unwrap();
        // The source may also have gone back to what the killed run began with.
        let edition = Edition(round - round % 2);
        rig.write("feed.csv", edition.csv());
        sync(&rig, "feed.csv");
        assert_eq!(table(&rig), by_key(edition.records()), "{round}");
    }
}

#[test]
fn the_loss_of_the_last_record_with_no_key_is_a_change() {
    let rig = Rig::new(4);
    rig.write("feed.csv", "key,value\na,1\nb,2\n,3\n");
    sync(&rig, "feed.csv");
    rig.write("feed.csv", "key,value\na,1\nb,2\n");
    assert_eq!(sync(&rig, "feed.csv")["outcome"], "updated");
    assert_eq!(table(&rig).len(), 2);
}
