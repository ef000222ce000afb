//! What a snapshot asks of whoever takes its keys.

use crate::collections::walk::Piece;
use crate::keyspace::KeyView;
use crate::value::{Part, PartOrder};

/// Takes the keys of a snapshot, in any order of databases.
pub trait Sink: Send {
    /// A small key, whole. It must be taken whatever the appetite, since a command is about to change it.
    fn key(&mut self, database: usize, view: KeyView);
    /// A key whose value will follow bit by bit, between other keys and the bits of other large values.
    fn large_value(&mut self, database: usize, view: KeyView) -> Box<dyn ValueSink>;
    fn part_order(&self) -> PartOrder;
    fn appetite(&self) -> Appetite;
    /// Follows the last key.
    fn finish(&mut self);
}

/// Takes one large value: either its pieces or its parts, in any order.
pub trait ValueSink: Send {
    /// It is this value's turn, so what follows will mostly come in order. It may be said repeatedly, or never.
    fn open(&mut self);
    fn piece(&mut self, piece: Piece);
    /// `index` is the part's place in the value.
    fn part(&mut self, index: usize, part: Part);
    /// Nothing more may come for a while.
    fn flush(&mut self);
    fn finish(&mut self);
}

/// How much a sink can take at the moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Appetite {
    Anything,
    /// Only what frees memory by being written.
    CopiesOnly,
    Nothing,
    /// The snapshot has been given up.
    Closed,
}
