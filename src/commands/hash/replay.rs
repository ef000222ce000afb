//! The forms in which changes to fields are logged, in place of the running command.
//!
//! They are Redis's, with times made absolute. Options always come before the fields, where Valkey needs them.

use crate::base::clock::UnixMs;
use crate::commands::prelude::*;
use crate::config::Config;
use crate::keyspace::{Keyspace, Ttl};

/// A server that passes for one before 8.0 may have replicas that lack `HSETEX`.
pub fn may_use_hsetex(config: &Config) -> bool {
    let major = config.announced_version.split('.').next().and_then(|major| major.parse().ok());
    major.is_none_or(|major: u32| major >= 8)
}

/// `HSET` or `HDEL`.
pub fn log_plain<'a>(
    db: &mut Keyspace,
    command: &'a str,
    key: Key<'a>,
    words: impl IntoIterator<Item = &'a [u8]>,
) {
    db.propagate_all([command.as_bytes(), key.bytes].into_iter().chain(words));
}

/// `HPEXPIREAT` or `HPERSIST`.
pub fn log_deadline(
    db: &mut Keyspace,
    key: Key,
    deadline: Option<UnixMs>,
    condition: Option<&str>,
    names: &[&[u8]],
) {
    let (ms, count) = (deadline.map(|UnixMs(ms)| Decimal::new(ms)), Decimal::new(names.len()));
    let start: &[&[u8]] = match &ms {
        Some(ms) => &[b"HPEXPIREAT", key.bytes, ms],
        None => &[b"HPERSIST", key.bytes],
    };
    let condition = condition.map(str::as_bytes);
    db.propagate(&[start, condition.as_slice(), &[b"FIELDS", &count], names].concat());
}

pub fn log_hsetex(
    db: &mut Keyspace,
    key: Key,
    fields_must_exist: Option<bool>,
    ttl: Ttl,
    pairs: &[&[u8]],
) {
    let condition: &[&[u8]] = match fields_must_exist {
        Some(true) => &[b"FXX"],
        Some(false) => &[b"FNX"],
        None => &[],
    };
    let expiry: &[&[u8]] = match ttl {
        Ttl::Until(UnixMs(ms)) => &[b"PXAT", &Decimal::new(ms)],
        Ttl::Keep => &[b"KEEPTTL"],
        Ttl::Clear => &[],
    };
    let list: &[&[u8]] = &[b"FIELDS", &Decimal::new(pairs.len() / 2)];
    db.propagate(&[&[b"HSETEX", key.bytes], condition, expiry, list, pairs].concat());
}
