//! Crashes, stalls, partitions and a bad network.

use super::{Lab, TIMEOUT_MS};
use crate::base::slot::Slot;
use crate::cluster::Takeover;
use crate::simulation::Conditions;

/// `SPINDLE_SIMULATION_SEEDS` asks for more.
const SEEDS: u64 = 12;
const FAULTS_PER_RUN: usize = 25;

#[test]
fn six_nodes_keep_the_rules_under_random_faults_and_converge_once_healed() {
    let seeds = std::env::var("SPINDLE_SIMULATION_SEEDS").map_or(SEEDS, |it| it.parse().unwrap());
    let votes: usize = (0..seeds).map(run_with_faults).sum();
    assert!(votes as u64 >= seeds, "the faults have caused only {votes} votes");
}

/// Returns the number of votes that were cast.
fn run_with_faults(seed: u64) -> usize {
    let mut lab = Lab::new(seed);
    // Every other run has two replicas that compete, and one that can migrate.
    let masters = if seed.is_multiple_of(2) { 3 } else { 2 };
    lab.add_cluster(masters, 6);
    lab.simulation.set_conditions(Conditions { delay_ms: 1..=150, loss: 0.05, reset: 0.01 });
    for _ in 0..FAULTS_PER_RUN {
        let rng = lab.simulation.random();
        let (node, other, pause_ms) = (rng.usize(..6), rng.usize(..6), rng.u64(..2 * TIMEOUT_MS));
        match rng.u8(..10) {
            0 => lab.crash(node),
            1 | 2 => lab.restart(node),
            3 => lab.simulation.partition([node, other]),
            4 => lab.simulation.cut(node, other),
            5 if lab.simulation.get(node).is_some() => {
                lab.simulation.freeze(node);
                lab.simulation.run_for(2 * pause_ms);
                lab.simulation.thaw(node);
            }
            choice @ (6 | 7) if lab.simulation.get(node).is_some() => {
                let takeover = if choice == 6 { Takeover::Agreed } else { Takeover::Forced };
                _ = lab.command(node, |machine| machine.fail_over(takeover));
            }
            _ => lab.simulation.heal(),
        }
        lab.simulation.run_for(pause_ms);
    }
    lab.simulation.heal();
    lab.simulation.set_conditions(Conditions::default());
    for node in 0..6 {
        if lab.simulation.get(node).is_none() {
            lab.restart(node);
        }
    }
    lab.converge();
    lab.world.borrow().votes.len()
}

#[test]
fn the_replica_with_the_most_data_replaces_a_dead_master_which_returns_as_a_replica() {
    for (seed, best, other) in [(1, 3, 6), (2, 6, 3)] {
        let mut lab = Lab::of(seed, 3, 7);
        lab.simulation.with(best, |node, _| node.offset = 100);
        lab.crash(0);
        lab.wait_until("the failover", |lab| lab.master_of(other) == Some(lab.id(best)));
        lab.restart(0);
        lab.converge();
        assert_eq!(lab.master_of(0), Some(lab.id(best)));
    }
}

#[test]
fn a_minority_stops_serving_before_the_majority_replaces_its_master() {
    let mut lab = Lab::of(1, 3, 6);
    lab.simulation.partition([0, 4]);
    lab.wait_until("the failover", |lab| lab.master_of(3).is_none());
    assert!(!lab.view(0).is_ok() && !lab.view(4).is_ok());
    lab.simulation.run_for(10 * TIMEOUT_MS);
    assert_eq!(lab.master_of(4), Some(lab.id(1)));
    lab.simulation.heal();
    lab.wait_until("the old master serves again", |lab| lab.view(0).is_ok());
    assert_eq!(lab.master_of(0), Some(lab.id(3)));
}

#[test]
fn a_master_that_has_stalled_takes_no_write_before_it_has_heard_the_others() {
    let mut lab = Lab::of(1, 3, 6);
    lab.simulation.freeze(0);
    lab.wait_until("the failover", |lab| lab.master_of(3).is_none());
    assert!(lab.view(0).is_ok());
    lab.command(0, |_| ());
    assert!(!lab.view(0).is_ok());
    lab.simulation.thaw(0);
    lab.converge();
}

#[test]
fn two_masters_that_die_together_are_both_replaced_at_the_first_attempt() {
    let mut lab = Lab::of(1, 5, 10);
    [0, 1].into_iter().for_each(|master| lab.crash(master));
    lab.simulation.run_for(TIMEOUT_MS + 4000);
    assert!(lab.has_converged() && lab.master_of(5).is_none() && lab.master_of(6).is_none());
}

#[test]
fn a_replica_that_has_not_seen_its_master_since_its_start_does_not_take_over() {
    let mut lab = Lab::of(1, 3, 6);
    lab.crash(0);
    lab.restart(3);
    lab.simulation.run_for(10 * TIMEOUT_MS);
    assert!(lab.master_of(3).is_some() && !lab.view(1).is_ok());
    lab.command(3, |machine| machine.fail_over(Takeover::Forced)).unwrap();
    lab.converge();
}

#[test]
fn a_replica_that_has_missed_a_move_of_slots_takes_those_over_too() {
    let mut lab = Lab::of(1, 3, 6);
    lab.command(1, |machine| machine.bump_epoch());
    lab.converge();
    lab.crash(4);
    let slot = Slot::new(0).unwrap();
    lab.command(1, |machine| machine.take_over(&[slot].into_iter().collect()));
    lab.simulation.run_for(TIMEOUT_MS);
    lab.crash(1);
    lab.restart(4);
    lab.simulation.run_for(3 * TIMEOUT_MS);
    lab.command(4, |machine| machine.fail_over(Takeover::Forced)).unwrap();
    lab.simulation.run_for(3 * TIMEOUT_MS);
    assert_eq!(lab.view(0).owner(slot).map(|owner| owner.id), Some(lab.id(4)));
}

#[test]
fn a_spare_replica_moves_to_a_master_that_has_lost_its_own() {
    let mut lab = Lab::of(1, 3, 7);
    lab.crash(4);
    let moved =
        |lab: &Lab| [3, 6].iter().filter(|&&it| lab.master_of(it) == Some(lab.id(1))).count();
    lab.wait_until("a replica moves", |lab| moved(lab) > 0);
    lab.simulation.run_for(10 * TIMEOUT_MS);
    assert_eq!(moved(&lab), 1);
}
