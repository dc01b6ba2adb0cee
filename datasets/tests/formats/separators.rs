use pir_datasets::Format;

use crate::{assert_has, read, read_as};

const HASHES: [&str; 2] = ["D41D8CD98F00B204E9800998ECF8427E", "0CC175B9C0F1B6A831C399E269772661"];

#[test]
fn a_colon_splits_once_after_a_hash() {
    let [one, two] = HASHES;
    for name in ["t.txt", "t.csv", "t.lst"] {
        let table = read(name, format!("{one}:12\r\n{two}:\"a:b, c\r\n"));
        assert_eq!(table.rows, [[one, "12"], [two, "\"a:b, c"]]);
    }
    assert_eq!(read("t", format!("{one}:1")).keys, [one]);
    assert_eq!(
        read("t", format!("hash:count\n{one}:1\n{two}:2\n")).about.columns,
        ["hash", "count"]
    );
}

#[test]
fn spaces_split_a_code_from_its_text() {
    for (first, second) in [
        (["A000", "Fever, high"], "A0010XA Cough, dry, at night"),
        (["0016070", "Bypass of one, open"], "0016071 Bypass of two, closed"),
        (["awl", "Makes \"holes"], "clamp   Holds"),
        (["192.0.2.7", "seen twice"], "192.0.2.130 seen"),
    ] {
        let table = read("t.txt", format!("{:7} {}\n{second}\n", first[0], first[1]));
        assert_eq!((table.rows.len(), &table.rows[0][..]), (2, &first.map(String::from)[..]));
        assert_eq!(table.keys[1], second.split(' ').next().unwrap());
    }
    assert_eq!(
        read("t", "Code  Text\nA1    Awl\nB22   Bit, small\n").about.columns,
        ["Code", "Text"]
    );
    assert_eq!(read("t", "192.0.2.1 5 NZ\n192.0.2.2 17 PT\n").rows[1], ["192.0.2.2", "17", "PT"]);
}

#[test]
fn items_with_spaces_or_colons_stay_whole() {
    for content in [
        "Ada Lovelace\nBob Ross\nCy Young\n",
        "Ann   Smith\nCarol King\n",
        "E1  6AN\nW1A 1AA\nCR2 6XH\n",
        "2024-01-01 10:00\n2024-01-02 11:00\n",
        "192.0.2.1:80\n192.0.2.2:8080\n",
        "2001:db8::1\n2001:db8::2\n",
        "00:1B:63:84:45:E6\n00:1B:63:84:45:E7\n",
        "https://a.test/x\nhttps://b.test/y?q=1\n",
    ] {
        let table = read("t.txt", content);
        assert_eq!(table.keys, Vec::from_iter(content.lines()));
        assert_eq!(table.warnings(), "", "{content}");
    }
    assert_eq!(read("t", "at,town\n1600 Main St,Bra\n1700 Main St,Ulm\n").keys[0], "1600 Main St");
}

#[test]
fn a_space_that_always_follows_the_delimiter_is_part_of_it() {
    assert_eq!(
        read("t", "code, name, n\nA, \" Awl\",  4\nB, Bit,\n").rows,
        [["A", " Awl", "4"], ["B", "Bit", ""]]
    );
    assert_eq!(read("t", "code,name\nA, Awl\n").rows, [["A", " Awl"]]);
    let networks = read("t", "; Refuse: these\n192.0.2.0/24 ; R1\n198.51.100.0/25 ; R2\n; end\n");
    assert_eq!(networks.rows, [["192.0.2.0/24", "R1"], ["198.51.100.0/25", "R2"]]);
    assert_eq!(networks.warnings(), "");
}

#[test]
fn the_last_of_the_given_columns_takes_the_rest() {
    let with = |content: &str, columns| {
        read_as("t", content, |o| (o.columns, o.no_header) = (Some(columns), true)).rows
    };
    assert_eq!(
        with("a,b,c\nd,\"e\",f\ng,\"h,i\"\n", 2),
        [["a", "b,c"], ["d", "\"e\",f"], ["g", "h,i"]]
    );
    assert_eq!(with("1 A  x y\n2 BB z\n", 3), [["1", "A", "x y"], ["2", "BB", "z"]]);
    assert_eq!(with("ada:x:1\nbob:y\n", 2), [["ada", "x:1"], ["bob", "y"]]);
    assert_eq!(with("a,b\nc,d\n", 1), [["a,b"], ["c,d"]]);
}

#[test]
fn tabs_are_preferred_where_the_name_or_the_option_says_so() {
    let content = "a,b,c\td\ne,f,g\th\n";
    assert_eq!(read("t", content).keys, ["e"]);
    assert_eq!(read("t.tsv", content).keys, ["e,f,g"]);
    assert_eq!(read_as("t", content, |o| o.prefer_tabs = true).keys, ["e,f,g"]);
}

#[test]
fn keys_that_look_like_unsplit_lines_get_a_warning() {
    let late = format!("{}192.0.2.9,scanner\n", "192.0.2.1\n".repeat(5000));
    for content in [
        "sunshine:12\nletmein:7\n",
        "ada:secret\nbob:hunter\n",
        "  290 letmein\n   59 sunshine\n",
        "you 287\nthe 227\n",
        "+1 United States\n+44 United Kingdom\n",
        "2024 Model One\n2023 Model Two\n",
        "Shop.com Inc\nStay.com Holdings\n",
        "zone \"a.test\" {type master}\nzone \"b.test\" {type master}\n",
        "192.0.2.1#4#bad\n192.0.2.2#2#bad\n",
        "rs1 1 1500 AG\nrs22 1 2750 CC\n",
        &late,
    ] {
        assert_has(read("t", content).warnings(), "looks like an unsplit line");
        assert_eq!(read_as("t", content, |o| o.format = Some(Format::List)).warnings(), "");
    }
}

#[test]
fn a_split_that_may_cut_urls_gets_a_warning() {
    let urls = "http://a.test/x;id=1\nhttp://b.test/\nhttp://c.test/y;id=2\n";
    assert_has(read("t.txt", urls).warnings(), "could be one URL; --format list");
    let whole = read_as("t.txt", urls, |options| options.format = Some(Format::List));
    assert_eq!(
        (whole.warnings(), whole.keys),
        (String::new(), Vec::from_iter(urls.lines().map(String::from)))
    );
    for plain in
        ["url,why\nhttp://a.test/x,spam\n", "http://a.test/x\tspam\nhttp://b.test/\tscam\n"]
    {
        assert_eq!(read("t.txt", plain).warnings(), "");
    }
}
