//! The loop that owns every client and the keyspace.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use mio::Interest;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook_mio::v1_0::Signals;

use super::cron::Cron;
use super::jobs;
use super::loading::Load;
use super::scheduler::Scheduler;
use crate::base::ids::ConnId;
use crate::exec::{self, Prefetcher};
use crate::monitoring::supervision::{self, Stage};
use crate::net;
use crate::node::{Shutdown, State, Stopping};

pub struct EventLoop {
    state: State,
    signals: Signals,
    cron: Cron,
    prefetcher: Prefetcher,
    /// The clients that have been read in this turn.
    batch: Vec<ConnId>,
    scheduler: Scheduler,
}

impl EventLoop {
    pub fn new(state: State) -> io::Result<Self> {
        signal_hook::flag::register(SIGINT, state.node.process.is_interrupted().clone())?;
        signal_hook::flag::register(SIGTERM, state.node.process.is_terminated().clone())?;
        let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP, SIGXFSZ])?;
        state.node.net.registry().register(&mut signals, net::WAKE, Interest::READABLE)?;
        let (cron, prefetcher) = (Cron::new(), Prefetcher::default());
        Ok(Self {
            state,
            signals,
            cron,
            prefetcher,
            batch: Vec::new(),
            scheduler: Scheduler::new(jobs::all()),
        })
    }

    pub fn run(&mut self) -> io::Result<()> {
        let mut load = Load::start(&mut self.state)?;
        let mut turn_end = Instant::now();
        while !self.state.node.process.is_stopping() {
            let timeout = if load.is_some() { Duration::ZERO } else { self.timeout(turn_end) };
            let is_signalled = self.state.node.net.poll(timeout)?;
            let now = Instant::now();
            let start = self.state.node.clock.read();
            self.scheduler.begin_turn(now);
            self.state.keyspace.follow_clock(&self.state.node.clock);
            if let Some(running) = &mut load
                && running.step(&mut self.state)?
            {
                load = None;
            }
            if is_signalled {
                self.handle_signals();
            }
            self.state.node.set_sentinel_time();
            self.state.node.accept_clients();
            self.state.node.end_due_pauses(&mut self.state.keyspace, now);
            exec::time_out_waiters(&mut self.state, now);
            self.cron.run_if_due(&mut self.state, now);
            self.before_sleep();
            self.scheduler.run(&mut self.state);
            let node = &mut self.state.node;
            let duration_ns = node.clock.read().ns_since(start);
            node.stats.note_turn(duration_ns);
            turn_end = now + Duration::from_nanos(duration_ns);
        }
        supervision::announce(&self.state.node.config, Stage::Stopping);
        match self.state.node.process.is_interrupted().load(Relaxed) {
            true => Err(io::Error::other("SIGINT has interrupted the shutdown. Exiting now.")),
            false => Ok(()),
        }
    }

    fn before_sleep(&mut self) {
        let node = &mut self.state.node;
        node.net.read(exec::parse_rules(&node.config), &mut self.batch);
        // A master that has stalled hears that it was replaced before it takes another write.
        exec::step_cluster(&mut self.state);
        let run_jobs = &mut |state: &mut State| self.scheduler.run(state);
        exec::run_batch(&mut self.state, &mut self.batch, &mut self.prefetcher, run_jobs);
        if self.state.node.replication.is_replica() && !self.state.node.process.is_stopping() {
            exec::follow_master(&mut self.state, &mut self.prefetcher);
        }
        let State { keyspace, node } = &mut self.state;
        node.shut_down_if_ready(keyspace);
        exec::step_cluster(&mut self.state);
        let State { keyspace, node } = &mut self.state;
        node.clients.broadcast_invalidations(&mut node.net, &node.config);
        node.persist(keyspace);
        node.replicate(keyspace, |replicator, keyspace| replicator.step(keyspace));
        node.step_sentinel();
        node.net.write();
        node.with_replicator(|replicator| replicator.send_what_is_owed());
        node.remove_closed();
    }

    /// Until the next timer, or zero while work is left.
    fn timeout(&mut self, now: Instant) -> Duration {
        let node = &self.state.node;
        if node.net.has_work()
            || node.clients.has_resumed()
            || self.scheduler.has_run()
            || exec::can_release_writers(&self.state)
        {
            return Duration::ZERO;
        }
        let deadlines = [node.clients.next_deadline(), self.scheduler.next_deadline(&self.state)];
        let next = deadlines.into_iter().flatten().fold(self.cron.next_run(), Instant::min);
        let others = [
            node.cluster.as_ref().map(|cluster| cluster.timeout(node.clock.last_reading())),
            node.sentinel.as_ref().map(|sentinel| sentinel.timeout(node.clock.last_reading())),
            self.state.node.with_replicator(|replicator| replicator.timeout()),
        ];
        others.into_iter().flatten().fold(next.saturating_duration_since(now), Duration::min)
    }

    /// SIGHUP and SIGXFSZ are caught only so that they do not end the server.
    fn handle_signals(&mut self) {
        for signal in self.signals.pending().filter(|signal| [SIGTERM, SIGINT].contains(signal)) {
            let State { keyspace, node } = &mut self.state;
            if node.process.is_stopping() {
                break;
            }
            let (name, flags) = match signal {
                SIGINT => ("SIGINT", &node.config.shutdown_on_sigint),
                _ => ("SIGTERM", &node.config.shutdown_on_sigterm),
            };
            tracing::warn!("Received {name} scheduling shutdown...");
            let mut how = Shutdown::from_flags(flags);
            // Whoever insists does not want to wait for replicas.
            how.is_now |= signal == SIGINT && node.process.pending_shutdown().is_some();
            if node.shut_down(keyspace, how) == Stopping::Refused {
                tracing::warn!(
                    "{name} received but errors trying to shut down the server, check the logs for more information"
                );
            }
        }
    }

    /// Closes the sockets. The keys are left to the system, which frees them much faster.
    pub fn finish(self) {
        std::mem::forget(self.state.keyspace);
    }
}
