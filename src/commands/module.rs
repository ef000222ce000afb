//! `MODULE`. Spindle loads none, and lists those of Redis 8 whose features it has built in.

use super::prelude::*;
use crate::config::{MODULES, Module};

pub fn commands() -> Vec<Command> {
    let refused = |name, arity, since, syntax| {
        Command::new(name, arity, |_, _| Err(Error::new("ERR Spindle does not support modules")))
            .flags(ADMIN | NO_SCRIPT | NO_ASYNC_LOADING)
            .doc(since, syntax, "Refused: modules are built in.")
    };
    vec![
        Command::container("module")
            .doc("4.0.0", "", "Tells which modules are built in.")
            .subcommands([
                Command::new("list", 2, list).flags(ADMIN | NO_SCRIPT).tips(UNORDERED).doc(
                    "4.0.0",
                    "",
                    "Names the modules of Redis that are built in.",
                ),
                refused("load", -3, "4.0.0", "path [arg...]"),
                refused("loadex", -3, "7.0.0", "path [arg...]"),
                refused("unload", 3, "4.0.0", "name"),
            ]),
    ]
}

fn list(ctx: &mut Ctx, _: Args) -> CommandResult {
    reply_with_modules(ctx.reply, MODULES);
    Ok(Done)
}

/// As in Redis, what is built in has no path and no arguments.
pub(super) fn reply_with_modules(reply: &mut Reply, modules: &[Module]) {
    reply.array(modules.len());
    for module in modules {
        reply.map(4);
        ["name", module.name, "ver"].into_iter().for_each(|word| reply.bulk(word));
        reply.int(module.version());
        ["path", "", "args"].into_iter().for_each(|word| reply.bulk(word));
        reply.array(0);
    }
}
