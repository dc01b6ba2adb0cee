//! The manifest that a call starts from.

use std::sync::Arc;

use pir_protocol::{LinkError, Refusal, TableName, Version};

use crate::formats::credential::Role;
use crate::formats::manifest::Manifest;
use crate::session::memory::Seen;
use crate::session::proof::{Proof, Wanted};
use crate::session::{Floor, Session};
use crate::transport::link::Link;
use crate::{Error, Fault, Notice, ServerFault, Usage};

impl Session {
    /// The newest manifest seen, or else the first authentic one that a server gives.
    /// Whether it is still current shows in the answers to the first query.
    pub(crate) async fn manifest(&self, table: &TableName) -> Result<Arc<Manifest>, Error> {
        let floor = self.floor(table);
        match self.seen(table).await {
            Seen::Manifest(manifest) if manifest.version >= floor.version => Ok(manifest),
            Seen::AtLeast(version) if version > floor.version => {
                self.discover(table, Floor { version, holders: Vec::new() }).await
            }
            _ => self.discover(table, floor).await,
        }
    }

    async fn discover(&self, table: &TableName, floor: Floor) -> Result<Arc<Manifest>, Error> {
        let links = self.known_links().await;
        if links.is_empty() {
            return Err(Usage::NoServers.into());
        }
        let mut offers = Vec::new();
        for link in &links {
            offers.push((link.clone(), floor.offer(link, table)));
        }
        let Proof { manifest, failed } = self.race(table, Wanted::Version, offers).await;
        let mut faults: Vec<_> = failed.iter().map(|(link, fault)| link.blame(*fault)).collect();
        if let Some(manifest) = manifest {
            let lies = faults.into_iter().filter(|blamed| blamed.fault.is_lie());
            lies.for_each(|lie| self.host.tell(Notice::Bypassed(lie)));
            return Ok(manifest);
        }
        faults.sort_by_key(|blamed| links.iter().position(|link| link.address == blamed.server));
        Err(self.conclude(table, faults, links.len()))
    }

    /// The error for a table that `asked` servers could not serve.
    pub(crate) fn conclude(
        &self,
        table: &TableName,
        faults: Vec<ServerFault>,
        asked: usize,
    ) -> Error {
        let lacks = |blamed: &&ServerFault| match blamed.fault {
            // A server admits strangers only while it has a table with an audience.
            Fault::Link(LinkError::NotAdmitted) => matches!(self.memory.role, Role::Public),
            fault => fault == Refusal::NoSuchTable.into(),
        };
        let nobody_has_it =
            faults.len() >= asked && 2 * faults.iter().filter(lacks).count() > asked;
        match Error::from(faults) {
            Error::Unavailable(_) if nobody_has_it => Usage::NoSuchTable(table.clone()).into(),
            error => error,
        }
    }
}

impl Floor {
    /// The server's current version, unless that is below the floor.
    async fn offer(&self, link: &Link, table: &TableName) -> Result<Version, Fault> {
        let (offered, known) = (link.current(table).await?, self.version);
        if offered >= known {
            return Ok(offered);
        }
        // A server is honestly behind if it was never given the version, or has yet to publish it.
        if self.holders.contains(&link.address.id) && link.denies(table, known).await {
            return Err(Fault::Replay { offered, known });
        }
        Err(Fault::Behind { offered, known })
    }
}
