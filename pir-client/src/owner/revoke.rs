//! Ending a reader's access, and knowing how far that has got.

use pir_protocol::{Id, TableName, limits};

use super::clear::Wait;
use super::home::{Live, ReaderEntry, State};
use super::{Owner, require_none};
use crate::{Error, ServerFault, Usage};

/// How far a revocation has got.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Revocation {
    /// The servers, seated or removed, that have not confirmed it.
    pub missed: Vec<ServerFault>,
    /// Whether every table has a share whose holders have all confirmed it. Until then, a program
    /// of the reader's own may get every share from the rest, even where `pir get` fails.
    pub is_in_force: bool,
}

impl Owner {
    /// Ends a reader's access for good, open connections included. `reader` is its name or ID.
    ///
    /// It does not wait for all servers to be there. Any that miss it, removed ones included, are
    /// named in [`Error::Unfinished`], and may still serve the reader.
    pub async fn revoke(&self, reader: &str) -> Result<(), Error> {
        require_none(self.revoke_and_report(reader).await?.missed, Error::Unfinished)
    }

    /// As [`revoke`](Self::revoke), but servers that miss it are no error, and the result says
    /// whether the reader is shut out all the same.
    pub async fn revoke_and_report(&self, reader: &str) -> Result<Revocation, Error> {
        let mut edit = self.edit().await?;
        let state = &mut edit.state;
        let name = reader.parse::<TableName>().ok();
        let named = name.as_ref().and_then(|name| state.readers.get(name));
        match named.map(ReaderEntry::id).or(reader.parse::<Id>().ok()) {
            Some(_) if state.revoked.len() >= limits::REVOKED => {
                return Err(Usage::TooManyGrants.into());
            }
            Some(id) => {
                let ended = state.readers.extract_if(.., |_, entry| entry.id() == id);
                state.revoking.extend(ended.map(|(name, _)| name));
                state.revoked.insert(id);
                state.access_unsent = true;
                edit.save().await?;
            }
            // This is the second run of a revocation that some server missed.
            None if name.is_some_and(|name| state.revoking.contains(&name)) => {}
            None => return Err(Usage::NoSuchReader(reader.into()).into()),
        }
        self.dial_all(&edit.state).await;
        let mut missed = self.send_access(&mut edit).await?;
        if missed.is_empty() {
            self.settle(&mut edit).await?;
        }
        missed.extend(self.clear_removed(&mut edit, Wait::Fully).await?);
        let ids: Vec<_> = missed.iter().map(|blamed| blamed.server.id).collect();
        Ok(Revocation { is_in_force: !edit.state.may_have_a_table(&ids), missed })
    }
}

impl State {
    /// Whether these servers may, between them, hold every share of some version.
    fn may_have_a_table(&self, servers: &[Id]) -> bool {
        // The home does not know what a server holds that has missed a change.
        let is_removed = |&server: &Id| self.retired.iter().any(|old| old.id == server);
        let is_outside = |&server: &Id| self.live().any(|(_, live)| !live.is_on(server));
        let is_changing = self.tables.values().any(|table| table.pending.is_some());
        let is_unknown = is_changing || servers.iter().any(|id| is_removed(id) || is_outside(id));
        // No scheme gives one server every share.
        servers.len() > 1 && (is_unknown || self.live().any(|(_, live)| live.is_within(servers)))
    }
}

impl Live {
    fn is_within(&self, servers: &[Id]) -> bool {
        let covering = self.scheme.covering();
        (0..covering.matrix_shares()).all(|share| {
            (0..covering.seats()).zip(&self.seats).any(|(seat, holders)| {
                covering.seat(seat).matrix_shares().contains(&share)
                    && holders.iter().any(|holder| servers.contains(&holder.id))
            })
        })
    }
}
