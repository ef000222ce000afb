//! Lends migrations what they work with, and does what they ask for.

use std::time::Instant;

use super::Node;
use crate::clients::pause::Purpose;
use crate::keyspace::Keyspace;
use crate::migration::{Context, Migrations, Request};

impl Node {
    /// `None` without a cluster.
    pub fn migrate<R>(
        &mut self,
        keyspace: &mut Keyspace,
        work: impl FnOnce(&mut Migrations, &mut Context) -> R,
    ) -> Option<R> {
        let Self { cluster, migrations, net, persistence, replication, clients, config, .. } = self;
        let mut context = Context {
            keyspace,
            topology: cluster.as_ref()?.topology(),
            net,
            persistence,
            replication,
            clients,
            config,
            now: Instant::now(),
            clock: self.clock.last_reading(),
            requests: Vec::new(),
        };
        let result = work(migrations, &mut context);
        for request in context.requests {
            match request {
                Request::PauseWrites => self.pause_writes(keyspace, Purpose::Migration),
                Request::ResumeWrites => self.unpause(keyspace, Purpose::Migration),
                Request::TakeOver(slots) => _ = self.steer(keyspace, |it| it.take_over(&slots)),
            }
        }
        Some(result)
    }
}
