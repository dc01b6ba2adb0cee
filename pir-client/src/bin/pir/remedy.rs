//! What to do about an error. The libraries say what happened, and advice that names a command is here.

use pir_client::{Error, Fault, Kind, LinkError, Refusal, ServerFault, Usage};

/// What a command needs of the servers.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Need {
    /// One sound copy of each share, which is also all that a reshare needs.
    OneCopy,
    Every,
}

impl Need {
    /// The whole message for `error`.
    pub(crate) fn advise(self, error: &Error) -> String {
        let mut text = error.to_string();
        for blamed in error.faults() {
            text = text.replace(&blamed.to_string(), &advised(blamed));
        }
        if let Error::Usage(usage) = error {
            text.extend(for_usage(usage).map(|remedy| format!("; {remedy}")));
        }
        text + &self.for_damage(error).map(|remedy| format!("\n{remedy}")).unwrap_or_default()
    }

    fn for_damage(self, error: &Error) -> Option<&'static str> {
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

/// What a server did, and what to do about that.
pub(crate) fn advised(blamed: &ServerFault) -> String {
    let remedy = match blamed.fault {
        Fault::Behind { .. } => "; see the owner's `pir status`",
        Fault::TooOld | Fault::TooOldFor(_) => "; upgrade its `pir-server`",
        Fault::Refused(Refusal::NoManifest) => "; the owner should run `pir grant` again",
        Fault::Link(LinkError::WrongIdentity) => "; compare with the line that `pir-server` prints",
        Fault::Link(LinkError::Stalled) => " (see --timeout)",
        _ => "",
    };
    format!("{blamed}{remedy}")
}

fn for_usage(usage: &Usage) -> Option<String> {
    Some(match usage {
        Usage::NoOwner(_) => "run `pir init`, or pass --credential to act as a reader".into(),
        Usage::NoSuchTable(_) => "the owner's `pir status` lists what they have".into(),
        Usage::WrongKind { found: Kind::Matrix, .. } => "use `pir matrix apply`".into(),
        Usage::WrongKind { found: Kind::Polynomial, .. } => "use `pir poly eval`".into(),
        Usage::WrongKind { .. } => "use `pir get`".into(),
        Usage::NoPasswords => {
            "its owner can load it with --passwords sha1 or --passwords ntlm".into()
        }
        Usage::NotHashed => "add --passwords to look up a password".into(),
        Usage::SeveralKeys(table) => format!("run `pir update {table} NEW_FILE --since OLD_FILE`"),
        Usage::NoServers => "add them with `pir server add SERVER_ID@HOST:PORT`".into(),
        Usage::EmptySeat { .. } => "add one with `pir server add`".into(),
        Usage::RepeatedServer(one) => {
            format!("if it has moved, first run `pir server remove {:.8}`", one.id)
        }
        Usage::AddressTaken(one) => format!("first run `pir server remove {}`", one.id),
        Usage::NoSuchServer(_) => "`pir server list` gives their IDs".into(),
        Usage::NoSuchReader(_) => "`pir readers` lists them".into(),
        Usage::NoSuchRemovedServer(_) => {
            "`pir status` lists them, and one that has a seat needs `pir server remove` first"
                .into()
        }
        Usage::ReshareFirst(table) => format!("run `pir reshare {table}` first"),
        Usage::UnknownReader(id) => format!(
            "with this release on every server, run `pir status` from the copy of the home that \
             granted it, or end its access with `pir revoke {id}`"
        ),
        _ => return None,
    })
}
