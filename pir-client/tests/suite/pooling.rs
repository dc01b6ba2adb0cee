//! Lookups that wait at the same time share one call, and nothing else.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use parking_lot::Mutex;
use pir_client::{Error, Options, Reader, Record, Usage};
use pir_protocol::internal::Request;

use crate::rig::{Edition, RUNTIME, Rig, Script, Step};

/// The number of keys in each query that the server gets from now on.
fn counts(script: &Script) -> Arc<Mutex<Vec<usize>>> {
    let counts = Arc::<Mutex<Vec<usize>>>::default();
    let seen = counts.clone();
    script.on(move |step| {
        if let Step::Before(Request::Query { count, .. } | Request::QuerySegments { count, .. }) =
            step
        {
            seen.lock().push(*count);
        }
    });
    counts
}

/// Starts a lookup that the server holds until the result is dropped.
fn hold_one(script: &Script, reader: &Reader) -> mpsc::Sender<()> {
    let ((reached, arrival), (release, released)) = (mpsc::channel(), mpsc::channel());
    script.hold("Query", reached, released);
    let reader = reader.clone();
    RUNTIME.spawn(async move { reader.get("t", "key-0").await });
    arrival.recv().unwrap();
    release
}

fn value(found: &[Record]) -> String {
    found.iter().map(|record| record.get("value").unwrap().into_owned()).collect()
}

#[test]
fn callers_who_wait_together_make_one_query_and_each_gets_its_own_result() {
    let mut rig = Rig::new(4);
    rig.load_with(Edition(1), "--match code");
    rig.grant("alice");
    let (script, reader) = (rig.nodes[0].wrap(), rig.reader("alice", Options::new()));
    let (counts, keys) = (counts(&script), Edition::keys());
    let release = hold_one(&script, &reader);
    RUNTIME.block_on(async {
        let mut good = Box::pin(join_all(keys.iter().map(|key| reader.get("t", key))));
        let mut bad = Box::pin(reader.get_many("t", &["key-1", "-- .."]));
        let mut password = Box::pin(reader.get_passwords("t", &["hunter2"]));
        let mut cancelled = Box::pin(reader.get_many("t", &["key-2", "key-3"]));
        assert!(tokio::task::unconstrained(&mut good).now_or_never().is_none());
        assert!((&mut bad).now_or_never().is_none() && (&mut password).now_or_never().is_none());
        assert!((&mut cancelled).now_or_never().is_none());
        drop((cancelled, release));

        for (index, found) in good.await.into_iter().enumerate() {
            assert_eq!(value(&found.unwrap()), Edition(1).value(index));
        }
        let is_its_own = |key: &str| key == "-- ..";
        assert!(matches!(bad.await, Err(Error::Usage(Usage::MismatchedKey { key, .. })) if is_its_own(&key)));
        assert!(matches!(password.await, Err(Error::Usage(Usage::NoPasswords))));
    });
    assert_eq!(*counts.lock(), [1, Edition::RECORDS + 3]);
}

#[test]
fn a_caller_who_gives_up_in_mid_call_takes_nothing_from_the_others() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    let (script, reader) = (rig.nodes[0].wrap(), rig.reader("alice", Options::new()));
    let release = hold_one(&script, &reader);
    let _inside = RUNTIME.enter();
    let mut pair = ["key-1", "key-2"].map(|key| Box::pin(reader.get("t", key)));
    assert!(pair.iter_mut().all(|lookup| lookup.now_or_never().is_none()));
    let ((reached, arrival), (next_release, released)) = (mpsc::channel(), mpsc::channel());
    script.hold("Query", reached, released);
    drop(release);
    assert!(matches!(arrival.recv().unwrap(), Request::Query { count: 2, .. }));
    let [first, second] = pair;
    drop((first, next_release));
    assert_eq!(value(&RUNTIME.block_on(second).unwrap()), Edition(1).value(2));
}

#[test]
fn a_caller_never_gets_a_version_that_was_replaced_before_it_asked() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    let (script, reader) = (rig.nodes[0].wrap(), rig.reader("alice", Options::new()));
    let release = hold_one(&script, &reader);
    rig.load(Edition(2));
    let _inside = RUNTIME.enter();
    let mut late = Box::pin(reader.get("t", "key-0"));
    assert!((&mut late).now_or_never().is_none());
    drop(release);
    assert_eq!(value(&RUNTIME.block_on(late).unwrap()), Edition(2).value(0));
}

#[test]
fn more_keys_than_one_request_takes_leave_in_several_calls() {
    let mut rig = Rig::new(4);
    rig.load_with(Edition(1), "--field prime");
    rig.grant("alice");
    let (script, reader) = (rig.nodes[0].wrap(), rig.reader("alice", Options::new()));
    let (counts, keys) = (counts(&script), Edition::keys());
    let found = RUNTIME.block_on(join_all(keys.iter().map(|key| reader.get("t", key))));
    let values = found.into_iter().map(|found| value(&found.unwrap()));
    assert!(values.eq((0..Edition::RECORDS).map(|index| Edition(1).value(index))));
    assert_eq!(counts.lock().iter().sum::<usize>(), Edition::RECORDS);
}

#[test]
fn a_list_that_passes_the_servers_rate_does_not_fail_those_who_wait_with_it() {
    let rig = Rig::with_flags(4, &["--max-rate", "1"]);
    rig.load(Edition(1));
    rig.grant("alice");
    let reader = rig.reader("alice", Options::new().timeout(Duration::from_secs(3)));
    let keys = vec!["key-0"; 1000];
    let both = async { tokio::join!(reader.get_many("t", &keys), reader.get("t", "key-1")) };
    let (list, lone) = RUNTIME.block_on(both);
    assert!(list.unwrap_err().to_string().contains("past its rate"));
    assert_eq!(value(&lone.unwrap()), Edition(1).value(1));
}
