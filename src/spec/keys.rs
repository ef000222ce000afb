//! Where a command's keys are among its words, and what it does to them.

use bitflags::bitflags;

use crate::base::number::parse_i64;
use crate::resp::{Args, Indexes};

bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct KeyFlags: u16 {
        const RO = 1;
        const RW = 1 << 1;
        const OW = 1 << 2;
        const RM = 1 << 3;
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        const NOT_KEY = 1 << 8;
        const VARIABLE_FLAGS = 1 << 9;
    }
}

impl KeyFlags {
    pub fn names(self) -> impl Iterator<Item = String> {
        self.iter_names()
            .map(|(name, _)| if name.len() == 2 { name.into() } else { name.to_lowercase() })
    }
}

/// Where the search for keys starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Begin {
    Index(usize),
    /// After a keyword, which is looked for from an index on.
    Keyword(&'static str, usize),
    /// Only the handler can tell.
    Unknown,
}

/// Which words from there on are keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Find {
    /// Up to `last` words further, or, if negative, from the end; but only the first `1/share` of those.
    Range { last: i32, share: usize },
    /// The first word counts the keys that follow it.
    Counted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeySpec {
    pub flags: KeyFlags,
    pub begin: Begin,
    pub find: Find,
    pub step: usize,
}

impl KeySpec {
    /// One key, at an index where the command's name is 0.
    pub fn at(index: usize, flags: KeyFlags) -> Self {
        Self { flags, begin: Begin::Index(index), find: Find::Range { last: 0, share: 0 }, step: 1 }
    }

    pub fn after(keyword: &'static str, from: usize, flags: KeyFlags) -> Self {
        Self { begin: Begin::Keyword(keyword, from), ..Self::at(0, flags) }
    }

    pub fn unknown(flags: KeyFlags) -> Self {
        Self { begin: Begin::Unknown, ..Self::at(0, flags) }
    }

    pub fn through(self, last: i32) -> Self {
        Self { find: Find::Range { last, share: 0 }, ..self }
    }

    /// The first `1/share` of the remaining words.
    pub fn share(self, share: usize) -> Self {
        Self { find: Find::Range { last: -1, share }, ..self }
    }

    pub fn counted(self) -> Self {
        Self { find: Find::Counted, ..self }
    }

    pub fn step(self, step: usize) -> Self {
        Self { step, ..self }
    }

    pub fn is_movable(&self) -> bool {
        self.fixed_range().is_none()
    }

    /// The first key, the last (negative from the end) and the step, if those are the same in every request.
    pub(super) fn fixed_range(&self) -> Option<(i32, i32, i32)> {
        let (Begin::Index(first), Find::Range { last, .. }) = (self.begin, self.find) else {
            return None;
        };
        let first = first as i32;
        Some((first, if last < 0 { last } else { first + last }, self.step as i32))
    }

    /// The indexes of the keys in a whole request; `None` if it does not hold the keys that it claims.
    #[inline(always)]
    pub fn locate(&self, request: Args) -> Option<Indexes> {
        match (self.begin, self.find) {
            (Begin::Index(index), Find::Range { last: 0, .. }) => (index < request.len())
                .then_some(Indexes { next: index as u32, end: index as u32 + 1, step: 1 }),
            _ => self.locate_several(request),
        }
    }

    fn locate_several(&self, request: Args) -> Option<Indexes> {
        let after_keyword = |keyword: &str, from| {
            let mut words = request.skip(from).iter();
            Some(from + 1 + words.position(|word| word.eq_ignore_ascii_case(keyword.as_bytes()))?)
        };
        let first = match self.begin {
            Begin::Index(index) => Some(index),
            Begin::Keyword(keyword, from) => after_keyword(keyword, from),
            Begin::Unknown => None,
        };
        let Some(first) = first else { return Some(Indexes::default()) };
        let left = request.len().checked_sub(first)?;
        let (first, len) = match self.find {
            Find::Range { last: last @ 0.., .. } => (first, last as usize + 1),
            Find::Range { last, share } => {
                (first, (left / share.max(1)).checked_sub(last.unsigned_abs() as usize - 1)?)
            }
            Find::Counted => {
                let count = usize::try_from(parse_i64(request.get(first)?)?).ok()?;
                (first + 1, count.checked_mul(self.step)?)
            }
        };
        let end = first.checked_add(len).filter(|&end| end <= request.len())?;
        Some(Indexes { next: first as u32, end: end as u32, step: self.step as u32 })
    }
}
