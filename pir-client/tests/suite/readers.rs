//! Who gets in: grants, their scope, revocation, and what a reader's key cannot do.

use pir_client::{Error, Fault, Options};
use pir_protocol::internal::{AccessList, Identity, Request, Response, Secret};
use pir_protocol::{FieldKind, Geometry, LinkError, Refusal, Scheme, Version};

use crate::rig::{Edition, RUNTIME, Rig, copy_folder};

#[test]
fn one_reader_is_revoked_and_the_other_goes_on() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    ["alice", "bob"].iter().for_each(|reader| rig.grant(reader));
    assert!(rig.path("alice.pir").metadata().unwrap().len() < 4000);
    for reader in ["alice", "bob"] {
        assert_eq!(rig.run_as(reader, &Edition::get_all()).json(), Edition(1).answers());
    }

    let connected = rig.reader("alice", Options::new());
    RUNTIME.block_on(connected.get("t", "key-1")).unwrap();
    rig.run("revoke alice").ok();
    let error = RUNTIME.block_on(connected.get("t", "key-1")).unwrap_err();
    assert!(matches!(&error, Error::Unavailable(faults) if faults.len() == 4), "{error}");

    rig.nodes.iter_mut().for_each(|node| node.restart());
    assert!(rig.run_as("alice", "get t key-1").fails(4).contains("revoked"));
    assert_eq!(rig.run_as("bob", &Edition::get_all()).json(), Edition(1).answers());

    std::fs::rename(rig.path("alice.pir"), rig.path("old.pir")).unwrap();
    rig.grant("alice");
    rig.run_as("alice", "get t key-1").ok();
    rig.run_as("old", "get t key-1").fails(4);
}

#[test]
fn a_revocation_reaches_a_server_that_was_down() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.nodes[2].kill();
    assert_eq!(rig.named_in(rig.run("revoke alice --timeout 2").fails(4)), [2]);
    rig.nodes[2].restart();
    assert_eq!(rig.named_in(rig.run_as("alice", "get t key-1").fails(4)), [0, 1, 3]);
    rig.run("revoke alice").ok();
    assert!(rig.run("revoke alcie").fails(2).contains("no reader is named"));
    assert_eq!(rig.named_in(rig.run_as("alice", "get t key-1").fails(4)), [0, 1, 2, 3]);
}

#[test]
fn a_grant_covers_its_tables_and_no_others() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    rig.run("load t.csv --name other").ok();
    rig.run("grant alice --out alice.pir --table t --table later").ok();
    rig.run("load t.csv --name later").ok();
    rig.run_as("alice", "get t key-1").ok();
    rig.run_as("alice", "get later key-1").ok();
    // A table that exists is refused in the same words as one that does not.
    let refused = rig.run_as("alice", "get other key-1");
    assert_eq!(refused.fails(4), rig.run_as("alice", "get none key-1").fails(4));

    rig.run("grant alice --out again.pir --table other").ok();
    rig.run_as("alice", "get other key-1").ok();
    rig.run_as("alice", "get t key-1").fails(4);
    for words in ["load t.csv --name t", "export other", "drop other", "grant eve --out eve.pir"] {
        assert!(rig.run_as("alice", words).fails(2).contains("only the owner"));
    }
}

#[test]
fn a_home_from_a_backup_can_narrow_a_grant_and_renew_a_revoked_one() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    copy_folder(&rig.path("home"), &rig.path("backup"));
    (0..2).for_each(|_| rig.grant("alice"));
    let narrowed = rig.run("--home backup grant alice --out alice.pir --table other");
    assert!(narrowed.stderr.contains("alice had every table"), "{narrowed:?}");
    rig.run_as("alice", "get t key-1").fails(4);

    rig.run("revoke alice").ok();
    rig.run("--home backup grant alice --out new.pir").ok();
    rig.run_as("new", "get t key-1").ok();
    rig.run_as("alice", "get t key-1").fails(4);
}

#[test]
fn servers_themselves_refuse_readers_and_strangers() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    let (alice, stranger) = (rig.identity("alice"), Identity::new(Secret::generate()));

    let (server, version) = (&rig.nodes[0], rig.version());
    let table = || "t".parse().unwrap();
    let current = Request::Current { table: table() };
    assert_eq!(server.ask(&alice, &current), Ok(Response::Current(version)));
    assert_eq!(server.ask(&stranger, &current), Err(LinkError::NotAdmitted));

    let shape = msvc_core::Shape { rows: 1, columns: 1 };
    let geometry = Geometry::new(Scheme::Four, FieldKind::Binary, shape).unwrap();
    for request in [
        Request::Status,
        Request::Admit(AccessList::default()),
        Request::Stage {
            table: table(),
            version: Version(version.0 + 1),
            geometry,
            seat: 0,
            block: 1,
        },
        Request::Publish { table: table(), version, manifests: Vec::new() },
        Request::ReadShare { table: table(), version, share: 0, first: 0, count: 1 },
        Request::Discard { table: table(), version },
        Request::Drop { table: table(), up_to: version },
    ] {
        assert_eq!(server.ask(&alice, &request), Ok(Response::Refused(Refusal::Forbidden)));
    }
    for (count, refusal) in
        [(0, Refusal::Malformed), (1, Refusal::Malformed), (129, Refusal::TooLarge)]
    {
        let query = Request::Query { table: table(), version, count };
        assert_eq!(server.ask(&alice, &query), Ok(Response::Refused(refusal)));
    }
}

#[test]
fn another_owner_is_refused() {
    let rig = Rig::new(1);
    rig.run("--home other init").ok();
    let outcome = rig.run(&format!("--home other server add {}", rig.nodes[0].address));
    assert!(outcome.fails(4).contains("another owner"));
    assert_eq!(rig.run("--home other server list").ok(), "");
}

#[test]
fn another_readers_manifest_is_caught() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    ["alice", "bob"].iter().for_each(|reader| rig.grant(reader));
    let manifest = |node: usize, reader: &str| {
        let credential = pir_client::Credential::read(rig.path(&format!("{reader}.pir"))).unwrap();
        rig.nodes[node].newest_file("t", &format!("manifest-{}", credential.id()))
    };
    for node in 0..4 {
        // While one server has the true one, the lookup succeeds.
        let reader = rig.reader("alice", Options::new());
        assert_eq!(RUNTIME.block_on(reader.get("t", "key-1")).unwrap().len(), 1);
        std::fs::copy(manifest(node, "bob"), manifest(node, "alice")).unwrap();
    }
    let error =
        RUNTIME.block_on(rig.reader("alice", Options::new()).get("t", "key-1")).unwrap_err();
    let faults: Vec<_> = error.faults().iter().map(|blamed| blamed.fault).collect();
    assert_eq!(faults, [Fault::WrongManifest; 4]);
    assert_eq!(rig.named_in(rig.run_as("alice", "get t key-1").fails(3)), [0, 1, 2, 3]);
}

#[test]
fn a_grant_says_when_an_audience_would_serve_better() {
    let rig = Rig::new(2);
    let hints = |n: &usize| {
        rig.run(&format!("grant r{n} --out r{n}.pir")).stderr.contains("--audience members")
    };
    assert_eq!((1..30).find(hints), Some(25));
}
