use pir_datasets::Input;

use crate::{archive, assert_has, gzip, read, read_as, refusal, try_read};

const TOOLS: &str = "name\nAwl\nBit\n";

#[test]
fn the_one_table_of_a_zip_is_read_by_its_own_name() {
    let zip = archive(&[("README.txt", "a,b"), ("d/tools.csv", TOOLS), ("__MACOSX/._t", "x")]);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("download");
    std::fs::write(&path, &zip).unwrap();
    for table in [read("t.zip", &zip), read("t", gzip(&zip)), try_read(Input::path(path)).unwrap()]
    {
        assert_eq!(table.keys, ["Awl", "Bit"]);
        assert_has(table.about.reading, "\"d/tools.csv\" in a zip archive");
    }
}

#[test]
fn one_of_several_tables_must_be_named() {
    let zip = archive(&[("a.csv", "name\nx\n"), ("d/b.csv", TOOLS)]);
    assert_has(refusal("t.zip", &zip), "(\"a.csv\", \"d/b.csv\"); choose one with --sheet");
    assert_eq!(read_as("t.zip", &zip, |o| o.sheet = Some("b.csv".into())).keys, ["Awl", "Bit"]);
}

#[test]
fn a_damaged_or_boundless_zip_is_refused() {
    let mut zip = archive(&[("t.csv", TOOLS)]);
    assert_has(refusal("t.zip", &zip[..zip.len() - 30]), "damaged or cut short");
    let index = zip.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    zip[index + 16] ^= 1;
    assert_has(refusal("t.zip", zip), "wrong checksum");
    let bomb = archive(&[("t.csv", format!("k,{}\n", "x".repeat(1 << 20)).repeat(65))]);
    assert_has(refusal("t.zip", bomb), "it unpacks to more than");
}

#[test]
fn gzip_may_have_zeros_after_it_but_nothing_else() {
    let padded = [gzip("name\nAwl\n"), vec![0; 100_000], gzip("Bit\n"), vec![0; 3]].concat();
    assert_eq!(read("t.csv.gz", padded).keys, ["Awl", "Bit"]);
    assert_has(refusal("t.gz", [gzip(TOOLS), b"\0\0Clamp\n".to_vec()].concat()), "damaged");
}

#[test]
fn xz_and_zstandard_are_read_to_their_last_stream_and_held_to_their_checksums() {
    // What `xz` and `zstd` make of the line `a.test`.
    let xz = b"\xfd\x37\x7a\x58\x5a\x00\x00\x04\xe6\xd6\xb4\x46\x02\x00\x21\x01\x16\x00\x00\x00\
        \x74\x2f\xe5\xa3\x01\x00\x06\x61\x2e\x74\x65\x73\x74\x0a\x00\x00\x74\x59\x09\x85\
        \x80\xb6\x94\xc6\x00\x01\x1f\x07\x16\x2e\xb8\x73\x1f\xb6\xf3\x7d\x01\x00\x00\x00\
        \x00\x04\x59\x5a";
    let zstd = b"\x28\xb5\x2f\xfd\x04\x58\x39\x00\x00\x61\x2e\x74\x65\x73\x74\x0a\x1a\xb3\x28\xfa";
    let skipped = b"\x50\x2a\x4d\x18\x02\0\0\0no";
    assert_eq!(read("t", [&skipped[..], zstd, skipped, zstd].concat()).keys, ["a.test"; 2]);
    assert_eq!(read("t", xz.repeat(2)).keys, ["a.test"; 2]);
    for packed in [&xz[..], zstd] {
        let mut changed = packed.to_vec();
        changed[packed.windows(4).position(|word| word == b"test").unwrap()] ^= 1;
        let cuts = (7..packed.len()).map(|len| packed[..len].to_vec());
        for damaged in cuts.chain([changed]) {
            assert_has(refusal("t", damaged), "damaged or cut short");
        }
    }
    assert_has(
        refusal("t", b"\x28\xb5\x2f\xfd\x00\xa8\x01\0\0"),
        "128 MiB for a compressor's window",
    );
}
