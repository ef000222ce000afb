//! A Bloom filter in an RDB file, and the header of its `SCANDUMP`.

use super::filter::{Bloom, Options};
use super::layer::{Layer, Shape};
use crate::types::sketch::{Packed, Pages, Part};
use crate::value::registered::{Field, ReadFields, Unreadable};

const LOAD_CHUNK: &str = "BF.LOADCHUNK";
const DAMAGED: Unreadable = Unreadable("the sizes of a Bloom filter do not fit together");

// The versions of the encoding that brought each of these.
const WITH_BITS: u16 = 1;
const WITH_OPTIONS: u16 = 2;
const WITH_EXPANSION: u16 = 4;

pub fn freeze(filter: &Bloom) -> Vec<Part> {
    let Bloom { ref layers, items, options, expansion } = *filter;
    let mut parts = vec![
        Part::Header(LOAD_CHUNK, header(filter)),
        Part::numbers(&[items, layers.len() as u64, options.bits(), expansion]),
    ];
    let mut cursor = 1;
    for Layer { shape, items, bytes, .. } in layers {
        parts.push(Part::Fields(vec![
            Field::Unsigned(shape.capacity),
            Field::Double(shape.error_rate),
            Field::Unsigned(shape.hashes),
            Field::Double(shape.bits_per_item),
            Field::Unsigned(shape.bits),
            Field::Unsigned(shape.exponent),
        ]));
        parts.extend(bytes.freeze(Some((LOAD_CHUNK, cursor))));
        parts.push(Part::numbers(&[*items]));
        cursor += bytes.len();
    }
    parts
}

pub fn load(input: &mut dyn ReadFields, version: u16) -> Result<Bloom, Unreadable> {
    let (items, layer_count) = (input.unsigned()?, input.unsigned()?);
    let options = if version >= WITH_OPTIONS { input.unsigned()? } else { 0 };
    let expansion = if version >= WITH_EXPANSION { input.unsigned()? } else { 2 };
    let layers = (0..layer_count).map(|_| load_layer(input, version)).collect::<Result<_, _>>()?;
    assemble(layers, items, options, expansion).ok_or(DAMAGED)
}

fn load_layer(input: &mut dyn ReadFields, version: u16) -> Result<Layer, Unreadable> {
    let (capacity, error_rate) = (input.unsigned()?, input.double()?);
    let (hashes, bits_per_item) = (input.unsigned()?, input.double()?);
    let (bits, exponent) = match version {
        WITH_BITS.. => (input.unsigned()?, input.unsigned()?),
        _ => ((capacity as f64 * bits_per_item) as u64, 0),
    };
    let shape = Shape { capacity, error_rate, hashes, bits_per_item, bits, exponent };
    let bytes = Pages::load(input)?;
    Layer::new(shape, input.unsigned()?, bytes).ok_or(DAMAGED)
}

pub fn header(filter: &Bloom) -> Vec<u8> {
    let Bloom { ref layers, items, options, expansion } = *filter;
    let start = [(items, 8), (layers.len() as u64, 4), (options.bits(), 4), (expansion, 4)];
    let mut header: Vec<_> = Packed::pack(&start).collect();
    for Layer { shape, items, bytes, .. } in layers {
        header.extend(Packed::pack(&[
            (bytes.len() as u64, 8),
            (shape.bits, 8),
            (*items, 8),
            (shape.error_rate.to_bits(), 8),
            (shape.bits_per_item.to_bits(), 8),
            (shape.hashes, 4),
            (shape.capacity, 8),
            (shape.exponent, 1),
        ]));
    }
    header
}

/// A filter with no bit set, which takes no memory for them yet.
pub fn from_header(header: &[u8]) -> Option<Bloom> {
    let mut input = Packed(header);
    let (items, layer_count) = (input.number(8)?, input.number(4)?);
    let (options, expansion) = (input.number(4)?, input.number(4)?);
    let layers = (0..layer_count).map(|_| layer_from_header(&mut input)).collect::<Option<_>>()?;
    assemble(layers, items, options, expansion).filter(|_| input.0.is_empty())
}

fn layer_from_header(input: &mut Packed) -> Option<Layer> {
    let (bytes, bits, items) = (input.number(8)?, input.number(8)?, input.number(8)?);
    let (error_rate, bits_per_item) = (input.double()?, input.double()?);
    let (hashes, capacity, exponent) = (input.number(4)?, input.number(8)?, input.number(1)?);
    let shape = Shape { capacity, error_rate, hashes, bits_per_item, bits, exponent };
    Layer::new(shape, items, Pages::new(&[bytes])?)
}

fn assemble(mut layers: Vec<Layer>, items: u64, options: u64, expansion: u64) -> Option<Bloom> {
    layers.shrink_to_fit();
    let is_valid = !layers.is_empty() && u32::try_from(expansion).is_ok();
    is_valid.then_some(Bloom { layers, items, options: Options::from_bits(options)?, expansion })
}
