//! How much of a turn the links get. A turn can last 20 µs or 200 ms, so no fixed ration would keep up.
//!
//! A socket's buffer is such a ration too. Where it has set the pace, rather than the peer or the network, the
//! loop waits for the socket, for at most as long as the rest of the turn took.

use std::mem;
use std::time::Duration;

use super::Replicator;
use crate::base::clock::Reading;
use crate::replication::Master;

/// The poller waits in whole milliseconds. After a shorter turn the next one comes soon enough.
const SHORTEST_WAIT: Duration = Duration::from_millis(1);
/// However long a turn was, its clients wait no longer than this for the links.
const LONGEST_SHARE: Duration = Duration::from_secs(1);
/// A replica that is behind gives its master so many times the time that its own clients took.
const MASTERS_WEIGHT: u32 = 3;
/// A turn that has brought this much has met some buffer's limit, however large the socket's is.
const LARGE_INPUT_BYTES: u64 = 2 << 20;

/// What is left of the links' time in this turn.
pub struct Share {
    works_until: Reading,
    waits_until: Reading,
    /// Whether the turn has taken so long that the sockets' state is worth asking for again.
    has_stale_events: bool,
    input_bytes_before: u64,
}

impl Share {
    fn patience(&self, now: Reading) -> Option<Duration> {
        Some(self.waits_until - now).filter(|&left| left >= SHORTEST_WAIT)
    }
}

impl Replicator<'_> {
    /// In proportion to all that the loop has done since the last one.
    fn share(&mut self, served_at: Duration, weight: u32) -> Share {
        let (turn, now) =
            (self.net.pool_mut().main_busy_time().saturating_sub(served_at), self.clock.read());
        Share {
            works_until: now + (turn * weight).min(LONGEST_SHARE),
            waits_until: now + turn.min(LONGEST_SHARE),
            has_stale_events: turn >= SHORTEST_WAIT,
            input_bytes_before: self.replication.stats.input_bytes,
        }
    }

    /// Follows the replies to clients. Each replica is sent as much as the turn wrote, and then, while the
    /// share lasts, more of what it lacks of the stream or of its snapshot.
    #[inline]
    pub fn send_what_is_owed(&mut self) {
        let offset = self.replication.history.offset();
        let written_bytes =
            offset.saturating_sub(mem::replace(&mut self.replication.turn_offset, offset));
        if self.replication.history.backlog().is_none() {
            return;
        }
        if self.replication.replicas.iter().any(|replica| replica.has_more) {
            self.send_within_share(written_bytes);
        }
        self.replication.replicas_served_at = self.net.pool_mut().main_busy_time();
        self.enforce_output_limits();
        self.replication.trim_backlog(self.config);
    }

    fn send_within_share(&mut self, written_bytes: u64) {
        let share = self.share(self.replication.replicas_served_at, 1);
        if share.has_stale_events {
            self.net.wait_within_turn(Duration::ZERO);
        }
        loop {
            let (has_time, mut has_sent) = (self.clock.read() < share.works_until, false);
            for index in 0..self.replication.replicas.len() {
                let replica = &self.replication.replicas[index];
                if replica.has_more && (has_time || replica.turn_bytes < written_bytes) {
                    has_sent |= self.feed_replica(index);
                }
            }
            if !has_sent {
                match share.patience(self.clock.read()) {
                    Some(left) if self.has_starved_replica() => self.net.wait_within_turn(left),
                    _ => return,
                }
            }
        }
    }

    /// Whether a replica lacks more although its socket has taken most of a buffer in this turn. So the link
    /// had run dry, which that of a slow or stopped replica never does.
    fn has_starved_replica(&self) -> bool {
        self.replication.replicas.iter().filter(|replica| replica.has_more).any(|replica| {
            self.net.get(replica.conn).is_some_and(|conn| {
                conn.is_open() && replica.turn_bytes > conn.send_buffer_bytes() as u64 / 2
            })
        })
    }

    pub fn share_for_master(&mut self) -> Share {
        self.share(self.replication.master_served_at, MASTERS_WEIGHT)
    }

    /// Reads the master's link again, once all before has been dealt with. Returns whether more has come.
    pub fn read_more_from_master(&mut self, share: &mut Share) -> bool {
        while let Some(master) = &self.replication.master
            && let Some(open) = master.open()
            && open.link.stream.requests.front().is_none()
            && master.intake().map_or(master.is_up() && !self.holds_master(), |it| !it.has_all())
            && self.clock.read() < share.works_until
        {
            let has_room = master.intake().is_none_or(|intake| intake.wants_more());
            self.net.read_link(open.conn);
            let Some(conn) = self.net.get(open.conn) else { break };
            if has_room && conn.requests.has_unparsed_bytes() {
                return true;
            }
            let input_bytes = self.replication.stats.input_bytes - share.input_bytes_before;
            // The system counts its own bookkeeping as part of the buffer.
            let has_held_up_master =
                || input_bytes > LARGE_INPUT_BYTES.min(conn.receive_buffer_bytes() as u64 / 4);
            let timeout = match share.patience(self.clock.last_reading()) {
                _ if mem::take(&mut share.has_stale_events) => Duration::ZERO,
                Some(left) if !conn.has_ended() && is_cut_short(master) && has_held_up_master() => {
                    // No event tells when the snapshot's thread has room again.
                    if has_room { left } else { SHORTEST_WAIT }
                }
                _ => break,
            };
            self.net.wait_within_turn(timeout);
        }
        self.replication.master_served_at = self.net.pool_mut().main_busy_time();
        false
    }
}

/// A master that has nothing left to send stops at the end of a command.
fn is_cut_short(master: &Master) -> bool {
    master.sync.is_some() || master.open().is_some_and(|open| open.link.stream.pending_bytes() > 0)
}
