//! Which stream of writes has made the data, and how far into it the server is.

use std::collections::BTreeMap;

use super::{Backlog, Need};
use crate::base::ids::ReplicationId;

pub struct History {
    pub id: ReplicationId,
    /// The stream that this one branched from, and the offset at which it did.
    pub parent: Option<(ReplicationId, u64)>,
    /// The length of the stream so far.
    offset: u64,
    /// Without one, the stream is not kept, and no other server knows the id.
    backlog: Option<Backlog>,
    /// For each need, the length of the stream before the last write that had it.
    needs: BTreeMap<Need, u64>,
}

impl Default for History {
    fn default() -> Self {
        let (id, needs) = (ReplicationId::random(), BTreeMap::new());
        Self { id, parent: None, offset: 0, backlog: None, needs }
    }
}

impl History {
    pub const UNKNOWN_ID: &str = "its replication ID is unknown here";

    /// For data that a snapshot of that stream has brought.
    pub fn joining(id: ReplicationId, offset: u64) -> Self {
        Self { id, offset, backlog: Some(Backlog::starting_at(offset)), ..Self::default() }
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn backlog(&self) -> Option<&Backlog> {
        self.backlog.as_ref()
    }

    /// Begins to keep the stream, under an id that none of the earlier writes was made under.
    pub fn begin(&mut self) {
        *self = Self::joining(ReplicationId::random(), self.offset);
    }

    /// Stops keeping the stream, so that nobody can continue it.
    pub fn end(&mut self) {
        *self = Self { offset: self.offset, ..Self::default() };
    }

    /// Goes on under a new id. Those who have followed the old one up to here can follow this one.
    pub fn branch(&mut self, id: ReplicationId) {
        self.parent = Some((std::mem::replace(&mut self.id, id), self.offset));
    }

    #[inline]
    pub fn append(&mut self, bytes: &[u8]) {
        if let Some(backlog) = &mut self.backlog {
            backlog.append(bytes);
            self.offset += bytes.len() as u64;
        }
    }

    /// Moves the offset of a stream that is not kept, so that it is not level with a new replica's.
    #[inline]
    pub fn advance_without_backlog(&mut self, writes: usize) {
        if self.backlog.is_none() {
            self.offset += writes as u64;
        }
    }

    /// Keeps the last `size_bytes`, and all from `needed_offset` on.
    pub fn trim(&mut self, size_bytes: usize, needed_offset: Option<u64>) {
        if let Some(backlog) = &mut self.backlog {
            let offset = self.offset.saturating_sub(size_bytes as u64);
            backlog.forget_before(offset.min(needed_offset.unwrap_or(offset)));
        }
    }

    pub fn note_need(&mut self, need: Need, offset: u64) {
        self.needs.insert(need, offset);
    }

    /// Those of the writes that a server with `offset` bytes of the stream lacks.
    pub fn needs_after(&self, offset: u64) -> impl Iterator<Item = Need> {
        self.needs.iter().filter(move |&(_, &at)| at >= offset).map(|(&need, _)| need)
    }

    /// Whether a server that has `offset` bytes of the stream `id` can be sent the rest, or why not.
    pub fn can_continue(&self, id: ReplicationId, offset: u64) -> Result<(), &'static str> {
        match self.parent {
            _ if id == self.id => {}
            Some((parent, until)) if parent == id && offset <= until => {}
            Some((parent, _)) if parent == id => {
                return Err("it has writes that this server lacks");
            }
            _ => return Err(Self::UNKNOWN_ID),
        }
        match &self.backlog {
            Some(backlog) if (backlog.start_offset()..=self.offset).contains(&offset) => Ok(()),
            _ => Err("its offset is outside the backlog"),
        }
    }
}
