//! Lists of breached passwords: `HASH:count`, `HASH:password` and `email:HASH`.

use super::{Dialect, Guess};
use crate::recognising::kind::Kind;
use crate::recognising::opening::Opening;

/// A colon splits only after a hash or an email address. Elsewhere it is as likely part of a
/// key, as in `192.0.2.7:80` or `12:30`.
pub(crate) fn dialect(opening: &Opening<'_>, guess: Option<&Guess>) -> Option<Dialect> {
    let has_key = |line: &&str| {
        line.split_once(':').is_some_and(|(key, _)| {
            matches!(Kind::of(key), Kind::Hash | Kind::Email) && !key.contains([',', ';', '|'])
        })
    };
    let (first, below) = opening.lines.split_first()?;
    let keyed = below.iter().copied().filter(has_key).count();
    let fits = match below {
        [] => has_key(first),
        _ => first.contains(':') && keyed * 10 >= below.len() * 9,
    };
    (fits && guess.is_none_or(|guess| !guess.is_even || below.is_empty()))
        .then(|| Dialect::keyed(b':', 2))
}
