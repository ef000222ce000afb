//! Values, from whichever encoding they were saved in.

use std::io::BufRead;
use std::mem;

use super::error::{Cause, ensure};
use super::input::Input;
use super::packs::Pack;
use super::registered;
use super::stream::{self, Kept};
use super::version::Version;
use crate::base::clock::UnixMs;
use crate::collections::blob::Blob;
use crate::collections::packed::Item;
use crate::collections::record::Payload;
use crate::config::Config;
use crate::rdb::format::code;
use crate::resp::LARGE_BYTES;
use crate::value::registered::ModuleId;
use crate::value::{
    Hash, HashLimits, ListBuilder, ListLimits, Set, SetLimits, SortedSet, SortedSetLimits, Value,
};

pub const DUPLICATE: &str = "a member or field occurs twice";
const BAD_DEADLINE: Cause = Cause::Damaged("a field's expiry is invalid");

/// How a node of a quicklist is stored.
const NODE_PLAIN: u64 = 1;
const NODE_PACKED: u64 = 2;

/// Where a hash that is not packed has the deadlines of its fields.
#[derive(Clone, Copy)]
pub enum Deadlines {
    Nowhere,
    /// Before each field: 0 for none, or else the milliseconds after this moment.
    Before(i64),
    /// After each value: -1 for none.
    After,
}

/// A name, a value and a deadline.
type Field<'a> = (&'a [u8], &'a [u8], Option<UnixMs>);

pub struct Decoder<R> {
    pub input: Input<R>,
    pub version: Version,
    /// These two are used again for every string.
    pub(super) name: Vec<u8>,
    text: Vec<u8>,
}

impl<R: BufRead> Decoder<R> {
    pub fn new(input: Input<R>, version: Version) -> Self {
        Self { input, version, name: Vec::new(), text: Vec::new() }
    }

    /// The value of type `code` that comes next. A collection may turn out to be empty.
    #[inline]
    pub fn value(&mut self, code: u8, config: &Config) -> Result<Payload<&[u8], Value>, Cause> {
        if code != code::STRING {
            return self.collection(code, config).map(Payload::Object);
        }
        if self.input.string(&mut self.text)?.len() <= LARGE_BYTES {
            return Ok(Payload::Inline(&self.text));
        }
        let bytes = mem::take(&mut self.text).into_boxed_slice();
        Ok(Payload::Object(Value::String(Blob::new(bytes.into()))))
    }

    pub(super) fn collection(&mut self, code: u8, config: &Config) -> Result<Value, Cause> {
        if let Some(deadlines) = self.begin_hash(code)? {
            return self.hash(deadlines, config);
        }
        match code {
            code::LIST | code::LIST_ZIPLIST | code::QUICKLIST_1 | code::QUICKLIST_2 => {
                self.list(code, config)
            }
            code::SET => self.set(config),
            code::SET_INTSET => {
                Ok(Set::of_distinct(self.items(Pack::Intset)?.into_iter(), SetLimits::of(config))
                    .into())
            }
            code::SET_LISTPACK => packed_set(&self.items(Pack::Listpack)?, config),
            code::SORTED_SET | code::SORTED_SET_TEXT => self.sorted_set(code, config),
            code::SORTED_SET_ZIPLIST => packed_sorted_set(&self.items(Pack::Ziplist)?, config),
            code::SORTED_SET_LISTPACK => packed_sorted_set(&self.items(Pack::Listpack)?, config),
            code::HASH_ZIPMAP => packed_hash::<2>(&self.items(Pack::Zipmap)?, config),
            code::HASH_ZIPLIST => packed_hash::<2>(&self.items(Pack::Ziplist)?, config),
            code::HASH_LISTPACK => packed_hash::<2>(&self.items(Pack::Listpack)?, config),
            code::HASH_LISTPACK_WITH_DEADLINES_DRAFT | code::HASH_LISTPACK_WITH_DEADLINES => {
                if code == code::HASH_LISTPACK_WITH_DEADLINES {
                    let _earliest = self.input.int_64()?;
                }
                packed_hash::<3>(&self.items(Pack::Listpack)?, config)
            }
            code::STREAM_1 | code::STREAM_2 | code::STREAM_3 | code::STREAM_4 | code::STREAM_5 => {
                stream::read(&mut self.input, code, config, Kept::All).map(Value::from)
            }
            code::MODULE => registered::read_module_value(&mut self.input),
            code::MODULE_DRAFT => Err(Cause::ModuleValue(ModuleId(self.input.length()?).name())),
            _ => registered::read_native_value(&mut self.input, code),
        }
    }

    /// `None` unless the type is that of a hash that is not packed. It also refuses Valkey's unknown types.
    pub(super) fn begin_hash(&mut self, code: u8) -> Result<Option<Deadlines>, Cause> {
        Ok(Some(match (self.version, code) {
            (Version::Valkey(_), code::VALKEY_HASH_WITH_DEADLINES) => Deadlines::After,
            (Version::Valkey(_), code::VALKEY_HASH_WITH_DEADLINES..) => {
                return Err(Cause::UnknownType(code));
            }
            (_, code::HASH) => Deadlines::Nowhere,
            (_, code::HASH_WITH_DEADLINES_DRAFT) => Deadlines::Before(0),
            (_, code::HASH_WITH_DEADLINES) => {
                Deadlines::Before(self.input.int_64()?.saturating_sub(1))
            }
            _ => return Ok(None),
        }))
    }

    fn items(&mut self, pack: Pack) -> Result<Vec<Item<'_>>, Cause> {
        pack.items(self.input.string(&mut self.text)?)
    }

    fn list(&mut self, code: u8, config: &Config) -> Result<Value, Cause> {
        let limits = ListLimits::new(config.list_max_listpack_size, usize::MAX)
            .compressing(config.list_compress_depth);
        let mut list = ListBuilder::new(limits);
        self.elements(code, |element| list.push(element))?;
        Ok(list.finish().into())
    }

    /// Shows `push` the elements of a list.
    pub(super) fn elements(&mut self, code: u8, mut push: impl FnMut(Item)) -> Result<(), Cause> {
        let nodes = if code == code::LIST_ZIPLIST { 1 } else { self.input.length()? };
        for _ in 0..nodes {
            let pack = match code {
                code::LIST => None,
                code::QUICKLIST_2 => match self.input.length()? {
                    NODE_PLAIN => None,
                    NODE_PACKED => Some(Pack::Listpack),
                    _ => return Err(Cause::Damaged("a list's node has an unknown form")),
                },
                _ => Some(Pack::Ziplist),
            };
            match pack {
                Some(pack) => self.items(pack)?.iter().for_each(|item| push(item.compact())),
                None => {
                    let element = self.input.item(&mut self.text)?;
                    ensure(
                        code == code::LIST || element != Item::Bytes(&[]),
                        "a list's node is empty",
                    )?;
                    push(element);
                }
            }
        }
        Ok(())
    }

    fn set(&mut self, config: &Config) -> Result<Value, Cause> {
        let (len, limits) = (self.input.length()? as usize, SetLimits::of(config));
        // Integers in order, as a small set of them is saved, are gathered and packed at once.
        let (mut set, mut rising) = (Set::default(), Vec::new());
        for _ in 0..len {
            match self.input.item(&mut self.name)? {
                Item::Int(value)
                    if len <= limits.intset_entries
                        && set.is_empty()
                        && rising.last().is_none_or(|&last| last < value) =>
                {
                    rising.push(value)
                }
                member => {
                    if !rising.is_empty() {
                        set = Set::of_ints(&mem::take(&mut rising), limits);
                    }
                    add_member(&mut set, member, len, config)?;
                }
            }
        }
        Ok(if rising.is_empty() { set } else { Set::of_ints(&rising, limits) }.into())
    }

    fn sorted_set(&mut self, code: u8, config: &Config) -> Result<Value, Cause> {
        let (mut set, len) = (SortedSet::default(), self.input.length()? as usize);
        set.prepare(len, SortedSetLimits::of(config));
        for _ in 0..len {
            let (member, score) = self.scored_member(code)?;
            add_scored(&mut set, member, score, config)?;
        }
        Ok(set.into())
    }

    #[inline]
    pub(super) fn scored_member(&mut self, code: u8) -> Result<(&[u8], f64), Cause> {
        let member = self.input.string(&mut self.name)?;
        let score = match code {
            code::SORTED_SET_TEXT => text_score(&mut self.input)?,
            _ => f64::from_le_bytes(self.input.array()?),
        };
        Ok((member, valid_score(score)?))
    }

    fn hash(&mut self, deadlines: Deadlines, config: &Config) -> Result<Value, Cause> {
        let (mut hash, len) = (Hash::default(), self.input.length()? as usize);
        hash.prepare(len, HashLimits::of(config));
        for _ in 0..len {
            add_field(&mut hash, self.field(deadlines)?, config)?;
        }
        Ok(hash.into())
    }

    #[inline]
    pub(super) fn field(&mut self, deadlines: Deadlines) -> Result<Field<'_>, Cause> {
        let (Self { input, name, text, .. }, mut deadline_ms) = (self, None);
        if let Deadlines::Before(base) = deadlines
            && let after @ 1.. = input.length()?
        {
            deadline_ms = Some(base.checked_add_unsigned(after).ok_or(BAD_DEADLINE)?);
        }
        let (name, value) = (input.string(name)?, input.string(text)?);
        if let Deadlines::After = deadlines {
            deadline_ms = Some(input.int_64()?).filter(|&ms| ms != -1);
        }
        Ok((name, value, valid_deadline(deadline_ms)?))
    }
}

fn packed_set(members: &[Item], config: &Config) -> Result<Value, Cause> {
    let mut set = Set::default();
    members.iter().try_for_each(|&member| add_member(&mut set, member, members.len(), config))?;
    Ok(set.into())
}

fn packed_sorted_set(items: &[Item], config: &Config) -> Result<Value, Cause> {
    let (mut set, pairs) = (SortedSet::default(), rows::<2>(items)?);
    set.prepare(pairs.len(), SortedSetLimits::of(config));
    for &[member, score] in pairs {
        let score = match score {
            Item::Int(number) => number as f64,
            Item::Bytes(text) => parse_score(text),
        };
        add_scored(&mut set, &member.text(), valid_score(score)?, config)?;
    }
    Ok(set.into())
}

/// Each field has its name and its value, and with three items its deadline or 0.
fn packed_hash<const ITEMS: usize>(items: &[Item], config: &Config) -> Result<Value, Cause> {
    let (mut hash, fields) = (Hash::default(), rows::<ITEMS>(items)?);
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
    Ok(hash.into())
}

fn rows<'a, 'b, const N: usize>(items: &'a [Item<'b>]) -> Result<&'a [[Item<'b>; N]], Cause> {
    let (rows, rest) = items.as_chunks();
    ensure(rest.is_empty(), "a member or field lacks its value").map(|()| rows)
}

/// `len` is the number of members that the set is to get.
fn add_member(set: &mut Set, member: Item, len: usize, config: &Config) -> Result<(), Cause> {
    if set.is_empty() {
        set.prepare(member, len, SetLimits::of(config));
    }
    ensure(set.insert(member, SetLimits::of(config)), DUPLICATE)
}

fn add_scored(set: &mut SortedSet, name: &[u8], score: f64, config: &Config) -> Result<(), Cause> {
    let len = set.len();
    set.insert_saved(name, score, SortedSetLimits::of(config));
    ensure(set.len() > len, DUPLICATE)
}

fn add_field(
    hash: &mut Hash,
    (name, value, deadline): Field,
    config: &Config,
) -> Result<(), Cause> {
    ensure(hash.insert_until(name, value, deadline, HashLimits::of(config)), DUPLICATE)
}

fn valid_score(score: f64) -> Result<f64, Cause> {
    ensure(!score.is_nan(), "a score is not a number").map(|()| score)
}

fn valid_deadline(deadline_ms: Option<i64>) -> Result<Option<UnixMs>, Cause> {
    if deadline_ms.is_some_and(i64::is_negative) {
        return Err(BAD_DEADLINE);
    }
    // Valkey accepts later deadlines than Redis, whose last is in the year 4199.
    Ok(deadline_ms.map(|ms| UnixMs(ms.max(1)).min(Hash::MAX_DEADLINE)))
}

/// Digits after their number, of which the highest three stand for what has no digits.
fn text_score(input: &mut Input<impl BufRead>) -> Result<f64, Cause> {
    Ok(match input.byte()? {
        253 => f64::NAN,
        254 => f64::INFINITY,
        255 => f64::NEG_INFINITY,
        len => parse_score(input.bytes(len.into(), &mut Vec::new())?),
    })
}

fn parse_score(text: &[u8]) -> f64 {
    str::from_utf8(text).ok().and_then(|text| text.parse().ok()).unwrap_or(f64::NAN)
}
