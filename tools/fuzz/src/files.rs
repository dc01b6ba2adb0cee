//! Turns a fuzzer's bytes into the files that the decoders take.

use pir_datasets::{Input, Match, ReadOptions};

/// A stored file with a true checksum, which mutation alone would never get past.
pub fn checksummed(kind: &str, format: u32, value: &[u8]) -> Vec<u8> {
    let checked = [format!("pir {kind} {format}\n").as_bytes(), value].concat();
    [&checked[..], blake3::hash(&checked).as_bytes()].concat()
}

/// A user's file, with the name and the overrides that two bytes choose. `00` chooses none.
pub struct UserFile {
    name: &'static str,
    content: Vec<u8>,
    pub options: ReadOptions,
}

impl UserFile {
    pub fn new(choices: [u8; 2], content: &[u8]) -> Self {
        let [first, second] = choices.map(|byte| usize::from(byte ^ b'0'));
        let formats = ["csv", "json", "jsonl", "list", "hosts", "adblock", "pgs", "mtx"];
        let encodings = ["utf-8", "utf-16le", "windows-1251", "shift_jis"];
        let mut options = ReadOptions::default();
        options.format = pick(&formats, first >> 3 & 15).and_then(|name| name.parse().ok());
        options.no_header = first >> 7 == 1;
        options.encoding = pick(&encodings, second & 7).map(str::to_owned);
        options.delimiter = pick(b"; ", second >> 3 & 7);
        options.sheet = pick(&["data", "2"], second >> 6).map(str::to_owned);
        // Values that choose no delimiter are free to choose the other options.
        match second >> 3 & 7 {
            3 => options.columns = Some(2),
            4 => options.header = true,
            5 => options.skip_bad_rows = true,
            6 => options.comments = Some(Vec::new()),
            7 => options.comments = Some(vec!["é".to_owned(), " #".to_owned()]),
            _ => {}
        }
        let name = pick(&["f.csv", "f.tsv", "f.json", "f.jsonl", "f.txt"], first & 7);
        Self { name: name.unwrap_or("f"), content: content.to_vec(), options }
    }

    pub fn input(&self) -> Input {
        Input::bytes(self.name, self.content.clone())
    }
}

/// Counts from 1, so that 0 and every number past the end choose nothing.
fn pick<T: Copy>(choices: &[T], number: usize) -> Option<T> {
    choices.get(number.checked_sub(1)?).copied()
}

/// The kind of key that a byte chooses, with `0` for none.
pub fn kind(choice: u8) -> Option<Match> {
    use Match::*;
    let kinds =
        [Domain, Network, Prefix, Hash, Code, Name, Phone, Indicator, Sha1Passwords, NtlmPasswords];
    pick(&kinds, usize::from(choice ^ b'0') % 16)
}
