//! `FT.CONFIG`: the directives of search under their older names.

use crate::commands::prelude::*;
use crate::config::SetError;
use crate::config::search::{OLDER_NAMES, newer_value, older_value};
use crate::types::search::errors::Code;

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| {
        Command::new(name, arity, handler).flags(ADMIN | NO_SCRIPT | LOADING | STALE)
    };
    vec![
        Command::container("ft.config")
            .doc("1.0.0", "", "Reads and changes the settings of search.")
            .subcommands([
                row("get", 3, get)
                    .doc("1.0.0", "option", "Shows a setting of search, or with * all.")
                    .deprecated("8.0.0", "`CONFIG GET`"),
                row("set", 4, set)
                    .doc("1.0.0", "option value", "Changes a setting of search.")
                    .deprecated("8.0.0", "`CONFIG SET`"),
            ]),
    ]
}

fn get(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let wanted = args.bytes()?;
    let named = OLDER_NAMES
        .iter()
        .filter(|(name, _)| wanted == b"*" || wanted.eq_ignore_ascii_case(name.as_bytes()));
    let value = |directive: &str| {
        Some(older_value(directive, ctx.node.config.get(&[directive.as_bytes()]).pop()?.1))
    };
    let found: Vec<_> =
        named.filter_map(|&(name, directive)| Some((name, value(directive?)?))).collect();
    if ctx.reply.is_resp3() {
        ctx.reply.map(found.len())
    } else {
        ctx.reply.array(found.len())
    }
    for (name, value) in found {
        if !ctx.reply.is_resp3() {
            ctx.reply.array(2);
        }
        ctx.reply.status(name);
        ctx.reply.bulk_or_null(Some(value).filter(|it| !it.is_empty()));
    }
    Ok(Done)
}

fn set(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (wanted, value) = (args.bytes()?, args.bytes()?);
    let fixed = || Code::BadOption.says("Not modifiable at runtime");
    let known = OLDER_NAMES.iter().find(|(name, _)| wanted.eq_ignore_ascii_case(name.as_bytes()));
    let directive =
        known.ok_or_else(|| Code::InvalidOption.says("Invalid option"))?.1.ok_or_else(fixed)?;
    let changed = ctx
        .node
        .config
        .with_changes(&[(directive.as_bytes(), &newer_value(directive, value))], false);
    changed.and_then(|config| ctx.node.reconfigure(config, &[directive.as_bytes()])).map_err(
        |error| match error {
            SetError::NotApplied { cause, .. } => Code::BadValue.says(cause),
            _ => fixed(),
        },
    )?;
    ctx.ok()
}
