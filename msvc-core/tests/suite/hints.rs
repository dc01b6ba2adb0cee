//! Hints, against a plain reference and against the matrix itself.

use aes::Aes128;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use msvc_core::internal::hints::{Groups, Hints, Kind, Setup, Sums, suits, supplies};
use msvc_core::{
    Backend, Binary, Covering, Error, Matrix, Shape, Shares, VerificationKey, Verified, key_gen,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// What a seat answers, straight from the definitions.
fn reference(
    matrix: &Matrix<Binary>,
    kind: Kind,
    width: usize,
    count: usize,
    body: &[u8],
) -> Vec<u8> {
    let Shape { rows, columns } = matrix.shape();
    let groups = columns.div_ceil(width);
    let pick = |item: usize, group: usize| match kind {
        Kind::Lists => {
            let at = 2 * (item * groups + group);
            usize::from(body[at]) + 256 * usize::from(body[at + 1])
        }
        Kind::Hints | Kind::Refills => {
            let number =
                u64::from_le_bytes(body[16..].try_into().unwrap()).wrapping_add(item as u64);
            let block = [number.to_le_bytes(), (group as u64).to_le_bytes()].concat();
            let mut block = block[..].try_into().unwrap();
            Aes128::new_from_slice(&body[..16]).unwrap().encrypt_block(&mut block);
            let bits = u64::from_le_bytes(block[..8].try_into().unwrap());
            ((u128::from(bits) * 2 * width as u128) >> 64) as usize
        }
    };
    let mut answer = Vec::new();
    for item in 0..count {
        for bit in if kind == Kind::Hints { 1..2 } else { 0..2 } {
            let chosen = (0..groups).filter(|&group| pick(item, group) % 2 == bit);
            let chosen = Vec::from_iter(chosen.map(|group| group * width + pick(item, group) / 2));
            for row in 0..rows {
                let entries = chosen.iter().filter(|&&j| j < columns).map(|&j| matrix.get(row, j));
                answer.extend(entries.fold(0, |sum, entry| sum ^ entry).to_le_bytes());
            }
        }
    }
    answer
}

#[test]
fn every_backend_adds_up_what_the_reference_does_whole_and_in_slices() {
    let mut rng = StdRng::seed_from_u64(1);
    for (rows, columns, width) in [(1, 1, 1), (7, 50, 7), (8, 64, 4), (9, 333, 5), (41, 900, 11)] {
        let matrix = Matrix::<Binary>::random(Shape { rows, columns }, &mut rng).unwrap();
        let groups = Groups::new(columns, width).unwrap();
        for kind in [Kind::Hints, Kind::Refills, Kind::Lists] {
            let picks = (0..5 * groups.count()).map(|_| rng.random_range(0..2 * width as u16));
            let body = match kind {
                Kind::Lists => Vec::from_iter(picks.flat_map(u16::to_le_bytes)),
                _ => [&rng.random::<[u8; 16]>()[..], &(u64::MAX - 2).to_le_bytes()].concat(),
            };
            let sums = Sums::from_bytes(kind, groups, 5, &body).unwrap();
            let expected = reference(&matrix, kind, width, 5, &body);
            for backend in Backend::available() {
                println!("back end: {backend}");
                let compute = |sums: &Sums| sums.compute(matrix.as_ref(), None, backend).unwrap();
                assert_eq!(compute(&sums), expected);
                let slices = (0..sums.count()).step_by(2).map(|start| sums.slice(start, 2));
                assert_eq!(Vec::from_iter(slices.flat_map(|one| compute(&one))), expected);
            }
        }
    }
}

#[test]
fn a_list_that_leaves_its_groups_is_refused() {
    let groups = Groups::new(10, 5).unwrap();
    assert!(Sums::from_bytes(Kind::Lists, groups, 1, &[9, 0, 9, 0]).is_ok());
    assert!(Sums::from_bytes(Kind::Lists, groups, 1, &[9, 0, 10, 0]).is_err());
    assert!(Sums::from_bytes(Kind::Lists, groups, 2, &[9, 0, 9, 0]).is_err());
    let coverings = [Covering::four(), Covering::two(), Covering::three(), Covering::nine()];
    assert_eq!(coverings.each_ref().map(suits), [true, true, false, false]);
}

struct World {
    covering: Covering,
    matrix: Matrix<Binary>,
    shares: Shares<Binary>,
    key: VerificationKey<Binary>,
    rng: StdRng,
}

impl World {
    fn new(covering: Covering, shape: Shape) -> Self {
        let mut rng = StdRng::seed_from_u64(2);
        let matrix = Matrix::random(shape, &mut rng).unwrap();
        let (shares, key) = key_gen(&covering, &matrix, &mut rng).unwrap();
        Self { covering, matrix, shares, key, rng }
    }

    fn answers(&self, sums: &Sums) -> Vec<Vec<u8>> {
        let answer = |seat| match supplies(&self.covering, seat) == (sums.kind() != Kind::Lists) {
            true => sums.compute(self.shares.for_seat(seat)[0], None, Backend::best()).unwrap(),
            false => Vec::new(),
        };
        (0..self.covering.seats()).map(answer).collect()
    }

    fn verify(&self, sums: &Sums, answers: &[Vec<u8>]) -> Result<Vec<Verified<Binary>>, Error> {
        sums.verify(&self.key, &self.covering, &Vec::from_iter(answers.iter().map(Vec::as_slice)))
    }

    fn ask(&self, sums: &Sums) -> Vec<Verified<Binary>> {
        self.verify(sums, &self.answers(sums)).unwrap()
    }

    fn set_up(&mut self, width: usize) -> Hints {
        let mut setup = Setup::new(self.matrix.shape(), width, &mut self.rng).unwrap();
        while let Some(sums) = setup.next(100) {
            setup.absorb(self.ask(&sums));
        }
        setup.finish().unwrap()
    }

    fn settle(&self, hints: &mut Hints) -> Option<Vec<Verified<Binary>>> {
        let mut sums = self.ask(&hints.lists());
        sums.extend(self.ask(&hints.refills(0)));
        hints.settle(sums)
    }

    fn is_column(&self, found: &Verified<Binary>, column: usize) -> bool {
        found.elements().eq((0..self.matrix.shape().rows).map(|row| self.matrix.get(row, column)))
    }
}

#[test]
fn a_million_lookups_are_right_on_one_set_up_though_half_are_of_one_column() {
    let mut world = World::new(Covering::four(), Shape { rows: 1, columns: 61 });
    let (mut hints, mut done) = (world.set_up(4), 0);
    // Inside the pool, a request's sums need no change of thread.
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
        while done < 1_000_000 {
            let count = world.rng.random_range(1..40);
            let any = |_| if world.rng.random() { 60 } else { world.rng.random_range(0..61) };
            let columns = Vec::from_iter((0..count).map(any));
            columns.iter().for_each(|&column| hints.spend(column, &mut world.rng));
            let found = world.settle(&mut hints).unwrap();
            assert_eq!(found.len(), count);
            assert!(
                found.iter().zip(columns).all(|(found, column)| world.is_column(found, column))
            );
            done += count;
        }
    });
}

#[test]
fn a_list_stays_the_same_until_it_is_settled_and_forgotten_hints_give_nothing() {
    let mut world = World::new(Covering::two(), Shape { rows: 9, columns: 200 });
    let mut hints = world.set_up(7);
    hints.spend(199, &mut world.rng);
    let (first, refills) = (hints.lists(), hints.refills(1));
    hints.spend(199, &mut world.rng);
    assert!(hints.lists().as_bytes().starts_with(first.as_bytes()));
    assert_eq!((refills.as_bytes(), 2), (hints.refills(0).as_bytes(), hints.refills(0).count()));
    assert!(world.settle(&mut hints).unwrap().iter().all(|found| world.is_column(found, 199)));

    hints.forget();
    hints.spend(199, &mut world.rng);
    assert!(world.settle(&mut hints).is_none());
}

#[test]
fn a_seat_that_spoils_any_byte_of_any_sum_is_named_whatever_the_column() {
    let mut world = World::new(Covering::four(), Shape { rows: 2, columns: 30 });
    let setup = Setup::new(world.matrix.shape(), 4, &mut world.rng).unwrap();
    let (mut hints, mut spoiled) = (world.set_up(4), 0);
    for column in 0..30 {
        hints.spend(column, &mut world.rng);
        for sums in [setup.next(3).unwrap(), hints.lists(), hints.refills(0)] {
            let honest = world.answers(&sums);
            for (seat, at) in
                (0..4).flat_map(|seat| (0..honest[seat].len()).map(move |at| (seat, at)))
            {
                let (mut flipped, mut cut) = (honest.clone(), honest.clone());
                flipped[seat][at] ^= 1 << (column % 8);
                cut[seat].truncate(at);
                for answers in [flipped, cut] {
                    let error = world.verify(&sums, &answers).unwrap_err();
                    assert_eq!(error, Error::Rejected { seats: vec![seat] });
                }
                spoiled += 1;
            }
        }
        world.settle(&mut hints).unwrap();
    }
    assert_eq!(spoiled, 30 * 2 * (3 + 2 + 2) * 32);
}
