//! A snapshot for replicas, and how much of it one of them has been sent.

use std::cell::{Cell, OnceCell};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::rc::Rc;
use std::sync::Arc;

use super::Relay;
use crate::base::ids::ReplicationId;
use crate::resp::Reply;

/// The most of a snapshot that waits in memory where no file can hold it.
pub const RELAY_BYTES: u64 = 8 << 20;

pub enum Source {
    /// Any number of replicas are sent it, each at its own pace.
    File(Arc<File>),
    Relay(Relay),
}

pub struct Snapshot {
    /// Where the stream goes on after it.
    pub offset: u64,
    /// Of its format.
    pub version: u8,
    /// Whether its search indexes, if it has any, are in the form for readers with modules.
    pub is_for_modules: Option<bool>,
    /// A spool or a relay is there while the snapshot grows, and the dump file once it is whole.
    pub source: OnceCell<Source>,
    is_saved: Cell<bool>,
    file_bytes: Cell<Option<u64>>,
}

impl Snapshot {
    pub fn at(offset: u64, version: u8) -> Self {
        Self {
            offset,
            version,
            is_for_modules: None,
            source: OnceCell::new(),
            is_saved: Cell::new(false),
            file_bytes: Cell::new(None),
        }
    }

    /// Makes a spool file its source, or without one a relay of this size. Returns what the save is to write to.
    pub fn open_source(&self, spool: Option<File>, relay_bytes: u64) -> io::Result<Arc<File>> {
        let (source, target) = match spool.map(Arc::new) {
            Some(file) => (Source::File(Arc::clone(&file)), file),
            None => {
                let (relay, pipe) = Relay::open(relay_bytes)?;
                (Source::Relay(relay), Arc::new(pipe))
            }
        };
        _ = self.source.set(source);
        Ok(target)
    }

    /// The save has worked, so the source gets no more.
    pub fn note_saved(&self) -> io::Result<()> {
        if let Some(Source::File(file)) = self.source.get() {
            self.file_bytes.set(Some(file.metadata()?.len()));
        }
        self.is_saved.set(true);
        Ok(())
    }

    /// `None` until it is whole.
    pub fn size_bytes(&self) -> Option<u64> {
        self.relay()
            .map_or(self.file_bytes.get(), Relay::size_bytes)
            .filter(|_| self.is_saved.get())
    }

    /// Tops `output` up to `enough_bytes`, from `offset` on. Returns where that has ended.
    pub fn send(&self, offset: u64, output: &mut Reply, enough_bytes: usize) -> io::Result<u64> {
        match self.source.get() {
            Some(Source::Relay(relay)) => relay.send(offset, output, enough_bytes),
            Some(Source::File(file)) if output.len() < enough_bytes => {
                let ready_bytes =
                    self.size_bytes().map_or_else(|| file.metadata().map(|file| file.len()), Ok)?;
                let len = ready_bytes.saturating_sub(offset).min(enough_bytes as u64);
                let mut block = vec![0; len as usize];
                file.read_exact_at(&mut block, offset)?;
                output.shared(&block.into());
                Ok(offset + len)
            }
            Some(Source::File(_)) | None => Ok(offset),
        }
    }

    pub fn relay(&self) -> Option<&Relay> {
        if let Source::Relay(relay) = self.source.get()? { Some(relay) } else { None }
    }
}

pub struct Delivery {
    pub snapshot: Rc<Snapshot>,
    /// `None` until the header has been sent.
    pub(super) sent_bytes: Option<u64>,
    /// What follows the snapshot, if the header did not tell its size.
    pub(super) mark: Option<ReplicationId>,
}

impl Delivery {
    pub(super) fn of(snapshot: Rc<Snapshot>) -> Self {
        Self { snapshot, sent_bytes: None, mark: None }
    }

    /// Tops `output` up to `enough_bytes`. Returns whether all is sent.
    pub(super) fn feed(
        &mut self,
        knows_marks: bool,
        output: &mut Reply,
        enough_bytes: usize,
    ) -> io::Result<bool> {
        let (Some(_), size_bytes) = (self.snapshot.source.get(), self.snapshot.size_bytes()) else {
            return Ok(false);
        };
        let sent_bytes = match (&mut self.sent_bytes, size_bytes) {
            (Some(sent_bytes), _) => sent_bytes,
            (None, None) if !knows_marks && self.snapshot.relay().is_some_and(Relay::is_full) => {
                return Err(io::Error::other("it needs the size first, which takes a file"));
            }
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
        *sent_bytes = self.snapshot.send(*sent_bytes, output, enough_bytes)?;
        let has_ended = Some(*sent_bytes) == size_bytes;
        if let Some(ReplicationId(mark)) = self.mark.filter(|_| has_ended) {
            output.raw(&mark);
        }
        Ok(has_ended)
    }
}
