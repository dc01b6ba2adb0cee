//! The paper's section 4.1: a doctor's secret weights, applied to a person's secret genome.
//!
//! The weights and the genome are generated at random. They have no medical meaning.

use msvc_core::{Covering, Error, Input, Matrix, Prime, compute, key_gen, prob_gen, verify};
use rand::RngExt;

const DISEASES: usize = 5;
const SNPS: usize = 10_000;
/// Weights are whole millionths. A score is far below q / 2, so it is exact, sign included.
const SCALE: i64 = 1_000_000;

fn main() -> Result<(), Error> {
    let mut rng = rand::rng();
    let covering = Covering::four();
    println!(
        "{DISEASES} diseases by {SNPS} SNPs. Weights and genome are generated, not medical data."
    );

    // The doctor: a row of weights for each disease, shared among the servers.
    let weights: Vec<Vec<i64>> = (0..DISEASES)
        .map(|_| (0..SNPS).map(|_| rng.random_range(-SCALE / 50..=SCALE / 50)).collect())
        .collect();
    let (shares, key) = key_gen(&covering, &Matrix::<Prime>::from_rows(&weights)?, &mut rng)?;

    // The person: how often each SNP occurs in their genome, shared likewise.
    let genome: Vec<i64> = (0..SNPS).map(|_| rng.random_range(0..=2)).collect();
    let query = prob_gen(&covering, &Input::from_scalars(genome.iter().copied()), &mut rng);

    // The servers: each multiplies one uniform matrix by one uniform vector.
    let answers = (0..covering.seats())
        .map(|seat| compute(&covering, seat, &shares.for_seat(seat), &query.for_seat(seat)))
        .collect::<Result<Vec<_>, _>>()?;

    // The person again, with a verification key from the doctor.
    let scores = verify(&key, query, &answers)?;
    for (disease, (score, weights)) in scores.elements().zip(&weights).enumerate() {
        let score: i64 = score.to_signed_string().parse().expect("a score is at most SNPS × SCALE");
        // Only an example holds both secrets, and can compare with the sum in the clear.
        assert_eq!(score, weights.iter().zip(&genome).map(|(weight, count)| weight * count).sum());
        println!("disease {}: verified score {:+.6}", disease + 1, score as f64 / SCALE as f64);
    }
    Ok(())
}
