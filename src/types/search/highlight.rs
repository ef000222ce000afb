//! Marks the words of a text that a query has matched, and cuts out the passages around them.

use std::borrow::Cow;
use std::ops::Range;

use super::budget::{Budget, Exhausted};
use super::text::{Language, Tokens, is_phonetic_term, phonetic_term, stem_term};

/// Tags and separators are repeated, so a reply could otherwise be many times the size of its texts.
pub const MAX_MARK_BYTES: usize = 256;

#[derive(Clone, Copy)]
pub struct Tags<'a> {
    pub open: &'a [u8],
    pub close: &'a [u8],
}

#[derive(Clone, Copy)]
pub struct Summary<'a> {
    pub passages: usize,
    /// About how many words each has.
    pub words: usize,
    /// It follows each passage.
    pub separator: &'a [u8],
}

/// A text with its words, and which of them have matched.
pub struct Matches<'a> {
    text: &'a [u8],
    words: Vec<Range<usize>>,
    /// Places in `words`, in order.
    hits: Vec<usize>,
}

impl<'a> Matches<'a> {
    /// `terms` are in order.
    pub fn find(
        text: &'a [u8],
        terms: &[&[u8]],
        language: Language,
        budget: &Budget,
    ) -> Result<Self, Exhausted> {
        let (mut words, mut hits) = (Vec::new(), Vec::new());
        let is_term = |term: &[u8]| terms.binary_search(&term).is_ok();
        let has_phonetic_terms = terms.iter().any(|term| is_phonetic_term(term));
        for token in Tokens::new(text) {
            budget.spend(64 + token.word.len())?;
            let has_stem = || {
                matches!(language.stem(&token.word), Cow::Owned(it) if is_term(&stem_term(&it)))
                    || has_phonetic_terms
                        && phonetic_term(&token.word).is_some_and(|it| is_term(&it))
            };
            if is_term(&token.word) || has_stem() {
                hits.push(words.len());
            }
            words.push(token.span);
        }
        Ok(Self { text, words, hits })
    }

    /// What tags and separators can add to the text.
    pub fn most_added_bytes(&self, tags: Option<Tags>, summary: Option<Summary>) -> usize {
        let separators =
            summary.map_or(0, |it| it.passages.min(self.hits.len()) * it.separator.len());
        separators + tags.map_or(0, |tags| self.hits.len() * (tags.open.len() + tags.close.len()))
    }

    /// Appends these bytes of the text, with tags around the hits among them.
    fn append(&self, bytes: Range<usize>, tags: Option<Tags>, out: &mut Vec<u8>) {
        let mut at = bytes.start;
        if let Some(Tags { open, close }) = tags {
            let later = &self.hits[self.hits.partition_point(|&hit| self.words[hit].start < at)..];
            for word in later
                .iter()
                .map(|&hit| self.words[hit].clone())
                .take_while(|word| word.end <= bytes.end)
            {
                out.extend(
                    [&self.text[at..word.start], open, &self.text[word.clone()], close].concat(),
                );
                at = word.end;
            }
        }
        out.extend(&self.text[at..bytes.end]);
    }

    pub fn highlighted(&self, tags: Option<Tags>) -> Vec<u8> {
        let mut out = Vec::new();
        self.append(0..self.text.len(), tags, &mut out);
        out
    }

    /// The passages with the most hits, in the order of the text. Without a hit, it is the text's beginning.
    pub fn summarized(&self, summary: Summary, tags: Option<Tags>) -> Vec<u8> {
        if self.hits.is_empty() {
            let first_cut = self.words.get(summary.words.saturating_mul(summary.passages));
            return self.text[..first_cut.map_or(self.text.len(), |word| word.start)]
                .trim_ascii_end()
                .into();
        }
        let mut passages = self.passages(summary.words.max(1));
        passages.sort_by_key(|(_, hits)| std::cmp::Reverse(*hits));
        passages.truncate(summary.passages);
        passages.sort_by_key(|(words, _)| words.start);
        let mut out = Vec::new();
        for (words, _) in passages {
            self.append(
                self.words[words.start].start..self.words[words.end - 1].end,
                tags,
                &mut out,
            );
            out.extend(summary.separator);
        }
        out
    }

    /// Runs of words that cover all hits and do not overlap, each with its number of hits.
    fn passages(&self, len: usize) -> Vec<(Range<usize>, usize)> {
        let (mut passages, mut hits, mut taken) = (Vec::new(), &self.hits[..], 0);
        while let [first, ..] = *hits {
            let own;
            (own, hits) = hits.split_at(hits.partition_point(|&hit| hit - first < len));
            let last = own[own.len() - 1];
            let context = (len - 1 - (last - first)) / 2;
            let end = (last + 1)
                .saturating_add(context)
                .min(hits.first().map_or(self.words.len(), |&next| next));
            passages.push((first.saturating_sub(context).max(taken)..end, own.len()));
            taken = end;
        }
        passages
    }
}
