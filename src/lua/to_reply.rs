//! Turns what a script returns into a reply. No Lua code runs meanwhile.

use std::convert::Infallible;

use super::from_reply::IS_COUNTED;
use super::vm::{Index, Stack, TOP, Value, truncate};
use crate::base::words::until_nul;
use crate::resp::{Error, Protocol, Reply};

/// What one table needs beyond its own place: a tag's value, two of its fields or an entry, and a key.
const VALUES_PER_TABLE: usize = 5;
const TOO_DEEP: Error = Error::new("ERR reached lua stack limit");

/// The errors in a script's reply.
#[derive(Default)]
pub struct Failures {
    pub has_any: bool,
    /// Those that no command has given, so that the statistics have not seen them.
    pub uncounted: Vec<Error>,
}

pub struct Writer<'a> {
    reply: &'a mut Reply,
    /// The one that the script has chosen, which decides what booleans become.
    protocol: Protocol,
    /// Once Lua's stack is full no other table is opened, or one that holds itself twice would never end.
    is_stopped: bool,
    pub failures: Failures,
}

impl<'a> Writer<'a> {
    #[inline]
    pub fn new(reply: &'a mut Reply, protocol: Protocol) -> Self {
        Self { reply, protocol, is_stopped: false, failures: Failures::default() }
    }

    #[inline]
    pub fn value(&mut self, stack: &mut Stack, index: Index) {
        match stack.get(index) {
            Value::Number(number) => self.reply.int(truncate(number)),
            Value::String(text) => self.reply.bulk(text),
            Value::Bool(value) if self.protocol == Protocol::Resp3 => self.reply.boolean(value),
            Value::Bool(true) => self.reply.int(1),
            Value::Table => self.table(stack, index),
            _ => self.reply.null(),
        }
    }

    pub fn error(&mut self, error: Error, is_counted: bool) {
        self.reply.error(&error);
        self.failures.has_any = true;
        self.failures.uncounted.extend((!is_counted).then_some(error));
    }

    fn table(&mut self, stack: &mut Stack, index: Index) {
        let len = stack.len();
        self.is_stopped |= !stack.has_room(VALUES_PER_TABLE) || self.reply.is_overflowed();
        if self.is_stopped {
            return self.error(TOO_DEEP, false);
        }
        let table = if index < 0 { len + 1 + index } else { index };
        if !self.tagged(stack, table) {
            stack.resize(len);
            self.array(stack, table);
        }
        stack.resize(len);
    }

    /// Replies with a table that names its type in a field. Returns false if it is just a list.
    fn tagged(&mut self, stack: &mut Stack, table: Index) -> bool {
        /// In place of the one before.
        fn field<'s>(stack: &'s mut Stack, table: Index, name: &str) -> Value<'s> {
            stack.pop(1);
            stack.get_field(table, name)
        }
        stack.push_nil();
        if let Value::String(text) = field(stack, table, "err") {
            let error = Error::join(&[until_nul(text)]);
            self.error(error, is_counted(stack, table));
        } else if let Value::String(text) = field(stack, table, "ok") {
            self.reply.status(until_nul(text));
        } else if let Value::Number(number) = field(stack, table, "double") {
            self.reply.double(number);
        } else if let Value::String(digits) = field(stack, table, "big_number") {
            let unbroken = |&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
            self.reply.big_number(&digits.iter().map(unbroken).collect::<Vec<_>>());
        } else if field(stack, table, "verbatim_string") == Value::Table
            && let Value::String(format) = stack.get_field(TOP, "format")
            && let Value::String(text) = stack.get_field(-2, "string")
        {
            self.reply.verbatim_as(until_nul(format), text);
        } else if field(stack, table, "map") == Value::Table {
            self.entries(stack, Reply::map, &[-2, TOP]);
        } else if field(stack, table, "set") == Value::Table {
            self.entries(stack, Reply::set, &[-2]);
        } else {
            return false;
        }
        true
    }

    /// A list ends at its first nil.
    fn array(&mut self, stack: &mut Stack, table: Index) {
        let is_there = |&position: &usize| {
            stack.get_item(table, position);
            let is_there = stack.get(TOP) != Value::Nil;
            stack.pop(1);
            is_there
        };
        let len = (1..).take_while(is_there).count();
        self.reply.array(len);
        for position in 1..=len {
            stack.get_item(table, position);
            self.value(stack, TOP);
            stack.pop(1);
        }
    }

    /// Replies with these `parts` of each entry of the top table: the key is at -2, and its value on top.
    fn entries(&mut self, stack: &mut Stack, header: fn(&mut Reply, usize), parts: &[Index]) {
        // They are counted as they are written, since the collector may take some from a weak table meanwhile.
        let (start, mut len) = (self.reply.mark(), 0);
        let Ok(()) = stack.for_each_entry::<Infallible>(TOP, |stack| {
            parts.iter().for_each(|&part| self.value(stack, part));
            len += 1;
            Ok(())
        });
        self.reply.insert_at(start, |reply| header(reply, len));
    }
}

/// Whether an error's table comes from a command. It leaves a value on the stack.
pub fn is_counted(stack: &Stack, table: Index) -> bool {
    stack.get_field(table, IS_COUNTED) == Value::Bool(true)
}
