//! A reader's credential: one line of text that outlives reloads and changes of servers.

use std::collections::BTreeMap;

use data_encoding::BASE64;
use pir_protocol::internal::stored::{self, Problem, Stored};
use pir_protocol::internal::{Identity, Invitation, Secret, WebUrls, codec};
use pir_protocol::{Id, ServerAddress, TableName};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

/// Leaves a granted reader's file under 4 KB however many servers there are. One live server is
/// enough to learn the rest from a manifest.
const SERVER_BYTES: usize = 2560;

/// All that a reader needs. Whoever has it can read its tables, so keep it secret unless it is
/// the public one.
#[derive(Clone, Debug)]
pub struct Credential(#[doc(hidden)] pub Contents);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Contents {
    pub name: TableName,
    pub owner: Id,
    pub role: Role,
    pub servers: Vec<ServerAddress>,
}

/// The form of every credential that format 1 cannot hold.
#[derive(Serialize, Deserialize)]
pub struct CredentialFile(Contents, WebUrls);

impl Stored for CredentialFile {
    const KIND: &str = "credential";
    const FORMAT: u32 = 2;
}

/// The form of a granted reader's credential with no web URL, which every release reads.
#[derive(Serialize, Deserialize)]
pub struct GrantedContents(TableName, Id, Secret, Vec<ServerAddress>);

impl Stored for GrantedContents {
    const KIND: &str = CredentialFile::KIND;
    const FORMAT: u32 = 1;
}

/// By what right a reader reads.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Role {
    Granted(Secret),
    Member {
        secret: Secret,
        invitation: Invitation,
        /// What opens the manifests of each table in the invitation.
        tables: BTreeMap<TableName, Secret>,
    },
    Public,
}

impl Role {
    pub(crate) fn table_secret(&self, table: &TableName) -> Option<&Secret> {
        if let Self::Member { tables, .. } = self { tables.get(table) } else { None }
    }
}

/// What seals the manifests that a table's members share. No server is ever shown it.
pub fn members_secret(owner: &Secret, table: &TableName) -> Secret {
    owner.derive_for("pir 2 members", table.as_str().as_bytes())
}

impl Credential {
    #[doc(hidden)]
    pub fn new(name: TableName, owner: Id, role: Role, mut servers: Vec<ServerAddress>) -> Self {
        while codec::encode(&(&servers, WebUrls::of(&servers))).len() > SERVER_BYTES {
            servers.pop();
        }
        Self(Contents { name, owner, role, servers })
    }

    /// Reads the text that `pir grant` or `pir invite` wrote. It may be wrapped.
    ///
    /// # Errors
    /// If it is no credential, damaged, or of a later release.
    pub fn parse(text: &[u8]) -> Result<Self, Problem> {
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).trim_ascii_start();
        match from_text(text) {
            Ok(GrantedContents(name, owner, secret, servers)) => {
                Ok(Self(Contents { name, owner, role: Role::Granted(secret), servers }))
            }
            Err(Problem::Newer(_)) => {
                from_text(text).map(|CredentialFile(mut contents, web_urls)| {
                    web_urls.restore(&mut contents.servers);
                    Self(contents)
                })
            }
            Err(problem) => Err(problem),
        }
    }

    /// The text of its file.
    pub fn to_text(&self) -> Zeroizing<String> {
        let web_urls = WebUrls::of(&self.0.servers);
        match self.0.clone() {
            Contents { name, owner, role: Role::Granted(secret), servers }
                if web_urls.is_empty() =>
            {
                to_text(&GrantedContents(name, owner, secret, servers))
            }
            contents => to_text(&CredentialFile(contents, web_urls)),
        }
    }

    /// The key pair with which a [`Transport`](crate::Transport) must connect. The public
    /// credential has none, and each of its connections needs a new one.
    pub fn identity(&self) -> Option<Identity> {
        match &self.0.role {
            Role::Granted(secret) | Role::Member { secret, .. } => {
                Some(Identity::new(secret.clone()))
            }
            Role::Public => None,
        }
    }

    /// The name of its [`Cache`](crate::Cache). Two owners may both have a public table of one name.
    pub fn cache_name(&self) -> String {
        let public = || format!("public-{}", self.0.owner);
        self.identity().map_or_else(public, |identity| identity.id().to_string())
    }

    /// The body of the [`Request::Guest`](pir_protocol::internal::Request::Guest) with which a
    /// [`Transport`](crate::Transport) must start each connection. A granted reader sends none.
    pub fn introduction(&self) -> Option<Vec<u8>> {
        match &self.0.role {
            Role::Granted(_) => None,
            Role::Member { invitation, .. } => Some(codec::encode(invitation)),
            Role::Public => Some(Vec::new()),
        }
    }
}

fn from_text<T: Stored>(text: &[u8]) -> Result<T, Problem> {
    let mut digits = Zeroizing::new(stored::after_first_line(text, T::KIND, T::FORMAT)?.to_vec());
    digits.retain(|digit| !digit.is_ascii_whitespace());
    let bytes = Zeroizing::new(BASE64.decode(&digits).map_err(|_| Problem::Damaged)?);
    stored::from_bytes(&bytes).map_err(|problem| match problem {
        Problem::Extended => problem,
        _ => Problem::Damaged,
    })
}

fn to_text<T: Stored>(contents: &T) -> Zeroizing<String> {
    let digits = Zeroizing::new(BASE64.encode(&stored::to_bytes(contents)));
    Zeroizing::new([&format!("pir {} {} ", T::KIND, T::FORMAT), &digits[..], "\n"].concat())
}
