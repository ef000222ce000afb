//! `MEMORY`: where the memory goes.

use super::prelude::*;

const DEFAULT_SAMPLES: usize = 5;

pub fn commands() -> Vec<Command> {
    vec![Command::container("memory").doc("4.0.0", "", "Looks at the use of memory.").subcommands(
        [Command::new("usage", -3, usage).flags(READONLY).keys(KeySpec::at(2, RO)).doc(
            "4.0.0",
            "key [SAMPLES count:int]",
            "Estimates the bytes that a key takes.",
        )],
    )]
}

fn usage(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, mut samples) = (args.key()?, DEFAULT_SAMPLES);
    while args.take_token("SAMPLES") {
        samples = usize::try_from(args.int()?).or(Err(errors::SYNTAX))?;
    }
    args.finish()?;
    match ctx.db.peek(key) {
        Some(entry) => ctx.reply.int(entry.memory_bytes(samples)),
        None => ctx.reply.null(),
    }
    Ok(Done)
}
