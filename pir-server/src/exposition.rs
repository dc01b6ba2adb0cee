//! Metrics in Prometheus's text format.

use std::fmt::{Display, Write};
use std::time::Duration;

/// The upper ends of a histogram's buckets, in seconds.
const BOUNDS: [f64; 14] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

/// A page of metrics. Labels are reasons, addresses and table names, which need no escapes.
#[derive(Default)]
pub struct Exposition(String);

/// How long some things took.
#[derive(Clone, Debug, Default)]
pub struct Histogram {
    /// How many took at most each bound.
    within: [u64; BOUNDS.len()],
    count: u64,
    sum: Duration,
}

impl Histogram {
    /// Counts one more.
    pub fn add(&mut self, took: Duration) {
        for (count, bound) in self.within.iter_mut().zip(BOUNDS) {
            *count += u64::from(took.as_secs_f64() <= bound);
        }
        self.count += 1;
        self.sum += took;
    }
}

// Writing to a `String` cannot fail.
impl Exposition {
    /// What HTTP calls the format.
    pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4";

    /// The page so far.
    pub fn text(&self) -> &str {
        &self.0
    }

    /// A counter if the name ends in `_total`, and otherwise a gauge.
    pub fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.describe(name, help, None);
        let _ = writeln!(self.0, "pir_{name} {value}");
    }

    /// The same, with a value for each value of one label.
    pub fn labelled(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        values: impl IntoIterator<Item = (impl Display, impl Display)>,
    ) {
        self.describe(name, help, None);
        for (labelled, value) in values {
            let _ = writeln!(self.0, "pir_{name}{{{label}=\"{labelled}\"}} {value}");
        }
    }

    /// In seconds.
    pub fn histogram(&mut self, name: &str, help: &str, times: &Histogram) {
        self.describe(name, help, Some("histogram"));
        for (bound, count) in BOUNDS.iter().zip(times.within) {
            let _ = writeln!(self.0, "pir_{name}_bucket{{le=\"{bound}\"}} {count}");
        }
        let (count, sum) = (times.count, times.sum.as_secs_f64());
        let _ = writeln!(self.0, "pir_{name}_bucket{{le=\"+Inf\"}} {count}");
        let _ = writeln!(self.0, "pir_{name}_sum {sum}\npir_{name}_count {count}");
    }

    fn describe(&mut self, name: &str, help: &str, kind: Option<&str>) {
        let kind = kind.unwrap_or(if name.ends_with("_total") { "counter" } else { "gauge" });
        let _ = writeln!(self.0, "# HELP pir_{name} {help}\n# TYPE pir_{name} {kind}");
    }
}
