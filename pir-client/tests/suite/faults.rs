//! Crashes and failing disks, at each stage of `load`, `grant` and `reshare`.
//!
//! Seat 1 is a wrapped server. When the owner's command reaches the chosen stage there, it waits
//! a seeded moment and has the victim killed. `PIR_TEST_FAULTS=240` runs that many faults.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::Command;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::rig::{Edition, Outcome, Rig, Script, Stage, binaries, setting};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Job {
    Load,
    Grant,
    Reshare,
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    KillOwner(Stage),
    KillServer(Stage),
    OwnerCannotWrite,
    ServerCannotWrite,
    TruncatedShare,
    FlippedShare,
}

/// Files may grow to one block, and a longer write fails rather than kills.
const FULL_DISK: &str = "trap '' XFSZ; ulimit -f 1";

#[test]
fn load_survives() {
    let stages = ["Status", "Register", "Current", "Stage", "Pledge", "Register again", "Publish"];
    survive(Job::Load, &stages);
}

#[test]
fn grant_survives() {
    survive(Job::Grant, &["Register", "ReadShare", "Publish", "KeepRegister"]);
}

#[test]
fn reshare_survives() {
    survive(Job::Reshare, &["Register", "ReadShare", "Stage", "Pledge", "Publish"]);
}

fn survive(job: Job, requests: &[&'static str]) {
    use Fault::*;
    let stages = requests.iter().flat_map(|&request| [(request, false), (request, true)]);
    let mut faults: Vec<_> =
        stages.flat_map(|stage| [KillOwner(stage), KillServer(stage)]).collect();
    faults.extend([OwnerCannotWrite, ServerCannotWrite, TruncatedShare, FlippedShare]);
    let count = faults.len().max(setting("PIR_TEST_FAULTS", 0).div_ceil(3) as usize);

    let mut rig = Rig::new(4);
    rig.load(Edition(0));
    rig.grant("alice");
    let tripwire = rig.nodes[0].wrap();
    let mut trial = Trial { rig, tripwire, job, edition: Edition(0) };
    for (seed, &fault) in faults.iter().cycle().take(count).enumerate() {
        println!("{job:?}, seed {seed}: {fault:?}");
        trial.run(fault, seed);
    }
}

struct Trial {
    rig: Rig,
    tripwire: Script,
    job: Job,
    /// The last one that was acknowledged.
    edition: Edition,
}

impl Trial {
    fn run(&mut self, fault: Fault, seed: usize) {
        let (old, reader) = (self.edition, format!("reader-{seed}"));
        let (new, words) = match self.job {
            Job::Load => (Edition(old.0 + 1), "load t.csv --name t".to_owned()),
            Job::Grant => (old, format!("grant {reader} --out {reader}.pir")),
            Job::Reshare => (old, "reshare t".to_owned()),
        };
        self.rig.write("t.csv", new.csv());
        let outcome = self.inject(fault, &words, &mut StdRng::seed_from_u64(seed as u64));
        assert!(matches!(outcome.status, None | Some(0 | 2 | 4)), "{outcome:?}");

        let allowed = if outcome.status == Some(0) { [new, new] } else { [old, new] };
        let is_still_damaged =
            self.job == Job::Grant && matches!(fault, Fault::TruncatedShare | Fault::FlippedShare);
        if is_still_damaged {
            self.rig.run("reshare t").ok();
        }
        // The reader comes first, before any owner command can settle things.
        let answers = self.rig.run_as("alice", &Edition::get_all()).json();
        let seen =
            allowed.into_iter().find(|one| one.answers() == answers).expect("a whole version");
        let records = self.rig.run("export t").json();
        assert!([seen, new].iter().any(|one| one.records() == records));

        self.rig.run(&words).ok();
        let reader = if self.job == Job::Grant { &reader } else { "alice" };
        assert_eq!(self.rig.run_as(reader, &Edition::get_all()).json(), new.answers());
        assert_eq!(self.rig.run("status --json").json()[0]["disagreements"], json!([]));
        if self.job == Job::Grant {
            self.rig.run(&format!("revoke {reader}")).ok();
        }
        self.edition = new;
    }

    /// Runs the command with the fault, and leaves every server running.
    fn inject(&mut self, fault: Fault, words: &str, rng: &mut StdRng) -> Outcome {
        let victim = rng.random_range(1..4);
        match fault {
            Fault::KillOwner(stage) => {
                self.rig.kill_at(&self.tripwire, stage, None, self.rig.command(words), rng).unwrap()
            }
            Fault::KillServer(stage) => self
                .rig
                .kill_at(&self.tripwire, stage, Some(victim), self.rig.command(words), rng)
                .unwrap(),
            Fault::OwnerCannotWrite => {
                // A grant's own files are small, so it gets no room at all.
                let limit = if self.job == Job::Grant { "; ulimit -f 0" } else { "" };
                let mut command = Command::new("/bin/sh");
                command
                    .arg("-c")
                    .arg(format!("{FULL_DISK}{limit}; exec \"$0\" --home home {words}"));
                command.arg(binaries().join("pir")).env_clear().current_dir(self.rig.path(""));
                let outcome = Outcome::of(&mut command);
                assert!(outcome.fails(2).contains("too large"), "{outcome:?}");
                outcome
            }
            Fault::ServerCannotWrite => {
                self.rig.nodes[victim].restart_after(FULL_DISK);
                let outcome = self.rig.run(words);
                assert_eq!(self.rig.named_in(outcome.fails(4)), [victim]);
                assert!(outcome.stderr.contains("could not write"), "{outcome:?}");
                self.rig.nodes[victim].restart();
                outcome
            }
            Fault::TruncatedShare | Fault::FlippedShare => {
                let path = self.rig.nodes[victim].newest_file("t", "share-");
                let (share, file) =
                    (fs::read(&path).unwrap(), File::options().write(true).open(path).unwrap());
                let at = rng.random_range(0..share.len());
                let status = if matches!(fault, Fault::TruncatedShare) {
                    file.set_len(at as u64).unwrap();
                    4
                } else {
                    file.write_all_at(&[share[at] ^ 1 << rng.random_range(0..8)], at as u64)
                        .unwrap();
                    3
                };
                if rng.random() {
                    self.rig.nodes[victim].restart();
                }
                // Each of these reads half the columns. Buckets would miss an eighth of them.
                let keys = Edition::keys()[..64].join(" ");
                let lookup = self.rig.run_as("alice", &format!("get t {keys}"));
                assert_eq!(self.rig.named_in(lookup.fails(status)), [victim]);
                assert_eq!(self.rig.run("export t").json(), self.edition.records());
                let outcome = self.rig.run(words);
                outcome.ok();
                outcome
            }
        }
    }
}
