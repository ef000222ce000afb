//! Sentinel's protocol, as a state machine without I/O or a clock: time and input in, [`Action`]s out.
//!
//! Its owner sets the time, hands in what has happened, calls `step`, saves the file if it lags, and does what was
//! asked. A group is looked at only when something has happened to it, or a time that it waits for has come.

mod context;
mod control;
mod election;
mod failover;
mod gossip;
mod group;
mod hello;
mod info;
mod link;
mod names;
mod peer;
mod report;
mod server;
mod settings;
mod statements;
#[cfg(test)]
mod tests;
mod watch;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::rc::Rc;

use self::context::Context;
pub use self::context::{Action, Crashes, Level, LinkId, Surroundings};
use self::group::{Group, Who};
pub use self::hello::HELLO_CHANNEL;
use self::hello::Hello;
use self::link::{Link, Request};
use self::names::Address;
use self::peer::{PeerLinks, SharedLink};
pub use self::report::Fields;
pub use self::settings::{Fault, Options, Periods};
use crate::resp::Frame;

/// The longest time between two steps, by which a stall is told from rest.
const HEARTBEAT_MS: u64 = 100;

pub struct Machine {
    cx: Context,
    groups: BTreeMap<Rc<str>, Group>,
    peer_links: PeerLinks,
    tilts: u64,
    next_deadline_ms: u64,
}

/// Time, and what comes out.
impl Machine {
    /// It must precede all input of that moment. After a stall every member looks dead, so nothing is done for a while.
    pub fn set_time(&mut self, now_ms: u64) {
        let gap_ms = now_ms.saturating_sub(self.cx.now_ms);
        self.cx.now_ms += gap_ms;
        if gap_ms > self.cx.periods.tilt_trigger {
            (self.cx.tilted_at_ms, self.tilts) = (Some(now_ms), self.tilts + 1);
            self.cx.event(Level::Warning, "+tilt", "#tilt mode entered");
        }
    }

    pub fn step(&mut self) {
        let (now_ms, tilt_ms) = (self.cx.now_ms, self.cx.periods.tilt);
        if self.cx.tilted_at_ms.take_if(|at_ms| now_ms >= *at_ms + tilt_ms).is_some() {
            self.cx.event(Level::Warning, "-tilt", "#tilt mode exited");
            self.wake_all();
        }
        self.next_deadline_ms = now_ms + HEARTBEAT_MS;
        for group in self.groups.values_mut() {
            if group.wake_at_ms <= now_ms {
                self.cx.wake_at_ms = now_ms + self.cx.periods.ping;
                group.tend(&mut self.cx);
                group.wake_at_ms = self.cx.wake_at_ms;
            }
            self.next_deadline_ms = self.next_deadline_ms.min(group.wake_at_ms);
        }
        self.peer_links.drop_unused(&mut self.cx);
    }

    pub fn next_deadline_ms(&self) -> u64 {
        self.next_deadline_ms
    }

    pub fn take_actions(&mut self) -> Vec<Action> {
        let lookups = self.cx.names.take_lookups().into_iter().map(Action::Resolve);
        self.cx.actions.drain(..).chain(lookups).collect()
    }

    pub fn is_unsaved(&self) -> bool {
        self.cx.is_unsaved
    }

    /// The [`statements`](Self::statements) of this moment are on the disk, so the votes may be told.
    pub fn note_saved(&mut self) {
        self.cx.is_unsaved = false;
        for group in self.groups.values_mut().filter(|group| !group.is_vote_saved) {
            group.is_vote_saved = true;
            group.wake();
        }
    }

    fn wake_all(&mut self) {
        self.groups.values_mut().for_each(Group::wake);
        self.next_deadline_ms = self.cx.now_ms;
    }
}

/// What comes in.
impl Machine {
    pub fn dialled(&mut self, id: LinkId, local_ip: IpAddr) {
        self.with_link(id, |link, _| link.note_dialled(local_ip));
    }

    pub fn closed(&mut self, id: LinkId) {
        self.with_link(id, Link::close);
    }

    /// With no address if the lookup has failed.
    pub fn resolved(&mut self, host: &str, ips: &[IpAddr]) {
        if ips.is_empty() && !self.cx.names.is_failing(host) {
            self.cx.log(Level::Warning, format!("Failed to resolve hostname '{host}'"));
        }
        if self.cx.names.learn(host, ips, self.cx.now_ms) {
            self.wake_all();
        }
    }

    pub fn received(&mut self, id: LinkId, bytes: &[u8]) {
        if let Some(link) = self.peer_links.find(id) {
            return self.receive_from_peer(&link, bytes);
        }
        let Some(group) = self.cx.group_of(id).and_then(|name| self.groups.get_mut(&name)) else {
            return;
        };
        let found = group.servers_mut().find_map(|(who, server)| Some((who, server.link(id)?)));
        let Some((who, link)) = found else { return };
        let replies = link.receive(bytes, &mut self.cx);
        group.wake();
        let mut hellos = Vec::new();
        for (request, reply) in parse_all(&replies) {
            match (request, &reply) {
                (Request::Subscription, Frame::Array(items)) => {
                    if let [Frame::Bulk(b"message"), _, Frame::Bulk(hello)] = items[..] {
                        hellos.push(hello);
                    }
                }
                _ => group.take_reply(who, request, &reply, &mut self.cx),
            }
        }
        hellos.into_iter().for_each(|hello| self.hear_hello(hello));
    }

    /// From a server's hello channel, or from another Sentinel directly.
    pub fn hear_hello(&mut self, message: &[u8]) {
        let is_news = |hello: &Hello| hello.id != self.cx.id && self.cx.accepts(&hello.sender);
        let Some(hello) = Hello::parse(message).filter(is_news) else { return };
        let Some(group) = self.groups.get(hello.group) else { return };
        let known = group.find_peer(hello.id).map(|index| group.peers[index].address());
        if !known.as_ref().is_some_and(|known| self.cx.names.are_same(known, &hello.sender)) {
            self.place_peer(&hello, known);
        }
        if let Some(group) = self.groups.get_mut(hello.group)
            && let Some(sender) = group.find_peer(hello.id)
        {
            group.take_hello(&hello, sender, &mut self.cx);
        }
    }

    /// Adds a Sentinel to the hello's group, or moves it in all groups from the address that it had.
    fn place_peer(&mut self, hello: &Hello, old: Option<Address>) {
        let (cx, mut moved) = (&mut self.cx, 0);
        let link = self.peer_links.to(&hello.sender, cx.now_ms);
        for group in self.groups.values_mut() {
            group.evict_peer_at(&hello.sender, hello.id, cx);
            let is_meant = |&index: &usize| Some(group.peers[index].address()) == old;
            if let Some(index) = group.find_peer(hello.id).filter(is_meant) {
                group.peers.remove(index);
                group.add_peer(hello.id, link.clone(), cx);
                moved += 1;
            }
        }
        match self.groups.get_mut(hello.group) {
            Some(group) if moved > 0 => group.note_peer_moved(hello, moved - 1, cx),
            Some(group) => {
                let index = group.add_peer(hello.id, link, cx);
                group.notice("+sentinel", Who::Peer(index), cx);
            }
            None => {}
        }
    }

    fn receive_from_peer(&mut self, link: &SharedLink, bytes: &[u8]) {
        let replies = link.borrow_mut().receive(bytes, &mut self.cx);
        for (request, reply) in parse_all(&replies) {
            match request {
                Request::Ping => self.wake_all(),
                Request::Verdict { group, master, election } => {
                    if let Some(group) =
                        self.groups.get_mut(group).filter(|it| it.master.address() == master)
                    {
                        group.take_verdict(link, *election, &reply, &mut self.cx);
                    }
                }
                _ => {}
            }
        }
    }

    fn with_link(&mut self, id: LinkId, change: impl FnOnce(&mut Link, &mut Context)) {
        if let Some(link) = self.peer_links.find(id) {
            change(&mut link.borrow_mut(), &mut self.cx);
            self.wake_all();
        } else if let Some(group) = self.cx.group_of(id).and_then(|name| self.groups.get_mut(&name))
        {
            group.wake();
            self.next_deadline_ms = self.cx.now_ms;
            if let Some(link) = group.servers_mut().find_map(|(_, server)| server.link(id)) {
                change(link, &mut self.cx);
            }
        }
    }
}

fn parse_all(replies: &[(Request, Vec<u8>)]) -> impl Iterator<Item = (&Request, Frame<'_>)> {
    replies.iter().filter_map(|(request, bytes)| Some((request, Frame::parse(bytes).ok()??.0)))
}
