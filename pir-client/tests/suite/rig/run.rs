//! Runs a command to its end.

use std::path::Path;
use std::process::{Command, Output, Stdio};

use serde_json::Value;

/// The folder that has `pir` and `pir-server`: cargo's own, or `PIR_TEST_BINARIES`.
pub(crate) fn binaries() -> std::path::PathBuf {
    let built = || Path::new(env!("CARGO_BIN_EXE_pir")).parent().unwrap().to_owned();
    let folder = std::env::var_os("PIR_TEST_BINARIES").map_or_else(built, Into::into);
    assert!(folder.join("pir-server").exists(), "run `cargo build -p pir-server` first");
    folder
}

/// `pir`, in `folder` and with its home there, whatever the tester's own environment has.
pub(crate) fn pir(folder: &Path) -> Command {
    let mut command = Command::new(binaries().join("pir"));
    command.current_dir(folder).env_clear().env("PIR_HOME", "home").stdin(Stdio::null());
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[derive(Debug)]
pub(crate) struct Outcome {
    /// `None` if a signal ended it.
    pub(crate) status: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Outcome {
    pub(crate) fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    /// Its stdout, given that it succeeded.
    #[track_caller]
    pub(crate) fn ok(&self) -> &str {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        &self.stdout
    }

    /// Each line of its stdout, given that it succeeded.
    #[track_caller]
    pub(crate) fn json(&self) -> Vec<Value> {
        self.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Its stderr, given that it ended with `status` and gave no result.
    #[track_caller]
    pub(crate) fn fails(&self, status: i32) -> &str {
        assert_eq!((self.status, &self.stdout[..]), (Some(status), ""), "{}", self.stderr);
        &self.stderr
    }
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}
