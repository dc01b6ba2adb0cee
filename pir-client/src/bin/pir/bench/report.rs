//! The benchmark's results, laid out for people.

use msvc_core::Backend;
use pir_protocol::internal::ByteSize;
use serde::Serialize;

use super::kernels::Kernels;
use super::plot::Chart;
use super::ratios::Ratio;
use super::row::{Figure, Row};
use super::{Arguments, paper};
use crate::terminal::{Grid, grouped};

const LEGEND: &str = "\
    p50 and p99 (of n lookups) and lookups/s (in batches) are end to end, with all the servers and\n\
    the client on this machine. \"server\" is a server's time while no other runs, and the mean over\n\
    the servers. \"client\" is processor time. A server's peak leaves out its mapped shares.\n\n";

#[derive(Serialize)]
pub(super) struct Report {
    format: u32,
    /// Whether the run reached its end. Only then are there ratios.
    pub(super) complete: bool,
    cores: usize,
    backend: &'static str,
    record_bytes: u32,
    server_threads: usize,
    pub(super) lookups: Vec<Row>,
    pub(super) kernels: Option<Kernels>,
    pub(super) updates: Vec<Figure>,
    pub(super) audiences: Vec<Figure>,
    pub(super) traffic: Vec<Figure>,
    pub(super) serve: Vec<Figure>,
    pub(super) encryption: Vec<Figure>,
    pub(super) hints: Vec<Figure>,
    pub(super) scrub: Vec<Figure>,
    pub(super) paper: Vec<paper::Row>,
    #[serde(rename = "targets")]
    pub(super) ratios: Vec<Ratio>,
}

impl Report {
    pub(super) fn new(arguments: &Arguments) -> Self {
        Self {
            format: 1,
            complete: false,
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            backend: super::kernels::backend().unwrap_or(Backend::best()).name(),
            record_bytes: arguments.record_bytes,
            server_threads: arguments.threads.get(),
            lookups: Vec::new(),
            kernels: None,
            updates: Vec::new(),
            audiences: Vec::new(),
            traffic: Vec::new(),
            serve: Vec::new(),
            encryption: Vec::new(),
            hints: Vec::new(),
            scrub: Vec::new(),
            paper: Vec::new(),
            ratios: Vec::new(),
        }
    }

    pub(super) fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a report is plain data") + "\n"
    }

    /// The text, in the order in which it is measured.
    pub(super) fn sections(&self) -> Vec<String> {
        let Self { cores, backend, record_bytes, .. } = self;
        let mut sections = vec![format!(
            "{cores} cores, back end {backend}. Times are medians, in milliseconds.\n"
        )];
        let mut add = |title: String, grid: Grid| {
            sections.push(format!("\n{title}\n{}", grid.render("  ")));
        };
        for (index, rows) in
            self.lookups.chunk_by(|a, b| a.table_bytes == b.table_bytes).enumerate()
        {
            let (legend, size) =
                (if index == 0 { LEGEND } else { "" }, ByteSize(rows[0].table_bytes));
            add(format!("{legend}{size} of {record_bytes}-byte records"), lookup_grid(rows));
        }
        if let Some(kernels) = &self.kernels {
            let (size, read) = (ByteSize(kernels.share_bytes), figure(kernels.read_ms));
            add(format!("Scans of a {size} share, which takes {read} to read"), scan_grid(kernels));
        }
        let parts = [
            ("Updates, under four and with one reader", &self.updates),
            ("Audiences and matching, under four", &self.audiences),
            ("Lists, short queries and a real link, under four", &self.traffic),
            ("Lookups through `pir serve`, under four", &self.serve),
            ("Encrypted records, under four", &self.encryption),
            ("Hints", &self.hints),
            ("Reading shares back, under four", &self.scrub),
        ];
        for (title, figures) in parts.into_iter().filter(|(_, figures)| !figures.is_empty()) {
            let mut grid = Grid::default();
            figures.iter().for_each(|one| grid.row([one.what, &figure(one.measured)]));
            add(title.into(), grid);
        }
        if !self.paper.is_empty() {
            add("The paper's experiment: F·x modulo its 256-bit q".into(), paper_grid(&self.paper));
        }
        if !self.ratios.is_empty() {
            add("In short, at the largest size".into(), ratio_grid(&self.ratios));
        }
        sections
    }

    /// Each plot's file name and SVG.
    pub(super) fn plots(&self) -> Vec<(&'static str, String)> {
        let mut plots = Vec::new();
        if !self.lookups.is_empty() {
            plots.push((
                "latency.svg",
                self.by_size("A lookup, end to end on one machine (p50)", |row| row.p50_ms),
            ));
            plots.push((
                "server.svg",
                self.by_size("One server's time for a lookup, alone", Row::server_ms),
            ));
        }
        if !self.paper.is_empty() {
            let line = |name: &str, time: fn(&paper::Row) -> f64| {
                (
                    name.to_owned(),
                    self.paper.iter().map(|row| (row.dimension as f64, time(row))).collect(),
                )
            };
            let chart = Chart {
                title: "F·x modulo q: computing it, against outsourcing it",
                x_label: "m = d",
                x_ticks: self
                    .paper
                    .iter()
                    .map(|row| (row.dimension as f64, row.dimension.to_string()))
                    .collect(),
                lines: vec![
                    line("naive product", |row| row.naive_ms),
                    line("tuned product", |row| row.tuned_ms),
                    line("client, four", |row| row.client_four_ms),
                    line("client, three", |row| row.client_three_ms),
                ],
            };
            plots.push(("paper.svg", chart.to_svg()));
        }
        plots
    }

    fn by_size(&self, title: &'static str, time: fn(&Row) -> f64) -> String {
        let mut chart =
            Chart { title, x_label: "size of the table", x_ticks: Vec::new(), lines: Vec::new() };
        for row in &self.lookups {
            let point = (row.table_bytes as f64, time(row));
            chart.x_ticks.push((point.0, ByteSize(row.table_bytes).to_string()));
            match chart.lines.iter_mut().find(|line| line.0 == row.method) {
                Some(line) => line.1.push(point),
                None => chart.lines.push((row.method.clone(), vec![point])),
            }
        }
        chart.x_ticks.dedup();
        chart.to_svg()
    }
}

fn lookup_grid(rows: &[Row]) -> Grid {
    let bytes =
        |bytes: Option<u64>| bytes.map_or("-".to_owned(), |bytes| ByteSize(bytes).to_string());
    let mut grid = Grid::default();
    grid.row([
        "method",
        "n",
        "p50",
        "p99",
        "server",
        "client",
        "up",
        "down",
        "lookups/s",
        "load",
        "owner peak",
        "server peak",
    ]);
    for row in rows {
        let mut cells = vec![row.method.clone(), row.samples.to_string()];
        cells.extend([row.p50_ms, row.p99_ms, row.server_ms(), row.client_ms].map(figure));
        cells.extend([
            bytes(Some(row.bytes_up)),
            bytes(Some(row.bytes_down)),
            figure(row.lookups_per_second),
        ]);
        cells.extend([
            figure(row.load_ms),
            bytes(row.owner_peak_bytes),
            bytes(row.server_peak_bytes),
        ]);
        grid.row(cells);
    }
    grid
}

fn scan_grid(kernels: &Kernels) -> Grid {
    let mut grid = Grid::default();
    grid.row(["back end", "1 query", "64 queries", "on 2 threads"]);
    for scans in &kernels.backends {
        let times = [scans.one_ms, scans.batch_ms, scans.batch_two_threads_ms].map(figure);
        grid.row([scans.backend.to_owned()].into_iter().chain(times));
    }
    grid
}

fn paper_grid(rows: &[paper::Row]) -> Grid {
    let mut grid = Grid::default();
    grid.row(["m = d", "naive", "scalar", "tuned", "read", "client, three", "client, four"]);
    for row in rows {
        let products = [row.naive_ms, row.scalar_ms, row.tuned_ms, row.read_ms];
        let times = products.into_iter().chain([row.client_three_ms, row.client_four_ms]);
        grid.row([row.dimension.to_string()].into_iter().chain(times.map(figure)));
    }
    grid
}

fn ratio_grid(ratios: &[Ratio]) -> Grid {
    let mut grid = Grid::default();
    ratios.iter().for_each(|ratio| grid.row([&ratio.what, &figure(ratio.measured)]));
    grid
}

/// Three significant figures, or the whole number.
fn figure(value: f64) -> String {
    match value {
        100.0.. => grouped(value.round()),
        10.0.. => format!("{value:.1}"),
        1.0.. => format!("{value:.2}"),
        _ => format!("{value:.3}"),
    }
}
