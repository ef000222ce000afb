//! The chores that run `hz` times a second.

use std::time::{Duration, Instant};

use crate::base::alloc;
use crate::base::ids::ConnId;
use crate::config::IoThreads;
use crate::exec;
use crate::state::{Client, Role, Server, State};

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
        let State { keyspace, server } = state;
        if now < self.next_run {
            return;
        }
        self.next_run = now + Duration::from_secs(1) / server.config.hz;
        if !server.switches.runs_cron {
            return;
        }
        let start = server.clock.read();
        server.sweeps_due = server.config.active_expire_effort;
        sample_stats(server, now);
        server.tend_tracked_keys(keyspace);
        self.tend_clients(server);
        self.recount_cores(server, now);
        server.targets.close_idle(now);
        server.net.listeners.retry_if_failing();
        server.start_due_snapshot(keyspace);
        if server.loading.is_none() && !keyspace.has_snapshot() {
            server.defragmentation.start_if_due(&server.config, now);
        }
        server.replication_cron(keyspace);
        if server.replication.own_deadlines.len() > 0 {
            exec::expire_own_keys(state);
        }
        alloc::release_stale_pages();
        state.server.stats.turns.cron_ns += state.server.clock.read().ns_since(start);
    }

    /// Visits a share of the clients, so that each has its turn once a second.
    fn tend_clients(&mut self, server: &mut Server) {
        let places = server.sessions.capacity();
        let share = places.div_ceil(server.config.hz as usize).max(MIN_CLIENTS_PER_RUN);
        for _ in 0..share.min(places) {
            self.next_client = (self.next_client + 1) % places;
            if let Some(mut client) = server.check_out(ConnId(self.next_client)) {
                tend(&mut client, server);
                server.check_in(client);
                server.limit_client_memory(ConnId(self.next_client));
            }
        }
    }

    fn recount_cores(&mut self, server: &mut Server, now: Instant) {
        if server.config.io_threads != IoThreads::Count(1)
            && now >= self.cores_counted_at + RECOUNT_CORES_EVERY
        {
            self.cores_counted_at = now;
            if let Err(error) = server.net.pool.configure(&server.config) {
                tracing::warn!("Cannot start an I/O thread: {error}");
            }
        }
    }
}

fn sample_stats(Server { stats, net, .. }: &mut Server, now: Instant) {
    stats.command_rate.sample(now, stats.commands_processed);
    stats.input_rate.sample(now, net.stats.input_bytes);
    stats.output_rate.sample(now, net.stats.output_bytes);
    stats.turns.rate.sample(now, stats.turns.count);
    stats.turns.busy_rate.sample(now, stats.turns.busy_ns);
    stats.note_memory();
    net.pool.sample_load();
}

fn tend(Client { conn, session }: &mut Client, server: &Server) {
    let now = server.clock.last_reading();
    // A link has a timeout of its own, which goes by what is heard over it.
    let is_link = session.role != Role::Client;
    if conn.take_activity() && !is_link {
        session.active_at = now;
    }
    let (idle_secs, timeout_secs) = (now.secs_since(session.active_at), server.config.timeout_secs);
    let may_idle = is_link
        || server.is_blocked(conn.id)
        || server.held.contains(&conn.id)
        || server.pauses.holds(conn.id)
        || session.is_monitor
        || !session.subscriptions.is_empty();
    if timeout_secs > 0 && idle_secs > timeout_secs && !may_idle {
        tracing::debug!("Closing idle client id={}", session.id);
        conn.close();
    }
    if idle_secs >= TRIM_AFTER_SECS && server.switches.trims_buffers {
        conn.requests.release_spare();
        conn.reply.release_spare();
    }
}
