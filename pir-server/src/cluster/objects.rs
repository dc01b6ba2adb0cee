//! The object store, in which everything is sealed under the cluster key.
//!
//! Only what S3, Google's and Azure's stores and a file system all have is used: whole objects far
//! below the size that needs a multipart upload, creation on condition that a name is free, and
//! listings, which `object_store` follows through their pages.

use std::path::PathBuf;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, PutPayload};
use pir_protocol::Refusal;
use pir_protocol::internal::disk;
use tokio::runtime::Handle;

use super::connect::connect;
use super::failure::problem;
use super::key::{ClusterKey, SEAL_BYTES};
use super::patience::patiently;
use super::placement::Parted;
use crate::{Error, StoreProblem};

/// As many as S3 lists, or deletes, in one request.
const PAGE_OBJECTS: usize = 1000;

pub(super) struct Objects {
    store: Arc<dyn ObjectStore>,
    /// Where a `file://` store is.
    root: Option<PathBuf>,
    key: ClusterKey,
    runtime: Handle,
}

impl Objects {
    pub(super) fn open(url: &str, key: ClusterKey) -> Result<Self, Error> {
        let text = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        };
        let (store, root) = connect(url, &Vec::from_iter(std::env::vars_os().filter_map(text)))?;
        Ok(Self { store, root, key, runtime: Handle::current() })
    }

    /// For a thread that may block. It logs a failure, of which the client learns only the kind.
    pub(super) fn wait<T>(
        &self,
        work: impl Future<Output = Result<T, StoreProblem>>,
    ) -> Result<T, Refusal> {
        self.runtime.block_on(work).map_err(|problem| {
            tracing::error!("cannot use the store: {problem}");
            match problem {
                StoreProblem::Failed(_) | StoreProblem::TakenOver => Refusal::Busy,
                StoreProblem::Denied(_) => Refusal::WriteFailed,
                _ => Refusal::Damaged,
            }
        })
    }

    pub(super) async fn put(&self, name: &str, plain: &[&[u8]]) -> Result<(), StoreProblem> {
        match self.write(name, plain, PutMode::Overwrite).await? {
            true => Ok(()),
            false => Err(StoreProblem::Failed(format!("another write of {name} was in the way"))),
        }
    }

    /// Whether the name was free. A write that is retried may find it taken by its own first try.
    pub(super) async fn create(&self, name: &str, plain: &[u8]) -> Result<bool, StoreProblem> {
        self.write(name, &[plain], PutMode::Create).await
    }

    async fn write(
        &self,
        name: &str,
        plain: &[&[u8]],
        mode: PutMode,
    ) -> Result<bool, StoreProblem> {
        let (path, sealed) = (&name.into(), &PutPayload::from(self.key.seal(name, plain)));
        let mode = &mode;
        patiently(|allowance| async move {
            let put = self.store.put_opts(path, sealed.clone(), mode.clone().into());
            match allowance.limit(sealed.content_length(), put).await? {
                Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
                outcome => outcome.map(|_| true).map_err(problem),
            }
        })
        .await
    }

    pub(super) async fn get(&self, name: &str, limit: usize) -> Result<Vec<u8>, StoreProblem> {
        let (path, damaged) = (&name.into(), || StoreProblem::Damaged(name.to_owned()));
        let read = patiently(|allowance| async move {
            let object = allowance.limit(0, self.store.get(path)).await?.map_err(problem)?;
            let len =
                usize::try_from(object.meta.size).ok().filter(|&len| len <= limit + SEAL_BYTES);
            let len = len.ok_or_else(damaged)?;
            let (mut sealed, mut pieces) = (Vec::with_capacity(len), object.into_stream());
            let body = async {
                while let Some(piece) = pieces.try_next().await.map_err(problem)? {
                    if sealed.len() + piece.len() > len {
                        return Err(damaged());
                    }
                    sealed.extend_from_slice(&piece);
                }
                Ok(())
            };
            allowance.limit(len, body).await??;
            Ok(sealed)
        });
        let sealed = self.unless_hidden(name, read.await).await?;
        self.key.open(name, sealed).map_err(|why| match why.is_newer() {
            true => StoreProblem::Newer(name.to_owned()),
            false => damaged(),
        })
    }

    pub(super) async fn part(
        &self,
        segment: &Parted,
        part: usize,
    ) -> Result<Vec<u8>, StoreProblem> {
        let (name, len) = (segment.part_name(part), segment.part_bytes(part));
        let bytes = self.get(&name, len).await?;
        if bytes.len() == len { Ok(bytes) } else { Err(StoreProblem::Damaged(name)) }
    }

    /// Its length before it was sealed, if it is there.
    pub(super) async fn len(&self, name: &str) -> Result<Option<u64>, StoreProblem> {
        let path = &name.into();
        let head = patiently(|allowance| async move {
            allowance.limit(0, self.store.head(path)).await?.map_err(problem)
        });
        match self.unless_hidden(name, head.await).await {
            Err(StoreProblem::Missing(_)) => Ok(None),
            about => Ok(Some(about?.size.saturating_sub(SEAL_BYTES as u64))),
        }
    }

    /// S3 denies a missing object unless the caller may list the whole bucket. One that may list
    /// its own prefix can still tell.
    async fn unless_hidden<T>(
        &self,
        name: &str,
        outcome: Result<T, StoreProblem>,
    ) -> Result<T, StoreProblem> {
        let Err(StoreProblem::Denied(denial)) = outcome else { return outcome };
        Err(match self.list(name.rsplit_once('/').map_or("", |(folder, _)| folder)).await {
            Ok(names) if names.iter().any(|listed| listed == name) => StoreProblem::Denied(denial),
            Ok(_) => StoreProblem::Missing(name.to_owned()),
            Err(_) => StoreProblem::Denied(format!(
                "{name} is denied or missing, which only a caller who may list can tell apart: {denial}"
            )),
        })
    }

    /// The whole names of the objects and the folders that are directly in `folder`, in no order.
    pub(super) async fn list(&self, folder: &str) -> Result<Vec<String>, StoreProblem> {
        let folder = &folder.into();
        let found = patiently(|allowance| async move {
            allowance.limit(0, self.store.list_with_delimiter(Some(folder))).await?.map_err(problem)
        });
        let found = found.await?;
        let objects = found.objects.into_iter().map(|object| object.location);
        Ok(objects.chain(found.common_prefixes).map(String::from).collect())
    }

    pub(super) async fn delete(&self, name: &str) -> Result<(), StoreProblem> {
        self.delete_all(&[name.into()]).await
    }

    pub(super) async fn delete_folder(&self, folder: &str) -> Result<(), StoreProblem> {
        let failed = |why: &dyn std::fmt::Display| StoreProblem::Failed(why.to_string());
        if let Some(folder) = self.root.as_ref().map(|root| root.join(folder)) {
            // The library's listings hide the file that a write leaves if it is killed.
            let removal = tokio::task::spawn_blocking(move || disk::remove_folder(&folder));
            return removal.await.map_err(|why| failed(&why))?.map_err(|why| failed(&why));
        }
        let (folder, mut before) = (&folder.into(), Vec::new());
        loop {
            let names = patiently(|allowance| async move {
                let names = self.store.list(Some(folder)).map_ok(|object| object.location);
                allowance.limit(0, names.take(PAGE_OBJECTS).try_collect()).await?.map_err(problem)
            });
            let names: Vec<Path> = names.await?;
            match names.first() {
                None => return Ok(()),
                // A store that cannot delete in bulk may answer "not found" to the whole request.
                Some(left) if before.contains(left) => {
                    return Err(failed(&format!("it still lists {left}, which it was to delete")));
                }
                Some(_) => self.delete_all(&names).await?,
            }
            before = names;
        }
    }

    async fn delete_all(&self, names: &[Path]) -> Result<(), StoreProblem> {
        // Some stores take a request for each, so each is given the time of so many bytes.
        const EACH_BYTES: usize = 20_000;
        patiently(|allowance| async move {
            let outcomes = self.store.delete_stream(stream::iter(names.to_vec()).map(Ok).boxed());
            let all = outcomes.map(|outcome| unless_gone(outcome.map(drop))).try_collect();
            allowance.limit(names.len() * EACH_BYTES, all).await?
        })
        .await
    }
}

impl std::fmt::Debug for Objects {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        // The library's own may show its credentials.
        f.debug_struct("Objects").finish_non_exhaustive()
    }
}

fn unless_gone(outcome: object_store::Result<()>) -> Result<(), StoreProblem> {
    match outcome {
        Err(object_store::Error::NotFound { .. }) => Ok(()),
        outcome => outcome.map_err(problem),
    }
}
