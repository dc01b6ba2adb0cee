//! An owner loads a table, a matrix and a polynomial, and grants a reader who queries each.
//!
//! `cargo run --example owner`. The servers run inside this program, on loopback.

use pir_client::{
    Dataset, Input, MatrixOptions, Options, Owner, Reader, Scheme, TableOptions, Vector,
};
use pir_server::{Config, Server};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let owner = Owner::init(folder.path().join("owner"), Options::new())?;

    // In a deployment, each of these is a `pir-server` in a cloud of its own.
    for seat in 1..=Scheme::Four.seats() {
        let dir = folder.path().join(format!("server-{seat}"));
        let server = Server::bind(Config::new(dir, "127.0.0.1:0".parse()?, owner.id())).await?;
        let address = server.address().clone();
        tokio::spawn(server.run(std::future::pending()));
        owner.add_servers(&[address], None).await?;
    }

    let file = |name, text: &str| Input::bytes(name, text.as_bytes().to_vec());
    let towns = file("towns.csv", "code,town\n001001,Agliè\n001002,Airasca\n");
    owner.load("towns", Dataset::table(towns, &TableOptions::default())?, Scheme::Four).await?;
    let weights = Dataset::matrix(file("weights.csv", "1.5,-2\n0,4\n"), &MatrixOptions::default())?;
    owner.load("weights", weights, Scheme::Four).await?;
    let polynomial = Dataset::polynomial(file("f.txt", "5*x^2*y - 3*y + 7"), &Default::default())?;
    owner.load("f", polynomial, Scheme::Four).await?;

    let reader = Reader::new(owner.grant("alice", None).await?, Options::new());
    for record in reader.get("towns", "001002").await? {
        println!("record:  {}", record.to_json());
    }
    println!("product: {:?}", reader.apply("weights", Vector::new([2, 1])).await?.values);
    println!("value:   {}", reader.evaluate("f", &[("x", "2"), ("y", "3")]).await?);
    Ok(())
}

#[test]
fn it_runs_to_its_end() {
    main().unwrap();
}
