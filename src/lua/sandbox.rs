//! The globals that scripts see: what is harmless of Lua's own, and the libraries of Redis, all read-only.

use std::rc::Rc;

use super::globals::fixed;
use super::proxy::{hide_metatables, protect};
use super::vm::{Fault, Index, REGISTRY, Stack, TOP, Vm};
use super::{Kind, api, bit, guards, json, msgpack, random, script, structs};

/// What is kept of Lua's base library. The rest reaches files, other scripts' environments or finalizers.
const BASE: &str = "_VERSION assert collectgarbage error gcinfo getmetatable ipairs next pairs \
                    rawequal rawget rawset select setmetatable tonumber tostring type xpcall";
const STANDARD_LIBRARIES: [&str; 4] = ["coroutine", "math", "string", "table"];

pub fn new_vm(kind: Kind) -> Rc<Vm> {
    let vm = Vm::new();
    set_up(&mut vm.stack(), kind);
    Rc::new(vm)
}

fn set_up(stack: &mut Stack, kind: Kind) {
    stack.open_libraries();
    hide_metatables(stack);
    stack.push_table(0);
    keep_standard_library(stack);
    let libraries: [(_, fn(&mut Stack)); 4] = [
        ("bit", bit::open),
        ("cjson", json::open),
        ("cmsgpack", msgpack::open),
        ("struct", structs::open),
    ];
    for (name, open) in libraries {
        open(stack);
        protect(stack);
        stack.set_field(name);
    }
    api::open(stack, kind);
    set_api(stack);
    refuse_unknown_names(stack);
    stack.push_copy(fixed::GLOBALS);
    protect(stack);
    stack.push_copy(TOP);
    stack.set_globals();
    stack.set_field("_G");

    stack.push_native(script::note_error_place, 0);
    stack.push_string("KEYS");
    stack.push_string("ARGV");
    stack.push_table(0);
    if kind == Kind::Function {
        api::open_for_loading(stack);
        refuse_unknown_names(stack);
        set_api(stack);
        refuse_unknown_names(stack);
    }
}

/// Copies what is harmless into the table on top, and puts the guards in.
fn keep_standard_library(stack: &mut Stack) {
    let (kept, standard) = (stack.len(), stack.len() + 1);
    stack.push_globals();
    stack.push_copy(kept);
    for name in BASE.split_whitespace().chain(STANDARD_LIBRARIES) {
        stack.get_field(standard, name);
        stack.set_field(name);
    }
    guards::install(stack);
    stack.get_field(TOP, "math");
    random::install(stack);
    stack.pop(1);
    for name in STANDARD_LIBRARIES {
        stack.get_field(TOP, name);
        protect(stack);
        stack.set_field(name);
    }
    stack.push_table(0);
    stack.get_field(standard, "os");
    stack.get_field(TOP, "clock");
    stack.replace(-2);
    stack.set_field("clock");
    protect(stack);
    stack.set_field("os");
    protect_string_metatable(stack, kept);
    stack.resize(kept);
    // The registry's list of libraries would keep the rest alive, for the collector to walk.
    stack.push_string("_LOADED");
    stack.push_nil();
    stack.set_entry(REGISTRY);
}

/// All strings share one metatable, so a method put there would run in other users' scripts (CVE-2025-46818).
fn protect_string_metatable(stack: &mut Stack, globals: Index) {
    stack.push_string("");
    stack.get_metatable(TOP);
    stack.push_table(0);
    stack.get_field(globals, "string");
    stack.set_field("__index");
    protect(stack);
    stack.set_field("__metatable");
    stack.pop(2);
}

/// Stores the top table, under both of its names, in the one below.
fn set_api(stack: &mut Stack) {
    protect(stack);
    stack.push_copy(TOP);
    stack.push_string("server");
    stack.insert(-2);
    stack.set_entry(-4);
    stack.set_field("redis");
}

/// Makes it an error to read what the top table does not have.
fn refuse_unknown_names(stack: &mut Stack) {
    stack.push_table(0);
    stack.set_natives(&[("__index", |stack| {
        let name = stack.text_argument(2)?;
        let start = b"Script attempted to access nonexistent global variable '";
        Err(Fault::new([start, name, b"'"].concat()))
    })]);
    stack.set_metatable();
}
