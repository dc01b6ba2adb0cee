//! Runs a process with a clock that is off.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use super::{Node, Outcome, Rig};

const DAY: i64 = 24 * 3600;
const YEAR: i64 = 365 * DAY;

/// How many seconds a clock is ahead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Clock(i64);

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("clock.so");
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/suite/rig/clock.c");
    // Another run of the tests may be using the last one.
    let fresh = library.with_extension(std::process::id().to_string());
    let mut compiler = Command::new("cc");
    Outcome::of(compiler.args(["-shared", "-fPIC", "-o"]).arg(&fresh).arg(source).arg("-ldl")).ok();
    std::fs::rename(fresh, &library).unwrap();
    library
});

impl Clock {
    pub(crate) const RIGHT: Self = Self(0);
    pub(crate) const DAYS_FAST: Self = Self(5 * DAY);
    pub(crate) const DAYS_SLOW: Self = Self(-5 * DAY);
    pub(crate) const CENTURIES_FAST: Self = Self(900 * YEAR);
    pub(crate) const BEFORE_1970: Self = Self(-150 * YEAR);
    pub(crate) const WRONG: [Self; 4] =
        [Self::DAYS_FAST, Self::DAYS_SLOW, Self::CENTURIES_FAST, Self::BEFORE_1970];

    pub(crate) fn set(self, command: &mut Command) {
        if self != Self::RIGHT {
            command.env("LD_PRELOAD", &*LIBRARY).env("PIR_TEST_CLOCK", self.0.to_string());
        }
    }
}

impl Rig {
    pub(crate) fn run_at(&self, clock: Clock, words: &str) -> Outcome {
        let mut command = self.command(words);
        clock.set(&mut command);
        Outcome::of(&mut command)
    }
}

impl Node {
    pub(crate) fn restart_at(&mut self, Clock(ahead): Clock) {
        self.restart_after(&format!("export LD_PRELOAD={:?} PIR_TEST_CLOCK={ahead}", *LIBRARY));
    }
}
