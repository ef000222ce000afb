//! The subcommands of `CLUSTER` that change its nodes, their roles and their epochs.

use std::net::IpAddr;

use super::{NO_CLUSTER, change, require_cluster, steer};
use crate::base::number::parse_i64;
use crate::cluster::{Takeover, Time};
use crate::commands::prelude::*;
use crate::config::BUS_PORT_OFFSET;

pub fn subcommands() -> Vec<Command> {
    vec![
        change("bumpepoch", 2, bump_epoch).tips(NONDETERMINISTIC).doc(
            "3.0.0",
            "",
            "Gives this node the greatest config epoch, without asking the others.",
        ),
        change("failover", -2, fail_over).flags(FROM_MASTER).doc(
            "3.0.0",
            "[FORCE | TAKEOVER]",
            "Makes this replica take its master's place.",
        ),
        change("forget", 3, forget).doc("3.0.0", "node-id", "Removes a node from the cluster."),
        change("meet", -4, meet).doc(
            "3.0.0",
            "ip port:int [cluster-bus-port:int]",
            "Joins this node's cluster and another's.",
        ),
        change("replicate", -3, replicate).doc(
            "3.0.0",
            "node-id",
            "Makes this node a replica of a master, or with NO ONE an empty master.",
        ),
        Command::new("reset", -2, reset).flags(STALE | ADMIN | NO_SCRIPT).doc(
            "3.0.0",
            "[HARD | SOFT]",
            "Forgets all other nodes and all slots, and with HARD the id and the epochs.",
        ),
        change("saveconfig", 2, save).doc("3.0.0", "", "Writes the cluster config file."),
        change("set-config-epoch", 3, set_config_epoch).doc(
            "3.0.0",
            "config-epoch:int",
            "Gives a new node its config epoch.",
        ),
    ]
}

fn meet(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    require_cluster(ctx)?;
    let (ip, port_word, bus_word) = (args.bytes()?, args.bytes()?, args.next_word());
    args.finish().map_err(|_| errors::bad_subcommand(ctx.request))?;
    let number = |word, refusal| parse_i64(word).ok_or_else(|| errors::about(refusal, word, ""));
    let port = number(port_word, "ERR Invalid base port specified: ")?;
    let bus_port =
        bus_word.map(|word| number(word, "ERR Invalid bus port specified: ")).transpose()?;
    let ports = [port, bus_port.unwrap_or(port.saturating_add(BUS_PORT_OFFSET.into()))];
    let parsed_ip = str::from_utf8(ip).ok().and_then(|ip| ip.parse::<IpAddr>().ok());
    let (Some(ip), [Ok(port @ 1..), Ok(bus_port @ 1..)]) = (parsed_ip, ports.map(u16::try_from))
    else {
        return Err(errors::about(
            "ERR Invalid node address specified: ",
            &[ip, b":", port_word].concat(),
            "",
        ));
    };
    steer(ctx, |machine| {
        machine.meet(ip, port, bus_port);
        Ok(())
    })?;
    ctx.ok()
}

fn forget(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let id = args.bytes()?;
    steer(ctx, |machine| machine.forget(id))?;
    ctx.ok()
}

fn replicate(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if let (Some(id), 1) = (args.get(0), args.len()) {
        steer(ctx, |machine| machine.replicate(id))?;
    } else if args.take_token("NO") && args.take_token("ONE") && args.is_empty() {
        steer(ctx, |machine| {
            machine.stop_replicating();
            Ok(())
        })?;
    } else {
        return Err(errors::wrong_arity("cluster|replicate"));
    }
    ctx.ok()
}

fn fail_over(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    // A Valkey master that shuts down names its heir to all replicas, and that is always a Valkey.
    if ctx.is_replayed() {
        return ctx.ok();
    }
    require_cluster(ctx)?;
    let takeover = match args.len() {
        0 => Takeover::Agreed,
        1 => args.choice(&[("FORCE", Takeover::Forced), ("TAKEOVER", Takeover::Unilateral)])?,
        _ => return Err(errors::bad_subcommand(ctx.request)),
    };
    steer(ctx, |machine| machine.fail_over(takeover))?;
    ctx.ok()
}

fn reset(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    require_cluster(ctx)?;
    let is_hard = match args.len() {
        0 => false,
        1 => args.choice(&[("HARD", true), ("SOFT", false)])?,
        _ => return Err(errors::bad_subcommand(ctx.request)),
    };
    steer(ctx, |machine| machine.reset(is_hard))?;
    ctx.ok()
}

fn save(ctx: &mut Ctx, _: Args) -> CommandResult {
    let saved = ctx.node.cluster.as_mut().ok_or(NO_CLUSTER)?.save(Time::of(&ctx.node.clock));
    saved.map_err(|error| format!("ERR error saving the cluster node config: {error}"))?;
    ctx.ok()
}

fn bump_epoch(ctx: &mut Ctx, _: Args) -> CommandResult {
    let outcome = if steer(ctx, |machine| Ok(machine.bump_epoch()))? { "BUMPED" } else { "STILL" };
    ctx.reply.status(format!("{outcome} {}", require_cluster(ctx)?.myself().config_epoch));
    Ok(Done)
}

fn set_config_epoch(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    require_cluster(ctx)?;
    let epoch = args.int()?;
    let epoch =
        epoch.try_into().map_err(|_| format!("ERR Invalid config epoch specified: {epoch}"))?;
    steer(ctx, |machine| machine.set_config_epoch(epoch))?;
    ctx.ok()
}
