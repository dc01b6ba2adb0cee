//! A reader's credential as a file.

use std::path::Path;

use pir_protocol::internal::disk;
use pir_protocol::internal::stored::Stored;
use pir_protocol::{FileError, Id, Problem, TableName};
use pir_reader::Usage;
use pir_reader::internal::CredentialFile;
use zeroize::Zeroizing;

use crate::Error;

/// All that a reader needs. Whoever has it can read its tables, so keep it secret unless it is
/// the public one.
#[derive(Clone, Debug)]
pub struct Credential(pub(crate) pir_reader::Credential);

impl Credential {
    /// Reads the file that `pir grant` or `pir invite` wrote.
    ///
    /// # Errors
    /// If it is unreadable, no credential, damaged, or of a later release.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        // Any other error would print the path, and with it the secret.
        if path.to_string_lossy().trim_start().starts_with("pir credential ") && !path.exists() {
            return Err(Usage::CredentialAsPath.into());
        }
        let text = match disk::read(path, 64 << 10) {
            Ok(text) => Self::parse(&Zeroizing::new(text)),
            Err(FileError { problem: Problem::Io(error), .. })
                if error.kind() == std::io::ErrorKind::FileTooLarge =>
            {
                Err(Problem::OtherKind(CredentialFile::KIND))
            }
            Err(error) => Err(error.problem),
        };
        Ok(text.map_err(FileError::at(path))?)
    }

    /// Reads the text of such a file, as a secrets manager might hold it. It may be wrapped.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn from_text(text: &str) -> Result<Self, Error> {
        Ok(Self::parse(text.as_bytes()).map_err(FileError::at(Path::new("credential")))?)
    }

    fn parse(text: &[u8]) -> Result<Self, Problem> {
        pir_reader::Credential::parse(text).map(Self)
    }

    /// The text of its file.
    pub fn to_text(&self) -> Zeroizing<String> {
        self.0.to_text()
    }

    /// Writes its file, with mode 0600, or 0644 if it is the public one.
    ///
    /// # Errors
    /// If the write fails, or the file exists and is not a credential of the same reader's name.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        check_destination(path, self.0.0.owner, &self.0.0.name)?;
        disk::write(path, self.to_text().as_bytes())?;
        #[cfg(unix)]
        if self.0.identity().is_none() {
            let readable = std::os::unix::fs::PermissionsExt::from_mode(0o644);
            std::fs::set_permissions(path, readable).map_err(FileError::at(path))?;
        }
        Ok(())
    }

    /// The name that the owner gave the reader.
    pub fn name(&self) -> &str {
        self.0.0.name.as_str()
    }

    /// The reader's public key, as servers see it. The public credential has none, and gives an ID
    /// that is nobody's.
    pub fn id(&self) -> Id {
        self.0.identity().map_or(Id::AUDIENCE, |identity| identity.id())
    }
}

/// Whether `name`'s credential can go to `path` and lose nothing. An empty file may be replaced.
pub(crate) fn check_destination(path: &Path, owner: Id, name: &TableName) -> Result<(), Error> {
    let Ok(existing) = path.symlink_metadata() else {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        return match folder {
            Some(folder) => Ok(folder.read_dir().map(drop).map_err(FileError::at(folder))?),
            None => Ok(()),
        };
    };
    let is_same = |old: Credential| old.0.0.owner == owner && old.0.0.name == *name;
    if existing.is_file() && (existing.len() == 0 || Credential::read(path).is_ok_and(is_same)) {
        return Ok(());
    }
    Err(Usage::WouldOverwrite(path.to_owned()).into())
}

#[cfg(test)]
mod tests {
    use pir_protocol::ServerAddress;
    use pir_protocol::internal::{Identity, Secret};

    use super::*;

    #[test]
    fn it_stays_small_and_survives_an_editor() {
        let id = Identity::new(Secret::generate()).id();
        let server = ServerAddress { id, at: format!("{}:4433", "h".repeat(253)).parse().unwrap() };
        let name = "n".repeat(64).parse().unwrap();
        let credential = Credential(pir_reader::Credential::new(
            name,
            id,
            pir_reader::internal::Role::Granted(Secret::generate()),
            vec![server; 72],
        ));
        let text = credential.to_text();
        assert!(text.len() < 4000 && credential.0.0.servers.len() >= 4);

        let edited = format!("\u{feff}\r\n{}\r\n {}\r\n", &text[..70], &text[70..]);
        assert_eq!(Credential::from_text(&edited).unwrap().id(), credential.id());
        let mistaken = Credential::read(&*text).unwrap_err().to_string();
        assert!(mistaken.contains("its file") && !mistaken.contains(&text[20..60]), "{mistaken}");
        let cut = Credential::from_text(&text[..text.len() - 9]).unwrap_err();
        assert!(cut.to_string().contains("damaged"), "{cut}");
    }
}
