//! Admitting readers.

use std::path::Path;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use futures_util::future::join_all;
use msvc_core::{Field, KeyBuilder};
use pir_protocol::{Grant, Id, Refusal, Scope, Secret, limits, with_field};
use pir_reader::envelope::Envelope;
use pir_reader::link::Link;
use pir_reader::manifest::Manifest;
use pir_reader::{Call, Role, fresh_rng, parse_name};

use super::clear::Wait;
use super::home::ReaderEntry;
use super::read_back::consume;
use super::report::{held_tables, report};
use super::settle::publish;
use super::{Owner, require_none};
use crate::credential::check_destination;
use crate::{Credential, Error, Event, Fault, Options, ServerFault, Usage};

impl Owner {
    /// Lets `reader` query `tables`, or with `None` every table, later ones included.
    ///
    /// For each table that is already loaded it reads the shares back, to make the reader a
    /// verification key of its own. Granting a name again changes its tables and keeps its
    /// credential valid; to replace a credential, [`revoke`](Self::revoke) it first. Like a
    /// revocation, a grant that takes a table away is [`Error::Unfinished`] until removed servers
    /// have it too.
    pub async fn grant(&self, reader: &str, tables: Option<&[&str]>) -> Result<Credential, Error> {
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
        let (roster, mut old) = (edit.state.roster(), edit.state.readers.get(&name).cloned());
        if roster.is_empty() {
            return Err(Usage::NoServers.into());
        }
        if old.is_none() && edit.state.readers.len() >= limits::READERS {
            return Err(Usage::TooManyGrants.into());
        }
        let links = self.links(&roster);
        self.prepare(&mut edit, &links).await?;
        if let Some(id) = old.as_ref().map(ReaderEntry::id)
            && is_shut_out(id, &links).await
        {
            // A home from a back-up has missed this revocation, so the name needs a new key.
            edit.state.revoked.insert(id);
            old = None;
        }
        // By the clock, so that a home from a back-up also outranks the grants that it has missed.
        let now = UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64);
        let revision = old.as_ref().map_or(0, |old| old.grant.revision.saturating_add(1)).max(now);
        if old.as_ref().is_some_and(|old| is_narrower(&scope, &old.grant.scope)) {
            edit.state.revoking.insert(name.clone());
        }
        let ends_access = old.is_some() && edit.state.revoking.contains(&name);
        let secret = old.map_or_else(Secret::generate, |old| old.secret);
        let entry = ReaderEntry { secret: secret.clone(), grant: Grant { revision, scope } };

        // A home from a back-up lacks later tables. A server could also make one up, so a
        // table that only servers know of counts once two hold it and its manifest has opened.
        let mut unlisted = held_tables(&links).await;
        unlisted.retain(|table, holders| *holders > 1 && !edit.state.tables.contains_key(table));
        let listed = edit
            .state
            .tables
            .iter()
            .filter(|(_, entry)| entry.live.is_some())
            .map(|(table, _)| table);
        let tables: Vec<_> =
            listed.chain(unlisted.keys()).filter(|table| entry.grant.scope.covers(table)).collect();
        for table in tables {
            match Call::start_fresh(&self.session, table.clone()).await {
                Ok(call) => {
                    // The newest comes last, so that a reader who has it can get the rest.
                    for segment in call.manifest.segments().iter().rev() {
                        self.add_manifest(&call, segment, &entry, &roster).await?;
                    }
                    call.finish();
                }
                Err(_) if unlisted.contains_key(table) => {}
                Err(error) => return Err(error.into()),
            }
        }

        edit.state.readers.insert(name.clone(), entry);
        edit.state.access_unsent = true;
        edit.save().await?;
        require_none(self.send_access(&mut edit).await?, Error::Unfinished)?;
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

    async fn add_manifest(
        &self,
        call: &Call<'_>,
        segment: &Manifest,
        reader: &ReaderEntry,
        roster: &[pir_protocol::ServerAddress],
    ) -> Result<(), Error> {
        let outline = &segment.outline;
        let sealed = with_field!(outline.geometry.field(), F => seal_for::<F>(call, segment, &reader.secret, &self.options).await?);
        let holders = self.links(
            roster.iter().filter(|listed| outline.servers().any(|held| held.id == listed.id)),
        );
        let faults =
            publish(&holders, &call.table, segment.version, vec![(reader.id(), sealed.into())])
                .await;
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

/// Whether most of `links`, which have just been sent the access list, do not admit `reader`.
async fn is_shut_out(reader: Id, links: &[Arc<Link>]) -> bool {
    let reports = join_all(links.iter().map(|link| report(link))).await;
    let lacking = reports.iter().flatten().filter(|report| !report.readers.contains_key(&reader));
    2 * lacking.count() > links.len()
}

/// A manifest for `reader`, with a fresh r and the s_u that belong to it.
async fn seal_for<F: Field>(
    call: &Call<'_>,
    segment: &Manifest,
    reader: &Secret,
    options: &Options,
) -> Result<Vec<u8>, Error> {
    const FITS: &str = "the blocks are those of the manifest's own shape";
    let geometry = segment.outline.geometry;
    let key = consume::<F, _>(call, segment, options, move |blocks| {
        let mut key =
            KeyBuilder::<F>::new(geometry.scheme().covering(), geometry.shape(), &mut fresh_rng())
                .expect(FITS);
        for block in blocks {
            block.shares().enumerate().for_each(|(u, share)| key.absorb(u, share).expect(FITS));
        }
        Ok(key)
    });
    let key = key.await?.finish().expect(FITS);
    let envelope = Envelope { table: &call.table, version: segment.version };
    Ok(envelope.seal(&segment.outline, key.as_bytes(), reader))
}
