//! Encrypted records: they give what plain ones do, and show readers and servers nothing else.

use std::collections::BTreeSet;
use std::fs;
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use pir_client::{Id, Options};
use pir_protocol::internal::Request;
use pir_protocol::internal::oprf::Key;
use pir_reader::internal::Call;
use pir_reader::internal::encoding::Encoded;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::rig::{Edition, Outcome, RUNTIME, Rig, Sidecar, Step, files};

/// The options of a load, entries for its file, and keys that are looked up besides those.
const KINDS: [(&str, &str, &str); 9] = [
    ("--ignore-case", "a B b c d - - -", "A z"),
    ("--match code", "Q99.1 q991 A1 B2 C3", "Q-991 zz"),
    ("--match hash", "000000ff 000000FF 12345678 abcdef0123 1234567890ab", "0x12345678 99999999"),
    (
        "--match domain",
        "example a.example b.a.example *.c.example d.e.f.g.example",
        "x.b.a.example x.c.example org f.g.example",
    ),
    (
        "--match network",
        "0.0.0.0/0 10.0.0.0/8 10.1.2.3 10.1.2.0/25 2001:db8::/32 ::1",
        "10.1.2.4 9.9.9.9 2001:db8::7 ::2",
    ),
    ("--match network", "10.0.0.1-10.0.0.6 10.0.0.4 192.0.2.0/24", "10.0.0.5 10.0.0.7 192.0.2.1"),
    ("--match prefix", "4 44 4470 447000123 5", "4470001234 45 6"),
    (
        "--match phone",
        "+44* +4420* +442079460000 +12025550103 +1202555010*",
        "+4420794600001 +442079460001 +12025550104 +33123456",
    ),
    (
        "--match indicator",
        "a.example http://a.example/x http://a.example/x/y?q=1 http://b.example:8080/ me@b.example \
         @@||ok.a.example^ ||b.example/ads ||b.example/track ||no.ok.a.example^$important \
         192.0.2.0/24 http://192.0.2.7/p 2001:db8::/32 d41d8cd98f00b204e9800998ecf8427e",
        "https://w.a.example/x a.example/x/y?q=1 a.example/x/y/z?q=1 ok.a.example no.ok.a.example \
         b.example:8080/z c.b.example/ads/1 b.example/track you@a.example me@b.example b.example \
         192.0.2.7/p/q [2001:db8::1]:80 D41D8CD98F00B204E9800998ECF8427E",
    ),
];

/// The bytes of a column of the newest segment of `t`.
fn height(rig: &Rig) -> usize {
    let reader = RUNTIME.block_on(rig.owner().reader()).unwrap();
    let call = RUNTIME.block_on(Call::start(reader.session(), "t".parse().unwrap())).unwrap();
    call.manifest.outline.geometry.column_bytes()
}

/// A table with the same history and no encryption is the oracle.
#[test]
fn every_kind_answers_as_a_plain_table_does_through_syncs_merges_and_a_reshare() {
    let (rig, mut rng) = (Rig::new(4), StdRng::seed_from_u64(1));
    rig.grant("alice");
    rig.invite("carol", "--table sealed");
    for (options, entries, others) in KINDS {
        let entries = Vec::from_iter(entries.split_whitespace());
        let is_typed = |key: &&str| !key.contains(['|', '*']) && !key.contains("-1");
        let keys = entries.iter().copied().filter(is_typed).chain(others.split_whitespace());
        let keys = Vec::from_iter(keys.filter(|&key| key != "-")).join(" ");
        for round in 0..5 {
            // The first has one entry, so that later ones bring new depths. A dash is no key.
            let count = [1, entries.len(), entries.len(), 2, entries.len()][round];
            let row =
                |key: &&str| format!("{},{}\n", key.trim_matches('-'), rng.random_range(0..2));
            let chosen = Vec::from_iter(
                entries.sample(&mut StdRng::seed_from_u64(round as u64), count).copied(),
            );
            let mut rows = Vec::from_iter(chosen.iter().map(row));
            rows.push(format!("{},always\n", entries[0]));
            rig.write("t.csv", format!("key,value\n{}", rows.concat()));
            let sync = format!("t.csv --format csv --header --max-shrink 100 {options}");
            rig.run(&format!("sync plain {sync}")).ok();
            rig.run(&format!("sync sealed {sync} --encrypt-records --audience members")).ok();
            if round == 3 {
                rig.run("reshare sealed").ok();
                fs::remove_file(rig.path("home/sources/sealed/copy")).unwrap();
            }
            let seen = |outcome: Outcome| (outcome.status, outcome.stdout);
            let expected = seen(rig.run(&format!("get plain --json {keys}")));
            let reader = ["alice", "carol"][round % 2];
            assert_eq!(
                seen(rig.run_as(reader, &format!("get sealed --json {keys}"))),
                expected,
                "{options} {round}"
            );
            assert!(round != 4 || expected.1.contains("always"), "{options}");
            assert_eq!(
                rig.run("export sealed").ok(),
                rig.run("export plain").ok(),
                "{options} {round}"
            );
        }
        ["plain", "sealed"].iter().for_each(|name| _ = rig.run(&format!("drop {name}")).ok());
    }
}

#[test]
fn it_works_with_every_scheme_and_field_with_aliases_and_with_passwords() {
    let rig = Rig::new(4);
    rig.grant("alice");
    for options in ["--scheme two --short-queries", "--scheme three", "--field prime"] {
        rig.load_with(Edition(1), &format!("--encrypt-records {options}"));
        let answers = rig.run_as("alice", "get t --json key-0 key-1 key-2").json();
        assert_eq!(answers, Edition(1).answers()[..3], "{options}");
    }
    rig.write("names.csv", "name,alias\nPat Placeholder,P. Holder;The Placeholder\n");
    rig.run("load names.csv --name n --match name --also-key alias --split ; --encrypt-records")
        .ok();
    assert!(rig.run_as("alice", "get n HOLDER,p").ok().contains("Pat Placeholder"));
    assert_eq!(rig.run("export n").json().len(), 1);

    rig.write("list.txt", "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8:9545824\n");
    rig.run("load list.txt --name p --passwords sha1").ok();
    let sidecar = Sidecar::start(&rig, "--range p");
    rig.run("load list.txt --name p --passwords sha1 --encrypt-records").ok();
    assert!(rig.run_as("alice", "get p --passwords password").ok().contains("9545824"));
    sidecar.get("/range/5BAA6").fails(501, "no_range_table");
    assert!(rig.run("serve --listen 127.0.0.1:0 --range p").fails(2).contains("encrypted"));
}

#[test]
fn under_two_no_server_has_a_plain_key_or_record_before_or_after_an_update() {
    let rig = Rig::new(2);
    let has_plain = |node: usize| {
        let is_plain = |bytes: &[u8]| [&b"key-1"[..], b"editi", b"lates"].contains(&bytes);
        files(&rig.nodes[node].dir)
            .iter()
            .any(|file| fs::read(file).unwrap().windows(5).any(is_plain))
    };
    rig.load_with(Edition(1), "--scheme two --encrypt-records --audience members");
    assert_eq!([0, 1].map(has_plain), [false; 2]);
    rig.write("new.csv", "key,value\nkey-1000,latest\n");
    rig.run("update t new.csv --delete key-1").ok();
    assert_eq!([0, 1].map(has_plain), [false; 2]);
    rig.invite("carol", "--table t");
    let found = rig.run_as("carol", "get t key-1 key-1000 --json");
    assert!(found.status == Some(1) && found.stdout.matches("latest").count() == 1, "{found:?}");

    rig.run("load t.csv --name open --scheme two --audience public").ok();
    assert_eq!([0, 1].map(has_plain), [true; 2]);
}

#[test]
fn a_deletion_looks_like_any_other_change_and_every_key_like_any_other() {
    let mut rig = Rig::new(2);
    let rows = (0..99).map(|n| format!("{}h{n}.example,{}\n", "x.".repeat(n % 3), "v".repeat(40)));
    rig.write("t.csv", format!("host,value\n{}", String::from_iter(rows)));
    rig.run("load t.csv --name t --match domain --scheme two --encrypt-records").ok();
    rig.write("new.csv", format!("host,value\nx.h11.example,{}\n", "w".repeat(40)));
    rig.run("update t new.csv --delete x.h1.example").ok();
    let share = fs::read(rig.nodes[0].newest_file("t", "share")).unwrap();
    let entries = share.chunks(height(&rig)).flat_map(Encoded::all);
    let sizes = Vec::from_iter(entries.map(|(_, bytes)| bytes.len()));
    assert!(sizes.len() == 2 && sizes[0] == sizes[1], "{sizes:?}");

    let (script, seen) = (rig.nodes[0].wrap(), Arc::<Mutex<Vec<_>>>::default());
    let noted = seen.clone();
    script.on(move |step| {
        if let Step::After(request, body, _) = step
            && !body.is_empty()
        {
            noted.lock().push((request.clone(), body.to_vec()));
        }
    });
    for key in ["h0.example", "h0.example", "a.b.c.d.e.h0.example", "example", "absent.org", "?"] {
        rig.run(&format!("get t {key}"));
    }
    let seen = seen.lock();
    assert!(matches!(seen[0].0, Request::Evaluate { count: 3, .. }) && seen.len() == 12);
    assert!(
        seen.iter()
            .zip(&seen[2..])
            .all(|(one, next)| one.0 == next.0 && one.1.len() == next.1.len())
    );
    let elements = seen.iter().step_by(2).flat_map(|(_, body)| body.chunks(32));
    assert_eq!(BTreeSet::from_iter(elements).len(), 18);
}

#[test]
fn a_seat_with_a_wrong_share_is_named_and_one_with_a_damaged_share_is_no_liar() {
    let mut rig = Rig::new(4);
    rig.load_with(Edition(1), "--encrypt-records --audience members");
    rig.grant("alice");
    rig.invite("carol", "--table t");
    let wrong = Key::derive(&[1; 32], b"");
    rig.nodes[2].wrap().on(move |step| {
        if let Step::After(Request::Evaluate { .. }, blinded, answer) = step {
            *answer = wrong.evaluate(blinded).unwrap();
        }
    });
    for reader in ["alice", "carol"] {
        assert_eq!(rig.named_in(rig.run_as(reader, "get t key-1").fails(3)), [2]);
    }

    let file = rig.nodes[2].newest_file("t", &format!("manifest-{}", Id::KEY_SHARE));
    let (before, mut changed) = (fs::read(&file).unwrap(), fs::read(&file).unwrap());
    changed[30] ^= 1;
    fs::write(&file, changed).unwrap();
    rig.nodes[2].restart();
    assert!(rig.run_as("alice", "get t key-1").fails(4).contains("damaged"));
    rig.run("reshare t").ok();
    rig.run_as("carol", "get t key-1").ok();
    let after = rig.nodes[2].newest_file("t", &format!("manifest-{}", Id::KEY_SHARE));
    assert_ne!(fs::read(after).unwrap(), before);
}

#[test]
fn a_change_in_the_middle_of_a_call_never_gives_a_false_absence() {
    let mut rig = Rig::new(4);
    let load = "load t.csv --name t --match domain --encrypt-records";
    rig.write("t.csv", "host\nb.example\n");
    // The key stays listed throughout, but at another depth.
    rig.write("new.csv", "host\na.b.example\n");
    rig.grant("alice");
    let script = rig.nodes[0].wrap();
    let changes: [&[&str]; 4] = [
        &[load, load, load],
        &["update t new.csv --delete b.example", "reshare t", "reshare t"],
        &["drop t", "load t.csv --name t --match domain"],
        &["reshare t", "reshare t", "reshare t"],
    ];
    for (held, change) in
        ["Evaluate", "Query"].into_iter().flat_map(|at| changes.map(|one| (at, one)))
    {
        rig.run(load).ok();
        let reader =
            rig.reader("alice", Options::new().timeout(std::time::Duration::from_secs(60)));
        let ((reached, arrival), (release, released)) = (mpsc::channel(), mpsc::channel());
        script.hold(held, reached, released);
        let call = RUNTIME.spawn(async move { reader.get("t", "www.a.b.example").await });
        arrival.recv().unwrap();
        change.iter().for_each(|words| _ = rig.run(words).ok());
        drop(release);
        assert_eq!(RUNTIME.block_on(call).unwrap().unwrap().len(), 1, "{held} {change:?}");
    }
}

#[test]
fn what_would_undo_it_or_do_nothing_is_refused() {
    let rig = Rig::new(4);
    rig.write("t.csv", Edition(1).csv());
    assert!(rig.run("load t.csv --name plain").stderr.contains("learns whole columns"));
    let loaded = rig.run("load t.csv --name t --encrypt-records --quota 50");
    assert!(
        loaded.stderr.contains("learns only what it asks for, up to 50 keys a day"),
        "{loaded:?}"
    );
    rig.write("deep.txt", String::from_iter((1..=129).map(|len| "7".repeat(len) + "\n")));
    rig.write("half.csv", &Edition(1).csv()[..Edition(1).csv().find("key-99,").unwrap()]);
    for (words, cause) in [
        ("load t.csv --name t", "add --encrypt-records"),
        ("load t.csv --name u --encrypt-records --audience public", "without limit"),
        ("load t.csv --name u --quota 5", "would bind none"),
        ("load t.csv --name u --encrypt-records --quota 0", "from 1"),
        ("load deep.txt --name u --match prefix --encrypt-records", "129 candidates"),
        ("load half.csv --name t --encrypt-records --max-shrink 50", "99 of the 300 records"),
        ("sync plain t.csv --encrypt-records", "--encrypt-records differs"),
        ("sync t t.csv --quota 51", "--quota differs"),
        ("grant bob --out bob.pir --table plain --quota 5", "would bind none"),
        ("invite bob --out bob.pir --table later --quota 5", "would bind none"),
    ] {
        let refused = rig.run(words);
        assert!(refused.fails(2).contains(cause), "{words}: {refused:?}");
    }
    assert!(rig.run("status").ok().contains("encrypted, with a quota of 50 a day"));
    assert!(
        rig.run("load t.csv --name t --encrypt-records")
            .stderr
            .contains("--quota 50 and is not now")
    );
}

#[test]
fn a_load_that_gives_readers_less_ends_the_old_version_at_once() {
    let rig = Rig::new(4);
    let mut kept = Vec::new();
    for options in ["", "--encrypt-records", "--encrypt-records --quota 9", "--encrypt-records"] {
        rig.load_with(Edition(1), options);
        let status = rig.run("status --json").json().remove(0);
        kept.push(status["servers"][0]["tables"][0]["versions"].as_array().unwrap().len());
    }
    assert_eq!(kept, [1, 1, 1, 2]);
}

#[test]
fn a_plain_reload_is_refused_even_once_the_cache_and_the_servers_have_lost_the_table() {
    let mut rig = Rig::new(4);
    rig.load_with(Edition(1), "--encrypt-records");
    std::fs::remove_dir_all(rig.path("home/cache")).unwrap();
    for node in &mut rig.nodes {
        node.kill();
        std::fs::remove_dir_all(node.dir.join("tables")).unwrap();
        node.restart();
    }
    assert!(rig.run("load t.csv --name t").fails(2).contains("add --encrypt-records"));
    // Earlier releases refuse such a home, so they cannot load plain records either.
    let format = || fs::read(rig.path("home/state")).unwrap()["pir state ".len()];
    assert_eq!(format(), b'3');
    rig.run("drop t").ok();
    rig.load(Edition(2));
    assert_eq!(format(), b'1');
}
