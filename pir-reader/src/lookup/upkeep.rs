//! Setting hints up in the background, and again whenever a merge, a failure or their age ends them.

use std::sync::Arc;
use std::time::Duration;

use msvc_core::internal::hints::{Groups, Setup};
use pir_protocol::TableName;
use pir_protocol::internal::batch::{Form, hint_widths};

use super::call::{Call, Part};
use crate::formats::credential::Role;
use crate::formats::manifest::Manifest;
use crate::random::fresh_rng;
use crate::session::Session;
use crate::session::stock::{Held, Stock};
use crate::{Error, Notice, Usage};

/// A smaller segment is scanned in about the time that spending a hint takes.
const LEAST_SEGMENT_BYTES: u64 = 2 << 20;
/// Of one answer in a set-up. Checking it holds up the reader's lookups for some milliseconds.
const ANSWER_BYTES: usize = 1 << 20;
const SEED_LIFE: Duration = Duration::from_secs(24 * 3600);
/// After a failure. It doubles with each, so that no server can cause set-up after set-up.
const PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(600)];

/// The work behind one table's hints. Dropping it drops them.
pub struct Upkeep {
    session: Arc<Session>,
    table: TableName,
    stock: Arc<Stock>,
    /// It outlasts a failure, since nothing of it has been spent.
    arriving: Option<Held<Setup>>,
}

/// A segment that is to have hints.
struct Wanted {
    depth: usize,
    segment: Arc<Manifest>,
    width: usize,
}

impl Upkeep {
    /// The table's stock, and unless that had some already, the work for the host to run. Only what
    /// no later try can mend is an error.
    pub async fn start(
        session: &Arc<Session>,
        table: TableName,
        memory: u64,
    ) -> Result<(Arc<Stock>, Option<Self>), Error> {
        if !matches!(session.memory.role, Role::Granted(_)) {
            return Err(Usage::HintsNeedGrant.into());
        }
        match Call::start_fresh(session, table.clone()).await {
            Ok(call) => drop(plan(&call, memory)?),
            Err(usage @ Error::Usage(_)) => return Err(usage),
            Err(_) => {}
        }
        let (mut stocks, mut upkeep) = (session.stocks.lock(), None);
        let stock = stocks.entry(table.clone()).or_insert_with(|| {
            let stock = Arc::new(Stock::new());
            upkeep = Some(Self {
                session: session.clone(),
                table,
                stock: stock.clone(),
                arriving: None,
            });
            stock
        });
        stock.state.send_modify(|state| (state.memory, state.planned) = (memory, None));
        Ok((stock.clone(), upkeep))
    }

    /// It never ends.
    pub async fn run(mut self) {
        let (host, mut pause) = (self.session.host.clone(), PAUSES[0]);
        loop {
            let start = host.runtime.now();
            if let Err(error) = self.keep().await {
                if let Error::Usage(_) = error {
                    self.arriving = None;
                    self.stock.held.lock().await.clear();
                    self.stock.state.send_modify(|state| state.missing = 1.0);
                }
                self.stock.state.send_modify(|state| state.failure = Some(error.clone()));
                host.tell(Notice::HintsFailed(self.table.clone(), error));
            }
            if host.runtime.now() - start > PAUSES[1] {
                pause = PAUSES[0];
            }
            host.sleep(pause).await;
            pause = PAUSES[1].min(2 * pause);
            self.stock.state.send_modify(|state| {
                (state.is_lost, state.planned, state.failure) = (false, None, None);
            });
        }
    }

    /// Keeps the hints whole, until a lookup has had to drop them.
    async fn keep(&mut self) -> Result<(), Error> {
        let (session, mut changes) = (self.session.clone(), self.stock.state.subscribe());
        while !self.stock.state.borrow().is_lost {
            let mut call = Call::start(&session, self.table.clone()).await?;
            match self.take_stock(&call).await? {
                (Some(wanted), _) => self.fetch_more(&mut call, wanted).await?,
                (None, until) => {
                    let is_stale = async { drop(changes.wait_for(|state| state.is_stale()).await) };
                    session.host.before(until, is_stale).await;
                }
            }
            call.finish();
        }
        Ok(())
    }

    /// Drops what the call's version has no use for. Gives the oldest segment that lacks hints, and
    /// the time at which the first of those that are there must go.
    async fn take_stock(&mut self, call: &Call<'_>) -> Result<(Option<Wanted>, Duration), Error> {
        let memory = self.stock.state.borrow().memory;
        let (mut wanted, mut held) = (plan(call, memory)?, self.stock.held.lock().await);
        let now = self.session.host.runtime.now();
        held.retain(|held| wanted.iter().any(|one| one.is_met_by(held, now)));
        self.arriving.take_if(|held| !wanted.iter().any(|one| one.is_met_by(held, now)));

        let total: f64 = wanted.iter().map(Wanted::bytes).sum();
        wanted.retain(|one| !held.iter().any(|held| one.is_met_by(held, now)));
        let lacking = |one: &Wanted| match &self.arriving {
            Some(held) if one.is_met_by(held, now) => {
                let hints = Groups::HINTS_PER_COLUMN * one.width;
                one.bytes() * (1.0 - held.hints.arrived() as f64 / hints as f64)
            }
            _ => one.bytes(),
        };
        let missing = wanted.iter().map(lacking).fold(0.0, |sum, bytes| sum + bytes / total);
        self.stock.state.send_modify(|state| {
            state.planned =
                (state.memory == memory && !state.is_lost).then_some(call.manifest.version);
            state.bytes = total as u64;
            state.missing = missing.min(1.0);
        });
        let until = held.iter().map(|held| held.until).fold(now + SEED_LIFE, Duration::min);
        Ok((wanted.into_iter().next(), until))
    }

    /// One request of a set-up.
    async fn fetch_more(&mut self, call: &mut Call<'_>, wanted: Wanted) -> Result<(), Error> {
        let now = self.session.host.runtime.now();
        self.arriving.take_if(|held| !wanted.is_met_by(held, now));
        let Wanted { depth, segment, width } = wanted;
        let geometry = segment.outline.geometry;
        let arriving = self.arriving.get_or_insert_with(|| {
            let setup = Setup::new(geometry.shape(), width, &mut fresh_rng());
            let hints = setup.expect("the width is within the protocol's limits");
            Held { segment, hints, width, until: now + SEED_LIFE }
        });
        let most = Form::Hints(width).most_keys(&[geometry]);
        let most = (ANSWER_BYTES / geometry.column_bytes()).clamp(1, most);
        if let Some(supplied) = arriving.hints.next(most) {
            let mut parts = Vec::from_iter((0..depth).map(|_| Part::Nothing));
            parts.push(Part::Sums { supplied, asked: None });
            let sums = call.add_up(parts).await?.products.pop();
            arriving.hints.absorb(sums.unwrap_or_default());
        }
        if let Some(Held { segment, hints, width, until }) =
            self.arriving.take_if(|held| held.hints.next(1).is_none())
        {
            let whole = hints.finish().map(|hints| Held { segment, hints, width, until });
            self.stock.held.lock().await.extend(whole);
        }
        Ok(())
    }
}

impl Drop for Upkeep {
    fn drop(&mut self) {
        self.session.stocks.lock().remove(&self.table);
        self.stock.held.try_lock().iter_mut().for_each(|held| held.clear());
        self.stock.state.send_modify(|state| {
            (state.missing, state.failure) = (1.0, Some(Usage::HintsLost.into()));
        });
    }
}

impl Wanted {
    fn is_met_by<T>(&self, held: &Held<T>, now: Duration) -> bool {
        held.serves(&self.segment, now) && held.width == self.width
    }

    fn bytes(&self) -> f64 {
        self.width as f64 * Setup::bytes_per_width(self.segment.outline.geometry.shape()) as f64
    }
}

/// The segments that get hints, oldest first. The oldest has 14/15 of the memory whatever rests on
/// it, so that no update but a full merge ends its hints. The next has 1/20, then 1/80, and so on,
/// which is near the split at which a server reads least.
fn plan(call: &Call<'_>, memory: u64) -> Result<Vec<Wanted>, Error> {
    if call.manifest.outline.table().is_none() {
        return Err(call.wrong_kind());
    }
    let mut wanted = Vec::new();
    for (age, (depth, segment)) in
        call.manifest.segments().into_iter().enumerate().rev().enumerate()
    {
        let geometry = segment.outline.geometry;
        let widths =
            hint_widths(geometry).ok_or_else(|| Usage::HintsUnsuited(call.table.clone()))?;
        // Hints never take more than half of what the segment does.
        let most = (geometry.shape().columns / (2 * Groups::HINTS_PER_COLUMN)).min(*widths.end());
        if geometry.share_bytes() < LEAST_SEGMENT_BYTES || most < *widths.start() {
            continue;
        }
        let own = if age == 0 { memory / 15 * 14 } else { (memory / 5) >> (2 * age) };
        let each = Setup::bytes_per_width(geometry.shape());
        match (own / each).min(most as u64) as usize {
            width if widths.contains(&width) => wanted.push(Wanted { depth, segment, width }),
            _ if age > 0 => {}
            _ => {
                // A little more, since the message rounds it.
                let least = each * *widths.start() as u64 * 9 / 8;
                return Err(Usage::HintsNeedMemory { table: call.table.clone(), least }.into());
            }
        }
    }
    Ok(wanted)
}
