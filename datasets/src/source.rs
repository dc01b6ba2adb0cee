//! Opens an input as the format that its options, content and name call for.

use crate::delimited::{Delimited, is_delimiter, take_sep_line};
use crate::grid::Rows;
use crate::limits::MAX_RECORD_BYTES;
use crate::list::List;
use crate::reading::{Concern, Part, format_name};
use crate::text::{Text, count_lines};
use crate::xlsx::Workbook;
use crate::{Error, ErrorKind, Format, Input, ReadOptions, Reading, Warning, sniff};

/// What the caller expects the file to hold.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Content {
    Records,
    Numbers,
}

pub(crate) struct Source {
    pub(crate) body: Body,
    pub(crate) notes: Notes,
}

pub(crate) enum Body {
    Delimited(Text, u8),
    List { text: Text, comments: u64 },
    Json(Text),
    Workbook(Box<Workbook>),
}

/// What a reader gathers to tell the user.
pub(crate) struct Notes {
    pub(crate) file: String,
    pub(crate) reading: Reading,
    pub(crate) warnings: Vec<Warning>,
}

impl Source {
    pub(crate) fn open(
        input: Input,
        options: &ReadOptions,
        content: Content,
    ) -> Result<Self, Error> {
        let stream = input.open()?;
        let reading = Reading::new(Format::Xlsx, stream.gzip);
        let mut notes = Notes { file: stream.name.clone(), reading, warnings: Vec::new() };
        let zipped = stream.head.starts_with(b"PK\x03\x04");
        let body = if options.format.map_or(zipped, |format| format == Format::Xlsx) {
            let workbook = Workbook::open(stream, options.sheet.as_deref())?;
            notes.reading.part = Some(Part::Sheet(workbook.sheet().to_owned()));
            let others = workbook.other_sheets();
            if options.sheet.is_none() && !others.is_empty() {
                notes.warnings.push(Warning(Concern::OtherSheets(others)));
            }
            Body::Workbook(Box::new(workbook))
        } else {
            open_text(
                Text::new(stream, options.encoding.as_deref())?,
                options,
                content,
                &mut notes,
            )?
        };
        check_options(options, notes.reading.format).map_err(|kind| kind.in_file(&notes.file))?;
        Ok(Self { body, notes })
    }

    /// The account of the reading, with what only the whole text could show.
    pub(crate) fn finish(self) -> Notes {
        let Self { body, mut notes } = self;
        let text = match body {
            Body::Delimited(text, _) | Body::Json(text) => text,
            Body::List { text, comments } => {
                notes.reading.comments = comments;
                text
            }
            Body::Workbook(_) => return notes,
        };
        notes.reading.encoding = Some(text.decoder().encoding().name());
        if text.decoder().fell_back() {
            notes.reading.fell_back = true;
            notes.warnings.insert(0, Warning(Concern::AssumedEncoding));
        }
        notes
    }
}

impl Body {
    pub(crate) fn rows(&mut self) -> Result<Rows<'_>, Error> {
        Rows::new(match self {
            Self::Delimited(text, delimiter) => Box::new(Delimited { text, delimiter: *delimiter }),
            Self::List { text, comments } => Box::new(List::new(text, comments)),
            Self::Workbook(workbook) => Box::new(workbook.rows()?),
            Self::Json(text) => {
                let remedy = "write the numbers as CSV";
                return Err(ErrorKind::Unsupported { what: "JSON", remedy }.in_file(text.name()));
            }
        })
    }
}

fn open_text(
    mut text: Text,
    options: &ReadOptions,
    content: Content,
    notes: &mut Notes,
) -> Result<Body, Error> {
    let extension = sniff::extension(text.name());
    let mut format = options.format.or(options.delimiter.map(|_| Format::Delimited));
    let mut delimiter = options.delimiter;
    if matches!(format, None | Some(Format::Delimited))
        && let Some(declared) = take_sep_line(&mut text)
    {
        format = Some(Format::Delimited);
        delimiter = delimiter.or(Some(declared));
    }
    if format.is_none() {
        format = evident_format(&text, &extension)?;
    }
    if matches!(format, None | Some(Format::Delimited)) && delimiter.is_none() {
        delimiter = guess_delimiter(&mut text, content, notes)?;
    }
    let tabular = delimiter.is_some() || content == Content::Numbers;
    notes.reading.format = format.unwrap_or(if tabular { Format::Delimited } else { Format::List });
    Ok(match notes.reading.format {
        Format::Json | Format::JsonLines => Body::Json(text),
        Format::List => Body::List { text, comments: 0 },
        Format::Delimited | Format::Xlsx => {
            let delimiter = delimiter.unwrap_or(if extension == "tsv" { b'\t' } else { b',' });
            notes.reading.delimiter = Some(delimiter);
            Body::Delimited(text, delimiter)
        }
    })
}

/// The format, where the opening or the name leaves no doubt of it.
fn evident_format(text: &Text, extension: &str) -> Result<Option<Format>, Error> {
    if sniff::is_markup(text.rest()) {
        let remedy = "check the download, or name a --format";
        return Err(ErrorKind::Unsupported { what: "HTML or XML", remedy }.in_file(text.name()));
    }
    Ok(match sniff::format_by_name(extension) {
        Some(Format::JsonLines) => Some(Format::JsonLines),
        named if sniff::is_json(text.rest(), named.is_some()) => Some(Format::Json),
        named => named,
    })
}

fn guess_delimiter(
    text: &mut Text,
    content: Content,
    notes: &mut Notes,
) -> Result<Option<u8>, Error> {
    // A few long rows say more than part of one.
    while !text.is_complete()
        && text.rest().len() < MAX_RECORD_BYTES / 2
        && count_lines(text.rest().as_bytes()) < 20
    {
        text.extend()?;
    }
    let Some(guess) = sniff::delimiter(text.rest(), text.is_complete()) else {
        let spaced = content == Content::Numbers && sniff::is_spaced_numbers(text.rest());
        return Ok(spaced.then_some(b' '));
    };
    if let Some(rival) = guess.rival {
        notes.warnings.push(Warning(Concern::RivalDelimiter { chosen: guess.delimiter, rival }));
    }
    Ok(Some(guess.delimiter))
}

/// An option that has no effect shows that the user expects another reading.
fn check_options(options: &ReadOptions, format: Format) -> Result<(), ErrorKind> {
    let what = format_name(format);
    match options.delimiter {
        Some(delimiter) if !is_delimiter(delimiter) => Err(ErrorKind::BadDelimiter),
        Some(_) if format != Format::Delimited => {
            Err(ErrorKind::UselessOption { option: "--delimiter", what })
        }
        _ if options.sheet.is_some() && !matches!(format, Format::Xlsx | Format::Json) => {
            Err(ErrorKind::UselessOption { option: "--sheet", what })
        }
        _ => Ok(()),
    }
}
