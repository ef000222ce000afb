//! Redis's snapshot format, and the snapshots that are written and read in it.

mod audience;
pub mod auxiliary;
mod dumps;
mod format;
pub mod payload;
mod read;
pub mod valkey_bloom;
mod write;

pub use self::audience::{Audience, Unfit};
pub use self::dumps::Dumps;
pub use self::format::{Position, VERSION_OF_VALKEY};
pub use self::read::{Cause, LoadError, Loader, Tally};
pub use self::write::{Pace, SaveOptions, Saver};
