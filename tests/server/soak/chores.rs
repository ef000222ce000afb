//! What an operator does to the servers while their clients work.

use std::thread;
use std::time::Duration;

use fastrand::Rng;

use super::writer::Writer;
use super::{Actor, WRITERS};
use crate::deployment::{Deployment, Role};
use crate::harness::{Client, wait_until};

pub struct Operator {
    pub pause: Duration,
    pub chores: usize,
    /// Replicas and Sentinels, which no client would notice.
    pub kills_nodes: bool,
}

impl Actor for Operator {
    fn act(&mut self, deployment: &Deployment, rng: &mut Rng) -> usize {
        let shard = &deployment.shards[rng.usize(..deployment.shards.len())];
        let mut client = shard.master.client();
        let threads = rng.choice(["1", "2", "3", "8", "auto"]).unwrap();
        let is_forced = if rng.bool() { "yes" } else { "no" };
        client
            .check(&format!("CONFIG SET io-threads {threads} io-threads-force {is_forced}"), "+OK");
        self.chores += 1;
        match self.chores % 4 {
            0 => save(&mut client),
            1 => wait_until("a rewrite begins", || !client.call("BGREWRITEAOF").is_error()),
            2 => {
                // The replica cannot continue a stream of another id, and needs a full sync.
                client.check("DEBUG CHANGE-REPL-ID", "+OK");
                client.call("CLIENT KILL TYPE replica").int();
            }
            _ => _ = client.call("CLIENT KILL TYPE replica").int(),
        }
        if self.kills_nodes && rng.bool() {
            let node = rng
                .choice(deployment.sentinels.iter().chain([&shard.replica]).collect::<Vec<_>>())
                .unwrap();
            node.kill();
            node.start_again();
        }
        if deployment.role == Role::Cluster {
            deployment.move_slot(&Writer::tag(rng.usize(1..=WRITERS)));
        }
        thread::sleep(self.pause);
        wait_for_snapshots(&mut client);
        2
    }

    fn rest(&mut self, _: &Deployment) {}
}

/// A replica's sync may be using the one snapshot that there can be.
pub fn save(client: &mut Client) {
    wait_until("a save begins", || !client.call("BGSAVE").is_error());
    wait_for_snapshots(client);
}

fn wait_for_snapshots(client: &mut Client) {
    let is_idle = |info: String| {
        assert!(!info.contains("status:err"), "{info}");
        !info.contains("_in_progress:1") && !info.contains("_scheduled:1")
    };
    wait_until("no snapshot runs", || is_idle(client.call("INFO persistence").text()));
}
