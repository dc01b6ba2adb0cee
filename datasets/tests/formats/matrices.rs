use pir_datasets::internal::{Number, OwnedNumber, read_matrix, read_vector};
use pir_datasets::{Error, MatrixDescription, ReadOptions};

use crate::{assert_has, file, options};

fn spell(number: Number<'_>) -> String {
    format!("{}{}e{}", if number.negative { "-" } else { "" }, number.digits, number.exponent)
}

pub(crate) fn matrix(content: impl AsRef<[u8]>) -> Result<(MatrixDescription, String), Error> {
    matrix_as(content, |_| ())
}

pub(crate) fn matrix_as(
    content: impl AsRef<[u8]>,
    set: impl FnOnce(&mut ReadOptions),
) -> Result<(MatrixDescription, String), Error> {
    let mut numbers = Vec::new();
    let about = read_matrix(file("m", content), &options(set), 12, |_, number| {
        numbers.push(spell(number));
        Ok::<(), Error>(())
    })?;
    Ok((about, numbers.join(" ")))
}

fn vector(content: &str, labelled: bool) -> Result<String, Error> {
    let labels = ["a", "b", "é"].map(str::to_owned);
    let entries =
        read_vector(file("v", content), &ReadOptions::default(), 3, labelled.then_some(&labels))?;
    Ok(entries.iter().map(|(_, number)| spell(number.as_number())).collect::<Vec<_>>().join(" "))
}

#[test]
fn each_value_has_one_form() {
    for (text, expected) in [
        ("0", "e0"),
        ("-0.00e99999999999999999999", "e0"),
        (" +001200 ", "12e2"),
        ("100.0", "1e2"),
        ("10.010", "1001e-2"),
        ("\u{2212}.005", "-5e-3"),
        ("5.", "5e0"),
        ("1.5E-3", "15e-4"),
        ("123456789012345678901234567891e+10000", "123456789012345678901234567891e10000"),
    ] {
        assert_eq!(spell(text.parse::<OwnedNumber>().unwrap().as_number()), expected);
    }
    for text in [".", "-", "1e", "e5", "1,5", "1 000", "1.2.3", "--1", "NaN", "0x10", "5%", "1e1.5"]
    {
        assert_has(text.parse::<OwnedNumber>().unwrap_err(), "is not a number");
    }
    for text in ["1e10001", "1e-99999999999999999999", &"1".repeat(10_001)] {
        assert_has(text.parse::<OwnedNumber>().unwrap_err(), "passes the limit");
    }
}

#[test]
fn every_layout_gives_the_same_numbers() {
    for (content, row_labels, column_labels) in [
        ("1.5,-2,0\n4,5,60\n", "", ""),
        ("1,5;-2;0\r\n4;5;6e1;\r\n", "", ""),
        ("# made, by hand\n  1.5  -2  0\n  4     5 60 \n", "", ""),
        ("1,5\t-2\t0\n\n4\t5\t60\n", "", ""),
        ("a,b,c\n1.5,-2,0\n4,5,60\n", "", "a b c"),
        ("x,1.5,-2,0\ny,4,5,60\n", "x y", ""),
        ("Weights by SNP\nrisk, a, b, c\nx, 1.5, -2, 0\ny, 4, 5, 60\n", "x y", "a b c"),
        ("a,b,c\nx,1.5,-2,0\ny,4,5,60\n", "x y", "a b c"),
        (",a,b,c\n7,1.5,-2,0\n8,4,5,60\n", "7 8", "a b c"),
        (",2020,2021,2022\nx,1.5,-2,0\ny,4,5,60\n", "x y", "2020 2021 2022"),
        (",0,1,2\n0,1.5,-2,0\n1,4,5,60\n", "0 1", "0 1 2"),
        ("\"V1\" \"V2\" \"V3\"\n\"4\" 1.5 -2 0\n\"9\" 4 5 60\n", "4 9", "V1 V2 V3"),
        ("\"a\" \"b\" \"c\"\n\"x 1\" 1.5 -2 0\n\"y\" 4 5 60\n", "x 1 y", "a b c"),
        ("V1 V2 V3\n1 1.5 -2 0\n2 4 5 60\n", "1 2", "V1 V2 V3"),
        ("# a,b,c\n1.5,-2,0\n// then, one, more\n4,5,60\n", "", ""),
    ] {
        let (about, numbers) = matrix(content).unwrap();
        assert_eq!(numbers, "15e-1 -2e0 e0 4e0 5e0 6e1", "{content}");
        assert_eq!((about.rows, about.columns), (2, 3));
        assert_eq!(about.row_labels.unwrap_or_default().join(" "), row_labels);
        assert_eq!(about.column_labels.unwrap_or_default().join(" "), column_labels);
    }
}

#[test]
fn thin_matrices_keep_their_shape() {
    for (content, shape) in [
        ("7", (1, 1)),
        ("1,2,3", (1, 3)),
        ("1\n2\n", (2, 1)),
        ("r,a,b\nx,1,2", (1, 2)),
        (",w\nx,1\ny,2", (2, 1)),
    ] {
        let about = matrix(content).unwrap().0;
        assert_eq!((about.rows, about.columns), shape, "{content}");
    }
}

#[test]
fn a_typo_in_any_one_cell_is_an_error_at_that_cell() {
    for (rows, columns) in [(1, 1), (1, 3), (3, 1), (2, 2), (3, 3)] {
        for labelled in [false, rows > 1] {
            for typo in ["1x", "O", "abc", "NA"] {
                for at in 0..rows * columns {
                    let lines = (0..rows).map(|row| {
                        let cells =
                            (0..columns).map(|c| if row * columns + c == at { typo } else { "7" });
                        labelled
                            .then_some("r")
                            .into_iter()
                            .chain(cells)
                            .collect::<Vec<_>>()
                            .join(",")
                    });
                    let error = matrix(lines.collect::<Vec<_>>().join("\n")).unwrap_err();
                    let (line, column) =
                        (at / columns + 1, at % columns + 1 + usize::from(labelled));
                    assert_has(
                        error,
                        &format!("line {line}, column {column}: \"{typo}\" is not a number"),
                    );
                }
            }
        }
    }
}

#[test]
fn faulty_matrices_name_the_place_and_cause() {
    for (content, message) in [
        ("1,2\n3\n4,5\n", "line 2: the row has 1 cell, not 2"),
        ("1,2\n3,4,5\n", "line 2: the row has 3 cells, not 2"),
        (",2,3\n4,5,6\n", "line 1, column 1: a number is missing"),
        ("1,2,\n4,5,6\n", "line 1, column 3: a number is missing"),
        ("NA,NA\n1,2\n", "line 1, column 1"),
        ("$1,2\n$3,4\n", "line 1, column 1"),
        ("x,1\ny,2\n3,4\n", "line 3: \"3\" stands where the other rows have a label"),
        ("a,b,a\n1,2,3\n", "line 1, column 3: the label \"a\" occurs twice"),
        ("1,5;1.234\n", "the mark in \"1.234\""),
        ("\"1,234\",5\n", "the mark in \"1,234\""),
        ("[[1,2],[3,4]]", "it is JSON"),
        (&"1,2\n".repeat(7), "line 7: it passes the limit of 12 numbers"),
    ] {
        assert_has(matrix(content).unwrap_err(), message);
    }
}

#[test]
fn every_vector_layout_gives_column_order() {
    for content in [
        "1\n2.5\n-3\n",
        "# mine\ncount\n1\n\n2.5\n-3",
        "1,2.5,-3\n",
        "1 2.5 -3\n",
        "e\u{301},-3\n a ,1\nb,2.5\n",
        "snp;count\nb;2,5\né;-3\na;1\n",
        "b,é,a\n2.5,-3,1\n",
        ",0\n0,1\n1,2.5\n2,-3\n",
        ",0\nb,2.5\na,1\né,-3\n",
        "\"x\"\n\"1\" 1\n\"2\" 2.5\n\"3\" -3\n",
        "\"x\"\n\"b\" 2.5\n\"a\" 1\n\"é\" -3\n",
    ] {
        assert_eq!(vector(content, true).unwrap(), "1e0 25e-1 -3e0", "{content}");
    }
}

#[test]
fn faulty_vectors_name_the_place_and_cause() {
    for (content, message) in [
        ("1\n2\n", "has 2 values, but the matrix has 3 columns"),
        ("1\n2\n3\n4\n", "has 4 values, but the matrix has 3 columns"),
        ("one\n2\n3\n", "line 1, column 1: \"one\" is not a number"),
        ("1x\n2\n3\n4\n", "line 1, column 1: \"1x\" is not a number"),
        ("a,x\nb,2\né,3\n", "line 1, column 2: \"x\" is not a number"),
        (",0\n0,1\n2,2\n1,3\n", "line 3: the index should be 1"),
        ("0\n1\n2\n3\n", "add --header"),
        ("a,1\nb,2\n", "no value for \"é\""),
        ("a,1\nB,2\né,3\n", "line 2: the matrix has no column \"B\""),
        ("a,1\nb,2\na,3\n", "line 3: the label \"a\" occurs twice"),
        ("a,1\nb,2,5\né,3\n", "line 2: the row has 3 cells"),
    ] {
        assert_has(vector(content, true).unwrap_err(), message);
    }
    assert_has(vector("1,5\n2,5\n3,5\n", false).unwrap_err(), "--delimiter ';'");
}

#[test]
fn a_first_row_of_years_gets_a_warning() {
    let warnings = |content| matrix(content).unwrap().0.warnings;
    assert_has(&warnings("name,2020,2021\na,1,2\n")[0], "line 1 is read as a row of numbers");
    assert!(warnings(",2020,2021\na,1,2\n").is_empty() && warnings("a,1,2\nb,3,4\n").is_empty());
}

#[test]
fn a_first_row_that_counts_the_columns_is_settled_by_an_option() {
    let content = "0,1,2\n1.5,2,3\n";
    let (about, _) = matrix(content).unwrap();
    assert_eq!(about.rows, 2);
    assert_has(&about.warnings[0], "add --header");
    let (about, numbers) = matrix_as(content, |o| o.header = true).unwrap();
    assert_eq!(
        (about.column_labels.unwrap().concat(), &numbers[..]),
        ("012".into(), "15e-1 2e0 3e0")
    );
    assert!(matrix_as(content, |o| o.no_header = true).unwrap().0.warnings.is_empty());
    let (about, _) = matrix_as("name,2020,2021\na,1,2\n", |o| o.header = true).unwrap();
    assert_eq!((about.rows, about.columns), (1, 2));
}
