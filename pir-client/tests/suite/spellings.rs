//! Kinds of key as users of the command meet them: passwords, screening, and what is said of a doubt.

use std::fs;

use serde_json::json;

use crate::rig::{Edition, Outcome, Rig};

/// Of `password`, and of ` open sesame`.
const SHA1: [&str; 2] =
    ["5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8", "1DACA94EE6BC6D9252B0B3C4F751229942A46463"];

fn load(rig: &Rig, content: &str, options: &str) -> Outcome {
    rig.write("t.txt", content);
    let outcome = rig.run(&format!("load t.txt --name t {options}"));
    outcome.ok();
    outcome
}

fn format(rig: &Rig) -> u8 {
    fs::read(rig.nodes[0].newest_file("t", "manifest")).unwrap()["pir manifest ".len()] - b'0'
}

#[test]
fn a_password_is_hashed_by_the_reader_and_never_printed() {
    let rig = Rig::new(4);
    let list = format!("{}:9\n{}:1\n", SHA1[0], SHA1[1].to_lowercase());
    load(&rig, &list, "--passwords sha1 --audience public --scheme two");
    rig.invite("public", "");
    rig.write("typed", "password\r\n open sesame\nopen sesame\n");
    let mut piped = rig.command("--home reader --credential public.pir get t --passwords --json");
    let outcome = Outcome::of(piped.stdin(fs::File::open(rig.path("typed")).unwrap()));
    let found = |n, hash: &str, count| json!({ "key": format!("password {n}"), "found": true, "records": [{ "1": hash, "2": count }] });
    let absent = json!({ "key": "password 3", "found": false, "records": [] });
    let lines =
        outcome.stdout.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    assert_eq!(
        Vec::from_iter(lines),
        [found(1, SHA1[0], "9"), found(2, &SHA1[1].to_lowercase(), "1"), absent]
    );
    assert_eq!(outcome.status, Some(1));

    let says = |words: &str, status, part: &str| {
        let said = rig.run(words).fails(status).to_owned();
        assert!(said.contains(part) && !said.contains("hunter2"), "{said}");
    };
    says("get t --passwords hunter2", 1, "password 1: no such key");
    rig.write("users.csv", "user,pw\nal,hunter2\n");
    says("get t --keys-from users.csv --key-column pw --csv", 2, "with --passwords");
    says("get t --passwords --hunter2", 2, "put -- before");
    says("get t hunter2", 2, "add --passwords");
    rig.run(&format!("update t --delete {}", SHA1[0].to_lowercase())).ok();
    says("get t --passwords password", 1, "no such key");
    assert!(
        load(&rig, &list, "--match hash --audience public")
            .stderr
            .contains("again with --passwords sha1")
    );
    says("get t --passwords hunter2", 2, "not loaded as a list of passwords");
}

#[test]
fn hashes_of_five_digits_are_small_share_a_column_and_have_a_cap() {
    let rig = Rig::new(0);
    let lines = |count: u32, groups| {
        String::from_iter(
            (0..count).map(|n| format!("{:05X}{n:035X}:{}\n", n % groups + 0xa0000, n % 1000)),
        )
    };
    let facts = |content: String| {
        rig.write("t.txt", content);
        rig.run("load t.txt --passwords sha1 --dry-run --json")
    };
    let [spread, grouped] = [2000, 1].map(|groups| facts(lines(20_000, groups)).json().remove(0));
    assert_eq!((&spread["keys"], &spread["repeated_keys"]), (&json!(20_000), &json!(0)));
    assert!(spread["share_bytes"].as_u64().unwrap() < 26 * 20_000);
    assert!(grouped["lookup_bytes"].as_u64().unwrap() > 22 * 20_000);
    assert!(facts(lines(50_000, 1)).fails(2).contains("the hashes that start with A0000"));
}

#[test]
fn a_hash_of_another_length_is_an_error_until_the_table_has_one() {
    let rig = Rig::new(4);
    load(&rig, "00ab12cd00ab12cd\n", "--match hash");
    assert!(rig.run("get t 00ab12cd").fails(2).contains("has a length that none"));
    assert!(rig.run("update t --delete 00ab12cd").fails(2).contains("has a length that none"));
    rig.write("more.txt", "ffffffff\n");
    rig.run("update t more.txt").ok();
    rig.run("get t 00ab12cd").fails(1);
    assert_eq!(rig.run("get t 0x00AB12CD00AB12CD").ok(), "line\n00ab12cd00ab12cd\n");
}

#[test]
fn an_exception_hides_what_covers_it_in_any_segment_until_it_is_deleted() {
    let rig = Rig::new(4);
    load(&rig, "||a.test^\n||a.test/bad/$important\n", "--match indicator");
    let status = |key: &str| rig.run(&format!("get t {key}")).status.unwrap();
    let keys = ["a.test", "ok.a.test", "http://x.ok.a.test/", "http://ok.a.test/bad/x"];
    rig.write("more.txt", "@@||ok.a.test^\n");
    rig.run("update t more.txt").ok();
    assert_eq!(keys.map(status), [0, 1, 1, 0]);
    rig.run("update t --delete @@||OK.a.test^").ok();
    assert_eq!(keys.map(status), [0; 4]);
}

#[test]
fn a_table_whose_records_have_several_keys_takes_no_plain_update() {
    let rig = Rig::new(4);
    load(&rig, "10.0.0.1\n", "--match network");
    assert_eq!(format(&rig), 2);
    rig.write("new.txt", "10.0.0.1\n10.0.1.0-10.0.1.2\n");
    assert!(rig.run("update t new.txt").fails(2).contains("--since"));
    rig.run("update t new.txt --since t.txt").ok();
    assert_eq!((format(&rig), rig.run("export t").json().len()), (3, 2));
    assert!(rig.run("update t --delete 10.0.1.2").fails(2).contains("may have several keys"));
    rig.run("get t 10.0.1.1 10.0.1.2").ok();
}

#[test]
fn an_exact_table_names_its_likely_kind_and_doubts_an_unlike_key() {
    let rig = Rig::new(4);
    for (content, kind, unlike, like) in [
        (&format!("{}\n", SHA1[0])[..], "hash", "password", SHA1[1]),
        ("Q991\nQ9920\n", "code", "Q99.1", "Q999"),
        ("+12025550103\n+442079460000\n", "phone", "001-202-555-0103", "+12025550199"),
        ("name\n\"NORTH, Al\"\n\"SOUTH, Eve\"\n", "name", "Al", ""),
        ("*.a.test\n*.b.test\n", "domain", "a.test", "*.c.test"),
        ("10.0.0.1:80\n10.0.0.2:80\n", "network", "10.0.0.1", "10.0.0.3:80"),
        ("a.test\n10.0.0.1\n", "indicator", "http://a.test/", "b.test"),
    ] {
        let options = if kind == "name" { "--format csv --json" } else { "--json" };
        assert_eq!(load(&rig, content, options).json()[0]["suggested_match"], kind);
        assert_eq!(format(&rig), 1);
        assert!(rig.run(&format!("get t {unlike}")).fails(1).contains("looks unlike"), "{kind}");
        assert!(like.is_empty() || !rig.run(&format!("get t {like}")).fails(1).contains("unlike"));
    }
    rig.write("more.txt", "http://b.test/\n");
    rig.run("update t more.txt").ok();
    assert!(!rig.run("get t http://a.test/").fails(1).contains("unlike"));
    rig.load(Edition(1));
    assert!(rig.run("get t KEY-1").fails(1).contains("it has a capital letter"));
}

#[test]
fn a_load_shows_two_spellings_that_became_one_key() {
    let said =
        load(&Rig::new(4), "Q99.1\nQ991\nQ992\nQ992\n", "--match code --json").json().remove(0);
    assert_eq!([&said["keys"], &said["repeated_keys"], &said["respelled_keys"]], [2, 2, 1]);
    assert!(said["warnings"][0].as_str().unwrap().contains("such as `Q99.1` and `Q991`"));
    assert!(said["version"].is_u64() && said["name"] == "t");
}

#[test]
fn a_file_is_screened_row_by_row_and_no_cell_is_a_formula() {
    let rig = Rig::new(4);
    load(&rig, "name,list\n\"NORTH, Al\",=1+1\nAl North,B\n", "--match name");
    rig.write("c.csv", "id,first,last\n1,Al,North\n-2,\"x;@SUM(1)\x1b\",\n3,...,\n4,,\n");
    let screen = |options: &str| {
        rig.run(&format!("get t --keys-from c.csv --key-column first --key-column last {options}"))
    };
    let outcome = screen("--csv");
    let expected = "id,first,last,result,matches,match_name,match_list\n\
        1,Al,North,found,2,\"NORTH, Al | Al North\",'=1+1 | B\n\
        '-2,\"x;'@SUM(1)\\u{1b}\",,not found,0,,\n\
        3,...,,\"invalid: the key `...,` has no letter or digit\",,,\n\
        4,,,invalid: the key is empty,,,\n";
    assert_eq!((outcome.status, &outcome.stdout[..]), (Some(2), expected));
    assert!(outcome.stderr.contains("4 rows: 1 found, 1 not found (verified), 2 invalid"));
    assert!(screen("--json").stdout.ends_with("{\"key\":\"\",\"error\":\"the key is empty\"}\n"));
    assert!(rig.run("get t --keys-from c.csv").stderr.contains("--key-column"));

    // More rows than one part has, from another format.
    let rows = (0..9000)
        .map(|n| json!({ "who": if n == 8999 { "al north".into() } else { format!("x {n}") } }));
    rig.write("c.json", json!(Vec::from_iter(rows)).to_string());
    let outcome = rig.run("get t --keys-from c.json --key-column who --csv");
    assert_eq!((outcome.status, outcome.stdout.lines().count()), (Some(1), 9001));
    assert!(outcome.stdout.lines().last().unwrap().starts_with("al north,found,2"));
}

#[test]
fn a_row_whose_key_lacks_a_part_is_not_checked() {
    let rig = Rig::new(4);
    load(&rig, "surname,born\nNorth,1970\n", "--key surname --key born");
    rig.write("c.csv", "id,surname\n1,North\n");
    let outcome = rig.run("get t --keys-from c.csv --key-column surname --csv");
    assert!(outcome.stdout.contains("1,North,\"invalid: the key lacks a part"), "{outcome:?}");
    assert!(
        outcome.status == Some(2) && outcome.stderr.contains("0 not found (verified), 1 invalid")
    );
}

#[test]
fn a_server_sees_one_query_of_one_size_for_any_indicator() {
    let mut rig = Rig::new(4);
    let lines = (0..250).map(|n| format!("h{n}.test\n10.0.{n}.0/24\nhttp://u.test/{n}\n"));
    load(&rig, &String::from_iter(lines), "--match indicator");
    let (sender, sizes) = std::sync::mpsc::channel();
    rig.nodes[0]
        .wrap()
        .on_answer(move |query, answer| sender.send((query.len(), answer.len())).unwrap());
    let seen = [
        ("a.h7.test", 0),
        ("10.0.7.7", 0),
        ("https://u.test/7/x?y", 0),
        ("al@no.test", 1),
        ("word", 2),
    ];
    let seen = seen.map(|(key, status)| {
        assert_eq!(rig.run(&format!("get t {key}")).status, Some(status));
        Vec::from_iter(sizes.try_iter())
    });
    assert!(seen.iter().all(|queries| queries.len() == 1 && *queries == seen[0]), "{seen:?}");
}
