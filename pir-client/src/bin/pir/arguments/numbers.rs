//! The commands for matrices and polynomials.

use std::path::PathBuf;

use clap::{Args, Subcommand, value_parser};
use pir_client::ReadOptions;

use super::file::Reading;
use super::{Target, assignment};

#[derive(Subcommand)]
pub(crate) enum MatrixCommand {
    /// Split a matrix into random shares, and load them onto the servers
    #[command(
        after_help = "Examples:\n  pir matrix load weights.csv --name risk\n  pir matrix load model.npy --name risk --round 12"
    )]
    Load {
        /// Rows of numbers, a NumPy array, a Matrix Market file or a PGS Catalog scoring file; - is standard input
        file: PathBuf,
        #[command(flatten)]
        target: Target,
        /// Work on whole numbers modulo q, not on decimals in fixed point
        #[arg(long)]
        modular: bool,
        /// Take the file's rows for the matrix's columns
        #[arg(long)]
        transpose: bool,
        /// Round each number to so many decimal places, and say how far that can move a result
        #[arg(long, value_name = "PLACES", conflicts_with = "modular")]
        round: Option<u16>,
        #[command(flatten)]
        reading: Rows,
    },
    /// Print the exact product with a vector, or with each of a batch, privately and verified
    #[command(
        after_help = "Examples:\n  pir matrix apply risk genome.csv\n  seq 3 | pir matrix apply m - --json\n  pir matrix apply risk customers.csv --batch --out scores.npy"
    )]
    Apply(Apply),
}

#[derive(Args)]
pub(crate) struct Apply {
    /// The matrix
    pub(crate) name: String,
    /// One number a line, label,value rows in any order, a NumPy array, or raw genotypes; - is standard input
    pub(crate) file: PathBuf,
    /// Take a vector from each row, and print CSV
    #[arg(long)]
    pub(crate) batch: bool,
    /// Write the batch's results here: as floats if it ends in .npy, and otherwise as CSV
    #[arg(long, value_name = "FILE", requires = "batch", conflicts_with = "json")]
    pub(crate) out: Option<PathBuf>,
    /// Print a JSON object for each vector
    #[arg(long)]
    pub(crate) json: bool,
    /// Count a label or a variant that the file lacks as 0
    #[arg(long)]
    pub(crate) missing_as_zero: bool,
    /// Round the file's numbers to so many decimal places, and say how far that can move a result
    #[arg(long, value_name = "PLACES")]
    pub(crate) round: Option<u16>,
    /// Print results to so many significant digits
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1000))]
    pub(crate) digits: Option<u16>,
    #[command(flatten)]
    pub(crate) reading: Rows,
}

#[derive(Subcommand)]
pub(crate) enum PolyCommand {
    /// Split a polynomial's coefficients into random shares, and load them onto the servers
    #[command(after_help = "Example:\n  echo '5*x^2*y - 0.3*y + 7' | pir poly load - --name f")]
    Load {
        /// Sums and products, with ^ or ** for powers; - is standard input
        file: PathBuf,
        #[command(flatten)]
        target: Target,
        /// The file's encoding [default: detected]
        #[arg(long, value_name = "NAME")]
        encoding: Option<String>,
    },
    /// Print its value modulo q, or its true value, privately and verified
    #[command(
        after_help = "Examples:\n  pir poly eval f x=2 y=-1\n  pir poly eval f x=1.5 y=2/3 --exact\n  pir poly eval f --points points.csv --exact"
    )]
    Eval(Eval),
}

#[derive(Args)]
pub(crate) struct Eval {
    /// The polynomial
    pub(crate) name: String,
    /// An integer for each variable, or with --exact also a decimal or a fraction
    #[arg(value_name = "VAR=VALUE", value_parser = assignment)]
    pub(crate) point: Vec<(String, String)>,
    /// Take a point from each row, below a header of the variables, and print CSV; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "point")]
    pub(crate) points: Option<PathBuf>,
    /// Give the true, signed value, or refuse if it might not fit the field
    #[arg(long)]
    pub(crate) exact: bool,
    /// Print exact values in decimal, to so many significant digits
    #[arg(long, value_name = "N", requires = "exact", value_parser = value_parser!(u16).range(1..=1000))]
    pub(crate) digits: Option<u16>,
    /// Print a JSON object for each point
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) reading: Rows,
}

/// How rows of numbers are read.
#[derive(Args)]
pub(crate) struct Rows {
    #[command(flatten)]
    reading: Reading,
    /// The first column has the rows' labels
    #[arg(long, conflicts_with = "no_row_labels")]
    row_labels: bool,
    /// The first column has numbers
    #[arg(long)]
    no_row_labels: bool,
}

impl Rows {
    pub(crate) fn options(self) -> ReadOptions {
        let mut options = self.reading.options();
        options.row_labels = (self.row_labels || self.no_row_labels).then_some(self.row_labels);
        options
    }
}
