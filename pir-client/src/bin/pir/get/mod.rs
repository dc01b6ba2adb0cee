//! `pir get`: where its keys come from, and how a long list is looked up in parts.

pub(crate) mod records;
mod screen;

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use pir_client::{Error, Reader, Record, Usage};
use pir_datasets::internal::{read_keyed_rows, read_keys, read_passwords};
use pir_reader::internal::table::Typed;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, spawn_blocking};

use self::records::print_records;
use self::screen::Screen;
use crate::arguments::Get;
use crate::context::{Context, detached};
use crate::failure::Failure;
use crate::incomplete::gap;
use crate::source::input;
use crate::terminal::warn;

/// A longer list is looked up and printed in parts of about this many keys.
const PART_KEYS: usize = 8192;
/// How many parts may wait for the output before the requests do.
const WAITING_PARTS: usize = 16;

/// Some of the keys, with the result of each.
struct Part {
    /// The place of the first among all keys.
    start: usize,
    keys: Vec<String>,
    results: Vec<Result<Vec<Record>, Usage>>,
    /// For each, why it is incomplete, if it is.
    gaps: Vec<Option<String>>,
    /// The table's.
    columns: Arc<[String]>,
}

/// Prints one part after another. It fails with [`Failure::Absent`] to go on.
trait Output: Send + 'static {
    fn print(&mut self, part: Part) -> Result<(), Failure>;

    /// After the last part, with the outcome so far.
    fn finish(&mut self, outcome: Result<(), Failure>) -> Result<(), Failure> {
        outcome
    }
}

struct Plain {
    json: bool,
    passwords: bool,
}

impl Output for Plain {
    fn print(&mut self, Part { start, mut keys, results, .. }: Part) -> Result<(), Failure> {
        if self.passwords {
            keys = (1..=keys.len()).map(|number| format!("password {}", start + number)).collect();
        }
        let found = results.into_iter().collect::<Result<Vec<_>, _>>().map_err(Error::from)?;
        if keys.iter().any(|key| key.trim().is_empty()) {
            warn("a key is empty, and no lookup finds such a key");
        }
        print_records(&keys, &found, self.json)
    }
}

pub(crate) async fn run(get: Get, context: &Context) -> Result<(), Failure> {
    let Get { name, mut keys, mut keys_from, key_columns, passwords, json, csv, reading } = get;
    if key_columns.is_empty() && reading.is_for_a_table() {
        return Err(Failure::NoKeyColumn);
    }
    let options = reading.options();
    if let Some(file) = keys_from.take_if(|_| !key_columns.is_empty()) {
        let mut rows =
            detached(move || read_keyed_rows(input(file), &options, &key_columns)).await?;
        rows.description.warnings.iter().for_each(warn);
        let (keys, reader) = (std::mem::take(&mut rows.keys), context.reader().await?);
        let screen = Screen::new(rows, json, csv);
        return look_up(reader, &name, &keys, Typed::Keys, screen, context).await;
    }

    if keys.is_empty() && keys_from.is_none() {
        match io::stdin().is_terminal() {
            true => keys.push(ask_for_a_password().await?),
            false => keys_from = Some("-".into()),
        }
    }
    let mut list = None;
    if let Some(file) = keys_from {
        let read = if passwords { read_passwords } else { read_keys };
        let list =
            list.insert(detached(move || read(input(file), options.encoding.as_deref())).await?);
        list.warnings.iter().for_each(warn);
    }
    let reader = context.reader().await?;
    if let Some(list) = list {
        if !passwords {
            let columns = reader.key_columns(&name).await?;
            list.table_warning(&columns).or(list.header_warning(&columns)).iter().for_each(warn);
        }
        keys.extend(list.keys);
    }
    let typed = if passwords { Typed::Passwords } else { Typed::Keys };
    look_up(reader, &name, &keys, typed, Plain { json, passwords }, context).await
}

async fn ask_for_a_password() -> Result<String, Failure> {
    let typed = detached(|| rpassword::prompt_password("Password: ")).await;
    typed.map_err(|error| match error.kind() {
        io::ErrorKind::Interrupted => Failure::Interrupted,
        _ => Failure::System("read the password", error),
    })
}

/// Parts are decoded and printed on other threads, so a request waits only for an output that is
/// far behind. The last is decoded after the disconnection, whose time would tell of the result.
/// Printing holds the progress bar, so nothing on the way of the requests may touch that.
async fn look_up(
    reader: &Reader,
    table: &str,
    keys: &[String],
    typed: Typed,
    output: impl Output,
    context: &Context,
) -> Result<(), Failure> {
    let (mut snapshot, has_warned) =
        (reader.snapshot(table).await?.expecting(keys.len()), Arc::<AtomicBool>::default());
    let size = keys.len().div_ceil(keys.len().div_ceil(PART_KEYS));
    if size < keys.len() {
        context.progress.spin("Looking up");
    }
    let (sender, receiver) = mpsc::channel(WAITING_PARTS);
    let fetch = async move {
        let mut last = None;
        for (start, keys_of_part) in (0..).step_by(size).zip(keys.chunks(size)) {
            let fetched = match snapshot.fetch(typed.all(keys_of_part)).await {
                Ok(fetched) => fetched,
                // An error that is the servers' fault names them itself.
                Err(error) if !error.faults().is_empty() => return Err(error),
                Err(error) => {
                    context.close().await;
                    snapshot.finish();
                    return Err(error);
                }
            };
            let (part, runtime) = (keys_of_part.to_vec(), Handle::current());
            let (session, has_warned) = (reader.session().clone(), has_warned.clone());
            let decode = move || {
                let answers = runtime.block_on(fetched.decode());
                let columns = answers.about.columns.clone();
                let gaps =
                    part.iter().zip(&answers.each).map(|(key, answer)| gap(typed, key, answer));
                let gaps = gaps.collect();
                let results = answers.into_records(&session, &has_warned).collect();
                Part { start, results, gaps, keys: part, columns }
            };
            if start + size >= keys.len() {
                last = Some(decode);
            } else if sender.send(spawn_blocking(decode)).await.is_err() {
                break;
            }
        }
        context.close().await;
        snapshot.finish();
        if let Some(decode) = last {
            // Nobody takes it if the output has failed.
            let _ = sender.send(spawn_blocking(decode)).await;
        }
        Ok(())
    };
    let (fetched, (mut output, printed)) =
        tokio::join!(fetch, print_parts(receiver, output, keys.len(), context));
    fetched?;
    output.finish(printed)
}

async fn print_parts<O: Output>(
    mut parts: mpsc::Receiver<JoinHandle<Part>>,
    mut output: O,
    total: usize,
    context: &Context,
) -> (O, Result<(), Failure>) {
    let mut outcome = Ok(());
    while let Some(part) = parts.recv().await {
        let (part, progress) =
            (part.await.expect("a decoding does not panic"), context.progress.clone());
        let printed;
        (printed, output) = detached(move || {
            progress.count(part.start + part.keys.len(), total);
            (progress.suspend(|| output.print(part)), output)
        })
        .await;
        match printed {
            Ok(()) => {}
            Err(Failure::Absent) => outcome = Err(Failure::Absent),
            Err(mismatch @ (Failure::Client(_) | Failure::PasswordsInColumn)) => {
                // The rest is still fetched, so that the servers cannot tell.
                while parts.recv().await.is_some() {}
                return (output, Err(mismatch));
            }
            Err(failure) => return (output, Err(failure)),
        }
    }
    (output, outcome)
}
