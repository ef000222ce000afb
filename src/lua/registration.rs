//! Runs the code of a library, which registers its functions.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::globals::{fixed, show_globals};
use super::vm::{Collector, Fault, NativeResult, Reference, Registration, Results, Return};
use super::vm::{Stack, TOP, Value, Vm, refusal};
use super::{Host, Kind, Script, ScriptFlags, guards, script, shebang};
use crate::keyspace::Readers;
use crate::resp::{Args, Error, Reply};

/// Returns the library's functions, of which there is at least one.
pub fn run_library(vm: &Rc<Vm>, code: &[u8], limit: Duration) -> Result<Vec<Rc<Script>>, Error> {
    let stack = &mut *vm.stack();
    let heap_before_kib = stack.collector(Collector::CountKib, 0);
    stack.shared.registered.replace(Some(Vec::new()));
    let outcome = compile_and_run(vm, stack, code, limit);
    let registered = stack.shared.registered.take().unwrap_or_default();
    let finish = |Registration { name, flags, description, callback }| {
        let (kind, flags, code) = (Kind::Function, Some(flags), Reference::new(vm, callback));
        Rc::new(Script { kind, name, flags, description, code, last_use: Cell::new(0) })
    };
    let functions: Vec<_> = registered.into_iter().map(finish).collect();
    script::clean_up(stack, heap_before_kib);
    outcome?;
    if functions.is_empty() {
        Err(Error::new("ERR No functions registered"))
    } else {
        Ok(functions)
    }
}

fn compile_and_run(vm: &Vm, stack: &mut Stack, code: &[u8], limit: Duration) -> Result<(), Error> {
    if !guards::compile(stack, code, b"@user_function") {
        let message = stack.text(TOP).unwrap_or_default();
        return Err(Error::join(&[b"ERR Error compiling function: ", message]));
    }
    show_globals(stack, fixed::LOADING_GLOBALS);
    let mut host = Loading { until: Instant::now() + limit };
    let has_returned = vm.with_host(&mut host, || stack.call(0, Results::None, None));
    show_globals(stack, fixed::GLOBALS);
    match has_returned {
        true => Ok(()),
        false => Err(Error::join(&[
            b"ERR Error registering functions: ",
            &script::describe_error(stack).0,
        ])),
    }
}

/// The host of a library's own code, which has no function that would reach the data.
struct Loading {
    until: Instant,
}

const NOT_WHILE_LOADING: Error =
    Error::new("ERR A library cannot call commands while it is loaded");

impl Host for Loading {
    fn call(&mut self, _: Args, _: &mut Reply) -> Result<(), Error> {
        Err(NOT_WHILE_LOADING)
    }

    fn permits(&mut self, _: Args) -> Result<bool, Error> {
        Err(NOT_WHILE_LOADING)
    }

    fn log_for(&mut self, _: Readers) {}

    fn poll(&mut self) -> Result<(), Error> {
        if Instant::now() < self.until {
            Ok(())
        } else {
            Err(Error::new("ERR FUNCTION LOAD timeout"))
        }
    }
}

pub fn register_function(stack: &mut Stack) -> NativeResult {
    let mut registered = stack.shared.registered.borrow_mut();
    let registered = registered.as_mut().ok_or(refusal(
        "ERR redis.register_function can only be called on FUNCTION LOAD command",
    ))?;
    let Details { name, flags, description } = match stack.len() {
        1 => named_arguments(stack)?,
        2 => positional_arguments(stack)?,
        _ => return Err(refusal("ERR wrong number of arguments to redis.register_function")),
    };
    let name =
        name.ok_or(refusal("ERR redis.register_function must get a function name argument"))?;
    if stack.get(TOP) != Value::Function {
        return Err(refusal("ERR redis.register_function must get a callback argument"));
    }
    shebang::check_name(&name).map_err(Fault::Reply)?;
    if registered.iter().any(|other| other.name.eq_ignore_ascii_case(&name)) {
        return Err(refusal("ERR Function already exists in the library"));
    }
    registered.push(Registration { name, flags, description, callback: stack.keep() });
    Ok(Return::Values(0))
}

/// The arguments of `register_function`, but for the callback, which is left on top of the stack.
#[derive(Default)]
struct Details {
    name: Option<Box<[u8]>>,
    flags: ScriptFlags,
    description: Option<Box<[u8]>>,
}

fn positional_arguments(stack: &mut Stack) -> Result<Details, Fault> {
    let name = (stack.text(1))
        .ok_or(refusal("ERR first argument to redis.register_function must be a string"))?;
    if stack.get(2) != Value::Function {
        return Err(refusal("ERR second argument to redis.register_function must be a function"));
    }
    Ok(Details { name: Some(name.into()), ..Details::default() })
}

fn named_arguments(stack: &mut Stack) -> Result<Details, Fault> {
    if stack.get(1) != Value::Table {
        return Err(refusal(
            "ERR calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).",
        ));
    }
    let mut details = Details::default();
    let wrong_type = |name: &str, kind: &str| {
        let text = format!("ERR {name} argument given to redis.register_function must be a {kind}");
        Fault::Reply(text.into())
    };
    let text = |stack: &Stack, name| {
        stack.text(TOP).map(Box::from).ok_or_else(|| wrong_type(name, "string"))
    };
    let mut callback_key = None;
    stack.for_each_entry(1, |stack| {
        let Value::String(key) = stack.get(-2) else {
            return Err(refusal(
                "ERR named argument key given to redis.register_function is not a string",
            ));
        };
        match &*key.to_ascii_lowercase() {
            b"function_name" => details.name = Some(text(stack, "function_name")?),
            b"description" => details.description = Some(text(stack, "description")?),
            b"flags" => details.flags = flags(stack)?,
            b"callback" if stack.get(TOP) == Value::Function => {
                callback_key = Some(key.to_vec());
            }
            b"callback" => return Err(wrong_type("callback", "function")),
            _ => return Err(refusal("ERR unknown argument given to redis.register_function")),
        }
        Ok(())
    })?;
    match callback_key {
        Some(key) => stack.push_string(key),
        None => stack.push_nil(),
    }
    stack.get_entry(1);
    Ok(details)
}

/// From the list on top.
fn flags(stack: &mut Stack) -> Result<ScriptFlags, Fault> {
    let list = stack.len();
    if stack.get(list) != Value::Table {
        return Err(refusal(
            "ERR flags argument to redis.register_function must be a table representing function flags",
        ));
    }
    let mut flags = ScriptFlags::empty();
    for position in 1..=stack.table_len(list) {
        stack.get_item(list, position);
        let flag = stack.text(TOP).and_then(|name| ScriptFlags::named(&name.to_ascii_lowercase()));
        flags |= flag.ok_or(refusal("ERR unknown flag given"))?;
        stack.pop(1);
    }
    Ok(flags)
}
