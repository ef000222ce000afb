//! Sentinels on the simulated network, against models of servers.
//!
//! In every run, `watcher.rs` fails at a second vote or a second leader in one epoch.

mod site;
mod store;
mod watcher;
mod wire;

use self::site::{DOWN_AFTER_MS, Plan, Site};
use crate::simulation::Conditions;

const USUAL: Plan = Plan { seed: 1, servers: 3, sentinels: 3, quorum: 2, uses_names: false };

/// `SPINDLE_SIMULATION_SEEDS` asks for more runs.
#[test]
fn after_any_faults_each_epoch_has_had_one_leader_and_one_master_is_left() {
    let seeds = std::env::var("SPINDLE_SIMULATION_SEEDS").map_or(24, |it| it.parse().unwrap());
    let mut elections = 0;
    for seed in 0..seeds {
        let mut random = fastrand::Rng::with_seed(seed);
        let (servers, sentinels) = (random.usize(2..=4), random.usize(3..=5));
        // A quorum below the majority lets both sides of a partition stand for election.
        let quorum = random.usize(1..=sentinels / 2 + 1);
        let mut site =
            Site::new(Plan { seed, servers, sentinels, quorum, uses_names: seed % 2 == 1 });
        let (loss, reset) = (random.f64() / 20.0, random.f64() / 200.0);
        site.network.set_conditions(Conditions { delay_ms: 1..=random.u64(2..200), loss, reset });
        for _ in 0..40 {
            upset(&mut site, &mut random);
            site.network.run_for(random.u64(..3 * DOWN_AFTER_MS));
        }
        mend(&mut site);
        site.network.set_conditions(Conditions::default());
        // What was held up in the network arrives, and TILT ends.
        site.network.run_for(60_000);
        let master = site.settle(120_000);
        assert!(master.is_some(), "no single master");
        site.network.run_for(30_000);
        assert_eq!(site.agreed_master(), master);
        elections += site.world.borrow().leaders.len() as u64;
    }
    assert!(elections > seeds, "only {elections} elections were won");
}

fn upset(site: &mut Site, random: &mut fastrand::Rng) {
    let (node, other) = (random.usize(site.nodes()), random.usize(site.nodes()));
    let sentinel = random.usize(site.sentinels());
    match random.u8(..16) {
        0 | 1 => site.stop(site.agreed_master().unwrap_or(node)),
        2 => site.restart(node),
        3 | 4 => site.network.partition(site.nodes().filter(|_| random.bool())),
        5 => site.network.cut(node, other),
        6 if site.network.get(node).is_some() => site.network.freeze(node),
        7 => _ = site.world.borrow_mut().full_disks.insert(sentinel),
        8..=10 => restart_a_voter(site),
        _ => mend(site),
    }
}

/// Loses the master, and restarts each Sentinel that votes while the election is still on.
fn restart_a_voter(site: &mut Site) {
    site.network.partition(site.agreed_master());
    for _ in 0..DOWN_AFTER_MS / 10 {
        let seen = site.world.borrow().events.len();
        site.network.run_for(20);
        let world = site.world.borrow();
        let vote = world.events[seen..].iter().rfind(|event| event.channel == "+vote-for-leader");
        let voter = vote.map(|event| event.node);
        drop(world);
        voter.filter(|_| site.network.random().bool()).into_iter().for_each(|it| site.restart(it));
    }
}

fn mend(site: &mut Site) {
    site.network.heal();
    site.world.borrow_mut().full_disks.clear();
    for node in site.nodes() {
        match site.network.get(node) {
            Some(_) => site.network.thaw(node),
            None => site.restart(node),
        }
    }
}

#[test]
fn a_dead_master_is_replaced_soon_after_it_counts_as_down_and_rejoins_as_a_replica() {
    for seed in 0..20 {
        let mut site = Site::new(Plan { seed, uses_names: seed % 2 == 1, ..USUAL });
        let death_ms = site.network.now_ms();
        site.stop(0);
        let master = site.settle(10_000).unwrap();
        let [promoted_ms] = site.times_of("+promoted-slave")[..] else { panic!("not one") };
        let taken_ms = promoted_ms - death_ms;
        assert!((DOWN_AFTER_MS..DOWN_AFTER_MS + 300).contains(&taken_ms), "after {taken_ms}");
        assert_eq!(site.times_of("+switch-master").len(), 3);
        site.restart(0);
        assert_eq!(site.settle(30_000), Some(master));
        assert!(site.times_of("+tilt").is_empty());
    }
}

#[test]
fn the_replica_is_chosen_by_priority_and_then_by_offset() {
    for (ranks, chosen) in [
        ([(100, 9), (50, 1), (100, 9)], Some(2)),
        ([(100, 7), (100, 8), (100, 9)], Some(3)),
        ([(0, 9), (200, 1), (0, 9)], Some(2)),
        ([(0, 9), (0, 9), (0, 9)], None),
    ] {
        let mut site = Site::new(Plan { servers: 4, ..USUAL });
        for (node, rank) in (1..).zip(ranks) {
            site.change_store(node, |store| (store.priority, store.offset) = rank);
        }
        site.stop(0);
        assert_eq!(site.settle(20_000), chosen);
    }
}

#[test]
fn replicas_are_moved_one_at_a_time() {
    let mut site = Site::new(Plan { servers: 5, ..USUAL });
    site.stop(0);
    site.settle(20_000).unwrap();
    let [told, done] = ["+slave-reconf-sent", "+slave-reconf-done"].map(|it| site.times_of(it));
    assert!(told.len() == 3 && done[0] <= told[1] && done[1] <= told[2], "{told:?} {done:?}");
}

#[test]
fn a_minority_promotes_nobody_whatever_its_quorum() {
    let mut site = Site::new(Plan { quorum: 1, ..USUAL });
    site.network.partition([1, 3]);
    site.network.run_for(60_000);
    assert!(!site.times_of("+try-failover").is_empty());
    assert!(site.times_of("+elected-leader").is_empty());
}

#[test]
fn votes_count_only_once_they_are_on_the_disk() {
    let mut site = Site::new(USUAL);
    site.world.borrow_mut().full_disks.extend([3, 4]);
    site.stop(0);
    assert_eq!(site.settle(60_000), None);
    site.world.borrow_mut().full_disks.clear();
    assert!(site.settle(60_000).is_some());
}

#[test]
fn a_restart_gives_no_second_vote_in_an_epoch() {
    let mut site = Site::new(USUAL);
    let mut ask = |candidate: &str| {
        site.restart(3);
        site.ask_for_vote(3, 7, &candidate.repeat(40))
    };
    assert_eq!(ask("a"), "a".repeat(40));
    assert_eq!(ask("b"), "*");
}

#[test]
fn after_a_stall_nothing_is_done_until_tilt_has_ended() {
    let mut site = Site::new(USUAL);
    site.sentinels().for_each(|node| site.network.freeze(node));
    site.stop(0);
    site.network.run_for(5000);
    site.sentinels().for_each(|node| site.network.thaw(node));
    assert_eq!(site.settle(29_000), None);
    assert_eq!((site.times_of("+tilt").len(), site.times_of("+sdown")), (3, vec![]));
    assert!(site.settle(5000).is_some());
}

#[test]
fn sentinels_that_start_while_the_masters_name_is_gone_replace_it() {
    let mut site = Site::new(Plan { uses_names: true, ..USUAL });
    site.stop(0);
    site.sentinels().for_each(|node| site.restart(node));
    assert!(site.settle(DOWN_AFTER_MS + 1000).is_some());
}

#[test]
fn a_replica_that_follows_another_server_is_brought_back() {
    let mut site = Site::new(USUAL);
    site.change_store(2, |store| store.master = Some(1));
    assert_eq!(site.settle(40_000), Some(0));
    assert!(!site.times_of("+fix-slave-config").is_empty());
}
