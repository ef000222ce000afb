//! The subcommands of `SENTINEL` that only look.

use super::{NOT_A_SENTINEL, machine};
use crate::commands::prelude::*;
use crate::sentinel::Fields;

pub fn rows() -> Vec<Command> {
    vec![
        Command::new("myid", 2, myid).doc("6.2.0", "", "Shows this Sentinel's id."),
        Command::new("masters", 2, masters).doc("2.8.4", "", "Describes all masters."),
        Command::new("primaries", 2, masters).doc("8.0.0", "", "Valkey's name for `MASTERS`."),
        Command::new("master", 3, master).doc("2.8.4", "master-name", "Describes a master."),
        Command::new("primary", 3, master).doc(
            "8.0.0",
            "primary-name",
            "Valkey's name for `MASTER`.",
        ),
        Command::new("replicas", 3, replicas).doc(
            "5.0.0",
            "master-name",
            "Describes a master's replicas.",
        ),
        Command::new("slaves", 3, replicas).deprecated("5.0.0", "`SENTINEL REPLICAS`").doc(
            "2.8.0",
            "master-name",
            "Describes a master's replicas.",
        ),
        Command::new("sentinels", 3, sentinels).doc(
            "2.8.4",
            "master-name",
            "Describes a master's other Sentinels.",
        ),
        Command::new("get-master-addr-by-name", 3, address).doc(
            "2.8.4",
            "master-name",
            "Tells where a master is.",
        ),
        Command::new("get-primary-addr-by-name", 3, address).doc(
            "8.0.0",
            "primary-name",
            "Valkey's name for `GET-MASTER-ADDR-BY-NAME`.",
        ),
        Command::new("ckquorum", 3, check_quorum).doc(
            "2.8.4",
            "master-name",
            "Checks that enough Sentinels answer for a failover.",
        ),
        Command::new("info-cache", -3, info_cache).doc(
            "3.2.0",
            "master-name...",
            "Shows the last `INFO` of masters and their replicas.",
        ),
        Command::new("pending-scripts", 2, pending_scripts).doc(
            "2.8.4",
            "",
            "Lists the scripts that run or wait.",
        ),
    ]
}

fn myid(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.bulk(machine(ctx.node)?.id());
    Ok(Done)
}

fn masters(ctx: &mut Ctx, _: Args) -> CommandResult {
    let machine = machine(ctx.node)?;
    let masters: Result<_, _> =
        machine.master_names().map(|name| machine.master(name.as_bytes())).collect();
    describe_all(ctx.reply, masters?)
}

fn master(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    describe(ctx.reply, machine(ctx.node)?.master(args.bytes()?)?);
    Ok(Done)
}

fn replicas(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    describe_all(ctx.reply, machine(ctx.node)?.replicas(args.bytes()?)?)
}

fn sentinels(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    describe_all(ctx.reply, machine(ctx.node)?.peers(args.bytes()?)?)
}

fn describe_all(reply: &mut Reply, members: Vec<Fields>) -> CommandResult {
    reply.array(members.len());
    members.into_iter().for_each(|fields| describe(reply, fields));
    Ok(Done)
}

fn describe(reply: &mut Reply, fields: Fields) {
    reply.map(fields.len());
    for (name, value) in fields {
        reply.bulk(name);
        reply.bulk(value);
    }
}

fn address(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    match machine(ctx.node)?.master_address(args.bytes()?) {
        Ok(address) => ctx.reply.bulks([address.host, address.port.to_string()]),
        Err(_) => ctx.reply.null_array(),
    }
    Ok(Done)
}

fn check_quorum(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.status(machine(ctx.node)?.check_quorum(args.bytes()?)?);
    Ok(Done)
}

fn info_cache(Ctx { node, reply, .. }: &mut Ctx, args: Args) -> CommandResult {
    let machine = machine(node)?;
    let names = machine.master_names().map(str::as_bytes);
    let names: Vec<_> = names.filter(|name| args.iter().any(|word| word == *name)).collect();
    reply.array(2 * names.len());
    for name in names {
        let infos = machine.cached_infos(name);
        reply.bulk(name);
        reply.array(infos.len());
        for info in infos {
            reply.array(2);
            reply.int(info.map_or(0, |(age_ms, _)| age_ms));
            reply.bulk_or_null(info.map(|(_, text)| text));
        }
    }
    Ok(Done)
}

fn pending_scripts(Ctx { node, reply, .. }: &mut Ctx, _: Args) -> CommandResult {
    let scripts = node.sentinel.as_ref().ok_or(NOT_A_SENTINEL)?.scripts();
    reply.array(scripts.jobs().len());
    for job in scripts.jobs() {
        let (flags, time) =
            if job.pid().is_some() { ("running", "run-time") } else { ("scheduled", "run-delay") };
        reply.map(5);
        reply.bulk("argv");
        reply.bulks(&job.words);
        let numbers = [job.pid().unwrap_or(0).into(), scripts.time_ms(job), job.runs.into()];
        let [pid, time_ms, runs] = numbers.map(|number: u64| number.to_string());
        ["flags", flags, "pid", &pid, time, &time_ms, "retry-num", &runs]
            .iter()
            .for_each(|word| reply.bulk(word));
    }
    Ok(Done)
}
