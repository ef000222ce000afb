//! Groups of words that a query takes for one another.

use std::collections::{BTreeMap, BTreeSet};

use crate::types::search::budget::{Budget, Exhausted};
use crate::types::search::text::lowercase;

type Name = Box<[u8]>;

#[derive(Clone, Debug, Default)]
pub struct Synonyms {
    /// In the order in which the word has joined them.
    groups_by_word: BTreeMap<Name, Vec<Name>>,
    words_by_group: BTreeMap<Name, BTreeSet<Name>>,
}

impl Synonyms {
    pub fn add(&mut self, group: &[u8], word: &[u8]) {
        let word = Name::from(lowercase(word));
        if self.words_by_group.entry(group.into()).or_default().insert(word.clone()) {
            self.groups_by_word.entry(word).or_default().push(group.into());
        }
    }

    /// The other words of the groups that this one is in.
    pub fn of(&self, word: &[u8], budget: &Budget) -> Result<BTreeSet<&[u8]>, Exhausted> {
        let mut others = BTreeSet::new();
        for group in self.groups_by_word.get(word).into_iter().flatten() {
            let words = &self.words_by_group[group];
            budget.spend(16 * words.len())?;
            others.extend(words.iter().map(|other| &**other).filter(|&other| other != word));
        }
        Ok(others)
    }

    /// Each word with its groups.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], &[Name])> {
        self.groups_by_word.iter().map(|(word, groups)| (&**word, &groups[..]))
    }
}
