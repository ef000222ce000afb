//! What the simulated nodes have in common: their addresses, and requests and replies as bytes.

use std::net::{IpAddr, Ipv4Addr};

use crate::resp::{Frame, Reply};
use crate::simulation::{Host, NodeId};

pub const SERVER_PORT: u16 = 6379;
pub const SENTINEL_PORT: u16 = 26379;

/// A message is one whole request, or one whole reply.
pub type Wire<'a> = Host<'a, Vec<u8>>;

pub fn ip_of(node: NodeId) -> IpAddr {
    Ipv4Addr::new(10, 0, 0, node as u8).into()
}

pub fn host_of(node: NodeId, uses_names: bool) -> String {
    if uses_names { format!("node-{node}") } else { ip_of(node).to_string() }
}

/// From a name or an address.
pub fn node_of(host: &str) -> NodeId {
    host.rsplit(['.', '-']).next().unwrap().parse().unwrap()
}

pub fn words_of(request: &[u8]) -> Vec<String> {
    let Ok(Some((Frame::Array(words), _))) = Frame::parse(request) else { panic!("no request") };
    let text = |word: &Frame| match word {
        Frame::Bulk(word) => String::from_utf8_lossy(word).into(),
        _ => panic!("no word"),
    };
    words.iter().map(text).collect()
}

pub fn encode(write: impl FnOnce(&mut Reply)) -> Vec<u8> {
    let mut reply = Reply::default();
    write(&mut reply);
    reply.slices().collect::<Vec<_>>().concat()
}
