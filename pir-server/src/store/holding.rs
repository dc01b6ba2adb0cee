//! One segment of one table, as one seat holds it: a folder of shares and manifests.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use msvc_core::{Backend, Field, Input, MatrixRef, compute_batch, point};
use pir_protocol::batch::{Batch, Form};
use pir_protocol::{Audience, FileError, Geometry, Id, Refusal, Version, with_field};

use super::mapped::{MappedFile, View};
use super::seat::{SeatFile, share_path};

/// For each query of a request, its answer.
pub(crate) type Answers = Result<Vec<Vec<u8>>, Refusal>;

/// What one request asks of a segment.
pub(crate) struct Queries {
    pub(crate) batch: Batch,
    pub(crate) body: Vec<u8>,
}

/// A segment whose shares are mapped into memory.
#[derive(Debug)]
pub(crate) struct Holding {
    folder: PathBuf,
    file: SeatFile,
    shares: Vec<(usize, MappedFile)>,
    /// What queries that are under way are told, once the version is being removed.
    withdrawn: OnceLock<Refusal>,
}

impl Holding {
    pub(super) fn open(folder: &Path) -> Result<Self, FileError> {
        let file = SeatFile::load(folder)?;
        let mut shares = Vec::new();
        for &share in file.shares() {
            let mapped = MappedFile::open(share_path(folder, share), file.geometry.share_bytes())?;
            shares.push((share, mapped));
        }
        Ok(Self { folder: folder.to_owned(), file, shares, withdrawn: OnceLock::new() })
    }

    pub(crate) fn geometry(&self) -> Geometry {
        self.file.geometry
    }

    pub(crate) fn seat(&self) -> usize {
        self.file.seat
    }

    pub(crate) fn audience(&self) -> Audience {
        self.file.audience
    }

    pub(super) fn below(&self) -> Option<Version> {
        self.file.below
    }

    pub(crate) fn manifest_path(&self, reader: Id) -> PathBuf {
        self.folder.join(format!("manifest-{reader}"))
    }

    /// Whether each share's file is there, at its full length.
    pub(super) fn is_whole(&self) -> bool {
        self.shares.iter().all(|(_, file)| file.view().is_ok())
    }

    /// Call this before the files go, so that their absence is not taken for damage.
    pub(super) fn withdraw(&self, refusal: Refusal) {
        self.withdrawn.get_or_init(|| refusal);
    }

    /// One pass for several requests. One that is malformed does not spoil the others.
    /// One that has buckets must be alone.
    pub(crate) fn compute(&self, requests: &[&Queries], backend: Backend) -> Vec<Answers> {
        let refusal = match (self.scan(requests, backend), self.withdrawn.get()) {
            // Even after a sound pass: the paths may by now lead to another load's shares.
            (_, Some(&refusal)) => refusal,
            (Ok(answers), None) => return answers,
            (Err(error), None) => {
                tracing::error!("cannot read {error}");
                Refusal::Damaged
            }
        };
        vec![Err(refusal); requests.len()]
    }

    fn scan(&self, requests: &[&Queries], backend: Backend) -> Result<Vec<Answers>, FileError> {
        let files = || self.shares.iter().map(|(_, file)| file);
        let views = files().map(MappedFile::view).collect::<Result<Vec<_>, _>>()?;
        let field = self.geometry().field();
        let answers = match requests[0].batch.buckets() {
            Some(buckets) => self.matrices(&views).map(|shares| {
                let seat = (self.geometry().scheme().covering(), self.seat());
                vec![
                    buckets
                        .compute(seat, &shares, &requests[0].body, backend)
                        .ok_or(Refusal::Malformed),
                ]
            }),
            None => with_field!(field, F => self.compute_in::<F>(&views, requests, backend)),
        };
        // An answer from a share that changed meanwhile would look like a lie.
        files().zip(&views).try_for_each(|(file, view)| file.check(view))?;
        Ok(answers.unwrap_or_else(|_| vec![Err(Refusal::Malformed); requests.len()]))
    }

    fn matrices<'a, F: Field>(
        &self,
        views: &'a [Arc<View>],
    ) -> Result<Vec<MatrixRef<'a, F>>, msvc_core::Error> {
        views.iter().map(|view| MatrixRef::stored(self.geometry().shape(), view)).collect()
    }

    fn compute_in<F: Field>(
        &self,
        views: &[Arc<View>],
        requests: &[&Queries],
        backend: Backend,
    ) -> Result<Vec<Answers>, msvc_core::Error> {
        let SeatFile { geometry, seat, .. } = self.file;
        let (covering, shape) = (geometry.scheme().covering(), geometry.shape());
        let per_query = covering.seat(seat).input_shares().len();
        let read = |input: &[u8]| Input::<F>::from_bytes(shape.columns, input).ok();
        let parse = |Queries { batch, body }: &&Queries| -> Option<Vec<Input<F>>> {
            if batch.form == Form::Short {
                let keys = body.chunks(point::key_bytes(shape.columns));
                return keys.map(|key| read(&point::expand(shape.columns, key).ok()?)).collect();
            }
            body.chunks(geometry.input_bytes()).map(read).collect()
        };
        let parsed: Vec<_> = requests.iter().map(parse).collect();
        let inputs: Vec<&Input<F>> = parsed.iter().flatten().flatten().collect();
        let queries: Vec<_> = inputs.chunks(per_query).collect();

        let shares = self.matrices(views)?;
        let mut answers = compute_batch(covering, seat, &shares, &queries, backend)?.into_iter();
        let deal = |inputs: &Option<Vec<_>>| {
            let count = inputs.as_ref().ok_or(Refusal::Malformed)?.len() / per_query;
            Ok(answers.by_ref().take(count).collect())
        };
        Ok(parsed.iter().map(deal).collect())
    }

    /// The length of `count` columns of `share` from `first` on, if one request may have them.
    pub(crate) fn span(&self, share: usize, first: usize, count: usize) -> Result<usize, Refusal> {
        let geometry = self.geometry();
        let held = self.shares.iter().any(|(held, _)| *held == share);
        if !held || first.saturating_add(count) > geometry.shape().columns {
            return Err(Refusal::Malformed);
        }
        if count > geometry.batch_columns() {
            return Err(Refusal::TooLarge);
        }
        Ok(count * geometry.column_bytes())
    }

    /// Reads a [`span`](Self::span), blocking on the disk.
    pub(crate) fn read(
        &self,
        share: usize,
        first: usize,
        len: usize,
    ) -> Result<Vec<u8>, FileError> {
        let path = share_path(&self.folder, share);
        let attempt = || {
            let mut file = File::open(&path)?;
            file.seek(SeekFrom::Start(first as u64 * self.geometry().column_bytes() as u64))?;
            let mut columns = vec![0; len];
            file.read_exact(&mut columns).map(|()| columns)
        };
        attempt().map_err(FileError::at(&path))
    }
}
