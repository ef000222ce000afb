//! Where an interpreter keeps its globals.

use super::vm::{Index, Stack, TOP};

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

/// Makes `_G` show one of the two fixed tables of globals.
pub fn show_globals(stack: &mut Stack, globals: Index) {
    stack.push_globals();
    stack.get_metatable(TOP);
    stack.push_copy(globals);
    stack.set_field("__index");
    stack.pop(2);
}
