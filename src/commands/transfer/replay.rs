//! Logs `RESTORE` so that it replays the same, on any server that is to read the log.

use crate::base::clock::UnixMs;
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::rdb::payload;
use crate::value::{Hash, Stream};

/// For a key that has just been restored from `given`. Returns the version of the payload that is logged, if one is.
pub fn log_restore(
    ctx: &mut Ctx,
    key: Key,
    given: &[u8],
    options: Args,
    is_ttl_absolute: bool,
) -> Option<u8> {
    let view = ctx.db.peek(key)?;
    let is_readable = |payload: &[u8]| {
        let version = payload::version_of(payload);
        version.is_some_and(|version| ctx.audiences().all(|audience| audience.reads(version)))
    };
    // Redis and Valkey refuse each other's payloads by their version, whatever they hold.
    // And a stream may come in a form of older servers, on which newer ones crash.
    let own = (!is_readable(given) || view.get::<Stream>().is_ok())
        .then(|| payload::dump_with_links(view, &ctx.node.config));
    let deadline = view.deadline();
    if own.as_deref().is_some_and(|own| !is_readable(own))
        && let Ok(hash) = view.get::<Hash>().cloned()
    {
        log_hash(ctx.db, key, &hash, deadline);
        return None;
    }
    let is_relative = deadline.is_some() && !is_ttl_absolute;
    if own.is_some() || is_relative {
        let at_ms = Decimal::new(deadline.map_or(0, |UnixMs(ms)| ms));
        let head: [&[u8]; _] = [b"RESTORE", key.bytes, &at_ms, own.as_deref().unwrap_or(given)];
        let absolute = is_relative.then_some(&b"ABSTTL"[..]);
        ctx.db.propagate_all(head.into_iter().chain(absolute).chain(options.iter()));
    }
    payload::version_of(own.as_deref().unwrap_or(given))
}

/// No payload with the deadlines of fields suits both Redis and Valkey, but commands do.
fn log_hash(db: &mut Keyspace, key: Key, hash: &Hash, deadline: Option<UnixMs>) {
    db.propagate(&[b"DEL", key.bytes]);
    for field in hash.iter() {
        let name = field.name.text();
        db.propagate(&[b"HSET", key.bytes, &name, &field.value.text()]);
        if let Some(UnixMs(ms)) = field.deadline {
            db.propagate(&[b"HPEXPIREAT", key.bytes, &Decimal::new(ms), b"FIELDS", b"1", &name]);
        }
    }
    if let Some(UnixMs(ms)) = deadline {
        db.propagate(&[b"PEXPIREAT", key.bytes, &Decimal::new(ms)]);
    }
}
