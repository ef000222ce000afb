//! The figures of `docs/cluster.md`. They are in simulated time, so they are the same on every machine.

use super::Lab;
use crate::config::Config;

const TRAFFIC_SECS: u64 = 30;
const FAILOVERS: usize = 3;

/// `SPINDLE_SIMULATION_NODES` chooses another size.
#[test]
fn the_docs_have_the_traffic_and_the_failover_time() {
    let nodes = std::env::var("SPINDLE_SIMULATION_NODES").map_or(6, |it| it.parse().unwrap());
    let mut lab = Lab::new(1);
    lab.config = Config::default();
    lab.add_cluster(nodes / 2, nodes);
    lab.simulation.run_for(20_000);
    lab.world.borrow_mut().sent_bytes = Some(0);
    lab.simulation.run_for(TRAFFIC_SECS * 1000);
    let sent_bytes = lab.world.borrow_mut().sent_bytes.take().unwrap();
    let kilobytes = sent_bytes as f64 / 1000.0 / TRAFFIC_SECS as f64 / nodes as f64;
    let times_ms = Vec::from_iter((0..FAILOVERS).map(|master| time_failover(&mut lab, master)));
    let secs = |ms: Option<&u64>| *ms.unwrap() as f64 / 1000.0;
    let (least, most) = (secs(times_ms.iter().min()), secs(times_ms.iter().max()));
    let row = format!("| {nodes} | {least:.1} to {most:.1} s | {kilobytes:.0} kB/s |");
    let docs = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/cluster.md"));
    let is_there = docs.unwrap().contains(&row);
    drop(lab);
    assert!(is_there, "docs/cluster.md lacks the row {row}");
}

/// From a master's death until every node serves again, with the replica in its place.
fn time_failover(lab: &mut Lab, master: usize) -> u64 {
    let view = lab.view(master);
    let successor = view.replicas_of(view.myself()).next().unwrap().id;
    let slot = view.slots_of(view.myself()).iter().next().unwrap();
    let start_ms = lab.simulation.now_ms();
    lab.crash(master);
    lab.wait_until("the failover", |lab| {
        let mut views = lab.simulation.running().map(|(_, node)| node.machine.topology());
        views
            .all(|view| view.is_ok() && view.owner(slot).is_some_and(|owner| owner.id == successor))
    });
    lab.simulation.now_ms() - start_ms
}
