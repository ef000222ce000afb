//! Writing snapshots. The main thread encodes keys into chunks; a thread compresses, checksums and writes them.

mod chunk;
mod commands;
mod encode;
mod output;
mod saver;
mod stream;
mod thread;

pub use self::saver::{Pace, SaveOptions, Saver};
