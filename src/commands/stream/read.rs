//! Reading entries: by range, from where a client left off, or as a consumer of a group.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use super::visit::{Visit, Visitor, find_group};
use super::{ids, reply};
use crate::base::clock::UnixMs;
use crate::clients::blocking::Wait;
use crate::collections::End;
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::resp::Mark;
use crate::spec::FoundKeys;
use crate::value::stream::{Entry, Id};
use crate::value::{Kind, Stream};

pub fn commands() -> Vec<Command> {
    let key = || KeySpec::at(1, RO | ACCESS);
    let keys_from = |index| KeySpec::after("STREAMS", index, RO | ACCESS).through(-1).share(2);
    vec![
        Command::new("xlen", 2, xlen).flags(READONLY | FAST).keys(KeySpec::at(1, RO)).doc(
            "5.0.0",
            "key",
            "Counts a stream's entries.",
        ),
        Command::new("xrange", -4, |ctx, args| range(ctx, args, End::Front))
            .flags(READONLY)
            .keys(key())
            .doc(
                "5.0.0",
                "key start end [COUNT count:int]",
                "Gives the entries between two ids, oldest first.",
            ),
        Command::new("xrevrange", -4, |ctx, args| range(ctx, args, End::Back))
            .flags(READONLY)
            .keys(key())
            .doc(
                "5.0.0",
                "key end start [COUNT count:int]",
                "Gives the entries between two ids, newest first.",
            ),
        Command::new("xread", -4, xread).flags(READONLY | BLOCKING).keys(keys_from(1)).doc(
            "5.0.0",
            "[COUNT count:int] [BLOCK milliseconds:int] STREAMS <key... id...>",
            "Gives the entries after an id in each of several streams, and can wait for \
             some.",
        ),
        Command::new("xreadgroup", -7, xreadgroup)
            .flags(WRITE | BLOCKING)
            .keys(keys_from(4))
            .find_keys(keys_for_group)
            .doc(
                "5.0.0",
                "GROUP <group consumer> [COUNT count:int] [BLOCK milliseconds:int] \
                 [CLAIM min-idle-time:int] [NOACK] STREAMS <key... id...>",
                "Hands a consumer the entries that its group has not read, its own pending \
                 ones, or those that lie idle.",
            ),
    ]
}

/// A group or consumer may be called `STREAMS`, which would mislead the key spec.
fn keys_for_group(request: Args) -> FoundKeys {
    let mut args = request.skip(1);
    while let Some(option) = args.keyword().filter(|option| **option != *b"STREAMS") {
        args = args.skip(match &*option {
            b"GROUP" => 2,
            b"COUNT" | b"BLOCK" | b"CLAIM" => 1,
            _ => 0,
        });
    }
    let first = request.len() - args.len();
    (first..first + args.len() / 2).map(|index| (index, RO | ACCESS)).collect()
}

fn xlen(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.int(ctx.db.read::<Stream>(args.key()?)?.map_or(0, Stream::len));
    Ok(Done)
}

fn range(ctx: &mut Ctx, mut args: Args, from: End) -> CommandResult {
    let (key, first, second) = (args.key()?, args.bytes()?, args.bytes()?);
    let ids = match from {
        End::Front => ids::parse_range(first, second)?,
        End::Back => ids::parse_range(second, first)?,
    };
    let mut count = usize::MAX;
    while args.take_token("COUNT") {
        count = args.int()?.try_into().unwrap_or(0);
    }
    args.finish()?;
    match (ctx.db.read::<Stream>(key)?.map(Stream::entries), from) {
        (None, _) => ctx.reply.array(0),
        _ if count == 0 => ctx.reply.null_array(),
        (Some(entries), End::Front) => {
            reply::array(ctx.reply, entries.range(ids).take(count), reply::entry)
        }
        (Some(entries), End::Back) => {
            reply::array(ctx.reply, entries.range_rev(ids).take(count), reply::entry)
        }
    }
    Ok(Done)
}

/// The words of `XREAD` or `XREADGROUP`.
struct Reading<'a> {
    count: usize,
    /// Whether to block, and if so for how long at most.
    block: Option<Option<Duration>>,
    visitor: Option<Visitor<'a>>,
    needs_ack: bool,
    /// Pending entries that have been idle for this long come before the new ones.
    claims_after_ms: Option<i64>,
    keys: Args<'a>,
    ids: Args<'a>,
}

impl<'a> Reading<'a> {
    fn parse(mut args: Args<'a>, is_for_group: bool, now: UnixMs) -> Result<Self, Error> {
        let (mut count, mut block, mut visitor, mut needs_ack) = (usize::MAX, None, None, true);
        let mut claims_after_ms = None;
        let only_for_group = |option| {
            format!(
                "ERR The {option} option is only supported by XREADGROUP. You called XREAD instead."
            )
            .into()
        };
        loop {
            match &*args.keyword().ok_or(errors::SYNTAX)? {
                b"COUNT" => {
                    count =
                        args.int()?.try_into().ok().filter(|&count| count > 0).unwrap_or(usize::MAX)
                }
                b"BLOCK" => block = Some(args.timeout_in_ms(now)?),
                b"GROUP" if args.len() >= 2 && !is_for_group => {
                    return Err(only_for_group("GROUP"));
                }
                b"GROUP" => {
                    visitor = Some(Visitor { group: args.bytes()?, consumer: args.bytes()? })
                }
                b"CLAIM" if !args.is_empty() && !is_for_group => {
                    return Err(only_for_group("CLAIM"));
                }
                b"CLAIM" => claims_after_ms = Some(min_idle_ms(&mut args)?),
                b"NOACK" if !is_for_group => return Err(only_for_group("NOACK")),
                b"NOACK" => needs_ack = false,
                b"STREAMS" if !args.is_empty() => break,
                _ => return Err(errors::SYNTAX),
            }
        }
        match args.split_off(args.len() / 2) {
            Some(keys) if keys.len() == args.len() => {
                Ok(Self { count, block, visitor, needs_ack, claims_after_ms, keys, ids: args })
            }
            _ if is_for_group => Err(unbalanced("xreadgroup", "an ID or '>'")),
            _ => Err(unbalanced("xread", "an ID, '+', or '$'")),
        }
    }

    fn streams(&self) -> impl Iterator<Item = (Key<'a>, &'a [u8])> + use<'a> {
        self.keys.keys().zip(self.ids.iter())
    }
}

fn min_idle_ms(args: &mut Args) -> Result<i64, Error> {
    match args.int_or(Error::new("ERR min-idle-time is not an integer or out of range"))? {
        ..0 => Err(Error::new("ERR min-idle-time must be a positive integer")),
        ms => Ok(ms),
    }
}

fn unbalanced(command: &str, wanted: &str) -> Error {
    format!("ERR Unbalanced '{command}' list of streams: for each stream key {wanted} must be specified.").into()
}

/// The reply to a reading: the streams that have something to say, by key.
struct Answers {
    start: Mark,
    len: usize,
}

impl Answers {
    fn begin(reply: &Reply) -> Self {
        Self { start: reply.mark(), len: 0 }
    }

    /// Writes the key, which its entries then follow.
    fn add(&mut self, reply: &mut Reply, key: Key) {
        if !reply.is_resp3() {
            reply.array(2);
        }
        reply.bulk(key.bytes);
        self.len += 1;
    }

    fn finish(self, reply: &mut Reply) -> CommandResult {
        reply.insert_at(self.start, |reply| match self.len {
            0 => reply.null_array(),
            len if reply.is_resp3() => reply.map(len),
            len => reply.array(len),
        });
        Ok(Done)
    }
}

fn xread(ctx: &mut Ctx, args: Args) -> CommandResult {
    let reading = Reading::parse(args, false, ctx.db.now())?;
    let mut answers = Answers::begin(ctx.reply);
    for (key, id) in reading.streams() {
        let stream = ctx.db.read::<Stream>(key)?;
        let after = last_seen(stream, id)?;
        let mut entries = stream.iter().flat_map(|stream| stream.entries().after(after)).peekable();
        if entries.peek().is_some() {
            answers.add(ctx.reply, key);
            reply::array(ctx.reply, entries.take(reading.count), reply::entry);
        }
    }
    let Some(timeout) = reading.block.filter(|_| answers.len == 0) else {
        return answers.finish(ctx.reply);
    };
    let mut wait = ctx.wait_for(reading.keys, Kind::Stream, timeout);
    // When the command runs again, `$` must still mean what it means now.
    let ids = reading.streams().map(|(key, id)| match id {
        b"$" => Cow::Owned(last_id(ctx.db, key).text().to_vec()),
        _ => Cow::Borrowed(id),
    });
    let before_ids = ctx.request.iter().take(ctx.request.len() - reading.ids.len());
    wait.request = before_ids.map(Cow::Borrowed).chain(ids).collect();
    ctx.block(wait)
}

fn last_id(db: &Keyspace, key: Key) -> Id {
    let stream = db.peek(key).and_then(|entry| entry.get::<Stream>().ok());
    stream.map_or(Id::MIN, |stream| stream.entries().last_id)
}

/// The id after which `XREAD` reads.
fn last_seen(stream: Option<&Stream>, word: &[u8]) -> Result<Id, Error> {
    let entries = stream.map(Stream::entries);
    match word {
        b"$" => Ok(entries.map_or(Id::MIN, |entries| entries.last_id)),
        b"+" => Ok(entries.and_then(|entries| entries.last()?.id.previous()).unwrap_or(Id::MIN)),
        b">" => Err(Error::new(
            "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.",
        )),
        _ => ids::parse(word),
    }
}

fn xreadgroup(ctx: &mut Ctx, args: Args) -> CommandResult {
    let mut reading = Reading::parse(args, true, ctx.db.now())?;
    let visitor = reading.visitor.ok_or(Error::new("ERR Missing GROUP option for XREADGROUP"))?;
    for (key, id) in reading.streams() {
        find_group(ctx.db, key, visitor.group, " in XREADGROUP with GROUP option")?;
        history_start(id)?;
    }
    let (mut answers, mut next_claim_in_ms) = (Answers::begin(ctx.reply), None);
    for (key, id) in reading.streams() {
        let history_start = history_start(id)?;
        // As in Redis, nothing is claimed from the streams after one whose history is read.
        reading.claims_after_ms.take_if(|_| history_start.is_some());
        visitor.visit(ctx.db, key, |visit| {
            if let Some(start) = history_start {
                answers.add(ctx.reply, key);
                return read_history(visit, start, reading.count, ctx.reply);
            }
            let idle = reading.claims_after_ms.map(|ms| Idle::find(visit, ms, reading.count));
            let Idle { entries: claimed, next_in_ms } = idle.unwrap_or_default();
            next_claim_in_ms = next_claim_in_ms.into_iter().chain(next_in_ms).min();
            let mut unread = visit.entries.after(visit.group.progress.last_id).peekable();
            if !claimed.is_empty() || unread.peek().is_some() {
                answers.add(ctx.reply, key);
                let unread = unread.take(reading.count - claimed.len());
                hand_out(visit, &reading, claimed, unread, ctx.reply);
            }
        })?;
    }
    let Some(timeout) = reading.block.filter(|_| answers.len == 0) else {
        return answers.finish(ctx.reply);
    };
    let retry_at =
        next_claim_in_ms.and_then(|ms| Instant::now().checked_add(Duration::from_millis(ms)));
    ctx.block(Wait {
        needs_keys: true,
        retry_at,
        ..ctx.wait_for(reading.keys, Kind::Stream, timeout)
    })
}

/// The pending entries that a reader can claim.
#[derive(Default)]
struct Idle<'a> {
    /// Each with the time and the count of its deliveries so far.
    entries: Vec<(Entry<'a>, UnixMs, i64)>,
    /// When the next one will have been idle for long enough.
    next_in_ms: Option<u64>,
}

impl<'a> Idle<'a> {
    fn find(visit: &mut Visit<'a>, min_idle_ms: i64, count: usize) -> Self {
        let mut idle = Self::default();
        for (id, delivery) in visit.group.longest_idle() {
            let missing_ms = min_idle_ms.saturating_sub(visit.now.ms_since(delivery.at));
            if missing_ms > 0 || idle.entries.len() == count {
                idle.next_in_ms = missing_ms.try_into().ok();
                break;
            }
            idle.entries
                .extend(visit.entries.get(id).map(|entry| (entry, delivery.at, delivery.count)));
        }
        idle
    }
}

/// The first of its pending entries that a consumer asks for; `None` if it asks for new ones.
fn history_start(word: &[u8]) -> Result<Option<Id>, Error> {
    match *word {
        [b'>'] => Ok(None),
        [symbol @ (b'$' | b'+')] => {
            let symbol = char::from(symbol);
            Err(Error::from(format!(
                "ERR The {symbol} ID is meaningless in the context of XREADGROUP: you want to read the \
                 history of this consumer by specifying a proper ID, or use the > ID to get new messages. \
                 The {symbol} ID would just return an empty result set."
            )))
        }
        _ => Ok(ids::parse(word)?.next()),
    }
}

fn hand_out<'a>(
    visit: &mut Visit,
    reading: &Reading,
    claimed: Vec<(Entry, UnixMs, i64)>,
    unread: impl Iterator<Item = Entry<'a>>,
    reply: &mut Reply,
) {
    let (start, mut len) = (reply.mark(), claimed.len());
    for (entry, at, count) in claimed {
        reply::claimed_entry(reply, entry, visit.now.ms_since(at), count);
        visit.deliver(entry.id, visit.now, count.saturating_add(1));
    }
    for entry in unread {
        match reading.claims_after_ms {
            Some(_) => reply::claimed_entry(reply, entry, 0, 0),
            None => reply::entry(reply, entry),
        }
        visit.group.progress.advance(entry.id, visit.entries);
        if reading.needs_ack {
            visit.deliver(entry.id, visit.now, 1);
        }
        len += 1;
    }
    reply.insert_at(start, |reply| reply.array(len));
}

fn read_history(visit: &mut Visit, start: Id, count: usize, reply: &mut Reply) {
    let ids = visit.own_pending(start, count);
    reply.array(ids.len());
    for id in ids {
        if let Some(entry) = visit.entries.get(id) {
            reply::entry(reply, entry);
            visit.deliver_again(id);
        } else {
            reply.array(2);
            reply::id(reply, id);
            reply.null_array();
        }
    }
}
