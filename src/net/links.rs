//! Links to masters and replicas speak for many clients, so they are read and written more than once in a turn.

use std::time::Duration;

use super::Net;
use super::conn::{Flow, Lifecycle};
use crate::base::ids::ConnId;
use crate::resp::ParseRules;

/// A link's input is taken as it comes.
const NO_RULES: ParseRules = ParseRules::new(0, |_| None);

impl Net {
    /// Reads now, if the socket is known to have input.
    pub fn read_link(&mut self, id: ConnId) {
        self.read_now(id, NO_RULES);
    }

    /// Likewise for a client, whose input is parsed.
    pub fn read_now(&mut self, id: ConnId, rules: ParseRules) {
        self.batch.extend(self.conns[id.0].take_if(|conn| conn.input == Flow::Listed));
        self.read_batch(rules);
    }

    /// Writes now, if there is output and the socket may have room. Returns the bytes that it has taken.
    pub fn write_link(&mut self, id: ConnId) -> u64 {
        let listed = self.conns[id.0]
            .take_if(|conn| conn.output == Flow::Listed && conn.lifecycle < Lifecycle::Closed);
        self.batch.extend(listed);
        // Its place on the list would keep the next poll from sleeping.
        self.pending_writes.pop_if(|last| *last == id);
        self.write_batch()
    }

    /// Waits for the next event of any connection, in the middle of a turn. None may be checked out.
    pub fn wait_within_turn(&mut self, timeout: Duration) {
        // The next poll meets a failure again, and reports it.
        self.is_woken |= self.take_events(timeout).unwrap_or(false);
    }
}
