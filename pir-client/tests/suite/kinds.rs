//! Each kind of key against a plain scan of its file, in any spelling, through updates and merges.

use std::collections::BTreeSet;

use pir_client::{Options, Record};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use crate::rig::{RUNTIME, Rig, setting};

/// What a key means, as a list of its parts, and one of the ways to write it.
#[derive(Clone)]
struct Key {
    parts: Vec<String>,
    text: String,
}

/// An entry whose last part is `*` covers every key that starts with the parts before that.
fn covers(entry: &Key, key: &Key) -> bool {
    match entry.parts.split_last() {
        Some((last, start)) if last == "*" => key.parts.starts_with(start),
        _ => entry.parts == key.parts,
    }
}

struct Writer(StdRng);

impl Writer {
    fn pick(&mut self, options: &[&str]) -> String {
        options.choose(&mut self.0).unwrap().to_string()
    }

    fn several(&mut self, options: &[&str], least: usize, most: usize) -> Vec<String> {
        (0..self.0.random_range(least..=most)).map(|_| self.pick(options)).collect()
    }

    fn any_case(&mut self, text: &str) -> String {
        match self.0.random_range(0..3) {
            0 => text.to_uppercase(),
            1 => text.to_lowercase(),
            _ => text
                .chars()
                .map(|c| if self.0.random() { c.to_ascii_uppercase() } else { c })
                .collect(),
        }
    }

    fn joined(&mut self, parts: &[String], marks: &[&str]) -> String {
        let first = parts[0].clone();
        parts[1..].iter().fold(first, |text, part| text + &self.pick(marks) + part)
    }

    fn key(&mut self, kind: &str, is_stored: bool) -> Key {
        let (parts, text) = match kind {
            "hash" | "sha1" => {
                let mut parts =
                    self.several(&["0a0a", "0a0b", "f0f0", "9c3d", "e1e1", "77b2"], 5, 5);
                parts.iter_mut().for_each(|part| *part = part.repeat(2));
                (parts.clone(), self.pick(&["", "", "0x"]) + &self.any_case(&parts.concat()))
            }
            "code" => {
                let parts = self.several(&["q", "9", "1", "é"], 3, 6);
                let text = self.joined(&parts, &["", "", ".", "-", " "]);
                (parts, self.any_case(&text))
            }
            "name" => {
                let mut parts = self.several(
                    &["al", "oneil", "jose", "sa", "li", "ng", "zoe", "ali", "eve"],
                    2,
                    5,
                );
                let fancy = |word: &String| {
                    word.replace("on", "o'n").replace('e', "é").replace("sa", "s.a.")
                };
                let words = Vec::from_iter(
                    parts
                        .iter()
                        .map(|word| if self.0.random() { fancy(word) } else { word.clone() }),
                );
                parts.sort();
                let text = self.joined(&words, &[" ", ", ", "-", "  "]);
                (parts, self.any_case(&text))
            }
            "phone" => {
                let is_wide = is_stored && self.0.random_ratio(1, 20);
                let mut parts = self.several(&["2", "5", "7"], if is_wide { 4 } else { 6 }, 7);
                let start = self.pick(&["+44 ", "0044", "+44 (0)", "(+44) "]);
                parts.extend(is_wide.then(|| "*".into()));
                (parts.clone(), start + &self.joined(&parts, &["", "", " ", "-", "."]))
            }
            "network" => return self.address(is_stored),
            _ => return self.indicator(is_stored),
        };
        Key { parts, text }
    }

    /// A stored one is a network, which a file may write as a range.
    fn address(&mut self, is_stored: bool) -> Key {
        let free = if is_stored { self.0.random_range(0..6) } else { 0 };
        let bits = self.0.random_range(0..1u32 << 14) >> free << free;
        let write = |bits: u32| format!("10.0.{:03}.{}", bits >> 8, bits & 255);
        let text = match self.0.random() {
            _ if free == 0 => write(bits),
            true => format!("{}/{}", write(bits), 32 - free),
            false => format!("{}-{}", write(bits), write(bits + (1 << free) - 1)),
        };
        let parts = format!("{bits:014b}")[..14 - free]
            .chars()
            .map(String::from)
            .chain(["*".into()])
            .collect();
        Key { parts, text }
    }

    fn indicator(&mut self, is_stored: bool) -> Key {
        let form = self.0.random_range(0..10);
        match form {
            0 => return self.key("hash", is_stored),
            1 => return self.address(is_stored),
            _ => {}
        }
        let mut parts = self.several(&["a", "b", "ab", "c", "d"], if form == 2 { 4 } else { 2 }, 4);
        let host = self.joined(&Vec::from_iter(parts.iter().rev().cloned()), &[".", ".", "[.]"]);
        let mut text = self.any_case(&host);
        if form == 3 {
            let local = self.pick(&["al", "eve"]);
            text = format!("{}@{text}", self.any_case(&local));
            return Key { parts: [parts, vec!["@".into(), local]].concat(), text };
        }
        if form > 3 {
            let path = self.several(&["/x", "/X", "/xy"], usize::from(is_stored), 3);
            let spelled = path.concat().replace('y', &self.pick(&["y", "%79"]));
            text = self.pick(&["http://", "https://", "hxxp://"])
                + &text
                + &spelled
                + &self.pick(&["", "/"]);
            parts.extend(["/".into()].into_iter().chain(path));
            if form > 7 {
                parts.push(self.pick(&["?q", "?qr"]));
                text += &(parts[parts.len() - 1].clone() + &self.pick(&["", "#top"]));
                return Key { parts, text };
            }
        }
        parts.push("*".into());
        Key { parts, text }
    }
}

/// A record's keys, and its value.
type Row = (Vec<Key>, String);

fn csv(rows: &[Row]) -> String {
    let line = |(keys, value): &Row| {
        let aliases = Vec::from_iter(keys[1..].iter().map(|key| &key.text[..])).join(";");
        format!(
            "\"{}\",{value}{}\n",
            keys[0].text,
            if keys.len() > 1 { format!(",\"{aliases}\"") } else { String::new() }
        )
    };
    let header =
        if rows.iter().any(|(keys, _)| keys.len() > 1) { "key,value,also" } else { "key,value" };
    format!("{header}\n{}", String::from_iter(rows.iter().map(line)))
}

fn sorted<T: Ord>(all: impl Iterator<Item = T>) -> Vec<T> {
    let mut all = Vec::from_iter(all);
    all.sort();
    all
}

/// Loads a table for members, and then changes it a little, a lot, and by a merge.
fn agrees_with_a_plain_scan(kind: &str, has_aliases: bool) {
    let (rig, mut writer) =
        (Rig::new(4), Writer(StdRng::seed_from_u64(setting("PIR_TEST_SEED", 1))));
    let mut count = 0;
    let mut row = |writer: &mut Writer| {
        count += 1;
        let keys = 1 + if has_aliases { writer.0.random_range(0..3) } else { 0 };
        (Vec::from_iter((0..keys).map(|_| writer.key(kind, true))), count.to_string())
    };
    let mut rows = Vec::from_iter((0..600).map(|_| row(&mut writer)));
    rig.write("old.csv", csv(&rows));
    let option = if kind == "sha1" { "--passwords" } else { "--match" };
    let aliases = if has_aliases { "--also-key also --split ;" } else { "" };
    rig.run(&format!(
        "load old.csv --name t --header --audience members {option} {kind} {aliases}"
    ))
    .ok();
    rig.invite("carol", "--table t");
    let (reader, mut outcomes) = (rig.reader("carol", Options::new()), BTreeSet::new());

    for changes in [3, 3, 150, 0] {
        let keys = Vec::from_iter((0..400).map(|_| writer.key(kind, false)));
        let texts = Vec::from_iter(keys.iter().map(|key| &key.text));
        for (key, found) in keys.iter().zip(RUNTIME.block_on(reader.get_many("t", &texts)).unwrap())
        {
            let pair = |record: &Record| {
                ["key", "value"].map(|name| record.get(name).unwrap().into_owned())
            };
            let scan =
                rows.iter().filter(|(entries, _)| entries.iter().any(|entry| covers(entry, key)));
            let expected = scan.map(|(entries, value)| [entries[0].text.clone(), value.clone()]);
            assert_eq!(sorted(found.iter().map(pair)), sorted(expected), "{}", key.text);
            outcomes.insert(found.len().min(2));
        }
        let exported = rig.run("export t").json();
        let values = exported.iter().map(|record| record["value"].as_str().unwrap());
        assert_eq!(sorted(values), sorted(rows.iter().map(|(_, value)| &value[..])));

        rows.shuffle(&mut writer.0);
        rows.splice(..changes, (0..changes).map(|_| row(&mut writer)));
        rows.sort_by_key(|(_, value)| value.parse::<usize>().unwrap());
        rig.write("new.csv", csv(&rows));
        rig.run("update t new.csv --since old.csv --header").ok();
        rig.write("old.csv", csv(&rows));
        if changes == 150 {
            rig.run("reshare t").ok();
        }
    }
    assert_eq!(Vec::from_iter(outcomes), [0, 1, 2]);
}

#[test]
fn hashes() {
    agrees_with_a_plain_scan("hash", true);
}

#[test]
fn hashes_of_passwords() {
    agrees_with_a_plain_scan("sha1", false);
}

#[test]
fn codes() {
    agrees_with_a_plain_scan("code", false);
}

#[test]
fn names() {
    agrees_with_a_plain_scan("name", true);
}

#[test]
fn phone_numbers() {
    agrees_with_a_plain_scan("phone", false);
}

#[test]
fn networks() {
    agrees_with_a_plain_scan("network", true);
}

#[test]
fn indicators() {
    agrees_with_a_plain_scan("indicator", true);
}
