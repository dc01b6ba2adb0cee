//! Several files or sheets as one table.

use pir_datasets::{Input, Match};
use tempfile::TempDir;

use crate::{archive, assert_has, gzip, read_as, strings, try_keyed, try_read};

fn folder(files: &[(&str, &[u8])]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }
    folder
}

#[test]
fn a_folder_is_its_files_in_order_and_names_what_it_leaves_out() {
    let packed = gzip("id,n\nc,3\n");
    let files: [(_, &[_]); 6] = [
        ("2.csv", b"id,n\nb,2\n"),
        ("1.csv", b"id,n\na,1\n"),
        ("more/3.csv.gz", &packed),
        ("4.csv", b""),
        ("README.md", b"Read me"),
        (".hidden", b"x"),
    ];
    let table = try_read(Input::path(folder(&files).path())).unwrap();
    assert_eq!(table.keys, ["a", "b", "c"]);
    assert_has(table.warnings(), "README.md\"\n");
    assert_has(table.warnings(), "4.csv: there are no records in it");
}

#[test]
fn files_of_another_shape_are_refused_by_name() {
    for other in [&b"id,size\nb,2\n"[..], br#"[{"id": "b"}]"#] {
        let files = folder(&[("1.csv", b"id,n\na,1\n"), ("2", other)]);
        assert_has(try_read(Input::path(files.path())).unwrap_err(), "2: its columns are \"id\"");
    }
}

#[test]
fn the_downloaders_files_get_their_first_digits_back_and_lose_their_padding() {
    for (matching, len) in [(Match::Sha1Passwords, 35), (Match::NtlmPasswords, 27)] {
        let [a, b, c] = ["A", "B", "c"].map(|digit| digit.repeat(len));
        let (first, second) = (format!("{a}:3\r\n{b}:0"), format!("{c}:1\r\n"));
        let files = folder(&[
            ("0000F.txt", first.as_bytes()),
            ("FFFF0.txt", second.as_bytes()),
            ("sha1.index", b"0000F\tW/1"),
        ]);
        let table =
            try_keyed(Input::path(files.path()), |keys| keys.matching = Some(matching)).unwrap();
        assert_eq!(
            table.rows,
            [[format!("0000F{a}"), "3".into()], [format!("ffff0{c}"), "1".into()]]
        );
        assert_has(table.warnings(), "has 2 of the 1048576 ranges");
        assert_has(table.warnings(), "sha1.index");
        assert_has(table.about.reading, "1 row of padding passed over");
    }
}

#[test]
fn several_files_of_an_archive_can_be_named() {
    let zip =
        archive(&[("a.csv", "id,n\na,1\n"), ("b.csv", "id,n\nb,2\n"), ("c.csv", "id,n\nc,3\n")]);
    assert_eq!(
        read_as("t.zip", zip, |o| o.set_sheets(strings(["c.csv", "a.csv"]))).keys,
        ["c", "a"]
    );
}
