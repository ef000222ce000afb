//! The subcommands of `CLUSTER` that say which node has a slot.

use super::{change, require_cluster, steer};
use crate::base::number::parse_i64;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::cluster::{SlotChange, Topology};
use crate::commands::prelude::*;

const RANGES: &str = "<start-slot:int end-slot:int>...";
const BAD_ACTION: Error =
    Error::new("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP");

pub fn subcommands() -> Vec<Command> {
    vec![
        change("addslots", -3, |ctx, args| add(ctx, singles(ctx, args)?)).doc(
            "3.0.0",
            "slot:int...",
            "Gives this node slots that nobody has.",
        ),
        change("addslotsrange", -4, |ctx, args| add(ctx, ranges(ctx, args, "addslotsrange")?)).doc(
            "7.0.0",
            RANGES,
            "As ADDSLOTS, by ranges.",
        ),
        change("delslots", -3, |ctx, args| delete(ctx, singles(ctx, args)?)).doc(
            "3.0.0",
            "slot:int...",
            "Makes this node forget who has these slots.",
        ),
        change("delslotsrange", -4, |ctx, args| delete(ctx, ranges(ctx, args, "delslotsrange")?))
            .doc("7.0.0", RANGES, "As DELSLOTS, by ranges."),
        change("flushslots", 2, flush).doc("3.0.0", "", "Makes an empty node give up its slots."),
        change("setslot", -4, set).flags(FROM_MASTER).doc(
            "3.0.0",
            "slot:int <IMPORTING node-id | MIGRATING node-id | NODE node-id | STABLE> \
             [TIMEOUT timeout:int]",
            "Begins or ends the move of a slot, key by key.",
        ),
    ]
}

pub fn parse_slot(word: &[u8]) -> Result<Slot, Error> {
    parse_i64(word).and_then(Slot::new).ok_or(Error::new("ERR Invalid or out of range slot"))
}

/// The first and the last slot of each range.
type Ranges = Vec<(Slot, Slot)>;

fn singles(ctx: &Ctx, args: Args) -> Result<Ranges, Error> {
    require_cluster(ctx)?;
    args.iter().map(|word| parse_slot(word).map(|slot| (slot, slot))).collect()
}

fn ranges(ctx: &Ctx, args: Args, name: &str) -> Result<Ranges, Error> {
    require_cluster(ctx)?;
    args.check_pairs().map_err(|_| errors::wrong_arity(&format!("cluster|{name}")))?;
    parse_ranges(args)
}

pub(super) fn parse_ranges(args: Args) -> Result<Ranges, Error> {
    let range = |(first, last)| match (parse_slot(first)?, parse_slot(last)?) {
        (first, last) if first <= last => Ok((first, last)),
        (first, last) => {
            Err(format!("ERR start slot number {first} is greater than end slot number {last}")
                .into())
        }
    };
    args.pairs().map(range).collect()
}

/// Each slot must be named once.
pub(super) fn disjoint(ranges: Ranges) -> Result<SlotSet, Error> {
    let mut slots = SlotSet::default();
    let mut named = ranges.into_iter().flat_map(|(first, last)| first.through(last));
    match named.find(|&slot| !slots.insert(slot)) {
        Some(slot) => Err(format!("ERR Slot {slot} specified multiple times").into()),
        None => Ok(slots),
    }
}

/// Each slot must be named once, and have an owner or not, as `are_owned` says.
fn gather(topology: &Topology, ranges: Ranges, are_owned: bool) -> Result<SlotSet, Error> {
    let mut slots = SlotSet::default();
    for slot in ranges.into_iter().flat_map(|(first, last)| first.through(last)) {
        let fault = match topology.owner(slot) {
            Some(_) if !are_owned => "is already busy",
            None if are_owned => "is already unassigned",
            _ if !slots.insert(slot) => "specified multiple times",
            _ => continue,
        };
        return Err(format!("ERR Slot {slot} {fault}").into());
    }
    Ok(slots)
}

fn add(ctx: &mut Ctx, ranges: Ranges) -> CommandResult {
    let slots = gather(require_cluster(ctx)?, ranges, false)?;
    settle(ctx, &slots)?;
    steer(ctx, |machine| machine.add_slots(&slots))?;
    ctx.ok()
}

fn delete(ctx: &mut Ctx, ranges: Ranges) -> CommandResult {
    let slots = gather(require_cluster(ctx)?, ranges, true)?;
    ctx.node.steer(ctx.db, |machine| machine.delete_slots(&slots));
    ctx.ok()
}

fn flush(ctx: &mut Ctx, _: Args) -> CommandResult {
    let topology = require_cluster(ctx)?;
    if !ctx.db.is_empty_everywhere() {
        return Err(Error::new("ERR DB must be empty to perform CLUSTER FLUSHSLOTS."));
    }
    delete(ctx, topology.slots_of(topology.myself()).ranges().collect())
}

fn set(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    // A Valkey master passes it on. Replicas learn of the outcome over the bus.
    if ctx.is_replayed() {
        return ctx.ok();
    }
    if !require_cluster(ctx)?.myself().is_master() {
        return Err(Error::new("ERR Please use SETSLOT only with masters."));
    }
    let (slot, action) = (parse_slot(args.bytes()?)?, args.keyword().ok_or(BAD_ACTION)?);
    let mut id = || args.next_word().ok_or(BAD_ACTION);
    let change = match &*action {
        b"MIGRATING" => SlotChange::MigrateTo(id()?),
        b"IMPORTING" => SlotChange::ImportFrom(id()?),
        b"NODE" => SlotChange::Assign(id()?),
        b"STABLE" => SlotChange::Stabilize,
        _ => return Err(BAD_ACTION),
    };
    // It bounds Valkey's wait for its replicas. Nothing is waited for here.
    if args.len() == 2 && args.take_token("TIMEOUT") {
        args.timeout_in_ms(ctx.node.clock.now())?;
    }
    args.finish().or(Err(BAD_ACTION))?;
    settle(ctx, &[slot].into_iter().collect())?;
    let has_keys = ctx.db.keys_in_slot(slot) > 0;
    steer(ctx, |machine| machine.set_slot(slot, change, has_keys))?;
    ctx.ok()
}

/// For a command that changes the state of slots. Keys that are still to be deleted must not come back to life.
fn settle(ctx: &mut Ctx, slots: &SlotSet) -> Result<(), Error> {
    if let Some((slot, _)) = ctx.node.migrations.overlap(slots) {
        let text = format!("ERR Slot {slot} is currently in an active atomic slot migration.");
        return Err(text.into());
    }
    let Some(slot) = slots.iter().find(|&slot| ctx.db.hidden_slots().contains(slot)) else {
        return Ok(());
    };
    if ctx.node.clients.pauses().kind().is_some() || ctx.node.replication.is_replica() {
        return Err(format!("ERR There is a pending trim job for slot {slot}.").into());
    }
    ctx.node.migrations.finish_trim(ctx.db, slots);
    ctx.db.propagate_nothing();
    Ok(())
}
