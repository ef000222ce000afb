//! `ACL`: users and their rights.

mod guard;

use std::path::PathBuf;

use super::prelude::*;
use super::{introspection, table};
use crate::acl::{DEFAULT_USER, Selector};

const MAX_PASSWORD_BITS: i64 = 4096;

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| {
        Command::new(name, arity, handler).flags(NO_SCRIPT | LOADING | STALE)
    };
    let admin = |name, arity, handler| row(name, arity, handler).flags(ADMIN);
    vec![Command::container("acl").doc("6.0.0", "", "Manages users and their rights.").subcommands(
        [
            row("whoami", 2, whoami).doc("6.0.0", "", "Names this connection's user."),
            row("cat", -2, cat).doc(
                "6.0.0",
                "[category]",
                "Lists the categories, or the commands in one.",
            ),
            row("genpass", -2, genpass).doc(
                "6.0.0",
                "[bits:int]",
                "Makes up a password, of 256 bits by default.",
            ),
            admin("users", 2, users).doc("6.0.0", "", "Lists the names of the users."),
            admin("list", 2, list).doc("6.0.0", "", "Lists the users with their rules."),
            admin("getuser", 3, getuser).secrets(Secrets::From(2)).doc(
                "6.0.0",
                "username",
                "Describes a user.",
            ),
            admin("setuser", -3, setuser).secrets(Secrets::From(2)).tips(EVERY_NODE).doc(
                "6.0.0",
                "username [rule...]",
                "Creates or changes a user.",
            ),
            admin("deluser", -3, deluser).secrets(Secrets::From(2)).tips(EVERY_NODE).doc(
                "6.0.0",
                "username...",
                "Deletes users, and closes their connections.",
            ),
            admin("dryrun", -4, dryrun).secrets(Secrets::From(4)).doc(
                "7.0.0",
                "username command [arg...]",
                "Tells whether a user may run a request.",
            ),
            admin("log", -2, log).doc(
                "6.0.0",
                "[count:int | RESET]",
                "Lists the latest denials, or forgets them.",
            ),
            admin("load", 2, load).doc("6.0.0", "", "Replaces the users by those of the ACL file."),
            admin("save", 2, save).tips(EVERY_NODE).doc(
                "6.0.0",
                "",
                "Writes the users to the ACL file.",
            ),
        ],
    )]
}

fn whoami(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.bulk(&ctx.session.account.name);
    Ok(Done)
}

fn check_at_most_one(ctx: &Ctx, args: Args) -> Result<(), Error> {
    args.skip(1).finish().map_err(|_| errors::bad_subcommand(ctx.request))
}

fn cat(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    check_at_most_one(ctx, args)?;
    let categories = ctx.node.acl.catalog().categories();
    let Some(name) = args.next_word() else {
        ctx.reply.bulks(categories);
        return Ok(Done);
    };
    let category = categories.iter().find(|known| name.eq_ignore_ascii_case(known.as_bytes()));
    let category = category.ok_or_else(|| {
        errors::about("ERR Unknown category '", errors::clip(name, errors::ECHO_BYTES), "'")
    })?;
    let specs = introspection::enabled().map(|command| &command.spec);
    ctx.reply
        .bulks(specs.filter(|spec| spec.categories().contains(category)).map(|spec| &spec.name));
    Ok(Done)
}

fn genpass(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    check_at_most_one(ctx, args)?;
    let bits = if args.is_empty() { 256 } else { args.int()? };
    if !(1..=MAX_PASSWORD_BITS).contains(&bits) {
        return Err(Error::from(format!(
            "ERR ACL GENPASS argument must be the number of bits for the output password, a \
             positive number up to {MAX_PASSWORD_BITS}"
        )));
    }
    let mut digits = vec![0; (bits as usize).div_ceil(4)];
    getrandom::fill(&mut digits)
        .map_err(|error| format!("ERR No source of randomness: {error}"))?;
    digits.iter_mut().for_each(|byte| *byte = b"0123456789abcdef"[usize::from(*byte % 16)]);
    ctx.reply.bulk(digits);
    Ok(Done)
}

fn users(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.bulks(ctx.node.acl.accounts().map(|account| &account.name));
    Ok(Done)
}

fn list(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.bulks(ctx.node.acl.accounts().map(|account| account.to_line()));
    Ok(Done)
}

fn getuser(Ctx { node, reply, .. }: &mut Ctx, mut args: Args) -> CommandResult {
    let Some(account) = node.acl.get(args.bytes()?) else {
        reply.null();
        return Ok(Done);
    };
    let user = account.user();
    reply.map(3 + user.root.parts().len());
    reply.bulk("flags");
    reply.set(user.flags().len());
    user.flags().into_iter().for_each(|flag| reply.bulk(flag));
    reply.bulk("passwords");
    reply.bulks(user.password_digests());
    reply_with_parts(reply, &user.root);
    reply.bulk("selectors");
    reply.array(user.selectors.len());
    for selector in &user.selectors {
        reply.map(selector.parts().len());
        reply_with_parts(reply, selector);
    }
    Ok(Done)
}

fn reply_with_parts(reply: &mut Reply, selector: &Selector) {
    for (name, rules) in selector.parts() {
        reply.bulk(name);
        reply.bulk(rules);
    }
}

fn setuser(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (name, rules) = (args.bytes()?, args.iter().collect::<Vec<_>>());
    let is_known = ctx.node.acl.get(name).is_some();
    ctx.node.acl.set_user(name, &rules, &ctx.node.config)?;
    if is_known {
        ctx.node.disconnect_unauthorized(ctx.session);
    }
    ctx.ok()
}

fn deluser(ctx: &mut Ctx, args: Args) -> CommandResult {
    if args.iter().any(|name| name == DEFAULT_USER) {
        return Err(Error::new("ERR The 'default' user cannot be removed"));
    }
    ctx.reply.int(args.iter().filter(|name| ctx.node.acl.remove(name)).count());
    ctx.node.disconnect_unauthorized(ctx.session);
    Ok(Done)
}

fn dryrun(ctx: &mut Ctx, mut request: Args) -> CommandResult {
    let name = request.bytes()?;
    let account = ctx.node.acl.get(name);
    let account = account.ok_or_else(|| errors::about("ERR User '", name, "' not found"))?;
    let command =
        table::find_for(request).filter(|command| command.is_meant_by(request)).ok_or_else(
            || errors::about("ERR Command '", request.get(0).unwrap_or_default(), "' not found"),
        )?;
    if !command.spec.accepts(request.len()) {
        return Err(errors::wrong_arity(&command.spec.name));
    }
    let attempt = command.attempt(request, ctx.session.database);
    match account.user().check(attempt) {
        Ok(()) => ctx.reply.ok(),
        Err(denial) => ctx.reply.bulk(guard::explain(denial, attempt, name)),
    }
    Ok(Done)
}

fn log(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    check_at_most_one(ctx, args)?;
    if args.take_token("RESET") {
        ctx.node.acl.log_mut().clear();
        return ctx.ok();
    }
    let count = if args.is_empty() { 10 } else { args.int()?.try_into().unwrap_or(0) };
    let (entries, reply) = (ctx.node.acl.log().latest_first().take(count), &mut *ctx.reply);
    reply.array(entries.len());
    for entry in entries {
        let incident = &entry.incident;
        reply.map(10);
        reply.bulk("count");
        reply.int(entry.count);
        let (reason, context) = (incident.reason.name(), incident.context.name());
        ["reason", reason, "context", context].into_iter().for_each(|word| reply.bulk(word));
        for (name, word) in [("object", &incident.object), ("username", &incident.username)] {
            reply.bulk(name);
            reply.bulk(word);
        }
        reply.bulk("age-seconds");
        reply.double((ctx.node.clock.last_reading() - entry.updated).as_millis() as f64 / 1000.0);
        ["client-info", &entry.client, "entry-id"].into_iter().for_each(|word| reply.bulk(word));
        reply.int(entry.id);
        reply.bulk("timestamp-created");
        reply.int(entry.created_at.0);
        reply.bulk("timestamp-last-updated");
        reply.int(entry.updated_at.0);
    }
    Ok(Done)
}

fn file_of(ctx: &Ctx) -> Result<PathBuf, Error> {
    ctx.node.config.aclfile.clone().ok_or(Error::new(
        "ERR This Redis instance is not configured to use an ACL file. You may want to specify users \
         via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis \
         configuration file set) in order to store users in the Redis configuration.",
    ))
}

fn load(ctx: &mut Ctx, _: Args) -> CommandResult {
    let path = file_of(ctx)?;
    ctx.node.acl.load_file(&path, &ctx.node.config).map_err(|cause| format!("ERR {cause}"))?;
    ctx.node.disconnect_unauthorized(ctx.session);
    ctx.ok()
}

fn save(ctx: &mut Ctx, _: Args) -> CommandResult {
    let path = file_of(ctx)?;
    ctx.node.acl.save_file(&path).map_err(|error| {
        tracing::warn!("Cannot write the ACL file {}: {error}", path.display());
        Error::new(
            "ERR There was an error trying to save the ACLs. Please check the server logs for more \
             information",
        )
    })?;
    ctx.ok()
}
