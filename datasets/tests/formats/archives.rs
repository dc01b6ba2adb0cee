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
