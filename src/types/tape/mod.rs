//! A tape: a row of numbers that grows at its end. It exists only in tests, as the example of a registered type.

mod commands;
mod tests;

pub use self::commands::commands;
use crate::base::alloc::size_class;
use crate::base::decimal::Decimal;
use crate::collections::shared::{Frozen, Node, Shared};
use crate::value::Digest;
use crate::value::registered::{
    Field, ModuleId, ReadFields, TypeId, Unreadable, ValuePart, ValueType,
};

const PAGE_LEN: usize = 256;

/// All pages but the last are full.
#[derive(Clone, Default)]
pub struct Tape(Vec<Shared<Page>>);

#[derive(Clone)]
pub struct Page(Vec<u64>);

impl Node for Page {
    fn heap_bytes(&self) -> usize {
        size_class(self.0.capacity() * size_of::<u64>())
    }
}

impl Tape {
    fn len(&self) -> usize {
        self.0.last().map_or(0, |last| (self.0.len() - 1) * PAGE_LEN + last.0.len())
    }

    fn get(&self, index: usize) -> Option<u64> {
        self.0.get(index / PAGE_LEN)?.0.get(index % PAGE_LEN).copied()
    }

    fn push(&mut self, number: u64) {
        match self.0.last_mut().filter(|last| last.0.len() < PAGE_LEN) {
            Some(last) => last.make_mut().0.push(number),
            None => self.0.push(Shared::new(Page(vec![number]))),
        }
    }

    fn pop(&mut self) -> Option<u64> {
        let number = self.0.last_mut()?.make_mut().0.pop();
        self.0.pop_if(|last| last.0.is_empty());
        number
    }
}

pub enum TapePart {
    Len(usize),
    Page(Frozen<Page>),
}

impl ValueType for Tape {
    const ID: TypeId = TypeId::Module(ModuleId::new(b"test-tape", 1));
    type Part = TapePart;

    fn freeze(&self) -> Vec<TapePart> {
        let pages = self.0.iter().map(|page| TapePart::Page(page.freeze()));
        [TapePart::Len(self.len())].into_iter().chain(pages).collect()
    }

    fn load(input: &mut dyn ReadFields, _: u16) -> Result<Self, Unreadable> {
        let (mut tape, len) = (Self::default(), input.unsigned()?);
        while (tape.len() as u64) < len {
            let (numbers, []) = input.string()?.as_chunks() else {
                return Err(Unreadable("a tape has part of a number"));
            };
            numbers.iter().for_each(|&bytes| tape.push(u64::from_le_bytes(bytes)));
        }
        Ok(tape)
    }

    fn digest(&self, digest: &mut Digest) {
        self.0
            .iter()
            .flat_map(|page| &page.0)
            .for_each(|number| digest.append(&number.to_le_bytes()));
    }

    fn memory_bytes(&self) -> usize {
        let pages = self.0.first().zip(self.0.last()).map_or(0, |(first, last)| {
            (self.0.len() - 1) * first.memory_bytes() + last.memory_bytes()
        });
        pages + size_class(self.0.capacity() * size_of::<Shared<Page>>())
    }

    fn parts_to_free(&self) -> usize {
        self.0.len()
    }

    fn is_void(&self) -> bool {
        self.0.is_empty()
    }

    fn defragment(&mut self) {
        self.0.shrink_to_fit();
    }
}

impl ValuePart for TapePart {
    fn save(&self, write: &mut dyn FnMut(Field)) {
        match self {
            Self::Len(len) => write(Field::Unsigned(*len as u64)),
            Self::Page(page) => {
                write(Field::String(
                    &page.0.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>(),
                ));
            }
        }
    }

    fn rewrite(&self, key: &[u8], command: &mut dyn FnMut(&[&[u8]])) {
        if let Self::Page(page) = self {
            let numbers: Vec<_> = page.0.iter().map(|&number| Decimal::new(number)).collect();
            let words = [b"TAPE.PUSH", key].into_iter().chain(numbers.iter().map(|it| &it[..]));
            command(&words.collect::<Vec<_>>());
        }
    }

    fn is_left_over(&self) -> bool {
        matches!(self, Self::Page(page) if page.is_left_over())
    }

    fn memory_bytes(&self) -> usize {
        if let Self::Page(page) = self { page.memory_bytes() } else { 0 }
    }
}
