//! What the main thread hands to the writing thread, and how much of it may wait.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};

use super::chunk::Chunk;
use crate::base::exempt::{Exemption, Reason};
use crate::keyspace::Appetite;
use crate::value::Part;

/// The walk rests while this much waits to be written.
const WALK_BYTES: usize = 3 << 20;
/// More than this can only be copies, so the thread takes them before any other work.
const URGENT_BYTES: usize = 4 << 20;
/// Beyond this, the copies of large values stay where they are.
const COPIES_BYTES: usize = 5 << 20;

/// A stretch of a unit: of a run of small keys, or of one large value. The units may stand in the file in any
/// order, but each must stand there in one piece.
pub struct Fragment {
    pub unit: u64,
    /// Its place in the unit, which starts at 0. One fragment begins where another ends.
    pub span: Range<u64>,
    pub is_last: bool,
    /// The database that must be selected before it, and the one that is selected after it.
    pub databases: Option<[usize; 2]>,
    pub content: Content,
}

pub enum Content {
    Chunk(Chunk),
    /// Of the list or stream with this key.
    Parts(Arc<[u8]>, Vec<Part>),
    /// Bytes of a string.
    Pages(Vec<u8>),
    /// What comes before those in RDB, but for the lengths. It is sent after them, since the lengths depend on all.
    StringHead(Chunk),
}

pub enum Message {
    Fragment(Fragment, Receipt),
    End,
}

/// Counts a fragment as queued and its memory as exempt, until it is dropped.
pub struct Receipt {
    gauge: Arc<Gauge>,
    work_bytes: usize,
    _exemption: Exemption,
}

impl Drop for Receipt {
    fn drop(&mut self) {
        self.gauge.queued_bytes.fetch_sub(self.work_bytes, Relaxed);
    }
}

/// What both ends know of the queue.
#[derive(Default)]
pub struct Gauge {
    queued_bytes: AtomicUsize,
    is_closed: AtomicBool,
}

impl Gauge {
    pub fn queued_bytes(&self) -> usize {
        self.queued_bytes.load(Relaxed)
    }

    pub fn is_urgent(&self) -> bool {
        self.queued_bytes() > URGENT_BYTES
    }

    /// Says that nothing more will be written.
    pub fn close(&self) {
        self.is_closed.store(true, Relaxed);
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Relaxed)
    }

    pub fn appetite(&self) -> Appetite {
        match self.queued_bytes() {
            _ if self.is_closed() => Appetite::Closed,
            ..WALK_BYTES => Appetite::Anything,
            WALK_BYTES..COPIES_BYTES => Appetite::CopiesOnly,
            COPIES_BYTES.. => Appetite::Nothing,
        }
    }
}

#[derive(Clone)]
pub struct Queue {
    sender: Sender<Message>,
    pub gauge: Arc<Gauge>,
}

impl Queue {
    pub fn new() -> (Self, Receiver<Message>) {
        let (sender, receiver) = mpsc::channel();
        (Self { sender, gauge: Arc::default() }, receiver)
    }

    pub fn send(&self, fragment: Fragment, reason: Reason) {
        let own_bytes = size_of::<Message>()
            + match &fragment.content {
                Content::Chunk(chunk) | Content::StringHead(chunk) => chunk.memory_bytes(),
                Content::Pages(bytes) => bytes.capacity(),
                Content::Parts(_, parts) => parts.capacity() * size_of::<Part>(),
            };
        let shared_bytes = match &fragment.content {
            Content::Parts(_, parts) => parts.iter().map(Part::memory_bytes).sum(),
            _ => 0,
        };
        let (gauge, work_bytes) = (Arc::clone(&self.gauge), own_bytes + shared_bytes);
        gauge.queued_bytes.fetch_add(work_bytes, Relaxed);
        let receipt = Receipt { gauge, work_bytes, _exemption: Exemption::new(reason, own_bytes) };
        // If the thread has ended, its outcome tells why.
        _ = self.sender.send(Message::Fragment(fragment, receipt));
    }

    pub fn end(&self) {
        _ = self.sender.send(Message::End);
    }
}
