//! Redis's snapshot format, and the snapshots that are written and read in it.

mod audience;
mod dumps;
mod format;
pub mod payload;
mod read;
mod write;

pub use self::audience::{Audience, Unfit};
pub use self::dumps::Dumps;
pub use self::format::Position;
pub use self::read::{LoadError, Loader, Tally};
pub use self::write::{Pace, SaveOptions, Saver};
