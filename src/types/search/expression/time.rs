//! The functions on times, which are seconds since 1970 in UTC. What is no time gives null.

use std::fmt::Write;

use chrono::format::{Parsed, StrftimeItems, parse_and_remainder};
use chrono::{DateTime, NaiveDate, NaiveTime, Utc};

use super::call::Call;
use super::value::Value;

/// What printing or reading one byte of a pattern costs, in the bytes by which work is counted.
const PATTERN_COST: usize = 64;

type Time = DateTime<Utc>;

fn time_of(value: &Value) -> Option<Time> {
    Time::from_timestamp(value.to_number().filter(|secs| secs.is_finite())? as i64, 0)
}

fn time_since_1970(value: &Value) -> Option<Time> {
    time_of(value).filter(|_| value.to_number() >= Some(0.0))
}

pub fn midnight(at: Time) -> Option<Time> {
    at.with_time(NaiveTime::MIN).single()
}

pub fn round(call: &Call, round_down: fn(Time) -> Option<Time>) -> Result<Value, String> {
    let rounded = time_since_1970(&call.args[0]).and_then(round_down);
    Ok(rounded.map_or(Value::Null, |at| Value::Number(at.timestamp() as f64)))
}

pub fn part(call: &Call, part_of: fn(Time) -> u32) -> Result<Value, String> {
    Ok(time_since_1970(&call.args[0]).map_or(Value::Null, |at| Value::Number(part_of(at).into())))
}

pub fn format(call: &Call) -> Result<Value, String> {
    let pattern = call.text_or(1, "%FT%TZ")?;
    call.work.spend(pattern.len().saturating_mul(PATTERN_COST))?;
    let print = || {
        let (at, mut text) = (time_of(&call.args[0])?, String::new());
        let items = StrftimeItems::new_lenient(str::from_utf8(pattern).ok()?);
        write!(text, "{}", at.format_with_items(items)).ok()?;
        (!text.is_empty()).then(|| Value::Text(text.into()))
    };
    Ok(print().unwrap_or_default())
}

/// As C's `strptime`: text may be left over, and an offset from UTC is read and ignored.
pub fn parse(call: &Call) -> Result<Value, String> {
    let (text, pattern) = (call.text(0)?, call.text(1)?);
    call.work.spend(pattern.len().saturating_mul(PATTERN_COST))?;
    let read = || {
        let (mut parsed, items) =
            (Parsed::new(), StrftimeItems::new(str::from_utf8(pattern).ok()?));
        parse_and_remainder(&mut parsed, str::from_utf8(text).ok()?, items).ok()?;
        parsed.timestamp().or_else(|| seconds_of(&parsed))
    };
    Ok(read().map_or(Value::Null, |secs| Value::Number(secs as f64)))
}

/// What the pattern left out is that of day 0 of January 1900.
fn seconds_of(parsed: &Parsed) -> Option<i64> {
    let short_year = parsed.year_mod_100().map(|year| year + if year < 69 { 2000 } else { 1900 });
    let year = parsed.year().or(short_year).unwrap_or(1900);
    let first_of_month = NaiveDate::from_ymd_opt(year, parsed.month().unwrap_or(1), 1)?;
    let day = parsed.day().or(parsed.ordinal().filter(|_| parsed.month().is_none())).unwrap_or(0);
    let hour = 12 * parsed.hour_div_12().unwrap_or(0) + parsed.hour_mod_12().unwrap_or(0);
    let minutes = ((i64::from(day) - 1) * 24 + i64::from(hour)) * 60
        + i64::from(parsed.minute().unwrap_or(0));
    let start = first_of_month.and_time(NaiveTime::MIN).and_utc().timestamp();
    Some(start + minutes * 60 + i64::from(parsed.second().unwrap_or(0)))
}
