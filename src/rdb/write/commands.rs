//! A snapshot in its other form, for `aof-use-rdb-preamble no`: the commands that build each key.

use std::collections::BTreeSet;

use super::output::Output;
use crate::base::clock::UnixMs;
use crate::base::decimal::Decimal;
use crate::collections::packed::Item;
use crate::collections::table::Member;
use crate::value::stream::{Group, Id};
use crate::value::{Kind, Outline, Stream, Value};

const MEMBERS_PER_COMMAND: usize = 64;

pub fn command(out: &mut impl Output, words: &[&[u8]]) {
    begin(out, words, 0);
}

/// A command of which `more` words are yet to follow.
fn begin(out: &mut impl Output, words: &[&[u8]], more: usize) {
    header(out, b'*', words.len() + more);
    words.iter().for_each(|bytes| word(out, bytes));
}

fn word(out: &mut impl Output, bytes: &[u8]) {
    header(out, b'$', bytes.len());
    out.raw(bytes);
    out.raw(b"\r\n");
}

fn header(out: &mut impl Output, mark: u8, len: usize) {
    out.prefixed(mark, &Decimal::new(len));
    out.raw(b"\r\n");
}

/// One key on its way out.
pub struct Builder {
    key: Box<[u8]>,
    deadline: Option<UnixMs>,
    outline: Outline,
    members_done: usize,
}

impl Builder {
    pub fn new(key: &[u8], deadline: Option<UnixMs>, outline: Outline) -> Self {
        Self { key: key.into(), deadline, outline, members_done: 0 }
    }

    pub fn string(&self, out: &mut impl Output, bytes: &[u8]) {
        command(out, &[b"SET", &self.key, bytes]);
        self.finish(out);
    }

    pub fn value(&mut self, out: &mut impl Output, value: &Value) {
        let blank = Member { name: &[], value: &[], score: 0.0, deadline: None };
        let mut item = |item: Item| self.member(out, Member { name: &item.text(), ..blank });
        match value {
            Value::List(list) => list.iter().for_each(&mut item),
            Value::Set(set) => set.iter().for_each(&mut item),
            Value::String(bytes) => self.string(out, bytes),
            Value::SortedSet(set) => set.iter().for_each(|(name, score)| {
                self.member(out, Member { name: &name.text(), score, ..blank });
            }),
            Value::Hash(hash) => hash.iter().for_each(|field| {
                let (name, value) = (&field.name.text(), &field.value.text());
                self.member(out, Member { name, value, deadline: field.deadline, ..blank });
            }),
            Value::Stream(value) => {
                stream(out, &self.key, value);
                self.finish(out);
            }
        }
    }

    pub fn member(&mut self, out: &mut impl Output, member: Member) {
        let Outline { kind, len, earliest_deadline } = self.outline;
        // A field's deadline is a command of its own, which cannot stand within another.
        let per_command = if earliest_deadline.is_some() { 1 } else { MEMBERS_PER_COMMAND };
        let mut digits = zmij::Buffer::new();
        let (name, words): (&[u8], &[&[u8]]) = match kind {
            Kind::Hash => (b"HMSET", &[member.name, member.value]),
            Kind::SortedSet => (b"ZADD", &[digits.format(member.score).as_bytes(), member.name]),
            Kind::Set => (b"SADD", &[member.name]),
            _ => (b"RPUSH", &[member.name]),
        };
        if self.members_done.is_multiple_of(per_command) {
            begin(out, &[name, &self.key], per_command.min(len - self.members_done) * words.len());
        }
        words.iter().for_each(|bytes| word(out, bytes));
        if let Some(UnixMs(ms)) = member.deadline {
            let ms = Decimal::new(ms);
            command(out, &[b"HPEXPIREAT", &self.key, &ms, b"FIELDS", b"1", member.name]);
        }
        self.members_done += 1;
        if self.members_done == len {
            self.finish(out);
        }
    }

    fn finish(&self, out: &mut impl Output) {
        if let Some(UnixMs(ms)) = self.deadline {
            command(out, &[b"PEXPIREAT", &self.key, &Decimal::new(ms)]);
        }
    }
}

/// Only an entry that exists can be claimed, so those that are gone but pending come back for a moment.
fn stream(out: &mut impl Output, key: &[u8], stream: &Stream) {
    let entries = stream.entries();
    let pending = stream.groups().flat_map(|(_, group)| group.pending().iter());
    let mut gone: BTreeSet<Id> = pending.map(|(id, _)| id).collect();
    entries.iter().for_each(|entry| _ = gone.remove(&entry.id));
    gone.retain(|&id| id <= entries.last_id);
    if entries.len() == 0 {
        gone.insert(Id { ms: 0, seq: 1 });
    }
    let mut stand_ins = gone.iter().peekable();
    for entry in entries.iter().map(Some).chain([None]) {
        while let Some(id) = stand_ins.next_if(|&&id| entry.is_none_or(|entry| id < entry.id)) {
            command(out, &[b"XADD", key, &id.text(), b"", b""]);
        }
        let Some(entry) = entry else { break };
        begin(out, &[b"XADD", key, &entry.id.text()], 2 * entry.fields().len());
        entry.fields().flat_map(<[_; 2]>::from).for_each(|item| word(out, &item.text()));
    }
    stream.groups().for_each(|(name, group)| consumers(out, key, name, group));
    // Unlike deleting, trimming leaves no mark on the stream.
    for id in gone.iter().filter(|&&id| entries.len() > 0 && id > entries.first_id()) {
        command(out, &[b"XDEL", key, &id.text()]);
    }
    if !gone.is_empty() {
        command(out, &[b"XTRIM", key, b"MAXLEN", &Decimal::new(entries.len())]);
    }
    let (last, deleted) = (entries.last_id, entries.max_deleted_id.min(entries.last_id));
    // `XSETID` refuses a count that has wrapped.
    let added = Decimal::new(if entries.added < 0 { i64::MAX } else { entries.added });
    #[rustfmt::skip]
    command(out, &[
        b"XSETID", key, &last.text(), b"ENTRIESADDED", &added, b"MAXDELETEDID", &deleted.text(),
    ]);
    for (name, Group { progress, .. }) in stream.groups() {
        let (id, read) = (progress.last_id.text(), progress.entries_read.unwrap_or(-1).max(-1));
        command(out, &[b"XGROUP", b"SETID", key, name, &id, b"ENTRIESREAD", &Decimal::new(read)]);
    }
}

fn consumers(out: &mut impl Output, key: &[u8], name: &[u8], group: &Group) {
    command(out, &[b"XGROUP", b"CREATE", key, name, b"0"]);
    for consumer in group.consumers() {
        command(out, &[b"XGROUP", b"CREATECONSUMER", key, name, consumer.name()]);
    }
    for (id, delivery) in group.pending().iter() {
        let (at, count) = (Decimal::new(delivery.at.0), Decimal::new(delivery.count));
        #[rustfmt::skip]
        command(out, &[
            b"XCLAIM", key, name, &delivery.consumer, b"0", &id.text(),
            b"TIME", &at, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID",
        ]);
    }
}
