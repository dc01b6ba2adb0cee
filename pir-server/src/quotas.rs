//! Counts what each credential has had evaluated on each table today, and refuses past its quota.
//!
//! A count under a quota is on the medium before its answer leaves. To keep that cheap, the medium
//! is given up to a hundredth of the quota more than is used, and the true count soon after. So a
//! kill can cost a reader that much, and never gives it more.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::{Duration, Instant, UNIX_EPOCH};

use parking_lot::Mutex;
use pir_protocol::internal::Use;
use pir_protocol::{Id, Refusal, TableName};

use crate::store::{Medium, Standing, Tally};

/// Credentials are spread over this many tallies, so that one write stays small.
const PARTS: usize = 64;
const RESERVED_PART: u64 = 100;
const DAY: Duration = Duration::from_secs(86_400);

/// All of its methods may block on the medium.
#[derive(Debug)]
pub(crate) struct Quotas {
    medium: Arc<dyn Medium>,
    /// Each is read when it is first needed.
    parts: [Mutex<Option<Part>>; PARTS],
}

#[derive(Debug)]
struct Part {
    used: Tally,
    /// As the medium has it.
    saved: Tally,
    /// When this process first saw the day.
    since: Instant,
}

/// The time by the machine's clock, which may be set, and by one that cannot be.
#[derive(Clone, Copy)]
pub(crate) struct Now {
    since_1970: Duration,
    instant: Instant,
}

/// What one request asks for.
pub(crate) struct Spending {
    pub(crate) account: (Id, TableName),
    pub(crate) count: u64,
    /// What must be left after it.
    pub(crate) more: u64,
    pub(crate) quota: Option<NonZeroU64>,
}

impl Quotas {
    pub(crate) fn new(medium: Arc<dyn Medium>) -> Self {
        Self { medium, parts: std::array::from_fn(|_| Mutex::default()) }
    }

    /// Counts all of it, or else nothing.
    pub(crate) fn spend(&self, spending: Spending, now: Now) -> Result<(), Refusal> {
        let Spending { account, count, more, quota } = spending;
        let index = usize::from(account.0.as_bytes()[0]) % PARTS;
        self.with(index, now, |part| {
            let used = part.used.counts.get(&account).copied().unwrap_or(0);
            if let Some(quota) = quota.map(NonZeroU64::get) {
                let left = if part.used.is_lost { 0 } else { quota.saturating_sub(used) };
                if count.saturating_add(more) > left {
                    return Err(Refusal::OverQuota { until: part.end(now), left });
                }
                let saved =
                    part.saved.counts.get(&account).filter(|_| part.saved.day == part.used.day);
                if saved.is_none_or(|&saved| saved < used + count) {
                    let mut ahead = part.with_reservations();
                    let reserved = (used + count).saturating_add(quota / RESERVED_PART).min(quota);
                    ahead.counts.insert(account.clone(), reserved);
                    self.save(index, part, ahead)?;
                }
            }
            part.used.counts.insert(account, used.saturating_add(count));
            Ok(())
        })
    }

    pub(crate) fn report(&self, now: Now) -> Result<Vec<Use>, Refusal> {
        let mut all = Vec::new();
        for index in 0..PARTS {
            let counts = self.with(index, now, |part| Ok(part.used.counts.clone()))?;
            all.extend(counts.into_iter().map(|((id, table), count)| (id, table, count)));
        }
        Ok(all)
    }

    /// Gives the medium the true counts. A failure is in the log, and leaves it counts that are safe.
    pub(crate) fn settle(&self) {
        for (index, part) in self.parts.iter().enumerate() {
            if self.medium.standing() == Standing::Change
                && let Some(part) = &mut *part.lock()
                && part.used.counts != part.saved.counts
            {
                let _ = self.save(index, part, part.used.clone());
            }
        }
    }

    fn save(&self, index: usize, part: &mut Part, tally: Tally) -> Result<(), Refusal> {
        // A write that fails may have been made all the same, so nothing counts as reserved then.
        part.saved.counts.clear();
        self.medium.save_tally(index, &tally).map(|()| part.saved = tally)
    }

    fn with<T>(
        &self,
        index: usize,
        now: Now,
        work: impl FnOnce(&mut Part) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let mut part = self.parts[index].lock();
        let part = match &mut *part {
            Some(part) => part,
            empty => empty.insert(self.load(index, now)?),
        };
        part.turn_to(now);
        work(part)
    }

    fn load(&self, index: usize, now: Now) -> Result<Part, Refusal> {
        let saved = match self.medium.load_tally(index)? {
            Some(saved) => saved,
            None => {
                tracing::error!(
                    part = index,
                    "a tally is damaged, so its quotas are used up for today"
                );
                let lost = Tally { day: now.day(), is_lost: true, counts: BTreeMap::new() };
                self.medium.save_tally(index, &lost).map(|()| lost)?
            }
        };
        Ok(Part { used: saved.clone(), saved, since: now.instant })
    }
}

impl Part {
    /// The day never goes back. Under a clock that was set back, it ends once it has lasted a day.
    fn turn_to(&mut self, now: Now) {
        let has_lasted = now.instant.duration_since(self.since) >= DAY;
        let day = now.day().max(self.used.day.saturating_add(has_lasted.into()));
        if day > self.used.day {
            self.used = Tally { day, ..Tally::default() };
            self.since = now.instant;
        }
    }

    /// When that will be, in seconds since 1970.
    fn end(&self, now: Now) -> u64 {
        let left = DAY.saturating_sub(now.instant.duration_since(self.since));
        let midnight = self.used.day.saturating_add(1).saturating_mul(DAY.as_secs());
        midnight.min((now.since_1970 + left).as_secs() + 1)
    }

    /// The counts, each with whatever is reserved beyond it.
    fn with_reservations(&self) -> Tally {
        let mut tally = self.used.clone();
        for (account, count) in tally.counts.iter_mut().filter(|_| self.saved.day == self.used.day)
        {
            *count = self.saved.counts.get(account).map_or(*count, |&saved| saved.max(*count));
        }
        tally
    }
}

impl Now {
    pub(crate) fn read() -> Self {
        Self { since_1970: UNIX_EPOCH.elapsed().unwrap_or_default(), instant: Instant::now() }
    }

    fn day(self) -> u64 {
        self.since_1970.as_secs() / DAY.as_secs()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOON: u64 = 20_000 * 86_400 + 43_200;

    fn open(dir: &std::path::Path) -> Quotas {
        Quotas::new(crate::folder::open(dir).unwrap().medium)
    }

    /// What is left and until when, if `count` is refused under a quota of 1,000.
    fn refusal(quotas: &Quotas, count: u64, now: Now) -> Option<(u64, u64)> {
        let (account, quota) = ((Id::AUDIENCE, "t".parse().unwrap()), NonZeroU64::new(1000));
        match quotas.spend(Spending { account, count, more: 0, quota }, now) {
            Ok(()) => None,
            Err(Refusal::OverQuota { until, left }) => Some((left, until)),
            Err(other) => panic!("{other}"),
        }
    }

    fn at(seconds: u64, instant: Instant) -> Now {
        Now { since_1970: Duration::from_secs(seconds), instant }
    }

    #[test]
    fn a_kill_costs_at_most_a_hundredth_and_a_stop_nothing() {
        let (dir, now) = (tempfile::tempdir().unwrap(), at(NOON, Instant::now()));
        let killed = open(dir.path());
        (0..25).for_each(|_| assert_eq!(refusal(&killed, 1, now), None));
        let stopped = open(dir.path());
        assert_eq!(refusal(&stopped, 1000, now), Some((967, NOON + 43_200)));
        assert_eq!(refusal(&stopped, 7, now), None);
        stopped.settle();
        let last = open(dir.path());
        assert_eq!([961, 960].map(|count| refusal(&last, count, now).is_some()), [true, false]);

        std::fs::write(dir.path().join("tally/63"), b"pir tally 3\n?").unwrap();
        (0..2).for_each(|_| assert_eq!(refusal(&open(dir.path()), 1, now).unwrap().0, 0));
        assert_eq!(refusal(&open(dir.path()), 1000, at(NOON + 43_200, now.instant)), None);
    }

    #[test]
    fn a_clock_that_is_set_back_gives_no_second_quota_and_holds_up_only_one_day() {
        let (dir, start) = (tempfile::tempdir().unwrap(), Instant::now());
        assert_eq!(refusal(&open(dir.path()), 1000, at(NOON, start)), None);
        let (quotas, early) = (open(dir.path()), NOON - 9 * 86_400);
        assert_eq!(refusal(&quotas, 1, at(early, start)), Some((0, early + 86_401)));
        assert!(refusal(&quotas, 1, at(NOON, start + DAY / 2)).is_some());
        assert_eq!(refusal(&quotas, 1000, at(early + 86_400, start + DAY)), None);
        assert!(refusal(&quotas, 1, at(NOON + 86_400, start + DAY)).is_some());
    }
}
