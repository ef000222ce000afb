//! Values, from whichever encoding they were saved in.

use std::io::BufRead;
use std::mem;

use super::collect::{
    BAD_DEADLINE, Field, add_field, add_member, add_scored, packed_hash, packed_set,
    packed_sorted_set, parse_score, sorted_set_of, valid_deadline, valid_score,
};
use super::error::{Cause, ensure};
use super::input::Input;
use super::packs::{self, Pack};
use super::registered;
use super::stream::{self, Kept};
use super::version::Version;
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

/// Room for the usual small collection.
const GATHERED_BYTES: usize = 1024;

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
                let values = packs::intset(self.input.string(&mut self.text)?)?;
                Ok(Set::of_ints(&values, SetLimits::of(config)).into())
            }
            code::SET_LISTPACK => packed_set(&self.items(Pack::Listpack)?, config).map(Value::from),
            code::SORTED_SET | code::SORTED_SET_TEXT => self.sorted_set(code, config),
            code::SORTED_SET_ZIPLIST => packed_sorted_set(&self.items(Pack::Ziplist)?, config),
            code::SORTED_SET_LISTPACK => packed_sorted_set(&self.items(Pack::Listpack)?, config),
            code::HASH_ZIPMAP => {
                packed_hash::<2>(&self.items(Pack::Zipmap)?, config).map(Value::from)
            }
            code::HASH_ZIPLIST => {
                packed_hash::<2>(&self.items(Pack::Ziplist)?, config).map(Value::from)
            }
            code::HASH_LISTPACK => {
                packed_hash::<2>(&self.items(Pack::Listpack)?, config).map(Value::from)
            }
            code::HASH_LISTPACK_WITH_DEADLINES_DRAFT | code::HASH_LISTPACK_WITH_DEADLINES => {
                if code == code::HASH_LISTPACK_WITH_DEADLINES {
                    let _earliest = self.input.int_64()?;
                }
                packed_hash::<3>(&self.items(Pack::Listpack)?, config).map(Value::from)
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
        let mut items = pack.items(self.input.string(&mut self.text)?)?;
        items.iter_mut().for_each(|item| *item = item.compact());
        Ok(items)
    }

    /// Reads the leading rows of a small collection, so that they can be packed at once: all `len` of them, or up to
    /// the first that has an item longer than `limit_bytes`. `read` appends a row's items to a buffer.
    #[inline(always)]
    fn gather<const ITEMS: usize>(
        &mut self,
        len: usize,
        limit_bytes: usize,
        read: impl Fn(&mut Input<R>, &mut Vec<u8>, &mut Vec<u8>) -> Result<usize, Cause>,
    ) -> Result<Vec<[Item<'_>; ITEMS]>, Cause> {
        let (Self { input, name, text, .. }, mut rows) = (self, 0);
        text.clear();
        text.reserve(GATHERED_BYTES);
        while rows < len {
            rows += 1;
            if read(input, name, text)? > limit_bytes {
                break;
            }
        }
        let mut rest = &text[..];
        Ok((0..rows).map(|_| std::array::from_fn(|_| Item::take_from(&mut rest))).collect())
    }

    fn list(&mut self, code: u8, config: &Config) -> Result<Value, Cause> {
        let limits = ListLimits::new(config.list_max_listpack_size, usize::MAX)
            .compressing(config.list_compress_depth);
        let mut list = ListBuilder::new(limits);
        self.elements(
            code,
            #[inline(always)]
            |element| list.push(element),
        )?;
        Ok(list.finish().into())
    }

    /// Shows `push` the elements of a list.
    pub(super) fn elements(&mut self, code: u8, mut push: impl FnMut(Item)) -> Result<(), Cause> {
        let nodes = if code == code::LIST_ZIPLIST { 1 } else { self.input.length()? };
        if code == code::LIST {
            return self.input.each_item(nodes, &mut self.text, push);
        }
        for _ in 0..nodes {
            let pack = match code {
                code::QUICKLIST_2 => match self.input.length()? {
                    NODE_PLAIN => None,
                    NODE_PACKED => Some(Pack::Listpack),
                    _ => return Err(Cause::Damaged("a list's node has an unknown form")),
                },
                _ => Some(Pack::Ziplist),
            };
            match pack {
                Some(pack) => self.items(pack)?.iter().for_each(|item| push(*item)),
                None => {
                    let element = self.input.item(&mut self.text)?;
                    ensure(element != Item::Bytes(&[]), "a list's node is empty")?;
                    push(element);
                }
            }
        }
        Ok(())
    }

    fn set(&mut self, config: &Config) -> Result<Value, Cause> {
        let (len, limits) = (self.input.length()? as usize, SetLimits::of(config));
        if len <= limits.listpack_entries {
            let members = self.gather::<1>(len, limits.listpack_value_bytes, append_item)?;
            let mut set = packed_set(members.as_flattened(), config)?;
            for _ in members.len()..len {
                add_member(&mut set, self.input.item(&mut self.name)?, len, config)?;
            }
            return Ok(set.into());
        }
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
        let limits = SortedSetLimits::of(config);
        if code == code::SORTED_SET && len <= limits.listpack_entries {
            let rows =
                self.gather::<2>(len, limits.listpack_value_bytes, |input, buffer, out| {
                    let member_len = append_item(input, buffer, out)?;
                    Item::Int(input.int_64()?).append_to(out);
                    Ok(member_len)
                })?;
            let bits = |score: Item| {
                if let Item::Int(bits) = score { f64::from_bits(bits as u64) } else { f64::NAN }
            };
            set = sorted_set_of(&rows, bits, config)?;
        }
        set.prepare(len, limits);
        set.member_table_mut().into_iter().for_each(|table| table.expect(len));
        for _ in set.len()..len {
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
        let limits = HashLimits::of(config);
        if matches!(deadlines, Deadlines::Nowhere) && len <= limits.listpack_entries {
            let fields =
                self.gather::<2>(len, limits.listpack_value_bytes, |input, buffer, out| {
                    Ok(append_item(input, buffer, out)?.max(append_item(input, buffer, out)?))
                })?;
            hash = packed_hash::<2>(fields.as_flattened(), config)?;
        }
        hash.prepare(len, limits);
        hash.member_table_mut().into_iter().for_each(|table| table.expect(len));
        for _ in hash.len()..len {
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

/// Returns the length of its text.
#[inline(always)]
fn append_item(
    input: &mut Input<impl BufRead>,
    buffer: &mut Vec<u8>,
    out: &mut Vec<u8>,
) -> Result<usize, Cause> {
    let item = input.item(buffer)?;
    item.append_to(out);
    Ok(item.text_len())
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
