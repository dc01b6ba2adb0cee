//! Counts the keys of a table with a kind, and those that its file spells in more than one way.

use std::collections::BTreeSet;
use std::fmt;

use pir_datasets::printable;
use pir_reader::Record;
use pir_reader::internal::encoding::Encoded;
use pir_reader::internal::table::Layout;

use crate::Error;
use crate::sort::Sorted;

/// Keys that the file spells in several ways, and that the table's kind makes one. It displays as a warning.
#[derive(Clone)]
#[non_exhaustive]
pub struct Respelled {
    /// How many there are.
    pub keys: u64,
    /// Two spellings of one of them.
    pub example: [String; 2],
}

#[derive(Default)]
pub(super) struct KeyCount {
    pub(super) keys: u64,
    pub(super) repeated: u64,
    pub(super) respelled: Option<Respelled>,
}

impl KeyCount {
    /// It reads the records, since a place may have several keys.
    pub(super) fn of(records: &Sorted, layout: &Layout) -> Result<Self, Error> {
        let (mut count, mut cursor, mut group) =
            (Self::default(), records.cursor()?, Default::default());
        while let Some(place) = cursor.peek().cloned() {
            cursor.read_group(&place, &mut group)?;
            let mut all = Vec::from_iter(Encoded::all(&group).map(|(record, _)| record));
            all.sort_by_key(|record| record.key);
            for same in all.chunk_by(|one, other| one.key == other.key) {
                count.keys += 1;
                if same.len() > 1 {
                    count.add_repeated(same, layout);
                }
            }
        }
        Ok(count)
    }

    fn add_repeated(&mut self, same: &[Encoded<'_>], layout: &Layout) {
        self.repeated += 1;
        let mut spellings =
            BTreeSet::from_iter(same.iter().filter_map(|one| spelling(*one, layout)));
        if let (Some(first), Some(second)) = (spellings.pop_first(), spellings.pop_first()) {
            self.respelled.get_or_insert(Respelled { keys: 0, example: [first, second] }).keys += 1;
        }
    }
}

/// How a record spells the key that it is stored under, if that is in a field of its own.
fn spelling(encoded: Encoded<'_>, layout: &Layout) -> Option<String> {
    let (record, kind) = (Record::decode(encoded, &layout.names), layout.kind());
    let several = layout.keys.several.clone().unwrap_or_default();
    let main = Vec::from_iter(layout.key.iter().filter_map(|name| record.get(name))).join(",");
    let others = Vec::from_iter(several.also.iter().filter_map(|name| record.get(name)));
    let cells = others.iter().map(|cell| &cell[..]).chain([&main[..]]);
    let parts = cells.flat_map(|cell| cell.split(|c| Some(c) == several.split));
    let is_its = |text: &&str| {
        kind.spell(&layout.rule().normalize(text)).is_ok_and(|key| kind.pack(&key) == encoded.key)
    };
    [&main[..]].into_iter().chain(parts).map(str::trim).find(is_its).map(str::to_owned)
}

impl fmt::Display for Respelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [one, other] = self.example.each_ref().map(|spelling| printable(spelling));
        write!(
            f,
            "the file spells {} of its keys in more than one way, such as `{one:.80}` and `{other:.80}`; \
             a lookup of either finds both, and deleting either deletes both",
            self.keys
        )
    }
}

impl fmt::Debug for Respelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Respelled").field("keys", &self.keys).finish_non_exhaustive()
    }
}
