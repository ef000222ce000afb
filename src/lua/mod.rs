//! Lua 5.1: the sandbox, its libraries, and the scripts and functions that are compiled in it.
//!
//! It knows no commands. A script reaches the server through the [`Host`] that it is run with.

mod api;
mod bit;
mod cache;
mod from_reply;
mod functions;
mod globals;
mod guards;
mod json;
mod msgpack;
mod proxy;
mod random;
mod registration;
mod sandbox;
mod script;
mod shebang;
mod structs;
mod to_reply;
mod vm;

use std::rc::Rc;
use std::time::Duration;

pub use self::api::announce_version;
pub use self::cache::Cache;
pub use self::functions::{Collision, Functions};
pub use self::random::reset_random;
pub use self::script::{Kind, Script};
pub use self::shebang::{ScriptFlags, declared_flags, library_name};
use crate::base::accessors::accessors;
use crate::base::clock::{Clock, Reading};
use crate::keyspace::Readers;
use crate::resp::{Args, Error, Reply, Request};

/// What a running script needs of the server.
pub trait Host {
    /// Runs a command, or replies why not. An error ends the script, as one of [`poll`](Self::poll) does.
    fn call(&mut self, request: Args, reply: &mut Reply) -> Result<(), Error>;
    /// Whether the script's user may run this request.
    fn permits(&mut self, request: Args) -> Result<bool, Error>;
    /// Chooses who is to learn of the writes that follow.
    fn log_for(&mut self, readers: Readers);
    /// Is called now and then. An error ends the script, which cannot catch it.
    fn poll(&mut self) -> Result<(), Error>;
}

#[derive(Default)]
pub struct Scripts {
    cache: Cache,
    functions: Functions,
    /// When the last script began, since 1970. For the script, time stands still there.
    started_at: Duration,
    /// The same moment in monotonic time.
    started: Reading,
    /// Set while other clients are answered in the middle of a script.
    busy: Option<Busy>,
}

impl Scripts {
    accessors! {
        cache, cache_mut: Cache;
        functions, functions_mut: Functions;
        busy: Option<Busy>;
    }

    /// A script begins, at the clock's last reading.
    #[inline]
    pub fn note_start(&mut self, clock: &Clock) {
        (self.started_at, self.started) = (clock.since_epoch(), clock.last_reading());
    }

    /// The time as the running script sees it, since 1970.
    pub fn started_at(&self) -> Duration {
        self.started_at
    }

    pub fn running_for(&self, clock: &Clock) -> Duration {
        clock.last_reading() - self.started
    }

    /// Other clients are about to be answered in the middle of this script.
    pub fn begin_busy_turn(&mut self, script: Rc<Script>, request: Request, has_written: bool) {
        self.busy = Some(Busy { script, request, has_written, is_killed: false });
    }

    pub fn kill_busy_script(&mut self) {
        self.busy.iter_mut().for_each(|busy| busy.is_killed = true);
    }

    /// Returns whether the script has been killed in the meantime.
    pub fn end_busy_turn(&mut self) -> bool {
        self.busy.take().is_some_and(|busy| busy.is_killed)
    }
}

/// A script that has run for longer than `busy-reply-threshold`.
pub struct Busy {
    pub script: Rc<Script>,
    pub request: Request,
    /// Then it cannot be killed: half of its writes would remain.
    pub has_written: bool,
    is_killed: bool,
}

impl Busy {
    /// The answer to a command that must wait.
    pub fn refusal(&self) -> Error {
        let killer = if self.script.kind == Kind::Eval { "SCRIPT" } else { "FUNCTION" };
        format!(
            "BUSY Redis is busy running a script. You can only call {killer} KILL or SHUTDOWN NOSAVE."
        )
        .into()
    }
}
