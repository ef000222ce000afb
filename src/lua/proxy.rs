//! Read-only tables. Scripts reach a shared table only through an empty stand-in, a proxy, that passes reads on and
//! refuses writes.

use super::vm::{Fault, Index, REGISTRY, Stack, TOP, Value};

pub const READ_ONLY: &str = "Attempt to modify a readonly table";
/// In the registry: what `getmetatable` shows of a proxy.
const HIDDEN_METATABLE: &str = "hidden metatable";

/// Makes the proxy that stands for the metatable of every proxy, its own included.
pub fn hide_metatables(stack: &mut Stack) {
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
pub fn protect(stack: &mut Stack) {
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
