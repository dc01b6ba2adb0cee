//! Kills a process when an owner's command reaches a chosen stage.

use std::sync::mpsc::channel;
use std::time::Duration;

use rand::RngExt;
use rand::rngs::StdRng;

use super::{Outcome, Rig, Script, Step};

/// The request's name, and whether the server has carried it out.
pub(crate) type Stage = (&'static str, bool);

impl Rig {
    /// Kills and restarts the server `victim`, or with `None` kills the owner.
    ///
    /// `tripwire` is a wrapped server's. If the command ends without coming to the stage there, its
    /// outcome is the error.
    pub(crate) fn kill_at(
        &mut self,
        tripwire: &Script,
        stage: Stage,
        victim: Option<usize>,
        words: &str,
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
        let mut owner = self.command(words).spawn().unwrap();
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
