//! Redis's snapshot format, and the snapshots that are written in it.

mod dumps;
mod format;
mod lzf;
mod write;

pub use self::dumps::Dumps;
pub use self::write::{Pace, SaveOptions, Saver};
