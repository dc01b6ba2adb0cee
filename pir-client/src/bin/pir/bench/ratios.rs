//! The ratios that sum a run up. Each may have a bound, which only the JSON gives, for programs.

use msvc_core::Backend;
use serde::Serialize;

use super::kernels::{BATCH, Kernels};
use super::paper;
use super::row::Row;

const MIB: f64 = (1 << 20) as f64;

#[derive(Serialize)]
pub(super) struct Ratio {
    pub(super) what: String,
    pub(super) measured: f64,
    goal: Goal,
    met: Option<bool>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum Goal {
    AtMost(f64),
    AtLeast(f64),
    Report,
}

/// Works out each ratio that the parts that ran allow, at the largest size.
pub(super) fn of(lookups: &[Row], kernels: Option<&Kernels>, paper: &[paper::Row]) -> Vec<Ratio> {
    use Goal::{AtLeast, AtMost};
    let mut ratios = Vec::new();
    let mut add = |what: &str, measured: f64, goal| {
        let met = match goal {
            AtMost(limit) => Some(measured <= limit),
            AtLeast(limit) => Some(measured >= limit),
            Goal::Report => None,
        };
        ratios.push(Ratio { what: what.to_owned(), measured, goal, met });
    };

    let plain = lookups.iter().rfind(|row| row.method == Row::PLAIN);
    let ours = lookups.iter().rev().find_map(|row| Some((row, row.against.as_ref()?)));
    if let (Some(plain), Some((ours, against))) = (plain, ours) {
        add(
            "a server's time, verified ÷ plain PIR",
            ours.server_ms() / plain.server_ms(),
            AtMost(1.05),
        );
        if !ours.client_ms.is_nan() {
            add(
                "the client's work ÷ a server's, with its QUIC",
                ours.client_ms / ours.server_ms(),
                AtMost(0.05),
            );
        }
        add("end to end ÷ plain PIR", ours.p50_ms / plain.p50_ms, AtMost(2.1));
        add("round trips in a lookup", against.round_trips, AtMost(1.1));
        add(
            "a lookup's payload, in KB",
            (ours.bytes_up + ours.bytes_down) as f64 / 1e3,
            AtMost(100.0),
        );
        add(
            "a share ÷ the encoded records",
            against.share_bytes as f64 / against.encoded_bytes as f64,
            AtMost(1.1),
        );
        add(
            "load ÷ sending and syncing four shares",
            ours.load_ms / against.bare_load_ms,
            AtMost(2.0),
        );
        if let (Some(owner), Some(server)) = (ours.owner_peak_bytes, ours.server_peak_bytes) {
            let allowed = (1.5 * against.encoded_bytes as f64 / MIB + 256.0).floor();
            add("the owner's peak memory in load, in MiB", owner as f64 / MIB, AtMost(allowed));
            add("a server's memory beside its shares, in MiB", server as f64 / MIB, AtMost(128.0));
        }
    }
    if let Some((kernels, best)) = kernels.and_then(|all| Some((all, all.backends.last()?))) {
        add(
            "one query ÷ the fastest read of the share",
            best.one_ms / kernels.read_ms,
            AtMost(0.6),
        );
        add(
            "the client's ProbGen and Verify ÷ one query",
            kernels.client_ms / best.one_ms,
            Goal::Report,
        );
        for scans in kernels.backends.iter().rev() {
            let goal = match scans.backend {
                "gfni" => AtMost(5.0),
                "avx512" => AtMost(10.0),
                _ => Goal::Report,
            };
            add(
                &format!("{BATCH} queries ÷ one, {}", scans.backend),
                scans.batch_ms / scans.one_ms,
                goal,
            );
        }
        add("a batch, one thread ÷ two", best.batch_ms / best.batch_two_threads_ms, AtLeast(1.7));
    }
    if let Some(row) = paper.last() {
        let goal = if Backend::best().name() == "gfni" { AtMost(2.0) } else { Goal::Report };
        add("mod q: the tuned product ÷ a read", row.tuned_ms / row.read_ms, goal);
        add(
            "mod q: the naive loop ÷ our scalar kernel",
            row.naive_ms / row.scalar_ms,
            AtLeast(3.5),
        );
        add(
            "mod q: the naive loop ÷ the client, four",
            row.naive_ms / row.client_four_ms,
            AtLeast(500.0),
        );
        add(
            "mod q: the tuned product ÷ the client, four",
            row.tuned_ms / row.client_four_ms,
            Goal::Report,
        );
    }
    ratios
}
