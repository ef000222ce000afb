//! A set as Redis's files hold it, and as commands.
//!
//! | In a file | Fields |
//! | --- | --- |
//! | once | dimensions; elements; quantization + 256 × M; flags; with a projection, its inputs and its matrix |
//! | each element | name; attributes, if any element has some; vector; how many numbers follow; id; level + 2²⁴ × version |
//! | each of its layers | links; room for links; their ids; in version 1, which link is the longest |
//! | at its end | the bits of its length, and above them those of the range of a vector of bytes |

use super::projection::Projection;
use super::set::{Element, Shape, VectorSet};
use crate::base::decimal::Decimal;
use crate::collections::shared::Frozen;
use crate::collections::vectors::{FrozenLinks, FrozenRows};
use crate::rdb::payload;
use crate::value::registered::{Field, ModuleId, ValuePart};

pub const ID: ModuleId = ModuleId::new(b"vectorset", 0);
pub const HAS_PROJECTION: u64 = 1;
pub const HAS_ATTRIBUTES: u64 = 2;

#[derive(Clone, Copy)]
pub struct Layout {
    shape: Shape,
    has_attributes: bool,
}

pub enum Part {
    Head(Head),
    Page(Page),
}

pub struct Head {
    layout: Layout,
    len: u32,
    projection: Option<Frozen<Projection>>,
    /// The name and the row of some element, since no command creates an empty set.
    sample: (Box<[u8]>, Box<[u8]>),
}

pub struct Page {
    layout: Layout,
    first_node: usize,
    elements: FrozenRows<Element>,
    vectors: FrozenRows<u8>,
    links: FrozenLinks,
}

pub fn freeze(set: &VectorSet) -> Vec<Part> {
    let layout = Layout { shape: set.shape(), has_attributes: set.with_attributes() > 0 };
    let head = Head {
        layout,
        len: set.len(),
        projection: set.projection().map(|projection| projection.freeze()),
        sample: (set.element(0).name.clone(), set.store().get(0).into()),
    };
    let pages = (0..set.elements().page_count()).map(|page| Page {
        layout,
        first_node: page * set.store().page_len(),
        elements: set.elements().freeze(page),
        vectors: set.store().freeze(page),
        links: set.graph().freeze(page),
    });
    [Part::Head(head)].into_iter().chain(pages.map(Part::Page)).collect()
}

impl Head {
    fn save(&self, len: u32, write: &mut dyn FnMut(Field)) {
        let Shape { dimensions, quantization, m } = self.layout.shape;
        let flags = u64::from(self.projection.is_some()) * HAS_PROJECTION
            + u64::from(self.layout.has_attributes) * HAS_ATTRIBUTES;
        for number in [dimensions as u64, len.into(), quantization as u64 | (m as u64) << 8, flags]
        {
            write(Field::Unsigned(number));
        }
        if let Some(projection) = &self.projection {
            write(Field::Unsigned(projection.inputs() as u64));
            write(Field::String(projection.matrix()));
        }
    }

    /// A set of only the sample, which its page then overwrites. No other command can give a set its matrix.
    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
        let (name, row) = &self.sample;
        let element = Element { name: name.clone(), ..Element::default() };
        let payload = payload::of_module_fields(ID, |write| {
            self.save(1, write);
            self.layout.save_element(0, &element, row, &[&[]], write);
        });
        command(&[b"RESTORE", key, b"0", &payload]);
    }
}

impl Layout {
    /// In version 0, for which Redis finds the longest links itself.
    fn save_element(
        self,
        node: usize,
        element: &Element,
        row: &[u8],
        layers: &[&[u32]],
        write: &mut dyn FnMut(Field),
    ) {
        let (vector, range) = self.shape.quantization.split(row);
        write(Field::String(&element.name));
        if self.has_attributes {
            write(Field::String(&element.attributes));
        }
        write(Field::String(vector));
        let mut number = |number: usize| write(Field::Unsigned(number as u64));
        number(3 + layers.iter().map(|links| 2 + links.len()).sum::<usize>());
        number(node + 1);
        number(layers.len() - 1);
        for (layer, links) in layers.iter().enumerate() {
            number(links.len());
            number(if layer == 0 { 2 * self.shape.m } else { self.shape.m });
            links.iter().for_each(|&link| number(link as usize + 1));
        }
        let [length, range] = [element.length, range.unwrap_or(0.0)].map(f32::to_bits);
        write(Field::Unsigned(u64::from(length) | u64::from(range) << 32));
    }
}

impl Page {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        for row in 0..self.elements.len() {
            let (element, vector) = (&self.elements.get(row)[0], self.vectors.get(row));
            let layers: Vec<_> = self.links.layers(row).collect();
            self.layout.save_element(self.first_node + row, element, vector, &layers, write);
        }
    }

    /// The vectors go as they are stored. Scaling, projecting or quantizing them again would change them.
    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
        let Shape { quantization, m, .. } = self.layout.shape;
        let (option, m) = (quantization.option().as_bytes(), Decimal::new(m));
        for row in 0..self.elements.len() {
            let Element { name, attributes, length } = &self.elements.get(row)[0];
            let stored = [self.vectors.get(row), &length.to_le_bytes()].concat();
            let words: [&[u8]; _] =
                [b"VADD", key, b"STORED", &stored, name, option, b"M", &m, b"SETATTR", attributes];
            command(&words[..words.len() - if attributes.is_empty() { 2 } else { 0 }]);
        }
    }
}

impl ValuePart for Part {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        match self {
            Self::Head(head) => head.save(head.len, write),
            Self::Page(page) => page.save(write),
        }
    }

    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
        match self {
            Self::Head(head) => head.rewrite(key, command),
            Self::Page(page) => page.rewrite(key, command),
        }
    }

    fn is_left_over(&self) -> bool {
        match self {
            Self::Head(head) => head.projection.as_ref().is_some_and(Frozen::is_left_over),
            Self::Page(Page { elements, vectors, links, .. }) => {
                elements.is_left_over() || vectors.is_left_over() || links.is_left_over()
            }
        }
    }

    fn memory_bytes(&self) -> usize {
        match self {
            Self::Head(Head { projection, sample: (name, row), .. }) => {
                projection.as_ref().map_or(0, Frozen::memory_bytes) + name.len() + row.len()
            }
            Self::Page(Page { elements, vectors, links, .. }) => {
                elements.memory_bytes() + vectors.memory_bytes() + links.memory_bytes()
            }
        }
    }
}
