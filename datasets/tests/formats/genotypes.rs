use pir_datasets::internal::read_vector_with;
use pir_datasets::{Error, ReadOptions};

use crate::matrices::matrix;
use crate::{archive, assert_has, file};

const SCORE: &str = "###PGS CATALOG SCORING FILE - a sample\n#pgs_id=PGS000000\n\
    rsID\tchr_name\tchr_position\teffect_allele\teffect_weight\tis_recessive\n\
    rs1\t1\t100\tA\t0.5\tFalse\nrs2\t2\t200\tc\t-2\t\n\tX\t300\tT\t1e-3\t\n";

/// The counts for the score's variants, and the warnings.
fn counts(content: impl AsRef<[u8]>, missing_as_zero: bool) -> Result<(String, String), Error> {
    let labels = matrix(SCORE)?.0.column_labels;
    let options = ReadOptions::default();
    let read =
        read_vector_with(file("g", content), &options, 3, labels.as_deref(), missing_as_zero)?;
    let counts = read.numbers.iter().map(|(_, count)| format!("{:0>1}", count.as_number().digits));
    Ok((counts.collect(), read.warnings.iter().map(ToString::to_string).collect()))
}

#[test]
fn a_scoring_file_is_one_row_labelled_by_variant_and_allele() {
    let (about, numbers) = matrix(SCORE).unwrap();
    assert_eq!(numbers, "5e-1 -2e0 1e-3");
    assert_eq!(about.row_labels.unwrap(), ["PGS000000"]);
    assert_eq!(about.column_labels.unwrap(), ["rs1:A", "rs2:C", "X:300:T"]);
    assert_has(matrix(SCORE.replace("False", "True")).unwrap_err(), "is_recessive is true");
    assert_has(matrix(SCORE.replace("effect_weight", "OR")).unwrap_err(), "no effect_weight");
    assert_has(
        matrix(SCORE.replace("-2", "")).unwrap_err(),
        "line 5, column 5: a number is missing",
    );
}

#[test]
fn each_makers_file_gives_the_count_of_each_effect_allele() {
    let tabs = "# Calls\n# rsid\tchromosome\tposition\tgenotype\n\
        rs2\t2\t200\tGT\nrs1\t1\t100\tAA\nrs8\t3\t1\t--\ni7\tX\t300\tT\n";
    let two_cells = "#Export\r\nrsid\tchromosome\tposition\tallele1\tallele2\r\n\
        rs1\t1\t100\tA\tA\r\nrs2\t2\t200\tG\tG\r\nrs8\t3\t1\t0\t0\r\nrs9\t23\t300\tC\tT\r\n";
    let quoted = "RSID,CHROMOSOME,POSITION,RESULT\n\"rs1\",\"1\",\"100\",\"AA\"\n\
        \"rs2\",\"2\",\"200\",\"TT\"\n\"rs9\",\"X\",\"300\",\"TG\"\n";
    for content in [tabs.into(), two_cells.into(), quoted.into(), archive(&[("g.txt", tabs)])] {
        let (counts, said) = counts(content, false).unwrap();
        assert_eq!(counts, "201");
        assert_has(&said, "matched 3 of 3 variants; strands are not flipped");
        assert_has(&said, "1 matched by position");
    }
}

#[test]
fn variants_that_the_person_lacks_are_an_error_unless_they_may_count_as_zero() {
    for lacking in
        ["", "rs2\t2\t200\t--\n", "rs2\t2\t200\tDI\n", "rs2\t2\t200\tCC\nrs2\t2\t200\tCT\n"]
    {
        let content = format!("rs1\t1\t100\tGA\nrs7\t1\t700\tGG\n{lacking}");
        let error = counts(&content, false).unwrap_err();
        assert_has(error, "no genotype for 2 of the matrix's 3 variants, such as \"rs2\"");
        let (counts, said) = counts(&content, true).unwrap();
        assert_eq!(counts, "100");
        assert_has(said, "matched 1 of 3 variants, and counted the others as 0");
    }
    let faulty = "rs1\t1\t100\tGA\nrs7\t1\t700\tGG\nrs2\t2\t200\tCCC\n";
    assert_has(counts(faulty, true).unwrap_err(), "line 3: \"CCC\" is not a genotype");
    assert_eq!(counts("rs2:C,2\nrs1:A,1\n", true).unwrap().0, "120");
}
