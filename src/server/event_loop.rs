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
use crate::state::{Shutdown, State, Stopping};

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
        signal_hook::flag::register(SIGINT, state.server.is_interrupted.clone())?;
        signal_hook::flag::register(SIGTERM, state.server.is_terminated.clone())?;
        let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP, SIGXFSZ])?;
        state.server.net.registry().register(&mut signals, net::WAKE, Interest::READABLE)?;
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
        while !self.state.server.is_stopping {
            let timeout = if load.is_some() { Duration::ZERO } else { self.timeout(turn_end) };
            let is_signalled = self.state.server.net.poll(timeout)?;
            let now = Instant::now();
            let start = self.state.server.clock.read();
            self.scheduler.begin_turn(now);
            self.state.keyspace.follow_clock(&self.state.server.clock);
            if let Some(running) = &mut load
                && running.step(&mut self.state)?
            {
                load = None;
            }
            if is_signalled {
                self.handle_signals();
            }
            self.state.server.accept_clients();
            exec::time_out_waiters(&mut self.state.server, now);
            self.state.server.end_due_pauses(&mut self.state.keyspace, now);
            self.cron.run_if_due(&mut self.state, now);
            self.before_sleep();
            self.scheduler.run(&mut self.state);
            let server = &mut self.state.server;
            let duration_ns = server.clock.read().ns_since(start);
            server.stats.note_turn(duration_ns);
            turn_end = now + Duration::from_nanos(duration_ns);
        }
        supervision::announce(&self.state.server.config, Stage::Stopping);
        match self.state.server.is_interrupted.load(Relaxed) {
            true => Err(io::Error::other("SIGINT has interrupted the shutdown. Exiting now.")),
            false => Ok(()),
        }
    }

    fn before_sleep(&mut self) {
        let server = &mut self.state.server;
        server.net.read(exec::parse_rules(&server.config), &mut self.batch);
        let run_jobs = &mut |state: &mut State| self.scheduler.run(state);
        exec::run_batch(&mut self.state, &mut self.batch, &mut self.prefetcher, run_jobs);
        if self.state.server.replication.is_replica() && !self.state.server.is_stopping {
            exec::follow_master(&mut self.state, &mut self.prefetcher);
        }
        let State { keyspace, server } = &mut self.state;
        server.shut_down_if_ready(keyspace);
        if server.tracking.broadcasts.has_unsent() {
            server.broadcast_invalidations();
        }
        server.persist(keyspace);
        server.tend_replication(keyspace);
        server.net.write();
        server.send_what_is_owed();
        while let Some(id) = server.net.pop_closing() {
            server.disconnect(id);
        }
    }

    /// Until the next timer, or zero while work is left.
    fn timeout(&self, now: Instant) -> Duration {
        let server = &self.state.server;
        if server.net.has_work()
            || !server.resumed.is_empty()
            || self.scheduler.has_run()
            || exec::can_release_writers(&self.state)
        {
            return Duration::ZERO;
        }
        let timers = [
            server.blocking.next_timeout().map(|(timeout, _)| timeout),
            server.pauses.next_end().map(|(until, _)| until),
            self.scheduler.next_deadline(&self.state),
        ];
        let next = timers.into_iter().flatten().fold(self.cron.next_run(), Instant::min);
        next.saturating_duration_since(now)
            .min(server.replication_timeout().unwrap_or(Duration::MAX))
    }

    /// SIGHUP and SIGXFSZ are caught only so that they do not end the server.
    fn handle_signals(&mut self) {
        for signal in self.signals.pending().filter(|signal| [SIGTERM, SIGINT].contains(signal)) {
            let State { keyspace, server } = &mut self.state;
            if server.is_stopping {
                break;
            }
            let (name, flags) = match signal {
                SIGINT => ("SIGINT", &server.config.shutdown_on_sigint),
                _ => ("SIGTERM", &server.config.shutdown_on_sigterm),
            };
            tracing::warn!("Received {name} scheduling shutdown...");
            let mut how = Shutdown::from_flags(flags);
            // Whoever insists does not want to wait for replicas.
            how.is_now |= signal == SIGINT && server.pending_shutdown.is_some();
            if server.shut_down(keyspace, how) == Stopping::Refused {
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
