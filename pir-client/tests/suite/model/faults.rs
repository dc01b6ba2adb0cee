//! What goes wrong. Each step tells whether a fault came about, and leaves the tables readable.

use std::fs;

use pir_client::{Options, Owner};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::change::Change;
use super::world::{HOMES, TABLES, World, part};
use crate::rig::{Clock, Outcome, RUNTIME};

const REQUESTS: [&str; 10] = [
    "Register",
    "Register again",
    "KeepRegister",
    "Status",
    "ReadShare",
    "Stage",
    "Pledge",
    "Pledge",
    "Publish",
    "Publish",
];

impl World {
    pub(super) fn kill_and_run_again(&mut self) -> bool {
        let stage = (*REQUESTS.choose(&mut self.rng).unwrap(), self.rng.random());
        let victim = self.rng.random_ratio(1, 3).then(|| self.rng.random_range(1..4));
        self.begin(&format!("{victim:?} killed at {stage:?}"));
        let home = self.any_home();
        let change = self.any_change(home);
        let command = self.command(home, &change.words);
        let outcome = self.rig.kill_at(&self.tripwire, stage, victim, command, &mut self.rng);
        let was_killed = outcome.is_ok();
        let (Ok(outcome) | Err(outcome)) = outcome;
        let may_fail = was_killed && matches!(outcome.status, None | Some(4));
        assert!(outcome.status == Some(0) || may_fail, "{}: {outcome:?}", self.doing);

        // A command that is killed after its last word has been acknowledged.
        if outcome.status != Some(0) && !outcome.stderr.contains("Updated") {
            self.look_in(home, &change);
            let again = Outcome::of(&mut self.command(home, &change.words));
            let is_done = again.status == Some(0) || again.stderr.contains("no reader is named");
            assert!(is_done, "{}: {again:?}", self.doing);
        }
        self.acknowledge(change);
        was_killed && self.count(if victim.is_some() { "killed servers" } else { "killed owners" })
    }

    /// What may happen between a kill and the second run. Readers see one whole version throughout.
    fn look_in(&mut self, home: &str, change: &Change) {
        let (table, keys) = (change.table, Vec::from_iter(change.touched.keys().cloned()));
        let before = part(&self.tables[table], &keys);
        let after = change.applied_to(before.clone());
        let look = |world: &mut Self| {
            let seen =
                world.look_up(table, &keys).unwrap_or_else(|e| panic!("{}: {e}", world.doing));
            assert!(seen == before || seen == after, "{}", world.doing);
            seen == after
        };
        let was_seen = look(self);
        if self.rng.random_ratio(1, 6) {
            self.rig.copy_home(home, &format!("old-{home}"));
        }
        if self.rng.random_ratio(1, 20) {
            let node = self.rng.random_range(0..4);
            self.back_up(node);
        }
        let (who, words) = match self.rng.random_range(0..10) {
            0..3 => (home, "status".to_owned()),
            3 => (self.any_home(), format!("reshare {table}")),
            _ => return,
        };
        self.succeed(who, &words);
        let is_made = look(self);
        assert!(is_made || !was_seen, "{}", self.doing);
        if before != after {
            self.count(if is_made { "killed, then finished" } else { "killed, then undone" });
        }
    }

    /// Both homes change one table at once. Whichever fails must have changed nothing.
    pub(super) fn race(&mut self) -> bool {
        self.begin("a race");
        let first =
            if self.rng.random() { self.append(HOMES[0]) } else { self.update(HOMES[0], 2) };
        let mut second = self.update(HOMES[1], 2);
        // Their order is unknown, so it must not matter.
        if first.table == "log"
            || second.touched.keys().any(|key| first.touched.contains_key(key))
            || self.rng.random()
        {
            second.touched.clear();
            second.words = format!("reshare {}", first.table);
        }
        let runs = [(HOMES[0], first), (HOMES[1], second)]
            .map(|(home, change)| (self.command(home, &change.words).spawn().unwrap(), change));
        let mut lost = Vec::new();
        for (run, change) in runs {
            match Outcome::from(run.wait_with_output().unwrap()) {
                Outcome { status: Some(0), .. } => self.acknowledge(change),
                Outcome { stderr, .. } if stderr.contains(" again") => lost.push(change),
                outcome => panic!("{}: {outcome:?}", self.doing),
            }
        }
        for Change { table, touched, .. } in lost {
            let keys = Vec::from_iter(touched.into_keys());
            assert!(
                self.look_up(table, &keys).unwrap() == part(&self.tables[table], &keys),
                "{}",
                self.doing
            );
            self.count("races lost");
        }
        self.count("races")
    }

    pub(super) fn restore_a_home(&mut self) -> bool {
        let home = self.any_home();
        self.begin(&format!("{home} restored"));
        self.rig.copy_home(&format!("old-{home}"), home);
        let change = self.any_change(home);
        self.succeed(home, &change.words);
        self.acknowledge(change);
        self.count("restored homes")
    }

    /// At most one holder of each share goes back, so a reshare from either home mends it.
    pub(super) fn restore_some_servers(&mut self) -> bool {
        let nodes = *[&[0][..], &[1], &[2], &[3], &[0, 3], &[1, 2]].choose(&mut self.rng).unwrap();
        self.begin(&format!("servers {nodes:?} restored"));
        self.restore(nodes);
        let home = self.any_home();
        TABLES.into_iter().for_each(|table| self.succeed(home, &format!("reshare {table}")));
        nodes.iter().for_each(|&node| self.check_ended(node));
        self.count("restores of one or two servers")
    }

    /// Then only a home that has seen the last changes knows better, and only files can mend it.
    pub(super) fn restore_every_server(&mut self) -> bool {
        self.begin("every server restored");
        let home = self.any_home();
        TABLES.into_iter().for_each(|table| self.succeed(home, &format!("reshare {table}")));
        self.check_readers();
        self.restore(&[0, 1, 2, 3]);
        TABLES.into_iter().for_each(|table| self.succeed(home, &self.load(table)));
        (0..4).for_each(|node| self.check_ended(node));
        self.count("restores of every server")
    }

    /// A lookup may fail meanwhile, but gives nothing old and blames no other server.
    fn restore(&mut self, nodes: &[usize]) {
        for &node in nodes {
            self.stop(node);
            self.rig.copy_home(&format!("old-server-{node}"), &format!("server-{node}"));
            self.start(node);
        }
        for table in TABLES {
            let keys = self.some_keys(table);
            match self.look_up(table, &keys) {
                Ok(found) => assert!(found == part(&self.tables[table], &keys), "{}", self.doing),
                Err(error) => {
                    let named = self.rig.named_in(&error.to_string());
                    assert!(
                        named.iter().all(|node| nodes.contains(node)),
                        "{}: {error}",
                        self.doing
                    );
                }
            }
        }
    }

    pub(super) fn lose_access_lists(&mut self) -> bool {
        self.begin("access lists lost");
        for node in 0..self.rng.random_range(1..=4) {
            self.stop(node);
            let path = |folder: &str| self.rig.path(&format!("{folder}-{node}/access"));
            match self.rng.random_range(0..3) {
                0 => fs::remove_file(path("server")).unwrap(),
                1 => fs::write(path("server"), "damaged").unwrap(),
                _ => drop(fs::copy(path("old-server"), path("server")).unwrap()),
            }
            self.start(node);
            self.check_ended(node);
        }
        let home = self.any_home();
        self.succeed(home, "get log 1");
        self.count("losses of access lists")
    }

    pub(super) fn set_a_servers_clock(&mut self) -> bool {
        let (node, clock) =
            (self.rng.random_range(1..4), *Clock::WRONG.choose(&mut self.rng).unwrap());
        self.begin(&format!("server {node} at {clock:?}"));
        self.rig.nodes[node].restart_at(clock);
        self.count("servers' clocks set")
    }

    /// The remedies merge segments so often that chance alone would seldom pile three up.
    pub(super) fn fill_every_tier(&mut self) -> bool {
        self.begin("a large update and a small one");
        let home = self.any_home();
        for count in [40, 2] {
            let change = self.update(home, count);
            self.succeed(home, &change.words);
            self.acknowledge(change);
        }
        let owner = Owner::open(self.rig.path(home), Options::new()).unwrap();
        let segments = RUNTIME.block_on(owner.table("t")).unwrap().unwrap().segments.unwrap();
        self.count(&format!("{segments} segments"));
        false
    }

    pub(super) fn back_up_a_server(&mut self) -> bool {
        self.begin("a back-up");
        let node = self.rng.random_range(0..4);
        self.back_up(node);
        false
    }
}
