//! Credentials for an audience, which are made with no server.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use pir_protocol::internal::signature::Signer;
use pir_protocol::internal::{Identity, Invitation, Secret, limits};
use pir_protocol::{ServerAddress, TableName};
use pir_reader::internal::{Role, members_secret, parse_name};
use rayon::prelude::*;

use super::Owner;
use super::ledger::Ledger;
use crate::credential::check_destination;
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
        let names = readers.iter().map(|reader| parse_name(reader.as_ref()));
        let names: Vec<_> = names.collect::<Result<_, _>>()?;
        let tables: BTreeSet<_> =
            tables.iter().map(|name| parse_name(name)).collect::<Result<_, _>>()?;
        if !(1..=limits::GRANTED_TABLES).contains(&tables.len()) {
            return Err(Usage::InvitedTables.into());
        }
        if expires.is_some_and(|expires| expires <= SystemTime::now()) {
            return Err(Usage::ExpiryPassed.into());
        }
        let expires = expires.map(|at| at.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs());
        let (servers, signer) = (self.directory()?, Signer::new(&self.identity));
        let secret =
            |table: &TableName| (table.clone(), members_secret(self.identity.secret(), table));
        let secrets = BTreeMap::from_iter(tables.iter().map(secret));

        let invite = |name: &TableName| {
            let secret = Secret::generate();
            let id = Identity::new(secret.clone()).id();
            let invitation = Invitation::new(&signer, id, tables.clone(), expires);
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
        Ledger::of(self.home.folder()).add(names.iter().zip(ids), expires)?;
        Ok(credentials)
    }

    /// As [`invite`](Self::invite) and [`Credential::write`], but it checks the path first.
    #[doc(hidden)]
    pub fn invite_to_file(
        &self,
        reader: &str,
        tables: &[&str],
        expires: Option<SystemTime>,
        path: &Path,
    ) -> Result<Credential, Error> {
        check_destination(path, self.id(), &parse_name(reader)?)?;
        let credential = self.invite(reader, tables, expires)?;
        credential.write(path).map(|()| credential)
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
