//! The file that is being appended to. It ends after a whole command, or is cut back until it does.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use crate::base::file::about;
use crate::base::ids::Milestone;
use crate::base::task;
use crate::config::AppendFsync;
use crate::resp::Reply;

const SYNC_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub enum Failure {
    /// The commands are not in the file, and may be offered again.
    Unwritten(io::Error),
    /// A sync of earlier commands has failed. The system may have dropped them, and would not say so twice.
    Lost(io::Error),
}

pub struct Increment {
    file: Arc<File>,
    size_bytes: u64,
    synced_bytes: u64,
    /// All that was appended up to then is on the disk.
    pub durable: Option<Milestone>,
    /// A failed write may have left bytes beyond the size.
    has_stray_bytes: bool,
    last_timestamp: Option<i64>,
    syncer: Syncer,
}

/// The thread that syncs for `everysec`. It ends when this is dropped.
struct Syncer {
    requests: Sender<()>,
    outcomes: Receiver<io::Result<()>>,
    /// The size of the file when the sync that is under way began, and when that was.
    syncing: Option<(u64, Milestone)>,
    started_at: Instant,
}

impl Syncer {
    fn spawn(file: Arc<File>) -> io::Result<Self> {
        let ((requests, requested), (done, outcomes)) = (mpsc::channel(), mpsc::channel());
        task::spawn("aof-sync", move || {
            requested.into_iter().for_each(|()| _ = done.send(file.sync_data()));
        })?;
        Ok(Self { requests, outcomes, syncing: None, started_at: Instant::now() })
    }
}

impl Increment {
    /// Replaces any file of that name.
    pub fn create(path: &Path) -> io::Result<Self> {
        File::create(path).map_err(|error| about(path, error))?;
        Self::open(path)
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::options().append(true).open(path).map_err(|error| about(path, error))?;
        let (size_bytes, file) = (file.metadata()?.len(), Arc::new(file));
        // The process that wrote it may have died before its sync.
        if size_bytes > 0 {
            file.sync_data().map_err(|error| about(path, error))?;
        }
        Ok(Self {
            syncer: Syncer::spawn(Arc::clone(&file))?,
            file,
            size_bytes,
            synced_bytes: size_bytes,
            durable: None,
            has_stray_bytes: false,
            last_timestamp: None,
        })
    }

    pub fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    pub fn is_syncing(&self) -> bool {
        self.syncer.syncing.is_some()
    }

    pub fn is_synced(&self) -> bool {
        self.synced_bytes == self.size_bytes
    }

    pub fn sync_all(&self) -> io::Result<()> {
        if self.is_synced() { Ok(()) } else { self.file.sync_data() }
    }

    /// Adds all of `commands` to the file, or none of them.
    pub fn append(
        &mut self,
        commands: &Reply,
        timestamp: Option<i64>,
        policy: AppendFsync,
        now: Milestone,
    ) -> Result<(), Failure> {
        self.collect_sync(policy == AppendFsync::Always).map_err(Failure::Lost)?;
        let timestamp = timestamp.filter(|_| !commands.is_empty());
        let note = timestamp.filter(|&secs| Some(secs) > self.last_timestamp);
        let note = note.map(|secs| format!("#TS:{secs}\r\n")).unwrap_or_default();
        let size_bytes = self.size_bytes + (note.len() + commands.len()) as u64;
        let outcome = self.write(note.as_bytes(), commands).map_err(Failure::Unwritten);
        if let Err(failure) = outcome.and_then(|()| self.sync(size_bytes, policy, now)) {
            self.has_stray_bytes = self.file.set_len(self.size_bytes).is_err();
            return Err(failure);
        }
        (self.size_bytes, self.last_timestamp) = (size_bytes, self.last_timestamp.max(timestamp));
        Ok(())
    }

    fn write(&mut self, note: &[u8], commands: &Reply) -> io::Result<()> {
        if self.has_stray_bytes {
            self.file.set_len(self.size_bytes)?;
            self.has_stray_bytes = false;
        }
        [note].into_iter().chain(commands.slices()).try_for_each(|bytes| self.file.write_all(bytes))
    }

    fn sync(
        &mut self,
        size_bytes: u64,
        policy: AppendFsync,
        now: Milestone,
    ) -> Result<(), Failure> {
        match policy {
            _ if size_bytes == self.synced_bytes => self.durable = Some(now),
            AppendFsync::Always => match self.file.sync_data() {
                Ok(()) => (self.synced_bytes, self.durable) = (size_bytes, Some(now)),
                // Only the new commands are in doubt, and they will be written again.
                Err(error) if self.synced_bytes == self.size_bytes => {
                    return Err(Failure::Unwritten(error));
                }
                Err(error) => return Err(Failure::Lost(error)),
            },
            AppendFsync::EverySec
                if !self.is_syncing() && self.syncer.started_at.elapsed() >= SYNC_EVERY =>
            {
                self.syncer.syncing =
                    self.syncer.requests.send(()).ok().map(|()| (size_bytes, now));
                self.syncer.started_at = Instant::now();
            }
            AppendFsync::EverySec | AppendFsync::No => {}
        }
        Ok(())
    }

    /// Takes the outcome of the thread's sync, if there is one.
    fn collect_sync(&mut self, waits: bool) -> io::Result<()> {
        let Syncer { outcomes, syncing, .. } = &mut self.syncer;
        if let Some((bytes, milestone)) = *syncing
            && let Some(outcome) =
                if waits { outcomes.recv().ok() } else { outcomes.try_recv().ok() }
        {
            *syncing = None;
            outcome?;
            (self.synced_bytes, self.durable) = (bytes, Some(milestone));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one_command() -> Reply {
        let mut commands = Reply::default();
        commands.bulks(["DEL", "key"]);
        commands
    }

    /// This device takes every write and fails every sync.
    #[cfg(target_os = "linux")]
    #[test]
    fn a_failed_sync_keeps_new_commands_and_gives_up_on_earlier_ones() {
        let mut increment = Increment::open(Path::new("/dev/null")).unwrap();
        let outcome =
            increment.append(&one_command(), None, AppendFsync::Always, Milestone::default());
        assert!(matches!(outcome, Err(Failure::Unwritten(_))), "{outcome:?}");
        assert_eq!(increment.size_bytes(), 0);

        let mut increment = Increment::open(Path::new("/dev/null")).unwrap();
        increment.append(&one_command(), None, AppendFsync::No, Milestone::default()).unwrap();
        let outcome =
            increment.append(&one_command(), None, AppendFsync::Always, Milestone::default());
        assert!(matches!(outcome, Err(Failure::Lost(_))), "{outcome:?}");
    }
}
