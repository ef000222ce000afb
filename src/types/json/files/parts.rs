//! A document as it was at one moment, in parts that share its runs. Each is a piece of its text or its CBOR.

use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::items::{Item, Outline};
use super::{Encoding, rewrite};
use crate::collections::shared::Frozen;
use crate::types::json::store::{Document, Leaf, Run, Tree};
use crate::value::registered::{Field, ValuePart};

/// Fewer parts make freezing quicker, and smaller ones free a snapshot's copies sooner.
const ITEMS_PER_PART: usize = 8;

pub struct Part {
    encoding: Encoding,
    items: SmallVec<[Item; ITEMS_PER_PART]>,
}

pub fn freeze(document: &Document) -> Vec<Part> {
    let encoding = Encoding::of(document);
    let mut parts: Vec<Part> = Vec::new();
    let mut add = |item| match parts.last_mut() {
        Some(last) if last.items.len() < ITEMS_PER_PART => last.items.push(item),
        _ => parts.push(Part { encoding, items: smallvec![item] }),
    };
    match document.holder() {
        Some(holder) => freeze_members(holder, None, &mut add),
        None => add(Item::Packed(document.root().packed().unwrap_or_default().into())),
    }
    parts
}

fn freeze_members(tree: &Tree, outline: Option<&Arc<Outline>>, add: &mut dyn FnMut(Item)) {
    tree.for_each_leaf(|index, leaf| match leaf {
        Leaf::Run(run) => {
            add(Item::Run { of: outline.cloned(), first_index: index, run: run.freeze() })
        }
        Leaf::Tree(inner) => {
            let outline = Arc::new(Outline::new(inner, outline.cloned(), index));
            add(Item::Opening(Arc::clone(&outline)));
            freeze_members(inner, Some(&outline), add);
            add(Item::Closing(inner.kind));
        }
    });
}

impl Part {
    fn runs(&self) -> impl Iterator<Item = &Frozen<Run>> {
        self.items
            .iter()
            .filter_map(|item| if let Item::Run { run, .. } = item { Some(run) } else { None })
    }
}

impl ValuePart for Part {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        let mut bytes = Vec::with_capacity(2 * self.memory_bytes().max(256));
        match self.encoding {
            Encoding::Text => self.items.iter().for_each(|item| item.push_text(&mut bytes)),
            Encoding::Cbor => self.items.iter().for_each(|item| item.push_cbor(&mut bytes)),
        }
        write(Field::String(&bytes));
    }

    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
        self.items.iter().for_each(|item| rewrite::rebuild(item, key, command));
    }

    fn is_left_over(&self) -> bool {
        self.runs().any(Frozen::is_left_over)
    }

    fn memory_bytes(&self) -> usize {
        self.runs().map(Frozen::memory_bytes).sum()
    }
}
