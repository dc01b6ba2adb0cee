//! Opens an input as the format that its options, content and name call for.

use crate::decoding::text::Text;
use crate::limits::MAX_COLUMNS;
use crate::readers::adblock::Adblock;
use crate::readers::delimited::{Delimited, Dialect, Layout, is_delimiter, take_sep_line};
use crate::readers::detect::{Content, detect};
use crate::readers::hosts::Hosts;
use crate::readers::list::List;
use crate::readers::npy::{self, Array};
use crate::readers::resolver::Resolver;
use crate::readers::xlsx::Workbook;
use crate::readers::xml;
use crate::reading::{Notes, Part};
use crate::recognising::comment::{Comments, Marks};
use crate::recognising::feed::{BadRows, Feed, Policy};
use crate::recognising::grid::Grid;
use crate::recognising::kind::Kind;
use crate::recognising::opening::Opening;
use crate::recognising::rows::Rows;
use crate::warning::{Concern, Lines};
use crate::{Error, ErrorKind, Format, Input, ReadOptions, Reading, Warning};

/// A few long rows say more than part of one.
const LEAST_ROWS: usize = 20;

pub(crate) struct Source {
    pub(crate) body: Body,
    pub(crate) notes: Notes,
}

pub(crate) enum Body {
    /// The layout is that of delimited text.
    Text(Box<Feed>, Option<Layout>),
    Workbook(Box<Workbook>),
    Array(Array),
}

impl Source {
    pub(crate) fn open(
        input: Input,
        options: &ReadOptions,
        content: Content,
    ) -> Result<Self, Error> {
        let file = input.name().to_owned();
        check_values(options, content).map_err(|kind| kind.in_file(&file))?;
        let stream = input.open(options.sheet.as_deref())?;
        let reading = Reading::new(
            Format::Xlsx,
            stream.compression.map(|one| one.name),
            stream.member.clone(),
        );
        let mut notes = Notes { file, reading, warnings: Vec::new() };
        let mut options = options.clone();
        options.sheet.take_if(|_| stream.was_chosen);

        let body = if options.format.map_or(npy::fits(&stream.head), |format| format == Format::Npy)
        {
            if content != Content::Numbers {
                let (what, remedy) = (Format::Npy.description(), "load it with `pir matrix load`");
                return Err(ErrorKind::Unsupported { what, remedy }.in_file(&notes.file));
            }
            let array = Array::open(stream)?;
            (notes.reading.format, notes.reading.part) =
                (Format::Npy, array.float_bits().map(Part::Floats));
            Body::Array(array)
        } else if options.format.map_or(stream.is_zip(), |format| format == Format::Xlsx) {
            let workbook = Workbook::open(stream, options.sheet.as_deref())?;
            notes.reading.part = Some(Part::Sheet(workbook.sheet().to_owned()));
            let others = workbook.other_sheets();
            if options.sheet.is_none() && !others.is_empty() {
                notes.warnings.push(Warning(Concern::OtherSheets(others)));
            }
            Body::Workbook(Box::new(workbook))
        } else {
            let encoding =
                options.encoding.clone().or_else(|| xml::declared_encoding(&stream.head));
            let text = Text::new(stream, encoding.as_deref(), options.skip_bad_rows)?;
            open_text(text, options.clone(), content, &mut notes)?
        };
        check_use(&options, notes.reading.format).map_err(|kind| kind.in_file(&notes.file))?;
        Ok(Self { body, notes })
    }

    /// The account of the reading, with what only the whole file could show.
    pub(crate) fn finish(self) -> Notes {
        let Self { body, mut notes } = self;
        match body {
            Body::Text(feed, _) => feed.finish(&mut notes),
            Body::Workbook(workbook) => notes.warnings.extend(workbook.warnings()),
            Body::Array(_) => {}
        }
        notes
    }
}

impl Body {
    pub(crate) fn rows(&mut self, format: Format, content: Content) -> Result<Rows<'_>, Error> {
        let numbers = content == Content::Numbers;
        let (feed, layout) = match self {
            Self::Workbook(workbook) => {
                let numbers_of = numbers.then(|| workbook.file().to_owned());
                return Rows::new(Box::new(workbook.rows(numbers)?), numbers_of);
            }
            Self::Array(_) => {
                unreachable!("only numbers are opened as an array, and those by its cells")
            }
            Self::Text(feed, layout) => (&mut **feed, layout.clone()),
        };
        let numbers_of = numbers.then(|| feed.text.name().to_owned());
        let grid: Box<dyn Grid> = match (format, layout) {
            (_, Some(layout)) => Box::new(Delimited::new(feed, layout, numbers)),
            (Format::List, _) => Box::new(List::new(feed)),
            (Format::Hosts, _) if !numbers => Box::new(Hosts::new(feed)),
            (Format::Adblock, _) if !numbers => Box::new(Adblock::read(feed)?),
            (Format::Dnsmasq | Format::Unbound | Format::Rpz, _) if !numbers => {
                Box::new(Resolver::new(feed, format))
            }
            _ => {
                let remedy = match format {
                    Format::MatrixMarket => "load it with `pir matrix load`",
                    _ => "write the numbers as CSV",
                };
                let what = format.description();
                return Err(ErrorKind::Unsupported { what, remedy }.in_file(feed.text.name()));
            }
        };
        Rows::new(grid, numbers_of)
    }
}

/// Whether each line could as well be one URL, as `http://a.example/x;id=1` is. A header rules that out.
fn may_cut_urls(opening: &Opening<'_>, dialect: Dialect) -> bool {
    let is_split = |line: &&str| line.contains(char::from(dialect.delimiter));
    dialect.columns > 1
        && opening.lines.iter().any(is_split)
        && opening.lines.first().is_some_and(|first| Kind::of(first).is_identifier())
        && opening.mostly(50, |line| Kind::of(line) == Kind::Url)
}

fn open_text(
    mut text: Text,
    mut options: ReadOptions,
    content: Content,
    notes: &mut Notes,
) -> Result<Body, Error> {
    if matches!(options.format, None | Some(Format::Delimited))
        && let Some(declared) = take_sep_line(&mut text)
    {
        options.delimiter.get_or_insert(declared);
    }
    let mut comments = Comments::new(Marks::new(options.comments.as_deref()));
    comments.look_past(&mut text, LEAST_ROWS)?;

    let opening = Opening::new(&text, &comments.marks);
    let (format, dialect) =
        detect(&opening, &options, content).map_err(|k| k.in_file(&notes.file))?;
    let dialect = dialect.or((format == Format::Pgs).then(|| Dialect::new(b'\t')));
    notes.reading.format = format;
    if let Some(Dialect { delimiter, rival, keyed, .. }) = dialect {
        (notes.reading.delimiter, notes.reading.keyed) = (Some(delimiter), keyed);
        let rival = rival.map(|rival| Concern::RivalDelimiter { chosen: delimiter, rival });
        notes.warnings.extend(rival.map(Warning));
        let is_guessed = options.delimiter.is_none() && options.columns.is_none();
        if is_guessed && dialect.is_some_and(|dialect| may_cut_urls(&opening, dialect)) {
            notes.warnings.push(Warning(Concern::CutUrls(delimiter)));
        }
    }
    let layout = dialect.map(|dialect| Layout::of(&opening, dialect, options.columns));
    let bad_rows = BadRows::new(match content {
        Content::Numbers => Policy::Refuse,
        _ if options.skip_bad_rows => Policy::Skip,
        _ => Policy::Offer,
    });
    let (lost_rules, takes_rules) = (Lines::default(), content == Content::Indicators);
    let feed = Feed { text, comments, bad_rows, passed_over: 0, lost_rules, takes_rules };
    Ok(Body::Text(Box::new(feed), layout))
}

fn check_values(options: &ReadOptions, content: Content) -> Result<(), ErrorKind> {
    if options.delimiter.is_some_and(|delimiter| !is_delimiter(delimiter)) {
        Err(ErrorKind::BadDelimiter)
    } else if options.columns.is_some_and(|columns| !(1..=MAX_COLUMNS).contains(&columns)) {
        Err(ErrorKind::BadColumns)
    } else if options.header && options.no_header {
        Err(ErrorKind::HeaderAndNoHeader)
    } else if let Some(option) = only_for_tables(options).filter(|_| content == Content::Numbers) {
        Err(ErrorKind::UselessOption { option, what: "a matrix or a vector" })
    } else {
        Ok(())
    }
}

fn only_for_tables(options: &ReadOptions) -> Option<&'static str> {
    let given = [
        ("--skip-bad-rows", options.skip_bad_rows),
        ("a second --sheet", !options.more_sheets.is_empty()),
        ("--column-names", !options.column_names.is_empty()),
    ];
    given.into_iter().find_map(|(option, is_given)| is_given.then_some(option))
}

/// An option that has no effect shows that the user expects another reading.
fn check_use(options: &ReadOptions, format: Format) -> Result<(), ErrorKind> {
    use Format::{Delimited, Json, JsonLines, List, Xlsx, Xml};
    let useless = [
        ("--delimiter", options.delimiter.is_some() && format != Delimited),
        ("--columns", options.columns.is_some() && format != Delimited),
        ("--sheet", options.sheet.is_some() && !matches!(format, Xlsx | Json | Xml)),
        (
            "--column-names",
            !options.column_names.is_empty() && matches!(format, Json | JsonLines | Xml),
        ),
        ("--header", options.header && !matches!(format, Delimited | Xlsx | List)),
        ("--row-labels", options.row_labels == Some(true) && !matches!(format, Delimited | Xlsx)),
        ("--comment", options.comments.iter().flatten().any(|m| !m.is_empty()) && format == Xlsx),
    ];
    match useless.into_iter().find(|&(_, is_useless)| is_useless) {
        Some((option, _)) => Err(ErrorKind::UselessOption { option, what: format.description() }),
        None => Ok(()),
    }
}
