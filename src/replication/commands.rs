//! The small changes that commands, and the running of a master's stream, make to replication's state.

use super::{Announcement, Divergence, Master, Quorum, Replication, Stream};
use crate::base::ids::{ConnId, ReplicationId};

impl Replication {
    /// Dials the master at once, if an attempt is awaited.
    pub fn hurry_master(&mut self) {
        self.master.iter_mut().for_each(|master| master.dialer.hurry());
    }

    /// What a connection has said about itself so far.
    pub fn announcement_of(&mut self, conn: ConnId) -> &mut Announcement {
        self.announcements.entry(conn).or_default()
    }

    /// The master has asked how far its stream is applied.
    pub fn owe_acknowledgement(&mut self) {
        if let Some(open) = self.master.as_mut().and_then(Master::open_mut) {
            open.owes_acknowledgement = true;
        }
    }

    /// For a client that is about to block in `WAIT` or `WAITAOF`.
    pub fn begin_wait(&mut self, conn: ConnId, quorum: Quorum) {
        self.waits.insert(conn, quorum);
        self.wants_acknowledgements = true;
    }

    /// Has the replicas asked how far they are, at the end of the turn.
    pub fn want_acknowledgements(&mut self) {
        self.wants_acknowledgements = true;
    }

    /// Goes on under an id that no replica can continue.
    pub fn change_id(&mut self) {
        (self.history.id, self.history.parent) = (ReplicationId::random(), None);
    }

    /// Only the first since the last full sync is remembered.
    pub fn note_failed_command(&mut self, name: &[u8], error: &[u8]) {
        self.divergence.get_or_insert_with(|| Divergence::of_command(name, error));
    }

    /// The master's connection and its commands, while the link is up.
    pub fn stream_mut(&mut self) -> Option<(ConnId, &mut Stream)> {
        let open = self.master.as_mut().filter(|master| master.is_up())?.open_mut()?;
        Some((open.conn, &mut open.link.stream))
    }

    /// Gives back the commands that were taken from the link to be run, unless the link has gone meanwhile.
    pub fn restore_stream(&mut self, stream: Stream) {
        if let Some(open) = self.master.as_mut().and_then(Master::open_mut) {
            open.link.stream = stream;
        }
    }

    /// Counts what has been run of the stream as applied. It has left `database` selected.
    #[inline]
    pub fn commit(&mut self, stream: &mut Stream, database: usize) {
        stream.commit(&mut self.history);
        self.database = database;
    }
}
