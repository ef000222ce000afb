//! The languages whose words can be reduced to their stems.

use std::borrow::Cow;

use frostem::Stemmer;

const NAMES: [&str; 28] = [
    "english",
    "arabic",
    "armenian",
    "basque",
    "catalan",
    "danish",
    "dutch",
    "finnish",
    "french",
    "german",
    "greek",
    "hindi",
    "hungarian",
    "indonesian",
    "irish",
    "italian",
    "lithuanian",
    "nepali",
    "norwegian",
    "portuguese",
    "romanian",
    "russian",
    "serbian",
    "spanish",
    "swedish",
    "tamil",
    "turkish",
    "yiddish",
];
/// Nothing longer is a word of any language.
pub(super) const MAX_WORD_BYTES: usize = 128;

/// English by default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Language(u8);

impl Language {
    pub fn named(name: &[u8]) -> Option<Self> {
        let place = NAMES.iter().position(|known| name.eq_ignore_ascii_case(known.as_bytes()))?;
        Some(Self(place as u8))
    }

    pub fn name(self) -> &'static str {
        NAMES[usize::from(self.0)]
    }

    pub fn stem(self, word: &[u8]) -> Cow<'_, [u8]> {
        let text = str::from_utf8(word).ok().filter(|text| text.len() <= MAX_WORD_BYTES);
        match text.zip(self.stemmer()).map(|(text, stemmer)| stemmer.stem(text)) {
            Some(stem) if stem.as_bytes() != word => Cow::Owned(stem.into_owned().into_bytes()),
            _ => Cow::Borrowed(word),
        }
    }

    fn stemmer(self) -> Option<Stemmer> {
        static STEMMERS: std::sync::LazyLock<[Option<Stemmer>; NAMES.len()]> =
            std::sync::LazyLock::new(|| NAMES.map(|name| Stemmer::try_from_name(name).ok()));
        STEMMERS[usize::from(self.0)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_language_has_a_stemmer() {
        for name in NAMES {
            assert!(Language::named(name.as_bytes()).unwrap().stemmer().is_some(), "{name}");
        }
        assert_eq!(&*Language::default().stem(b"running"), b"run");
    }
}
