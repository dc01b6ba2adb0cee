//! A reader's credential: one line of text that outlives reloads and changes of servers.

use data_encoding::BASE64;
use pir_protocol::stored::{self, Problem, Stored};
use pir_protocol::{Id, Identity, Secret, ServerAddress, TableName, codec};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

/// Leaves the file under 4 KB however many servers there are. One live server is enough to
/// learn the rest from a manifest.
const SERVER_BYTES: usize = 2560;

/// All that a reader needs. Whoever has it can read the tables of its grant, so keep it secret.
#[derive(Clone, Debug)]
pub struct Credential(#[doc(hidden)] pub Contents);

#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Contents {
    pub name: TableName,
    pub owner: Id,
    pub secret: Secret,
    pub servers: Vec<ServerAddress>,
}

impl Stored for Contents {
    const KIND: &str = "credential";
    const FORMAT: u32 = 1;
}

impl Credential {
    #[doc(hidden)]
    pub fn new(
        name: TableName,
        owner: Id,
        secret: Secret,
        mut servers: Vec<ServerAddress>,
    ) -> Self {
        while codec::encode(&servers).len() > SERVER_BYTES {
            servers.pop();
        }
        Self(Contents { name, owner, secret, servers })
    }

    /// Reads the text that `pir grant` wrote. It may be wrapped.
    ///
    /// # Errors
    /// If it is no credential, damaged, or of a later release.
    pub fn parse(text: &[u8]) -> Result<Self, Problem> {
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).trim_ascii_start();
        let text = stored::after_first_line(text, Contents::KIND, Contents::FORMAT)?;
        let mut digits = Zeroizing::new(text.to_vec());
        digits.retain(|digit| !digit.is_ascii_whitespace());
        let bytes = Zeroizing::new(BASE64.decode(&digits).map_err(|_| Problem::Damaged)?);
        let contents = stored::from_bytes(&bytes);
        contents.map(Self).map_err(|problem| match problem {
            Problem::Extended => problem,
            _ => Problem::Damaged,
        })
    }

    /// The text of its file.
    pub fn to_text(&self) -> Zeroizing<String> {
        let digits = Zeroizing::new(BASE64.encode(&stored::to_bytes(&self.0)));
        let start = format!("pir {} {} ", Contents::KIND, Contents::FORMAT);
        Zeroizing::new([&start, &digits[..], "\n"].concat())
    }

    /// The key pair with which a [`Transport`](crate::Transport) must connect.
    pub fn identity(&self) -> Identity {
        Identity::new(self.0.secret.clone())
    }
}
