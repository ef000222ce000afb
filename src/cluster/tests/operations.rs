//! What an operator does to a cluster.

use super::node::ip_of;
use super::{Lab, TIMEOUT_MS};
use crate::base::slot::Slot;
use crate::cluster::{SlotChange, Takeover};

#[test]
fn nodes_that_meet_in_a_chain_learn_of_all_and_take_distinct_epochs() {
    let mut lab = Lab::new(1);
    (0..8).for_each(|_| _ = lab.add(""));
    lab.command(0, |machine| machine.add_slots(&Slot::all().collect())).unwrap();
    (1..8).for_each(|node| lab.command(node, |machine| machine.meet(ip_of(node - 1), 6379, 16379)));
    lab.wait_until("the epochs differ", |lab| {
        let mut epochs: Vec<_> = lab.view(0).members().map(|it| it.config_epoch).collect();
        epochs.sort();
        epochs.is_sorted_by(|a, b| a < b) && lab.has_converged()
    });
}

#[test]
fn a_node_that_has_missed_its_half_of_a_meeting_is_asked_again() {
    let mut lab = Lab::of(1, 1, 1);
    let new = lab.add("");
    lab.command(0, |machine| machine.meet(ip_of(new), 6379, 16379));
    while lab.view(new).member_count() == 1 {
        lab.simulation.run_for(1);
    }
    // A handshake is not saved.
    lab.restart(new);
    lab.converge();
}

#[test]
fn a_manual_failover_pauses_the_master_until_the_replica_has_its_writes() {
    let mut lab = Lab::of(1, 3, 6);
    lab.simulation.with(0, |master, _| master.offset = 100);
    lab.command(3, |machine| machine.fail_over(Takeover::Agreed)).unwrap();
    lab.simulation.run_for(1000);
    assert!(lab.node(0).is_paused && lab.master_of(3).is_some());
    lab.simulation.with(3, |replica, _| replica.offset = 100);
    lab.simulation.run_for(200);
    assert!(lab.has_converged() && lab.master_of(0) == Some(lab.id(3)));
}

#[test]
fn a_manual_failover_that_cannot_finish_lets_the_master_go_on() {
    let mut lab = Lab::of(1, 3, 6);
    lab.simulation.with(0, |master, _| master.offset = 100);
    lab.command(3, |machine| machine.fail_over(Takeover::Agreed)).unwrap();
    lab.wait_until("the pause", |lab| lab.node(0).is_paused);
    lab.converge();
    assert_eq!(lab.master_of(3), Some(lab.id(0)));
}

#[test]
fn takeovers_bring_back_a_cluster_that_has_lost_all_its_masters() {
    let mut lab = Lab::of(1, 3, 6);
    (0..3).for_each(|master| lab.crash(master));
    for replica in 3..6 {
        lab.command(replica, |machine| machine.fail_over(Takeover::Unilateral)).unwrap();
    }
    lab.converge();
    (0..3).for_each(|master| lab.restart(master));
    lab.converge();
    assert!((0..3).all(|old| lab.master_of(old) == Some(lab.id(old + 3))));
}

#[test]
fn a_slot_that_only_its_new_owner_was_told_of_leaves_the_old_one() {
    let mut lab = Lab::of(1, 3, 6);
    let (from, to) = (lab.id(2), lab.id(0));
    for change in [SlotChange::ImportFrom(from.as_ref()), SlotChange::Assign(to.as_ref())] {
        lab.command(0, |machine| machine.set_slot(Slot::LAST, change, false)).unwrap();
    }
    lab.converge();
    assert_eq!(lab.view(5).owner(Slot::LAST).unwrap().id, to);
    assert_eq!(lab.node(2).deleted_slots, 1);
    let has_saved = |lab: &Lab, node: usize| lab.world.borrow().files[node].contains(" 16383\n");
    assert!([0, 2, 3, 5].iter().all(|&node| has_saved(&lab, node)));
    lab.simulation.run_for(1000);
    assert!(has_saved(&lab, 1) && has_saved(&lab, 4));
}

#[test]
fn a_node_that_one_forgets_is_forgotten_by_all() {
    let mut lab = Lab::of(1, 3, 6);
    let id = lab.id(5);
    lab.command(0, |machine| machine.forget(id.as_ref())).unwrap();
    lab.simulation.run_for(5 * TIMEOUT_MS);
    assert!((0..5).all(|node| lab.view(node).member_count() == 5));
}

#[test]
fn a_message_reaches_all_nodes_and_a_sharded_one_only_its_shard() {
    let mut lab = Lab::of(1, 2, 6);
    for is_sharded in [false, true] {
        lab.command(2, |machine| machine.publish(is_sharded, b"channel", b"message"));
    }
    lab.simulation.run_for(100);
    assert_eq!([0, 1, 2, 3, 4, 5].map(|node| lab.node(node).messages), [2, 1, 0, 1, 2, 1]);
}
