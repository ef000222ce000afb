//! A master with its replicas and the other Sentinels that watch it, and the events about them.
//!
//! The rules that act on a group are in the files beside this one. `Group::tend` applies them all.

use std::fmt::Display;
use std::iter;
use std::rc::Rc;

use super::context::{Action, Context, Level};
use super::info::Role;
use super::names::Address;
use super::peer::{Peer, Vote};
use super::server::Server;
use super::settings::Settings;

/// A member of a group. An index holds while a failover runs, since replicas are then only added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Who {
    Master,
    Replica(usize),
    Peer(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    MasterDown,
    /// `SENTINEL FAILOVER`, which needs no election.
    Forced,
    /// `SENTINEL FAILOVER COORDINATED`, in which the master hands over and no write is lost.
    Coordinated,
}

/// The later stages hold the index of the chosen replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Electing,
    Selecting,
    Ordering(usize),
    Promoting(usize),
    Reconfiguring(usize),
}

#[derive(Clone, Copy)]
pub struct Failover {
    pub epoch: u64,
    pub cause: Cause,
    pub stage: Stage,
    pub stage_since_ms: u64,
    pub ordered_at_ms: Option<u64>,
}

pub struct Group {
    pub name: Rc<str>,
    pub settings: Settings,
    pub master: Server,
    pub replicas: Vec<Server>,
    pub peers: Vec<Peer>,
    /// The epoch of the failover that made this master. The highest wins.
    pub config_epoch: u64,
    pub vote: Vote,
    /// Nobody hears of a vote before it is on the disk.
    pub is_vote_saved: bool,
    /// Since when a quorum has held the master to be down.
    pub agreed_down_since_ms: Option<u64>,
    pub failover: Option<Failover>,
    /// No failover is begun before this.
    pub next_failover_at_ms: u64,
    /// The elections without a winner since the master went down.
    pub split_votes: u32,
    pub wake_at_ms: u64,
}

impl Group {
    pub fn new(name: &str, master: Address, settings: Settings, now_ms: u64) -> Self {
        let name = Rc::from(name);
        Self {
            master: Server::new(master, Role::Master, &name, now_ms),
            name,
            settings,
            replicas: Vec::new(),
            peers: Vec::new(),
            config_epoch: 0,
            vote: Vote::default(),
            is_vote_saved: true,
            agreed_down_since_ms: None,
            failover: None,
            next_failover_at_ms: 0,
            split_votes: 0,
            wake_at_ms: 0,
        }
    }

    pub fn wake(&mut self) {
        self.wake_at_ms = 0;
    }

    pub fn stage(&self) -> Option<Stage> {
        self.failover.map(|failover| failover.stage)
    }

    /// The master that clients are sent to, which is the promoted replica as soon as there is one.
    pub fn current_master(&self) -> &Address {
        match self.stage() {
            Some(Stage::Reconfiguring(promoted)) => self.replicas[promoted].address(),
            _ => self.master.address(),
        }
    }

    pub fn servers(&self) -> impl Iterator<Item = &Server> {
        iter::once(&self.master).chain(&self.replicas)
    }

    pub fn servers_mut(&mut self) -> impl Iterator<Item = (Who, &mut Server)> {
        let replicas = self.replicas.iter_mut().enumerate();
        let replicas = replicas.map(|(index, replica)| (Who::Replica(index), replica));
        iter::once((Who::Master, &mut self.master)).chain(replicas)
    }

    /// The master, unless a replica is meant.
    pub fn server_mut(&mut self, who: Who) -> (&mut Server, &Settings) {
        match who {
            Who::Replica(index) => (&mut self.replicas[index], &self.settings),
            Who::Master | Who::Peer(_) => (&mut self.master, &self.settings),
        }
    }

    /// Adds a replica unless the server is known, and says which it has become.
    pub fn add_replica(&mut self, address: Address, cx: &mut Context) -> Option<Who> {
        if self.servers().any(|known| cx.names.are_same(known.address(), &address)) {
            return None;
        }
        self.replicas.push(Server::new(address, Role::Replica, &self.name, cx.now_ms));
        cx.is_unsaved = true;
        Some(Who::Replica(self.replicas.len() - 1))
    }

    pub fn disconnect(&mut self, cx: &mut Context) {
        self.servers_mut().for_each(|(_, server)| server.disconnect(cx));
        self.wake();
    }

    /// The Sentinels that are needed to authorize a failover, whatever the quorum.
    pub fn majority(&self) -> u64 {
        self.peers.len().div_ceil(2) as u64 + 1
    }
}

/// Events.
impl Group {
    /// A member's role, name and announced address.
    pub fn identify(&self, who: Who, cx: &Context) -> (&'static str, String, Address) {
        match who {
            Who::Master => ("master", self.name.to_string(), cx.announced(self.master.address())),
            Who::Peer(index) => {
                let peer = &self.peers[index];
                ("sentinel", peer.id.clone(), cx.announced(&peer.address()))
            }
            Who::Replica(index) => {
                let address = cx.announced(self.replicas[index].address());
                let name = match &address {
                    Address { host, port } if host.contains(':') => format!("[{host}]:{port}"),
                    Address { host, port } => format!("{host}:{port}"),
                };
                ("slave", name, address)
            }
        }
    }

    /// As the text of an event begins.
    pub fn describe(&self, who: Who, cx: &Context) -> String {
        let (role, name, Address { host, port }) = self.identify(who, cx);
        let master = cx.announced(self.master.address());
        match who {
            Who::Master => format!("{role} {name} {host} {port}"),
            _ => format!(
                "{role} {name} {host} {port} @ {} {} {}",
                self.name, master.host, master.port
            ),
        }
    }

    pub fn notice(&self, channel: &'static str, who: Who, cx: &mut Context) {
        cx.event(Level::Notice, channel, self.describe(who, cx));
    }

    pub fn warn(&self, channel: &'static str, who: Who, cx: &mut Context) {
        self.warn_with(channel, self.describe(who, cx), cx);
    }

    pub fn warn_with(&self, channel: &'static str, text: impl Display, cx: &mut Context) {
        cx.event(Level::Warning, channel, &text);
        let script = &self.settings.notification_script;
        if !script.is_empty() {
            cx.actions.push(Action::RunScript(vec![
                script.clone(),
                channel.into(),
                text.to_string(),
            ]));
        }
    }

    /// `part` is the one that this Sentinel has had in the failover.
    pub fn run_reconfig_script(&self, part: &str, new_master: &Address, cx: &mut Context) {
        let script = self.settings.reconfig_script.as_str();
        if !script.is_empty() {
            let ends = [self.master.address(), new_master].map(|address| cx.announced(address));
            let ends = ends.into_iter().flat_map(|Address { host, port }| [host, port.to_string()]);
            let words = [script, &self.name, part, "start"].map(String::from);
            cx.actions.push(Action::RunScript(words.into_iter().chain(ends).collect()));
        }
    }
}
