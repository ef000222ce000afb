//! `CLUSTER SYNCSLOTS`, which the two nodes of a migration send each other, and a master sends its replicas.

use std::time::Duration;

use super::{check_export, export, parse_target, require_own_replicas};
use crate::base::number::parse_u64;
use crate::base::slot_set::SlotSet;
use crate::commands::cluster::{NO_CLUSTER, require_cluster};
use crate::commands::prelude::*;
use crate::migration::{self, Direction, Task, TaskId, verb};

const NO_IMPORT: Error = Error::new("ERR This connection feeds no import");

pub fn sync_slots(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if ctx.is_replayed() {
        return follow(ctx, args);
    }
    require_cluster(ctx)?;
    let client = ctx.session.id;
    if !ctx.stands_alone() {
        return Err(errors::NOT_IN_TRANSACTION);
    } else if args.take_token(verb::REQUEST) {
        let (id, target, slots) = parse_task(args)?;
        let topology = require_cluster(ctx)?;
        check_export(ctx, topology, &slots)?;
        export(ctx, id, slots, parse_target(topology, target)?)?;
    } else if args.take_token(verb::OFFER) {
        accept(ctx, args)?;
    } else if args.take_token(verb::MARK) {
        let lag_bytes = ctx.node.migrate(ctx.db, |it, cx| it.mark(cx, client));
        ctx.reply.int(lag_bytes.flatten().ok_or(NO_IMPORT)?);
        return Ok(Done);
    } else if args.take_token(verb::COMMIT) {
        let window = Duration::from_millis(args.int_within(0..=i64::MAX)? as u64);
        let epoch = parse_u64(args.bytes()?).ok_or(errors::NOT_AN_INTEGER)?;
        let outcome = ctx.node.migrate(ctx.db, |it, cx| it.commit(cx, client, window, epoch));
        outcome.flatten().ok_or(NO_IMPORT)?;
    } else if !args.take_token(verb::PING) {
        return Err(Error::new(
            "ERR This node is Spindle, which moves slots atomically only to and from Spindle. Move them key by key.",
        ));
    }
    ctx.ok()
}

/// The other node's id stands between the task's and the slots.
fn parse_task(mut args: Args<'_>) -> Result<(TaskId, &[u8], SlotSet), Error> {
    let (id, node) = (TaskId::parse(args.bytes()?).ok_or(errors::SYNTAX)?, args.bytes()?);
    let slots = SlotSet::parse(args.bytes()?).filter(|slots| !slots.is_empty());
    args.finish()?;
    Ok((id, node, slots.ok_or(errors::SYNTAX)?))
}

fn accept(ctx: &mut Ctx, args: Args) -> Result<(), Error> {
    let ((id, source, slots), topology) = (parse_task(args)?, require_cluster(ctx)?);
    let source = topology.find(source).filter(|source| {
        source.id != topology.myself().id
            && topology.sole_owner(&slots).is_some_and(|owner| owner.id == source.id)
    });
    let source = source.ok_or(Error::new("TRYAGAIN The slots are not known to be the source's"))?;
    if slots.iter().any(|slot| topology.importing_from(slot).is_some()) {
        return Err(Error::new("ERR Slots are being manually imported"));
    } else if ctx.session.feeds_migration {
        return Err(Error::new("ERR This connection feeds an import already"));
    }
    require_own_replicas(ctx)?;
    let ends = [source.id, topology.myself().id];
    let (task, client) =
        (Task::new(id, Direction::Import, slots, ends, ctx.db.now()), ctx.session.id);
    ctx.node.migrate(ctx.db, |it, cx| it.accept(cx, task, client)).ok_or(NO_CLUSTER)??;
    ctx.session.feeds_migration = true;
    Ok(())
}

/// A Redis or Valkey master tells of its own migrations with other words. Their keys come and go by other commands.
fn follow(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if args.take_token(verb::CONF)
        && let Ok(is_hidden) = args.choice(&[(verb::HIDE, true), (verb::SHOW, false)])
    {
        let slots = SlotSet::parse(args.bytes()?).ok_or(errors::SYNTAX)?;
        migration::set_hidden(ctx.db, &slots, is_hidden);
    }
    ctx.ok()
}
