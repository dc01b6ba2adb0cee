//! Finds a file's encoding and turns its bytes into UTF-8, never replacing a character.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::ErrorKind;
use crate::warning::Concern;

/// Stands for bytes that a lenient decoder could not read. Unicode keeps it out of any text.
pub(crate) const DAMAGE: char = '\u{ffff}';

const RESAVE: &str = "save it as CSV, JSON or xlsx";
const UNPACK: &str = "unpack it first";

/// Opening bytes of files that people mistake for readable ones, what each is, and the remedy.
const SIGNATURES: &[(&[u8], &str, &str)] = &[
    (b"\xff\xfe\0\0", "UTF-32 text", "save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32 text", "save it as UTF-8"),
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Office file", RESAVE),
    (b"PK\x03\x04", "a workbook or zip archive", "save it as plain text"),
    (b"PK\x05\x06\0", "an empty zip archive", "get a fresh copy"),
    (b"%PDF-", "a PDF document", RESAVE),
    (b"PAR1\x15", "a Parquet file", RESAVE),
    (b"SQLite format 3\0", "an SQLite database", RESAVE),
    (b"\x28\xb5\x2f\xfd", "Zstandard inside another archive", UNPACK),
    (b"\xfd7zXZ\0", "xz inside another archive", UNPACK),
    (b"BZh91AY&SY", "a bzip2 file", UNPACK),
    (b"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (b"\x1f\x8b", "gzip inside another archive", UNPACK),
];

pub(crate) struct Decoder {
    inner: encoding_rs::Decoder,
    basis: Basis,
    lenient: bool,
    /// The encoding that the first text that is not UTF-8 looks most like.
    likely: Option<&'static Encoding>,
}

/// Why the decoder uses its encoding.
enum Basis {
    /// Only ASCII has come so far, which is the same in UTF-8 and Windows-1252.
    Undecided,
    /// A mark, an option or the text itself has settled it.
    Settled,
    Fallback(Evidence),
}

impl Decoder {
    /// Chooses an encoding from the opening bytes, and removes any byte-order mark from them.
    pub(super) fn new(
        head: &mut Vec<u8>,
        label: Option<&str>,
        lenient: bool,
    ) -> Result<Self, ErrorKind> {
        let named = label.map(by_label).transpose()?;
        if let Some(&(_, what, remedy)) = SIGNATURES.iter().find(|s| head.starts_with(s.0)) {
            return Err(ErrorKind::Unsupported { what, remedy });
        }
        if head.get(257..263).is_some_and(|magic| magic == b"ustar\0" || magic == b"ustar ")
            && head.contains(&0)
        {
            return Err(ErrorKind::Unsupported { what: "a tar archive", remedy: UNPACK });
        }
        let mut marked = None;
        // Tools that add a mark without looking leave two.
        while let Some((encoding, len)) = Encoding::for_bom(head) {
            marked = marked.or(Some(encoding));
            head.drain(..len);
        }
        let known = marked.or(named).or_else(|| unmarked_utf16(head));
        Ok(Self {
            inner: known.unwrap_or(UTF_8).new_decoder_without_bom_handling(),
            basis: if known.is_some() { Basis::Settled } else { Basis::Undecided },
            lenient,
            likely: None,
        })
    }

    pub(crate) fn encoding(&self) -> &'static Encoding {
        self.inner.encoding()
    }

    /// The warning for a text that is only assumed to be Windows-1252.
    pub(crate) fn concern(&self) -> Option<Concern> {
        matches!(self.basis, Basis::Fallback(_)).then(|| Concern::AssumedEncoding(self.likely()))
    }

    pub(super) fn likely(&self) -> Option<&'static str> {
        self.likely.filter(|&likely| likely != WINDOWS_1252).map(Encoding::name)
    }

    /// Moves `bytes` to the end of `text`. After an error, `text` ends where the fault is.
    pub(super) fn decode(
        &mut self,
        bytes: &mut Vec<u8>,
        last: bool,
        text: &mut String,
    ) -> Result<(), ErrorKind> {
        if matches!(self.basis, Basis::Undecided) && !bytes.is_ascii() {
            let ascii = Encoding::ascii_valid_up_to(bytes);
            self.convert(&bytes[..ascii], false, text)?;
            bytes.drain(..ascii);
            if ascii > 0 && !last {
                // Decide on a whole chunk, not on a character that the chunk's end has cut.
                return Ok(());
            }
            self.decide(text, bytes, last)?;
        }
        if let Basis::Fallback(evidence) = &mut self.basis {
            evidence.weigh(bytes)?;
        }
        self.convert(bytes, last, text)?;
        bytes.clear();
        Ok(())
    }

    /// `before` is the ASCII that came first.
    fn decide(&mut self, before: &str, bytes: &[u8], last: bool) -> Result<(), ErrorKind> {
        let valid = match str::from_utf8(bytes) {
            Ok(_) => true,
            Err(error) => error.error_len().is_none() && !last,
        };
        if valid || Evidence::of(bytes).suggests_utf8() {
            self.basis = Basis::Settled;
            return Ok(());
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&before.as_bytes()[before.len().saturating_sub(16)..], false);
        detector.feed(bytes, last);
        let mut likely = detector.guess(None, Utf8Detection::Deny);
        // A word or two is too little for the detector, but Shift JIS shows itself all the same: its
        // characters start with bytes that are rare punctuation in Windows-1252.
        let leads = bytes.iter().filter(|byte| (0x81..=0x9f).contains(*byte)).count();
        let is_whole =
            || SHIFT_JIS.decode_without_bom_handling_and_without_replacement(bytes).is_some();
        if likely.is_single_byte() && leads > 2 && is_whole() && has_foreign_words(bytes, SHIFT_JIS)
        {
            likely = SHIFT_JIS;
        }
        self.inner = WINDOWS_1252.new_decoder_without_bom_handling();
        (self.basis, self.likely) = (Basis::Fallback(Evidence::default()), Some(likely));
        if !bytes.contains(&0) && has_foreign_words(bytes, likely) {
            return Err(ErrorKind::UnclearEncoding);
        }
        Ok(())
    }

    fn convert(
        &mut self,
        mut bytes: &[u8],
        last: bool,
        text: &mut String,
    ) -> Result<(), ErrorKind> {
        // The decoder touches every page of the spare capacity that it is given, so it gets a
        // small buffer, not a window that one long record has made large.
        let mut piece = String::with_capacity(32 << 10);
        loop {
            let (result, read) =
                self.inner.decode_to_string_without_replacement(bytes, &mut piece, last);
            text.push_str(&piece);
            piece.clear();
            bytes = &bytes[read..];
            match result {
                DecoderResult::InputEmpty => return Ok(()),
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) if self.lenient => text.push(DAMAGE),
                DecoderResult::Malformed(..) => {
                    return Err(ErrorKind::Undecodable(self.encoding().name()));
                }
            }
        }
    }
}

/// Whether most of what is not ASCII makes words of another script in this encoding. On a few bytes
/// a detector can be wrong, but a stray accent never gives such words.
fn has_foreign_words(bytes: &[u8], encoding: &'static Encoding) -> bool {
    let text = encoding.decode_without_bom_handling(bytes).0;
    let shortest = if encoding.is_single_byte() { 3 } else { 2 };
    let words = text.split(|c: char| c < '\u{370}' || !c.is_alphabetic());
    let in_words: usize = words.map(|word| word.chars().count()).filter(|&n| n >= shortest).sum();
    in_words * 2 > text.chars().filter(|c| !c.is_ascii()).count()
}

fn by_label(label: &str) -> Result<&'static Encoding, ErrorKind> {
    // Python spells several labels with other punctuation: latin-1, utf_8, utf-16-le, utf-8-sig.
    let plain = label.to_ascii_lowercase().replace('_', "-").replace("-sig", "");
    [label, &plain, &plain.replace('-', ""), &plain.replace("16-", "16")]
        .iter()
        .find_map(|spelling| Encoding::for_label_no_replacement(spelling.as_bytes()))
        .ok_or_else(|| ErrorKind::UnknownEncoding(label.to_owned()))
}

/// In UTF-16, ASCII delimiters, digits and line ends put zeros in every other byte.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first| head.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let dominates = |many: usize, few: usize| many >= 2 && many * 10 > head.len() && many > 8 * few;
    match (zeros(0), zeros(1)) {
        (even, odd) if dominates(odd, even) => Some(UTF_16LE),
        (even, odd) if dominates(even, odd) => Some(UTF_16BE),
        _ => None,
    }
}

/// Counts that tell Windows-1252 from damaged UTF-8, from other scripts and from binary data.
#[derive(Default)]
struct Evidence {
    /// Well-formed UTF-8 characters beyond ASCII.
    utf8: u64,
    /// Bytes that are not UTF-8.
    stray: u64,
    /// Bytes beyond ASCII that follow three others. Western words seldom have any.
    clustered: u64,
    zeros: u64,
}

impl Evidence {
    fn of(bytes: &[u8]) -> Self {
        let mut evidence = Self::default();
        evidence.add(bytes);
        evidence
    }

    fn add(&mut self, bytes: &[u8]) {
        for chunk in bytes.utf8_chunks() {
            self.utf8 += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count() as u64;
            self.stray += chunk.invalid().len() as u64;
        }
        let mut run = 0u64;
        for &byte in bytes {
            run = if byte.is_ascii() { 0 } else { run + 1 };
            self.clustered += u64::from(run > 3);
            self.zeros += u64::from(byte == 0);
        }
    }

    fn suggests_utf8(&self) -> bool {
        self.zeros == 0 && self.utf8 * 2 >= self.stray
    }

    fn weigh(&mut self, bytes: &[u8]) -> Result<(), ErrorKind> {
        self.add(bytes);
        if self.zeros > 0 {
            let remedy = "if it is text, name its encoding with --encoding";
            return Err(ErrorKind::Unsupported { what: "binary data", remedy });
        }
        if self.utf8 * 10 > self.stray || (self.clustered > 2 && self.clustered * 5 > self.stray) {
            return Err(ErrorKind::UnclearEncoding);
        }
        Ok(())
    }
}
