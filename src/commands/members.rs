//! The commands that sets, hashes and sorted sets have in common: scanning, and picking at random.

use std::borrow::Cow;
use std::collections::HashSet;

use fastrand::Rng;

use super::prelude::*;
use super::scan::{self, ScanOptions};
use crate::base::clock::UnixMs;
use crate::collections::packed::Item;
use crate::keyspace::{Keyspace, WrongType};
use crate::value::{Kind, Typed};

/// The shortest that a picked member can be on the wire.
const MIN_MEMBER_BYTES: usize = 6;

/// A collection of distinct names, each with a value: nothing, a field's value, or a score.
pub trait Members: Typed + Clone + 'static {
    type Value<'a>: Copy;

    /// The option that asks `*RANDMEMBER` for values; `None` if there are no values.
    const WITH_VALUES: Option<&'static str>;

    fn count(&self) -> usize;
    fn members(&self) -> impl Iterator<Item = (Item<'_>, Self::Value<'_>)>;
    fn random_member(&self, rng: &mut Rng) -> Option<(Item<'_>, Self::Value<'_>)>;
    fn scan_members<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        visit: impl FnMut((Item<'a>, Self::Value<'a>)),
    ) -> u64;
    fn reply_with_value(reply: &mut Reply, value: Self::Value<'_>);

    fn is_expired(_value: Self::Value<'_>, _now: UnixMs) -> bool {
        false
    }

    /// What to pick `count` members from, none of them expired.
    fn read_for_picks<'a>(
        db: &'a mut Keyspace,
        key: Key,
        _count: usize,
    ) -> Result<Option<Cow<'a, Self>>, WrongType> {
        Ok(db.read(key)?.map(Cow::Borrowed))
    }
}

/// `SSCAN`, `HSCAN` and `ZSCAN`.
pub fn scan<T: Members>(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, cursor, now) = (args.key()?, scan::cursor(&mut args)?, ctx.db.expiry_cutoff());
    let (mut next, mut found, mut with_values) = (0, Vec::new(), false);
    if let Some(collection) = ctx.db.read::<T>(key)? {
        let own_option = match T::KIND {
            Kind::Hash => Some("NOVALUES"),
            Kind::SortedSet => Some("NOSCORES"),
            _ => None,
        };
        let options = ScanOptions::parse(args, own_option)?;
        with_values = T::WITH_VALUES.is_some() && !options.without_values;
        next = collection.scan_members(cursor, options.count, |member| {
            let is_listed =
                !T::is_expired(member.1, now) && scan::matches(options.pattern, &member.0.text());
            found.extend(is_listed.then_some(member));
        });
    }
    scan::reply_with_cursor(ctx.reply, next);
    ctx.reply.array(found.len() << usize::from(with_values));
    // A score is a bulk string here in both protocols.
    let protocol = std::mem::take(&mut ctx.reply.protocol);
    found.into_iter().for_each(|member| reply_with_member::<T>(ctx.reply, member, with_values));
    ctx.reply.protocol = protocol;
    Ok(Done)
}

/// `SRANDMEMBER`, `HRANDFIELD` and `ZRANDMEMBER`.
pub fn pick<T: Members>(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut rng) = (args.key()?, ctx.db.rng.fork());
    if args.is_empty() {
        let collection = T::read_for_picks(ctx.db, key, 1)?;
        let member = collection.as_ref().and_then(|collection| collection.random_member(&mut rng));
        ctx.reply.bulk_or_null(member.map(|(name, _)| name.text()).as_deref());
        return Ok(Done);
    }
    if T::WITH_VALUES.is_none() {
        args.skip(1).finish()?;
    }
    let count = args.int_within(-i64::MAX..=i64::MAX)?;
    let with_values = T::WITH_VALUES.is_some_and(|token| args.take_token(token));
    args.finish()?;
    if with_values && count.abs() > i64::MAX / 2 {
        return Err(errors::OUT_OF_RANGE);
    }
    let (wanted, max_bytes) =
        (count.unsigned_abs() as usize, ctx.node.config.proto_max_bulk_len_bytes);
    match T::read_for_picks(ctx.db, key, wanted)?.as_deref() {
        None => ctx.reply.array(0),
        Some(collection) if count < 0 => {
            reply_with_repeats(ctx.reply, collection, wanted, with_values, max_bytes, &mut rng)?;
        }
        Some(collection) => {
            let picked = distinct(collection, wanted, &mut rng);
            start_picks(ctx.reply, picked.len(), with_values);
            picked
                .into_iter()
                .for_each(|member| reply_with_member::<T>(ctx.reply, member, with_values));
        }
    }
    Ok(Done)
}

/// Whether listing all members is cheaper than drawing `wanted` of them one by one.
fn is_worth_listing(len: usize, wanted: usize) -> bool {
    wanted.saturating_mul(3) >= len || (len <= 512 && wanted.saturating_mul(12) >= len)
}

fn distinct<'a, T: Members>(
    collection: &'a T,
    wanted: usize,
    rng: &mut Rng,
) -> Vec<(Item<'a>, T::Value<'a>)> {
    if !is_worth_listing(collection.count(), wanted) {
        let mut seen = HashSet::with_capacity(wanted);
        let draws = std::iter::from_fn(|| collection.random_member(rng));
        return draws.filter(|&(name, _)| seen.insert(name)).take(wanted).collect();
    }
    let mut members: Vec<_> = collection.members().collect();
    while members.len() > wanted {
        members.swap_remove(rng.usize(..members.len()));
    }
    members
}

/// The data does not bound this reply, so the client's output limit does, or else `max_bytes`.
fn reply_with_repeats<T: Members>(
    reply: &mut Reply,
    collection: &T,
    wanted: usize,
    with_values: bool,
    max_bytes: usize,
    rng: &mut Rng,
) -> Result<(), Error> {
    if reply.limit_bytes == 0 && wanted > max_bytes / MIN_MEMBER_BYTES {
        return Err(errors::REPLY_TOO_LONG);
    }
    let end = reply.len().saturating_add(max_bytes);
    let listed: Vec<_> = match is_worth_listing(collection.count(), wanted) {
        true => collection.members().collect(),
        false => Vec::new(),
    };
    start_picks(reply, wanted, with_values);
    for _ in 0..wanted {
        let member = rng.choice(&listed).copied().or_else(|| collection.random_member(rng));
        let Some(member) = member.filter(|_| !reply.is_overflowed()) else { break };
        if reply.len() > end {
            return Err(errors::REPLY_TOO_LONG);
        }
        reply_with_member::<T>(reply, member, with_values);
    }
    Ok(())
}

fn start_picks(reply: &mut Reply, count: usize, with_values: bool) {
    reply.array(count << usize::from(with_values && !reply.is_resp3()));
}

fn reply_with_member<T: Members>(
    reply: &mut Reply,
    (name, value): (Item, T::Value<'_>),
    with_value: bool,
) {
    if with_value && reply.is_resp3() {
        reply.array(2);
    }
    reply.item(name);
    if with_value {
        T::reply_with_value(reply, value);
    }
}
