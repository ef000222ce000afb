//! The stack through which values pass to and from Lua. Nothing here raises an error.

use std::ffi::{CStr, CString, c_int};
use std::{mem, ptr, slice};

use mlua_sys as ffi;

use super::{Shared, Slot};
use crate::base::words::until_nul;

/// A place on the stack: from 1 at the bottom, or from -1 at the top.
pub type Index = c_int;

pub const TOP: Index = -1;
pub const REGISTRY: Index = ffi::LUA_REGISTRYINDEX;
/// Lua raises an error when a table grows far beyond this.
pub const MAX_TABLE_LEN: usize = 1 << 26;

/// The stack of the running native function, or of the main thread between scripts.
///
/// Its users keep the rules of Lua's C interface, which Lua asserts in a debug build: an index names
/// a value of the type that a method speaks of, a function that pushes more than 20 values first makes
/// [`room`](Self::has_room), and a string's bytes are used only while the string is on the stack.
#[derive(Clone, Copy)]
pub struct Stack<'a> {
    pub(super) state: *mut ffi::lua_State,
    pub shared: &'a Shared,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// Also a missing argument.
    Nil,
    Bool(bool),
    Number(f64),
    String(&'a [u8]),
    Table,
    Function,
    /// `cjson.null`, the only light userdata that scripts can get.
    Null,
    Other,
}

/// What the collector can be told.
#[derive(Clone, Copy)]
#[repr(i32)]
pub enum Collector {
    Stop = ffi::LUA_GCSTOP,
    Restart = ffi::LUA_GCRESTART,
    Collect = ffi::LUA_GCCOLLECT,
    CountKib = ffi::LUA_GCCOUNT,
    CountRest = ffi::LUA_GCCOUNTB,
    Step = ffi::LUA_GCSTEP,
    SetPause = ffi::LUA_GCSETPAUSE,
    SetStepFactor = ffi::LUA_GCSETSTEPMUL,
}

/// Calls a function of the C interface that raises no error and takes no pointer to be followed.
macro_rules! lua {
    ($stack:ident.$function:ident($($argument:expr),*)) => {{
        // SAFETY: the state is open while the stack borrows it, and users keep the rules of `Stack`.
        unsafe { ffi::$function($stack.state, $($argument),*) }
    }};
}
pub(super) use lua;

/// The stack itself.
impl Stack<'_> {
    /// The index of the top value, which in a native function starts as the number of arguments.
    #[inline]
    pub fn len(self) -> Index {
        lua!(self.lua_gettop())
    }

    /// Drops values, or adds nils.
    #[inline]
    pub fn resize(self, len: Index) {
        lua!(self.lua_settop(len));
    }

    #[inline]
    pub fn pop(self, count: Index) {
        lua!(self.lua_pop(count));
    }

    /// Makes room for `count` more values, if a stack may hold so many.
    #[inline]
    pub fn has_room(self, count: usize) -> bool {
        c_int::try_from(count).is_ok_and(|count| lua!(self.lua_checkstack(count)) != 0)
    }

    #[inline]
    pub fn push_copy(self, index: Index) {
        lua!(self.lua_pushvalue(index));
    }

    /// Moves the top value to `index`, in place of what is there.
    pub fn replace(self, index: Index) {
        lua!(self.lua_replace(index));
    }

    /// Moves the top value to `index`, and what was there upwards.
    pub fn insert(self, index: Index) {
        lua!(self.lua_insert(index));
    }
}

/// Single values.
impl<'a> Stack<'a> {
    #[inline(always)]
    pub fn get(self, index: Index) -> Value<'a> {
        match lua!(self.lua_type(index)) {
            ffi::LUA_TNONE | ffi::LUA_TNIL => Value::Nil,
            ffi::LUA_TBOOLEAN => Value::Bool(lua!(self.lua_toboolean(index)) != 0),
            ffi::LUA_TNUMBER => Value::Number(lua!(self.lua_tonumber(index))),
            ffi::LUA_TSTRING => Value::String(self.text(index).unwrap_or_default()),
            ffi::LUA_TTABLE => Value::Table,
            ffi::LUA_TFUNCTION => Value::Function,
            ffi::LUA_TLIGHTUSERDATA => Value::Null,
            _ => Value::Other,
        }
    }

    /// A string, or a number, which turns into a string where it lies.
    #[inline]
    pub fn text(self, index: Index) -> Option<&'a [u8]> {
        let mut len = 0;
        // SAFETY: Lua gives a string's bytes with their number, and never moves them.
        unsafe {
            let bytes = ffi::lua_tolstring(self.state, index, &mut len);
            (!bytes.is_null()).then(|| slice::from_raw_parts(bytes.cast(), len))
        }
    }

    /// A number, or a string that reads as one.
    #[inline]
    pub fn number(self, index: Index) -> Option<f64> {
        let number = lua!(self.lua_tonumber(index));
        (number != 0.0 || lua!(self.lua_isnumber(index)) != 0).then_some(number)
    }

    pub fn type_name(self, index: Index) -> &'static str {
        // SAFETY: the names are static C strings.
        unsafe { CStr::from_ptr(ffi::luaL_typename(self.state, index)) }.to_str().unwrap_or("?")
    }

    #[inline]
    pub fn push_nil(self) {
        lua!(self.lua_pushnil());
    }

    #[inline]
    pub fn push_bool(self, value: bool) {
        lua!(self.lua_pushboolean(value.into()));
    }

    #[inline]
    pub fn push_number(self, value: f64) {
        lua!(self.lua_pushnumber(value));
    }

    #[inline]
    pub fn push_string(self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        // SAFETY: Lua copies just these bytes.
        unsafe { ffi::lua_pushlstring(self.state, text.as_ptr().cast(), text.len()) };
    }

    pub fn push_null(self) {
        lua!(self.lua_pushlightuserdata(ptr::null_mut()));
    }
}

/// Tables, always without their metamethods. A getter pushes, and a setter pops.
impl<'a> Stack<'a> {
    /// A new table with room for a list of `len` items.
    #[inline]
    pub fn push_table(self, len: usize) {
        lua!(self.lua_createtable(len.min(MAX_TABLE_LEN) as c_int, 0));
    }

    /// What `#` gives.
    pub fn table_len(self, table: Index) -> usize {
        lua!(self.lua_objlen(table))
    }

    #[inline]
    pub fn get_item(self, table: Index, position: usize) {
        lua!(self.lua_rawgeti_(table, position as c_int));
    }

    #[inline]
    pub fn set_item(self, table: Index, position: usize) {
        lua!(self.lua_rawseti_(table, position as c_int));
    }

    /// Replaces the key on top by its value.
    #[inline]
    pub fn get_entry(self, table: Index) {
        lua!(self.lua_rawget_(table));
    }

    /// Takes a key and the value above it. Returns false, and stores nothing, if the key is nil or NaN.
    #[inline]
    pub fn set_entry(self, table: Index) -> bool {
        let is_valid = match lua!(self.lua_type(-2)) {
            ffi::LUA_TNUMBER => !lua!(self.lua_tonumber(-2)).is_nan(),
            kind => kind != ffi::LUA_TNIL,
        };
        if is_valid {
            lua!(self.lua_rawset(table))
        } else {
            self.pop(2)
        }
        is_valid
    }

    pub fn get_field(self, table: Index, name: &str) -> Value<'a> {
        let table = lua!(self.lua_absindex(table));
        self.push_string(name);
        self.get_entry(table);
        self.get(TOP)
    }

    /// Stores the top value in the table below it.
    pub fn set_field(self, name: &str) {
        self.push_string(name);
        self.insert(-2);
        self.set_entry(-3);
    }

    /// Calls `visit` with each key and, above it, its value. It must leave both, and the table, as they are.
    pub fn for_each_entry<E>(
        self,
        table: Index,
        mut visit: impl FnMut() -> Result<(), E>,
    ) -> Result<(), E> {
        let (table, len) = (lua!(self.lua_absindex(table)), self.len());
        self.push_nil();
        while lua!(self.lua_next(table)) != 0 {
            visit().inspect_err(|_| self.resize(len))?;
            self.pop(1);
        }
        Ok(())
    }

    /// Pushes a value's metatable, if it has one.
    #[inline]
    pub fn get_metatable(self, index: Index) -> bool {
        lua!(self.lua_getmetatable(index)) != 0
    }

    /// Makes the top table the metatable of the value below it.
    pub fn set_metatable(self) {
        lua!(self.lua_setmetatable(-2));
    }

    pub fn push_globals(self) {
        self.push_copy(ffi::LUA_GLOBALSINDEX);
    }

    /// Makes the top table the environment of all code that is compiled from now on.
    pub fn set_globals(self) {
        self.replace(ffi::LUA_GLOBALSINDEX);
    }

    /// Moves the top value into the registry.
    pub fn keep(self) -> Slot {
        Slot(lua!(self.luaL_ref(REGISTRY)))
    }

    pub(super) fn release(self, slot: &Slot) {
        lua!(self.luaL_unref(REGISTRY, slot.0));
    }
}

/// Code and memory.
impl Stack<'_> {
    /// Opens Lua's own libraries, but for `io`, `debug` and `package`.
    pub fn open_libraries(self) {
        use ffi::{luaopen_base, luaopen_math, luaopen_os, luaopen_string, luaopen_table};
        for open in [luaopen_base, luaopen_table, luaopen_string, luaopen_math, luaopen_os] {
            lua!(self.lua_pushcfunction(open));
            assert!(self.call(0, Some(0), None), "opening a library does not fail");
        }
    }

    /// Calls the function below the top `arguments`. If it fails, only the error takes their place.
    #[inline]
    pub fn call(self, arguments: Index, results: Option<Index>, handler: Option<Index>) -> bool {
        let (results, handler) = (results.unwrap_or(ffi::LUA_MULTRET), handler.unwrap_or(0));
        self.shared.may_raise.set(true);
        let status = lua!(self.lua_pcall(arguments, results, handler));
        self.shared.may_raise.set(false);
        status == ffi::LUA_OK
    }

    /// Pushes the function that `source` compiles to, or else a message. Only `guards::compile` may call this.
    pub fn load(self, source: &[u8], name: &[u8]) -> bool {
        let name = CString::new(until_nul(name)).unwrap_or_default();
        // SAFETY: both texts outlive the call, which catches its own errors.
        unsafe {
            ffi::luaL_loadbuffer(self.state, source.as_ptr().cast(), source.len(), name.as_ptr())
                == ffi::LUA_OK
        }
    }

    /// The source and line of the Lua code that has called the running native function, or the
    /// native function that has called it.
    pub fn caller(self) -> Option<Vec<u8>> {
        // SAFETY: the record is plain data. Lua fills it with C strings that live as long as the caller.
        unsafe {
            let mut frame: ffi::lua_Debug = mem::zeroed();
            for level in 1..=2 {
                if ffi::lua_getstack(self.state, level, &mut frame) == 0 {
                    return None;
                }
                ffi::lua_getinfo(self.state, c"Sl".as_ptr(), &mut frame);
                if CStr::from_ptr(frame.what) != c"C" {
                    break;
                }
            }
            let line = format!(":{}", frame.currentline);
            Some([CStr::from_ptr(frame.source).to_bytes(), line.as_bytes()].concat())
        }
    }

    #[inline]
    pub fn collector(self, order: Collector, amount: c_int) -> usize {
        lua!(self.lua_gc(order as c_int, amount)) as usize
    }

    pub fn memory_bytes(self) -> usize {
        self.collector(Collector::CountKib, 0) * 1024 + self.collector(Collector::CountRest, 0)
    }
}
