//! Which server sits in which seat.

use std::sync::Arc;

use futures_util::future::join_all;
use pir_protocol::ServerAddress;
use pir_protocol::internal::{Ability, Report};
use pir_reader::internal::{Link, REPLICAS, SEATS};

use super::home::State;
use super::survey::Wait;
use super::{Owner, require_none};
use crate::{Error, Fault, Scheme, Usage};

impl Owner {
    /// The servers of each seat, from seat 1 on. A freed seat has none.
    pub fn servers(&self) -> Result<Vec<Vec<ServerAddress>>, Error> {
        Ok(self.home.state()?.seats)
    }

    /// Adds all of `servers` or none, once each has proved its key and accepted the owner's.
    ///
    /// They fill the free seats in order, or with `seat`, counted from 1, all join that one.
    /// One that is already seated keeps its place, if only its web URL has changed.
    /// Returns the seat of each. Tables reach a new server by [`reshare`](Self::reshare).
    pub async fn add_servers(
        &self,
        servers: &[ServerAddress],
        seat: Option<usize>,
    ) -> Result<Vec<usize>, Error> {
        let mut edit = self.edit().await?;
        let (before, mut seated) = (edit.state.roster(), edit.state.clone());
        let taken = servers.iter().map(|server| seated.seat_server(server, seat));
        let taken = taken.collect::<Result<Vec<_>, _>>()?;

        let links = self.links(servers);
        self.reach(&links).await?;
        let is_in_the_way = |old: &ServerAddress| {
            servers.iter().any(|new| new.at.place() == old.at.place() && new.id != old.id)
        };
        if let Some(old) = before.into_iter().find(is_in_the_way) {
            return Err(Usage::AddressTaken(old).into());
        }
        let mut faults = self.reconcile_with(&mut edit, &links).await?.faults;
        faults.retain(|blamed| servers.iter().any(|new| new.id == blamed.server.id));
        require_none(faults, Error::from_faults)?;
        edit.state.seats = seated.seats;
        edit.state.retired.retain(|old| servers.iter().all(|new| new.id != old.id));
        edit.save().await?;
        self.heed(&edit.state);
        Ok(taken)
    }

    /// Frees a server's place, and returns its seat and address. It need not be reachable.
    ///
    /// `server` is its ID, the first eight or more characters of it, or its address. It keeps
    /// its shares until each table is reshared or dropped, and is one of the
    /// [`removed_servers`](Self::removed_servers) until it reports that it holds nothing.
    pub async fn remove_server(&self, server: &str) -> Result<(usize, ServerAddress), Error> {
        let mut edit = self.edit().await?;
        let named: Vec<_> = edit.state.seated().filter(|(_, one)| is_named(one, server)).collect();
        let [(seat, removed)] = named[..] else {
            return Err(Usage::NoSuchServer(server.into()).into());
        };
        let removed = removed.clone();
        edit.state.seats[seat - 1].retain(|listed| *listed != removed);
        while edit.state.seats.pop_if(|seat| seat.is_empty()).is_some() {}
        edit.state.retired.push(removed.clone());
        edit.save().await?;
        self.heed(&edit.state);
        self.reconcile(&mut edit).await?;
        // One that does not answer stays noted, which is all that is promised here.
        self.clear_removed(&mut edit, Wait::Briefly).await?;
        Ok((seat, removed))
    }

    /// The removed servers that may still hold something. Changes of access reach them too, and
    /// are unfinished until they have.
    pub fn removed_servers(&self) -> Result<Vec<ServerAddress>, Error> {
        Ok(self.home.state()?.retired)
    }

    /// Stops waiting for a removed server that is gone for good, and returns its address.
    ///
    /// Should it run again after all, it serves what it holds to the readers that it knew of.
    pub async fn forget_server(&self, server: &str) -> Result<ServerAddress, Error> {
        let mut edit = self.edit().await?;
        let named: Vec<_> =
            edit.state.retired.extract_if(.., |one| is_named(one, server)).collect();
        let Ok([forgotten]) = <[_; 1]>::try_from(named) else {
            return Err(Usage::NoSuchRemovedServer(server.into()).into());
        };
        edit.save().await?;
        Ok(forgotten)
    }

    /// Whether a load with `scheme` could start: its seats are filled and their servers answer.
    pub async fn check_servers(&self, scheme: Scheme) -> Result<(), Error> {
        let state = self.home.state()?;
        self.heed(&state);
        self.reach(&self.links(state.seats_for(scheme)?.iter().flatten())).await.map(drop)
    }

    /// Names the servers that are out of reach, or too old.
    pub(super) async fn require(&self, ability: Ability, links: &[Arc<Link>]) -> Result<(), Error> {
        let fault = match ability {
            Ability::Encryption => Fault::TooOldFor("encrypted records and quotas"),
            Ability::Lag => Fault::TooOldFor("--allow-lag"),
            _ => Fault::TooOld,
        };
        let checks = links.iter().map(|link| async move {
            match self.can(link, ability).await {
                Ok(can) => (!can).then(|| link.blame(fault)),
                Err(error) => Some(link.blame(error)),
            }
        });
        require_none(join_all(checks).await.into_iter().flatten().collect(), Error::from_faults)
    }

    /// Makes sure that each server is there and takes the owner's key, changing nothing.
    pub(super) async fn reach(&self, links: &[Arc<Link>]) -> Result<Vec<Report>, Error> {
        let probes = links.iter().map(|link| async move {
            super::report::report(link).await.map_err(|fault| link.blame(fault))
        });
        let outcomes = join_all(probes).await;
        let faults = outcomes.iter().filter_map(|outcome| outcome.as_ref().err().cloned());
        require_none(faults.collect(), Error::from_faults)?;
        Ok(outcomes.into_iter().flatten().collect())
    }
}

/// Whether `text` is the server's ID, the first eight or more characters of it, or its address.
fn is_named(server: &ServerAddress, text: &str) -> bool {
    let (whole, wanted) =
        (server.to_string().to_ascii_lowercase(), text.trim().to_ascii_lowercase());
    wanted.len() >= 8 && whole.starts_with(&wanted)
        || wanted.eq_ignore_ascii_case(&server.at.to_string())
}

impl State {
    /// The first seats, as many as `scheme` has.
    pub(super) fn seats_for(&self, scheme: Scheme) -> Result<Vec<Vec<ServerAddress>>, Usage> {
        let filled =
            |seat: usize| self.seats.get(seat).filter(|servers| !servers.is_empty()).cloned();
        let seats = (0..scheme.seats())
            .map(|seat| filled(seat).ok_or(Usage::EmptySeat { scheme, seat: seat + 1 }));
        seats.collect()
    }

    /// Every load takes its seats from here, and a key is here once. So no server ever gets two
    /// seats of one version.
    fn seat_server(&mut self, server: &ServerAddress, seat: Option<usize>) -> Result<usize, Usage> {
        if server.at.is_wildcard() || server.at.port() == 0 {
            return Err(Usage::NotAnAddress(server.clone()));
        }
        for (own, servers) in (1..).zip(&mut self.seats) {
            let Some(listed) = servers.iter_mut().find(|one| one.id == server.id) else { continue };
            let has_new_url = listed.at.place() == server.at.place() && listed != server;
            if !has_new_url || seat.is_some_and(|seat| seat != own) {
                return Err(Usage::RepeatedServer(server.clone()));
            }
            *listed = server.clone();
            return Ok(own);
        }
        let first_free = self.seats.iter().position(Vec::is_empty).unwrap_or(self.seats.len());
        let seat = seat.unwrap_or(first_free + 1);
        if !(1..=SEATS).contains(&seat)
            || self.seats.get(seat - 1).is_some_and(|all| all.len() >= REPLICAS)
        {
            return Err(Usage::NoSeat);
        }
        self.seats.resize(self.seats.len().max(seat), Vec::new());
        self.seats[seat - 1].push(server.clone());
        Ok(seat)
    }
}
