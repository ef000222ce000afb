//! Where a snapshot goes, and in which form.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::base::slot_set::SlotSet;
use crate::config::{Config, delay_per_key};
use crate::keyspace::Keyspace;
use crate::rdb::audience::Audience;
use crate::rdb::auxiliary;
use crate::rdb::format::Position;

#[derive(Clone)]
pub(super) enum Target {
    /// The file appears at `path` once it is whole and on the disk. The other name is in the same folder.
    File { path: PathBuf, temporary_path: PathBuf },
    /// A file that is read while it grows, and need not outlast the process.
    Spool(Arc<File>),
}

#[derive(Clone)]
pub struct SaveOptions {
    pub(super) target: Target,
    /// For what has to wait for its place in the file.
    pub(super) spool_folder: PathBuf,
    pub position: Option<Position>,
    pub(super) is_aof_base: bool,
    pub(super) as_commands: bool,
    /// Whether commands are preceded by the time.
    pub(super) has_timestamp: bool,
    pub audience: Audience,
    pub(super) compresses: bool,
    pub(super) checksums: bool,
    pub(super) key_delay: Duration,
    pub(super) notes_usage: bool,
    /// If not all keys are wanted.
    pub(super) slots: Option<SlotSet>,
}

impl SaveOptions {
    /// The options for the dump file.
    pub fn new(config: &Config) -> Self {
        Self {
            target: Target::File {
                path: config.dump_path(),
                temporary_path: config.dir.join(format!("temp-{}.rdb", std::process::id())),
            },
            spool_folder: config.dir.clone(),
            position: None,
            is_aof_base: false,
            as_commands: false,
            has_timestamp: false,
            audience: Audience::of_files(config),
            compresses: config.rdb_compression,
            checksums: config.rdb_checksum,
            key_delay: delay_per_key(config.rdb_key_save_delay_us),
            notes_usage: config.maxmemory_policy.ranks_by_usage(),
            slots: None,
        }
    }

    /// The options for the base of an AOF, at a path that is used only once. Its manifest puts it into effect, so it needs no second name.
    pub fn for_aof(config: &Config, path: PathBuf) -> Self {
        Self {
            target: Target::File { temporary_path: path.clone(), path },
            is_aof_base: true,
            as_commands: !config.aof_use_rdb_preamble,
            has_timestamp: config.aof_timestamp_enabled,
            ..Self::new(config)
        }
    }

    /// The commands that give another node of a cluster the keys of these slots.
    pub fn for_slots(config: &Config, slots: SlotSet) -> Self {
        Self { as_commands: true, slots: Some(slots), ..Self::new(config) }
    }

    pub fn to_spool(&self, file: Arc<File>) -> Self {
        Self { target: Target::Spool(file), ..self.clone() }
    }

    pub fn is_for_spool(&self) -> bool {
        matches!(self.target, Target::Spool(_))
    }

    /// The version to write for this data.
    pub fn version_for(&self, keyspace: &Keyspace) -> io::Result<u8> {
        match self.audience.version_for(keyspace.newest_feature()) {
            Ok(version) => Ok(version),
            Err(unfit) if unfit.is_guarded() => Ok(unfit.fallback()),
            Err(unfit) => Err(io::Error::other(unfit.to_string())),
        }
    }

    /// Whether auxiliary data is written as that of a module. `None` if there is none, so that it makes no difference.
    pub fn writes_module_data(&self, keyspace: &Keyspace) -> Option<bool> {
        let has_any = auxiliary::kinds().iter().any(|kind| (kind.version_for)(keyspace).is_some());
        has_any.then(|| self.audience.has_modules())
    }
}
