//! A replica as its master sees it: what it has said about itself, what it is sent, and what it has confirmed.

use std::io;
use std::rc::Rc;
use std::time::Instant;

use super::snapshot::{Delivery, Snapshot};
use super::{History, Need};
use crate::base::clock::Reading;
use crate::base::ids::ConnId;
use crate::config::{Config, HostAndPort};
use crate::keyspace::Keyspace;
use crate::rdb::{Audience, Unfit, VERSION_OF_VALKEY};
use crate::resp::Reply;

/// A replica's output is topped up to this. The rest waits in the backlog or with the snapshot.
const WINDOW_BYTES: usize = 256 * 1024;

/// What a connection has said with `REPLCONF`, before it asks for the data.
#[derive(Default)]
pub struct Announcement {
    pub address: Option<String>,
    pub port: u16,
    /// It can take a snapshot whose end is a mark.
    pub knows_marks: bool,
    /// It can follow a change of the replication id.
    pub knows_ids: bool,
    pub wants_no_stream: bool,
    pub wants_no_keys: bool,
    pub wants_no_functions: bool,
    /// The major version, if it is Valkey. Redis names none.
    pub valkey: Option<u32>,
    pub is_spindle: bool,
}

impl Announcement {
    /// What wants no stream is a tool that stores the snapshot as a file.
    pub fn audience(&self, config: &Config) -> Audience {
        match self.valkey {
            None if self.wants_no_stream => Audience::of_files(config),
            None if self.is_spindle => Audience::of_spindle(),
            valkey => Audience::of_replica(config, valkey),
        }
    }

    /// Whether it is known not to meet a need. Redis names no version, so it is trusted with all that is Redis's.
    pub fn cannot_meet(&self, need: Need, config: &Config) -> bool {
        let audience = self.audience(config);
        match (need, self.valkey) {
            _ if self.is_spindle || self.wants_no_stream => false,
            (Need::Feature(feature), Some(_)) => {
                audience.version_for(Some(feature)).is_err_and(|unfit| unfit.is_guarded())
            }
            (Need::Feature(_), None) => false,
            (Need::Payload(version), Some(_)) => !audience.reads(version),
            (Need::Payload(version), None) => version == VERSION_OF_VALKEY,
        }
    }

    /// Whether it can be sent the data. Valkey is known not to read a fallback, while any other may.
    pub fn check_data(&self, keyspace: &Keyspace, config: &Config) -> Result<(), Unfit> {
        match self.audience(config).version_for(keyspace.newest_feature()) {
            Err(unfit) if self.valkey.is_some() && !self.wants_no_keys => Err(unfit),
            _ => Ok(()),
        }
    }
}

pub enum Phase {
    AwaitingSnapshot,
    Receiving(Delivery),
    /// Redis looks for the mark only at the end of what it has read, so nothing may follow until it answers.
    Loading,
    Online,
    /// It wanted only the snapshot, and has it.
    Served,
}

pub struct Replica {
    pub conn: ConnId,
    pub address: String,
    pub announced: Announcement,
    /// It asked with `PSYNC`. One that used `SYNC` acknowledges nothing.
    pub acknowledges: bool,
    pub phase: Phase,
    /// When the phase began, or the snapshot last moved on.
    pub progress_at: Reading,
    /// How much of the stream it has, or has in its output.
    sent_offset: u64,
    /// Whether more is ready for it than its socket has taken.
    pub has_more: bool,
    /// What its socket has taken in this turn.
    pub turn_bytes: u64,
    pub acked_offset: u64,
    has_acked: bool,
    /// How much is safe in its AOF, if it has one.
    pub synced_offset: Option<u64>,
    pub acked_at: Reading,
    /// It has said that it could not apply a command.
    pub has_diverged: bool,
    pub over_soft_limit_since: Option<Instant>,
}

impl Replica {
    pub fn new(conn: ConnId, address: String, mut announced: Announcement, now: Reading) -> Self {
        Self {
            conn,
            address: announced.address.take().unwrap_or(address),
            announced,
            acknowledges: true,
            phase: Phase::AwaitingSnapshot,
            progress_at: now,
            sent_offset: 0,
            has_more: false,
            turn_bytes: 0,
            acked_offset: 0,
            has_acked: false,
            synced_offset: None,
            acked_at: now,
            has_diverged: false,
            over_soft_limit_since: None,
        }
    }

    pub fn name(&self) -> String {
        format!("{}:{}", self.address, self.announced.port)
    }

    pub fn listens_at(&self) -> HostAndPort {
        HostAndPort { host: self.address.clone(), port: self.announced.port }
    }

    /// As `INFO` shows it.
    pub fn state(&self) -> &'static str {
        match &self.phase {
            Phase::Loading | Phase::Online => "online",
            Phase::Receiving(Delivery { snapshot, .. }) if snapshot.size_bytes().is_some() => {
                "send_bulk"
            }
            Phase::Served => "send_bulk",
            Phase::AwaitingSnapshot | Phase::Receiving(_) => "wait_bgsave",
        }
    }

    pub fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Loading | Phase::Online)
    }

    pub fn is_receiving(&self, snapshot: &Rc<Snapshot>) -> bool {
        self.sent_bytes_of(snapshot).is_some()
    }

    /// The snapshot that it is being sent, if that waits for it.
    pub fn relayed_snapshot(&self) -> Option<&Rc<Snapshot>> {
        let Phase::Receiving(Delivery { snapshot, .. }) = &self.phase else { return None };
        snapshot.relay().map(|_| snapshot)
    }

    /// `None` unless it is being sent that snapshot.
    pub fn sent_bytes_of(&self, snapshot: &Rc<Snapshot>) -> Option<u64> {
        let Phase::Receiving(delivery) = &self.phase else { return None };
        Rc::ptr_eq(&delivery.snapshot, snapshot).then_some(delivery.sent_bytes.unwrap_or(0))
    }

    /// Whether nothing can be sent to it yet but signs of life.
    pub fn is_idle(&self) -> bool {
        matches!(
            self.phase,
            Phase::AwaitingSnapshot | Phase::Receiving(Delivery { sent_bytes: None, .. })
        )
    }

    /// From where on the backlog must be kept for it.
    pub fn needed_offset(&self) -> Option<u64> {
        match self.phase {
            Phase::AwaitingSnapshot | Phase::Served => None,
            Phase::Receiving(_) if self.announced.wants_no_stream => None,
            // Even one that has asked for no stream is online, if it could continue without a snapshot.
            Phase::Receiving(_) | Phase::Loading | Phase::Online => Some(self.sent_offset),
        }
    }

    /// How much of the stream waits for it, in the backlog and in its output.
    pub fn owed_bytes(&self, history: &History, output: &Reply) -> usize {
        let unsent_bytes = self.needed_offset().map_or(0, |offset| history.offset() - offset);
        unsent_bytes as usize + if let Phase::Online = self.phase { output.len() } else { 0 }
    }

    pub fn continue_from(&mut self, offset: u64, history: &History, output: &mut Reply) {
        (self.phase, self.sent_offset) = (Phase::Online, offset);
        match self.announced.knows_ids {
            true => output.status(format!("CONTINUE {}", history.id)),
            false => output.status("CONTINUE"),
        }
    }

    pub fn start_over(&mut self, snapshot: Rc<Snapshot>, history: &History, output: &mut Reply) {
        if self.acknowledges {
            output.status(format!("FULLRESYNC {} {}", history.id, snapshot.offset));
        }
        self.sent_offset = snapshot.offset;
        self.phase = Phase::Receiving(Delivery::of(snapshot));
    }

    /// `None` before its first acknowledgement. Even offset 0 stands for data: all from before the first replica.
    pub fn confirmed_offset(&self) -> Option<u64> {
        self.has_acked.then_some(self.acked_offset)
    }

    pub fn acknowledge(&mut self, offset: u64, synced_offset: Option<u64>, now: Reading) {
        self.acked_offset = self.acked_offset.max(offset);
        self.synced_offset = self.synced_offset.max(synced_offset);
        (self.acked_at, self.has_acked, self.has_diverged) = (now, true, false);
        if let Phase::Loading = self.phase {
            self.phase = Phase::Online;
        }
    }

    /// Tops up its output. Returns whether more is ready than there was room for.
    pub fn feed(
        &mut self,
        history: &History,
        output: &mut Reply,
        now: Reading,
    ) -> io::Result<bool> {
        if let Phase::Receiving(delivery) = &mut self.phase {
            let before = output.len();
            let has_ended = delivery.feed(self.announced.knows_marks, output, WINDOW_BYTES)?;
            if output.len() > before || output.is_empty() {
                self.progress_at = now;
            }
            if !has_ended {
                return Ok(output.len() >= WINDOW_BYTES);
            }
            self.phase = match delivery.mark {
                _ if self.announced.wants_no_stream => Phase::Served,
                Some(_) => Phase::Loading,
                None => Phase::Online,
            };
            self.acked_at = now;
            tracing::info!("Synchronization with replica {} succeeded", self.name());
        }
        let (Phase::Online, Some(backlog)) = (&self.phase, history.backlog()) else {
            return Ok(false);
        };
        self.sent_offset = backlog.send(self.sent_offset, output, WINDOW_BYTES);
        Ok(self.sent_offset < history.offset())
    }
}
