//! Servers, a clock and a cache that are all in memory.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use msvc_core::{Backend, Binary, Input, Matrix, Shape, compute, key_gen};
use parking_lot::Mutex;
use pir_protocol::internal::batch::Batch;
use pir_protocol::internal::signature::Signer;
use pir_protocol::internal::{Ability, Identity, Request, Response, Secret};
use pir_protocol::{
    Audience, FieldKind, Geometry, LinkError, Refusal, Scheme, ServerAddress, TableName, Version,
};
use pir_reader::internal::encoding::{Encoder, Entry};
use pir_reader::internal::place::Place;
use pir_reader::internal::signed::Signing;
use pir_reader::internal::table::Layout;
use pir_reader::internal::table::Typed;
use pir_reader::internal::{Content, Envelope, History, Outline, Role, fresh_rng};
use pir_reader::{
    Body, Cache, Credential, Fault, Host, Kept, Notice, Reader, Reply, Runtime, Transport,
};
use tokio::time::Instant;

pub(crate) const TIMEOUT: Duration = Duration::from_secs(5);
const SHAPE: Shape = Shape { rows: 64, columns: 256 };
pub(crate) const DIGEST: [u8; 16] = *b"of every record.";
pub(crate) const HEIGHT: usize = 16 * SHAPE.rows;

pub(crate) struct World {
    pub(crate) servers: Vec<Mutex<Server>>,
    /// The servers that readers said they had done without.
    pub(crate) bypassed: Mutex<Vec<(usize, Fault)>>,
    pub(crate) kept: Mutex<Option<Kept>>,
    addresses: Vec<ServerAddress>,
    /// Of the owner, and of its one granted reader.
    owner: Identity,
    audience: Audience,
    start: Instant,
    /// How long each piece of work that is set aside takes, and what they have added to the clock.
    pub(crate) work: Mutex<Duration>,
    worked: Mutex<Duration>,
}

#[derive(Clone, Default)]
pub(crate) struct Server {
    pub(crate) conduct: Conduct,
    /// It adds this to each answer.
    pub(crate) error: Vec<u8>,
    /// Each request, with its body and its time.
    pub(crate) heard: Vec<(Request, Vec<u8>, Duration)>,
    pub(crate) versions: BTreeMap<Version, Held>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Conduct {
    #[default]
    Honest,
    Silent,
    /// It is of the first release.
    Old,
    /// It refuses this many more queries.
    Busy(u32),
    /// It answers one query, and is then silent.
    Leaves,
    /// It flips this bit of each answer.
    Flips(usize),
    /// It says that this version is current, and shows its true manifest for it.
    Claims(Version),
}

#[derive(Clone)]
pub(crate) struct Held {
    seat: usize,
    share: Matrix<Binary>,
    pub(crate) sealed: Vec<u8>,
    pub(crate) with_shared_key: Vec<u8>,
}

impl World {
    /// Server n has seat n modulo 4, so that any after the fourth are replicas.
    pub(crate) fn new(servers: usize) -> Arc<Self> {
        Self::with_audience(servers, Audience::Granted)
    }

    pub(crate) fn with_audience(servers: usize, audience: Audience) -> Arc<Self> {
        let address = |n| ServerAddress {
            id: Identity::new(Secret::generate()).id(),
            at: format!("server{n}.test:1").parse().unwrap(),
        };
        Arc::new(Self {
            servers: (0..servers).map(|_| Mutex::default()).collect(),
            bypassed: Mutex::default(),
            kept: Mutex::default(),
            addresses: (0..servers).map(address).collect(),
            owner: Identity::new(Secret::generate()),
            audience,
            start: Instant::now(),
            work: Mutex::default(),
            worked: Mutex::default(),
        })
    }

    /// Publishes the table `t`, in which the keys `k0` to `k99` all have this value.
    pub(crate) fn load(&self, version: u64, value: &str) {
        self.load_with(version, value, |_, _| {});
    }

    /// `spoil` may change the columns, as servers could that pool their shares. It is also given a
    /// way to sign one again for another table. Returns the verification key.
    pub(crate) fn load_with(
        &self,
        version: u64,
        value: &str,
        spoil: impl FnOnce(&mut [Vec<u8>], &dyn Fn(&str, usize, &mut [u8])),
    ) -> Vec<u8> {
        let layout = Layout {
            names: ["key".to_owned(), "value".to_owned()].into(),
            records: 100,
            key: vec!["key".to_owned()],
            composite: false,
            ignore_case: false,
            hash_secret: self.owner.secret().clone(),
            boundaries: (0..SHAPE.columns as u64).map(|column| Place::at(column << 56)).collect(),
            matching: None,
            short_queries: false,
            allows_lag: false,
            keys: Default::default(),
            encryption: None,
        };
        let mut columns = vec![Vec::new(); SHAPE.columns];
        for row in 0..layout.records {
            let key = format!("k{row}");
            let entry = Entry { row, key: key.as_bytes(), is_copy: false };
            let record =
                Encoder::new(layout.kind()).cells(entry, [&key, value].into_iter()).concat();
            columns[layout.locate(&layout.sought(&Typed::Keys.all(&[&key])[0])).column]
                .extend(record);
        }
        let (signing, signer) = (Signing::new(self.audience, None), Signer::new(&self.owner));
        let sign = |table: &str, index, column: &mut [u8]| {
            signing
                .iter()
                .for_each(|under| under.sign(&signer, &table.parse().unwrap(), index, column));
        };
        for (index, column) in columns.iter_mut().enumerate() {
            column.resize(HEIGHT, 0);
            sign("t", index, column);
        }
        spoil(&mut columns, &sign);
        let matrix = Matrix::<Binary>::from_payload(SHAPE, columns.concat().into()).unwrap();
        let covering = Scheme::Four.covering();
        let (shares, key) = key_gen(covering, &matrix, &mut fresh_rng()).unwrap();

        let seat = |seat| self.addresses.iter().skip(seat).step_by(4).cloned().collect();
        let outline = Outline {
            absent: None,
            geometry: Geometry::new(Scheme::Four, FieldKind::Binary, SHAPE).unwrap(),
            seats: (0..4).map(seat).collect(),
            content: Content::Table(layout),
            history: History { digest: Some(DIGEST), ..Default::default() },
            signing,
        };
        let envelope = Envelope { table: &"t".parse().unwrap(), version: Version(version) };
        let [sealed, with_shared_key] = [&[], key.as_bytes()].map(|shared| match signing {
            Some(_) => envelope.sign(&outline, shared, &self.owner),
            None => envelope.seal(&outline, key.as_bytes(), self.owner.secret()),
        });
        for (seat, server) in (0..4).cycle().zip(&self.servers) {
            let share = shares.for_seat(seat)[0];
            let share = Matrix::from_payload(SHAPE, share.as_bytes().to_vec().into()).unwrap();
            let (sealed, with_shared_key) = (sealed.clone(), with_shared_key.clone());
            let held = Held { seat, share, sealed, with_shared_key };
            server.lock().versions.insert(Version(version), held);
        }
        key.as_bytes().to_vec()
    }

    /// A new reader, with the cache that all of this world's readers share. It asks the first server
    /// of each seat first.
    pub(crate) fn reader(self: &Arc<Self>) -> Reader {
        let reader = self.any_reader();
        reader.session.spread.store(0, std::sync::atomic::Ordering::Relaxed);
        reader
    }

    pub(crate) fn any_reader(self: &Arc<Self>) -> Reader {
        let world = self.clone();
        let listener = Arc::new(move |notice| {
            if let Notice::Bypassed(blamed) = notice {
                world.bypassed.lock().push((world.number(&blamed.server), blamed.fault));
            }
        });
        let (transport, runtime) = (self.clone(), self.clone());
        let host =
            Host { transport, runtime, cache: Some(self.clone()), timeout: TIMEOUT, listener };
        let role = match self.audience {
            Audience::Granted => Role::Granted(self.owner.secret().clone()),
            _ => Role::Public,
        };
        let (name, owner) = ("alice".parse().unwrap(), self.owner.id());
        Reader::new(Credential::new(name, owner, role, self.addresses.clone()), host)
    }

    pub(crate) fn number(&self, server: &ServerAddress) -> usize {
        self.addresses.iter().position(|address| address == server).unwrap()
    }
}

impl Server {
    fn answer(&mut self, request: &Request, body: Vec<u8>) -> Result<(Response, Vec<u8>), Refusal> {
        let (&newest, held) = self.versions.last_key_value().ok_or(Refusal::NoSuchTable)?;
        let current = if let Conduct::Claims(claimed) = self.conduct { claimed } else { newest };
        let (Request::Query { version, .. } | Request::QuerySegments { version, .. }) = request
        else {
            return Ok(match request {
                Request::Manifest { .. } => (Response::Manifest(current), held.sealed.clone()),
                Request::SharedKey { .. } => {
                    (Response::Manifest(current), held.with_shared_key.clone())
                }
                _ => (Response::Current(current), Vec::new()),
            });
        };
        if let Conduct::Busy(left @ 1..) = &mut self.conduct {
            *left -= 1;
            return Err(Refusal::Busy);
        }
        let held = self.versions.get(version).ok_or(Refusal::OtherVersion { current })?;
        let product = |bits| {
            let input = Input::from_bytes(SHAPE.columns, bits).unwrap();
            compute(Scheme::Four.covering(), held.seat, &[held.share.as_ref()], &[&input]).unwrap()
        };
        let mut products: Vec<u8> = match *request {
            Request::QuerySegments { form, count, .. } => {
                let geometry = Geometry::new(Scheme::Four, FieldKind::Binary, SHAPE).unwrap();
                let buckets = Batch { geometry, form, keys: count }.buckets().unwrap();
                let (seat, share) = ((Scheme::Four.covering(), held.seat), held.share.as_ref());
                buckets.compute(seat, &[share], None, &body, Backend::best()).unwrap().concat()
            }
            _ => body.chunks(SHAPE.columns / 8).flat_map(product).collect(),
        };
        if let Conduct::Flips(bit) = self.conduct {
            products[bit / 8] ^= 1 << (bit % 8);
        }
        if self.conduct == Conduct::Leaves {
            self.conduct = Conduct::Silent;
        }
        products.iter_mut().zip(&self.error).for_each(|(byte, error)| *byte ^= error);
        Ok((Response::Answer { current: Some(current) }, products))
    }
}

impl Transport for World {
    fn connect<'a>(&'a self, server: &'a ServerAddress) -> BoxFuture<'a, Result<(), LinkError>> {
        let is_silent = self.servers[self.number(server)].lock().conduct == Conduct::Silent;
        Box::pin(async move {
            tokio::time::sleep(if is_silent { TIMEOUT } else { Duration::ZERO }).await;
            if is_silent { Err(LinkError::Silent) } else { Ok(()) }
        })
    }

    fn can(&self, server: &ServerAddress, _: Ability) -> bool {
        self.servers[self.number(server)].lock().conduct != Conduct::Old
    }

    fn ask<'a>(
        &'a self,
        server: &'a ServerAddress,
        request: &'a Request,
        body: &'a [Bytes],
        _: Duration,
    ) -> BoxFuture<'a, Result<Reply, Fault>> {
        Box::pin(async move {
            self.connect(server).await?;
            let mut server = self.servers[self.number(server)].lock();
            server.heard.push((request.clone(), body.concat(), self.now()));
            let (response, body) = server.answer(request, body.concat())?;
            Ok((response, Box::new(Rest(body)) as Box<dyn Body>))
        })
    }

    fn close(&self) {}
}

struct Rest(Vec<u8>);

impl Body for Rest {
    fn remaining(&self) -> u64 {
        self.0.len() as u64
    }

    fn read(&mut self, len: usize) -> BoxFuture<'_, Result<Vec<u8>, LinkError>> {
        std::future::ready(Ok(self.0.drain(..len).collect())).boxed()
    }
}

/// The tests pause Tokio's clock, so that it jumps ahead whenever all are waiting.
impl Runtime for World {
    fn now(&self) -> Duration {
        self.start.elapsed() + *self.worked.lock()
    }

    fn sleep_until(&self, deadline: Duration) -> BoxFuture<'static, ()> {
        tokio::time::sleep_until(self.start + deadline.saturating_sub(*self.worked.lock())).boxed()
    }

    fn run_aside(&self, work: Box<dyn FnOnce() + Send>) {
        *self.worked.lock() += *self.work.lock();
        work();
    }
}

impl Cache for World {
    fn load(&self, _: &TableName) -> Option<Kept> {
        self.kept.lock().clone()
    }

    fn segment(&self, _: &TableName, _: Version) -> Option<Vec<u8>> {
        None
    }

    fn save(&self, _: &TableName, segments: &[Version], sealed: &[u8], _: &[ServerAddress]) {
        let version = segments[0];
        *self.kept.lock() = Some(Kept { version, sealed: sealed.to_vec(), is_confirmed: false });
    }

    fn confirm(&self, _: &TableName, _: Version) {
        self.kept.lock().as_mut().unwrap().is_confirmed = true;
    }

    fn servers(&self) -> Vec<ServerAddress> {
        Vec::new()
    }
}
