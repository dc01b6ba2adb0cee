//! What a run of the benchmark is to measure.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::ValueEnum;
use pir_client::{FieldKind, Scheme};
use pir_protocol::internal::ByteSize;

#[derive(Clone, clap::Args)]
pub(crate) struct Arguments {
    /// Only compare with plain PIR, on one table, in about a minute
    #[arg(long, conflicts_with_all = ["schemes", "fields", "only", "dimension"])]
    quick: bool,
    /// Sizes of the tables; the ratios are those of the largest
    #[arg(long = "size", value_name = "SIZE", value_delimiter = ',', value_parser = size)]
    #[arg(default_value = "1MiB,8MiB,64MiB,1GiB", default_value_if("quick", "true", "256MiB"))]
    pub(super) sizes: Vec<ByteSize>,
    /// Bytes in a record, its key included
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = clap::value_parser!(u32).range(32..=65536))]
    pub(super) record_bytes: u32,
    /// Schemes to run
    #[arg(
        long = "scheme",
        value_name = "S",
        value_delimiter = ',',
        default_value = "four,three,nine"
    )]
    pub(super) schemes: Vec<Scheme>,
    /// Fields to run
    #[arg(long = "field", value_name = "F", value_delimiter = ',', default_value = "binary,prime")]
    pub(super) fields: Vec<FieldKind>,
    /// The largest m = d of the paper's experiment
    #[arg(long, value_name = "N", default_value_t = 3000, value_parser = clap::value_parser!(u32).range(1..=5000))]
    pub(super) dimension: u32,
    /// Parts to run
    #[arg(
        long,
        value_name = "PART",
        value_delimiter = ',',
        default_value = "lookups,kernels,paper"
    )]
    pub(super) only: Vec<Part>,
    /// Timed lookups for each row; slow rows stop after ten seconds
    #[arg(long, value_name = "N", default_value = "200")]
    pub(super) lookups: NonZeroUsize,
    /// Updates of one record in a row, in the part `updates`
    #[arg(long, value_name = "N", default_value = "10000")]
    pub(super) updates: NonZeroUsize,
    /// Invitations in batches, in the part `audiences`
    #[arg(long, value_name = "N", default_value = "100000")]
    pub(super) invitations: NonZeroUsize,
    /// Scanning threads of each server
    #[arg(long, value_name = "N", default_value = "1")]
    pub(super) threads: NonZeroUsize,
    /// Print one JSON object
    #[arg(long)]
    pub(super) json: bool,
    /// Also write SVG plots and results.json to this folder
    #[arg(long, value_name = "DIR")]
    pub(super) plots: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Part {
    /// Whole lookups and loads, on server processes
    Lookups,
    /// The scan by itself, on each instruction set
    Kernels,
    /// The paper's matrix products
    Paper,
    /// Updates against reloads, and lookups on many segments; only run when named
    Updates,
    /// Members against granted readers, and --match against exact keys; only run when named
    Audiences,
    /// Lists, short queries, and a link of 50 ms and 100 Mbit/s; only run when named
    Traffic,
    /// `pir serve`, with a lone caller and with 500; only run when named
    Serve,
    /// Encrypted records against plain ones; only run when named
    Encryption,
    /// Lookups with hints, under four or with `--scheme two`; only run when named
    Hints,
    /// Lookups while servers read their shares back; only run when named
    Scrub,
}

impl Arguments {
    pub(super) fn apply_defaults(&mut self) {
        if self.quick {
            (self.schemes, self.fields) = (vec![Scheme::default()], vec![FieldKind::default()]);
            self.only = vec![Part::Lookups];
        }
        self.sizes.sort();
        self.sizes.dedup();
    }

    /// How long the run takes on two cores, roughly.
    pub(super) fn forecast(&self) -> String {
        let gibibytes = |size: &ByteSize| size.0 as f64 / f64::from(1 << 30);
        let methods = (self.schemes.len() * self.fields.len()) as f64;
        let seconds = |part: &Part| match part {
            Part::Lookups => {
                let each = |size| 10.0 + 120.0 * size + methods * (5.0 + 80.0 * size);
                self.sizes.iter().map(gibibytes).map(each).sum()
            }
            Part::Updates => {
                30.0 + 150.0 * self.sizes.last().map_or(0.0, gibibytes)
                    + 0.04 * self.updates.get() as f64
            }
            Part::Audiences => 60.0 + 420.0 * self.sizes.last().map_or(0.0, gibibytes),
            Part::Traffic => 40.0 + 240.0 * self.sizes.last().map_or(0.0, gibibytes),
            Part::Serve => 30.0 + 100.0 * self.sizes.last().map_or(0.0, gibibytes),
            Part::Encryption => 40.0 + 360.0 * self.sizes.last().map_or(0.0, gibibytes),
            Part::Hints => 60.0 + 120.0 * self.sizes.last().map_or(0.0, gibibytes),
            Part::Scrub => 80.0 + 40.0 * self.sizes.last().map_or(0.0, gibibytes),
            Part::Kernels => 40.0 * self.sizes.last().map_or(0.0, gibibytes),
            Part::Paper => 40.0 * (f64::from(self.dimension) / 3000.0).powi(2),
        };
        match (self.only.iter().map(seconds).sum::<f64>() / 60.0).round() {
            ..2.0 => "This takes about a minute, or less.".to_owned(),
            minutes => format!(
                "This takes about {minutes} minutes on two cores. `pir bench --quick` compares with plain PIR in one."
            ),
        }
    }
}

fn size(text: &str) -> Result<ByteSize, String> {
    let size: ByteSize = text.parse().map_err(|error| format!("{error}"))?;
    if !(64 << 10..=16 << 30).contains(&size.0) {
        return Err("expected a size from 64KiB to 16GiB".to_owned());
    }
    Ok(size)
}
