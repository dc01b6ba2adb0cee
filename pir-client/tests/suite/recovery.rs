//! Lost servers: replacement, replicas, and reading the table back.

use std::fs;

use serde_json::json;

use crate::rig::{Edition, Node, Rig, Step};

#[test]
fn an_old_credential_outlives_the_replacement_of_a_server() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    fs::copy(rig.path("alice.pir"), rig.path("unused.pir")).unwrap();
    rig.run_as("alice", "get t key-1").ok();

    rig.nodes[1].kill();
    fs::remove_dir_all(&rig.nodes[1].dir).unwrap();
    let status = rig.run("status --json --timeout 2");
    assert_eq!((status.status, rig.named_in(&status.stderr)), (Some(4), vec![1]));
    rig.run(&format!("server remove {}", rig.nodes[1].address.id)).ok();
    assert!(rig.run("reshare t").fails(2).contains("seat 2 has none"));
    let new = rig.start_node(&[]);
    assert!(rig.run(&format!("server add {new}")).stderr.starts_with("Seat 2: added"));
    assert!(rig.run("status").ok().contains("run `pir reshare t`"));

    fs::remove_file(rig.path("t.csv")).unwrap();
    rig.run("reshare t").ok();
    for reader in ["alice", "unused"] {
        assert_eq!(rig.run_as(reader, &Edition::get_all()).json(), Edition(1).answers());
    }
    assert_eq!(rig.run("status --json").json()[0]["disagreements"], json!([]));
}

#[test]
fn export_survives_any_one_server_lost_or_corrupt() {
    let mut rig = Rig::new(4);
    rig.write("t.csv", Edition(1).csv());
    for scheme in ["four", "three"] {
        rig.run(&format!("load t.csv --name t --scheme {scheme}")).ok();
        for node in 0..3 {
            let script = rig.nodes[node].wrap();
            script.on(|step| {
                if let Step::After(pir_protocol::internal::Request::ReadShare { .. }, _, share) =
                    step
                {
                    share[40] ^= 1;
                }
            });
            assert_eq!(rig.run("export t").json(), Edition(1).records());
            rig.nodes[node].kill();
            assert_eq!(rig.run("export t --timeout 2").json(), Edition(1).records());
            rig.nodes[node].restart();
        }
    }
}

#[test]
fn a_share_with_no_honest_holder_gives_nothing_and_changes_nothing() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    let version = rig.version().0;
    for node in &rig.nodes[2..] {
        let path = node.newest_file("t", "share-");
        let mut share = fs::read(&path).unwrap();
        share[0] ^= 1;
        fs::write(path, share).unwrap();
    }
    for words in ["export t", "reshare t", "grant alice --out alice.pir"] {
        assert_eq!(rig.named_in(rig.run(words).fails(3)), [2, 3], "{words}");
    }
    let status = &rig.run("status --json").json()[0];
    assert_eq!(
        (&status["tables"][0]["version"], &status["readers"]),
        (&json!(version), &json!([]))
    );
}

#[test]
fn a_replica_stands_in_for_a_dead_slow_or_lying_server() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    let replica = rig.start_node(&[]);
    rig.run(&format!("server add {replica} --seat 3")).ok();
    rig.run("reshare t").ok();
    // Half of all readers start at the other server, and may have nothing to warn of.
    let look_up = |rig: &Rig, warning: &str| {
        let once = |_| {
            let outcome = rig.run_as("alice", &format!("{} --timeout 3", Edition::get_all()));
            assert_eq!(outcome.json(), Edition(1).answers());
            outcome.stderr
        };
        let warned = (0..40).map(once).find(|stderr| !stderr.is_empty()).unwrap();
        assert!(warned.contains(warning), "{warned}");
        rig.named_in(&warned)
    };

    let (sender, queries) = std::sync::mpsc::channel();
    let (first, second, spy) = (rig.nodes[2].wrap(), rig.nodes[4].wrap(), sender.clone());
    second.on_answer(move |query, _| spy.send(query.to_vec()).unwrap());
    first.on_answer(move |query, answer| {
        sender.send(query.to_vec()).unwrap();
        answer[0] ^= 1;
    });
    assert_eq!(look_up(&rig, "lied"), [2]);
    let queries = Vec::from_iter(queries.try_iter());
    let [.., spoiled, retry] = &queries[..] else { panic!("{} queries", queries.len()) };
    assert_ne!(spoiled, retry, "a retry has fresh shares");

    first.stall();
    assert_eq!(look_up(&rig, "did not answer in time"), [2]);
    rig.nodes[2].kill();
    assert_eq!(look_up(&rig, "does not answer"), [2]);
    rig.nodes[2].restart();
    rig.nodes[4].kill();
    assert_eq!(look_up(&rig, "does not answer"), [4]);
}

#[test]
fn removed_servers_that_run_on_serve_nothing_old() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    for reader in ["alice", "bob"] {
        rig.grant(reader);
        rig.run_as(reader, "get t key-1").ok();
    }
    for old in 0..4 {
        rig.run(&format!("server remove {}", rig.nodes[old].address.id)).ok();
        let new = rig.start_node(&[]);
        rig.run(&format!("server add {new}")).ok();
    }
    rig.run("revoke bob").ok();
    rig.run_as("bob", "get t key-1").fails(4);
    rig.run_as("alice", "get t key-1").ok();

    rig.run("reshare t").ok();
    rig.load(Edition(2));
    rig.run_as("alice", "get t key-1").fails(2);
    rig.grant("alice");
    assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(2).answers());
}

#[test]
fn a_server_that_moves_reaches_readers_by_a_reshare() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.nodes[3].kill();
    rig.nodes[3] = Node::start(rig.nodes[3].dir.clone(), rig.run("init").ok().trim(), &[]);
    let moved = &rig.nodes[3].address;
    assert!(rig.run(&format!("server add {moved}")).fails(2).contains("if it has moved"));
    rig.run(&format!("server remove {:.8}", moved.id)).ok();
    assert!(rig.run(&format!("server add {moved}")).stderr.contains("run `pir reshare t`"));
    assert!(rig.run("status").ok().contains("run `pir reshare t`"));
    rig.run("reshare t").ok();
    assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(1).answers());
}

#[test]
fn a_version_whose_journal_cannot_be_used_is_finished_from_its_pledges() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    let owner = rig.run("init").ok().trim().to_owned();
    rig.nodes.iter_mut().for_each(Node::fail_next_publication);
    rig.write("t.csv", Edition(2).csv());
    rig.run("load t.csv --name t").fails(4);

    let journal = rig.path(&format!("home/journal/t/{owner}"));
    fs::write(&journal, "pir manifest 4\n").unwrap();
    assert!(rig.run("status").fails(2).contains("upgrade this program"));
    assert!(journal.exists());

    fs::write(&journal, "damaged").unwrap();
    fs::remove_dir_all(rig.path("home/cache")).unwrap();
    rig.nodes.iter().for_each(Node::allow_publication);
    assert_eq!(rig.run(&Edition::get_all()).json(), Edition(2).answers());
    assert_eq!(rig.run("status --json").json()[0]["disagreements"], json!([]));
}
