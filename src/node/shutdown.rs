//! What must be on the disk, and with the replicas, before the server may stop.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::Node;
use crate::clients::pause::Purpose;
use crate::cluster::Machine;
use crate::keyspace::Keyspace;
use crate::replication::Replica;
use crate::resp::Error;

#[derive(Clone, Copy, Default)]
pub struct Shutdown {
    /// `None` leaves it to whether there are save points.
    pub saves: Option<bool>,
    /// Stop even if the data cannot be saved.
    pub is_forced: bool,
    /// Do not wait for replicas.
    pub is_now: bool,
    /// Do not stop a master that has slots.
    pub is_safe: bool,
    /// Tell the cluster, so that a replica takes over at once.
    pub fails_over: bool,
}

/// A shutdown that waits for replicas, while writes are paused.
pub struct Pending {
    how: Shutdown,
    /// How much of the stream they must have.
    offset: u64,
    until: Instant,
}

impl Pending {
    pub fn time_left(&self) -> Duration {
        self.until.saturating_duration_since(Instant::now())
    }
}

#[derive(PartialEq, Eq)]
pub enum Stopping {
    Now,
    Later,
    /// Data would be lost, so the server goes on.
    Refused,
}

impl Shutdown {
    /// From the value of `shutdown-on-sigterm` or `shutdown-on-sigint`.
    pub fn from_flags(flags: &[u8]) -> Self {
        let has =
            |flag: &str| flags.split(|&byte| byte == b' ').any(|word| word == flag.as_bytes());
        Self {
            saves: (has("save") || has("nosave")).then(|| has("save")),
            is_forced: has("force"),
            is_now: has("now"),
            is_safe: has("safe"),
            fails_over: has("failover"),
        }
    }
}

impl Node {
    pub const SHUTDOWN_FAILED: Error = Error::new("ERR Errors trying to SHUTDOWN. Check logs.");

    pub fn shut_down(&mut self, keyspace: &mut Keyspace, how: Shutdown) -> Stopping {
        self.process.is_interrupted.store(false, Relaxed);
        self.process.is_terminated.store(false, Relaxed);
        if how.is_safe && !how.is_forced && self.topology().is_some_and(|it| it.myself().is_voter())
        {
            warn!("This node is a master with slots, so a safe shutdown is refused.");
            return Stopping::Refused;
        }
        if self.scripts.busy().is_some() {
            self.stop_within_script(keyspace);
            return Stopping::Now;
        }
        self.replicate(keyspace, |replicator, keyspace| replicator.feed_backlog(keyspace));
        let offset = self
            .process
            .pending_shutdown
            .as_ref()
            .map_or(self.replication.history().offset(), |pending| pending.offset);
        let until = Instant::now() + Duration::from_secs(self.config.shutdown_timeout_secs);
        if how.is_now
            || self.config.shutdown_timeout_secs == 0
            || self.lagging_replicas(offset).next().is_none()
        {
            return self.finish_shutdown(keyspace, how, offset);
        }
        info!("Waiting for replicas before shutting down.");
        self.process.pending_shutdown = Some(Pending { how, offset, until });
        self.pause_writes(keyspace, Purpose::Shutdown);
        self.replicate(keyspace, |replicator, keyspace| {
            replicator.ask_for_acknowledgements(keyspace)
        });
        Stopping::Later
    }

    /// What a signal has asked for that the loop has not got to.
    pub fn signalled_shutdown(&self) -> Option<Shutdown> {
        let signals = [
            (&self.process.is_interrupted, &self.config.shutdown_on_sigint),
            (&self.process.is_terminated, &self.config.shutdown_on_sigterm),
        ];
        let (_, flags) = signals.into_iter().find(|(has_come, _)| has_come.load(Relaxed))?;
        Some(Shutdown::from_flags(flags))
    }

    /// Tells the loop to end. The script's writes are only half done, so they reach no file or replica.
    pub fn stop_within_script(&mut self, keyspace: &mut Keyspace) {
        self.process.is_interrupted.store(false, Relaxed);
        self.persistence.dumps_mut().cancel();
        keyspace.journal.aof.drop_unit();
        keyspace.journal.replicas.stop();
        self.persistence.aof_mut().close(keyspace, &self.config);
        self.process.is_stopping = true;
    }

    #[inline]
    pub fn shut_down_if_ready(&mut self, keyspace: &mut Keyspace) {
        if let Some(Pending { how, offset, until }) = self.process.pending_shutdown
            && (self.lagging_replicas(offset).next().is_none() || Instant::now() >= until)
        {
            self.finish_shutdown(keyspace, how, offset);
        }
    }

    /// Returns whether a shutdown was waiting. The clients that have asked for it get an error.
    pub fn abort_shutdown(&mut self, keyspace: &mut Keyspace) -> bool {
        if self.process.pending_shutdown.take().is_none() {
            return false;
        }
        self.unpause(keyspace, Purpose::Shutdown);
        let waiters = self.clients.blocking().waiters();
        let callers =
            waiters.filter(|(_, waiter)| self.acl.catalog().name_of(waiter.command) == "shutdown");
        for id in callers.map(|(id, _)| id).collect::<Vec<_>>() {
            self.cancel_wait(id, Some(&Self::SHUTDOWN_FAILED));
        }
        true
    }

    fn lagging_replicas(&self, offset: u64) -> impl Iterator<Item = &Replica> {
        self.replication.replicas().iter().filter(move |replica| {
            replica.acknowledges
                && !replica.has_diverged
                && replica.confirmed_offset() < Some(offset)
        })
    }

    fn finish_shutdown(&mut self, keyspace: &mut Keyspace, how: Shutdown, offset: u64) -> Stopping {
        for replica in self.lagging_replicas(offset) {
            let (name, state) = (replica.name(), replica.state());
            info!(
                "Lagging replica {name} reported offset {} behind master, state={state}.",
                offset - replica.acked_offset
            );
        }
        if let total @ 1.. = self.replication.replicas().len() {
            info!(
                "{} of {total} replicas are in sync when shutting down.",
                total - self.lagging_replicas(offset).count()
            );
        }
        self.migrate(keyspace, |it, cx| it.cancel(cx, "server shutdown", |_| true));
        if self.stop(keyspace, how) {
            if how.fails_over {
                self.steer(keyspace, Machine::resign);
            }
            self.process.pending_shutdown = None;
            return Stopping::Now;
        }
        warn!("Errors trying to shut down the server. Check the logs for more information.");
        self.abort_shutdown(keyspace);
        Stopping::Refused
    }

    /// Saves what must be saved, and tells the loop to end. Returns false, and serves on, if data would be lost.
    fn stop(&mut self, keyspace: &mut Keyspace, how: Shutdown) -> bool {
        self.persistence.dumps_mut().cancel();
        if !self.persistence.complete_aof(keyspace, &self.config) && !how.is_forced {
            return false;
        }
        // Half of the data must not replace the file that holds all of it.
        let has_data = !self.persistence.is_loading() && !self.config.is_sentinel;
        let saves_unasked = !self.config.save.is_empty() && !self.persistence.awaits_data();
        if has_data && how.saves.unwrap_or(saves_unasked) {
            info!("Saving the final RDB snapshot before exiting.");
            match self.save(keyspace) {
                Ok(()) => {}
                Err(_) if self.process.is_interrupted.load(Relaxed) => {}
                Err(_) if how.is_forced => warn!("Error trying to save the DB. Exit anyway."),
                Err(_) => {
                    warn!("Error trying to save the DB, can't exit.");
                    return false;
                }
            }
        }
        self.with_replicator(|replicator| replicator.forget_replaced_files());
        self.persistence.aof_mut().close(keyspace, &self.config);
        self.with_replicator(|replicator| replicator.leave_master());
        self.process.is_stopping = true;
        true
    }
}
