//! Files that would take much from a table, or make its lookups large.

use crate::rig::Rig;

fn list(keys: std::ops::Range<usize>) -> String {
    keys.map(|key| format!("host-{key}.example\n")).collect()
}

fn records(rig: &Rig) -> usize {
    rig.run("export t").json().len()
}

#[test]
fn a_failed_download_deletes_nothing_unless_the_owner_says_so() {
    let rig = Rig::new(4);
    for size in [1, 100] {
        rig.write("old.txt", list(0..size));
        rig.run("load old.txt --name t").ok();
        rig.write("new.txt", "503 Service Unavailable\n");
        let refused = rig.run("update t new.txt --since old.txt");
        assert!(refused.fails(2).contains("add --max-shrink 100"), "{refused:?}");
        rig.run("get t host-0.example").ok();
    }
    rig.write("new.txt", list(0..49));
    let refused = rig.run("update t new.txt --since old.txt");
    assert!(refused.fails(2).contains("49 of the 100 records"), "{refused:?}");
    assert!(refused.stderr.contains("--max-shrink 51"));
    rig.run("update t new.txt --since old.txt --max-shrink 50%").fails(2);
    assert_eq!(records(&rig), 100);
    rig.run("update t new.txt --since old.txt --max-shrink 51").ok();
    assert_eq!(records(&rig), 49);
}

#[test]
fn a_load_warns_of_a_large_loss_and_refuses_one_past_the_limit_that_it_is_given() {
    let rig = Rig::new(4);
    let load = |keys, options: &str| {
        rig.write("t.txt", list(0..keys));
        rig.run(&format!("load t.txt --name t {options}"))
    };
    load(1000, "--max-shrink 0").ok();
    assert!(load(899, "--max-shrink 10").fails(2).contains("--max-shrink 11"));
    assert_eq!(records(&rig), 1000);
    assert!(!load(500, "").stderr.contains("warning"));
    let warned = load(200, "");
    assert!(warned.ok().is_empty() && warned.stderr.contains("had 500 records and now has 200"));

    // What updates have deleted is no loss.
    rig.write("gone", list(190..200));
    rig.run("update t --delete-from gone").ok();
    assert!(rig.run("status").ok().contains("in 2 segments"));
    assert!(load(189, "--max-shrink 0").fails(2).contains("189 of the 190"));
    load(190, "--max-shrink 0").ok();
}

#[test]
fn a_load_warns_when_it_drops_how_keys_were_matched_even_from_a_home_with_no_cache() {
    let rig = Rig::new(4);
    rig.write("t.txt", list(0..10));
    for option in ["--match domain", "--ignore-case"] {
        rig.run(&format!("load t.txt --name t {option}")).ok();
        assert!(!rig.run(&format!("load t.txt --name t {option}")).stderr.contains("warning"));
        std::fs::remove_dir_all(rig.path("home/cache")).unwrap();
        let said = rig.run("load t.txt --name t").stderr;
        assert!(
            said.contains(&format!("warning: `t` was loaded with {option} and is not")),
            "{said}"
        );
    }
}

#[test]
fn a_huge_record_is_named_by_a_load_and_by_an_update() {
    let rig = Rig::new(4);
    let huge = "x".repeat(8_000_000);
    let names_it = |words: &str, named: &str| {
        let outcome = rig.run(words);
        assert!(outcome.ok().is_empty() && outcome.stderr.contains(named), "{}", outcome.stderr);
        assert!(outcome.stderr.contains("so every lookup fetches that much"));
    };
    for (rows, named) in [
        (format!("a,1\nbig,{huge}\nc,3\n"), "line 3, whose key is `big`"),
        (format!("a,1\nb,2\n,{huge}\n"), "line 4"),
        (format!("big,{huge}\n"), "line 2, whose key is `big`"),
        (format!("a,{}\nbig,{huge}\n", &huge[..4_000_000]), "line 3, whose key is `big`"),
    ] {
        rig.write("t.csv", format!("key,value\n{rows}"));
        names_it("load t.csv --name t --header", named);
    }
    rig.write("small.csv", "key,value\na,1\nb,2\n");
    rig.run("load small.csv --name t --header").ok();
    rig.write("t.csv", format!("key,value\nbig,{huge}\n"));
    names_it("update t t.csv --header", "line 2, whose key is `big`");
}
