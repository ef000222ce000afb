//! Reads a set in the format that `save.rs` describes.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use super::projection::Projection;
use super::quantization::Quantization;
use super::save::{HAS_ATTRIBUTES, HAS_PROJECTION};
use super::set::{DEFAULT_M, DIMENSIONS, Element, M, Shape, VectorSet};
use crate::collections::vectors::MAX_LEVEL;
use crate::value::registered::{ReadFields, Unreadable};

const BAD_SHAPE: Unreadable = Unreadable("a vector set's dimensions or options are out of range");
const BAD_LINKS: Unreadable = Unreadable("a vector set's links are malformed");

pub fn load(input: &mut dyn ReadFields) -> Result<VectorSet, Unreadable> {
    let dimensions = within(input.unsigned()?, DIMENSIONS)?;
    let len = within(input.unsigned()?, 1..=u32::MAX as usize - 1)?;
    let (options, flags) = (input.unsigned()?, input.unsigned()?);
    let quantizations = [Quantization::None, Quantization::Bytes, Quantization::Bits];
    let quantization = *quantizations.get(options as usize & 0xff).ok_or(BAD_SHAPE)?;
    let m = if options >> 8 == 0 { DEFAULT_M } else { within(options >> 8, M)? };
    let mut projection = None;
    if flags & HAS_PROJECTION != 0 {
        let inputs = within(input.unsigned()?, DIMENSIONS)?;
        projection =
            Some(Projection::from_matrix(inputs, dimensions, input.string()?).ok_or(BAD_SHAPE)?);
    }
    let mut loader = Loader {
        set: VectorSet::new(Shape { dimensions, quantization, m }, projection),
        has_attributes: flags & HAS_ATTRIBUTES != 0,
        nodes: HashMap::new(),
        dropped_links: Vec::new(),
    };
    (0..len).try_for_each(|_| loader.read_element(input))?;
    for [one, other] in loader.dropped_links {
        loader.set.attach_if_alone(one, other);
        loader.set.attach_if_alone(other, one);
    }
    Ok(loader.set)
}

fn within(number: u64, range: RangeInclusive<usize>) -> Result<usize, Unreadable> {
    usize::try_from(number).ok().filter(|number| range.contains(number)).ok_or(BAD_SHAPE)
}

/// A link stands in the file at both of its ends, and is made when the second is read. So whatever the file says, the
/// graph's links are mutual.
struct Loader {
    set: VectorSet,
    has_attributes: bool,
    /// By their ids in the file.
    nodes: HashMap<u64, u32>,
    /// Those of the lowest layer for which there was no room. Redis lets a node have more than `M` allows.
    dropped_links: Vec<[u32; 2]>,
}

impl Loader {
    fn read_element(&mut self, input: &mut dyn ReadFields) -> Result<(), Unreadable> {
        let name: Box<[u8]> = input.string()?.into();
        let attributes = if self.has_attributes { input.string()?.into() } else { Box::default() };
        let mut row = input.string()?.to_vec();
        let mut numbers = Numbers { left: input.unsigned()?, input };
        let id = numbers.next()?;
        let layers = self.read_layers(&mut numbers)?;
        let last = numbers.next()?;
        if numbers.left > 0 {
            return Err(BAD_LINKS);
        }
        let (Shape { dimensions, quantization, .. }, node) = (self.set.shape(), self.set.len());
        if quantization == Quantization::Bytes {
            row.extend(((last >> 32) as u32).to_le_bytes());
        }
        if !quantization.is_valid(dimensions, &row) {
            return Err(Unreadable("a vector does not fit its set"));
        }
        if self.set.find(&name).is_some() || self.nodes.insert(id, node).is_some() {
            return Err(Unreadable("a vector set has an element twice"));
        }
        let element = Element { name, attributes, length: f32::from_bits(last as u32) };
        self.set.push(element, &row, |graph, _| {
            graph.push(layers.len() - 1);
            for (layer, links) in layers.iter().enumerate() {
                for &other in links {
                    if !graph.try_link(node, other, layer) && layer == 0 {
                        self.dropped_links.push([node, other]);
                    }
                }
            }
        });
        Ok(())
    }

    /// For each layer of an element, its links to those that have been read.
    fn read_layers(&self, numbers: &mut Numbers) -> Result<Vec<Vec<u32>>, Unreadable> {
        let word = numbers.next()?;
        let (version, level) = (word >> 24, word as usize & 0xff);
        if version > 1 || level > MAX_LEVEL {
            return Err(BAD_LINKS);
        }
        let mut layers = vec![Vec::new(); level + 1];
        for links in &mut layers {
            let (len, _room) = (numbers.next()?, numbers.next()?);
            for _ in 0..len {
                links.extend(self.nodes.get(&numbers.next()?));
            }
            if version == 1 {
                numbers.next()?;
            }
        }
        Ok(layers)
    }
}

/// The counted numbers at the end of an element.
struct Numbers<'a> {
    input: &'a mut dyn ReadFields,
    left: u64,
}

impl Numbers<'_> {
    fn next(&mut self) -> Result<u64, Unreadable> {
        self.left = self.left.checked_sub(1).ok_or(BAD_LINKS)?;
        self.input.unsigned()
    }
}
