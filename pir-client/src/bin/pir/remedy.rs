//! What to do about a server's damage, which depends on the command that met it.

use pir_client::{Error, Fault, Refusal, Usage};

/// What a command needs of the servers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Need {
    /// One sound copy of each share, which is also all that a reshare needs.
    OneCopy,
    Every,
}

impl Need {
    /// The advice that follows `error`, where its own text has none.
    pub(crate) fn remedy(self, error: &Error) -> Option<&'static str> {
        let is_damage = |fault: Fault| {
            fault.is_lie()
                || matches!(fault, Fault::Refused(Refusal::Damaged | Refusal::NoSuchTable))
        };
        let damaged = error.faults().iter().filter(|blamed| is_damage(blamed.fault)).count();
        Some(match (self, error) {
            (Self::OneCopy, Error::Usage(Usage::TooLarge(_) | Usage::ManifestTooLarge)) => {
                "Its segments are too large to merge. Take its largest records out with `pir update --delete`."
            }
            (_, Error::Unavailable(_)) if damaged == 0 => return None,
            (Self::Every, Error::Lied(_) | Error::Unavailable(_)) => {
                "The owner can mend a damaged or lost copy with `pir reshare`, or where too many are, by \
                 loading the table again. A server that lies again should be replaced."
            }
            (Self::OneCopy, Error::Lied(faults) | Error::Unavailable(faults))
                if damaged < faults.len() =>
            {
                "Try again once the others are back. If they are gone for good, replace them and load \
                 the table again from its file."
            }
            (Self::OneCopy, Error::Lied(_) | Error::Unavailable(_)) => {
                "Too few sound copies are left to read the table back. Load it again from its file."
            }
            _ => return None,
        })
    }
}
