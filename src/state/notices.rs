//! What the server tells a client unasked. If the client is running a command, it follows the reply.

use std::mem;
use std::rc::Rc;

use super::{Server, Session, client_bytes};
use crate::base::ids::ConnId;
use crate::clients::pubsub::Topic;
use crate::config::Share;
use crate::resp::{Reply, Request};

#[derive(Clone)]
pub enum Notice {
    /// The words of a pub/sub message.
    Message(Request),
    /// Copies of these keys, or else of all, are out of date.
    Invalidation {
        keys: Option<Request>,
        is_redirected: bool,
    },
    /// The client that should have been sent an invalidation has gone.
    BrokenRedirect(u64),
    MonitorLine(Rc<str>),
}

impl Notice {
    /// In RESP2 only a subscriber can tell a message from a reply, so others are not told.
    fn write(&self, reply: &mut Reply, session: &Session) {
        match self {
            Self::Message(words) => {
                reply.push(words.args().len());
                words.args().iter().for_each(|word| reply.bulk(word));
            }
            Self::Invalidation { keys, is_redirected } => {
                let start: &[&str] = match *is_redirected && !session.subscriptions.is_empty() {
                    _ if reply.is_resp3() => &["invalidate"],
                    true => &["message", "__redis__:invalidate"],
                    false => return,
                };
                reply.push(start.len() + 1);
                start.iter().for_each(|word| reply.bulk(word));
                match keys {
                    Some(keys) => reply.bulks(keys.args().iter()),
                    None => reply.null(),
                }
            }
            Self::BrokenRedirect(client) if reply.is_resp3() => {
                reply.push(2);
                reply.bulk("tracking-redir-broken");
                reply.int(*client);
            }
            Self::BrokenRedirect(_) => {}
            Self::MonitorLine(line) => reply.status(line.as_bytes()),
        }
    }
}

impl Server {
    /// The client must exist.
    pub fn tell(&mut self, id: ConnId, notice: Notice) {
        if !self.write_to(id, |reply, session| notice.write(reply, session)) {
            self.deferred_pushes.push((id, notice));
        }
    }

    /// Returns the number of receivers. A message is encoded once for all of them.
    pub fn publish(&mut self, topic: Topic, channel: &[u8], message: &[u8]) -> usize {
        let (pubsub, mut count) = (mem::take(&mut self.pubsub), 0);
        pubsub.publish(topic, channel, message, |receivers, words| {
            let mut encoded = Reply::default();
            words.iter().for_each(|word| encoded.bulk(word));
            for &id in receivers {
                let is_written = self.write_to(id, |reply, _| {
                    reply.push(words.len());
                    encoded.slices().for_each(|bytes| reply.raw(bytes));
                });
                if !is_written {
                    self.deferred_pushes.push((id, Notice::Message(words.iter().collect())));
                }
            }
            count += receivers.len();
        });
        self.pubsub = pubsub;
        count
    }

    /// Returns `false` if the client is running a command.
    #[inline]
    fn write_to(&mut self, id: ConnId, write: impl FnOnce(&mut Reply, &Session)) -> bool {
        let Some(session) = self.sessions.get(id) else { return false };
        self.net.update(id, |conn| {
            conn.set_output_limit(session.output_limit(&self.config));
            if conn.is_open() {
                write(&mut conn.reply, session);
            }
            if self.config.maxmemory_clients != Share::Bytes(0) {
                self.client_memory
                    .set(id, client_bytes(session, &conn.requests, &conn.reply, &self.watches));
            }
        });
        true
    }

    /// Tells a client that is checked out what has been deferred, ahead of its next reply.
    #[cold]
    pub fn catch_up(&mut self, session: &Session, reply: &mut Reply) {
        for (_, notice) in self.deferred_pushes.extract_if(.., |(id, _)| *id == session.conn) {
            notice.write(reply, session);
        }
    }
}
