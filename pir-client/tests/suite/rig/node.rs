//! One server's folder and port, served by the real binary or by the library with a script.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::net::{TcpListener, UdpSocket};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use pir_client::{Id, ServerAddress};
use pir_protocol::internal::Request;
use pir_server::{Config, Server};
use tokio::runtime::Runtime;

use super::{Script, Step, binaries, copy_folder, files};

/// Tests spoil a share to make a server lie, so it must not notice unless it has `--scrub-rate`.
const NO_SCRUB: u64 = 1;

pub(crate) struct Node {
    pub(crate) dir: PathBuf,
    pub(crate) address: ServerAddress,
    owner: String,
    flags: Vec<String>,
    environment: Vec<(String, String)>,
    process: Option<Child>,
    /// Dropping it ends a wrapped server at once, as a crash would.
    wrapped: Option<Runtime>,
}

impl Node {
    pub(crate) fn start(dir: PathBuf, owner: &str, flags: &[&str]) -> Self {
        Self::start_on(free_port(), dir, owner, flags)
    }

    pub(crate) fn start_on(port: u16, dir: PathBuf, owner: &str, flags: &[&str]) -> Self {
        Self::start_in(Vec::new(), port, dir, owner, flags)
    }

    pub(super) fn start_in(
        environment: Vec<(String, String)>,
        port: u16,
        dir: PathBuf,
        owner: &str,
        flags: &[&str],
    ) -> Self {
        let mut node = Self {
            environment,
            dir,
            address: format!("{owner}@127.0.0.1:{port}").parse().unwrap(),
            owner: owner.to_owned(),
            flags: flags.iter().map(ToString::to_string).collect(),
            process: None,
            wrapped: None,
        };
        node.restart();
        node
    }

    pub(crate) fn restart(&mut self) {
        self.restart_after("true");
    }

    /// Restarts it from a shell that has run `preamble`.
    pub(crate) fn restart_after(&mut self, preamble: &str) {
        self.kill();
        let log = File::options().append(true).create(true).open(self.log_path()).unwrap();
        let mut command = Command::new("/bin/sh");
        command
            .env_clear()
            .env("PIR_SERVER_SCRUB_RATE", NO_SCRUB.to_string())
            .envs(self.environment.clone())
            .arg("-c")
            .arg(format!("{preamble}; exec \"$0\" \"$@\""));
        command.arg(binaries().join("pir-server")).arg("--dir").arg(&self.dir);
        command.args(["--listen", &self.address.at.to_string(), "--owner", &self.owner]);
        command.args(["--log", "debug"]).args(&self.flags).stdout(Stdio::piped()).stderr(log);
        let process = self.process.insert(command.spawn().unwrap());
        let line = BufReader::new(process.stdout.take().unwrap()).lines().next();
        self.address = line.unwrap_or_else(|| panic!("{}", self.log())).unwrap().parse().unwrap();
    }

    /// Serves the same folder on the same port from this process, as `script` directs.
    pub(crate) fn wrap(&mut self) -> Script {
        self.kill();
        let (script, runtime) = (Script::default(), Runtime::new().unwrap());
        let mut config =
            Config::new(&self.dir, self.address.at.clone(), self.owner.parse().unwrap());
        if let Some(flag) = self.flags.windows(2).find(|pair| pair[0] == "--keep-old") {
            config.keep_old = std::time::Duration::from_secs(flag[1].parse().unwrap());
        }
        config.scrub_rate = Some(NO_SCRUB);
        config.tcp = self.flags.iter().any(|flag| flag == "--tcp");
        let (server, directed) = (runtime.block_on(Server::bind(config)).unwrap(), script.clone());
        runtime.spawn(server.run_wrapped(|honest| directed.around(honest), std::future::pending()));
        self.wrapped = Some(runtime);
        script
    }

    /// Wraps it, and puts a folder where the next version that it is to publish needs a file.
    pub(crate) fn fail_next_publication(&mut self) {
        let mut place = Some((self.dir.join("tables"), format!("manifest-{}", self.owner)));
        self.wrap().on(move |step| {
            if let Step::Before(Request::Publish { table, version, .. }) = step
                && let Some((tables, file)) = place.take()
            {
                let obstacle = tables.join(format!("{table}/{version}/{file}/obstacle"));
                fs::create_dir_all(obstacle).unwrap();
            }
        });
    }

    /// Takes that folder away again.
    pub(crate) fn allow_publication(&self) {
        let versions = fs::read_dir(self.dir.join("tables/t")).unwrap();
        for version in versions.map(|entry| entry.unwrap().path()) {
            let manifest = version.join(format!("manifest-{}", self.owner));
            if manifest.is_dir() {
                fs::remove_dir_all(manifest).unwrap();
            }
        }
    }

    pub(crate) fn back_up(&self) {
        copy_folder(&self.dir, &self.dir.with_extension("old"));
    }

    /// Restarts it on the copy of its folder that [`back_up`](Self::back_up) made.
    pub(crate) fn roll_back(&mut self) {
        self.kill();
        fs::remove_dir_all(&self.dir).unwrap();
        fs::rename(self.dir.with_extension("old"), &self.dir).unwrap();
        self.restart();
    }

    /// With SIGKILL.
    pub(crate) fn kill(&mut self) {
        self.wrapped = None;
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    /// The exit code with which it ends by itself.
    pub(crate) fn wait(&mut self) -> Option<i32> {
        self.process.take().unwrap().wait().unwrap().code()
    }

    pub(crate) fn process_id(&self) -> u32 {
        self.process.as_ref().unwrap().id()
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.log_path()).unwrap()
    }

    /// The first file whose name has this start, in the table's newest version.
    pub(crate) fn newest_file(&self, table: &str, start: &str) -> PathBuf {
        let version = |path: &PathBuf| path.parent()?.file_name()?.to_str()?.parse::<u64>().ok();
        let mut paths = files(&self.dir.join("tables").join(table));
        paths.retain(|path| path.file_name().unwrap().to_str().unwrap().starts_with(start));
        paths.retain(|path| !path.ends_with(format!("manifest-{}", Id::PLEDGE)));
        paths.into_iter().rev().max_by_key(version).unwrap()
    }

    fn log_path(&self) -> PathBuf {
        self.dir.with_extension("log")
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
    }
}

/// A port below those that the system gives to clients, so that none takes it during a restart.
pub(crate) fn free_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next =
        || 10_000 + (std::process::id() * 1000 + TAKEN.fetch_add(1, Ordering::Relaxed)) % 14_000;
    let mut ports = std::iter::repeat_with(|| next() as u16);
    let is_free = |at| UdpSocket::bind(at).is_ok() && TcpListener::bind(at).is_ok();
    ports.find(|&port| is_free(("127.0.0.1", port))).unwrap()
}
