//! The register: what every copy of a home must know, sealed so that the servers can keep it.
//!
//! Registers only ever merge. So an old one undoes nothing, and one honest server is enough to
//! bring a home from a back-up up to date.

use std::collections::{BTreeMap, BTreeSet};

use pir_protocol::internal::{AccessList, Secret, Tag, codec};
use pir_protocol::{Id, TableName, Version};
use pir_reader::internal::Envelope;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::home::{Past, Pending, ReaderEntry, State};

const HEAD: &[u8] = b"pir register 3\n";
/// How many versions that one home finished for another are remembered.
const FINISHED: usize = 256;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Register {
    /// Each with the name that it was granted under. Two homes may have used one name.
    readers: BTreeMap<Id, (TableName, ReaderEntry)>,
    revoked: BTreeSet<Id>,
    pub(super) dropped: BTreeMap<TableName, Version>,
    finished: BTreeSet<Version>,
}

/// Why a server's register cannot be taken in.
#[derive(PartialEq)]
pub(super) enum Unopened {
    Forged,
    /// It is the owner's, and of a later release.
    Newer,
}

impl Register {
    pub(super) fn of(state: &State, past: &Past) -> Self {
        let named = |(name, reader): (&TableName, &ReaderEntry)| {
            let id = reader.id();
            let given = name.as_str().strip_suffix(&format!(".{id:.8}")).map(str::parse);
            (id, (given.and_then(Result::ok).unwrap_or_else(|| name.clone()), reader.clone()))
        };
        Self {
            readers: state.readers.iter().map(named).collect(),
            revoked: state.revoked.clone(),
            dropped: past.dropped.clone(),
            finished: past.finished.clone(),
        }
    }

    pub(super) fn access_list(&self) -> AccessList {
        let grants = self.readers.iter().map(|(&id, (_, reader))| (id, reader.grant.clone()));
        AccessList { grants: grants.collect(), revoked: self.revoked.clone() }
    }

    pub(super) fn merge(&mut self, other: Self) {
        let list = other.access_list();
        for (id, reader) in other.readers {
            self.readers.entry(id).or_insert(reader);
        }
        self.merge_list(list);
        for (table, up_to) in other.dropped {
            let own = self.dropped.entry(table).or_default();
            *own = up_to.max(*own);
        }
        self.finished.extend(other.finished);
        while self.finished.len() > FINISHED {
            self.finished.pop_first();
        }
    }

    /// Takes in revocations, and newer grants of the readers that it knows.
    pub(super) fn merge_list(&mut self, list: AccessList) {
        self.revoked.extend(list.revoked);
        self.readers.retain(|id, _| !self.revoked.contains(id));
        for (id, grant) in list.grants {
            let own = self.readers.get_mut(&id).map(|(_, reader)| &mut reader.grant);
            if let Some(own) = own.filter(|own| own.revision < grant.revision) {
                *own = grant;
            }
        }
    }

    /// Brings a home whose own register this includes up to it. Returns the readers that are new there.
    pub(super) fn apply(&self, state: &mut State, past: &mut Past) -> Vec<(TableName, Id)> {
        let mut new = self.readers.clone();
        state.readers.retain(|_, own| new.remove(&own.id()).map(|(_, now)| *own = now).is_some());
        let mut learned = Vec::new();
        for (id, (name, reader)) in new {
            let name = if state.readers.contains_key(&name) { alias(&name, id) } else { name };
            state.readers.insert(name.clone(), reader);
            learned.push((name, id));
        }
        state.revoked = self.revoked.clone();
        for (table, &up_to) in &self.dropped {
            let entry = state.table(table);
            if entry.live.take_if(|live| live.version <= up_to).is_some() {
                entry.pending.take_if(|pending| *pending == Pending::Publishing);
            }
            // While a change is pending, `last` is the version that it is about.
            if entry.pending.is_none() {
                entry.last = entry.last.max(up_to);
            }
        }
        (past.dropped, past.finished) = (self.dropped.clone(), self.finished.clone());
        learned
    }

    /// The same for equal registers, and of no use to anyone but the owner.
    pub(super) fn tag(&self, owner: &Secret) -> Tag {
        let plain = Zeroizing::new(codec::encode(self));
        *owner.derive_for("pir 3 register tag", &plain).derive("pir 3 tag")
    }

    pub(super) fn seal(&self, owner: &Secret) -> Vec<u8> {
        let plain = Zeroizing::new(codec::encode(self));
        in_envelope(owner, |envelope, secret| envelope.encrypt(HEAD, &plain, secret))
    }

    pub(super) fn open(sealed: &[u8], owner: &Secret) -> Result<Self, Unopened> {
        let plain = in_envelope(owner, |envelope, secret| envelope.decrypt(HEAD, sealed, secret));
        codec::decode(&plain.map_err(|_| Unopened::Forged)?).ok_or(Unopened::Newer)
    }
}

impl State {
    /// The names of all keys that any copy of the home has granted as `name`.
    pub(super) fn keys_of(&self, name: &TableName) -> Vec<TableName> {
        let is_its = |(own, reader): &(&TableName, &ReaderEntry)| {
            *own == name || (own.as_str().contains('.') && **own == alias(name, reader.id()))
        };
        self.readers.iter().filter(is_its).map(|(own, _)| own.clone()).collect()
    }
}

/// What a home calls another home's reader, whose name it has given to a reader of its own.
fn alias(name: &TableName, id: Id) -> TableName {
    format!("{:.55}.{id:.8}", name.as_str()).parse().expect("it is short enough for a name")
}

fn in_envelope<T>(owner: &Secret, work: impl FnOnce(Envelope<'_>, &Secret) -> T) -> T {
    let table = &"register".parse().expect("that is a name");
    work(Envelope { table, version: Version(0) }, &owner.derive_for("pir 3 register", &[]))
}
