//! Sources that are URLs, from a publisher that does all that real ones do.

use std::io::{BufRead, BufReader};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::rig::{Edition, Outcome, Publisher, Rig, files, signal};

const MODIFIED: &str = "Tue, 01 Dec 2020 10:00:00 GMT";

fn outcome(rig: &Rig, url: &str) -> Value {
    rig.run(&format!("sync t {url} --json")).json()[0]["outcome"].take()
}

#[test]
fn an_unchanged_feed_is_not_downloaded_unless_the_table_has_changed() {
    let (rig, publisher) = (Rig::new(4), Publisher::new());
    let validators = [
        ("ETag: W/\"7\"".to_owned(), "if-none-match: W/\"7\""),
        (format!("Last-Modified: {MODIFIED}"), "if-modified-since: Tue, 01"),
    ];
    for (index, (given, asked)) in validators.into_iter().enumerate() {
        let url = format!("{}/feed-{index}", publisher.url);
        publisher.on(move |head| match head.contains(asked) {
            true => Publisher::reply(304, "", ""),
            false => Publisher::reply(200, &format!("{given}\r\n"), Edition(index).csv()),
        });
        assert_ne!(outcome(&rig, &url), "unchanged");
        let version = rig.version();
        assert_eq!((outcome(&rig, &url), rig.version()), ("unchanged".into(), version));
        rig.run("update t --delete key-1").ok();
        assert_eq!(outcome(&rig, &url), "updated");
        rig.run("get t key-1").ok();
        let conditional = publisher.heard().into_iter().map(|head| head.contains("\nif-"));
        assert_eq!(Vec::from_iter(conditional), [false, true, false]);
    }

    // A file may change again within the second that its date names.
    let dates = format!("Date: {MODIFIED}\r\nLast-Modified: {MODIFIED}\r\n");
    publisher.always(Publisher::reply(200, &dates, Edition(1).csv()));
    (0..2).for_each(|_| assert_eq!(outcome(&rig, &publisher.url), "unchanged"));
    assert!(!publisher.heard().concat().contains("\nif-"));

    // A body with no length may have been cut, and its `ETag` would keep it so.
    publisher.always(format!("HTTP/1.0 200 X\r\nETag: \"8\"\r\n\r\n{}", Edition(1).csv()).into());
    (0..2).for_each(|_| assert_eq!(outcome(&rig, &publisher.url), "unchanged"));
    assert!(!publisher.heard().concat().contains("\nif-"));
}

#[test]
fn a_bad_download_changes_nothing_and_shows_no_token() {
    let (rig, publisher, csv) = (Rig::new(4), Publisher::new(), Edition(2).csv());
    let url = publisher.url.replace("//", "//SECRET:SECRET@") + "/SECRET/SECRET.csv?key=SECRET";
    publisher.always(Publisher::reply(200, "ETag: \"1\"\r\n", Edition(1).csv()));
    let first = rig.run(&format!("sync t {url} --format csv"));
    assert!(first.ok().is_empty() && !first.stderr.contains("SECRET"));
    assert!(publisher.heard()[0].contains("authorization: Basic U0VDUkVUOlNFQ1JFVA=="));
    let version = rig.version();

    let whole = Publisher::reply(200, "", &csv);
    let chunks =
        format!("HTTP/1.1 200 X\r\nTransfer-Encoding: chunked\r\n\r\n{:x}\r\n{csv}\r\n", csv.len());
    let cases = [
        (Publisher::reply(404, "", &csv), 4, "status 404"),
        (Publisher::reply(206, "", &csv), 4, "status 206"),
        (Publisher::reply(503, "Retry-After: 3600\r\n", &csv), 4, "a wait of 3600 s"),
        (Vec::new(), 4, "cannot use http://127.0.0.1:"),
        (whole[..whole.len() - 20].to_vec(), 4, "cut short"),
        (chunks.into_bytes(), 4, "cut short"),
        (format!("HTTP/1.0 200 X\r\n\r\n{}", &csv[..csv.len() - 3]).into_bytes(), 4, "cut short"),
        (Publisher::reply(200, "", "\n<!-- x --><!DOCTYPE html>\n<HTML>key,value"), 2, "web page"),
        (
            Publisher::reply(200, "Content-Type: text/html\r\n", "<main>Log in</main>"),
            2,
            "web page",
        ),
        (Publisher::reply(200, "", csv.replacen("value", "other", 1)), 2, "its columns are"),
        (Publisher::reply(200, "", &csv[..csv.find("key-99,").unwrap()]), 2, "--max-shrink"),
        (Publisher::reply(200, "", ""), 2, "/….csv"),
        (Publisher::reply(200, "", csv.repeat(9)), 2, "--max-download"),
        (Publisher::reply(200, "Content-Encoding: br\r\n", &csv), 2, "Content-Encoding"),
        (Publisher::reply(302, "Location: /SECRET\r\n", ""), 2, "redirects"),
        (Publisher::reply(302, "Location: file:///SECRET\r\n", ""), 2, "redirects"),
    ];
    for (response, status, cause) in cases {
        publisher.always(response);
        let refused = rig.run(&format!("sync t {url} --max-download 100KB"));
        assert!(
            refused.fails(status).contains(cause) && !refused.stderr.contains("SECRET"),
            "{refused:?}"
        );
    }
    for slip in ["sync URL t", "sync t x URL", "sync t xURL", "sync t <URL>", "update t URL"] {
        let slip = slip.replace("URL", &url);
        assert!(!rig.run(&slip).fails(2).contains("SECRET"), "{slip}");
    }
    publisher.on(|_| {
        std::thread::sleep(Duration::from_secs(1));
        Vec::new()
    });
    assert!(rig.run(&format!("sync t {url} --max-time 100ms")).fails(4).contains("--max-time"));

    assert_eq!((rig.version(), rig.run("export t").json()), (version, Edition(1).records()));
    let has_token = |path| std::fs::read(path).unwrap().windows(6).any(|bytes| bytes == b"SECRET");
    assert!(!files(&rig.path("home")).into_iter().any(has_token));
}

#[test]
fn redirects_proxies_and_a_request_to_wait_are_followed() {
    let (rig, origin, mirror) = (Rig::new(4), Publisher::new(), Publisher::new());
    let (to, mut first) = (format!("Location: {}/feed\r\n", mirror.url), None);
    origin.on(move |head| match head.starts_with("GET /moved") {
        true => Publisher::reply(307, &to, ""),
        false if first.get_or_insert_with(Instant::now).elapsed().as_secs() < 1 => {
            Publisher::reply(429, "Retry-After: 1\r\n", "")
        }
        false => Publisher::reply(301, "Location: moved\r\n", ""),
    });
    // Some publishers call every file HTML.
    mirror.always(Publisher::reply(200, "Content-Type: text/html\r\n", Edition(1).csv()));
    rig.run(&format!("load {}/ --name t", origin.url.replace("//", "//user:pass@"))).ok();
    assert_eq!(rig.run("export t").json(), Edition(1).records());
    assert_eq!(origin.heard().iter().filter(|head| head.contains("authorization")).count(), 3);
    assert!(!mirror.heard()[0].contains("authorization"));

    let through = |exceptions| {
        let mut command = rig.command(&format!("sync t {}/moved", origin.url));
        Outcome::of(command.env("http_proxy", &mirror.url).env("NO_PROXY", exceptions)).ok();
        mirror.heard()[0].starts_with(&format!("GET {}/moved ", origin.url))
    };
    assert_eq!(["", "127.0.0.1", "*"].map(through), [true, false, false]);
}

#[test]
fn with_every_it_says_what_failed_and_goes_on_until_a_signal() {
    let (rig, publisher) = (Rig::new(4), Publisher::new());
    let mut replies = [(500, 0), (200, 1), (200, 1), (403, 0)].into_iter();
    publisher.on(move |_| {
        let (status, edition) = replies.next().unwrap_or((200, 2));
        Publisher::reply(status, "", Edition(edition).csv())
    });
    let mut child =
        rig.command(&format!("sync t {} --every 50ms --json", publisher.url)).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    for expected in ["loaded", "unchanged", "updated"] {
        let line: Value = serde_json::from_str(&lines.next().unwrap().unwrap()).unwrap();
        assert_eq!(line["outcome"], expected);
    }
    signal(child.id(), "TERM");
    let end = Outcome::from(child.wait_with_output().unwrap());
    assert!(end.ok().is_empty() && end.stderr.matches("Trying again").count() == 2, "{end:?}");
    assert_eq!(rig.run("get t key-3 --json").json()[0], Edition(2).answers()[3]);
    rig.run(&format!("sync t {} --every 1s --match code", publisher.url)).fails(2);
}
