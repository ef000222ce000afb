//! The master as its replica sees it: where it is, and how the link to it stands.

use std::time::Duration;

use super::{Intake, Link, LinkPhase};
use crate::base::clock::Reading;
use crate::base::ids::{ConnId, ReplicationId};
use crate::config::HostAndPort;
use crate::net::Dialer;

pub struct Master {
    pub(super) dialer: Dialer,
    pub(super) open: Option<Box<Open>>,
    pub sync: Option<FullSync>,
    /// When the last working link broke. `None` if there has been none.
    pub down_since: Option<Reading>,
    /// When the link that works now came up.
    pub up_since: Option<Reading>,
    /// The attempts to connect since the last working link broke.
    pub current_attempts: u64,
    pub total_attempts: u64,
}

/// The time from each loss of a working link until the next, whichever master that leads to.
#[derive(Default)]
pub struct Downtime {
    past: Duration,
    since: Option<Reading>,
}

impl Downtime {
    pub(super) fn begin(&mut self, now: Reading) {
        self.since.get_or_insert(now);
    }

    pub(super) fn end(&mut self, now: Reading) {
        (self.past, self.since) = (self.total(now), None);
    }

    pub fn total(&self, now: Reading) -> Duration {
        self.past + self.since.map_or(Duration::ZERO, |since| now - since)
    }
}

pub struct Open {
    pub conn: ConnId,
    pub link: Link,
    pub heard_at: Reading,
    /// When the master was last sent an acknowledgement or a sign of life.
    pub told_at: Reading,
    pub told_synced_offset: Option<u64>,
    pub owes_acknowledgement: bool,
}

/// From the master's word that it starts over, until its snapshot is the data.
pub struct FullSync {
    pub id: ReplicationId,
    pub offset: u64,
    pub size_bytes: Option<u64>,
    pub received_bytes: u64,
    /// `None` until the snapshot begins.
    pub intake: Option<Intake>,
    /// Clients go on reading the old data while the new is loaded beside it.
    pub serves_old_data: bool,
    /// Whether the snapshot has been stored as the dump file.
    pub has_replaced_dump: bool,
}

impl Open {
    pub fn new(conn: ConnId, link: Link, now: Reading) -> Self {
        Self {
            conn,
            link,
            heard_at: now,
            told_at: now,
            told_synced_offset: None,
            owes_acknowledgement: false,
        }
    }
}

impl FullSync {
    pub fn new(id: ReplicationId, offset: u64) -> Self {
        Self {
            id,
            offset,
            size_bytes: None,
            received_bytes: 0,
            intake: None,
            serves_old_data: false,
            has_replaced_dump: false,
        }
    }
}

impl Master {
    pub fn new(address: HostAndPort) -> Self {
        Self {
            dialer: Dialer::new(address),
            open: None,
            sync: None,
            down_since: None,
            up_since: None,
            current_attempts: 0,
            total_attempts: 0,
        }
    }

    pub fn address(&self) -> &HostAndPort {
        self.dialer.address()
    }

    pub fn open(&self) -> Option<&Open> {
        self.open.as_deref()
    }

    pub(super) fn open_mut(&mut self) -> Option<&mut Open> {
        self.open.as_deref_mut()
    }

    /// Whether the data follows the master's stream.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.sync.is_none()
            && self.open().is_some_and(|open| open.link.phase() == LinkPhase::Streaming)
    }

    pub fn intake(&self) -> Option<&Intake> {
        self.sync.as_ref()?.intake.as_ref()
    }

    /// As `ROLE` shows it.
    pub fn state(&self) -> &'static str {
        match &self.open {
            _ if self.sync.is_some() => "sync",
            None if self.dialer.is_resolving() => "connecting",
            None => "connect",
            Some(open) => match open.link.phase() {
                LinkPhase::Connecting => "connecting",
                LinkPhase::Streaming => "connected",
                _ => "handshake",
            },
        }
    }
}
