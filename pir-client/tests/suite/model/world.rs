//! The deployment, and what it should hold.

use std::collections::BTreeMap;
use std::process::Command;

use pir_client::{Error, Options, Owner, Reader};
use pir_protocol::internal::{Identity, Request, Response};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::rig::{Clock, Guest, Outcome, RUNTIME, Rig, Script};

/// Enough for two tiers above the oldest segment.
pub(super) const KEYS: usize = 5500;
pub(super) const HOMES: [&str; 2] = ["home", "copy"];
/// `t` is keyed and for granted readers. `log` is keyed by row, and for members. One of the two has
/// encrypted records: `t` if the seed is odd.
pub(super) const TABLES: [&str; 2] = ["t", "log"];

/// Each key's values. Those of `log` are its row numbers.
pub(super) type Table = BTreeMap<String, Vec<String>>;

pub(super) enum Ended {
    Granted(Identity),
    Member(Guest),
}

pub(super) struct World {
    pub(super) rig: Rig,
    pub(super) rng: StdRng,
    pub(super) step: usize,
    /// What is being done, for a failure's message.
    pub(super) doing: String,
    pub(super) tripwire: Script,
    pub(super) tables: BTreeMap<&'static str, Table>,
    /// A reader who keeps its cache throughout, and so must never be taken back.
    alice: Reader,
    /// A reader whom one of the homes has granted since.
    pub(super) newcomer: Option<String>,
    pub(super) ended: Vec<Ended>,
    encrypted: &'static str,
    pub(super) counts: BTreeMap<String, usize>,
}

impl World {
    pub(super) fn new(seed: u64) -> Self {
        let mut rig = Rig::with_flags(4, &["--keep-old", "20"]);
        rig.grant("alice");
        let t = (0..KEYS).map(|n| (format!("k{n}"), vec!["v".repeat(400)])).collect();
        let log = [("1".to_owned(), vec!["first".to_owned()])].into();
        let mut world = Self {
            tripwire: rig.nodes[0].wrap(),
            alice: alice(&rig),
            rig,
            rng: StdRng::seed_from_u64(seed),
            step: 0,
            doing: String::new(),
            tables: [("t", t), ("log", log)].into(),
            newcomer: None,
            ended: Vec::new(),
            encrypted: TABLES[1 - seed as usize % 2],
            counts: BTreeMap::new(),
        };
        TABLES.into_iter().for_each(|table| world.succeed("home", &world.load(table)));
        for copy in ["copy", "old-home", "old-copy"] {
            world.rig.copy_home("home", copy);
        }
        (0..4).for_each(|node| world.back_up(node));
        world
    }

    /// The command that loads a table as it should be.
    pub(super) fn load(&self, table: &str) -> String {
        let mut rows = Vec::from_iter(self.tables[table].clone());
        rows.sort_by_key(|(key, _)| key.len());
        self.rig.write("whole.csv", csv(rows));
        let options = if table == "log" { "--by-row --audience members" } else { "" };
        let encryption = if table == self.encrypted { "--encrypt-records" } else { "" };
        format!("load whole.csv --name {table} --header {options} {encryption}")
    }

    pub(super) fn any_home(&mut self) -> &'static str {
        HOMES.choose(&mut self.rng).unwrap()
    }

    /// One command in five runs on a clock that is off.
    pub(super) fn command(&mut self, home: &str, words: &str) -> Command {
        let mut command = self.rig.command(&format!("--home {home} --timeout 20 {words}"));
        let clock = Clock::WRONG.get(self.rng.random_range(0..20)).unwrap_or(&Clock::RIGHT);
        self.doing += &format!("\n  {home} at {clock:?}: {words:.100}");
        if *clock != Clock::RIGHT {
            self.count("commands on a wrong clock");
        }
        clock.set(&mut command);
        command
    }

    #[track_caller]
    pub(super) fn succeed(&mut self, home: &str, words: &str) {
        let outcome = Outcome::of(&mut self.command(home, words));
        assert_eq!(outcome.status, Some(0), "{}: {}", self.doing, outcome.stderr);
    }

    pub(super) fn begin(&mut self, what: &str) {
        self.doing = format!("step {}, {what}", self.step);
    }

    pub(super) fn count(&mut self, what: &str) -> bool {
        *self.counts.entry(what.to_owned()).or_default() += 1;
        true
    }

    /// What alice gets for these keys. Now and then she is a new process.
    pub(super) fn look_up(&mut self, table: &str, keys: &[String]) -> Result<Table, Error> {
        if self.rng.random_ratio(1, 10) {
            RUNTIME.block_on(std::mem::replace(&mut self.alice, alice(&self.rig)).close());
        }
        look_up(&self.alice, table, keys)
    }

    /// A few keys that the last changes have most likely touched.
    pub(super) fn some_keys(&mut self, table: &str) -> Vec<String> {
        let rows = self.tables["log"].len();
        let mut key = |_| match table {
            "log" => (rows + 2).saturating_sub(self.rng.random_range(0..6)).to_string(),
            _ => format!("k{}", KEYS + 20 - self.rng.random_range(0..80)),
        };
        (0..12).map(&mut key).collect()
    }

    /// Readers get just what has been acknowledged, and no server admits one whose access has ended.
    pub(super) fn check_readers(&mut self) {
        for table in TABLES {
            let keys = self.some_keys(table);
            let expected = part(&self.tables[table], &keys);
            let found =
                self.look_up(table, &keys).unwrap_or_else(|e| panic!("{}: {e}", self.doing));
            assert!(found == expected, "{}: {table}", self.doing);
            if let Some(name) = self.newcomer.as_ref().filter(|_| self.rng.random_ratio(1, 4)) {
                let reader = self.rig.reader(name, Options::new());
                let found = look_up(&reader, table, &keys).map_err(|error| error.to_string());
                assert!(found == Ok(expected), "{}: {name} {:?}", self.doing, found.err());
                RUNTIME.block_on(reader.close());
            }
        }
        let node = self.rng.random_range(0..4);
        self.check_ended(node);
    }

    /// Asks a server as the last reader whose access has ended, and as any other.
    pub(super) fn check_ended(&mut self, node: usize) {
        let (node, current) =
            (&self.rig.nodes[node], Request::Current { table: "log".parse().unwrap() });
        for ended in self.ended.last().into_iter().chain(self.ended.choose(&mut self.rng)) {
            let is_admitted = match ended {
                Ended::Granted(who) => matches!(node.ask(who, &current), Ok(Response::Current(_))),
                Ended::Member(guest) => guest.is_admitted(&node.address, "log"),
            };
            assert!(!is_admitted, "{}", self.doing);
        }
    }

    pub(super) fn check_whole(&mut self) {
        let owner = Owner::open(self.rig.path(HOMES[self.step % 2]), Options::new()).unwrap();
        for table in TABLES {
            let mut exported = Table::new();
            for (row, record) in (1..).zip(RUNTIME.block_on(owner.export(table)).unwrap().iter()) {
                let [key, value] =
                    ["key", "value"].map(|name| record.get(name).unwrap().into_owned());
                let key = if table == "log" { format!("{row}") } else { key };
                exported.entry(key).or_default().push(value);
            }
            assert!(exported == self.tables[table], "{}: {table}", self.doing);
        }
        RUNTIME.block_on(owner.close());
    }

    /// Starts a server that was stopped, the first with a tripwire.
    pub(super) fn start(&mut self, node: usize) {
        match node {
            0 => self.tripwire = self.rig.nodes[0].wrap(),
            _ => self.rig.nodes[node].restart(),
        }
    }

    pub(super) fn back_up(&mut self, node: usize) {
        self.stop(node);
        self.rig.copy_home(&format!("server-{node}"), &format!("old-server-{node}"));
        self.start(node);
    }

    pub(super) fn stop(&mut self, node: usize) {
        self.rig.nodes[node].kill();
    }
}

fn alice(rig: &Rig) -> Reader {
    rig.reader("alice", Options::new().cache(rig.path("cache")))
}

fn look_up(reader: &Reader, table: &str, keys: &[String]) -> Result<Table, Error> {
    let found = keys.iter().cloned().zip(RUNTIME.block_on(reader.get_many(table, keys))?);
    let values = |all: Vec<pir_client::Record>| {
        all.iter().map(|one| one.get("value").unwrap().into_owned()).collect()
    };
    Ok(found.filter(|(_, all)| !all.is_empty()).map(|(key, all)| (key, values(all))).collect())
}

/// What a table has of these keys.
pub(super) fn part(table: &Table, keys: &[String]) -> Table {
    keys.iter().filter_map(|key| Some((key.clone(), table.get(key)?.clone()))).collect()
}

pub(super) fn csv(table: impl IntoIterator<Item = (String, Vec<String>)>) -> String {
    let rows = |(key, all): (String, Vec<String>)| {
        all.into_iter().map(move |one| format!("{key},{one}\n"))
    };
    format!("key,value\n{}", String::from_iter(table.into_iter().flat_map(rows)))
}
