//! The command's manners: help, manuals, pipes, signals and terminals; the demo and the benchmark.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use expect_test::expect_file;
use serde_json::json;

use crate::rig::{Edition, Outcome, Rig, binaries, files};

const COMMANDS: &str = ",demo,init,server,server add,server list,server remove,server forget,\
    load,update,sync,get,serve,export,\
    status,check,drop,reshare,grant,invite,readers,revoke,matrix,matrix load,matrix apply,poly,poly load,poly eval,\
    bench,completions,man";

#[test]
fn the_help_is_as_reviewed_and_has_examples() {
    let rig = Rig::new(0);
    let mut transcript = String::new();
    for command in COMMANDS.split(',') {
        let help = rig.run(&format!("{command} -h"));
        assert!(help.ok().contains("\nExample"), "{command}");
        transcript += &format!("$ pir {command} -h\n{}\n", help.stdout);
    }
    let server = Outcome::of(Command::new(binaries().join("pir-server")).env_clear().arg("-h"));
    transcript += &format!("$ pir-server -h\n{}", server.ok());
    expect_file!["../snapshots/help.txt"].assert_eq(&transcript);

    assert_eq!(rig.run("--version").ok(), format!("pir {}\n", env!("CARGO_PKG_VERSION")));
    assert!(rig.run("completions zsh").ok().contains("--keys-from"));
    rig.run("man pages").ok();
    assert_eq!(files(&rig.path("pages")).len(), COMMANDS.split(',').count());
    assert_eq!(rig.run("init").ok(), rig.run("init").ok());
}

#[test]
fn no_text_of_a_file_can_drive_the_terminal() {
    let rig = Rig::new(4);
    let nasty = "\u{1b}]0;x\u{7}\u{9b}2J\u{8}\u{7f}\u{202e}";
    rig.write("t.csv", format!("k{nasty},v{nasty}\na{nasty},b{nasty}\n"));
    rig.write(
        "t.json",
        json!([{ format!("k{nasty}"): format!("a{nasty}"), "v": [nasty] }]).to_string(),
    );
    rig.write("m.csv", format!(",c{nasty}\nr{nasty},1\n"));
    rig.write("v.csv", "2\n");
    let mut outcomes = vec![rig.run("matrix load m.csv --name m")];
    for words in [
        "matrix apply m v.csv",
        "matrix apply m v.csv --json",
        "load t.FORMAT --dry-run",
        "load t.FORMAT --name t --key zip",
        "load t.FORMAT --name t",
        "get t aNASTY absentNASTY",
        "get t aNASTY --json",
        "export t",
        "demo t.FORMAT",
        "load NASTY --name t",
        "get NASTY a",
        "revoke NASTY",
        "get t a --NASTY",
        "load t.FORMAT --name t --scheme NASTY",
    ] {
        for format in ["csv", "json"] {
            outcomes.push(rig.run(&words.replace("FORMAT", format).replace("NASTY", nasty)));
        }
    }
    for Outcome { stdout, stderr, .. } in outcomes {
        let text = stdout + &stderr;
        let is_unsafe = |c: char| c != '\n' && c.is_control() || c == '\u{202e}';
        assert!(!text.is_empty() && !text.contains(is_unsafe), "{text:?}");
    }
    assert_eq!(rig.run("export t").json()[0]["v"], json!([nasty]), "escaping loses nothing");
}

#[test]
fn standard_input_works_and_a_closed_pipe_ends_quietly() {
    let rig = Rig::new(4);
    let mut load = rig.command("load - --name t").stdin(Stdio::piped()).spawn().unwrap();
    let rows = String::from_iter((0..20_000).map(|row| format!("k{row},{row:050}\n")));
    load.stdin.take().unwrap().write_all(format!("key,value\n{rows}").as_bytes()).unwrap();
    Outcome::from(load.wait_with_output().unwrap()).ok();

    let mut export = rig.command("export t").spawn().unwrap();
    let first = BufReader::new(export.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(first, format!(r#"{{"key":"k0","value":"{:050}"}}"#, 0));
    assert_eq!(Outcome::from(export.wait_with_output().unwrap()).fails(0), "");

    let mut get =
        rig.command(&format!("get t --json k20000{}", " k1".repeat(2000))).spawn().unwrap();
    drop(get.stdout.take());
    assert_eq!(Outcome::from(get.wait_with_output().unwrap()).fails(1), "");
}

#[test]
fn the_demo_catches_its_liar_and_leaves_nothing() {
    let rig = Rig::new(0);
    rig.write("t.csv", "code,text\nA1,one\n");
    let before = files(&rig.path(""));
    std::fs::create_dir(rig.path("temporary")).unwrap();
    let demo = |words: &str| Outcome::of(rig.command(words).env("TMPDIR", rig.path("temporary")));

    for words in ["demo", "demo --scheme nine --field prime"] {
        let tour = demo(words);
        for line in ["Apple, Inc.", "verified: no such key", "caught: server 127.0.0.1:"] {
            assert!(tour.ok().contains(line), "{tour:?}");
        }
    }
    let answer = r#"{"key":"A1","found":true,"records":[{"code":"A1","text":"one"}]}"#;
    assert_eq!(demo("demo t.csv --get A1 --json").ok().trim_end(), answer);
    demo("demo t.csv --get B2").fails(1);
    assert_eq!(rig.path("temporary").read_dir().unwrap().count(), 0);
    assert_eq!(files(&rig.path("")), before);
}

#[test]
fn an_interrupt_leaves_nothing() {
    let rig = Rig::new(0);
    let temporary = rig.path("temporary");
    std::fs::create_dir(&temporary).unwrap();
    // Its output fills the pipe, so it is still there, with its servers, when the signal comes.
    let keys = " --get 00:1B:63".repeat(4000);
    let mut demo = rig.command(&format!("demo {keys}")).env("TMPDIR", &temporary).spawn().unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap()).lines();
    lines.next().unwrap().unwrap();
    assert_eq!(temporary.read_dir().unwrap().count(), 1);
    Outcome::of(Command::new("/bin/sh").args(["-c", &format!("kill -INT {}", demo.id())])).ok();
    assert_eq!(demo.wait().unwrap().code(), Some(130));
    assert_eq!(temporary.read_dir().unwrap().count(), 0);
}

#[test]
fn a_lookup_that_is_blocked_on_its_output_can_be_interrupted() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    let mut get = rig.command(&format!("get t --json{}", " key-1".repeat(4000))).spawn().unwrap();
    let mut lines = BufReader::new(get.stdout.take().unwrap()).lines();
    lines.next().unwrap().unwrap();
    Outcome::of(Command::new("/bin/sh").args(["-c", &format!("kill -INT {}", get.id())])).ok();
    assert_eq!(get.wait().unwrap().code(), Some(130));
}

#[test]
fn a_benchmark_that_fails_keeps_what_it_has_measured() {
    let rig = Rig::new(0);
    // A folder is in the way of the last plot, which is first written after the last part.
    std::fs::create_dir_all(rig.path("plots/paper.svg")).unwrap();
    let words = "bench --size 64KiB --scheme three --field binary --only lookups,paper";
    let outcome = rig.run(&format!("{words} --dimension 30 --lookups 3 --plots plots"));
    assert_eq!(outcome.status, Some(2), "{outcome:?}");
    assert!(outcome.stdout.contains("three, binary"), "{outcome:?}");
    let kept = std::fs::read_to_string(rig.path("plots/results.json")).unwrap();
    assert!(kept.contains(r#""complete":false"#) && kept.contains("three, binary"), "{kept}");
}

#[test]
fn the_benchmark_runs_every_part() {
    let rig = Rig::new(0);
    let words = "bench --size 64KiB --scheme four --dimension 30 --lookups 3 --json --plots plots";
    let report = &rig.run(words).json()[0];
    let methods: Vec<_> =
        report["lookups"].as_array().unwrap().iter().map(|row| &row["method"]).collect();
    assert_eq!(methods, ["direct fetch", "plain PIR", "four, binary", "four, prime"]);
    assert!(
        report["targets"].as_array().unwrap().iter().all(|target| target["measured"].is_number())
    );
    assert_eq!(files(&rig.path("plots")).len(), 4);
}

#[test]
fn the_quick_benchmark_says_how_long_it_takes_and_compares_with_plain_pir() {
    let quick = Rig::new(0).run("bench --quick --size 64KiB --lookups 3");
    assert!(quick.stderr.starts_with("This takes about a minute"), "{quick:?}");
    assert!(
        quick.ok().contains("verified ÷ plain PIR") && !quick.stdout.contains("prime"),
        "{quick:?}"
    );
}

#[test]
fn the_benchmark_measures_audiences_when_asked() {
    let words = "bench --only audiences --size 64KiB --invitations 30 --lookups 3 --json";
    let report = &Rig::new(0).run(words).json()[0];
    let figures = report["audiences"].as_array().unwrap();
    let measured = Vec::from_iter(figures.iter().map(|one| one["measured"].as_f64().unwrap()));
    let (changed_files, others) = measured.split_last().unwrap();
    assert!(*changed_files == 0.0 && others.iter().all(|&figure| figure > 0.0), "{report}");
}

#[test]
fn the_benchmark_measures_traffic_when_asked() {
    let report = &Rig::new(0).run("bench --only traffic --size 64KiB --lookups 1 --json").json()[0];
    let figures = report["traffic"].as_array().unwrap();
    assert!(figures.len() > 10 && figures.iter().all(|one| one["measured"].as_f64() > Some(0.0)));
}

#[test]
fn the_benchmark_measures_updates_when_asked() {
    let report = &Rig::new(0)
        .run("bench --only updates --size 64KiB --updates 3 --lookups 3 --json")
        .json()[0];
    let figures = report["updates"].as_array().unwrap();
    assert!(
        figures.len() > 5 && figures.iter().all(|figure| figure["measured"].as_f64() > Some(0.0))
    );
}
