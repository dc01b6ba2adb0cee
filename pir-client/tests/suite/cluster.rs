//! One seat on a gateway, workers and an object store, which owners and readers take for a server.

use std::fs;
use std::io::{BufWriter, Write};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{scope, sleep};
use std::time::Duration;

use pir_client::{Error, Fault, LinkError, Options, Refusal, ServerAddress, Update};
use pir_protocol::internal::{Identity, Request, Response, Secret, codec, udp};

use crate::rig::{
    Cluster, Edition, RUNTIME, Rig, copy_folder, files, get, request, setting, signal,
};

const RECORD_BYTES: usize = 1000;

/// A cluster with so many workers in seat 1, which is node 0, and plain servers in the others.
fn seated(new: fn(&Rig) -> Cluster, workers: usize) -> (Cluster, Rig) {
    let mut rig = Rig::new(0);
    let mut cluster = new(&rig);
    (0..workers).for_each(|n| cluster.start_worker(n));
    rig.nodes.push(cluster.gateway("gateway"));
    let others = Vec::from_iter((1..4).map(|_| rig.start_node(&[])));
    rig.run(&format!("server add {} {}", rig.nodes[0].address, others.join(" "))).ok();
    cluster.until(|cluster| {
        cluster.metric(None, "workers") == workers as u64 && cluster.is_ready(None)
    });
    (cluster, rig)
}

fn in_a_folder(rig: &Rig) -> Cluster {
    Cluster::in_a_folder(rig, "cluster")
}

fn value(index: usize) -> String {
    format!("{index:010}").repeat(RECORD_BYTES / 10)
}

/// Writes `big.csv`, and gives the number of its records.
fn write_table(rig: &Rig, mebibytes: u64) -> usize {
    let records = (mebibytes << 20) as usize / RECORD_BYTES;
    let mut file = BufWriter::new(fs::File::create(rig.path("big.csv")).unwrap());
    writeln!(file, "key,value").unwrap();
    (0..records).for_each(|index| writeln!(file, "k{index},{}", value(index)).unwrap());
    records
}

/// Looks up so many keys from all over the table, and one that it lacks.
fn check_keys(rig: &Rig, table: &str, records: usize, count: usize) {
    let indices = Vec::from_iter((0..count).map(|n| n * (records - 1) / count + 1));
    let keys =
        Vec::from_iter(indices.iter().map(|index| format!("k{index}")).chain(["absent".into()]));
    let reader = rig.reader("alice", Options::new().timeout(Duration::from_secs(60)));
    let found = RUNTIME.block_on(reader.get_many(table, &keys)).unwrap();
    let values = found.iter().map(|records| Some(records.first()?.get("value")?.into_owned()));
    assert!(values.eq(indices.into_iter().map(|index| Some(value(index))).chain([None])));
}

#[test]
fn a_table_is_loaded_updated_and_read_and_each_worker_holds_only_its_parts() {
    let (mebibytes, (cluster, rig)) =
        (setting("PIR_TEST_CLUSTER_MIB", 40), seated(Cluster::new, 4));
    let records = write_table(&rig, mebibytes);
    rig.grant("alice");
    rig.run("--timeout 30 load big.csv --name big").ok();
    rig.write("change.csv", "key,value\nnew,record\n");
    rig.run("--timeout 30 update big change.csv --delete k0").ok();
    for count in [1, 20, 300] {
        check_keys(&rig, "big", records, count);
    }
    let changed = rig.run_as("alice", "--timeout 30 get big new k0 --json");
    assert_eq!(changed.stdout.matches("\"found\":true").count(), 1, "{}", changed.stderr);
    assert!(changed.stdout.contains("record") && changed.status == Some(1));

    // Together they hold each part once, and the last may be short.
    let held = Vec::from_iter((0..4).map(|n| cluster.metric(Some(n), "held_bytes")));
    let stored = cluster.metric(None, "stored_bytes");
    assert!(
        held.iter().sum::<u64>().abs_diff(stored) < (8 << 20) + stored / 100,
        "{held:?} of {stored}"
    );
    let processes =
        cluster.workers.iter().flat_map(|(.., worker)| worker).map(|worker| worker.id());
    for process in processes.chain([rig.nodes[0].process_id()]) {
        let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
        println!("{:?}", status.lines().find(|line| line.starts_with("VmHWM")));
    }
    assert_eq!(files(&rig.nodes[0].dir).len(), 2, "the gateway keeps only its identity and a lock");
}

#[test]
fn an_encrypted_table_and_its_quota_outlast_the_gateway() {
    let (mut cluster, mut rig) = seated(Cluster::new, 2);
    rig.load_with(Edition(1), "--encrypt-records --quota 3");
    rig.grant("alice");
    rig.run("update t --delete key-2").ok();
    assert_eq!(rig.run_as("alice", "get t key-1 --json").json(), Edition(1).answers()[1..2]);
    rig.nodes[0].kill();
    rig.nodes[0] = cluster.gateway_on(rig.nodes[0].address.at.port(), "gateway");
    // The other seats forget their counts, so only the store can have the one that binds.
    for node in &mut rig.nodes[1..] {
        node.kill();
        fs::remove_dir_all(node.dir.join("tally")).unwrap();
        node.restart();
    }
    assert_eq!(rig.run_as("alice", "--timeout 30 get t key-1 key-2").status, Some(1));
    assert_eq!(rig.named_in(rig.run_as("alice", "--timeout 30 get t key-1").fails(4)), [0]);
}

#[test]
fn every_kind_of_table_works_and_a_drop_empties_the_store() {
    let (cluster, rig) = seated(in_a_folder, 3);
    let records = write_table(&rig, 18);
    rig.grant("alice");
    for options in ["--scheme three", "--field prime", "--audience members --short-queries"] {
        rig.run(&format!("--timeout 30 load big.csv --name big {options}")).ok();
        check_keys(&rig, "big", records, 3);
        if !options.contains("prime") {
            check_keys(&rig, "big", records, 100);
        }
        if options.contains("three") {
            assert_eq!(rig.run("--timeout 30 export big").ok().lines().count(), records);
        }
    }
    rig.load_with(Edition(1), "--audience public --scheme two");
    rig.invite("public", "");
    rig.run("reshare t").ok();
    assert_eq!(rig.run_as("public", &Edition::get_all()).json(), Edition(1).answers());
    rig.write("m.csv", "1,2\n3,4\n");
    rig.write("x.csv", "0.5\n-1\n");
    rig.run("matrix load m.csv --name m").ok();
    assert_eq!(
        rig.run_as("alice", "matrix apply m x.csv").ok().split_whitespace().collect::<Vec<_>>(),
        ["-1.5", "-2.5"]
    );

    // This is what a write leaves if it is killed.
    let part = files(&cluster.path("store/segments")).remove(0);
    std::fs::write(part.with_file_name("part-0#1"), "sealed").unwrap();
    ["big", "t", "m"].iter().for_each(|name| _ = rig.run(&format!("drop {name}")).ok());
    let left = files(&cluster.path("store"));
    assert!(left.iter().all(|file| !file.starts_with(cluster.path("store/segments"))), "{left:?}");
    assert!((0..3).all(|n| cluster.metric(Some(n), "held_bytes") == 0));
}

#[test]
fn no_failure_makes_a_wrong_answer_or_a_liar_or_loses_a_change() {
    let (mut cluster, mut rig) = seated(Cluster::new, 3);
    let records = write_table(&rig, setting("PIR_TEST_CLUSTER_FAULT_MIB", 30));
    rig.grant("alice");
    rig.run("--timeout 30 load big.csv --name big").ok();
    let (owner, reader) = (rig.owner(), rig.reader("alice", Options::new()));
    let (is_over, lookups, acknowledged) =
        (AtomicBool::new(false), AtomicUsize::new(0), AtomicUsize::new(0));
    let (mut missed, mut kept) = (0, Vec::new());
    let excuse = |error: Error| {
        assert!(matches!(error, Error::Unavailable(_) | Error::Unfinished(_)), "{error}");
        assert!(error.faults().iter().all(|one| !one.fault.is_lie()), "{error}");
        sleep(Duration::from_millis(100));
    };
    scope(|scope| {
        let updates = scope.spawn(|| {
            for number in (1..).take_while(|_| !is_over.load(SeqCst)) {
                let update =
                    Update::new().put([("key", format!("u{number}")), ("value", value(number))]);
                match RUNTIME.block_on(owner.update("big", update)) {
                    Ok(_) => {
                        kept.push(number);
                        acknowledged.store(number, SeqCst);
                        sleep(Duration::from_millis(200));
                    }
                    Err(error) => excuse(error),
                }
            }
        });
        let reads = scope.spawn(|| {
            for round in (0..).take_while(|_| !is_over.load(SeqCst)) {
                let (old, new) = (round * 7919 % records, acknowledged.load(SeqCst));
                match RUNTIME
                    .block_on(reader.get_many("big", &[format!("k{old}"), format!("u{new}")]))
                {
                    Ok(found) => {
                        assert_eq!(found[0][0].get("value").unwrap(), value(old));
                        assert!(new == 0 || found[1][0].get("value").unwrap() == value(new));
                        lookups.fetch_add(1, SeqCst);
                        sleep(Duration::from_millis(20));
                    }
                    Err(error) => (missed += 1, excuse(error)).0,
                }
            }
        });
        let recover = |cluster: &Cluster| {
            let before = [&lookups, &acknowledged].map(|count| count.load(SeqCst));
            cluster.until(|_| {
                assert!(!updates.is_finished() && !reads.is_finished());
                lookups.load(SeqCst) > before[0] + 5 && acknowledged.load(SeqCst) > before[1] + 1
            });
        };
        let faults = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            recover(&cluster);
            cluster.kill_worker(0);
            recover(&cluster);
            cluster.start_worker(3);
            cluster
                .until(|cluster| cluster.metric(None, "workers") == 3 && cluster.is_ready(Some(3)));
            recover(&cluster);
            let mut leaving = cluster.workers[1].2.take().unwrap();
            signal(leaving.id(), "TERM");
            assert!(leaving.wait().unwrap().success());
            recover(&cluster);

            rig.nodes[0].kill();
            let identity = fs::read(rig.nodes[0].dir.join("identity")).unwrap();
            fs::remove_dir_all(&rig.nodes[0].dir).unwrap();
            fs::create_dir(&rig.nodes[0].dir).unwrap();
            fs::write(rig.nodes[0].dir.join("identity"), identity).unwrap();
            rig.nodes[0].restart();
            recover(&cluster);

            copy_folder(&rig.nodes[0].dir, &cluster.path("second"));
            let mut second = cluster.gateway("second");
            assert_eq!(rig.nodes[0].wait(), Some(2));
            assert!(rig.nodes[0].log().contains("another gateway has taken it over"));
            assert!(cluster.failed_gateway("gateway", "key").contains("to take it back, delete"));
            fs::remove_file(rig.nodes[0].dir.join("replaced")).unwrap();
            rig.nodes[0].restart();
            assert_eq!(second.wait(), Some(2));
            recover(&cluster);

            if let Some(store) = &cluster.s3 {
                signal(store.id(), "STOP");
                sleep(Duration::from_secs(14));
                signal(store.id(), "CONT");
                recover(&cluster);
            }
        }));
        is_over.store(true, SeqCst);
        faults.unwrap_or_else(|_| panic!("{}", rig.nodes[0].log()));
    });
    println!("{} lookups, {missed} refused; {} updates", lookups.load(SeqCst), kept.len());

    rig.nodes[0].restart();
    rig.run("--timeout 30 status").ok();
    let keys = Vec::from_iter(kept.iter().map(|number| format!("u{number}")));
    let reader = rig.reader("alice", Options::new().timeout(Duration::from_secs(60)));
    let found = RUNTIME.block_on(reader.get_many("big", &keys)).unwrap();
    assert!(
        kept.iter()
            .zip(found)
            .all(|(&number, found)| found[0].get("value").unwrap() == value(number))
    );
}

#[test]
fn a_gateway_that_was_replaced_while_it_stood_still_answers_nothing() {
    let (mut cluster, mut rig) = seated(in_a_folder, 1);
    rig.load(Edition(1));
    rig.grant("alice");
    let (alice, current) =
        (rig.identity("alice"), Request::Current { table: "t".parse().unwrap() });
    let line = RUNTIME.block_on(rig.nodes[0].dial(&alice)).unwrap();
    signal(rig.nodes[0].process_id(), "STOP");
    copy_folder(&rig.nodes[0].dir, &cluster.path("second"));
    let second = cluster.gateway("second");
    rig.run(&format!("--timeout 1 server remove {}", rig.nodes[0].address.at)).ok();
    rig.run(&format!("server add {}", second.address)).ok();
    rig.load(Edition(2));

    let ask = RUNTIME.spawn(async move { crate::rig::ask(&line, &current).await });
    signal(rig.nodes[0].process_id(), "CONT");
    let answer = RUNTIME.block_on(ask).unwrap();
    assert!(matches!(answer, Err(_) | Ok(Response::Refused(Refusal::Busy))), "{answer:?}");
    assert_eq!(rig.nodes[0].wait(), Some(2));
    assert_eq!(rig.run(&Edition::get_all()).json(), Edition(2).answers());
}

#[test]
fn an_upload_goes_on_after_the_gateway_is_killed() {
    let (cluster, mut rig) = seated(in_a_folder, 2);
    let records = write_table(&rig, 40);
    rig.grant("alice");
    let load = rig.command("load big.csv --name big").spawn().unwrap();
    let parts = |cluster: &Cluster| {
        (0..2).map(|n| cluster.metric(Some(n), "held_bytes")).sum::<u64>() >> 22
    };
    cluster.until(|cluster| parts(cluster) > 2);
    rig.nodes[0].restart();
    let outcome = crate::rig::Outcome::from(load.wait_with_output().unwrap());
    outcome.ok();
    assert!(outcome.stderr.contains("The upload goes on"), "{}", outcome.stderr);
    check_keys(&rig, "big", records, 100);
}

#[test]
fn a_new_gateway_deletes_nothing_without_a_catalog_and_leaves_the_workers_their_parts() {
    let (mut cluster, mut rig) = seated(in_a_folder, 4);
    let records = write_table(&rig, 60);
    rig.grant("alice");
    rig.run("--timeout 30 load big.csv --name big").ok();
    // No worker has room for all, which the first that a gateway finds is asked to hold.
    (0..4).for_each(|n| cluster.start_worker_with(n, "key", &["--max-memory=58MiB"]));
    cluster.until(|cluster| (0..4).all(|n| cluster.is_ready(Some(n))));
    check_keys(&rig, "big", records, 3);

    rig.nodes[0].kill();
    let [state, aside] = ["store/state", "aside"].map(|name| cluster.path(name));
    fs::rename(&state, &aside).unwrap();
    assert!(cluster.failed_gateway("gateway", "key").contains("no catalog"));
    fs::rename(aside, state).unwrap();
    let parts = files(&cluster.path("store/segments"));
    let parts =
        Vec::from_iter(parts.iter().filter(|file| file.to_str().unwrap().contains("/part-")));
    assert!(parts.len() >= 8);
    // So the answers can come only from what the workers have kept.
    parts.into_iter().for_each(|part| fs::remove_file(part).unwrap());
    rig.nodes[0].restart();
    cluster.until(|cluster| cluster.metric(None, "workers") == 4);
    check_keys(&rig, "big", records, 3);
}

#[test]
fn a_spoiled_part_is_damage_and_too_little_memory_is_busy_and_neither_is_a_lie() {
    let (mut cluster, mut rig) = seated(in_a_folder, 1);
    rig.load(Edition(1));
    rig.grant("alice");
    let refuses = |rig: &Rig, cluster: &Cluster, refusal: Refusal| {
        cluster.until(|_| {
            let reader = rig.reader("alice", Options::new().timeout(Duration::from_secs(1)));
            let error = RUNTIME.block_on(reader.get("t", "key-1")).unwrap_err();
            assert!(matches!(error, Error::Unavailable(_)), "{error}");
            error.faults().iter().any(|one| one.fault == Fault::Refused(refusal))
        });
    };
    cluster.start_worker_with(0, "key", &["--max-memory=100"]);
    cluster.until(|cluster| {
        fs::read_to_string(cluster.path("w0.log")).unwrap().contains("--max-memory")
    });
    refuses(&rig, &cluster, Refusal::Busy);
    for path in ["/ready", "/readyz", "/ready?x=1"] {
        assert!(get(cluster.metrics_port(Some(0)), path).starts_with("HTTP/1.1 503"), "{path}");
    }
    let head = request(cluster.metrics_port(Some(0)), "HEAD /metrics");
    assert!(head.starts_with("HTTP/1.1 200") && head.ends_with("\r\n\r\n"), "{head}");
    rig.nodes[0].restart();
    cluster.until(|cluster| cluster.is_ready(None));

    let part =
        files(&cluster.path("store")).into_iter().find(|file| file.ends_with("part-0")).unwrap();
    let mut bytes = fs::read(&part).unwrap();
    bytes[100] ^= 1;
    fs::write(part, bytes).unwrap();
    cluster.start_worker(0);
    refuses(&rig, &cluster, Refusal::Damaged);
    rig.run("reshare t").ok();
    assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(1).answers());
}

#[test]
fn whoever_lacks_the_cluster_key_gets_nothing() {
    let (mut cluster, rig) = seated(in_a_folder, 1);
    rig.load(Edition(1));
    rig.grant("alice");
    let key = blake3::derive_key(
        "pir 2 cluster key",
        fs::read(cluster.path("key")).unwrap().trim_ascii(),
    );
    let own = |role: &[u8]| {
        Identity::new(codec::decode::<Secret>(&key).unwrap().derive_for("pir 2 cluster link", role))
    };
    let at = format!("127.0.0.1:{}", cluster.workers[0].0).parse().unwrap();
    let worker = ServerAddress { id: own(b"worker").id(), at };
    // The report that a gateway asks for first.
    let report = |who: Identity| {
        RUNTIME.block_on(async {
            let connection = udp::connect(&worker, &who, Duration::from_secs(60)).await?;
            let ended =
                async { pir_protocol::internal::quic::classify(&connection.closed().await) };
            let ask = async {
                let (mut send, mut receive) = connection.open_bi().await.ok()?;
                send.write_all(&pir_protocol::internal::frame::head(&[0u8, 0], 0)).await.ok()?;
                receive.read_to_end(1 << 10).await.ok()
            };
            match ask.await {
                Some(report) => Ok(!report.is_empty()),
                None => Err(ended.await),
            }
        })
    };
    assert_eq!(report(own(b"gateway")), Ok(true));
    for other in [rig.identity("alice"), Identity::new(Secret::generate())] {
        assert_eq!(report(other), Err(LinkError::NotAdmitted));
    }

    // Nor is a worker with another key sent any query, and nor does the store open.
    fs::write(cluster.path("other"), "another key, of the same seat's operator").unwrap();
    cluster.start_worker_with(1, "other", &[]);
    cluster.until(|_| rig.nodes[0].log().contains("another --cluster-key"));
    assert_eq!(cluster.metric(None, "workers"), 1);
    copy_folder(&rig.nodes[0].dir, &cluster.path("second"));
    assert!(cluster.failed_gateway("second", "other").contains("another --cluster-key"));
    assert!(cluster.failed_gateway("stranger", "key").contains("it belongs to server"));
    fs::write(cluster.path("short"), "secret\n").unwrap();
    assert!(cluster.failed_gateway("second", "short").contains("too short for a key"));

    // Seat 2 has the same share, and no failed gateway has disturbed the first.
    let share = fs::read(rig.nodes[1].newest_file("t", "share")).unwrap();
    let mut objects = files(&cluster.path("store")).into_iter().flat_map(fs::read);
    assert!(!objects.any(|object| object.windows(32).any(|run| run == &share[..32])));
    rig.run_as("alice", "get t key-1").ok();
}

#[test]
fn a_cluster_supplies_hints_and_is_asked_with_them() {
    let (cluster, rig) = seated(in_a_folder, 2);
    let records = write_table(&rig, 20);
    rig.grant("alice");
    // The cluster is in the first seat, which is asked, and then in the second, which supplies.
    for is_supplier in [false, true] {
        if is_supplier {
            let [gateway, other] = [0, 1].map(|node| rig.nodes[node].address.clone());
            for server in [&gateway, &other] {
                rig.run(&format!("server remove {}", server.id)).ok();
            }
            rig.run(&format!("server add {other} {gateway}")).ok();
        }
        rig.run("load big.csv --name t").ok();
        let before = cluster.metric(None, "queries_total");
        let (reader, _hints) = crate::hints::hinted(&rig);
        assert_eq!(cluster.metric(None, "queries_total") > before, is_supplier);
        for index in (0..records).step_by(997) {
            let found = RUNTIME.block_on(reader.get("t", &format!("k{index}"))).unwrap();
            assert_eq!(found[0].get("value").unwrap(), value(index));
        }
    }
}
