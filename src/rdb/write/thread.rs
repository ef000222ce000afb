//! The thread that turns a snapshot's fragments into a file.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::Receiver;
use std::thread::{self, JoinHandle, Thread};
use std::time::Instant;

use parking_lot::Mutex;

use super::assembler::Assembler;
use super::form::Form;
use super::options::{SaveOptions, Target};
use super::queue::{Content, Gauge, Message, Queue};
use crate::base::file::{Replacement, about, sync_folder_of};
use crate::base::{alloc, exempt, process, task};

struct Shared {
    gauge: Arc<Gauge>,
    keys_written: AtomicUsize,
    /// The temporary file, while it has its name. Whoever creates, renames or deletes it holds the lock.
    temporary_path: Mutex<Option<PathBuf>>,
}

impl Shared {
    /// After this, the snapshot has no file in the folder, and will not get one.
    fn cancel(&self) {
        let mut path = self.temporary_path.lock();
        // The thread still has the file open, so freeing its blocks is left to that.
        _ = path.take().map(fs::remove_file);
        self.gauge.close();
    }
}

/// Dropping it cancels the work, without waiting for the thread, which may be stuck on the disk.
pub struct WritingThread {
    pub queue: Queue,
    shared: Arc<Shared>,
    /// Whether the next snapshot takes the same temporary name, so that the file must be gone before that.
    reuses_name: bool,
    thread: Option<JoinHandle<io::Result<()>>>,
}

impl WritingThread {
    pub fn spawn(options: &SaveOptions, form: Form) -> io::Result<Self> {
        let (queue, messages) = Queue::new();
        let gauge = Arc::clone(&queue.gauge);
        let shared =
            Arc::new(Shared { gauge, keys_written: 0.into(), temporary_path: None.into() });
        let work = Work {
            options: options.clone(),
            form,
            shared: Arc::clone(&shared),
            main: thread::current(),
        };
        let thread = task::spawn("snapshot", move || {
            process::work_in_background();
            let outcome = work.run(messages);
            work.shared.gauge.close();
            outcome
        })?;
        Ok(Self { queue, shared, reuses_name: !options.is_aof_base, thread: Some(thread) })
    }

    pub fn keys_written(&self) -> usize {
        self.shared.keys_written.load(Relaxed)
    }

    pub fn try_join(&mut self) -> Option<io::Result<()>> {
        self.thread.take_if(|thread| thread.is_finished())?.join().ok()
    }
}

impl Drop for WritingThread {
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            if self.reuses_name {
                self.shared.cancel()
            } else {
                self.shared.gauge.close()
            }
            self.queue.end();
            thread.thread().unpark();
        }
    }
}

struct Work {
    options: SaveOptions,
    form: Form,
    shared: Arc<Shared>,
    /// It is parked while it waits for room in the queue.
    main: Thread,
}

impl Work {
    fn run(&self, messages: Receiver<Message>) -> io::Result<()> {
        match &self.options.target {
            Target::File { path, temporary_path } => {
                let mut file = self.create(temporary_path)?;
                let outcome =
                    self.write(messages, &mut file).and_then(|()| self.commit(&file, path));
                outcome.inspect_err(|_| self.shared.cancel())
            }
            Target::Spool(file) => self.write(messages, &**file),
        }
    }

    fn create(&self, path: &Path) -> io::Result<Replacement> {
        let mut temporary_path = self.shared.temporary_path.lock();
        ensure_wanted(&self.shared.gauge)?;
        Replacement::create(path).map(|mut file| {
            *temporary_path = file.disown();
            file
        })
    }

    fn commit(&self, file: &Replacement, path: &Path) -> io::Result<()> {
        file.sync()?;
        let mut temporary_path = self.shared.temporary_path.lock();
        ensure_wanted(&self.shared.gauge)?;
        temporary_path
            .iter()
            .try_for_each(|own| fs::rename(own, path))
            .map_err(|error| about(path, error))?;
        *temporary_path = None;
        drop(temporary_path);
        sync_folder_of(path)
    }

    fn write(&self, messages: Receiver<Message>, file: impl Write) -> io::Result<()> {
        let gauge = &*self.shared.gauge;
        let mut assembler = Assembler::new(Cancellable(file, gauge), self.form, &self.options);
        loop {
            ensure_wanted(gauge)?;
            // Even under urgent copies the file moves on a little, so that a replica hears of it.
            assembler.catch_up()?;
            if assembler.can_catch_up() && !gauge.is_urgent() {
                continue;
            }
            let Ok(Message::Fragment(fragment, receipt)) = messages.recv() else { break };
            let keys = match &fragment.content {
                Content::Chunk(chunk) | Content::StringHead(chunk) => chunk.keys,
                Content::Parts(..) | Content::Pages(_) => 0,
            };
            // Encoding a huge member takes as much again.
            exempt::while_running(|| assembler.accept(fragment))?;
            alloc::report_usage();
            drop(receipt);
            self.main.unpark();
            self.count_keys(keys);
            // Where cores are scarce, whoever has woken meanwhile would wait for the end of this thread's time slice.
            thread::yield_now();
        }
        ensure_wanted(gauge)?;
        assembler.finish(self.options.checksums).map(drop)
    }

    /// Spends the time that `rdb-key-save-delay` asks for.
    fn count_keys(&self, keys: usize) {
        let batch = if self.options.key_delay.is_zero() { keys.max(1) } else { 1 };
        for _ in 0..keys / batch {
            let until = Instant::now() + self.options.key_delay;
            while !self.shared.gauge.is_closed()
                && let Some(left) = until.checked_duration_since(Instant::now())
                && !left.is_zero()
            {
                thread::park_timeout(left);
            }
            self.shared.keys_written.fetch_add(batch, Relaxed);
        }
    }
}

fn ensure_wanted(gauge: &Gauge) -> io::Result<()> {
    if gauge.is_closed() { Err(io::Error::other("cancelled")) } else { Ok(()) }
}

/// A file whose writes fail once the snapshot is cancelled.
struct Cancellable<'a, W>(W, &'a Gauge);

impl<W: Write> Write for Cancellable<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        ensure_wanted(self.1).and_then(|()| self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
