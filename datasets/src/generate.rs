//! Generates tables of any size for benchmarks, without holding them.

use std::io::{self, Read, Write};

use crate::Input;

/// A CSV table `key,value` of `records` records, made as it is read.
/// Record `index` is [`generated_record`]`(index, record_bytes, seed)`.
pub fn generated(records: u64, record_bytes: usize, seed: u64) -> Input {
    let pending = io::Cursor::new(b"key,value\n".to_vec());
    Input::reader("generated.csv", Generator { next: 0, records, record_bytes, seed, pending })
}

/// The key and the value of record `index`, from 0, of a [`generated`] table.
///
/// The key is `k` and the index. The value is pseudo-random letters that bring the two to
/// `record_bytes` bytes; it is empty if the key alone is that long.
pub fn generated_record(index: u64, record_bytes: usize, seed: u64) -> (String, String) {
    let key = format!("k{index}");
    let mut value = Vec::new();
    push_letters(&mut value, record_bytes.saturating_sub(key.len()), index, seed);
    (key, value.into_iter().map(char::from).collect())
}

struct Generator {
    next: u64,
    records: u64,
    record_bytes: usize,
    seed: u64,
    pending: io::Cursor<Vec<u8>>,
}

impl Read for Generator {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.pending.position() == self.pending.get_ref().len() as u64 {
            self.pending.set_position(0);
            let rows = self.pending.get_mut();
            rows.clear();
            while rows.len() < 32 << 10 && self.next < self.records {
                let start = rows.len();
                write!(rows, "k{}", self.next)?;
                let letters = self.record_bytes.saturating_sub(rows.len() - start);
                rows.push(b',');
                push_letters(rows, letters, self.next, self.seed);
                rows.push(b'\n');
                self.next += 1;
            }
        }
        self.pending.read(buffer)
    }
}

/// Appends letters from `a` to `p`, sixteen for each output of SplitMix64.
fn push_letters(out: &mut Vec<u8>, count: usize, index: u64, seed: u64) {
    const NIBBLES: u64 = u64::from_le_bytes([0x0f; 8]);
    const LETTER_A: u64 = u64::from_le_bytes([b'a'; 8]);
    let end = out.len() + count;
    let mut state = mix(mix(seed) ^ index);
    while out.len() < end {
        state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = mix(state);
        out.extend_from_slice(&((bits & NIBBLES) + LETTER_A).to_le_bytes());
        out.extend_from_slice(&((bits >> 4 & NIBBLES) + LETTER_A).to_le_bytes());
    }
    out.truncate(end);
}

fn mix(mut z: u64) -> u64 {
    z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}
