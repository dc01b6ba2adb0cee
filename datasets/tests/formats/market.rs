use pir_datasets::Format;

use crate::assert_has;
use crate::matrices::{matrix, matrix_as};

fn market(kind: &str, rest: &str) -> String {
    format!("%%MatrixMarket matrix {kind}\n% a comment\n\n{rest}")
}

#[test]
fn every_kind_gives_the_whole_matrix_row_by_row() {
    for (kind, rest, columns, numbers) in [
        ("coordinate real general", "2 3 2\n2 1 -1.5\n1 3 4\n", 3, "e0 e0 4e0 -15e-1 e0 e0"),
        ("coordinate integer symmetric", "2 2 2\n1 1 5\n2 1 7\n", 2, "5e0 7e0 7e0 e0"),
        ("coordinate real skew-symmetric", "2 2 1\n2 1 7\n", 2, "e0 -7e0 7e0 e0"),
        ("coordinate pattern general", "1 2 1\r\n1 2\r\n", 2, "e0 1e0"),
        ("array real general", "2 3\n1\n2\n3\n4\n5\n6\n", 3, "1e0 3e0 5e0 2e0 4e0 6e0"),
        ("ARRAY real symmetric", "2 2\n1\n2\n3\n", 2, "1e0 2e0 2e0 3e0"),
        ("array real skew-symmetric", "2 2\n2\n", 2, "e0 -2e0 2e0 e0"),
    ] {
        let (about, read) = matrix(market(kind, rest)).unwrap();
        assert_eq!((about.columns, &read[..]), (columns, numbers), "{kind}");
    }
}

#[test]
fn faults_name_the_line_and_cause() {
    for (kind, rest, message) in [
        ("coordinate complex general", "1 1 1\n1 1 1 0\n", "line 1: it is not a Matrix Market"),
        ("coordinate real general", "2 2 2\n1 1 1\n", "ends after 1 of 2 entries"),
        ("coordinate real general", "2 2 1\n1 1 1\n2 2 1\n", "more after the 1 entries"),
        ("coordinate real general", "2 2 1\n0 1 1\n", "from 1 and within the size"),
        ("coordinate real general", "2 2 1\n1 3 1\n", "from 1 and within the size"),
        ("coordinate real symmetric", "2 2 2\n2 1 1\n1 2 1\n", "line 5 gives this entry too"),
        ("coordinate real symmetric", "2 3 0\n", "must be square"),
        ("coordinate real general", "4294967296 4294967296 0\n", "limit of 12 numbers"),
        ("array real general", "2 2 4\n", "must give the rows"),
    ] {
        assert_has(matrix(market(kind, rest)).unwrap_err(), message);
    }
}

#[test]
fn a_size_line_without_a_banner_is_settled_by_an_option() {
    let content = "2 2 2\n1 2 5\n2 1 6\n";
    assert_has(&matrix(content).unwrap().0.warnings[0], "add --format mtx");
    let with = |format| matrix_as(content, |o| o.format = Some(format)).unwrap();
    assert_eq!(with(Format::MatrixMarket).1, "e0 5e0 6e0 e0");
    assert!(with(Format::Delimited).0.warnings.is_empty());
    assert!(matrix("2 2 2\n1 3 5\n2 1 6\n").unwrap().0.warnings.is_empty());
    assert_has(matrix("2 1\n5\n6\n").unwrap_err(), "add --format mtx");
}
