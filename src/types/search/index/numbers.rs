//! The values of a numeric field, in order. A place on the earth is held as the number that `GEOADD` gives it.

use std::collections::BTreeSet;

use super::column::{Column, DocId};

/// No value is NaN.
#[derive(Default)]
pub struct Numbers {
    in_order: BTreeSet<(Sortable, DocId)>,
    by_doc: Column<Own>,
}

enum Own {
    One(f64),
    Many(Box<[f64]>),
}

/// A number's bits, changed so that they compare as the number does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Sortable(i64);

impl Sortable {
    fn new(number: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self(flip((number + 0.0).to_bits().cast_signed()))
    }

    fn number(self) -> f64 {
        f64::from_bits(flip(self.0).cast_unsigned())
    }
}

fn flip(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

impl Numbers {
    pub fn len(&self) -> usize {
        self.in_order.len()
    }

    pub fn memory_bytes(&self) -> usize {
        self.by_doc.memory_bytes() + self.len() * size_of::<(Sortable, DocId)>() * 3 / 2
    }

    #[inline]
    pub fn of(&self, doc: DocId) -> &[f64] {
        match self.by_doc.get(doc) {
            None => &[],
            Some(Own::One(number)) => std::slice::from_ref(number),
            Some(Own::Many(numbers)) => numbers,
        }
    }

    /// With both ends.
    pub fn between(&self, min: f64, max: f64) -> impl Iterator<Item = (f64, DocId)> {
        let bounds = (Sortable::new(min), 0)..=(Sortable::new(max), DocId::MAX);
        let range = (min <= max).then(|| self.in_order.range(bounds));
        range.into_iter().flatten().map(|&(number, doc)| (number.number(), doc))
    }

    pub(super) fn set(&mut self, doc: DocId, numbers: &[f64]) {
        if self.of(doc) == numbers {
            return;
        }
        for old in self.of(doc).to_vec() {
            self.in_order.remove(&(Sortable::new(old), doc));
        }
        self.in_order.extend(numbers.iter().map(|&number| (Sortable::new(number), doc)));
        let own = match *numbers {
            [] => None,
            [number] => Some(Own::One(number)),
            _ => Some(Own::Many(numbers.into())),
        };
        self.by_doc.set(doc, own);
    }
}
