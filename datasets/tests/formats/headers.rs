use crate::{assert_has, file, keyed_by, options, read, read_as, read_with};

#[test]
fn a_first_row_like_the_others_is_a_record() {
    for content in [
        "192.0.2.7,scanner\n2001:db8::/32,relay\n",
        "a.test,ads\nb.example.org,spam\n",
        "ada@a.test,x\nbob@b.test,y\n",
        "d41d8cd98f00b204e9800998ecf8427e,empty\n0cc175b9c0f1b6a831c399e269772661,a\n",
        "2024-03-02 10:15,up\n2024-03-03 11:00,down\n",
        "1,a.test\n2,b.test\n",
        "36,\"AIR CO\",-0- \n173,\"SEA CO\",9\n",
        "A00.1,Fever\nB20,Cough\n",
        "00:00:00\tOne\n00:00:0C\tTwo\n",
        "rs11,AG\nrs12,CC\n",
        "bad,https://a.test/x\nworse,192.0.2.1\n",
        "Alien,1979\nJaws,1975\n",
        "192.0.2.7\n192.0.2.8\n",
    ] {
        let table = read("t.csv", content);
        assert_eq!((table.rows.len(), &table.about.columns[0][..]), (2, "1"), "{content}");
        assert_eq!(read_as("t.csv", content, |o| o.header = true).rows.len(), 1);
    }
    assert_eq!(read("t.csv", "192.0.2.7,alone\n").keys, ["192.0.2.7"]);
}

#[test]
fn names_are_a_header_even_with_numbers_among_them() {
    for (content, is_doubted) in [
        ("name,town\nAda,Bra\n", false),
        ("ip,seen\n192.0.2.7,2024-01-01\n", false),
        ("sha1,n\nda39a3ee5e6b4b0d3255bfef95601890afd80709,1\n", false),
        ("V1,V2\n1,2\n", false),
        ("source.ip,note\n192.0.2.7,x\n", false),
        ("h1,h2\nv1,v2\n", false),
        ("land,2020,2021\nFrance,67,68\n", true),
        ("land,2020\nFrance,67\n", true),
        ("zone,10,20,50\nnorth,9,4,7\n", true),
        ("0,1,2\n5,7,1\n", true),
        (",0\n0,5\n", true),
        ("host.name,os\na.test,bsd\n", true),
        ("S1,Name\nS100,Ann\n", true),
        ("rank,5\n1,7\n", true),
    ] {
        let table = read("t.csv", content);
        assert_eq!(table.rows.len(), 1, "{content}");
        assert_eq!(table.warnings().contains("add --no-header"), is_doubted, "{content}");
    }
}

#[test]
fn a_doubt_is_reported_and_a_named_key_settles_it() {
    let content = "size,30\nsmall,25\n";
    assert_has(read("t.csv", content).warnings(), "line 1 is read as a record");
    let table = read_with(file("t.csv", content), &options(|_| ()), &keyed_by(&["size"])).unwrap();
    assert_eq!((table.warnings(), table.keys), (String::new(), vec!["small".to_owned()]));
    assert_eq!(read_as("t.txt", "word\nawl\n", |o| o.header = true).keys, ["awl"]);
}
