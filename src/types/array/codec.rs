//! An array in files: as RDB type 28, and as the commands that rebuild it.
//!
//! ```text
//! count | 0, or 1 and the index of the last insertion | index, form, value | index, form, value | ...
//! ```

use std::ops::Range;

use super::float;
use super::node::Node;
use super::value::{Array, MAX_INDEX};
use crate::base::decimal::Decimal;
use crate::collections::packed::Item;
use crate::collections::shared::Frozen;
use crate::value::registered::{Field, ReadFields, Unreadable, ValuePart};

/// The forms of a value.
const STRING: u64 = 0;
const INTEGER: u64 = 1;
const DOUBLE: u64 = 2;
const SHORT_STRING: u64 = 3;

const MAX_SHORT_BYTES: usize = 7;
/// Redis saves other integers as strings.
const SAVED_INTEGERS: Range<i64> = -(1 << 61)..1 << 61;

pub enum Part {
    Head {
        count: usize,
        cursor: u64,
    },
    Elements(Frozen<Node>),
    /// A command can move the cursor only once the key exists.
    Tail {
        cursor: u64,
    },
}

pub fn freeze(&Array { ref elements, cursor }: &Array) -> Vec<Part> {
    let mut parts = Vec::with_capacity(elements.node_count() + 2);
    parts.push(Part::Head { count: elements.count(), cursor });
    parts.extend(elements.nodes().map(|node| Part::Elements(node.freeze())));
    parts.push(Part::Tail { cursor });
    parts
}

impl ValuePart for Part {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        match *self {
            Self::Head { count, cursor } => {
                let numbers = [count as u64, u64::from(cursor > 0)].into_iter();
                numbers.chain(cursor.checked_sub(1)).map(Field::Unsigned).for_each(write);
            }
            Self::Elements(ref node) => node.iter().for_each(|(index, value)| {
                write(Field::Unsigned(index));
                save_value(value, write);
            }),
            Self::Tail { .. } => {}
        }
    }

    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
        match *self {
            Self::Head { .. } | Self::Tail { cursor: 0 } => {}
            Self::Elements(ref node) => {
                let pairs: Vec<_> =
                    node.iter().map(|(index, value)| (Decimal::new(index), value.text())).collect();
                let words = pairs.iter().flat_map(|(index, value)| [&index[..], value]);
                command(&[b"ARMSET", key].into_iter().chain(words).collect::<Vec<_>>());
            }
            Self::Tail { cursor } => command(&[b"ARSEEK", key, &Decimal::new(cursor)]),
        }
    }

    fn is_left_over(&self) -> bool {
        matches!(self, Self::Elements(node) if node.is_left_over())
    }

    fn memory_bytes(&self) -> usize {
        if let Self::Elements(node) = self { node.memory_bytes() } else { 0 }
    }
}

/// No value is saved as a double, so that its text never depends on how a reader prints one. Redis turns a `STRING`
/// into a double by itself.
fn save_value(value: Item, write: &mut dyn FnMut(Field)) {
    let text = value.text();
    let (form, field) = match value {
        Item::Int(number) if SAVED_INTEGERS.contains(&number) => (INTEGER, Field::Signed(number)),
        _ if text.len() <= MAX_SHORT_BYTES && !text.contains(&b'.') => {
            (SHORT_STRING, Field::String(&text))
        }
        _ => (STRING, Field::String(&text)),
    };
    write(Field::Unsigned(form));
    write(field);
}

pub fn load(input: &mut dyn ReadFields) -> Result<Array, Unreadable> {
    let (mut array, count) = (Array::default(), input.unsigned()?);
    array.cursor = match input.unsigned()? {
        0 => 0,
        1 => load_index(input)? + 1,
        _ => return Err(Unreadable("an array's cursor has an unknown form")),
    };
    for _ in 0..count {
        let index = load_index(input)?;
        let mut set = |value: Item| array.elements.set(index, value);
        match input.unsigned()? {
            INTEGER => set(Item::Int(input.signed()?)),
            DOUBLE => set(Item::new(float::to_text(input.double()?).as_bytes())),
            STRING => set(Item::new(input.string()?)),
            SHORT_STRING => match input.string()? {
                text if text.len() <= MAX_SHORT_BYTES => set(Item::new(text)),
                _ => return Err(Unreadable("an array's short string is too long")),
            },
            _ => return Err(Unreadable("an array's element has an unknown form")),
        };
    }
    Ok(array)
}

fn load_index(input: &mut dyn ReadFields) -> Result<u64, Unreadable> {
    let index = Some(input.unsigned()?).filter(|&index| index <= MAX_INDEX);
    index.ok_or(Unreadable("an array's index is out of range"))
}
