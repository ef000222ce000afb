//! Finds the best suggestions that begin with a prefix, or with one that differs from it by one letter.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::list::{Suggestion, Suggestions, folded};

/// The score of an exact match: a suggestion that is the prefix itself, in lower case.
const EXACT_SCORE: f32 = i32::MAX as f32;

pub struct Completion<'a> {
    pub suggestion: &'a Suggestion,
    pub score: f32,
    /// Of equal scores, the one that was found first wins.
    number: usize,
}

impl Ord for Completion<'_> {
    /// The better one is the lesser.
    fn cmp(&self, other: &Self) -> Ordering {
        other.score.total_cmp(&self.score).then(self.number.cmp(&other.number))
    }
}

impl PartialOrd for Completion<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Completion<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Completion<'_> {}

/// A score falls with each edit, and with the difference in length. Redis takes the prefix's in bytes.
pub fn weigh(score: f32, edits: u8, letters: usize, prefix: &str) -> f32 {
    let score = (f64::from(score) * (-2.0 * f64::from(edits)).exp()) as f32;
    (f64::from(score) / ((1 + letters.abs_diff(prefix.len())) as f64).sqrt()) as f32
}

/// The edits that make `prefix` the start of `text`. The error says how many letters of a text rule that out.
fn edits_to_start(prefix: &[char], text: &[char], is_fuzzy: bool) -> Result<u8, usize> {
    let run = |in_prefix: usize, in_text: usize| {
        let (wanted, rest) = (&prefix[in_prefix..], text.get(in_text..).unwrap_or_default());
        let common = wanted.iter().zip(rest).take_while(|(one, other)| one == other).count();
        if common == wanted.len() { Ok(()) } else { Err(in_text + common) }
    };
    let Err(at) = run(0, 0) else { return Ok(0) };
    let ways = is_fuzzy.then_some([(at + 1, at), (at + 1, at + 1), (at, at + 1)]);
    let mut furthest = at;
    for (in_prefix, in_text) in ways.into_iter().flatten() {
        let Err(at) = run(in_prefix, in_text) else { return Ok(1) };
        furthest = furthest.max(at);
    }
    Err(furthest + 1)
}

impl Suggestions {
    /// The best come first.
    pub fn complete(&self, prefix: &str, is_fuzzy: bool, most: usize) -> Vec<Completion<'_>> {
        let wanted: Vec<_> = folded(prefix).collect();
        let exact = self.get(&String::from_iter(&wanted));
        let mut best = BinaryHeap::from_iter(exact.map(|suggestion| Completion {
            suggestion,
            score: weigh(EXACT_SCORE, 0, wanted.len(), prefix),
            number: 0,
        }));
        let mut place = self.seek(|it| !is_fuzzy && folded(it).lt(wanted.iter().copied()));
        let (mut letters, mut number) = (Vec::new(), 0);
        while let Some(suggestion) = self.at(place) {
            letters.clear();
            letters.extend(folded(&suggestion.text));
            let page = &self.pages()[place.0];
            match edits_to_start(&wanted, &letters, is_fuzzy) {
                Err(_) if !is_fuzzy => break,
                Err(len) if len <= letters.len() => {
                    place = self.seek(|it| folded(it).take(len).le(letters[..len].iter().copied()));
                    continue;
                }
                Ok(edits) if exact.is_none_or(|it| it.text != suggestion.text) => {
                    number += 1;
                    let score = weigh(suggestion.score, edits, letters.len(), prefix);
                    best.push(Completion { suggestion, score, number });
                    if best.len() > most {
                        best.pop();
                    }
                }
                _ => {}
            }
            let bound = weigh(page.best_score, 0, page.fewest_letters.max(prefix.len()), prefix);
            let is_beaten = best.len() == most && best.peek().is_some_and(|it| it.score >= bound);
            let is_last = place.1 + 1 == page.entries.len();
            place = if is_beaten || is_last { (place.0 + 1, 0) } else { (place.0, place.1 + 1) };
        }
        best.into_sorted_vec()
    }
}
