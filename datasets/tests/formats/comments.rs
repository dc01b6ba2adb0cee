use crate::{assert_has, file, keyed_by, options, read, read_as, read_with, refusal};

fn marks(prefix: &str) -> impl FnOnce(&mut pir_datasets::ReadOptions) {
    move |options| options.comments = Some(vec![prefix.to_owned()])
}

#[test]
fn comments_take_no_part_wherever_they_stand() {
    for mark in ["#", ";", "!", "//"] {
        let banner =
            format!("{0}\n{1}\n{0} Made \"by hand, with care; often\n\n", mark, mark.repeat(20));
        for delimiter in [",", "\t", "|", ";"] {
            let rows = ["name,place,kind", "awl,shed,tool", "bit,van,part"]
                .map(|r| r.replace(',', delimiter));
            let [header, first, second] = rows;
            let banner = banner.replace("; often", "").repeat(300);
            let table = read(
                "t",
                format!("{banner}{header}\n{first}\n{mark} more\n{second}\n{mark} end: 2 rows\n"),
            );
            assert_eq!(table.about.columns, ["name", "place", "kind"], "{mark} {delimiter}");
            assert_eq!(
                (&table.keys, table.warnings()),
                (&vec!["awl".to_owned(), "bit".into()], String::new())
            );
        }
        assert_eq!(
            read("t", format!("{banner}a.test\n{mark}b.test\nc.test {mark} why\nd.test\ne.test\n"))
                .keys,
            ["a.test", "c.test", "d.test", "e.test"]
        );
    }
    assert_eq!(read("t", "# a feed\n{\"k\":\"a\"}\n  # more\n{\"k\":\"b\"}\n").keys, ["a", "b"]);
}

#[test]
fn a_banner_may_be_longer_than_any_window() {
    let banner = format!("##contig={}\n", "x".repeat(1000)).repeat(20_000);
    let table = read("t.vcf", format!("{banner}#CHROM\tPOS\nc1\t17\nc2\t40\n"));
    assert_eq!(table.about.columns, ["#CHROM", "POS"]);
    assert_eq!(table.warnings(), "");
    assert_eq!(table.lines, [20_002, 20_003]);
}

#[test]
fn the_last_comment_may_be_the_header() {
    for (content, columns) in [
        ("# Calls\n#\n# rsid\tcall\nrs1\tAG\nrs2\tCC\n", ["rsid", "call"]),
        (
            "# List\n# IP\tnumber of lists\n#\n192.0.2.1\t5\n192.0.2.2\t4\n",
            ["IP", "number of lists"],
        ),
        (
            "####\n# \"seen\",\"kind\"\n\"2024-01-02\", \"a\"\n\"2024-01-03\", \"b\"\n",
            ["seen", "kind"],
        ),
        ("# Towns\n#name,land\nBra,Italy\nUlm,Germany\n", ["#name", "land"]),
        ("# Towns, by name\nname,land\nBra,Italy\nUlm,Germany\n", ["name", "land"]),
        ("#model:v2,date:2024\nid,score\nCVE-1,0.5\nCVE-2,0.1\n", ["id", "score"]),
        ("# Times are UTC, always\na.test,x\nb.test,y\n", ["1", "2"]),
        // On the first line it is a header like any other.
        ("#id,name\n1,a\n2,b\n", ["#id", "name"]),
        ("# of items,name\n1,a\n2,b\n", ["# of items", "name"]),
        ("#\tname\n1\ta\n2\tb\n", ["#", "name"]),
    ] {
        let table = read("t", content);
        assert_eq!(
            (table.about.columns, table.keys.len()),
            (columns.map(String::from).into(), 2),
            "{content}"
        );
    }
    for (content, key) in [("#id,n\n7,a\n", "id"), ("##x\n# id,n\n7,a\n", "#id")] {
        assert_eq!(
            read_with(file("t", content), &options(|_| ()), &keyed_by(&[key])).unwrap().keys,
            ["7"]
        );
    }
}

#[test]
fn rows_that_start_with_a_mark_are_kept() {
    for (content, keys) in [
        ("colour,name\n#ff0000,red\n#00ff00,green\n", &["#ff0000", "#00ff00"][..]),
        ("# Palette\ncolour,name\n#ff0000,red\nnavy,blue\n", &["#ff0000", "navy"]),
        ("sign,name\n#,hash\n!,bang\n//,slashes\n;,semicolon\n", &["#", "!", "//", ";"]),
        ("what,n\n# of units,5\nprice,7\n", &["# of units", "price"]),
        ("ada.king\nbob.ross\n!admin\n", &["ada.king", "bob.ross", "!admin"]),
        ("a;b\nx;y\n;z\n", &["x", ""]),
        (";b\nx;y\n", &["x"]),
        (
            "pass\n!bang\n!!!!\n;lkj\n//x\nhi ! there\n",
            &["pass", "!bang", "!!!!", ";lkj", "//x", "hi ! there"],
        ),
    ] {
        assert_eq!(read("t", content).keys, keys, "{content}");
    }
}

#[test]
fn a_comment_that_may_be_data_is_reported_and_the_option_settles_it() {
    let words = "#1st\nsun\n#1fan\n% rain\nlet #go\n";
    let table = read("t", words);
    assert_eq!(table.keys, ["sun", "% rain", "let"]);
    assert_has(table.warnings(), "may be data in 3 rows (line 1, line 3, line 5); --comment ''");
    assert_eq!(read_as("t", words, marks("")).keys, Vec::from_iter(words.lines()));
    assert_eq!(read_as("t", words, marks("%")).keys, ["#1st", "sun", "#1fan", "let #go"]);
    assert_eq!(read_as("t", words, marks("#")).warnings(), "");
    assert_has(refusal("t", "#one\n#two\n"), "--comment '' keeps them");

    let rows = "# Tools\ncode,name\nA,Awl\n#B,Bit\n# C,Clamp\n";
    assert_has(read("t", rows).warnings(), "may be data in 1 row (line 5)");
    assert_has(read("t", rows).warnings(), "kept 1 row (line 4) with a comment's mark");
    assert_eq!(read_as("t", rows, marks("#")).keys, ["A"]);
    assert_eq!(read("t", "a,b\nx,\"one\n# two\"\n").rows, [["x", "one\n# two"]]);
}

#[test]
fn a_ctrl_z_ends_a_file() {
    for end in ["\x1a", "\r\n\x1a", "\r\n\x1a\r\n", "\n\x1a\x1a\x1a\0\0"] {
        let table = read("t.csv", format!("a,b\r\nx,y{end}"));
        assert_eq!(
            (table.warnings(), table.rows),
            (String::new(), vec![vec!["x".to_owned(), "y".into()]])
        );
        assert_eq!(read("t.json", format!("[\"x\"]{end}")).keys, ["x"]);
    }
    let cut = read("t.csv", "a,b\nx,y\x1az\n\x1a\nu,v\n");
    assert_eq!(cut.rows, [["x", "y\x1az"]]);
    assert_has(cut.warnings(), "a Ctrl-Z on line 3 ends the file");
}
