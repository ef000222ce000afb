//! `CLIENT PAUSE` and `CLIENT UNPAUSE`.

use std::time::Instant;

use crate::clients::pause::{Kind, Pause, Purpose};
use crate::commands::prelude::*;

pub fn pause(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let kind = match args.len() {
        1 => Kind::All,
        2 => (args.skip(1).choice(&[("WRITE", Kind::Write), ("ALL", Kind::All)]))
            .or(Err(Error::new("ERR CLIENT PAUSE mode must be WRITE or ALL")))?,
        _ => return Err(errors::bad_subcommand(ctx.request)),
    };
    let until = Instant::now().checked_add(args.timeout_in_ms(ctx.db.now())?.unwrap_or_default());
    ctx.node.pause(ctx.db, Purpose::Client, Pause { kind, until });
    ctx.ok()
}

pub fn unpause(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.node.unpause(ctx.db, Purpose::Client);
    ctx.ok()
}
