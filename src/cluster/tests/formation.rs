//! A cluster that forms itself, and finds itself again by name.

use std::collections::BTreeSet;

use super::node::ip_of;
use super::{Lab, TIMEOUT_MS};
use crate::simulation::Conditions;

fn empty_peers(seed: u64) -> Lab {
    let mut lab = Lab::new(seed);
    lab.name_peers(6, 1);
    (0..6).for_each(|_| _ = lab.add(""));
    lab
}

fn is_alone(lab: &Lab, node: usize) -> bool {
    lab.view(node).member_count() == 1 && !lab.view(node).myself().is_voter()
}

#[test]
fn empty_peers_form_one_cluster_whatever_restarts_meanwhile() {
    for seed in 0..10 {
        let mut lab = empty_peers(seed);
        lab.simulation.set_conditions(Conditions { delay_ms: 1..=100, loss: 0.05, reset: 0.05 });
        for _ in 0..6 {
            let rng = lab.simulation.random();
            let (node, pause_ms) = (rng.usize(..6), rng.u64(..400));
            lab.simulation.run_for(pause_ms);
            lab.restart(node);
        }
        lab.converge();
        for master in 0..3 {
            assert_eq!(lab.master_of(master + 3), Some(lab.id(master)));
            assert!((5461..=5462).contains(&lab.view(master).myself().slot_count()));
        }
    }
}

#[test]
fn nothing_is_formed_until_the_last_peer_answers() {
    let mut lab = empty_peers(1);
    lab.crash(5);
    lab.simulation.run_for(10 * TIMEOUT_MS);
    assert!((0..5).all(|node| is_alone(&lab, node)));
    lab.restart(5);
    lab.converge();
}

#[test]
fn masters_catch_up_with_replicas_that_have_formed_the_cluster_first() {
    let mut lab = empty_peers(1);
    [0, 2].into_iter().for_each(|master| lab.simulation.cut(master, 1));
    lab.simulation.run_for(2 * TIMEOUT_MS);
    assert!((0..6).all(|node| is_alone(&lab, node) == (node < 3)));
    lab.simulation.heal();
    lab.converge();
}

#[test]
fn nodes_that_have_lost_their_files_found_no_second_cluster() {
    let mut lab = empty_peers(1);
    lab.converge();
    lab.simulation.partition([5]);
    (0..5).for_each(|node| lab.restart_without_files(node));
    lab.simulation.run_for(5 * TIMEOUT_MS);
    lab.simulation.heal();
    lab.simulation.run_for(5 * TIMEOUT_MS);
    assert!((0..5).all(|node| is_alone(&lab, node)));
}

#[test]
fn a_replica_takes_over_rather_than_copy_a_master_that_has_lost_its_files() {
    let mut lab = empty_peers(1);
    lab.converge();
    lab.crash(0);
    lab.simulation.run_for(10);
    lab.simulation.with(3, |node, _| node.sources.clear());
    lab.restart_without_files(0);
    lab.wait_until("the failover", |lab| lab.master_of(3).is_none());
    assert_eq!(lab.node(3).sources, BTreeSet::new());
}

#[test]
fn nodes_that_come_back_at_new_or_at_each_others_addresses_find_each_other() {
    for (seed, first_ip) in (0..6).zip([0, 3, 100].repeat(2)) {
        let mut lab = empty_peers(seed);
        lab.converge();
        (0..6).for_each(|node| lab.crash(node));
        let mut ips: Vec<_> = (first_ip..first_ip + 6).map(ip_of).collect();
        lab.simulation.random().shuffle(&mut ips);
        lab.world.borrow_mut().ips.clone_from(&ips);
        (0..6).for_each(|node| lab.restart(node));
        lab.converge();
        for (replica, ip) in (3..6).zip(ips) {
            assert_eq!(lab.node(replica).sources, BTreeSet::from([ip.to_string()]));
        }
    }
}

#[test]
fn a_cluster_of_one_node_learns_its_new_address() {
    let mut lab = Lab::new(1);
    lab.name_peers(1, 0);
    lab.add("");
    lab.converge();
    lab.world.borrow_mut().ips[0] = ip_of(9);
    lab.restart(0);
    lab.converge();
    assert_eq!(*lab.view(0).myself().address.host, ip_of(9).to_string());
}
