//! Lists of words, for checking spelling. They follow no key, but are flushed and loaded with the indexes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::base::clock::UnixMs;
use crate::value::Value;
use crate::value::registered::{Index, Stored};

pub type Dictionary = BTreeSet<Box<[u8]>>;

/// The dictionaries by name. None of them is empty.
#[derive(Clone, Default)]
pub struct Dictionaries(BTreeMap<Box<[u8]>, Arc<Dictionary>>);

impl Dictionaries {
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &Dictionary)> {
        self.0.iter().map(|(name, words)| (&**name, &**words))
    }

    pub fn get(&self, name: &[u8]) -> Option<&Dictionary> {
        self.0.get(name).map(|words| &**words)
    }

    /// Returns whether it is new. The empty word is never added.
    pub fn add(&mut self, name: &[u8], word: &[u8]) -> bool {
        !word.is_empty()
            && Arc::make_mut(self.0.entry(name.into()).or_default()).insert(word.into())
    }

    /// Returns whether it was there.
    pub fn remove(&mut self, name: &[u8], word: &[u8]) -> bool {
        let Some(words) = self.0.get_mut(name) else { return false };
        let was_there = Arc::make_mut(words).remove(word);
        if words.is_empty() {
            self.0.remove(name);
        }
        was_there
    }
}

impl Index for Dictionaries {
    fn covers(&self, _: &[u8], _: &Value) -> bool {
        false
    }

    fn follows_edits(&self) -> bool {
        false
    }

    fn update(&mut self, _: &[u8], _: Option<Stored>, _: UnixMs) {}

    fn is_void(&self) -> bool {
        self.0.is_empty()
    }

    fn restarted(&self) -> Option<Box<dyn Index>> {
        Some(Box::new(self.clone()))
    }
}
