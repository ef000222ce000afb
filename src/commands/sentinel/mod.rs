//! The commands of a Sentinel: `SENTINEL`, its own `PUBLISH` and `ROLE`, and the few that it shares with a server.

mod change;
mod settings;
mod show;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Family;
use super::prelude::*;
use crate::node::Node;
use crate::sentinel::{HELLO_CHANNEL, Machine};

/// The commands of a server that a Sentinel has too, with all subcommands but [`NOT_SHARED`].
const SHARED: &str = "acl auth client command hello info ping psubscribe publish punsubscribe role shutdown \
    subscribe unsubscribe";
const NOT_SHARED: &str = "client|no-touch client|import-source client|capa";

const NOT_A_SENTINEL: Error = Error::new("ERR This server is not a Sentinel");

static IS_CHOSEN: AtomicBool = AtomicBool::new(false);

/// Makes the command table a Sentinel's. It must come before the first use of the table.
pub fn use_sentinel_commands() {
    IS_CHOSEN.store(true, Relaxed);
}

pub fn family() -> Family {
    let rows = [show::rows(), change::rows(), settings::rows()].into_iter().flatten();
    let command = Command::container("sentinel").flags(ADMIN).doc(
        "2.8.4",
        "",
        "Asks and instructs a Sentinel.",
    );
    Family::new("sentinel", None, vec![command.subcommands(rows.map(|row| row.flags(ADMIN)))])
}

/// Turns the commands of a server into those of a Sentinel.
pub fn adapt_if_chosen(families: &mut Vec<Family>) {
    if !IS_CHOSEN.load(Relaxed) {
        return;
    }
    let is_among =
        |names: &str, command: &Command| names.split(' ').any(|name| name == command.spec.name);
    for Family { commands, .. } in &mut *families {
        commands.retain(|command| is_among(SHARED, command));
        for command in commands {
            command.subcommands.retain(|subcommand| !is_among(NOT_SHARED, subcommand));
            match command.spec.name.as_str() {
                "publish" => command.handler = publish,
                "role" => command.handler = role,
                _ => {}
            }
        }
    }
    families.push(family());
}

fn machine(node: &mut Node) -> Result<&mut Machine, Error> {
    Ok(node.sentinel.as_mut().ok_or(NOT_A_SENTINEL)?.machine_mut())
}

/// Ends a command that has changed the state.
fn save(ctx: &mut Ctx) -> CommandResult {
    ctx.node
        .save_sentinel()
        .or(Err(Error::new("ERR Failed to save config file. Check server logs.")))?;
    ctx.ok()
}

fn publish(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if args.bytes()? != HELLO_CHANNEL.as_bytes() {
        return Err(Error::new("ERR Only HELLO messages are accepted by Sentinel instances."));
    }
    machine(ctx.node)?.hear_hello(args.bytes()?);
    ctx.reply.int(1);
    Ok(Done)
}

fn role(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.array(2);
    ctx.reply.bulk("sentinel");
    ctx.reply.bulks(machine(ctx.node)?.master_names());
    Ok(Done)
}
