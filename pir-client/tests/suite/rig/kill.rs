//! Kills or holds up a process when an owner's command reaches a chosen stage.

use std::process::{Child, Command};
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use super::{Outcome, Rig, Script, Step};

/// The request's name, and whether the server has carried it out.
pub(crate) type Stage = (&'static str, bool);

/// A command that wrapped servers hold up.
pub(crate) struct Held {
    command: Child,
    releases: Vec<Sender<()>>,
}

impl Held {
    pub(crate) fn finish(self) -> Outcome {
        drop(self.releases);
        self.command.wait_with_output().unwrap().into()
    }

    /// The requests that were held up are refused, and never carried out.
    pub(crate) fn kill(mut self) {
        self.command.kill().unwrap();
        self.releases.iter().for_each(|release| release.send(()).unwrap());
        self.finish();
    }
}

impl Rig {
    /// Runs a command until a request of this name has come to each of these servers, and holds
    /// those up. Later requests, also of other commands, go on.
    pub(crate) fn hold_all(
        &self,
        scripts: &[Script],
        name: &'static str,
        mut command: Command,
    ) -> Held {
        let ((reached, is_reached), mut releases) = (channel(), Vec::new());
        for script in scripts {
            let (release, released) = channel();
            script.hold(name, reached.clone(), released);
            releases.push(release);
        }
        let mut command = command.spawn().unwrap();
        for _ in scripts {
            while is_reached.recv_timeout(Duration::from_millis(5)).is_err() {
                assert!(command.try_wait().unwrap().is_none(), "{:?}", command.wait_with_output());
            }
        }
        Held { command, releases }
    }

    /// Kills and restarts the server `victim`, or with `None` kills the owner.
    ///
    /// `tripwire` is a wrapped server's. If the command ends without coming to the stage there, its
    /// outcome is the error.
    pub(crate) fn kill_at(
        &mut self,
        tripwire: &Script,
        stage: Stage,
        victim: Option<usize>,
        mut command: Command,
        rng: &mut StdRng,
    ) -> Result<Outcome, Outcome> {
        let (name, is_done) = stage;
        let (mut skips, name) = name.strip_suffix(" again").map_or((0, name), |name| (1, name));
        let ((reached, is_reached), (release, released)) = (channel(), channel::<()>());
        tripwire.on(move |step| {
            let (Step::Before(request) | Step::After(request, ..)) = step;
            if matches!(step, Step::After(..)) == is_done
                && format!("{request:?}").starts_with(name)
            {
                if skips == 0 {
                    reached.send(()).unwrap();
                    let _ = released.recv();
                }
                skips -= 1;
            }
        });
        let mut owner = command.spawn().unwrap();
        while is_reached.recv_timeout(Duration::from_millis(5)).is_err() {
            if owner.try_wait().unwrap().is_some() {
                tripwire.be_honest();
                return Err(owner.wait_with_output().unwrap().into());
            }
        }
        // Half the time the command goes on, so that the kill falls between two requests.
        let release = rng.random::<bool>().then_some(release);
        std::thread::sleep(Duration::from_micros(rng.random_range(0..6000)));
        match victim {
            Some(victim) => self.nodes[victim].restart(),
            None => owner.kill().unwrap(),
        }
        drop(release);
        let outcome = owner.wait_with_output().unwrap().into();
        tripwire.be_honest();
        Ok(outcome)
    }
}
