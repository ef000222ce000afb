//! One field of a schema.

use crate::collections::vectors::{Algorithm, Element, Metric};
use crate::types::search::shapes::Surface;

/// A field's place in its schema.
pub type FieldId = u16;

pub const DEFAULT_EPSILON: f64 = 0.01;

pub const ELEMENTS: [(&str, Element); 6] = [
    ("FLOAT32", Element::F32),
    ("FLOAT64", Element::F64),
    ("FLOAT16", Element::F16),
    ("BFLOAT16", Element::Bf16),
    ("INT8", Element::I8),
    ("UINT8", Element::U8),
];
pub const METRICS: [(&str, Metric); 3] =
    [("L2", Metric::L2), ("IP", Metric::InnerProduct), ("COSINE", Metric::Cosine)];
pub const SURFACES: [(&str, Surface); 2] =
    [("FLAT", Surface::Flat), ("SPHERICAL", Surface::Spherical)];

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// The name of a hash's field, or a path into a JSON document.
    pub path: Box<[u8]>,
    /// What queries call it.
    pub name: Box<[u8]>,
    pub kind: FieldKind,
    pub flags: FieldFlags,
}

bitflags::bitflags! {
    /// In the order in which `FT.INFO` shows them.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct FieldFlags: u8 {
        const CASESENSITIVE = 1;
        const SORTABLE = 1 << 1;
        /// It is sorted as it is, and not in lower case.
        const UNF = 1 << 2;
        const NOSTEM = 1 << 3;
        const NOINDEX = 1 << 4;
        /// It makes Redis quicker, and changes no answer.
        const WITHSUFFIXTRIE = 1 << 5;
        const INDEXEMPTY = 1 << 6;
        const INDEXMISSING = 1 << 7;
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FieldKind {
    Text { weight: f64, is_phonetic: bool },
    Tag { separator: Option<u8> },
    Numeric,
    Geo,
    Shape(Surface),
    Vector(VectorField),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct VectorField {
    pub element: Element,
    pub dimensions: usize,
    pub metric: Metric,
    pub algorithm: Algorithm,
    /// How many candidates a query keeps in a graph, unless it says otherwise.
    pub ef_runtime: usize,
    /// By what share of its radius a query for a range looks further.
    pub epsilon: f64,
}

impl VectorField {
    pub fn blob_bytes(&self) -> usize {
        self.dimensions * self.element.size_bytes()
    }
}

impl FieldKind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Text { .. } => "TEXT",
            Self::Tag { .. } => "TAG",
            Self::Numeric => "NUMERIC",
            Self::Geo => "GEO",
            Self::Shape(_) => "GEOSHAPE",
            Self::Vector(_) => "VECTOR",
        }
    }
}

impl Field {
    pub fn has(&self, flag: FieldFlags) -> bool {
        self.flags.contains(flag)
    }

    pub fn is_phonetic(&self) -> bool {
        matches!(self.kind, FieldKind::Text { is_phonetic: true, .. })
    }

    pub fn is_text(&self) -> bool {
        matches!(self.kind, FieldKind::Text { .. })
    }

    /// How many times a word in it counts. A stem counts a fifth of that, but at least once.
    pub fn term_weight(&self, is_stem: bool) -> u32 {
        let FieldKind::Text { weight, .. } = self.kind else { return 1 };
        (weight as u32 / if is_stem { 5 } else { 1 }).max(1)
    }
}
