//! Two homes update one table while its replicas come and go, against a plain map.

use std::collections::BTreeMap;

use pir_client::{Options, Reader};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::world::HOMES;
use crate::rig::{Edition, Outcome, RUNTIME, Rig, Script, setting};

/// The nodes of the two seats. Node 0 has the tripwire.
const SEATS: [&[usize]; 2] = [&[0, 2, 3], &[1, 4]];

struct World {
    rig: Rig,
    rng: StdRng,
    tripwire: Script,
    down: Vec<usize>,
    values: BTreeMap<String, String>,
    reader: Reader,
    counts: BTreeMap<&'static str, usize>,
}

#[test]
fn replicas_that_lag_and_two_owners_lose_nothing_and_show_nothing_old() {
    let mut world = World::new(setting("PIR_TEST_SEED", 1));
    for step in 0..setting("PIR_TEST_MODEL_FAULTS", 60) / 2 {
        world.change_who_is_down();
        match step % 3 {
            0 => world.update(step),
            1 => world.race(step),
            _ => world.kill_an_owner(step),
        }
        world.check_readers(step);
    }
    std::mem::take(&mut world.down).into_iter().for_each(|node| world.rig.nodes[node].restart());
    for home in HOMES {
        world.run(home, "status").ok();
        world.run(home, "check").ok();
    }
    let exported = world.run("home", "export t").json();
    let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
    assert_eq!(
        BTreeMap::from_iter(exported.iter().map(|one| (text(&one["key"]), text(&one["value"])))),
        world.values
    );
    println!("{:?}", world.counts);
    for seen in ["left behind", "up to date", "killed"] {
        assert!(world.counts.contains_key(seen), "{seen}");
    }
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rig = Rig::new(2);
        [1, 1, 2].into_iter().for_each(|seat| rig.add_replica(seat, &[]));
        rig.grant("alice");
        rig.load_with(Edition(0), "--allow-lag --scheme two --encrypt-records");
        rig.copy_home("home", "copy");
        Self {
            tripwire: rig.nodes[0].wrap(),
            reader: rig.reader("alice", Options::new()),
            rig,
            rng: StdRng::seed_from_u64(seed),
            down: Vec::new(),
            values: Edition::keys().into_iter().zip((0..).map(|n| Edition(0).value(n))).collect(),
            counts: BTreeMap::new(),
        }
    }

    /// One comes back, lagging, and a reader meets it. Another goes once an owner has been by.
    fn change_who_is_down(&mut self) {
        let node = self.rng.random_range(1..5);
        if self.down.contains(&node) {
            self.down.retain(|&other| other != node);
            return self.rig.nodes[node].restart();
        }
        let is_last =
            |seat: &&[usize]| seat.iter().all(|one| *one == node || self.down.contains(one));
        if self.down.len() < 2 && !SEATS.iter().any(is_last) {
            let home = HOMES.choose(&mut self.rng).unwrap();
            self.run(home, "status");
            self.down.push(node);
            self.rig.nodes[node].kill();
        }
    }

    fn run(&mut self, home: &str, words: &str) -> Outcome {
        let outcome = self.rig.run(&format!("--home {home} --timeout 2 {words}"));
        self.note(&outcome);
        outcome
    }

    fn note(&mut self, outcome: &Outcome) {
        assert!(!outcome.stderr.contains("lied"), "{outcome:?}");
        for sign in ["left behind", "up to date on"]
            .into_iter()
            .filter(|sign| outcome.stderr.contains(sign))
        {
            *self.counts.entry(sign.trim_end_matches(" on")).or_default() += 1;
        }
    }

    /// The words of an update, and what it puts. Each home has keys of its own.
    fn prepare(&mut self, home: usize, step: u64) -> (String, BTreeMap<String, String>) {
        let count = *[1, 1, 2, 60].choose(&mut self.rng).unwrap();
        let put = BTreeMap::from_iter(
            (0..count).map(|n| (format!("key-{}", 2 * n + home), format!("step {step}"))),
        );
        let rows = String::from_iter(put.iter().map(|(key, value)| format!("{key},{value}\n")));
        self.rig.write(&format!("{home}.csv"), format!("key,value\n{rows}"));
        (format!("--home {} --timeout 2 update t {home}.csv --header", HOMES[home]), put)
    }

    fn finish(&mut self, (words, put): (String, BTreeMap<String, String>)) {
        let outcome = self.rig.run(&words);
        assert_eq!(outcome.status, Some(0), "{:?} are down: {outcome:?}", self.down);
        self.note(&outcome);
        self.values.extend(put);
    }

    fn update(&mut self, step: u64) {
        let home = self.rng.random_range(0..2);
        let change = self.prepare(home, step);
        self.finish(change);
    }

    /// One that fails may have been made or not, and is run again. One that succeeds must stay.
    fn race(&mut self, step: u64) {
        let changes = [0, 1].map(|home| self.prepare(home, step));
        let runs = changes.each_ref().map(|(words, _)| self.rig.command(words).spawn().unwrap());
        let outcomes = runs.map(|run| Outcome::from(run.wait_with_output().unwrap()));
        for (outcome, change) in outcomes.into_iter().zip(changes) {
            self.note(&outcome);
            match outcome.status {
                Some(0) => self.values.extend(change.1),
                _ => self.finish(change),
            }
        }
    }

    /// The other home then goes on, and finishes or clears what it finds.
    fn kill_an_owner(&mut self, step: u64) {
        let home = self.rng.random_range(0..2);
        let stage =
            (*["Stage", "Pledge", "Publish"].choose(&mut self.rng).unwrap(), self.rng.random());
        let (killed, other) = (self.prepare(home, step), self.prepare(1 - home, step));
        let command = self.rig.command(&killed.0);
        if self.rig.kill_at(&self.tripwire, stage, None, command, &mut self.rng).is_ok() {
            *self.counts.entry("killed").or_default() += 1;
        }
        self.finish(other);
        self.finish(killed);
    }

    fn check_readers(&mut self, step: u64) {
        let (keys, new) =
            (["key-0", "key-1", "key-2", "key-101"], self.rig.reader("alice", Options::new()));
        for reader in [&self.reader, &new] {
            let found = RUNTIME
                .block_on(reader.get_many("t", &keys))
                .unwrap_or_else(|error| panic!("step {step}: {error}"));
            let found = found.iter().map(|records| records[0].get("value").unwrap());
            assert!(found.eq(keys.iter().map(|key| &self.values[*key][..])), "step {step}");
        }
        RUNTIME.block_on(new.close());
    }
}
