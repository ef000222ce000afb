//! Whole databases.

use std::ops::Range;

use super::Origin;
use super::prelude::*;
use crate::keyspace::Freeing;

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("dbsize", 1, dbsize)
            .flags(READONLY | FAST)
            .tips("request_policy:all_shards response_policy:agg_sum")
            .doc("1.0.0", "", "Counts the keys of this database."),
        Command::new("flushdb", -1, |ctx, args| {
            flush(ctx, args, ctx.session.database..ctx.session.database + 1)
        })
        .flags(WRITE)
        .dangerous()
        .tips(EVERY_SHARD)
        .doc("1.0.0", "[ASYNC | SYNC]", "Deletes every key of this database."),
        Command::new("flushall", -1, flushall)
            .flags(WRITE | ALL_DATABASES)
            .dangerous()
            .tips(EVERY_SHARD)
            .doc("1.0.0", "[ASYNC | SYNC]", "Deletes every key of every database."),
        Command::new("swapdb", 3, swapdb)
            .flags(WRITE | FAST)
            .databases(|_| vec![1, 2])
            .dangerous()
            .doc("4.0.0", "index1:int index2:int", "Exchanges the contents of two databases."),
    ]
}

/// Reads the number of a database.
pub fn index(ctx: &Ctx, args: &mut Args) -> Result<usize, Error> {
    existing(ctx, number(args)?)
}

/// Likewise for a command that Redis refuses in a cluster, and that Valkey runs there if it has several databases.
pub fn index_unless_clustered(ctx: &Ctx, args: &mut Args, command: &str) -> Result<usize, Error> {
    match number(args)? {
        0 if command == "SELECT" => Ok(0),
        number
            if (number != 0 || ctx.db.is_clustered())
                && ctx.is_refused_in_cluster()
                && ctx.db.database_count() == 1 =>
        {
            Err(not_in_cluster(command))
        }
        number => existing(ctx, number),
    }
}

fn not_in_cluster(command: &str) -> Error {
    format!("ERR {command} is not allowed in cluster mode").into()
}

fn number(args: &mut Args) -> Result<i64, Error> {
    args.int_within(i32::MIN.into()..=i32::MAX.into())
}

fn existing(ctx: &Ctx, number: i64) -> Result<usize, Error> {
    let index = usize::try_from(number).ok().filter(|&index| index < ctx.db.database_count());
    index.ok_or(Error::new("ERR DB index is out of range"))
}

fn dbsize(ctx: &mut Ctx, _: Args) -> CommandResult {
    ctx.reply.int(ctx.db.len());
    Ok(Done)
}

/// It saves too, so that a restart does not bring the data back from the dump file.
fn flushall(ctx: &mut Ctx, args: Args) -> CommandResult {
    let outcome = flush(ctx, args, 0..ctx.db.database_count())?;
    if ctx.origin == Origin::Aof {
        return Ok(outcome);
    }
    ctx.node.persistence.dumps_mut().cancel();
    if !ctx.node.config.save.is_empty() {
        // A failure is logged, and the save points will try again.
        _ = ctx.node.save(ctx.db);
    }
    Ok(outcome)
}

/// A client that is to be answered only once the memory is free waits for that alone, while the others go on.
fn flush(ctx: &mut Ctx, mut args: Args, databases: Range<usize>) -> CommandResult {
    let freeing = match args.is_empty() {
        true => Freeing::lazy_if(ctx.node.config.lazyfree_lazy_user_flush),
        false => args.choice(&[("ASYNC", Freeing::Lazily), ("SYNC", Freeing::AtOnce)])?,
    };
    args.finish()?;
    let may_wait = freeing == Freeing::AtOnce
        && ctx.stands_alone()
        && !ctx.is_replayed()
        && !ctx.node.persistence.is_loading();
    let (freeing, changes) = (if may_wait { Freeing::Lazily } else { freeing }, ctx.db.changes());
    databases.for_each(|database| ctx.db.in_database(database, |db| db.flush(freeing)));
    // A replica may have keys where this server has none.
    ctx.db.propagate(&ctx.request.iter().collect::<Vec<_>>());
    if !may_wait || ctx.db.changes() == changes {
        return ctx.ok();
    }
    ctx.db.lazy_free.free_unmeasured(ctx.node.clients.await_flush(ctx.session.conn), 0);
    ctx.block(ctx.wait_for_server(None))
}

fn swapdb(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    if ctx.is_refused_in_cluster() {
        return Err(not_in_cluster("SWAPDB"));
    }
    let first = number(&mut args).or(Err(Error::new("ERR invalid first DB index")))?;
    let second = number(&mut args).or(Err(Error::new("ERR invalid second DB index")))?;
    ctx.db.swap(existing(ctx, first)?, existing(ctx, second)?);
    ctx.ok()
}
