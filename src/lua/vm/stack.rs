//! The stack through which values pass to and from Lua. Nothing here raises an error.

use std::cell::Cell;
use std::ffi::{CStr, CString, c_int};
use std::{mem, ptr, slice};

use mlua_sys as ffi;

use super::Shared;
use crate::base::words::until_nul;

/// A place on the stack: from 1 at the bottom, or from -1 at the top.
pub type Index = c_int;

pub const TOP: Index = -1;
pub const REGISTRY: Index = ffi::LUA_REGISTRYINDEX;
/// Lua raises an error when a table grows far beyond this.
pub const MAX_TABLE_LEN: usize = 1 << 26;

/// The stack of the running native function, or of the main thread between scripts. There is one for each.
///
/// A string borrows the stack, and whatever removes or replaces a value needs it exclusively, so no string
/// outlasts its place. A bad index, or a value of the wrong type, is a panic.
pub struct Stack<'a> {
    pub(super) state: *mut ffi::lua_State,
    pub shared: &'a Shared,
    len: Cell<Index>,
    /// How many values Lua has room for.
    capacity: Cell<Index>,
    /// The values up to here are lent out, and must stay as they are.
    floor: Index,
    /// Whether a table is being gone through, which a change to any table might derail.
    is_traversing: bool,
    has_upvalues: bool,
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

/// A place in the registry.
pub struct RegistryKey(pub(super) Index);

/// Calls a function of the C interface that raises no error and takes no pointer to be followed.
macro_rules! lua {
    ($stack:ident.$function:ident($($argument:expr),*)) => {{
        // SAFETY: the state is open while the stack borrows it, and the method has checked indexes, types and room.
        unsafe { ffi::$function($stack.state, $($argument),*) }
    }};
}
pub(super) use lua;

/// The checks.
impl<'a> Stack<'a> {
    /// # Safety
    /// `state` is a thread of the interpreter of `shared`, and no other `Stack` for its frame is used while this
    /// one lives. With `has_upvalues`, the frame is that of a C function that Lua has just called.
    #[inline]
    pub(super) unsafe fn new(
        state: *mut ffi::lua_State,
        shared: &'a Shared,
        has_upvalues: bool,
    ) -> Self {
        // SAFETY: the caller's promise.
        let len = unsafe { ffi::lua_gettop(state) };
        // Lua gives every frame this much room: a function's above its arguments, and any other at least in all.
        let capacity =
            if has_upvalues { len + ffi::LUA_MINSTACK } else { len.max(ffi::LUA_MINSTACK) };
        Self {
            state,
            shared,
            len: len.into(),
            capacity: capacity.into(),
            floor: 0,
            is_traversing: false,
            has_upvalues,
        }
    }

    /// Counts from the bottom, unless the index names the registry or an upvalue. A place above the top holds nil.
    #[inline(always)]
    pub(super) fn place(&self, index: Index) -> Index {
        match index {
            1.. | REGISTRY => index,
            ..ffi::LUA_GLOBALSINDEX if self.has_upvalues => index,
            _ => Some(self.len() + 1 + index)
                .filter(|&place| index < 0 && place > 0)
                .expect("no such index"),
        }
    }

    #[inline(always)]
    fn table_at(&self, index: Index) -> Index {
        let place = self.place(index);
        assert!(lua!(self.lua_type(place)) == ffi::LUA_TTABLE, "not a table");
        place
    }

    /// A place whose value may be replaced.
    #[inline(always)]
    fn own_place(&self, index: Index) -> Index {
        Some(self.place(index))
            .filter(|&place| place > self.floor && place <= self.len())
            .expect("no such index")
    }

    /// Comes before one value is pushed.
    #[inline(always)]
    pub(super) fn grow(&self) {
        assert!(self.len() < self.capacity.get() || self.has_room(1), "the stack is full");
        self.len.set(self.len() + 1);
    }

    /// Comes before `count` values are popped.
    #[inline(always)]
    pub(super) fn shrink(&mut self, count: Index) {
        assert!((0..=self.len() - self.floor).contains(&count), "not that many values to pop");
        self.len.set(self.len() - count);
    }

    /// Runs `work` while the values up to `place` cannot be removed or replaced.
    #[inline]
    fn lending<R>(
        &mut self,
        place: Index,
        is_traversing: bool,
        work: impl FnOnce(&mut Self) -> R,
    ) -> R {
        let before = (self.state, self.floor, self.is_traversing);
        (self.floor, self.is_traversing) =
            (self.floor.max(place), self.is_traversing || is_traversing);
        let result = work(self);
        assert!(self.state == before.0, "the stack was exchanged for another");
        (_, self.floor, self.is_traversing) = before;
        result
    }
}

/// The stack itself.
impl Stack<'_> {
    /// The index of the top value, which in a native function starts as the number of arguments.
    #[inline]
    pub fn len(&self) -> Index {
        self.len.get()
    }

    /// Drops values, or adds nils.
    #[inline(always)]
    pub fn resize(&mut self, len: Index) {
        (self.len()..len).for_each(|_| self.push_nil());
        if self.len() != len {
            self.pop(self.len() - len);
        }
    }

    #[inline]
    pub fn pop(&mut self, count: Index) {
        self.shrink(count);
        lua!(self.lua_settop(self.len()));
    }

    /// Makes room for `count` more values, if a stack may hold so many. Whoever may push many asks first.
    #[inline]
    pub fn has_room(&self, count: usize) -> bool {
        let count =
            c_int::try_from(count).ok().filter(|&count| lua!(self.lua_checkstack(count)) != 0);
        count
            .inspect(|count| self.capacity.set(self.capacity.get().max(self.len() + count)))
            .is_some()
    }

    #[inline]
    pub fn push_copy(&self, index: Index) {
        let place = self.place(index);
        self.grow();
        lua!(self.lua_pushvalue(place));
    }

    /// Moves the top value to `index`, in place of what is there.
    pub fn replace(&mut self, index: Index) {
        let place = self.own_place(index);
        self.shrink(1);
        lua!(self.lua_replace(place));
    }

    /// Moves the top value to `index`, and what was there upwards.
    pub fn insert(&mut self, index: Index) {
        let place = self.own_place(index);
        lua!(self.lua_insert(place));
    }
}

/// Single values.
impl Stack<'_> {
    #[inline(always)]
    pub fn get(&self, index: Index) -> Value<'_> {
        let place = self.place(index);
        match lua!(self.lua_type(place)) {
            ffi::LUA_TNONE | ffi::LUA_TNIL => Value::Nil,
            ffi::LUA_TBOOLEAN => Value::Bool(lua!(self.lua_toboolean(place)) != 0),
            ffi::LUA_TNUMBER => Value::Number(lua!(self.lua_tonumber(place))),
            ffi::LUA_TSTRING => Value::String(self.text_at(place).unwrap_or_default()),
            ffi::LUA_TTABLE => Value::Table,
            ffi::LUA_TFUNCTION => Value::Function,
            ffi::LUA_TLIGHTUSERDATA => Value::Null,
            _ => Value::Other,
        }
    }

    /// A string, or a number, which turns into a string where it lies.
    #[inline]
    pub fn text(&self, index: Index) -> Option<&[u8]> {
        let place = self.place(index);
        let is_key = self.is_traversing && place <= self.floor;
        assert!(
            !is_key || lua!(self.lua_type(place)) != ffi::LUA_TNUMBER,
            "a table's key must stay a number"
        );
        self.text_at(place)
    }

    #[inline]
    fn text_at(&self, place: Index) -> Option<&[u8]> {
        let mut len = 0;
        // SAFETY: Lua gives a string's bytes with their number, never moves them, and keeps them while the string
        // is in its place. Only an exclusive borrow can change what is there.
        unsafe {
            let bytes = ffi::lua_tolstring(self.state, place, &mut len);
            (!bytes.is_null()).then(|| slice::from_raw_parts(bytes.cast(), len))
        }
    }

    /// Lends the [`text`](Self::text) at `index`, or an empty one, to `work`, which may use the stack above it.
    pub fn with_text<R>(&mut self, index: Index, work: impl FnOnce(&mut Self, &[u8]) -> R) -> R {
        let text = ptr::from_ref(self.text(index).unwrap_or_default());
        let place = if text.is_empty() { 0 } else { self.place(index) };
        // SAFETY: the string stays in its place for as long as `work` has it. An upvalue is never replaced.
        self.lending(place, false, |stack| work(stack, unsafe { &*text }))
    }

    /// A number, or a string that reads as one.
    #[inline]
    pub fn number(&self, index: Index) -> Option<f64> {
        let place = self.place(index);
        let number = lua!(self.lua_tonumber(place));
        (number != 0.0 || lua!(self.lua_isnumber(place)) != 0).then_some(number)
    }

    pub fn type_name(&self, index: Index) -> &'static str {
        // SAFETY: the index is checked, and the names are static C strings.
        unsafe { CStr::from_ptr(ffi::luaL_typename(self.state, self.place(index))) }
            .to_str()
            .unwrap_or("?")
    }

    #[inline]
    pub fn push_nil(&self) {
        self.grow();
        lua!(self.lua_pushnil());
    }

    #[inline]
    pub fn push_bool(&self, value: bool) {
        self.grow();
        lua!(self.lua_pushboolean(value.into()));
    }

    #[inline]
    pub fn push_number(&self, value: f64) {
        self.grow();
        lua!(self.lua_pushnumber(value));
    }

    #[inline]
    pub fn push_string(&self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        self.grow();
        // SAFETY: there is room, and Lua copies just these bytes.
        unsafe { ffi::lua_pushlstring(self.state, text.as_ptr().cast(), text.len()) };
    }

    pub fn push_null(&self) {
        self.grow();
        lua!(self.lua_pushlightuserdata(ptr::null_mut()));
    }
}

/// Tables, always without their metamethods. A getter pushes, and a setter pops.
impl Stack<'_> {
    /// A new table with room for a list of `len` items.
    #[inline]
    pub fn push_table(&self, len: usize) {
        self.grow();
        lua!(self.lua_createtable(len.min(MAX_TABLE_LEN) as c_int, 0));
    }

    /// What `#` gives.
    pub fn table_len(&self, table: Index) -> usize {
        let table = self.table_at(table);
        lua!(self.lua_objlen(table))
    }

    #[inline]
    pub fn get_item(&self, table: Index, position: usize) {
        let table = self.table_at(table);
        self.grow();
        lua!(self.lua_rawgeti_(table, position as c_int));
    }

    #[inline(always)]
    pub fn set_item(&mut self, table: Index, position: usize) {
        assert!(position <= MAX_TABLE_LEN && !self.is_traversing);
        let table = self.table_at(table);
        self.shrink(1);
        lua!(self.lua_rawseti_(table, position as c_int));
    }

    /// Replaces the key on top by its value.
    #[inline]
    pub fn get_entry(&mut self, table: Index) {
        let (table, _) = (self.table_at(table), self.own_place(TOP));
        lua!(self.lua_rawget_(table));
    }

    /// Takes a key and the value above it. Returns false, and stores nothing, if the key is nil or NaN.
    #[inline(always)]
    pub fn set_entry(&mut self, table: Index) -> bool {
        assert!(!self.is_traversing);
        let (table, key) = (self.table_at(table), self.own_place(-2));
        let is_valid = match lua!(self.lua_type(key)) {
            ffi::LUA_TNUMBER => !lua!(self.lua_tonumber(key)).is_nan(),
            kind => kind != ffi::LUA_TNIL,
        };
        if is_valid {
            self.shrink(2);
            lua!(self.lua_rawset(table))
        } else {
            self.pop(2)
        }
        is_valid
    }

    pub fn get_field(&self, table: Index, name: &str) -> Value<'_> {
        let table = self.table_at(table);
        self.push_string(name);
        lua!(self.lua_rawget_(table));
        self.get(TOP)
    }

    /// Stores the top value in the table below it.
    pub fn set_field(&mut self, name: &str) {
        self.push_string(name);
        self.insert(-2);
        self.set_entry(-3);
    }

    /// Calls `visit` with each key and, above it, its value. It can neither change a table nor run Lua code.
    pub fn for_each_entry<E>(
        &mut self,
        table: Index,
        mut visit: impl FnMut(&mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        let (table, key) = (self.table_at(table), self.len() + 1);
        self.push_nil();
        loop {
            self.grow();
            if lua!(self.lua_next(table)) == 0 {
                self.len.set(key - 1);
                return Ok(());
            }
            self.lending(key, true, &mut visit).inspect_err(|_| self.resize(key - 1))?;
            self.resize(key);
        }
    }

    /// Pushes a value's metatable, if it has one.
    #[inline]
    pub fn get_metatable(&self, index: Index) -> bool {
        let place = self.place(index);
        self.grow();
        let has_one = lua!(self.lua_getmetatable(place)) != 0;
        self.len.set(self.len() - Index::from(!has_one));
        has_one
    }

    /// Makes the top table the metatable of the table below it.
    pub fn set_metatable(&mut self) {
        let (table, _) = (self.table_at(-2), self.table_at(TOP));
        self.shrink(1);
        lua!(self.lua_setmetatable(table));
    }

    pub fn push_globals(&self) {
        self.grow();
        lua!(self.lua_pushvalue(ffi::LUA_GLOBALSINDEX));
    }

    /// Makes the top table the environment of all code that is compiled from now on.
    pub fn set_globals(&mut self) {
        self.table_at(TOP);
        self.shrink(1);
        lua!(self.lua_replace(ffi::LUA_GLOBALSINDEX));
    }

    /// Moves the top value into the registry.
    pub fn keep(&mut self) -> RegistryKey {
        assert!(self.has_room(1) && !self.is_traversing);
        self.shrink(1);
        RegistryKey(lua!(self.luaL_ref(REGISTRY)))
    }
}

/// Code.
impl Stack<'_> {
    /// Opens Lua's own libraries, but for `io`, `debug` and `package`.
    pub fn open_libraries(&mut self) {
        use ffi::{luaopen_base, luaopen_math, luaopen_os, luaopen_string, luaopen_table};
        for open in [luaopen_base, luaopen_table, luaopen_string, luaopen_math, luaopen_os] {
            self.grow();
            lua!(self.lua_pushcfunction(open));
            assert!(self.call(0, Results::None, None), "opening a library does not fail");
        }
    }

    /// Calls the function below the top `arguments`. If it fails, only the error takes their place.
    #[inline]
    pub fn call(&mut self, arguments: Index, results: Results, handler: Option<Index>) -> bool {
        assert!(arguments >= 0 && !self.is_traversing);
        self.shrink(1 + arguments);
        assert!(handler.is_none_or(|place| (1..=self.len()).contains(&place)), "no such index");
        self.shared.may_raise.set(true);
        let status = lua!(self.lua_pcall(arguments, results as c_int, handler.unwrap_or(0)));
        self.shared.may_raise.set(false);
        self.len.set(lua!(self.lua_gettop()));
        status == ffi::LUA_OK
    }

    /// Pushes the function that `source` compiles to, or else a message. Only `guards::compile` may call this.
    pub fn load(&self, source: &[u8], name: &[u8]) -> bool {
        assert!(source.first() != Some(&BYTECODE_MARK), "Lua does not verify bytecode");
        let name = CString::new(until_nul(name)).unwrap_or_default();
        self.grow();
        // SAFETY: both texts outlive the call, which catches its own errors.
        unsafe {
            ffi::luaL_loadbuffer(self.state, source.as_ptr().cast(), source.len(), name.as_ptr())
                == ffi::LUA_OK
        }
    }

    /// The source and line of the Lua code that has called the running native function, or the
    /// native function that has called it.
    pub fn caller(&self) -> Option<Vec<u8>> {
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
    pub fn collector(&self, order: Collector, amount: c_int) -> usize {
        lua!(self.lua_gc(order as c_int, amount)) as usize
    }
}

/// The first byte of compiled code.
pub const BYTECODE_MARK: u8 = 0x1B;

/// How many results a call leaves on the stack.
#[derive(Clone, Copy)]
#[repr(i32)]
pub enum Results {
    None = 0,
    One = 1,
    All = ffi::LUA_MULTRET,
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
