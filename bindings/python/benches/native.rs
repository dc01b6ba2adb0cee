//! The Rust side of `compare.py`: it looks up each line of its input, and prints the seconds that took.

use std::time::Instant;

use pir_client::{Credential, Options, Reader};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let reader = Reader::new(Credential::read("alice.pir")?, Options::new());
    for key in std::io::stdin().lines() {
        let (key, start) = (key?, Instant::now());
        let records = runtime.block_on(reader.get("t", &key))?;
        println!("{}", start.elapsed().as_secs_f64());
        assert_eq!(records[0].get("key").as_deref(), Some(&*key));
    }
    Ok(())
}
