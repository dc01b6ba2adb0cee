//! `--match` against a plain search, and as its users meet it.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use pir_client::{Options, Update};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};

use crate::rig::{RUNTIME, Rig, setting};

/// Keys from few parts, so that they cover each other deeply and share starts without doing so.
fn key(kind: &str, rng: &mut StdRng) -> String {
    let mut parts = |parts: &[&'static str], most| {
        Vec::from_iter((0..rng.random_range(1..=most)).map(|_| *parts.choose(rng).unwrap()))
    };
    match kind {
        "domain" => parts(&["a", "b", "ab", "a-b", "ba"], 5).join("."),
        "prefix" => parts(&["4", "7", "0", "é"], 6).concat(),
        _ if rng.random() => {
            let len = rng.random_range(0..=32);
            let bits = rng.random::<u32>() & 0xc081_0303 & !u32::MAX.unbounded_shr(len);
            format!("{}/{len}", Ipv4Addr::from_bits(bits))
        }
        _ => {
            let len = *[0, 1, 2, 16, 17, 32, 48, 64, 65, 127, 128].choose(rng).unwrap();
            let bits = rng.random::<u128>() & (0xc001_8001 << 96 | 3 << 63 | 3);
            format!("{}/{len}", Ipv6Addr::from_bits(bits & !u128::MAX.unbounded_shr(len)))
        }
    }
}

/// How specific `entry` is, if it covers `key`.
fn covers(kind: &str, entry: &str, key: &str) -> Option<usize> {
    let network = |text: &str| {
        let (address, len) = text.split_once('/').unwrap();
        let bits = match address.parse().unwrap() {
            IpAddr::V4(address) => format!("v4{:032b}", address.to_bits()),
            IpAddr::V6(address) => format!("v6{:0128b}", address.to_bits()),
        };
        bits[..2 + len.parse::<usize>().unwrap()].to_owned()
    };
    match kind {
        "domain" => (key == entry || key.ends_with(&format!(".{entry}"))).then_some(entry.len()),
        "prefix" => key.starts_with(entry).then_some(entry.len()),
        _ => network(key).starts_with(&network(entry)).then(|| network(entry).len()),
    }
}

#[test]
fn lookups_agree_with_a_plain_search_across_columns_updates_and_deletions() {
    let (rig, mut rng) = (Rig::new(4), StdRng::seed_from_u64(setting("PIR_TEST_SEED", 1)));
    rig.invite("public", "");
    let (owner, reader) = (rig.owner(), rig.reader("public", Options::new()));
    for kind in ["domain", "network", "prefix"] {
        let values = |step: usize, rng: &mut StdRng| {
            let value = |n| format!("{step}-{n}-{}", "v".repeat(rng.random_range(0..40)));
            Vec::from_iter((0..1 + step % 2).map(value))
        };
        let mut model =
            BTreeMap::from_iter((0..500).map(|n| (key(kind, &mut rng), values(n, &mut rng))));
        let csv = |model: &BTreeMap<String, Vec<String>>| {
            let rows =
                model.iter().flat_map(|(key, all)| all.iter().map(move |v| format!("{key},{v}\n")));
            format!("key,value\n{}", String::from_iter(rows))
        };
        rig.write("t.csv", csv(&model));
        let load =
            rig.run(&format!("load t.csv --name t --header --match {kind} --audience public"));
        let columns = load.stderr.split(" × ").nth(1).and_then(|rest| rest.split(' ').next());
        assert!(columns.unwrap().parse::<usize>().unwrap() >= 4, "{load:?}");

        let mut deepest = 0;
        for step in 0..12 {
            let mut keys = Vec::from_iter((0..64).map(|_| key(kind, &mut rng)));
            keys.extend(model.keys().cloned().sample(&mut rng, 64));
            for (key, found) in
                keys.iter().zip(RUNTIME.block_on(reader.get_many("t", &keys)).unwrap())
            {
                let covering =
                    model.iter().filter_map(|(entry, all)| Some((covers(kind, entry, key)?, all)));
                let covering = BTreeMap::from_iter(covering);
                deepest = deepest.max(covering.len());
                let found = found.iter().map(|record| record.get("value").unwrap().into_owned());
                let expected = covering.into_values().rev().flatten().cloned();
                assert_eq!(Vec::from_iter(found), Vec::from_iter(expected), "{key} at step {step}");
            }

            let (old, mut update) = (csv(&model), Update::new());
            for key in std::collections::BTreeSet::from_iter((0..25).map(|_| key(kind, &mut rng))) {
                if rng.random() {
                    model.remove(&key);
                    update = update.delete(key);
                } else {
                    let new =
                        model.entry(key.clone()).insert_entry(values(step, &mut rng)).into_mut();
                    update =
                        new.iter().fold(update, |all, v| all.put([("key", &key), ("value", v)]));
                }
            }
            if step % 4 == 3 {
                rig.write("old.csv", old);
                rig.write("t.csv", csv(&model));
                rig.run("update t t.csv --header --since old.csv").ok();
            } else {
                RUNTIME.block_on(owner.update("t", update)).unwrap();
            }
            if step == 5 {
                rig.run("reshare t").ok();
            }
        }
        assert!(deepest >= 4);
        assert_eq!(rig.run("export t").json().len(), model.values().flatten().count());
    }
}

#[test]
fn a_mistyped_key_in_a_long_list_changes_nothing_that_servers_see() {
    let mut rig = Rig::new(4);
    rig.write("d.txt", "a.example\nb.example\n");
    rig.run("load d.txt --name t --match domain").ok();
    let (sender, lengths) = std::sync::mpsc::channel();
    rig.nodes[0].wrap().on_answer(move |query, _| sender.send(query.len()).unwrap());
    let [sound, mistyped] = [("a.example", 0), ("https://a.example", 2)].map(|(first, status)| {
        rig.write("keys", format!("{first}\n{}", "b.example\n".repeat(9000)));
        assert_eq!(rig.run("get t --keys-from keys").status, Some(status));
        Vec::from_iter(lengths.try_iter())
    });
    assert!(sound.len() > 2 && sound == mistyped);
}

#[test]
fn spellings_agree_and_a_key_of_another_kind_is_an_error() {
    let rig = Rig::new(4);
    rig.write("d.txt", "Example.COM.\nbücher.example\nxn--fa-hia.de\n");
    rig.write("n.txt", "192.0.2.0/24\n2001:DB8::/32\n192.0.2.7\n");
    rig.write("p.csv", "prefix,land\n4470,UK\n33,FR\n");
    for (file, kind) in [("d.txt", "domain"), ("n.txt", "network"), ("p.csv", "prefix")] {
        let (plain, matched) = (format!("load {file} --name {kind}"), format!("--match {kind}"));
        assert!(rig.run(&plain).stderr.contains(&format!("with {matched}, ")), "{file}");
        let load = rig.run(&format!("{plain} {matched} --ignore-case"));
        assert!(load.ok().is_empty() && !load.stderr.contains("hint"), "{load:?}");
    }
    for (numbers, is_hinted) in [("33\n447\n4470\n", true), ("33\n447\n4480\n", false)] {
        rig.write("numbers.txt", numbers);
        assert_eq!(rig.run("load numbers.txt --dry-run").stderr.contains("hint"), is_hinted);
    }
    for (words, found) in [
        ("domain a.b.EXAMPLE.com.", "line\nExample.COM.\n"),
        ("domain www.xn--bcher-kva.example", "line\nbücher.example\n"),
        ("domain Faß.de", "line\nxn--fa-hia.de\n"),
        ("network 192.0.2.7", "line\n192.0.2.7\n192.0.2.0/24\n"),
        ("network 2001:db8:0:0::1", "line\n2001:DB8::/32\n"),
        ("prefix 4470001234", "prefix  land\n4470    UK\n"),
    ] {
        assert_eq!(rig.run(&format!("get {words}")).ok(), found);
    }
    for words in
        ["domain notexample.com", "domain com", "domain fass.de", "network 192.0.3.7", "prefix 447"]
    {
        rig.run(&format!("get {words}")).fails(1);
    }
    rig.write("bad.txt", "a.example\nb.example\nhttps://c.example/\n");
    for (words, message) in [
        ("get domain https://example.com/", "is not a domain"),
        ("get network example.com", "is not an address or a network"),
        ("get domain *.example.com", "is a wildcard"),
        ("update domain bad.txt", "bad.txt, line 3: the key"),
        ("load bad.txt --name t --match domain", "--skip-bad-rows"),
        ("load p.csv --name t --match prefix --key 1 --key 2", "a key of one column"),
    ] {
        let outcome = rig.run(words);
        assert!(outcome.fails(2).contains(message), "{outcome:?}");
    }
    assert!(rig.run("update domain bad.txt --skip-bad-rows").stderr.contains("1 row (line 3)"));
    rig.run("update domain --delete BÜCHER.example.").ok();
    rig.run("get domain xn--bcher-kva.example").fails(1);
}
