//! The reader, and its lookups.

use std::fmt;
use std::sync::Arc;

use crate::errors::usage::parse_name;
use crate::formats::credential::Contents;
use crate::layout::Content;
use crate::layout::table::{Asked, Typed};
use crate::lookup::answers::Answers;
use crate::lookup::call::Call;
use crate::session::Session;
use crate::{Credential, Error, Host, Record, Snapshot};

/// Asks the servers, and returns only what it has verified.
///
/// Clones share their manifests and their host.
///
/// # Errors
/// Each method gives [`Error::Lied`] or [`Error::Unavailable`] when some seat has no server
/// that answers truly, and [`Error::Usage`] for a name that is unknown or of another kind.
#[derive(Clone)]
pub struct Reader {
    #[doc(hidden)]
    pub session: Arc<Session>,
}

impl Reader {
    /// The reader that `credential` was made for.
    pub fn new(credential: Credential, host: Host) -> Self {
        let Contents { owner, role, servers, .. } = credential.0;
        Self { session: Session::new(owner, role, servers, host) }
    }

    /// The records of `key`, in file order. None at all is a verified "no such key".
    ///
    /// A table that matches gives those of every entry that covers it, the most specific first.
    pub async fn get(&self, table: &str, key: &str) -> Result<Vec<Record>, Error> {
        Ok(self.get_many(table, &[key]).await?.pop().unwrap_or_default())
    }

    /// The records of each key, all from one version of the table. Servers answer a thousand
    /// keys in a few passes, and learn only how many there are.
    pub async fn get_many(
        &self,
        table: &str,
        keys: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        self.records(table, Typed::Keys.all(keys)).await
    }

    /// The same for passwords, each hashed here as the table's were.
    pub async fn get_passwords(
        &self,
        table: &str,
        passwords: &[impl AsRef<str> + Sync],
    ) -> Result<Vec<Vec<Record>>, Error> {
        self.records(table, Typed::Passwords.all(passwords)).await
    }

    async fn records(&self, table: &str, keys: Vec<Asked>) -> Result<Vec<Vec<Record>>, Error> {
        let answers = self.look_up(table, keys).await?;
        Ok(answers.into_records(&self.session, &false.into()).collect::<Result<_, _>>()?)
    }

    /// A result for each key by itself, with the entries that gave it.
    #[doc(hidden)]
    pub async fn look_up(&self, table: &str, keys: Vec<Asked>) -> Result<Answers, Error> {
        let mut snapshot = self.snapshot(table).await?;
        // An error that is the servers' fault names them itself.
        let fetched = snapshot.fetch(keys).await?;
        snapshot.finish();
        Ok(fetched.answers().await)
    }

    /// For a list whose results are too many to hold at once.
    pub async fn snapshot(&self, table: &str) -> Result<Snapshot<'_>, Error> {
        Ok(Snapshot::new(&self.session, Call::start(&self.session, parse_name(table)?).await?))
    }

    /// The names of the columns that make a table's key; none if it is keyed by position.
    pub async fn key_columns(&self, table: &str) -> Result<Vec<String>, Error> {
        let mut call = Call::start(&self.session, parse_name(table)?).await?;
        loop {
            if let Content::Table(layout) = &call.manifest.outline.content {
                return Ok(layout.key.clone());
            }
            if !call.refresh().await? {
                return Err(call.wrong_kind());
            }
        }
    }

    /// Tells the servers that it is done. Call it before the process exits; until they notice,
    /// abandoned connections count against the reader's limit. It first waits a few
    /// milliseconds, so that its time does not show how long the last result took to decode.
    pub async fn close(self) {
        self.session.close().await;
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").finish_non_exhaustive()
    }
}
