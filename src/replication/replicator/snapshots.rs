//! The snapshots that replicas start from. Each goes to a file if it can, so that no replica sets the pace of the walk.

use std::fs::File;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use std::{io, mem};

use tracing::{info, warn};

use super::Replicator;
use crate::base::file::create_spool;
use crate::keyspace::Keyspace;
use crate::rdb::{SaveOptions, Saver};
use crate::replication::{RELAY_BYTES, Relay, Replica, ReplicaPhase, Snapshot, Source};

/// A replica of Redis asks again at once after a snapshot that has failed.
pub(super) const RETRY_AFTER: Duration = Duration::from_secs(1);

fn is_waiting(replica: &Replica) -> bool {
    matches!(replica.phase, ReplicaPhase::AwaitingSnapshot)
}

impl Replicator<'_> {
    pub(super) fn serve_snapshots(&mut self, keyspace: &mut Keyspace) {
        self.cancel_unwanted_snapshot();
        self.collect_snapshot();
        if self.replication.replicas.iter().any(is_waiting)
            && let Err(error) = self.serve_waiting(keyspace)
        {
            self.fail_replicas(&error, is_waiting);
        }
    }

    /// Takes the outcome of the replicas' save, if that has ended. It must come before the next command: a `SAVE` would
    /// replace the dump file with one that has writes which the stream will bring again.
    pub fn collect_snapshot(&mut self) {
        if let Some((snapshot, number)) = self.replication.snapshot.clone()
            && let Some(has_worked) = self.persistence.dumps().outcome_of(number)
        {
            self.replication.snapshot = None;
            self.replication.has_spool_failed =
                !has_worked && matches!(snapshot.source.get(), Some(Source::File(_)));
            let outcome = if has_worked {
                self.complete(&snapshot)
            } else {
                Err(io::Error::other("see above"))
            };
            if let Err(error) = outcome {
                self.fail_replicas(&error, |replica| replica.is_receiving(&snapshot));
            }
        }
    }

    /// A dump file is worth finishing where there are save points.
    pub(super) fn cancel_unwanted_snapshot(&mut self) {
        if let Some((snapshot, number)) = &self.replication.snapshot
            && !self.replication.replicas.iter().any(|replica| replica.is_receiving(snapshot))
        {
            let is_spool = snapshot.source.get().is_some();
            if (is_spool || self.config.save.is_empty())
                && self.persistence.dumps().outcome_of(*number).is_none()
            {
                self.persistence.dumps_mut().cancel();
            }
            self.replication.snapshot = None;
        }
    }

    fn complete(&self, snapshot: &Snapshot) -> io::Result<()> {
        if snapshot.source.get().is_none() {
            let path = &self.replication.snapshot_path;
            _ = snapshot.source.set(Source::File(Arc::new(File::open(path)?)));
            if !self.config.keeps_sync_files() {
                std::fs::remove_file(path)?;
            }
        }
        snapshot.note_saved()
    }

    /// One that is under way serves latecomers too, since the backlog is kept from its offset. Those who
    /// cannot read it or that backlog wait for the next, as does a backup, which would miss the writes since that offset.
    fn serve_waiting(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        for index in 0..self.replication.replicas.len() {
            let replica = &self.replication.replicas[index];
            if is_waiting(replica) && replica.announced.wants_no_keys {
                let snapshot =
                    self.snapshot_without_keys(keyspace, !replica.announced.wants_no_functions)?;
                self.start_over(index, snapshot);
                self.select_anew(keyspace);
            }
        }
        let is_new = self.replication.snapshot.is_none() && self.is_snapshot_due(keyspace);
        if is_new {
            self.refuse_unfit_replicas(keyspace);
            self.start_snapshot(keyspace)?;
        }
        for index in 0..self.replication.replicas.len() {
            let replica = &self.replication.replicas[index];
            let can_read = |snapshot: &Snapshot| {
                let options = self.options_for(replica);
                let reads_version = options.audience.reads(snapshot.version)
                    || options.version_for(keyspace).is_ok_and(|own| own == snapshot.version);
                let mut needs = self.replication.history.needs_after(snapshot.offset);
                reads_version
                    && (is_new || !needs.any(|it| replica.announced.cannot_meet(it, self.config)))
                    && snapshot.is_for_modules.is_none_or(|it| it == options.audience.has_modules())
            };
            if let Some((snapshot, _)) = &self.replication.snapshot
                && snapshot.relay().is_none_or(Relay::has_its_start)
                && is_waiting(replica)
                && (is_new || !replica.announced.wants_no_stream)
                && can_read(snapshot)
            {
                self.start_over(index, Rc::clone(snapshot));
            }
        }
        Ok(())
    }

    fn options_for(&self, replica: &Replica) -> SaveOptions {
        let mut options = SaveOptions::new(self.config);
        options.audience = replica.announced.audience(self.config);
        options
    }

    /// The data may have changed since they asked. One for which no snapshot can be written must not fail the others.
    fn refuse_unfit_replicas(&mut self, keyspace: &Keyspace) {
        for replica in mem::take(&mut self.replication.replicas) {
            let checked = replica.announced.check_data(keyspace, self.config);
            let writable = self.options_for(&replica).version_for(keyspace);
            match checked.map_err(|it| it.to_string()).and(writable.map_err(|it| it.to_string())) {
                Err(unfit) if is_waiting(&replica) => {
                    warn!("SYNC refused for replica {}: {unfit}", replica.name());
                    self.turn_away(&replica, &format!("Can't SYNC, since {unfit}"));
                }
                _ => self.replication.replicas.push(replica),
            }
        }
    }

    fn start_over(&mut self, index: usize, snapshot: Rc<Snapshot>) {
        let (replica, history) = (&mut self.replication.replicas[index], &self.replication.history);
        self.net
            .update(replica.conn, |conn| replica.start_over(snapshot, history, &mut conn.reply));
    }

    fn is_snapshot_due(&self, keyspace: &Keyspace) -> bool {
        let (config, now) = (&*self.config, self.clock.last_reading());
        let waiting = || self.replication.replicas.iter().filter(|replica| is_waiting(replica));
        let has_waited = |replica: &Replica| {
            !config.repl_diskless_sync
                || !replica.announced.knows_marks
                || now.secs_since(replica.progress_at) >= config.repl_diskless_sync_delay_secs
        };
        let is_possible = self.persistence.can_snapshot(keyspace);
        is_possible
            && now >= self.replication.next_snapshot_at
            && (waiting().any(has_waited)
                || (1..=waiting().count()).contains(&config.repl_diskless_sync_max_replicas))
    }

    /// In the format of the replica that has waited longest.
    fn start_snapshot(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        let Some(first) = self.replication.replicas.iter().find(|it| is_waiting(it)) else {
            return Ok(());
        };
        let audience = first.announced.audience(self.config);
        let mut options = self.save_options(keyspace);
        let form_of_dump =
            (options.version_for(keyspace).ok(), options.writes_module_data(keyspace));
        options.audience = audience;
        let mut snapshot =
            Snapshot::at(self.replication.history.offset(), options.version_for(keyspace)?);
        snapshot.is_for_modules = options.writes_module_data(keyspace);
        // The dump file stays in the format that was chosen for it.
        if self.config.repl_diskless_sync
            || form_of_dump != (Some(snapshot.version), snapshot.is_for_modules)
        {
            options = options.to_spool(self.add_spool(&snapshot, RELAY_BYTES)?);
        }
        let target = match snapshot.source.get() {
            Some(Source::File(_)) => "a spool file",
            Some(Source::Relay(_)) => "replicas sockets",
            None => "disk",
        };
        info!("Starting BGSAVE for SYNC with target: {target}");
        let number = self.persistence.dumps_mut().start(keyspace, &options)?;
        self.select_anew(keyspace);
        self.replication.snapshot = Some((Rc::new(snapshot), number));
        self.replication.snapshot_path = self.config.dump_path();
        Ok(())
    }

    /// What follows a snapshot begins by selecting its database.
    fn select_anew(&mut self, keyspace: &mut Keyspace) {
        if !self.replication.is_replica() {
            self.feed_backlog(keyspace);
            keyspace.journal.replicas.start();
        }
    }

    /// As `redis-cli --functions-rdb` and `--replica` ask for.
    fn snapshot_without_keys(
        &mut self,
        keyspace: &Keyspace,
        has_functions: bool,
    ) -> io::Result<Rc<Snapshot>> {
        let mut bare = Keyspace::new(self.config);
        bare.set_time(keyspace.now());
        if has_functions {
            bare.libraries.clone_from(&keyspace.libraries);
        }
        let options = SaveOptions::new(self.config);
        let snapshot = Snapshot::at(self.replication.history.offset(), options.version_for(&bare)?);
        // Nothing is sent until the save has ended, so a relay must take all of it.
        let options = options.to_spool(self.add_spool(&snapshot, u64::MAX)?);
        Saver::start(&mut bare, &options)?.finish(&mut bare)?;
        snapshot.note_saved()?;
        Ok(Rc::new(snapshot))
    }

    /// Returns what the snapshot is to be written to.
    fn add_spool(&mut self, snapshot: &Snapshot, relay_bytes: u64) -> io::Result<Arc<File>> {
        let spool = match mem::take(&mut self.replication.has_spool_failed) {
            true => Err(io::Error::other("the last one has failed")),
            false => create_spool(&self.config.dir),
        };
        if let Err(error) = &spool {
            info!("The replicas set this snapshot's pace, as it has no spool file: {error}");
        }
        snapshot.open_source(spool.ok(), relay_bytes)
    }

    fn fail_replicas(&mut self, error: &io::Error, is_affected: impl Fn(&Replica) -> bool) {
        self.replication.next_snapshot_at = self.clock.last_reading() + RETRY_AFTER;
        let affected = self.replication.replicas.extract_if(.., |replica| is_affected(replica));
        for replica in affected.collect::<Vec<_>>() {
            warn!("SYNC failed for replica {}, as there is no snapshot: {error}", replica.name());
            self.turn_away(&replica, "BGSAVE failed, replication can't continue");
        }
    }

    fn turn_away(&mut self, replica: &Replica, cause: &str) {
        self.net.update(replica.conn, |conn| match replica.is_idle() {
            true => {
                conn.reply.raw(format!("-ERR {cause}\r\n").as_bytes());
                conn.close_after_reply();
            }
            false => conn.close(),
        });
    }
}
