//! `CLUSTER SLOT-STATS`: the size and the load of each slot of this shard.

use std::cmp::Reverse;

use super::ownership::parse_slot;
use super::{require_cluster, view};
use crate::base::slot::Slot;
use crate::commands::prelude::*;
use crate::config::SlotStats;

const DEFAULT_LIMIT: usize = 16;

/// Its name, the word of `cluster-slot-stats-enabled` that it needs, and how it is read.
type Metric = (&'static str, SlotStats, fn(&Ctx, Slot) -> u64);

const METRICS: [Metric; 5] = [
    ("key-count", SlotStats::empty(), |ctx, slot| ctx.db.keys_in_slot(slot) as u64),
    ("memory-bytes", SlotStats::MEM, |ctx, slot| ctx.db.memory_of_slot(slot) as u64),
    ("cpu-usec", SlotStats::CPU, |ctx, slot| ctx.node.stats.slots.of(slot).cpu_us),
    ("network-bytes-in", SlotStats::NET, |ctx, slot| ctx.node.stats.slots.of(slot).input_bytes),
    ("network-bytes-out", SlotStats::NET, |ctx, slot| ctx.node.stats.slots.of(slot).output_bytes),
];

pub fn subcommand() -> Command {
    view("slot-stats", -4, slot_stats)
        .tips("nondeterministic_output request_policy:all_shards")
        .doc(
            "8.2.0",
            "<SLOTSRANGE <start-slot:int end-slot:int> | ORDERBY <metric \
             [LIMIT limit:int] [ASC | DESC]>>",
            "Reports the keys, memory, time and traffic of this shard's slots.",
        )
}

fn slot_stats(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let topology = require_cluster(ctx)?;
    let enabled = ctx.node.config.cluster_slot_stats;
    let metrics: Vec<_> = METRICS.into_iter().filter(|it| enabled.contains(it.1)).collect();
    let served = Slot::all().filter(|&slot| topology.is_my_shards(slot));
    let slots = if args.len() == 3 && args.take_token("SLOTSRANGE") {
        let (first, last) = (parse_slot(args.bytes()?)?, parse_slot(args.bytes()?)?);
        if first > last {
            let text =
                format!("ERR Start slot number {first} is greater than end slot number {last}");
            return Err(text.into());
        }
        served.filter(|slot| (first..=last).contains(slot)).collect()
    } else if args.take_token("ORDERBY") {
        ranked(ctx, served.collect(), &metrics, args)?
    } else {
        return Err(errors::bad_subcommand(ctx.request));
    };
    ctx.reply.array(slots.len());
    for slot in slots {
        ctx.reply.array(2);
        ctx.reply.int(slot.number());
        ctx.reply.map(metrics.len());
        for (name, _, read) in &metrics {
            ctx.reply.bulk(name);
            ctx.reply.int(read(ctx, slot));
        }
    }
    Ok(Done)
}

/// Of slots that are level, the lower comes first.
fn ranked(
    ctx: &Ctx,
    mut slots: Vec<Slot>,
    metrics: &[Metric],
    mut args: Args,
) -> Result<Vec<Slot>, Error> {
    const BAD_LIMIT: Error =
        Error::new("ERR Limit has to lie in between 1 and 16384 (maximum number of slots).");
    let metric = metrics.iter().find(|(name, ..)| args.take_token(name));
    let (.., read) = metric.ok_or(Error::new("ERR Unrecognized sort metric for ORDERBY."))?;
    let (mut limit, mut is_ascending) = (None, None);
    while let Some(option) = args.keyword() {
        let is_repeated = match &*option {
            b"LIMIT" if !args.is_empty() => {
                let count = args.int_within(1..=Slot::COUNT as i64).or(Err(BAD_LIMIT))?;
                limit.replace(count as usize).is_some()
            }
            order @ (b"ASC" | b"DESC") => is_ascending.replace(order == b"ASC").is_some(),
            _ => return Err(errors::SYNTAX),
        };
        if is_repeated {
            return Err(Error::new("ERR Multiple filters of the same type are disallowed."));
        }
    }
    match is_ascending {
        Some(true) => slots.sort_by_cached_key(|&slot| read(ctx, slot)),
        _ => slots.sort_by_cached_key(|&slot| Reverse(read(ctx, slot))),
    }
    slots.truncate(limit.unwrap_or(DEFAULT_LIMIT));
    Ok(slots)
}
