//! Lying servers against a reader who has only the owner's signature.

use std::sync::Arc;
use std::time::Duration;

use pir_protocol::Audience;
use pir_protocol::internal::Request;
use pir_reader::{Fault, Runtime};

use crate::world::{Conduct, DIGEST, HEIGHT, World};
use crate::{blame, value};

const KEYS: [&str; 4] = ["k0", "k57", "k99", "absent"];

fn public(servers: usize) -> Arc<World> {
    World::with_audience(servers, Audience::Public)
}

/// An error that the paper's check passes under this key, since r₀·r₁ + r₁·r₀ = 0.
fn unseen_by(key: &[u8]) -> Vec<u8> {
    [&key[16..32], &key[..16]].concat()
}

#[tokio::test(start_paused = true)]
async fn a_flipped_bit_in_a_record_the_padding_or_the_signature_names_just_its_server() {
    let world = public(4);
    world.load(1, "one");
    assert_eq!(value(&world.reader(), "k57").await.unwrap().unwrap(), "one");
    let is_for_key = |heard: &(_, _, _)| matches!(heard.0, Request::SharedKey { .. });
    assert!(!world.servers.iter().any(|server| server.lock().heard.iter().any(is_for_key)));

    for (liar, byte) in [9, HEIGHT - 65, HEIGHT - 64, HEIGHT - 1].into_iter().enumerate() {
        world.servers[liar].lock().conduct = Conduct::Flips(8 * byte + 7);
        for key in KEYS {
            let error = value(&world.reader(), key).await.unwrap_err();
            assert_eq!(blame(&world, error), (true, vec![liar]));
        }
        world.servers[liar].lock().conduct = Conduct::Honest;
    }
}

/// All the servers work together here, and have a shared key that fits what they serve.
#[tokio::test(start_paused = true)]
async fn a_true_column_of_another_place_table_or_segment_is_not_accepted() {
    for forgery in ["place", "table", "segment"] {
        let (world, mut older) = (public(4), Vec::new());
        world.load_with(1, "one", |columns, _| older = columns.to_vec());
        world.load_with(2, "two", |columns, sign| match forgery {
            "place" => columns.rotate_left(1),
            "table" => (0..).zip(columns).for_each(|(index, column)| sign("u", index, column)),
            _ => columns.clone_from_slice(&older),
        });
        for key in KEYS {
            let error = value(&world.reader(), key).await.unwrap_err();
            assert_eq!(blame(&world, error), (true, Vec::new()), "{forgery}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_forger_who_knows_the_shared_key_is_refused_and_a_replica_stands_in_with_none_blamed() {
    for servers in [4, 8] {
        let world = public(servers);
        world.servers[2].lock().error = unseen_by(&world.load_with(1, "one", |_, _| {}));
        for key in KEYS {
            match value(&world.reader(), key).await {
                Ok(found) => assert!(servers == 8 && found.is_some() == (key != "absent")),
                Err(error) => assert!(servers == 4 && blame(&world, error) == (true, Vec::new())),
            }
        }
        assert_eq!(*world.bypassed.lock(), []);
    }

    // It has no replica, and is gone when another seat's is tried.
    let world = public(5);
    world.servers[2].lock().error = unseen_by(&world.load_with(1, "one", |_, _| {}));
    world.servers[2].lock().conduct = Conduct::Leaves;
    let error = value(&world.reader(), "k0").await.unwrap_err();
    assert_eq!(blame(&world, error), (true, Vec::new()));

    // Beside one who does not know it, it gets only that one named.
    let world = public(8);
    world.servers[2].lock().error = unseen_by(&world.load_with(1, "one", |_, _| {}));
    world.servers[1].lock().conduct = Conduct::Flips(3);
    assert_eq!(value(&world.reader(), "k0").await.unwrap().unwrap(), "one");
    assert_eq!(*world.bypassed.lock(), [(1, Fault::WrongAnswer)]);
}

#[tokio::test(start_paused = true)]
async fn servers_hear_of_a_failure_at_one_time_however_long_the_check_takes() {
    let mut views = Vec::new();
    for (key, check_ms) in KEYS.into_iter().zip([0, 1, 30, 90]) {
        let world = public(4);
        world.load(1, "one");
        let reader = world.reader();
        value(&reader, "k1").await.unwrap();
        world.servers.iter().for_each(|server| server.lock().heard.clear());
        world.servers[3].lock().conduct = Conduct::Flips(0);
        *world.work.lock() = Duration::from_millis(check_ms);

        let start = world.now();
        value(&reader, key).await.unwrap_err();
        let mut heard =
            Vec::from_iter(world.servers.iter().flat_map(|one| one.lock().heard.clone()));
        heard.sort_by_key(|(.., time)| *time);
        let view =
            heard[..5].iter().map(|(request, body, at)| (request.clone(), body.len(), *at - start));
        views.push(Vec::from_iter(view));
    }
    assert!(matches!(views[0][4], (Request::SharedKey { .. }, ..)));
    views.iter().for_each(|view| assert_eq!(view, &views[0]));
}

#[tokio::test]
async fn an_audience_gets_no_digest_against_which_to_test_guesses() {
    let world = public(4);
    world.load(1, "one");
    let server = world.servers[0].lock();
    let held = server.versions.values().next().unwrap();
    for manifest in [&held.sealed, &held.with_shared_key] {
        let has = |text: &[u8]| manifest.windows(text.len()).any(|window| window == text);
        assert!(has(b"value") && !has(&DIGEST));
    }
}
