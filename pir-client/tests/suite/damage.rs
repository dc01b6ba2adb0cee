//! Damage that no length shows: how a server finds it by itself, and how `pir check` does.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::rig::{Edition, Rig, files, free_port, get, metric, until};

fn flip(path: &Path, bit: u64) {
    let (file, mut byte) = (File::options().read(true).write(true).open(path).unwrap(), [0]);
    file.read_exact_at(&mut byte, bit / 8).unwrap();
    file.write_all_at(&[byte[0] ^ 1 << (bit % 8)], bit / 8).unwrap();
}

fn bits(path: &Path) -> u64 {
    8 * path.metadata().unwrap().len()
}

/// The status of `pir check`, and each problem with the node that has it.
fn check(rig: &Rig) -> (i32, Vec<(usize, String)>) {
    let outcome = rig.run("--timeout 2 check --json");
    let report: serde_json::Value = serde_json::from_str(&outcome.stdout).expect(&outcome.stderr);
    let mut problems = Vec::from_iter(report["problems"].as_array().unwrap().iter().map(|one| {
        (
            rig.named_in(one["address"].as_str().unwrap())[0],
            one["problem"].as_str().unwrap().to_owned(),
        )
    }));
    problems.sort();
    assert!(
        rig.named_in(&outcome.stderr).into_iter().eq(problems.iter().map(|one| one.0)),
        "{outcome:?}"
    );
    (outcome.status.unwrap(), problems)
}

#[test]
fn a_server_finds_a_flipped_bit_and_nobody_is_called_a_liar() {
    let (mut rig, port) = (Rig::new(4), free_port());
    rig.add_replica(2, &["--scrub-rate=1GiB", &format!("--metrics=127.0.0.1:{port}")]);
    let rows = (0..5000).map(|n| format!("big-{n},{}\n", "v".repeat(1000)));
    rig.write("t.csv", Edition(0).csv() + &String::from_iter(rows));
    rig.run("load t.csv --name t").ok();
    let (share, is_damaged) = (rig.nodes[4].newest_file("t", "share-"), || {
        metric(port, "table_damaged{table=\"t\"}") == 1
    });
    flip(&share, bits(&share) - 1);
    until(is_damaged);
    until(|| rig.nodes[4].log().contains("a share is damaged"));

    rig.nodes[4].restart();
    assert!(is_damaged());
    for _ in 0..6 {
        let lookup = rig.run(&Edition::get_all());
        assert!(
            lookup.json() == Edition(0).answers() && !lookup.stderr.contains("lied"),
            "{lookup:?}"
        );
    }
    assert_eq!(check(&rig), (4, vec![(4, "damaged".into())]));
    flip(&share, bits(&share) - 1);
    until(|| !is_damaged());
    assert_eq!(check(&rig), (0, vec![]));
}

#[test]
fn a_folder_with_no_checksums_gains_those_that_an_upload_writes() {
    let (mut rig, port) = (Rig::new(2), free_port());
    rig.start_node(&["--scrub-rate=1GiB", &format!("--metrics=127.0.0.1:{port}")]);
    rig.run(&format!("server add {}", rig.nodes[2].address)).ok();
    rig.load_with(Edition(0), "--scheme three");
    rig.nodes[2].kill();
    let mut sums = files(&rig.nodes[2].dir);
    sums.retain(|path| path.file_name().unwrap().to_str().unwrap().starts_with("checksums-"));
    let read = || Vec::from_iter(sums.iter().map(|path| fs::read(path).ok()));
    let written = read();
    assert_eq!(written.len(), 2);
    sums.iter().for_each(|path| fs::remove_file(path).unwrap());
    rig.nodes[2].restart();
    until(|| read() == written);
    assert!(metric(port, "start_time_seconds") > 1_700_000_000);
    assert!(
        get(port, "/").contains(concat!("pir_build_info{version=\"", env!("CARGO_PKG_VERSION")))
    );
    rig.run("get t key-0").ok();
    assert_eq!(metric(port, "answer_seconds_count"), 1);
}

#[test]
fn the_check_finds_one_flipped_bit_in_any_share_of_any_segment() {
    let (mut rig, mut rng) = (Rig::new(4), StdRng::seed_from_u64(1));
    rig.add_replica(2, &[]);
    rig.load(Edition(0));
    rig.run("update t --delete key-0").ok();
    rig.write("m.csv", "1,2\n3,4\n");
    rig.run("matrix load m.csv --name m --scheme three").ok();
    rig.run("load t.csv --name e --scheme two --encrypt-records").ok();
    assert_eq!(check(&rig), (0, vec![]));

    let mut tried = 0;
    for (node, dir) in rig.nodes.iter().map(|node| &node.dir).enumerate() {
        for share in files(dir)
            .iter()
            .filter(|path| path.file_name().unwrap().to_str().unwrap().starts_with("share-"))
        {
            let bit = [0, bits(share) - 1, rng.random_range(0..bits(share))][tried % 3];
            flip(share, bit);
            assert_eq!(check(&rig), (3, vec![(node, "wrong".into())]), "{share:?}");
            flip(share, bit);
            tried += 1;
        }
    }
    assert_eq!(tried, 5 * 2 + 4 * 2 + 3);
}

#[test]
fn the_check_names_a_server_that_is_down_behind_or_without_its_share_and_its_remedy_works() {
    let mut rig = Rig::new(4);
    rig.add_replica(2, &[]);
    rig.load(Edition(0));
    rig.nodes[4].back_up();
    rig.load(Edition(1));
    rig.nodes[4].roll_back();
    fs::remove_file(rig.nodes[0].newest_file("t", "share-")).unwrap();
    rig.nodes[3].kill();
    assert_eq!(
        check(&rig),
        (4, vec![(0, "damaged".into()), (3, "down".into()), (4, "behind".into())])
    );

    rig.nodes[3].restart();
    assert!(rig.run("check t").stderr.contains("`pir reshare t`"));
    rig.run("reshare --all").ok();
    let sound = rig.run("check --json");
    assert_eq!(
        (&sound.json()[0]["tables"][0]["sound_servers"], &sound.stderr[..]),
        (&json!(5), "")
    );
    assert!(rig.run("check other").fails(2).contains("other"));
}

#[test]
fn the_check_names_a_server_that_has_lost_its_readers_or_that_was_removed_too_early() {
    let mut rig = Rig::new(4);
    rig.load(Edition(0));
    rig.nodes[1].kill();
    fs::write(rig.nodes[1].dir.join("access"), "damaged").unwrap();
    rig.nodes[1].restart();
    assert_eq!(check(&rig), (4, vec![(1, "down".into())]));
    rig.run("status").ok();
    rig.nodes[2].kill();
    rig.run(&format!("--timeout 2 server remove {}", rig.nodes[2].address.id)).ok();
    assert_eq!(check(&rig), (4, vec![(2, "down".into())]));
}
