//! What the server tells a client unasked. If the client is running a command, it follows the reply.

use std::mem;
use std::rc::Rc;

use super::pubsub::Topic;
use super::{Clients, Session, client_bytes};
use crate::base::ids::ConnId;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::config::{Config, Share};
use crate::net::Net;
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

impl Clients {
    /// The client must exist.
    pub fn tell(&mut self, id: ConnId, notice: Notice, net: &mut Net, config: &Config) {
        if !self.write_to(id, net, config, |reply, session| notice.write(reply, session)) {
            self.deferred_pushes.push((id, notice));
        }
    }

    /// Returns the number of receivers. A message is encoded once for all of them.
    pub fn publish(
        &mut self,
        topic: Topic,
        channel: &[u8],
        message: &[u8],
        net: &mut Net,
        config: &Config,
    ) -> usize {
        let (pubsub, mut count) = (mem::take(&mut self.pubsub), 0);
        pubsub.publish(topic, channel, message, |receivers, words| {
            let mut encoded = Reply::default();
            words.iter().for_each(|word| encoded.bulk(word));
            for &id in receivers {
                let is_written = self.write_to(id, net, config, |reply, _| {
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

    /// Ends the subscriptions to the shard channels of these slots, and tells their clients. None may be running.
    pub fn end_shard_subscriptions(&mut self, slots: &SlotSet, net: &mut Net, config: &Config) {
        let topic = Topic::ShardChannel;
        let channels = self.pubsub.of(topic).iter().take_while(|_| !slots.is_empty());
        let ended = channels.filter(|(name, _)| slots.contains(Slot::of(name)));
        let ended: Vec<_> = ended.map(|(name, clients)| (name.to_vec(), clients.clone())).collect();
        for (name, clients) in ended {
            for id in clients {
                let Some(session) = self.sessions.get_mut(id) else { continue };
                self.pubsub.unsubscribe(id, &mut session.subscriptions, topic, &name);
                self.write_to(id, net, config, |reply, session| {
                    reply.push(3);
                    reply.bulk("sunsubscribe");
                    reply.bulk(&name);
                    reply.int(session.subscriptions.count_beside(topic));
                });
            }
        }
    }

    /// Returns `false` if the client is running a command.
    #[inline]
    fn write_to(
        &mut self,
        id: ConnId,
        net: &mut Net,
        config: &Config,
        write: impl FnOnce(&mut Reply, &Session),
    ) -> bool {
        let Some(session) = self.sessions.get(id) else { return false };
        net.update(id, |conn| {
            conn.set_output_limit(session.output_limit(config));
            if conn.is_open() {
                write(&mut conn.reply, session);
            }
            if config.maxmemory_clients != Share::Bytes(0) {
                let (input, output) = (&conn.requests, &conn.reply);
                let bytes = client_bytes(session, input, output, &self.watches, &self.blocking);
                self.memory.set(id, bytes);
            }
        });
        true
    }

    #[inline]
    pub fn has_deferred_pushes(&self) -> bool {
        !self.deferred_pushes.is_empty()
    }

    /// Sets aside the messages for the client that is checked out, so that others can be checked in and out.
    pub fn set_aside_pushes(&mut self) -> Vec<(ConnId, Notice)> {
        mem::take(&mut self.deferred_pushes)
    }

    pub fn restore_pushes(&mut self, pushes: Vec<(ConnId, Notice)>) {
        self.deferred_pushes.splice(..0, pushes);
    }

    /// Tells a client that is checked out what has been deferred, ahead of its next reply.
    #[cold]
    pub fn catch_up(&mut self, session: &Session, reply: &mut Reply) {
        for (_, notice) in self.deferred_pushes.extract_if(.., |(id, _)| *id == session.conn) {
            notice.write(reply, session);
        }
    }
}
