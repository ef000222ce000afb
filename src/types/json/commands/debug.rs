//! `JSON.DEBUG`. As in Redis it is one row, whose handler tells the subcommands apart.

use super::errors::NO_PATH;
use super::inspect::{Question, key_and_path};
use crate::commands::prelude::*;
use crate::spec::FoundKeys;

const HELP: [&str; 2] =
    ["MEMORY <key> [path] - reports memory usage", "HELP                - this message"];

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("json.debug", -2, debug)
            .flags(READONLY)
            .keys(KeySpec::after("MEMORY", 1, RO))
            .find_keys(keys)
            .doc(
                "1.0.0",
                "<MEMORY <key [path]> | DEFRAG_INFO | HELP>",
                "Tells the memory that the values at a path take.",
            ),
    ]
}

fn keys(request: Args) -> FoundKeys {
    let has_key = request.skip(1).take_token("MEMORY") && request.len() > 2;
    has_key.then_some((2, RO)).into_iter().collect()
}

fn debug(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    match &*args.keyword().ok_or(errors::SYNTAX)? {
        b"MEMORY" if args.is_empty() => return Err(errors::wrong_arity("json.debug")),
        b"MEMORY" => return memory(ctx, args),
        b"HELP" => ctx.reply.bulks(HELP),
        // These count the module's own passes. Here documents move with all other keys, which `INFO` reports.
        b"DEFRAG_INFO" => {
            ctx.reply.map(3);
            for name in ["defrag_ended", "defrag_started", "keys_defrag"] {
                ctx.reply.bulk(name);
                ctx.reply.int(0);
            }
        }
        _ => return Err(Error::new("ERR unknown subcommand - try `JSON.DEBUG HELP`")),
    }
    Ok(Done)
}

fn memory(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let question = Question {
        only: None,
        no_key: |reply, path| {
            if path.is_legacy() {
                reply.int(0)
            } else {
                reply.array(0)
            }
            Ok(())
        },
        no_match: Some(NO_PATH),
    };
    question.ask(ctx, key_and_path(&mut args)?, |reply, value, _| {
        reply.int(value.memory_bytes());
        Ok(())
    })
}
