//! The chores that run `hz` times a second.

use std::time::{Duration, Instant};

use crate::base::alloc;
use crate::base::ids::ConnId;
use crate::clients::{Client, Role};
use crate::config::IoThreads;
use crate::exec;
use crate::node::{Node, State};

/// A client that has been silent for this long gives up its buffers.
const TRIM_AFTER_SECS: u64 = 2;
/// How often the usable cores are counted again: a container's quota can change.
const RECOUNT_CORES_EVERY: Duration = Duration::from_secs(5);
const MIN_CLIENTS_PER_RUN: usize = 16;

pub struct Cron {
    next_run: Instant,
    next_client: usize,
    cores_counted_at: Instant,
}

impl Cron {
    pub fn new() -> Self {
        Self { next_run: Instant::now(), next_client: 0, cores_counted_at: Instant::now() }
    }

    pub fn next_run(&self) -> Instant {
        self.next_run
    }

    pub fn run_if_due(&mut self, state: &mut State, now: Instant) {
        let State { keyspace, node } = state;
        if now < self.next_run {
            return;
        }
        self.next_run = now + Duration::from_secs(1) / node.config.hz;
        if !node.switches.runs_cron {
            return;
        }
        let start = node.clock.read();
        node.upkeep.schedule_sweeps(&node.config);
        sample_stats(node, now);
        node.clients.tend_tracked_keys(keyspace, &mut node.net, &node.config);
        self.tend_clients(node);
        self.recount_cores(node, now);
        node.net.cron(&node.config, now);
        if node.observers.end_overdue_survey() {
            node.choose_what_to_observe();
        }
        node.start_due_snapshot(keyspace);
        if !node.persistence.is_loading() && !keyspace.has_snapshot() {
            node.upkeep.defragmentation_mut().start_if_due(&node.config, now);
        }
        node.replicate(keyspace, |replicator, keyspace| replicator.cron(keyspace));
        if node.replication.own_deadlines().len() > 0 {
            exec::expire_own_keys(state);
        }
        alloc::release_stale_pages();
        state.node.stats.turns.cron_ns += state.node.clock.read().ns_since(start);
    }

    /// Visits a share of the clients, so that each has its turn once a second.
    fn tend_clients(&mut self, node: &mut Node) {
        let places = node.clients.sessions().capacity();
        let share = places.div_ceil(node.config.hz as usize).max(MIN_CLIENTS_PER_RUN);
        for _ in 0..share.min(places) {
            self.next_client = (self.next_client + 1) % places;
            if let Some(mut client) = node.check_out(ConnId(self.next_client)) {
                tend(&mut client, node);
                node.check_in(client);
                node.limit_client_memory(ConnId(self.next_client));
            }
        }
    }

    fn recount_cores(&mut self, node: &mut Node, now: Instant) {
        if node.config.io_threads != IoThreads::Count(1)
            && now >= self.cores_counted_at + RECOUNT_CORES_EVERY
        {
            self.cores_counted_at = now;
            if let Err(error) = node.net.pool_mut().configure(&node.config) {
                tracing::warn!("Cannot start an I/O thread: {error}");
            }
        }
    }
}

fn sample_stats(Node { stats, net, replication, clock, .. }: &mut Node, now: Instant) {
    stats.command_rate.sample(now, stats.commands_processed);
    stats.input_rate.sample(now, net.stats().input_bytes);
    stats.output_rate.sample(now, net.stats().output_bytes);
    stats.replication_input_rate.sample(now, replication.stats().input_bytes);
    stats.replication_output_rate.sample(now, replication.stats().output_bytes);
    stats.turns.rate.sample(now, stats.turns.count);
    stats.turns.busy_rate.sample(now, stats.turns.busy_ns);
    stats.note_memory(clock.now());
}

fn tend(Client { conn, session }: &mut Client, node: &Node) {
    let now = node.clock.last_reading();
    // A link has a timeout of its own, which goes by what is heard over it.
    let is_link = session.role != Role::Client;
    if conn.take_activity() && !is_link {
        session.active_at = now;
    }
    let (idle_secs, timeout_secs) = (now.secs_since(session.active_at), node.config.timeout_secs);
    let may_idle = is_link
        || node.clients.is_blocked(conn.id)
        || node.clients.held().contains(&conn.id)
        || node.clients.pauses().holds(conn.id)
        || session.is_monitor
        || !session.subscriptions.is_empty();
    if timeout_secs > 0 && idle_secs > timeout_secs && !may_idle {
        tracing::debug!("Closing idle client id={}", session.id);
        conn.close();
    }
    if idle_secs >= TRIM_AFTER_SECS && node.switches.trims_buffers {
        conn.requests.release_spare();
        conn.reply.release_spare();
    }
}
