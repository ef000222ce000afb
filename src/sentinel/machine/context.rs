//! What all parts of the machine share: the time, the Sentinel's own state, and the actions that it asks for.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::SocketAddr;
use std::rc::Rc;

use super::names::{Address, Names, is_ip};
use super::settings::{Credentials, Options, Periods};

/// One connection. Ids are never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkId(u64);

/// How an event is logged. Warnings also go to the notification script, and all but `Debug` are published.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Debug,
    Verbose,
    Notice,
    Warning,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// To be answered by `dialled` or `closed`. The host is for TLS.
    Connect {
        link: LinkId,
        host: String,
        address: SocketAddr,
    },
    Send(LinkId, Vec<u8>),
    Close(LinkId),
    /// To be answered by `resolved`.
    Resolve(String),
    Event {
        level: Level,
        channel: &'static str,
        text: String,
    },
    Log(Level, String),
    /// The script's path, and then its arguments.
    RunScript(Vec<String>),
    /// `SENTINEL SIMULATE-FAILURE` ends the process here.
    Crash,
}

/// Where `SENTINEL SIMULATE-FAILURE` has asked for a crash.
#[derive(Clone, Copy, Default)]
pub struct Crashes {
    pub after_election: bool,
    pub after_promotion: bool,
}

/// What the machine must know of the process that it runs in.
pub struct Surroundings {
    pub port: u16,
    /// Its own `requirepass`, which it tries on other Sentinels unless it has been given another.
    pub password: Vec<u8>,
    pub seed: u64,
}

pub struct Context {
    pub now_ms: u64,
    pub id: String,
    pub epoch: u64,
    pub options: Options,
    pub periods: Periods,
    pub crashes: Crashes,
    pub tilted_at_ms: Option<u64>,
    pub names: Names,
    pub random: fastrand::Rng,
    pub actions: Vec<Action>,
    /// Whether the config file lags behind.
    pub is_unsaved: bool,
    /// The earliest time that [`is_due`](Self::is_due) was asked about in vain.
    pub wake_at_ms: u64,
    surroundings: Surroundings,
    /// For each open link to a server, the name of its group.
    link_groups: BTreeMap<LinkId, Rc<str>>,
    links_opened: u64,
}

impl Context {
    pub fn new(surroundings: Surroundings, now_ms: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(surroundings.seed);
        Self {
            now_ms,
            id: std::iter::repeat_with(|| random.digit(16)).take(40).collect(),
            epoch: 0,
            options: Options::default(),
            periods: Periods::default(),
            crashes: Crashes::default(),
            tilted_at_ms: None,
            names: Names::default(),
            random,
            actions: Vec::new(),
            is_unsaved: true,
            wake_at_ms: now_ms,
            surroundings,
            link_groups: BTreeMap::new(),
            links_opened: 0,
        }
    }

    /// Whether that time has come. If not, whoever asks is run again when it has, so no rule needs a timer.
    pub fn is_due(&mut self, at_ms: u64) -> bool {
        if at_ms > self.now_ms {
            self.wake_at_ms = self.wake_at_ms.min(at_ms);
        }
        at_ms <= self.now_ms
    }

    /// Whether something that is done every `period_ms` is due. If so, it counts as done now.
    pub fn is_period_over(&mut self, done_at_ms: &mut Option<u64>, period_ms: u64) -> bool {
        let is_due = done_at_ms.is_none_or(|at_ms| self.is_due(at_ms + period_ms));
        if is_due {
            *done_at_ms = Some(self.now_ms);
            self.is_due(self.now_ms + period_ms);
        }
        is_due
    }

    pub fn age_ms(&self, at_ms: u64) -> u64 {
        self.now_ms.saturating_sub(at_ms)
    }

    pub fn event(&mut self, level: Level, channel: &'static str, text: impl Display) {
        self.actions.push(Action::Event { level, channel, text: text.to_string() });
    }

    pub fn log(&mut self, level: Level, text: String) {
        self.actions.push(Action::Log(level, text));
    }

    /// Whether the address may be used: a host name only under `resolve-hostnames`.
    pub fn accepts(&self, address: &Address) -> bool {
        self.options.resolves_hostnames || is_ip(&address.host)
    }

    /// The address as clients, servers and other Sentinels are told it.
    pub fn announced(&self, address: &Address) -> Address {
        let ip = self.names.ip_of(&address.host).filter(|_| !self.options.announces_hostnames);
        Address { host: ip.map_or_else(|| address.host.clone(), |ip| ip.to_string()), ..*address }
    }

    pub fn own_port(&self) -> u16 {
        match self.options.announced_port {
            0 => self.surroundings.port,
            announced => announced,
        }
    }

    pub fn peer_credentials(&self) -> Credentials {
        match self.options.credentials.password.is_empty() {
            true => Credentials { user: Vec::new(), password: self.surroundings.password.clone() },
            false => self.options.credentials.clone(),
        }
    }

    pub fn connect(&mut self, host: &str, address: SocketAddr, group: Option<&Rc<str>>) -> LinkId {
        self.links_opened += 1;
        let link = LinkId(self.links_opened);
        self.link_groups.extend(group.map(|group| (link, group.clone())));
        self.actions.push(Action::Connect { link, host: host.into(), address });
        link
    }

    pub fn close(&mut self, link: LinkId) {
        self.link_groups.remove(&link);
        self.actions.push(Action::Close(link));
    }

    pub fn group_of(&self, link: LinkId) -> Option<Rc<str>> {
        self.link_groups.get(&link).cloned()
    }
}
