//! The baselines: a direct fetch, and plain two-server XOR PIR with no verification.
//!
//! They have our transport, our kernel and a mapped file of our shape, and nothing else: no
//! access list, scheduler, limits or versions. Their servers hold the table in the clear.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::future::try_join_all;
use memmap2::Mmap;
use msvc_core::{Backend, Binary, Input, MatrixRef, Shape, prob_gen};
use parking_lot::RwLock;
use pir_protocol::internal::batch::{Batch, Form};
use pir_protocol::internal::pace::Line;
use pir_protocol::internal::{Identity, Secret, frame, limits, quic};
use pir_protocol::{FieldKind, Geometry, Id, Scheme, ServerAddress};
use quinn::{RecvStream, SendStream};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;

use super::probe::Probe;
use super::table::Table;
use super::timing::{check, since};
use crate::context::detached;
use crate::failure::Failure;
use pir_protocol::internal::{quic::Carrier, udp};

const PATIENCE: Duration = Duration::from_secs(600);
/// A huge page, as our server writes.
const PIECE_BYTES: u64 = 2 << 20;

#[derive(Serialize, Deserialize)]
enum Request {
    /// Write the body to a file and sync it. It is a matrix with this many rows.
    Store { rows: usize },
    /// XOR the columns that each vector in the body selects, for this many keys.
    Xor(Form, usize),
    /// These runs of bytes, each an offset and a length.
    Fetch(Vec<(usize, usize)>),
}

struct Server {
    path: PathBuf,
    table: RwLock<Option<(Shape, Mmap)>>,
    pool: rayon::ThreadPool,
    backend: Backend,
    probe: Probe,
}

pub(super) fn serve(
    path: PathBuf,
    owner: Id,
    threads: NonZeroUsize,
    probe: Probe,
) -> Result<ServerAddress, Failure> {
    let failed = Failure::system("start a server");
    let identity = Identity::new(Secret::generate());
    let endpoint =
        udp::listen(([127, 0, 0, 1], 0).into(), &identity, move |peer| peer == owner, Carrier::Udp)
            .map_err(&failed)?;
    let at =
        endpoint.local_addr().map_err(&failed)?.to_string().parse().expect("this is an address");
    let pool = super::kernels::pool(threads.get())?;
    let server = Arc::new(Server {
        path,
        table: RwLock::default(),
        pool,
        backend: super::kernels::backend()?,
        probe,
    });
    tokio::spawn(async move {
        while let Some(incoming) = endpoint.accept().await {
            let Ok(connection) = incoming.await else { continue };
            connection.set_receive_window(quic::BULK_WINDOW.into());
            let server = server.clone();
            tokio::spawn(async move {
                let line = Line::new(connection, None);
                while let Ok((send, receive)) = line.connection.accept_bi().await {
                    tokio::spawn(server.clone().respond(line.clone(), send, receive));
                }
            });
        }
    });
    Ok(ServerAddress { id: identity.id(), at })
}

impl Server {
    async fn respond(
        self: Arc<Self>,
        line: Arc<Line>,
        mut send: SendStream,
        receive: RecvStream,
    ) -> io::Result<()> {
        let (request, mut body) = frame::receive(receive, 1 << 20, line.pace(PATIENCE))
            .await
            .map_err(io::Error::other)?;
        let answer = match request {
            Request::Store { rows } => self.store(rows, body).await.map(|()| Vec::new())?,
            Request::Fetch(runs) => {
                let fetch = async { with_len(self.fetch(&runs)) };
                self.probe.watch(size_of::<u64>() * runs.len(), fetch).await
            }
            Request::Xor(form, keys) => {
                let vectors = body.read_all(limits::BATCH_BYTES).await.map_err(io::Error::other)?;
                let (received, server) = (vectors.len(), self.clone());
                let scan = async {
                    let (done, answer) = tokio::sync::oneshot::channel();
                    self.pool.spawn(move || drop(done.send(server.xor(form, keys, &vectors))));
                    with_len(answer.await.ok().flatten())
                };
                self.probe.watch(received, scan).await
            }
        };
        frame::send(&mut send, &(), &answer, &mut line.pace(PATIENCE))
            .await
            .map_err(io::Error::other)
    }

    #[allow(unsafe_code, reason = "the memory map")]
    async fn store(&self, rows: usize, mut body: frame::Body) -> io::Result<()> {
        *self.table.write() = None;
        let path = self.path.clone();
        let (sender, mut pieces) = tokio::sync::mpsc::channel::<Vec<u8>>(4);
        let writer = tokio::task::spawn_blocking(move || {
            let mut file =
                File::options().read(true).write(true).create(true).truncate(true).open(path)?;
            std::iter::from_fn(|| pieces.blocking_recv())
                .try_for_each(|piece| file.write_all(&piece))?;
            file.sync_all().map(|()| file)
        });
        while body.remaining() > 0 {
            let piece = body.read(body.remaining().min(PIECE_BYTES) as usize).await;
            sender.send(piece.map_err(io::Error::other)?).await.map_err(io::Error::other)?;
        }
        drop(sender);
        // SAFETY: the file is in this run's private folder, and is rewritten only once unmapped.
        let map = unsafe { Mmap::map(&writer.await??) }?;
        *self.table.write() = Some((Shape { rows, columns: map.len() / (16 * rows) }, map));
        Ok(())
    }

    fn fetch(&self, runs: &[(usize, usize)]) -> Option<Vec<Vec<u8>>> {
        let table = self.table.read();
        runs.iter()
            .map(|&(offset, len)| Some(table.as_ref()?.1.get(offset..offset + len)?.to_vec()))
            .collect()
    }

    fn xor(&self, form: Form, keys: usize, vectors: &[u8]) -> Option<Vec<Vec<u8>>> {
        let table = self.table.read();
        let (shape, map) = table.as_ref()?;
        let matrix = MatrixRef::<Binary>::stored(*shape, map).ok()?;
        if let Some(buckets) = (Batch { geometry: geometry(*shape), form, keys }).buckets() {
            return buckets.compute(
                (Scheme::Two.covering(), 0),
                &[matrix],
                None,
                vectors,
                self.backend,
            );
        }
        let vectors = vectors.chunks(Input::<Binary>::encoded_len(shape.columns));
        let inputs = vectors
            .map(|bits| Input::from_bytes(shape.columns, bits).ok())
            .collect::<Option<Vec<_>>>()?;
        matrix.multiply(&Vec::from_iter(&inputs), self.backend).ok()
    }
}

fn geometry(shape: Shape) -> Geometry {
    Geometry::new(Scheme::Two, FieldKind::Binary, shape).expect("it is the shape of a table")
}

fn with_len(parts: Option<Vec<Vec<u8>>>) -> (Vec<Bytes>, usize) {
    let parts: Vec<Bytes> = parts.into_iter().flatten().map(Bytes::from).collect();
    let len = parts.iter().map(Bytes::len).sum();
    (parts, len)
}

/// The client of both baselines. It finds records by their number, which costs it no hashing.
pub(super) struct Client {
    servers: Vec<ServerAddress>,
    identity: Identity,
    /// To the two servers that answer lookups.
    connections: Vec<Arc<Line>>,
    shape: Shape,
    record_bytes: usize,
    matrix: Bytes,
}

impl Client {
    /// Lays out `table`'s records in order, in a matrix of this shape.
    pub(super) async fn new(
        servers: Vec<ServerAddress>,
        identity: Identity,
        shape: Shape,
        table: &Table,
    ) -> Result<Self, Failure> {
        let (table, record_bytes) = (table.clone(), table.record_bytes);
        let matrix = detached(move || {
            let mut matrix = vec![0; 16 * shape.rows * shape.columns];
            for index in 0..table.records {
                matrix[offset(shape, record_bytes, index)..][..record_bytes]
                    .copy_from_slice(&table.record(index));
            }
            matrix.into()
        });
        let (matrix, connections) = (matrix.await, connect(&servers[..2], &identity).await?);
        Ok(Self { servers, identity, connections, shape, record_bytes, matrix })
    }

    /// The time to send the matrix to the first `servers` at once, until each has synced it.
    /// Like `pir load`, it has a thread for each core.
    pub(super) async fn store(&self, servers: usize) -> Result<f64, Failure> {
        let (servers, identity) = (self.servers[..servers].to_vec(), self.identity.clone());
        let (request, matrix) = (Request::Store { rows: self.shape.rows }, self.matrix.clone());
        let timed = async move {
            let connections = connect(&servers, &identity).await?;
            let send = async |body: Bytes| {
                try_join_all(connections.iter().map(|to| ask(to, &request, body.clone()))).await
            };
            // Freeing the last round's files is no part of sending.
            send(matrix.slice(..1)).await?;
            let start = Instant::now();
            send(matrix).await.map(|_| since(start))
        };
        detached(|| Runtime::new().map_err(Failure::system("start threads"))?.block_on(timed)).await
    }

    /// Frees the matrix, once the servers have it.
    pub(super) fn without_its_copy(self) -> Self {
        Self { matrix: Bytes::new(), ..self }
    }

    pub(super) async fn fetch(&self, records: &[u64]) -> Result<Vec<Vec<u8>>, Failure> {
        let runs = records.iter().map(|&index| (self.offset(index), self.record_bytes)).collect();
        let answer = ask(&self.connections[0], &Request::Fetch(runs), Bytes::new()).await?;
        Ok(answer.chunks(self.record_bytes).map(<[u8]>::to_vec).collect())
    }

    /// The first `bytes` of the table, or all of it. Gives how many that is.
    pub(super) async fn download(&self, bytes: usize) -> Result<usize, Failure> {
        let wanted = &self.matrix[..bytes.min(self.matrix.len())];
        let request = Request::Fetch(vec![(0, wanted.len())]);
        check(ask(&self.connections[0], &request, Bytes::new()).await? == wanted)?;
        Ok(wanted.len())
    }

    /// Makes new connections, to these two servers.
    pub(super) async fn reconnect(&mut self, servers: &[ServerAddress]) -> Result<(), Failure> {
        self.connections = connect(servers, &self.identity).await?;
        Ok(())
    }

    /// A list gets the same buckets as ours does.
    pub(super) async fn retrieve(&self, records: &[u64]) -> Result<Vec<Vec<u8>>, Failure> {
        let mut rng =
            chacha20::ChaCha20Rng::from_seed(*Secret::generate().derive("pir 1 baseline"));
        let (geometry, mut found) = (geometry(self.shape), Vec::new());
        let (form, size) = Form::Plain.or_buckets(&[geometry], records.len());
        for records in records.chunks(size) {
            let batch = Batch { geometry, form: form.seeded(rng.random()), keys: records.len() };
            found.extend(self.retrieve_batch(batch, records, &mut rng).await?);
        }
        Ok(found)
    }

    async fn retrieve_batch(
        &self,
        batch: Batch,
        records: &[u64],
        rng: &mut chacha20::ChaCha20Rng,
    ) -> Result<Vec<Vec<u8>>, Failure> {
        let height = 16 * self.shape.rows;
        let wanted = batch.place(records.iter().map(|&index| self.offset(index) / height));
        let wanted = wanted.ok_or(Failure::Broken("keys did not fit their buckets"))?;
        let (inputs, columns, _) = batch.units::<Binary>(&wanted);
        let mut bodies = [Vec::new(), Vec::new()];
        for query in inputs.iter().map(|input| prob_gen(Scheme::Two.covering(), input, rng)) {
            (0..2).for_each(|seat| bodies[seat].extend(query.for_seat(seat)[0].as_bytes()));
        }
        let ([first, second], request) = (bodies, Request::Xor(batch.form, batch.keys));
        let (first, second) = tokio::try_join!(
            ask(&self.connections[0], &request, first.into()),
            ask(&self.connections[1], &request, second.into())
        )?;
        let starts = HashMap::<_, _>::from_iter(columns.into_iter().zip((0..).step_by(height)));
        let record = |&index: &u64| {
            let start = starts[&(self.offset(index) / height)] + self.offset(index) % height;
            first
                .iter()
                .zip(&second)
                .skip(start)
                .take(self.record_bytes)
                .map(|(a, b)| a ^ b)
                .collect()
        };
        Ok(records.iter().map(record).collect())
    }

    fn offset(&self, record: u64) -> usize {
        offset(self.shape, self.record_bytes, record)
    }
}

/// Where a record starts in the matrix. None straddles two columns.
fn offset(shape: Shape, record_bytes: usize, record: u64) -> usize {
    let height = 16 * shape.rows;
    let per_column = height / record_bytes;
    record as usize / per_column * height + record as usize % per_column * record_bytes
}

async fn connect(
    servers: &[ServerAddress],
    identity: &Identity,
) -> Result<Vec<Arc<Line>>, Failure> {
    let connections = servers
        .iter()
        .map(|server| pir_protocol::internal::udp::connect(server, identity, PATIENCE));
    let connections = try_join_all(connections).await.map_err(failed)?;
    Ok(connections.into_iter().map(|connection| Line::new(connection, None)).collect())
}

async fn ask(server: &Arc<Line>, request: &Request, body: Bytes) -> Result<Vec<u8>, Failure> {
    let (mut send, receive) = server.connection.open_bi().await.map_err(failed)?;
    let mut pace = server.pace(PATIENCE);
    frame::send(&mut send, request, &[body], &mut pace).await.map_err(failed)?;
    let ((), mut answer) = frame::receive(receive, 0, pace).await.map_err(failed)?;
    answer.read_all(limits::VECTOR_BYTES).await.map_err(failed)
}

fn failed(error: impl std::error::Error + Send + Sync + 'static) -> Failure {
    Failure::System("reach a baseline's server", io::Error::other(error))
}
