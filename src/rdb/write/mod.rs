//! Writing snapshots. The main thread encodes keys into fragments; a thread compresses them, puts them in order,
//! checksums them and writes them.

mod assembler;
mod chunk;
mod commands;
pub(super) mod encode;
mod form;
mod options;
mod output;
mod queue;
mod saver;
mod sink;
mod spool;
mod stream;
#[cfg(test)]
mod tests;
mod thread;

pub use self::options::SaveOptions;
pub(super) use self::output::{Compressing, Output};
pub use self::saver::{Pace, Saver};
