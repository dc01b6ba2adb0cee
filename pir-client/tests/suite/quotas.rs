//! Quotas, as honest readers and a greedy one meet them, and the list of who has access.

use std::fs;
use std::sync::Arc;

use futures_util::future::join_all;
use pir_client::{Error, Id, Options, Refusal, TableName};
use pir_protocol::internal::oprf::{Blinded, Key};
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::{Request, Response};
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::encryption::{EntryKey, input};
use pir_reader::internal::{Call, Manifest};
use serde_json::{Value, json};

use crate::rig::{Clock, Edition, RUNTIME, Rig, Sidecar, exchange, signal};

fn table() -> TableName {
    "t".parse().unwrap()
}

fn get(rig: &Rig, reader: &str, keys: usize) -> crate::rig::Outcome {
    rig.run_as(reader, &format!("get t {}", "key-1 ".repeat(keys)))
}

fn used(rig: &Rig) -> Vec<Value> {
    rig.run("readers --json").json().iter().map(|one| one["today"][0]["used"].clone()).collect()
}

/// A member with a program of its own.
struct Greedy {
    manifest: Arc<Manifest>,
    lines: Vec<Arc<Line>>,
}

impl Greedy {
    fn new(rig: &Rig, name: &str) -> Self {
        let (reader, guest) = (rig.reader(name, Options::new()), rig.guest(name));
        let manifest = RUNTIME.block_on(Call::start(reader.session(), table())).unwrap().manifest;
        let dial = |node: &crate::rig::Node| RUNTIME.block_on(guest.dial(&node.address)).unwrap();
        Self { manifest, lines: rig.nodes.iter().map(dial).collect() }
    }

    fn ask(&self, seat: usize, request: &Request, body: &[u8]) -> Result<Vec<u8>, Refusal> {
        match RUNTIME.block_on(exchange(&self.lines[seat], request, body)).unwrap() {
            (Response::Refused(refusal), _) => Err(refusal),
            (_, body) => Ok(body),
        }
    }

    /// Asks a holder of each share for just that column.
    fn column(&self, column: usize) -> Vec<u8> {
        let mut unit = vec![0; self.manifest.outline.geometry.input_bytes()];
        unit[column / 8] = 1 << (column % 8);
        let request = Request::Query { table: table(), version: self.manifest.version, count: 1 };
        let [one, other] = [0, 2].map(|seat| self.ask(seat, &request, &unit).unwrap());
        one.iter().zip(other).map(|(a, b)| a ^ b).collect()
    }

    fn evaluate(&self, seat: usize, blinded: &[u8]) -> Result<Vec<u8>, Refusal> {
        let (version, count) = (self.manifest.version, blinded.len() / 32);
        self.ask(
            seat,
            &Request::Evaluate { table: table(), version, count, more: 0, if_current: false },
            blinded,
        )
    }
}

#[test]
fn a_greedy_member_with_three_seats_on_its_side_opens_no_more_than_its_quota() {
    let rig = Rig::new(4);
    rig.load_with(Edition(1), "--encrypt-records --audience members --quota 1000");
    rig.invite("mallory", "--table t --quota 12");
    let greedy = Greedy::new(&rig, "mallory");
    let outline = &greedy.manifest.outline;
    let (layout, encryption) = (outline.table().unwrap(), outline.encryption().unwrap());
    assert!(
        encryption.owners.is_none()
            && layout.keys.look.is_none()
            && outline.history.digest.is_none()
    );

    let columns = Vec::from_iter((0..layout.boundaries.len()).map(|at| greedy.column(at)));
    let all = Vec::from_iter(columns.iter().flat_map(|one| Encoded::all(outline.records(one))));
    assert_eq!(all.len(), Edition::RECORDS);
    assert!(!columns.concat().windows(5).any(|bytes| bytes == b"key-1" || bytes == b"editi"));

    // These seats ignore the quota so far as to hand their shares over.
    let share = |seat: usize| {
        let file = rig.nodes[seat].newest_file("t", &format!("manifest-{}", Id::KEY_SHARE));
        Key::from_bytes(&fs::read(file).unwrap()["pir key-share 3\n".len()..][..32]).unwrap()
    };
    let stolen = [0, 1, 2].map(share);
    // Elements that are invalid count too.
    assert_eq!(greedy.evaluate(3, &[0xff; 64]), Err(Refusal::Malformed));
    let mut opened = Vec::new();
    for key in Edition::keys() {
        let blinded = Blinded::new(vec![input(key.as_bytes())]);
        let answers = stolen.iter().map(|share| share.evaluate(blinded.message()));
        let answers = answers.chain([greedy.evaluate(3, blinded.message()).ok()]).flatten();
        let checked =
            answers.zip(&encryption.shares).map(|(one, &own)| blinded.check(&one, own).unwrap());
        let entry = EntryKey::new(&blinded.finalize(&Vec::from_iter(checked))[0]);
        let open = |(stored, _): &(Encoded<'_>, _)| entry.open(stored.body);
        opened.extend(
            all.iter()
                .filter_map(open)
                .map(|plain| Encoded::take(&mut &plain[..]).unwrap().key.to_vec()),
        );
    }
    assert_eq!(opened, Vec::from_iter(Edition::keys()[..10].iter().map(|key| key.as_bytes())));
}

#[test]
fn a_call_past_the_quota_fails_whole_and_each_credential_has_its_own() {
    let rig = Rig::new(4);
    rig.load_with(Edition(1), "--encrypt-records --audience members --quota 5");
    rig.grant("alice");
    rig.run("grant bob --out bob.pir --table t --quota 9000").ok();
    rig.invite("carol", "--table t --quota 2 --expires 2999-12-31");
    rig.invite("dave", "--table t");
    rig.run("revoke dave").ok();

    get(&rig, "alice", 3).ok();
    let refused = get(&rig, "alice", 3);
    assert!(
        refused.fails(4).contains("quota, which has 2 left until 2")
            && refused.stderr.contains("T00:00:00Z")
    );
    // Neither a manifest that is out of date nor a reload gives or takes any of it.
    rig.load_with(Edition(2), "--encrypt-records --audience members --quota 5");
    get(&rig, "alice", 2).ok();
    assert!(get(&rig, "alice", 1).fails(4).contains("used up its daily quota"));
    get(&rig, "carol", 3).fails(4);
    // Such a list goes in several parts, and each part in several requests.
    assert!(get(&rig, "bob", 9001).fails(4).contains("9000 left"));
    get(&rig, "bob", 1100).ok();
    rig.run(&format!("get t {}", "key-1 ".repeat(6))).ok();

    let mut listed = rig.run("readers --json").json();
    listed.iter_mut().for_each(|one| assert!(one.as_object_mut().unwrap().remove("id").is_some()));
    let today = |quota, used| json!([{ "table": "t", "quota": quota, "used": used }]);
    let expected = [
        json!({ "name": "alice", "kind": "grant", "all_tables": true, "tables": null, "expires": null, "expired": false, "quota": null, "today": today(5, 5) }),
        json!({ "name": "bob", "kind": "grant", "all_tables": false, "tables": ["t"], "expires": null, "expired": false, "quota": 9000, "today": today(9000, 1100) }),
        json!({ "name": "carol", "kind": "invitation", "all_tables": false, "tables": ["t"], "expires": "3000-01-01T00:00:00Z", "expired": false, "quota": 2, "today": today(2, 0) }),
    ];
    assert_eq!(listed, expected);

    rig.run("grant alice --out alice.pir --quota 6").ok();
    assert_eq!([1, 1].map(|keys| get(&rig, "alice", keys).status), [Some(0), Some(4)]);
    assert!(rig.run("grant bob --out bob.pir --table t").stderr.contains("had a quota of 9000"));
    get(&rig, "bob", 1).fails(4);
}

#[test]
fn a_quota_outlasts_a_kill_a_restart_and_a_clock_that_is_set_back() {
    let mut rig = Rig::new(2);
    rig.load_with(Edition(1), "--encrypt-records --scheme two --quota 200");
    rig.grant("alice");
    get(&rig, "alice", 50).ok();
    for node in &mut rig.nodes {
        signal(node.process_id(), "TERM");
        node.wait();
        node.restart();
    }
    assert_eq!(used(&rig), [50]);
    get(&rig, "alice", 50).ok();
    rig.nodes.iter_mut().for_each(|node| node.restart());
    let counted = used(&rig)[0].as_u64().unwrap() as usize;
    assert!((100..=102).contains(&counted), "{counted}");
    get(&rig, "alice", 200 - counted).ok();
    for clock in [Clock::DAYS_SLOW, Clock::BEFORE_1970, Clock::RIGHT] {
        rig.nodes.iter_mut().for_each(|node| node.restart_at(clock));
        assert!(get(&rig, "alice", 1).fails(4).contains("quota"), "{clock:?}");
    }
    rig.nodes.iter_mut().for_each(|node| node.restart_at(Clock::DAYS_FAST));
    get(&rig, "alice", 200).ok();

    rig.nodes.iter_mut().for_each(|node| node.kill());
    assert_eq!(rig.run("--timeout 0.3 readers --json").json()[0]["today"][0]["used"], Value::Null);
}

#[test]
fn a_retry_costs_the_seats_that_have_answered_nothing() {
    let mut rig = Rig::new(4);
    rig.load_with(Edition(1), "--encrypt-records --quota 1");
    rig.grant("alice");
    let ((reached, _arrival), (release, released)) =
        (std::sync::mpsc::channel(), std::sync::mpsc::channel());
    release.send(()).unwrap();
    rig.nodes[1].wrap().hold("Evaluate", reached, released);
    get(&rig, "alice", 1).ok();
    assert_eq!(used(&rig), [1]);
}

#[test]
fn callers_who_share_a_call_get_what_is_left_in_turn_and_http_gets_a_429() {
    let rig = Rig::new(4);
    rig.load_with(Edition(1), "--encrypt-records --quota 10");
    rig.grant("alice");
    let (reader, keys) = (rig.reader("alice", Options::new()), Edition::keys());
    let outcomes =
        RUNTIME.block_on(join_all([1, 20, 4, 7, 4].map(|len| reader.get_many("t", &keys[..len]))));
    let is_refused = |outcome: &Result<_, _>| matches!(outcome, Err(Error::Unavailable(_)));
    assert_eq!(Vec::from_iter(outcomes.iter().map(is_refused)), [false, true, false, true, false]);

    let sidecar = Sidecar::start(&rig, "--home app --credential alice.pir");
    assert_eq!(sidecar.look_up("t", &["key-1"]).results()[0], Edition(1).answers()[1]);
    let refused = sidecar.look_up("t", &["key-1"]);
    assert!(refused.fails(429, "over_quota")["error"].as_str().unwrap().contains("T00:00:00Z"));
    let wait = refused.head.split("retry-after: ").nth(1).unwrap().lines().next().unwrap();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    assert!((now + wait.trim().parse::<u64>().unwrap()) % 86_400 < 60, "{wait}");
    sidecar.get("/ready").ok();
}
