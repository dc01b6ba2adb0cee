//! Random updates, merges and reshares, with a kill at some step of each, against a plain map.
//!
//! `PIR_TEST_MODEL_FAULTS=10000` is the long form, and `PIR_TEST_SEED` chooses another run.

use std::collections::{BTreeMap, BTreeSet};

use pir_client::{Options, Reader};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::rig::{RUNTIME, Rig, setting};

/// Enough for two tiers above the oldest segment.
const KEYS: usize = 5000;
const STEPS: [&str; 5] = ["Status", "Current", "ReadShare", "Stage", "Publish"];

type Model = BTreeMap<String, Vec<String>>;

#[test]
fn readers_see_one_whole_version_and_nothing_acknowledged_is_lost() {
    let mut rng = StdRng::seed_from_u64(setting("PIR_TEST_SEED", 1));
    let mut rig = Rig::new(4);
    let mut model: Model = (0..KEYS).map(|n| (format!("k{n}"), vec![value(0, 440)])).collect();
    rig.write("t.csv", csv(&model));
    rig.run("load t.csv --name t").ok();
    rig.grant("alice");
    let (tripwire, owner) = (rig.nodes[0].wrap(), rig.owner());
    let mut alice = rig.reader("alice", Options::new().cache(rig.path("cache")));
    let (mut faults, mut depths, mut outcomes) = (0, BTreeSet::new(), BTreeSet::new());

    for step in 1.. {
        let (words, new, mut keys) = change(&rig, &model, step, &mut rng);
        keys.extend((0..4).map(|_| format!("k{}", rng.random_range(0..KEYS))));
        let stage = (*STEPS.choose(&mut rng).unwrap(), rng.random());
        let victim = rng.random::<bool>().then(|| rng.random_range(1..4));
        let context = format!("step {step}: {words}, {victim:?} killed at {stage:?}");
        let outcome = rig.kill_at(&tripwire, stage, victim, &words, &mut rng);
        faults += u64::from(outcome.is_ok());
        let (Ok(outcome) | Err(outcome)) = outcome;
        assert!(matches!(outcome.status, None | Some(0 | 4)), "{context}: {outcome:?}");

        // The reader comes first, before the owner can settle things.
        if rng.random_ratio(1, 10) {
            RUNTIME.block_on(alice.close());
            alice = rig.reader("alice", Options::new().cache(rig.path("cache")));
        }
        let [before, after] = [&model, &new].map(|model| {
            Vec::from_iter(keys.iter().map(|k| model.get(k).cloned().unwrap_or_default()))
        });
        let seen = look_up(&alice, &keys, &context);
        let settled = look_up(&RUNTIME.block_on(owner.reader()).unwrap(), &keys, &context);
        assert!(seen == before || seen == after, "{context}");
        assert!(settled == after || (settled == before && seen == before), "{context}");
        assert!(outcome.status != Some(0) || seen == after, "{context}");
        if before != after {
            outcomes.insert((outcome.status == Some(0), settled == after));
        }
        if settled == after {
            model = new;
        }
        depths.extend(RUNTIME.block_on(owner.table("t")).unwrap().unwrap().segments);

        let is_last = faults >= setting("PIR_TEST_MODEL_FAULTS", 80);
        if is_last || step % 25 == 0 {
            let mut exported = Model::new();
            for record in RUNTIME.block_on(owner.export("t")).unwrap().iter() {
                let [key, value] =
                    ["key", "value"].map(|name| record.get(name).unwrap().into_owned());
                exported.entry(key).or_default().push(value);
            }
            assert!(exported == model, "{context}");
        }
        if is_last {
            break;
        }
    }
    // It has been through every depth, and has seen a killed update both finished and undone.
    assert_eq!(Vec::from_iter(depths), [1, 2, 3]);
    assert_eq!(Vec::from_iter(outcomes), [(false, false), (false, true), (true, true)]);
}

/// A command, the table that it gives, and the keys that it touches.
fn change(rig: &Rig, model: &Model, step: usize, rng: &mut StdRng) -> (String, Model, Vec<String>) {
    let (mut new, mut puts, mut deleted) = (model.clone(), Model::new(), Vec::new());
    let count = match rng.random_range(0..30) {
        0 => return ("reshare t".to_owned(), new, Vec::new()),
        1..=2 => 40,
        _ => rng.random_range(1..5),
    };
    // Most changes fall on a few keys, so that they meet each other in the segments.
    let key = |rng: &mut StdRng| format!("k{}", KEYS + 20 - rng.random_range(0..60 + 10 * count));
    let keys = BTreeSet::from_iter((0..count).map(|_| key(rng)));
    for key in &keys {
        if rng.random_ratio(1, 3) {
            new.remove(key);
            deleted.push(format!("--delete {key}"));
        } else {
            let values = (0..rng.random_range(1..3)).map(|_| value(step, rng.random_range(0..600)));
            puts.insert(key.clone(), values.collect());
        }
    }
    new.extend(puts.clone());
    let words = if rng.random_ratio(1, 15) {
        rig.write("old.csv", csv(model));
        rig.write("t.csv", csv(&new));
        "update t t.csv --since old.csv".to_owned()
    } else {
        rig.write("t.csv", csv(&puts));
        format!("update t {} {}", if puts.is_empty() { "" } else { "t.csv" }, deleted.join(" "))
    };
    (words, new, keys.into_iter().collect())
}

fn value(step: usize, len: usize) -> String {
    format!("step {step} {}", "v".repeat(len))
}

fn csv(model: &Model) -> String {
    let rows =
        model.iter().flat_map(|(key, all)| all.iter().map(move |one| format!("{key},{one}\n")));
    format!("key,value\n{}", String::from_iter(rows))
}

fn look_up(reader: &Reader, keys: &[String], context: &str) -> Vec<Vec<String>> {
    let found =
        RUNTIME.block_on(reader.get_many("t", keys)).unwrap_or_else(|e| panic!("{context}: {e}"));
    found
        .iter()
        .map(|all| all.iter().map(|one| one.get("value").unwrap().into_owned()).collect())
        .collect()
}
