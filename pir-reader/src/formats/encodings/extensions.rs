//! The tagged fields that may follow an outline of any format.
//!
//! A reader passes over an even tag that it does not know, and refuses an odd one. Released readers
//! pass over them all, so an outline with an odd tag is of format 3, which is otherwise format 2.

use pir_protocol::internal::codec;
use pir_text::{Depths, Look};
use zeroize::Zeroizing;

use crate::formats::outline::Outline;
use crate::layout::Content;
use crate::layout::encryption::{Encryption, OwnersPart};
use crate::layout::exact::Bound;
use crate::layout::table::Several;

/// In the order of their tags. None has a length that follows from what an update changed.
const EXTENSIONS: [Extension; 10] = [
    // A kind of key that format 2 has no number for, by name.
    Extension {
        tag: 1,
        write: |outline| {
            let kind = outline.table()?.matching.filter(|kind| !super::v2::KINDS.contains(kind));
            Some(kind?.to_string().into_bytes())
        },
        read: |outline, bytes| {
            outline.table_mut()?.matching = Some(str::from_utf8(bytes).ok()?.parse().ok()?);
            Some(())
        },
    },
    Extension {
        tag: 2,
        write: |outline| Some(outline.table()?.keys.look?.to_bytes()),
        read: |outline, bytes| {
            outline.table_mut()?.keys.look = Some(Look::from_bytes(bytes)?);
            Some(())
        },
    },
    Extension {
        tag: 3,
        write: |outline| {
            let Several { also, split, range_end } = outline.table()?.keys.several.as_ref()?;
            Some(codec::encode(&(also, split, range_end)))
        },
        read: |outline, bytes| {
            let (also, split, range_end) = codec::decode(bytes)?;
            outline.table_mut()?.keys.several = Some(Several { also, split, range_end });
            Some(())
        },
    },
    Extension {
        tag: 5,
        write: |outline| {
            let layout = outline.table().filter(|layout| layout.kind().is_hex)?;
            Some(layout.keys.hash_lengths.to_le_bytes().into())
        },
        read: |outline, bytes| {
            outline.table_mut()?.keys.hash_lengths = u64::from_le_bytes(bytes.try_into().ok()?);
            Some(())
        },
    },
    Extension {
        tag: 7,
        write: |outline| {
            let Encryption { public_key, shares, depths, .. } = outline.encryption()?;
            Some(codec::encode(&(public_key, shares, &depths.to_bytes()[..])))
        },
        read: |outline, bytes| {
            let (public_key, shares, depths) = codec::decode(bytes)?;
            let depths = Depths::from_bytes(depths)?;
            outline.table_mut()?.encryption =
                Some(Encryption { public_key, shares, depths, owners: None });
            Some(())
        },
    },
    Extension {
        tag: 8,
        write: |outline| {
            let OwnersPart { secret, usual_bytes, quota } =
                outline.encryption()?.owners.as_ref()?;
            Some(codec::encode(&(secret, usual_bytes, quota)))
        },
        read: |outline, bytes| {
            let (secret, usual_bytes, quota) = codec::decode(bytes)?;
            outline.encryption_mut()?.owners = Some(OwnersPart { secret, usual_bytes, quota });
            Some(())
        },
    },
    // A reader that passed over it would call a replica that lags a liar.
    Extension {
        tag: 9,
        write: |outline| outline.allows_lag().then(Vec::new),
        read: |outline, _| outline.table_mut().map(|layout| layout.allows_lag = true),
    },
    Extension {
        tag: 10,
        write: |outline| outline.absent.as_ref().map(codec::encode),
        read: |outline, bytes| codec::decode(bytes).map(|absent| outline.absent = Some(absent)),
    },
    Extension {
        tag: 12,
        write: |outline| match &outline.content {
            Content::Matrix(layout) if layout.row_change > 0.0 => {
                Some(layout.row_change.to_le_bytes().into())
            }
            _ => None,
        },
        read: |outline, bytes| {
            let Content::Matrix(layout) = &mut outline.content else { return None };
            layout.row_change = f64::from_le_bytes(bytes.try_into().ok()?);
            Some(())
        },
    },
    Extension {
        tag: 14,
        write: |outline| match &outline.content {
            Content::Polynomial(layout) => layout.bound.as_ref().map(Bound::to_bytes),
            _ => None,
        },
        read: |outline, bytes| {
            let Content::Polynomial(layout) = &mut outline.content else { return None };
            layout.bound = Some(Bound::from_bytes(bytes)?);
            Some(())
        },
    },
];

struct Extension {
    tag: u32,
    /// Gives `None` if the outline has no use for it.
    write: fn(&Outline) -> Option<Vec<u8>>,
    read: fn(&mut Outline, &[u8]) -> Option<()>,
}

fn is_binding(tag: u32) -> bool {
    tag % 2 == 1
}

/// Whether the outline has one that no reader may pass over.
pub(super) fn bind(outline: &Outline) -> bool {
    EXTENSIONS.iter().any(|one| is_binding(one.tag) && (one.write)(outline).is_some())
}

/// A list of tags with their bytes, or nothing at all in place of an empty one.
pub(super) fn encode(outline: &Outline) -> Zeroizing<Vec<u8>> {
    let write = |one: &Extension| Some((one.tag, Zeroizing::new((one.write)(outline)?)));
    let all = Vec::from_iter(EXTENSIONS.iter().filter_map(write));
    Zeroizing::new(if all.is_empty() { Vec::new() } else { codec::encode(&all) })
}

/// The zeros that pad an outline are an empty list.
pub(super) fn decode(outline: &mut Outline, bytes: &[u8]) -> Option<()> {
    let all: Vec<(u32, &[u8])> =
        if bytes.is_empty() { Vec::new() } else { codec::decode_start(bytes)? };
    for (tag, bytes) in all {
        match EXTENSIONS.iter().find(|one| one.tag == tag) {
            Some(known) => (known.read)(outline, bytes)?,
            None if is_binding(tag) => return None,
            None => {}
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use msvc_core::Shape;
    use pir_protocol::{FieldKind, Geometry, Scheme};
    use pir_text::Match;

    use super::*;
    use crate::layout::table::Layout;

    #[test]
    fn an_unknown_tag_is_passed_over_only_if_it_is_even() {
        let layout = Layout {
            names: [].into(),
            records: 0,
            key: Vec::new(),
            composite: false,
            ignore_case: false,
            hash_secret: codec::decode(&[7; 32]).unwrap(),
            boundaries: [].into(),
            matching: None,
            short_queries: false,
            allows_lag: false,
            keys: Default::default(),
            encryption: None,
        };
        let geometry =
            Geometry::new(Scheme::Four, FieldKind::Binary, Shape { rows: 64, columns: 1 });
        let mut outline = Outline::new(geometry.unwrap(), Vec::new(), Content::Table(layout));
        assert!(encode(&outline).is_empty() && !bind(&outline));

        assert!(decode(&mut outline, b"\x02\x01\x04name\x64\x01?\0\0").is_some());
        assert_eq!(outline.table().unwrap().matching, Some(Match::Name));
        assert!(*encode(&outline) == b"\x01\x01\x04name" && bind(&outline));
        assert!(decode(&mut outline, b"\x01\x65\x01?").is_none());
        assert!(decode(&mut outline, b"\x01\x01\x05fuzzy").is_none());
    }
}
