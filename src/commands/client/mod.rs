//! `CLIENT`: a connection's own settings, and looking at and ending others.

mod filter;
mod pause;
mod tracking;
mod view;

use self::filter::Filter;
pub use self::view::ClientView;
use super::prelude::*;
use crate::clients::ReplyMode;

/// The syntax of a [`Filter`].
macro_rules! conditions {
    () => {
        "ID client-id:int... | TYPE <NORMAL | MASTER | PRIMARY | SLAVE | REPLICA | PUBSUB> | \
         USER username | ADDR ip:port | LADDR ip:port | SKIPME <YES | NO> | MAXAGE maxage:int | \
         NAME name | IDLE idle:int | FLAGS flags | LIB-NAME lib-name | LIB-VER lib-ver | DB db:int | CAPA capa | IP ip | \
         NOT-ID client-id:int... | NOT-TYPE type | NOT-USER username | NOT-ADDR ip:port | NOT-LADDR ip:port | \
         NOT-NAME name | NOT-FLAGS flags | NOT-LIB-NAME lib-name | NOT-LIB-VER lib-ver | NOT-DB db:int | \
         NOT-CAPA capa | NOT-IP ip"
    };
}

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| {
        Command::new(name, arity, handler).flags(NO_SCRIPT | LOADING | STALE)
    };
    vec![
        Command::container("client")
            .doc("2.4.0", "", "Manages connections.")
            .subcommands([
                row("id", 2, id).doc("5.0.0", "", "Tells this connection's number."),
                row("getname", 2, getname).doc("2.6.9", "", "Tells this connection's name."),
                row("setname", 3, setname).tips(EVERY_NODE).doc(
                    "2.6.9",
                    "connection-name",
                    "Names this connection.",
                ),
                row("setinfo", 4, setinfo).tips(EVERY_NODE).doc(
                    "7.2.0",
                    "<LIB-NAME libname | LIB-VER libver>",
                    "Notes which library this connection uses.",
                ),
                row("capa", -3, capa).flags(ALLOW_BUSY).doc(
                    "8.0.0",
                    "capability...",
                    "With redirect, asks a replica to send this connection to its master.",
                ),
                row("import-source", 3, import_source).doc(
                    "8.1.0",
                    "<ON | OFF>",
                    "In import-mode, lets this connection reach keys that have expired.",
                ),
                row("reply", 3, reply).doc(
                    "3.2.0",
                    "<ON | OFF | SKIP>",
                    "Turns this connection's replies on or off.",
                ),
                row("no-touch", 3, no_touch).doc(
                    "7.2.0",
                    "<ON | OFF>",
                    "Keeps this connection's commands from counting as uses of keys.",
                ),
                row("no-evict", 3, no_evict).flags(ADMIN).doc(
                    "7.0.0",
                    "<ON | OFF>",
                    "Spares this connection when maxmemory-clients is reached.",
                ),
                row("tracking", -3, tracking::tracking).doc(
                    "6.0.0",
                    "<ON | OFF> [REDIRECT client-id:int] [PREFIX prefix]... [BCAST] [OPTIN] \
                     [OPTOUT] [NOLOOP]",
                    "Asks to be told when keys change that this connection may have cached.",
                ),
                row("caching", 3, tracking::caching).doc(
                    "6.0.0",
                    "<YES | NO>",
                    "Decides whether the keys of the next command are tracked.",
                ),
                row("getredir", 2, tracking::getredir).doc(
                    "6.0.0",
                    "",
                    "Tells which connection gets this one's invalidations.",
                ),
                row("trackinginfo", 2, tracking::trackinginfo).doc(
                    "6.2.0",
                    "",
                    "Describes this connection's tracking.",
                ),
                row("info", 2, info).tips(NONDETERMINISTIC).doc(
                    "6.2.0",
                    "",
                    "Describes this connection.",
                ),
                row("list", -2, list).flags(ADMIN).tips(NONDETERMINISTIC).doc(
                    "2.4.0",
                    concat!("[", conditions!(), "]..."),
                    "Describes the connections, a line each.",
                ),
                row("kill", -3, kill).flags(ADMIN).doc(
                    "2.4.0",
                    concat!("<ip:port | <", conditions!(), ">...>"),
                    "Closes the connections that match.",
                ),
                row("pause", -3, pause::pause).flags(ADMIN).doc(
                    "3.0.0",
                    "timeout:int [WRITE | ALL]",
                    "Makes all commands, or all writes, wait for some milliseconds.",
                ),
                row("unpause", 2, pause::unpause).flags(ADMIN).doc(
                    "6.2.0",
                    "",
                    "Ends the pause that CLIENT PAUSE has begun.",
                ),
                row("unblock", -3, unblock).flags(ADMIN).doc(
                    "5.0.0",
                    "client-id:int [TIMEOUT | ERROR]",
                    "Ends the wait of a blocked connection.",
                ),
            ])
            .flags_throughout(KEEPS_CACHING),
    ]
}

/// A text that `CLIENT LIST` will show, and which must therefore be one printable word.
pub fn label(text: &[u8], what: &[u8]) -> Result<String, Error> {
    match text.iter().all(u8::is_ascii_graphic) {
        true => Ok(String::from_utf8_lossy(text).into_owned()),
        false => Err(Error::join(&[
            b"ERR ",
            what,
            b" cannot contain spaces, newlines or special characters.",
        ])),
    }
}

fn id(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.int(ctx.session.id);
    Ok(Done)
}

fn getname(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.bulk_or_null(Some(&ctx.session.name).filter(|name| !name.is_empty()));
    Ok(Done)
}

fn setname(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.session.name = label(args.bytes()?, b"Client names")?;
    ctx.ok()
}

fn setinfo(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let option = args.keyword().ok_or(errors::SYNTAX)?;
    let field = match &*option {
        b"LIB-NAME" => &mut ctx.session.library_name,
        b"LIB-VER" => &mut ctx.session.library_version,
        _ => return Err(errors::about("ERR Unrecognized option '", option.word, "'")),
    };
    *field = label(args.bytes()?, option.word)?;
    ctx.ok()
}

/// Capabilities that are not known are passed over, so that a client can name newer ones.
fn capa(ctx: &mut Ctx, args: Args) -> CommandResult {
    ctx.session.follows_redirects |= args.iter().any(|name| name.eq_ignore_ascii_case(b"redirect"));
    ctx.ok()
}

fn import_source(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let choice = args.choice(&[("ON", true), ("OFF", false)]);
    if !ctx.node.config.import_mode && !matches!(choice, Ok(false)) {
        return Err(Error::new("ERR Server is not in import mode"));
    }
    ctx.session.is_import_source = choice?;
    ctx.ok()
}

fn reply(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let mode = args.choice(&[
        ("ON", ReplyMode::On),
        ("OFF", ReplyMode::Off),
        ("SKIP", ReplyMode::SkipNext),
    ])?;
    // The array that `EXEC` has begun needs an item for each command.
    if !ctx.stands_alone() && mode != ReplyMode::On {
        return Err(Error::new("ERR CLIENT REPLY is not allowed inside a transaction"));
    }
    if (mode, ctx.session.reply_mode) != (ReplyMode::SkipNext, ReplyMode::Off) {
        ctx.session.reply_mode = mode;
    }
    ctx.ok()
}

fn no_touch(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.session.notes_usage = args.choice(&[("ON", false), ("OFF", true)])?;
    ctx.ok()
}

fn no_evict(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.session.may_be_evicted = args.choice(&[("ON", false), ("OFF", true)])?;
    ctx.ok()
}

fn info(ctx: &mut Ctx, _: Args) -> CommandResult {
    let line = ClientView::own(ctx).to_string();
    ctx.reply.verbatim(line);
    Ok(Done)
}

fn list(ctx: &mut Ctx, args: Args) -> CommandResult {
    let filter = Filter::for_list(args, ctx)?;
    let lines: String = filter.select(ctx).map(|client| client.to_string()).collect();
    ctx.reply.verbatim(lines);
    Ok(Done)
}

fn kill(ctx: &mut Ctx, args: Args) -> CommandResult {
    let victims: Vec<_> =
        Filter::for_kill(args, ctx)?.select(ctx).map(|client| client.session.conn).collect();
    for &victim in &victims {
        match victim == ctx.session.conn {
            true => ctx.session.is_leaving = true,
            false => ctx.node.disconnect(victim),
        }
    }
    match args.len() {
        1 if victims.is_empty() => return Err(Error::new("ERR No such client")),
        1 => ctx.reply.ok(),
        _ => ctx.reply.int(victims.len()),
    }
    Ok(Done)
}

fn unblock(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const UNBLOCKED: Error = Error::new("UNBLOCKED client unblocked via CLIENT UNBLOCK");
    let is_error = match args.len() {
        1 => false,
        2 => (args.skip(1).choice(&[("TIMEOUT", false), ("ERROR", true)]))
            .or(Err(Error::new("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")))?,
        _ => return Err(errors::bad_subcommand(ctx.request)),
    };
    let target =
        u64::try_from(args.int()?).ok().and_then(|id| ctx.node.clients.sessions().conn_of(id));
    ctx.reply.flag(
        target.is_some_and(|target| ctx.node.cancel_wait(target, is_error.then_some(&UNBLOCKED))),
    );
    Ok(Done)
}
