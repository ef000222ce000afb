//! Ends the waits of clients that no key has served, and sets them going again.

use std::sync::Arc;
use std::time::Instant;

use super::Clients;
use super::pause::Purpose;
use crate::base::ids::ConnId;
use crate::monitoring::stats::Stats;
use crate::net::Net;
use crate::resp::{Error, Reply};

impl Clients {
    #[inline]
    pub fn is_blocked(&self, id: ConnId) -> bool {
        !self.blocking.is_empty() && self.blocking.waiter(id).is_some()
    }

    /// When the next wait or pause runs out.
    pub fn next_deadline(&self) -> Option<Instant> {
        let timeout = self.blocking.next_deadline();
        timeout.into_iter().chain(self.pauses.next_end().map(|(until, _)| until)).min()
    }

    /// Ends a client's wait with an error, or with the reply that it writes. Returns whether it was waiting.
    pub fn end_wait(
        &mut self,
        id: ConnId,
        outcome: Result<impl FnOnce(&mut Reply), &Error>,
        net: &mut Net,
        stats: &mut Stats,
    ) -> bool {
        let Some(waiter) = self.blocking.unblock(id) else { return false };
        // A flush has happened, however its wait ends.
        let is_flush = self.flushing.remove(&id).is_some();
        let outcome = if is_flush { Ok(None) } else { outcome.map(Some) };
        stats.note_call(waiter.command, outcome.as_ref().err().copied());
        stats.note_wait(waiter.command, waiter.wait.charged_slot, waiter.wait.spent_ns);
        self.use_up_caching(id);
        if self.sessions.get_mut(id).is_some_and(|session| !session.reply_mode.mutes_reply()) {
            net.update(id, |conn| match outcome {
                Ok(None) => conn.reply.ok(),
                Ok(Some(write)) => write(&mut conn.reply),
                Err(error) => conn.reply.error(error),
            });
        }
        self.resume(id);
        true
    }

    /// `CLIENT CACHING` was meant for the command that has waited, however that wait ends.
    fn use_up_caching(&mut self, id: ConnId) {
        if let Some(session) = self.sessions.get(id)
            && let Some(tracker) = self.tracking.tracker_mut(session.id)
        {
            tracker.has_opted = false;
        }
    }

    /// Returns a token for a client that is about to wait. Its wait is due to end once that has been dropped.
    pub fn await_flush(&mut self, id: ConnId) -> Arc<()> {
        let token = Arc::new(());
        self.flushing.insert(id, Arc::downgrade(&token));
        token
    }

    pub fn awaits_flush(&self, id: ConnId) -> bool {
        self.flushing.contains_key(&id)
    }

    /// Whether it waits only for the server's own work, such as a flush or an index. Redis would not have blocked it,
    /// so it is answered even if it has closed its side of the connection.
    pub fn awaits_work(&self, id: ConnId) -> bool {
        let wait = self.blocking.waiter(id).map(|waiter| &waiter.wait);
        self.awaits_flush(id)
            || wait.is_some_and(|wait| wait.keys.is_empty() && wait.retry_at.is_some())
    }

    /// The clients that wait for a flush, each with whether that has ended.
    pub fn flushes(&self) -> impl Iterator<Item = (ConnId, bool)> {
        self.flushing.iter().map(|(&id, token)| (id, token.strong_count() == 0))
    }

    pub fn end_pause(&mut self, purpose: Purpose) {
        // Only this pause can begin between a write and the turn of those who were blocked on its key.
        if purpose == Purpose::Client {
            self.blocking.bring_retries_forward();
        }
        self.resumed.extend(self.pauses.end(purpose));
    }

    /// Has the client's further requests run in the next batch.
    pub fn resume(&mut self, id: ConnId) {
        self.resumed.push(id);
    }

    pub fn has_resumed(&self) -> bool {
        !self.resumed.is_empty()
    }

    #[inline]
    pub fn move_resumed_to(&mut self, batch: &mut Vec<ConnId>) {
        batch.append(&mut self.resumed);
    }
}
