//! Works out which elements are the records, by looking ahead without consuming.

use std::collections::{BTreeMap, BTreeSet};

use super::element::Element;
use super::events::{Event, Events};
use crate::decoding::text::Text;
use crate::key::loose_name;
use crate::limits::MAX_RECORD_BYTES;
use crate::{Error, KeyOptions};

pub(super) enum Choice {
    /// The outermost elements of this name.
    Named(String),
    /// The elements at one depth that have one of the `names`, or a member that a key is in. So a
    /// list of companies counts too, however far after the list of people it starts.
    AtDepth { depth: usize, names: BTreeSet<String>, keys: Vec<String> },
}

/// How many elements there are of each name, at each depth below the root.
type Counts = BTreeMap<usize, BTreeMap<String, usize>>;

impl Choice {
    /// The shallowest depth at which several elements have the key, or else at which a name repeats.
    pub(super) fn survey(text: &mut Text, options: &KeyOptions) -> Result<Self, Error> {
        while !text.is_complete() && text.rest().len() < MAX_RECORD_BYTES / 2 {
            text.extend()?;
        }
        let wanted = options.columns.iter().chain(&options.also);
        let first_steps =
            wanted.flat_map(|path| path.split('.').take(1).flat_map(|step| step.split('+')));
        let keys = Vec::from_iter(first_steps.map(loose_name));

        let (mut all, mut keyed, mut open) = (Counts::new(), Counts::new(), Vec::new());
        let mut events = Events::ahead(text);
        let is_key = |name: &str| !keys.is_empty() && keys.contains(&loose_name(name));
        // The reading itself reports any fault, and the window may end anywhere.
        while let Ok(event) = events.next() {
            events.start_record();
            match event {
                Event::Start(name, attributes) => {
                    if let Some((_, has_key)) = open.last_mut() {
                        *has_key |= is_key(&name);
                    }
                    let has_key = is_key(&name) || attributes.iter().any(|(name, _)| is_key(name));
                    open.push((name, has_key));
                }
                Event::End => {
                    let Some((name, has_key)) = open.pop().filter(|_| !open.is_empty()) else {
                        break;
                    };
                    for counts in
                        [Some(&mut all), has_key.then_some(&mut keyed)].into_iter().flatten()
                    {
                        *counts.entry(open.len()).or_default().entry(name.clone()).or_default() +=
                            1;
                    }
                }
                Event::Text(_) => {}
                Event::Finished => break,
            }
        }
        let has_several = |names: &BTreeMap<_, usize>| names.values().sum::<usize>() > 1;
        let by_key = keyed.iter().find(|(_, names)| has_several(names)).or(keyed.first_key_value());
        let mut repeated = all.clone();
        repeated.values_mut().for_each(|names| names.retain(|_, count| *count > 1));
        let by_name =
            repeated.iter().find(|(_, names)| !names.is_empty()).or(all.first_key_value());
        let (depth, names) = by_key.or(by_name).map_or((1, BTreeSet::new()), |(&depth, names)| {
            (depth, names.keys().cloned().collect())
        });
        Ok(Self::AtDepth { depth, names, keys })
    }

    pub(super) fn may_take(&self, name: &str, depth: usize) -> bool {
        match self {
            Self::Named(wanted) => is_named(name, wanted),
            Self::AtDepth { depth: own, .. } => depth == *own,
        }
    }

    /// Where no key is named, it is the first member of the first record.
    pub(super) fn takes(&mut self, name: &str, element: &Element) -> bool {
        let Self::AtDepth { names, keys, .. } = self else { return true };
        if names.contains(name) && keys.is_empty() {
            keys.push(loose_name(element.names().next().unwrap_or(name)));
        }
        names.contains(name) || element.names().any(|member| keys.contains(&loose_name(member)))
    }
}

/// `wanted` may have a namespace.
pub(super) fn is_named(name: &str, wanted: &str) -> bool {
    wanted.rsplit(':').next().is_some_and(|local| local.eq_ignore_ascii_case(name))
}
