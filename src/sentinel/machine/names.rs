//! Addresses, and what the host names among them were last seen to stand for.
//!
//! A name is looked up before each connection, and never dialled while it does not resolve: the address of a
//! container that has stopped may soon be another's.

use std::collections::BTreeMap;
use std::net::IpAddr;

pub use crate::config::HostAndPort as Address;

/// How often a name that is in use is looked up again.
const REFRESH_MS: u64 = 10_000;
const FORGET_AFTER_MS: u64 = 3_600_000;
const MAX_HOST_BYTES: usize = 255;

pub fn is_ip(host: &str) -> bool {
    host.parse::<IpAddr>().is_ok()
}

/// The host, if it can stand in a hello, an event and the config file, and no script can take it for an option.
pub fn parse_host(text: &[u8]) -> Option<String> {
    let is_fit = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:%".contains(byte);
    let is_host = (1..=MAX_HOST_BYTES).contains(&text.len()) && text[0] != b'-';
    (is_host && text.iter().all(is_fit)).then(|| String::from_utf8_lossy(text).into())
}

pub fn parse_address(host: &[u8], port: &[u8]) -> Option<Address> {
    Some(Address { host: parse_host(host)?, port: str::from_utf8(port).ok()?.parse().ok()? })
}

pub enum Lookup {
    Found(IpAddr),
    Failed,
    Pending,
}

#[derive(Default)]
struct Name {
    /// It outlasts a failed lookup, since other Sentinels go on calling a dead master by its address.
    last_ip: Option<IpAddr>,
    is_failing: bool,
    is_asked: bool,
    /// Whether a connection waits for the answer.
    is_awaited: bool,
    answered_at_ms: Option<u64>,
    used_at_ms: u64,
}

#[derive(Default)]
pub struct Names {
    names: BTreeMap<String, Name>,
    to_look_up: Vec<String>,
}

impl Names {
    pub fn ip_of(&self, host: &str) -> Option<IpAddr> {
        host.parse().ok().or_else(|| self.names.get(host)?.last_ip)
    }

    pub fn are_same(&self, one: &Address, other: &Address) -> bool {
        let has_same_ip =
            || self.ip_of(&one.host).is_some_and(|ip| self.ip_of(&other.host) == Some(ip));
        one.port == other.port && (one.host.eq_ignore_ascii_case(&other.host) || has_same_ip())
    }

    /// Keeps a name known, so that it can be compared with addresses.
    pub fn keep(&mut self, host: &str, now_ms: u64) {
        if !is_ip(host) {
            self.ask_unless_answered(host, now_ms.saturating_sub(REFRESH_MS), now_ms);
        }
    }

    /// What a lookup has found since `since_ms`. If none has ended since then, one is begun.
    pub fn look_up(&mut self, host: &str, since_ms: u64, now_ms: u64) -> Lookup {
        if let Ok(ip) = host.parse() {
            return Lookup::Found(ip);
        }
        let name = self.ask_unless_answered(host, since_ms, now_ms);
        if name.answered_at_ms < Some(since_ms) {
            name.is_awaited = true;
            return Lookup::Pending;
        }
        name.last_ip.filter(|_| !name.is_failing).map_or(Lookup::Failed, Lookup::Found)
    }

    pub fn take_lookups(&mut self) -> Vec<String> {
        std::mem::take(&mut self.to_look_up)
    }

    /// Takes the outcome of a lookup. Returns whether it is news to anybody.
    pub fn learn(&mut self, host: &str, ips: &[IpAddr], now_ms: u64) -> bool {
        self.names.retain(|_, name| name.is_asked || now_ms < name.used_at_ms + FORGET_AFTER_MS);
        for other in self.names.values_mut().filter(|name| name.is_failing) {
            other.last_ip.take_if(|ip| ips.contains(ip));
        }
        let Some(name) = self.names.get_mut(host) else { return false };
        let old_ip = name.last_ip;
        if !old_ip.is_some_and(|ip| ips.contains(&ip)) {
            name.last_ip = ips.iter().copied().min_by_key(IpAddr::is_ipv6).or(old_ip);
        }
        (name.is_failing, name.is_asked, name.answered_at_ms) =
            (ips.is_empty(), false, Some(now_ms));
        std::mem::take(&mut name.is_awaited) || name.last_ip != old_ip
    }

    pub fn is_failing(&self, host: &str) -> bool {
        self.names.get(host).is_some_and(|name| name.is_failing)
    }

    fn ask_unless_answered(&mut self, host: &str, since_ms: u64, now_ms: u64) -> &mut Name {
        let name = self.names.entry(host.into()).or_default();
        name.used_at_ms = now_ms;
        if name.answered_at_ms < Some(since_ms) && !std::mem::replace(&mut name.is_asked, true) {
            self.to_look_up.push(host.into());
        }
        name
    }
}
