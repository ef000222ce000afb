//! A snapshot in its other form, for `aof-use-rdb-preamble no`: the commands that build each key.

use super::output::Output;
use crate::base::clock::UnixMs;
use crate::base::decimal::Decimal;
use crate::collections::packed::Item;
use crate::collections::walk::Member;
use crate::value::Summary;
use crate::value::stream::{Delivery, History, Id, IdChunk, Retention};
use crate::value::{Kind, Outline, Part, PartOrder, Value};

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

/// All of a string's command but its bytes and the line end that follows them.
pub fn before_string(out: &mut impl Output, key: &[u8], len: usize) {
    begin(out, &[b"SET", key], 1);
    header(out, b'$', len);
}

pub fn deadline(out: &mut impl Output, key: &[u8], deadline: Option<UnixMs>) {
    if let Some(UnixMs(ms)) = deadline {
        command(out, &[b"PEXPIREAT", key, &Decimal::new(ms)]);
    }
}

pub fn value(out: &mut impl Output, key: &[u8], value: &Value) {
    let (mut members, blank) = (
        Members::new(value.outline()),
        Member { name: &[], value: &[], score: 0.0, deadline: None },
    );
    let mut item = |item: Item| members.add(out, key, Member { name: &item.text(), ..blank });
    match value {
        Value::List(list) => list.for_each(&mut item),
        Value::Set(set) => set.iter().for_each(&mut item),
        Value::String(bytes) => command(out, &[b"SET", key, bytes]),
        Value::SortedSet(set) => set.iter().for_each(|(name, score)| {
            members.add(out, key, Member { name: &name.text(), score, ..blank });
        }),
        Value::Hash(hash) => hash.iter().for_each(|field| {
            let (name, value) = (&field.name.text(), &field.value.text());
            members.add(out, key, Member { name, value, deadline: field.deadline, ..blank });
        }),
        Value::Stream(_) | Value::Registered(_) => {
            value.freeze(PartOrder::GroupsFirst).iter().flatten().for_each(|it| part(out, key, it));
        }
    }
}

/// Puts the members of one collection into commands, many to each.
pub struct Members {
    outline: Outline,
    members_done: usize,
}

impl Members {
    pub fn new(outline: Outline) -> Self {
        Self { outline, members_done: 0 }
    }

    pub fn add(&mut self, out: &mut impl Output, key: &[u8], member: Member) {
        let Outline { kind, len, earliest_deadline, .. } = self.outline;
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
            begin(out, &[name, key], per_command.min(len - self.members_done) * words.len());
        }
        words.iter().for_each(|bytes| word(out, bytes));
        if let Some(UnixMs(ms)) = member.deadline {
            let ms = Decimal::new(ms);
            command(out, &[b"HPEXPIREAT", key, &ms, b"FIELDS", b"1", member.name]);
        }
        self.members_done += 1;
    }
}

/// A stream's groups and producers must come first, while it has no entries.
pub fn part(out: &mut impl Output, key: &[u8], part: &Part) {
    match part {
        Part::Items(node) => {
            let mut members = Members::new(Outline::plain(Kind::List, node.len()));
            for item in node.items().iter() {
                members.add(
                    out,
                    key,
                    Member { name: &item.text(), value: &[], score: 0.0, deadline: None },
                );
            }
        }
        Part::Entries(node) => node.iter().for_each(|entry| {
            begin(out, &[b"XADD", key, &entry.id.text()], 2 * entry.fields().len());
            entry.fields().flat_map(<[_; 2]>::from).for_each(|item| word(out, &item.text()));
        }),
        Part::Summary(it) => summary(out, key, it),
        Part::Group(group) => {
            command(out, &[b"XGROUP", b"CREATE", key, &group.name, b"0", b"MKSTREAM"])
        }
        Part::Pending(group, chunk) => pending(out, key, group, chunk),
        Part::Consumer(it) => {
            command(out, &[b"XGROUP", b"CREATECONSUMER", key, &it.group, &it.name])
        }
        Part::Released(group, chunk) => {
            // They are pending already. This puts them in order.
            let len = Decimal::new(chunk.len());
            begin(out, &[b"XNACK", key, group, b"FAIL", b"IDS", &len], chunk.len());
            chunk.iter().for_each(|(_, id)| word(out, &id.text()));
        }
        Part::Retention(it) => retention(out, key, *it),
        Part::Producer(history) => producer(out, key, history),
        Part::Registered(part, _) | Part::Piece(part) => {
            part.rewrite(key, &mut |words| command(out, words))
        }
        Part::Count(_) | Part::Owns(_) => {}
    }
}

/// Only an entry that exists can be claimed, and one that is pending may be gone. So each is claimed from a
/// blank entry, which is then trimmed away. Unlike deleting, trimming leaves no mark on the stream.
fn pending(out: &mut impl Output, key: &[u8], group: &[u8], chunk: &IdChunk<Delivery>) {
    for (id, delivery) in chunk {
        let (id, at, count) =
            (id.text(), Decimal::new(delivery.at.0), Decimal::new(delivery.count.max(0)));
        command(out, &[b"XADD", key, &id, b"", b""]);
        #[rustfmt::skip]
        let words: &[&[u8]] = match &delivery.consumer {
            Some(consumer) => &[
                b"XCLAIM", key, group, consumer, b"0", &id, b"TIME", &at, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID",
            ],
            None => &[b"XNACK", key, group, b"FAIL", b"IDS", b"1", &id, b"RETRYCOUNT", &count, b"FORCE"],
        };
        command(out, words);
    }
    remove_blanks(out, key);
}

fn retention(out: &mut impl Output, key: &[u8], retention: Retention) {
    // Without a group, the key does not exist yet.
    command(out, &[b"XADD", key, b"0-1", b"", b""]);
    remove_blanks(out, key);
    let [secs, messages] = [retention.secs, retention.messages].map(Decimal::new);
    command(out, &[b"XCFGSET", key, b"IDMP-DURATION", &secs, b"IDMP-MAXSIZE", &messages]);
}

/// A message's entry may be gone too, so these also take blank ones.
fn producer(out: &mut impl Output, key: &[u8], history: &History) {
    let mut last_id = Id::MIN;
    for (tag, id) in history.iter() {
        if id <= std::mem::replace(&mut last_id, id) {
            remove_blanks(out, key);
        }
        command(out, &[b"XADD", key, &id.text(), b"", b""]);
        command(out, &[b"XIDMPRECORD", key, &history.producer, tag, &id.text()]);
    }
    remove_blanks(out, key);
}

fn remove_blanks(out: &mut impl Output, key: &[u8]) {
    command(out, &[b"XTRIM", key, b"MAXLEN", b"0"]);
    command(out, &[b"XSETID", key, b"0-0"]);
}

fn summary(out: &mut impl Output, key: &[u8], summary: &Summary) {
    if summary.len == 0 && summary.groups.is_empty() {
        command(out, &[b"XADD", key, b"MAXLEN", b"0", b"0-1", b"", b""]);
    }
    let (last, deleted) = (summary.last_id, summary.max_deleted_id.min(summary.last_id));
    // `XSETID` refuses a count that has wrapped.
    let added = Decimal::new(if summary.added < 0 { i64::MAX } else { summary.added });
    #[rustfmt::skip]
    command(out, &[
        b"XSETID", key, &last.text(), b"ENTRIESADDED", &added, b"MAXDELETEDID", &deleted.text(),
    ]);
    for (name, progress) in &summary.groups {
        let (id, read) = (progress.last_id.text(), progress.entries_read.unwrap_or(-1).max(-1));
        command(out, &[b"XGROUP", b"SETID", key, name, &id, b"ENTRIESREAD", &Decimal::new(read)]);
    }
}
