//! Owners, readers and servers whose clocks are far off.

use std::time::{Duration, SystemTime};

use crate::rig::{Clock, Edition, Rig, free_port, until};

#[test]
fn a_revocation_ends_an_invitation_that_has_expired_only_by_the_owners_clock() {
    let rig = Rig::new(4);
    rig.load_with(Edition(1), "--audience members");
    let tomorrow = SystemTime::now() + Duration::from_secs(24 * 3600);
    for (number, clock) in Clock::WRONG.into_iter().enumerate() {
        let name = format!("member-{number}");
        let credential = rig.owner().invite(&name, &["t"], Some(tomorrow)).unwrap();
        credential.write(rig.path(&format!("{name}.pir"))).unwrap();
        rig.run_as(&name, "get t key-1").ok();
        rig.run_at(clock, &format!("revoke {name}")).ok();
        assert!(rig.run_as(&name, "get t key-1").fails(4).contains("revoked"), "{clock:?}");
    }
}

#[test]
fn every_process_works_at_any_date_and_later_changes_still_come_later() {
    let (mut rig, port) = (Rig::new(3), free_port());
    let watched = rig.start_node(&["--metrics", &format!("127.0.0.1:{port}")]);
    rig.run(&format!("server add {watched}")).ok();
    for (node, clock) in rig.nodes.iter_mut().zip(Clock::WRONG) {
        node.restart_at(clock);
    }
    rig.grant("alice");
    let get = format!("--home reader --credential alice.pir {}", Edition::get_all());
    for (number, clock) in Clock::WRONG.into_iter().chain([Clock::RIGHT]).enumerate() {
        rig.write("t.csv", Edition(number).csv());
        for words in
            ["load t.csv --name t", "update t --delete other", "grant alice --out alice.pir"]
        {
            rig.run_at(clock, words).ok();
        }
        assert_eq!(rig.run_at(clock, &get).json(), Edition(number).answers(), "{clock:?}");
        assert!(!rig.run_at(clock, "status").ok().contains("disagreement"), "{clock:?}");
    }
    std::net::TcpStream::connect(("127.0.0.1", port)).unwrap();
    until(|| rig.nodes[3].log().contains("cannot serve metrics"));
    // The shim has been at work: this is a version that was made centuries from now.
    assert!(rig.version().0 > 900 * 365 * 24 * 3600 * 1_000_000);
    assert!(rig.nodes[3].log().starts_with("20") && rig.nodes[3].log().contains("\n18"));
}
