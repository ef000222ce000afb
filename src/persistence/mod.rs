//! The data on the disk: the dump file, the append-only file, and the load from either.
//!
//! `rdb` and `aof` know the files. This decides between them, and holds back the replies to writes that are not
//! yet logged. It knows nothing of replication.

mod durability;
mod loading;
mod snapshots;

use std::collections::BTreeMap;

use self::loading::Loading;
use crate::aof::Aof;
use crate::base::accessors::accessors;
use crate::base::clock::UnixMs;
use crate::base::ids::ConnId;
use crate::rdb::Dumps;

pub struct Persistence {
    dumps: Dumps,
    aof: Aof,
    loading: Option<Loading>,
    /// The data has been dropped for other data that has not come, so the files hold more than the memory.
    awaits_data: bool,
    /// The number of this turn of the loop.
    turn: u64,
    /// Clients that have been answered a write since the journal was last written.
    writers: Vec<ConnId>,
    /// Clients whose output waits until the AOF has the writes of this turn.
    withheld: BTreeMap<ConnId, u64>,
}

impl Persistence {
    pub fn new(dumps: Dumps, aof: Aof) -> Self {
        let (writers, withheld) = Default::default();
        Self { dumps, aof, loading: None, awaits_data: false, turn: 1, writers, withheld }
    }

    accessors! {
        dumps, dumps_mut: Dumps;
        aof, aof_mut: Aof;
        loading: Option<Loading>;
    }

    #[inline]
    pub fn is_loading(&self) -> bool {
        self.loading.is_some()
    }

    /// From now on the data is incomplete.
    pub fn begin_loading(&mut self, total_bytes: u64, now: UnixMs) {
        self.loading = Some(Loading::new(total_bytes, now));
    }

    pub fn note_loaded_bytes(&mut self, bytes: u64) {
        self.loading.iter_mut().for_each(|loading| loading.loaded_bytes = bytes);
    }

    pub fn end_loading(&mut self) {
        self.loading = None;
    }

    pub fn awaits_data(&self) -> bool {
        self.awaits_data
    }

    /// Meanwhile the files are replaced only by a command that asks for it.
    pub fn await_data(&mut self, is_awaited: bool) {
        self.awaits_data = is_awaited;
    }

    pub fn reset_stats(&mut self) {
        self.dumps.reset_stats();
        self.aof.rewrites_mut().reset_stats();
    }
}
