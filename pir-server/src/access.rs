//! Who gets in, and to what.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pir_protocol::quic::Close;
use pir_protocol::{AccessList, Id, Invitation, Refusal, Request, codec, limits};
use tokio::sync::watch;
use tokio::time::timeout;

use crate::caller::{Caller, Network, Party};
use crate::store::Medium;

/// The clock may be set while a wait for an expiry runs, so none is longer than this.
const CLOCK_CHECK: Duration = Duration::from_secs(60);

/// The owner's key and the readers that the owner has admitted.
#[derive(Debug)]
pub(crate) struct Access {
    owner: Id,
    list: watch::Sender<AccessList>,
    /// Locked for the whole of a change, so that two merges cannot lose one another.
    medium: Mutex<Arc<dyn Medium>>,
}

impl Access {
    pub(crate) fn new(owner: Id, list: AccessList, medium: Arc<dyn Medium>) -> Self {
        Self { owner, list: watch::Sender::new(list), medium: Mutex::new(medium) }
    }

    /// The owner or a granted reader.
    pub(crate) fn named(&self, peer: Id) -> Option<Caller> {
        let is_granted = self.list.borrow().grants.contains_key(&peer);
        let party = match peer == self.owner {
            true => Party::Owner,
            false => is_granted.then_some(Party::Granted(peer))?,
        };
        Some(Caller::new(party, None))
    }

    pub(crate) fn is_revoked(&self, peer: Id) -> bool {
        self.list.borrow().revoked.contains(&peer)
    }

    /// The member or stranger who has sent this introduction, unless it is forged.
    pub(crate) fn guest(&self, peer: Id, network: Network, introduction: &[u8]) -> Option<Caller> {
        if introduction.is_empty() {
            return Some(Caller::new(Party::Stranger(network), None));
        }
        let invitation = codec::decode(introduction);
        let invitation = invitation.filter(|shown: &Invitation| shown.is_from(self.owner, peer))?;
        Some(Caller::new(Party::Member(peer), Some(invitation)))
    }

    /// A guest may ask about any table here, since only the store knows their audiences.
    pub(crate) fn allows(&self, caller: &Caller, request: &Request) -> bool {
        match (caller.party, request.table_to_read()) {
            (Party::Owner, _) => true,
            (_, None) => false,
            (Party::Granted(peer), Some(table)) => {
                self.list.borrow().grants.get(&peer).is_some_and(|grant| grant.scope.covers(table))
            }
            _ => self.end_of(caller).is_none(),
        }
    }

    /// Why the caller is no longer admitted, if it is not.
    pub(crate) fn end_of(&self, caller: &Caller) -> Option<Close> {
        match caller.party {
            Party::Granted(peer) | Party::Member(peer) if self.is_revoked(peer) => {
                Some(Close::Revoked)
            }
            _ => caller.time_left().is_zero().then_some(Close::Expired),
        }
    }

    /// Waits for that.
    pub(crate) async fn ended(&self, caller: &Caller) -> Close {
        let mut changes = self.list.subscribe();
        loop {
            if let Some(end) = self.end_of(caller) {
                return end;
            }
            let _ = timeout(caller.time_left().min(CLOCK_CHECK), changes.changed()).await;
        }
    }

    /// Each reader, with the revision of its grant.
    pub(crate) fn readers(&self) -> BTreeMap<Id, u64> {
        self.list.borrow().grants.iter().map(|(&id, grant)| (id, grant.revision)).collect()
    }

    /// Blocks on the disk.
    pub(crate) fn merge(&self, other: AccessList) -> Result<(), Refusal> {
        let medium = self.medium.lock();
        let mut list = self.list.borrow().clone();
        list.merge(other);
        if list.grants.len() > limits::READERS || list.revoked.len() > limits::REVOKED {
            return Err(Refusal::TooLarge);
        }
        if list == *self.list.borrow() {
            return Ok(());
        }
        medium.save_access(&list)?;
        tracing::info!(readers = list.grants.len(), revoked = list.revoked.len(), "access changed");
        self.list.send_replace(list);
        Ok(())
    }
}
