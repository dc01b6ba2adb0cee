//! Random changes from two homes, with a fault at each, against plain maps.
//!
//! `PIR_TEST_MODEL_FAULTS=10000` is the long form, and `PIR_TEST_SEED` chooses another run.

mod change;
mod faults;
mod lagging;
mod world;

use rand::RngExt;

use crate::rig::setting;
use world::World;

#[test]
fn nothing_acknowledged_is_lost_or_doubled_and_nothing_ended_comes_back() {
    run(setting("PIR_TEST_SEED", 1) * 2);
}

#[test]
fn the_same_holds_where_the_keyed_table_is_the_encrypted_one() {
    run(setting("PIR_TEST_SEED", 1) * 2 + 1);
}

fn run(seed: u64) {
    let (mut world, mut faults) = (World::new(seed), 0);
    // Every kind comes once, and then they come by chance.
    let mut kinds = vec![0, 3, 6, 9, 11, 12, 14, 17];
    while faults < setting("PIR_TEST_MODEL_FAULTS", 60) {
        world.step += 1;
        let chance = world.rng.random_range(0..60);
        let was_a_fault = match kinds.pop_if(|_| world.step % 5 == 0).unwrap_or(chance) {
            0..3 => world.race(),
            3..6 => world.restore_a_home(),
            6..9 => world.restore_some_servers(),
            9..11 => world.lose_access_lists(),
            11 => world.restore_every_server(),
            12..14 => world.set_a_servers_clock(),
            14..17 => world.back_up_a_server(),
            17..21 => world.fill_every_tier(),
            _ => world.kill_and_run_again(),
        };
        faults += u64::from(was_a_fault);
        world.check_readers();
        if world.step % 25 == 0 {
            world.check_whole();
        }
    }
    world.check_whole();
    println!("{faults} faults in {} steps: {:#?}", world.step, world.counts);
    for seen in ["killed, then finished", "killed, then undone", "3 segments"] {
        assert!(world.counts.contains_key(seen), "{seen}");
    }
}
