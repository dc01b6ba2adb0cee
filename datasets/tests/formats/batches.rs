use pir_datasets::internal::{Columns, read_batch, read_vector};
use pir_datasets::{Error, ReadOptions};

use crate::{assert_has, file};

/// Each row as its label and its numbers, and then the warnings.
fn batch(content: &str, labels: &[&str]) -> Result<(String, String), Error> {
    let labels = Vec::from_iter(labels.iter().map(ToString::to_string));
    let labels = Some(&labels[..]).filter(|all| !all.is_empty());
    let wanted =
        Columns { len: 2, labels, missing_as_zero: false, are_variables: false, most_rows: 3 };
    let mut rows = Vec::new();
    let read =
        read_batch::<Error>(file("b.csv", content), &ReadOptions::default(), wanted, |row| {
            rows.push(
                Vec::from_iter(row.iter().map(|one| one.number.as_number().to_string())).join(" "),
            );
            Ok(())
        })?;
    let names = read.labels.into_iter().flat_map(|(_, all)| all).map(|label| label + ":");
    let rows =
        names.chain(std::iter::repeat(String::new())).zip(rows).map(|(name, row)| name + &row);
    Ok((Vec::from_iter(rows).join(", "), read.warnings.iter().map(ToString::to_string).collect()))
}

#[test]
fn columns_go_by_label_where_both_sides_have_labels_and_otherwise_by_order() {
    let (ab, years, none) = (&["a", "b"][..], &["2020", "2021"][..], &[][..]);
    for (content, labels, expected, warning) in [
        ("1.5,-2\n4,5\n", ab, "1.5 -2, 4 5", ""),
        ("1.5,-2\n", none, "1.5 -2", ""),
        ("b,a\n-2,1.5\n5,4\n", ab, "1.5 -2, 4 5", ""),
        ("b,a\n1.5,-2\n4,5\n", none, "1.5 -2, 4 5", ""),
        ("id;b;a\n9;-2;1,5\n9;5;4\n", ab, "9:1.5 -2, 9:4 5", ""),
        ("2021,2020\n-2,1.5\n", years, "1.5 -2", ""),
        ("x,1.5,-2\ny,4,5\n", ab, "x:1.5 -2, y:4 5", ""),
        (",0,1\n0,1.5,-2\n1,4,5\n", none, "0:1.5 -2, 1:4 5", ""),
        ("\"b\" \"a\"\n\"1\" -2 1.5\n\"2\" 5 4\n", ab, "1:1.5 -2, 2:4 5", ""),
        ("id,town,b,a\nx,Bra,-2,1.5\n", ab, "x:1.5 -2", "not used: \"town\""),
        ("# b,a\n-2,1.5\n5,4\n", ab, "1.5 -2, 4 5", ""),
        ("# b a\n-2 1.5\n", ab, "1.5 -2", ""),
        ("My title,\n,\nb,a\n-2,1.5\n", ab, "1.5 -2", "title"),
        ("1,0\n5,4\n", &["0", "1"], "4 5", "add --no-header"),
        ("who,2020,2021\nx,1,2\n", none, "who:2020 2021, x:1 2", "--header"),
        ("CustomerID,a\n7,1\n3,4\n", none, "7 1, 3 4", "--row-labels"),
        ("0,1\n1.5,-2\n", none, "0 1, 1.5 -2", "add --header"),
        ("id,a\n7,1.5\n9,4\n", none, "7 1.5, 9 4", "--row-labels"),
    ] {
        let (rows, warnings) = batch(content, labels).unwrap();
        assert_eq!((&rows[..], warnings.is_empty()), (expected, warning.is_empty()), "{content}");
        assert_has(warnings, warning);
    }
}

#[test]
fn a_bad_row_is_named() {
    for (content, message) in [
        ("a,b\n1,2\n3,x\n", "line 3, column 2: \"x\" is not a number"),
        ("a,b\n1,2\n3,\n", "line 3, column 2: a number is missing"),
        ("a,b\n1,2\n,\n3,4\n", "line 3: the row is empty"),
        ("a,b\n,\n3,4\n", "line 2: the row is empty"),
        (",\n3,4\n", "line 1: the row is empty"),
        ("a,b,\n1,2,3\n2,5,7\n", "line 2: the row has 3 cells"),
        ("a,b\n1,2,3\n4,5,9\n", "line 2: the row has 3 cells"),
        ("Inf,Inf\n3,4\n", "line 1, column 1"),
        ("a,b\n1,2\n3\n", "line 3: the row has 1 cell"),
        ("1,2x\n3,4\n", "line 1, column 2"),
        ("1x,2\n3,4\n", "line 1, column 1"),
        ("a,b\n1,1/2\n", "line 2, column 2"),
        ("id,a\nx,1\n", "line 1: there is no value for \"b\""),
        ("a,b,a\n1,2,3\n", "occurs twice"),
        ("7,1,2\n8,3,4\n", "add --row-labels"),
        ("a,b\n", "no records"),
        (&"1,2\n".repeat(4), "line 4: it passes the limit of 3 rows"),
    ] {
        assert_has(batch(content, &["a", "b"]).unwrap_err(), message);
    }
}

#[test]
fn a_vector_may_be_in_matrix_market_form_and_has_no_empty_cell() {
    let read = |content| read_vector(file("v", content), &ReadOptions::default(), 3, None);
    for content in [
        "%%MatrixMarket vector array real general\n3\n1\n0\n3\n",
        "%%MatrixMarket vector coordinate real general\n3 2\n3 3\n1 1\n",
    ] {
        let numbers =
            read(content).unwrap().into_iter().map(|(_, one)| one.as_number().to_string());
        assert_eq!(String::from_iter(numbers), "103");
    }
    assert_has(read("0\n1.0\n\"\"\n3.0\n").unwrap_err(), "line 3: a number is missing");
}
