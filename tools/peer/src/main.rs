//! Sets up ChalametPIR, YPIR and this system on the same records, and lets their lookups take turns.

mod chalamet;
mod figures;
mod ours;
mod timed;
mod ypir;

use anyhow::{Context, Result, ensure};
use pir_datasets::generated_record;
use pir_protocol::internal::ByteSize;

use crate::chalamet::Chalamet;
use crate::figures::{Exchange, Figures, Report};
use crate::ours::Ours;
use crate::ypir::Ypir;

const RECORD_BYTES: usize = 256;
const USUAL_SIZE: ByteSize = ByteSize(64 << 20);
/// These take the page faults of a freshly mapped share, and are not counted.
const WARM_UP_TURNS: usize = 4;
/// Odd, so that the median is a time that was measured.
const TURNS: usize = 21;

/// A key and its value.
type Record = (String, String);

trait System {
    /// Looks up the record at this index and checks it. Gives each server's part in that.
    fn look_up(&mut self, index: usize, record: &Record) -> Result<Vec<Exchange>>;
}

fn main() -> Result<()> {
    let size = size()?;
    let is_pinned = pin_to_one_core()?;
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let count = size.0 / RECORD_BYTES as u64;
    let records: Vec<_> =
        (0..count).map(|index| generated_record(index, RECORD_BYTES, 0)).collect();

    eprintln!("Setting up this system");
    let (mut ours, our_set_up) = Ours::set_up(&records)?;
    eprintln!("Setting up YPIR");
    let (mut ypir, ypir_set_up) = Ypir::set_up(&records)?;
    eprintln!("Setting up ChalametPIR, which can take half an hour at {USUAL_SIZE}");
    let (mut chalamet, chalamet_set_up) = Chalamet::set_up(&records)?;

    eprintln!("Looking up keys in turn");
    let mut systems: [(_, &mut dyn System, _, Vec<_>); 3] = [
        ("ChalametPIR", &mut chalamet, chalamet_set_up, Vec::new()),
        ("YPIR", &mut ypir, ypir_set_up, Vec::new()),
        ("ours", &mut ours, our_set_up, Vec::new()),
    ];
    for turn in 0..WARM_UP_TURNS + TURNS {
        let index = turn * records.len() / (WARM_UP_TURNS + TURNS);
        for (_, system, _, lookups) in &mut systems {
            lookups.push(system.look_up(index, &records[index])?);
        }
    }

    let systems = systems
        .map(|(name, _, set_up, lookups)| Figures::new(name, set_up, &lookups[WARM_UP_TURNS..]));
    print!("{}", Report { size, is_pinned, systems });
    Ok(())
}

fn size() -> Result<ByteSize> {
    const USAGE: &str =
        "usage: pir-peer [SIZE], where SIZE is at least 64KiB; the default is 64MiB";
    let mut arguments = std::env::args().skip(1);
    let size = arguments.next().map_or(Ok(USUAL_SIZE), |size| size.parse()).context(USAGE)?;
    ensure!(arguments.next().is_none() && size.0 >= 64 << 10, USAGE);
    Ok(size)
}

/// A load shares, sends and writes on threads of their own. They inherit this one's core, so
/// together they get no more of the machine than a peer's one thread does.
#[cfg(target_os = "linux")]
fn pin_to_one_core() -> Result<bool> {
    let mut cores = rustix::thread::CpuSet::new();
    cores.set(rustix::thread::sched_getcpu());
    rustix::thread::sched_setaffinity(None, &cores)?;
    Ok(true)
}

#[cfg(not(target_os = "linux"))]
fn pin_to_one_core() -> Result<bool> {
    Ok(false)
}
