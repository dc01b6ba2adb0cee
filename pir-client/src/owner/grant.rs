//! Admitting readers.

use std::collections::BTreeSet;
use std::num::NonZeroU64;
use std::path::Path;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use pir_protocol::internal::{Ability, Grant, Report, Scope, Secret, limits};
use pir_protocol::{Id, Refusal, TableName, Version, with_field};
use pir_reader::internal::{Call, Envelope, Link, Manifest, Role, fresh_rng, parse_name};
use rand::RngExt;

use super::home::{Edit, ReaderEntry};
use super::pending::publish;
use super::report::held_tables;
use super::survey::Wait;
use super::{Owner, read_back, require_none};
use crate::credential::check_destination;
use crate::{Credential, Error, Event, Fault, ServerFault, Usage};

/// A server's word may raise a grant's revision up to here, which leaves room for every later one.
const MOST_REPORTED_REVISION: u64 = 1 << 62;

/// A grant on its way.
struct Granting {
    scope: Scope,
    /// Every key of the name. It has several if two copies of the home have each granted it.
    secrets: Vec<Secret>,
    /// The segments that have their manifests.
    done: BTreeSet<(TableName, Version)>,
}

impl Owner {
    /// Lets `reader` query `tables`, or with `None` every table, later ones included.
    ///
    /// For each table that is already loaded it reads the shares back, to make the reader a
    /// verification key of its own. Granting a name again changes its tables and keeps its
    /// credential valid; to replace a credential, [`revoke`](Self::revoke) it first. Like a
    /// revocation, a grant that takes a table away is [`Error::Unfinished`] until removed servers
    /// have it too.
    pub async fn grant(&self, reader: &str, tables: Option<&[&str]>) -> Result<Credential, Error> {
        self.grant_with_quota(reader, tables, None).await
    }

    /// As [`grant`](Self::grant), with a quota that takes the place of
    /// [each table's own](crate::TableOptions::quota). One of the tables must be encrypted already.
    ///
    /// Each grant of a name replaces its quota, as it does its tables.
    pub async fn grant_with_quota(
        &self,
        reader: &str,
        tables: Option<&[&str]>,
        quota: Option<NonZeroU64>,
    ) -> Result<Credential, Error> {
        let name = parse_name(reader)?;
        let scope = match tables {
            None => Scope::All,
            Some(tables) if tables.len() > limits::GRANTED_TABLES => {
                return Err(Usage::TooManyGrants.into());
            }
            Some(tables) => {
                Scope::Only(tables.iter().map(|name| parse_name(name)).collect::<Result<_, _>>()?)
            }
        };
        let mut edit = self.edit().await?;
        let roster = edit.state.roster();
        if roster.is_empty() {
            return Err(Usage::NoServers.into());
        }
        let links = self.links(&roster);
        if quota.is_some() {
            self.require_encrypted(&scope).await?;
            self.require(Ability::Encryption, &links).await?;
        }
        self.prepare(&mut edit, &links).await?;
        let (state, reports) = (&mut edit.state, self.reach(&links).await?);
        // A home from a back-up may have missed a revocation, so the name needs a new key.
        let mut names = state.keys_of(&name);
        for key in names
            .extract_if(.., |key| is_shut_out(state.readers[key].id(), &reports))
            .collect::<Vec<_>>()
        {
            state.revoked.extend(state.readers.remove(&key).map(|old| old.id()));
        }
        let mut keys = Vec::from_iter(names.iter().map(|key| state.readers[key].clone()));
        if keys.iter().any(|old| is_narrower(&scope, &old.grant.scope) || old.grant.quota != quota)
        {
            state.revoking.insert(name.clone());
        }
        let ends_access = !keys.is_empty() && state.revoking.contains(&name);
        let grant = Grant { revision: next_revision(&keys, &reports), scope: scope.clone(), quota };
        if keys.is_empty() {
            if state.readers.len() >= limits::READERS {
                return Err(Usage::TooManyGrants.into());
            }
            names.push(name.clone());
            keys.push(ReaderEntry { secret: Secret::generate(), grant: grant.clone() });
        }
        let secrets = Vec::from_iter(keys.into_iter().map(|key| key.secret));
        let secret = secrets[0].clone();
        let mut granting = Granting { scope, secrets, done: BTreeSet::new() };
        self.add_manifests(&edit, &mut granting, &links).await?;

        for (key, secret) in names.into_iter().zip(granting.secrets.clone()) {
            edit.state.readers.insert(key, ReaderEntry { secret, grant: grant.clone() });
        }
        edit.state.access_unsent = true;
        edit.save().await?;
        require_none(self.reconcile(&mut edit).await?.faults, Error::Unfinished)?;
        // Another copy of the home may have made a version before it could hear of this reader.
        let surveyed = self.survey_again(&edit).await;
        require_none(self.resolve(&mut edit, surveyed).await?, Error::Unfinished)?;
        self.add_manifests(&edit, &mut granting, &links).await.map_err(Error::into_unfinished)?;
        if ends_access {
            require_none(self.clear_removed(&mut edit, Wait::Fully).await?, Error::Unfinished)?;
        } else {
            self.clear_briefly(&mut edit, &[]).await?;
        }
        Ok(Credential(pir_reader::Credential::new(name, self.id(), Role::Granted(secret), roster)))
    }

    /// As [`grant`](Self::grant) and [`Credential::write`], but it checks the path first.
    pub async fn grant_to_file(
        &self,
        reader: &str,
        tables: Option<&[&str]>,
        path: &Path,
    ) -> Result<(), Error> {
        check_destination(path, self.id(), &parse_name(reader)?)?;
        self.grant(reader, tables).await?.write(path)
    }

    /// Gives the current segments of each table in the scope the manifests that they lack.
    async fn add_manifests(
        &self,
        edit: &Edit,
        granting: &mut Granting,
        links: &[Arc<Link>],
    ) -> Result<(), Error> {
        let listed = BTreeSet::from_iter(edit.state.live().map(|(table, _)| table));
        // A home from a back-up lacks later tables. A server could also make one up, so a
        // table that only servers know of counts once two hold it and its manifest has opened.
        let mut unlisted = held_tables(links).await;
        unlisted.retain(|table, holders| *holders > 1 && !listed.contains(table));
        let mut tables = Vec::from_iter(listed.into_iter().chain(unlisted.keys()));
        tables.retain(|table| granting.scope.covers(table));
        for table in tables {
            let call = match Call::start_fresh(&self.session, table.clone()).await {
                Ok(call) => call,
                Err(_) if unlisted.contains_key(table) => continue,
                Err(error) => return Err(error.into()),
            };
            let mut segments = call.manifest.segments();
            segments.retain(|segment| granting.done.insert((table.clone(), segment.version)));
            // The newest comes last, so that a reader who has it can get the rest.
            for segment in segments.iter().rev() {
                self.add_manifest(&call, segment, &granting.secrets, links).await?;
            }
            call.finish();
        }
        Ok(())
    }

    async fn add_manifest(
        &self,
        call: &Call<'_>,
        segment: &Manifest,
        secrets: &[Secret],
        links: &[Arc<Link>],
    ) -> Result<(), Error> {
        let (outline, table) = (&segment.outline, &call.table);
        let seal = |secret: &Secret, key: &[u8]| {
            let sealed = Envelope { table, version: segment.version }.seal(outline, key, secret);
            (pir_protocol::internal::Identity::new(secret.clone()).id(), sealed.into())
        };
        let sealed = with_field!(outline.geometry.field(), F => {
            let keys = read_back::keys::<F>(call, segment, secrets.len(), &self.options).await?;
            secrets.iter().zip(keys).map(|(secret, key)| seal(secret, key.as_bytes())).collect()
        });
        let mut holders = links.to_vec();
        holders.retain(|link| outline.servers().any(|held| held.id == link.address.id));
        let mut faults = publish(&holders, table, segment.version, sealed).await;
        // Another copy of the home has replaced the segment. What follows it gets its turn.
        faults.retain(|blamed| {
            !matches!(blamed.fault, Fault::Refused(Refusal::OtherVersion { current }) if current > segment.version)
        });
        // A server whose copy is gone or damaged is of no use to any reader until a reshare.
        let is_lost = |blamed: &ServerFault| {
            matches!(blamed.fault, Fault::Refused(Refusal::NoSuchTable | Refusal::Damaged))
        };
        if faults.len() == holders.len() && !faults.is_empty() || !faults.iter().all(is_lost) {
            return Err(Error::from_faults(faults));
        }
        faults.into_iter().for_each(|fault| self.options.tell(Event::Bypassed(fault)));
        Ok(())
    }
}

fn is_narrower(new: &Scope, old: &Scope) -> bool {
    match old {
        Scope::All => *new != Scope::All,
        Scope::Only(tables) => !tables.iter().all(|table| new.covers(table)),
    }
}

/// Whether most servers, which have just been sent the access list, do not admit `reader`.
fn is_shut_out(reader: Id, reports: &[Report]) -> bool {
    2 * reports.iter().filter(|report| !report.readers.contains_key(&reader)).count()
        > reports.len()
}

/// Above every revision of these keys, whatever the clock says and whichever home gave it.
fn next_revision(keys: &[ReaderEntry], reports: &[Report]) -> u64 {
    let reported = keys
        .iter()
        .map(ReaderEntry::id)
        .flat_map(|id| reports.iter().filter_map(move |report| report.readers.get(&id).copied()));
    let own = keys.iter().map(|key| key.grant.revision);
    let last = own.chain(reported.filter(|&revision| revision < MOST_REPORTED_REVISION)).max();
    let now = UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64);
    // By a random step, so that two homes do not give one revision to two scopes. It leaves
    // one free, for the same grant without its quota.
    last.unwrap_or(0).max(now).saturating_add(fresh_rng().random_range(2..1 << 16))
}
