//! The packets of the bus, in version 1, which Redis and Valkey share. Numbers are big-endian.
//!
//! | Bytes | Of the header |
//! | --- | --- |
//! | 16 | `RCmb`, the length, the version, the sender's port, the type, the number of gossip entries |
//! | 24 | the current epoch, the config epoch, the replication offset |
//! | 40, 2048, 40, 46 | the sender's id, its shard's slots, its master's id, its announced address |
//! | 2, 30 | the number of extensions; reserved, of which Spindle takes the last 12 |
//! | 10 | the sender's other port, its bus port and its flags; the cluster's state; the packet's flags |

mod decode;
mod encode;

use std::rc::Rc;

use bitflags::bitflags;
use bytes::Bytes;

pub use self::decode::{decode, length};
pub use self::encode::encode;
use super::id::NodeId;
use super::member::{Address, Dialect, Labels};
use crate::base::slot_set::SlotSet;

#[derive(Clone, Debug, PartialEq)]
pub struct Packet {
    pub header: Header,
    pub body: Body,
}

/// A replica gives its master's slots and config epoch.
#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    pub sender: NodeId,
    /// Its host is empty unless it is announced.
    pub address: Address,
    pub flags: NodeFlags,
    pub master: Option<NodeId>,
    pub current_epoch: u64,
    pub config_epoch: u64,
    pub offset: u64,
    pub slots: Rc<SlotSet>,
    pub is_ok: bool,
    /// The sender has paused its writers for a manual failover.
    pub is_paused: bool,
    /// It asks for votes although its master has not failed.
    pub is_forced: bool,
    pub dialect: Dialect,
    /// The fingerprint of the cluster that it is ready to form, while it is empty. Only Spindle sends it.
    pub plan: Option<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Heartbeat(Beat, Gossip),
    Fail(NodeId),
    Publish {
        is_sharded: bool,
        channel: Bytes,
        message: Bytes,
    },
    VoteRequest,
    Vote,
    /// Tells a node whose view is stale that these slots have a newer owner.
    Update {
        owner: NodeId,
        config_epoch: u64,
        slots: Rc<SlotSet>,
    },
    /// A replica asks its master to pause for a manual failover.
    PauseRequest,
    /// That of a module, or a type of a later version.
    Other(u16),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Beat {
    Ping,
    Pong,
    /// A ping that makes the receiver take the sender in.
    Meet,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Gossip {
    pub entries: Vec<GossipEntry>,
    pub extensions: Option<Extensions>,
}

/// What the sender knows of a third node.
#[derive(Clone, Debug, PartialEq)]
pub struct GossipEntry {
    pub id: NodeId,
    pub address: Address,
    pub flags: NodeFlags,
    pub pinged_unix_secs: u32,
    pub ponged_unix_secs: u32,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Extensions {
    pub labels: Rc<Labels>,
    pub shard: Option<NodeId>,
    pub secret: Option<Secret>,
    /// The nodes that are not to be learned again, each for so many seconds.
    pub forgotten: Vec<(NodeId, u64)>,
}

/// What the nodes of a Redis 8 cluster agree on, to prove to each other that they belong to it.
pub type Secret = [u8; 40];

bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct NodeFlags: u16 {
        const MASTER = 1;
        const REPLICA = 1 << 1;
        const SUSPECTED = 1 << 2;
        const FAILED = 1 << 3;
        const MYSELF = 1 << 4;
        const NO_ADDRESS = 1 << 6;
        const NO_FAILOVER = 1 << 9;
    }
}

/// By the number of each type, as `CLUSTER INFO` counts them.
pub const TYPE_NAMES: [&str; 11] = [
    "ping",
    "pong",
    "meet",
    "fail",
    "publish",
    "auth-req",
    "auth-ack",
    "update",
    "mfstart",
    "module",
    "publishshard",
];

impl Body {
    /// Of the channel and the message that it publishes.
    pub fn message_bytes(&self) -> usize {
        match self {
            Self::Publish { channel, message, .. } => channel.len() + message.len(),
            _ => 0,
        }
    }

    pub fn type_number(&self) -> u16 {
        match *self {
            Self::Heartbeat(Beat::Ping, _) => wire::PING,
            Self::Heartbeat(Beat::Pong, _) => wire::PONG,
            Self::Heartbeat(Beat::Meet, _) => wire::MEET,
            Self::Fail(_) => wire::FAIL,
            Self::Publish { is_sharded: false, .. } => wire::PUBLISH,
            Self::Publish { is_sharded: true, .. } => wire::PUBLISH_SHARD,
            Self::VoteRequest => wire::VOTE_REQUEST,
            Self::Vote => wire::VOTE,
            Self::Update { .. } => wire::UPDATE,
            Self::PauseRequest => wire::PAUSE_REQUEST,
            Self::Other(number) => number,
        }
    }
}

/// The numbers of the format.
mod wire {
    pub const SIGNATURE: [u8; 4] = *b"RCmb";
    pub const VERSION: u16 = 1;
    pub const HEADER_BYTES: usize = 2256;
    pub const GOSSIP_ENTRY_BYTES: usize = 104;
    pub const HOST_BYTES: usize = 46;
    /// A longer text in an extension is neither sent nor taken.
    pub const MAX_LABEL_BYTES: usize = 255;
    pub const RESERVED_BYTES: usize = 18;
    pub const SPINDLE_MARK: [u8; 4] = *b"SPDL";

    pub const PING: u16 = 0;
    pub const PONG: u16 = 1;
    pub const MEET: u16 = 2;
    pub const FAIL: u16 = 3;
    pub const PUBLISH: u16 = 4;
    pub const VOTE_REQUEST: u16 = 5;
    pub const VOTE: u16 = 6;
    pub const UPDATE: u16 = 7;
    pub const PAUSE_REQUEST: u16 = 8;
    pub const PUBLISH_SHARD: u16 = 10;

    pub const PAUSED: u8 = 1;
    pub const FORCED: u8 = 2;
    pub const TAKES_EXTENSIONS: u8 = 4;
    /// The flags by which a Valkey offers its short headers.
    pub const VALKEY_FLAGS: u16 = 0b11 << 11;

    pub const HOSTNAME: u16 = 0;
    pub const NODENAME: u16 = 1;
    pub const FORGOTTEN: u16 = 2;
    pub const SHARD: u16 = 3;
    /// Redis and Valkey have given this number to different things.
    pub const SECRET_OR_CLIENT_IPV4: u16 = 4;
    pub const CLIENT_IPV6: u16 = 5;
    pub const CLIENT_TCP_PORT: u16 = 6;
    pub const CLIENT_TLS_PORT: u16 = 7;
    pub const ZONE: u16 = 8;
}
