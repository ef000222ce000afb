//! Starting any Redis-compatible server and talking to it. The benchmark uses this module too.

mod connection;
mod frame;
mod process;

use std::thread;
use std::time::{Duration, Instant};

pub use connection::{Connection, encode_command};
pub use frame::Frame;
pub use process::{Process, StartFailure};

/// How long anything may take before it counts as hung. Generous, for busy machines.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Polls until the condition holds, and panics if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(2));
    }
}
