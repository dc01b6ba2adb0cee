//! A matrix's file and a vector's, whose product must be that of plain big integers.

#![no_main]

use libfuzzer_sys::fuzz_target;
use msvc_core::Residue;
use num_bigint::BigInt;
use pir_client::fuzzing::{Layout, entries};
use pir_client::{Dataset, MatrixOptions, Vector};
use pir_datasets::Error;
use pir_datasets::internal::{Columns, Number, OwnedNumber, read_batch, read_matrix, read_vector};
use pir_fuzz::checks::assert_printable;
use pir_fuzz::files::UserFile;
use pir_fuzz::servers::multiply;

fuzz_target!(|data: &[u8]| {
    let &[first, second, modular, ref files @ ..] = data else { return };
    let mut files = files.splitn(2, |&byte| byte == b'~');
    let matrix = UserFile::new([first, second], files.next().unwrap_or_default());
    let labels = ["a", "b"].map(str::to_owned);
    let (labels, are_variables) = ((modular & 2 == 2).then_some(&labels[..]), modular & 4 == 4);
    let wanted =
        Columns { len: 2, labels, missing_as_zero: modular & 8 == 8, are_variables, most_rows: 99 };
    let batch = read_batch::<Error>(matrix.input(), &matrix.options, wanted, |row| {
        assert_eq!(row.len(), 2);
        Ok(())
    });
    batch.err().into_iter().for_each(assert_printable);

    let mut options = MatrixOptions::default();
    (options.read, options.modular) = (matrix.options.clone(), modular & 1 == 1);
    let dataset = match Dataset::matrix(matrix.input(), &options) {
        Ok(dataset) => dataset,
        Err(error) => return assert_printable(error),
    };

    let mut cells = Vec::new();
    let about = read_matrix::<Error>(matrix.input(), &options.read, usize::MAX, |_, number| {
        cells.push(exact(number));
        Ok(())
    });
    let about = about.unwrap();
    assert_printable(&about.reading);
    assert_eq!(cells.len(), about.rows * about.columns);
    assert!(about.row_labels.iter().all(|labels| labels.len() == about.rows));
    assert!(about.column_labels.iter().all(|labels| labels.len() == about.columns));

    let fitting = "-3\n".repeat(about.columns);
    let vector = UserFile::new(*b"00", files.next().unwrap_or(fitting.as_bytes()));
    let product = Layout::of(&dataset)
        .unwrap()
        .apply(Vector::from_file(vector.input(), vector.options.clone()), |input| {
            multiply(&entries(dataset), input)
        });
    let product = match product {
        Ok(product) => product,
        Err(error) => return assert_printable(error),
    };
    assert_eq!(product.len(), about.rows);

    let labels = about.column_labels.as_deref();
    let vector = read_vector(vector.input(), &vector.options, about.columns, labels).unwrap();
    let vector: Vec<_> = vector.iter().map(|(_, number)| exact(number.as_number())).collect();
    for (row, value) in cells.chunks(about.columns).zip(&product) {
        let (digits, exponent) = exact(value.parse::<OwnedNumber>().unwrap().as_number());
        let terms = row.iter().zip(&vector).map(|(a, b)| (&a.0 * &b.0, a.1 + b.1));
        let terms: Vec<_> = terms.chain([(-digits, exponent)]).collect();
        assert!(sums_to_zero(&terms, options.modular), "{value}");
    }
});

/// An integer, and the power of ten that multiplies it.
type Exact = (BigInt, i64);

fn exact(number: Number<'_>) -> Exact {
    assert!(!number.digits.starts_with('0') && !number.digits.ends_with('0'));
    let digits: BigInt = format!("0{}", number.digits).parse().unwrap();
    (if number.negative { -digits } else { digits }, number.exponent)
}

fn sums_to_zero(terms: &[Exact], modular: bool) -> bool {
    let least = terms.iter().map(|term| term.1).fold(0, i64::min);
    let scaled =
        |(digits, exponent): &Exact| digits * BigInt::from(10).pow((exponent - least) as u32);
    let sum: BigInt = terms.iter().map(scaled).sum();
    let largest: Residue = -Residue::ONE;
    let q = largest.to_string().parse::<BigInt>().unwrap() + 1;
    (if modular { sum % q } else { sum }) == BigInt::ZERO
}
