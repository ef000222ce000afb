//! A model of a server: its role, its replication link, and the hello channel.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::wire::{SERVER_PORT, Wire, encode, host_of, node_of, words_of};
use crate::simulation::{ConnId, Input, NodeId};

const BEAT_MS: u64 = 500;
const LINK_TIMEOUT_MS: u64 = 3000;

#[derive(Default)]
pub struct Store {
    pub master: Option<NodeId>,
    /// What its config file says.
    pub saved_master: Option<NodeId>,
    pub priority: u64,
    pub offset: u64,
    uses_names: bool,
    run_id: String,
    clients: BTreeMap<ConnId, NodeId>,
    replicas: BTreeMap<ConnId, NodeId>,
    subscribers: BTreeSet<ConnId>,
    transactions: BTreeMap<ConnId, Vec<Vec<String>>>,
    link: Option<ConnId>,
    heard_at_ms: u64,
    link_down_since_ms: Option<u64>,
    next_beat_ms: u64,
}

impl Store {
    pub fn new(master: Option<NodeId>, uses_names: bool, now_ms: u64) -> Self {
        Self {
            master,
            saved_master: master,
            priority: 100,
            uses_names,
            link_down_since_ms: Some(now_ms),
            ..Self::default()
        }
    }

    pub fn is_link_up(&self) -> bool {
        self.link_down_since_ms.is_none()
    }

    pub fn next_deadline_ms(&self) -> u64 {
        self.next_beat_ms
    }

    pub fn handle(&mut self, input: Input<Vec<u8>>, wire: &mut Wire) {
        match input {
            Input::Timer => self.beat(wire),
            Input::Accepted(conn, from) => _ = self.clients.insert(conn, from),
            Input::Received(conn, _) if Some(conn) == self.link => {
                (self.heard_at_ms, self.link_down_since_ms) = (wire.now_ms(), None);
            }
            Input::Received(conn, request) => {
                let reply = self.answer(conn, words_of(&request), wire);
                wire.send(conn, reply);
            }
            Input::Closed(conn) => self.close(conn, wire),
            Input::Connected(_) => {}
        }
    }

    fn beat(&mut self, wire: &mut Wire) {
        if self.run_id.is_empty() {
            self.run_id = format!("{:020}{:020}", wire.id(), wire.now_ms());
        }
        self.next_beat_ms = wire.now_ms() + BEAT_MS;
        if self.is_source() {
            self.replicas.keys().for_each(|&conn| wire.send(conn, b"+PING\r\n".into()));
        }
        if let Some(link) = self.link.filter(|_| wire.now_ms() > self.heard_at_ms + LINK_TIMEOUT_MS)
        {
            self.close(link, wire);
        }
        if let (Some(master), None) = (self.master, self.link) {
            let link = wire.connect(master);
            wire.send(link, encode(|request| request.bulks(["PSYNC"])));
            (self.link, self.heard_at_ms) = (Some(link), wire.now_ms());
        }
    }

    fn is_source(&self) -> bool {
        self.master.is_none() || self.is_link_up()
    }

    fn close(&mut self, conn: ConnId, wire: &mut Wire) {
        wire.close(conn);
        self.clients.remove(&conn);
        self.replicas.remove(&conn);
        self.subscribers.remove(&conn);
        if self.link.take_if(|link| *link == conn).is_some() {
            self.link_down_since_ms.get_or_insert(wire.now_ms());
        }
    }

    fn answer(&mut self, conn: ConnId, words: Vec<String>, wire: &mut Wire) -> Vec<u8> {
        if let Some(queue) = self.transactions.get_mut(&conn).filter(|_| words[0] != "EXEC") {
            queue.push(words);
            return b"+QUEUED\r\n".into();
        }
        match Vec::from_iter(words.iter().map(String::as_str))[..] {
            ["PING"] => return b"+PONG\r\n".into(),
            ["INFO"] => return encode(|reply| reply.bulk(self.info(wire.now_ms()))),
            ["MULTI"] => _ = self.transactions.insert(conn, Vec::new()),
            ["EXEC"] => {
                for words in self.transactions.remove(&conn).unwrap() {
                    self.answer(conn, words, wire);
                }
            }
            ["SLAVEOF", "NO", "ONE"] => self.follow(None, wire),
            ["SLAVEOF", host, _] => self.follow(Some(node_of(host)), wire),
            ["CONFIG", "REWRITE"] => self.saved_master = self.master,
            ["CLIENT", "SETNAME", _] => {}
            ["CLIENT", "KILL", ..] => {
                let others = Vec::from_iter(self.clients.keys().copied().filter(|&it| it != conn));
                others.into_iter().for_each(|other| self.close(other, wire));
            }
            ["SUBSCRIBE", _] => _ = self.subscribers.insert(conn),
            ["PUBLISH", channel, hello] => {
                let message = encode(|reply| reply.bulks(["message", channel, hello]));
                self.subscribers.iter().for_each(|&conn| wire.send(conn, message.clone()));
            }
            ["PSYNC"] if self.is_source() => self.replicas.extend(self.clients.remove_entry(&conn)),
            ["PSYNC"] => self.close(conn, wire),
            _ => panic!("a server was sent {words:?}"),
        }
        b"+OK\r\n".into()
    }

    fn follow(&mut self, master: Option<NodeId>, wire: &mut Wire) {
        if std::mem::replace(&mut self.master, master) != master {
            let links = Vec::from_iter(self.replicas.keys().copied().chain(self.link));
            links.into_iter().for_each(|link| self.close(link, wire));
            (self.link_down_since_ms, self.next_beat_ms) = (Some(wire.now_ms()), 0);
        }
    }

    fn info(&self, now_ms: u64) -> String {
        let role = if self.master.is_some() { "slave" } else { "master" };
        let mut info = format!("run_id:{}\r\nrole:{role}\r\n", self.run_id);
        if let Some(master) = self.master {
            let (host, status) =
                (host_of(master, self.uses_names), if self.is_link_up() { "up" } else { "down" });
            _ = write!(
                info,
                "master_host:{host}\r\nmaster_port:{SERVER_PORT}\r\nmaster_link_status:{status}\r\n\
                 slave_priority:{}\r\nslave_repl_offset:{}\r\n",
                self.priority, self.offset
            );
            if let Some(since_ms) = self.link_down_since_ms {
                _ = write!(
                    info,
                    "master_link_down_since_seconds:{}\r\n",
                    (now_ms - since_ms) / 1000
                );
            }
        }
        for (index, &replica) in self.replicas.values().enumerate() {
            let host = host_of(replica, self.uses_names);
            _ = write!(info, "slave{index}:ip={host},port={SERVER_PORT},state=online\r\n");
        }
        info
    }
}
