//! The commands of a tape.

use super::Tape;
use crate::base::number::parse_u64;
use crate::commands::Family;
use crate::commands::prelude::*;
use crate::types::common::event;

const PUSHED: Event = event("tape.push");
const POPPED: Event = event("tape.pop");

pub fn commands() -> Family {
    let commands = vec![
        Command::new("tape.push", -3, push)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | INSERT))
            .doc("0.0.0", "key number:int...", "Adds numbers to the end of a tape."),
        Command::new("tape.pop", 2, pop)
            .flags(WRITE | FAST)
            .keys(KeySpec::at(1, RW | ACCESS | DELETE))
            .doc("0.0.0", "key", "Takes the last number off a tape."),
        Command::new("tp.at", 3, at).flags(READONLY | FAST).keys(KeySpec::at(1, RO | ACCESS)).doc(
            "0.0.0",
            "key index:int",
            "Reads one number of a tape.",
        ),
    ];
    Family::new("tape", Some("tape"), commands)
}

fn push(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let key = args.key()?;
    let numbers: Vec<_> =
        args.iter().map(parse_u64).collect::<Option<_>>().ok_or(errors::SYNTAX)?;
    let mut tape = ctx.db.write_or_create::<Tape>(key)?;
    numbers.iter().for_each(|&number| tape.push(number));
    tape.changed(numbers.len(), PUSHED);
    ctx.reply.int(tape.len());
    Ok(Done)
}

fn pop(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let number = ctx
        .db
        .write::<Tape>(args.key()?)?
        .and_then(|mut tape| tape.pop().inspect(|_| tape.changed(1, POPPED)));
    ctx.reply.bulk_or_null(number.map(Decimal::new).as_deref());
    Ok(Done)
}

fn at(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, index) = (args.key()?, args.int_within(0..=i64::MAX)?);
    let number = ctx.db.read::<Tape>(key)?.and_then(|tape| tape.get(index as usize));
    ctx.reply.bulk_or_null(number.map(Decimal::new).as_deref());
    Ok(Done)
}
