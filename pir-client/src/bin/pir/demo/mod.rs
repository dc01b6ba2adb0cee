//! `pir demo`: the whole system on loopback, in a temporary folder.

mod watched;

use std::io::{self, IsTerminal, Write};
use std::time::Instant;

use pir_client::{
    Dataset, Error, FieldKind, Geometry, Owner, Reader, Scheme, Summary, Update, Usage,
};
use pir_datasets::printable;
use watched::Watched;

use crate::arguments::Demo;
use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::get::records::{print_records, render};
use crate::load;
use crate::source::input;
use crate::terminal::{BAD, BOLD, GOOD, counted, note};

/// A prefix that the sample has, and one that is set aside for local use and so never assigned.
const SAMPLE_KEYS: [&str; 2] = ["00:1B:63", "02:00:00"];
const BITS_SHOWN: usize = 56;

/// Prints a line of the tour.
macro_rules! say {
    ($($text:tt)*) => { writeln!(anstream::stdout(), $($text)*)? };
}

pub(crate) async fn run(demo: Demo, context: &Context) -> Result<(), Failure> {
    let Demo { file, keys, json, name, placing, table } = demo;
    let is_sample = file.is_none();
    let mut options = table.options();
    let is_keyed_by_prefix = is_sample && options.key.columns.is_empty() && !options.key.by_row;
    options.key.ignore_case |= is_sample;
    if is_sample {
        note(format_args!(
            "{BOLD}The table:{BOLD:#} the IEEE's list of who makes which network device"
        ));
    }
    context.progress.spin("Reading");
    let dataset =
        detached(move || Dataset::table(file.map_or_else(pir_datasets::sample, input), &options))
            .await?;
    load::describe(&dataset, &placing, true, context)?;
    if placing.dry_run {
        return Ok(());
    }
    let first_key = match dataset.summary() {
        Summary::Table(table) => table.first_key.clone(),
        _ => None,
    };

    let folder = context.scratch()?;
    let owner = Owner::init(folder.join("owner"), context.options())?;
    let mut servers = Vec::new();
    for seat in 1..=placing.scheme().seats() {
        servers.push(Watched::start(folder.join(format!("server-{seat}")), owner.id()).await?);
    }
    let addresses: Vec<_> = servers.iter().map(|server| server.address.clone()).collect();
    owner.add_servers(&addresses, None).await?;
    context.progress.spin("Sending shares");
    let geometry = owner.load(&name, dataset, placing.scheme()).await?.geometry;
    context.progress.clear();
    note(format_args!("Loaded as random shares onto {} servers on this machine.", servers.len()));

    let reader = owner.reader().await?;
    if !keys.is_empty() {
        return print_records(&keys, &reader.get_many(&name, &keys).await?, json);
    }
    if !is_sample && io::stdin().is_terminal() {
        return prompt(&reader, &name).await;
    }
    let keys = if is_keyed_by_prefix {
        SAMPLE_KEYS
    } else {
        [first_key.as_deref().unwrap_or("a-key"), "not-a-key"]
    };
    Tour { owner, reader, table: name, servers, geometry }.run(keys).await
}

async fn prompt(reader: &Reader, table: &str) -> Result<(), Failure> {
    note("Type a key and press Enter. An empty line ends the demo.");
    loop {
        let _ = write!(io::stderr(), "key> ");
        let line = detached(|| io::stdin().lines().next().transpose()).await;
        let line = line.map_err(Failure::system("read the key"))?;
        if line.is_none() {
            // After Ctrl-D the cursor is still on the prompt's line.
            note("");
        }
        let Some(key) = line.filter(|key| !key.trim().is_empty()) else { return Ok(()) };
        let found = reader.get(table, &key).await?;
        match print_records(&[key], &[found], false) {
            Ok(()) | Err(Failure::Absent) => {}
            Err(failure) => return Err(failure),
        }
    }
}

struct Tour {
    owner: Owner,
    reader: Reader,
    table: String,
    servers: Vec<Watched>,
    geometry: Geometry,
}

impl Tour {
    async fn run(&self, [present, absent]: [&str; 2]) -> Result<(), Failure> {
        say!("\n{BOLD}1. Look up {:.80}{BOLD:#}", printable(present));
        self.look_up(present).await?;
        say!("\n{BOLD}2. All that each server saw of that key: fresh random bits{BOLD:#}");
        self.show_queries()?;
        say!("\n{BOLD}3. Look up {absent}{BOLD:#}");
        self.look_up(absent).await?;

        say!("\n{BOLD}4. The owner deletes {:.80}, with no reload{BOLD:#}", printable(present));
        match self.owner.update(&self.table, Update::new().delete(present)).await {
            Err(Error::Usage(usage @ Usage::SeveralKeys(_))) => say!("   not here: {usage}"),
            updated => updated.map(drop)?,
        }
        self.look_up(present).await?;

        say!("\n{BOLD}5. Server 3 flips one bit of its answer{BOLD:#}");
        self.servers[2].start_lying();
        match self.reader.get(&self.table, present).await {
            Err(Error::Lied(liars)) => {
                for liar in liars {
                    say!("   {BAD}caught:{BAD:#} {liar}");
                }
                Ok(())
            }
            Err(error) => Err(error.into()),
            Ok(_) => Err(Failure::Broken("a wrong answer passed verification")),
        }
    }

    async fn look_up(&self, key: &str) -> Result<(), Failure> {
        let start = Instant::now();
        let records = match self.reader.get(&self.table, key).await {
            Err(Error::Usage(usage @ (Usage::MismatchedKey { .. } | Usage::NotHashed))) => {
                say!("   an error, and no absence: {usage}");
                return Ok(());
            }
            found => found?,
        };
        let ms = start.elapsed().as_secs_f64() * 1e3;
        if records.is_empty() {
            say!("   {GOOD}verified:{GOOD:#} no such key ({ms:.1} ms)");
            return Ok(());
        }
        say!("{}", render(&records[..records.len().min(10)], "   ").trim_end());
        say!("   {GOOD}verified:{GOOD:#} {} ({ms:.1} ms)", counted(records.len() as u64, "record"));
        Ok(())
    }

    fn show_queries(&self) -> Result<(), Failure> {
        let bits = |server: &Watched| -> Vec<char> {
            let query = server.last_query();
            let bit = |index: usize| char::from(b'0' + (query[index / 8] >> (index % 8) & 1));
            let len = if self.geometry.field() == FieldKind::Binary {
                self.geometry.shape().columns
            } else {
                256
            };
            (0..len).map(bit).collect()
        };
        let queries: Vec<_> = self.servers.iter().map(bits).collect();
        // In the default set-up the two shares differ in one bit: the column that was asked for.
        let is_default =
            self.geometry.scheme() == Scheme::Four && self.geometry.field() == FieldKind::Binary;
        let column =
            queries[0].iter().zip(&queries[1]).position(|(a, b)| a != b).filter(|_| is_default);
        let first = column.map_or(0, |column| column.saturating_sub(BITS_SHOWN / 8));
        for (seat, (server, query)) in (1..).zip(self.servers.iter().zip(&queries)) {
            let shown: String = query.iter().skip(first).take(BITS_SHOWN).collect();
            say!("   server {seat}  {:<15}  …{shown}…", server.address.at);
        }
        if let Some(column) = column {
            let indent = " ".repeat("   server 1  127.0.0.1:65535  .".len() + column - first);
            say!("{indent}^ only two together could spot this");
        }
        Ok(())
    }
}
