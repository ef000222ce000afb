//! Suggestions: texts with scores, which complete what a user has begun to type.

mod commands;
mod complete;
mod list;
#[cfg(test)]
mod tests;

pub use self::commands::commands;
pub use self::list::Suggestions;
use self::list::{Page, Suggestion};
use crate::base::number::FloatText;
use crate::collections::shared::Frozen;
use crate::value::Digest;
use crate::value::registered::{
    Field, ModuleId, ReadFields, TypeId, Unreadable, ValuePart, ValueType,
};

const MAX_LETTERS: usize = 255;
const VERSION_WITH_PAYLOADS: u16 = 1;
/// It adds a number to each entry that no suggestion uses.
const VERSION_WITH_COUNTS: u16 = 2;

pub enum Part {
    Len(usize),
    Page(Frozen<Page>),
}

/// Files have one more byte after each string. After a payload, Redis leaves it to chance.
fn without_end(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.len().saturating_sub(1)]
}

impl ValueType for Suggestions {
    const ID: TypeId = TypeId::Module(ModuleId::new(b"trietype0", VERSION_WITH_COUNTS));
    type Part = Part;

    fn saved_version(&self) -> Option<u16> {
        Some(VERSION_WITH_PAYLOADS)
    }

    fn freeze(&self) -> Vec<Part> {
        let pages = self.pages().iter().map(|page| Part::Page(page.freeze()));
        [Part::Len(self.len())].into_iter().chain(pages).collect()
    }

    fn load(input: &mut dyn ReadFields, version: u16) -> Result<Self, Unreadable> {
        let mut all = Self::default();
        for _ in 0..input.unsigned()? {
            let text: Box<str> = String::from_utf8_lossy(without_end(input.string()?)).into();
            let score = Some(input.double()? as f32).filter(|it| !it.is_nan()).unwrap_or(0.0) + 0.0;
            let payload = match version {
                VERSION_WITH_PAYLOADS.. => without_end(input.string()?).into(),
                _ => Box::default(),
            };
            if version >= VERSION_WITH_COUNTS {
                input.unsigned()?;
            }
            match text.chars().count() {
                0 => {}
                1..=MAX_LETTERS => all.insert(Suggestion { text, payload, score }),
                _ => return Err(Unreadable("a suggestion is too long")),
            }
        }
        Ok(all)
    }

    fn digest(&self, digest: &mut Digest) {
        for Suggestion { text, payload, score } in self.pages().iter().flat_map(|it| &it.entries) {
            [text.as_bytes(), payload, &score.to_le_bytes()]
                .into_iter()
                .for_each(|it| digest.append(it));
        }
    }

    fn memory_bytes(&self) -> usize {
        self.heap_bytes()
    }

    fn parts_to_free(&self) -> usize {
        self.len()
    }

    fn is_void(&self) -> bool {
        self.len() == 0
    }
}

impl Part {
    fn entries(&self) -> &[Suggestion] {
        if let Self::Page(page) = self { &page.entries } else { &[] }
    }
}

impl ValuePart for Part {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        if let Self::Len(len) = self {
            write(Field::Unsigned(*len as u64));
        }
        for Suggestion { text, payload, score } in self.entries() {
            write(Field::String(&[text.as_bytes(), &[0]].concat()));
            write(Field::Double(f64::from(*score)));
            write(Field::String(&[payload, &[0][..]].concat()));
        }
    }

    /// Only an increment leads to a score of 0.
    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
        for Suggestion { text, payload, score } in self.entries() {
            let first = FloatText::new(if *score == 0.0 { 1.0 } else { f64::from(*score) });
            command(&[b"FT.SUGADD", key, text.as_bytes(), first.as_bytes(), b"PAYLOAD", payload]);
            if *score == 0.0 {
                command(&[b"FT.SUGADD", key, text.as_bytes(), b"-1", b"INCR"]);
            }
        }
    }

    fn is_left_over(&self) -> bool {
        matches!(self, Self::Page(page) if page.is_left_over())
    }

    fn memory_bytes(&self) -> usize {
        if let Self::Page(page) = self { page.memory_bytes() } else { 0 }
    }
}
