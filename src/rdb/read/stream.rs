//! Streams, in the five forms that the format has had. Each adds to the one before.

use std::collections::BTreeMap;
use std::io::BufRead;
use std::ops::RangeInclusive;

use super::error::{Cause, ensure};
use super::input::Input;
use super::packs::Pack;
use crate::base::clock::UnixMs;
use crate::collections::packed::{Item, Text};
use crate::config::Config;
use crate::rdb::format::{STREAM_DELETED, STREAM_SAME_FIELDS, code};
use crate::value::Stream;
use crate::value::stream::{
    Entries, Group, Id, MAX_ENTRY_BYTES, Name, Producers, Progress, Retention, StreamLimits,
};

const BAD_NODE: Cause = Cause::Damaged("a stream's node is invalid");

/// A node stores shared names once, but each entry may need a copy of them here, and takes time to
/// compare them. This bounds all those copies, as a multiple of the node's size. Redis stays within it
/// unless both of its `stream-node-max-*` directives are raised.
const MAX_NAME_EXPANSION: usize = 256;

/// The time and count of each delivery, and its consumer once that has been read.
type Pending = BTreeMap<Id, (UnixMs, i64, Option<Name>)>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kept {
    All,
    /// For a check, which drops each node's entries once it has read them.
    NoEntries,
}

pub fn read(
    input: &mut Input<impl BufRead>,
    code: u8,
    config: &Config,
    kept: Kept,
) -> Result<Stream, Cause> {
    let (mut stream, mut buffer) = (Stream::default(), Vec::new());
    let (limits, mut dropped_len) = (StreamLimits::of(config), 0);
    for _ in 0..input.length()? {
        let origin = Id::from_be_bytes(input.string(&mut buffer)?.try_into().or(Err(BAD_NODE))?);
        let bytes = input.string(&mut buffer)?;
        let items = Pack::Listpack.items(bytes)?;
        let is_in_proportion =
            Node(&items).expanded_name_bytes().ok_or(BAD_NODE)? <= MAX_NAME_EXPANSION * bytes.len();
        ensure(is_in_proportion, "a stream's node repeats long field names too often")?;
        add_node(stream.entries_mut(), origin, &items, limits).ok_or(BAD_NODE)?;
        if kept == Kept::NoEntries {
            let dropped = std::mem::take(stream.entries_mut());
            stream.entries_mut().last_id = dropped.last_id;
            dropped_len += dropped.len();
        }
    }
    let len = stream.entries().len() + dropped_len;
    ensure(input.length()? == len as u64, "a stream's length is wrong")?;
    read_counters(input, code, stream.entries_mut())?;
    for _ in 0..input.length()? {
        let name = input.string(&mut buffer)?;
        let progress = read_progress(input, code, stream.entries())?;
        let group = stream.add_group(name, progress).then(|| stream.group_mut(name)).flatten();
        read_group(input, code, group.ok_or(Cause::Damaged("a group occurs twice"))?.0)?;
    }
    if code >= code::STREAM_4 {
        read_producers(input, stream.ensure_producers(Retention::of(config)))?;
        stream.drop_unused_producers();
    }
    Ok(stream)
}

/// The items of a node that are left.
struct Node<'a>(&'a [Item<'a>]);

impl<'a> Node<'a> {
    fn items(&mut self, count: usize) -> Option<&'a [Item<'a>]> {
        self.0.split_off(..count)
    }

    fn int(&mut self) -> Option<i64> {
        if let Item::Int(number) = self.0.split_off_first()? { Some(*number) } else { None }
    }

    fn count(&mut self) -> Option<usize> {
        self.int()?.try_into().ok()
    }

    /// The counts of live and of deleted entries, and the names that they may share.
    fn head(&mut self) -> Option<(usize, usize, &'a [Item<'a>])> {
        let (live, deleted, shared_len) = (self.count()?, self.count()?, self.count()?);
        let shared_names = self.items(shared_len)?;
        (self.int()? == 0).then_some((live, deleted, shared_names))
    }

    /// The size of the shared names, if every entry had a copy of them.
    fn expanded_name_bytes(mut self) -> Option<usize> {
        let (live, deleted, shared_names) = self.head()?;
        shared_names.iter().map(|name| name.text_len()).sum::<usize>().checked_mul(live + deleted)
    }
}

fn add_node(entries: &mut Entries, origin: Id, items: &[Item], limits: StreamLimits) -> Option<()> {
    let mut node = Node(items);
    let ((live, deleted, shared_names), len_before) = (node.head()?, entries.len());
    let (mut names, mut values) = (Vec::new(), Vec::new());
    for _ in 0..live + deleted {
        let items_before = node.0.len();
        let (flags, ms, seq) = (node.int()?, node.int()?, node.int()?);
        names.clear();
        values.clear();
        if flags & STREAM_SAME_FIELDS != 0 {
            values.extend(node.items(shared_names.len())?.iter().map(|value| value.text()));
            names.extend(shared_names.iter().map(|name| name.text()));
        } else {
            for _ in 0..node.count()? {
                names.push(node.0.split_off_first()?.text());
                values.push(node.0.split_off_first()?.text());
            }
        }
        let entry_items = items_before - node.0.len();
        node.count().filter(|&announced| announced == entry_items)?;
        if flags & STREAM_DELETED == 0 {
            let (ms, seq) =
                (origin.ms.wrapping_add_signed(ms), origin.seq.wrapping_add_signed(seq));
            add_entry(entries, Id { ms, seq }, &names, &values, limits)?;
        }
    }
    (node.0.is_empty() && entries.len() - len_before == live).then_some(())
}

fn add_entry(
    entries: &mut Entries,
    id: Id,
    names: &[Text],
    values: &[Text],
    limits: StreamLimits,
) -> Option<()> {
    let text_bytes = names.iter().chain(values).map(|text| text.len()).sum();
    let (names, values) = (names.iter().map(Text::as_ref), values.iter().map(Text::as_ref));
    (id > entries.last_id && names.len() > 0 && text_bytes <= MAX_ENTRY_BYTES)
        .then(|| entries.push(id, names, values, text_bytes, limits))
}

fn read_counters(
    input: &mut Input<impl BufRead>,
    code: u8,
    entries: &mut Entries,
) -> Result<(), Cause> {
    let last_id = read_id(input)?;
    ensure(last_id >= entries.last_id, "a stream has entries after its last id")?;
    entries.last_id = last_id;
    if code >= code::STREAM_2 {
        let _first_id = read_id(input)?;
        entries.max_deleted_id = read_id(input)?;
        entries.added = input.length()? as i64;
    }
    Ok(())
}

fn read_progress(
    input: &mut Input<impl BufRead>,
    code: u8,
    entries: &Entries,
) -> Result<Progress, Cause> {
    let last_id = read_id(input)?;
    let entries_read = match code {
        code::STREAM_1 => entries.added_through(last_id),
        _ => Some(input.length()? as i64).filter(|&read| read != -1),
    };
    Ok(Progress { last_id, entries_read })
}

fn read_group(input: &mut Input<impl BufRead>, code: u8, group: &mut Group) -> Result<(), Cause> {
    let mut pending = Pending::new();
    for _ in 0..input.length()? {
        let id = Id::from_be_bytes(input.array()?);
        let delivery = (UnixMs(input.int_64()?), input.length()? as i64, None);
        ensure(pending.insert(id, delivery).is_none(), "an entry is pending twice")?;
    }
    for _ in 0..input.length()? {
        let name = read_consumer(input, code, group)?;
        for _ in 0..input.length()? {
            let delivery = pending.get_mut(&Id::from_be_bytes(input.array()?));
            let is_free = delivery.is_some_and(|(.., owner)| owner.replace(name.clone()).is_none());
            ensure(is_free, "a consumer has an entry that is not pending with it")?;
        }
    }
    let released_len = if code >= code::STREAM_5 { input.length()? } else { 0 };
    for _ in 0..released_len {
        let id = Id::from_be_bytes(input.array()?);
        let Some((_, count, None)) = pending.remove(&id) else {
            return Err(Cause::Damaged("a released entry is not pending, or has a consumer"));
        };
        group.release(id, count);
    }
    for (id, (at, count, consumer)) in pending {
        let consumer = consumer.ok_or(Cause::Damaged("a pending entry has no consumer"))?;
        group.assign(id, &consumer, at, count);
    }
    Ok(())
}

fn read_consumer(
    input: &mut Input<impl BufRead>,
    code: u8,
    group: &mut Group,
) -> Result<Name, Cause> {
    let mut name = Vec::new();
    input.string(&mut name)?;
    let seen_ms = input.int_64()?;
    let active_ms = if code >= code::STREAM_3 { input.int_64()? } else { seen_ms };
    ensure(group.add_consumer(&name, UnixMs(seen_ms)), "a consumer occurs twice")?;
    let consumer = group.consumer_mut(&name);
    consumer.active_at = (active_ms != -1).then_some(UnixMs(active_ms));
    Ok(consumer.name().clone())
}

fn read_producers(input: &mut Input<impl BufRead>, producers: &mut Producers) -> Result<(), Cause> {
    let mut read_limit = |range: RangeInclusive<u32>| {
        let limit = u32::try_from(input.length()?).ok().filter(|limit| range.contains(limit));
        limit.ok_or(Cause::Damaged("a stream's limits for its producers are out of range"))
    };
    let (secs, messages) = (read_limit(Retention::SECS)?, read_limit(Retention::MESSAGES)?);
    producers.set_retention(Retention { secs, messages });
    let (mut name, mut tag) = (Vec::new(), Vec::new());
    for _ in 0..input.length()? {
        input.string(&mut name)?;
        ensure(!name.is_empty() && !producers.knows(&name), "a producer has no name of its own")?;
        let len = input.length()?;
        ensure(len <= messages.into(), "a producer has more messages than its stream keeps")?;
        for _ in 0..len {
            input.string(&mut tag)?;
            let id = read_id(input)?;
            let is_new = !tag.is_empty() && producers.entry_of(&name, &tag).is_none();
            ensure(is_new && id > Id::MIN, "a producer's message is invalid")?;
            producers.remember(&name, &tag, id);
        }
    }
    (producers.added, producers.duplicates) = (input.length()?, input.length()?);
    Ok(())
}

fn read_id(input: &mut Input<impl BufRead>) -> Result<Id, Cause> {
    Ok(Id { ms: input.length()?, seq: input.length()? })
}
