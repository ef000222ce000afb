//! The databases and their keys. It knows nothing of clients.
//!
//! A change to one key goes through `write.rs`. Every change records what follows from it: the
//! [`Effects`] that watchers, waiters and subscribers learn of, and the [`Journal`] that can replay it.

mod compaction;
mod databases;
mod effects;
mod eviction;
mod expiry;
mod features;
mod field_expiry;
mod indexes;
mod journal;
mod key_map;
mod lazy_free;
mod libraries;
mod links;
mod read;
mod restore;
mod sizes;
mod slots;
mod snapshot;
mod strings;
mod tap;
mod usage;
mod view;
mod write;
mod writer;

pub use self::compaction::Compaction;
pub use self::effects::{Change, Effect, Effects, Event};
pub use self::eviction::Room;
pub use self::features::Feature;
pub use self::field_expiry::Reach;
pub use self::indexes::INDEXED_DATABASE;
pub use self::journal::{Journal, Readers};
pub use self::key_map::KeyMap;
pub use self::lazy_free::{Freeing, LazyFree};
pub use self::libraries::Libraries;
pub use self::restore::Saved;
pub use self::sizes::Histogram;
pub use self::slots::SlotCensus;
pub use self::snapshot::{Appetite, Progress, Sink, ValueSink};
pub use self::strings::Ttl;
pub use self::tap::{SlotFinder, Tap};
pub use self::usage::{UsageReader, Used};
pub use self::view::{KeyView, MEMORY_SAMPLES, WrongType};
pub use self::writer::Writer;

use self::indexes::Indexes;
use self::sizes::Sizes;
use self::usage::UsagePolicy;
use self::view::Meta;
use crate::base::clock::{Clock, Reading, UnixMs};
use crate::base::slot_set::SlotSet;
use crate::collections::record::Record;
use crate::collections::table::{SlottedTable, Table};
use crate::config::{Config, EventClasses};
use crate::value::{Hash, Value};

type KeyRecord = Record<Meta, Value>;

#[derive(Default)]
struct Database {
    keys: SlottedTable<Meta, Value>,
    /// The names of the hashes whose fields have deadlines, each with the earliest as its own.
    timed_hashes: Table,
    /// `None` until it has had a key, since there may be very many databases.
    sizes: Option<Box<Sizes>>,
    /// `None` while it has no index.
    indexes: Option<Box<Indexes>>,
    /// Its number when the snapshot began, which `SWAPDB` may have changed since.
    number_in_snapshot: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    pub hits: u64,
    pub misses: u64,
    pub expired_keys: u64,
    pub expired_fields: u64,
    pub evicted_keys: u64,
}

pub struct Keyspace {
    databases: Vec<Database>,
    /// In order, the numbers of all databases that have keys, and of some that had. Only these are gone through.
    used: Vec<usize>,
    selected: usize,
    /// Whether a database is divided into slots, which it is from its first key on.
    is_clustered: bool,
    /// The slots whose keys are arriving, or are being deleted. See `slots.rs`.
    hidden: SlotSet,
    flush_count: u64,
    now: UnixMs,
    /// The same moment in monotonic time, by which the use of keys is noted.
    reading: Reading,
    /// Keys whose deadline is later than this never count as expired, as during a replay.
    max_expiry_cutoff: UnixMs,
    /// See [`show_expired`](Self::show_expired).
    shows_expired: bool,
    /// See [`keep_expired`](Self::keep_expired).
    keeps_expired: bool,
    /// What the last reader was shown in place of a hash whose expired fields are kept.
    live_fields: Hash,
    /// Whether a lookup counts as a use of the key.
    notes_usage: bool,
    usage: UsagePolicy,
    freeing: lazy_free::Policy,
    /// `notify-keyspace-events`. Events that take work to find out about are recorded only if they are among these.
    announced: EventClasses,
    /// `key-memory-histograms`.
    counts_memory: bool,
    audits_sizes: bool,
    eviction_pool: eviction::Pool,
    /// A place in `used`.
    next_database_to_sweep: usize,
    /// The number of changes since the start.
    changes: u64,
    snapshot: Option<snapshot::Snapshot>,
    pub libraries: Libraries,
    pub effects: Effects,
    pub journal: Journal,
    pub lazy_free: LazyFree,
    pub stats: Stats,
    pub rng: fastrand::Rng,
}

impl Keyspace {
    pub fn new(config: &Config) -> Self {
        let count =
            if config.cluster_enabled { config.cluster_databases } else { config.databases };
        Self {
            databases: std::iter::repeat_with(Database::default).take(count).collect(),
            used: Vec::new(),
            selected: 0,
            is_clustered: config.cluster_enabled,
            hidden: SlotSet::default(),
            flush_count: 0,
            now: UnixMs::default(),
            reading: Reading::default(),
            max_expiry_cutoff: UnixMs::NEVER,
            shows_expired: false,
            keeps_expired: false,
            live_fields: Hash::default(),
            notes_usage: true,
            usage: UsagePolicy::new(config),
            freeing: lazy_free::Policy::new(config),
            announced: config.notify_keyspace_events,
            counts_memory: config.key_memory_histograms,
            audits_sizes: false,
            eviction_pool: eviction::Pool::default(),
            next_database_to_sweep: 0,
            changes: 0,
            snapshot: None,
            libraries: Libraries::default(),
            effects: Effects::default(),
            journal: Journal::default(),
            lazy_free: LazyFree::default(),
            stats: Stats::default(),
            rng: fastrand::Rng::new(),
        }
    }

    pub fn configure(&mut self, config: &Config) {
        self.usage = UsagePolicy::new(config);
        self.freeing = lazy_free::Policy::new(config);
        self.announced = config.notify_keyspace_events;
        self.counts_memory = config.key_memory_histograms;
    }

    /// Sets the time, which then stands still: no key expires in the middle of a command or transaction.
    #[inline]
    pub fn follow_clock(&mut self, clock: &Clock) {
        (self.now, self.reading) = (clock.now(), clock.last_reading());
    }

    /// Sets only the time by which deadlines are judged.
    #[inline]
    pub fn set_time(&mut self, now: UnixMs) {
        self.now = now;
    }

    #[inline]
    pub fn now(&self) -> UnixMs {
        self.now
    }

    /// The moment by which deadlines are judged. It is the time, unless expiry is suspended.
    #[inline]
    pub fn expiry_cutoff(&self) -> UnixMs {
        self.now.min(self.max_expiry_cutoff)
    }

    /// While a log is replayed nothing may expire: a later command in it may need the key.
    pub fn suspend_expiry(&mut self, is_suspended: bool) {
        let is_suspended = is_suspended || self.shows_expired;
        self.max_expiry_cutoff = if is_suspended { UnixMs(0) } else { UnixMs::NEVER };
    }

    /// Suspends expiry until it is turned off again, whatever is replayed meanwhile. It is for tests.
    pub fn show_expired(&mut self, is_on: bool) {
        self.shows_expired = is_on;
        self.suspend_expiry(false);
    }

    /// While on, expired keys and fields read as missing, but neither a read nor the sweep removes
    /// them. Only a write that takes their place does.
    pub fn keep_expired(&mut self, is_on: bool) {
        self.keeps_expired = is_on;
    }

    /// Chooses the database in which keys are looked up, and whether that counts as using them.
    #[inline]
    pub fn enter(&mut self, database: usize, notes_usage: bool) {
        (self.selected, self.notes_usage) = (database, notes_usage);
    }

    pub fn selected(&self) -> usize {
        self.selected
    }

    pub fn in_database<R>(&mut self, database: usize, work: impl FnOnce(&mut Self) -> R) -> R {
        let before = std::mem::replace(&mut self.selected, database);
        let result = work(self);
        self.selected = before;
        result
    }

    #[inline]
    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// Logs this command in place of the running one, which would not replay the same. It may be called repeatedly.
    #[inline]
    pub fn propagate(&mut self, words: &[&[u8]]) {
        self.propagate_all(words.iter().copied());
    }

    /// Keeps the running command out of the logs, which have been told of its changes one by one.
    pub fn propagate_nothing(&mut self) {
        self.journal.log_nothing_instead();
    }

    /// As [`propagate`](Self::propagate), for words that lie in no slice. They are not read unless the journal is kept.
    #[inline]
    pub fn propagate_all<'a>(&mut self, words: impl IntoIterator<Item = &'a [u8]>) {
        self.journal.log_instead(self.selected, words);
    }

    #[inline]
    fn table(&self) -> &SlottedTable<Meta, Value> {
        &self.databases[self.selected].keys
    }

    #[inline]
    fn table_mut(&mut self) -> &mut SlottedTable<Meta, Value> {
        &mut self.databases[self.selected].keys
    }
}
