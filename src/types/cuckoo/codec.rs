//! A cuckoo filter in an RDB file, and the header of its `SCANDUMP`.

use super::filter::{Cuckoo, Shape};
use crate::types::sketch::{Packed, Pages, Part};
use crate::value::registered::{ReadFields, Unreadable};

const LOAD_CHUNK: &str = "CF.LOADCHUNK";
const DAMAGED: Unreadable = Unreadable("the sizes of a cuckoo filter do not fit together");

/// Before this version of the encoding, all filters had the same shape but for their number of buckets.
const WITH_SHAPE: u16 = 4;

pub fn freeze(filter: &Cuckoo) -> Vec<Part> {
    let Cuckoo { shape, ref tables, items, deletions } = *filter;
    let mut parts = vec![
        Part::Header(LOAD_CHUNK, header(filter)),
        Part::numbers(&[tables.len() as u64, shape.buckets, items, deletions]),
        Part::numbers(&[shape.bucket_size, shape.max_iterations, shape.expansion]),
    ];
    let mut cursor = 1;
    for table in tables {
        parts.push(Part::numbers(&[table.buckets]));
        parts.extend(table.slots.freeze(Some((LOAD_CHUNK, cursor))));
        cursor += table.slots.len();
    }
    parts
}

pub fn load(input: &mut dyn ReadFields, version: u16) -> Result<Cuckoo, Unreadable> {
    let (table_count, buckets, items) = (input.unsigned()?, input.unsigned()?, input.unsigned()?);
    let [deletions, bucket_size, max_iterations, expansion] = match version {
        WITH_SHAPE.. => {
            [input.unsigned()?, input.unsigned()?, input.unsigned()?, input.unsigned()?]
        }
        _ => [0, 2, 20, 1],
    };
    let shape = Shape { buckets, bucket_size, max_iterations, expansion };
    let mut filter =
        with_empty_tables(shape, table_count.min(1), items, deletions).ok_or(DAMAGED)?;
    for index in 0..table_count as usize {
        if index > 0 {
            filter.tables.push(filter.next_table().ok_or(DAMAGED)?);
        }
        let table = &mut filter.tables[index];
        let buckets = if version >= WITH_SHAPE { input.unsigned()? } else { buckets };
        let slots = Pages::load(input)?;
        if (buckets, slots.len()) != (table.buckets, table.slots.len()) {
            return Err(DAMAGED);
        }
        table.slots = slots;
    }
    Ok(filter)
}

pub fn header(filter: &Cuckoo) -> Vec<u8> {
    let Cuckoo { shape, ref tables, items, deletions } = *filter;
    let counts = [items, shape.buckets, deletions, tables.len() as u64].map(|it| (it, 8));
    let settings = [shape.bucket_size, shape.max_iterations, shape.expansion].map(|it| (it, 2));
    Packed::pack(&counts).chain(Packed::pack(&settings)).collect()
}

pub const HEADER_BYTES: usize = 38;

pub fn from_header(header: &[u8]) -> Option<Cuckoo> {
    let mut input = Packed(header);
    let (items, buckets) = (input.number(8)?, input.number(8)?);
    let (deletions, table_count) = (input.number(8)?, input.number(8)?);
    let (bucket_size, max_iterations, expansion) =
        (input.number(2)?, input.number(2)?, input.number(2)?);
    with_empty_tables(
        Shape { buckets, bucket_size, max_iterations, expansion },
        table_count,
        items,
        deletions,
    )
}

/// A filter with empty tables, which take no memory for their slots yet.
fn with_empty_tables(shape: Shape, table_count: u64, items: u64, deletions: u64) -> Option<Cuckoo> {
    let mut filter = Cuckoo { items, deletions, ..Cuckoo::new(shape)? };
    for _ in 0..table_count.checked_sub(1)? {
        filter.tables.push(filter.next_table()?);
    }
    Some(filter)
}
