//! The terms that an index derives from a word: its stem, and its phonetic code. Each begins with a control byte, which
//! a word has only if it is escaped.

use rphonetic::{DoubleMetaphone, Encoder};

use super::language::MAX_WORD_BYTES;

const STEM_MARK: u8 = 1;
const PHONETIC_MARK: u8 = 2;

/// The term under which an index lists the words that have this stem, and are not the stem itself.
pub fn stem_term(stem: &[u8]) -> Vec<u8> {
    [&[STEM_MARK], stem].concat()
}

/// The term for the words that sound like this one, by Double Metaphone. Only the letters of English count.
pub fn phonetic_term(word: &[u8]) -> Option<Vec<u8>> {
    let letters = word.iter().take(MAX_WORD_BYTES).filter(|byte| byte.is_ascii_alphabetic());
    let code = DoubleMetaphone::default()
        .encode(&letters.map(|&byte| char::from(byte)).collect::<String>());
    (!code.is_empty()).then(|| [&[PHONETIC_MARK], code.as_bytes()].concat())
}

pub fn is_stem(term: &[u8]) -> bool {
    term.first() == Some(&STEM_MARK)
}

pub fn is_phonetic_term(term: &[u8]) -> bool {
    term.first() == Some(&PHONETIC_MARK)
}

/// With the marks that Redis shows.
pub fn shown_term(term: &[u8]) -> String {
    match term {
        [STEM_MARK, stem @ ..] => format!("+{}", String::from_utf8_lossy(stem)),
        [PHONETIC_MARK, code @ ..] => format!("<{}", String::from_utf8_lossy(code)),
        word => String::from_utf8_lossy(word).into_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_word_has_a_short_sound_or_none() {
        assert_eq!(phonetic_term(b"john").map(|term| shown_term(&term)).unwrap(), "<JN");
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let word: Vec<_> = (0..rng.usize(..7)).map(|_| rng.u8(b'a'..=b'{')).collect();
            assert!(phonetic_term(&word).is_none_or(|term| term.len() <= 5));
        }
    }
}
