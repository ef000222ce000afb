//! What a query can ask for in place of one word.

use memchr::memmem;
use smallvec::SmallVec;

use super::tokens::lowercase;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pattern {
    Prefix(Vec<u8>),
    Suffix(Vec<u8>),
    Infix(Vec<u8>),
    /// With `?` for one letter, `*` for any number, and a backslash to take either as it is.
    Wildcard(Vec<u8>),
    /// A word, and how many letters may be added, dropped or replaced.
    Fuzzy(Vec<u8>, usize),
}

/// Bytes that are not UTF-8 count as a letter each, and differ from all real ones.
fn letters(text: &[u8]) -> SmallVec<[u32; 32]> {
    let mut letters = SmallVec::new();
    for chunk in text.utf8_chunks() {
        letters.extend(chunk.valid().chars().map(u32::from));
        letters.extend(chunk.invalid().iter().map(|&byte| u32::MAX - u32::from(byte)));
    }
    letters
}

impl Pattern {
    pub fn text(&self) -> &[u8] {
        let (Self::Prefix(text)
        | Self::Suffix(text)
        | Self::Infix(text)
        | Self::Wildcard(text)
        | Self::Fuzzy(text, _)) = self;
        text
    }

    pub fn in_lower_case(mut self) -> Self {
        let (Self::Prefix(text)
        | Self::Suffix(text)
        | Self::Infix(text)
        | Self::Wildcard(text)
        | Self::Fuzzy(text, _)) = &mut self;
        *text = lowercase(text).into_owned();
        self
    }

    /// What every match begins with.
    pub fn fixed_start(&self) -> &[u8] {
        match self {
            Self::Prefix(text) => text,
            Self::Wildcard(text) => {
                text.split(|byte| b"*?\\".contains(byte)).next().unwrap_or(text)
            }
            Self::Suffix(_) | Self::Infix(_) | Self::Fuzzy(..) => &[],
        }
    }

    /// About how many steps [`matches`](Self::matches) takes at most.
    pub fn cost(&self, word: &[u8]) -> usize {
        match self {
            Self::Wildcard(text) => 4 + text.len() * (1 + word.len()) / 4,
            Self::Fuzzy(text, _) => 4 + text.len() + word.len(),
            Self::Prefix(_) | Self::Suffix(_) | Self::Infix(_) => 4 + word.len() / 16,
        }
    }

    pub fn matches(&self, word: &[u8]) -> bool {
        match self {
            Self::Prefix(text) => word.starts_with(text),
            Self::Suffix(text) => word.ends_with(text),
            // The search begins by reading all of the pattern, however short the word is.
            Self::Infix(text) => text.len() <= word.len() && memmem::find(word, text).is_some(),
            Self::Wildcard(text) => fits_wildcard(&letters(text), &letters(word)),
            Self::Fuzzy(text, edits) if text.is_ascii() && word.is_ascii() => {
                is_within_edits(text, word, *edits)
            }
            Self::Fuzzy(text, edits) => is_within_edits(&letters(text), &letters(word), *edits),
        }
    }
}

/// Only the last star ever has to give way, so there is no recursion.
fn fits_wildcard(mut pattern: &[u32], mut word: &[u32]) -> bool {
    const STAR: u32 = '*' as u32;
    const ANY: u32 = '?' as u32;
    const ESCAPE: u32 = '\\' as u32;
    let mut after_star = None;
    loop {
        (pattern, word) = match (pattern, word) {
            ([], []) => return true,
            ([STAR, rest @ ..], _) => *after_star.insert((rest, word)),
            ([ESCAPE, wanted, rest @ ..], [letter, more @ ..]) if wanted == letter => (rest, more),
            ([wanted, rest @ ..], [letter, more @ ..])
                if *wanted == ANY || wanted == letter && (*wanted != ESCAPE || rest.is_empty()) =>
            {
                (rest, more)
            }
            _ => match after_star {
                Some((rest, [_, more @ ..])) => *after_star.insert((rest, more)),
                _ => return false,
            },
        };
    }
}

/// Whether the Levenshtein distance is at most `edits`, which is small.
fn is_within_edits<T: PartialEq>(first: &[T], second: &[T], edits: usize) -> bool {
    if first.len().abs_diff(second.len()) > edits {
        return false;
    }
    let common = first.iter().zip(second).take_while(|(first, second)| first == second).count();
    let (first, second) = (&first[common..], &second[common..]);
    let ([_, first_rest @ ..], [_, second_rest @ ..]) = (first, second) else { return true };
    let mut ways =
        [(first_rest, second_rest), (first_rest, second), (first, second_rest)].into_iter();
    edits > 0 && ways.any(|(first, second)| is_within_edits(first, second, edits - 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random_text(rng: &mut fastrand::Rng, letters: &[char]) -> String {
        (0..rng.usize(..7)).map(|_| letters[rng.usize(..letters.len())]).collect()
    }

    #[test]
    fn patterns_agree_with_other_implementations() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let wildcard = random_text(&mut rng, &['a', 'é', '*', '?']);
            let regex = format!("^{}$", wildcard.replace('?', ".").replace('*', ".*"));
            let regex = regex::Regex::new(&regex).unwrap();
            for _ in 0..20 {
                let [word, other] = [(); 2].map(|()| random_text(&mut rng, &['a', 'b', 'é']));
                let fits = Pattern::Wildcard(wildcard.clone().into()).matches(word.as_bytes());
                assert_eq!(fits, regex.is_match(&word), "{wildcard} {word}");
                let edits = rng.usize(..4);
                let is_near = Pattern::Fuzzy(other.clone().into(), edits).matches(word.as_bytes());
                assert_eq!(is_near, strsim::levenshtein(&word, &other) <= edits, "{word} {other}");
            }
        }
    }
}
