//! Writing whole strings.

use crate::base::clock::UnixMs;
use crate::commands::deadline::{TimeForm, TtlOption};
use crate::commands::prelude::*;
use crate::keyspace::{Keyspace, Ttl};
use crate::spec::FoundKeys;
use crate::value::Str;

const SET: Event = Event::string("set");
const ACROSS_SHARDS: &str = "request_policy:multi_shard response_policy:all_succeeded";

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("set", -3, set).flags(WRITE | DENY_OOM).keys(KeySpec::at(1, RW | ACCESS | UPDATE | VARIABLE_FLAGS)).find_keys(key_of_set).doc("1.0.0", "key value [NX | XX | IFEQ comparison-value] [GET] [EX seconds:int | PX milliseconds:int | EXAT unix-time-seconds:time | PXAT unix-time-milliseconds:time | KEEPTTL]", "Stores a string, whatever the key held."),
        Command::new("setnx", 3, set_if_free).flags(WRITE | DENY_OOM | FAST).keys(KeySpec::at(1, OW | INSERT)).deprecated("2.6.12", "`SET` with `NX`").doc("1.0.0", "key value", "Stores a string under a key that is free."),
        Command::new("setex", 4, |ctx, args| set_expiring(ctx, args, TimeForm::Secs)).flags(WRITE | DENY_OOM).keys(KeySpec::at(1, OW | UPDATE)).deprecated("2.6.12", "`SET` with `EX`").doc("2.0.0", "key seconds:int value", "Stores a string for some seconds."),
        Command::new("psetex", 4, |ctx, args| set_expiring(ctx, args, TimeForm::Ms)).flags(WRITE | DENY_OOM).keys(KeySpec::at(1, OW | UPDATE)).deprecated("2.6.12", "`SET` with `PX`").doc("2.6.0", "key milliseconds:int value", "Stores a string for some milliseconds."),
        Command::new("getset", 3, getset).flags(WRITE | DENY_OOM | FAST).keys(KeySpec::at(1, RW | ACCESS | UPDATE)).deprecated("6.2.0", "`SET` with `GET`").doc("1.0.0", "key value", "Stores a string and gives back the old one."),
        Command::new("mset", -3, mset).flags(WRITE | DENY_OOM).keys(KeySpec::at(1, OW | UPDATE).through(-1).step(2)).tips(ACROSS_SHARDS).doc("1.0.1", "<key value>...", "Stores several strings at once."),
        Command::new("msetnx", -3, msetnx).flags(WRITE | DENY_OOM).keys(KeySpec::at(1, OW | INSERT).through(-1).step(2)).doc("1.0.1", "<key value>...", "Stores several strings if all their keys are free."),
        Command::new("msetex", -4, msetex).flags(WRITE | DENY_OOM).keys(KeySpec::at(1, OW | UPDATE).counted().step(2)).tips(ACROSS_SHARDS).doc("9.1.0", "numkeys:int <key value>... [NX | XX] [EX seconds:int | PX milliseconds:int | EXAT unix-time-seconds:time | PXAT unix-time-milliseconds:time | KEEPTTL]", "Stores several strings with one condition and one expiry."),
    ]
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Condition<'a> {
    #[default]
    Always,
    Missing,
    Present,
    Equal(&'a [u8]),
}

impl Condition<'_> {
    fn holds(self, db: &mut Keyspace, key: Key) -> Result<bool, Error> {
        Ok(match self {
            Self::Always => true,
            Self::Missing => db.find(key).is_none(),
            Self::Present => db.find(key).is_some(),
            Self::Equal(expected) => db.find_string(key)?.as_deref() == Some(expected),
        })
    }
}

#[derive(Default)]
struct Options<'a> {
    condition: Condition<'a>,
    ttl: TtlOption<'a>,
    replies_with_old: bool,
}

impl<'a> Options<'a> {
    /// `GET` and `IFEQ` make sense only for one key.
    fn parse(mut args: Args<'a>, is_single: bool) -> Result<Self, Error> {
        use Condition::*;
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match (&*option, options.condition) {
                (b"NX", Always | Missing) => options.condition = Missing,
                (b"XX", Always | Present) => options.condition = Present,
                (b"IFEQ", Always) if is_single => options.condition = Equal(args.bytes()?),
                (b"GET", _) if is_single => options.replies_with_old = true,
                (option, _) => options.ttl.read(option, &mut args, ("KEEPTTL", Ttl::Keep))?,
            }
        }
        Ok(options)
    }
}

/// `SET` reads its key only with `GET` or `IFEQ`.
fn key_of_set(request: Args) -> FoundKeys {
    let reads = request
        .skip(3)
        .iter()
        .any(|word| word.eq_ignore_ascii_case(b"GET") || word.eq_ignore_ascii_case(b"IFEQ"));
    vec![(1, if reads { RW | ACCESS | UPDATE } else { OW | UPDATE })]
}

fn set(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, value) = (args.key()?, args.string()?);
    if args.is_empty() {
        ctx.db.set_string(key, value, Ttl::Clear, SET);
        return ctx.ok();
    }
    let options = Options::parse(args, true)?;
    let ttl = options.ttl.resolve(ctx, Ttl::Clear)?;
    // This form is logged as it came.
    if args.len() == 2 && args.take_token("PXAT") {
        ctx.db.set_string(key, value, ttl, SET);
        return ctx.ok();
    }
    if options.replies_with_old {
        ctx.reply.string_or_null(ctx.db.read_string(key)?);
    }
    let is_allowed = options.condition.holds(ctx.db, key)?;
    if is_allowed {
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
    if holds_for_all(ctx, words, Condition::Missing)? {
        pairs(words).for_each(|(key, value)| ctx.db.set_string(key, value, Ttl::Clear, SET));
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
    pairs(args).for_each(|(key, value)| ctx.db.set_string(key, value, Ttl::Clear, SET));
    ctx.ok()
}

fn msetnx(ctx: &mut Ctx, args: Args) -> CommandResult {
    args.check_pairs().map_err(|_| errors::wrong_arity("msetnx"))?;
    set_if_free(ctx, args)
}

fn msetex(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    const BAD_COUNT: Error = Error::new("ERR invalid numkeys value or out of range");
    let count = Some(args.count_or(1, BAD_COUNT)?).filter(|&count| i32::try_from(count).is_ok());
    let words = args.split_off(2 * count.ok_or(BAD_COUNT)?).ok_or(errors::SYNTAX)?;
    let options = Options::parse(args, false)?;
    let ttl = options.ttl.resolve(ctx, Ttl::Clear)?;
    if holds_for_all(ctx, words, options.condition)? {
        pairs(words).for_each(|(key, value)| store(ctx.db, key, value, ttl));
    }
    Ok(Done)
}

/// Replies with the answer too.
fn holds_for_all(ctx: &mut Ctx, words: Args, condition: Condition) -> Result<bool, Error> {
    let holds = pairs(words)
        .try_fold(true, |holds, (key, _)| Ok::<_, Error>(holds && condition.holds(ctx.db, key)?))?;
    ctx.reply.flag(holds);
    Ok(holds)
}

fn pairs<'a>(mut args: Args<'a>) -> impl Iterator<Item = (Key<'a>, Str<'a>)> {
    std::iter::from_fn(move || args.next_key().zip(args.string().ok()))
}

/// Stores a string, and logs that in a form that depends on neither a condition nor the time.
fn store(db: &mut Keyspace, key: Key, value: Str, ttl: Ttl) {
    db.set_string(key, value, ttl, SET);
    match ttl {
        Ttl::Clear => db.propagate(&[b"SET", key.bytes, &value]),
        Ttl::Keep => db.propagate(&[b"SET", key.bytes, &value, b"KEEPTTL"]),
        Ttl::Until(UnixMs(ms)) => {
            db.propagate(&[b"SET", key.bytes, &value, b"PXAT", &Decimal::new(ms)])
        }
    }
}
