//! Rust functions that Lua calls, and the one place where their errors are raised.

use std::ffi::{c_int, c_void};
use std::{mem, ptr};

use mlua_sys as ffi;

use super::stack::lua;
use super::{Index, Shared, Stack, TOP, Value, truncate};
use crate::resp::Error;

/// About a third of a millisecond.
const INSTRUCTIONS_BETWEEN_POLLS: c_int = 100_000;
/// Lua counts them in a byte, and the function itself is one.
const MAX_UPVALUES: Index = 254;

/// It finds its arguments on the stack.
pub type Native = fn(&mut Stack) -> NativeResult;
pub type NativeResult = Result<Return, Fault>;

#[derive(Clone, Copy)]
pub enum Return {
    /// So many from the top of the stack.
    Values(Index),
    /// The call goes on to the function of Lua's library that is the first upvalue.
    Builtin,
}

pub enum Fault {
    /// A message, which gets the caller's source and line in front.
    Message(Vec<u8>),
    /// What is wrong with the argument at this index.
    Argument(Index, String),
    /// A table with this text as its `err`, as the `redis` library raises.
    Reply(Error),
    /// The value on top of the stack.
    Thrown,
}

impl Fault {
    pub fn new(message: impl Into<Vec<u8>>) -> Self {
        Self::Message(message.into())
    }

    pub fn argument(index: Index, message: impl Into<String>) -> Self {
        Self::Argument(index, message.into())
    }
}

/// What is left of a native function's result once nothing is owned.
#[derive(Clone, Copy)]
enum Exit {
    Return(Return),
    Raise,
    RaiseAbout(Index),
}

impl Stack<'_> {
    /// Pushes a function, and gives it the top `upvalues` values.
    pub fn push_native(&mut self, function: Native, upvalues: Index) {
        assert!((0..=MAX_UPVALUES).contains(&upvalues));
        self.grow();
        lua!(self.lua_pushlightuserdata(function as *mut c_void));
        self.insert(-1 - upvalues);
        self.shrink(upvalues);
        lua!(self.lua_pushcclosure(enter, 1 + upvalues));
    }

    /// The index of the running function's upvalue, counted from 1.
    pub const fn upvalue(number: Index) -> Index {
        ffi::lua_upvalueindex(1 + number)
    }

    /// Stores functions in the table on top.
    pub fn set_natives(&mut self, functions: &[(&str, Native)]) {
        for &(name, function) in functions {
            self.push_native(function, 0);
            self.set_field(name);
        }
    }

    pub fn push_error(&mut self, text: &[u8]) {
        self.push_table(0);
        self.push_string(text);
        self.set_field("err");
    }

    /// Lets the host end the script.
    pub fn poll(&self) -> Result<(), Fault> {
        self.shared.host(|host| host.poll()).map_err(|error| self.interrupt(error))
    }

    /// Ends the script: whatever catches this error meets it again at its next instruction.
    #[cold]
    pub fn interrupt(&self, error: Error) -> Fault {
        self.shared.is_interrupted.set(true);
        self.arm_hook();
        Fault::Reply(error)
    }

    pub(super) fn arm_hook(&self) {
        let count = if self.shared.is_interrupted.get() { 1 } else { INSTRUCTIONS_BETWEEN_POLLS };
        lua!(self.lua_sethook(Some(hook), ffi::LUA_MASKCOUNT, count));
    }

    pub fn expected(&self, index: Index, wanted: &str) -> Fault {
        Fault::argument(index, format!("{wanted} expected, got {}", self.type_name(index)))
    }

    pub fn text_argument(&self, index: Index) -> Result<&[u8], Fault> {
        self.text(index).ok_or_else(|| self.expected(index, "string"))
    }

    /// Lends a [`text_argument`](Self::text_argument) to `work`, which may use the stack above it.
    pub fn with_text_argument<R>(
        &mut self,
        index: Index,
        work: impl FnOnce(&mut Self, &[u8]) -> Result<R, Fault>,
    ) -> Result<R, Fault> {
        self.text_argument(index)?;
        self.with_text(index, work)
    }

    #[inline]
    pub fn number_argument(&self, index: Index) -> Result<f64, Fault> {
        self.number(index).ok_or_else(|| self.expected(index, "number"))
    }

    pub fn int_argument(&self, index: Index) -> Result<i64, Fault> {
        self.number_argument(index).map(truncate)
    }

    /// `default` stands in for nil.
    pub fn int_argument_or(&self, index: Index, default: i64) -> Result<i64, Fault> {
        if self.get(index) == Value::Nil { Ok(default) } else { self.int_argument(index) }
    }

    pub fn table_argument(&self, index: Index) -> Result<(), Fault> {
        if self.get(index) == Value::Table { Ok(()) } else { Err(self.expected(index, "table")) }
    }

    /// Moves a fault onto the stack.
    #[cold]
    fn push_fault(&mut self, fault: Fault) -> Exit {
        if !matches!(fault, Fault::Thrown) && !self.has_room(4) {
            self.resize(0);
        }
        match fault {
            Fault::Message(message) => {
                self.grow();
                lua!(self.luaL_where(1));
                self.push_string([self.text(TOP).unwrap_or_default(), &message].concat());
            }
            Fault::Argument(index, message) => {
                self.push_string(message);
                return Exit::RaiseAbout(index);
            }
            Fault::Reply(error) => self.push_error(error.text()),
            Fault::Thrown => _ = self.place(TOP),
        }
        Exit::Raise
    }
}

/// Runs Rust code for Lua, and then does what may raise an error. No frame from here to Lua's owns anything.
///
/// # Safety
/// `state` is a thread of a [`Vm`](super::Vm), and has just called a C function, or else its hook.
#[inline(always)]
unsafe fn run(state: *mut ffi::lua_State, function: Native, is_function: bool) -> c_int {
    let mut shared = ptr::null_mut();
    // SAFETY: the allocator's pointer is the interpreter's `Shared`.
    let shared = unsafe {
        ffi::lua_getallocf(state, &mut shared);
        &*shared.cast::<Shared>()
    };
    // SAFETY: the caller's promise.
    let mut stack = unsafe { Stack::new(state, shared, is_function) };
    shared.may_raise.set(false);
    let exit = function(&mut stack).map_or_else(|fault| stack.push_fault(fault), Exit::Return);
    assert!(stack.state == state, "the stack was exchanged for another");
    if let Exit::Return(Return::Values(count)) = exit {
        stack.shrink(count);
    }
    shared.may_raise.set(true);
    // SAFETY: `push_fault` has left the error on top. A builtin gets the call that was meant for it.
    unsafe {
        match exit {
            Exit::Return(Return::Values(count)) => count,
            Exit::Return(Return::Builtin) => {
                ffi::lua_tocfunction(state, Stack::upvalue(1)).map_or(0, |builtin| builtin(state))
            }
            Exit::Raise => ffi::lua_error(state),
            Exit::RaiseAbout(index) => {
                ffi::luaL_argerror(state, index, ffi::lua_tostring(state, TOP))
            }
        }
    }
}

unsafe extern "C-unwind" fn enter(state: *mut ffi::lua_State) -> c_int {
    // SAFETY: only `push_native` makes closures of this, and scripts cannot reach upvalues.
    unsafe {
        let function = ffi::lua_touserdata(state, Stack::upvalue(0));
        run(state, mem::transmute::<*mut c_void, Native>(function), true)
    }
}

unsafe extern "C-unwind" fn hook(state: *mut ffi::lua_State, _: *mut ffi::lua_Debug) {
    let poll: Native = |stack| {
        stack.poll()?;
        // This thread may still have the count of an earlier interruption.
        stack.arm_hook();
        Ok(Return::Values(0))
    };
    // SAFETY: only `arm_hook` installs this.
    unsafe { run(state, poll, false) };
}

/// An error that reaches the client as it stands.
pub const fn refusal(text: &'static str) -> Fault {
    Fault::Reply(Error::new(text))
}
