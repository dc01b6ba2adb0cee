//! Servers, a clock and a cache that are all in memory.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use msvc_core::{Binary, Input, Matrix, Shape, compute, key_gen};
use parking_lot::Mutex;
use pir_protocol::{
    FieldKind, Geometry, Identity, LinkError, Refusal, Request, Response, Scheme, Secret,
    ServerAddress, TableName, Version,
};
use pir_reader::layout::Content;
use pir_reader::layout::encoding::Encoder;
use pir_reader::layout::table::Layout;
use pir_reader::manifest::Outline;
use pir_reader::{
    Body, Cache, Credential, Fault, Host, Kept, Notice, Reader, Reply, Runtime, Transport,
    fresh_rng,
};
use tokio::time::Instant;

pub(crate) const TIMEOUT: Duration = Duration::from_secs(5);
const SHAPE: Shape = Shape { rows: 64, columns: 256 };

pub(crate) struct World {
    pub(crate) servers: Vec<Mutex<Server>>,
    /// The servers that readers said they had done without.
    pub(crate) bypassed: Mutex<Vec<(usize, Fault)>>,
    pub(crate) kept: Mutex<Option<Kept>>,
    addresses: Vec<ServerAddress>,
    secret: Secret,
    start: Instant,
}

#[derive(Clone, Default)]
pub(crate) struct Server {
    pub(crate) conduct: Conduct,
    /// Each request, with its body.
    pub(crate) heard: Vec<(Request, Vec<u8>)>,
    versions: BTreeMap<Version, Held>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Conduct {
    #[default]
    Honest,
    Silent,
    /// It refuses this many more queries.
    Busy(u32),
    /// It flips this bit of each answer.
    Flips(usize),
    /// It says that this version is current, and shows its true manifest for it.
    Claims(Version),
}

#[derive(Clone)]
struct Held {
    seat: usize,
    share: Matrix<Binary>,
    sealed: Vec<u8>,
}

impl World {
    /// Server n has seat n modulo 4, so that any after the fourth are replicas.
    pub(crate) fn new(servers: usize) -> Arc<Self> {
        let address = |n| ServerAddress {
            id: Identity::new(Secret::generate()).id(),
            at: format!("server{n}.test:1").parse().unwrap(),
        };
        Arc::new(Self {
            servers: (0..servers).map(|_| Mutex::default()).collect(),
            bypassed: Mutex::default(),
            kept: Mutex::default(),
            addresses: (0..servers).map(address).collect(),
            secret: Secret::generate(),
            start: Instant::now(),
        })
    }

    /// Publishes the table `t`, in which the keys `k0` to `k99` all have this value.
    pub(crate) fn load(&self, version: u64, value: &str) {
        let layout = Layout {
            names: ["key".to_owned(), "value".to_owned()].into(),
            records: 100,
            key: vec!["key".to_owned()],
            composite: false,
            ignore_case: false,
            hash_secret: Secret::generate(),
            boundaries: (0..SHAPE.columns as u64).map(|column| column << 56).collect(),
        };
        let mut columns = vec![Vec::new(); SHAPE.columns];
        for row in 0..layout.records {
            let key = format!("k{row}");
            let record = Encoder::default().cells(row, &key, [&key, value].into_iter()).concat();
            columns[layout.locate(&key).column].extend(record);
        }
        columns.iter_mut().for_each(|column| column.resize(16 * SHAPE.rows, 0));
        let matrix = Matrix::<Binary>::from_payload(SHAPE, columns.concat().into()).unwrap();
        let covering = Scheme::Four.covering();
        let (shares, key) = key_gen(covering, &matrix, &mut fresh_rng()).unwrap();

        let seat = |seat| self.addresses.iter().skip(seat).step_by(4).cloned().collect();
        let outline = Outline {
            geometry: Geometry::new(Scheme::Four, FieldKind::Binary, SHAPE).unwrap(),
            seats: (0..4).map(seat).collect(),
            content: Content::Table(layout),
            history: Default::default(),
        };
        let sealed =
            outline.seal(key.as_bytes(), &self.secret, &"t".parse().unwrap(), Version(version));
        for (seat, server) in (0..4).cycle().zip(&self.servers) {
            let share = shares.for_seat(seat)[0];
            let share = Matrix::from_payload(SHAPE, share.as_bytes().to_vec().into()).unwrap();
            server
                .lock()
                .versions
                .insert(Version(version), Held { seat, share, sealed: sealed.clone() });
        }
    }

    /// A new reader, with the cache that all of this world's readers share.
    pub(crate) fn reader(self: &Arc<Self>) -> Reader {
        let world = self.clone();
        let listener = Arc::new(move |notice| {
            if let Notice::Bypassed(blamed) = notice {
                world.bypassed.lock().push((world.number(&blamed.server), blamed.fault));
            }
        });
        let (transport, runtime) = (self.clone(), self.clone());
        let host =
            Host { transport, runtime, cache: Some(self.clone()), timeout: TIMEOUT, listener };
        let (name, owner) = ("alice".parse().unwrap(), self.addresses[0].id);
        Reader::new(Credential::new(name, owner, self.secret.clone(), self.addresses.clone()), host)
    }

    pub(crate) fn number(&self, server: &ServerAddress) -> usize {
        self.addresses.iter().position(|address| address == server).unwrap()
    }
}

impl Server {
    fn answer(&mut self, request: &Request, body: Vec<u8>) -> Result<(Response, Vec<u8>), Refusal> {
        self.heard.push((request.clone(), body.clone()));
        let (&newest, held) = self.versions.last_key_value().ok_or(Refusal::NoSuchTable)?;
        let current = if let Conduct::Claims(claimed) = self.conduct { claimed } else { newest };
        let Request::Query { version, .. } = request else {
            return Ok(match request {
                Request::Manifest { .. } => (Response::Manifest(current), held.sealed.clone()),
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
        let mut products: Vec<u8> = body.chunks(SHAPE.columns / 8).flat_map(product).collect();
        if let Conduct::Flips(bit) = self.conduct {
            products[bit / 8] ^= 1 << (bit % 8);
        }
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

    fn ask<'a>(
        &'a self,
        server: &'a ServerAddress,
        request: &'a Request,
        body: &'a [Bytes],
        _: Duration,
    ) -> BoxFuture<'a, Result<Reply, Fault>> {
        Box::pin(async move {
            self.connect(server).await?;
            let (response, body) =
                self.servers[self.number(server)].lock().answer(request, body.concat())?;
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
        self.start.elapsed()
    }

    fn sleep_until(&self, deadline: Duration) -> BoxFuture<'static, ()> {
        tokio::time::sleep_until(self.start + deadline).boxed()
    }

    fn run_aside(&self, work: Box<dyn FnOnce() + Send>) {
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
