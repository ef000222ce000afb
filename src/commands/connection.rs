//! Greeting, authenticating and leaving.

use super::module::reply_with_modules;
use super::prelude::*;
use super::{client, database};
use crate::acl::DEFAULT_USER;
use crate::clients::ReplyMode;
use crate::config::MODULES;
use crate::resp::Protocol;

pub fn commands() -> Vec<Command> {
    let anytime = LOADING | STALE | FAST;
    let before_auth = anytime | NO_SCRIPT | NO_AUTH | ALLOW_BUSY;
    let ending = before_auth | NOT_QUEUED | WHILE_SUBSCRIBED;
    vec![
        Command::new("ping", -1, ping)
            .flags(FAST | WHILE_SUBSCRIBED | HEALTH_CHECK | SKIPPED_IN_LOG)
            .tips(EVERY_SHARD)
            .doc("1.0.0", "[message]", "Answers PONG, or the message."),
        Command::new("echo", 2, echo).flags(anytime).doc(
            "1.0.0",
            "message",
            "Answers with the message.",
        ),
        Command::new("select", 2, select)
            .flags(anytime | PREPARES_WRITES | SELECTS)
            .databases(|_| vec![1])
            .doc("1.0.0", "index:int", "Switches to another database."),
        Command::new("auth", -2, auth).flags(before_auth).secrets(Secrets::From(1)).doc(
            "1.0.0",
            "[username] password",
            "Logs in.",
        ),
        Command::new("hello", -1, hello)
            .flags(before_auth)
            .secrets(Secrets::After(&[("AUTH", 2)]))
            .doc(
                "6.0.0",
                "[protover:int [AUTH username password] [SETNAME clientname]]",
                "Chooses the protocol, and describes the server.",
            ),
        Command::new("reset", 1, reset).flags(ending).doc(
            "6.2.0",
            "",
            "Makes the connection as good as new.",
        ),
        Command::new("quit", -1, quit)
            .flags(ending)
            .deprecated("7.2.0", "closing the connection")
            .doc("1.0.0", "", "Closes the connection."),
    ]
}

fn ping(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let message = args.next_word();
    args.finish().map_err(|_| errors::wrong_arity("ping"))?;
    match message {
        _ if !ctx.session.subscriptions.is_empty()
            && !ctx.reply.is_resp3()
            && ctx.origin != super::Origin::Script =>
        {
            ctx.reply.bulks([b"pong", message.unwrap_or_default()]);
        }
        Some(message) => ctx.reply.bulk(message),
        None => ctx.reply.status("PONG"),
    }
    Ok(Done)
}

fn echo(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.reply.bulk(args.bytes()?);
    Ok(Done)
}

fn select(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    ctx.session.database = database::index_unless_clustered(ctx, &mut args, "SELECT")?;
    ctx.ok()
}

fn auth(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    match args.len() {
        1 if ctx.node.acl.default_account().user().takes_any_password() => {
            return Err(Error::new(
                "ERR AUTH <password> called without any password configured for the default user. Are you \
                 sure your configuration is correct?",
            ));
        }
        1 => ctx.log_in(DEFAULT_USER, args.bytes()?)?,
        2 => ctx.log_in(args.bytes()?, args.bytes()?)?,
        _ => return Err(errors::SYNTAX),
    }
    ctx.ok()
}

fn hello(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let protocol = match args.is_empty() {
        true => ctx.reply.protocol,
        false => match args
            .int_or(Error::new("ERR Protocol version is not an integer or out of range"))?
        {
            2 => Protocol::Resp2,
            3 => Protocol::Resp3,
            _ => return Err(Error::new("NOPROTO unsupported protocol version")),
        },
    };
    let (mut credentials, mut name) = (None, None);
    while let Some(option) = args.keyword() {
        match (&*option, args.len()) {
            (b"AUTH", 2..) => credentials = Some((args.bytes()?, args.bytes()?)),
            (b"SETNAME", 1..) => name = Some(client::label(args.bytes()?, b"Client names")?),
            _ => return Err(errors::about("ERR Syntax error in HELLO option '", option.word, "'")),
        }
    }
    if let Some((user, password)) = credentials {
        ctx.log_in(user, password)?;
    }
    if ctx.session.needs_auth() {
        return Err(Error::new(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> \
             AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol \
             version at the same time",
        ));
    }
    if let Some(name) = name {
        ctx.session.name = name;
    }
    ctx.reply.protocol = protocol;
    greet(ctx);
    Ok(Done)
}

fn greet(Ctx { reply, session, node, .. }: &mut Ctx) {
    let role = if node.replication.is_replica() { "replica" } else { "master" };
    let (version, zone) = (&node.config.announced_version, &node.config.availability_zone);
    let has_role = !node.config.is_sentinel;
    reply.map(6 + usize::from(has_role) + usize::from(!zone.is_empty()));
    ["server", "redis", "version", version, "proto"].into_iter().for_each(|word| reply.bulk(word));
    reply.int(reply.protocol as u8);
    reply.bulk("id");
    reply.int(session.id);
    ["mode", node.config.mode()].into_iter().for_each(|word| reply.bulk(word));
    if has_role {
        ["role", role].into_iter().for_each(|word| reply.bulk(word));
    }
    reply.bulk("modules");
    reply_with_modules(reply, if node.config.is_sentinel { &[] } else { MODULES });
    if !zone.is_empty() {
        reply.bulk("availability_zone");
        reply.bulk(zone);
    }
}

fn reset(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.end_transaction();
    ctx.node.clients.stop_observing(ctx.session);
    ctx.node.choose_what_to_observe();
    let session = &mut *ctx.session;
    ctx.node.clients.pubsub_mut().forget(session.conn, &mut session.subscriptions);
    session.was_authenticated |= !session.needs_auth();
    session.log_out(&ctx.node.acl);
    (session.database, session.notes_usage) = (0, true);
    if session.reply_mode == ReplyMode::Off {
        session.reply_mode = ReplyMode::On;
    }
    (session.may_be_evicted, session.expects_debugger) = (true, false);
    (session.reads_from_replica, session.is_import_source) = (false, false);
    session.name.clear();
    ctx.reply.protocol = Protocol::Resp2;
    ctx.reply.status("RESET");
    Ok(Done)
}

fn quit(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.session.is_leaving = true;
    ctx.ok()
}
