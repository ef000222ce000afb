//! `INCREX`: a counter with bounds and a deadline.

use super::set::{expire_at_once, has_passed, log_as_set};
use crate::base::long_double::LongDouble;
use crate::base::number::parse_i64;
use crate::commands::deadline::TtlOption;
use crate::commands::prelude::*;
use crate::keyspace::{Freeing, Keyspace, Ttl};
use crate::value::Str;

pub fn commands() -> Vec<Command> {
    vec![
        Command::new("increx", -2, increx)
            .flags(WRITE | DENY_OOM | FAST)
            .keys(KeySpec::at(1, RW | ACCESS | UPDATE))
            .doc(
                "8.8.0",
                "key [BYFLOAT float:float | BYINT integer:int] [SATURATE] [LBOUND lowerbound] \
                 [UBOUND upperbound] [EX seconds:int | PX milliseconds:int | \
                 EXAT unix-time-seconds:time | PXAT unix-time-milliseconds:time | PERSIST] \
                 [ENX]",
                "Adds to a number as far as its bounds allow, and can change when it expires.",
            ),
    ]
}

/// What the two kinds of counter differ in.
trait Number: Copy + PartialOrd {
    const ZERO: Self;
    /// What is said of a word that is no such number.
    const IS_INVALID: &str;
    const STEP_IS_TOO_LARGE: Error;

    fn parse(text: &[u8]) -> Option<Self>;
    fn extremes() -> [Self; 2];
    fn is_finite(self) -> bool;
    fn plus(self, other: Self) -> Option<Self>;
    fn minus(self, other: Self) -> Option<Self>;
    fn reply(self, reply: &mut Reply);
    fn store(self, db: &mut Keyspace, key: Key, ttl: Ttl);

    fn read(text: &[u8], what: &str) -> Result<Self, Error> {
        Self::parse(text).ok_or_else(|| format!("ERR {what} {}", Self::IS_INVALID).into())
    }
}

impl Number for i64 {
    const ZERO: Self = 0;
    const IS_INVALID: &str = "is not an integer or out of range";
    const STEP_IS_TOO_LARGE: Error = Error::new("ERR applied increment would overflow");

    fn parse(text: &[u8]) -> Option<Self> {
        parse_i64(text)
    }

    fn extremes() -> [Self; 2] {
        [Self::MIN, Self::MAX]
    }

    fn is_finite(self) -> bool {
        true
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Option<Self> {
        self.checked_sub(other)
    }

    fn reply(self, reply: &mut Reply) {
        reply.int(self);
    }

    fn store(self, db: &mut Keyspace, key: Key, ttl: Ttl) {
        let text = Decimal::new(self);
        db.set_string(key, Str::Plain(&text), ttl, Event::string("incrby"));
        log_as_set(db, key, &text, ttl);
    }
}

impl Number for LongDouble {
    const ZERO: Self = Self::ZERO;
    const IS_INVALID: &str = "is not a valid float";
    const STEP_IS_TOO_LARGE: Error = Error::new("ERR applied increment would be Infinity");

    fn parse(text: &[u8]) -> Option<Self> {
        Self::parse(text)
    }

    fn extremes() -> [Self; 2] {
        Self::extremes()
    }

    fn is_finite(self) -> bool {
        !self.is_infinite()
    }

    fn plus(self, other: Self) -> Option<Self> {
        self.checked_add(other)
    }

    fn minus(self, other: Self) -> Option<Self> {
        self.checked_sub(other)
    }

    fn reply(self, reply: &mut Reply) {
        reply.double_text(&self.to_text());
    }

    fn store(self, db: &mut Keyspace, key: Key, ttl: Ttl) {
        let text = self.to_text();
        db.set_decimal(key, &text, ttl, Event::string("incrbyfloat"));
        log_as_set(db, key, &text, ttl);
    }
}

#[derive(Clone, Copy)]
enum Step {
    Int(i64),
    Float(LongDouble),
}

#[derive(Default)]
struct Options<'a> {
    step: Option<Step>,
    /// They are read once the kind of number is known.
    lower: Option<&'a [u8]>,
    upper: Option<&'a [u8]>,
    /// A sum beyond a bound becomes that bound. Otherwise nothing changes.
    saturates: bool,
    ttl: TtlOption<'a>,
    /// A deadline that the key has stays.
    keeps_deadline: bool,
}

impl<'a> Options<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match (&*option, options.ttl) {
                (b"BYINT", _) if options.step.is_none() => {
                    options.step = Some(Step::Int(Number::read(args.bytes()?, "Increment")?));
                }
                (b"BYFLOAT", _) if options.step.is_none() => {
                    let step = LongDouble::read(args.bytes()?, "Increment")?;
                    if step.is_infinite() {
                        return Err(Error::new("ERR BYFLOAT increment cannot be Infinity"));
                    }
                    options.step = Some(Step::Float(step));
                }
                (b"LBOUND", _) if options.lower.is_none() => options.lower = Some(args.bytes()?),
                (b"UBOUND", _) if options.upper.is_none() => options.upper = Some(args.bytes()?),
                (b"SATURATE", _) if !options.saturates => options.saturates = true,
                (b"ENX", TtlOption::Absent | TtlOption::Timed(..)) if !options.keeps_deadline => {
                    options.keeps_deadline = true;
                }
                (b"PERSIST", _) if options.keeps_deadline => return Err(errors::SYNTAX),
                (option, TtlOption::Absent) => {
                    options.ttl.read(option, &mut args, ("PERSIST", Ttl::Clear))?
                }
                _ => return Err(errors::SYNTAX),
            }
        }
        Ok(options)
    }

    fn bounds<N: Number>(&self) -> Result<[N; 2], Error> {
        let [lowest, highest] = N::extremes();
        let lower = self.lower.map_or(Ok(lowest), |word| N::read(word, "LBOUND"))?;
        let upper = self.upper.map_or(Ok(highest), |word| N::read(word, "UBOUND"))?;
        if lower > upper {
            return Err(Error::new("ERR LBOUND can't be greater than UBOUND"));
        }
        Ok([lower, upper])
    }
}

fn increx(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, options) = (args.key()?, Options::parse(args)?);
    match options.step.unwrap_or(Step::Int(1)) {
        Step::Int(step) => add(ctx, key, step, &options),
        Step::Float(step) => add(ctx, key, step, &options),
    }
}

/// Replies with the number, and with how much was added to it.
fn add<N: Number>(ctx: &mut Ctx, key: Key, step: N, options: &Options) -> CommandResult {
    let [lower, upper] = options.bounds::<N>()?;
    if options.keeps_deadline && matches!(options.ttl, TtlOption::Absent) {
        return Err(Error::new("ERR ENX flag requires an expiration"));
    }
    let ttl = options.ttl.resolve(ctx, Ttl::Keep)?;
    let (old, had_deadline) = match ctx.db.find(key) {
        Some(view) => (N::read(&view.string()?, "value")?, view.deadline().is_some()),
        None => (N::ZERO, false),
    };
    if !old.is_finite() {
        return Err(Error::new("ERR value cannot be Infinity"));
    }
    let new = match old.plus(step) {
        Some(sum) if (lower..=upper).contains(&sum) => Some(sum),
        _ if !options.saturates => None,
        Some(sum) => Some(if sum < lower { lower } else { upper }),
        None => Some(if step < N::ZERO { lower } else { upper }),
    };
    let shown = new.unwrap_or(old);
    ctx.reply.array(2);
    shown.reply(ctx.reply);
    shown.minus(old).ok_or(N::STEP_IS_TOO_LARGE)?.reply(ctx.reply);

    let Some(new) = new else { return Ok(Done) };
    let ttl = if options.keeps_deadline && had_deadline { Ttl::Keep } else { ttl };
    if has_passed(ctx, ttl) {
        expire_at_once(ctx, key, Freeing::lazy_if(ctx.node.config.lazyfree_lazy_expire));
        return Ok(Done);
    }
    new.store(ctx.db, key, ttl);
    if ttl == Ttl::Clear && had_deadline {
        ctx.db.notify(key, Event::PERSIST);
    }
    Ok(Done)
}
