//! Moving pending entries to another consumer.

use super::visit::{Visit, Visitor, find_group};
use super::{ids, reply};
use crate::base::clock::UnixMs;
use crate::commands::prelude::*;
use crate::value::stream::Id;

/// `XAUTOCLAIM` looks at this many pending entries for each that it may claim.
const ATTEMPTS_PER_CLAIM: usize = 10;
/// The highest `COUNT` that Redis takes.
const MAX_COUNT: usize = isize::MAX as usize / size_of::<Id>();

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("xclaim", -6, xclaim)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | UPDATE))
            .tips(NONDETERMINISTIC)
            .doc(
                "5.0.0",
                "key group consumer min-idle-time id... [IDLE ms:int] \
                 [TIME unix-time-milliseconds:time] [RETRYCOUNT count:int] [FORCE] [JUSTID] \
                 [LASTID lastid]",
                "Hands a consumer these pending entries, if they have been idle for long \
                 enough.",
            ),
        Command::new("xautoclaim", -6, xautoclaim)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | DELETE))
            .tips(NONDETERMINISTIC)
            .doc(
                "6.2.0",
                "key group consumer min-idle-time start [COUNT count:int] [JUSTID]",
                "Scans a group's pending entries, and hands a consumer those that have been \
                 idle for long enough.",
            ),
    ]
}

#[derive(Default)]
struct Claim {
    min_idle_ms: i64,
    /// The time and the count that a claimed entry's delivery gets, where the user has chosen them.
    delivered_at: Option<UnixMs>,
    delivery_count: Option<i64>,
    /// An entry that is not pending becomes so.
    is_forced: bool,
    is_for_ids: bool,
    /// The group moves on to this id, unless it is further.
    last_id: Id,
}

#[derive(PartialEq)]
enum Attempt {
    Claimed,
    Passed,
    EntryIsGone,
}

impl Claim {
    fn parse_xclaim(mut args: Args, now: UnixMs) -> Result<(Self, Vec<Id>), Error> {
        let int = |args: &mut Args, what| int_argument(args, what, "XCLAIM");
        let mut claim = Self { min_idle_ms: int(&mut args, "min-idle-time")?, ..Self::default() };
        let ids: Vec<Id> = args.iter().map_while(|word| ids::parse(word).ok()).collect();
        args = args.skip(ids.len());
        while let Some(option) = args.keyword() {
            match (&*option, args.len()) {
                (b"FORCE", _) => claim.is_forced = true,
                (b"JUSTID", _) => claim.is_for_ids = true,
                (b"IDLE", 1..) => {
                    claim.delivered_at =
                        Some(UnixMs(now.0.saturating_sub(int(&mut args, "IDLE option")?)))
                }
                (b"TIME", 1..) => claim.delivered_at = Some(UnixMs(int(&mut args, "TIME option")?)),
                (b"RETRYCOUNT", 1..) => {
                    claim.delivery_count = Some(int(&mut args, "RETRYCOUNT option")?)
                }
                (b"LASTID", 1..) => claim.last_id = ids::parse(args.bytes()?)?,
                _ => {
                    return Err(errors::about(
                        "ERR Unrecognized XCLAIM option '",
                        option.word,
                        "'",
                    ));
                }
            }
        }
        // A client's clock may be off, so an impossible time is no error.
        claim.delivered_at.take_if(|at| !(UnixMs(0)..=now).contains(at));
        claim.delivery_count.take_if(|count| *count < 0);
        Ok((claim, ids))
    }

    /// Claims an entry if it may be, and then replies with it.
    fn attempt(&self, visit: &mut Visit, id: Id, reply: &mut Reply) -> Attempt {
        let Some(entry) = visit.entries.get(id) else {
            visit.forget(id);
            return Attempt::EntryIsGone;
        };
        let count = match visit.group.pending().get(id) {
            Some(delivery) if delivery.is_idle_for(self.min_idle_ms, visit.now) => delivery.count,
            None if self.is_forced => 1,
            _ => return Attempt::Passed,
        };
        let count = self.delivery_count.unwrap_or(count.saturating_add((!self.is_for_ids).into()));
        visit.deliver(id, self.delivered_at.unwrap_or(visit.now), count);
        if self.is_for_ids {
            reply::id(reply, id)
        } else {
            reply::entry(reply, entry)
        }
        Attempt::Claimed
    }

    fn move_group(&self, visit: &mut Visit, ids: &[Id], has_run_before: bool) {
        let progress = &mut visit.group.progress;
        if self.last_id <= progress.last_id {
            return;
        }
        // Older servers log `XREADGROUP` in this form alone, and its replay must count the entry as read.
        let is_first_delivery = self.is_forced && self.is_for_ids && self.delivery_count == Some(1);
        let next = || visit.entries.after(progress.last_id).next().map(|entry| entry.id);
        if has_run_before
            && is_first_delivery
            && ids == [self.last_id]
            && next() == Some(self.last_id)
        {
            progress.advance(self.last_id, visit.entries);
        }
        progress.last_id = self.last_id;
    }
}

fn int_argument(args: &mut Args, what: &str, command: &str) -> Result<i64, Error> {
    args.int().map_err(|_| format!("ERR Invalid {what} argument for {command}").into())
}

fn xclaim(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, visitor) = (args.key()?, Visitor { group: args.bytes()?, consumer: args.bytes()? });
    find_group(ctx.db, key, visitor.group, "")?;
    let (claim, ids) = Claim::parse_xclaim(args, ctx.db.now())?;
    let (start, has_run_before) = (ctx.reply.mark(), ctx.has_run_before());
    let claimed = visitor.visit(ctx.db, key, |visit| {
        claim.move_group(visit, &ids, has_run_before);
        ids.iter().filter(|&&id| claim.attempt(visit, id, ctx.reply) == Attempt::Claimed).count()
    })?;
    ctx.reply.insert_at(start, |reply| reply.array(claimed));
    Ok(Done)
}

fn xautoclaim(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const BAD_COUNT: Error = Error::new("ERR COUNT must be > 0");
    let (key, visitor) = (args.key()?, Visitor { group: args.bytes()?, consumer: args.bytes()? });
    let mut claim = Claim {
        min_idle_ms: int_argument(&mut args, "min-idle-time", "XAUTOCLAIM")?,
        ..Claim::default()
    };
    let (start, mut count) = (ids::parse_start(args.bytes()?)?, 100);
    while let Some(option) = args.keyword() {
        match &*option {
            b"COUNT" => {
                count = Some(args.count_or(1, BAD_COUNT)?)
                    .filter(|&count| count <= MAX_COUNT)
                    .ok_or(BAD_COUNT)?
            }
            b"JUSTID" => claim.is_for_ids = true,
            _ => return Err(errors::SYNTAX),
        }
    }
    find_group(ctx.db, key, visitor.group, "")?;
    visitor.visit(ctx.db, key, |visit| scan(visit, &claim, start, count, ctx.reply))?;
    Ok(Done)
}

/// Replies with the id to go on from, the entries claimed, and the ids of those that are gone.
fn scan(visit: &mut Visit, claim: &Claim, start: Id, count: usize, reply: &mut Reply) {
    let pending_from =
        |visit: &Visit, id| visit.group.pending().range(id..=Id::MAX).next().map(|(id, _)| id);
    let (mark, mut cursor, mut claimed, mut gone) =
        (reply.mark(), pending_from(visit, start), 0, Vec::new());
    for _ in 0..count * ATTEMPTS_PER_CLAIM {
        let Some(id) = cursor.filter(|_| claimed + gone.len() < count) else { break };
        match claim.attempt(visit, id, reply) {
            Attempt::Claimed => claimed += 1,
            Attempt::Passed => {}
            Attempt::EntryIsGone => gone.push(id),
        }
        cursor = id.next().and_then(|id| pending_from(visit, id));
    }
    reply.insert_at(mark, |reply| {
        reply.array(3);
        reply::id(reply, cursor.unwrap_or(Id::MIN));
        reply.array(claimed);
    });
    reply::array(reply, gone.into_iter(), reply::id);
}
