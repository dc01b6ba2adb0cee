//! A seat on a gateway and workers. Its store is a folder, or with `PIR_TEST_S3` a real S3 server.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use super::metrics::{get, metric, until};
use super::{Node, Rig, binaries, free_port};

pub(crate) struct Cluster {
    folder: PathBuf,
    pub(crate) owner: String,
    pub(crate) url: String,
    pub(crate) environment: Vec<(String, String)>,
    pub(crate) s3: Option<Child>,
    /// The port and the metrics' port of each that the gateway is told of, and any that runs there.
    pub(crate) workers: Vec<(u16, u16, Option<Child>)>,
    pub(crate) gateway_metrics: u16,
}

impl Cluster {
    /// With the store that the environment asks for.
    pub(crate) fn new(rig: &Rig) -> Self {
        let mut cluster = Self::in_a_folder(rig, "cluster");
        if std::env::var_os("PIR_TEST_S3").is_some() {
            let mut s3 =
                Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("../tools/s3-server"));
            s3.arg(cluster.path("s3"));
            let line = first_line(cluster.s3.insert(s3.stdout(Stdio::piped()).spawn().unwrap()));
            let pairs = line.split(' ').filter_map(|pair| pair.split_once('='));
            cluster.environment = pairs.map(|(name, value)| (name.into(), value.into())).collect();
            cluster.url = "s3://pir/seat".into();
        }
        println!("the store is {}", cluster.url);
        cluster
    }

    pub(crate) fn in_a_folder(rig: &Rig, name: &str) -> Self {
        let folder = rig.path(name);
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("key"), format!("{name}: what the gateway and the workers share\n"))
            .unwrap();
        Self {
            url: format!("file://{}/store", folder.display()),
            folder,
            owner: rig.owner_id.clone(),
            environment: Vec::new(),
            s3: None,
            workers: (0..5).map(|_| (free_port(), free_port(), None)).collect(),
            gateway_metrics: 0,
        }
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// A gateway on a port of its own, whose folder has this name.
    pub(crate) fn gateway(&mut self, name: &str) -> Node {
        self.gateway_on(free_port(), name)
    }

    pub(crate) fn gateway_on(&mut self, port: u16, name: &str) -> Node {
        self.gateway_metrics = free_port();
        let mut flags = self.gateway_flags("key");
        flags.push(format!("--metrics=127.0.0.1:{}", self.gateway_metrics));
        let flags = Vec::from_iter(flags.iter().map(String::as_str));
        Node::start_in(self.environment.clone(), port, self.path(name), &self.owner, &flags)
    }

    /// The error of a gateway that does not start.
    pub(crate) fn failed_gateway(&self, name: &str, key: &str) -> String {
        let mut command = self.command();
        command.args(self.gateway_flags(key)).args([
            "--listen=127.0.0.1:0",
            "--owner",
            &self.owner,
        ]);
        super::Outcome::of(command.arg("--dir").arg(self.path(name))).fails(2).to_owned()
    }

    pub(crate) fn start_worker(&mut self, n: usize) {
        self.start_worker_with(n, "key", &[]);
    }

    pub(crate) fn start_worker_with(&mut self, n: usize, key: &str, flags: &[&str]) {
        self.kill_worker(n);
        let (mut command, (port, metrics, _)) = (self.command(), &self.workers[n]);
        let (listen, metrics) = (format!("127.0.0.1:{port}"), format!("127.0.0.1:{metrics}"));
        command.args(["worker", "--listen", &listen, "--metrics", &metrics, "--store", &self.url]);
        command
            .arg("--cluster-key")
            .arg(self.path(key))
            .arg("--dir")
            .arg(self.path(&format!("w{n}")));
        command.args(flags).stdout(Stdio::piped());
        command.stderr(File::create(self.path(&format!("w{n}.log"))).unwrap());
        assert_eq!(first_line(self.workers[n].2.insert(command.spawn().unwrap())), listen);
    }

    pub(crate) fn kill_worker(&mut self, n: usize) {
        self.workers[n].2.take().into_iter().for_each(end);
    }

    /// A figure of worker `n`, or with `None` of the newest gateway.
    pub(crate) fn metric(&self, of: Option<usize>, name: &str) -> u64 {
        metric(self.metrics_port(of), name)
    }

    pub(crate) fn is_ready(&self, of: Option<usize>) -> bool {
        get(self.metrics_port(of), "/ready").starts_with("HTTP/1.1 200")
    }

    #[track_caller]
    pub(crate) fn until(&self, condition: impl Fn(&Self) -> bool) {
        until(|| condition(self));
    }

    pub(crate) fn metrics_port(&self, of: Option<usize>) -> u16 {
        of.map_or(self.gateway_metrics, |n| self.workers[n].1)
    }

    fn command(&self) -> Command {
        let mut command = Command::new(binaries().join("pir-server"));
        command.env_clear().envs(self.environment.clone());
        command
    }

    fn gateway_flags(&self, key: &str) -> Vec<String> {
        let workers =
            Vec::from_iter(self.workers.iter().map(|(port, ..)| format!("127.0.0.1:{port}")));
        let key = format!("--cluster-key={}", self.path(key).display());
        vec![format!("--store={}", self.url), format!("--workers={}", workers.join(",")), key]
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let workers = self.workers.drain(..).filter_map(|(.., worker)| worker);
        workers.chain(self.s3.take()).for_each(end);
    }
}

pub(crate) fn signal(process: u32, name: &str) {
    let kill = Command::new("sh").arg("-c").arg(format!("kill -s {name} {process}")).status();
    assert!(kill.unwrap().success());
}

fn first_line(process: &mut Child) -> String {
    BufReader::new(process.stdout.take().unwrap()).lines().next().unwrap().unwrap()
}

fn end(mut process: Child) {
    let _ = process.kill();
    process.wait().unwrap();
}
