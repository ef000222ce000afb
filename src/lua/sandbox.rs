//! The globals that scripts see. Each shared table is reached only through an empty stand-in, a
//! proxy, that passes reads on and refuses writes.

use std::rc::Rc;

use super::vm::{Fault, Index, REGISTRY, Stack, TOP, Value, Vm};
use super::{Kind, api, bit, guards, json, msgpack, random, script, structs};

/// What stays at the bottom of the main thread's stack, where it costs least to reach.
pub mod fixed {
    use super::Index;

    /// The table behind `_G`.
    pub const GLOBALS: Index = 1;
    pub const ERROR_HANDLER: Index = 2;
    pub const KEYS_NAME: Index = 3;
    pub const ARGV_NAME: Index = 4;
    /// The globals of a library while it is loaded.
    pub const LOADING_GLOBALS: Index = 5;
    pub const LEN: Index = 5;
}

/// What is kept of Lua's base library. The rest reaches files, other scripts' environments or finalizers.
const BASE: &str = "_VERSION assert collectgarbage error gcinfo getmetatable ipairs next pairs \
                    rawequal rawget rawset select setmetatable tonumber tostring type xpcall";
const STANDARD_LIBRARIES: [&str; 4] = ["coroutine", "math", "string", "table"];
pub const READ_ONLY: &str = "Attempt to modify a readonly table";
/// In the registry: what `getmetatable` shows of a proxy.
const HIDDEN_METATABLE: &str = "hidden metatable";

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

/// Makes `_G` show one of the two fixed tables of globals.
pub fn show_globals(stack: &mut Stack, globals: Index) {
    stack.push_globals();
    stack.get_metatable(TOP);
    stack.push_copy(globals);
    stack.set_field("__index");
    stack.pop(2);
}

/// If the value is a proxy, pushes the table behind it, which no script may get hold of.
#[inline]
pub fn push_original(stack: &mut Stack, index: Index) -> bool {
    if stack.get(index) != Value::Table || !stack.get_metatable(index) {
        return false;
    }
    stack.pop(1);
    stack.push_copy(index);
    stack.get_entry(REGISTRY);
    let is_proxy = stack.get(TOP) == Value::Table;
    stack.pop((!is_proxy).into());
    is_proxy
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

/// Makes the proxy that stands for the metatable of every proxy, its own included.
fn hide_metatables(stack: &mut Stack) {
    stack.push_string(HIDDEN_METATABLE);
    stack.push_table(0);
    protect(stack);
    stack.get_metatable(TOP);
    stack.push_copy(-2);
    stack.set_field("__metatable");
    stack.pop(1);
    stack.set_entry(REGISTRY);
}

/// Replaces the top table by a proxy of it. The registry leads from the proxy back to the table.
fn protect(stack: &mut Stack) {
    let original = stack.len();
    stack.push_table(0);
    stack.push_table(0);
    stack.push_copy(original);
    stack.set_field("__index");
    stack.set_natives(&[("__newindex", |_| Err(Fault::new(READ_ONLY)))]);
    stack.get_field(REGISTRY, HIDDEN_METATABLE);
    stack.set_field("__metatable");
    stack.set_metatable();
    stack.push_copy(TOP);
    stack.push_copy(original);
    stack.set_entry(REGISTRY);
    stack.replace(original);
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
