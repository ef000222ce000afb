//! How a snapshot reads a large table or string where it lies, a little at a time, while commands change it.
//!
//! Before a write changes a piece that the walk has not reached, the value keeps a copy of that piece. If the
//! value is dropped meanwhile, what is left of it goes to the walk's [`Tracker`].

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::base::clock::UnixMs;

/// A member of a set, a hash or a sorted set. What its type lacks is empty or 0.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub name: &'a [u8],
    pub value: &'a [u8],
    pub score: f64,
    pub deadline: Option<UnixMs>,
}

/// What a walk hands out. Each piece comes once, in no order.
#[derive(Clone, Copy)]
pub enum Piece<'a> {
    Member(Member<'a>),
    /// Of a string.
    Bytes {
        offset: usize,
        bytes: &'a [u8],
    },
}

/// Takes a piece, and says whether it wants another.
pub type Visit<'a> = &'a mut dyn FnMut(Piece) -> ControlFlow<()>;

/// All that a snapshot may do to a value. None of it changes what commands see.
pub trait Walkable {
    fn begin_walk(&mut self, tracker: TrackerLink);
    fn tracker(&self) -> Option<&TrackerLink>;
    /// Hands out the copies that have been kept, and frees them.
    fn visit_copies(&mut self, visit: Visit) -> ControlFlow<()>;
    /// Hands out a bounded number of pieces, copies first. Returns whether the walk has ended.
    fn visit_next(&mut self, visit: Visit) -> bool;
    /// Ends the walk at once. Returns its copies, for the caller to free.
    fn abandon_walk(&mut self) -> Box<dyn Send>;
}

/// What is left of a value that was dropped before its walk had ended.
pub trait Orphan: Send {
    /// Frees a bounded number of pieces, and hands out those that the walk lacks. Returns whether none is left.
    fn drain(&mut self, visit: Visit) -> bool;
}

/// The walker's end of its tie to a value, which holds whatever becomes of the value.
pub struct Tracker(Arc<Mailbox>);

/// The value's end of that tie.
#[derive(Clone)]
pub struct TrackerLink(Weak<Mailbox>);

struct Mailbox {
    id: u64,
    has_copies: AtomicBool,
    orphan: Mutex<Option<Box<dyn Orphan>>>,
}

impl Tracker {
    /// `id` is the walker's name for the value.
    pub fn new(id: u64) -> Self {
        Self(Arc::new(Mailbox { id, has_copies: false.into(), orphan: Mutex::new(None) }))
    }

    pub fn link(&self) -> TrackerLink {
        TrackerLink(Arc::downgrade(&self.0))
    }

    pub fn has_copies(&self) -> bool {
        self.0.has_copies.load(Relaxed)
    }

    pub fn take_orphan(&self) -> Option<Box<dyn Orphan>> {
        self.0.orphan.lock().take()
    }
}

impl TrackerLink {
    /// `None` if the walker has gone.
    pub fn id(&self) -> Option<u64> {
        self.0.upgrade().map(|mailbox| mailbox.id)
    }

    pub fn leads_to(&self, tracker: &Tracker) -> bool {
        self.0.as_ptr() == Arc::as_ptr(&tracker.0)
    }

    pub(super) fn set_has_copies(&self, has_copies: bool) {
        if let Some(mailbox) = self.0.upgrade() {
            mailbox.has_copies.store(has_copies, Relaxed);
        }
    }

    /// The thread that frees values may be the one to call this.
    pub(super) fn adopt(&self, orphan: impl Orphan + 'static) {
        if let Some(mailbox) = self.0.upgrade() {
            *mailbox.orphan.lock() = Some(Box::new(orphan));
        }
    }
}
