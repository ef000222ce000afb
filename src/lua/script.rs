//! A compiled script or function, and how it is run.

use std::cell::Cell;
use std::mem;

use sha1::{Digest, Sha1};

use super::globals::fixed;
use super::to_reply::{self, Failures, Writer};
use super::vm::{
    Collector, MainStack, NativeResult, Reference, Results, Return, Stack, TOP, Value,
};
use super::{Host, ScriptFlags, guards};
use crate::base::hex;
use crate::base::words::until_nul;
use crate::resp::{Args, Error, Reply};

/// A script that has doubled the heap, and added this much, has its garbage collected at once.
/// Otherwise that would count against `maxmemory` until other scripts have run.
const NOTABLE_GARBAGE_KIB: usize = 1024;

/// Each kind has an interpreter of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Eval,
    Function,
}

pub struct Script {
    pub kind: Kind,
    /// A function's name, or a script's SHA-1.
    pub name: Box<[u8]>,
    /// `None` for a script without a shebang, which is judged command by command.
    pub flags: Option<ScriptFlags>,
    pub description: Option<Box<[u8]>>,
    pub(super) code: Reference,
    /// For the cache: its count of uses when this script was last used.
    pub(super) last_use: Cell<u64>,
}

/// A script that has ended, with its result or error still on the stack.
#[must_use]
pub struct Ended<'a> {
    script: &'a Script,
    stack: MainStack<'a>,
    has_returned: bool,
    heap_before_kib: usize,
}

impl Script {
    /// Whether its first line or its registration has this flag.
    pub fn declares(&self, flag: ScriptFlags) -> bool {
        self.flags.is_some_and(|flags| flags.contains(flag))
    }

    #[inline]
    pub fn run(&self, host: &mut dyn Host, keys: Args, arguments: Args) -> Ended<'_> {
        let (vm, mut stack) = (&self.code.vm, self.code.vm.stack());
        let heap_before_kib = stack.collector(Collector::CountKib, 0);
        self.code.push(&stack);
        for (name, words) in [(fixed::KEYS_NAME, keys), (fixed::ARGV_NAME, arguments)] {
            if self.kind == Kind::Eval {
                stack.push_copy(name);
                push_list(&mut stack, words);
                stack.set_entry(fixed::GLOBALS);
            } else {
                push_list(&mut stack, words);
            }
        }
        let count = if self.kind == Kind::Eval { 0 } else { 2 };
        let has_returned =
            vm.with_host(host, || stack.call(count, Results::One, Some(fixed::ERROR_HANDLER)));
        Ended { script: self, stack, has_returned, heap_before_kib }
    }
}

impl Ended<'_> {
    #[inline]
    pub fn reply(mut self, reply: &mut Reply) -> Failures {
        let stack = &mut *self.stack;
        let protocol = mem::take(&mut stack.shared.call_buffers.borrow_mut().1.protocol);
        let mut writer = Writer::new(reply, protocol);
        if self.has_returned {
            writer.value(stack, TOP);
        } else {
            let (mut text, is_counted) = describe_error(stack);
            if let Some(place) = stack.shared.error_place.take() {
                text.extend([b" script: ", &*self.script.name, b", on ", &place, b"."].concat());
            }
            writer.error(Error::join(&[&text]), is_counted);
        }
        clean_up(stack, self.heap_before_kib);
        writer.failures
    }
}

#[inline]
fn push_list(stack: &mut Stack, words: Args) {
    stack.push_table(words.len());
    for (word, position) in words.iter().zip(1..) {
        stack.push_string(word);
        stack.set_item(-2, position);
    }
}

/// The error handler of every script.
pub fn note_error_place(stack: &mut Stack) -> NativeResult {
    stack.shared.error_place.set(stack.caller());
    Ok(Return::Values(1))
}

/// The text of the error on top, and whether the statistics have seen it.
#[cold]
pub fn describe_error(stack: &Stack) -> (Vec<u8>, bool) {
    let error = stack.len();
    let text = match stack.get(error) {
        Value::Table => {
            stack.get_field(error, "err");
            let text = stack.text(TOP).unwrap_or(b"ERR unknown error");
            return (until_nul(text).to_vec(), to_reply::is_counted(stack, error));
        }
        Value::Bool(value) => if value { "true" } else { "false" }.as_bytes(),
        _ => stack.text(error).unwrap_or(stack.type_name(error).as_bytes()),
    };
    ([b"ERR ", until_nul(text)].concat(), false)
}

/// Leaves the interpreter as the next script expects it.
#[inline]
pub fn clean_up(stack: &mut Stack, heap_before_kib: usize) {
    stack.resize(fixed::LEN);
    if stack.shared.is_collector_tuned.take() {
        guards::reset_collector(stack);
    }
    let grown_kib = stack.collector(Collector::CountKib, 0).saturating_sub(heap_before_kib);
    if grown_kib > heap_before_kib.max(NOTABLE_GARBAGE_KIB) {
        collect_garbage(stack);
    }
}

#[cold]
fn collect_garbage(stack: &mut Stack) {
    for name in [fixed::KEYS_NAME, fixed::ARGV_NAME] {
        stack.push_copy(name);
        stack.push_nil();
        stack.set_entry(fixed::GLOBALS);
    }
    // Each cycle only halves the table of strings and the buffer of `..`.
    let mut before_kib = usize::MAX;
    while let heap_kib = stack.collector(Collector::CountKib, 0)
        && before_kib.saturating_sub(heap_kib) > heap_kib / 8
    {
        before_kib = heap_kib;
        stack.collector(Collector::Collect, 0);
    }
}

pub fn sha1_hex(bytes: &[u8]) -> [u8; 40] {
    hex::of_digest(Sha1::digest(bytes).into())
}
