use pir_datasets::Format;

use crate::{assert_has, read, read_as, refusal};

#[test]
fn a_hosts_file_gives_its_names() {
    let content = "# Title, and more\n127.0.0.1 localhost\n255.255.255.255\tbroadcasthost\n\
        fe80::1%lo0 localhost\nff02::1 ip6-allnodes\n0.0.0.0 0.0.0.0\n\n0.0.0.0 a.test # why, when\n\
        #0.0.0.0 off.test\n  ::  b.test\tc.test#note\n127.0.0.1\td.test\r\nbare.test";
    let table = read("list.txt", content);
    assert_eq!(table.keys, ["a.test", "b.test", "c.test", "d.test", "bare.test"]);
    assert_eq!(table.rows[1], ["b.test", "::"]);
    assert_eq!(table.lines, [8, 10, 10, 11, 12]);
    assert_has(
        table.about.reading,
        "a hosts file, UTF-8, 4 comments skipped, 5 local names passed over",
    );
    assert_has(
        refusal("t", "0.0.0.0 a.test\n0.0.0.0 b.test\n0.0.0 c.test\n"),
        "line 3: the line is not",
    );
}

#[test]
fn a_table_of_addresses_and_names_is_not_a_hosts_file() {
    let content = "192.0.2.1\ta.test\n192.0.2.2\tb.test\n192.0.2.3\tc.test\n";
    assert_eq!(read("t.txt", content).keys, ["192.0.2.1", "192.0.2.2", "192.0.2.3"]);
    let names = ["a.test", "b.test", "c.test"];
    assert_eq!(read("hosts", content).keys, names);
    assert_eq!(read_as("t.txt", content, |o| o.format = Some(Format::Hosts)).keys, names);
}

#[test]
fn an_adblock_list_gives_only_the_domains_that_it_blocks() {
    let blocked =
        "||a.test^\n||b.test^$third-party,script\n||c.test^$important\nd.test\n||192.0.2.1^|\n";
    let others = [
        "@@||allowed.test^",
        "||x.undone.test^",
        "@@||undone.test^|",
        "@@||c.test^",
        "@@||a.test^$domain=shop.test",
        "||off.test^$3p",
        "||off.test^$3p,badfilter",
        "shop.test,b.test##.banner",
        "shop.test#@#.banner",
        "##.ad",
        "||path.test/ads.js",
        "||site.test^$domain=a.test|b.test",
        "||tidy.test^$removeparam=id",
        "||*.wild*.test^",
        "/banner\\d+/",
        "banner.gif",
    ];
    for top in ["[Adblock Plus 2.0]\n! Title: x\n", ""] {
        let table = read("t.txt", format!("{top}{blocked}!note\n{}\n", others.join("\n")));
        assert_eq!(table.keys, ["a.test", "b.test", "c.test", "d.test", "192.0.2.1"]);
        assert_eq!(table.rows[1], ["b.test", "third-party,script"]);
        assert_has(table.about.reading, "16 other rules passed over");
    }
    assert_has(refusal("t", "@@||a.test^\n"), "--format list keeps every line");
}
