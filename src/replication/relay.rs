//! Takes a snapshot from the thread that writes it to the replicas, where no file can hold it.
//!
//! That thread writes to a pipe, which is emptied into a window of memory. While the window is full the pipe
//! is not read, so the slowest replica sets the snapshot's pace.

use std::fs::File;
use std::io::{self, ErrorKind, PipeReader, Read};
use std::os::fd::OwnedFd;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use super::Backlog;
use crate::base::exempt::{Exemption, Reason};
use crate::base::task;
use crate::resp::Reply;

/// What a pipe holds.
const READ_BYTES: usize = 64 * 1024;

/// Dropping it makes further writes to the pipe fail.
pub struct Relay(Arc<Shared>);

struct Shared {
    window: Mutex<Window>,
    has_room: Condvar,
}

struct Window {
    bytes: Backlog,
    limit_bytes: u64,
    exemption: Exemption,
    flow: Flow,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flow {
    Open,
    /// The writer has closed its end.
    Ended,
    Broken,
}

impl Window {
    fn is_full(&self) -> bool {
        self.bytes.end_offset() - self.bytes.start_offset() >= self.limit_bytes
    }
}

impl Relay {
    /// Returns the end to write to as well.
    pub fn open(limit_bytes: u64) -> io::Result<(Self, File)> {
        let (bytes, exemption) =
            (Backlog::starting_at(0), Exemption::new(Reason::SnapshotBuffer, 0));
        let window = Mutex::new(Window { bytes, limit_bytes, exemption, flow: Flow::Open });
        let shared = Arc::new(Shared { window, has_room: Condvar::new() });
        let ((reader, writer), own) = (io::pipe()?, Arc::clone(&shared));
        task::spawn("relay", move || {
            let flow = own.fill_from(reader).unwrap_or(Flow::Broken);
            own.window.lock().flow = flow;
        })?;
        Ok((Self(shared), OwnedFd::from(writer).into()))
    }

    /// `None` while more may come.
    pub fn size_bytes(&self) -> Option<u64> {
        let window = self.0.window.lock();
        (window.flow == Flow::Ended).then(|| window.bytes.end_offset())
    }

    pub fn is_full(&self) -> bool {
        self.0.window.lock().is_full()
    }

    pub fn has_its_start(&self) -> bool {
        self.0.window.lock().bytes.start_offset() == 0
    }

    /// As [`Backlog::send`].
    pub fn send(&self, offset: u64, output: &mut Reply, enough_bytes: usize) -> io::Result<u64> {
        let window = self.0.window.lock();
        match window.flow {
            Flow::Broken => Err(ErrorKind::BrokenPipe.into()),
            Flow::Open | Flow::Ended => Ok(window.bytes.send(offset, output, enough_bytes)),
        }
    }

    pub fn forget_before(&self, offset: u64) {
        let window = &mut *self.0.window.lock();
        window.bytes.forget_before(offset);
        window.exemption.set(window.bytes.memory_bytes());
        self.0.has_room.notify_one();
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.0.window.lock().flow = Flow::Broken;
        self.0.has_room.notify_one();
    }
}

impl Shared {
    fn fill_from(&self, mut pipe: PipeReader) -> io::Result<Flow> {
        let mut buffer = vec![0; READ_BYTES];
        loop {
            let len = match pipe.read(&mut buffer) {
                Ok(0) => return Ok(Flow::Ended),
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                outcome => outcome?,
            };
            let mut window = self.window.lock();
            self.has_room.wait_while(&mut window, |it| it.is_full() && it.flow == Flow::Open);
            let Window { bytes, exemption, flow: Flow::Open, .. } = &mut *window else {
                return Ok(Flow::Broken);
            };
            bytes.append(&buffer[..len]);
            exemption.set(bytes.memory_bytes());
        }
    }
}
