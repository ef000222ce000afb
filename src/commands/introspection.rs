//! `COMMAND`: the command table, as clients read it.

use super::prelude::*;
use super::table;
use crate::base::glob;
use crate::config::Module;
use crate::spec::{Argument, Begin, Find, Flags, KeyFlags, Shape, Spec};

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| Command::new(name, arity, handler).flags(LOADING | STALE);
    vec![
        row("command", -1, info)
            .tips(UNORDERED)
            .doc("2.8.13", "", "Describes all commands.")
            .subcommands([
                row("count", 2, count).doc("2.8.13", "", "Counts the commands."),
                row("info", -2, info).tips(UNORDERED).doc(
                    "2.8.13",
                    "[command-name...]",
                    "Gives the arity, flags and key positions of commands.",
                ),
                row("docs", -2, docs).tips(UNORDERED).doc(
                    "7.0.0",
                    "[command-name...]",
                    "Gives the summary and arguments of commands.",
                ),
                row("list", -2, list).tips(UNORDERED).doc(
                    "7.0.0",
                    "[FILTERBY <MODULE module-name | ACLCAT category | PATTERN pattern>]",
                    "Lists the names of commands.",
                ),
                row("getkeys", -3, |ctx, args| keys(ctx, args, false))
                    .secrets(Secrets::From(3))
                    .doc("2.8.13", "command [arg...]", "Picks the keys out of a request."),
                row("getkeysandflags", -3, |ctx, args| keys(ctx, args, true))
                    .secrets(Secrets::From(3))
                    .doc(
                        "7.0.0",
                        "command [arg...]",
                        "Picks the keys out of a request, with what it does to them.",
                    ),
            ]),
    ]
}

fn top_level() -> impl Iterator<Item = &'static Command> {
    enabled().filter(|command| command.name_words == 1)
}

pub(super) fn enabled() -> impl Iterator<Item = &'static Command> {
    table::all().iter().copied().filter(|command| !table::is_disabled(command))
}

/// The commands with these names, such as `config|get`; all of them if there are no names.
pub(super) fn named(names: Args) -> Vec<Option<&'static Command>> {
    let find = |name: &[u8]| match memchr::memchr(b'|', name) {
        Some(bar) => table::find(&name[..bar])?.subcommand(&name[bar + 1..]),
        None => table::find(name),
    };
    if names.is_empty() {
        top_level().map(Some).collect()
    } else {
        names.iter().map(find).collect()
    }
}

fn count(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.int(top_level().count());
    Ok(Done)
}

fn list(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    type Test = fn(&Spec, &[u8]) -> bool;
    let tests: [(&str, Test); 3] = [
        ("MODULE", |spec, name| {
            Module::of_command(&spec.name).is_some_and(|module| module.name.as_bytes() == name)
        }),
        ("ACLCAT", |spec, name| {
            spec.categories().iter().any(|own| name.eq_ignore_ascii_case(own.as_bytes()))
        }),
        ("PATTERN", |spec, pattern| glob::matches_ignoring_case(pattern, spec.name.as_bytes())),
    ];
    let filter = if args.take_token("FILTERBY") {
        Some((args.choice(&tests)?, args.bytes()?))
    } else {
        None
    };
    args.finish()?;
    let specs = enabled().map(|command| &command.spec);
    ctx.reply.bulks(
        specs
            .filter(|spec| filter.is_none_or(|(test, word)| test(spec, word)))
            .map(|spec| &spec.name),
    );
    Ok(Done)
}

fn keys(ctx: &mut Ctx, request: Args, with_flags: bool) -> CommandResult {
    let command = table::find_for(request).filter(|command| command.is_meant_by(request));
    let spec = &command.ok_or(Error::new("ERR Invalid command specified"))?.spec;
    if spec.keys.iter().all(|keys| keys.flags.contains(NOT_KEY)) {
        return Err(Error::new("ERR The command has no key arguments"));
    }
    if !spec.accepts(request.len()) {
        return Err(Error::new("ERR Invalid number of arguments specified for command"));
    }
    let none = spec.flags.contains(Flags::RUNS_SCRIPT).then(Vec::new);
    let found = spec.keys_in(request).filter(|found| !found.is_empty()).or(none);
    let found = found.ok_or(Error::new("ERR Invalid arguments specified for command"))?;
    ctx.reply.array(found.len());
    for (index, flags) in found {
        if with_flags {
            ctx.reply.array(2);
        }
        ctx.reply.bulk_or_null(request.get(index));
        if with_flags {
            reply_with_key_flags(ctx.reply, flags);
        }
    }
    Ok(Done)
}

fn info(ctx: &mut Ctx, args: Args) -> CommandResult {
    let commands = named(args);
    ctx.reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) => reply_with_info(ctx.reply, command),
            None => ctx.reply.null(),
        }
    }
    Ok(Done)
}

fn reply_with_info(reply: &mut Reply, Command { spec, subcommands, .. }: &Command) {
    let (first, last, step) = spec.key_range();
    reply.array(10);
    reply.bulk(&spec.name);
    reply.int(spec.arity);
    reply_with_statuses(reply, spec.flag_names());
    [first, last, step].into_iter().for_each(|position| reply.int(position));
    reply_with_statuses(reply, spec.categories().iter().map(|name| format!("@{name}")).collect());
    reply.set(spec.tips.split_whitespace().count());
    spec.tips.split_whitespace().for_each(|tip| reply.bulk(tip));
    reply.set(spec.keys.len());
    spec.keys.iter().for_each(|keys| reply_with_key_spec(reply, keys));
    if subcommands.is_empty() {
        reply.set(0)
    } else {
        reply.array(subcommands.len())
    }
    subcommands.iter().for_each(|subcommand| reply_with_info(reply, subcommand));
}

fn reply_with_statuses(reply: &mut Reply, names: Vec<String>) {
    reply.set(names.len());
    names.into_iter().for_each(|name| reply.status(name));
}

fn reply_with_key_flags(reply: &mut Reply, flags: KeyFlags) {
    reply_with_statuses(reply, flags.names().collect());
}

fn reply_with_key_spec(reply: &mut Reply, keys: &KeySpec) {
    let part = |reply: &mut Reply, name, kind, keyword: Option<&str>, numbers: &[(&str, i64)]| {
        reply.bulk(name);
        reply.map(2);
        ["type", kind, "spec"].into_iter().for_each(|word| reply.bulk(word));
        reply.map(numbers.len() + usize::from(keyword.is_some()));
        keyword
            .into_iter()
            .flat_map(|keyword| ["keyword", keyword])
            .for_each(|word| reply.bulk(word));
        for &(name, number) in numbers {
            reply.bulk(name);
            reply.int(number);
        }
    };
    reply.map(3);
    reply.bulk("flags");
    reply_with_key_flags(reply, keys.flags);
    match keys.begin {
        Begin::Index(index) => {
            part(reply, "begin_search", "index", None, &[("index", index as i64)])
        }
        Begin::Keyword(word, from) => {
            part(reply, "begin_search", "keyword", Some(word), &[("startfrom", from as i64)])
        }
        Begin::Unknown => part(reply, "begin_search", "unknown", None, &[]),
    }
    let step = ("keystep", keys.step as i64);
    match keys.find {
        _ if keys.begin == Begin::Unknown => part(reply, "find_keys", "unknown", None, &[]),
        Find::Range { last, share } => {
            part(
                reply,
                "find_keys",
                "range",
                None,
                &[("lastkey", last.into()), step, ("limit", share as i64)],
            );
        }
        Find::Counted => {
            part(reply, "find_keys", "keynum", None, &[("keynumidx", 0), ("firstkey", 1), step])
        }
    }
}

fn docs(ctx: &mut Ctx, args: Args) -> CommandResult {
    reply_with_docs(ctx.reply, named(args).into_iter().flatten().collect());
    Ok(Done)
}

/// A map whose fields are counted as they are written.
struct Fields<'a>(&'a mut Reply, usize);

impl Fields<'_> {
    fn write(reply: &mut Reply, fill: impl FnOnce(&mut Fields)) {
        let (start, mut fields) = (reply.mark(), Fields(reply, 0));
        fill(&mut fields);
        fields.0.insert_at(start, |reply| reply.map(fields.1));
    }

    /// Returns the reply, for the field's value.
    fn field(&mut self, name: &str) -> &mut Reply {
        self.1 += 1;
        self.0.bulk(name);
        self.0
    }
}

fn reply_with_docs(reply: &mut Reply, commands: Vec<&Command>) {
    reply.map(commands.len());
    for Command { spec, subcommands, .. } in commands {
        reply.bulk(&spec.name);
        Fields::write(reply, |map| {
            map.field("summary").bulk(spec.summary);
            map.field("since").bulk(spec.since);
            let module = Module::of_command(&spec.name);
            map.field("group").bulk(module.map_or(spec.group.name, |_| "module"));
            if let Some(module) = module {
                map.field("module").bulk(module.name);
            }
            if let Some((since, replacement)) = spec.deprecated {
                reply_with_statuses(map.field("doc_flags"), vec!["deprecated".into()]);
                map.field("deprecated_since").bulk(since);
                map.field("replaced_by").bulk(replacement);
            }
            if !spec.syntax.is_empty() {
                let mut key_specs =
                    (0..).map(|index: usize| index.min(spec.keys.len().saturating_sub(1)));
                reply_with_arguments(map.field("arguments"), &spec.arguments(), &mut key_specs);
            }
            if !subcommands.is_empty() {
                reply_with_docs(map.field("subcommands"), subcommands.iter().collect());
            }
        });
    }
}

fn reply_with_arguments(
    reply: &mut Reply,
    arguments: &[Argument],
    key_specs: &mut impl Iterator<Item = usize>,
) {
    reply.array(arguments.len());
    for argument in arguments {
        let (kind, parts) = match &argument.shape {
            Shape::Value(kind) => (*kind, None),
            Shape::Token => ("pure-token", None),
            Shape::OneOf(parts) => ("oneof", Some(parts)),
            Shape::Block(parts) => ("block", Some(parts)),
        };
        let flags = [
            ("optional", argument.optional),
            ("multiple", argument.multiple),
            ("multiple_token", argument.multiple_token),
        ];
        let flags: Vec<String> =
            flags.iter().filter(|(_, is_set)| *is_set).map(|(name, _)| (*name).into()).collect();
        Fields::write(reply, |map| {
            map.field("name").bulk(&argument.name);
            map.field("type").bulk(kind);
            if parts.is_none() {
                map.field("display_text").bulk(&argument.name);
            }
            if kind == "key" {
                map.field("key_spec_index").int(key_specs.next().unwrap_or(0));
            }
            if let Some(token) = argument.token {
                map.field("token").bulk(token);
            }
            if !flags.is_empty() {
                reply_with_statuses(map.field("flags"), flags);
            }
            if let Some(parts) = parts {
                reply_with_arguments(map.field("arguments"), parts, key_specs);
            }
        });
    }
}
