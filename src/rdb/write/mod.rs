//! Writing snapshots. The main thread encodes keys into chunks; a thread compresses, checksums and writes them.

mod chunk;
mod commands;
pub(super) mod encode;
mod output;
mod saver;
mod stream;
mod thread;

pub(super) use self::output::{Output, Writer};
pub use self::saver::{Pace, SaveOptions, Saver};
