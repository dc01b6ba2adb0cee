use pir_datasets::{Format, KeyOptions, ReadOptions};

use crate::{Dice, assert_has, file, gzip, options, read, read_as, read_with, refusal};

const CLEAN: &str = "code,town,note\n001001,Agliè,NA\n002,None,1E5000\n003,Bra,\n";

#[track_caller]
fn assert_same_as_clean(name: &str, content: impl AsRef<[u8]>) {
    let table = read(name, content);
    assert_eq!(table.about.columns, ["code", "town", "note"]);
    assert_eq!(
        table.rows,
        [["001001", "Agliè", "NA"], ["002", "None", "1E5000"], ["003", "Bra", ""]]
    );
    assert_eq!(table.keys, ["001001", "002", "003"]);
}

#[test]
fn every_delimiter_and_line_end_gives_the_same_records_under_any_name() {
    for name in ["t.csv", "T.TSV", "t.txt", "t"] {
        for delimiter in [",", ";", "\t", "|"] {
            for line_end in ["\n", "\r\n", "\r", "\r\r\n"] {
                let text = CLEAN.replace(',', delimiter).replace('\n', line_end);
                assert_same_as_clean(name, &text);
                assert_same_as_clean(name, text.trim_end_matches(['\r', '\n']));
                assert_same_as_clean(name, gzip(&text));
            }
        }
    }
}

#[test]
fn titles_above_the_header_are_skipped_and_announced() {
    for title in [
        "Towns\n",
        "Towns of Piedmont,,\n",
        "Towns of Piedmont\nAs of May\n\n",
        "\"Towns, by code\",,\n,,\n",
        "Towns, by code\n\n",
        "Report\nExported,2024-05-01\nBy,Ada\n\n",
    ] {
        assert_same_as_clean("t.csv", format!("{title}{CLEAN}"));
        assert_has(read("t.csv", format!("{title}{CLEAN}")).warnings(), "as a title");
    }
}

#[test]
fn a_narrow_or_partly_unnamed_header_is_not_a_title() {
    assert_eq!(read("t.csv", "a,b\nx,y,z\nu,v,w\n").keys, ["x", "u"]);
    assert_eq!(read("t.csv", "name,\nx,y\nu,v\n").keys, ["x", "u"]);
    assert_eq!(read("t.csv", "name,,\nx,1,2\nu,3,4\n").keys, ["x", "u"]);
    assert_eq!(read("t.csv", ",v\nx,y\nu,v\n").keys, ["x", "u"]);
}

#[test]
fn spreadsheet_habits_give_the_same_records() {
    assert_same_as_clean("t.csv", format!("sep=;\n{}", CLEAN.replace(',', ";")));
    assert_same_as_clean("t.csv", format!("\u{feff}\"sep=:\"\r\n{}", CLEAN.replace(',', ":")));
    assert_same_as_clean("t.csv", format!("\n\n{}", CLEAN.replace('\n', "\n\n,,\n  \n")));
    assert_same_as_clean("t.csv", CLEAN.replace('\n', ",\n"));
    assert_same_as_clean("t.csv", CLEAN.replace("town", " town\u{a0}"));
    assert_same_as_clean("t.csv", CLEAN.replace("Agliè", " \"Agliè\" "));
    assert_eq!(read("t.csv", CLEAN.replace('\n', ",\n")).warnings(), "");
}

#[test]
fn the_reading_is_one_line() {
    let table = read("t.csv.gz", gzip(format!("Towns\n{}", CLEAN.replace(',', ";"))));
    assert_eq!(
        table.about.reading.to_string(),
        "delimited text, gzip, UTF-8, semicolon-separated, title \"Towns\" skipped, header on line 2"
    );
    assert_eq!(table.lines, [3, 4, 5]);
}

#[test]
fn commas_and_bars_inside_cells_do_not_choose_the_delimiter() {
    assert_eq!(read("t", "a;b\n1,5;2,5\n3,5;4,5\n").rows, [["1,5", "2,5"], ["3,5", "4,5"]]);
    assert_eq!(read("t", "id,tags\n1,a|b|c\n2,d|e|f\n").rows, [["1", "a|b|c"], ["2", "d|e|f"]]);
    assert_eq!(read("t", "id,text\n1,\"a;b;c\"\n").rows, [["1", "a;b;c"]]);
    assert_has(read("t", "a,b;c\nd,e;f\n").warnings(), "could be comma-separated");
}

#[test]
fn names_are_distinct_and_never_empty() {
    let table = read("t.csv", "a,a,,a_2,\"two\nlines\",3\nu,v,w,x,y,z,extra\n");
    assert_eq!(table.about.columns, ["a", "a_3", "3_2", "a_2", "two\nlines", "3", "7"]);
    assert_eq!(table.lines, [3]);
    assert_has(table.warnings(), "repeats names");
}

#[test]
fn ragged_rows_are_kept_whole_and_their_lines_given() {
    let table = read("t.csv", "a,b\n1,2\n3\n4,5,6\n7,8\n");
    assert_eq!(table.rows, [&["1", "2"][..], &["3"], &["4", "5", "6"], &["7", "8"]]);
    assert_eq!(
        table.warnings(),
        "kept whole 2 rows (line 3, line 4) with more or fewer than 2 cells\n"
    );
}

#[test]
fn many_faulty_rows_make_one_short_warning() {
    let table = read("t.csv", format!("a,b\n{}k,x\n", ",x\n".repeat(5000)));
    assert_has(table.warnings(), "the key is empty in 5000 rows (line 2, line 3,");
    assert!(table.warnings().len() < 200);
}

#[test]
fn quotes_that_enclose_no_cell_are_text() {
    let table = read("t.csv", "a,b\n5\" nail,x\n\"Weird Al\" Yankovic,y\n");
    assert_eq!(table.keys, ["5\" nail", "\"Weird Al\" Yankovic"]);
    assert_has(table.warnings(), "closing quote in 1 row (line 3)");
}

#[test]
fn an_unclosed_quote_is_reported_where_it_opened() {
    for rest in ["4,5\n", "4,\"five\"\n6,7\n", ""] {
        let text = format!("a,b\n\"two\nlines\",\"open\n{rest}");
        assert_has(refusal("t.csv", &text), "t.csv, line 3: a quote opens");
        assert_has(refusal("t.csv", text.replace('\n', "\r")), "t.csv, line 3: a quote opens");
    }
}

#[test]
fn bad_rows_are_skipped_on_request_and_their_lines_given() {
    let quote = &b"code,name\nA,Awl\nB,\"Bit\nC,\"Clamp, small\"\nD,Dowel\n"[..];
    let bytes =
        "code,name\nA,Alène\nB,\0\nC,Étau\nD,Dé\n".bytes().map(|b| if b == 0 { 0xe8 } else { b });
    let json = b"{\"code\":\"A\"}\n\n{\"code\":\"B\",\n{\"code\":\"C\"}\n{\"code\":\"D\"}\n";
    for (name, content) in [("t.csv", quote), ("t.csv", &Vec::from_iter(bytes)), ("t.jsonl", json)]
    {
        assert_has(refusal(name, content), "--skip-bad-rows");
        let table = read_as(name, content, |o| o.skip_bad_rows = true);
        assert_eq!(table.keys, ["A", "C", "D"]);
        assert_has(table.warnings(), "skipped 1 row (line 3)");
    }
}

#[test]
fn without_a_header_every_row_is_a_record() {
    let no_header = options(|o| o.no_header = true);
    let table =
        read_with(file("t.dat", "1,x,\n2,y,\n"), &no_header, &KeyOptions::default()).unwrap();
    assert_eq!(table.about.columns, ["1", "2"]);
    assert_eq!(table.rows, [["1", "x"], ["2", "y"]]);
}

#[test]
fn options_outrank_detection_and_useless_ones_are_refused() {
    let with = |set: fn(&mut ReadOptions)| {
        read_with(file("t.csv", "a:b,c\nd:e,f\n"), &options(set), &KeyOptions::default())
    };
    assert_eq!(with(|o| o.delimiter = Some(b':')).unwrap().rows, [["d", "e,f"]]);
    assert_eq!(with(|o| o.format = Some(Format::List)).unwrap().keys, ["a:b,c", "d:e,f"]);
    assert_has(with(|o| o.delimiter = Some(0xc3)).unwrap_err(), "one ASCII character");
    assert_has(with(|o| o.sheet = Some("x".into())).unwrap_err(), "--sheet does not apply");
}

#[test]
fn a_file_without_records_is_an_error() {
    for content in ["", "\u{feff}", "\n \n,,\n"] {
        assert_eq!(refusal("t.csv", content), "t.csv: there are no records in it");
    }
    assert_has(refusal("t.csv", "a,b\n"), "a header and no records");
    assert_has(refusal("t.csv", "a,b\n,x\n ,y\n"), "the key \"a\" is empty in every record");
}

/// The text is many windows long, so cells and line ends fall across their edges.
#[test]
fn well_formed_text_reads_as_the_csv_crate_reads_it() {
    let mut dice = Dice(1);
    let plain = ["a", "é", "語", " ", "0", "-", "long enough to fill words"];
    let awkward = ["a", "é", ",", "\"", "\n", "\r\n", "\r", " ", ";"];
    for terminator in [csv::Terminator::CRLF, csv::Terminator::Any(b'\n')] {
        let mut writer = csv::WriterBuilder::new().terminator(terminator).from_writer(Vec::new());
        writer.write_record(["key", "b", "c"]).unwrap();
        for index in 0..60_000 {
            let pieces = if dice.below(2) == 0 { &plain[..] } else { &awkward };
            writer
                .write_record([format!("k{index}"), dice.text(pieces, 12), dice.text(pieces, 6)])
                .unwrap();
        }
        let bytes = writer.into_inner().unwrap();
        let expected: Vec<Vec<String>> = csv::Reader::from_reader(&bytes[..])
            .records()
            .map(|record| record.unwrap().iter().map(str::to_owned).collect())
            .collect();
        let table = read("t.csv", &bytes);
        assert!(table.rows == expected);
        let text = String::from_utf8(bytes).unwrap().replace("\r\n", "\n").replace('\r', "\n");
        let last_line = text[..text.rfind("k59999").unwrap()].lines().count() as u64 + 1;
        assert_eq!(table.lines.last(), Some(&last_line));
    }
}
