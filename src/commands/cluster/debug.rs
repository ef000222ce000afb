//! The subcommands of `DEBUG` that reach into the cluster.

use std::time::Duration;

use sha1::{Digest, Sha1};

use super::NO_CLUSTER;
use crate::cluster::Direction;
use crate::commands::prelude::*;
use crate::migration::TrimPace;

pub fn drop_packets(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let number = args.int()?.try_into().ok();
    ctx.node.cluster.as_mut().ok_or(NO_CLUSTER)?.bus_mut().drop_packets_of_type(number);
    ctx.ok()
}

pub fn kill_links(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let machine = ctx.node.cluster.as_mut().ok_or(NO_CLUSTER)?.machine_mut();
    args.choice(&[("KILL", ())]).map_err(|_| errors::bad_subcommand(ctx.request))?;
    let (to, from) = (Direction::Outbound, Direction::Inbound);
    let (way, id) = (args.bytes()?, args.bytes()?);
    let directions = match &*way.to_ascii_uppercase() {
        b"TO" => [to; 2],
        b"FROM" => [from; 2],
        b"ALL" => [to, from],
        _ => return Err(errors::about("ERR Unknown direction ", way, "")),
    };
    let member =
        machine.topology().find(id).ok_or_else(|| errors::about("ERR Unknown node ", id, ""))?;
    let links = machine.links().iter().filter(|(_, link)| {
        directions.contains(&link.direction)
            && machine.member_at(link).is_some_and(|it| it.id == member.id)
    });
    links.map(|(&id, _)| id).collect::<Vec<_>>().into_iter().for_each(|id| machine.close(id));
    ctx.ok()
}

/// Enough to compare two nodes' secrets, and too little to learn one.
pub fn fingerprint_secret(ctx: &mut Ctx, _: Args) -> CommandResult {
    let digest = Sha1::digest(ctx.node.cluster.as_ref().ok_or(NO_CLUSTER)?.machine().secret());
    ctx.reply.int(u16::from_be_bytes([digest[0], digest[1]]));
    Ok(Done)
}

pub fn set_trim_pace(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let trims = args.choice(&[("DEFAULT", true), ("ACTIVE", true), ("NONE", false)])?;
    ctx.node.migrations.set_trim_pace(match if args.is_empty() { 0 } else { args.int()? } {
        _ if !trims => TrimPace::Off,
        ..0 => TrimPace::Held,
        0 => TrimPace::Full,
        rest_us => TrimPace::Slow(Duration::from_micros(rest_us as u64)),
    });
    ctx.ok()
}
