//! The nodes of lists, streams and other large values, which copies of a value and snapshots share until one of them is written to.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use crate::base::alloc::size_class;
use crate::base::exempt::Reason;
use crate::base::prefetch::prefetch;

const PREFETCH_NODES: usize = 16;
/// The counts that an `Arc` keeps just before its value.
const ARC_HEADER_BYTES: usize = 2 * size_of::<usize>();

pub trait Node: Clone {
    /// The memory of the node's own allocations.
    fn heap_bytes(&self) -> usize;
}

#[repr(C)]
struct Inner<T: Node> {
    /// The number of [`Shared`] handles.
    owners: AtomicU32,
    /// Whether it has outlived its owners, and is exempt from `maxmemory`.
    is_left_over: AtomicBool,
    node: T,
}

impl<T: Node> Inner<T> {
    fn memory_bytes(&self) -> usize {
        size_class(ARC_HEADER_BYTES + size_of::<Self>()) + self.node.heap_bytes()
    }
}

impl<T: Node> Drop for Inner<T> {
    fn drop(&mut self) {
        if *self.is_left_over.get_mut() {
            Reason::SnapshotCopy.subtract(self.memory_bytes());
        }
    }
}

/// A value's handle to a node, which is copied on write.
pub struct Shared<T: Node>(Arc<Inner<T>>);

impl<T: Node> Shared<T> {
    pub fn new(node: T) -> Self {
        Self(Arc::new(Inner { owners: AtomicU32::new(1), is_left_over: false.into(), node }))
    }

    #[inline]
    pub fn make_mut(&mut self) -> &mut T {
        if Arc::strong_count(&self.0) > 1 {
            *self = Self::new(self.0.node.clone());
        }
        &mut Arc::get_mut(&mut self.0).expect("only this handle could make another").node
    }

    /// `None` if a change would take a copy.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        Arc::get_mut(&mut self.0).map(|inner| &mut inner.node)
    }

    pub fn freeze(&self) -> Frozen<T> {
        Frozen(Arc::clone(&self.0))
    }

    pub fn memory_bytes(&self) -> usize {
        self.0.memory_bytes()
    }
}

impl<T: Node + Default> Default for Shared<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Node> Clone for Shared<T> {
    fn clone(&self) -> Self {
        self.0.owners.fetch_add(1, Relaxed);
        Self(Arc::clone(&self.0))
    }
}

impl<T: Node> Drop for Shared<T> {
    fn drop(&mut self) {
        if Arc::strong_count(&self.0) > 1 && self.0.owners.fetch_sub(1, Relaxed) == 1 {
            Reason::SnapshotCopy.add(self.0.memory_bytes());
            self.0.is_left_over.store(true, Relaxed);
        }
    }
}

impl<T: Node> Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.node
    }
}

/// A snapshot's handle to a node, which never changes.
pub struct Frozen<T: Node>(Arc<Inner<T>>);

impl<T: Node> Frozen<T> {
    /// Whether no value has the node any more, so that only snapshots keep it in memory.
    pub fn is_left_over(&self) -> bool {
        self.0.is_left_over.load(Relaxed)
    }

    pub fn memory_bytes(&self) -> usize {
        self.0.memory_bytes()
    }
}

impl<T: Node> Deref for Frozen<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.node
    }
}

/// The sections of a spine in order, for work that touches every node's counts. It asks for those ahead.
pub fn prefetching<Section, T: Node>(
    spine: &VecDeque<Section>,
    node_of: impl Fn(&Section) -> &Shared<T>,
) -> impl ExactSizeIterator<Item = &Section> {
    let mut ahead = spine.iter().skip(PREFETCH_NODES);
    spine.iter().inspect(move |_| {
        if let Some(section) = ahead.next() {
            prefetch(Arc::as_ptr(&node_of(section).0).wrapping_byte_sub(ARC_HEADER_BYTES));
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Node for Vec<u8> {
        fn heap_bytes(&self) -> usize {
            self.capacity()
        }
    }

    #[test]
    fn a_node_is_left_over_once_its_last_owner_has_changed_or_dropped_it() {
        let mut first = Shared::new(vec![1]);
        let (frozen, second) = (first.freeze(), first.clone());
        first.make_mut().push(2);
        assert!(!frozen.is_left_over());
        drop(second);
        assert!(frozen.is_left_over());
        assert_eq!((&first[..], &frozen[..]), (&[1, 2][..], &[1][..]));
    }
}
