//! Values that know their own key, and name others, their peers. `keyspace/links.rs` keeps the names true.

use std::sync::Arc;

use crate::value::Value;

/// Nobody is told when a peer is deleted or replaced, so a link holds only while each end names the other.
pub trait Linked {
    fn set_own_key(&mut self, key: &[u8]);
    fn peers(&self) -> Vec<Arc<[u8]>>;
    fn rename_peer(&mut self, from: &[u8], to: &[u8]);
    /// Drops the links to all other peers.
    fn retain_peers(&mut self, is_kept: &dyn Fn(&[u8]) -> bool);
}

impl Value {
    pub fn linked(&self) -> Option<&dyn Linked> {
        if let Self::Registered(value) = self { value.linked() } else { None }
    }

    #[inline]
    pub fn linked_mut(&mut self) -> Option<&mut dyn Linked> {
        if let Self::Registered(value) = self { value.linked_mut() } else { None }
    }

    /// A copy without links; `None` if it has none.
    pub fn unlinked(&self) -> Option<Self> {
        let mut copy = (!self.linked()?.peers().is_empty()).then(|| self.clone())?;
        copy.linked_mut()?.retain_peers(&|_| false);
        Some(copy)
    }
}
