//! Lua scripts and functions. A handler here finds what is to run, and `exec` runs it.

mod function;
mod run;
mod script;

use super::prelude::*;
use crate::lua::Kind;

const ANY_SHARD: &str = "request_policy:all_shards response_policy:one_succeeded";
const NO_DEBUGGER: &str =
    "Spindle has no Lua debugger. This connection runs no script until SCRIPT DEBUG NO.";

pub fn commands() -> Vec<Command> {
    run::commands().into_iter().chain([script::command(), function::command()]).collect()
}

fn kill(ctx: &mut Ctx, kind: Kind) -> CommandResult {
    let busy = ctx.node.scripts.busy().as_ref();
    let busy = busy.ok_or(Error::new("NOTBUSY No scripts in execution right now."))?;
    if busy.has_written {
        return Err(Error::new(
            "UNKILLABLE Sorry the script already executed write commands against the dataset. You can \
             either wait the script termination or kill the server in a hard way using the SHUTDOWN \
             NOSAVE command.",
        ));
    }
    if busy.script.kind != kind {
        return Err(busy.refusal());
    }
    ctx.node.scripts.kill_busy_script();
    ctx.ok()
}

/// Whether the words are what a flush may end with. Both ways free the memory at once.
fn is_flush_mode(mut args: Args) -> bool {
    _ = args.take_token("SYNC") || args.take_token("ASYNC");
    args.is_empty()
}
