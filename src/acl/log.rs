//! The latest denials, as `ACL LOG` shows them.

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::clock::{Clock, Reading, UnixMs};

/// An incident joins an equal one that is among so many of the latest, and no older than this.
const GROUPING_DEPTH: usize = 10;
const GROUPING_AGE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
    Certificate,
    Database,
}

impl Reason {
    pub fn name(self) -> &'static str {
        ["auth", "command", "key", "channel", "tls-cert", "database"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Context {
    Toplevel,
    Multi,
    Lua,
}

impl Context {
    pub fn name(self) -> &'static str {
        ["toplevel", "multi", "lua"][self as usize]
    }
}

#[derive(PartialEq, Eq)]
pub struct Incident {
    pub reason: Reason,
    pub context: Context,
    /// The command, key or channel.
    pub object: Box<[u8]>,
    pub username: Box<[u8]>,
}

pub struct LoggedIncident {
    pub id: u64,
    pub incident: Incident,
    pub count: u64,
    /// The latest client, as `CLIENT INFO` describes it.
    pub client: String,
    pub created_at: UnixMs,
    pub updated_at: UnixMs,
    /// The same moment in monotonic time.
    pub updated: Reading,
}

#[derive(Default)]
pub struct Log {
    /// The latest first.
    entries: VecDeque<LoggedIncident>,
    next_id: u64,
}

impl Log {
    pub fn latest_first(&self) -> impl ExactSizeIterator<Item = &LoggedIncident> {
        self.entries.iter()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    pub fn add(&mut self, incident: Incident, client: String, clock: &Clock, max_len: usize) {
        let (now, updated) = (clock.now(), clock.last_reading());
        let equal = self.entries.iter().take(GROUPING_DEPTH).position(|entry| {
            entry.incident == incident && updated - entry.updated <= GROUPING_AGE
        });
        let (id, count, created_at) = match equal.and_then(|index| self.entries.remove(index)) {
            Some(earlier) => (earlier.id, earlier.count + 1, earlier.created_at),
            None => (self.next_id, 1, now),
        };
        self.next_id = self.next_id.max(id + 1);
        self.entries.push_front(LoggedIncident {
            id,
            incident,
            count,
            client,
            created_at,
            updated_at: now,
            updated,
        });
        self.entries.truncate(max_len);
    }
}
