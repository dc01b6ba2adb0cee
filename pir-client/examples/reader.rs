//! Opens a credential and looks up a key.
//!
//! `cargo run --example reader -- alice.pir cities Springfield`

use pir_client::{Credential, Options, Reader};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [credential, table, key] = &arguments[..] else {
        return Err("usage: reader CREDENTIAL TABLE KEY".into());
    };

    let reader = Reader::new(Credential::read(credential)?, Options::new());
    for record in reader.get(table, key).await? {
        println!("{}", record.to_json());
    }
    reader.close().await;
    Ok(())
}
