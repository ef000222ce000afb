//! Adding, removing, testing and listing the members of a set.

use fastrand::Rng;
use smallvec::SmallVec;

use crate::collections::packed::Item;
use crate::commands::members::{self, Members};
use crate::commands::prelude::*;
use crate::keyspace::Freeing;
use crate::value::{Set, SetLimits};

const ADDED: Event = Event::set("sadd");
const REMOVED: Event = Event::set("srem");
const POPPED: Event = Event::set("spop");

/// The most members in one of the `SREM`s that an `SPOP` is logged as.
const MEMBERS_PER_SREM: usize = 1024;

pub fn commands() -> Vec<Command> {
    let key = |flags| KeySpec::at(1, flags);
    vec![
        Command::new("sadd", -3, sadd)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(key(RW | INSERT))
            .member(2)
            .doc("1.0.0", "key member...", "Adds members to a set."),
        Command::new("srem", -3, srem).flags(WRITE | FAST).keys(key(RW | DELETE)).member(2).doc(
            "1.0.0",
            "key member...",
            "Removes members from a set.",
        ),
        Command::new("smove", 4, smove)
            .flags(WRITE | FAST)
            .keys(key(RW | ACCESS | DELETE))
            .keys(KeySpec::at(2, RW | INSERT))
            .doc(
                "1.0.0",
                "source:key destination:key member",
                "Takes a member from one set to another.",
            ),
        Command::new("spop", -2, spop)
            .flags(WRITE | FAST)
            .keys(key(RW | ACCESS | DELETE))
            .tips(NONDETERMINISTIC)
            .doc("1.0.0", "key [count:int]", "Takes random members out of a set."),
        Command::new("scard", 2, scard).flags(READONLY | FAST).keys(key(RO)).doc(
            "1.0.0",
            "key",
            "Counts the members of a set.",
        ),
        Command::new("sismember", 3, sismember).flags(READONLY | FAST).keys(key(RO)).member(2).doc(
            "1.0.0",
            "key member",
            "Tells whether a set has a member.",
        ),
        Command::new("smismember", -3, smismember)
            .flags(READONLY | FAST)
            .keys(key(RO | ACCESS))
            .member(2)
            .doc("6.2.0", "key member...", "Tells which of several members a set has."),
        Command::new("smembers", 2, smembers)
            .flags(READONLY)
            .keys(key(RO | ACCESS))
            .tips(UNORDERED)
            .doc("1.0.0", "key", "Reads a whole set."),
        Command::new("srandmember", -2, members::pick::<Set>)
            .flags(READONLY)
            .keys(key(RO | ACCESS))
            .tips(NONDETERMINISTIC)
            .doc("1.0.0", "key [count:int]", "Picks random members of a set."),
        Command::new("sscan", -3, members::scan::<Set>)
            .flags(READONLY)
            .keys(key(RO | ACCESS))
            .tips(NONDETERMINISTIC)
            .doc(
                "2.8.0",
                "key cursor:int [MATCH pattern] [COUNT count:int]",
                "Walks over a set in steps.",
            ),
    ]
}

impl Members for Set {
    type Value<'a> = ();

    const WITH_VALUES: Option<&'static str> = None;

    fn count(&self) -> usize {
        self.len()
    }

    fn members(&self) -> impl Iterator<Item = (Item<'_>, ())> {
        self.iter().map(|member| (member, ()))
    }

    fn random_member(&self, rng: &mut Rng) -> Option<(Item<'_>, ())> {
        self.random(rng).map(|member| (member, ()))
    }

    fn scan_members<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut((Item<'a>, ())),
    ) -> u64 {
        self.scan(cursor, count, |member| visit((member, ())))
    }

    fn reply_with_value(_: &mut Reply, (): ()) {}
}

fn sadd(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut writer = ctx.db.write_or_create::<Set>(args.key()?)?;
    let (set, limits) = (&mut *writer, SetLimits::of(&ctx.node.config));
    set.prepare(Item::Bytes(args.get(0).unwrap_or_default()), args.len(), limits);
    let added = args.iter().filter(|member| set.insert(Item::Bytes(member), limits)).count();
    writer.changed(added, ADDED);
    ctx.reply.int(added);
    Ok(Done)
}

fn srem(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut removed = 0;
    if let Some(mut set) = ctx.db.write::<Set>(args.key()?)? {
        removed = args.iter().filter(|member| set.remove(Item::Bytes(member))).count();
        set.changed(removed, REMOVED);
    }
    ctx.reply.int(removed);
    Ok(Done)
}

fn smove(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (from, to, member) = (args.key()?, args.key()?, Item::Bytes(args.bytes()?));
    let destination = ctx.db.find(to).map(|entry| entry.get::<Set>().map(drop)).transpose();
    let Some(mut source) = ctx.db.write::<Set>(from)? else {
        ctx.reply.flag(false);
        return Ok(Done);
    };
    destination?;
    if from == to {
        ctx.reply.flag(source.contains(member));
        return Ok(Done);
    }
    let is_moved = source.remove(member);
    source.changed(is_moved.into(), REMOVED);
    drop(source);
    if is_moved {
        let mut destination = ctx.db.write_or_create::<Set>(to)?;
        let is_new = destination.insert(member, SetLimits::of(&ctx.node.config));
        destination.changed(is_new.into(), ADDED);
    }
    ctx.reply.flag(is_moved);
    Ok(Done)
}

fn spop(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    args.skip(2).finish()?;
    let (key, count) = (args.key()?, args.optional_count()?);
    let set = ctx.db.find(key).map(|entry| entry.get::<Set>()).transpose()?;
    match (set, count) {
        (None, None) => ctx.reply.null(),
        (None, Some(_)) => ctx.reply.set(0),
        (Some(_), None) => pop_some(ctx, key, 1)?,
        (Some(set), Some(count)) if count < set.len() => {
            ctx.reply.set(count);
            pop_some(ctx, key, count)?;
        }
        (Some(set), Some(_)) => {
            reply_with_all(ctx.reply, set);
            let freeing = Freeing::lazy_if(ctx.node.config.lazyfree_lazy_server_del);
            ctx.db.notify(key, POPPED);
            ctx.db.delete_freeing(key, freeing);
            ctx.db.propagate(&[freeing.command(), key.bytes]);
        }
    }
    Ok(Done)
}

/// Replies with `count` random members, which the set has, and removes them.
fn pop_some(ctx: &mut Ctx, key: Key, count: usize) -> Result<(), Error> {
    let (mut rng, mut popped) = (ctx.db.rng.fork(), SmallVec::<[SmallVec<[u8; 32]>; 1]>::new());
    if let Some(mut set) = ctx.db.write::<Set>(key)? {
        for _ in 0..count {
            set.pop_random(&mut rng, |member| popped.push(SmallVec::from_slice(&member.text())));
        }
        set.changed(count, POPPED);
    }
    for members in popped.chunks(MEMBERS_PER_SREM) {
        let mut words = SmallVec::<[&[u8]; 3]>::from_slice(&[b"SREM", key.bytes]);
        words.extend(members.iter().map(SmallVec::as_slice));
        ctx.db.propagate(&words);
        members.iter().for_each(|member| ctx.reply.bulk(member));
    }
    Ok(())
}

fn scard(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read(args.key()?)?.map_or(0, Set::len));
    Ok(Done)
}

fn sismember(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let set = ctx.db.read::<Set>(args.key()?)?;
    for member in args.iter() {
        ctx.reply.flag(set.is_some_and(|set| set.contains(Item::Bytes(member))));
    }
    Ok(Done)
}

fn smismember(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.reply.array(args.len() - 1);
    sismember(ctx, args)
}

fn smembers(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    match ctx.db.read::<Set>(args.key()?)? {
        Some(set) => reply_with_all(ctx.reply, set),
        None => ctx.reply.set(0),
    }
    Ok(Done)
}

fn reply_with_all(reply: &mut Reply, set: &Set) {
    reply.set(set.len());
    set.iter().for_each(|member| reply.item(member));
}
