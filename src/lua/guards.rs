//! What stands in for, or in front of, the functions of Lua's library that could harm the server
//! or another script. `docs/security.md` has the reasons.

use super::proxy::{READ_ONLY, push_original};
use super::vm::Return::{Builtin, Values};
use super::vm::{
    BYTECODE_MARK, Collector, Fault, Index, Native, NativeResult, Results, Stack, TOP, Value,
};

/// The lexer counts the `=` of a long bracket in an `int` (CVE-2025-46819).
const MAX_BRACKET_LEVEL: usize = 1 << 20;
/// The matcher recurses, without a limit of its own, for each repetition in a pattern.
const MAX_REPETITIONS: usize = 200_000;
/// Lua's default for both the pause and the step factor.
const COLLECTOR_PERCENT: i32 = 200;

/// Library, function and guard. The guard has the function as its upvalue.
const GUARDS: &[(Option<&str>, &str, Native)] = &[
    (None, "collectgarbage", collectgarbage),
    (None, "next", read_original),
    (None, "rawget", read_original),
    (None, "rawset", refuse_proxy),
    (None, "setmetatable", refuse_proxy),
    (None, "xpcall", xpcall),
    (Some("coroutine"), "create", poll_first),
    (Some("coroutine"), "wrap", poll_first),
    (Some("string"), "find", find),
    (Some("string"), "gfind", limit_pattern),
    (Some("string"), "gmatch", limit_pattern),
    (Some("string"), "gsub", limit_pattern),
    (Some("string"), "match", limit_pattern),
    (Some("table"), "insert", refuse_proxy),
];

/// Guards the globals on top of the stack.
pub fn install(stack: &mut Stack) {
    let globals = stack.len();
    stack.get_field(globals, "next");
    for &(library, name, guard) in GUARDS {
        match library {
            Some(library) => _ = stack.get_field(globals, library),
            None => stack.push_copy(globals),
        }
        stack.get_field(TOP, name);
        stack.push_native(guard, 1);
        stack.set_field(name);
        stack.pop(1);
    }
    stack.get_field(globals, "next");
    stack.push_native(pairs, 2);
    stack.set_field("pairs");
    stack.set_natives(&[
        ("load", load),
        ("loadstring", loadstring),
        ("pcall", pcall),
        ("unpack", unpack),
    ]);
}

/// Pushes the function that `source` compiles to, or else a message. It is the only way to the parser.
pub fn compile(stack: &Stack, source: &[u8], name: &[u8]) -> bool {
    let refusal = match source {
        [BYTECODE_MARK, ..] => Some("attempt to load a binary chunk"),
        _ => has_huge_bracket(source).then_some("long string delimiter is too long"),
    };
    if let Some(refusal) = refusal {
        stack.push_string(refusal);
        return false;
    }
    // The parser holds the chunk's name where the collector does not look (CVE-2025-49844).
    let before_kib = stack.collector(Collector::CountKib, 0);
    stack.collector(Collector::Stop, 0);
    let is_compiled = stack.load(source, name);
    stack.collector(Collector::Restart, 0);
    let grown_kib = stack.collector(Collector::CountKib, 0).saturating_sub(before_kib);
    stack.collector(Collector::Step, grown_kib as i32);
    is_compiled
}

fn has_huge_bracket(source: &[u8]) -> bool {
    source.len() > MAX_BRACKET_LEVEL
        && memchr::memchr2_iter(b'[', b']', source).any(|at| {
            source[at + 1..].iter().take_while(|&&byte| byte == b'=').count() >= MAX_BRACKET_LEVEL
        })
}

/// Undoes what a script has done with `collectgarbage`.
#[cold]
pub fn reset_collector(stack: &Stack) {
    stack.collector(Collector::SetPause, COLLECTOR_PERCENT);
    stack.collector(Collector::SetStepFactor, COLLECTOR_PERCENT);
    stack.collector(Collector::Restart, 0);
}

fn collectgarbage(stack: &mut Stack) -> NativeResult {
    stack.shared.is_collector_tuned.set(true);
    Ok(Builtin)
}

fn loadstring(stack: &mut Stack) -> NativeResult {
    let source = stack.text_argument(1)?;
    let is_compiled = compile(stack, source, chunk_name(stack, source)?);
    return_compiled(stack, is_compiled)
}

/// The reader has run to its end before the parser starts, so it cannot start the collector under it.
fn load(stack: &mut Stack) -> NativeResult {
    let (name, mut source) = (chunk_name(stack, b"=(load)")?.to_vec(), Vec::new());
    if stack.get(1) != Value::Function {
        return Err(stack.expected(1, "function"));
    }
    loop {
        stack.poll()?;
        stack.push_copy(1);
        if !stack.call(0, Results::One, None) {
            return return_failure(stack);
        }
        match stack.text(TOP) {
            Some(piece @ [_, ..]) => source.extend_from_slice(piece),
            None if stack.get(TOP) != Value::Nil => {
                stack.push_string("reader function must return a string");
                return return_failure(stack);
            }
            _ => {
                let is_compiled = compile(stack, &source, &name);
                return return_compiled(stack, is_compiled);
            }
        }
        stack.pop(1);
    }
}

fn chunk_name<'a>(stack: &'a Stack, default: &'a [u8]) -> Result<&'a [u8], Fault> {
    if stack.get(2) == Value::Nil { Ok(default) } else { stack.text_argument(2) }
}

fn return_compiled(stack: &mut Stack, is_compiled: bool) -> NativeResult {
    if is_compiled { Ok(Values(1)) } else { return_failure(stack) }
}

/// Returns nil and the message on top.
fn return_failure(stack: &mut Stack) -> NativeResult {
    stack.push_nil();
    stack.insert(-2);
    Ok(Values(2))
}

/// Lua's own counts its results in an `int`, which can overflow (CVE-2025-46817).
fn unpack(stack: &mut Stack) -> NativeResult {
    stack.table_argument(1)?;
    let first = stack.int_argument_or(2, 1)?;
    let last = stack.int_argument_or(3, stack.table_len(1) as i64)?;
    let count = (i128::from(last) - i128::from(first) + 1).max(0);
    if !usize::try_from(count).is_ok_and(|count| stack.has_room(count)) {
        return Err(Fault::new("too many results to unpack"));
    }
    for position in first..=last {
        stack.push_number(position as f64);
        stack.get_entry(1);
    }
    Ok(Values(count as Index))
}

/// As in Redis, the error of a `redis.call` arrives as its text.
fn pcall(stack: &mut Stack) -> NativeResult {
    if stack.len() == 0 {
        return Err(Fault::argument(1, "value expected"));
    }
    stack.push_bool(true);
    stack.insert(1);
    if stack.call(stack.len() - 2, Results::All, None) {
        return Ok(Values(stack.len()));
    }
    if stack.shared.is_interrupted.get() {
        return Err(Fault::Thrown);
    }
    stack.push_bool(false);
    if stack.get(2) != Value::Table || !matches!(stack.get_field(2, "err"), Value::String(_)) {
        stack.resize(3);
        stack.push_copy(2);
    }
    Ok(Values(2))
}

/// The handler of an interruption would run inside the hook, where nothing could interrupt it.
fn xpcall(stack: &mut Stack) -> NativeResult {
    let handle: Native = |stack| {
        if !stack.shared.is_interrupted.get() {
            stack.push_copy(Stack::upvalue(1));
            stack.insert(1);
            if !stack.call(stack.len() - 1, Results::One, None) {
                stack.push_string("error in error handling");
            }
        }
        Ok(Values(1))
    };
    if stack.len() >= 2 {
        stack.resize(2);
        stack.push_native(handle, 1);
    }
    Ok(Builtin)
}

/// Each coroutine counts its instructions afresh, so a tree of short ones would never reach the hook.
fn poll_first(stack: &mut Stack) -> NativeResult {
    stack.poll().map(|()| Builtin)
}

fn refuse_proxy(stack: &mut Stack) -> NativeResult {
    if !push_original(stack, 1) {
        return Ok(Builtin);
    }
    stack.push_string(READ_ONLY);
    Err(Fault::Thrown)
}

fn read_original(stack: &mut Stack) -> NativeResult {
    if push_original(stack, 1) {
        stack.replace(1);
    }
    Ok(Builtin)
}

/// Its upvalues are Lua's `next` and the guarded one, which only a proxy needs.
fn pairs(stack: &mut Stack) -> NativeResult {
    stack.table_argument(1)?;
    let next = Stack::upvalue(if push_original(stack, 1) { 2 } else { 1 });
    stack.push_copy(next);
    stack.push_copy(1);
    stack.push_nil();
    Ok(Values(3))
}

fn find(stack: &mut Stack) -> NativeResult {
    let is_plain = !matches!(stack.get(4), Value::Nil | Value::Bool(false));
    if is_plain { Ok(Builtin) } else { limit_pattern(stack) }
}

fn limit_pattern(stack: &mut Stack) -> NativeResult {
    let pattern = stack.text(2).filter(|pattern| pattern.len() > MAX_REPETITIONS);
    let repetitions = pattern.unwrap_or_default().iter().filter(|byte| b"?*+-".contains(byte));
    match repetitions.count() > MAX_REPETITIONS {
        true => Err(Fault::new("pattern too complex")),
        false => Ok(Builtin),
    }
}
