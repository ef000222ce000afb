//! The table of functions, and those on numbers and places.

use std::ops::RangeInclusive;

use chrono::{Datelike, Timelike};

use super::call::Call;
use super::value::Value;
use super::{strings, time};
use crate::value::geo::Point;

pub const MATCHED_TERMS: &str = "matched_terms";

type Run = fn(&Call) -> Result<Value, String>;

#[derive(Debug)]
pub struct Function {
    pub name: &'static str,
    pub args: RangeInclusive<usize>,
    pub run: Run,
}

const fn function(name: &'static str, args: RangeInclusive<usize>, run: Run) -> Function {
    Function { name, args, run }
}

static FUNCTIONS: [Function; 30] = [
    function("abs", 1..=1, |call| math(call, f64::abs)),
    function("ceil", 1..=1, |call| math(call, f64::ceil)),
    function("floor", 1..=1, |call| math(call, f64::floor)),
    function("exp", 1..=1, |call| math(call, f64::exp)),
    function("log", 1..=1, |call| math(call, f64::ln)),
    function("log2", 1..=1, |call| math(call, f64::log2)),
    function("sqrt", 1..=1, |call| math(call, f64::sqrt)),
    function("to_number", 1..=1, to_number),
    function("to_str", 1..=1, |call| Ok(Value::text(call.args[0].to_text()))),
    function("upper", 1..=1, |call| strings::recase(call, <[u8]>::to_ascii_uppercase)),
    function("lower", 1..=1, |call| strings::recase(call, <[u8]>::to_ascii_lowercase)),
    function("strlen", 1..=1, |call| Ok(Value::count(call.text(0)?.len()))),
    function("startswith", 2..=2, |call| Ok(call.text(0)?.starts_with(call.text(1)?).into())),
    function("contains", 2..=2, strings::contains),
    function("substr", 3..=3, strings::substr),
    function("format", 1..=u16::MAX as usize, strings::format),
    function("split", 1..=3, strings::split),
    function(MATCHED_TERMS, 0..=1, matched_terms),
    function("timefmt", 1..=2, time::format),
    function("parsetime", 2..=2, time::parse),
    function("minute", 1..=1, |call| time::round(call, |at| at.with_second(0))),
    function("hour", 1..=1, |call| time::round(call, |at| at.with_second(0)?.with_minute(0))),
    function("day", 1..=1, |call| time::round(call, time::midnight)),
    function("month", 1..=1, |call| time::round(call, |at| time::midnight(at)?.with_day(1))),
    function("dayofweek", 1..=1, |call| time::part(call, |at| at.weekday().num_days_from_sunday())),
    function("dayofmonth", 1..=1, |call| time::part(call, |at| at.day())),
    function("dayofyear", 1..=1, |call| time::part(call, |at| at.ordinal0())),
    function("monthofyear", 1..=1, |call| time::part(call, |at| at.month0())),
    function("year", 1..=1, |call| time::part(call, |at| at.year_ce().1)),
    function("geodistance", 2..=4, geodistance),
];

pub fn find(lowercase_name: &str) -> Option<&'static Function> {
    FUNCTIONS.iter().find(|function| function.name == lowercase_name)
}

fn math(call: &Call, compute: fn(f64) -> f64) -> Result<Value, String> {
    Ok(Value::Number(call.args[0].to_number().map_or(f64::NAN, compute)))
}

fn to_number(call: &Call) -> Result<Value, String> {
    call.args[0].to_number().map(Value::Number).ok_or_else(|| {
        let text = call.args[0].to_text();
        let text = String::from_utf8_lossy(&text);
        format!("SEARCH_PARSE_ARGS to_number: cannot convert string '{text:.64}'")
    })
}

fn matched_terms(call: &Call) -> Result<Value, String> {
    const MAX_TERMS: usize = 100;
    let asked = call.args.first().and_then(Value::to_number).filter(|&count| count >= 1.0);
    let count = asked.map_or(MAX_TERMS, |count| MAX_TERMS.min(count as usize));
    Ok(match call.row.matched_terms() {
        [] => Value::Null,
        terms => Value::List(terms.iter().take(count).cloned().collect()),
    })
}

/// In metres, to the centimetre. Each place is one string or two numbers.
fn geodistance(call: &Call) -> Result<Value, String> {
    let first_len = match call.args {
        [_, _] | [Value::Text(_), _, _] if place(&call.args[..1]).is_some() => 1,
        _ => 2,
    };
    let (from, to) = call.args.split_at(first_len);
    let (from, to) = place(from).zip(place(to)).ok_or("SEARCH_PARSE_ARGS Invalid geo string")?;
    Ok(Value::Number((from.distance_m(to) * 100.0).round() / 100.0))
}

fn place(values: &[Value]) -> Option<Point> {
    match values {
        [Value::Text(text)] => {
            let (longitude, latitude) = str::from_utf8(text).ok()?.split_once([',', ' '])?;
            Point::new(longitude.trim().parse().ok()?, latitude.trim().parse().ok()?)
        }
        [longitude, latitude] => Point::new(longitude.to_number()?, latitude.to_number()?),
        _ => None,
    }
}
