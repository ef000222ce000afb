//! The commands that find, count and delete the keys of slots.

use super::ownership::{disjoint, parse_ranges, parse_slot};
use super::require_cluster;
use crate::base::slot::Slot;
use crate::commands::prelude::*;

pub fn subcommands() -> Vec<Command> {
    vec![
        Command::new("keyslot", 3, keyslot).flags(STALE | LOADING).doc(
            "3.0.0",
            "name",
            "Gives the slot of a key.",
        ),
        Command::new("countkeysinslot", 3, count).flags(STALE).doc(
            "3.0.0",
            "slot:int",
            "Counts the keys that this node has in a slot.",
        ),
        Command::new("getkeysinslot", 4, list).flags(STALE).tips(NONDETERMINISTIC).doc(
            "3.0.0",
            "slot:int count:int",
            "Lists keys that this node has in a slot.",
        ),
        Command::new("flushslot", -3, flush)
            .flags(WRITE | ADMIN | NO_ASYNC_LOADING | FROM_MASTER)
            .doc("9.0.0", "slot:int [ASYNC | SYNC]", "Deletes the keys of a slot."),
    ]
}

pub fn trim_command() -> Command {
    Command::new("trimslots", -5, trim).flags(WRITE).dangerous().doc(
        "8.4.0",
        "RANGES count:int <start-slot:int end-slot:int>...",
        "Deletes the keys of slots that this node does not serve.",
    )
}

fn keyslot(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    require_cluster(ctx)?;
    ctx.reply.int(Slot::of(args.bytes()?).number());
    Ok(Done)
}

fn count(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    require_cluster(ctx)?;
    let slot = Slot::new(args.int()?).ok_or(Error::new("ERR Invalid slot"))?;
    ctx.reply.int(ctx.db.entries_in_slot(slot).0);
    Ok(Done)
}

fn list(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    require_cluster(ctx)?;
    let request = Slot::new(args.int()?).zip(usize::try_from(args.int()?).ok());
    let (slot, count) = request.ok_or(Error::new("ERR Invalid slot or number of keys"))?;
    ctx.reply.bulks(ctx.db.entries_in_slot(slot).1.take(count).map(|view| view.key()));
    Ok(Done)
}

/// Large values are freed in the background either way.
fn flush(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    require_cluster(ctx)?;
    let slot = parse_slot(args.bytes()?)?;
    match args.len() {
        0 => {}
        1 => args.choice(&[("ASYNC", ()), ("SYNC", ())])?,
        _ => return Err(errors::bad_subcommand(ctx.request)),
    }
    if ctx.node.migrations.is_importing(slot) {
        return Err(format!("ERR Slot {slot} is being imported").into());
    }
    ctx.db.trim_slot(slot, Some(Event::DEL), None);
    ctx.db.propagate_nothing();
    ctx.ok()
}

fn trim(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let topology = require_cluster(ctx)?;
    if !args.take_token("RANGES") {
        return Err(Error::new("ERR missing ranges argument"));
    }
    if args.int()?.checked_mul(2) != Some(args.len() as i64) {
        return Err(Error::new("ERR invalid number of ranges"));
    }
    let slots = disjoint(parse_ranges(args)?)?;
    if ctx.is_replayed() {
        // A Redis master sends no deletions of its own after this.
        slots.iter().for_each(|slot| _ = ctx.db.trim_slot(slot, None, None));
    } else if !topology.myself().is_master() {
        return Err(Error::new("ERR TRIMSLOTS is not allowed on a replica"));
    } else if let Some(slot) = slots.iter().find(|&slot| {
        topology.is_mine(slot)
            || topology.importing_from(slot).is_some()
            || ctx.node.migrations.is_importing(slot)
    }) {
        return Err(format!("ERR the slot {slot} is served by this node").into());
    } else {
        ctx.node.migrate(ctx.db, |migrations, cx| migrations.discard(cx, &slots));
    }
    ctx.db.propagate_nothing();
    ctx.ok()
}
