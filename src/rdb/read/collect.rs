//! Puts the members that have been read into their collection, and refuses those that none can hold.

use super::error::{Cause, ensure};
use crate::base::clock::UnixMs;
use crate::collections::packed::{Item, are_distinct};
use crate::config::Config;
use crate::value::{Hash, HashLimits, Set, SetLimits, SortedSet, SortedSetLimits, Value};

pub const DUPLICATE: &str = "a member or field occurs twice";
pub const BAD_DEADLINE: Cause = Cause::Damaged("a field's expiry is invalid");

/// A name, a value and a deadline.
pub type Field<'a> = (&'a [u8], &'a [u8], Option<UnixMs>);

pub fn packed_set(members: &[Item], config: &Config) -> Result<Set, Cause> {
    let (mut set, limits) = (Set::default(), SetLimits::of(config));
    if members.len() <= limits.listpack_entries {
        ensure(are_distinct(members.iter().copied()), DUPLICATE)?;
        return Ok(Set::of_distinct(members.iter().copied(), limits));
    }
    members.iter().try_for_each(|&member| add_member(&mut set, member, members.len(), config))?;
    Ok(set)
}

pub fn packed_sorted_set(items: &[Item], config: &Config) -> Result<Value, Cause> {
    let score = |score: Item| match score {
        Item::Int(number) => number as f64,
        Item::Bytes(text) => parse_score(text),
    };
    sorted_set_of(rows(items)?, score, config).map(Value::from)
}

pub fn sorted_set_of(
    rows: &[[Item; 2]],
    score: impl Fn(Item) -> f64,
    config: &Config,
) -> Result<SortedSet, Cause> {
    let (limits, members) =
        (SortedSetLimits::of(config), rows.iter().map(|row| (row[0], score(row[1]))));
    let members = Vec::from_iter(members);
    // Packing at once would drop the sign of a zero.
    let is_usual =
        |&(_, score): &(Item, f64)| !score.is_nan() && score.to_bits() != (-0.0f64).to_bits();
    if rows.len() <= limits.listpack_entries && members.iter().all(is_usual) {
        ensure(are_distinct(rows.iter().map(|row| row[0])), DUPLICATE)?;
        return Ok(SortedSet::collect(members, limits));
    }
    let mut set = SortedSet::default();
    set.prepare(rows.len(), limits);
    for (member, score) in members {
        add_scored(&mut set, &member.text(), valid_score(score)?, config)?;
    }
    Ok(set)
}

/// Each field has its name and its value, and with three items its deadline or 0.
pub fn packed_hash<const ITEMS: usize>(items: &[Item], config: &Config) -> Result<Hash, Cause> {
    let (mut hash, fields) = (Hash::default(), rows::<ITEMS>(items)?);
    if ITEMS == 2
        && let Some(hash) = Hash::try_packed(items.as_chunks().0, HashLimits::of(config))
    {
        return ensure(are_distinct(fields.iter().map(|field| field[0])), DUPLICATE).map(|()| hash);
    }
    hash.prepare(fields.len(), HashLimits::of(config));
    for field in fields {
        let deadline_ms = match field.get(2) {
            None | Some(Item::Int(0)) => None,
            Some(&Item::Int(ms)) => Some(ms),
            Some(Item::Bytes(_)) => return Err(BAD_DEADLINE),
        };
        add_field(
            &mut hash,
            (&field[0].text(), &field[1].text(), valid_deadline(deadline_ms)?),
            config,
        )?;
    }
    Ok(hash)
}

fn rows<'a, 'b, const N: usize>(items: &'a [Item<'b>]) -> Result<&'a [[Item<'b>; N]], Cause> {
    let (rows, rest) = items.as_chunks();
    ensure(rest.is_empty(), "a member or field lacks its value").map(|()| rows)
}

/// `len` is the number of members that the set is to get.
pub fn add_member(set: &mut Set, member: Item, len: usize, config: &Config) -> Result<(), Cause> {
    if set.is_empty() {
        set.prepare(member, len, SetLimits::of(config));
        set.member_table_mut().into_iter().for_each(|table| table.expect(len));
    }
    ensure(set.insert(member, SetLimits::of(config)), DUPLICATE)
}

pub fn add_scored(
    set: &mut SortedSet,
    name: &[u8],
    score: f64,
    config: &Config,
) -> Result<(), Cause> {
    let len = set.len();
    set.insert_saved(name, score, SortedSetLimits::of(config));
    ensure(set.len() > len, DUPLICATE)
}

pub fn add_field(
    hash: &mut Hash,
    (name, value, deadline): Field,
    config: &Config,
) -> Result<(), Cause> {
    ensure(hash.insert_until(name, value, deadline, HashLimits::of(config)), DUPLICATE)
}

pub fn valid_score(score: f64) -> Result<f64, Cause> {
    ensure(!score.is_nan(), "a score is not a number").map(|()| score)
}

pub fn valid_deadline(deadline_ms: Option<i64>) -> Result<Option<UnixMs>, Cause> {
    if deadline_ms.is_some_and(i64::is_negative) {
        return Err(BAD_DEADLINE);
    }
    // Valkey accepts later deadlines than Redis, whose last is in the year 4199.
    Ok(deadline_ms.map(|ms| UnixMs(ms.max(1)).min(Hash::MAX_DEADLINE)))
}

pub fn parse_score(text: &[u8]) -> f64 {
    str::from_utf8(text).ok().and_then(|text| text.parse().ok()).unwrap_or(f64::NAN)
}
