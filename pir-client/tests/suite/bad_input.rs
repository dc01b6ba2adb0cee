//! Each mistake gets its exit status and its message, and changes nothing that is stored.
//!
//! `UPDATE_EXPECT=1` rewrites the snapshot, whose wording is reviewed like code.

use expect_test::expect_file;

use crate::rig::{Edition, Rig, files};

const FILES: [(&str, &str); 15] = [
    ("empty.csv", ""),
    ("unclosed.csv", "a,b\n1,2\n3,\"4\n5,6\n"),
    ("m.csv", ",a,b\nx,1,2\ny,3,4\n"),
    ("ragged.csv", "1,2\n3\n"),
    ("word.csv", "1,2\n3,four\n"),
    ("half.csv", "1,0.5\n"),
    ("wide.csv", "1e60,1e-60\n"),
    ("short.csv", "1\n"),
    ("missing.csv", "a,1\n"),
    ("unknown.csv", "a,1\nc,2\n"),
    ("f.txt", "5*x^2*y - 3*y + 7"),
    ("broken.txt", "5*x^2 +\n* 3"),
    ("huge.txt", "x^99999*y^99999"),
    ("newer.pir", "pir credential 2 AAAA\n"),
    ("cut.pir", "pir credential 1 cGlyIGNy\n"),
];

const MISTAKES: &str = "\
    load absent.csv --name t
    load empty.csv --name t
    load unclosed.csv --name t
    load t.csv --name t --key zip
    load t.csv --name ../t
    load t.csv --name t --scheme nine
    load t.csv --name t --scheme five
    load t.csv --name t --encoding klingon
    load t.csv
    get nothing a
    get t --keys-from absent.txt
    get m a
    drop nothing
    reshare nothing
    server add SERVER_1
    server add SERVER_5 SERVER_5
    server add SERVER_5 --seat 10
    server add IMPOSTOR
    server add DOWN --timeout 1
    server add 127.0.0.1:4433
    server remove nobody
    grant alice --out t.csv
    grant alice --out absent/alice.pir
    grant alice --out -
    revoke nobody
    --home absent get t a
    --credential t.csv get t a
    --credential newer.pir get t a
    --credential cut.pir get t a
    matrix load ragged.csv --name m
    matrix load word.csv --name m
    matrix load half.csv --name m --modular
    matrix load wide.csv --name m
    matrix apply m short.csv
    matrix apply m missing.csv
    matrix apply m unknown.csv
    matrix apply t short.csv
    poly load broken.txt --name f
    poly load huge.txt --name f
    poly eval f x=1
    poly eval f x=1 y=2 z=3
    poly eval f x=1 x=2
    poly eval f x=1 y=0.5
    poly eval f x";

#[test]
fn every_mistake_is_explained_and_changes_nothing() {
    let mut rig = Rig::new(4);
    rig.load(Edition(1));
    FILES.iter().for_each(|(name, text)| rig.write(name, text));
    rig.run("matrix load m.csv --name m").ok();
    rig.run("poly load f.txt --name f").ok();
    let [fifth, down] = [(); 2].map(|()| rig.start_node(&[]));
    rig.nodes[5].kill();
    let impostor = format!("{}@{}", rig.nodes[5].address.id, rig.nodes[4].address.at);
    let first = rig.nodes[0].address.to_string();

    let before = stored(&rig);
    let mut transcript = String::new();
    for mistake in MISTAKES.lines().map(str::trim) {
        let words = mistake.replace("SERVER_1", &first).replace("SERVER_5", &fifth);
        let outcome = rig.run(&words.replace("IMPOSTOR", &impostor).replace("DOWN", &down));
        let status = outcome.status.unwrap();
        transcript += &format!("$ pir {mistake}\n{}[exit {status}]\n\n", outcome.fails(status));
        assert!(stored(&rig) == before, "{mistake}");
    }
    rig.nodes[3].kill();
    for words in ["get t key-1", "load t.csv --name t", "drop t", "grant alice --out alice.pir"] {
        let outcome = rig.run(&format!("{words} --timeout 2"));
        transcript +=
            &format!("$ pir {words}  # server 4 is down\n{}[exit 4]\n\n", outcome.fails(4));
        assert!(stored(&rig) == before, "{words}");
    }

    for (number, node) in (1..).zip(&rig.nodes) {
        transcript =
            transcript.replace(&node.address.at.to_string(), &format!("HOST:PORT{number}"));
        transcript = transcript.replace(&format!("{:.8}", node.address.id), &format!("ID{number}"));
    }
    expect_file!["../snapshots/errors.txt"].assert_eq(&transcript);
}

fn stored(rig: &Rig) -> Vec<(Vec<u8>, std::path::PathBuf)> {
    let mut paths = files(&rig.path(""));
    paths.retain(|path| path.extension().is_none_or(|extension| extension != "log"));
    paths.into_iter().map(|path| (std::fs::read(&path).unwrap(), path)).collect()
}
