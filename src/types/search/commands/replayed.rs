//! The forms in which Redis sends changes of indexes to its replicas and its AOF. Each does nothing if its work is done.

use super::access;
use super::define::{self, lenient_on_replay};
use crate::commands::prelude::*;

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler| Command::new(name, arity, handler).flags(WRITE);
    vec![
        row("ft._createifnx", -4, lenient_on_replay!(create)).flags(DENY_OOM).doc(
            "2.0.0",
            "index option...",
            "As FT.CREATE, unless the index exists.",
        ),
        row("ft._alterifnx", -6, lenient_on_replay!(alter)).flags(DENY_OOM).doc(
            "2.0.0",
            "index option...",
            "As FT.ALTER, unless the index has the first field.",
        ),
        row("ft._dropindexifx", -2, |ctx, args| drop_index(ctx, args, "DD", false))
            .dangerous()
            .doc("2.0.0", "index [DD]", "As FT.DROPINDEX, if the index exists."),
        row("ft._dropifx", -2, |ctx, args| drop_index(ctx, args, "KEEPDOCS", true))
            .dangerous()
            .doc("2.0.0", "index [KEEPDOCS]", "As FT.DROP, if the index exists."),
        row("ft._aliasaddifnx", 3, lenient_on_replay!(add_alias)).flags(DENY_OOM).doc(
            "2.0.0",
            "alias index",
            "As FT.ALIASADD, unless the alias exists.",
        ),
        row("ft._aliasdelifx", 2, remove_alias).doc(
            "2.0.0",
            "alias",
            "As FT.ALIASDEL, if the alias exists.",
        ),
    ]
}

fn first(args: Args<'_>) -> &[u8] {
    args.get(0).unwrap_or_default()
}

fn create(ctx: &mut Ctx, args: Args) -> CommandResult {
    if access::catalog(ctx).named(first(args)).is_some() {
        ctx.ok()
    } else {
        define::create(ctx, args)
    }
}

fn alter(ctx: &mut Ctx, args: Args) -> CommandResult {
    let mut field = args.skip(1);
    ["SKIPINITIALSCAN", "SCHEMA", "ADD"].into_iter().for_each(|token| _ = field.take_token(token));
    let path = field.bytes()?;
    let name = if field.take_token("AS") { field.bytes()? } else { path };
    let has_field = access::open(ctx, first(args))?.definition().field_named(name).is_some();
    if has_field { ctx.ok() } else { define::alter(ctx, args) }
}

fn drop_index(
    ctx: &mut Ctx,
    mut args: Args,
    option: &str,
    deletes_by_default: bool,
) -> CommandResult {
    if access::catalog(ctx).get(first(args)).is_none() {
        return ctx.ok();
    }
    // The master has sent the deletions of the keys itself.
    match args.get(1).is_some_and(|word| word.eq_ignore_ascii_case(b"_FORCEKEEPDOCS")) {
        true => define::drop_index(ctx, args.split_off(1).unwrap_or(args), option, false),
        false => define::drop_index(ctx, args, option, deletes_by_default),
    }
}

fn add_alias(ctx: &mut Ctx, args: Args) -> CommandResult {
    if access::catalog(ctx).alias(first(args)).is_some() {
        ctx.ok()
    } else {
        define::set_alias(ctx, args, false)
    }
}

fn remove_alias(ctx: &mut Ctx, args: Args) -> CommandResult {
    if access::catalog(ctx).alias(first(args)).is_none() {
        ctx.ok()
    } else {
        define::remove_alias(ctx, args)
    }
}
