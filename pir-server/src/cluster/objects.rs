//! The object store, in which everything is sealed under the cluster key.
//!
//! Only what S3, Google's and Azure's stores and a file system all have is used: whole objects far
//! below the size that needs a multipart upload, creation on condition that a name is free, and
//! listings, which `object_store` follows through their pages.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{BackoffConfig, ObjectStore, ObjectStoreExt, PutMode, RetryConfig};
use pir_protocol::Refusal;
use pir_protocol::internal::disk;
use tokio::runtime::Handle;

use super::key::{ClusterKey, SEAL_BYTES};
use super::placement::Parted;
use crate::{Error, StoreProblem};

pub(super) struct Objects {
    store: Arc<dyn ObjectStore>,
    /// Where a `file://` store is.
    root: Option<PathBuf>,
    key: ClusterKey,
    runtime: Handle,
}

impl Objects {
    pub(super) fn open(url: &str, key: ClusterKey) -> Result<Self, Error> {
        let (scheme, rest) = url.split_once("://").ok_or(StoreProblem::Url)?;
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        // The library's own three minutes would outlast every client's patience.
        let backoff = BackoffConfig { max_backoff: Duration::from_secs(2), ..Default::default() };
        let retry =
            RetryConfig { backoff, max_retries: 20, retry_timeout: Duration::from_secs(10) };
        let within =
            |store: Result<Box<dyn ObjectStore>, _>| -> Result<Arc<dyn ObjectStore>, StoreProblem> {
                let prefix = Path::parse(prefix).map_err(|_| StoreProblem::Url)?;
                Ok(Arc::new(PrefixStore::new(store.map_err(problem)?, prefix)))
            };
        let is_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let store = match (scheme, !bucket.is_empty() && bucket.chars().all(is_name)) {
            ("file", _) if bucket.is_empty() && !prefix.is_empty() => {
                disk::create_folder(rest.as_ref())?;
                let folder = LocalFileSystem::new_with_prefix(rest).map_err(problem)?;
                Arc::new(folder.with_fsync(true).with_automatic_cleanup(true))
            }
            ("s3", true) => {
                let builder = AmazonS3Builder::from_env().with_bucket_name(bucket);
                within(builder.with_retry(retry).build().map(|store| Box::new(store) as _))?
            }
            ("gs", true) => {
                let builder = GoogleCloudStorageBuilder::from_env().with_bucket_name(bucket);
                within(builder.with_retry(retry).build().map(|store| Box::new(store) as _))?
            }
            ("az", true) => {
                let builder = MicrosoftAzureBuilder::from_env().with_container_name(bucket);
                within(builder.with_retry(retry).build().map(|store| Box::new(store) as _))?
            }
            _ => return Err(StoreProblem::Url.into()),
        };
        let root = (scheme == "file").then(|| rest.into());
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
        self.store
            .put(&name.into(), self.key.seal(name, plain).into())
            .await
            .map(drop)
            .map_err(problem)
    }

    /// Whether the name was free. A write that is retried may find it taken by its own first try.
    pub(super) async fn create(&self, name: &str, plain: &[u8]) -> Result<bool, StoreProblem> {
        let sealed = self.key.seal(name, &[plain]).into();
        match self.store.put_opts(&name.into(), sealed, PutMode::Create.into()).await {
            Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
            outcome => outcome.map(|_| true).map_err(problem),
        }
    }

    pub(super) async fn get(&self, name: &str, limit: usize) -> Result<Vec<u8>, StoreProblem> {
        let damaged = || StoreProblem::Damaged(name.to_owned());
        let object = self.store.get(&name.into()).await.map_err(problem)?;
        let len = usize::try_from(object.meta.size).ok().filter(|&len| len <= limit + SEAL_BYTES);
        let len = len.ok_or_else(damaged)?;
        let (mut sealed, mut pieces) = (Vec::with_capacity(len), object.into_stream());
        while let Some(piece) = pieces.try_next().await.map_err(problem)? {
            if sealed.len() + piece.len() > len {
                return Err(damaged());
            }
            sealed.extend_from_slice(&piece);
        }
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
        match self.store.head(&name.into()).await {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            about => Ok(Some(about.map_err(problem)?.size.saturating_sub(SEAL_BYTES as u64))),
        }
    }

    /// The whole names of the objects and the folders that are directly in `folder`, in no order.
    pub(super) async fn list(&self, folder: &str) -> Result<Vec<String>, StoreProblem> {
        let found = self.store.list_with_delimiter(Some(&folder.into())).await.map_err(problem)?;
        let objects = found.objects.into_iter().map(|object| object.location);
        Ok(objects.chain(found.common_prefixes).map(String::from).collect())
    }

    pub(super) async fn delete(&self, name: &str) -> Result<(), StoreProblem> {
        unless_gone(self.store.delete(&name.into()).await)
    }

    pub(super) async fn delete_folder(&self, folder: &str) -> Result<(), StoreProblem> {
        let failed = |why: &dyn std::fmt::Display| StoreProblem::Failed(why.to_string());
        if let Some(folder) = self.root.as_ref().map(|root| root.join(folder)) {
            // The library's listings hide the file that a write leaves if it is killed.
            let removal = tokio::task::spawn_blocking(move || disk::remove_folder(&folder));
            return removal.await.map_err(|why| failed(&why))?.map_err(|why| failed(&why));
        }
        let names = || self.store.list(Some(&folder.into())).map_ok(|object| object.location);
        let outcomes = self.store.delete_stream(names().boxed());
        outcomes.map(|outcome| unless_gone(outcome.map(drop))).try_collect::<()>().await?;
        // A store that cannot delete in bulk may answer "not found" to the whole request.
        match names().try_next().await.map_err(problem)? {
            Some(left) => Err(failed(&format!("it still lists {left}, which it was to delete"))),
            None => Ok(()),
        }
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

fn problem(error: object_store::Error) -> StoreProblem {
    use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};
    // A credential may be in the query of a request's URL, or in a reply after its error's code.
    let text = error.to_string();
    let text = text.split_inclusive("</Code>").next().unwrap_or_default();
    let words = text.split(' ').map(|word| {
        if word.contains("://") { word.split('?').next().unwrap_or(word) } else { word }
    });
    let text = format!("{:.500}", Vec::from_iter(words).join(" "));
    match error {
        NotFound { path, .. } => StoreProblem::Missing(path),
        PermissionDenied { .. } | Unauthenticated { .. } => StoreProblem::Denied(text),
        _ => StoreProblem::Failed(text),
    }
}
