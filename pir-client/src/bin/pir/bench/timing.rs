//! Clocks, and summaries of what they read. All times are in milliseconds.

use std::time::Instant;

use crate::failure::Failure;

pub(super) fn since(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e3
}

pub(super) fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = std::hint::black_box(work());
    (since(start), result)
}

/// The processor time of all this process's threads, the kernel's work for them included.
#[cfg(unix)]
pub(super) fn processor_time() -> f64 {
    let time = rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime);
    time.tv_sec as f64 * 1e3 + time.tv_nsec as f64 / 1e6
}

/// Unknown: Windows counts processor time in ticks that are longer than a lookup.
#[cfg(not(unix))]
pub(super) fn processor_time() -> f64 {
    f64::NAN
}

/// The least sample that `share` of all samples do not exceed.
pub(super) fn percentile(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = (share * sorted.len() as f64).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

pub(super) fn median(samples: &[f64]) -> f64 {
    percentile(samples, 0.5)
}

/// Stops the run at a wrong answer, whose time would mean nothing.
pub(super) fn check(is_right: bool) -> Result<(), Failure> {
    if is_right { Ok(()) } else { Err(Failure::Broken("the benchmark got a wrong answer")) }
}

/// Does something once, checks its result, and gives its time.
pub(super) type Contender<'a> = Box<dyn FnMut() -> Result<f64, Failure> + 'a>;

/// The median time of each contender, when they take turns after a round to warm up.
pub(super) fn take_turns(
    rounds: usize,
    mut contenders: Vec<Contender<'_>>,
) -> Result<Vec<f64>, Failure> {
    let mut samples = vec![Vec::new(); contenders.len()];
    for _ in 0..=rounds {
        for (contender, samples) in contenders.iter_mut().zip(&mut samples) {
            samples.push(contender()?);
        }
    }
    Ok(samples.iter().map(|samples| median(&samples[1..])).collect())
}

/// A figure of `/proc/PID/status` in bytes, on systems that have one.
pub(super) fn memory(process: &str, figure: &str) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(figure))?;
    Some(line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<u64>().ok()? << 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank() {
        let samples: Vec<f64> = (1..=200).rev().map(f64::from).collect();
        assert_eq!(
            [median(&samples), percentile(&samples, 0.99), median(&[7.0])],
            [100.0, 198.0, 7.0]
        );
    }
}
