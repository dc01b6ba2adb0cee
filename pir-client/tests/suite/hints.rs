//! Lookups with hints: that they are right, that they fall back, and that they name a liar.

use std::sync::Arc;

use parking_lot::Mutex;
use pir_client::{Error, Fault, Hints, Options, Reader, Usage};
use pir_protocol::internal::Request;
use pir_protocol::internal::batch::Form;

use crate::rig::{RUNTIME, Rig, Script, Sidecar, Step, until};

pub(crate) const RECORDS: usize = 9000;
pub(crate) const MEMORY: u64 = 10_000_000;

pub(crate) fn key(index: usize) -> String {
    format!("k{index}.example")
}

fn value(index: usize) -> String {
    format!("{index:05}").repeat(50)
}

/// Loads `t`, which is just large enough for hints, and grants `alice`.
pub(crate) fn load(rig: &Rig, options: &str) {
    let rows = (0..RECORDS).map(|index| format!("{},{}\n", key(index), value(index)));
    rig.write("t.csv", format!("key,value\n{}", String::from_iter(rows)));
    rig.grant("alice");
    rig.run(&format!("load t.csv --name t --header {options}")).ok();
}

pub(crate) fn hinted(rig: &Rig) -> (Reader, Hints) {
    let reader = rig.reader("alice", Options::new());
    let hints = RUNTIME.block_on(reader.use_hints("t", MEMORY)).unwrap();
    RUNTIME.block_on(hints.ready()).unwrap();
    assert!(hints.progress() == 1.0 && (1..=MEMORY).contains(&hints.bytes()));
    (reader, hints)
}

fn values(reader: &Reader, keys: &[String]) -> Result<Vec<String>, Error> {
    let value = |found: Vec<pir_client::Record>| {
        found.iter().map(|one| one.get("value").unwrap().into_owned()).collect()
    };
    Ok(RUNTIME.block_on(reader.get_many("t", keys))?.into_iter().map(value).collect())
}

/// An index past the last is an absent key.
#[track_caller]
pub(crate) fn check(reader: &Reader, indices: &[usize]) {
    let expected = indices.iter().map(|&at| if at < RECORDS { value(at) } else { String::new() });
    let keys = Vec::from_iter(indices.iter().copied().map(key));
    assert_eq!(values(reader, &keys).unwrap(), Vec::from_iter(expected));
}

/// How the oldest segment is asked, unless the request is no query.
pub(crate) fn form(request: &Request) -> Option<Form> {
    match request {
        Request::Query { .. } => Some(Form::Plain),
        Request::QuerySegments { form, .. } => Some(*form),
        Request::QueryEach { segments, .. } => {
            segments.last().filter(|one| one.1 > 0).map(|one| one.0)
        }
        _ => None,
    }
}

/// Gives the names of the forms that a server has been asked in since the last time.
fn watch(script: &Script) -> impl Fn() -> Vec<String> + use<> {
    let seen = Arc::<Mutex<Vec<String>>>::default();
    let taken = seen.clone();
    script.on(move |step| {
        if let Step::Before(request) = step {
            let name = |form| format!("{form:?}").split('(').next().unwrap().to_owned();
            seen.lock().extend(form(request).map(name));
        }
    });
    move || {
        let mut forms = std::mem::take(&mut *taken.lock());
        forms.dedup();
        forms
    }
}

#[test]
fn hints_outlast_updates_and_are_set_up_again_after_a_merge() {
    let mut rig = Rig::new(4);
    load(&rig, "");
    let [asked, supplier] = [0, 1].map(|node| watch(&rig.nodes[node].wrap()));
    let (reader, hints) = hinted(&rig);
    assert_eq!((asked(), supplier()), (vec![], vec!["Hints".to_owned()]));
    (0..100).for_each(|n| check(&reader, &[7, n * 91, RECORDS + n, 7]));
    assert_eq!([asked(), supplier()], [["Lists"], ["Refills"]]);
    rig.run(&format!("update t --delete {}", key(8))).ok();
    for _ in 0..2 {
        assert_eq!(values(&reader, &[key(8), key(9)]).unwrap(), [String::new(), value(9)]);
        RUNTIME.block_on(hints.ready()).unwrap();
    }
    // The first of those hears of the small new segment, and asks that by itself.
    assert_eq!(
        [asked(), supplier()],
        [["Lists", "Plain", "Lists"], ["Refills", "Plain", "Refills"]]
    );
    check(&reader, &Vec::from_iter(100..600));
    assert_eq!([asked(), supplier()], [["Buckets"], ["Buckets"]]);

    rig.run("reshare t").ok();
    check(&reader, &[1]);
    RUNTIME.block_on(hints.ready()).unwrap();
    assert!(supplier().contains(&"Hints".to_owned()) && !asked().contains(&"Hints".to_owned()));
    check(&reader, &[2]);
    assert_eq!(asked(), ["Lists"]);
    RUNTIME.block_on(reader.close());
    assert!(matches!(RUNTIME.block_on(hints.ready()), Err(Error::Usage(Usage::HintsLost))));
}

#[test]
fn they_work_with_two_seats_every_sort_of_table_and_a_replica_that_steps_in() {
    let mut rig = Rig::new(4);
    let replica = rig.start_node(&[]);
    rig.run(&format!("server add {replica} --seat 2")).ok();
    let asked = watch(&rig.nodes[0].wrap());
    for options in [
        "--scheme two --audience public --short-queries",
        "--scheme two --audience members --encrypt-records --match domain",
        "--audience granted --match indicator",
    ] {
        rig.run("drop t");
        load(&rig, options);
        let (reader, _) = hinted(&rig);
        check(&reader, &[0, RECORDS - 1, RECORDS]);
        if options.contains("--match") {
            assert_eq!(values(&reader, &["WWW.k5.example".into()]).unwrap(), [value(5)]);
        }
        // One of the two is the replica that this reader prefers.
        for node in [1, 4].into_iter().filter(|_| options.contains("indicator")) {
            rig.nodes[node].restart();
            rig.nodes[5 - node].kill();
            check(&reader, &[node]);
        }
        assert_eq!(asked(), ["Lists"], "{options}");
    }
}

#[test]
fn a_seat_that_spoils_a_hint_a_refill_or_either_sum_is_named_whatever_the_key() {
    let mut rig = Rig::new(4);
    load(&rig, "");
    let scripts = [2, 3].map(|node| (node, rig.nodes[node].wrap()));
    let is_named = |error: Error, node: usize| {
        let faults = error.faults().iter().map(|one| (one.server.id, one.fault));
        assert!(faults.eq([(rig.nodes[node].address.id, Fault::WrongAnswer)]), "{error}");
    };

    scripts[1].1.on_answer(|_, answer| *answer.last_mut().unwrap() ^= 1);
    let reader = rig.reader("alice", Options::new());
    let hints = RUNTIME.block_on(reader.use_hints("t", MEMORY)).unwrap();
    is_named(RUNTIME.block_on(hints.ready()).unwrap_err(), 3);
    scripts[1].1.be_honest();
    until(|| hints.progress() == 1.0);
    check(&reader, &[1]);

    for (node, script) in &scripts {
        for (half, index) in [(0, 1), (0, RECORDS), (1, 1), (1, 4321)] {
            let (reader, hints) = hinted(&rig);
            script.on_answer(move |_, answer| {
                let middle = answer.len() / 2;
                answer[half * middle] ^= 4;
            });
            is_named(values(&reader, &[key(index)]).unwrap_err(), *node);
            assert_eq!(hints.progress(), 0.0);
            script.be_honest();
            check(&reader, &[index]);
            RUNTIME.block_on(reader.close());
        }
    }
}

#[test]
fn where_hints_cannot_work_the_reason_comes_at_once() {
    let rig = Rig::new(4);
    load(&rig, "--audience members");
    rig.invite("bob", "--table t");
    rig.write("small.csv", "key,value\na,1\n");
    for (name, options) in [("three", "--scheme three"), ("prime", "--field prime"), ("small", "")]
    {
        rig.run(&format!("load small.csv --name {name} {options}")).ok();
    }
    for (reader, words, cause) in [
        ("bob", "--hints t", "only granted readers"),
        ("alice", "--hints three", "scheme four or two"),
        ("alice", "--hints prime", "the binary field"),
        ("alice", "--hints none", "nothing named `none`"),
        ("alice", "--hints t --hints-memory 50KB", "need at least"),
    ] {
        let refused = rig.run_as(reader, &format!("serve --listen 127.0.0.1:0 {words}"));
        assert!(refused.fails(2).contains(cause), "{words}: {refused:?}");
    }
    let (table, version) = ("t".parse().unwrap(), rig.version());
    let request = Request::QueryEach { table, version, segments: vec![(Form::Plain, 0)] };
    let line = RUNTIME.block_on(rig.guest("bob").dial(&rig.nodes[1].address)).unwrap();
    let forbidden = pir_protocol::internal::Response::Refused(pir_client::Refusal::Forbidden);
    assert_eq!(RUNTIME.block_on(crate::rig::ask(&line, &request)), Ok(forbidden));

    let sidecar = Sidecar::start(&rig, "--home app --credential alice.pir --hints small");
    until(|| sidecar.get("/ready").status == 200);
    sidecar.terminate();
    assert!(sidecar.wait().stderr.contains("too small to need hints"));
}

#[test]
fn serve_answers_during_the_set_up_and_is_ready_after_it() {
    let mut rig = Rig::new(4);
    load(&rig, "");
    let (asked, supplier) = (watch(&rig.nodes[0].wrap()), rig.nodes[1].wrap());
    let ((reached, arrival), (release, released)) =
        (std::sync::mpsc::channel(), std::sync::mpsc::channel());
    supplier.hold("QueryEach", reached, released);
    let sidecar = Sidecar::start(&rig, "--home app --credential alice.pir --hints t --timeout 60");
    arrival.recv().unwrap();
    let look_up = || sidecar.look_up("t", &[&key(3)]).results()[0]["records"][0]["value"].take();
    let waiting = sidecar.get("/ready").fails(503, "unavailable");
    assert_eq!(waiting["error"], "the set-up of hints on `t` is at 0%");
    assert_eq!((look_up(), asked()), (value(3).into(), vec!["Plain".to_owned()]));

    drop(release);
    until(|| sidecar.get("/ready").status == 200);
    assert_eq!((look_up(), asked()), (value(3).into(), vec!["Lists".to_owned()]));
    assert!(sidecar.get("/metrics").ok().contains("pir_serve_hints_progress{table=\"t\"} 1\n"));
}
