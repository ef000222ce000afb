//! `FUNCTION`: libraries of named scripts, which are saved and logged with the data.

use super::{ANY_SHARD, is_flush_mode, kill};
use crate::base::glob;
use crate::commands::prelude::*;
use crate::lua::{self, Collision, Kind, Script};
use crate::rdb::payload;

#[rustfmt::skip]
pub fn command() -> Command {
    let row = |name, arity, handler| Command::new(name, arity, handler).flags(NO_SCRIPT);
    let change = |name, arity, handler| row(name, arity, handler).flags(WRITE).tips(EVERY_SHARD);
    Command::container("function").doc("7.0.0", "", "Manages libraries of functions.").subcommands([
        change("load", -3, load).flags(DENY_OOM).doc("7.0.0", "[REPLACE] function-code", "Adds a library, and tells its name."),
        change("delete", 3, delete).doc("7.0.0", "library-name", "Removes a library."),
        change("flush", -2, flush).doc("7.0.0", "[ASYNC | SYNC]", "Removes all libraries."),
        row("list", -2, list).tips(UNORDERED)
            .doc("7.0.0", "[LIBRARYNAME library-name-pattern] [WITHCODE]", "Describes the libraries and their functions."),
        row("dump", 2, dump).doc("7.0.0", "", "Serializes all libraries."),
        change("restore", -3, restore).flags(DENY_OOM)
            .doc("7.0.0", "serialized-value [FLUSH | APPEND | REPLACE]", "Adds the libraries of a dump, or none of them."),
        row("stats", 2, stats).flags(ALLOW_BUSY).tips(SHARD_REPORTS)
            .doc("7.0.0", "", "Names the busy function, and counts the libraries."),
        row("kill", 2, |ctx, _| kill(ctx, Kind::Function)).flags(ALLOW_BUSY).tips(ANY_SHARD)
            .doc("7.0.0", "", "Ends a busy function that has not written."),
    ])
}

fn load(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mut collision = Collision::Refuse;
    while args.len() > 1 {
        if !args.take_token("REPLACE") {
            return Err(errors::about("ERR Unknown option given: ", args.bytes()?, ""));
        }
        collision = Collision::Replace;
    }
    let source = args.bytes()?;
    install(ctx, &[source], collision)?;
    ctx.reply.bulk(lua::library_name(source));
    Ok(Done)
}

fn restore(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if args.len() > 2 {
        return Err(errors::bad_subcommand(ctx.request));
    }
    let dump = args.bytes()?;
    let policies = [
        ("APPEND", Collision::RefuseAll),
        ("REPLACE", Collision::Replace),
        ("FLUSH", Collision::Flush),
    ];
    let collision = if args.is_empty() { Ok(Collision::RefuseAll) } else { args.choice(&policies) };
    let collision = collision.or(Err(Error::new(
        "ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
    )))?;
    let sources = payload::Reader::new(dump, ctx.node.switches.verifies_payloads)
        .ok_or(errors::BAD_PAYLOAD)?
        .libraries()
        .or(Err(Error::new("ERR given type is not a function")))?;
    install(ctx, &sources.iter().map(Vec::as_slice).collect::<Vec<_>>(), collision)?;
    ctx.ok()
}

/// Replayed libraries are data that another server has accepted, and are kept even if they do not compile.
fn install(ctx: &mut Ctx, sources: &[&[u8]], collision: Collision) -> Result<(), Error> {
    if !ctx.is_replayed() {
        return ctx.node.scripts.functions_mut().install(ctx.db, sources, collision);
    }
    for source in sources {
        collision.check(&lua::library_name(source), &ctx.db.libraries)?;
    }
    let stored = ctx.db.change_libraries();
    if collision == Collision::Flush {
        stored.clear();
    }
    sources.iter().for_each(|&source| stored.insert(lua::library_name(source), source.into()));
    Ok(())
}

fn delete(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let name = args.bytes()?;
    if !ctx.db.libraries.contains(name) && !ctx.is_replayed() {
        return Err(Error::new("ERR Library not found"));
    }
    ctx.node.scripts.functions_mut().delete(ctx.db, name);
    ctx.ok()
}

fn flush(ctx: &mut Ctx, args: Args) -> CommandResult {
    if args.len() > 1 {
        return Err(errors::bad_subcommand(ctx.request));
    }
    if !is_flush_mode(args) {
        return Err(Error::new("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    ctx.db.change_libraries().clear();
    ctx.node.scripts.functions_mut().follow(&ctx.db.libraries);
    ctx.ok()
}

fn dump(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.bulk(payload::dump_libraries(&ctx.db.libraries, &ctx.node.config));
    Ok(Done)
}

fn list(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (mut pattern, mut with_code) = (None, false);
    while let Some(option) = args.keyword() {
        match &*option {
            b"WITHCODE" if !with_code => with_code = true,
            b"LIBRARYNAME" if pattern.is_none() => {
                let missing = Error::new("ERR library name argument was not given");
                pattern = Some(args.next_word().ok_or(missing)?);
            }
            _ => return Err(errors::about("ERR Unknown argument ", option.word, "")),
        }
    }
    let (functions, reply) =
        (ctx.node.scripts.functions_mut().follow(&ctx.db.libraries), &mut *ctx.reply);
    let is_wanted = |name| pattern.is_none_or(|pattern| glob::matches_ignoring_case(pattern, name));
    let libraries: Vec<_> = functions.libraries().filter(|(name, _)| is_wanted(name)).collect();
    reply.array(libraries.len());
    for (name, library) in libraries {
        reply.map(3 + usize::from(with_code));
        [b"library_name", name, b"engine", b"LUA", b"functions"]
            .iter()
            .for_each(|word| reply.bulk(word));
        reply.array(library.functions.len());
        library.functions.iter().for_each(|function| describe(reply, function));
        if with_code {
            reply.bulk("library_code");
            reply.bulk(&library.source);
        }
    }
    Ok(Done)
}

fn describe(reply: &mut Reply, function: &Script) {
    reply.map(3);
    reply.bulk("name");
    reply.bulk(&function.name);
    reply.bulk("description");
    reply.bulk_or_null(function.description.as_ref());
    reply.bulk("flags");
    let flags = function.flags.unwrap_or_default();
    reply.set(flags.names().count());
    flags.names().for_each(|name| reply.status(name));
}

fn stats(Ctx { db, reply, node, .. }: &mut Ctx, _: Args) -> CommandResult {
    let scripts = &mut node.scripts;
    reply.map(2);
    reply.bulk("running_script");
    match scripts.busy() {
        None => reply.null(),
        Some(busy) if busy.script.kind == Kind::Eval => return Err(busy.refusal()),
        Some(busy) => {
            reply.map(3);
            [b"name", &*busy.script.name, b"command"].iter().for_each(|word| reply.bulk(word));
            reply.bulks(busy.request.args().iter());
            reply.bulk("duration_ms");
            reply.int(scripts.running_for(&node.clock).as_millis() as u64);
        }
    }
    let functions = scripts.functions_mut().follow(&db.libraries);
    reply.bulk("engines");
    reply.map(1);
    reply.bulk("LUA");
    reply.map(2);
    reply.bulk("libraries_count");
    reply.int(functions.libraries().len());
    reply.bulk("functions_count");
    reply.int(functions.len());
    Ok(Done)
}
