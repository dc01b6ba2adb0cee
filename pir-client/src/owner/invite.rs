//! Credentials for an audience, which are made with no server.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU64;
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use pir_protocol::internal::signature::Signer;
use pir_protocol::internal::{Identity, Invitation, Scope, Secret, limits};
use pir_protocol::{ServerAddress, TableName};
use pir_reader::internal::{Role, members_secret, parse_name};
use rayon::prelude::*;

use super::Owner;
use super::ledger::{Ledger, Terms};
use crate::credential::check_destination;
use crate::host::blocking;
use crate::{Credential, Error, Usage};

impl Owner {
    /// Lets `reader` query those of `tables` whose audience is members, and every public table,
    /// until `expires`. It blocks on the home's disk, and asks no server.
    ///
    /// Each call makes a new key, also for a name that has one. [`revoke`](Self::revoke) ends all
    /// of a name's keys, or one by its [ID](Credential::id).
    pub fn invite(
        &self,
        reader: &str,
        tables: &[&str],
        expires: Option<SystemTime>,
    ) -> Result<Credential, Error> {
        Ok(self.invite_many(&[reader], tables, expires)?.remove(0))
    }

    /// As [`invite`](Self::invite) for each of `readers`, with one write to the disk for all.
    pub fn invite_many(
        &self,
        readers: &[impl AsRef<str>],
        tables: &[&str],
        expires: Option<SystemTime>,
    ) -> Result<Vec<Credential>, Error> {
        self.invite_all(readers, Terms { tables: parse_tables(tables)?, quota: None }, expires)
    }

    /// As [`invite_many`](Self::invite_many), with a quota that takes the place of
    /// [each table's own](crate::TableOptions::quota). One of the tables must be encrypted already.
    pub async fn invite_with_quota(
        &self,
        readers: &[impl AsRef<str> + Sync],
        tables: &[&str],
        expires: Option<SystemTime>,
        quota: Option<NonZeroU64>,
    ) -> Result<Vec<Credential>, Error> {
        let terms = Terms { tables: parse_tables(tables)?, quota };
        if quota.is_some() {
            self.require_encrypted(&Scope::Only(terms.tables.clone())).await?;
        }
        let readers = Vec::from_iter(readers.iter().map(|reader| reader.as_ref().to_owned()));
        let owner = self.clone();
        blocking(move || owner.invite_all(&readers, terms, expires)).await
    }

    fn invite_all(
        &self,
        readers: &[impl AsRef<str>],
        terms: Terms,
        expires: Option<SystemTime>,
    ) -> Result<Vec<Credential>, Error> {
        let names = readers.iter().map(|reader| parse_name(reader.as_ref()));
        let names: Vec<_> = names.collect::<Result<_, _>>()?;
        if expires.is_some_and(|expires| expires <= SystemTime::now()) {
            return Err(Usage::ExpiryPassed.into());
        }
        let expires = expires.map(|at| at.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs());
        let (servers, signer) = (self.directory()?, Signer::new(&self.identity));
        let secret =
            |table: &TableName| (table.clone(), members_secret(self.identity.secret(), table));
        let secrets = BTreeMap::from_iter(terms.tables.iter().map(secret));

        let invite = |name: &TableName| {
            let secret = Secret::generate();
            let id = Identity::new(secret.clone()).id();
            let invitation =
                Invitation::new(&signer, id, terms.tables.clone(), expires, terms.quota);
            let role = Role::Member { secret, invitation, tables: secrets.clone() };
            (
                id,
                Credential(pir_reader::Credential::new(
                    name.clone(),
                    self.id(),
                    role,
                    servers.clone(),
                )),
            )
        };
        let (ids, credentials): (Vec<_>, _) = names.par_iter().map(invite).unzip();
        Ledger::of(self.home.folder()).add(names.iter().zip(ids), expires, &terms)?;
        Ok(credentials)
    }

    /// Refuses a path at which [`Credential::write`] would fail for a credential of `reader`.
    #[doc(hidden)]
    pub fn check_destination(&self, reader: &str, path: &Path) -> Result<(), Error> {
        check_destination(path, self.id(), &parse_name(reader)?)
    }

    /// The credential with which anyone can query every public table. It holds no secret.
    pub fn invite_public(&self) -> Result<Credential, Error> {
        let (name, servers) = (parse_name("public")?, self.directory()?);
        Ok(Credential(pir_reader::Credential::new(name, self.id(), Role::Public, servers)))
    }

    fn directory(&self) -> Result<Vec<ServerAddress>, Error> {
        let roster = self.home.state()?.roster();
        if roster.is_empty() { Err(Usage::NoServers.into()) } else { Ok(roster) }
    }
}

fn parse_tables(tables: &[&str]) -> Result<BTreeSet<TableName>, Usage> {
    let tables: BTreeSet<_> =
        tables.iter().map(|name| parse_name(name)).collect::<Result<_, _>>()?;
    let fits = (1..=limits::GRANTED_TABLES).contains(&tables.len());
    fits.then_some(tables).ok_or(Usage::InvitedTables)
}
