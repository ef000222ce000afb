//! `HOTKEYS`: finds the keys that cost the most time or traffic.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::cluster::parse_slot;
use super::prelude::*;
use crate::base::slot::Slot;
use crate::base::slot_set::SlotSet;
use crate::monitoring::hot_keys::{Cost, Plan, Ranking, Survey};

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| Command::new(name, arity, handler).flags(ADMIN | NO_SCRIPT).tips("request_policy:special");
    vec![Command::container("hotkeys").doc("8.6.0", "", "Finds the keys that cost the most.").subcommands([
        row("start", -2, start).doc(
            "8.6.0",
            "METRICS count:int [CPU] [NET] [COUNT k:int] [DURATION seconds:int] [SAMPLE ratio:int] [SLOTS count:int slot:int...]",
            "Begins to rank keys by the time or the bytes of their commands.",
        ),
        row("stop", 2, stop).doc("8.6.0", "", "Ends the ranking, and keeps its results."),
        row("get", 2, get).tips(SPECIAL_POLICY)
            .doc("8.6.0", "", "Lists the keys that have cost the most."),
        row("reset", 2, reset).doc("8.6.0", "", "Forgets the results."),
    ])]
}

fn start(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if ctx.node.observers.running_survey().is_some() {
        return Err(Error::new("ERR hotkey tracking session already in progress"));
    }
    let mut plan = metrics(&mut args)?;
    while let Some(option) = args.keyword() {
        match (&*option, args.len()) {
            (b"COUNT", 1..) => {
                plan.count =
                    number(&mut args, 1..=64, "ERR COUNT must be between 1 and 64")? as usize
            }
            (b"DURATION", 1..) => {
                let secs =
                    number(&mut args, 1..=1_000_000, "ERR DURATION must be between 1 and 1000000")?;
                plan.duration = Some(Duration::from_secs(secs.into()));
            }
            (b"SAMPLE", 1..) => {
                plan.sample_ratio =
                    number(&mut args, 1..=i32::MAX.into(), "ERR SAMPLE ratio must be positive")?
            }
            (b"SLOTS", 1..) if plan.slots.is_some() => {
                return Err(Error::new("ERR SLOTS parameter already specified"));
            }
            (b"SLOTS", 1..) => plan.slots = Some(slots(ctx, &mut args)?),
            _ => return Err(errors::SYNTAX),
        }
    }
    ctx.node.observers.replace_survey(Some(plan), ctx.node.clock.now());
    ctx.node.choose_what_to_observe();
    ctx.ok()
}

fn number(args: &mut Args, range: RangeInclusive<i64>, error: &'static str) -> Result<u32, Error> {
    args.int_within(range).map(|number| number as u32).or(Err(Error::new(error)))
}

fn slots(ctx: &Ctx, args: &mut Args) -> Result<SlotSet, Error> {
    let no_cluster = Error::new("ERR SLOTS parameter cannot be used in non-cluster mode");
    let (topology, mut slots) = (ctx.node.topology().ok_or(no_cluster)?, SlotSet::default());
    let count = number(args, 1..=16_384, "ERR SLOTS count must be between 1 and 16384")?;
    let words = args.split_off(count as usize);
    for word in words.ok_or(Error::new("ERR not enough slot numbers provided"))?.iter() {
        let slot = parse_slot(word)?;
        if !topology.is_my_shards(slot) {
            return Err(format!("ERR slot {slot} not handled by this node").into());
        } else if !slots.insert(slot) {
            return Err(Error::new("ERR duplicate slot number"));
        }
    }
    Ok(slots)
}

fn metrics(args: &mut Args) -> Result<Plan, Error> {
    if args.len() < 2 || !args.take_token("METRICS") {
        return Err(Error::new("ERR METRICS parameter is required"));
    }
    let count = number(args, 1..=2, "ERR METRICS count must be > 0 and <= 2")?;
    let names = args.split_off(count as usize);
    let names = names
        .ok_or(Error::new("ERR METRICS count does not match number of metric types provided"))?;
    let has = |metric: &str| match names
        .iter()
        .filter(|it| it.eq_ignore_ascii_case(metric.as_bytes()))
        .count()
    {
        2.. => Err(Error::from(format!("ERR METRICS {metric} defined more than once!"))),
        count => Ok(count == 1),
    };
    match (has("CPU")?, has("NET")?) {
        (false, false) => {
            Err(Error::new("ERR METRICS no valid metrics passed. Supported: CPU|NET"))
        }
        (ranks_by_time, ranks_by_bytes) => Ok(Plan {
            ranks_by_time,
            ranks_by_bytes,
            count: 10,
            duration: None,
            sample_ratio: 1,
            slots: None,
        }),
    }
}

fn stop(ctx: &mut Ctx, _: Args) -> CommandResult {
    match ctx.node.observers.running_survey().map(Survey::stop) {
        Some(()) => ctx.reply.ok(),
        None => ctx.reply.null(),
    }
    ctx.node.choose_what_to_observe();
    Ok(Done)
}

fn reset(ctx: &mut Ctx, _: Args) -> CommandResult {
    if ctx.node.observers.running_survey().is_some() {
        return Err(Error::new("ERR hotkey tracking session in progress, stop tracking first"));
    }
    ctx.node.observers.replace_survey(None, ctx.node.clock.now());
    ctx.ok()
}

fn get(Ctx { node, reply, .. }: &mut Ctx, _: Args) -> CommandResult {
    let Some(survey) = node.observers.hot_keys() else {
        reply.null();
        return Ok(Done);
    };
    let (plan, cpu) = (&survey.plan, survey.cpu_time());
    let has_slots = plan.slots.is_some();
    let sums = [
        (has_slots && plan.sample_ratio > 1, "sampled-commands-selected-slots", survey.sampled),
        (has_slots, "all-commands-selected-slots", survey.selected),
        (true, "all-commands-all-slots", survey.total),
    ];
    let sums: Vec<_> = sums.into_iter().filter(|&(is_shown, ..)| is_shown).collect();
    reply.array(1);
    reply.map(
        5 + 2 * sums.len()
            + 3 * usize::from(plan.ranks_by_time)
            + 2 * usize::from(plan.ranks_by_bytes),
    );
    reply.field("tracking-active").int(u8::from(survey.is_running()));
    reply.field("sample-ratio").int(plan.sample_ratio);
    reply.bulk("selected-slots");
    let is_served = |&slot: &Slot| node.topology().is_none_or(|it| it.is_my_shards(slot));
    let slots = plan.slots.clone().unwrap_or_else(|| Slot::all().filter(is_served).collect());
    reply.array(slots.ranges().count());
    for (first, last) in slots.ranges() {
        let ends = &[first, last][..1 + usize::from(first != last)];
        reply.array(ends.len());
        ends.iter().for_each(|slot| reply.int(slot.number()));
    }
    for &(_, name, Cost { time_ns, .. }) in &sums {
        reply.field(&format!("{name}-us")).int(time_ns / 1000);
    }
    for &(_, name, Cost { bytes, .. }) in &sums {
        reply.field(&format!("net-bytes-{name}")).int(bytes);
    }
    reply.field("collection-start-time-unix-ms").int(survey.started_at.0);
    reply.field("collection-duration-ms").int(survey.elapsed().as_millis());
    if plan.ranks_by_time {
        reply.field("total-cpu-time-user-ms").int(cpu.user.as_millis());
        reply.field("total-cpu-time-sys-ms").int(cpu.system.as_millis());
    }
    if plan.ranks_by_bytes {
        reply.field("total-net-bytes").int(survey.total.bytes);
    }
    let mut list = |name: &str, ranking: &Ranking, unit: u64| {
        let top = ranking.top(plan.count);
        reply.bulk(name);
        reply.array(2 * top.len());
        for (key, sum) in top {
            reply.bulk(key);
            reply.int(sum.div_ceil(unit));
        }
    };
    if plan.ranks_by_time {
        list("by-cpu-time-us", &survey.by_time_ns, 1000);
    }
    if plan.ranks_by_bytes {
        list("by-net-bytes", &survey.by_bytes, 1);
    }
    Ok(Done)
}
