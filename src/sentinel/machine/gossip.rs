//! Hellos: sending ours, and learning of Sentinels and of newer configurations from the others'.

use super::context::{Context, Level};
use super::group::{Group, Who};
use super::hello::{HELLO_CHANNEL, Hello};
use super::info::Role;
use super::link::{Link, Request};
use super::names::Address;
use super::peer::{Peer, SharedLink};
use super::server::Server;

impl Group {
    pub fn send_hellos(&mut self, cx: &mut Context) {
        let (master, is_master_paused) =
            (self.current_master().clone(), self.is_master_handing_over());
        let (name, settings, config_epoch) = (&self.name, &self.settings, self.config_epoch);
        let greet = |link: &mut Link, sent_at_ms: &mut Option<u64>, cx: &mut Context| {
            let Some(local_ip) = link.local_ip().filter(|_| link.can_take_more()) else { return };
            if cx.is_period_over(sent_at_ms, cx.periods.publish) {
                let host = match cx.options.announced_host.as_str() {
                    "" => local_ip.to_canonical().to_string(),
                    announced => announced.into(),
                };
                let hello = Hello {
                    sender: Address { host, port: cx.own_port() },
                    id: &cx.id,
                    current_epoch: cx.epoch,
                    group: name,
                    master: cx.announced(&master),
                    config_epoch,
                };
                let hello = hello.to_string();
                link.send(
                    &[b"PUBLISH", HELLO_CHANNEL.as_bytes(), hello.as_bytes()],
                    Request::Other,
                    settings,
                    cx,
                );
            }
        };
        // A pause would hold up `PUBLISH`, and behind it the command that ends the pause.
        let master = (!is_master_paused).then_some(&mut self.master);
        for server in master.into_iter().chain(&mut self.replicas) {
            greet(&mut server.commands, &mut server.hello_sent_at_ms, cx);
        }
        for peer in &mut self.peers {
            greet(&mut peer.link.borrow_mut(), &mut peer.hello_sent_at_ms, cx);
        }
    }

    /// Makes the next hellos go out at once.
    pub fn hurry_hellos(&mut self) {
        self.servers_mut().for_each(|(_, server)| server.hello_sent_at_ms = None);
        self.peers.iter_mut().for_each(|peer| peer.hello_sent_at_ms = None);
    }

    pub fn find_peer(&self, id: &str) -> Option<usize> {
        self.peers.iter().position(|peer| peer.id == id)
    }

    pub fn add_peer(&mut self, id: &str, link: SharedLink, cx: &mut Context) -> usize {
        self.peers.push(Peer::new(id, link, cx.now_ms));
        cx.is_unsaved = true;
        self.wake();
        self.peers.len() - 1
    }

    /// Takes the epoch and the master from a hello, where they are newer.
    pub fn take_hello(&mut self, hello: &Hello, sender: usize, cx: &mut Context) {
        self.peers[sender].hello_heard_at_ms = cx.now_ms;
        self.raise_epoch(hello.current_epoch.max(hello.config_epoch), cx);
        if !cx.accepts(&hello.master) {
            return;
        }
        cx.names.keep(&hello.master.host, cx.now_ms);
        if hello.config_epoch <= self.config_epoch {
            return;
        }
        (self.config_epoch, cx.is_unsaved) = (hello.config_epoch, true);
        self.wake();
        if !cx.names.are_same(&hello.master, self.master.address()) {
            self.warn("+config-update-from", Who::Peer(sender), cx);
            self.run_reconfig_script("observer", &hello.master, cx);
            self.switch_master(&hello.master, cx);
        } else if self.failover.is_some_and(|own| own.epoch <= hello.config_epoch) {
            self.end_failover(cx);
        }
    }

    pub fn raise_epoch(&self, epoch: u64, cx: &mut Context) {
        if epoch > cx.epoch {
            (cx.epoch, cx.is_unsaved) = (epoch, true);
            self.warn_with("+new-epoch", epoch, cx);
        }
    }

    /// Makes that server the master, and the old master one of its replicas.
    pub fn switch_master(&mut self, address: &Address, cx: &mut Context) {
        self.end_failover(cx);
        let (old, new) = (cx.announced(self.master.address()), cx.announced(address));
        let text = format!("{} {} {} {} {}", self.name, old.host, old.port, new.host, new.port);
        self.warn_with("+switch-master", text, cx);
        let master =
            match self.replicas.iter().position(|it| cx.names.are_same(it.address(), address)) {
                Some(index) => self.replicas.remove(index),
                None => Server::new(address.clone(), Role::Master, &self.name, cx.now_ms),
            };
        self.replicas.push(std::mem::replace(&mut self.master, master));
        for (who, server) in self.servers_mut() {
            server.take_role(
                if who == Who::Master { Role::Master } else { Role::Replica },
                cx.now_ms,
            );
        }
        (0..self.replicas.len()).for_each(|index| self.notice("+slave", Who::Replica(index), cx));
        self.peers.iter_mut().for_each(|peer| peer.agreed_at_ms = None);
        (self.agreed_down_since_ms, self.next_failover_at_ms, self.split_votes) = (None, 0, 0);
        cx.is_unsaved = true;
        // The links have new questions to send.
        cx.is_due(cx.now_ms + 1);
    }

    /// Forgets a Sentinel whose address is now another's.
    pub fn evict_peer_at(&mut self, address: &Address, but: &str, cx: &mut Context) {
        let is_there = |peer: &Peer| peer.id != but && cx.names.are_same(&peer.address(), address);
        if let Some(index) = self.peers.iter().position(is_there) {
            self.notice("+sentinel-invalid-addr", Who::Peer(index), cx);
            self.peers.remove(index);
            cx.is_unsaved = true;
        }
    }

    pub fn note_peer_moved(&self, hello: &Hello, other_groups: usize, cx: &mut Context) {
        let (master, Address { host, port }) = (self.describe(Who::Master, cx), &hello.sender);
        let text = format!("{master} ip {host} port {port} for {}", hello.id);
        cx.event(Level::Notice, "+sentinel-address-switch", text);
        if let Some(index) = self.find_peer(hello.id).filter(|_| other_groups > 0) {
            let peer = self.describe(Who::Peer(index), cx);
            let text = format!("{peer} {other_groups} additional matching instances");
            cx.event(Level::Notice, "+sentinel-address-update", text);
        }
    }
}
