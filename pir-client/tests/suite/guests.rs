//! What members and strangers get of a server when they ask with programs of their own.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::channel;
use std::time::{Duration, SystemTime};

use pir_client::{Audience, ServerAddress};
use pir_protocol::internal::batch::Form;
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::{Identity, Invitation, Request, Response, Secret, codec, quic};
use pir_protocol::{LinkError, Refusal, Version};

use crate::rig::{Edition, Guest, RUNTIME, Rig, ask};

const MISSING: Response = Response::Refused(Refusal::NoSuchTable);

fn current(table: &str) -> Request {
    Request::Current { table: table.parse().unwrap() }
}

fn ask_once(
    guest: &Guest,
    server: &ServerAddress,
    request: &Request,
) -> Result<Response, LinkError> {
    RUNTIME.block_on(async { ask(&guest.dial(server).await?, request).await })
}

fn connect(guest: &Guest, server: &ServerAddress, table: &str) -> Result<Arc<Line>, LinkError> {
    RUNTIME.block_on(async {
        let line = guest.dial(server).await?;
        assert!(matches!(ask(&line, &current(table)).await?, Response::Current(_)));
        Ok(line)
    })
}

fn end_of(line: &Line) -> LinkError {
    quic::classify(&RUNTIME.block_on(line.connection.closed()))
}

/// Every request that names a version of `t`. A query that is let through is malformed, since it
/// has no body.
fn readings(version: Version) -> [Request; 4] {
    let table = || "t".parse().unwrap();
    [
        Request::ManifestOf { table: table(), version },
        Request::SharedKey { table: table(), version },
        Request::Query { table: table(), version, count: 1 },
        Request::QuerySegments {
            table: table(),
            version,
            segments: 1,
            count: 1,
            form: Form::Short,
        },
    ]
}

#[test]
fn no_outsider_gets_anything_of_a_private_version_while_the_audience_changes() {
    use Audience::{Granted, Members, Public};
    let mut rig = Rig::new(4);
    let (script, server) = (rig.nodes[0].wrap(), rig.nodes[0].address.clone());
    rig.write("other.csv", "a,b\nc,d\n");
    rig.run("load other.csv --name other --audience members").ok();
    [("public", ""), ("elsewhere", "--table other"), ("member", "--table t")]
        .iter()
        .for_each(|(reader, options)| rig.invite(reader, options));
    let line = |reader| RUNTIME.block_on(rig.guest(reader).dial(&server)).unwrap();
    // Their connections stay open throughout.
    let guests =
        [("public", false), ("elsewhere", false), ("member", true)].map(|(r, is)| (line(r), is));
    let (mut versions, served) = (Vec::new(), AtomicUsize::new(0));

    let probe = |versions: &[(Version, Audience)], published: Audience| {
        for (line, is_member) in &guests {
            let ask = |request| RUNTIME.block_on(ask(line, &request)).unwrap();
            let is_in = |audience| audience == Public || (audience == Members && *is_member);
            assert_eq!(ask(current("missing")), MISSING);
            assert_eq!(ask(current("t")) == MISSING, !is_in(published));
            assert_eq!(
                ask(Request::Manifest { table: "t".parse().unwrap() }) == MISSING,
                !is_in(published)
            );
            for &(version, audience) in versions {
                for request in readings(version) {
                    match ask(request) {
                        response if !is_in(published) => assert_eq!(response, MISSING),
                        Response::Refused(Refusal::OtherVersion { .. }) => {}
                        response => {
                            assert!(is_in(audience), "{response:?} of a version for {audience}");
                            served.fetch_add(1, Relaxed);
                        }
                    }
                }
                let table = "t".parse().unwrap();
                let share = Request::ReadShare { table, version, share: 0, first: 0, count: 1 };
                assert_eq!(ask(share), Response::Refused(Refusal::Forbidden));
            }
        }
    };
    rig.load(Edition(1));
    versions.push((rig.version(), Granted));
    for audience in [Members, Public, Members, Granted, Public, Granted] {
        let ((staged, is_staged), (release, released)) = (channel(), channel::<()>());
        script.hold("Publish", staged, released);
        let load =
            rig.command(&format!("load t.csv --name t --audience {audience}")).spawn().unwrap();
        let published = versions[versions.len() - 1].1;
        let Ok(Request::Publish { version, .. }) = is_staged.recv() else { panic!() };
        versions.push((version, audience));
        probe(&versions, published);
        drop(release);
        assert!(load.wait_with_output().unwrap().status.success());
        probe(&versions, audience);
    }
    assert!(served.into_inner() > 40);
}

#[test]
fn an_invitation_holds_for_its_own_key_and_terms_until_it_is_revoked_or_expires() {
    let rig = Rig::new(4);
    rig.load_with(Edition(1), "--audience members");
    let server = &rig.nodes[0].address;
    rig.invite("carol", "--table t");
    rig.invite("dave", "--table other --expires 2999-01-01");
    let (carol, dave) = (rig.guest("carol"), rig.guest("dave"));
    // The terms of dave's invitation, whose signature stays.
    let shown: Invitation = codec::decode(&dave.introduction).unwrap();
    let (tables, end) = (&shown.tables, shown.expires());
    let with = |terms: Vec<u8>| {
        let signature = &dave.introduction[dave.introduction.len() - 64..];
        Guest { introduction: [&terms, signature].concat().into(), ..dave.clone() }
    };
    assert_eq!(with(codec::encode(&(tables, end))).introduction, dave.introduction);
    for forger in [
        Guest { identity: dave.identity.clone(), ..carol.clone() },
        Guest { introduction: vec![7; 20_000].into(), ..dave.clone() },
        with(codec::encode(&(vec!["other", "t"], end))),
        with(codec::encode(&(tables, None::<u64>))),
        // With a quota of its own, which would take the place of a table's.
        with(codec::encode(&(tables, 2u8, u64::MAX, end))),
    ] {
        assert_eq!(ask_once(&forger, server, &current("t")), Err(LinkError::NotAdmitted));
    }

    let line = connect(&carol, server, "t").unwrap();
    rig.run("revoke carol").ok();
    assert_eq!(end_of(&line), LinkError::NotAdmitted);

    // A slow machine may need a longer invitation to get in at all.
    let brief = [2, 8, 32].into_iter().find_map(|seconds| {
        let end = SystemTime::now() + Duration::from_secs(seconds);
        rig.owner().invite("erin", &["t"], Some(end)).unwrap().write(rig.path("erin.pir")).unwrap();
        connect(&rig.guest("erin"), server, "t").ok()
    });
    assert_eq!(end_of(&brief.unwrap()), LinkError::Expired);
    for request in readings(rig.version()) {
        assert_eq!(ask_once(&rig.guest("erin"), server, &request), Err(LinkError::Expired));
    }
    assert!(rig.run_as("erin", "get t key-1").fails(4).contains("expired"));
}

#[test]
fn a_server_admits_strangers_only_while_it_has_an_audience() {
    let mut rig = Rig::new(4);
    rig.invite("public", "");
    let (stranger, server) = (rig.guest("public"), rig.nodes[0].address.clone());
    rig.load(Edition(1));
    assert_eq!(ask_once(&stranger, &server, &current("t")), Err(LinkError::NotAdmitted));
    rig.load_with(Edition(1), "--audience public");
    rig.nodes[0].restart();
    connect(&stranger, &server, "t").unwrap();

    // A reader whose grant the server lacks must not be handed the public's manifest.
    let ungranted = rig.nodes[0].ask(&Identity::new(Secret::generate()), &current("t"));
    assert_eq!(ungranted, Err(LinkError::NotAdmitted));
    rig.run("drop t").ok();
    assert_eq!(ask_once(&stranger, &server, &current("t")), Err(LinkError::NotAdmitted));
}

#[test]
fn strangers_of_one_address_share_their_limits_and_keep_nobody_else_out() {
    let rig = Rig::with_flags(4, &["--max-strangers", "24", "--max-stranger-rate", "1"]);
    rig.load_with(Edition(1), "--audience public");
    rig.grant("alice");
    rig.invite("public", "");
    rig.invite("carol", "--table t");
    let stranger = || connect(&rig.guest("public"), &rig.nodes[0].address, "t");
    let lines = [(); 3].map(|()| stranger().unwrap());
    assert_eq!(stranger().err(), Some(LinkError::TooManyConnections));

    let is_limited =
        |line| RUNTIME.block_on(ask(line, &current("t"))) == Ok(Response::Refused(Refusal::Queued));
    // With a bucket for each key, each would have 128 requests.
    assert!(lines.iter().cycle().take(3 * 120).any(is_limited));
    for reader in ["alice", "carol"] {
        assert_eq!(rig.run_as(reader, &Edition::get_all()).json(), Edition(1).answers());
    }
    rig.run("update t --delete key-1").ok();
}
