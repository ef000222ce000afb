//! How a document lies in memory.
//!
//! A value of up to 2 KiB is `packed` into one string of bytes, with all that is in it. A larger array or object is a
//! `Tree`: a counted B-tree whose leaves are runs of packed members, and the members that are trees themselves. So an
//! edit moves one run at most. Runs are copied on write, and shared with snapshots and copies.

mod builder;
mod document;
mod edit;
mod names;
mod packed;
mod spans;
mod tree;

pub use self::builder::{Builder, Draft};
pub use self::document::{Document, Place, ROOT};
pub use self::packed::{Kind, Shape};
pub use self::spans::Run;
pub use self::tree::{Leaf, Members, Tree, Value};
