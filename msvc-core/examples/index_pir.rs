//! Fetches one of 100,000 entries. No server learns which, nor what any entry holds.

use msvc_core::index::Layout;
use msvc_core::{Binary, Covering, Error, compute, key_gen, verify};

const ENTRIES: usize = 100_000;
const ENTRY_BYTES: usize = 32;

fn main() -> Result<(), Error> {
    let mut rng = rand::rng();
    let covering = Covering::four();

    let entries: Vec<String> = (0..ENTRIES)
        .map(|i| format!("{:ENTRY_BYTES$}", format!("{i} squared is {}", i * i)))
        .collect();
    // `Layout::<Prime>` is the paper's own PIR; `Binary` sends less and computes only XORs.
    let layout = Layout::<Binary>::new(ENTRIES, ENTRY_BYTES)?;
    let (shares, key) = key_gen(&covering, &layout.matrix(&entries)?, &mut rng)?;

    let index = 31_415;
    let query = layout.query(&covering, index, &mut rng)?;
    let answers = (0..covering.seats())
        .map(|seat| compute(&covering, seat, &shares.for_seat(seat), &query.for_seat(seat)))
        .collect::<Result<Vec<_>, _>>()?;
    println!(
        "each server holds {} bytes, is sent {} and answers with {}",
        layout.shape().bytes::<Binary>()?,
        query.for_seat(0)[0].as_bytes().len(),
        answers[0].len(),
    );

    let entry = layout.entry(index, verify(&key, query, &answers)?)?;
    println!("entry {index}, verified: {}", String::from_utf8_lossy(&entry).trim_end());
    Ok(())
}
