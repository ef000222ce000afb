//! The simulator keeps the promises on which the tests of protocols rely.

use super::*;

/// Sends a rising number to its target every 10 ms, and records what it hears.
#[derive(Default)]
struct Counter {
    target: Option<NodeId>,
    conn: Option<ConnId>,
    next_at_ms: u64,
    sent: u32,
    heard: Vec<(u64, u32)>,
    closings: usize,
}

impl Process for Counter {
    type Message = u32;

    fn handle(&mut self, input: Input<u32>, host: &mut Host<u32>) {
        match (input, self.target) {
            (Input::Timer, Some(target)) => {
                assert_ne!(target, host.id());
                let conn = *self.conn.get_or_insert_with(|| host.connect(target));
                host.send(conn, self.sent);
                (self.sent, self.next_at_ms) = (self.sent + 1, host.now_ms() + 10);
            }
            (Input::Received(_, number), _) => self.heard.push((host.now_ms(), number)),
            (Input::Closed(conn), _) => {
                self.conn.take_if(|own| *own == conn);
                self.closings += 1;
            }
            _ => {}
        }
    }

    fn next_deadline_ms(&self) -> Option<u64> {
        self.target.map(|_| self.next_at_ms)
    }
}

/// Node 1 sends to node 0.
fn pair(seed: u64, conditions: Conditions) -> Simulation<Counter> {
    let mut network = Simulation::new(seed);
    network.set_conditions(conditions);
    let target = Some(network.add(Counter::default()));
    network.add(Counter { target, ..Counter::default() });
    network
}

fn heard(network: &Simulation<Counter>) -> Vec<u32> {
    network.get(0).unwrap().heard.iter().map(|(_, number)| *number).collect()
}

fn hears_all_of_the_first(count: u32, network: &mut Simulation<Counter>) -> bool {
    network.run_until(100_000, 10, |network| heard(network).starts_with(&Vec::from_iter(0..count)))
}

#[test]
fn a_seed_gives_one_run_and_loss_keeps_the_order() {
    let run = |seed| {
        let mut network = pair(seed, Conditions { delay_ms: 1..=50, loss: 0.2, reset: 0.0 });
        assert!(hears_all_of_the_first(100, &mut network));
        network.crash(0).unwrap().heard
    };
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn a_reset_drops_messages_and_both_ends_hear_of_it() {
    let mut network = pair(1, Conditions { reset: 0.1, ..Conditions::default() });
    assert!(!hears_all_of_the_first(100, &mut network));
    assert!(network.running().all(|(_, counter)| counter.closings > 0));
}

#[test]
fn partitions_cuts_and_freezes_hold_messages_back() {
    let faults: [fn(&mut Simulation<Counter>); 3] = [
        |network| network.partition([0]),
        |network| network.cut(1, 0),
        |network| network.freeze(0),
    ];
    for fault in faults {
        let mut network = pair(1, Conditions::default());
        fault(&mut network);
        network.run_for(500);
        assert!(heard(&network).is_empty());
        network.heal();
        network.thaw(0);
        assert!(hears_all_of_the_first(100, &mut network));
    }
}

#[test]
fn a_crashed_node_refuses_connections_until_it_restarts() {
    let mut network = pair(1, Conditions::default());
    network.run_for(95);
    network.crash(0);
    network.run_for(100);
    assert_eq!(network.get(1).unwrap().closings, 11);
    network.restart(0, Counter::default());
    network.run_for(10);
    assert_eq!(heard(&network), [20]);
    network.with(1, |counter, host| host.close(counter.conn.take().unwrap()));
    network.run_for(3);
    assert_eq!(network.get(0).unwrap().closings, 1);
}

#[test]
fn a_thousand_nodes_reach_their_targets() {
    let mut network = Simulation::new(1);
    for id in 0..1000 {
        let target = Some((id + network.random().usize(1..1000)) % 1000);
        network.add(Counter { target, ..Counter::default() });
    }
    network.run_for(95);
    assert_eq!(network.running().map(|(_, counter)| counter.heard.len()).sum::<usize>(), 10_000);
}
