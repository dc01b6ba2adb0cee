//! Frozen vectors for each kind of key. Stored tables depend on them, so none may change.

use pir_text::Match::{self, *};
use pir_text::{Depths, Force, KeyKind, Look, range_between};

fn kind(matching: Match) -> &'static KeyKind {
    KeyKind::of(Some(matching))
}

/// Each entry, and other ways in which a file may write it.
#[track_caller]
fn assert_spellings(matching: Match, vectors: &[(&str, &[&str])], errors: &[&str]) {
    for (entry, others) in vectors {
        for text in others.iter().chain([entry]) {
            assert_eq!(kind(matching).spell(text).as_deref(), Ok(*entry), "{text:?}");
        }
    }
    for text in errors.iter().chain(&[""]) {
        assert_eq!(kind(matching).spell(text).ok(), None, "{text:?}");
        assert_eq!(kind(matching).spell_typed(text).ok(), None, "{text:?}");
    }
}

fn force(matching: Match, entry: &str, key: &str) -> Option<Force> {
    let kind = kind(matching);
    let (entry, key) = (kind.spell(entry).unwrap(), kind.spell_typed(key).unwrap());
    let code = kind.cover.unwrap();
    let [own, its] = [&entry, &key].map(|text| code(text.as_bytes()));
    let force = its.starts_with(&own).then(|| (kind.force)(&entry, &key))??;
    // In an encrypted table, an entry is found only if it is among the key's candidates.
    let mut depths = Depths::NONE;
    depths.add(&own, &(kind.cuts)(&own));
    assert_eq!(depths.candidates(&its, &(kind.cuts)(&its)), [&own], "{entry} {key}");
    Some(force)
}

fn entries(key: &str) -> Vec<String> {
    let mut all = Vec::new();
    kind(Network).entries(key, |entry| all.push(entry.to_owned())).unwrap();
    all
}

#[test]
fn domain() {
    let vectors: &[(_, &[_])] = &[
        ("xn--bcher-kva.example", &["BÜCHER.example.", "XN--BCHER-KVA.example"]),
        ("xn--fa-hia.de", &["Faß.DE."]),
        ("xn--r8jz45g.xn--zckzah", &["例え。テスト。"]),
        ("_dmarc.-a-.xn--0.com", &[]),
        ("a", &["*.a", ".a"]),
    ];
    let errors = [".", "a..b", "a.b..", "*.*.a", "a b", "a\0b", "a/b", "1.2.3.4", &"a".repeat(64)];
    assert_spellings(Domain, vectors, &errors);
    assert!(["*.a", ".a"].iter().all(|key| kind(Domain).spell_typed(key).is_err()));
}

#[test]
fn network() {
    let vectors: &[(_, &[_])] = &[
        ("2001:db8::/32", &["2001:DB8:0::7/32"]),
        ("2001:db8::1", &["[2001:db8::1]", "[2001:db8::1]:443"]),
        ("192.0.2.64/26", &["192.0.2.77/26", "192.000.002.077/26"]),
        ("192.0.2.10", &["192.0.2.10/32", "::FFFF:192.0.2.10", "192.000.002.010", "192.0.2.10:80"]),
        ("::ffff:0.0.0.0/96", &["::ffff:0:0/96"]),
        ("0.0.0.0/0", &["9.9.9.9/0"]),
    ];
    let errors = [
        "a.b",
        "1.2.3",
        "0001.2.3.4",
        "1.2.3.4/",
        "1.2.3.4/33",
        "::/+1",
        "::1%eth0",
        "1.2.3.4:65536",
    ];
    assert_spellings(Network, vectors, &errors);
}

#[test]
fn a_range_is_the_fewest_networks() {
    assert_eq!(
        entries("192.0.2.0 - 192.0.2.99"),
        ["192.0.2.0/26", "192.0.2.64/27", "192.0.2.96/30"]
    );
    assert_eq!(entries("192.0.2.255-192.0.3.0"), ["192.0.2.255", "192.0.3.0"]);
    assert_eq!(entries(&range_between("0", "4294967295")), ["0.0.0.0/0"]);
    assert_eq!(entries(&range_between("0", &u128::MAX.to_string())), ["::/0"]);
    assert_eq!(entries(&range_between("281473902969344", "281473902969599")), ["192.0.2.0/24"]);
    assert_eq!(entries("::1-ffff:ffff:ffff:ffff:ffff:ffff:ffff:fffe").len(), 254);
    for key in ["192.0.2.2-192.0.2.1", "192.0.2.1-::1", "1-2"] {
        assert!(kind(Network).entries(key, |_| ()).is_err(), "{key}");
    }
}

#[test]
fn hash() {
    let vectors: &[(_, &[_])] = &[("00AB12CD", &["00ab12cd", "0x00aB12Cd", "0X00AB12CD"])];
    assert_spellings(
        Hash,
        vectors,
        &["password", "00ab12c", "00ab12cd3", "00ab 12cd", &"a".repeat(130)],
    );
    assert_eq!(kind(Hash).pack("00AB12CD")[..], [0, 0xab, 0x12, 0xcd]);
}

/// The digests are those of `sha1sum`, and of `iconv -t utf-16le` and `openssl md4`.
#[test]
fn passwords() {
    for (matching, password, digest) in [
        (Sha1Passwords, "password", "5BAA61E4C9B93F3F0682250B6CF8331B7EE68FD8"),
        (Sha1Passwords, " pä𝄞 ", "1943EE8606CCBD85165D7C43F45B842486DF123B"),
        (NtlmPasswords, "password", "8846F7EAEE8FB117AD06BDD830B7586C"),
        (NtlmPasswords, " pä𝄞 ", "3DE2869A8BE750BFA5F91E2000BF5A9C"),
    ] {
        assert_eq!(kind(matching).hash_password(password).unwrap(), digest);
        assert_spellings(
            matching,
            &[(digest, &[&digest.to_lowercase()])],
            &[&digest[2..], password],
        );
    }
    assert_eq!(kind(Hash).hash_password("password"), None);
}

#[test]
fn code() {
    let vectors: &[(_, &[_])] = &[
        ("Q991", &["q99.1", "Q99-1", "q 99\u{a0}1", "Ｑ９９\u{2011}１", "Q\u{200b}991"]),
        ("éSS/7_A", &["Éß/7_a", "e\u{301}ss/7_A"]),
    ];
    assert_spellings(Code, vectors, &["-", ". -"]);
}

#[test]
fn name() {
    let vectors: &[(_, &[_])] = &[
        (
            "pat placeholder",
            &["PLACEHOLDER, Pat", "Pát  Placeholder.", "placeholder-pat", "(Pat)/Placeholder"],
        ),
        ("makers union widget", &["Widget Makers’ Union", "WIDGET MAKERS' UNION"]),
        ("obrien sa", &["O´Brien S.A.", "OʼBRIEN, SA"]),
        ("bjorn lodz strasse", &["Bjørn Łódź Straße"]),
        ("isik", &["IŞIK", "Işık", "İsik"]),
        ("иванов петр", &["Пётр ИВАНОВ"]),
        ("احمد محمد", &["مُحَمَّد، أحمـد"]),
        ("3m ガス", &["ｶﾞｽ・３Ｍ"]),
        ("pat pat", &["Pat-Pat"]),
    ];
    assert_spellings(Name, vectors, &["...", "-", "' , ’"]);
}

#[test]
fn phone() {
    let vectors: &[(_, &[_])] = &[
        (
            "+12025550103",
            &["+1 (202) 555-0103", "001.202.555.0103", "\u{202a}＋1 202–555–0103\u{202c}"],
        ),
        (
            "+442079460000",
            &[
                "+44 (0)20 7946 0000",
                "0044(0) 20/7946-0000",
                "(+44) 20 7946 0000",
                "tel:+44-20-7946-0000",
            ],
        ),
        ("+390212345678", &["+39 02 1234 5678"]),
        ("+1202*", &["001 202 *"]),
    ];
    let errors = [
        "202 555 0103",
        "020 7946 0000",
        "+0123456789",
        "+1202",
        "+*",
        "+1202*5",
        "+12025550103 x5",
    ];
    assert_spellings(Phone, vectors, &errors);
    assert_eq!(kind(Phone).cover.unwrap()(b"+123456"), b"+123456.");
    assert!(force(Phone, "+1202*", "+12025550103").is_some());
    assert!(force(Phone, "+1202555010", "+12025550103").is_none());
}

#[test]
fn indicator() {
    let md5 = "d41d8cd98f00b204e9800998ecf8427e";
    let vectors: &[(_, &[_])] = &[
        (
            "bad.example",
            &[
                "BAD[.]example.",
                "*.bad.example",
                "||bad.example^$third-party",
                "bad.example:8080",
                "@bad.example",
            ],
        ),
        (".zip", &["*.zip", "||zip^"]),
        ("192.0.2.10", &["192.0.2(.)010:443", "||192.0.2.10^"]),
        (
            "//bad.example",
            &[
                "hxxps[://]BAD.example:443/#top",
                "http://pat:secret@bad.example.:80",
                "bad.example/",
                "https:\\\\bad.example?",
            ],
        ),
        (
            "//bad.example:8080/a/~b%2Fc%20%C3%A9?x=A%26&y",
            &["ftp://bad.example:8080/d/../%61/%7eb%2fc é/?x=%41%26&y#z"],
        ),
        (
            "//192.0.2.8/24",
            &[
                "http://0300.0.2.010/24",
                "http://3221225992/24",
                "http://3221225992../24",
                "http://[::ffff:192.0.2.8]/24",
            ],
        ),
        ("//[2001:db8::1]:81", &["https://[2001:DB8:0::1]:81/"]),
        ("//xn--bcher-kva.example/100%25", &["http://Bücher.example/100%"]),
        ("pat+x@bad.example", &["Pat+X[at]Bad.example", "mailto:pat+x@bad.example?subject=hi"]),
        (&md5.to_uppercase(), &[md5]),
        ("|bad.example^", &["|https://bad.example/", "://bad.example^"]),
        ("|bad.example/?to=http://a.example", &["|http://bad.example/?to=http://a.example"]),
        ("|*.bad.example^", &["||*.bad.example^"]),
        ("||bad.example/a*.exe^$important", &["||BAD.example:81/%41*.EXE^$all,important"]),
        ("@@ok.example", &["@@||ok.example^|", "@@||ok.example^$important"]),
    ];
    let errors = [
        "two words",
        "password",
        "1.2.3",
        "http://bad.8../",
        "http://../",
        "192.0.2.0/33",
        "a/b",
        "http://",
        "file:///etc/hosts",
        "pat@",
        "||ads.",
        "||a*.example^",
        &md5[2..],
    ];
    assert_spellings(Indicator, vectors, &errors);
    assert!(
        ["*.a.example", "||a.example^", "@@a.example/b", "|a.example^$b@c.example/"]
            .iter()
            .all(|key| kind(Indicator).spell_typed(key).is_err())
    );
}

#[test]
fn the_codes_of_indicators() {
    for (entry, code) in [
        ("a.b", &b"\x01b\0a\0"[..]),
        ("@@||a.b/c", b"\x01b\0a\0"),
        ("//a.b:81/c?d", b"\x01b\0a\0\x03:81/c/?d"),
        ("c@a.b", b"\x01b\0a\0\x04c\0"),
        ("160.0.0.0/3", b"\x20\x01\0\x01"),
        ("00AB", b"\x0200AB\0"),
    ] {
        assert_eq!(kind(Indicator).cover.unwrap()(entry.as_bytes()), code, "{entry}");
    }
}

#[test]
fn what_an_indicator_covers() {
    let long = format!("http://a.b/{}", "c".repeat(2000));
    let vectors: &[(_, &[_], &[_])] = &[
        (
            "a.b",
            &["c.a.b", "http://c.a.b:81/d", "c@d.a.b", "http://x$y.a.b"],
            &["ca.b", "http://a.b@c.d/", "a.b@c.d"],
        ),
        (
            "192.0.2.0/24",
            &["192.0.2.7:80", "http://192.0.2.7/x", "192.0.2.0/25"],
            &["192.0.0.0/16", "192.0.2.7.a.b"],
        ),
        (
            "http://a.b/c",
            &["https://a.b/c/", "a.b/c?d", "a.b/c/d"],
            &["a.b", "a.b/", "a.b/cd", "a.b/C", "x.a.b/c", "a.b:81/c"],
        ),
        ("https://a.b/", &["a.b", "A.b:443", "a.b/c"], &["c.a.b", "a.b:81", "c@a.b"]),
        ("http://[::1]:81/", &["[::1]:81"], &["::1", "::1:81"]),
        ("http://a.b/c?d", &["a.b/c/?d#e"], &["a.b/c", "a.b/c?de", "a.b/c?d/e", "a.b/c/e?d"]),
        (&long, &[&format!("{long}/d")], &[&format!("{long}d")]),
        ("c@a.b", &["C@a.b"], &["a.b", "cc@a.b", "c@x.a.b"]),
        ("|a.b^", &["a.b", "a.b/c", "c@a.b"], &["c.a.b", "c.a.b/d"]),
        ("|*.a.b^", &["c.a.b", "c.a.b/d"], &["a.b", "a.b/c"]),
        ("||a.b/ads/", &["a.b/ads/", "c.a.b:81/ADS/x"], &["a.b", "a.b/adsl", "a.b/x/ads/"]),
        ("||a.b^*/x.js^", &["a.b/c/d/x.js", "a.b/c/x.js?v=1"], &["a.b/c/x.json", "a.b/x.js"]),
        ("||a.b/*.gif|", &["a.b/c.gif.gif"], &["a.b/c.gif?d"]),
    ];
    for (entry, covered, others) in vectors {
        covered.iter().for_each(|key| {
            assert_eq!(force(Indicator, entry, key), Some(Force::Plain), "{entry} {key}")
        });
        others
            .iter()
            .for_each(|key| assert_eq!(force(Indicator, entry, key), None, "{entry} {key}"));
    }
    assert_eq!(force(Indicator, "@@||a.b^", "c.a.b"), Some(Force::Exception));
    assert_eq!(force(Indicator, "||a.b^$important", "c.a.b"), Some(Force::Important));
}

#[test]
fn a_look_names_the_first_way_in_which_a_key_differs() {
    let look = |keys: &[&str]| keys.iter().map(|key| Look::of(key)).reduce(Look::with).unwrap();
    assert_eq!(look(&["AB1", "A-2"]).to_bytes(), [0x26, 0x20, 6, 0, 3, 0]);
    for (keys, key, difference) in [
        (&["Q991", "Q9920"][..], "Q99.1", Some("it has a dot, and none of those has")),
        (&["Q991", "Q9920"], "Q999", None),
        (&["SMITH, Al", "ACME LTD"], "Al Smith", Some("each of those has a word in capitals")),
        (&["01234", "56789"], "1234", Some("each of those is 5 bytes long")),
    ] {
        assert_eq!(look(keys).difference(key).as_deref(), difference);
    }
}

#[test]
fn the_depths_of_entries() {
    let long = format!("http://a.example/{}", "x/".repeat(600));
    let vectors = [
        (Indicator, "me@a.example", 0),
        (Indicator, "http://a.example/x?q", 0),
        (Indicator, &long, 0),
        (Phone, "+12025550103", 0),
        (Phone, "+1*", 2),
        (Prefix, "abc", 3),
        (Indicator, "http://a.example/x/y", 3),
        (Domain, "a.example", 1027),
        (Indicator, "||a.example/ads", 1027),
        (Network, "0.0.0.0/0", 1154),
        (Indicator, "192.0.2.7", 1186),
        (Network, "::1", 1315),
    ];
    for (matching, entry, depth) in vectors {
        let (kind, mut depths) = (kind(matching), Depths::NONE);
        let code = kind.cover.unwrap()(kind.spell(entry).unwrap().as_bytes());
        depths.add(&code, &(kind.cuts)(&code));
        let mut bits = [0; 165];
        bits[depth / 8] = 1 << (depth % 8);
        assert_eq!(depths.to_bytes(), bits, "{entry}");
    }
}
