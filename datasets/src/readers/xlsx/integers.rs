//! A sheet's whole numbers from 2⁵³ on, as they are stored. `calamine` gives only the nearest float.

use std::collections::VecDeque;
use std::io::{BufReader, Cursor};

use quick_xml::Reader;
use quick_xml::XmlVersion;
use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use super::archive::damaged;
use crate::ErrorKind;

type Parts<'a> = ZipArchive<Cursor<&'a [u8]>>;

/// The text of each such cell, in the sheet's order.
#[derive(Default)]
pub(super) struct LongIntegers(VecDeque<String>);

/// Whether a float could stand for more than one whole number.
pub(super) fn is_long(number: f64) -> bool {
    number.abs() >= (1u64 << f64::MANTISSA_DIGITS) as f64
}

impl LongIntegers {
    pub(super) fn of(packed: &[u8], sheet: &str) -> Result<Self, ErrorKind> {
        let parts = &mut ZipArchive::new(Cursor::new(packed)).map_err(damaged)?;
        let link = find(parts, "workbook.xml", ("name", sheet), "id")?;
        let target = find(parts, "workbook.xml.rels", ("Id", &link), "Target")?;
        let (mut texts, mut is_number, mut is_value) = (VecDeque::new(), false, false);
        each_event(parts, target.trim_start_matches(['.', '/']), |event| {
            match &event {
                Event::Start(tag) if tag.local_name().as_ref() == "c" => {
                    is_number = attribute(tag, "t").is_none_or(|kind| kind == "n");
                }
                Event::Text(text) if is_number && is_value => {
                    let text = text.as_ref().trim();
                    texts.extend(text.parse().is_ok_and(is_long).then(|| text.to_owned()));
                }
                _ => {}
            }
            is_value = matches!(&event, Event::Start(tag) if tag.local_name().as_ref() == "v");
        })?;
        Ok(Self(texts))
    }

    /// Call it for each number of the sheet in turn. It gives the digits of one that is long, unless
    /// the sheet itself stores a float.
    pub(super) fn digits_of(&mut self, number: f64) -> Result<Option<String>, ErrorKind> {
        if !is_long(number) {
            return Ok(None);
        }
        let text = self.0.pop_front().filter(|text| text.parse() == Ok(number));
        let text = text.ok_or_else(|| damaged("a long number cannot be found in its sheet"))?;
        Ok(text.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit()).then_some(text))
    }
}

/// The attribute `wanted` of the first element in a part that has another with this value.
fn find(
    parts: &mut Parts<'_>,
    part: &str,
    (name, value): (&str, &str),
    wanted: &str,
) -> Result<String, ErrorKind> {
    let mut found = None;
    each_event(parts, part, |event| {
        if let Event::Start(tag) | Event::Empty(tag) = &event
            && found.is_none()
            && attribute(tag, name).is_some_and(|own| own == value)
        {
            found = attribute(tag, wanted);
        }
    })?;
    found.ok_or_else(|| damaged("a sheet has no part"))
}

fn attribute(tag: &BytesStart<'_>, name: &str) -> Option<String> {
    let own = tag.attributes().flatten().find(|one| one.key.local_name().as_ref() == name)?;
    Some(own.normalized_value(XmlVersion::Implicit1_0).ok()?.into_owned())
}

/// For the part whose path ends so.
fn each_event(
    parts: &mut Parts<'_>,
    ending: &str,
    mut each: impl FnMut(Event<'_>),
) -> Result<(), ErrorKind> {
    let ending = format!("/{}", ending.to_lowercase());
    let count = parts.len();
    let is_it = |&index: &usize| {
        let name = parts
            .by_index_raw(index)
            .map(|part| String::from_utf8_lossy(part.name_raw()).replace('\\', "/"));
        name.is_ok_and(|name| format!("/{}", name.to_lowercase()).ends_with(&ending))
    };
    let index = (0..count).find(is_it).ok_or_else(|| damaged("a part is missing"))?;
    let mut reader = Reader::from_reader(BufReader::new(parts.by_index(index).map_err(damaged)?));
    let mut buffer = Vec::new();
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Eof => return Ok(()),
            event => each(event),
        }
    }
}
