//! Many connections at once, and the limits that keep one reader from starving another.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use pir_client::{Error, Fault, Options, Reader};
use pir_protocol::{LinkError, Refusal};

use crate::rig::{Edition, RUNTIME, Rig, setting};

/// `PIR_TEST_CROWD_SECONDS=60` runs it for a minute; `--nocapture` shows the servers' memory.
#[test]
fn two_hundred_connections_get_true_answers_or_typed_refusals() {
    let rig = Rig::with_flags(4, &["--max-rate", "2000", "--max-queued", "512KiB"]);
    rig.load(Edition(1));
    ["alice", "bob"].iter().for_each(|reader| rig.grant(reader));
    let length = Duration::from_secs(setting("PIR_TEST_CROWD_SECONDS", 2));

    let crowd = (0..200).map(|index| {
        // A slow machine must not turn waiting into a failure.
        let options = Options::new().timeout(Duration::from_secs(60));
        RUNTIME.spawn(keep_asking(rig.reader(["alice", "bob"][index % 2], options), index, length))
    });
    let answered: Vec<_> =
        RUNTIME.block_on(join_all(crowd)).into_iter().map(Result::unwrap).collect();
    assert!(answered.iter().any(|&count| count > 0));
    println!("{} lookups were answered", answered.iter().sum::<usize>());
    for node in &rig.nodes {
        let status = std::fs::read_to_string(format!("/proc/{}/status", node.process_id()));
        println!(
            "{}",
            status
                .unwrap_or_default()
                .lines()
                .find(|line| line.starts_with("VmHWM"))
                .unwrap_or_default()
        );
    }
    assert_eq!(rig.run(&Edition::get_all()).json(), Edition(1).answers());
}

async fn keep_asking(reader: Reader, first: usize, length: Duration) -> usize {
    let (keys, mut answered) = (Edition::keys(), 0);
    reader.get("t", "absent").await.map_or_else(expect_refusal, |found| assert!(found.is_empty()));
    let start = Instant::now();
    for index in (0..keys.len()).cycle().skip(first).take_while(|_| start.elapsed() < length) {
        match reader.get("t", &keys[index]).await {
            Ok(found) => {
                assert_eq!(found[0].get("value").unwrap(), Edition(1).value(index));
                answered += 1;
            }
            Err(error) => expect_refusal(error),
        }
    }
    answered
}

fn expect_refusal(error: Error) {
    let is_limit = |fault| matches!(fault, Fault::Refused(Refusal::Busy | Refusal::RateLimited));
    let Error::Unavailable(faults) = &error else { panic!("{error}") };
    assert!(faults.iter().all(|blamed| is_limit(blamed.fault)), "{error}");
}

#[test]
fn a_reader_past_its_limits_is_refused_and_others_are_not() {
    let rig = Rig::with_flags(4, &["--max-rate", "1", "--max-connections", "8"]);
    rig.load(Edition(1));
    ["alice", "bob", "carol"].iter().for_each(|reader| rig.grant(reader));

    let greedy = rig.run_as("alice", &format!("{} --timeout 2", Edition::get_all()));
    assert!(greedy.fails(4).contains("past its rate"), "{greedy:?}");

    // The first one's connections must outlast the others' waits for the rate.
    let patient = Options::new().timeout(Duration::from_secs(60));
    let readers = [(); 3].map(|()| rig.reader("bob", patient.clone()));
    let [first, second, third] =
        readers.each_ref().map(|one| RUNTIME.block_on(one.get("t", "key-1")));
    assert!(first.is_ok() && second.is_ok());
    let error = third.unwrap_err();
    let faults: Vec<_> = error.faults().iter().map(|blamed| blamed.fault).collect();
    assert_eq!(faults, [Fault::Link(LinkError::TooManyConnections); 4]);

    rig.run_as("carol", "get t key-1").ok();
    assert_eq!(rig.run(&Edition::get_all()).json(), Edition(1).answers());
}

#[test]
fn a_list_whose_buckets_pass_the_rate_goes_on_in_plain_queries() {
    let rig = Rig::with_flags(4, &["--max-rate", "150"]);
    rig.load(Edition(1));
    rig.grant("alice");
    assert_eq!(rig.run_as("alice", &Edition::get_all()).json(), Edition(1).answers());
    assert!(rig.nodes[0].log().contains("RateLimited"));
}

#[test]
fn a_load_past_the_stored_limit_keeps_the_old_version() {
    let rig = Rig::with_flags(4, &["--max-stored", "200KiB"]);
    rig.load(Edition(1));
    rig.write("big.csv", format!("key,value\na,{}\n", "v".repeat(300_000)));
    assert!(rig.run("load big.csv --name t").fails(4).contains("--max-stored"));
    assert_eq!(rig.run(&Edition::get_all()).json(), Edition(1).answers());
}

#[test]
fn an_office_behind_one_address_waits_its_turn() {
    let rig = Rig::new(4);
    rig.write("t.txt", String::from_iter((0..4000).map(|key| format!("key-{key}\n"))));
    rig.run("load t.txt --name t --audience public").ok();
    rig.invite("public", "");
    let list = |clerk| {
        // The lists take nine seconds of the rate, which is longer than the time-out.
        let words =
            format!("--home {clerk} --credential public.pir get t --json --keys-from t.txt");
        rig.run(&words).json().iter().filter(|answer| answer["found"] == true).count()
    };
    std::thread::scope(|scope| {
        let clerks = Vec::from_iter((0..10).map(|clerk| scope.spawn(move || list(clerk))));
        clerks.into_iter().for_each(|clerk| assert_eq!(clerk.join().unwrap(), 4000));
    });
}
