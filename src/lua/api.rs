//! The `redis` table, which scripts also know as `server`.

use std::sync::OnceLock;

use tracing::{debug, info, trace, warn};

use super::script::sha1_hex;
use super::vm::Return::Values;
use super::vm::{Fault, NativeResult, Stack, Value, refusal, truncate};
use super::{Kind, from_reply, registration};
use crate::base::decimal::Decimal;
use crate::base::number::FloatText;
use crate::config::REDIS_VERSION;
use crate::keyspace::Readers;
use crate::resp::{Error, Protocol, Request};

const LOG_LEVELS: [&str; 4] = ["LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"];
const READERS: [(&str, Readers); 5] = [
    ("REPL_NONE", Readers::empty()),
    ("REPL_AOF", Readers::AOF),
    ("REPL_SLAVE", Readers::REPLICAS),
    ("REPL_REPLICA", Readers::REPLICAS),
    ("REPL_ALL", Readers::all()),
];
const BAD_REPLY_ARGUMENTS: &[u8] = b"ERR wrong number or type of arguments";
/// Lengths are 32 bits wide in a request, a record and a snapshot. Lua's own strings can be longer.
const MAX_WORD_BYTES: usize = u32::MAX as usize - (1 << 20);
/// Up to here a whole number is passed to a command in plain digits.
const MAX_PLAIN_INTEGER: f64 = (1u64 << 62) as f64;

static ANNOUNCED_VERSION: OnceLock<String> = OnceLock::new();

/// Chooses `redis.REDIS_VERSION`, once, before the first script.
pub fn announce_version(version: &str) {
    ANNOUNCED_VERSION.get_or_init(|| version.into());
}

/// Pushes the table that a running script sees.
pub fn open(stack: &mut Stack, kind: Kind) {
    open_common(stack);
    stack.set_natives(&[
        ("call", |stack| call(stack, Err(Fault::Thrown))),
        ("pcall", |stack| call(stack, Ok(Values(1)))),
        ("acl_check_cmd", acl_check_cmd),
        ("error_reply", error_reply),
        ("status_reply", status_reply),
        ("set_repl", set_repl),
        ("setresp", setresp),
        ("sha1hex", sha1hex),
    ]);
    for (name, readers) in READERS {
        stack.push_number(readers.bits().into());
        stack.set_field(name);
    }
    if kind == Kind::Eval {
        // Effects are always what is logged, and no debugger is ever attached.
        stack.set_natives(&[
            ("replicate_commands", |stack| return_bool(stack, true)),
            ("breakpoint", |stack| return_bool(stack, false)),
            ("debug", |_| Ok(Values(0))),
        ]);
    }
}

/// Pushes the table that a library sees while it is loaded.
pub fn open_for_loading(stack: &mut Stack) {
    open_common(stack);
    stack.set_natives(&[("register_function", registration::register_function)]);
}

fn open_common(stack: &mut Stack) {
    stack.push_table(0);
    stack.set_natives(&[("log", log)]);
    for (name, level) in LOG_LEVELS.into_iter().zip(0..) {
        stack.push_number(level.into());
        stack.set_field(name);
    }
    let version = ANNOUNCED_VERSION.get().map_or(REDIS_VERSION, String::as_str);
    stack.push_string(version);
    stack.set_field("REDIS_VERSION");
    let parts = version.split('.').filter_map(|part| part.parse::<f64>().ok());
    stack.push_number(parts.fold(0.0, |number, part| number * 256.0 + part));
    stack.set_field("REDIS_VERSION_NUM");
}

fn return_bool(stack: &mut Stack, value: bool) -> NativeResult {
    stack.push_bool(value);
    Ok(Values(1))
}

/// `on_error` is the result once an error is on the stack.
#[inline]
fn call(stack: &mut Stack, on_error: NativeResult) -> NativeResult {
    let (request, reply) = &mut *stack.shared.call_buffers.borrow_mut();
    if let Err(error) = read_request(stack, request) {
        stack.push_error(error.text());
        return on_error;
    }
    stack.resize(0);
    let outcome = stack.shared.host(|host| host.call(request.args(), reply));
    let is_error = match reply.as_slice() {
        Some(bytes) => from_reply::push(stack, bytes),
        None => from_reply::push(stack, &reply.slices().collect::<Vec<_>>().concat()),
    };
    reply.advance(reply.len());
    request.clear();
    outcome.map_err(|error| stack.interrupt(error))?;
    if is_error? { on_error } else { Ok(Values(1)) }
}

#[inline]
fn read_request(stack: &Stack, request: &mut Request) -> Result<(), Error> {
    let len = stack.len();
    if len == 0 {
        return Err(Error::new("ERR Please specify at least one argument for this redis lib call"));
    }
    for index in 1..=len {
        match stack.get(index) {
            Value::String(word) if word.len() > MAX_WORD_BYTES => {
                request.clear();
                return Err(Error::new("ERR string exceeds maximum allowed size"));
            }
            Value::String(word) => request.push(word),
            Value::Number(number) if number.fract() == 0.0 && number.abs() <= MAX_PLAIN_INTEGER => {
                request.push(&Decimal::new(number as i64));
            }
            Value::Number(number) => request.push(FloatText::new(number).as_bytes()),
            _ => {
                request.clear();
                return Err(Error::new(
                    "ERR Lua redis lib command arguments must be strings or integers",
                ));
            }
        }
    }
    Ok(())
}

fn acl_check_cmd(stack: &mut Stack) -> NativeResult {
    let mut request = Request::default();
    read_request(stack, &mut request).map_err(Fault::Reply)?;
    let is_permitted = stack.shared.host(|host| host.permits(request.args()));
    return_bool(stack, is_permitted.map_err(Fault::Reply)?)
}

/// The first word of the text is its code. A text of one word gets `ERR` in front.
fn error_reply(stack: &mut Stack) -> NativeResult {
    match (stack.len(), stack.get(1)) {
        (1, Value::String(text)) => {
            let mut text = text.strip_prefix(b"-").unwrap_or(text);
            while let [rest @ .., b'\r' | b'\n'] = text {
                text = rest;
            }
            let code: &[u8] = if text.contains(&b' ') { b"" } else { b"ERR " };
            let text = [code, text].concat();
            stack.push_error(&text);
        }
        _ => stack.push_error(BAD_REPLY_ARGUMENTS),
    }
    Ok(Values(1))
}

fn status_reply(stack: &mut Stack) -> NativeResult {
    match (stack.len(), stack.get(1)) {
        (1, Value::String(_)) => {
            stack.push_table(0);
            stack.push_copy(1);
            stack.set_field("ok");
        }
        _ => stack.push_error(BAD_REPLY_ARGUMENTS),
    }
    Ok(Values(1))
}

fn set_repl(stack: &mut Stack) -> NativeResult {
    if stack.len() != 1 {
        return Err(refusal("ERR redis.set_repl() requires one argument."));
    }
    let bits = u8::try_from(stack.number(1).map_or(0, truncate)).ok();
    let readers = bits.and_then(Readers::from_bits).ok_or(refusal(
        "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
    ))?;
    stack.shared.host(|host| host.log_for(readers));
    Ok(Values(0))
}

fn setresp(stack: &mut Stack) -> NativeResult {
    if stack.len() != 1 {
        return Err(refusal("ERR redis.setresp() requires one argument."));
    }
    stack.shared.call_buffers.borrow_mut().1.protocol = match stack.number(1).map(truncate) {
        Some(2) => Protocol::Resp2,
        Some(3) => Protocol::Resp3,
        _ => return Err(refusal("ERR RESP version must be 2 or 3.")),
    };
    Ok(Values(0))
}

fn sha1hex(stack: &mut Stack) -> NativeResult {
    if stack.len() != 1 {
        return Err(refusal("ERR wrong number of arguments"));
    }
    stack.push_string(sha1_hex(stack.text(1).unwrap_or_default()));
    Ok(Values(1))
}

fn log(stack: &mut Stack) -> NativeResult {
    if stack.len() < 2 {
        return Err(refusal("ERR redis.log() requires two arguments or more."));
    }
    let level =
        stack.number(1).ok_or(refusal("ERR First argument must be a number (log level)."))?;
    let words: Vec<_> = (2..=stack.len()).filter_map(|index| stack.text(index)).collect();
    // A line break would forge a line of the log.
    let message = || String::from_utf8_lossy(&words.join(&b' ')).replace(char::is_control, " ");
    match truncate(level) {
        0 => trace!("{}", message()),
        1 => debug!("{}", message()),
        2 => info!("{}", message()),
        3 => warn!("{}", message()),
        _ => return Err(refusal("ERR Invalid debug level.")),
    }
    Ok(Values(0))
}
