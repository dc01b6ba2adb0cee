//! Slow, lossy, long and broken links: progress goes on, and silence and trickles end.
//!
//! Each time-out here is short, so that the transfers outlast it several times.

use std::time::Duration;

use pir_protocol::internal::{Request, Response, frame};
use pir_protocol::{Refusal, Scheme};
use serde_json::{Value, json};

use crate::rig::{Edition, Quality, RUNTIME, Rig};

/// Writes `t.csv`, of about this size, and gives what `export` should print.
fn table_of(rig: &Rig, kilobytes: usize) -> Vec<Value> {
    let rows = Vec::from_iter((0..10 * kilobytes).map(|row| (row, format!("{row:090}"))));
    let lines = rows.iter().map(|(row, value)| format!("key-{row},{value}\n"));
    rig.write("t.csv", format!("key,value\n{}", String::from_iter(lines)));
    rows.iter().map(|(row, value)| json!({ "key": format!("key-{row}"), "value": value })).collect()
}

fn every_command_finishes(quality: Quality, kilobytes: usize, keys: usize) {
    let (rig, wire) = Rig::over_a_wire();
    let records = table_of(&rig, kilobytes);
    wire.set(quality);
    rig.run("load t.csv --name t --timeout 3").ok();
    rig.run("grant alice --out alice.pir --timeout 3").ok();
    let words = String::from_iter((0..keys).map(|row| format!(" key-{row}")));
    let found = rig.run_as("alice", &format!("get t --json --timeout 3{words}")).json();
    assert_eq!(
        Vec::from_iter(found.iter().map(|line| line["records"][0].clone())),
        records[..keys]
    );
    rig.run("reshare t --timeout 3").ok();
    assert_eq!(rig.run("export t --timeout 3").json(), records);
}

#[test]
fn every_command_finishes_at_ten_megabits() {
    every_command_finishes(Quality { kilobits: Some(10_000), ..Quality::default() }, 1500, 300);
}

#[test]
fn every_command_finishes_at_one_megabit_with_loss() {
    let quality = Quality { kilobits: Some(1000), loss: 0.02, ..Quality::default() };
    every_command_finishes(quality, 150, 300);
}

#[test]
fn every_command_finishes_on_a_long_link() {
    let quality = Quality { round_trip: Duration::from_millis(150), ..Quality::default() };
    every_command_finishes(quality, 1500, 300);
}

#[test]
fn a_first_lookup_finishes_at_two_hundred_kilobits() {
    let (rig, wire) = Rig::over_a_wire();
    let records = table_of(&rig, 3000);
    rig.run("load t.csv --name t").ok();
    rig.grant("alice");
    wire.set(Quality { kilobits: Some(200), ..Quality::default() });
    let outcome = rig.run_as("alice", "get t key-7 --json");
    assert_eq!((&outcome.json()[0]["records"][0], &outcome.stderr[..]), (&records[7], ""));
}

#[test]
fn a_load_outlasts_an_outage_shorter_than_its_time_out_and_no_longer_one() {
    let (rig, wire) = Rig::over_a_wire();
    let records = table_of(&rig, 500);
    wire.cut_after(1 << 20, Duration::from_secs(9));
    rig.run("load t.csv --name t --timeout 15").ok();
    assert!(wire.was_cut());
    assert_eq!(rig.run("export t").json(), records);

    wire.cut_after(1 << 20, Duration::from_secs(3600));
    assert!(rig.run("load t.csv --name t --timeout 2").fails(4).contains("does not answer"));
}

#[test]
fn a_trickling_server_cannot_hold_a_reader() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    rig.run_as("alice", "get t key-1").ok();
    // It is never silent for the time-out. A reader that stayed to the end would report a lie.
    rig.nodes[2].serve_with(|_, mut send, mut pace| async move {
        for byte in [&1000u32.to_le_bytes()[..], &[0; 8], &[0xff; 1000]].concat() {
            frame::write(&mut send, vec![vec![byte].into()], &mut pace).await?;
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        Ok(())
    });
    let outcome = rig.run_as("alice", "get t key-1 --timeout 2");
    assert_eq!(rig.named_in(outcome.fails(4)), [2]);
    assert!(outcome.stderr.contains("did not answer in time"), "{outcome:?}");
}

#[test]
fn a_server_sheds_a_trickling_reader() {
    let rig = Rig::new(4);
    rig.write("t.csv", Edition(1).csv());
    let loaded = RUNTIME.block_on(async {
        let input = pir_client::Input::path(rig.path("t.csv"));
        let dataset = pir_client::Dataset::table(input, &Default::default()).unwrap();
        rig.owner().load("t", dataset, Scheme::Four).await.unwrap()
    });
    rig.grant("alice");
    let count = 128;
    let len = count * loaded.geometry.query_bytes(0);
    let query = Request::Query { table: "t".parse().unwrap(), version: loaded.version, count };

    let response = RUNTIME.block_on(async {
        let line = rig.nodes[0].dial(&rig.identity("alice")).await.unwrap();
        let (mut send, receive) = line.connection.open_bi().await.unwrap();
        send.write_all(&frame::head(&query, len as u64)).await.unwrap();
        // If it let the whole query in, the server would answer it.
        for _ in 0..len {
            tokio::time::sleep(Duration::from_millis(500)).await;
            if send.write_all(&[0]).await.is_err() {
                break;
            }
        }
        frame::receive::<Response>(receive, 1 << 10, line.pace(Duration::from_secs(20))).await
    });
    assert_eq!(response.unwrap().0, Response::Refused(Refusal::Busy));
}
