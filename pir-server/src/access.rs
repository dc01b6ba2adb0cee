//! Who gets in, and to what.

use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use pir_protocol::internal::quic::Close;
use pir_protocol::internal::{AccessList, Invitation, RegisterReport, Request, Tag, codec, limits};
use pir_protocol::{Id, Refusal};
use tokio::sync::watch;
use tokio::time::timeout;

use crate::caller::{Caller, Network, Party};
use crate::store::{Medium, Recovered, Register};

/// The clock may be set while a wait for an expiry runs, so none is longer than this.
const CLOCK_CHECK: Duration = Duration::from_secs(60);

/// The owner's key and the readers that the owner has admitted.
#[derive(Debug)]
pub(crate) struct Access {
    owner: Id,
    list: watch::Sender<AccessList>,
    /// While it is, only the owner and strangers get in.
    is_shut: AtomicBool,
    /// Locked for the whole of a change, so that two merges cannot lose one another.
    records: Mutex<Records>,
}

#[derive(Debug)]
struct Records {
    medium: Arc<dyn Medium>,
    /// As it was last saved or found.
    register: Register,
}

/// A register of the owner's, and those that it has taken in.
pub(crate) struct Sealed {
    pub(crate) tag: Tag,
    pub(crate) replaces: Vec<Tag>,
    pub(crate) bytes: Vec<u8>,
}

impl Access {
    pub(crate) fn new(owner: Id, found: Recovered, medium: Arc<dyn Medium>) -> Self {
        let Recovered { register, is_shut } = found;
        let list = watch::Sender::new(register.list.clone());
        let records = Mutex::new(Records { medium, register });
        Self { owner, list, is_shut: is_shut.into(), records }
    }

    pub(crate) fn is_shut(&self) -> bool {
        self.is_shut.load(SeqCst)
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
            (Party::Granted(_), _) if self.is_shut() => false,
            (Party::Granted(peer), Some(table)) => {
                self.list.borrow().grants.get(&peer).is_some_and(|grant| grant.scope.covers(table))
            }
            _ => self.end_of(caller).is_none(),
        }
    }

    /// The quota of the caller's own credential.
    pub(crate) fn quota(&self, caller: &Caller) -> Option<NonZeroU64> {
        match caller.party {
            Party::Granted(peer) => self.list.borrow().grants.get(&peer)?.quota,
            _ => caller.invitation.as_ref()?.quota(),
        }
    }

    /// Why the caller is no longer admitted, if it is not.
    pub(crate) fn end_of(&self, caller: &Caller) -> Option<Close> {
        match caller.party {
            Party::Granted(peer) | Party::Member(peer) if self.is_revoked(peer) => {
                Some(Close::Revoked)
            }
            Party::Granted(_) | Party::Member(_) if self.is_shut() => Some(Close::Shut),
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

    /// The answer to [`Request::Register`], less its pledges, and its body. It waits for any change.
    pub(crate) fn report(&self, known: Tag, known_list: Tag) -> (RegisterReport, Vec<Vec<u8>>) {
        let records = self.records.lock();
        let Register { list, sealed } = &records.register;
        let unless_known = |(tag, bytes): (&Tag, &Vec<u8>)| match *tag == known {
            true => Vec::new(),
            false => bytes.clone(),
        };
        let body = Vec::from_iter(sealed.iter().map(unless_known));
        let report = RegisterReport {
            is_shut: self.is_shut(),
            list: (list.tag() != known_list).then(|| list.clone()),
            registers: sealed.keys().copied().zip(body.iter().map(Vec::len)).collect(),
            pledges: BTreeMap::new(),
        };
        (report, body)
    }

    /// Takes in the owner's whole list, which also ends a shutting. It blocks on the disk.
    pub(crate) fn merge(&self, other: AccessList, new: Option<Sealed>) -> Result<(), Refusal> {
        let mut records = self.records.lock();
        let mut list = self.list.borrow().clone();
        list.merge(other);
        if list.grants.len() > limits::READERS || list.revoked.len() > limits::REVOKED {
            return Err(Refusal::TooLarge);
        }
        if list != *self.list.borrow() || self.is_shut() {
            records.medium.save_access(&list)?;
            let (readers, revoked) = (list.grants.len(), list.revoked.len());
            tracing::info!(readers, revoked, "access changed");
            self.list.send_replace(list.clone());
        }

        let mut sealed = records.register.sealed.clone();
        if let Some(Sealed { tag, replaces, bytes }) = new {
            sealed.retain(|old, _| !replaces.contains(old));
            sealed.insert(tag, bytes);
        }
        let bytes: usize = sealed.values().map(Vec::len).sum();
        if sealed.len() > limits::REGISTERS || bytes > limits::REGISTER_BYTES {
            return Err(Refusal::Busy);
        }
        let register = Register { list, sealed };
        if register != records.register || self.is_shut() {
            records.medium.save_register(&register)?;
            records.register = register;
        }
        self.is_shut.store(false, SeqCst);
        Ok(())
    }
}
