//! The reader's logic, with no socket, thread or disk, and on a clock that never waits.

mod lists;
mod signatures;
mod world;

use std::collections::HashSet;

use pir_protocol::internal::Request;
use pir_protocol::{LinkError, Version};
use pir_reader::{Error, Fault, Reader, Runtime, Usage};
use world::{Conduct, TIMEOUT, World};

async fn value(reader: &Reader, key: &str) -> Result<Option<String>, Error> {
    let records = reader.get("t", key).await?;
    Ok(records.first().map(|record| record.get("value").unwrap().into_owned()))
}

/// Whether it is a lie, and the servers that it names.
fn blame(world: &World, error: Error) -> (bool, Vec<usize>) {
    let (Error::Lied(faults) | Error::Unavailable(faults)) = &error else { panic!("{error}") };
    (matches!(error, Error::Lied(_)), faults.iter().map(|f| world.number(&f.server)).collect())
}

/// The bodies of the queries that a server has heard since this was last asked.
fn queries(world: &World, server: usize) -> Vec<Vec<u8>> {
    let heard = std::mem::take(&mut world.servers[server].lock().heard).into_iter();
    heard.filter(|(request, ..)| matches!(request, Request::Query { .. })).map(|q| q.1).collect()
}

#[tokio::test(start_paused = true)]
async fn each_key_gives_its_own_record_across_several_requests() {
    let world = World::new(4);
    let error = world.reader().get("t", "k0").await.unwrap_err();
    assert!(matches!(error, Error::Usage(Usage::NoSuchTable(_))), "{error}");
    world.load(1, "one");
    let keys: Vec<_> = (0..5000).map(|n| format!("k{n}")).collect();
    let found = world.reader().get_many("t", &keys).await.unwrap();
    let expected =
        |n| Vec::from_iter((n < 100).then(|| format!(r#"{{"key":"k{n}","value":"one"}}"#)));
    let found = found.iter().map(|records| Vec::from_iter(records.iter().map(|one| one.to_json())));
    assert_eq!(Vec::from_iter(found), Vec::from_iter((0..5000).map(expected)));
}

#[tokio::test(start_paused = true)]
async fn what_is_sent_depends_only_on_the_number_of_keys_and_is_never_repeated() {
    let world = World::new(4);
    world.load(1, "one");
    let (reader, mut seen) = (world.reader(), HashSet::new());
    for keys in [["k1", "k2"], ["k1", "k1"], ["absent", "k1"], ["k1", "k2"]] {
        world.servers[3].lock().conduct = Conduct::Busy(1);
        reader.get_many("t", &keys).await.unwrap();
        let bodies = queries(&world, 0);
        assert_eq!(Vec::from_iter(bodies.iter().map(Vec::len)), [64, 64]);
        assert!(bodies.concat().chunks(32).all(|share| seen.insert(share.to_vec())));
    }
}

#[tokio::test(start_paused = true)]
async fn exactly_the_liars_are_named_whatever_the_key() {
    for liars in (1..16).map(|set| Vec::from_iter((0..4).filter(|n| set >> n & 1 == 1))) {
        let world = World::new(4);
        world.load(1, "one");
        // The last bit of a column is padding, and two equal flips would cancel in the sum.
        liars.iter().for_each(|&n| world.servers[n].lock().conduct = Conduct::Flips(8191));
        for key in ["k7", "absent"] {
            let error = value(&world.reader(), key).await.unwrap_err();
            assert_eq!(blame(&world, error), (true, liars.clone()));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_replica_stands_in_for_a_liar_and_for_a_silent_server() {
    let world = World::new(8);
    world.load(1, "one");
    world.servers[0].lock().conduct = Conduct::Flips(0);
    world.servers[2].lock().conduct = Conduct::Silent;
    assert_eq!(value(&world.reader(), "k1").await.unwrap().unwrap(), "one");
    world.bypassed.lock().sort_by_key(|&(server, _)| server);
    assert_eq!(*world.bypassed.lock(), [(0, Fault::WrongAnswer), (2, LinkError::Silent.into())]);
    assert!(world.now() < TIMEOUT);
}

#[tokio::test(start_paused = true)]
async fn readers_of_one_key_spread_over_the_replicas_and_each_keeps_to_its_own() {
    let world = World::new(8);
    world.load(1, "one");
    let mut counts = [0; 8];
    for _ in 0..1000 {
        let reader = world.any_reader();
        for key in ["k1", "absent"] {
            value(&reader, key).await.unwrap();
        }
        for (server, count) in counts.iter_mut().enumerate() {
            let asked = queries(&world, server).len();
            assert!(asked == 0 || asked == 2);
            *count += asked / 2;
        }
    }
    // Six standard deviations either side of a half.
    assert!(counts.iter().all(|count| (400..=600).contains(count)), "{counts:?}");
}

#[tokio::test(start_paused = true)]
async fn no_query_leaves_while_a_seat_is_silent_and_nobody_is_called_a_liar() {
    let world = World::new(4);
    world.load(1, "one");
    world.servers[1].lock().conduct = Conduct::Silent;
    let error = value(&world.reader(), "k1").await.unwrap_err();
    assert_eq!((blame(&world, error), world.now()), ((false, vec![1]), TIMEOUT));
    assert!((0..4).all(|server| queries(&world, server).is_empty()));
}

#[tokio::test(start_paused = true)]
async fn one_honest_server_brings_a_reader_to_the_newest_version() {
    let world = World::new(4);
    world.load(1, "one");
    let reader = world.reader();
    assert_eq!(value(&reader, "k1").await.unwrap().unwrap(), "one");
    world.load(2, "two");
    (0..3).for_each(|n| world.servers[n].lock().conduct = Conduct::Claims(Version(1)));
    assert_eq!(value(&reader, "k1").await.unwrap().unwrap(), "two");
}

#[tokio::test(start_paused = true)]
async fn a_version_that_a_server_made_up_is_not_followed() {
    let world = World::new(5);
    world.load(1, "one");
    let reader = world.reader();
    value(&reader, "k1").await.unwrap();
    world.servers[0].lock().conduct = Conduct::Claims(Version(9));
    assert_eq!(value(&reader, "k1").await.unwrap().unwrap(), "one");
    assert_eq!(*world.bypassed.lock(), [(0, Fault::WrongManifest)]);
    assert_eq!(world.kept.lock().as_ref().unwrap().version, Version(1));
}

#[tokio::test(start_paused = true)]
async fn the_cache_keeps_a_later_reader_from_going_back_even_when_it_is_damaged() {
    let world = World::new(4);
    world.load(1, "one");
    let old = Vec::from_iter(world.servers.iter().map(|server| server.lock().clone()));
    world.load(2, "two");
    value(&world.reader(), "k1").await.unwrap();
    world.servers.iter().zip(old).for_each(|(server, old)| *server.lock() = old);

    let error = value(&world.reader(), "k1").await.unwrap_err();
    assert_eq!(blame(&world, error), (true, vec![0, 1, 2, 3]));
    // Without the manifest, it cannot know that these servers ever had the version.
    world.kept.lock().as_mut().unwrap().sealed.clear();
    let error = value(&world.reader(), "k1").await.unwrap_err();
    assert_eq!(blame(&world, error), (false, vec![0, 1, 2, 3]));
}
