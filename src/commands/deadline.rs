//! The ways in which commands name a deadline.

use super::prelude::*;
use crate::base::clock::UnixMs;
use crate::base::number::parse_i64;
use crate::keyspace::Ttl;

/// How a number stands for a moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeForm {
    Secs,
    Ms,
    UnixSecs,
    UnixMs,
}

impl TimeForm {
    pub fn of_option(option: &[u8]) -> Option<Self> {
        match option {
            b"EX" => Some(Self::Secs),
            b"PX" => Some(Self::Ms),
            b"EXAT" => Some(Self::UnixSecs),
            b"PXAT" => Some(Self::UnixMs),
            _ => None,
        }
    }

    fn unit_ms(self) -> i64 {
        if matches!(self, Self::Secs | Self::UnixSecs) { 1000 } else { 1 }
    }

    fn origin(self, now: UnixMs) -> UnixMs {
        if matches!(self, Self::Secs | Self::Ms) { now } else { UnixMs(0) }
    }

    /// `None` if the moment does not fit 64 bits.
    pub fn deadline(self, amount: i64, now: UnixMs) -> Option<UnixMs> {
        amount.checked_mul(self.unit_ms())?.checked_add(self.origin(now).0).map(UnixMs)
    }

    /// The other way round, to the nearest unit.
    pub fn amount(self, deadline: UnixMs, now: UnixMs) -> u64 {
        let (ms, unit_ms) = (deadline.ms_since(self.origin(now)) as u64, self.unit_ms() as u64);
        (ms + unit_ms / 2) / unit_ms
    }

    pub fn amount_rounded_up(self, deadline: UnixMs, now: UnixMs) -> u64 {
        (deadline.ms_since(self.origin(now)) as u64).div_ceil(self.unit_ms() as u64)
    }
}

pub fn invalid_time(ctx: &Ctx) -> Error {
    format!("ERR invalid expire time in '{}' command", super::original_name(ctx.request)).into()
}

/// The expiry option of `SET` and its kin. Its number is judged only after all options have been read.
#[derive(Clone, Copy, Default)]
pub enum TtlOption<'a> {
    #[default]
    Absent,
    /// `KEEPTTL` or `PERSIST`.
    Named(Ttl),
    Timed(TimeForm, &'a [u8]),
}

impl<'a> TtlOption<'a> {
    /// Takes `option`, and its number from `args`. It may repeat an earlier option but not contradict it.
    pub fn read(
        &mut self,
        option: &[u8],
        args: &mut Args<'a>,
        named: (&str, Ttl),
    ) -> Result<(), Error> {
        *self = match (*self, TimeForm::of_option(option)) {
            (Self::Absent | Self::Named(_), None) if option == named.0.as_bytes() => {
                Self::Named(named.1)
            }
            (Self::Absent, Some(form)) => Self::Timed(form, args.bytes()?),
            (Self::Timed(earlier, _), Some(form)) if earlier == form => {
                Self::Timed(form, args.bytes()?)
            }
            _ => return Err(errors::SYNTAX),
        };
        Ok(())
    }

    #[inline]
    pub fn resolve(self, ctx: &Ctx, default: Ttl) -> Result<Ttl, Error> {
        match self {
            Self::Absent => Ok(default),
            Self::Named(ttl) => Ok(ttl),
            Self::Timed(form, amount) => {
                let amount = parse_i64(amount).ok_or(errors::NOT_AN_INTEGER)?;
                let deadline = form.deadline(amount, ctx.db.now()).filter(|_| amount > 0);
                deadline.map(Ttl::Until).ok_or_else(|| invalid_time(ctx))
            }
        }
    }
}

/// When a new deadline may replace the old.
#[derive(Default)]
pub struct Conditions {
    if_none: bool,
    if_some: bool,
    if_later: bool,
    if_earlier: bool,
}

impl Conditions {
    pub fn parse(mut args: Args) -> Result<Self, Error> {
        let mut all = Self::default();
        while let Some(option) = args.keyword() {
            if !all.add(&option) {
                return Err(errors::about("ERR Unsupported option ", option.word, ""));
            }
        }
        all.check().map(|()| all)
    }

    /// Returns whether `option` is a condition.
    pub fn add(&mut self, option: &[u8]) -> bool {
        match option {
            b"NX" => self.if_none = true,
            b"XX" => self.if_some = true,
            b"GT" => self.if_later = true,
            b"LT" => self.if_earlier = true,
            _ => return false,
        }
        true
    }

    /// Refuses conditions that contradict each other.
    pub fn check(&self) -> Result<(), Error> {
        if self.if_none && (self.if_some || self.if_later || self.if_earlier) {
            return Err(Error::new(
                "ERR NX and XX, GT or LT options at the same time are not compatible",
            ));
        }
        if self.if_later && self.if_earlier {
            return Err(Error::new("ERR GT and LT options at the same time are not compatible"));
        }
        Ok(())
    }

    /// One of the conditions, for a command that takes no more.
    pub fn first_name(&self) -> Option<&'static str> {
        let all = [
            (self.if_none, "NX"),
            (self.if_later, "GT"),
            (self.if_earlier, "LT"),
            (self.if_some, "XX"),
        ];
        all.into_iter().find_map(|(is_set, name)| is_set.then_some(name))
    }

    /// No deadline counts as later than any.
    pub fn allow(&self, old: Option<UnixMs>, new: UnixMs) -> bool {
        let Some(old) = old else { return !self.if_some && !self.if_later };
        !self.if_none && (!self.if_later || new > old) && (!self.if_earlier || new < old)
    }
}
