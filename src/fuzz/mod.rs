//! What the fuzzers in `fuzz/` run. A target takes any bytes, and panics only on a bug in the server.
//!
//! No target listens, dials, or touches a file outside its [`Scratch`](scratch::Scratch) folder.

mod acl;
mod aggregation;
mod aof;
mod bus;
mod commands;
mod config;
mod definitions;
mod generator;
mod glob;
mod guard;
mod hyperloglog;
pub(crate) mod instance;
mod json;
mod lua;
mod query;
mod rdb;
mod replication;
mod requests;
pub(crate) mod scratch;
mod sentinel;
mod sketches;
#[cfg(test)]
mod tests;
mod time_series;
mod vector_sets;

pub use self::acl::ACL;
pub use self::aggregation::{AGGREGATION, EXPRESSION};
pub use self::aof::AOF;
pub use self::bus::BUS;
pub use self::commands::COMMANDS;
pub use self::config::CONFIG;
pub use self::definitions::DEFINITIONS;
pub use self::glob::GLOB;
pub use self::hyperloglog::HYPERLOGLOG;
pub use self::json::{JSON_PATH, JSON_PAYLOAD, JSON_TEXT};
pub use self::lua::LUA;
pub use self::query::QUERY;
pub use self::rdb::RDB;
pub use self::replication::REPLICATION;
pub use self::requests::REQUESTS;
pub use self::sentinel::SENTINEL;
pub use self::sketches::SKETCHES;
pub use self::time_series::TIME_SERIES;
pub use self::vector_sets::{VECTOR_FILTER, VECTOR_PAYLOAD};
use crate::resp::Reply;

/// It separates the parts of an input that stands for several files.
const DIVIDER: &[u8] = b"\n--\n";

pub struct Target {
    run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

#[cfg(fuzzing)]
impl Target {
    /// Waits for the threads that the input has started. The leak detector takes the values of an ending one for lost.
    pub fn run(&self, input: &[u8]) {
        use std::os::unix::fs::MetadataExt;
        use std::time::{Duration, Instant};

        // The folder has one link for each thread, beside the usual two.
        let links = || std::fs::metadata("/proc/self/task").map_or(0, |folder| folder.nlink());
        let before = links();
        (self.run)(input);
        // A server that outlives its input keeps its threads.
        let deadline = Instant::now() + Duration::from_secs(10);
        while links() > before && Instant::now() < deadline {
            std::thread::sleep(Duration::from_micros(100));
        }
    }

    /// Adds the seeds to the folder that `SPINDLE_FUZZ_CORPUS` names, if it is set.
    pub fn write_seeds(&self) {
        let Some(folder) = std::env::var_os("SPINDLE_FUZZ_CORPUS") else { return };
        for (index, seed) in (self.seeds)().iter().enumerate() {
            let path = std::path::Path::new(&folder).join(format!("seed-{index}"));
            std::fs::write(path, seed).expect("the corpus is writable");
        }
    }
}

/// What lies before the first `divider`, and what after it.
fn divide<'a>(input: &'a [u8], divider: &[u8]) -> (&'a [u8], &'a [u8]) {
    memchr::memmem::find(input, divider)
        .map_or((input, &[]), |at| (&input[..at], &input[at + divider.len()..]))
}

/// Cuts `bytes` into pieces, at places that depend only on `seed`.
fn pieces(mut bytes: &[u8], seed: u8) -> impl Iterator<Item = &[u8]> {
    let mut rng = fastrand::Rng::with_seed(seed.into());
    std::iter::from_fn(move || {
        let len = rng.usize(1..=1 << (seed % 14)).min(bytes.len());
        bytes.split_off(..len).filter(|piece| !piece.is_empty())
    })
}

fn drain(reply: &mut Reply) -> Vec<u8> {
    let bytes = reply.slices().collect::<Vec<_>>().concat();
    reply.advance(bytes.len());
    bytes
}

/// A request as a client library sends it.
fn encode(words: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut wire = Reply::default();
    wire.bulks(words);
    drain(&mut wire)
}
