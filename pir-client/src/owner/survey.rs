//! Asking servers for their registers, access lists and open pledges.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{join_all, select_ok};
use pir_protocol::internal::{Ability, AccessList, Request, Response, Tag, limits};
use pir_protocol::{LinkError, TableName, Version};
use pir_reader::internal::Link;
use tokio::time::timeout;

use super::Owner;
use super::home::Edit;
use super::register::{Register, Unopened};
use crate::Fault;

/// How long to wait for servers that a command can do without.
#[derive(Clone, Copy)]
pub(super) enum Wait {
    Briefly,
    /// For a command whose purpose is that access or data be gone.
    Fully,
}

/// A server, and what it keeps. One of an earlier release keeps none of this.
pub(super) type Surveyed = (Arc<Link>, Result<Option<Kept>, Fault>);

pub(super) struct Kept {
    pub(super) is_shut: bool,
    pub(super) list: AccessList,
    /// Its registers, apart from any of a later release, and what they come to.
    pub(super) tags: Vec<Tag>,
    pub(super) register: Register,
    pub(super) pledges: BTreeMap<TableName, Version>,
}

impl Owner {
    /// What is in `own` is not sent again. Only servers that are `needed` are waited for in full.
    pub(super) async fn survey(
        &self,
        links: &[Arc<Link>],
        own: &Register,
        needed: &[Arc<Link>],
    ) -> Vec<Surveyed> {
        let (tag, list) = (own.tag(self.identity.secret()), &own.access_list());
        let request = &Request::Register { known: tag, known_list: list.tag() };
        // On a slow link every server is slow, so the brief wait starts when the first is there.
        if !links.is_empty() {
            let _ = select_ok(links.iter().map(|link| link.connect().boxed())).await;
        }
        let asks = links.iter().map(|link| async move {
            let (wait, patience) = match needed.iter().any(|one| one.address == link.address) {
                true => (Wait::Fully, Duration::MAX),
                false => (Wait::Briefly, self.options.timeout),
            };
            self.connect(link, wait).await?;
            if !self.can(link, Ability::Pledges).await? {
                return Ok(None);
            }
            let kept = timeout(patience, self.ask_kept(link, request, (tag, own), list)).await;
            kept.unwrap_or(Err(LinkError::Stalled.into())).map(Some)
        });
        links.iter().cloned().zip(join_all(asks).await).collect()
    }

    pub(super) async fn survey_again(&self, edit: &Edit) -> Vec<Surveyed> {
        let own = Register::of(&edit.state, &edit.past);
        self.survey(&self.links(&edit.state.roster()), &own, &[]).await
    }

    pub(super) async fn connect(&self, link: &Link, wait: Wait) -> Result<(), LinkError> {
        let patience = match wait {
            Wait::Briefly if self.silent.lock().contains(&link.address.id) => Duration::ZERO,
            Wait::Briefly => self.session.host.grace(),
            Wait::Fully => Duration::MAX,
        };
        timeout(patience, link.connect()).await.unwrap_or_else(|_| {
            self.silent.lock().insert(link.address.id);
            Err(LinkError::Silent)
        })
    }

    async fn ask_kept(
        &self,
        link: &Link,
        request: &Request,
        (own_tag, own): (Tag, &Register),
        own_list: &AccessList,
    ) -> Result<Kept, Fault> {
        let (Response::Register(report), mut body) = link.ask(request, &[], Duration::ZERO).await?
        else {
            return Err(LinkError::Malformed.into());
        };
        if report.registers.len() > limits::REGISTERS
            || report.pledges.len() > limits::TABLES
            || body.remaining() > limits::REGISTER_BYTES as u64
        {
            return Err(LinkError::Malformed.into());
        }
        let (mut tags, mut register) = (Vec::new(), Register::default());
        for (tag, len) in report.registers {
            if len as u64 > body.remaining() {
                return Err(LinkError::Malformed.into());
            }
            let sealed = body.read(len).await?;
            match Register::open(&sealed, self.identity.secret()) {
                _ if tag == own_tag => register.merge(own.clone()),
                Ok(other) => register.merge(other),
                Err(Unopened::Forged) => {}
                Err(Unopened::Newer) => continue,
            }
            tags.push(tag);
        }
        let list = report.list.unwrap_or_else(|| own_list.clone());
        Ok(Kept { is_shut: report.is_shut, list, tags, register, pledges: report.pledges })
    }
}

/// What those of `surveyed` keep that have said so.
pub(super) fn kept(surveyed: &[Surveyed]) -> impl Iterator<Item = (&Arc<Link>, &Kept)> {
    surveyed.iter().filter_map(|(link, kept)| Some((link, kept.as_ref().ok()?.as_ref()?)))
}
