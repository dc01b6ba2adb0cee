//! Every bound on what a file may make a reader hold or do.

const MIB: usize = 1 << 20;

/// The longest record, counted as it is written in the file, in UTF-8.
pub const MAX_RECORD_BYTES: usize = 16 * MIB;

/// Columns of a table, and members that a JSON table's description lists.
pub(crate) const MAX_COLUMNS: usize = 65_536;
/// Below the 128 levels that JSON parsers commonly take, so that a record can be wrapped.
pub(crate) const MAX_JSON_DEPTH: usize = 100;

pub(crate) const MAX_WORKBOOK_BYTES: usize = 256 * MIB;
pub(crate) const MAX_UNPACKED_WORKBOOK_BYTES: usize = 1024 * MIB;
/// A style takes some hundred times more room in memory than its shortest XML.
pub(crate) const MAX_STYLES_BYTES: usize = 16 * MIB;

/// A record is stored whole under each of its keys.
pub(crate) const MAX_COPIES_BYTES: usize = 256 * MIB;
/// Half of JSON's levels, since a repeated element becomes an array of objects.
pub(crate) const MAX_XML_DEPTH: usize = 48;

/// Twice as many as there are ranges of five hexadecimal digits.
pub(crate) const MAX_FOLDER_FILES: usize = 1 << 21;
pub(crate) const MAX_FOLDER_DEPTH: usize = 16;
/// What xz or Zstandard may ask to keep in memory.
pub(crate) const MAX_WINDOW_BYTES: usize = 128 * MIB;
pub(crate) const MAX_ARCHIVED_FILES: usize = 65_536;
/// The domain rules of an adblock list, which are held until all its exceptions are known.
pub(crate) const MAX_RULES_BYTES: usize = 1024 * MIB;

pub(crate) const MAX_KEYS: usize = 1_000_000;
pub(crate) const MAX_KEYS_BYTES: usize = 64 * MIB;
/// The rows of a file whose column is looked up, which are held until they are printed.
pub(crate) const MAX_KEYED_ROWS_BYTES: usize = 1024 * MIB;
/// The numbers of a batch, or of an array that is given as one vector.
pub(crate) const MAX_NUMBERS: usize = 1 << 25;
/// All the labels of a matrix together.
pub(crate) const MAX_LABELS_BYTES: usize = 64 * MIB;

/// The digits of all entries of a Matrix Market file, which are held until the last is read.
pub(crate) const MAX_SPARSE_DIGITS: usize = 1024 * MIB;

/// A NumPy array is held in memory, since it may list its numbers by columns.
pub(crate) const MAX_ARRAY_BYTES: usize = 256 * MIB;

/// Digits of a number, and the size of its power of ten.
pub(crate) const MAX_DIGITS: usize = 10_000;
pub(crate) const MAX_VARIABLES: usize = 100_000;
pub(crate) const MAX_NAME_BYTES: usize = 256;
/// Numbers that one term of a polynomial multiplies or divides by.
pub(crate) const MAX_FACTORS: usize = 1024;

/// Parentheses within parentheses, which bounds the parser's recursion.
pub(crate) const MAX_NESTING: usize = 500;
/// All the terms that are made on the way to expanding one product.
pub(crate) const MAX_EXPANSION_BYTES: usize = 1024 * MIB;
/// Steps for all the parentheses of a file; one is about a product of two short terms.
pub(crate) const MAX_EXPANSION_STEPS: usize = 50_000_000;

pub(crate) const FREELY_UNPACKED_BYTES: usize = 64 * MIB;
/// Real tables pack by 3 to 30 times; deflate's own ceiling is about 1,030.
pub(crate) const MAX_UNPACK_RATIO: u64 = 200;

/// How many bytes `packed` bytes may grow into.
pub(crate) fn unpack_allowance(packed: u64) -> u64 {
    packed.saturating_mul(MAX_UNPACK_RATIO).max(FREELY_UNPACKED_BYTES as u64)
}
