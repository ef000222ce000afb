//! One node of a deque: its items as they are, or compressed.

use std::borrow::Cow;

use super::items::{Extent, Items};
use crate::base::alloc::size_class;
use crate::base::lzf::{self, Compressor};
use crate::collections::shared::{self, Shared};

#[derive(Clone)]
pub enum Node {
    Plain {
        items: Items,
        /// Compressing them has been tried, and is not tried again until they change.
        is_incompressible: bool,
    },
    Compressed(Extent, Box<[u8]>),
}

impl shared::Node for Node {
    fn heap_bytes(&self) -> usize {
        match self {
            Self::Plain { items, .. } => items.heap_bytes(),
            Self::Compressed(_, bytes) => size_class(bytes.len()),
        }
    }
}

impl From<Items> for Node {
    fn from(items: Items) -> Self {
        Self::Plain { items, is_incompressible: false }
    }
}

impl From<Items> for Shared<Node> {
    fn from(items: Items) -> Self {
        Self::new(items.into())
    }
}

impl Node {
    #[inline]
    pub fn len(&self) -> usize {
        self.extent().len
    }

    #[inline]
    pub(super) fn extent(&self) -> Extent {
        match self {
            Self::Plain { items, .. } => items.extent(),
            Self::Compressed(extent, _) => *extent,
        }
    }

    /// `None` if they are compressed.
    #[inline]
    pub(super) fn plain(&self) -> Option<&Items> {
        if let Self::Plain { items, .. } = self { Some(items) } else { None }
    }

    /// Those of a compressed node are expanded for the caller alone.
    #[inline]
    pub fn items(&self) -> Cow<'_, Items> {
        match self {
            Self::Plain { items, .. } => Cow::Borrowed(items),
            Self::Compressed(extent, bytes) => Cow::Owned(expand(*extent, bytes)),
        }
    }

    /// It leaves the node plain.
    #[inline]
    pub(super) fn items_mut(&mut self) -> &mut Items {
        if let Self::Compressed(extent, bytes) = self {
            *self = expand(*extent, bytes).into();
        }
        let Self::Plain { items, is_incompressible } = self else {
            unreachable!("it has just been expanded")
        };
        *is_incompressible = false;
        items
    }
}

impl Shared<Node> {
    pub(super) fn compress(&mut self) {
        let Node::Plain { items, is_incompressible: false } = &**self else { return };
        if let Some(bytes) = Compressor::new().compress(&items.to_bytes()) {
            *self = Self::new(Node::Compressed(items.extent(), bytes.into()));
        } else if let Some(Node::Plain { is_incompressible, .. }) = self.get_mut() {
            *is_incompressible = true;
        }
    }

    pub(super) fn expand(&mut self) {
        if self.plain().is_none() {
            *self = self.items().into_owned().into();
        }
    }
}

#[cold]
fn expand(extent: Extent, compressed: &[u8]) -> Items {
    let size_bytes = extent.len + extent.bytes;
    let mut bytes = Vec::with_capacity(size_bytes);
    lzf::decompress(compressed, size_bytes, &mut bytes).expect("a node holds what was compressed");
    Items::from_bytes(bytes, extent.len)
}
