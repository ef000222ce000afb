//! How a command reaches an index, and what must hold before it may answer from one.

use std::time::{Duration, Instant};

use crate::clients::blocking::Wait;
use crate::commands::Outcome;
use crate::commands::prelude::*;
use crate::keyspace::{INDEXED_DATABASE, Keyspace};
use crate::spec::KeyFlags;
use crate::types::search::catalog::Catalog;
use crate::types::search::errors::{Code, no_index, unsupported};
use crate::types::search::index::SearchIndex;
use crate::types::search::query::Request;
use crate::types::search::schema::Definition;

/// A query does this much of an index's outstanding work itself, which spares it a wait if there is little.
const OWN_WORK: Duration = Duration::from_millis(1);
/// How often a query that waits for its index looks again.
const POLL: Duration = Duration::from_millis(10);

const NOT_PERMITTED: Error =
    Error::new("NOPERM User does not have the required permissions to query the index");
const OUT_OF_MEMORY: Error =
    Error::new("OOM the index is not complete, and cannot grow while used memory > 'maxmemory'.");

/// Indexes are found from any database, as in Redis. This selects theirs for the rest of the command.
pub fn catalog<'a>(ctx: &'a mut Ctx) -> &'a mut Catalog {
    ctx.db.enter(INDEXED_DATABASE, false);
    ctx.db.index_mut()
}

/// The command must have selected the indexes' database, through [`catalog`], [`open`] or [`prepare`].
pub fn index<'a>(db: &'a Keyspace, name: &[u8]) -> Result<&'a SearchIndex, Error> {
    db.index::<Catalog>().and_then(|catalog| catalog.get(name)).ok_or_else(|| no_index(name))
}

/// The user's rules must allow every key that the index could ever list.
pub fn check_rights(ctx: &Ctx, definition: &Definition, flags: KeyFlags) -> Result<(), Error> {
    let is_allowed =
        definition.prefixes.iter().all(|prefix| ctx.may_access_all_under(prefix, flags));
    is_allowed.then_some(()).ok_or(NOT_PERMITTED)
}

pub fn check_shards(ctx: &Ctx) -> Result<(), Error> {
    let is_whole = !ctx.shares_keys_with_other_shards() && ctx.db.hidden_slots().is_empty();
    (is_whole || ctx.has_run_before())
        .then_some(())
        .ok_or_else(|| unsupported("search in a cluster of several shards"))
}

/// Finds an index that the user may read. It has taken in all writes, but may still be scanning older keys.
pub fn open<'a>(ctx: &'a mut Ctx, name: &[u8]) -> Result<&'a mut SearchIndex, Error> {
    let now = ctx.db.expiry_cutoff();
    catalog(ctx);
    check_rights(ctx, index(ctx.db, name)?.definition(), ACCESS)?;
    let index = catalog(ctx).get_mut(name).ok_or_else(|| no_index(name))?;
    index.set_time(now);
    Ok(index)
}

/// Opens an index for a query. If the index is still being built, it returns the outcome that makes the client wait.
pub fn prepare(ctx: &mut Ctx, name: &[u8], request: &Request) -> Result<Option<Outcome>, Error> {
    // A full sync may have begun while the query waited.
    if ctx.node.persistence.is_loading() && !ctx.has_run_before() {
        return Err(errors::STILL_LOADING);
    }
    open(ctx, name)?;
    check_shards(ctx)?;
    if lags(ctx.db, name)
        && let Some(wait) = catch_up(ctx, name, request)?
    {
        return Ok(Some(Outcome::Block(Box::new(wait))));
    }
    open(ctx, name)?.note_use(request.dialect);
    Ok(None)
}

fn lags(db: &Keyspace, name: &[u8]) -> bool {
    let catalog = db.index::<Catalog>();
    catalog.is_some_and(|it| it.get(name).is_some_and(|index| it.lags(index, db.expiry_cutoff())))
}

/// A client waits, and holds up nobody. A transaction or a script cannot, and does the work within its timeout.
fn catch_up(ctx: &mut Ctx, name: &[u8], request: &Request) -> Result<Option<Wait>, Error> {
    let is_full = (ctx.node.upkeep.is_out_of_memory(&ctx.node.config)
        || ctx.node.is_full_in_pause(ctx.db))
        && !ctx.has_run_before();
    if is_full && index(ctx.db, name)?.scan_progress().is_some() {
        return Err(OUT_OF_MEMORY);
    }
    let timeout = Some(Duration::from_millis(request.timeout_ms))
        .filter(|it| !it.is_zero() && !ctx.has_run_before());
    let earlier_wait = ctx.node.clients.blocking().waiter(ctx.session.conn).map(|it| it.wait.until);
    let (started_at, may_wait) = (Instant::now(), ctx.stands_alone() && !ctx.has_run_before());
    let own_time = if may_wait { Some(OWN_WORK) } else { timeout };
    while lags(ctx.db, name)
        && earlier_wait.is_none()
        && own_time.is_none_or(|it| started_at.elapsed() < it)
    {
        let until = Instant::now() + OWN_WORK;
        match is_full {
            true => _ = ctx.db.drop_expired_from_indexes(until),
            false => ctx.db.catch_up_indexes(until),
        }
    }
    if !lags(ctx.db, name) {
        return Ok(None);
    }
    let wait = ctx.wait_for_server(timeout.filter(|_| request.has_own_timeout));
    let (now, until) = (Instant::now(), earlier_wait.unwrap_or(wait.until));
    if !may_wait || until.is_some_and(|until| until <= now) {
        return Err(not_built_in_time());
    }
    Ok(Some(Wait {
        retry_at: Some(until.map_or(now + POLL, |until| until.min(now + POLL))),
        timeout_error: Some(not_built_in_time),
        ..wait
    }))
}

fn not_built_in_time() -> Error {
    Code::Timeout.says("Timeout limit was reached while the index was being built. See FT.INFO")
}
