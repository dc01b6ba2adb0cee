//! No hint gives two different requests, whatever becomes of a call or of its process.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::channel;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use pir_client::{Fault, LinkError, Options, ServerAddress};
use pir_protocol::internal::batch::Form;
use pir_protocol::internal::{Ability, Request};
use pir_reader::internal::Upkeep;
use pir_reader::{Host, Reader, Reply, Transport};

use crate::hints::{MEMORY, form, key, load};
use crate::rig::{RUNTIME, Rig, until};

#[allow(unsafe_code, reason = "a real fork")]
// SAFETY: these are the C library's own declarations.
unsafe extern "C" {
    fn fork() -> i32;
    safe fn _exit(status: i32) -> !;
}

/// The real transport. It notes the lists that the first seat is sent, and can lose or fork.
struct Tap {
    real: Arc<dyn Transport>,
    seats: [ServerAddress; 2],
    /// For each request to the first seat, its lists on the oldest segment.
    requests: Mutex<Vec<Vec<Vec<u8>>>>,
    losses: Mutex<Vec<LinkError>>,
    forks_at_the_refill: AtomicBool,
    parent: u32,
    /// A child writes its request's lists here, or nothing if it has none, and ends.
    report: PathBuf,
}

impl Transport for Tap {
    fn connect<'a>(&'a self, server: &'a ServerAddress) -> BoxFuture<'a, Result<(), LinkError>> {
        if self.is_child() { async { Ok(()) }.boxed() } else { self.real.connect(server) }
    }

    fn can(&self, server: &ServerAddress, ability: Ability) -> bool {
        self.is_child() || self.real.can(server, ability)
    }

    fn ask<'a>(
        &'a self,
        server: &'a ServerAddress,
        request: &'a Request,
        body: &'a [Bytes],
        work: Duration,
    ) -> BoxFuture<'a, Result<Reply, Fault>> {
        if *server == self.seats[1] && self.forks_at_the_refill.swap(false, SeqCst) {
            split();
        }
        let is_first_seat = *server == self.seats[0] && form(request).is_some();
        let lists = match request {
            Request::QueryEach { segments, .. }
                if matches!(form(request), Some(Form::Lists(_))) =>
            {
                let (all, count) = (body.last().unwrap(), segments.last().unwrap().1);
                all.chunks(all.len() / count).map(<[u8]>::to_vec).collect()
            }
            _ => Vec::new(),
        };
        if self.is_child() {
            if is_first_seat {
                std::fs::write(self.report.with_extension("new"), lists.concat()).unwrap();
                std::fs::rename(self.report.with_extension("new"), &self.report).unwrap();
                _exit(0);
            }
            return std::future::pending().boxed();
        }
        let loss = is_first_seat.then(|| self.losses.lock().pop()).flatten();
        self.requests.lock().extend(is_first_seat.then_some(lists));
        let reply = self.real.ask(server, request, body, work);
        reply.map(move |reply| loss.map_or(reply, |loss| Err(loss.into()))).boxed()
    }

    fn close(&self) {
        self.real.close();
    }
}

impl Tap {
    fn is_child(&self) -> bool {
        std::process::id() != self.parent
    }

    fn take(&self) -> Vec<Vec<Vec<u8>>> {
        std::mem::take(&mut self.requests.lock())
    }

    fn childs_lists(&self) -> Vec<u8> {
        until(|| self.report.exists());
        let lists = std::fs::read(&self.report).unwrap();
        std::fs::remove_file(&self.report).map(|()| lists).unwrap()
    }
}

/// Whether this is the child.
#[allow(unsafe_code, reason = "a real fork")]
fn split() -> bool {
    // SAFETY: the child only computes, allocates and writes one file before it exits.
    unsafe { fork() == 0 }
}

fn tapped(rig: &Rig) -> (Reader, Arc<Tap>) {
    let host = rig.reader("alice", Options::new()).session().host.clone();
    let tap = Arc::new(Tap {
        real: host.transport.clone(),
        seats: [0, 1].map(|node| rig.nodes[node].address.clone()),
        requests: Mutex::default(),
        losses: Mutex::default(),
        forks_at_the_refill: false.into(),
        parent: std::process::id(),
        report: rig.path("child"),
    });
    let reader = Reader::new(rig.credential("alice"), Host { transport: tap.clone(), ..host });
    let start = Upkeep::start(&reader.session, "t".parse().unwrap(), MEMORY);
    let (stock, upkeep) = RUNTIME.block_on(start).unwrap();
    RUNTIME.spawn(upkeep.unwrap().run());
    RUNTIME.block_on(stock.ready()).unwrap();
    (reader, tap)
}

fn finds(reader: &Reader) -> bool {
    RUNTIME.block_on(reader.get("t", &key(5))).is_ok_and(|records| records.len() == 1)
}

/// Two lists from one hint have the same column in half of their groups, and others in one in W.
fn are_related(one: &[u8], other: &[u8]) -> bool {
    let offsets = |list: &[u8]| {
        Vec::from_iter(list.as_chunks().0.iter().map(|&pick| u16::from_le_bytes(pick) / 2))
    };
    let (one, other) = (offsets(one), offsets(other));
    assert!(one.len() == other.len() && one.len() > 100);
    4 * one.iter().zip(&other).filter(|(a, b)| a == b).count() > one.len()
}

#[test]
fn a_cancelled_call_a_lost_reply_and_a_new_version_only_repeat_the_very_same_list() {
    let mut rig = Rig::with_flags(4, &["--keep-old", "0"]);
    load(&rig, "");
    rig.run("update t --delete nothing").ok();
    let (script, (reader, tap)) = (rig.nodes[0].wrap(), tapped(&rig));
    let held_call = || {
        let ((reached, arrival), (release, released)) = (channel(), channel());
        script.hold("QueryEach", reached, released);
        let reader = reader.clone();
        let call = RUNTIME.spawn(async move { reader.get("t", &key(5)).await });
        arrival.recv().unwrap();
        (call, release)
    };
    let mut all = Vec::new();
    // Each list as the number of the first that has its bytes.
    let mut sent = || {
        let mut number = |list: Vec<u8>| {
            let known = all.iter().position(|known| *known == list);
            assert!(
                known.is_some() || !all.iter().any(|known: &Vec<u8>| are_related(known, &list))
            );
            all.extend(known.is_none().then_some(list));
            known.unwrap_or(all.len() - 1)
        };
        let request = |lists: Vec<_>| Vec::from_iter(lists.into_iter().map(&mut number));
        Vec::from_iter(tap.take().into_iter().map(request))
    };

    let (call, release) = held_call();
    call.abort();
    assert!(RUNTIME.block_on(call).unwrap_err().is_cancelled());
    drop(release);
    assert!(finds(&reader) && finds(&reader));
    assert_eq!(sent(), [vec![0], vec![0, 1], vec![2]]);

    tap.losses.lock().push(LinkError::Lost);
    assert!(finds(&reader));
    assert_eq!(sent(), [[3], [3]]);

    let (call, release) = held_call();
    rig.run("update t --delete nothing-else").ok();
    let table = rig.nodes[0].dir.join("tables/t");
    until(|| {
        std::fs::read_dir(&table).unwrap().flatten().filter(|one| one.path().is_dir()).count() == 2
    });
    drop(release);
    assert_eq!(RUNTIME.block_on(call).unwrap().unwrap().len(), 1);
    assert_eq!(sent(), [vec![4], vec![4, 5]]);

    tap.losses.lock().push(LinkError::Silent);
    assert!(!finds(&reader) && finds(&reader));
    assert_eq!(sent(), [vec![6], vec![]]);
}

#[test]
fn the_child_of_a_fork_spends_no_hint_even_in_the_middle_of_a_call() {
    let rig = Rig::new(4);
    load(&rig, "");
    let (reader, tap) = tapped(&rig);
    assert!(finds(&reader));
    if split() {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        drop(runtime.block_on(reader.get("t", &key(5))));
        _exit(1);
    }
    assert!(tap.childs_lists().is_empty());

    tap.take();
    tap.forks_at_the_refill.store(true, SeqCst);
    assert!(finds(&reader));
    assert!(!are_related(&tap.childs_lists(), &tap.take()[0][0]));
}
