//! `CLUSTERSCAN`: one cursor for the keys of a whole cluster.
//!
//! A cursor is `mark-{tag}-place`. The tag has the slot that is being scanned, so clients and redirects take the
//! cursor to the right node. The mark tells whether the place is one in this process's tables.

use std::sync::LazyLock;

use super::ownership::parse_slot;
use super::require_cluster;
use crate::base::hash::hash;
use crate::base::number::parse_u64;
use crate::base::slot::Slot;
use crate::commands::prelude::*;
use crate::commands::scan::ScanOptions;
use crate::resp::Request;

/// Bounds a call's search among slots that are empty.
const MOST_SLOTS_AT_ONCE: usize = 1024;

/// For each slot, a name that has it.
static TAGS: LazyLock<Vec<[u8; 3]>> = LazyLock::new(|| {
    let letters = || (b'0'..=b'z').filter(u8::is_ascii_alphanumeric);
    let mut tags = vec![[0; 3]; Slot::COUNT];
    for tag in
        letters().flat_map(|a| letters().flat_map(move |b| letters().map(move |c| [a, b, c])))
    {
        tags[Slot::of(&tag).index()] = tag;
    }
    tags
});

pub fn command() -> Command {
    Command::new("clusterscan", -2, clusterscan)
        .flags(READONLY | MEETS_ANY_KEY)
        .keys(KeySpec::at(1, NOT_KEY))
        .tips(SPECIAL_POLICY)
        .doc(
            "9.1.0",
            "cursor [MATCH pattern] [COUNT count:int] [TYPE type] [SLOT slot:int]",
            "Walks the keys of a whole cluster, a few at a time.",
        )
}

fn clusterscan(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let topology = require_cluster(ctx)?;
    let cursor = args.bytes()?;
    let (named_slot, others) = split_off_slot(args)?;
    let options = ScanOptions::parse(others.args(), Some("TYPE"))?;
    let only_slot = named_slot.or(Slot::of_pattern(options.pattern));
    let place = match cursor {
        b"0" => None,
        _ => Some(parse_cursor(cursor).ok_or(Error::new("ERR Invalid cursor"))?),
    };
    let Some(place) = place else {
        return reply(ctx.reply, Some(start_of(only_slot.unwrap_or(Slot::FIRST))), Vec::new());
    };
    let slot = Slot::from_low_bits(place);
    let last = match only_slot {
        Some(only) if only == slot => slot,
        Some(_) if named_slot.is_some() => {
            return Err(Error::new("ERR Cursor slot mismatch with SLOT argument"));
        }
        Some(only) => return reply(ctx.reply, (slot < only).then(|| start_of(only)), Vec::new()),
        None => {
            let next = slot.through(Slot::LAST).take(MOST_SLOTS_AT_ONCE);
            next.take_while(|&next| topology.is_my_shards(next)).last().unwrap_or(slot)
        }
    };
    let (next, keys) = options.scan_keys(ctx.db, (place, last));
    let next = match next {
        0 => Slot::new(last.index() + 1).filter(|_| only_slot.is_none()).map(start_of),
        place => Some(place),
    };
    reply(ctx.reply, next, keys)
}

/// Returns the other options too, which are those of `SCAN`.
fn split_off_slot(mut args: Args) -> Result<(Option<Slot>, Request), Error> {
    let (mut slot, mut others) = (None, Request::default());
    while !args.is_empty() {
        if !args.take_token("SLOT") {
            (0..2).map_while(|_| args.next_word()).for_each(|word| others.push(word));
        } else if slot.replace(parse_slot(args.bytes()?)?).is_some() {
            return Err(Error::new("ERR SLOT option can only be specified once"));
        }
    }
    Ok((slot, others))
}

/// A place is a cursor of `SCAN`, whose lowest bits are the slot.
fn start_of(slot: Slot) -> u64 {
    slot.number().into()
}

/// It differs from process to process, as the order of the keys does.
fn own_mark() -> String {
    format!("{:x}", hash(b"clusterscan") >> 32)
}

/// The slot of a cursor that another process has given out is begun again.
fn parse_cursor(cursor: &[u8]) -> Option<u64> {
    let (mark, rest) = cursor.split_at(memchr::memmem::find(cursor, b"-{")?);
    let place = parse_u64(&rest[memchr::memmem::find(rest, b"}-")? + 2..])?;
    let slot = Slot::of(cursor);
    let is_own = mark == own_mark().as_bytes() && Slot::from_low_bits(place) == slot;
    Some(if is_own { place } else { start_of(slot) })
}

fn reply(reply: &mut Reply, next: Option<u64>, keys: Vec<&[u8]>) -> CommandResult {
    reply.array(2);
    reply.bulk(next.map_or("0".into(), |place| {
        let slot = Slot::from_low_bits(place);
        let tag = TAGS[slot.index()].escape_ascii();
        match place == start_of(slot) {
            true => format!("0-{{{tag}}}-0"),
            false => format!("{}-{{{tag}}}-{place}", own_mark()),
        }
    }));
    reply.bulks(keys);
    Ok(Done)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_slot_has_a_tag() {
        assert!(Slot::all().all(|slot| Slot::of(&TAGS[slot.index()]) == slot));
    }
}
