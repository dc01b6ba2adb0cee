//! Verifying every server's copy of a table against the owner's own key.
//!
//! Each server multiplies its shares by random vectors, and each product gets the paper's check. So
//! the server reads every byte, and only a few columns' worth travels.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use msvc_core::{Field, Input, prob_gen, verify};
use pir_protocol::internal::oprf::{Blinded, ELEMENT_BYTES, PROOF_BYTES, PublicKey};
use pir_protocol::internal::{Request, Response, limits};
use pir_protocol::{FieldKind, LinkError, Refusal, ServerAddress, TableName, Version, with_field};
use pir_reader::internal::{Call, Envelope, Link, Manifest, Role, fresh_rng, parse_name};

use super::Owner;
use super::register::Register;
use super::report::report;
use super::survey::kept;
use crate::{Error, Fault, ServerFault, Usage};

/// A random vector of bits misses a spoiled column half the time, so all these do once in 2⁶⁴.
/// Modulo q one vector is enough.
const BINARY_VECTORS: usize = 64;
/// A pass for all those vectors over a cold disk is waited for.
const SLOWEST_BYTES_PER_SECOND: u64 = 20 << 20;
/// An update that is under way looks like servers that are behind, so those are looked at again.
const LOOKS: usize = 3;

/// What a check has covered and found.
#[derive(Debug, Default)]
pub struct Checked {
    /// Each table with its version, and how many of its servers have a sound copy.
    pub tables: Vec<(TableName, Version, usize)>,
    /// A server that is down has one finding, with no table.
    pub findings: Vec<Finding>,
}

/// A server that is not as it should be.
#[derive(Debug)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Finding {
    pub server: ServerAddress,
    pub table: Option<TableName>,
    pub flaw: Flaw,
}

/// What is wrong with it.
#[derive(Debug)]
pub enum Flaw {
    /// It is out of reach, or refuses.
    Down(ServerFault),
    /// It has this older version of the table, and the table's replicas may lag.
    Lags(Version),
    /// It has this other version of the table, or none.
    Lacks(Option<Version>),
    /// It says that its copy is damaged.
    Damaged,
    /// What it gives fails verification.
    Wrong,
}

impl Owner {
    /// Checks these tables, or else all. It changes nothing on any server.
    #[doc(hidden)]
    pub async fn check(&self, names: &[String]) -> Result<Checked, Error> {
        let (state, mut checked) = (self.home.state()?, Checked::default());
        self.heed(&state);
        let mut tables: Vec<_> =
            names.iter().map(|name| parse_name(name)).collect::<Result<_, _>>()?;
        if tables.is_empty() {
            tables.extend(self.tables_anywhere().await?);
        }
        let links = self.links(&state.roster());
        if links.is_empty() {
            return Err(Usage::NoServers.into());
        }
        for (link, report) in
            links.iter().zip(join_all(links.iter().map(|link| report(link))).await)
        {
            let flaw = report.err().map(|fault| Flaw::Down(link.blame(fault)));
            checked.findings.extend(flaw.map(|flaw| Finding {
                server: link.address.clone(),
                table: None,
                flaw,
            }));
        }
        let down = Vec::from_iter(checked.findings.iter().map(|one| one.server.id));
        let up = Vec::from_iter(links.into_iter().filter(|link| !down.contains(&link.address.id)));
        let surveyed = self.survey(&up, &Register::of(&state, &self.home.past()?), &up).await;
        checked.findings.extend(kept(&surveyed).filter(|(_, kept)| kept.is_shut).map(
            |(link, _)| Finding {
                server: link.address.clone(),
                table: None,
                flaw: Flaw::Down(link.blame(LinkError::Shut)),
            },
        ));

        for table in tables {
            let live = state.tables.get(&table).and_then(|entry| entry.live.as_ref());
            let (version, flaws) =
                match (Call::start_fresh(&self.session, table.clone()).await, live) {
                    (Ok(call), _) => {
                        let seats = call.manifest.outline.seats.len();
                        let seated = state.seats.iter().take(seats).flatten();
                        let all = seated.chain(call.manifest.outline.servers());
                        let mut seen = BTreeSet::from_iter(down.iter().copied());
                        let links =
                            self.links(Vec::from_iter(all.filter(|one| seen.insert(one.id))));
                        self.check_table(call, &links).await?
                    }
                    (Err(error), None) | (Err(error @ pir_reader::Error::Lied(_)), _) => {
                        return Err(error.into());
                    }
                    // No server gives its manifest, so none of them has it whole.
                    (Err(_), Some(live)) => {
                        let up = live.seats.iter().flatten().filter(|one| !down.contains(&one.id));
                        (
                            live.version,
                            up.map(|one| (one.clone(), Some(Flaw::Lacks(None)))).collect(),
                        )
                    }
                };
            let sound = flaws.iter().filter(|(_, flaw)| flaw.is_none()).count();
            let finding = |(server, flaw): (_, Option<_>)| {
                Some(Finding { server, table: Some(table.clone()), flaw: flaw? })
            };
            checked.findings.extend(flaws.into_iter().filter_map(finding));
            checked.tables.push((table, version, sound));
        }
        Ok(checked)
    }

    async fn check_table(
        &self,
        mut call: Call<'_>,
        links: &[Arc<Link>],
    ) -> Result<(Version, Vec<(ServerAddress, Option<Flaw>)>), Error> {
        let mut flaws = Vec::new();
        for look in 0..LOOKS {
            if look > 0 {
                tokio::time::sleep(self.session.host.grace()).await;
                let version = call.manifest.version;
                call = Call::start_fresh(&self.session, call.table.clone()).await?;
                if look > 1 && call.manifest.version == version {
                    break;
                }
            }
            flaws =
                join_all(Vec::from_iter(links.iter().map(|link| self.check_server(&call, link))))
                    .await;
            let has = |test: fn(&Flaw) -> bool| flaws.iter().flatten().any(test);
            if has(|flaw| matches!(flaw, Flaw::Wrong))
                || !has(|flaw| matches!(flaw, Flaw::Lags(_) | Flaw::Lacks(Some(_))))
            {
                break;
            }
        }
        Ok((
            call.manifest.version,
            links.iter().map(|link| link.address.clone()).zip(flaws).collect(),
        ))
    }

    async fn check_server(&self, call: &Call<'_>, link: &Link) -> Option<Flaw> {
        let (table, Manifest { version, outline, .. }) = (&call.table, &*call.manifest);
        let holds = |seat: &Vec<ServerAddress>| seat.iter().any(|one| one.id == link.address.id);
        let Some(seat) = outline.seats.iter().position(holds) else {
            return Some(Flaw::Lacks(None));
        };
        let checks = async {
            let current = link.current(table).await?;
            if current < *version {
                return Err(Refusal::OtherVersion { current }.into());
            }
            for segment in call.manifest.segments() {
                let field = segment.outline.geometry.field();
                with_field!(field, F => check_shares::<F>(link, table, &segment, seat).await?);
                self.check_manifest(link, Envelope { table, version: segment.version }).await?;
            }
            match outline.encryption() {
                Some(own) => check_key_share(link, table, *version, own.shares[seat]).await,
                None => Ok(()),
            }
        };
        Some(match checks.await.err()? {
            Fault::Refused(Refusal::OtherVersion { current })
                if outline.allows_lag() && current < *version =>
            {
                Flaw::Lags(current)
            }
            Fault::Refused(Refusal::OtherVersion { current }) => Flaw::Lacks(Some(current)),
            Fault::Refused(Refusal::NoSuchTable) => Flaw::Lacks(None),
            Fault::Refused(Refusal::Damaged | Refusal::NoManifest) => Flaw::Damaged,
            fault if fault.is_lie() => Flaw::Wrong,
            fault => Flaw::Down(link.blame(fault)),
        })
    }

    async fn check_manifest(&self, link: &Link, envelope: Envelope<'_>) -> Result<(), Fault> {
        let (table, version) = (envelope.table.clone(), envelope.version);
        let request = match self.can(link, pir_protocol::internal::Ability::Segments).await? {
            true => Request::ManifestOf { table, version },
            false => Request::Manifest { table },
        };
        let (response, mut body) = link.ask(&request, &[], Duration::ZERO).await?;
        // A server of the first release gives its newest, which a load may have just replaced.
        if let Response::Manifest(current) = response
            && current > version
        {
            return Err(Refusal::OtherVersion { current }.into());
        }
        let sealed =
            body.read(body.remaining().min(limits::MANIFEST_BYTES as u64) as usize).await?;
        Manifest::open(&sealed, envelope, self.id(), &Role::Granted(self.identity.secret().clone()))
            .map(drop)
    }
}

async fn check_shares<F: Field>(
    link: &Link,
    table: &TableName,
    segment: &Manifest,
    seat: usize,
) -> Result<(), Fault> {
    let (geometry, mut rng) = (segment.outline.geometry, fresh_rng());
    let (covering, len) = (geometry.scheme().covering(), geometry.answer_bytes(seat));
    let key = segment.key::<F>().expect("the owner's manifest has a key in the segment's field");
    let work = Duration::from_secs(geometry.seat_bytes(seat) / SLOWEST_BYTES_PER_SECOND);
    let mut left = if geometry.field() == FieldKind::Binary { BINARY_VECTORS } else { 1 };
    while left > 0 {
        let count = left.min(geometry.batch_queries());
        let draw = |_| {
            prob_gen(covering, &Input::<F>::random(geometry.shape().columns, &mut rng), &mut rng)
        };
        let queries = Vec::from_iter((0..count).map(draw));
        let shares = queries.iter().flat_map(|query| query.for_seat(seat));
        let body = Bytes::from(Vec::from_iter(shares.map(Input::as_bytes)).concat());
        let request = Request::Query { table: table.clone(), version: segment.version, count };
        let products = answer(link, &request, body, count * len, work).await?;
        for (query, product) in queries.into_iter().zip(products.chunks(len)) {
            let mut answers = vec![&[][..]; covering.seats()];
            answers[seat] = product;
            // The other seats have not been asked, so they are always named.
            match verify(key, query, &answers) {
                Err(msvc_core::Error::Rejected { seats }) if !seats.contains(&seat) => {}
                _ => return Err(Fault::WrongAnswer),
            }
        }
        left -= count;
    }
    Ok(())
}

async fn check_key_share(
    link: &Link,
    table: &TableName,
    version: Version,
    share: PublicKey,
) -> Result<(), Fault> {
    let (blinded, table) = (Blinded::new(vec![b"check"]), table.clone());
    let request = Request::Evaluate { table, version, count: 1, more: 0, if_current: false };
    let body = Bytes::copy_from_slice(blinded.message());
    let proved = answer(link, &request, body, ELEMENT_BYTES + PROOF_BYTES, Duration::ZERO).await?;
    blinded.check(&proved, share).map(drop).ok_or(Fault::WrongAnswer)
}

async fn answer(
    link: &Link,
    request: &Request,
    body: Bytes,
    len: usize,
    work: Duration,
) -> Result<Vec<u8>, Fault> {
    match link.ask(request, &[body], work).await? {
        (Response::Answer { .. }, mut body) if body.remaining() == len as u64 => {
            Ok(body.read(len).await?)
        }
        _ => Err(LinkError::Malformed.into()),
    }
}
