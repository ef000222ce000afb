//! What this node knows of one node of the cluster, which may be itself.

use std::cell::OnceCell;
use std::fmt;
use std::net::IpAddr;
use std::rc::Rc;

use super::id::NodeId;
use crate::base::clock::Reading;
use crate::base::slot_set::SlotSet;
use crate::config::EndpointType;

/// A member's index in the topology. It is given out again once the member has been removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place(pub(super) u16);

/// A connection of the bus. It is never given out twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub(super) u64);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Address {
    /// An IP address, or a name that stands in `cluster-announce-ip`. Empty while it is unknown.
    pub host: Rc<str>,
    pub tcp_port: u16,
    pub tls_port: u16,
    pub bus_port: u16,
}

impl Address {
    /// From the port that the cluster goes by, which depends on `tls-cluster`, and the other one.
    pub fn new(host: Rc<str>, [main, other]: [u16; 2], bus_port: u16, is_tls: bool) -> Self {
        let (tcp_port, tls_port) = if is_tls { (other, main) } else { (main, other) };
        Self { host, tcp_port, tls_port, bus_port }
    }

    pub fn port(&self, is_tls: bool) -> u16 {
        if is_tls { self.tls_port } else { self.tcp_port }
    }
}

/// What a node says of itself in the extensions of its pings. Empty and zero stand for nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Labels {
    pub hostname: String,
    pub nodename: String,
    pub client_ipv4: String,
    pub client_ipv6: String,
    pub client_tcp_port: u16,
    pub client_tls_port: u16,
    pub zone: String,
}

/// Whether another node's text can stand in `nodes.conf`, a reply and the log as it is.
pub fn is_label(text: &[u8]) -> bool {
    text.iter().all(|byte| byte.is_ascii_graphic() && !b",=\"'\\".contains(byte))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Master,
    /// Of this master, if that is known.
    Replica(Option<Place>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Fine,
    /// It has not answered this node in time.
    Suspected,
    /// Most masters agree on that, as was learned at this time.
    Failed(Reading),
}

/// Which extensions a node understands, as its heartbeats show.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    #[default]
    Plain,
    /// Only host names. It logs a warning for each other extension.
    Redis70,
    Redis72,
    /// Also the secret.
    Redis8,
    Valkey,
    Spindle,
}

/// A node is known only by its address, under a made-up id, until it has answered.
#[derive(Clone, Copy, Debug)]
pub struct Handshake {
    pub since: Reading,
    /// Whether it is asked to take this node in.
    pub meets: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Contact {
    pub outbound: Option<LinkId>,
    pub inbound: Option<LinkId>,
    pub next_dial_at: Reading,
    /// Of the oldest ping that has no answer.
    pub pinged_at: Option<Reading>,
    /// Of its last answer, to this node or to one that has told of it.
    pub ponged_at: Option<Reading>,
    /// Of its last packet of any kind.
    pub heard_at: Reading,
    pub dialect: Dialect,
    /// When it was last asked to take this node in, until it shows that it has by dialling back.
    pub met_at: Option<Reading>,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub id: NodeId,
    pub shard: NodeId,
    pub address: Address,
    pub labels: Rc<Labels>,
    pub config_epoch: u64,
    /// Its place in its replication stream, as it last said.
    pub offset: u64,
    pub(super) place: Place,
    pub(super) role: Role,
    pub(super) health: Health,
    pub(super) slot_count: usize,
    /// Its slots as a bitmap, until they change. Most packets claim just these, and need no look at each slot.
    pub(super) slots: OnceCell<Rc<SlotSet>>,
    pub(super) handshake: Option<Handshake>,
    pub(super) contact: Contact,
    /// The masters that cannot reach it, with the time of each one's last report.
    pub(super) reports: Vec<(Place, Reading)>,
    pub(super) declines_failover: bool,
    /// Only a master that was meant to have replicas is sent one.
    pub(super) has_had_replicas: bool,
    pub(super) orphaned_at: Option<Reading>,
    /// The last of its replicas that got this node's vote, and when.
    pub(super) last_voted_for: Option<(Place, Reading)>,
}

/// How a client is to be told of nodes.
#[derive(Clone, Copy, Debug)]
pub struct Viewer {
    pub endpoint_type: EndpointType,
    pub is_tls: bool,
    pub ip: Option<IpAddr>,
}

impl Member {
    /// A master without slots, in a shard of its own.
    pub(super) fn new(id: NodeId, address: Address) -> Self {
        Self {
            id,
            shard: id,
            address,
            labels: Rc::default(),
            config_epoch: 0,
            offset: 0,
            place: Place(0),
            role: Role::Master,
            health: Health::Fine,
            slot_count: 0,
            slots: OnceCell::new(),
            handshake: None,
            contact: Contact::default(),
            reports: Vec::new(),
            declines_failover: false,
            has_had_replicas: false,
            orphaned_at: None,
            last_voted_for: None,
        }
    }

    pub fn is_master(&self) -> bool {
        matches!(self.role, Role::Master)
    }

    /// Whether its id is known, and not only its address.
    pub fn is_known(&self) -> bool {
        self.handshake.is_none()
    }

    /// As far as its heartbeats have shown.
    pub fn is_spindle(&self) -> bool {
        self.contact.dialect == Dialect::Spindle
    }

    pub fn is_failed(&self) -> bool {
        matches!(self.health, Health::Failed(_))
    }

    pub fn is_suspected(&self) -> bool {
        matches!(self.health, Health::Suspected)
    }

    pub fn slot_count(&self) -> usize {
        self.slot_count
    }

    /// The masters that have slots elect, and decide who has failed.
    pub fn is_voter(&self) -> bool {
        self.slot_count > 0
    }

    pub(super) fn is_fine(&self) -> bool {
        matches!(self.health, Health::Fine)
    }

    pub(super) fn master(&self) -> Option<Place> {
        match self.role {
            Role::Master => None,
            Role::Replica(master) => master,
        }
    }

    pub fn ip_for(&self, viewer: Viewer) -> &str {
        let announced = match viewer.ip {
            Some(IpAddr::V6(_)) => &self.labels.client_ipv6,
            Some(IpAddr::V4(_)) | None => &self.labels.client_ipv4,
        };
        if announced.is_empty() { &self.address.host } else { announced }
    }

    pub fn port_for(&self, is_tls: bool) -> u16 {
        match if is_tls { self.labels.client_tls_port } else { self.labels.client_tcp_port } {
            0 => self.address.port(is_tls),
            announced => announced,
        }
    }

    /// The host and the port that a redirect names.
    pub fn endpoint(&self, viewer: Viewer) -> (&str, u16) {
        let host = match viewer.endpoint_type {
            EndpointType::Ip => self.ip_for(viewer),
            EndpointType::Hostname if self.labels.hostname.is_empty() => "?",
            EndpointType::Hostname => &self.labels.hostname,
            EndpointType::Unknown => "",
        };
        (host, self.port_for(viewer.is_tls))
    }
}

/// As the log names it.
impl fmt::Display for Member {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} ({})", self.id, self.labels.nodename)
    }
}
