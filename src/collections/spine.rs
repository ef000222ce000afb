//! The spine of a list or stream: a sequence of nodes that a clone shares.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::base::prefetch::prefetch;

const PREFETCH_NODES: usize = 16;

/// A clone writes to every node's count. Asking for those ahead keeps it short enough for a snapshot's step.
pub fn clone_spine<Slot: Clone, Node>(
    spine: &VecDeque<Slot>,
    node_of: impl Fn(&Slot) -> &Arc<Node>,
) -> VecDeque<Slot> {
    let mut ahead = spine.iter().skip(PREFETCH_NODES);
    let slots = spine.iter().inspect(|_| {
        if let Some(slot) = ahead.next() {
            // The counts lie just before the node.
            prefetch(Arc::as_ptr(node_of(slot)).wrapping_byte_sub(2 * size_of::<usize>()));
        }
    });
    slots.cloned().collect()
}
