//! A covering and a modulus of your own, and what they promise.

use msvc_core::{
    Covering, Input, Matrix, Modulus, Prime, Seat, compute, key_gen, prob_gen, verify,
};

/// 2¹²⁷ − 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Mersenne127;

impl Modulus for Mersenne127 {
    const DECIMAL: &str = "170141183460469231731687303715884105727";
}

type Field = Prime<Mersenne127>;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A seat lists its shares of F, its shares of x, and the products that it computes.
    // This one would see both shares of x, so it is refused.
    let greedy = Seat::new(&[0], &[0, 1], &[(0, 0), (0, 1)]);
    if let Err(error) = Covering::new(2, 2, vec![greedy]) {
        println!("refused: {error}");
    }

    // Four shares of each, and a seat for every pair.
    let pairs = (0..4).flat_map(|u| (0..4).map(move |v| (u, v)));
    let covering =
        Covering::new(4, 4, pairs.map(|(u, v)| Seat::new(&[u], &[v], &[(u, v)])).collect())?;
    println!("{} seats, private against any {}", covering.seats(), covering.collusion_tolerance());
    println!(
        "a billion forgeries succeed with probability at most {:.1e}",
        covering.forgery_bound::<Field>(1_000_000_000),
    );

    let mut rng = rand::rng();
    let f = Matrix::<Field>::from_rows(&[[1, 2], [3, 4]])?;
    let (shares, key) = key_gen(&covering, &f, &mut rng)?;
    let query = prob_gen(&covering, &Input::from_scalars([5, -3]), &mut rng);
    let answers = (0..covering.seats())
        .map(|seat| compute(&covering, seat, &shares.for_seat(seat), &query.for_seat(seat)))
        .collect::<Result<Vec<_>, _>>()?;
    for (row, y) in verify(&key, query, &answers)?.elements().enumerate() {
        println!("row {row}: {y}, which is {} modulo q", y.to_signed_string());
    }
    Ok(())
}
