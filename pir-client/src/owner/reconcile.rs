//! Brings the home and its servers to one register: each learns what the other has missed.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::join_all;
use pir_protocol::internal::{AccessList, Request, Tag};
use pir_reader::internal::Link;

use super::Owner;
use super::home::{Edit, State};
use super::register::Register;
use super::survey::{Kept, Surveyed, kept};
use crate::{Caution, Error, Fault, ServerFault};

/// How a reconciliation went.
pub(super) struct Reconciled {
    /// The servers that may lack something of the register.
    pub(super) faults: Vec<ServerFault>,
    /// What each kept before.
    pub(super) surveyed: Vec<Surveyed>,
}

/// The register as it is to be on every server.
struct Goal {
    register: Register,
    list: AccessList,
    tag: Tag,
}

impl Owner {
    /// With the seated servers. It waits in full while one may lack a grant or a revocation.
    pub(super) async fn reconcile(&self, edit: &mut Edit) -> Result<Reconciled, Error> {
        self.reconcile_with(edit, &[]).await
    }

    /// The same, and in full for servers that are `needed`, which may be about to be seated.
    pub(super) async fn reconcile_with(
        &self,
        edit: &mut Edit,
        needed: &[Arc<Link>],
    ) -> Result<Reconciled, Error> {
        let (seated, was_unsent) = (self.links(&edit.state.roster()), edit.state.access_unsent);
        let own = Register::of(&edit.state, &edit.past);
        let new = needed.iter().filter(|link| !seated.iter().any(|one| Arc::ptr_eq(one, link)));
        let links = Vec::from_iter(seated.iter().chain(new).cloned());
        let surveyed = self.survey(&links, &own, if was_unsent { &links } else { needed }).await;
        let goal = self.learn(edit, &own, &surveyed).await?;

        let tellings = surveyed.iter().map(|(link, kept)| async {
            let told = match kept {
                Ok(kept) => self.tell(link, kept.as_ref(), &goal).await,
                Err(fault) => Err(*fault),
            };
            told.map_err(|fault| link.blame(fault)).err()
        });
        let faults = Vec::from_iter(join_all(tellings).await.into_iter().flatten());
        let is_told = |link: &Link| faults.iter().all(|blamed| blamed.server != link.address);
        let told = surveyed.iter().filter(|(link, _)| is_told(link));
        edit.reconciled.extend(told.map(|(link, _)| link.address.id));

        let own_list = own.access_list();
        for (link, kept) in kept(&surveyed[..seated.len()]).filter(|(link, _)| is_told(link)) {
            if kept.is_shut || !(was_unsent || kept.list.includes(&own_list)) {
                self.options.caution(Caution::OldAccessList(link.address.clone()));
            }
        }
        if edit.state.access_unsent && seated.iter().all(|link| is_told(link)) {
            edit.state.access_unsent = false;
            if edit.state.retired.is_empty() {
                edit.state.revoking.clear();
            }
            edit.save().await?;
        }
        Ok(Reconciled { faults, surveyed })
    }

    /// Sends each server the revocations at once, whatever keeps the others. A server that has lost
    /// its list gets none, since any list would open it.
    pub(super) async fn send_revocations(&self, edit: &Edit) {
        let own = &Register::of(&edit.state, &edit.past);
        let list = AccessList { revoked: edit.state.revoked.clone(), ..AccessList::default() };
        let admit = &Request::Admit(list);
        let sends = self.links(&edit.state.roster()).into_iter().map(|link| async move {
            let (link, kept) = self.survey(&[link], own, &[]).await.remove(0);
            if kept.is_ok_and(|kept| kept.is_none_or(|kept| !kept.is_shut)) {
                // The reconciliation that follows names any server that fails.
                let _ = link.change(admit, &[]).await;
            }
        });
        join_all(sends).await;
    }

    /// Whether a reconciliation would change anything. It needs no lock.
    pub(super) async fn is_reconciled(&self) -> Result<bool, Error> {
        let state = self.home.state()?;
        let own = Register::of(&state, &self.home.past()?);
        let surveyed = self.survey(&self.links(&state.roster()), &own, &[]).await;
        let goal = self.goal(own);
        Ok(kept(&surveyed).all(|(_, kept)| goal.is_met_by(kept)))
    }

    /// Takes into the home what other copies of it have left with the servers.
    async fn learn(
        &self,
        edit: &mut Edit,
        own: &Register,
        surveyed: &[Surveyed],
    ) -> Result<Goal, Error> {
        let mut merged = own.clone();
        kept(surveyed).for_each(|(_, kept)| merged.merge(kept.register.clone()));
        merged.merge_list(agreed(&edit.state, surveyed));
        let secret = self.identity.secret();
        if merged.tag(secret) != own.tag(secret) {
            let learned = merged.apply(&mut edit.state, &mut edit.past);
            edit.state.access_unsent |= merged.access_list() != own.access_list();
            // In this order, since a drop that the home knows of is not learned again.
            edit.save().await?;
            edit.save_past().await?;
            self.heed(&edit.state);
            for (name, id) in learned {
                self.options.caution(Caution::LearnedReader(name.to_string(), id));
            }
        }
        Ok(self.goal(merged))
    }

    fn goal(&self, register: Register) -> Goal {
        Goal { list: register.access_list(), tag: register.tag(self.identity.secret()), register }
    }

    async fn tell(&self, link: &Link, kept: Option<&Kept>, goal: &Goal) -> Result<(), Fault> {
        let list = goal.list.clone();
        let Some(kept) = kept else { return link.change(&Request::Admit(list), &[]).await };
        if goal.is_met_by(kept) {
            return Ok(());
        }
        // Drops come first, since they make room on a full disk.
        let mut has_dropped = true;
        for (table, &up_to) in &goal.register.dropped {
            if kept.register.dropped.get(table) != Some(&up_to) {
                let drop = Request::Drop { table: table.clone(), up_to };
                has_dropped &= link.change(&drop, &[]).await.is_ok();
            }
        }
        if !has_dropped {
            // It keeps its old register, so that the next command tries again.
            return link.change(&Request::Admit(list), &[]).await;
        }
        let request = Request::KeepRegister { list, tag: goal.tag, replaces: kept.tags.clone() };
        link.change(&request, &[Bytes::from(goal.register.seal(self.identity.secret()))]).await
    }
}

impl Goal {
    fn is_met_by(&self, kept: &Kept) -> bool {
        !kept.is_shut && kept.tags == [self.tag] && kept.list.includes(&self.list)
    }
}

/// What servers of most seats have in their lists. A home of an earlier release leaves only that,
/// and no servers that the owner trusts not to collude can make it up.
fn agreed(state: &State, surveyed: &[Surveyed]) -> AccessList {
    let seat_of = |link: &Link| state.seated().find(|(_, one)| one.id == link.address.id);
    let lists = kept(surveyed).filter_map(|(link, kept)| Some((seat_of(link)?.0, &kept.list)));
    let lists = Vec::from_iter(lists);
    let is_agreed = |has: &dyn Fn(&AccessList) -> bool| {
        let seats = lists.iter().filter(|(_, list)| has(list)).map(|(seat, _)| seat);
        let count = BTreeSet::from_iter(seats).len();
        count >= 2 && 2 * count > state.seats.len()
    };
    let mut agreed = AccessList::default();
    for (_, list) in &lists {
        let revoked = list.revoked.difference(&state.revoked);
        agreed.revoked.extend(revoked.filter(|id| is_agreed(&|list| list.revoked.contains(id))));
        let grants = list.grants.clone().into_iter();
        agreed.grants.extend(
            grants.filter(|(id, grant)| is_agreed(&|list| list.grants.get(id) == Some(grant))),
        );
    }
    agreed
}
