//! `EVAL`, `EVALSHA` and `FCALL`.

use std::rc::Rc;

use super::NO_DEBUGGER;
use crate::commands::Outcome;
use crate::commands::command::Handler;
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::lua::{self, Script, ScriptFlags, Scripts};
use crate::spec::Flags;

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    let row = |name, handler: Handler| {
        Command::new(name, -3, handler).flags(NO_SCRIPT | STALE | Flags::SKIP_MONITOR | Flags::RUNS_SCRIPT)
    };
    let writing = |name, handler| {
        row(name, handler).flags(MAY_REPLICATE | Flags::MAY_WRITE).keys(KeySpec::at(2, RW | ACCESS | UPDATE).counted())
    };
    let reading = |name, handler| row(name, handler).flags(READONLY).keys(KeySpec::at(2, RO | ACCESS).counted());
    let (by_source, by_sha, by_name) = (
        "script numkeys:int [key...] [arg...]",
        "sha1 numkeys:int [key...] [arg...]",
        "function numkeys:int [key...] [arg...]",
    );
    vec![
        writing("eval", eval).doc("2.6.0", by_source, "Runs a Lua script."),
        reading("eval_ro", eval).doc("7.0.0", by_source, "Runs a Lua script that only reads."),
        writing("evalsha", evalsha).doc("2.6.0", by_sha, "Runs a cached script."),
        reading("evalsha_ro", evalsha).doc("7.0.0", by_sha, "Runs a cached script that only reads."),
        writing("fcall", fcall).doc("7.0.0", by_name, "Runs a function of a library."),
        reading("fcall_ro", fcall).doc("7.0.0", by_name, "Runs a function that only reads."),
    ]
}

const NO_SUCH_SCRIPT: Error = Error::new("NOSCRIPT No matching script. Please use EVAL.");

impl Command {
    /// The flags that hold for this request: a script's own flags overrule those of its command.
    #[inline(always)]
    pub fn flags_for(&self, request: Args, db: &Keyspace, scripts: &mut Scripts) -> Flags {
        match self.spec.flags.contains(Flags::RUNS_SCRIPT) {
            true => self.script_flags(request, db, scripts),
            false => self.spec.flags,
        }
    }

    #[inline(never)]
    fn script_flags(&self, request: Args, db: &Keyspace, scripts: &mut Scripts) -> Flags {
        let (subject, mut flags) = (request.get(1).unwrap_or_default(), self.spec.flags);
        let declared = match &*self.spec.name {
            "eval" | "eval_ro" => lua::declared_flags(subject).unwrap_or_default(),
            "evalsha" | "evalsha_ro" => {
                scripts.cache().find(subject).and_then(|script| script.flags)
            }
            _ => scripts
                .functions_mut()
                .follow(&db.libraries)
                .find(subject)
                .and_then(|one| one.flags),
        };
        if let Some(declared) = declared {
            flags -= MAY_REPLICATE | Flags::MAY_WRITE;
            flags.set(WRITE, !declared.contains(ScriptFlags::NO_WRITES));
            flags.set(
                DENY_OOM,
                !declared.intersects(ScriptFlags::NO_WRITES | ScriptFlags::ALLOW_OOM),
            );
            flags.set(STALE, declared.contains(ScriptFlags::ALLOW_STALE));
        }
        flags
    }
}

fn eval(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (source, keys) = (args.bytes()?, key_count(args, errors::NOT_AN_INTEGER)?);
    let script = ctx.node.scripts.cache_mut().get_or_compile(source)?;
    run_cached(ctx, script, keys)
}

fn evalsha(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let sha = Some(args.bytes()?).filter(|sha| sha.len() == 40).ok_or(NO_SUCH_SCRIPT)?;
    let keys = key_count(args, errors::NOT_AN_INTEGER)?;
    let script = ctx.node.scripts.cache().find(sha).ok_or(NO_SUCH_SCRIPT)?.clone();
    run_cached(ctx, script, keys)
}

fn run_cached(ctx: &mut Ctx, script: Rc<Script>, keys: u32) -> CommandResult {
    if ctx.session.expects_debugger {
        // A debugger's client shows the lines of such an array.
        ctx.reply.array(1);
        ctx.reply.status(format!("<error> {NO_DEBUGGER}"));
        return Ok(Done);
    }
    ctx.node.scripts.cache_mut().note_use(&script);
    Ok(Outcome::RunScript { script, keys })
}

fn fcall(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let functions = ctx.node.scripts.functions_mut().follow(&ctx.db.libraries);
    let script = functions.find(args.bytes()?).ok_or(Error::new("ERR Function not found"))?.clone();
    let keys = key_count(args, Error::new("ERR Bad number of keys provided"))?;
    Ok(Outcome::RunScript { script, keys })
}

#[inline]
fn key_count(mut args: Args, not_a_number: Error) -> Result<u32, Error> {
    match args.int_or(not_a_number)? {
        ..0 => Err(Error::new("ERR Number of keys can't be negative")),
        count if count as usize <= args.len() => Ok(count as u32),
        _ => Err(errors::TOO_FEW_KEYS),
    }
}
