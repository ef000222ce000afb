//! What a frozen document consists of. Each item can be encoded alone.

use std::sync::Arc;

use super::cbor;
use crate::base::exempt::{Exemption, Reason};
use crate::collections::shared::Frozen;
use crate::types::json::store::{Kind, Members, Run, Tree, Value};
use crate::types::json::text;

pub enum Item {
    /// All of a small document.
    Packed(Box<[u8]>),
    Opening(Arc<Outline>),
    /// Without an outline it is the root.
    Run {
        of: Option<Arc<Outline>>,
        first_index: usize,
        run: Frozen<Run>,
    },
    Closing(Kind),
}

/// A large array or object without its members, and where it lies.
pub struct Outline {
    pub parent: Option<Arc<Outline>>,
    pub index: usize,
    pub name: Option<Arc<[u8]>>,
    pub kind: Kind,
    len: usize,
    _exemption: Exemption,
}

impl Outline {
    pub fn new(tree: &Tree, parent: Option<Arc<Self>>, index: usize) -> Self {
        let (name, kind, len) = (tree.name.clone(), tree.kind, Value::Tree(tree).len());
        let _exemption = Exemption::new(Reason::SnapshotBuffer, size_of::<Self>());
        Self { parent, index, name, kind, len, _exemption }
    }
}

impl Item {
    pub fn push_text(&self, out: &mut Vec<u8>) {
        let begin_member = |out: &mut Vec<u8>, index: usize, name: Option<&[u8]>| {
            out.extend((index > 0).then_some(b','));
            if let Some(name) = name {
                text::push_string(out, name);
                out.push(b':');
            }
        };
        match self {
            Self::Packed(root) => text::push_compact(out, Value::Packed(root)),
            Self::Run { of: None, run, .. } => text::push_compact(out, Value::Packed(&run.0)),
            Self::Opening(outline) => {
                begin_member(out, outline.index, outline.name.as_deref());
                out.push(if outline.kind.is_object() { b'{' } else { b'[' });
            }
            Self::Run { of: Some(outline), first_index, run } => {
                for (index, (name, value)) in
                    (*first_index..).zip(Members::of_run(&run.0, outline.kind))
                {
                    begin_member(out, index, outline.kind.is_object().then_some(name));
                    text::push_compact(out, value);
                }
            }
            Self::Closing(kind) => out.push(if kind.is_object() { b'}' } else { b']' }),
        }
    }

    pub fn push_cbor(&self, out: &mut Vec<u8>) {
        match self {
            Self::Packed(root) => cbor::push_value(out, Value::Packed(root)),
            Self::Run { of: None, run, .. } => cbor::push_value(out, Value::Packed(&run.0)),
            Self::Opening(outline) => {
                outline.name.iter().for_each(|name| cbor::push_text(out, name));
                cbor::push_opening(out, outline.kind, outline.len);
            }
            Self::Run { of: Some(outline), run, .. } => Members::of_run(&run.0, outline.kind)
                .for_each(|(name, value)| cbor::push_member(out, outline.kind, name, value)),
            Self::Closing(_) => {}
        }
    }
}
