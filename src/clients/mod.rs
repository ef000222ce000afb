//! The clients: their sessions, what they wait for, and what they listen to.
//!
//! It reaches their sockets through `net`, and knows nothing of commands, files or replication.

mod accept;
mod access;
pub mod blocking;
mod invalidation;
mod lifetime;
mod memory;
mod notices;
pub mod pause;
pub mod pubsub;
mod session;
pub mod tracking;
mod waiting_line;
mod waits;
pub mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Weak;

use self::blocking::Blocking;
pub use self::lifetime::Client;
pub use self::memory::client_bytes;
pub use self::notices::Notice;
use self::pause::Pauses;
use self::pubsub::PubSub;
pub use self::session::{ReplyMode, Role, Session, Sessions, Transaction};
use self::tracking::Tracking;
use self::waiting_line::WaitingLine;
use self::watch::Watches;
use crate::base::accessors::accessors;
use crate::base::ids::ConnId;

#[derive(Default)]
pub struct Clients {
    sessions: Sessions,
    blocking: Blocking,
    watches: Watches,
    pubsub: PubSub,
    pauses: Pauses,
    tracking: Tracking,
    /// Those that have sent `MONITOR`.
    monitors: BTreeSet<ConnId>,
    /// Those that were blocked, and may have further requests waiting.
    resumed: Vec<ConnId>,
    /// Those whose next command is a write that must wait for the snapshot or the AOF.
    held: WaitingLine,
    /// Those that wait for the end of a flush, each with a token that is freed after the data.
    flushing: BTreeMap<ConnId, Weak<()>>,
    memory: memory::Tally,
    /// Messages for the client that is running a command. They follow its reply.
    deferred_pushes: Vec<(ConnId, Notice)>,
}

impl Clients {
    accessors! {
        sessions, sessions_mut: Sessions;
        blocking, blocking_mut: Blocking;
        watches, watches_mut: Watches;
        pubsub, pubsub_mut: PubSub;
        pauses, pauses_mut: Pauses;
        tracking, tracking_mut: Tracking;
        held, held_mut: WaitingLine;
        monitors: BTreeSet<ConnId>;
    }

    pub fn set_monitoring(&mut self, session: &mut Session, is_on: bool) {
        session.is_monitor = is_on;
        match is_on {
            true => self.monitors.insert(session.conn),
            false => self.monitors.remove(&session.conn),
        };
    }

    /// Ends what `MONITOR` and `CLIENT TRACKING` have begun.
    pub fn stop_observing(&mut self, session: &mut Session) {
        self.set_monitoring(session, false);
        self.stop_tracking(session);
    }

    /// Whether some client must hear of every command.
    pub fn observes_commands(&self) -> bool {
        !self.monitors.is_empty() || self.tracking.is_used()
    }
}
