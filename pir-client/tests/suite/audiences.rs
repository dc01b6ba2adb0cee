//! Members and the public, as owners and readers meet them.

use std::fs;

use serde_json::json;

use crate::rig::{Edition, Node, Rig, files};

#[test]
fn an_audience_reads_through_updates_grants_replicas_and_reshares() {
    for (reader, invitation, options) in [
        ("carol", "--table t --expires 9999-12-31", "--audience members"),
        ("carol", "--table other --table t", "--audience members --scheme three --field prime"),
        ("public", "", "--audience public"),
        ("public", "", "--audience public --scheme two --short-queries"),
    ] {
        let mut rig = Rig::new(4);
        rig.invite(reader, invitation);
        rig.load_with(Edition(1), options);
        assert_eq!(rig.run_as(reader, &Edition::get_all()).json(), Edition(1).answers());

        rig.write("u.csv", "key,value\nkey-1,new\n");
        rig.run("update t u.csv --delete key-2").ok();
        rig.grant("alice");
        let is_updated = |rig: &Rig, reader| {
            let found = rig.run_as(reader, "get t key-1 key-3 --json").json();
            assert_eq!(found[0]["records"], json!([{ "key": "key-1", "value": "new" }]));
            assert_eq!(found[1], Edition(1).answers()[3], "{options}");
            rig.run_as(reader, "get t key-2").fails(1);
        };
        is_updated(&rig, reader);
        is_updated(&rig, "alice");

        let replica = rig.start_node(&[]);
        rig.run(&format!("server add {replica} --seat 1")).ok();
        // The first merges two segments, and the second passes one straight on.
        for _ in 0..2 {
            rig.run("reshare t").ok();
            is_updated(&rig, reader);
        }
        assert_eq!(rig.run("export t").json().len(), Edition::RECORDS - 1);
        let status = &rig.run("status --json").json()[0];
        assert!(options.contains(status["tables"][0]["audience"].as_str().unwrap()));
        assert_eq!(status["disagreements"], json!([]));

        rig.nodes[0].wrap().on_answer(|_, answer| answer[0] ^= 1);
        // Half of all readers start at the replica.
        let mut outcomes = (0..40).map(|_| rig.run_as(reader, "get t key-3"));
        let outcome = outcomes.find(|outcome| outcome.stderr.contains("lied")).unwrap();
        assert!(outcome.ok().contains("edition-1"));
        assert_eq!(rig.named_in(&outcome.stderr), [0], "{options}");
        rig.nodes[0].restart();
        rig.nodes[1].wrap().on_answer(|_, answer| *answer.last_mut().unwrap() ^= 1);
        assert_eq!(rig.named_in(rig.run_as(reader, "get t key-3").fails(3)), [1]);
    }
}

#[test]
fn invitations_need_no_server_and_leave_nothing_on_one() {
    let mut rig = Rig::new(4);
    rig.load_with(Edition(1), "--audience members");
    let stored = |rig: &Rig| {
        let all = rig.nodes.iter().flat_map(|node| files(&node.dir));
        Vec::from_iter(all.map(|path| (fs::read(&path).unwrap(), path)))
    };
    let before = stored(&rig);
    assert!(!before.iter().any(|(bytes, _)| bytes.windows(5).any(|some| some == b"value")));
    rig.nodes.iter_mut().for_each(Node::kill);
    rig.invite("carol", "--table t");
    let names = Vec::from_iter((0..1100).map(|n| format!("member-{n}")));
    let many = rig.owner().invite_many(&names, &["t"], None).unwrap();
    many[1099].write(rig.path("last.pir")).unwrap();
    rig.nodes.iter_mut().for_each(Node::restart);
    for reader in ["carol", "last"] {
        rig.run_as(reader, "get t key-1").ok();
    }
    assert!(stored(&rig) == before);

    // A name is all its invitations, and an ID is one.
    fs::rename(rig.path("carol.pir"), rig.path("earlier.pir")).unwrap();
    rig.invite("carol", "--table t");
    rig.run("revoke carol").ok();
    rig.run_as("last", "get t key-1").ok();
    rig.run(&format!("revoke {}", many[1099].id())).ok();
    for reader in ["carol", "earlier", "last"] {
        assert!(rig.run_as(reader, "get t key-1").fails(4).contains("revoked"));
    }
    assert!(rig.run("revoke karol").fails(2).contains("no reader is named"));

    // A damaged line is reported, and stops no revocation.
    let ledger = fs::read_to_string(rig.path("home/invitations")).unwrap();
    rig.write("home/invitations", ledger.replace("member-7 ", "membor-7 "));
    assert!(rig.run("revoke member-8").fails(2).contains("damaged"));
    rig.run(&format!("revoke {}", many[7].id())).ok();
    for revoked in &many[7..9] {
        rig.write("last.pir", &*revoked.to_text());
        rig.run_as("last", "get t key-1").fails(4);
    }
}

#[test]
fn what_would_expose_a_table_or_shut_its_readers_out_is_refused() {
    let rig = Rig::new(4);
    rig.write("t.csv", Edition(1).csv());
    rig.write("m.csv", "1,2\n");
    rig.write("p", "x + 1");
    crate::rig::copy_folder(&rig.path("home"), &rig.path("back-up"));
    let load = rig.run("load t.csv --name t --audience public");
    assert!(load.stderr.contains("Anyone, the servers included, can now read"), "{load:?}");
    let version = rig.version();
    for (words, message) in [
        ("load t.csv --name t", "add --audience public to keep it"),
        ("--home back-up load t.csv --name t", "add --audience public to keep it"),
        ("matrix load m.csv --name t", "a reload must name one"),
        ("load t.csv --name u --scheme two", "needs --audience public"),
        ("load t.csv --name u --scheme two --audience members", "needs --audience public"),
        ("matrix load m.csv --name m --audience members", "a matrix cannot have an audience"),
        ("poly load p --name p --audience public", "a polynomial cannot have an audience"),
        ("invite carol --out c.pir", "--table"),
        ("invite carol --out t.csv --table t", "is not this reader's credential"),
        ("invite carol --out c.pir --table t --expires 2001-01-01", "has passed"),
        ("invite carol --out c.pir --table t --expires 2999-01-01T17:00", "expected a date"),
        ("invite --public --out c.pir --table t", "cannot be used with"),
    ] {
        let outcome = rig.run(words);
        assert!(outcome.fails(2).contains(message), "{words}: {outcome:?}");
    }
    assert!(rig.version() == version && !rig.path("c.pir").exists());

    rig.invite("public", "");
    rig.run_as("public", "get t key-1").ok();
    rig.load_with(Edition(2), "--audience granted");
    assert!(rig.run_as("public", "get t key-1").fails(2).contains("nothing named `t`"));
    assert!(fs::read(rig.path("home/state")).unwrap().starts_with(b"pir state 1\n"));
}

#[test]
fn the_public_hears_that_its_table_is_gone_though_one_seat_fails_to_connect() {
    let mut rig = Rig::new(4);
    rig.load_with(Edition(1), "--audience public");
    rig.invite("public", "");
    rig.run_as("public", "get t key-1").ok();
    rig.run("drop t").ok();
    rig.nodes[0].kill();
    assert!(rig.run_as("public", "get t key-1").fails(2).contains("nothing named `t`"));
}

#[test]
fn a_member_hears_of_a_servers_damage_and_never_that_it_was_revoked() {
    let mut rig = Rig::new(4);
    rig.load_with(Edition(1), "--audience members");
    rig.invite("carol", "--table t");
    let cut = |path| std::fs::write(path, "cut").unwrap();
    let remove =
        |path: std::path::PathBuf| std::fs::remove_dir_all(path.parent().unwrap()).unwrap();
    let cases: [(&str, fn(_), &str); 3] = [
        ("share", cut, "damaged"),
        ("seat", cut, "does not hold"),
        ("seat", remove, "does not hold"),
    ];
    for (file, harm, cause) in cases {
        harm(rig.nodes[2].newest_file("t", file));
        rig.nodes[2].restart();
        let refused = rig.run_as("carol", "get t key-1");
        let said = refused.fails(4);
        assert!(said.contains(cause) && !said.contains("revoked"), "{said}");
        assert_eq!(rig.named_in(said), [2]);
        rig.run("reshare t").ok();
        rig.run_as("carol", "get t key-1").ok();
    }
}
