use pir_datasets::KeyOptions;

use crate::matrices::matrix;
use crate::{archive, assert_has, file, gzip, options, read, read_with, refusal};

const RELATIONSHIP: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
/// Styles 1 to 5: a date, a date and time, a time, a duration, and six digits. 6 and 7 are Thai dates.
const STYLES: &str = r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="000000"/></numFmts><cellXfs>
<xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="22"/><xf numFmtId="21"/><xf numFmtId="46"/><xf numFmtId="164"/>
<xf numFmtId="71"/><xf numFmtId="81"/>
</cellXfs></styleSheet>"#;

/// A workbook of named sheets, each given as its rows' XML, with one shared string. Every sheet
/// declares the largest size there is.
fn workbook(sheets: &[(&str, &str)], shared: &str) -> Vec<u8> {
    workbook_with(sheets, shared, STYLES, "")
}

/// `settings` is XML that follows the list of sheets.
fn workbook_with(sheets: &[(&str, &str)], shared: &str, styles: &str, settings: &str) -> Vec<u8> {
    let (mut parts, mut list, mut links) = (Vec::new(), String::new(), String::new());
    for (n, (name, rows)) in sheets.iter().enumerate() {
        let state = if *name == "Hidden" { "hidden" } else { "visible" };
        list += &format!(r#"<sheet name="{name}" sheetId="{n}" state="{state}" r:id="s{n}"/>"#);
        links += &format!(
            r#"<Relationship Id="s{n}" Type="{RELATIONSHIP}/worksheet" Target="worksheets/{n}.xml"/>"#
        );
        let sheet = format!(
            r#"<worksheet><dimension ref="A1:XFD1048576"/><sheetData>{rows}</sheetData></worksheet>"#
        );
        parts.push((format!("xl/worksheets/{n}.xml"), sheet));
    }
    let root = format!(
        r#"<Relationship Id="w" Type="{RELATIONSHIP}/officeDocument" Target="xl/workbook.xml"/>"#
    );
    parts.extend(
        [
            ("_rels/.rels", format!("<Relationships>{root}</Relationships>")),
            (
                "xl/workbook.xml",
                format!(r#"<workbook xmlns:r="{RELATIONSHIP}"><sheets>{list}</sheets>{settings}</workbook>"#),
            ),
            ("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>")),
            ("xl/sharedStrings.xml", format!("<sst><si><t>{shared}</t></si></sst>")),
            ("xl/styles.xml", styles.to_owned()),
        ]
        .map(|(name, content)| (name.to_owned(), content)),
    );
    archive(&parts)
}

/// A row of text cells that starts at a column. An empty cell is left out.
fn row(number: u32, first: char, cells: &[&str]) -> String {
    let cells = (first..).zip(cells).filter(|(_, text)| !text.is_empty());
    let cells = cells.map(|(column, text)| {
        format!(r#"<c r="{column}{number}" t="inlineStr"><is><t>{text}</t></is></c>"#)
    });
    format!(r#"<row r="{number}">{}</row>"#, cells.collect::<String>())
}

#[test]
fn values_come_back_as_the_sheet_means_them() {
    let (cells, expected): (Vec<_>, Vec<_>) = [
        (r#"<c t="s"><v>0</v></c>"#, "001001"),
        ("<c><v>42.0</v></c>", "42"),
        ("<c><v>1.23456789012345E+14</v></c>", "123456789012345"),
        ("<c><v>-0.10000000000000001</v></c>", "-0.1"),
        ("<c><v>1E+300</v></c>", "1E300"),
        (r#"<c s="1"><v>45351</v></c>"#, "2024-02-29"),
        (r#"<c s="2"><v>45351.75</v></c>"#, "2024-02-29T18:00:00"),
        (r#"<c s="3"><v>0.5</v></c>"#, "12:00:00"),
        (r#"<c s="4"><v>1.5</v></c>"#, "36:00:00"),
        (r#"<c s="1"><v>1E+18</v></c>"#, "1000000000000000000"),
        (r#"<c s="1"><v>-18198</v></c>"#, "1850-03-04"),
        (r#"<c s="1"><v>0</v></c>"#, "1899-12-31"),
        (r#"<c s="3"><v>0</v></c>"#, "00:00:00"),
        (r#"<c s="6"><v>45351</v></c>"#, "2024-02-29"),
        (r#"<c s="7"><v>45351</v></c>"#, "2024-02-29"),
        ("<c><v>9007199254740993</v></c>", "9007199254740993"),
        ("<c><v>9.007199254740993E+15</v></c>", "9007199254740992"),
        ("<c><v>9007199254740992</v></c>", "9007199254740992"),
        (r#"<c t="n"><v>-123456789012345678901234567</v></c>"#, "-123456789012345678901234567"),
        (r#"<c s="5"><v>1001</v></c>"#, "001001"),
        (r#"<c t="b"><v>1</v></c>"#, "TRUE"),
        (r#"<c t="e"><v>#N/A</v></c>"#, "#N/A"),
        ("<c><f>1+1</f><v>2</v></c>", "2"),
    ]
    .into_iter()
    .unzip();
    let rows = row(1, 'A', &["value"])
        + &cells.iter().map(|cell| format!("<row>{cell}</row>")).collect::<String>();
    assert_eq!(read("t.xlsx", workbook(&[("S", &rows)], "001001")).keys, expected);
}

#[test]
fn a_table_is_found_below_a_title_and_beside_a_margin() {
    let rows = [
        row(2, 'C', &["Towns"]),
        row(4, 'C', &["code", "town", "note"]),
        row(5, 'C', &["1", "", "x"]),
        row(9, 'C', &["2", "Bra"]),
    ];
    let book = workbook(&[("S", &rows.concat())], "");
    for bytes in [gzip(&book), book] {
        let table = read("download", bytes);
        assert_eq!(table.about.columns, ["code", "town", "note"]);
        assert_eq!(table.rows, [["1", "", "x"], ["2", "Bra", ""]]);
        assert_eq!(table.lines, [5, 9]);
        assert_has(table.about.reading, r#"sheet "S", title "Towns" skipped, header on line 4"#);
    }
}

#[test]
fn the_first_visible_sheet_with_values_is_read_unless_another_is_named() {
    let sheet = |key| row(1, 'A', &["key"]) + &row(2, 'A', &[key]);
    let book = workbook(
        &[("Hidden", &sheet("h")), ("Blank", ""), ("One", &sheet("a")), ("Two", &sheet("b"))],
        "",
    );
    let table = read("t.xlsx", &book);
    assert_eq!(table.keys, ["a"]);
    assert_has(table.warnings(), r#"--sheet chooses another: "Blank", "Two""#);
    let named = |name: &str| {
        read_with(
            file("t.xlsx", &book),
            &options(|o| o.sheet = Some(name.into())),
            &KeyOptions::default(),
        )
    };
    assert_eq!(named("two").unwrap().keys, ["b"]);
    assert_eq!(named("1").unwrap().keys, ["h"]);
    assert_has(named("Three").unwrap_err(), r#"one of "Hidden", "Blank", "One", "Two""#);
}

#[test]
fn a_matrix_can_be_a_sheet() {
    let top = row(1, 'A', &["", "a", "b"]) + &row(2, 'A', &["x", "1", "2.5"]);
    assert_eq!(matrix(workbook(&[("S", &top)], "")).unwrap().1, "1e0 25e-1");
    let short = top + &row(3, 'A', &["y", "3"]);
    assert_has(
        matrix(workbook(&[("S", &short)], "")).unwrap_err(),
        "line 3, column 3: a number is missing",
    );
}

#[test]
fn faulty_workbooks_are_refused() {
    let header = row(1, 'A', &["key"]);
    let with = |rows: &str| workbook(&[("S", &format!("{header}{rows}"))], "");
    assert_has(
        refusal("t.xlsx", with("<row><c><f>1+1</f><v/></c></row>")),
        "line 2, column 1: the formula has no stored result",
    );
    assert_has(refusal("t.xlsx", with(&header)), "out of order");
    assert_has(refusal("t.xlsx", with(r#"<row><c t="s"><v>9</v></c></row>"#)), "damaged");
    assert_has(refusal("t.xlsx", &with("")[..200]), "damaged or cut short");
    assert_has(refusal("t.ods", archive(&[("mimetype", "a"), ("content.xml", "b")])), "save it as");
}

#[test]
fn a_small_workbook_cannot_unpack_without_bound() {
    assert_has(
        refusal("t.xlsx", workbook(&[("S", &" ".repeat(65 << 20))], "")),
        "it unpacks to more than",
    );
    let repeats = r#"<row><c t="s"><v>0</v></c></row>"#.repeat(1000);
    assert_has(
        refusal("t.xlsx", workbook(&[("S", &repeats)], &"x".repeat(200_000))),
        "it unpacks to more than",
    );
}

#[test]
fn formulas_that_were_never_calculated_are_refused() {
    let book = |results: [u8; 2], settings| {
        let cells = results.map(|result| format!("<row><c><f>B1*2</f><v>{result}</v></c></row>"));
        workbook_with(&[("S", &(row(1, 'A', &["key"]) + &cells.concat()))], "", STYLES, settings)
    };
    let pending = r#"<calcPr calcId="1" fullCalcOnLoad="1"/>"#;
    let message = refusal("t.xlsx", book([0, 0], pending));
    assert_has(message, "line 2, column 1: the formula has no stored result; open the workbook");
    assert_has(read("t.xlsx", book([0, 0], "")).warnings(), "formulas give 0 in 2 rows");
    assert_has(read("t.xlsx", book([4, 0], pending)).warnings(), "give 0 in 1 row (line 3)");
    assert_eq!(read("t.xlsx", book([4, 0], "")).warnings(), "");
    assert_eq!(read("t.xlsx", book([4, 6], pending)).warnings(), "");
}

#[test]
fn a_format_gives_what_the_sheet_shows_or_the_plain_value_and_a_warning() {
    let phone = r"[&lt;=9999999]###\-####;\(###\)\ ###\-####";
    for (code, value, text, warns) in [
        (r"00000\-0000", "12340056", "01234-0056", false),
        ("00000;@", "42", "00042", false),
        ("000-00-0000", "1234567890", "1234-56-7890", false),
        ("&quot;ID &quot;0000", "7", "ID 0007", false),
        ("[$-409][Red]000", "0", "000", false),
        (phone, "5550123", "555-0123", false),
        (phone, "2125550123", "(212) 555-0123", false),
        ("h:mm", "0.37847222222222221", "9:05", false),
        ("hh:mm;@", "0.37847222222222221", "09:05", false),
        ("h:mm AM/PM", "0.75", "6:00 PM", false),
        ("[h]:mm", "1.5", "36:00", false),
        ("hh:mm:ss", "0.25", "06:00:00", false),
        ("Standard", "45351", "45351", false),
        ("Estándar", "0.5", "0.5", false),
        ("G/標準", "45351", "45351", false),
        ("@", "12", "12", false),
        ("yyyy年m月d日", "45351", "2024-02-29", false),
        ("h:mm", "45351.75", "2024-02-29T18:00:00", true),
        ("h:mm", "0.50001157407407407", "12:00:01", true),
        ("00000", "1.5", "1.5", true),
        ("#,##0.00", "1234.5", "1234.5", true),
        ("0%", "0.25", "0.25", true),
    ] {
        let styles = STYLES.replace("000000", code);
        let rows = row(1, 'A', &["key"]) + &format!(r#"<row><c s="5"><v>{value}</v></c></row>"#);
        let table = read("t.xlsx", workbook_with(&[("S", &rows)], "", &styles, ""));
        assert_eq!(table.keys, [text], "{code}");
        assert_eq!(table.warnings().contains("the plain value"), warns, "{code}");
    }
}

#[test]
fn a_workbook_in_an_archive_is_read() {
    let rows = row(1, 'A', &["key"]) + &row(2, 'A', &["a"]);
    assert_eq!(read("t.zip", archive(&[("t.xlsx", workbook(&[("S", &rows)], ""))])).keys, ["a"]);
}
