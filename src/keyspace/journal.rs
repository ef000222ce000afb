//! The writes so far, as commands that replay to the same data: one log for the AOF, one for replicas, and one
//! while slots migrate.
//!
//! All that one request logs is a *unit*. A unit of several commands is wrapped in `MULTI` and `EXEC`.

use std::mem;

use bitflags::bitflags;
use smallvec::SmallVec;

use super::Tap;
use crate::base::clock::UnixMs;
use crate::base::decimal::Decimal;
use crate::resp::{Args, Mark, Reply};

bitflags! {
    /// Who is to learn of a write. Scripts know these numbers.
    #[derive(Clone, Copy)]
    pub struct Readers: u8 {
        const AOF = 1;
        const REPLICAS = 2;
    }
}

#[derive(Default)]
pub struct Journal {
    pub aof: Log,
    pub replicas: Log,
    tap: Option<Box<Tap>>,
    /// Whether there is a tap. It lies beside the flags of the logs, so it is quicker to test than `tap`.
    is_tapped: bool,
    /// The running command has said what to log in its place.
    is_replaced: bool,
    /// Set while other clients' commands run in the middle of a script, whose unit they must not end.
    pub is_unit_held: bool,
}

/// What one reader has yet to take.
#[derive(Default)]
pub struct Log {
    is_kept: bool,
    /// While a script asks for it, its writes are left out.
    is_muted: bool,
    commands: Reply,
    /// The database that the reader has selected.
    database: Option<usize>,
    /// Where the commands that must replay as one begin, and how many there are.
    unit: Option<(Mark, usize)>,
    /// The size of the commands since this was last taken, without `SELECT`, `MULTI` and `EXEC`.
    command_bytes: usize,
}

impl Log {
    /// Begins a log that replays on its own. An earlier one must have been read to its end.
    pub fn start(&mut self) {
        *self = Self { is_kept: true, ..Self::default() };
    }

    pub fn stop(&mut self) {
        *self = Self::default();
    }

    /// What has been logged, for the reader to take from. `None` if the log is not kept.
    pub fn unread(&mut self) -> Option<&mut Reply> {
        self.finish_unit();
        self.is_kept.then_some(&mut self.commands)
    }

    pub fn unread_bytes(&self) -> usize {
        self.commands.len()
    }

    pub fn memory_bytes(&self) -> usize {
        self.commands.size_bytes()
    }

    #[inline]
    pub fn take_command_bytes(&mut self) -> usize {
        mem::take(&mut self.command_bytes)
    }

    pub fn database(&self) -> Option<usize> {
        self.database
    }

    /// Whether a command or transaction has logged some of its writes, and has not ended.
    pub fn is_within_unit(&self) -> bool {
        self.unit.is_some()
    }

    /// Takes back the start of a transaction whose end will not be logged.
    pub fn drop_unit(&mut self) {
        if let Some((start, _)) = self.unit.take() {
            self.commands.truncate(start);
            self.database = None;
        }
    }

    #[inline(always)]
    fn finish_unit(&mut self) {
        if let Some((start, 2..)) = self.unit.take() {
            self.wrap(start);
        }
    }

    fn wrap(&mut self, start: Mark) {
        self.commands.insert_at(start, |commands| commands.bulks([b"MULTI"]));
        self.commands.bulks([b"EXEC"]);
    }

    #[inline]
    pub fn add(&mut self, database: usize, words: &[&[u8]]) {
        if !self.is_kept || self.is_muted {
            return;
        }
        self.unit.get_or_insert((self.commands.mark(), 0)).1 += 1;
        if self.database.replace(database) != Some(database) {
            self.commands.bulks([b"SELECT", &Decimal::new(database)[..]]);
        }
        let start = self.commands.mark();
        self.commands.array(words.len());
        words.iter().for_each(|word| self.commands.bulk(word));
        self.command_bytes += self.commands.bytes_since(start);
    }
}

impl Journal {
    pub fn memory_bytes(&self) -> usize {
        let tap_bytes = self.tap().map_or(0, |tap| tap.unread.size_bytes());
        self.aof.memory_bytes() + self.replicas.memory_bytes() + tap_bytes
    }

    pub fn tap(&self) -> Option<&Tap> {
        self.tap.as_deref()
    }

    pub fn tap_mut(&mut self) -> Option<&mut Tap> {
        self.tap.as_deref_mut()
    }

    pub fn set_tap(&mut self, tap: Option<Tap>) {
        (self.is_tapped, self.tap) = (tap.is_some(), tap.map(Box::new));
    }

    /// While this is false, a handler need not work out the form that it is logged in.
    #[inline]
    pub fn is_kept(&self) -> bool {
        self.aof.is_kept | self.replicas.is_kept | self.is_tapped
    }

    #[inline]
    pub fn log_for(&mut self, readers: Readers) {
        self.aof.is_muted = !readers.contains(Readers::AOF);
        self.replicas.is_muted = !readers.contains(Readers::REPLICAS);
    }

    /// Logs a command that has run, unless it changed nothing or has said what to log in its place.
    #[inline(always)]
    pub fn finish_command(&mut self, database: usize, request: Args, has_changed: bool) {
        if !mem::take(&mut self.is_replaced) && has_changed {
            self.log(database, request.iter());
        }
    }

    /// Makes one transaction of what has been logged since the last call.
    #[inline(always)]
    pub fn finish_unit(&mut self) {
        if self.is_kept() && !self.is_unit_held {
            self.aof.finish_unit();
            self.replicas.finish_unit();
        }
    }

    /// Logs the commands since the last unit without `MULTI` and `EXEC` around them, as suits expiry and eviction.
    #[inline]
    pub fn skip_multi_exec(&mut self) {
        (self.aof.unit, self.replicas.unit) = (None, None);
    }

    #[inline]
    pub(super) fn log_instead<'a>(
        &mut self,
        database: usize,
        words: impl IntoIterator<Item = &'a [u8]>,
    ) {
        self.is_replaced = true;
        self.log(database, words);
    }

    pub(super) fn log_nothing_instead(&mut self) {
        self.is_replaced = true;
    }

    pub(super) fn log_deadline_instead(
        &mut self,
        database: usize,
        key: &[u8],
        deadline: Option<UnixMs>,
    ) {
        match deadline {
            Some(UnixMs(ms)) => self.log_instead(database, [b"PEXPIREAT", key, &Decimal::new(ms)]),
            None => self.log_instead(database, [b"PERSIST", key]),
        }
    }

    /// Logs what the server does of its own accord, which no script can keep from anyone.
    #[inline]
    pub(super) fn log_for_all<'a>(
        &mut self,
        database: usize,
        words: impl IntoIterator<Item = &'a [u8]>,
    ) {
        let muted = (mem::take(&mut self.aof.is_muted), mem::take(&mut self.replicas.is_muted));
        self.log(database, words);
        (self.aof.is_muted, self.replicas.is_muted) = muted;
    }

    #[inline(always)]
    fn log<'a>(&mut self, database: usize, words: impl IntoIterator<Item = &'a [u8]>) {
        if self.is_kept() {
            self.add_to_all(database, words);
        }
    }

    #[inline(never)]
    fn add_to_all<'a>(&mut self, database: usize, words: impl IntoIterator<Item = &'a [u8]>) {
        let words: SmallVec<[_; 8]> = words.into_iter().collect();
        self.aof.add(database, &words);
        self.replicas.add(database, &words);
        if let Some(tap) = &mut self.tap {
            tap.add(database, &words);
        }
    }
}
