//! The types of value that a key can hold.

mod list;
mod set;
mod sorted_set;

pub use self::list::{List, ListLimits};
pub use self::set::{Set, SetLimits};
pub use self::sorted_set::{Scored, SortedSet, SortedSetLimits};
