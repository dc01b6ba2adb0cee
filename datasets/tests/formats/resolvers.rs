use pir_datasets::Match;

use crate::{assert_has, matched, read, refusal};

/// What a file gives as domains and as indicators, and whether the first loses rules that the second keeps.
#[track_caller]
fn assert_keys(content: &str, domains: &[&str], indicators: &[&str]) {
    let table = matched(Match::Domain, content);
    assert_eq!(table.keys, domains);
    assert_has(table.warnings(), "--match indicator keeps them");
    assert_eq!(read("t", content).keys, domains);
    assert_eq!(matched(Match::Indicator, content).keys, indicators);
}

#[test]
fn dnsmasq() {
    let content = "# list\ncache-size=100\naddress=/a.test/#\nlocal=/b.test/.c.test/ # two\n\
        server=/ok.a.test/#\nserver=192.0.2.53\naddress=/*.d.test/::\naddress=/zip/\n";
    let indicators = ["a.test", "b.test", "c.test", "@@ok.a.test", "|*.d.test^", ".zip"];
    assert_keys(content, &["a.test", "b.test", "c.test", "d.test", "zip"], &indicators);
    assert_has(
        refusal("t", format!("{content}e.test\n")),
        "line 9: the line is not one that a dnsmasq list has",
    );
}

#[test]
fn unbound() {
    let content = "server:\n  local-zone: \"a.test.\" redirect\n  local-data: \"a.test. A 0.0.0.0\"\n\
        local-zone: ok.a.test always_transparent # why\nlocal-data: 'b.test 60 IN A 0.0.0.0'\n";
    assert_keys(content, &["a.test", "b.test"], &["a.test", "@@ok.a.test", "|b.test^"]);
}

#[test]
fn a_response_policy_zone() {
    let content = "$TTL 60\n$ORIGIN rpz.test.\n@ IN SOA ns.test. root.test. (\n 1 ; serial\n 60 60 60 60 )\n\
        \tIN NS ns.test.\na.test CNAME .\n*.a.test 60 IN CNAME . ; note\nok.a.test CNAME rpz-passthru.\n\
        B.test.rpz.test. A 192.0.2.1\n  AAAA ::1\n24.0.2.0.192.rpz-ip CNAME .\n48.zz.1.db8.2001.rpz-ip CNAME .\n\
        ns.bad.rpz-nsdname CNAME .\n$ORIGIN c.rpz.test.\n*.d CNAME *.\n";
    let indicators = [
        "|a.test^",
        "|*.a.test^",
        "@@|ok.a.test^",
        "|b.test^",
        "192.0.2.0/24",
        "2001:db8:1::/48",
        "|*.d.c^",
    ];
    assert_keys(content, &["a.test", "b.test", "d.c"], &indicators);
    assert_has(
        matched(Match::Indicator, content).warnings(),
        "1 row (line 14) whose rule names no one host",
    );
}

#[test]
fn adblock() {
    let content = "! Title: x\n||a.test^\n@@||ok.a.test^\n||x.ok.a.test^\n||y.ok.a.test^$important\n\
        |b.test^\n||c.test/ads/*.js$script\nd.test/pixel.gif\n||e.test/x$domain=f.test\n||off.test/x\n\
        ||off.test/x$badfilter\n/banner\\d+/\nf.test##.ad\n";
    let indicators = [
        "a.test",
        "@@ok.a.test",
        "||y.ok.a.test^$important",
        "|b.test^",
        "||c.test/ads/*.js",
        "||d.test/pixel.gif",
    ];
    assert_keys(content, &["a.test", "y.ok.a.test"], &indicators);
    let table = matched(Match::Indicator, content);
    assert_eq!(table.rows[4], ["||c.test/ads/*.js$script"]);
    assert_has(table.warnings(), "1 row (line 12) whose rule names no one host");
}

#[test]
fn adblock_rules_that_block_in_other_words_are_kept_and_unknown_ones_are_named() {
    let content = "||a.test^$redirect=noopjs\n||b.test^$domain=~c.test\n||d.test/x$y$all\n\
        ||e.test^\n@@||e.test^\n@@||e.test^$badfilter\n||f.test^$removeparam=id\n";
    assert_keys(content, &["e.test"], &["a.test", "b.test", "||d.test/x%24y", "e.test"]);
    assert_eq!(matched(Match::Indicator, content).warnings(), "");
    assert_has(matched(Match::Indicator, "||a.test^\n||b.test^$new\n").warnings(), "(line 2)");
}

#[test]
fn a_zone_may_be_named_after_its_start_and_nothing_that_rules_repeat_is_long() {
    let zone = "@ SOA a. b. 1 1 1 1 1\n$ORIGIN rpz.test.\na.test CNAME .\n";
    assert_eq!(read("t", zone).keys, ["a.test"]);
    let long = "x".repeat(256);
    assert_has(refusal("t", format!("{zone}$ORIGIN {long}\n")), "line 4");
    assert_has(refusal("t", format!("address=/a.test/\naddress=/b.test/{long}\n")), "line 2");
}
