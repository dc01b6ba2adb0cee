//! Who has access: every grant and invitation that is not revoked, with what each has used today.

use std::collections::{BTreeMap, HashMap};
use std::num::NonZeroU64;
use std::time::Duration;

use futures_util::future::join_all;
use pir_protocol::internal::{Ability, Request, Response, Scope, Use, codec, limits};
use pir_protocol::{Id, LinkError, TableName};
use pir_reader::internal::Link;

use super::Owner;
use super::home::State;
use super::ledger::{Invited, Ledger};
use crate::host::blocking;
use crate::{Error, Event, Fault};

type Counts = HashMap<(Id, TableName), u64>;

/// One grant or invitation.
pub struct CredentialStatus {
    /// The name that it was made under.
    pub name: String,
    /// Its public key.
    pub id: Id,
    /// Whether it is an invitation.
    pub is_member: bool,
    /// Its tables, unless it is an invitation of release 0.2.
    pub scope: Option<Scope>,
    /// In seconds since 1970.
    pub expires: Option<u64>,
    /// Its own, which takes the place of each table's.
    pub quota: Option<NonZeroU64>,
    /// For each encrypted table that it has asked today, the highest count of any seat. Nothing
    /// vouches for that, and it is unknown if no server has answered.
    pub used: Option<BTreeMap<TableName, u64>>,
}

impl Owner {
    /// For the `pir` command. A server that gives no counts is only an [`Event::Bypassed`].
    #[doc(hidden)]
    pub async fn credentials(&self) -> Result<Vec<CredentialStatus>, Error> {
        self.finish_pending_if_idle().await?;
        let (state, ledger) = (self.home.state()?, Ledger::of(self.home.folder()));
        let mut used = self.used_today(&state).await;
        let mut used_by = move |id| used.as_mut().map(|used| used.remove(&id).unwrap_or_default());
        blocking(move || {
            let mut all = Vec::new();
            for (name, reader) in &state.readers {
                all.push(CredentialStatus {
                    name: name.to_string(),
                    id: reader.id(),
                    is_member: false,
                    scope: Some(reader.grant.scope.clone()),
                    expires: None,
                    quota: reader.grant.quota,
                    used: used_by(reader.id()),
                });
            }
            let mut known = HashMap::new();
            ledger.each(|Invited { name, id, expires, terms }| {
                let terms = known.entry(terms).or_insert_with(|| ledger.terms(terms?)).as_ref();
                all.extend((!state.revoked.contains(&id)).then(|| CredentialStatus {
                    name: name.to_owned(),
                    id,
                    is_member: true,
                    scope: terms.map(|terms| Scope::Only(terms.tables.clone())),
                    expires,
                    quota: terms.and_then(|terms| terms.quota),
                    used: used_by(id),
                }));
            })?;
            Ok(all)
        })
        .await
    }

    /// The replicas of a seat share its readers, so their counts add up.
    async fn used_today(&self, state: &State) -> Option<HashMap<Id, BTreeMap<TableName, u64>>> {
        let asks = state.seated().map(|(seat, server)| async move {
            let link = self.session.link(server);
            let tell = |fault| self.options.tell(Event::Bypassed(link.blame(fault)));
            Some((seat, self.usage(&link).await.map_err(tell).ok()?))
        });
        let mut seats = BTreeMap::<usize, Counts>::new();
        for (seat, uses) in join_all(Vec::from_iter(asks)).await.into_iter().flatten() {
            let counts = seats.entry(seat).or_default();
            for (id, table, count) in uses {
                let sum = counts.entry((id, table)).or_default();
                *sum = sum.saturating_add(count);
            }
        }
        let mut used = (!seats.is_empty()).then(HashMap::<_, BTreeMap<_, u64>>::new)?;
        for ((id, table), count) in seats.into_values().flatten() {
            let most = used.entry(id).or_default().entry(table).or_default();
            *most = count.max(*most);
        }
        Some(used)
    }

    async fn usage(&self, link: &Link) -> Result<Vec<Use>, Fault> {
        if !self.can(link, Ability::Encryption).await? {
            return Ok(Vec::new());
        }
        let (response, mut body) = link.ask(&Request::Usage, &[], Duration::from_secs(30)).await?;
        if response != Response::Usage || body.remaining() > limits::MANIFEST_BYTES as u64 {
            return Err(LinkError::Malformed.into());
        }
        let bytes = body.read(body.remaining() as usize).await?;
        codec::decode(&bytes).ok_or(LinkError::Malformed.into())
    }
}
