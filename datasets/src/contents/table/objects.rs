//! A table whose records are objects, from JSON or XML.

use super::sink::{KeyCells, Sink, Stop};
use super::{Names, Row, Value};
use crate::readers::json::{Members, Objects};
use crate::reading::Notes;
use crate::warning::Concern;
use crate::{ErrorKind, Format, Warning};

pub(super) fn read<E>(
    document: &mut impl Objects,
    members: &mut Members,
    notes: &mut Notes,
    sink: &mut Sink<impl FnMut(Row<'_>) -> Result<(), E>>,
) -> Result<(), Stop<E>> {
    let (mut record, mut count) = (String::new(), 0);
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

pub(super) fn names(members: &Members) -> Result<Names, ErrorKind> {
    let range_end = members.range_end.as_ref().filter(|_| members.has_range());
    Ok(Names {
        columns: members.names().to_vec(),
        key: members.key.iter().map(|one| members.name_of(one)).collect::<Result<_, _>>()?,
        also_key: members.also.iter().map(|one| members.name_of(one)).collect::<Result<_, _>>()?,
        range_end: range_end.map(|one| members.name_of(one)).transpose()?,
    })
}
