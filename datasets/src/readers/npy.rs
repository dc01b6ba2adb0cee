//! NumPy's `.npy` files, within bounds that `npyz` does not set.

use std::fmt::{LowerExp, Write as _};
use std::io::{self, Write};

use npyz::half::f16;
use npyz::{DType, Deserialize, NpyFile, NpyHeader, Order, TypeChar, WriteOptions, WriterBuilder};

use crate::decoding::input::Stream;
use crate::limits::MAX_ARRAY_BYTES;
use crate::{Error, ErrorKind};

const MAGIC: &[u8] = b"\x93NUMPY";
const PICKLED: &str = "it has pickled objects, which are never opened; save the numbers themselves, \
    as np.save(file, np.asarray(numbers, dtype=float)) does";

/// Writes the entry at an index as text.
type Spell = Box<dyn Fn(usize, &mut String)>;

pub(crate) struct Array {
    pub(crate) rows: usize,
    pub(crate) columns: usize,
    /// It has one dimension, and stands as one row.
    pub(crate) is_flat: bool,
    order: Order,
    float_bits: Option<u64>,
    spell: Spell,
}

/// A pickle is taken for one too, so that it is refused by name.
pub(crate) fn fits(head: &[u8]) -> bool {
    head.starts_with(MAGIC) || matches!(head, [0x80, 2..=5, ..])
}

impl Array {
    pub(crate) fn open(mut stream: Stream) -> Result<Self, Error> {
        let (head, file) = (std::mem::take(&mut stream.head), stream.name.clone());
        let fault = |cause: &str| ErrorKind::Array(cause.to_owned()).in_file(&file);
        let (header, start) = read_header(&head).map_err(fault)?;
        let (rows, columns) = match *header.shape() {
            [] => (1, 1),
            [len] => (1, len as usize),
            [rows, columns] => (rows as usize, columns as usize),
            ref more => {
                return Err(fault(&format!(
                    "it has {} dimensions, and two are the most",
                    more.len()
                )));
            }
        };
        let DType::Plain(kind) = header.dtype() else { return Err(fault(STRUCTURED)) };
        let read = match (kind.type_char(), kind.size_field()) {
            (TypeChar::Float, 8) => numbers::<f64, f64>,
            (TypeChar::Float, 4) => numbers::<f32, f32>,
            (TypeChar::Float, 2) => halves,
            (TypeChar::Int, 8) => numbers::<i64, i64>,
            (TypeChar::Int, 4) => numbers::<i32, i32>,
            (TypeChar::Int, 2) => numbers::<i16, i16>,
            (TypeChar::Int, 1) => numbers::<i8, i8>,
            (TypeChar::Uint, 8) => numbers::<u64, u64>,
            (TypeChar::Uint, 4) => numbers::<u32, u32>,
            (TypeChar::Uint, 2) => numbers::<u16, u16>,
            (TypeChar::Uint, 1) => numbers::<u8, u8>,
            (TypeChar::Bool, 1) => numbers::<bool, u8>,
            (TypeChar::Object, _) => return Err(fault(PICKLED)),
            _ => {
                return Err(fault(&format!(
                    "its type is {kind}, and only integers and floats of up to 64 bits are read"
                )));
            }
        };
        let len = match usize::try_from(header.len().saturating_mul(kind.size_field())) {
            Ok(0) => return Err(ErrorKind::Empty.in_file(&file)),
            Ok(len @ ..=MAX_ARRAY_BYTES) => len,
            _ => {
                return Err(ErrorKind::OverLimit {
                    what: "MiB for an array",
                    limit: MAX_ARRAY_BYTES >> 20,
                }
                .in_file(&file));
            }
        };
        let mut bytes = head[start..].to_vec();
        stream.append(&mut bytes, (len + 1).saturating_sub(head.len() - start))?;
        if bytes.len() != len {
            return Err(fault(if bytes.len() < len {
                "it is cut short"
            } else {
                "there is more after its numbers"
            }));
        }
        let (is_flat, order) = (header.shape().len() < 2, header.order());
        let float_bits = (kind.type_char() == TypeChar::Float).then_some(8 * kind.size_field());
        let spell = read(NpyFile::with_header(header, &bytes[..]))
            .map_err(|_| fault("an entry is not of its type"))?;
        Ok(Self { rows, columns, is_flat, order, float_bits, spell })
    }

    /// The width at which its floats are printed, if it has any.
    pub(crate) fn float_bits(&self) -> Option<u64> {
        self.float_bits
    }

    /// Replaces `text` with an entry. A float is the shortest decimal that gives it back.
    pub(crate) fn entry(&self, row: usize, column: usize, text: &mut String) {
        text.clear();
        match self.order {
            Order::C => (self.spell)(row * self.columns + column, text),
            Order::Fortran => (self.spell)(column * self.rows + row, text),
        }
    }
}

const STRUCTURED: &str = "its entries have fields, where plain numbers are needed";

/// The header, and where the numbers start. The library allocates whatever length a file declares,
/// recurses on brackets, and multiplies the sides with no check, so it sees only a plain header.
fn read_header(head: &[u8]) -> Result<(NpyHeader, usize), &'static str> {
    const MALFORMED: &str = "its header is not one that NumPy writes";
    /// The sides' product is then within 64 bits.
    const MOST_DIGITS: usize = 19;

    let (start, len) = match head.strip_prefix(MAGIC) {
        Some(&[1, 0, low, high, ..]) => (10, u16::from_le_bytes([low, high])),
        Some(&[2 | 3, 0, low, high, 0, 0, ..]) => (12, u16::from_le_bytes([low, high])),
        None if fits(head) => return Err(PICKLED),
        _ => return Err(MALFORMED),
    };
    let whole = head.get(..start + usize::from(len)).ok_or(MALFORMED)?;
    let count = |is_one: fn(&u8) -> bool| whole[start..].iter().filter(|byte| is_one(byte)).count();
    if count(|byte| b"([{".contains(byte)) > 3 {
        return Err(STRUCTURED);
    }
    if count(u8::is_ascii_digit) > MOST_DIGITS || count(|byte| b"xX\\+-".contains(byte)) > 0 {
        return Err(MALFORMED);
    }
    Ok((NpyHeader::from_reader(whole).or(Err(MALFORMED))?, whole.len()))
}

fn numbers<T: Deserialize + Copy + 'static, Shown: From<T> + LowerExp>(
    file: NpyFile<&[u8]>,
) -> io::Result<Spell> {
    let entries = file.into_vec::<T>()?;
    Ok(Box::new(move |index, text| _ = write!(text, "{:e}", Shown::from(entries[index]))))
}

/// Rust prints these only as wider floats. Five digits always give one back.
fn halves(file: NpyFile<&[u8]>) -> io::Result<Spell> {
    let entries = file.into_vec::<f16>()?;
    Ok(Box::new(move |index, text| {
        for places in 0..5 {
            *text = format!("{:.places$e}", entries[index].to_f64());
            if text.parse().map(f16::from_f64) == Ok(entries[index]) {
                break;
            }
        }
    }))
}

/// Writes an array of 64-bit floats, whose numbers come row by row.
pub fn write_npy(
    out: impl Write,
    [rows, columns]: [usize; 2],
    numbers: impl Iterator<Item = f64>,
) -> io::Result<()> {
    let options = WriteOptions::new().default_dtype().shape(&[rows as u64, columns as u64]);
    let mut writer = options.writer(out).begin_nd()?;
    writer.extend(numbers)?;
    writer.finish()
}
