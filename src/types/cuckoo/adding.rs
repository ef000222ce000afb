//! The commands that create a cuckoo filter or add to one.

use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::filter::{Cuckoo, Refusal, Shape};
use super::table::{HashedItem, Table};
use crate::commands::prelude::*;
use crate::config::Config;
use crate::config::filters::{BUCKET_SIZE, CUCKOO_CAPACITY, EXPANSION, MAX_ITERATIONS};
use crate::types::common::{after_token, event, wrong_arity};
use crate::types::sketch::*;

const RESERVED: Event = event("cf.reserve");
const ADDED: Event = event("cf.add");

/// `cf-max-expansions` is only checked as a command begins. Every table slows down all later items.
const MAX_NEW_TABLES: usize = 1024;

/// The parameters of a new filter.
#[derive(Clone, Copy)]
struct Plan {
    capacity: u64,
    bucket_size: u64,
    max_iterations: u64,
    expansion: u64,
}

impl Plan {
    fn by_default(config: &Config) -> Self {
        Self {
            capacity: config.cf_initial_size.max(2 * config.cf_bucket_size),
            bucket_size: config.cf_bucket_size,
            max_iterations: config.cf_max_iterations,
            expansion: config.cf_expansion_factor,
        }
    }

    /// `least` is the text for the minimum, two buckets, in the error.
    fn set_capacity(&mut self, capacity: i64, least: &str) -> Result<(), Error> {
        let most = *CUCKOO_CAPACITY.end();
        self.capacity = within(capacity, &(2 * self.bucket_size..=most))
            .ok_or_else(|| format!("Capacity must be in the range [{least}, {most}]"))?;
        Ok(())
    }

    fn create(self, allowance: &Allowance) -> Result<Cuckoo, Error> {
        let Self { capacity, bucket_size, max_iterations, expansion } = self;
        let buckets = (capacity / bucket_size).next_power_of_two();
        let expansion = if expansion == 0 { 0 } else { expansion.next_power_of_two() };
        let filter = Cuckoo::new(Shape { buckets, bucket_size, max_iterations, expansion });
        filter.filter(|it| allowance.can_reserve(it.size_bytes())).ok_or(NO_ROOM_FOR_FILTER)
    }

    /// Logs the creation in full, since whoever replays it may have other directives.
    fn propagate(self, ctx: &mut Ctx, key: Key) {
        let [capacity, size, moves, expansion] =
            [self.capacity, self.bucket_size, self.max_iterations, self.expansion]
                .map(Decimal::new);
        #[rustfmt::skip]
        ctx.db.propagate(&[
            b"CF.RESERVE", key.bytes, &capacity, b"BUCKETSIZE", &size, b"MAXITERATIONS", &moves, b"EXPANSION", &expansion,
        ]);
    }
}

pub fn reserve(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    args.check_pairs().map_err(|_| wrong_arity(ctx.request))?;
    let (key, capacity) = (args.key()?, args.int_or(BAD_CAPACITY)?);
    let mut plan = Plan::by_default(&ctx.node.config);
    read_option(args, "MAXITERATIONS", &MAX_ITERATIONS, &mut plan.max_iterations)?;
    read_option(args, "BUCKETSIZE", &BUCKET_SIZE, &mut plan.bucket_size)?;
    read_option(args, "EXPANSION", &EXPANSION, &mut plan.expansion)?;
    plan.set_capacity(capacity, "2 * BUCKETSIZE")?;
    if exists::<Cuckoo>(ctx, key)? {
        return Err(ITEM_EXISTS);
    }
    let filter = plan.create(&Allowance::of(ctx))?;
    ctx.db.store(key, filter, RESERVED);
    plan.propagate(ctx, key);
    ctx.ok()
}

fn read_option(
    args: Args,
    token: &str,
    range: &RangeInclusive<u64>,
    value: &mut u64,
) -> Result<(), Error> {
    let Some(mut rest) = after_token(args, token) else { return Ok(()) };
    let number = next_int(&mut rest).ok_or_else(|| format!("Couldn't parse {token}"))?;
    *value =
        within(number, range).ok_or_else(|| out_of_range(&format!("{token}: value"), range))?;
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Adding {
    Add,
    AddIfNew,
    Insert,
    InsertIfNew,
}

pub fn add(ctx: &mut Ctx, mut args: Args, how: Adding) -> CommandResult {
    add_to_key(ctx, args.key()?, Some(Plan::by_default(&ctx.node.config)), args, how)
}

pub fn insert(ctx: &mut Ctx, mut args: Args, how: Adding) -> CommandResult {
    let (key, mut plan, mut may_create) = (args.key()?, Plan::by_default(&ctx.node.config), true);
    let arity = || wrong_arity(ctx.request);
    loop {
        // Redis goes by the first letter.
        match &*args.keyword().ok_or_else(arity)? {
            [b'I' | b'C', ..] if args.is_empty() => return Err(arity()),
            [b'I', ..] => break,
            [b'C', ..] => plan.set_capacity(args.int_or(BAD_CAPACITY)?, "cf-bucket-size * 2")?,
            [b'N', ..] => may_create = false,
            _ => return Err(UNKNOWN_ARGUMENT),
        }
    }
    add_to_key(ctx, key, may_create.then_some(plan), args, how)
}

/// Only the items that have gone in are logged, so a replay does not depend on any limit.
fn add_to_key(
    ctx: &mut Ctx,
    key: Key,
    plan: Option<Plan>,
    items: Args,
    how: Adding,
) -> CommandResult {
    let (allowance, max_tables) = (Allowance::of(ctx), ctx.node.config.cf_max_expansions);
    let batch = Batch { items, how, allowance, max_tables };
    let added = if let Some(mut filter) = ctx.db.write::<Cuckoo>(key)? {
        let added = batch.add_to(&mut filter, ctx.reply)?;
        filter.changed(added.len(), ADDED);
        added
    } else {
        let plan = plan.ok_or(NOT_FOUND)?;
        let mut filter = plan.create(&batch.allowance)?;
        let added = batch.add_to(&mut filter, ctx.reply)?;
        ctx.db.store(key, filter, ADDED);
        plan.propagate(ctx, key);
        added
    };
    if !added.is_empty() {
        ctx.db.propagate_all([b"CF.INSERT", key.bytes, b"ITEMS"].into_iter().chain(added));
    }
    Ok(Done)
}

struct Batch<'a> {
    items: Args<'a>,
    how: Adding,
    allowance: Allowance,
    max_tables: u64,
}

impl<'a> Batch<'a> {
    /// Replies, and returns the items that have gone in.
    fn add_to(
        self,
        filter: &mut Cuckoo,
        reply: &mut Reply,
    ) -> Result<SmallVec<[&'a [u8]; 4]>, Error> {
        let Self { items, how, mut allowance, max_tables } = self;
        if filter.tables.len() as u64 >= max_tables && !allowance.is_replayed() {
            return Err(Error::new("Maximum expansions reached"));
        }
        let (first_steps, steps_per_table) =
            (filter.steps_per_addition(), filter.steps_per_table());
        allowance.check_work(items.len(), first_steps)?;
        allowance.take_memory(|| filter.growth_bytes(items.len()))?;
        if matches!(how, Adding::Insert | Adding::InsertIfNew) {
            reply.array(items.len());
        }
        let (mut added, mut new_tables) = (SmallVec::new(), 0);
        for (index, item) in items.iter().enumerate() {
            let hashed = HashedItem::of(item);
            let may_add = |table: &Table| {
                new_tables += 1;
                let steps = first_steps + new_tables * steps_per_table;
                (new_tables <= MAX_NEW_TABLES || allowance.is_replayed())
                    && allowance.check_work(items.len(), steps).is_ok()
                    && allowance
                        .take_memory(|| table.slots.growth_bytes(items.len() - index))
                        .is_ok()
            };
            let outcome = match how {
                Adding::AddIfNew | Adding::InsertIfNew if filter.contains(hashed) => Ok(false),
                _ => filter.add(hashed, may_add).map(|()| true),
            };
            added.extend((outcome == Ok(true)).then_some(item));
            match (outcome, how) {
                // Redis propagates an addition that has found the filter full, so a replay must not fail on it.
                (Err(Refusal::Full), _) if allowance.is_replayed() => reply.int(-1),
                (Err(refusal), Adding::Add | Adding::AddIfNew) => return Err(refusal.into()),
                (Ok(is_new), Adding::InsertIfNew) => reply.flag(is_new),
                (Ok(is_new), _) => reply.boolean(is_new),
                (Err(Refusal::Full), Adding::Insert) if reply.is_resp3() => reply.boolean(false),
                (Err(Refusal::Full), _) => reply.int(-1),
                (Err(refusal), _) => reply.error(&refusal.into()),
            }
        }
        Ok(added)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        Self::new(match refusal {
            Refusal::Full => "Filter is full",
            Refusal::CannotGrow => "ERR Insufficient memory",
        })
    }
}
