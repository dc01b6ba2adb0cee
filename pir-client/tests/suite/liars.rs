//! Servers that lie: no wrong record comes out, and exactly the liars are named.

use std::sync::Arc;
use std::time::Duration;

use pir_client::{Error, Fault, Options};
use pir_protocol::internal::pace::Pace;
use pir_protocol::internal::{Request, Response, frame};
use pir_protocol::{LinkError, Version};

use crate::rig::{Edition, RUNTIME, Rig, Script};

const LIARS: [&[usize]; 5] = [&[0], &[1], &[2], &[3], &[0, 1, 2, 3]];

fn wrapped(load: &str) -> (Rig, Vec<Script>) {
    let mut rig = Rig::new(4);
    rig.write("t.csv", Edition(1).csv());
    rig.run(load).ok();
    rig.grant("alice");
    let scripts = rig.nodes.iter_mut().map(|node| node.wrap()).collect();
    (rig, scripts)
}

#[test]
fn each_kind_of_lie_is_caught_from_each_server_and_from_all() {
    type Lie = fn(&mut Vec<u8>, &[u8]);
    let lies: [(&str, Lie); 6] = [
        // In the binary field, four of these cancel in the sum.
        ("a flipped bit", |answer, _| answer[17] ^= 4),
        ("a byte short", |answer, _| answer.truncate(answer.len() - 1)),
        ("a row too long", |answer, _| answer.extend([0; 32])),
        ("nothing", |answer, _| answer.clear()),
        ("values past q", |answer, _| answer.fill(0xff)),
        ("a replay", |answer, earlier| *answer = earlier.to_vec()),
    ];
    for field in ["binary", "prime"] {
        let (rig, scripts) = wrapped(&format!("load t.csv --name t --field {field}"));
        let earlier: Vec<Arc<std::sync::OnceLock<Vec<u8>>>> =
            (0..4).map(|_| Arc::default()).collect();
        for (script, earlier) in scripts.iter().zip(earlier.clone()) {
            script.on_answer(move |_, answer| drop(earlier.set(answer.clone())));
        }
        rig.run_as("alice", "get t key-5").ok();

        for ((name, lie), liars) in lies.iter().flat_map(|lie| LIARS.map(|liars| (*lie, liars))) {
            scripts.iter().for_each(Script::be_honest);
            for &liar in liars {
                let earlier = earlier[liar].get().unwrap().clone();
                scripts[liar].on_answer(move |_, answer| lie(answer, &earlier));
            }
            let outcome = rig.run_as("alice", "get t key-5");
            assert_eq!(rig.named_in(outcome.fails(3)), liars, "{field}: {name}");
        }
    }
}

#[test]
fn errors_that_cancel_in_the_sum_are_caught() {
    let (rig, scripts) = wrapped("load t.csv --name t");
    for pair in [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]] {
        scripts.iter().for_each(Script::be_honest);
        pair.iter().for_each(|&liar| scripts[liar].on_answer(|_, answer| answer[3] ^= 0x55));
        assert_eq!(rig.named_in(rig.run("get t key-9").fails(3)), pair);
    }
}

#[test]
fn one_wrong_answer_in_a_batch_withholds_them_all() {
    let (rig, scripts) = wrapped("load t.csv --name t");
    scripts[2].on_answer(|_, answer| *answer.last_mut().unwrap() ^= 1);
    assert_eq!(rig.named_in(rig.run(&Edition::get_all()).fails(3)), [2]);
}

/// A spoiled column makes an answer wrong when the query's bit for it is set. That bit is a
/// fair coin for every key, so a server that watches for failures learns nothing.
#[test]
fn a_spoiled_column_is_rejected_whatever_the_key() {
    const COLUMN: usize = 5;
    const TRIES: usize = 100;
    let (rig, scripts) = wrapped("load t.csv --name t");
    let keys = Edition::keys();
    let reader = rig.reader("alice", Options::new());
    let get = |key: usize| RUNTIME.block_on(reader.get("t", &keys[key]));

    // Seats 1 and 2 together can tell which keys are in the column.
    let (sender, bits) = std::sync::mpsc::channel();
    let spy = |seat: usize, spoils: bool| {
        let sender = sender.clone();
        scripts[seat].on_answer(move |query, answer| {
            let bit = query[0] >> COLUMN & 1;
            answer[0] ^= bit & u8::from(spoils);
            sender.send((seat, bit == 1)).unwrap();
        });
    };
    [0, 1].into_iter().for_each(|seat| spy(seat, false));
    let is_inside =
        |&key: &usize| get(key).is_ok() && bits.recv().unwrap().1 != bits.recv().unwrap().1;
    let (inside, outside): (Vec<_>, Vec<_>) = (0..keys.len()).partition(is_inside);

    for (spoilers, key) in LIARS.iter().flat_map(|all| [(*all, inside[0]), (*all, outside[0])]) {
        scripts.iter().for_each(Script::be_honest);
        spoilers.iter().for_each(|&seat| spy(seat, true));
        let mut caught = [0; 4];
        for _ in 0..TRIES {
            let named = match get(key) {
                Ok(records) => {
                    assert_eq!(records[0].get("value").unwrap(), Edition(1).value(key));
                    Vec::new()
                }
                Err(error @ Error::Lied(_)) => rig.named_in(&error.to_string()),
                Err(error) => panic!("{error}"),
            };
            let mut used: Vec<_> =
                bits.try_iter().filter(|used| used.1).map(|used| used.0).collect();
            used.sort();
            assert_eq!(named, used);
            named.iter().for_each(|&seat| caught[seat] += 1);
        }
        // Seven standard deviations either side of a half.
        assert!(spoilers.iter().all(|&seat| (15..=85).contains(&caught[seat])), "{caught:?}");
    }
}

#[test]
fn liars_are_named_in_products_and_values() {
    let (rig, scripts) = wrapped("load t.csv --name t");
    rig.write("m.csv", "1,2\n3,4\n");
    rig.write("v.txt", "5\n6\n");
    rig.write("f.txt", "x^3 + y");
    rig.run("matrix load m.csv --name m").ok();
    rig.run("poly load f.txt --name f").ok();
    for liars in LIARS {
        scripts.iter().for_each(Script::be_honest);
        liars.iter().for_each(|&liar| scripts[liar].on_answer(|_, answer| answer[0] ^= 1));
        for words in ["matrix apply m v.txt", "poly eval f x=1 y=2"] {
            assert_eq!(rig.named_in(rig.run_as("alice", words).fails(3)), liars);
        }
    }
}

#[test]
fn a_stalling_server_costs_only_the_deadline() {
    let (rig, scripts) = wrapped("load t.csv --name t");
    scripts[3].stall();
    let outcome = rig.run_as("alice", "get t key-1 --timeout 2");
    assert_eq!(rig.named_in(outcome.fails(4)), [3]);
    assert!(outcome.stderr.contains("did not answer in time"), "{outcome:?}");
}

#[test]
fn a_replica_that_drips_a_huge_manifest_holds_nobody_up() {
    let mut rig = Rig::new(4);
    let replica = rig.start_node(&[]);
    rig.run(&format!("server add {replica} --seat 1")).ok();
    rig.load(Edition(1));
    rig.grant("alice");
    rig.nodes[4].serve_with(drip);
    let outcome = rig.run_as("alice", &format!("{} --timeout 3", Edition::get_all()));
    assert_eq!(outcome.json(), Edition(1).answers());
    // If it was also the first to offer a manifest, that attempt was merely overtaken.
    assert_eq!(rig.named_in(&outcome.stderr), [4]);
    assert!(outcome.stderr.contains("did not answer in time"), "{outcome:?}");
}

/// Claims a far later version, and sends its manifest just fast enough. If the reader is still
/// there after a minute, the manifest is cut short, which the reader reports as a lie.
async fn drip(
    request: Request,
    mut send: quinn::SendStream,
    mut pace: Pace,
) -> Result<(), LinkError> {
    let version = Version(u64::MAX);
    if let Request::Current { .. } = request {
        return frame::send(&mut send, &Response::Current(version), &[], &mut pace).await;
    }
    let head = frame::head(&Response::Manifest(version), 100 << 20);
    for part in [head].into_iter().chain(vec![vec![0; 16 << 10].into(); 600]) {
        frame::write(&mut send, vec![part], &mut pace).await?;
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    Ok(())
}

#[test]
fn a_huge_frame_is_refused_unread() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.grant("alice");
    let endpoint = rig.nodes[0].take_over();

    let heads = [
        (frame::head(&Response::Answer { current: None }, u64::MAX), Fault::WrongAnswer),
        (vec![0xff; 12].into(), Fault::Link(LinkError::Malformed)),
    ];
    for (head, fault) in heads {
        // It never sends the rest, so a reader that waited for it would report a stall.
        let serve = async {
            let connection = endpoint.accept().await.unwrap().await.unwrap();
            let mut open = Vec::new();
            while let Ok((mut send, receive)) = connection.accept_bi().await {
                let _ = send.write_all(&head).await;
                open.push((send, receive));
            }
            std::future::pending().await
        };
        let options = Options::new().cache(rig.path("cache")).timeout(Duration::from_secs(20));
        let reader = rig.reader("alice", options);
        let error = RUNTIME.block_on(async {
            tokio::select! { got = reader.get("t", "key-1") => got.unwrap_err(), never = serve => never }
        });
        let [blamed] = error.faults() else { panic!("{error}") };
        assert_eq!(blamed.server, rig.nodes[0].address);
        // The first lookup may meet it earlier, while it asks for a manifest.
        assert!([fault, LinkError::Malformed.into()].contains(&blamed.fault), "{error}");
    }
}
