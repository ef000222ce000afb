//! Reading hashes.

use std::borrow::Cow;

use super::reply_with_value;
use crate::base::clock::UnixMs;
use crate::collections::packed::Item;
use crate::commands::members::{self, Members};
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Reach, WrongType};
use crate::value::{Field, Hash};

pub fn commands() -> Vec<Command> {
    let reader = |name, arity, handler| {
        Command::new(name, arity, handler).flags(READONLY).keys(KeySpec::at(1, RO | ACCESS))
    };
    let measurer = |name, arity, handler| {
        Command::new(name, arity, handler).flags(READONLY | FAST).keys(KeySpec::at(1, RO))
    };
    let lister = |name, handler| reader(name, 2, handler).tips(UNORDERED);
    vec![
        reader("hget", 3, hget).flags(FAST).member(2).doc(
            "2.0.0",
            "key field",
            "Reads a field's value.",
        ),
        reader("hmget", -3, hmget).flags(FAST).member(2).doc(
            "2.0.0",
            "key field...",
            "Reads the values of several fields.",
        ),
        measurer("hlen", 2, hlen).doc("2.0.0", "key", "Counts a hash's fields."),
        measurer("hstrlen", 3, hstrlen).member(2).doc(
            "3.2.0",
            "key field",
            "Counts the bytes of a field's value.",
        ),
        measurer("hexists", 3, hexists).member(2).doc(
            "2.0.0",
            "key field",
            "Tells whether a hash has a field.",
        ),
        lister("hkeys", |ctx, args| list(ctx, args, |field| field.name)).doc(
            "2.0.0",
            "key",
            "Lists the names of a hash's fields.",
        ),
        lister("hvals", |ctx, args| list(ctx, args, |field| field.value)).doc(
            "2.0.0",
            "key",
            "Lists a hash's values.",
        ),
        lister("hgetall", hgetall).doc("2.0.0", "key", "Reads a whole hash."),
        reader("hrandfield", -2, members::pick::<Hash>).tips(NONDETERMINISTIC).doc(
            "6.2.0",
            "key [count:int [WITHVALUES]]",
            "Picks fields at random.",
        ),
        reader("hscan", -3, members::scan::<Hash>).tips(NONDETERMINISTIC).doc(
            "2.8.0",
            "key cursor:int [MATCH pattern] [COUNT count:int] [NOVALUES]",
            "Walks over a hash, a few fields at a time.",
        ),
    ]
}

#[inline]
fn read_field<'a>(db: &'a mut Keyspace, mut args: Args) -> Result<Option<Field<'a>>, Error> {
    let (key, name) = (args.key()?, args.bytes()?);
    Ok(db.read_hash(key, Reach::Field(name))?.and_then(|hash| hash.get(name)))
}

fn hget(ctx: &mut Ctx, args: Args) -> CommandResult {
    reply_with_value(ctx.reply, read_field(ctx.db, args)?);
    Ok(Done)
}

fn hstrlen(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.int(read_field(ctx.db, args)?.map_or(0, |field| field.value.text_len()));
    Ok(Done)
}

fn hexists(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.flag(read_field(ctx.db, args)?.is_some());
    Ok(Done)
}

fn hmget(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let hash = ctx.db.read_hash(args.key()?, Reach::Fields(args))?;
    ctx.reply.array(args.len());
    for name in args.iter() {
        reply_with_value(ctx.reply, hash.and_then(|hash| hash.get(name)));
    }
    Ok(Done)
}

/// As in Redis, the count includes fields that have expired and are not yet removed.
fn hlen(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read::<Hash>(args.key()?)?.map_or(0, Hash::len));
    Ok(Done)
}

/// Replies with a header for the number of live fields, and then with each. Expired ones are left to the sweep.
#[inline]
fn reply_with_all(
    ctx: &mut Ctx,
    mut args: Args,
    header: impl Fn(&mut Reply, usize),
    item: impl Fn(&mut Reply, Field),
) -> CommandResult {
    let now = ctx.db.expiry_cutoff();
    let Some(hash) = ctx.db.read::<Hash>(args.key()?)? else {
        header(ctx.reply, 0);
        return Ok(Done);
    };
    let live = || hash.iter().filter(|field| !field.is_expired(now));
    header(ctx.reply, if hash.may_have_expired(now) { live().count() } else { hash.len() });
    live().for_each(|field| item(ctx.reply, field));
    Ok(Done)
}

fn list(ctx: &mut Ctx, args: Args, part: impl Fn(Field) -> Item) -> CommandResult {
    reply_with_all(ctx, args, Reply::array, |reply, field| reply.item(part(field)))
}

fn hgetall(ctx: &mut Ctx, args: Args) -> CommandResult {
    reply_with_all(ctx, args, Reply::map, |reply, field| {
        reply.item(field.name);
        reply.item(field.value);
    })
}

impl Members for Hash {
    type Value<'a> = Field<'a>;

    const WITH_VALUES: Option<&'static str> = Some("WITHVALUES");

    fn count(&self) -> usize {
        self.len()
    }

    fn members(&self) -> impl Iterator<Item = (Item<'_>, Field<'_>)> {
        self.iter().map(|field| (field.name, field))
    }

    fn random_member(&self, rng: &mut fastrand::Rng) -> Option<(Item<'_>, Field<'_>)> {
        self.random(rng).map(|field| (field.name, field))
    }

    fn scan_members<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut((Item<'a>, Field<'a>)),
    ) -> u64 {
        self.scan(cursor, count, |field| visit((field.name, field)))
    }

    fn reply_with_value(reply: &mut Reply, field: Field) {
        reply.item(field.value);
    }

    fn is_expired(field: Field, now: UnixMs) -> bool {
        field.is_expired(now)
    }

    fn read_for_picks<'a>(
        db: &'a mut Keyspace,
        key: Key,
        count: usize,
    ) -> Result<Option<Cow<'a, Self>>, WrongType> {
        db.sample_hash(key, count)
    }
}
