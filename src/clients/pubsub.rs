//! Who has subscribed to what.

use std::collections::BTreeSet;

use crate::base::glob;
use crate::base::hash::Key;
use crate::base::ids::ConnId;
use crate::collections::name_map::NameMap;

/// The three name spaces of subscriptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::ShardChannel];
}

type Names = BTreeSet<Box<[u8]>>;

/// One client's subscriptions.
#[derive(Default)]
pub struct Subscriptions {
    /// By topic. Most clients never subscribe, and pay only for the pointer.
    names: Option<Box<[Names; 3]>>,
    size_bytes: usize,
}

/// What a subscription takes: its name with the client and with the server, and its places in both.
fn size_of_subscription(name: &[u8]) -> usize {
    2 * name.len() + 128
}

impl Subscriptions {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.size_bytes == 0
    }

    pub fn size_bytes(&self) -> usize {
        self.size_bytes
    }

    pub fn of(&self, topic: Topic) -> &Names {
        static NONE: Names = Names::new();
        self.names.as_ref().map_or(&NONE, |names| &names[topic as usize])
    }

    /// The count in a confirmation: channels and patterns share one, shard channels have their own.
    pub fn count_beside(&self, topic: Topic) -> usize {
        match topic {
            Topic::ShardChannel => self.of(topic).len(),
            _ => self.of(Topic::Channel).len() + self.of(Topic::Pattern).len(),
        }
    }
}

#[derive(Default)]
pub struct PubSub([NameMap<BTreeSet<ConnId>>; 3]);

impl PubSub {
    /// The names that have subscribers, with those.
    pub fn of(&self, topic: Topic) -> &NameMap<BTreeSet<ConnId>> {
        &self.0[topic as usize]
    }

    pub fn subscribe(
        &mut self,
        client: ConnId,
        own: &mut Subscriptions,
        topic: Topic,
        name: &[u8],
    ) {
        if own.names.get_or_insert_default()[topic as usize].insert(name.into()) {
            own.size_bytes += size_of_subscription(name);
        }
        self.0[topic as usize].get_or_default(Key::new(name)).insert(client);
    }

    pub fn unsubscribe(
        &mut self,
        client: ConnId,
        own: &mut Subscriptions,
        topic: Topic,
        name: &[u8],
    ) {
        if own.names.as_mut().is_some_and(|names| names[topic as usize].remove(name)) {
            own.size_bytes -= size_of_subscription(name);
        }
        let (names, name) = (&mut self.0[topic as usize], Key::new(name));
        if names.get_mut(name).is_some_and(|clients| clients.remove(&client) && clients.is_empty())
        {
            names.remove(name);
        }
    }

    pub fn forget(&mut self, client: ConnId, own: &mut Subscriptions) {
        for topic in Topic::ALL {
            for name in own.of(topic).clone() {
                self.unsubscribe(client, own, topic, &name);
            }
        }
    }

    /// Hands `send` each group of receivers, with the words of their message.
    pub fn publish(
        &self,
        topic: Topic,
        channel: &[u8],
        message: &[u8],
        mut send: impl FnMut(&BTreeSet<ConnId>, &[&[u8]]),
    ) {
        let is_shard = topic == Topic::ShardChannel;
        if let Some(clients) = self.of(topic).get(Key::new(channel)) {
            send(clients, &[if is_shard { b"smessage" } else { b"message" }, channel, message]);
        }
        for (pattern, clients) in self.of(Topic::Pattern).iter().take_while(|_| !is_shard) {
            if glob::matches(pattern, channel) {
                send(clients, &[b"pmessage", pattern, channel, message]);
            }
        }
    }
}
