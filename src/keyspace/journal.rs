//! The writes so far, as commands that replay to the same data.

use std::mem;

use crate::base::clock::UnixMs;
use crate::base::decimal::Decimal;
use crate::resp::{Args, Mark, Reply};

#[derive(Default)]
pub struct Journal {
    /// `None` while nothing reads the journal.
    log: Option<Log>,
    /// The running command has named its own form.
    is_replaced: bool,
}

#[derive(Default)]
struct Log {
    commands: Reply,
    /// The database that a reader has selected.
    database: Option<usize>,
    /// Where the commands that must replay as one begin, and how many there are.
    unit: Option<(Mark, usize)>,
}

impl Journal {
    /// Begins a log that replays on its own. An earlier one must have been read to its end.
    pub fn start(&mut self) {
        self.log = Some(Log::default());
    }

    pub fn stop(&mut self) {
        self.log = None;
    }

    /// What has been logged, for the reader to take from. `None` if no log is kept.
    pub fn unread(&mut self) -> Option<&mut Reply> {
        self.finish_unit();
        self.log.as_mut().map(|log| &mut log.commands)
    }

    pub fn unread_bytes(&self) -> usize {
        self.log.as_ref().map_or(0, |log| log.commands.len())
    }

    pub fn memory_bytes(&self) -> usize {
        self.log.as_ref().map_or(0, |log| log.commands.size_bytes())
    }

    /// While this is false, a handler need not work out the form that it is logged in.
    #[inline]
    pub fn is_kept(&self) -> bool {
        self.log.is_some()
    }

    /// Logs a command that has run, unless it changed nothing or named another form.
    #[inline(always)]
    pub fn finish_command(&mut self, database: usize, request: Args, has_changed: bool) {
        if !mem::take(&mut self.is_replaced) && has_changed && self.is_kept() {
            self.log(database, request.iter());
        }
    }

    /// Makes one transaction of what has been logged since the last call.
    #[inline(always)]
    pub fn finish_unit(&mut self) {
        if self.is_kept() {
            self.wrap_unit();
        }
    }

    fn wrap_unit(&mut self) {
        if let Some(log) = &mut self.log
            && let Some((start, 2..)) = log.unit.take()
        {
            log.commands.insert_at(start, |commands| commands.bulks([b"MULTI"]));
            log.commands.bulks([b"EXEC"]);
        }
    }

    /// Lets the commands since the last unit stand each on its own, as expiries and evictions can.
    #[inline]
    pub fn dissolve_unit(&mut self) {
        if let Some(log) = &mut self.log {
            log.unit = None;
        }
    }

    /// Takes back the start of a transaction whose end will not be logged.
    pub fn drop_unit(&mut self) {
        if let Some(log) = &mut self.log
            && let Some((start, _)) = log.unit.take()
        {
            log.commands.truncate(start);
            log.database = None;
        }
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

    #[inline]
    pub(super) fn log<'a>(&mut self, database: usize, words: impl IntoIterator<Item = &'a [u8]>) {
        let Some(log) = &mut self.log else { return };
        log.unit.get_or_insert((log.commands.mark(), 0)).1 += 1;
        if log.database.replace(database) != Some(database) {
            log.commands.bulks([b"SELECT", &Decimal::new(database)[..]]);
        }
        log.commands.bulks(words);
    }
}
