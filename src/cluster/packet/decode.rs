//! Bytes as packets. Anyone who reaches the port can send them, so no length or text is taken on trust.

use std::rc::Rc;

use bytes::Bytes;

use super::{Beat, Body, Extensions, Gossip, GossipEntry, Header, NodeFlags, Packet, wire};
use crate::base::slot_set::SlotSet;
use crate::cluster::id::NodeId;
use crate::cluster::member::{Address, Dialect, is_label};

/// Why the link must be closed.
pub type Malformed = &'static str;

/// What the extensions of one packet may take.
const MAX_EXTENSIONS_BYTES: usize = 1 << 20;

/// The length of the packet that begins here, once enough has come to tell.
pub fn length(bytes: &[u8], max_message_bytes: usize) -> Result<Option<usize>, Malformed> {
    if bytes.iter().zip(wire::SIGNATURE).any(|(&byte, expected)| byte != expected) {
        return Err("it lacks the signature");
    }
    let Some(start) = bytes.get(4..16) else { return Ok(None) };
    let mut input = Input(start);
    let len = input.u32()? as usize;
    let [version, _port, kind, entries] = input.u16s()?;
    let longest_body = match kind {
        _ if version != wire::VERSION => return Err("its version is unknown"),
        wire::PING | wire::PONG | wire::MEET => {
            usize::from(entries) * wire::GOSSIP_ENTRY_BYTES + MAX_EXTENSIONS_BYTES
        }
        wire::FAIL => NodeId::LEN,
        wire::UPDATE => 8 + NodeId::LEN + SlotSet::BYTES,
        wire::VOTE_REQUEST | wire::VOTE | wire::PAUSE_REQUEST => 0,
        _ => max_message_bytes,
    };
    match len.checked_sub(wire::HEADER_BYTES) {
        None => Err("it is too short"),
        Some(body) if body > longest_body => Err("it is too long"),
        Some(_) => Ok(Some(len)),
    }
}

/// Takes one whole packet, as [`length`] has measured it.
pub fn decode(bytes: &Bytes, is_tls: bool) -> Result<Packet, Malformed> {
    let mut input = Input(bytes);
    input.take(10)?;
    let [port, kind, entries] = input.u16s()?;
    let (mut header, extensions) = input.header(port, is_tls)?;
    let mut heartbeat = |beat| -> Result<Body, Malformed> {
        let entries = (0..entries).map(|_| input.gossip_entry(is_tls)).collect::<Result<_, _>>()?;
        let extensions = (extensions > 0).then(|| input.extensions(extensions)).transpose()?;
        header.dialect = match (header.dialect, &extensions) {
            (Dialect::Redis72, Some(Extensions { shard: None, .. })) => Dialect::Redis70,
            (Dialect::Redis72, Some(Extensions { secret: Some(_), .. })) => Dialect::Redis8,
            (dialect, _) => dialect,
        };
        Ok(Body::Heartbeat(beat, Gossip { entries, extensions }))
    };
    let body = match kind {
        wire::PING => heartbeat(Beat::Ping)?,
        wire::PONG => heartbeat(Beat::Pong)?,
        wire::MEET => heartbeat(Beat::Meet)?,
        wire::FAIL => Body::Fail(input.id()?),
        wire::PUBLISH | wire::PUBLISH_SHARD => {
            let (channel_len, message_len) = (input.u32()?, input.u32()?);
            let channel = bytes.slice_ref(input.take(channel_len as usize)?);
            let message = bytes.slice_ref(input.take(message_len as usize)?);
            Body::Publish { is_sharded: kind == wire::PUBLISH_SHARD, channel, message }
        }
        wire::VOTE_REQUEST => Body::VoteRequest,
        wire::VOTE => Body::Vote,
        wire::UPDATE => {
            Body::Update { config_epoch: input.epoch()?, owner: input.id()?, slots: input.slots()? }
        }
        wire::PAUSE_REQUEST => Body::PauseRequest,
        _ => return Ok(Packet { header, body: Body::Other(kind) }),
    };
    if input.0.is_empty() { Ok(Packet { header, body }) } else { Err("bytes are left over") }
}

struct Input<'a>(&'a [u8]);

/// The parts of a packet.
impl Input<'_> {
    /// Returns also the number of extensions.
    fn header(&mut self, port: u16, is_tls: bool) -> Result<(Header, u16), Malformed> {
        let (current_epoch, config_epoch, offset) = (self.epoch()?, self.epoch()?, self.u64()?);
        let (sender, slots) = (self.id()?, self.slots()?);
        let master = self.take(NodeId::LEN)?;
        let master = (master != [0; NodeId::LEN]).then(|| Input(master).id()).transpose()?;
        let (host, [extensions]) = (self.host()?, self.u16s()?);
        self.take(wire::RESERVED_BYTES)?;
        let (is_spindle, plan) = (*self.array()? == wire::SPINDLE_MARK, self.u64()?);
        let [other_port, bus_port, flags] = self.u16s()?;
        let [state, packet_flags, _, _] = *self.array()?;
        let dialect = match packet_flags & wire::TAKES_EXTENSIONS {
            _ if is_spindle => Dialect::Spindle,
            0 => Dialect::Plain,
            _ if flags & wire::VALKEY_FLAGS != 0 => Dialect::Valkey,
            _ => Dialect::Redis72,
        };
        let header = Header {
            sender,
            address: Address::new(host, [port, other_port], bus_port, is_tls),
            flags: NodeFlags::from_bits_truncate(flags),
            master,
            current_epoch,
            config_epoch,
            offset,
            slots,
            is_ok: state == 0,
            is_paused: packet_flags & wire::PAUSED != 0,
            is_forced: packet_flags & wire::FORCED != 0,
            dialect,
            plan: (is_spindle && plan != 0).then_some(plan),
        };
        Ok((header, if dialect == Dialect::Plain { 0 } else { extensions }))
    }

    fn gossip_entry(&mut self, is_tls: bool) -> Result<GossipEntry, Malformed> {
        let (id, pinged_unix_secs, ponged_unix_secs) = (self.id()?, self.u32()?, self.u32()?);
        let (host, [port, bus_port, flags, other_port, _]) = (self.host()?, self.u16s()?);
        let address = Address::new(host, [port, other_port], bus_port, is_tls);
        let flags = NodeFlags::from_bits_truncate(flags);
        Ok(GossipEntry { id, address, flags, pinged_unix_secs, ponged_unix_secs })
    }

    fn extensions(&mut self, count: u16) -> Result<Extensions, Malformed> {
        let mut all = Extensions::default();
        for _ in 0..count {
            let (len, [kind, _]) = (self.u32()? as usize, self.u16s()?);
            if len == 0 || !len.is_multiple_of(8) {
                return Err("an extension's length is no multiple of 8");
            }
            let (mut content, labels) = (Input(self.take(len - 8)?), Rc::make_mut(&mut all.labels));
            match kind {
                wire::HOSTNAME => labels.hostname = content.label(),
                wire::NODENAME => labels.nodename = content.label(),
                wire::FORGOTTEN => all.forgotten.push((content.id()?, content.u64()?)),
                wire::SHARD => all.shard = Some(content.id()?),
                // No IPv4 address is as long as a secret.
                wire::SECRET_OR_CLIENT_IPV4 => match content.0.try_into() {
                    Ok(secret) => all.secret = Some(secret),
                    Err(_) => labels.client_ipv4 = content.label(),
                },
                wire::CLIENT_IPV6 => labels.client_ipv6 = content.label(),
                wire::CLIENT_TCP_PORT => [labels.client_tcp_port] = content.u16s()?,
                wire::CLIENT_TLS_PORT => [labels.client_tls_port] = content.u16s()?,
                wire::ZONE => labels.zone = content.label(),
                _ => {}
            }
        }
        Ok(all)
    }
}

/// Their fields.
impl<'a> Input<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..len).ok_or("it ends too early")
    }

    fn array<const N: usize>(&mut self) -> Result<&'a [u8; N], Malformed> {
        Ok(&self.take(N)?.as_chunks().0[0])
    }

    fn u16s<const N: usize>(&mut self) -> Result<[u16; N], Malformed> {
        let (pairs, _) = self.take(2 * N)?.as_chunks();
        Ok(std::array::from_fn(|at| u16::from_be_bytes(pairs[at])))
    }

    fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().copied().map(u32::from_be_bytes)
    }

    fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().copied().map(u64::from_be_bytes)
    }

    /// One that leaves no room for a later one would end all elections.
    fn epoch(&mut self) -> Result<u64, Malformed> {
        Some(self.u64()?)
            .filter(|&epoch| epoch < u64::MAX - u64::from(u32::MAX))
            .ok_or("an epoch is too great")
    }

    fn id(&mut self) -> Result<NodeId, Malformed> {
        NodeId::parse(self.take(NodeId::LEN)?).ok_or("a node's id is not valid")
    }

    fn slots(&mut self) -> Result<Rc<SlotSet>, Malformed> {
        Ok(Rc::new(SlotSet::from_bytes(self.array()?)))
    }

    fn host(&mut self) -> Result<Rc<str>, Malformed> {
        Input(self.take(wire::HOST_BYTES)?).text().map(Rc::from).ok_or("an address is not valid")
    }

    /// One that could not be stored or shown as it is counts as none.
    fn label(self) -> String {
        self.text().filter(|text| text.len() <= wire::MAX_LABEL_BYTES).unwrap_or_default().into()
    }

    fn text(self) -> Option<&'a str> {
        let text = &self.0[..memchr::memchr(0, self.0)?];
        str::from_utf8(text).ok().filter(|_| is_label(text))
    }
}
