//! A replica's full sync: when its old data goes, and when the master's takes its place.

use std::io;

use tracing::{info, warn};

use super::{Replicator, Request};
use crate::config::DisklessLoad;
use crate::keyspace::{Freeing, Keyspace};
use crate::replication::{FullSync, History, Intake, IntakeOutcome, Loaded};

/// Clients wait for a snapshot below this size to load, as in Redis, rather than hear `LOADING`.
const BRIEF_LOAD_BYTES: u64 = 2 << 20;

impl Replicator<'_> {
    fn sync_mut(&mut self) -> Option<&mut FullSync> {
        self.replication.master.as_mut()?.sync.as_mut()
    }

    pub(super) fn begin_intake(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        let is_empty = keyspace.census().next().is_none() && keyspace.libraries.is_empty();
        let mut way = match self.config.repl_diskless_load {
            DisklessLoad::OnEmptyDb if !is_empty => DisklessLoad::Disabled,
            way => way,
        };
        let stored = (way == DisklessLoad::Disabled).then(|| Intake::store(self.config, !is_empty));
        let intake = match stored {
            Some(Ok(intake)) => {
                info!("MASTER <-> REPLICA sync: receiving the snapshot to disk");
                intake
            }
            Some(Err(error)) if is_empty => {
                warn!("Cannot store the MASTER's snapshot, so it is loaded as it comes: {error}");
                way = DisklessLoad::OnEmptyDb;
                Intake::load(self.config, self.clock)?
            }
            Some(Err(error)) => return Err(error),
            None => Intake::load(self.config, self.clock)?,
        };
        let own_id = self.replication.history.id;
        let Some(sync) = self.sync_mut() else { return Ok(()) };
        sync.intake = Some(intake);
        // Data of another stream is not merely stale.
        sync.serves_old_data = way == DisklessLoad::SwapDb && sync.id == own_id;
        if way != DisklessLoad::Disabled {
            self.begin_load(keyspace, way != DisklessLoad::SwapDb);
        }
        Ok(())
    }

    fn begin_load(&mut self, keyspace: &mut Keyspace, drops_data: bool) {
        if drops_data {
            info!("MASTER <-> REPLICA sync: Flushing old data");
            self.drop_data(keyspace);
        }
        info!("MASTER <-> REPLICA sync: Loading DB in memory");
        let now = self.clock.now();
        if let Some(sync) = self.sync_mut().filter(|sync| !sync.serves_old_data) {
            let size_bytes = sync.size_bytes.unwrap_or(sync.received_bytes);
            self.persistence.begin_loading(size_bytes, now);
            self.persistence.dumps_mut().cancel();
        }
    }

    /// The files on disk stay as they are until new data has come.
    fn drop_data(&mut self, keyspace: &mut Keyspace) {
        self.drop_replicas();
        self.persistence.dumps_mut().cancel();
        self.persistence.aof_mut().turn_off(keyspace, self.config);
        self.persistence.await_data(true);
        keyspace.abandon_snapshot();
        keyspace.unload(Freeing::lazy_if(self.config.replica_lazy_flush));
        self.persistence.dumps_mut().note_loaded(keyspace);
        // Elections go by the offset, which must not speak for data that is gone.
        self.replication.history = History::default();
        self.replication.own_deadlines.clear();
    }

    pub(super) fn advance_sync(&mut self, keyspace: &mut Keyspace) -> io::Result<()> {
        let Some(sync) = self.replication.master.as_mut().and_then(|master| master.sync.as_mut())
        else {
            return Ok(());
        };
        let Some(intake) = &mut sync.intake else { return Ok(()) };
        self.persistence.note_loaded_bytes(intake.loaded_bytes());
        match intake.try_finish() {
            Some(outcome) => self.go_on_with(outcome?, keyspace),
            None => Ok(()),
        }
    }

    fn go_on_with(&mut self, outcome: IntakeOutcome, keyspace: &mut Keyspace) -> io::Result<()> {
        let Some(&mut FullSync { id, offset, received_bytes, .. }) = self.sync_mut() else {
            return Ok(());
        };
        match outcome {
            IntakeOutcome::Stored(file) => {
                self.begin_load(keyspace, true);
                let mut intake = Intake::load_stored(file, self.config, self.clock)?;
                let is_brief =
                    received_bytes < BRIEF_LOAD_BYTES && self.config.key_load_delay_us == 0;
                let keeps_file = self.config.keeps_sync_files();
                self.sync_mut().into_iter().for_each(|sync| sync.has_replaced_dump = keeps_file);
                if is_brief && let Some(outcome) = intake.finish() {
                    return self.go_on_with(outcome?, keyspace);
                }
                if let Some(sync) = self.sync_mut() {
                    sync.intake = Some(intake);
                }
            }
            IntakeOutcome::Loaded(loaded) => {
                self.adopt(*loaded, History::joining(id, offset), keyspace)
            }
        }
        Ok(())
    }

    fn adopt(&mut self, loaded: Loaded, history: History, keyspace: &mut Keyspace) {
        let has_replaced_dump = self.sync_mut().is_some_and(|sync| sync.has_replaced_dump);
        self.abandon_sync();
        self.drop_data(keyspace);
        keyspace.take_data_of(loaded.keyspace);
        if has_replaced_dump {
            self.persistence.dumps_mut().note_loaded(keyspace);
        }
        self.persistence.dumps_mut().set_last_load(loaded.tally);
        (self.replication.history, self.replication.database) = (history, loaded.database);
        self.persistence.await_data(false);
        self.restart_aof(keyspace);
        self.end_divergence(has_replaced_dump);
        self.requests.push(Request::StartDueSnapshot);
        info!("MASTER <-> REPLICA sync: Finished with success");
        self.begin_stream();
    }

    pub(super) fn abandon_sync(&mut self) {
        if self.replication.master.as_mut().and_then(|master| master.sync.take()).is_some() {
            self.persistence.end_loading();
        }
    }
}
