//! What a released version stored and sent still works: see `tests/fixtures/README.md`.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Mutex;

use serde_json::json;

use crate::rig::{Cluster, Node, Outcome, Rig, binaries, copy_folder};

/// The credential and the manifests name these ports, so the tests take turns at them.
const PORTS: [u16; 4] = [24401, 24402, 24403, 24404];
const REPLICA_PORT: u16 = 24405;
static TURN: Mutex<()> = Mutex::new(());

/// A copy of the fixtures, and its owner's ID.
fn copy_fixtures(format: u32) -> (Rig, String) {
    let rig = Rig::new(0);
    fs::remove_dir_all(rig.path("home")).unwrap();
    copy_folder(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}")),
        &rig.path(""),
    );
    let owner = rig.run("init").ok().trim().to_owned();
    (rig, owner)
}

#[test]
fn format_1_opens_whole_and_can_be_changed() {
    let _turn = TURN.lock();
    let (mut rig, owner) = copy_fixtures(1);
    for (seat, port) in (1..).zip(PORTS) {
        rig.nodes.push(Node::start_on(port, rig.path(&format!("server-{seat}")), &owner, &[]));
    }
    let towns = [
        json!({ "town": "Agliè", "code": "001001" }),
        json!({ "town": "None", "code": "" }),
        json!({ "town": "Agliè", "code": "2" }),
    ];
    rig.write("v.csv", "b,2\na,0.1\n");
    fs::copy(rig.path("alice.pir"), rig.path("new.pir")).unwrap();
    let check = |reader: &str| {
        let get = |words: &str| rig.run_as(reader, &format!("get {words} --json")).json().remove(0);
        assert_eq!(get("towns AGLIÈ")["records"], json!([towns[0], towns[2]]));
        assert_eq!(get("items 7,x")["records"], json!([{ "id": 7, "part": "x", "tags": [null] }]));
        assert_eq!(rig.run_as(reader, "matrix apply weights v.csv").ok(), "x  -3.85\ny  100.5\n");
        for (words, value) in [
            ("univariate x=2", "1027"),
            ("bivariate x=2 y=3", "58"),
            ("quadratic a=1 b=2 c=3 d=4 e=5", "24"),
            ("bounded x=2 y=3 z=5", "247"),
        ] {
            assert_eq!(rig.run_as(reader, &format!("poly eval {words}")).ok().trim(), value);
        }
    };
    // One home has cached manifests, and the other fetches them.
    ["alice", "new"].into_iter().for_each(check);
    assert!(rig.run("poly eval univariate x=2 --exact").fails(2).contains("loaded again"));
    rig.run_as("revoked", "get towns None").fails(4);
    assert_eq!(rig.run("export towns").json(), towns);
    assert_eq!(rig.run("status --json").json()[0]["disagreements"], json!([]));

    rig.run("reshare towns").ok();
    rig.grant("bob");
    ["alice", "bob"].into_iter().for_each(check);
}

#[test]
fn a_newer_format_is_refused_and_left_as_it_is() {
    let _turn = TURN.lock();
    let (rig, owner) = copy_fixtures(1);
    let server = || {
        let mut command = Command::new(binaries().join("pir-server"));
        command
            .env_clear()
            .current_dir(rig.path(""))
            .args(["--dir", "server-1", "--owner", &owner]);
        Outcome::of(command.args(["--listen", "127.0.0.1:0"]))
    };
    let owner = || rig.run("server list");
    let cases: [(&str, &dyn Fn() -> Outcome); 6] = [
        ("home/owner", &owner),
        ("home/state", &owner),
        ("server-1/identity", &server),
        ("server-1/access", &server),
        ("server-1/tables/towns/current", &server),
        ("server-1/tables/towns/1/seat", &server),
    ];
    for (name, run) in cases {
        let old = fs::read(rig.path(name)).unwrap();
        let mut newer = old.clone();
        newer[old.iter().position(|&byte| byte == b'\n').unwrap() - 1] = b'4';
        rig.write(name, &newer);
        assert!(run().fails(2).contains("format 4, which is newer"), "{name}");
        assert_eq!(fs::read(rig.path(name)).unwrap(), newer);
        rig.write(name, old);
    }
}

#[test]
fn a_table_of_format_1_is_updated_with_no_reload() {
    let _turn = TURN.lock();
    let (mut rig, owner) = copy_fixtures(1);
    for (seat, port) in (1..).zip(PORTS) {
        rig.nodes.push(Node::start_on(port, rig.path(&format!("server-{seat}")), &owner, &[]));
    }
    rig.write("old.csv", "town,code\nAgliè,001001\nNone,\nAgliè,2\n");
    rig.write("new.csv", "town,code\nAgliè,001001\nAgliè,2\nBra,4\n");
    rig.run("update towns new.csv --since old.csv").ok();
    let found = rig.run_as("alice", "get towns AGLIÈ bra --json").json();
    assert_eq!(found[0]["records"].as_array().unwrap().len(), 2);
    assert_eq!(found[1]["records"], json!([{ "town": "Bra", "code": "4" }]));
    rig.run_as("alice", "get towns None").fails(1);
    // This is what a reader of the first release goes by, to refuse the table by name.
    let manifest = fs::read(rig.nodes[0].newest_file("towns", "manifest-")).unwrap();
    assert!(manifest.starts_with(b"pir manifest 2\n"));
}

#[test]
fn format_2_opens_whole_and_can_be_changed() {
    let _turn = TURN.lock();
    let (mut rig, owner) = copy_fixtures(2);
    for (seat, port) in (1..4).zip(PORTS) {
        rig.nodes.push(Node::start_on(port, rig.path(&format!("server-{seat}")), &owner, &[]));
    }
    let mut cluster = Cluster::in_a_folder(&rig, "cluster");
    cluster.owner = owner;
    cluster.start_worker(0);
    rig.nodes.push(cluster.gateway_on(PORTS[3], "gateway"));

    let values = |reader: &str, words: &str| values(&rig, reader, words);
    let many = Vec::from_iter((0..200).map(|n| format!("k{n}"))).join(" ");
    let all = Vec::from_iter((2..200).map(|n| format!("v{n}"))).join(" ");
    // With the manifests that they have cached, and then with none.
    for _ in 0..2 {
        for (reader, table) in [("alice", "updated"), ("alice", "members"), ("carol", "members")] {
            assert_eq!(values(reader, &format!("{table} k0 k1 k199")), "changed v199");
            assert_eq!(values(reader, &format!("{table} {many}")), format!("changed {all}"));
        }
        assert_eq!(values("public", "networks 192.0.2.7 2001:db8::1"), "narrow wide six");
        assert_eq!(
            values("alice", "domains a.b.Bücher.example notbücher.example"),
            "books all all"
        );
        assert_eq!(values("alice", "prefixes 4470001234 45"), "mobile country");
        assert_eq!(values("alice", "plain k7"), "v7");
        for reader in ["alice", "carol", "public"] {
            fs::remove_dir_all(rig.path(&format!("home-{reader}"))).unwrap();
        }
    }
    rig.run_as("revoked", "get members k1").fails(4);
    assert!(rig.run("server list").ok().contains("ws://127.0.0.1:24401/pir"));
    assert_eq!(rig.run("--timeout 30 status --json").json()[0]["disagreements"], json!([]));
    assert_eq!(rig.run("export members").json().len(), 199);

    rig.run("--timeout 30 update members --delete k2").ok();
    rig.run("reshare updated").ok();
    assert_eq!(values("carol", "members k2 k3") + &values("alice", "updated k2"), "v3v2");
    rig.run("revoke carol").ok();
    rig.run_as("carol", "get members k3").fails(4);
}

#[test]
fn format_3_opens_whole_and_can_be_changed() {
    let _turn = TURN.lock();
    let (mut rig, owner) = copy_fixtures(3);
    for (number, port) in [1, 2, 3, 5].into_iter().zip([PORTS[0], PORTS[1], PORTS[2], REPLICA_PORT])
    {
        rig.nodes.push(Node::start_on(port, rig.path(&format!("server-{number}")), &owner, &[]));
    }
    let mut cluster = Cluster::in_a_folder(&rig, "cluster");
    cluster.owner = owner;
    cluster.start_worker(0);
    assert!(cluster.failed_gateway("old-gateway", "key").contains("replaced"));
    rig.nodes.push(cluster.gateway_on(PORTS[3], "gateway"));

    // With the manifests that they have cached, and then with none.
    for _ in 0..2 {
        for (words, expected) in [
            ("hashes 0xD41D8CD98F00B204E9800998ECF8427E", "empty"),
            ("codes q99.1", "rare"),
            ("names holder,pat patty", "listed listed"),
            ("phones 0044(0)7000-123456", "mobile"),
            ("threats hxxp://a.bad[.]example/x ok.bad.example 192.0.2.5", "phishing botnet"),
            ("ranges 10.0.0.6 10.0.0.7", "inside"),
            ("lagging k0 k1 k2", "changed v2"),
            ("sealed k0 k1 k2", "changed v2"),
        ] {
            assert_eq!(values(&rig, "alice", words), expected, "{words}");
        }
        assert_eq!(values(&rig, "carol", "paid www.spy.example"), "spying");
        assert!(rig.run_as("alice", "get passwords --passwords password").ok().contains("9545824"));
        for reader in ["alice", "carol"] {
            fs::remove_dir_all(rig.path(&format!("home-{reader}"))).unwrap();
        }
    }
    rig.write("v.csv", "3\n1\n");
    let product = rig.run_as("alice", "matrix apply rounded v.csv");
    assert!(product.ok() == "2.99\n" && product.stderr.contains("at most"), "{product:?}");
    assert_eq!(rig.run_as("alice", "poly eval halves x=1.5 --exact").ok(), "-1.875\n");
    rig.run_as("revoked", "get codes q991").fails(4);

    // The servers' counts are of a day that is still to come, so they stand.
    let readers = rig.run("--timeout 30 readers --json").json();
    let carol = readers.iter().find(|reader| reader["name"] == "carol").unwrap();
    assert_eq!(carol["today"], json!([{ "table": "paid", "quota": 4, "used": 3 }]));
    assert!(rig.run_as("carol", "get paid a.example b.example").fails(4).contains("1 left"));

    // This finishes the update that was killed, and brings the replica up to date.
    rig.write("row.csv", "key,value\nk,b\n");
    assert!(
        rig.run("--timeout 30 update rows row.csv --header").stderr.contains("not appended again")
    );
    assert_eq!(rig.run("export rows").json().len(), 3);
    rig.run("status");
    let problems = rig.run("check --json").stdout;
    let problems = &serde_json::from_str::<serde_json::Value>(&problems).unwrap()["problems"];
    assert_eq!(problems.as_array().unwrap().len(), 1, "{problems}");
    assert_eq!([&problems[0]["table"], &problems[0]["problem"]], ["spoiled", "damaged"]);

    rig.write("feed", "bad.example;phishing\nspy.example;spying\nnew.example;new\n");
    assert_eq!(rig.run("sync paid feed --json").json()[0]["keys"], 1);
    assert!(
        rig.run("load feed --name paid --audience members").fails(2).contains("--encrypt-records")
    );
    rig.run("reshare --all").ok();
    rig.run("check").ok();
    assert_eq!(
        values(&rig, "carol", "paid new.example") + &values(&rig, "alice", "sealed k1"),
        "newchanged"
    );
    rig.run("revoke carol").ok();
    assert!(rig.run("get gone k").fails(2).contains("gone"));
}

/// The column `value` of every record that `pir get` finds.
fn values(rig: &Rig, reader: &str, words: &str) -> String {
    let outcome = rig.run_as(reader, &format!("--timeout 30 get {words} --json"));
    assert!(matches!(outcome.status, Some(0 | 1)), "{}", outcome.stderr);
    let found: Vec<serde_json::Value> =
        outcome.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let records = found.iter().flat_map(|line| line["records"].as_array().unwrap());
    Vec::from_iter(records.map(|record| record["value"].as_str().unwrap().to_owned())).join(" ")
}
