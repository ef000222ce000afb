//! Runs the commands by which another node of a cluster sends the keys of migrating slots.
//!
//! They are a client's, and are admitted by its user's rules and this server's `maxmemory`. But only those
//! that steer the migration are answered, and the first that fails ends it.

use super::call::{self, Processed};
use crate::base::ids::CommandId;
use crate::commands::{self, Ctx};
use crate::resp::{Error, Frame, Reply};
use crate::spec::Flags;

#[cold]
#[inline(never)]
pub fn process(ctx: &mut Ctx, id: Option<CommandId>) -> Processed {
    let client = ctx.session.id;
    if ctx.node.scripts.busy().is_some() {
        ctx.node.clients.held_mut().insert(ctx.session.conn);
        return Processed::Paused;
    }
    if ctx.node.migrate(ctx.db, |it, cx| it.may_be_fed(cx, client)) != Some(true) {
        return hang_up(ctx, &Error::new("ERR The import has been cancelled"));
    }
    let reply = &mut Reply::default();
    // The source deletes what has expired. Until then its commands must find what it found.
    ctx.db.suspend_expiry(true);
    let (request, origin) = (ctx.request, ctx.origin);
    let processed = call::process(&mut Ctx { reply, origin, ..ctx.nested(request) }, id);
    ctx.db.suspend_expiry(false);
    let bytes = reply.slices().next().unwrap_or_default();
    if let Some(error) = error_in(bytes) {
        ctx.node.migrate(ctx.db, |it, cx| it.refuse_feed(cx, client, &error));
        return hang_up(ctx, &error);
    }
    if id.is_some_and(|id| steers_migration(commands::get(id).spec.flags)) {
        ctx.reply.raw(bytes);
    }
    processed
}

/// Of the commands for administrators, one that writes has been passed on from a client of the source.
fn steers_migration(flags: Flags) -> bool {
    flags.contains(Flags::ADMIN) && !flags.contains(Flags::WRITE)
}

/// A transaction, or a command for several items, can fail in part.
fn error_in(reply: &[u8]) -> Option<Error> {
    fn find(frame: &Frame) -> Option<Error> {
        match frame {
            Frame::Error(text) => Some(Error::join(&[text])),
            Frame::Array(items) => items.iter().find_map(find),
            _ => None,
        }
    }
    match Frame::parse(reply) {
        Ok(Some((frame, _))) => find(&frame),
        _ => reply.starts_with(b"-").then(|| Error::new("ERR A command has failed")),
    }
}

fn hang_up(ctx: &mut Ctx, error: &Error) -> Processed {
    ctx.reply.error(error);
    ctx.session.is_leaving = true;
    Processed::Answered
}
