//! Packets as bytes.

use bytes::BufMut;

use super::{Body, Extensions, GossipEntry, Header, Packet, wire};
use crate::cluster::id::NodeId;
use crate::cluster::member::Dialect;

/// `is_tls` says which of a node's ports the cluster goes by.
pub fn encode(Packet { header, body }: &Packet, is_tls: bool) -> Vec<u8> {
    let mut bytes = vec![0; wire::HEADER_BYTES];
    let (mut entries, mut extensions) = (0, 0);
    match body {
        Body::Heartbeat(_, gossip) => {
            gossip.entries.iter().for_each(|entry| put_gossip_entry(&mut bytes, entry, is_tls));
            entries = gossip.entries.len() as u16;
            extensions = gossip.extensions.as_ref().map_or(0, |it| put_extensions(&mut bytes, it));
        }
        Body::Fail(id) => bytes.put_slice(id.as_ref()),
        Body::Publish { channel, message, .. } => {
            bytes.reserve_exact(8 + channel.len() + message.len());
            [channel, message].iter().for_each(|text| bytes.put_u32(text.len() as u32));
            [channel, message].iter().for_each(|text| bytes.put_slice(text));
        }
        Body::Update { owner, config_epoch, slots } => {
            bytes.put_u64(*config_epoch);
            bytes.put_slice(owner.as_ref());
            slots.append_to(&mut bytes);
        }
        Body::VoteRequest | Body::Vote | Body::PauseRequest | Body::Other(_) => {}
    }
    let mut start = Vec::with_capacity(wire::HEADER_BYTES);
    start.put_slice(&wire::SIGNATURE);
    start.put_u32(bytes.len() as u32);
    for number in [wire::VERSION, header.address.port(is_tls), body.type_number(), entries] {
        start.put_u16(number);
    }
    put_sender(&mut start, header, extensions, is_tls);
    bytes[..wire::HEADER_BYTES].copy_from_slice(&start);
    bytes
}

fn put_sender(bytes: &mut Vec<u8>, header: &Header, extensions: u16, is_tls: bool) {
    for number in [header.current_epoch, header.config_epoch, header.offset] {
        bytes.put_u64(number);
    }
    bytes.put_slice(header.sender.as_ref());
    header.slots.append_to(bytes);
    put_padded(bytes, header.master.as_ref().map_or(&[], AsRef::as_ref), NodeId::LEN);
    put_padded(bytes, header.address.host.as_bytes(), wire::HOST_BYTES);
    bytes.put_u16(extensions);
    bytes.put_bytes(0, wire::RESERVED_BYTES);
    bytes.put_slice(if header.dialect == Dialect::Spindle { &wire::SPINDLE_MARK } else { &[0; 4] });
    bytes.put_u64(header.plan.unwrap_or(0));
    for number in [header.address.port(!is_tls), header.address.bus_port, header.flags.bits()] {
        bytes.put_u16(number);
    }
    let flags = (u8::from(header.is_paused) * wire::PAUSED)
        | (u8::from(header.is_forced) * wire::FORCED)
        | wire::TAKES_EXTENSIONS;
    bytes.put_slice(&[u8::from(!header.is_ok), flags, 0, 0]);
}

fn put_gossip_entry(bytes: &mut Vec<u8>, entry: &GossipEntry, is_tls: bool) {
    let address = &entry.address;
    bytes.put_slice(entry.id.as_ref());
    bytes.put_u32(entry.pinged_unix_secs);
    bytes.put_u32(entry.ponged_unix_secs);
    put_padded(bytes, address.host.as_bytes(), wire::HOST_BYTES);
    let flags = entry.flags.bits();
    for number in [address.port(is_tls), address.bus_port, flags, address.port(!is_tls), 0] {
        bytes.put_u16(number);
    }
}

/// Returns their number.
fn put_extensions(bytes: &mut Vec<u8>, extensions: &Extensions) -> u16 {
    let mut count = 0;
    let mut put = |kind: u16, parts: &[&[u8]]| {
        let content = parts.concat();
        let padded_len = content.len().next_multiple_of(8);
        bytes.put_u32(8 + padded_len as u32);
        bytes.put_u16(kind);
        bytes.put_u16(0);
        put_padded(bytes, &content, padded_len);
        count += 1;
    };
    let labels = &extensions.labels;
    let texts = [
        (wire::HOSTNAME, &labels.hostname),
        (wire::NODENAME, &labels.nodename),
        (wire::SECRET_OR_CLIENT_IPV4, &labels.client_ipv4),
        (wire::CLIENT_IPV6, &labels.client_ipv6),
        (wire::ZONE, &labels.zone),
    ];
    let is_sent = |text: &str| (1..=wire::MAX_LABEL_BYTES).contains(&text.len());
    for (kind, text) in texts.into_iter().filter(|(_, text)| is_sent(text)) {
        put(kind, &[text.as_bytes(), b"\0"]);
    }
    let ports = [
        (wire::CLIENT_TCP_PORT, labels.client_tcp_port),
        (wire::CLIENT_TLS_PORT, labels.client_tls_port),
    ];
    for (kind, port) in ports.into_iter().filter(|&(_, port)| port != 0) {
        put(kind, &[&port.to_be_bytes()]);
    }
    for (id, secs) in &extensions.forgotten {
        put(wire::FORGOTTEN, &[id.as_ref(), &secs.to_be_bytes()]);
    }
    extensions.shard.iter().for_each(|shard| put(wire::SHARD, &[shard.as_ref()]));
    extensions.secret.iter().for_each(|secret| put(wire::SECRET_OR_CLIENT_IPV4, &[secret]));
    count
}

/// The text must fit.
fn put_padded(bytes: &mut Vec<u8>, text: &[u8], len: usize) {
    bytes.put_slice(text);
    bytes.put_bytes(0, len - text.len());
}
