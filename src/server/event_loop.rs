//! The loop that owns every client and the keyspace.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use mio::Interest;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook_mio::v1_0::Signals;

use super::cron::Cron;
use super::loading::Load;
use crate::base::ids::ConnId;
use crate::exec::{self, Prefetcher};
use crate::keyspace::Keyspace;
use crate::monitoring::latency::Event;
use crate::monitoring::supervision::{self, Stage};
use crate::net;
use crate::state::{Server, Shutdown, State, Stopping};

/// The longest that clients wait for one step of active expiry.
const SWEEP_STEP: Duration = Duration::from_micros(500);
/// A step of a snapshot takes as long as the turn has so far, within these bounds.
/// So it keeps up with busy clients, and hardly delays the others.
const SHORTEST_STEP: Duration = Duration::from_micros(25);
const LONGEST_STEP: Duration = Duration::from_micros(500);
/// How often a snapshot that waits for the disk is looked at.
const SNAPSHOT_POLL: Duration = Duration::from_millis(1);

pub struct EventLoop {
    state: State,
    signals: Signals,
    cron: Cron,
    prefetcher: Prefetcher,
    /// The clients that have been read in this turn.
    batch: Vec<ConnId>,
    /// The steps of active expiry that are due, however little they find.
    sweeps_due: u32,
    /// Whether a snapshot can take another step at once.
    is_walking: bool,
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
            sweeps_due: 0,
            is_walking: false,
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
            if self.cron.run_if_due(&mut self.state, now) {
                self.sweeps_due = self.state.server.config.active_expire_effort;
            }
            self.before_sleep(now);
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

    fn before_sleep(&mut self, turn_start: Instant) {
        let server = &mut self.state.server;
        server.net.read(exec::parse_rules(&server.config), &mut self.batch);
        exec::run_batch(&mut self.state, &mut self.batch, &mut self.prefetcher);
        if self.state.server.replication.is_replica() && !self.state.server.is_stopping {
            exec::follow_master(&mut self.state, &mut self.prefetcher);
        }
        self.upkeep(turn_start);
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

    /// One bounded step of each job that has work left.
    fn upkeep(&mut self, turn_start: Instant) {
        if self.state.server.loading.is_some() {
            (self.sweeps_due, self.is_walking) = (0, false);
            return;
        }
        if self.sweeps_due > 0 {
            let is_urgent = self.state.server.switches.sweeps_expired_keys
                && exec::sweep(&mut self.state, Instant::now() + SWEEP_STEP);
            self.sweeps_due -= u32::from(!is_urgent);
        }
        if self.state.server.is_evicting {
            exec::evict(&mut self.state);
        }
        let State { keyspace, server } = &mut self.state;
        server.defragment(keyspace);
        self.is_walking = (keyspace.has_snapshot() || server.is_snapshotting())
            && step_snapshot(keyspace, server, turn_start);
        if !server.held.is_empty() && !keyspace.is_snapshot_behind() {
            server.resumed.extend(std::mem::take(&mut server.held));
        }
    }

    /// Until the next timer, or zero while work is left.
    fn timeout(&self, now: Instant) -> Duration {
        let server = &self.state.server;
        if server.net.has_work()
            || !server.resumed.is_empty()
            || self.sweeps_due > 0
            || self.is_walking
            || (server.is_evicting && server.loading.is_none())
        {
            return Duration::ZERO;
        }
        let longest = server.replication_timeout().unwrap_or(Duration::MAX);
        if server.is_snapshotting() || self.state.keyspace.has_snapshot() {
            return SNAPSHOT_POLL.min(longest);
        }
        let timers = [
            server.blocking.next_timeout().map(|(timeout, _)| timeout),
            server.pauses.next_end().map(|(until, _)| until),
            server.defragmentation.next_step_at().filter(|_| server.loading.is_none()),
        ];
        let next = timers.into_iter().flatten().fold(self.cron.next_run(), Instant::min);
        next.saturating_duration_since(now).min(longest)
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

/// Returns whether another step should follow at once.
fn step_snapshot(keyspace: &mut Keyspace, server: &mut Server, turn_start: Instant) -> bool {
    let until = Instant::now() + turn_start.elapsed().clamp(SHORTEST_STEP, LONGEST_STEP);
    server.note_snapshot_copies(keyspace);
    let (has_more, _) =
        server.timed(Event::SnapshotStep, |server| server.advance_snapshot(keyspace, until));
    server.note_snapshot_copies(keyspace);
    has_more
}
