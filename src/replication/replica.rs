//! A replica as its master sees it: what it has said about itself, what it is sent, and what it has confirmed.

use std::cell::{Cell, OnceCell};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use super::History;
use crate::base::clock::Reading;
use crate::base::ids::{ConnId, ReplicationId};
use crate::config::HostAndPort;
use crate::resp::Reply;

/// A replica's output is topped up to this. The rest waits in the backlog or in the snapshot's file.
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
}

/// A snapshot in a file, which any number of replicas are sent, each at its own pace.
pub struct Snapshot {
    /// Where the stream goes on after it.
    pub offset: u64,
    /// A spool is there while it grows, and the dump file once it is whole.
    pub file: OnceCell<Arc<File>>,
    pub size_bytes: Cell<Option<u64>>,
}

impl Snapshot {
    pub fn at(offset: u64) -> Self {
        Self { offset, file: OnceCell::new(), size_bytes: Cell::new(None) }
    }

    /// The file will grow no further.
    pub fn note_whole(&self) -> io::Result<()> {
        self.size_bytes
            .set(self.file.get().map(|file| file.metadata()).transpose()?.map(|file| file.len()));
        Ok(())
    }
}

pub struct Delivery {
    pub snapshot: Rc<Snapshot>,
    /// `None` until the header has been sent.
    sent_bytes: Option<u64>,
    /// What follows the snapshot, if the header did not tell its size.
    mark: Option<ReplicationId>,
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
            Phase::Receiving(Delivery { snapshot, .. }) if snapshot.size_bytes.get().is_some() => {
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
        matches!(&self.phase, Phase::Receiving(delivery) if Rc::ptr_eq(&delivery.snapshot, snapshot))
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
        self.phase = Phase::Receiving(Delivery { snapshot, sent_bytes: None, mark: None });
    }

    pub fn acknowledge(&mut self, offset: u64, synced_offset: Option<u64>, now: Reading) {
        self.acked_offset = self.acked_offset.max(offset);
        self.synced_offset = self.synced_offset.max(synced_offset);
        (self.acked_at, self.has_diverged) = (now, false);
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
            let has_ended = delivery.feed(self.announced.knows_marks, output)?;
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

impl Delivery {
    /// Returns whether all is sent.
    fn feed(&mut self, knows_marks: bool, output: &mut Reply) -> io::Result<bool> {
        let (Some(file), size_bytes) = (self.snapshot.file.get(), self.snapshot.size_bytes.get())
        else {
            return Ok(false);
        };
        let sent_bytes = match (&mut self.sent_bytes, size_bytes) {
            (Some(sent_bytes), _) => sent_bytes,
            (None, None) if !knows_marks => return Ok(false),
            (unsent, size_bytes) => {
                let header = size_bytes.map_or_else(
                    || format!("EOF:{}", self.mark.insert(ReplicationId::random())),
                    |size_bytes| size_bytes.to_string(),
                );
                output.raw(format!("${header}\r\n").as_bytes());
                unsent.insert(0)
            }
        };
        if output.len() < WINDOW_BYTES {
            let ready_bytes =
                size_bytes.map_or_else(|| file.metadata().map(|file| file.len()), Ok)?;
            let mut block =
                vec![0; ready_bytes.saturating_sub(*sent_bytes).min(WINDOW_BYTES as u64) as usize];
            file.read_exact_at(&mut block, *sent_bytes)?;
            *sent_bytes += block.len() as u64;
            output.shared(&block.into());
        }
        let has_ended = Some(*sent_bytes) == size_bytes;
        if let Some(ReplicationId(mark)) = self.mark.filter(|_| has_ended) {
            output.raw(&mark);
        }
        Ok(has_ended)
    }
}
