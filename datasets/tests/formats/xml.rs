use pir_datasets::Match;

use crate::{assert_has, file, read, read_as, refusal, strings, try_keyed};

const LIST: &str = r#"<?xml version="1.0"?>
<l:list xmlns:l="urn:test" made="today">
  <about><date>2024</date></about>
  <people>
    <person id="1"><name>Al &amp; &#201;ve</name><aka><first>Big</first><last>Al</last></aka>
      <aka><last lang="fr"><![CDATA[<Ève>]]></last></aka></person>
    <!-- a comment -->
    <person id="2"><name/></person>
  </people>
  <firms><l:firm><name>Acme</name></l:firm></firms>
</l:list>"#;

#[test]
fn every_element_with_the_key_is_a_flat_record() {
    let table = try_keyed(file("t", LIST), |keys| {
        (keys.columns, keys.also) = (strings(["NAME"]), strings(["aka.first+last"]));
    });
    let table = table.unwrap();
    assert_eq!(table.keys, ["Al & Éve & <Ève> & Big,Al", "", "Acme"]);
    let first = r#"{"id":"1","name":"Al & Éve","aka.first":"Big","aka.last":"Al","aka.last.lang":"fr","aka.last.text":"<Ève>"}"#;
    assert_eq!(table.rows[0], [first]);
    assert_eq!(table.lines, [5, 8, 10]);
    assert_has(table.warnings(), "--sheet, repeated, names the records: \"date\"");
}

#[test]
fn what_is_left_out_is_named_and_can_be_chosen() {
    let table = read("t", LIST);
    assert_eq!(table.keys, ["1", "2"]);
    assert_has(table.warnings(), "\"date\", \"firm\"");
    let table = read_as("t", LIST, |o| o.set_sheets(strings(["firm", "person"])));
    assert_eq!(table.keys, ["Acme", "Al & Éve", ""]);
    assert_eq!(
        read("t.xml", "<all><host n='1'>a.test</host><host>b.test</host></all>").keys,
        ["a.test", "b.test"]
    );
}

#[test]
fn a_second_list_beyond_the_look_ahead_is_read_too() {
    let people = format!("<p><name>é</name><note>{}</note></p>", "é".repeat(500)).repeat(20_000);
    let content =
        format!("<?xml version='1.0'?><l><ps>{people}</ps><fs><f><name>Acme</name></f></fs></l>");
    let table = try_keyed(file("t", content), |keys| keys.matching = Some(Match::Name)).unwrap();
    assert_eq!((table.keys.len(), &table.keys[20_000][..]), (20_001, "acme"));
}

#[test]
fn the_declared_encoding_holds() {
    let content =
        b"<?xml version='1.0' encoding='windows-1251'?><l><t>\xd3\xf4\xe0</t><t>b</t></l>";
    assert_eq!(read("t", content).keys, ["Уфа", "b"]);
}

#[test]
fn faults_are_refused_and_no_entity_is_expanded() {
    for (content, message) in [
        (
            "<!DOCTYPE l [<!ENTITY e SYSTEM 'file:///none'>]><l><a>&e;</a></l>",
            "the entity &e; is not expanded",
        ),
        ("<!DOCTYPE l [<!ENTITY e 'x'>]><l><a b='&e;'/></l>", "invalid XML"),
        ("<l><a>1</a>\n<a>2</a>", "line 2: invalid XML: the file ends before"),
        ("<l><a>1</b></l>", "invalid XML"),
        ("<l/></l>", "invalid XML"),
        ("<l></l>", "no records"),
        ("<Error><Code>AccessDenied</Code></Error>", "check the download"),
        (&"<a>".repeat(100_000), "levels of nesting"),
        (&format!("<l><a>{}</a></l>", "x".repeat(17 << 20)), "longer than the limit"),
    ] {
        assert_has(refusal("t.xml", content), message);
    }
}
