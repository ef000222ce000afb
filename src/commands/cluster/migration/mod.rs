//! The commands that move slots atomically: Redis's, which a target is given, and Valkey's, which a source is.

mod peer;
mod status;

pub(super) use self::status::figures;
use super::ownership::{disjoint, parse_ranges, parse_slot};
use super::{NO_CLUSTER, change, require_cluster};
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::cluster::{Member, NodeId, Topology};
use crate::commands::prelude::*;
use crate::migration::{Direction, Task, TaskId};

pub fn subcommands() -> Vec<Command> {
    vec![
        change("migration", -4, migration).doc(
            "8.4.0",
            "<IMPORT <start-slot:int end-slot:int>... | CANCEL <ID task-id | ALL> | \
             STATUS <ID task-id | ALL>>",
            "Has slots moved to this node atomically, or cancels or reports such moves.",
        ),
        change("migrateslots", -4, migrate_slots).doc(
            "9.0.0",
            "<SLOTSRANGE <start-slot:int end-slot:int>... NODE node-id>...",
            "Moves slots of this node to others atomically.",
        ),
        change("cancelslotmigrations", 2, cancel_exports).doc(
            "9.0.0",
            "",
            "Cancels the atomic moves of slots away from this node.",
        ),
        change("getslotmigrations", 2, status::list_as_valkey).doc(
            "9.0.0",
            "",
            "Reports the atomic moves of slots from and to this node.",
        ),
        change("syncslots", -3, peer::sync_slots)
            .flags(FROM_MASTER | PREPARES_WRITES)
            .tips(NONDETERMINISTIC)
            .doc(
                "8.4.0",
                "action [argument...]",
                "Steers an atomic move. Nodes send it to each other.",
            ),
    ]
}

fn migration(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const UNKNOWN: Error = Error::new("ERR unknown argument");
    let bad_arity = || errors::wrong_arity("cluster|migration");
    require_cluster(ctx)?;
    let action = args.keyword().ok_or(UNKNOWN)?;
    if &*action == b"IMPORT" {
        args.check_pairs().map_err(|_| bad_arity())?;
        return import(ctx, disjoint(parse_ranges(args)?)?);
    } else if !matches!(&*action, b"CANCEL" | b"STATUS") {
        return Err(UNKNOWN);
    }
    let names_one = args.choice(&[("ID", true), ("ALL", false)]).or(Err(UNKNOWN))?;
    if args.len() != usize::from(names_one) {
        return Err(bad_arity());
    }
    let id = args.next_word();
    let is_meant = |task: &Task| id.is_none_or(|id| id == task.id.0);
    match &*action {
        b"CANCEL" => {
            let count = cancel(ctx, is_meant)?;
            ctx.reply.int(count);
        }
        _ => status::list_as_redis(ctx, is_meant),
    }
    Ok(Done)
}

fn import(ctx: &mut Ctx, slots: SlotSet) -> CommandResult {
    let topology = require_cluster(ctx)?;
    if !topology.myself().is_master() {
        return Err(Error::new("ERR slot migration not allowed on replica."));
    } else if topology.has_transfers() {
        return Err(Error::new(
            "ERR all slot states must be STABLE to start a slot migration task.",
        ));
    } else if let Some((slot, _)) = ctx.node.migrations.overlap(&slots) {
        return Err(format!("ERR overlapping import exists for slot {slot}").into());
    }
    let mut source: Option<&Member> = None;
    for slot in slots.iter() {
        let owner = topology.owner(slot).ok_or_else(|| format!("ERR slot has no owner: {slot}"))?;
        if source.get_or_insert(owner).id != owner.id {
            return Err(Error::new("ERR slots belong to different source nodes"));
        }
    }
    let source = source.filter(|source| source.id != topology.myself().id);
    let source =
        source.ok_or(Error::new("ERR this node is already the owner of the slot range"))?;
    require_spindle(source)?;
    require_own_replicas(ctx)?;
    let ends = [source.id, topology.myself().id];
    let task = Task::new(TaskId::random(), Direction::Import, slots, ends, ctx.db.now());
    ctx.reply.bulk(task.id.0);
    ctx.node.migrations.import(task);
    Ok(Done)
}

/// Nothing is begun unless all can be.
fn migrate_slots(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let topology = require_cluster(ctx)?;
    let (mut moves, mut named) = (Vec::new(), SlotSet::default());
    while !args.is_empty() {
        let slots = parse_slots_range(&mut args)?;
        check_export(ctx, topology, &slots)?;
        if !slots.iter().all(|slot| named.insert(slot)) {
            return Err(Error::new("ERR Slot ranges in migrations overlap"));
        }
        moves.push((slots, parse_target(topology, args.bytes()?)?));
    }
    for (slots, target) in moves {
        export(ctx, TaskId::random(), slots, target)?;
    }
    ctx.ok()
}

/// From `SLOTSRANGE` up to and with `NODE`.
fn parse_slots_range(args: &mut Args) -> Result<SlotSet, Error> {
    args.choice(&[("SLOTSRANGE", ())])?;
    let mut ranges: Vec<(Slot, Slot)> = Vec::new();
    while !args.take_token("NODE") {
        let first = parse_slot(args.bytes()?)?;
        let last = args.next_word().ok_or(Error::new("ERR No end slot for final slot range"))?;
        let last = parse_slot(last)?;
        let fault = match ranges.iter().find(|&&(start, end)| first <= end && start <= last) {
            _ if first > last => {
                format!("Start slot number {first} is greater than end slot number {last}")
            }
            Some((start, end)) => {
                format!("Slot range {first}-{last} overlaps with previous range {start}-{end}")
            }
            None => {
                ranges.push((first, last));
                continue;
            }
        };
        return Err(format!("ERR {fault}.").into());
    }
    match ranges.is_empty() {
        true => Err(Error::new("ERR No slot ranges specified")),
        false => disjoint(ranges),
    }
}

fn parse_target(topology: &Topology, id: &[u8]) -> Result<NodeId, Error> {
    match topology.find(id) {
        None if id.len() != NodeId::LEN => Err(errors::about("ERR Invalid node name: ", id, "")),
        None => Err(errors::about("ERR Unknown node name: ", id, "")),
        Some(target) if target.id == topology.myself().id => {
            Err(Error::new("ERR Target node can not be this node."))
        }
        Some(target) if !target.is_master() => Err(Error::new("ERR Target node is not a master")),
        Some(target) => require_spindle(target).map(|()| target.id),
    }
}

fn check_export(ctx: &Ctx, topology: &Topology, slots: &SlotSet) -> Result<(), Error> {
    if !slots.iter().all(|slot| topology.is_mine(slot)) {
        Err(Error::new("ERR Slots are not served by this node."))
    } else if topology.has_transfers() {
        Err(Error::new("ERR Slots are being manually migrated"))
    } else if let Some((slot, _)) = ctx.node.migrations.overlap(slots) {
        Err(format!("ERR I am already migrating slot {slot}.").into())
    } else {
        Ok(())
    }
}

fn export(ctx: &mut Ctx, id: TaskId, slots: SlotSet, target: NodeId) -> Result<(), Error> {
    let ends = [require_cluster(ctx)?.myself().id, target];
    let task = Task::new(id, Direction::Export, slots, ends, ctx.db.now());
    let slot_of = |request: Args| crate::commands::find_logged(request)?.spec.slot_of(request);
    ctx.node.migrations.export(task, slot_of);
    Ok(())
}

fn require_spindle(other: &Member) -> Result<(), Error> {
    other.is_spindle().then_some(()).ok_or_else(|| {
        let id = other.id;
        format!("ERR Node {id} is not known to be Spindle. Move the slots key by key.").into()
    })
}

/// No other server could be told to keep the keys hidden, and to delete them if it took over meanwhile.
fn require_own_replicas(ctx: &Ctx) -> Result<(), Error> {
    ctx.node.replication.has_only_spindle_replicas().then_some(()).ok_or(Error::new(
        "ERR The target has a replica that is not Spindle. Move the slots key by key.",
    ))
}

fn cancel_exports(ctx: &mut Ctx, _: Args) -> CommandResult {
    match cancel(ctx, |task| task.direction == Direction::Export)? {
        0 => Err(Error::new("ERR No migrations ongoing")),
        _ => ctx.ok(),
    }
}

fn cancel(ctx: &mut Ctx, is_meant: impl Fn(&Task) -> bool) -> Result<usize, Error> {
    ctx.node.migrate(ctx.db, |it, cx| it.cancel(cx, "user request", is_meant)).ok_or(NO_CLUSTER)
}
