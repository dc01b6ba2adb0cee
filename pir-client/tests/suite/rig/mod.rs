//! An owner and its servers in a temporary folder.

mod clock;
mod cluster;
mod http;
mod kill;
mod metrics;
mod node;
mod publisher;
mod raw;
mod run;
mod s3;
mod script;
mod wire;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

pub(crate) use clock::Clock;
pub(crate) use cluster::{Cluster, signal};
pub(crate) use http::{Response, Sidecar};
pub(crate) use kill::Stage;
pub(crate) use metrics::{get, metric, request, until};
pub(crate) use node::{Node, free_port};
use pir_client::{Credential, Options, Owner, Reader, Version};
pub(crate) use publisher::Publisher;
pub(crate) use raw::{Guest, ask, exchange};
pub(crate) use run::{Outcome, binaries, pir};
pub(crate) use s3::{Mishap, S3};
pub(crate) use script::{Script, Step};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;
pub(crate) use wire::{Quality, Wire};

/// Runs the library's clients and the wrapped servers of every test.
pub(crate) static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

pub(crate) struct Rig {
    pub(crate) nodes: Vec<Node>,
    owner_id: String,
    folder: TempDir,
}

impl Rig {
    /// `count` server processes, each in a seat of its own.
    pub(crate) fn new(count: usize) -> Self {
        Self::with_flags(count, &[])
    }

    pub(crate) fn with_flags(count: usize, flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let owner_id = Outcome::of(pir(folder.path()).arg("init")).ok().trim().to_owned();
        let mut rig = Self { nodes: Vec::new(), owner_id, folder };
        let addresses: Vec<_> = (0..count).map(|_| rig.start_node(flags)).collect();
        if count > 0 {
            rig.run(&format!("server add {}", addresses.join(" "))).ok();
        }
        rig
    }

    /// Four servers that clients reach only over one link, which is perfect at first.
    pub(crate) fn over_a_wire() -> (Self, Wire) {
        let (mut rig, wire) = (Self::new(0), Wire::new());
        for node in 0..4 {
            rig.start_node(&[]);
            rig.run(&format!("server add {}", wire.to(&rig.nodes[node].address))).ok();
        }
        (rig, wire)
    }

    /// Starts one more server, and gives the line that it printed.
    pub(crate) fn start_node(&mut self, flags: &[&str]) -> String {
        let dir = self.path(&format!("server-{}", self.nodes.len()));
        self.nodes.push(Node::start(dir, &self.owner_id, flags));
        self.nodes.last().unwrap().address.to_string()
    }

    /// Starts one more, as a replica in `seat`, which counts from 1.
    pub(crate) fn add_replica(&mut self, seat: usize, flags: &[&str]) {
        let line = self.start_node(flags);
        self.run(&format!("server add {line} --seat {seat}")).ok();
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// The owner's `pir` with these words as its arguments.
    pub(crate) fn command(&self, words: &str) -> Command {
        let mut command = pir(self.folder.path());
        command.args(words.split_whitespace());
        command
    }

    pub(crate) fn run(&self, words: &str) -> Outcome {
        Outcome::of(&mut self.command(words))
    }

    /// As the reader of `NAME.pir`, in a home of its own.
    pub(crate) fn run_as(&self, reader: &str, words: &str) -> Outcome {
        self.run(&format!("--home home-{reader} --credential {reader}.pir {words}"))
    }

    /// Replaces the home `to` with a copy of the home `from`.
    pub(crate) fn copy_home(&self, from: &str, to: &str) {
        let _ = fs::remove_dir_all(self.path(to));
        copy_folder(&self.path(from), &self.path(to));
    }

    pub(crate) fn grant(&self, reader: &str) {
        self.run(&format!("grant {reader} --out {reader}.pir")).ok();
    }

    pub(crate) fn reader(&self, reader: &str, options: Options) -> Reader {
        Reader::new(Credential::read(self.path(&format!("{reader}.pir"))).unwrap(), options)
    }

    pub(crate) fn owner(&self) -> Owner {
        Owner::open(self.path("home"), Options::new()).unwrap()
    }

    /// Loads an edition as the table `t`.
    pub(crate) fn load(&self, edition: Edition) {
        self.load_with(edition, "");
    }

    /// The same, with more options.
    pub(crate) fn load_with(&self, edition: Edition, options: &str) {
        self.write("t.csv", edition.csv());
        self.run(&format!("load t.csv --name t {options}")).ok();
    }

    /// Writes `NAME.pir`, which for the name `public` is the public credential.
    pub(crate) fn invite(&self, reader: &str, options: &str) {
        let who = if reader == "public" { "--public" } else { reader };
        self.run(&format!("invite {who} --out {reader}.pir {options}")).ok();
    }

    /// The version of `t` that the owner's home has.
    pub(crate) fn version(&self) -> Version {
        RUNTIME.block_on(self.owner().table("t")).unwrap().unwrap().version
    }

    /// The nodes whose addresses `text` has.
    pub(crate) fn named_in(&self, text: &str) -> Vec<usize> {
        let is_named = |&node: &usize| text.contains(&self.nodes[node].address.at.to_string());
        (0..self.nodes.len()).filter(is_named).collect()
    }
}

/// A small table in which every record tells which load it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Edition(pub(crate) usize);

impl Edition {
    pub(crate) const RECORDS: usize = 300;

    pub(crate) fn keys() -> Vec<String> {
        (0..Self::RECORDS).map(|index| format!("key-{index}")).collect()
    }

    /// The arguments that look up every key.
    pub(crate) fn get_all() -> String {
        format!("get t --json {}", Self::keys().join(" "))
    }

    pub(crate) fn value(self, index: usize) -> String {
        format!("edition-{}-{}", self.0, "v".repeat((index * 7 + self.0) % 60))
    }

    pub(crate) fn csv(self) -> String {
        let rows = (0..Self::RECORDS).map(|index| format!("key-{index},{}\n", self.value(index)));
        format!("key,value\n{}", String::from_iter(rows))
    }

    /// What `export` prints.
    pub(crate) fn records(self) -> Vec<Value> {
        let record = |(index, key)| json!({ "key": key, "value": self.value(index) });
        Self::keys().into_iter().enumerate().map(record).collect()
    }

    /// What [`get_all`](Self::get_all) prints.
    pub(crate) fn answers(self) -> Vec<Value> {
        let answer = |one: Value| json!({ "key": one["key"], "found": true, "records": [one] });
        self.records().into_iter().map(answer).collect()
    }
}

/// Every file under `folder`, in order.
pub(crate) fn files(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|one| one.unwrap().path()).collect();
    paths.sort();
    paths
        .into_iter()
        .flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] })
        .collect()
}

pub(crate) fn copy_folder(from: &Path, to: &Path) {
    for file in files(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
}

/// A number from the environment, with which a test can be made longer than CI has time for.
pub(crate) fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}
