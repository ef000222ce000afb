//! The interpreter behind its C interface. All `unsafe` of the scripts is in this folder.
//!
//! Lua raises an error with `longjmp`, which must not pass a Rust frame that owns anything. So Rust
//! code uses only calls that cannot raise, and returns a [`Fault`] for `native.rs` to raise. Those calls
//! run no metamethod, there are no finalizers, and while Rust code runs, a lack of memory aborts.
#![allow(unsafe_code)]

mod floats;
mod native;
mod stack;
#[cfg(test)]
mod tests;

use std::alloc::{self, Layout};
use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::rc::Rc;

use mlua_sys as ffi;

pub use self::floats::{print_float, read_float, truncate};
pub use self::native::{Fault, Native, NativeResult, Return, refusal};
pub use self::stack::{
    BYTECODE_MARK, Collector, Index, MAX_TABLE_LEN, REGISTRY, RegistryKey, Results, Stack, TOP,
    Value,
};
use super::{Host, ScriptFlags};
use crate::resp::{Reply, Request};

/// Enough for any of Lua's own types.
const ALIGN_BYTES: usize = 8;

pub struct Vm {
    main: NonNull<ffi::lua_State>,
    /// Lua holds its address.
    shared: Rc<Shared>,
}

/// What the native functions of one interpreter share.
#[derive(Default)]
pub struct Shared {
    /// Set only within [`Vm::with_host`].
    host: Cell<Option<NonNull<dyn Host>>>,
    /// Whether the innermost frames are Lua's, so that an error may be raised.
    may_raise: Cell<bool>,
    is_running: Cell<bool>,
    is_main_stack_lent: Cell<bool>,
    /// The host has ended the script.
    pub is_interrupted: Cell<bool>,
    /// The script may have changed the collector's settings.
    pub is_collector_tuned: Cell<bool>,
    /// The buffers of `redis.call`. The reply's protocol is the one that the script has chosen.
    pub call_buffers: RefCell<(Request, Reply)>,
    /// Where the error that ends the script was raised, as `source:line`.
    pub error_place: Cell<Option<Vec<u8>>>,
    /// The functions of the library that is being loaded.
    pub registered: RefCell<Option<Vec<Registration>>>,
}

/// A function whose library has not finished loading.
pub struct Registration {
    pub name: Box<[u8]>,
    pub flags: ScriptFlags,
    pub description: Option<Box<[u8]>>,
    pub callback: RegistryKey,
}

impl Vm {
    /// An interpreter with no libraries.
    pub fn new() -> Self {
        let shared = Rc::<Shared>::default();
        // SAFETY: `shared` outlives the state, and is never borrowed mutably.
        let main = unsafe { ffi::lua_newstate(allocate, Rc::as_ptr(&shared).cast_mut().cast()) };
        let vm = Self { main: NonNull::new(main).expect("a lack of memory aborts"), shared };
        vm.stack().arm_hook();
        vm
    }

    /// The stack of the main thread.
    #[inline]
    pub fn stack(&self) -> MainStack<'_> {
        assert!(!self.shared.is_main_stack_lent.replace(true), "the main stack is in use");
        // SAFETY: code runs only through a main stack, so without one the thread is in its lowest frame.
        MainStack(unsafe { Stack::new(self.main.as_ptr(), &self.shared, false) }, &self.shared)
    }

    /// It can be asked while a script runs.
    pub fn memory_bytes(&self) -> usize {
        // SAFETY: the state is open, and counting changes nothing.
        let count =
            |unit: Collector| unsafe { ffi::lua_gc(self.main.as_ptr(), unit as i32, 0) as usize };
        count(Collector::CountKib) * 1024 + count(Collector::CountRest)
    }

    pub fn is_running(&self) -> bool {
        self.shared.is_running.get()
    }

    /// Lets native functions reach `host` during `work`.
    #[inline]
    pub fn with_host<R>(&self, host: &mut dyn Host, work: impl FnOnce() -> R) -> R {
        assert!(!self.shared.is_running.replace(true), "scripts do not nest");
        // SAFETY: only the lifetime changes, and the pointer is withdrawn before the borrow ends.
        let host = unsafe {
            std::mem::transmute::<NonNull<dyn Host + '_>, NonNull<dyn Host>>(host.into())
        };
        self.shared.host.set(Some(host));
        let result = work();
        self.shared.host.set(None);
        self.shared.is_running.set(false);
        self.shared.is_interrupted.set(false);
        result
    }
}

/// The one [`Stack`] of an interpreter's main thread.
pub struct MainStack<'a>(Stack<'a>, &'a Shared);

impl<'a> Deref for MainStack<'a> {
    type Target = Stack<'a>;

    fn deref(&self) -> &Stack<'a> {
        &self.0
    }
}

impl DerefMut for MainStack<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl Drop for MainStack<'_> {
    fn drop(&mut self) {
        // If the stack has been swapped out, it is still about, and no second one may be made.
        self.1.is_main_stack_lent.set(!ptr::eq(self.0.shared, self.1));
    }
}

impl Shared {
    #[inline]
    pub fn host<R>(&self, work: impl FnOnce(&mut dyn Host) -> R) -> R {
        let mut host = self.host.take().expect("Lua code runs only with a host");
        // SAFETY: `with_host` keeps the host borrowed, and taking the pointer makes this its only use.
        let result = work(unsafe { host.as_mut() });
        self.host.set(Some(host));
        result
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        // Closing in the middle of a cycle of the collector was CVE-2024-46981.
        self.stack().collector(Collector::Collect, 0);
        // SAFETY: every `Stack` borrows this value, so none is left.
        unsafe { ffi::lua_close(self.main.as_ptr()) }
    }
}

/// A value that is kept from the collector, and keeps its interpreter open.
pub struct Reference {
    pub vm: Rc<Vm>,
    key: RegistryKey,
}

impl Reference {
    pub fn new(vm: &Rc<Vm>, key: RegistryKey) -> Self {
        Self { vm: vm.clone(), key }
    }

    #[inline]
    pub fn push(&self, stack: &Stack) {
        stack.get_item(REGISTRY, self.key.0 as usize);
    }
}

impl Drop for Reference {
    fn drop(&mut self) {
        let state = self.vm.main.as_ptr();
        // SAFETY: with room for one value, this leaves the stack as it was, even under a running script.
        unsafe {
            if ffi::lua_checkstack(state, 1) != 0 {
                ffi::luaL_unref(state, REGISTRY, self.key.0);
            }
        }
    }
}

/// Gives Lua its memory from the server's allocator, so that `maxmemory` counts it.
unsafe extern "C" fn allocate(
    shared: *mut c_void,
    block: *mut c_void,
    old_bytes: usize,
    new_bytes: usize,
) -> *mut c_void {
    // SAFETY: Lua passes back the pointer of `Vm::new`, and names a block by the size that it asked for.
    // No size is near `isize::MAX`: each is a small multiple of sizes that are in memory.
    unsafe {
        let layout = |bytes| Layout::from_size_align_unchecked(bytes, ALIGN_BYTES);
        let new = match (old_bytes, new_bytes) {
            (0, 0) => return ptr::null_mut(),
            (_, 0) => {
                alloc::dealloc(block.cast(), layout(old_bytes));
                return ptr::null_mut();
            }
            (0, _) => alloc::alloc(layout(new_bytes)),
            _ => alloc::realloc(block.cast(), layout(old_bytes), new_bytes),
        };
        if new.is_null() && !(*shared.cast::<Shared>()).may_raise.get() {
            alloc::handle_alloc_error(layout(new_bytes));
        }
        new.cast()
    }
}
