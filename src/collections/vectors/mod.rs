//! Nearest neighbours among vectors, by a scan or by an HNSW graph.
//!
//! A [`Store`] numbers its vectors from zero, without gaps: the last one takes the place of one that is removed.
//! A [`Graph`] links those numbers. Vector sets use the two directly, and search through a [`VectorIndex`].

mod graph;
mod index;
mod rows;
mod space;
mod store;
#[cfg(test)]
mod tests;

pub use self::graph::{FrozenLinks, Graph, MAX_LEVEL};
pub use self::index::{Algorithm, VectorIndex};
pub use self::rows::{FrozenRows, Item, Rows};
pub use self::space::{Metric, Space, encode};
pub use self::store::{Neighbor, Store};
pub use crate::base::vector::distance::Element;
