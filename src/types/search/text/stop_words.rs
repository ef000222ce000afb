//! The words that are too common to be indexed or searched for.

use std::collections::BTreeSet;

use super::tokens::lowercase;

/// In order.
const ENGLISH: [&[u8]; 33] = [
    b"a", b"an", b"and", b"are", b"as", b"at", b"be", b"but", b"by", b"for", b"if", b"in", b"into",
    b"is", b"it", b"no", b"not", b"of", b"on", b"or", b"such", b"that", b"the", b"their", b"then",
    b"there", b"these", b"they", b"this", b"to", b"was", b"will", b"with",
];
const LONGEST_ENGLISH_BYTES: usize = 5;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum StopWords {
    #[default]
    English,
    Listed(BTreeSet<Box<[u8]>>),
}

impl StopWords {
    pub fn listed<'a>(words: impl IntoIterator<Item = &'a [u8]>) -> Self {
        Self::Listed(words.into_iter().map(|word| lowercase(word).into()).collect())
    }

    /// For a word in lower case.
    pub fn contains(&self, word: &[u8]) -> bool {
        match self {
            Self::English => {
                word.len() <= LONGEST_ENGLISH_BYTES && ENGLISH.binary_search(&word).is_ok()
            }
            Self::Listed(words) => words.contains(word),
        }
    }
}
