//! `pir serve`, as an application meets it.

use std::collections::BTreeSet;
use std::sync::mpsc;

use serde_json::{Value, json};

use crate::rig::{Edition, Response, Rig, Sidecar, until};

/// The SHA-1 hash of `password`, one that shares its five digits, and one that differs in the fifth.
const SHA1: &str = "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:9545824\n\
                    5baa6003d68eb55068c33ace09247ee4c639306b:3\n\
                    5BAA7003D68EB55068C33ACE09247EE4C639306B:7\n";
/// The NTLM hash of `password`, with no count.
const NTLM: &str = "8846F7EAEE8FB117AD06BDD830B7586C\n";

fn with_passwords() -> Rig {
    let rig = Rig::new(4);
    for (digest, list) in [("sha1", SHA1), ("ntlm", NTLM)] {
        rig.write("list.txt", list);
        rig.run(&format!("load list.txt --name {digest} --passwords {digest}")).ok();
    }
    rig
}

#[test]
fn each_key_has_its_own_result_from_the_newest_version() {
    let rig = Rig::new(4);
    rig.write("t.csv", "phone,who\n+12025550103,Pat\n+4420*,London\n");
    rig.run("load t.csv --name t --match phone").ok();
    rig.write("pairs.csv", "shop,item\nRome,milk\n");
    rig.run("load pairs.csv --name pairs --key shop --key item").ok();
    rig.grant("app");
    let sidecar = Sidecar::start(&rig, "--home app --credential app.pir");
    assert_eq!(sidecar.get("/ready").ok(), "{\"ready\":true}\n");

    let reply = sidecar.look_up("t", &["001 202 555 0103", "+12025550104", "5550103", " "]);
    let results = reply.results();
    let pat = json!([{ "phone": "+12025550103", "who": "Pat" }]);
    assert_eq!(results[0], json!({ "key": "001 202 555 0103", "found": true, "records": pat }));
    assert_eq!(results[1], json!({ "key": "+12025550104", "found": false, "records": [] }));
    for invalid in [&results[2], &results[3], &sidecar.look_up("pairs", &["Rome"]).results()[0]] {
        assert!(invalid["error"].is_string() && invalid.get("found").is_none(), "{invalid}");
    }
    assert!(reply.body.starts_with(&format!("{{\"version\":{},", rig.version())));
    assert!(reply.head.contains("cache-control: no-store"));

    rig.run("update t --delete +12025550103").ok();
    assert_eq!(
        sidecar.look_up("t", &[]).ok(),
        format!("{{\"version\":{},\"results\":[]}}\n", rig.version())
    );
    assert_eq!(sidecar.look_up("t", &["+12025550103"]).results()[0]["found"], false);
    rig.run("drop t").ok();
    sidecar.look_up("t", &["+12025550103"]).fails(404, "no_such_table");
    sidecar.get("/ready").ok();
}

#[test]
fn a_range_is_given_as_the_pwned_passwords_protocol_has_it() {
    let rig = with_passwords();
    let sidecar = Sidecar::start(&rig, "--range sha1 --range ntlm");
    let both =
        "003D68EB55068C33ACE09247EE4C639306B:3\r\n1E4C9B93F3F0682250B6CF8331B7EE68FD8:9545824";
    for path in
        ["/range/5BAA6", "/range/5baa6", "/range/5BAA6?mode=sha1", "//range/5BAA6", "/range//5BAA6"]
    {
        assert_eq!(sidecar.get(path).ok(), both, "{path}");
    }
    assert_eq!(sidecar.get("/range/8846f?mode=ntlm").ok(), "7EAEE8FB117AD06BDD830B7586C:1");
    assert_eq!(
        [sidecar.get("/range/8846F").ok(), sidecar.get("/range/5BAA6?mode=ntlm").ok()],
        ["", ""]
    );
    for path in ["/range/5BAA", "/range/5BAA61", "/range/5BAAG", "/range/", "/range/5BAA6/"] {
        sidecar.get(path).fails(400, "bad_request");
    }
    for path in ["/range5BAA6", "/5BAA6", "/api/range/5BAA6/"] {
        sidecar.get(path).fails(400, "bad_request");
    }

    for (path, width, real) in [("5BAA6", 35, 2), ("8846F?mode=ntlm", 27, 1), ("00000", 35, 0)] {
        let padded = sidecar.send(&format!("GET /range/{path}"), "Add-Padding: true\r\n", "");
        let lines =
            Vec::from_iter(padded.ok().split("\r\n").map(|line| line.split_once(':').unwrap()));
        assert!((800..=1000).contains(&lines.len()) && lines.is_sorted());
        assert!(lines.iter().all(|(suffix, _)| suffix.len() == width));
        assert_eq!(lines.iter().filter(|(_, count)| *count != "0").count(), real);
    }

    // A range is put together from every segment.
    rig.write("new.txt", "5BAA6FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF:2\n");
    rig.run("update sha1 new.txt --delete 5BAA6003D68EB55068C33ACE09247EE4C639306B").ok();
    let now =
        "1E4C9B93F3F0682250B6CF8331B7EE68FD8:9545824\r\nFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF:2";
    assert_eq!(sidecar.get("/range/5BAA6").ok(), now);

    let typed = sidecar.send(
        "POST /v1/tables/sha1/lookup",
        "",
        r#"{"keys":["password","hunter2"],"passwords":true}"#,
    );
    assert_eq!([0, 1].map(|at| typed.results()[at]["found"].clone()), [true, false]);
    assert!(!typed.body.contains("hunter2"));
}

#[test]
fn a_range_that_cannot_be_answered_is_never_empty_and_never_a_404() {
    let rig = with_passwords();
    rig.load(Edition(1));
    assert!(rig.run("serve --listen 127.0.0.1:0 --range t").fails(2).contains("--passwords"));
    assert!(rig.run("serve --listen 127.0.0.1:0 --range none").fails(2).contains("`none`"));
    Sidecar::start(&rig, "").get("/range/5BAA6").fails(501, "no_range_table");

    // A table that was left out for its kind of hash may have been loaded again with the other.
    let both = Sidecar::start(&rig, "--range sha1 --range ntlm");
    rig.write("more.txt", "00000003D68EB55068C33ACE09247EE4C639306B:7\n");
    rig.run("load more.txt --name ntlm --passwords sha1").ok();
    assert_eq!(both.get("/range/00000").ok(), "003D68EB55068C33ACE09247EE4C639306B:7");

    let sidecar = Sidecar::start(&rig, "--range sha1");
    sidecar.get("/range/8846F?mode=ntlm").fails(501, "no_range_table");
    rig.run("load list.txt --name sha1 --passwords ntlm").ok();
    sidecar.get("/range/5BAA6").fails(501, "no_range_table");
    assert_eq!(sidecar.get("/range/8846F?mode=ntlm").ok(), "7EAEE8FB117AD06BDD830B7586C:1");
    rig.run("drop sha1").ok();
    sidecar.get("/range/8846F?mode=ntlm").fails(503, "unavailable");
    sidecar.get("/ready").fails(503, "unavailable");
}

#[test]
fn a_lie_an_outage_and_an_end_of_access_have_codes_of_their_own_and_no_key_is_logged() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    rig.run("grant app --out app.pir --table t").ok();
    let script = rig.nodes[2].wrap();
    let sidecar = Sidecar::start(&rig, "--home app --credential app.pir --timeout 1");
    let look_up = || sidecar.look_up("t", &["key-7", "KEY-8?"]);
    assert!(look_up().results()[1]["warning"].as_str().unwrap().contains("looks unlike"));
    sidecar.look_up("other", &["key-7"]).fails(403, "not_granted");
    sidecar.get("/key-7").fails(404, "no_such_path");

    script.on_answer(|_, answer| answer[0] ^= 1);
    let lie = look_up().fails(502, "lied");
    assert_eq!(rig.named_in(&lie["servers"].to_string()), [2]);

    rig.nodes[2].kill();
    assert_eq!(rig.named_in(&look_up().fails(503, "unavailable").to_string()), [2]);
    sidecar.get("/ready").fails(503, "unavailable");
    rig.nodes.iter_mut().for_each(|node| node.restart());
    until(|| sidecar.get("/ready").status == 200);
    assert_eq!(look_up().results()[0], Edition(1).answers()[7]);

    rig.run("revoke app").ok();
    look_up().fails(503, "access_ended");
    let metrics = sidecar.get("/metrics").ok().to_owned();
    let liar = format!("pir_serve_lies_total{{server=\"{}\"}} 1\n", rig.nodes[2].address.at);
    assert!(metrics.contains(&liar) && metrics.contains("pir_serve_keys_total 4\n"), "{metrics}");
    sidecar.terminate();
    let end = sidecar.wait();
    assert!(
        end.ok().is_empty() && end.stderr.contains("lied") && !end.stderr.contains("unlike"),
        "{end:?}"
    );
    assert!(!(metrics + &end.stderr).to_lowercase().contains("key-"));
}

#[test]
fn only_programs_on_this_machine_or_with_the_token_get_in() {
    let rig = Rig::new(4);
    rig.load(Edition(1));
    let ask = |sidecar: &Sidecar, headers: &str| {
        sidecar.send("POST /v1/tables/t/lookup", headers, r#"{"keys":["key-1"]}"#)
    };
    let local = Sidecar::start(&rig, "");
    for host in ["LOCALHOST:80", "127.0.0.1:8433", "[::1]:1"] {
        ask(&local, &format!("Host: {host}\r\n")).ok();
    }
    for host in [
        "rebound.example",
        "localhost.rebound.example",
        "127.0.0.1.example",
        "a@localhost",
        "0.0.0.0",
        "",
    ] {
        ask(&local, &format!("Host: {host}\r\n")).fails(403, "foreign_site");
    }
    ask(&local, "Origin: https://page.example\r\n").fails(403, "foreign_site");
    local.send("GET /metrics", "Sec-Fetch-Site: cross-site\r\n", "").fails(403, "foreign_site");

    assert!(rig.run("serve --listen 0.0.0.0:0").fails(2).contains("--token-file"));
    rig.write("token", " \n");
    assert!(rig.run("serve --listen 127.0.0.1:0 --token-file token").fails(2).contains("a token"));
    rig.write("token", "0123456789abcdef\r\n");
    let guarded = Sidecar::start(&rig, "--token-file token");
    for wrong in ["", "Authorization: Bearer 0123456789abcde\r\n", "Authorization: Bearer \r\n"] {
        ask(&guarded, wrong).fails(401, "unauthorized");
    }
    guarded.get("/metrics").fails(401, "unauthorized");
    guarded.get("/ready").ok();
    ask(&guarded, "Authorization: bearer 0123456789abcdef\r\n").ok();
    ask(&guarded, "Authorization: Basic eDowMTIzNDU2Nzg5YWJjZGVm\r\n").ok();
}

#[test]
fn requests_past_a_limit_are_refused_and_a_signal_lets_the_rest_finish() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    let script = rig.nodes[0].wrap();
    let sidecar = Sidecar::start(&rig, "--max-waiting 3 --timeout 60");
    let post = |body: &str| sidecar.send("POST /v1/tables/t/lookup", "", body);
    for bad in [
        "",
        "{}",
        r#"[["a"]]"#,
        r#"{"keys":[1]}"#,
        r#"{"keys":"hunter2"}"#,
        r#"{"keys":[],"password":true}"#,
    ] {
        assert!(!post(bad).fails(400, "bad_request").to_string().contains("hunter2"));
    }
    post(&" ".repeat(5 << 20)).fails(413, "too_large");
    sidecar.look_up("t", &["a"; 1025]).fails(413, "too_large");
    assert_eq!(sidecar.look_up("t", &["a"; 1024]).results().as_array().unwrap().len(), 1024);
    let wrong = sidecar.get("/v1/tables/t/lookup");
    assert!(wrong.fails(405, "wrong_method").is_object() && wrong.head.contains("allow: post"));

    let ((reached, arrival), (release, released)) = (mpsc::channel(), mpsc::channel());
    script.hold("Query", reached, released);
    let waiting = ["key-0", "key-1", "key-2"].map(|key| sidecar.begin_lookup("t", &[key]));
    arrival.recv().unwrap();
    until(|| sidecar.get("/metrics").ok().contains("pir_serve_waiting 3"));
    let crowded = sidecar.look_up("t", &["key-3"]);
    assert!(
        crowded.fails(429, "too_many_callers").is_object() && crowded.head.contains("retry-after")
    );

    sidecar.terminate();
    until(|| std::net::TcpStream::connect(&sidecar.address).is_err());
    drop(release);
    let results = waiting.map(|stream| Response::from(stream).results()[0].take());
    assert_eq!(results[..], Edition(1).answers()[..3]);
    sidecar.wait().ok();
}

#[test]
fn the_description_and_the_manual_have_the_same_codes() {
    let sidecar = Sidecar::start(&Rig::new(4), "");
    let description: Value = serde_json::from_str(sidecar.get("/openapi.json").ok()).unwrap();
    let codes = &description["components"]["schemas"]["Error"]["properties"]["code"]["enum"];
    let described = BTreeSet::from_iter(codes.as_array().unwrap().iter().filter_map(Value::as_str));
    let rows = include_str!("../../../docs/serving.md").lines().filter_map(|line| {
        let (status, rest) = line.strip_prefix("| ")?.split_once(" | `")?;
        status.parse::<u16>().ok().and(rest.split('`').next())
    });
    assert_eq!(described, rows.collect());
}
