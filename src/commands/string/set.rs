//! Writing whole strings.

use super::comparison::Comparison;
use crate::base::clock::UnixMs;
use crate::commands::deadline::{TimeForm, TtlOption};
use crate::commands::prelude::*;
use crate::keyspace::{Freeing, Keyspace, Ttl};
use crate::spec::FoundKeys;
use crate::value::Str;

const ACROSS_SHARDS: &str = "request_policy:multi_shard response_policy:all_succeeded";

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("set", -3, set)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, RW | ACCESS | UPDATE | VARIABLE_FLAGS))
            .find_keys(key_of_set)
            .doc(
                "1.0.0",
                "key value [NX | XX | IFEQ ifeq-value | IFNE ifne-value | IFDEQ ifdeq-digest \
                 | IFDNE ifdne-digest] [GET] [EX seconds:int | PX milliseconds:int | \
                 EXAT unix-time-seconds:time | PXAT unix-time-milliseconds:time | KEEPTTL]",
                "Stores a string, whatever the key held.",
            ),
        Command::new("setnx", 3, set_if_free)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, OW | INSERT))
            .deprecated("2.6.12", "`SET` with `NX`")
            .doc("1.0.0", "key value", "Stores a string under a key that is free."),
        Command::new("setex", 4, |ctx, args| set_expiring(ctx, args, TimeForm::Secs))
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, OW | UPDATE))
            .deprecated("2.6.12", "`SET` with `EX`")
            .doc("2.0.0", "key seconds:int value", "Stores a string for some seconds."),
        Command::new("psetex", 4, |ctx, args| set_expiring(ctx, args, TimeForm::Ms))
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, OW | UPDATE))
            .deprecated("2.6.12", "`SET` with `PX`")
            .doc("2.6.0", "key milliseconds:int value", "Stores a string for some milliseconds."),
        Command::new("getset", 3, getset)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | ACCESS | UPDATE))
            .deprecated("6.2.0", "`SET` with `GET`")
            .doc("1.0.0", "key value", "Stores a string and gives back the old one."),
        Command::new("mset", -3, mset)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, OW | UPDATE).through(-1).step(2))
            .tips(ACROSS_SHARDS)
            .doc("1.0.1", "<key value>...", "Stores several strings at once."),
        Command::new("msetnx", -3, msetnx)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, OW | INSERT).through(-1).step(2))
            .doc("1.0.1", "<key value>...", "Stores several strings if all their keys are free."),
        Command::new("msetex", -4, msetex)
            .flags(WRITE | DENY_OOM)
            .keys(KeySpec::at(1, OW | UPDATE).counted().step(2))
            .tips(ACROSS_SHARDS)
            .doc(
                "8.4.0",
                "numkeys:int <key value>... [NX | XX] [EX seconds:int | PX milliseconds:int | \
                 EXAT unix-time-seconds:time | PXAT unix-time-milliseconds:time | KEEPTTL]",
                "Stores several strings with one condition and one expiry.",
            ),
    ]
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Condition {
    #[default]
    Always,
    Missing,
    Present,
}

impl Condition {
    fn holds(self, db: &mut Keyspace, key: Key) -> bool {
        match self {
            Self::Always => true,
            Self::Missing => db.find(key).is_none(),
            Self::Present => db.find(key).is_some(),
        }
    }
}

#[derive(Default)]
struct Options<'a> {
    condition: Condition,
    comparison: Option<(Comparison, &'a [u8])>,
    ttl: TtlOption<'a>,
    replies_with_old: bool,
}

impl<'a> Options<'a> {
    /// `GET` and comparisons make sense only for one key.
    fn parse(mut args: Args<'a>, is_single: bool) -> Result<Self, Error> {
        use Condition::*;
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            let comparison = Comparison::named(&option)
                .filter(|new| is_single && options.comparison.is_none_or(|(old, _)| old == *new));
            match (&*option, options.condition, comparison) {
                (b"NX", Always | Missing, _) => options.condition = Missing,
                (b"XX", Always | Present, _) => options.condition = Present,
                (_, Always, Some(comparison)) => {
                    options.comparison = Some((comparison, args.bytes()?))
                }
                (b"GET", ..) if is_single => options.replies_with_old = true,
                (option, ..) => options.ttl.read(option, &mut args, ("KEEPTTL", Ttl::Keep))?,
            }
        }
        Ok(options)
    }

    fn allow(&self, db: &mut Keyspace, key: Key) -> Result<bool, Error> {
        let is_met = self.condition.holds(db, key);
        match self.comparison {
            Some((comparison, operand)) if is_met => {
                comparison.holds(db.find_string(key)?.as_deref(), operand)
            }
            _ => Ok(is_met),
        }
    }
}

/// `SET` reads its key only with `GET` or a comparison.
fn key_of_set(request: Args) -> FoundKeys {
    let mut options = request.skip(3);
    let reads = std::iter::from_fn(|| options.keyword())
        .any(|option| &*option == b"GET" || Comparison::named(&option).is_some());
    vec![(1, if reads { RW | ACCESS | UPDATE } else { OW | UPDATE })]
}

fn set(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, value) = (args.key()?, args.string()?);
    if args.is_empty() {
        ctx.db.set_string(key, value, Ttl::Clear, Event::SET);
        return ctx.ok();
    }
    let options = Options::parse(args, true)?;
    let ttl = options.ttl.resolve(ctx, Ttl::Clear)?;
    let is_too_late = has_passed(ctx, ttl);
    // This form is logged as it came.
    if args.len() == 2 && !is_too_late && args.take_token("PXAT") {
        ctx.db.set_string(key, value, ttl, Event::SET);
        return ctx.ok();
    }
    if options.replies_with_old {
        ctx.reply.string_or_null(ctx.db.read_string(key)?);
    }
    let is_allowed = options.allow(ctx.db, key)?;
    if is_allowed && is_too_late {
        expire_at_once(ctx, key, Freeing::lazy_if(ctx.node.config.lazyfree_lazy_server_del));
    } else if is_allowed {
        store(ctx.db, key, value, ttl);
    }
    match is_allowed {
        _ if options.replies_with_old => {}
        true => ctx.reply.ok(),
        false => ctx.reply.null(),
    }
    Ok(Done)
}

fn set_if_free(ctx: &mut Ctx, words: Args) -> CommandResult {
    if holds_for_all(ctx, words, Condition::Missing) {
        pairs(words).for_each(|(key, value)| ctx.db.set_string(key, value, Ttl::Clear, Event::SET));
    }
    Ok(Done)
}

fn set_expiring(ctx: &mut Ctx, mut args: Args, form: TimeForm) -> CommandResult {
    let (key, amount, value) = (args.key()?, args.bytes()?, args.string()?);
    let ttl = TtlOption::Timed(form, amount).resolve(ctx, Ttl::Clear)?;
    store(ctx.db, key, value, ttl);
    ctx.ok()
}

fn getset(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, value) = (args.key()?, args.string()?);
    ctx.reply.string_or_null(ctx.db.read_string(key)?);
    store(ctx.db, key, value, Ttl::Clear);
    Ok(Done)
}

fn mset(ctx: &mut Ctx, args: Args) -> CommandResult {
    args.check_pairs().map_err(|_| errors::wrong_arity("mset"))?;
    pairs(args).for_each(|(key, value)| ctx.db.set_string(key, value, Ttl::Clear, Event::SET));
    ctx.ok()
}

fn msetnx(ctx: &mut Ctx, args: Args) -> CommandResult {
    args.check_pairs().map_err(|_| errors::wrong_arity("msetnx"))?;
    set_if_free(ctx, args)
}

fn msetex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const BAD_COUNT: Error = Error::new("ERR invalid numkeys value");
    let count = Some(args.count_or(1, BAD_COUNT)?).filter(|&count| i32::try_from(count).is_ok());
    let words = args.split_off(2 * count.ok_or(BAD_COUNT)?);
    let words = words.ok_or(Error::new("ERR wrong number of key-value pairs"))?;
    let options = Options::parse(args, false)?;
    let ttl = options.ttl.resolve(ctx, Ttl::Clear)?;
    if holds_for_all(ctx, words, options.condition) {
        pairs(words).for_each(|(key, value)| store(ctx.db, key, value, ttl));
    }
    Ok(Done)
}

/// Replies with the answer too.
fn holds_for_all(ctx: &mut Ctx, words: Args, condition: Condition) -> bool {
    let holds = pairs(words).all(|(key, _)| condition.holds(ctx.db, key));
    ctx.reply.flag(holds);
    holds
}

fn pairs<'a>(mut args: Args<'a>) -> impl Iterator<Item = (Key<'a>, Str<'a>)> {
    std::iter::from_fn(move || args.next_key().zip(args.string().ok()))
}

/// Stores a string, and logs that in a form that depends on neither a condition nor the time.
fn store(db: &mut Keyspace, key: Key, value: Str, ttl: Ttl) {
    db.set_string(key, value, ttl, Event::SET);
    log_as_set(db, key, &value, ttl);
}

pub fn log_as_set(db: &mut Keyspace, key: Key, value: &[u8], ttl: Ttl) {
    match ttl {
        Ttl::Clear => db.propagate(&[b"SET", key.bytes, value]),
        Ttl::Keep => db.propagate(&[b"SET", key.bytes, value, b"KEEPTTL"]),
        Ttl::Until(UnixMs(ms)) => {
            db.propagate(&[b"SET", key.bytes, value, b"PXAT", &Decimal::new(ms)])
        }
    }
}

/// Whether a string with this deadline would be gone before anyone saw it. Never for a replay, since a
/// log has its own deletions.
pub fn has_passed(ctx: &Ctx, ttl: Ttl) -> bool {
    matches!(ttl, Ttl::Until(deadline) if deadline <= ctx.db.expiry_cutoff() && !ctx.has_run_before())
}

/// Stands in for storing a string whose deadline [`has_passed`].
pub fn expire_at_once(ctx: &mut Ctx, key: Key, freeing: Freeing) {
    ctx.db.stats.expired_keys += 1;
    if ctx.db.delete_freeing(key, freeing) {
        ctx.db.propagate(&[freeing.command(), key.bytes]);
    }
}
