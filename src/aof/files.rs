//! The open files, and all that is done to them. Any of it may wait for the disk, so none of it runs on the loop.
//!
//! During a rewrite each write goes to two increments: the one in effect, and a temporary one that continues the
//! new base. Both sets of files are therefore whole at every moment, whichever of them the manifest names.

use std::collections::VecDeque;
use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;
use std::{io, mem, thread};

use smallvec::SmallVec;
use tracing::warn;

use super::folder::{Folder, delete_in_background};
use super::increment::{Failure, Increment};
use crate::base::ids::Milestone;
use crate::base::task::{self, Task};
use crate::config::AppendFsync;
use crate::resp::Reply;

/// The commands of one or more turns. One without any still syncs, and tries earlier ones again.
pub struct Batch {
    pub commands: Reply,
    pub timestamp: Option<i64>,
    pub policy: AppendFsync,
    /// All writes up to then are in this batch or in earlier ones.
    pub now: Milestone,
    pub delay: Duration,
}

pub enum Order {
    /// Go on with the files that have been replayed.
    Resume(Box<(Folder, Increment)>),
    Append(Batch),
    /// The snapshot for a rewrite has been taken, and is being written to `base`.
    Begin {
        /// The folder to read, unless its files are open.
        folder: Option<Box<Folder>>,
        base: PathBuf,
        /// Whether the AOF is on, so that writes follow the snapshot.
        has_increment: bool,
    },
    /// The base is on the disk. A further thread puts it into effect, so that appending can go on.
    Install {
        suffix: &'static str,
        keeps_history: bool,
    },
    /// Report the end of the installation, if it has come or `waits`. `Append` looks for it too.
    Collect {
        waits: bool,
    },
    /// Give up a rewrite that is not being installed.
    Abandon,
    DeleteHistory,
    /// Sync and close all files.
    Close,
}

#[derive(Clone, Copy, Default)]
pub struct Status {
    pub size_bytes: u64,
    pub durable: Option<Milestone>,
    /// Whether all that has been appended is on the disk.
    pub is_synced: bool,
    pub is_syncing: bool,
    pub has_history: bool,
}

/// Each order has one.
#[derive(Default)]
pub struct Report {
    /// Up to where all writes are in the files, or why some are not.
    pub logged: Option<Result<Milestone, Failure>>,
    /// The end of the rewrite, with the size of the files that it has left.
    pub rewrite: Option<io::Result<u64>>,
    /// The commands of the batches that have been written or given up.
    pub spent: SmallVec<[Reply; 1]>,
    pub status: Status,
}

#[derive(Default)]
pub struct Files {
    folder: Folder,
    /// The increment that the manifest names last, while the AOF is on and complete.
    current: Option<Increment>,
    /// The size of the manifest's other files.
    closed_bytes: u64,
    rewrite: Option<Rewrite>,
    unwritten: VecDeque<Unwritten>,
    report: Report,
}

struct Rewrite {
    base: PathBuf,
    /// The temporary increment, with the writes since the snapshot.
    new_increment: Option<Increment>,
    /// A second descriptor of that increment. A failed write-back is reported once to each, so this one cannot miss it.
    increment_to_sync: Option<File>,
    installation: Option<Task<(Folder, io::Result<()>)>>,
}

/// A batch, and the files that still lack it.
struct Unwritten {
    batch: Batch,
    is_for_current: bool,
    is_for_new: bool,
}

impl Files {
    pub fn carry_out(&mut self, order: Order) -> Report {
        match order {
            Order::Resume(files) => {
                let (folder, increment) = *files;
                folder.delete_leftovers();
                self.switch_to(folder, Some(increment));
            }
            Order::Append(batch) => {
                self.append(batch);
                self.collect_installation(false);
            }
            Order::Begin { folder, base, has_increment } => {
                if let Err(error) = self.begin(folder, base, has_increment) {
                    self.fail_rewrite(error);
                }
            }
            Order::Install { suffix, keeps_history } => {
                if let Err(error) = self.install(suffix, keeps_history) {
                    self.fail_rewrite(error);
                }
            }
            Order::Collect { waits } => self.collect_installation(waits),
            Order::Abandon => self.abandon(),
            Order::DeleteHistory if self.is_installing() => {}
            Order::DeleteHistory => self.folder.delete_history(),
            Order::Close => {
                self.collect_installation(true);
                if let Some(Err(error)) = self.current.as_ref().map(Increment::sync_all) {
                    warn!("Error syncing the AOF file: {error}");
                }
                self.close();
            }
        }
        Report { status: self.status(), ..mem::take(&mut self.report) }
    }

    fn is_installing(&self) -> bool {
        self.rewrite.as_ref().is_some_and(|rewrite| rewrite.installation.is_some())
    }

    fn status(&self) -> Status {
        let new_increment =
            self.rewrite.as_ref().and_then(|rewrite| rewrite.new_increment.as_ref());
        // Those that a start after a crash could find in effect.
        let relied_on =
            || self.current.iter().chain(new_increment.filter(|_| self.is_installing()));
        let durable = relied_on().map(|increment| increment.durable);
        Status {
            size_bytes: self.closed_bytes
                + self.current.as_ref().or(new_increment).map_or(0, Increment::size_bytes),
            durable: durable.min_by_key(|durable| durable.map(|durable| durable.turn)).flatten(),
            is_synced: self.current.is_some() && relied_on().all(Increment::is_synced),
            is_syncing: relied_on().any(Increment::is_syncing),
            has_history: self.folder.has_history(),
        }
    }

    fn append(&mut self, batch: Batch) {
        if !batch.commands.is_empty() {
            thread::sleep(batch.delay);
        }
        let now = batch.now;
        self.unwritten.push_back(Unwritten { batch, is_for_current: true, is_for_new: true });
        match self.write_batches() {
            Err(Failure::Lost(error)) => self.give_up(error),
            outcome => {
                self.unwritten.retain(|unwritten| !unwritten.batch.commands.is_empty());
                self.report.logged = Some(outcome.map(|()| now));
            }
        }
    }

    fn write_batches(&mut self) -> Result<(), Failure> {
        let is_installing = self.is_installing();
        let mut new_increment =
            self.rewrite.as_mut().and_then(|rewrite| rewrite.new_increment.as_mut());
        while let Some(Unwritten { batch, is_for_current, is_for_new }) = self.unwritten.front_mut()
        {
            let Batch { ref commands, timestamp, policy, now, .. } = *batch;
            if let Some(current) = self.current.as_mut().filter(|_| *is_for_current) {
                current.append(commands, timestamp, policy, now)?;
                *is_for_current = false;
            }
            if let Some(new_increment) = new_increment.as_mut().filter(|_| *is_for_new) {
                // The installation begins with a sync, so no reply has to wait for one before that.
                let skips_sync = policy == AppendFsync::Always && !is_installing;
                let policy = if skips_sync { AppendFsync::EverySec } else { policy };
                new_increment.append(commands, timestamp, policy, now)?;
            }
            self.report.spent.extend(self.unwritten.pop_front().map(|done| done.batch.commands));
        }
        Ok(())
    }

    fn begin(
        &mut self,
        folder: Option<Box<Folder>>,
        base: PathBuf,
        has_increment: bool,
    ) -> io::Result<()> {
        let rewrite =
            Rewrite { base, new_increment: None, increment_to_sync: None, installation: None };
        self.rewrite = Some(rewrite);
        if let Some(folder) = folder {
            self.switch_to(folder.with_manifest()?, None);
            self.folder.delete_leftovers();
        }
        // The snapshot has these writes.
        self.unwritten.iter_mut().for_each(|unwritten| unwritten.is_for_new = false);
        if let Some(rewrite) = self.rewrite.as_mut().filter(|_| has_increment) {
            let path = self.folder.temporary_increment();
            rewrite.new_increment = Some(Increment::create(&path)?);
            rewrite.increment_to_sync = Some(File::open(path)?);
        }
        Ok(())
    }

    fn install(&mut self, suffix: &'static str, keeps_history: bool) -> io::Result<()> {
        // Without one, an earlier report has told why.
        let Some(rewrite) = &mut self.rewrite else { return Ok(()) };
        let (mut folder, base) = (self.folder.clone(), rewrite.base.clone());
        let new_increment = rewrite.increment_to_sync.take();
        rewrite.installation = Some(Task::spawn("aof-install", move || {
            let synced = new_increment.as_ref().map_or(Ok(()), File::sync_data);
            let outcome =
                synced.and_then(|()| folder.install(base, suffix, new_increment.is_some()));
            if outcome.is_ok() && !keeps_history {
                folder.delete_history();
            }
            (folder, outcome)
        })?);
        Ok(())
    }

    fn collect_installation(&mut self, waits: bool) {
        let task = self.rewrite.as_mut().and_then(|rewrite| rewrite.installation.as_mut());
        let ending = task.and_then(|task| if waits { task.join() } else { task.try_join() });
        let Some((folder, outcome)) = ending else { return };
        match outcome {
            Ok(()) => {
                let new_increment = self.rewrite.take().and_then(|rewrite| rewrite.new_increment);
                self.switch_to(folder, new_increment);
                for unwritten in &mut self.unwritten {
                    unwritten.is_for_current = unwritten.is_for_new;
                }
                self.report.rewrite = Some(Ok(self.status().size_bytes));
            }
            Err(error) => {
                let has_changed = mem::replace(&mut self.folder, folder) != self.folder;
                match has_changed && self.current.is_some() {
                    // The new manifest may or may not outlast a crash, so neither increment can be relied on.
                    true => self.give_up(error),
                    false => self.fail_rewrite(error),
                }
            }
        }
    }

    fn switch_to(&mut self, folder: Folder, increment: Option<Increment>) {
        let open_bytes = increment.as_ref().map_or(0, Increment::size_bytes);
        self.closed_bytes = folder.size_bytes().saturating_sub(open_bytes);
        self.folder = folder;
        // Closing a deleted file frees its blocks, which can take long.
        if let Some(old) = mem::replace(&mut self.current, increment) {
            _ = task::spawn("aof-delete", move || drop(old));
        }
    }

    fn fail_rewrite(&mut self, error: io::Error) {
        self.abandon();
        self.report.rewrite = Some(Err(error));
    }

    fn abandon(&mut self) {
        if let Some(Rewrite { base, new_increment, increment_to_sync, .. }) = self.rewrite.take() {
            let had_increment = new_increment.is_some();
            drop((new_increment, increment_to_sync));
            delete_in_background(&base);
            if had_increment {
                delete_in_background(&self.folder.temporary_increment());
            }
        }
        if self.current.is_none() {
            let unwritten = self.unwritten.drain(..);
            self.report.spent.extend(unwritten.map(|unwritten| unwritten.batch.commands));
        }
    }

    fn close(&mut self) {
        self.collect_installation(true);
        self.current = None;
        self.abandon();
    }

    /// The files may lack writes that have been acknowledged, so nothing more is added to them.
    fn give_up(&mut self, error: io::Error) {
        self.close();
        self.report.logged = Some(Err(Failure::Lost(error)));
    }
}
