//! The names and addresses by which a cluster's nodes know each other.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::{Arity, Cause, Syntax, as_utf8, spaced};
use crate::config::{BUS_PORT_OFFSET, PeerName};

const BAD_HOSTNAME: &str = "Hostnames may only contain alphanumeric characters, hyphens or dots";

/// Text that passes a check, or the empty word.
pub struct Announced(fn(&str) -> Result<(), &'static str>);

impl Syntax for Announced {
    type Value = String;

    fn parse(&self, words: &[&[u8]], value: &mut String) -> Result<(), Cause> {
        let text = as_utf8(words[0])?;
        if !text.is_empty() {
            self.0(&text)?;
        }
        *value = text;
        Ok(())
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }
}

fn require(holds: bool, cause: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(cause) }
}

fn is_host(text: &str, marks: &str) -> bool {
    text.chars().all(|it| it.is_ascii_alphanumeric() || marks.contains(it))
}

/// Many deployments put a host name here, which Redis passes on as it is.
pub const ANNOUNCED_IP: Announced = Announced(|text| {
    require(text.len() < 46, "cluster-announce-ip is too long")?;
    require(is_host(text, "-._:"), BAD_HOSTNAME)
});

pub const HOSTNAME: Announced = Announced(|text| {
    require(text.len() < 256, "Hostnames must be less than 256 characters")?;
    require(is_host(text, "-."), BAD_HOSTNAME)
});

pub const NODENAME: Announced = Announced(|text| {
    require(text.len() < 256, "Node names must be less than 256 characters")?;
    let is_valid = text.chars().all(|it| it.is_ascii_graphic() && !",=\"'\\".contains(it));
    require(is_valid, "Announced human node name contained invalid character")
});

pub const IPV4: Announced =
    Announced(|text| require(text.parse::<Ipv4Addr>().is_ok(), "Invalid IPv4 address"));

pub const IPV6: Announced =
    Announced(|text| require(text.parse::<Ipv6Addr>().is_ok(), "Invalid IPv6 address"));

/// Words of the form `host:port` or `host:port@bus-port`.
pub struct PeerNames;

impl Syntax for PeerNames {
    type Value = Vec<PeerName>;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause> {
        let mut peers = Vec::new();
        for word in as_utf8(&words.join(&b' '))?.split_ascii_whitespace() {
            let peer =
                parse_peer(word).ok_or("each peer must be host:port or host:port@bus-port")?;
            if peers.contains(&peer) {
                return Err(format!("{peer} is named twice"));
            }
            peers.push(peer);
        }
        *value = peers;
        Ok(())
    }

    fn show(&self, value: &Self::Value) -> Vec<u8> {
        spaced(value)
    }
}

fn parse_peer(word: &str) -> Option<PeerName> {
    let parse_port = |text: &str| text.parse::<u16>().ok().filter(|&port| port != 0);
    let (host, ports) = word.rsplit_once(':')?;
    let (port, bus_port) = match ports.split_once('@') {
        Some((port, bus_port)) => (parse_port(port)?, parse_port(bus_port)?),
        None => (parse_port(ports)?, parse_port(ports)?.checked_add(BUS_PORT_OFFSET)?),
    };
    let host = host.trim_start_matches('[').trim_end_matches(']');
    (!host.is_empty() && is_host(host, "-._:")).then(|| PeerName {
        host: host.into(),
        port,
        bus_port,
    })
}
