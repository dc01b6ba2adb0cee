//! A random command, and what it should do.

use std::collections::BTreeSet;

use rand::RngExt;

use super::world::{Ended, KEYS, Table, World, csv};

pub(super) struct Change {
    pub(super) words: String,
    pub(super) table: &'static str,
    /// The keys that it touches, each with its new values or with none.
    pub(super) touched: Table,
    access: Option<Access>,
}

enum Access {
    Granted(String),
    Ended(Ended),
}

impl Change {
    fn new(words: String, table: &'static str, touched: Table) -> Self {
        Self { words, table, touched, access: None }
    }

    pub(super) fn applied_to(&self, mut table: Table) -> Table {
        table.extend(self.touched.clone());
        table.retain(|_, values| !values.is_empty());
        table
    }
}

impl World {
    pub(super) fn any_change(&mut self, home: &str) -> Change {
        match self.rng.random_range(0..40) {
            0 => Change::new("reshare t".to_owned(), "t", Table::new()),
            1 => Change::new("reshare log".to_owned(), "log", Table::new()),
            2 => Change::new(self.load("t"), "t", Table::new()),
            3..7 => self.change_of_access(home),
            7..17 => self.append(home),
            17..19 => self.update(home, 40),
            19..21 => self.update_since(),
            _ => {
                let count = self.rng.random_range(1..5);
                self.update(home, count)
            }
        }
    }

    pub(super) fn acknowledge(&mut self, change: Change) {
        let table = self.tables.remove(change.table).unwrap();
        self.tables.insert(change.table, change.applied_to(table));
        match change.access {
            Some(Access::Granted(name)) => self.newcomer = Some(name),
            Some(Access::Ended(ended)) => self.ended.push(ended),
            None => {}
        }
    }

    pub(super) fn update(&mut self, home: &str, count: usize) -> Change {
        let touched = self.new_values(count);
        let gone = touched.iter().filter(|(_, values)| values.is_empty());
        let deletions = String::from_iter(gone.map(|(key, _)| format!(" --delete {key}")));
        self.rig.write(&format!("{home}.csv"), csv(touched.clone()));
        let has_records = touched.values().any(|values| !values.is_empty());
        let file = if has_records { format!("{home}.csv --header") } else { String::new() };
        Change::new(format!("update t {file}{deletions}"), "t", touched)
    }

    pub(super) fn append(&mut self, home: &str) -> Change {
        let (rows, count) = (self.tables["log"].len(), self.rng.random_range(1..3));
        let row = |n: usize| ((rows + n).to_string(), vec![format!("{home} {} {n}", self.step)]);
        self.rig.write(&format!("{home}.csv"), csv((1..=count).map(row)));
        Change::new(
            format!("update log {home}.csv --header"),
            "log",
            (1..=count).map(row).collect(),
        )
    }

    fn update_since(&mut self) -> Change {
        let words = "update t new.csv --since old.csv --header".to_owned();
        let change = Change::new(words, "t", self.new_values(3));
        self.rig.write("old.csv", csv(self.tables["t"].clone()));
        self.rig.write("new.csv", csv(change.applied_to(self.tables["t"].clone())));
        change
    }

    /// Most changes fall on a few keys, so that they meet each other in the segments.
    fn new_values(&mut self, count: usize) -> Table {
        let (rng, step) = (&mut self.rng, self.step);
        let key = |_| format!("k{}", KEYS + 20 - rng.random_range(0..60 + 10 * count));
        let keys = BTreeSet::from_iter((0..count).map(key));
        let values = |key| {
            let records = 0..rng.random_range(0..3);
            (
                key,
                records
                    .map(|_| format!("{step} {}.", "v".repeat(rng.random_range(0..600))))
                    .collect(),
            )
        };
        keys.into_iter().map(values).collect()
    }

    /// Only the home that made an invitation can end it by name. Either can end a grant.
    fn change_of_access(&mut self, home: &str) -> Change {
        let name = format!("reader-{}", self.step);
        let (words, access) = if self.rng.random() {
            self.succeed(home, &format!("invite {name} --table log --out {name}.pir"));
            let guest = self.rig.guest(&name);
            assert!(guest.is_admitted(&self.rig.nodes[1].address, "log"), "{}", self.doing);
            (format!("revoke {name}"), Access::Ended(Ended::Member(guest)))
        } else if let Some(name) = self.newcomer.take() {
            (format!("revoke {name}"), Access::Ended(Ended::Granted(self.rig.identity(&name))))
        } else {
            (format!("grant {name} --out {name}.pir"), Access::Granted(name))
        };
        Change { access: Some(access), ..Change::new(words, "t", Table::new()) }
    }
}
