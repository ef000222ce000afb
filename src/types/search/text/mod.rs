//! Natural language: words, their stems, and patterns of them.

mod language;
mod pattern;
mod stop_words;
mod terms;
mod tokens;

pub use self::language::Language;
pub use self::pattern::Pattern;
pub use self::stop_words::StopWords;
pub use self::terms::{is_phonetic_term, is_stem, phonetic_term, shown_term, stem_term};
pub use self::tokens::{Tokens, is_separator, lowercase, unescape};
