//! One snapshot on its way from a file into the keyspace, in steps.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::thread;
use std::time::Instant;

use tracing::{info, warn};

use super::auxiliary::load_auxiliary_data;
use super::check::Names;
use super::decode::Decoder;
use super::error::{Cause, LoadError, ensure};
use super::input::{Input, UNKNOWN_SIZE};
use super::version::Version;
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::base::ids::ReplicationId;
use crate::base::number::{parse_i64, parse_u64};
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::base::user_data::UserData;
use crate::collections::record::Payload;
use crate::config::{Config, delay_per_key};
use crate::keyspace::{Keyspace, Saved};
use crate::lua::library_name;
use crate::rdb::format::{AUX_HIDDEN_SLOTS, AUX_MODULE_DATA, AUX_SLOT_INFO, Position, opcode};

const BUFFER_BYTES: usize = 256 * 1024;
/// The clock is read once for so many bytes.
const BYTES_BETWEEN_CLOCKS: u64 = 4096;
/// All tables together get room ahead for no more than one key in so many bytes of the file.
const MIN_KEY_BYTES: u64 = 8;
/// Old versions of Redis could leave empty collections behind. Only the first are named.
const LOGGED_EMPTY_KEYS: u64 = 10;

/// What a load has met so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub keys_loaded: u64,
    pub keys_expired: u64,
    pub keys_empty: u64,
    /// What the writing server used, by its own account.
    pub memory_bytes: u64,
}

pub struct Loader<R> {
    decoder: Decoder<R>,
    database: usize,
    key: Vec<u8>,
    /// Whether a failure lies in the value of `key`.
    is_in_key: bool,
    /// What has been said about the next key.
    saved: Saved,
    pub keeps_expired: bool,
    /// The parts of its [`Position`], as far as the snapshot has told them.
    replication_id: Option<ReplicationId>,
    replication_offset: Option<u64>,
    stream_database: usize,
    /// The keys that room has been made for, in all databases.
    reserved_keys: u64,
    verifies: bool,
    is_done: bool,
    /// Whether a key may replace one of the same name. Otherwise that counts as damage.
    pub replaces_keys: bool,
    /// The keys so far, if they are only checked.
    checked_keys: Option<Names>,
    pub tally: Tally,
}

impl Loader<BufReader<File>> {
    /// For a file that holds nothing but a snapshot. Its expired keys are left out.
    pub fn open(path: impl AsRef<Path>, config: &Config) -> Result<Self, LoadError> {
        let file = File::open(path)?;
        let total_bytes = file.metadata()?.len();
        Self::new(BufReader::with_capacity(BUFFER_BYTES, file), total_bytes, config, false)
    }
}

impl<R: BufRead> Loader<R> {
    /// Reads the signature. `source` has `total_bytes` left, of which the snapshot may be only the first.
    pub fn new(
        source: R,
        total_bytes: u64,
        config: &Config,
        keeps_expired: bool,
    ) -> Result<Self, LoadError> {
        Self::of_input(Input::new(source, total_bytes), config, keeps_expired)
    }

    /// For a source whose size is not known, or only announced.
    pub fn of_stream(source: R, config: &Config) -> Result<Self, LoadError> {
        Self::of_input(Input::new(source, UNKNOWN_SIZE), config, false)
    }

    fn of_input(
        mut input: Input<R>,
        config: &Config,
        keeps_expired: bool,
    ) -> Result<Self, LoadError> {
        let version = input
            .array()
            .and_then(|signature| Version::of_file(signature).ok_or(Cause::NoSignature))
            .map_err(|cause| LoadError { offset: 0, key: None, cause })?;
        if version.is_newer_than_known() {
            warn!("{version} is newer than Spindle. It loads only if all its types are known.");
        }
        Ok(Self {
            decoder: Decoder::new(input, version),
            database: 0,
            key: Vec::new(),
            is_in_key: false,
            saved: Saved::default(),
            keeps_expired,
            replication_id: None,
            replication_offset: None,
            stream_database: 0,
            reserved_keys: 0,
            verifies: config.rdb_checksum,
            is_done: false,
            replaces_keys: false,
            checked_keys: None,
            tally: Tally::default(),
        })
    }

    /// Makes the steps fail where a load that keeps expired keys would, but add no key to the keyspace.
    pub fn only_check(&mut self) {
        self.checked_keys = Some(Names::default());
    }

    /// Loads keys until the time is up, or with `None` all of them. Returns whether the snapshot has ended.
    pub fn step(
        &mut self,
        keyspace: &mut Keyspace,
        config: &Config,
        until: Option<Instant>,
    ) -> Result<bool, LoadError> {
        let (delay, mut next_clock) = (delay_per_key(config.key_load_delay_us), 0);
        while !self.is_done {
            let is_key = self.read_record(keyspace, config).map_err(|cause| LoadError {
                offset: self.offset(),
                key: self.is_in_key.then(|| self.key.clone()),
                cause,
            })?;
            if is_key && !delay.is_zero() {
                thread::sleep(delay);
                next_clock = 0;
            }
            if self.offset() >= next_clock {
                next_clock = self.offset() + BYTES_BETWEEN_CLOCKS;
                if until.is_some_and(|until| Instant::now() >= until) {
                    break;
                }
            }
        }
        Ok(self.is_done)
    }

    pub fn offset(&self) -> u64 {
        self.decoder.input.offset()
    }

    pub fn remaining_bytes(&self) -> u64 {
        self.decoder.input.remaining_bytes()
    }

    /// Where in a replication stream the snapshot was taken, once that has been read.
    pub fn position(&self) -> Option<Position> {
        let (id, offset) = (self.replication_id?, self.replication_offset?);
        Some(Position { id, offset, database: self.stream_database })
    }

    pub fn stream_database(&self) -> usize {
        self.stream_database
    }

    /// The source, which after the last step stands right after the checksum.
    pub fn into_inner(self) -> R {
        self.decoder.input.into_inner()
    }

    /// Returns whether it has loaded a key.
    #[inline]
    fn read_record(&mut self, keyspace: &mut Keyspace, config: &Config) -> Result<bool, Cause> {
        let input = &mut self.decoder.input;
        match input.byte()? {
            code if code < opcode::FIRST && self.checked_keys.is_some() => {
                self.check_key(code, keyspace.now(), config)?
            }
            code if code < opcode::FIRST => {
                return self.read_key(code, keyspace, config).map(|()| true);
            }
            opcode::DEADLINE_MS => self.saved.deadline = Some(UnixMs(input.int_64()?)),
            opcode::DEADLINE_SECS => {
                let secs = i64::from(i32::from_le_bytes(input.array()?));
                self.saved.deadline = Some(UnixMs(secs * 1000));
            }
            opcode::IDLE => self.saved.idle_secs = Some(input.length()?),
            opcode::FREQUENCY => self.saved.frequency = Some(input.byte()?),
            opcode::SELECT_DB => match input.length()? {
                number if number < keyspace.database_count() as u64 => {
                    self.database = number as usize;
                }
                number => return Err(Cause::NoSuchDatabase(number)),
            },
            opcode::RESIZE_DB => {
                let (keys, _expiring) = (input.length()?, input.length()?);
                self.reserve(keyspace, None, keys);
            }
            opcode::SLOT_INFO => {
                let (slot, keys, _expiring) = (input.length()?, input.length()?, input.length()?);
                Slot::new(slot)
                    .into_iter()
                    .for_each(|slot| self.reserve(keyspace, Some(slot), keys));
            }
            opcode::AUX => self.read_aux(keyspace, config)?,
            opcode::MODULE_AUX => load_auxiliary_data(input, keyspace, config)?,
            opcode::FUNCTION => {
                let source = input.string(&mut self.key)?;
                let name = library_name(source);
                let is_new = !keyspace.libraries.contains(&name);
                ensure(is_new || self.replaces_keys, "a function library occurs twice")?;
                keyspace.libraries.insert(name, source.into());
            }
            opcode::END => self.finish(keyspace)?,
            code => return Err(Cause::UnknownType(code)),
        }
        Ok(false)
    }

    /// A cluster node goes by the sizes of slots, and any other by those of databases.
    fn reserve(&mut self, keyspace: &mut Keyspace, slot: Option<Slot>, keys: u64) {
        if self.checked_keys.is_none() && slot.is_some() == keyspace.is_clustered() {
            let input = &self.decoder.input;
            let most_keys = (input.offset() + input.certain_bytes()) / MIN_KEY_BYTES;
            let keys = keys.min(most_keys.saturating_sub(self.reserved_keys));
            self.reserved_keys += keys;
            keyspace.reserve(self.database, slot, keys as usize);
        }
    }

    #[inline]
    fn read_key(
        &mut self,
        code: u8,
        keyspace: &mut Keyspace,
        config: &Config,
    ) -> Result<(), Cause> {
        let key = Key::new(self.decoder.input.string(&mut self.key)?);
        let key = if keyspace.is_clustered() { key.with_slot() } else { key };
        keyspace.prefetch_bucket(self.database, key.hash);
        self.is_in_key = true;
        let (payload, saved) = (self.decoder.value(code, config)?, std::mem::take(&mut self.saved));
        if matches!(&payload, Payload::Object(value) if value.is_void()) {
            self.tally.keys_empty += 1;
            if self.tally.keys_empty <= LOGGED_EMPTY_KEYS {
                info!("The load is skipping empty key: {}", UserData(key.bytes.escape_ascii()));
            }
        } else if !self.keeps_expired && saved.deadline.is_some_and(|at| at < keyspace.now()) {
            self.tally.keys_expired += 1;
            // A replica that takes up the stream still has the key, and after `DEBUG RELOAD` so has the AOF.
            if keyspace.peek_in(self.database, key).is_none() {
                keyspace.journal.aof.add(self.database, &[b"DEL", key.bytes]);
                keyspace.journal.replicas.add(self.database, &[b"DEL", key.bytes]);
            }
        } else {
            let is_new = keyspace.in_database(self.database, |db| db.load(key, payload, saved));
            ensure(is_new || self.replaces_keys, "the key occurs twice")?;
            self.tally.keys_loaded += 1;
        }
        self.is_in_key = false;
        Ok(())
    }

    fn check_key(&mut self, code: u8, now: UnixMs, config: &Config) -> Result<(), Cause> {
        self.decoder.input.string(&mut self.key)?;
        self.is_in_key = true;
        let is_expired = self.saved.deadline.take().is_some_and(|at| at < now);
        if self.decoder.check_value(code, config)? {
            self.checked_keys.iter_mut().for_each(|keys| keys.add((self.database, &self.key)));
            self.tally.keys_expired += u64::from(is_expired);
            self.tally.keys_loaded += u64::from(!is_expired);
        } else {
            self.tally.keys_empty += 1;
        }
        self.is_in_key = false;
        Ok(())
    }

    fn read_aux(&mut self, keyspace: &mut Keyspace, config: &Config) -> Result<(), Cause> {
        let (input, mut value) = (&mut self.decoder.input, Vec::new());
        match (input.string(&mut self.key)?, input.string(&mut value)?) {
            (b"redis-ver" | b"valkey-ver", version) if self.checked_keys.is_none() => {
                info!("Loading RDB produced by version {}", version.escape_ascii());
            }
            (b"used-mem", bytes) => self.tally.memory_bytes = parse_u64(bytes).unwrap_or(0),
            (b"repl-id", id) => self.replication_id = ReplicationId::parse(id),
            (b"repl-offset", offset) => {
                self.replication_offset =
                    parse_i64(offset).and_then(|offset| offset.try_into().ok())
            }
            (b"repl-stream-db", number) => match parse_u64(number).unwrap_or(0) {
                number if number < keyspace.database_count() as u64 => {
                    self.stream_database = number as usize
                }
                number => return Err(Cause::NoSuchDatabase(number)),
            },
            (name, sizes) if name == AUX_SLOT_INFO.as_bytes() => {
                let mut numbers = sizes.split(|&byte| byte == b',').map_while(parse_u64);
                if let Some((slot, keys)) = numbers.next().and_then(Slot::new).zip(numbers.next()) {
                    self.reserve(keyspace, Some(slot), keys);
                }
            }
            (name, slots) if name == AUX_HIDDEN_SLOTS.as_bytes() && self.checked_keys.is_none() => {
                keyspace.set_hidden(&SlotSet::parse(slots).unwrap_or_default(), true);
            }
            (name, record) if name == AUX_MODULE_DATA.as_bytes() => {
                load_auxiliary_data(
                    &mut Input::new(record, record.len() as u64),
                    keyspace,
                    config,
                )?;
            }
            _ => {}
        }
        Ok(())
    }

    fn finish(&mut self, keyspace: &mut Keyspace) -> Result<(), Cause> {
        let Decoder { input, version, .. } = &mut self.decoder;
        if version.has_checksum() {
            let is_newer = version.is_newer_than_known();
            match (input.checksum(), u64::from_le_bytes(input.array()?)) {
                (_, 0) if is_newer => return Err(Cause::NewerWithoutChecksum),
                (_, 0) => info!("The RDB file was saved without a checksum, so none is checked"),
                (actual, saved) if actual != saved && (self.verifies || is_newer) => {
                    return Err(Cause::WrongChecksum);
                }
                _ => {}
            }
        }
        self.is_done = true;
        if let Some(keys) = &mut self.checked_keys {
            return ensure(keys.are_distinct(), "a key occurs twice");
        }
        keyspace.release_reserves();
        let Tally { keys_loaded, keys_expired, keys_empty, .. } = self.tally;
        let empty = if keys_empty > 0 {
            format!(", empty keys skipped: {keys_empty}")
        } else {
            String::new()
        };
        info!("Done loading RDB, keys loaded: {keys_loaded}, keys expired: {keys_expired}{empty}.");
        Ok(())
    }
}
