//! A table whose records are objects, from JSON or XML.

use super::sink::{KeyCells, Sink, Stop};
use super::{Names, Row, Value};
use crate::readers::json::{self, Members, Objects};
use crate::reading::Notes;
use crate::recognising::range::{is_named_end, range};
use crate::warning::Concern;
use crate::{ErrorKind, Format, Warning};

/// The records in which the end of a range is looked for.
const SAMPLED_RECORDS: u64 = 100;

pub(super) fn read<E>(
    document: &mut impl Objects,
    members: &mut Members,
    notes: &mut Notes,
    sink: &mut Sink<impl FnMut(Row<'_>) -> Result<(), E>>,
) -> Result<(), Stop<E>> {
    let (mut record, mut count, mut has_doubt) = (String::new(), 0, false);
    // Some feeds end with a line about themselves. A kind of key would refuse it.
    let may_have_footer = sink.keys.matching.is_some() && notes.reading.format == Format::JsonLines;
    let mut footer: Option<(u64, String)> = None;
    while let Some(line) = document.read(&mut record, notes)? {
        if let Some((line, keyless)) = footer.take() {
            let cells = KeyCells { parts: [].into_iter(), also: [].into_iter(), range_end: None };
            sink.push(line, cells, Value::Json(&keyless))?;
        }
        count += 1;
        if sink.skips(line, &record) {
            continue;
        }
        if let Err(kind) = members.read(&mut record, notes.reading.format == Format::Xml) {
            document.skip(line, kind.on_line(&notes.file, line))?;
            continue;
        }
        let Members { key, also, range_end, .. } = &*members;
        if may_have_footer && count > 1 && key.iter().chain(also).all(|one| one.values.is_empty()) {
            footer = Some((line, record.clone()));
            continue;
        }
        if count <= SAMPLED_RECORDS
            && !has_doubt
            && sink.keys.kind().has_ranges
            && range_end.is_none()
        {
            let doubt = range_end_in(&record, members);
            has_doubt = doubt.is_some();
            notes.warnings.extend(doubt.map(|name| Warning(Concern::DoubtfulRange(name))));
        }
        let further = key.iter().flat_map(|one| one.values.iter().skip(1));
        let cells = KeyCells {
            parts: key.iter().map(|one| one.value()),
            also: further.chain(also.iter().flat_map(|one| &one.values)).map(String::as_str),
            range_end: range_end.as_ref().filter(|_| members.has_range()).map(|one| one.value()),
        };
        sink.push(line, cells, Value::Json(&record))?;
    }
    notes.warnings.extend(footer.map(|(line, _)| Warning(Concern::Footer(line))));
    if count == 0 { Err(ErrorKind::Empty.in_file(&notes.file).into()) } else { Ok(()) }
}

/// A member that looks as if it ended a range which the key starts.
fn range_end_in(record: &str, members: &Members) -> Option<String> {
    let names = Vec::from_iter(members.names().iter().filter(|name| is_named_end(name)).cloned());
    let (first, cells) = (members.key.first()?.value(), json::cells(record, &names).ok()?);
    let is_end = |last: &String| range(first, last).is_some_and(|(first, last)| first < last);
    cells.iter().position(is_end).map(|index| names[index].clone())
}

pub(super) fn names(members: &Members) -> Result<Names, ErrorKind> {
    let range_end = members.range_end.as_ref().filter(|_| members.has_range());
    Ok(Names {
        columns: members.names().to_vec(),
        key: members.key.iter().map(|one| members.name_of(one)).collect::<Result<_, _>>()?,
        also_key: members.also.iter().map(|one| members.name_of(one)).collect::<Result<_, _>>()?,
        range_end: range_end.map(|one| members.name_of(one)).transpose()?,
    })
}
