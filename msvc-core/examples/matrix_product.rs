//! A private, verified F·x on four servers, and what happens when one of them lies.

use msvc_core::{Covering, Error, Input, Matrix, Prime, compute, key_gen, prob_gen, verify};

fn main() -> Result<(), Error> {
    let mut rng = rand::rng();
    let covering = Covering::four();

    // The owner does this once. Each server gets `shares.for_seat(seat)` and nothing else.
    let f = Matrix::<Prime>::from_rows(&[[2, 0, 1], [-1, 3, 5]])?;
    let (shares, key) = key_gen(&covering, &f, &mut rng)?;

    let x = Input::from_scalars([10, -20, 3]);
    for liar in [None, Some(2)] {
        // Every attempt shares x afresh.
        let query = prob_gen(&covering, &x, &mut rng);
        let mut answers = (0..covering.seats())
            .map(|seat| compute(&covering, seat, &shares.for_seat(seat), &query.for_seat(seat)))
            .collect::<Result<Vec<_>, _>>()?;
        if let Some(seat) = liar {
            println!("seat {seat} flips one bit of its answer");
            answers[seat][0] ^= 1;
        }

        match verify(&key, query, &answers) {
            Ok(y) => {
                let y: Vec<_> = y.elements().map(|e| e.to_signed_string()).collect();
                println!("verified: F·x = ({})", y.join(", "));
            }
            Err(Error::Rejected { seats }) => println!("rejected: seats {seats:?} lied"),
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
