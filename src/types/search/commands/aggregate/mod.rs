//! `FT.AGGREGATE` and `FT.CURSOR`.

mod options;

use std::time::Instant;

pub use self::options::Aggregation;
use super::rows::{Layout, RowWriter, Written};
use super::{access, envelope};
use crate::base::number::parse_u64;
use crate::commands::prelude::*;
use crate::types::search::aggregate::{Cursor, Documents, Pipeline};
use crate::types::search::budget::{Budget, Exhausted};
use crate::types::search::options::positive;
use crate::types::search::profile::Profile;
use crate::types::search::query::Request;

pub fn commands() -> Vec<Command> {
    let cursor_commands = [
        Command::new("read", -4, read).flags(READONLY).doc(
            "1.1.0",
            "index cursor-id:int [COUNT count:int]",
            "Gives a cursor's next rows.",
        ),
        Command::new("del", 4, delete).flags(READONLY).doc(
            "1.1.0",
            "index cursor-id:int",
            "Ends a cursor.",
        ),
        Command::new("gc", -3, collect).flags(READONLY).doc(
            "1.1.0",
            "index",
            "Ends the cursors that have been idle for too long, which also happens by itself.",
        ),
    ];
    vec![
        Command::new("ft.aggregate", -3, aggregate).flags(READONLY).doc(
            "1.1.0",
            "index query [VERBATIM] [ADDSCORES] [SCORER scorer] [WITHCOUNT] [LOAD count:int <path [AS name]>...]... \
             [GROUPBY count:int property... [REDUCE function count:int argument... [AS name]]...]... \
             [SORTBY count:int <property [ASC | DESC]>... [MAX count:int]]... [APPLY expression [AS name]]... \
             [FILTER expression]... [LIMIT offset:int count:int]... [WITHCURSOR [COUNT count:int] [MAXIDLE milliseconds:int]] \
             [TIMEOUT milliseconds:int] [PARAMS count:int <name value>...] [DIALECT dialect:int]",
            "Groups, sorts and transforms the documents that match a query.",
        ),
        Command::container("ft.cursor").doc("1.1.0", "", "Reads the rows of an aggregation in parts.").subcommands(cursor_commands),
    ]
}

fn aggregate(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let name = args.bytes()?;
    let aggregation = Aggregation::parse(args, &ctx.node.config)?;
    if let Some(wait) = access::prepare(ctx, name, &aggregation.request)? {
        return Ok(wait);
    }
    aggregation.run(ctx, name, &mut Profile::default())
}

impl Aggregation<'_> {
    /// The index has been prepared.
    pub fn run(&self, ctx: &mut Ctx, name: &[u8], profile: &mut Profile) -> CommandResult {
        let (timeout_ms, budget) = (self.request.timeout_ms, &Budget::new(self.request.timeout_ms));
        let writer = RowWriter::new(ctx, budget, Layout::Aggregate);
        let documents = Documents { db: ctx.db, index: access::index(ctx.db, name)? };
        let started = self.start(documents, &writer.allowance, profile);
        let Some(options) = self.cursor else {
            let mut pipeline = writer.allow_timeout(started)?;
            profile.warning =
                reply_rows(ctx.reply, &writer, pipeline.as_mut(), documents, usize::MAX)?.warning;
            profile.note_timed(pipeline.iter().flat_map(Pipeline::tallies));
            return Ok(Done);
        };
        let (pipeline, index) = (started?, documents.index.definition().name.clone());
        let (count, max_idle) = (options.count, options.max_idle);
        let mut cursor = Cursor { pipeline, index, count, timeout_ms, max_idle, size_bytes: 0 };
        let mut id = 0;
        if reply_part(ctx.reply, &writer, &mut cursor, documents)? {
            cursor.size_bytes = self.clauses.most_plan_bytes() + cursor.pipeline.detach(documents);
            let max_per_index = ctx.node.config.search_index_cursor_limit;
            let maxmemory_bytes = ctx.node.config.maxmemory_bytes;
            id = access::catalog(ctx).cursors.add(cursor, max_per_index, maxmemory_bytes)?;
        }
        ctx.reply.int(id);
        Ok(Done)
    }
}

/// All of a cursor's reply but its id. Returns whether rows are left.
fn reply_part(
    reply: &mut Reply,
    writer: &RowWriter,
    cursor: &mut Cursor,
    documents: Documents,
) -> Result<bool, Error> {
    reply.array(2);
    // A pipeline cannot go on after a timeout, and an id of 0 would pass for its end.
    if reply_rows(reply, writer, Some(&mut cursor.pipeline), documents, cursor.count)?
        .has_timed_out()
    {
        return Err(Exhausted::Time.into());
    }
    Ok(!cursor.pipeline.is_done())
}

fn reply_rows(
    reply: &mut Reply,
    writer: &RowWriter,
    pipeline: Option<&mut Pipeline>,
    documents: Documents,
    count: usize,
) -> Result<Written, Error> {
    let start = reply.mark();
    let written = writer.write(reply, pipeline, documents, count)?;
    if !reply.is_resp3() {
        reply.insert_at(start, |reply| {
            reply.array(1 + written.rows);
            reply.int(written.total);
        });
        return Ok(written);
    }
    reply.insert_at(start, |reply| envelope::begin(reply, "STRING", written.rows));
    envelope::end(reply, written.total as u64, written.warning);
    Ok(written)
}

fn cursor_id(args: &mut Args) -> Result<u64, Error> {
    parse_u64(args.bytes()?).ok_or(Error::new("Bad cursor ID"))
}

/// Only for a user who may query its index.
fn take_cursor(ctx: &mut Ctx, name: &[u8], id: u64) -> Result<Option<Cursor>, Error> {
    let index = access::open(ctx, name)?.definition().name.clone();
    Ok(access::catalog(ctx).cursors.take(&index, id))
}

fn read(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (name, id) = (args.bytes()?, cursor_id(&mut args)?);
    let count = args.take_token("COUNT").then(|| positive(&mut args, "COUNT")).transpose()?;
    args.finish()?;
    if let Some(wait) = access::prepare(ctx, name, &Request::new(&ctx.node.config))? {
        return Ok(wait);
    }
    let mut cursor =
        take_cursor(ctx, name, id)?.ok_or_else(|| format!("Cursor not found, id: {id}"))?;
    cursor.count = count.unwrap_or(cursor.count);
    let budget = &Budget::new(cursor.timeout_ms);
    let writer = RowWriter::new(ctx, budget, Layout::Aggregate);
    let documents = Documents { db: ctx.db, index: access::index(ctx.db, name)? };
    let has_more = reply_part(ctx.reply, &writer, &mut cursor, documents)?;
    if has_more {
        access::catalog(ctx).cursors.put_back(id, cursor);
    }
    ctx.reply.int(if has_more { id } else { 0 });
    Ok(Done)
}

fn delete(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (name, id) = (args.bytes()?, cursor_id(&mut args)?);
    take_cursor(ctx, name, id)?.ok_or(Error::new("Cursor does not exist"))?;
    ctx.ok()
}

fn collect(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    access::open(ctx, args.bytes()?)?;
    let count = access::catalog(ctx).cursors.expire(Instant::now());
    ctx.reply.int(count);
    Ok(Done)
}
