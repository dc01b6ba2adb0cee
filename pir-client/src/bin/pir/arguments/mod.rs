//! The command line, whose doc comments are its help.

mod file;
mod numbers;

use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Duration;

use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand};
use pir_client::{Audience, Scheme, ServerAddress, TableOptions};
use pir_datasets::printable;

use self::file::{Reading, SERVING, Table};
pub(crate) use self::numbers::{Apply, Eval, MatrixCommand, PolyCommand};
use crate::bench;
use crate::context::{Context, Global};
use crate::{invite, serve, source};

const AFTER_HELP: &str = "\
Examples:
  pir demo                                      see it work, on servers of its own
  pir load cities.csv --name cities --key name
  pir get cities Springfield

Exit status:
  0  done; every key found       3  a server's answer failed verification
  1  a key is absent, verified   4  a server is unreachable or refused
  2  bad usage or input";

/// Private, verified lookups on servers that you need not trust
#[derive(Parser)]
#[command(name = "pir", version, after_help = AFTER_HELP, max_term_width = 100)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
    #[command(flatten)]
    pub(crate) global: Global,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// See it work, on servers of its own that leave nothing behind
    #[command(
        after_help = "Examples:\n  pir demo\n  pir demo cities.csv --key name --get Springfield"
    )]
    Demo(Demo),
    /// Make the owner's key if there is none, and print OWNER_ID
    #[command(
        after_help = "Example:\n  pir-server --dir s1 --listen 127.0.0.1:4401 --owner $(pir init)"
    )]
    Init,
    /// Add, list, remove or forget servers
    #[command(subcommand, after_help = "Example:\n  pir server add SERVER_ID@a.example.com:4433")]
    Server(ServerCommand),
    /// Split a table into random shares, and load them onto the servers
    #[command(after_help = "Examples:\n  pir load cities.csv --name cities --key name\n  \
        pir load prices.xlsx --name prices --key shop --key item --dry-run\n  \
        pir load feed.txt --name threats --match indicator\n  \
        pir load feed.csv --name paid --encrypt-records --quota 10000\n  \
        pir load https://example.com/dump.json.gz --name dump")]
    Load(Load),
    /// Change some records of a table, at the cost of the change
    #[command(after_help = "Examples:\n  pir update cities changes.csv --delete Atlantis\n  \
        pir update blocklist today.txt --since yesterday.txt")]
    Update(Update),
    /// Make a table equal to a file, a folder or a URL, and send only what has changed
    #[command(after_help = "Examples:\n  \
        pir sync threats https://example.com/feed.txt --match indicator\n  \
        pir sync threats https://example.com/feed.txt --every 15m")]
    Sync(Sync),
    /// Look keys up, privately and verified
    #[command(
        after_help = "Examples:\n  pir get cities Springfield\n  pir get prices 'Rome,milk' --json\n  \
        pir --credential alice.pir get cities --keys-from names.txt --json\n  \
        pir get sanctions --keys-from customers.csv --key-column name --csv\n  \
        pir get breached --passwords"
    )]
    Get(Get),
    /// Answer an application's lookups over HTTP, on its own machine
    #[command(after_help = "Examples:\n  pir --credential app.pir serve --range breached\n  \
        curl localhost:8433/v1/tables/threats/lookup -d '{\"keys\": [\"ads.example\"]}'\n  \
        curl localhost:8433/range/21BD1")]
    Serve(serve::Arguments),
    /// Print a table as JSON Lines, a matrix as CSV or a polynomial as text, verified
    #[command(
        after_help = "Examples:\n  pir export cities > cities.jsonl\n  pir export risk > risk.csv"
    )]
    Export {
        /// The table, matrix or polynomial
        name: String,
    },
    /// Show each server, table and reader, and any disagreement
    #[command(after_help = "Example:\n  pir status --json")]
    Status {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Verify every byte of every table on every server, and name each that is not sound
    #[command(after_help = "Examples:\n  pir check\n  pir check cities --json")]
    Check {
        /// Only these tables, matrices or polynomials
        #[arg(value_name = "NAME")]
        names: Vec<String>,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Remove a table, matrix or polynomial from the servers
    #[command(after_help = "Example:\n  pir drop cities")]
    Drop {
        /// What to remove
        name: String,
    },
    /// Rebuild from the verified shares onto the current servers, with fresh randomness
    #[command(after_help = "Examples:\n  pir reshare cities\n  pir reshare --all")]
    Reshare {
        /// The table, matrix or polynomial
        #[arg(required_unless_present = "all")]
        name: Option<String>,
        /// Every one of them
        #[arg(long, conflicts_with = "name")]
        all: bool,
    },
    /// Write a credential that lets a reader query
    #[command(after_help = "Examples:\n  pir grant alice --out alice.pir\n  \
        pir grant bob --out bob.pir --table cities --table prices")]
    Grant {
        /// A name for the reader; granting it again changes its tables and its quota
        reader: String,
        /// Where to write the credential
        #[arg(long, value_name = "FILE", value_parser = invite::real_file())]
        out: PathBuf,
        /// Allow only this table; repeat for more [default: all, later ones too]
        #[arg(long = "table", value_name = "NAME")]
        tables: Vec<String>,
        /// What it may look up in a day in each encrypted table [default: the table's quota]
        #[arg(long, value_name = "N", value_parser = invite::quota)]
        quota: Option<NonZeroU64>,
    },
    /// Write a credential for a member or for the public, with no server
    #[command(
        after_help = "Examples:\n  pir invite carol --out carol.pir --table prices --expires 2030-12-31\n  \
        pir invite --public --out public.pir"
    )]
    Invite(invite::Arguments),
    /// List grants and invitations, with their tables, expiry, quota and today's use
    #[command(after_help = "Example:\n  pir readers --json")]
    Readers {
        /// Print a line of JSON for each
        #[arg(long)]
        json: bool,
    },
    /// End a reader's access, open connections included
    #[command(after_help = "Example:\n  pir revoke alice")]
    Revoke {
        /// The reader's name or ID
        reader: String,
    },
    /// Multiply a secret matrix by secret vectors
    #[command(
        subcommand,
        after_help = "Example:\n  pir matrix load weights.csv --name risk\n  \
        pir matrix apply risk genome.csv"
    )]
    Matrix(MatrixCommand),
    /// Evaluate a secret polynomial at secret points
    #[command(
        subcommand,
        after_help = "Example:\n  echo '5*x^2*y - 3*y + 7' | pir poly load - --name f\n  \
        pir poly eval f x=2 y=-1"
    )]
    Poly(PolyCommand),
    /// Measure against plain PIR and a direct fetch, over real QUIC
    #[command(
        after_help = "Examples:\n  pir bench --quick          against plain PIR, in about a minute\n  \
        pir bench --plots plots    lookups, kernels and the paper, in a quarter of an hour or more"
    )]
    Bench(bench::Arguments),
    /// Print a completion script
    #[command(
        after_help = "Example:\n  pir completions bash > ~/.local/share/bash-completion/completions/pir"
    )]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
    /// Write a man page for each command
    #[command(after_help = "Example:\n  pir man ~/.local/share/man/man1")]
    Man {
        /// Folder for the pages [default: print pir(1) alone]
        dir: Option<PathBuf>,
    },
    /// One of the processes that `bench` starts
    #[command(hide = true, subcommand)]
    BenchChild(bench::Child),
}

#[derive(Subcommand)]
pub(crate) enum ServerCommand {
    /// Add servers to the free seats in order, or as replicas
    #[command(
        after_help = "Examples:\n  pir server add ID1@a.example.com:4433 ID2@192.0.2.7:4433\n  \
        pir server add 'ID5@[2001:db8::5]:4433' --seat 1"
    )]
    Add {
        /// The line that each `pir-server` printed
        #[arg(required = true, value_name = "SERVER_ID@HOST:PORT")]
        servers: Vec<ServerAddress>,
        /// Put them in this seat, beside any that are there
        #[arg(long, value_name = "N")]
        seat: Option<usize>,
    },
    /// Print each server with its seat
    #[command(after_help = "Example:\n  pir server list")]
    List,
    /// Free a server's place; it need not be reachable
    #[command(after_help = "Example:\n  pir server remove a.example.com:4433")]
    Remove {
        /// Its ID, the first 8 characters of that, or its HOST:PORT
        #[arg(value_name = "SERVER_ID")]
        server: String,
    },
    /// Stop waiting for a removed server that is gone for good
    #[command(after_help = "Example:\n  pir server forget a.example.com:4433")]
    Forget {
        /// Its ID, the first 8 characters of that, or its HOST:PORT
        #[arg(value_name = "SERVER_ID")]
        server: String,
    },
}

#[derive(Args)]
pub(crate) struct Demo {
    /// A table to load [default: the IEEE list of MAC address prefixes]
    pub(crate) file: Option<PathBuf>,
    /// Look this key up instead of the tour or a prompt; repeat for more
    #[arg(long = "get", value_name = "KEY", allow_negative_numbers = true)]
    pub(crate) keys: Vec<String>,
    /// Print the answers as `get --json` does
    #[arg(long, requires = "keys")]
    pub(crate) json: bool,
    /// The table's name
    #[arg(long, default_value = "demo")]
    pub(crate) name: String,
    #[command(flatten)]
    pub(crate) placing: Placing,
    #[command(flatten)]
    pub(crate) table: Table,
}

#[derive(Args)]
pub(crate) struct Load {
    /// Delimited text, JSON, XML, xlsx or a blocklist, packed or not, as a file, a folder or a URL; - is standard input
    #[arg(value_name = "SOURCE")]
    pub(crate) file: PathBuf,
    #[command(flatten)]
    pub(crate) target: Target,
    /// Print what was read and loaded as one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) table: Table,
    #[command(flatten)]
    pub(crate) serving: Serving,
    #[command(flatten)]
    pub(crate) limits: source::Limits,
}

#[derive(Args)]
#[command(mut_arg("max_shrink", |option| option.help(
    "Refuse a source with which the table loses more of its records than this [default: 50]"
)))]
pub(crate) struct Sync {
    /// The table; its first sync loads it, and later ones need none of that one's options
    pub(crate) name: String,
    /// All that the table is to hold, as a file, a folder or a URL; - is standard input
    pub(crate) source: PathBuf,
    /// Keep running, and sync this often, such as 15m or 6h
    #[arg(long, value_name = "DURATION", value_parser = source::duration, conflicts_with = "dry_run")]
    pub(crate) every: Option<Duration>,
    /// Print what each run did as one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    /// Who may read a table: granted readers only, also invited members, or the public [default: granted]
    #[arg(long, value_name = "A", help_heading = SERVING)]
    pub(crate) audience: Option<Audience>,
    #[command(flatten)]
    pub(crate) placing: Placing,
    #[command(flatten)]
    pub(crate) table: Table,
    #[command(flatten)]
    pub(crate) serving: Serving,
    #[command(flatten)]
    pub(crate) limits: source::Limits,
}

#[derive(Args)]
pub(crate) struct Serving {
    /// Make lookups on a large table several times smaller; the privacy of keys then rests on AES
    #[arg(long, help_heading = SERVING)]
    pub(crate) short_queries: bool,
    /// Let a reader open only the records that it asks for, at the cost of a second round trip
    #[arg(long, help_heading = SERVING)]
    pub(crate) encrypt_records: bool,
    /// What each credential may look up in a day in the encrypted table [default: no limit]
    #[arg(long, value_name = "N", value_parser = invite::quota, help_heading = SERVING)]
    pub(crate) quota: Option<NonZeroU64>,
    /// Let updates go on while some replicas are down; those catch up later
    #[arg(long, help_heading = SERVING)]
    pub(crate) allow_lag: bool,
    /// Refuse to replace a table if it loses more of its records than this [default: warn past 50]
    #[arg(long, value_name = "PERCENT", value_parser = percent, help_heading = SERVING)]
    pub(crate) max_shrink: Option<u8>,
}

#[derive(Args)]
pub(crate) struct Update {
    /// The table
    pub(crate) name: String,
    /// Each key in it gets just these records; - is standard input
    #[arg(required_unless_present_any = ["deleted", "delete_from"])]
    pub(crate) file: Option<PathBuf>,
    /// Delete this key; repeat for more
    #[arg(long = "delete", value_name = "KEY", allow_negative_numbers = true)]
    pub(crate) deleted: Vec<String>,
    /// Delete the key on each line of this file
    #[arg(long, value_name = "FILE")]
    pub(crate) delete_from: Option<PathBuf>,
    /// FILE is the whole new table and this the old one; only the difference is sent
    #[arg(long, value_name = "OLD_FILE", requires = "file", conflicts_with_all = ["deleted", "delete_from"])]
    pub(crate) since: Option<PathBuf>,
    /// Refuse a new file with which the table loses more of its records than this [default: 50]
    #[arg(long, value_name = "PERCENT", requires = "since", value_parser = percent)]
    pub(crate) max_shrink: Option<u8>,
    /// Print the counts and the traffic as one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) reading: Reading,
}

#[derive(Args)]
pub(crate) struct Target {
    /// The name to load it under; a name that is in use gets a new version
    #[arg(long, required_unless_present = "dry_run")]
    pub(crate) name: Option<String>,
    /// Who may read a table: granted readers only, also invited members, or the public [default: granted]
    #[arg(long, value_name = "A", help_heading = SERVING)]
    pub(crate) audience: Option<Audience>,
    #[command(flatten)]
    pub(crate) placing: Placing,
}

#[derive(Args)]
pub(crate) struct Placing {
    /// three or four servers (private against any one), nine (against any two), or two for a public or encrypted table [default: four]
    #[arg(long, value_name = "S", help_heading = SERVING)]
    pub(crate) scheme: Option<Scheme>,
    /// Only say how the file reads and what it would cost or change
    #[arg(long)]
    pub(crate) dry_run: bool,
}

#[derive(Args)]
pub(crate) struct Get {
    /// The table
    pub(crate) name: String,
    /// A key of several columns has a comma between its parts
    #[arg(
        value_name = "KEY",
        required_unless_present_any = ["keys_from", "passwords"],
        allow_negative_numbers = true
    )]
    pub(crate) keys: Vec<String>,
    /// Also look up each line of this file, less # comments; - is standard input
    #[arg(long, value_name = "FILE")]
    pub(crate) keys_from: Option<PathBuf>,
    /// Read that file as a table, and look up this column of each row; repeat for a key of several
    #[arg(long = "key-column", value_name = "COLUMN", requires = "keys_from", conflicts_with_all = ["keys", "passwords"])]
    pub(crate) key_columns: Vec<String>,
    /// The keys are passwords, to be hashed here; with none, ask for one or read standard input
    #[arg(long)]
    pub(crate) passwords: bool,
    /// Print a line of JSON for each key, in order
    #[arg(long)]
    pub(crate) json: bool,
    /// Print each row of that file with its matches beside it
    #[arg(long, requires = "key_columns", conflicts_with = "json")]
    pub(crate) csv: bool,
    #[command(flatten)]
    pub(crate) reading: Reading,
}

impl Arguments {
    /// Exits after help or a mistake. `clap` quotes a wrong argument as it came, so the message is
    /// that of the same line made printable, and with no token in a URL.
    pub(crate) fn from_command_line() -> Self {
        Self::try_parse().unwrap_or_else(|error| {
            let has = |word: &str| std::env::args_os().any(|own| own == word);
            if error.kind() == ErrorKind::UnknownArgument && has("get") && has("--passwords") {
                let message =
                    "an option is unknown; put -- before a password that starts with a dash";
                Self::command().error(error.kind(), message).exit();
            }
            let shown = |word: &str| printable(&source::without_secrets(word)).into_owned();
            let safe = std::env::args_os().map(|word| shown(&word.to_string_lossy()));
            Self::try_parse_from(safe).err().unwrap_or(error).exit()
        })
    }
}

impl Placing {
    pub(crate) fn scheme(&self) -> Scheme {
        self.scheme.unwrap_or_default()
    }
}

impl Serving {
    pub(crate) fn options(
        self,
        table: Table,
        audience: Option<Audience>,
        context: &Context,
    ) -> TableOptions {
        let mut options = table.options();
        options.scratch = context.sorting_folder();
        options.audience = audience;
        options.short_queries = self.short_queries;
        options.encrypt_records = self.encrypt_records;
        options.quota = self.quota;
        options.allow_lag = self.allow_lag;
        options.max_shrink = self.max_shrink;
        options
    }
}

fn percent(text: &str) -> Result<u8, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    number.filter(|&percent| percent <= 100).ok_or("expected a whole number from 0 to 100")
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (variable, value) = text.split_once('=').ok_or("expected VAR=VALUE, such as x=2")?;
    Ok((variable.to_owned(), value.to_owned()))
}
