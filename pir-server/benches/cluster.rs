//! Compares clusters with one server, on the same share and the same queries, in turns:
//! `cargo bench -p pir-server --bench cluster [-- MIB]`. It needs Linux, `taskset` and two cores.
//!
//! It plays the owner, so that no other seat takes a core. Each answer must equal the lone server's.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use msvc_core::index::balanced_rows;
use msvc_core::{Binary, Shape};
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::{Identity, Request, Response, Secret, frame, udp};
use pir_protocol::{Audience, FieldKind, Geometry, Refusal, Scheme, Version};

const PATIENCE: Duration = Duration::from_secs(120);
const VERSION: Version = Version(1);

struct Seat {
    name: &'static str,
    processes: Vec<Child>,
    line: Arc<Line>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let bytes = std::env::args().find_map(|word| word.parse::<usize>().ok()).unwrap_or(1024) << 20;
    let rows = balanced_rows::<Binary>(bytes as u64).next_multiple_of(4);
    let shape = Shape { rows, columns: (bytes / (16 * rows)).next_multiple_of(8) };
    let geometry = Geometry::new(Scheme::Four, FieldKind::Binary, shape).unwrap();
    let (folder, owner) = (tempfile::tempdir().unwrap(), Identity::new(Secret::generate()));
    let mut seats = Vec::new();
    for (name, workers) in [("one server", 0), ("1 worker", 1), ("2 workers", 2), ("4 workers", 4)]
    {
        let seat = Seat::start(name, workers, &folder.path().join(name), &owner).await;
        let start = Instant::now();
        seat.load(geometry).await;
        println!("{name}: {} MiB loaded in {:.1} s", bytes >> 20, start.elapsed().as_secs_f64());
        seats.push(seat);
    }

    let buckets = Form::Buckets([7; 32]);
    for (form, keys, rounds) in [(Form::Plain, 1, 200), (Form::Plain, 64, 20), (buckets, 512, 20)] {
        let (batch, table) = (Batch { geometry, form, keys }, "t".parse().unwrap());
        let request =
            Request::QuerySegments { table, version: VERSION, segments: 1, count: keys, form };
        let mut figures = vec![(Vec::new(), Duration::ZERO); seats.len()];
        for round in 0..=rounds {
            let (query, mut expected) = (query(batch, round), None);
            for (seat, (times, busy)) in seats.iter().zip(&mut figures) {
                let (before, start) = (seat.processor_time(), Instant::now());
                let answer = seat.ask(&request, query.clone()).await;
                // The first round warms up.
                if round > 0 {
                    times.push(start.elapsed());
                    *busy += seat.processor_time() - before;
                }
                assert!(
                    *expected.get_or_insert_with(|| answer.clone()) == answer,
                    "{} is wrong",
                    seat.name
                );
            }
        }
        println!("\n{keys} keys   median ms  speed ÷ 1 worker's  processor ms  ÷ one server's");
        figures.iter_mut().for_each(|(times, _)| times.sort());
        let median = |seat: usize| figures[seat].0[rounds / 2].as_secs_f64() * 1e3;
        let busy = |seat: usize| figures[seat].1.as_secs_f64() * 1e3 / rounds as f64;
        for (n, Seat { name, .. }) in seats.iter().enumerate() {
            let (speed, cost) = (median(1) / median(n), busy(n) / busy(0));
            println!("{name:10} {:8.1} {speed:18.2} {:14.1} {cost:14.2}", median(n), busy(n));
        }
    }
}

fn random(seed: usize, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// Uniform shares, as a server sees them.
fn query(batch: Batch, seed: usize) -> Bytes {
    let mut body = random(seed, batch.query_bytes(0));
    if batch.buckets().is_some() {
        let (inputs, ..) = batch.units::<Binary>(&batch.place([].into_iter()).unwrap());
        let mut end = 0;
        for input in inputs {
            end += input.as_bytes().len();
            body[end - 1] &= u8::MAX >> (input.len().next_multiple_of(8) - input.len());
        }
    }
    body.into()
}

impl Seat {
    /// Each process has one thread for scans, and each worker is held to one core.
    async fn start(name: &'static str, workers: usize, folder: &Path, owner: &Identity) -> Self {
        std::fs::create_dir(folder).unwrap();
        std::fs::write(folder.join("key"), [7; 32]).unwrap();
        let mut processes = Vec::new();
        let mut start = |cores: &str, words: &[&str]| {
            let mut command = Command::new("taskset");
            command
                .args(["-c", cores, env!("CARGO_BIN_EXE_pir-server")])
                .args(words)
                .current_dir(folder);
            command
                .args(["--listen=127.0.0.1:0", "--threads=1", "--log=warn"])
                .stdout(Stdio::piped());
            command.arg(format!("--dir={}", processes.len()));
            let child = processes.push_mut(command.spawn().unwrap());
            BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap()
        };
        let store = format!("--store=file://{}/store", folder.display());
        let listed = Vec::from_iter(
            (0..workers)
                .map(|n| start(["0", "1"][n % 2], &["worker", &store, "--cluster-key=key"])),
        );
        let (owned, listed) =
            (format!("--owner={}", owner.id()), format!("--workers={}", listed.join(",")));
        let flags = [&owned[..], &store, "--cluster-key=key", &listed];
        let address = start("0,1", &flags[..if workers == 0 { 1 } else { 4 }]).parse().unwrap();
        Self {
            name,
            processes,
            line: Line::new(udp::connect(&address, owner, PATIENCE).await.unwrap(), None),
        }
    }

    async fn load(&self, geometry: Geometry) {
        let (table, columns) = (|| "t".parse().unwrap(), geometry.shape().columns);
        let (version, part) = (VERSION, geometry.part_columns(1));
        for first in (0..columns).step_by(part) {
            let (count, audience) = (part.min(columns - first), Audience::Granted);
            let request = Request::StagePart {
                table: table(),
                version,
                geometry,
                seat: 0,
                below: None,
                audience,
                block: 1,
                first,
                count,
            };
            self.ask(&request, random(first, count * geometry.column_bytes()).into()).await;
        }
        self.ask(
            &Request::Publish { table: table(), version, manifests: Vec::new() },
            Bytes::new(),
        )
        .await;
    }

    async fn ask(&self, request: &Request, body: Bytes) -> Vec<u8> {
        loop {
            let ((mut send, receive), mut pace) =
                (self.line.connection.open_bi().await.unwrap(), self.line.pace(PATIENCE));
            frame::send(&mut send, request, std::slice::from_ref(&body), &mut pace).await.unwrap();
            match frame::receive(receive, 1 << 10, pace).await.unwrap() {
                (Response::Refused(Refusal::Busy), _) => {
                    tokio::time::sleep(Duration::from_millis(100)).await
                }
                (Response::Refused(refusal), _) => panic!("{}: {refusal}", self.name),
                (_, mut body) => return body.read_all(usize::MAX).await.unwrap(),
            }
        }
    }

    /// Of all its processes, with the kernel's work for them.
    fn processor_time(&self) -> Duration {
        let of = |process: &Child| {
            let stat = std::fs::read_to_string(format!("/proc/{}/stat", process.id())).unwrap();
            // In hundredths of a second, whose rounding evens out over the rounds.
            stat.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>()
        };
        Duration::from_millis(10 * self.processes.iter().map(of).sum::<u64>())
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        for process in &mut self.processes {
            let _ = process.kill().and_then(|()| process.wait());
        }
    }
}
