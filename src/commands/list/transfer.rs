//! Moving an element from one list to another.

use smallvec::SmallVec;

use super::ends::push_event;
use super::limits;
use crate::collections::End;
use crate::commands::command::Handler;
use crate::commands::pop::Pop;
use crate::commands::prelude::*;
use crate::value::{Kind, List};

pub fn commands() -> Vec<Command> {
    let row = |name, arity, handler: Handler| {
        Command::new(name, arity, handler)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | ACCESS | DELETE))
            .keys(KeySpec::at(2, RW | INSERT))
    };
    vec![
        row("lmove", 5, |ctx, mut args| Move::parse(&mut args)?.or_null(ctx)).doc(
            "6.2.0",
            "source:key destination:key <LEFT | RIGHT> <LEFT | RIGHT>",
            "Moves an element from an end of one list to an end of another.",
        ),
        row("blmove", 6, |ctx, mut args| Move::parse(&mut args)?.or_wait(ctx, args, "LMOVE"))
            .flags(BLOCKING)
            .doc(
                "6.2.0",
                "source:key destination:key <LEFT | RIGHT> <LEFT | RIGHT> timeout:float",
                "Moves an element between lists, or waits for one.",
            ),
        row("rpoplpush", 3, |ctx, mut args| Move::tail_to_head(&mut args)?.or_null(ctx))
            .deprecated("6.2.0", "`LMOVE` with `RIGHT LEFT`")
            .doc(
                "1.2.0",
                "source:key destination:key",
                "Moves the tail of one list to the head of another.",
            ),
        row("brpoplpush", 4, |ctx, mut args| {
            Move::tail_to_head(&mut args)?.or_wait(ctx, args, "RPOPLPUSH")
        })
        .flags(BLOCKING)
        .deprecated("6.2.0", "`BLMOVE` with `RIGHT LEFT`")
        .doc(
            "2.2.0",
            "source:key destination:key timeout:float",
            "Moves the tail of one list to the head of another, or waits for one.",
        ),
    ]
}

struct Move<'a> {
    source: Key<'a>,
    destination: Key<'a>,
    from: End,
    to: End,
}

impl<'a> Move<'a> {
    fn parse(args: &mut Args<'a>) -> Result<Self, Error> {
        let keys = Self::tail_to_head(args)?;
        Ok(Self { from: args.choice(&List::ENDS)?, to: args.choice(&List::ENDS)?, ..keys })
    }

    fn tail_to_head(args: &mut Args<'a>) -> Result<Self, Error> {
        Ok(Self { source: args.key()?, destination: args.key()?, from: End::Back, to: End::Front })
    }

    fn or_null(self, ctx: &mut Ctx) -> CommandResult {
        if !self.run(ctx)? {
            ctx.reply.null();
        }
        Ok(Done)
    }

    /// A move is logged as the command `plain`, which takes the same words but for the timeout.
    fn or_wait(self, ctx: &mut Ctx, mut rest: Args, plain: &str) -> CommandResult {
        let timeout = rest.timeout_in_secs(ctx.db.now())?;
        if self.run(ctx)? {
            let mut words: SmallVec<[&[u8]; 6]> = ctx.request.iter().collect();
            words.pop();
            words[0] = plain.as_bytes();
            ctx.db.propagate(&words);
        } else if ctx.stands_alone() {
            let source = ctx.request.skip(1).split_off(1).ok_or(errors::SYNTAX)?;
            return ctx.block(ctx.wait_for(source, Kind::List, timeout));
        } else {
            ctx.reply.null();
        }
        Ok(Done)
    }

    /// Replies, and returns true, if there was an element to move.
    fn run(&self, ctx: &mut Ctx) -> Result<bool, Error> {
        let limits = limits(ctx.node);
        let source = ctx.db.find(self.source).map(|entry| entry.get::<List>()).transpose()?;
        let Some(source) = source else { return Ok(false) };
        let mut element = SmallVec::<[u8; 128]>::new();
        let outermost = self.from.span(1, source.len());
        source.for_each_in(outermost, |item| element.extend_from_slice(&item.text()));
        // Subscribers hear of the push first. Within one list the pop must still come first, lest
        // the list outgrow its form.
        let is_rotation = self.source == self.destination;
        let mut destination = ctx.db.write_or_create::<List>(self.destination)?;
        if is_rotation {
            destination.pop(self.from, 1, limits, |_| {});
        }
        destination.push(self.to, &element, limits);
        destination.also_changed(push_event(self.to));
        drop(destination);
        if let Some(mut source) = ctx.db.write::<List>(self.source)? {
            source.pop(self.from, usize::from(!is_rotation), limits, |_| {});
            source.changed(1, List::event(self.from));
        }
        ctx.reply.bulk(element);
        Ok(true)
    }
}
