//! From a store's URL and the environment to a client of that store.

use std::path::PathBuf;
use std::sync::Arc;

use hyper::Uri;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};
use pir_protocol::internal::disk;

use super::failure::problem;
use crate::{Error, StoreProblem};

/// The library's own time-out and retries are off, since `patience.rs` has those.
const NO_TIMEOUT: &str = "1h";

/// The client, and where a `file://` store is. `variables` are the environment's.
pub(super) fn connect(
    url: &str,
    variables: &[(String, String)],
) -> Result<(Arc<dyn ObjectStore>, Option<PathBuf>), Error> {
    let (scheme, rest) = url.split_once("://").ok_or(StoreProblem::Url)?;
    let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
    let is_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    let once = RetryConfig { max_retries: 0, ..RetryConfig::default() };

    // The builders share their methods' names, and no trait.
    macro_rules! build {
        ($builder:expr, $key:ident, $prefix:literal) => {{
            let mut builder = $builder.with_retry(once);
            for (key, value) in settings::<$key>($prefix, variables)? {
                builder = builder.with_config(key, value);
            }
            let builder = builder.with_config($key::Client(ClientConfigKey::Timeout), NO_TIMEOUT);
            Box::new(builder.build().map_err(problem)?) as Box<dyn ObjectStore>
        }};
    }
    let store = match (scheme, !bucket.is_empty() && bucket.chars().all(is_name)) {
        ("file", _) if bucket.is_empty() && !prefix.is_empty() => {
            disk::create_folder(rest.as_ref())?;
            let folder = LocalFileSystem::new_with_prefix(rest).map_err(problem)?;
            let folder = folder.with_fsync(true).with_automatic_cleanup(true);
            return Ok((Arc::new(folder), Some(rest.into())));
        }
        ("s3", true) => {
            build!(AmazonS3Builder::from_env().with_bucket_name(bucket), AmazonS3ConfigKey, "AWS_")
        }
        ("gs", true) => {
            let builder = GoogleCloudStorageBuilder::from_env().with_bucket_name(bucket);
            build!(builder, GoogleConfigKey, "GOOGLE_")
        }
        ("az", true) => {
            let builder = MicrosoftAzureBuilder::from_env().with_container_name(bucket);
            build!(builder, AzureConfigKey, "AZURE_")
        }
        _ => return Err(StoreProblem::Url.into()),
    };
    let prefix = Path::parse(prefix).map_err(|_| StoreProblem::Url)?;
    Ok((Arc::new(PrefixStore::new(store, prefix)), None))
}

/// The variables that the library knows, without the white space that a secret's file leaves around
/// them. It would panic at one that cannot stand in a header or in a URL.
fn settings<'a, K: std::str::FromStr>(
    prefix: &str,
    variables: &'a [(String, String)],
) -> Result<Vec<(K, &'a str)>, StoreProblem> {
    const URLS: [&str; 5] = ["_ENDPOINT", "_URL", "_URL_S3", "_URL_STS", "_FULL_URI"];
    const TEXTS: [&str; 2] = ["_SERVICE_ACCOUNT_KEY", "_CERTIFICATE"];
    const PATHS: [&str; 4] = ["_FILE", "_PATH", "_ACCOUNT", "_CREDENTIALS"];

    let mut known = Vec::new();
    for (name, value) in variables.iter().filter(|(name, _)| name.starts_with(prefix)) {
        let (Ok(key), value) = (name.to_ascii_lowercase().parse(), value.trim()) else { continue };
        let ends = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
        let is_url = value.parse::<Uri>().is_ok_and(|uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri
                    .authority()
                    .is_some_and(|at| at.port().is_some() || at.as_str().ends_with(at.host()))
        });
        let wrong = |why| Err(StoreProblem::Setting(name.clone(), why));
        if ends(&URLS) && !ends(&["_FABRIC_ENDPOINT", "_PROXY_URL"]) && !is_url {
            return wrong("must be a URL that starts with https:// or http://");
        }
        if name.ends_with("_REGION")
            && !value.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        {
            return wrong("must be a region's name, such as eu-west-1");
        }
        if !ends(&TEXTS)
            && !ends(&PATHS)
            && !value.bytes().all(|byte| (b' '..=b'~').contains(&byte))
        {
            return wrong("must be one line of printable ASCII");
        }
        known.push((key, value));
    }
    Ok(known)
}
