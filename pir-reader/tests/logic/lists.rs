//! Lists of keys, which go in buckets.

use std::collections::BTreeSet;

use pir_protocol::Audience;
use pir_protocol::internal::Request;
use pir_protocol::internal::batch::Form;

use crate::blame;
use crate::world::{Conduct, HEIGHT, World};

const KEYS: usize = 70;

/// Distinct keys, one key again and again, and absent ones.
fn lists() -> [Vec<String>; 3] {
    let list = |key: fn(usize) -> String| Vec::from_iter((0..KEYS).map(key));
    [list(|n| format!("k{n}")), list(|_| "k7".to_owned()), list(|n| format!("absent{n}"))]
}

#[tokio::test(start_paused = true)]
async fn a_server_sees_a_fresh_seed_and_fair_coins_whatever_the_keys() {
    const TRIES: usize = 40;
    let world = World::new(4);
    world.load(1, "one");
    let (reader, mut seeds, mut lengths) = (world.reader(), BTreeSet::new(), BTreeSet::new());
    reader.get("t", "k0").await.unwrap();
    for keys in lists() {
        world.servers.iter().for_each(|server| server.lock().heard.clear());
        for _ in 0..TRIES {
            reader.get_many("t", &keys).await.unwrap();
        }
        // These two have one share of x each.
        for server in &world.servers[..2] {
            let (heard, mut ones) = (server.lock().heard.clone(), 0);
            assert_eq!(heard.len(), TRIES);
            for (request, body, _) in heard {
                let Request::QuerySegments { count: KEYS, form: Form::Buckets(seed), .. } = request
                else {
                    panic!("{request:?}")
                };
                seeds.insert(seed);
                lengths.insert(body.len());
                ones += body.iter().map(|byte| byte.count_ones() as usize).sum::<usize>();
            }
            // Each of 256 columns has three bits. This is six standard deviations.
            assert!(ones.abs_diff(TRIES * 3 * 256 / 2) < 526, "{ones}");
        }
    }
    assert_eq!((seeds.len(), lengths.len()), (3 * TRIES, 1));
}

/// One key over and over needs one bucket of about 200, so nearly all these lies are in unused ones.
#[tokio::test(start_paused = true)]
async fn a_lie_in_any_bucket_is_caught_used_or_not() {
    for audience in [Audience::Granted, Audience::Public] {
        let world = World::with_audience(4, audience);
        world.load(1, "one");
        for (bucket, keys) in (0..180).step_by(12).zip(lists().iter().cycle()) {
            let liar = bucket / 12 % 4;
            world.servers[liar].lock().conduct = Conduct::Flips(8 * (bucket * HEIGHT + 900));
            let error = world.reader().get_many("t", keys).await.unwrap_err();
            assert_eq!(blame(&world, error), (true, vec![liar]));
            world.servers[liar].lock().conduct = Conduct::Honest;
            assert_eq!(world.reader().get_many("t", keys).await.unwrap().len(), KEYS);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn one_server_of_the_first_release_gets_all_of_them_plain_queries() {
    let world = World::new(4);
    world.load(1, "one");
    world.servers[2].lock().conduct = Conduct::Old;
    let found = world.reader().get_many("t", &lists()[0]).await.unwrap();
    assert!(found.iter().all(|records| records.len() == 1));
    let is_new = |heard: &(_, _, _)| matches!(heard.0, Request::QuerySegments { .. });
    assert!(!world.servers.iter().any(|server| server.lock().heard.iter().any(is_new)));
}

#[tokio::test(start_paused = true)]
async fn the_parts_of_a_snapshot_are_of_one_version_or_an_error() {
    let world = World::new(4);
    world.load(1, "one");
    let reader = world.reader();
    let mut snapshot = reader.snapshot("t").await.unwrap();
    snapshot.get_many(&["k1"]).await.unwrap();
    world.load(2, "two");
    assert_eq!(snapshot.get_many(&["k2"]).await.unwrap()[0][0].get("value").unwrap(), "one");
    world.servers.iter().for_each(|server| drop(server.lock().versions.pop_first()));
    assert!(snapshot.get_many(&["k3"]).await.unwrap_err().to_string().contains("during the call"));
}
