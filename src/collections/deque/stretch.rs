//! Some neighbouring items, open for reading.

use std::ops::Range;

use super::items::Items;
use super::node::Node;
use crate::collections::packed::Iter;

pub enum Stretch<'a> {
    InPlace(Iter<'a>),
    /// A copy of a compressed node, and the part of it that is meant.
    Expanded(Box<Items>, Range<usize>),
}

impl<'a> Stretch<'a> {
    #[inline]
    pub(super) fn of(node: &'a Node, range: Range<usize>) -> Self {
        match node.plain() {
            Some(items) => Self::InPlace(items.iter().slice(range)),
            None => Self::Expanded(Box::new(node.items().into_owned()), range),
        }
    }

    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        match self {
            Self::InPlace(items) => items.clone(),
            Self::Expanded(items, range) => items.iter().slice(range.clone()),
        }
    }
}
