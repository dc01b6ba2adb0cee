//! A gateway whose object store resets, stalls, refuses, or is set up wrongly.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::rig::{Cluster, Edition, Mishap, Rig, S3, free_port};

const LOAD: &str = "--timeout 30 load t.csv --name t --scheme two --audience public";

fn unseated() -> (Rig, Cluster, S3) {
    let rig = Rig::new(0);
    rig.write("t.csv", Edition(0).csv());
    let mut cluster = Cluster::in_a_folder(&rig, "cluster");
    let s3 = S3::of(&mut cluster);
    (rig, cluster, s3)
}

fn seat(rig: &mut Rig, cluster: &mut Cluster) {
    cluster.start_worker(0);
    rig.nodes.push(cluster.gateway("gateway"));
    let other = rig.start_node(&[]);
    rig.run(&format!("server add {} {other}", rig.nodes[0].address)).ok();
    cluster.until(|cluster| cluster.is_ready(None));
}

#[track_caller]
fn assert_served(rig: &Rig) {
    assert_eq!(rig.run("--timeout 30 get t key-0 --json").json(), Edition(0).answers()[..1]);
}

fn is_conditional(line: &str) -> bool {
    line.starts_with("PUT /pir/seat/state/")
}

#[test]
fn a_load_outlasts_a_reset_a_stall_and_a_conflict() {
    let (mut rig, mut cluster, s3) = unseated();
    seat(&mut rig, &mut cluster);
    for mishap in [
        Mishap::Reset { is_done: false },
        Mishap::Reset { is_done: true },
        Mishap::Stall,
        Mishap::Error(409, "ConditionalRequestConflict"),
        Mishap::Error(503, "SlowDown"),
    ] {
        let writes = Arc::new(AtomicUsize::new(0));
        let counter = writes.clone();
        s3.on(move |line| {
            (is_conditional(line) && counter.fetch_add(1, Relaxed) == 0).then_some(mishap)
        });
        rig.run(LOAD).ok();
        assert_served(&rig);
        // The owner tries a busy server again, which would hide a failure.
        assert!(
            writes.load(Relaxed) > 1 && !rig.nodes[0].log().contains("cannot use the store"),
            "{mishap:?}"
        );
    }
}

#[test]
fn a_conflict_that_lasts_is_repeated_with_pauses_and_then_named() {
    let ((_rig, cluster, s3), writes) = (unseated(), Arc::new(AtomicUsize::new(0)));
    let counter = writes.clone();
    s3.on(move |line| {
        counter.fetch_add(is_conditional(line).into(), Relaxed);
        is_conditional(line).then_some(Mishap::Error(409, "ConditionalRequestConflict"))
    });
    assert!(cluster.failed_gateway("gateway", "key").contains("as a conflict"));
    assert!((3..15).contains(&writes.load(Relaxed)));
}

#[test]
fn a_denial_is_told_from_a_missing_object_and_from_a_busy_server() {
    let (mut rig, mut cluster, s3) = unseated();
    s3.on(|_| Some(Mishap::Error(403, "AccessDenied")));
    assert!(cluster.failed_gateway("gateway", "key").contains("AccessDenied"));
    s3.on(|_| Some(Mishap::HidesAbsence));
    seat(&mut rig, &mut cluster);
    rig.run(LOAD).ok();
    assert_served(&rig);

    for mishap in [Mishap::DeniesEachKey, Mishap::Error(403, "AccessDenied")] {
        s3.on(move |line| line.starts_with("POST").then_some(mishap));
        let denials = rig.nodes[0].log().matches("AccessDenied").count();
        let refused = rig.run("drop t");
        assert!(refused.fails(4).contains("could not write"), "{refused:?}");
        let log = rig.nodes[0].log();
        assert!(log.matches("AccessDenied").count() > denials, "{log}");
    }
    s3.on(|_| None);
    rig.run("drop t").ok();
}

#[test]
fn a_setting_is_trimmed_or_named_and_never_shown() {
    let (_rig, mut cluster, _) = unseated();
    for (name, value) in [
        ("AWS_ENDPOINT", "127.0.0.1:9"),
        ("AWS_ENDPOINT", "http://127.0.0.1:nine"),
        ("AWS_ACCESS_KEY_ID", "two\nlines"),
        ("AWS_SESSION_TOKEN", "bell\u{7}"),
        ("AWS_REGION", "eu west"),
    ] {
        cluster.environment.push((name.into(), value.into()));
        let error = cluster.failed_gateway("gateway", "key");
        assert!(error.contains(name) && !error.contains(value), "{error}");
        cluster.environment.pop();
    }
    cluster.environment.push(("AWS_ACCESS_KEY_ID".into(), "test-key\n".into()));
    let gateway = cluster.gateway("gateway");
    cluster.until(|_| gateway.log().contains("ready"));
}

#[test]
fn each_way_of_not_reaching_the_store_has_its_own_words() {
    let fails = |mishap, endpoint: fn(&str) -> String, cause: &str| {
        let (_rig, mut cluster, s3) = unseated();
        s3.on(move |_| mishap);
        cluster.environment.push(("AWS_ENDPOINT".into(), endpoint(&s3.endpoint)));
        let error = cluster.failed_gateway("gateway", "key");
        assert!(error.contains(cause), "{error}");
    };
    std::thread::scope(|scope| {
        scope.spawn(|| fails(Some(Mishap::Reset { is_done: false }), str::to_owned, "reset"));
        scope.spawn(|| fails(Some(Mishap::Stall), str::to_owned, "did not answer within"));
        scope.spawn(|| fails(None, |url| url.replace("http", "https"), "corrupt message"));
        scope.spawn(|| fails(None, |_| format!("http://127.0.0.1:{}", free_port()), "refused"));
    });
}
