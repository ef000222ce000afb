//! Reads a request's words as what a handler needs. A missing word is a syntax error.

use std::ops::{Deref, RangeInclusive};
use std::time::Duration;

use super::errors;
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::base::number::{parse_f64, parse_i64};
use crate::resp::{Args, Error};
use crate::value::Str;

const NEGATIVE_TIMEOUT: Error = Error::new("ERR timeout is negative");
const ENDLESS_TIMEOUT: Error = Error::new("ERR timeout is out of range");

/// A word in upper case, to match options against: `match &*option { b"NX" => ..`.
pub struct Keyword<'a> {
    upper: [u8; 32],
    /// As the user wrote it.
    pub word: &'a [u8],
}

impl Deref for Keyword<'_> {
    type Target = [u8];

    /// Empty if the word is too long to be an option.
    fn deref(&self) -> &[u8] {
        self.upper.get(..self.word.len()).unwrap_or_default()
    }
}

impl<'a> Args<'a> {
    #[inline(always)]
    pub fn bytes(&mut self) -> Result<&'a [u8], Error> {
        self.next_word().ok_or(errors::SYNTAX)
    }

    #[inline(always)]
    pub fn key(&mut self) -> Result<Key<'a>, Error> {
        self.next_key().ok_or(errors::SYNTAX)
    }

    /// A word that is to be stored as a string.
    #[inline(always)]
    pub fn string(&mut self) -> Result<Str<'a>, Error> {
        let large = self.peek_large();
        let bytes = self.bytes()?;
        Ok(large.map_or(Str::Plain(bytes), Str::Shared))
    }

    #[inline]
    pub fn int(&mut self) -> Result<i64, Error> {
        self.int_or(errors::NOT_AN_INTEGER)
    }

    #[inline]
    pub fn int_or(&mut self, error: Error) -> Result<i64, Error> {
        parse_i64(self.bytes()?).ok_or(error)
    }

    pub fn int_within(&mut self, range: RangeInclusive<i64>) -> Result<i64, Error> {
        Some(self.int()?).filter(|value| range.contains(value)).ok_or_else(|| {
            let (min, max) = range.into_inner();
            format!("ERR value is out of range, value must between {min} and {max}").into()
        })
    }

    /// An integer of at least `min`, with one error for anything else.
    pub fn count_or(&mut self, min: usize, error: Error) -> Result<usize, Error> {
        let count = parse_i64(self.bytes()?).and_then(|count| usize::try_from(count).ok());
        count.filter(|&count| count >= min).ok_or(error)
    }

    /// The count that a pop may end with.
    pub fn optional_count(&mut self) -> Result<Option<usize>, Error> {
        (!self.is_empty()).then(|| self.count_or(0, errors::NOT_POSITIVE)).transpose()
    }

    pub fn float_or(&mut self, error: Error) -> Result<f64, Error> {
        parse_f64(self.bytes()?).ok_or(error)
    }

    /// A blocking command's timeout in seconds; `None` for 0, which never comes.
    pub fn timeout_in_secs(&mut self, now: UnixMs) -> Result<Option<Duration>, Error> {
        let ms = self.float_or(Error::new("ERR timeout is not a float or out of range"))? * 1000.0;
        if ms >= i64::MAX as f64 {
            return Err(ENDLESS_TIMEOUT);
        }
        timeout(ms.ceil() as i64, now)
    }

    /// Likewise in milliseconds.
    pub fn timeout_in_ms(&mut self, now: UnixMs) -> Result<Option<Duration>, Error> {
        timeout(self.int_or(Error::new("ERR timeout is not an integer or out of range"))?, now)
    }

    /// The next word as an option; `None` at the end.
    #[inline]
    pub fn keyword(&mut self) -> Option<Keyword<'a>> {
        let (word, mut upper) = (self.next_word()?, [0; 32]);
        upper.iter_mut().zip(word).for_each(|(upper, byte)| *upper = byte.to_ascii_uppercase());
        Some(Keyword { upper, word })
    }

    /// Takes the next word if it is this token.
    #[inline]
    pub fn take_token(&mut self, token: &str) -> bool {
        let is_there = self.get(0).is_some_and(|word| word.eq_ignore_ascii_case(token.as_bytes()));
        *self = self.skip(is_there.into());
        is_there
    }

    /// The value for whichever of these tokens comes next.
    pub fn choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<T, Error> {
        choices
            .iter()
            .find(|(token, _)| self.take_token(token))
            .map(|&(_, value)| value)
            .ok_or(errors::SYNTAX)
    }

    /// No word may be left.
    pub fn finish(self) -> Result<(), Error> {
        if self.is_empty() { Ok(()) } else { Err(errors::SYNTAX) }
    }

    /// An even number of words must be left.
    pub fn check_pairs(self) -> Result<(), Error> {
        if self.len().is_multiple_of(2) { Ok(()) } else { Err(errors::SYNTAX) }
    }

    /// The words that are left, two at a time.
    pub fn pairs(mut self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone {
        std::iter::from_fn(move || self.next_word().zip(self.next_word()))
    }
}

/// Checks a timeout in milliseconds; `None` for 0, which never comes.
fn timeout(ms: i64, now: UnixMs) -> Result<Option<Duration>, Error> {
    let unsigned_ms = u64::try_from(ms).map_err(|_| NEGATIVE_TIMEOUT)?;
    now.0.checked_add(ms).ok_or(ENDLESS_TIMEOUT)?;
    Ok((ms > 0).then(|| Duration::from_millis(unsigned_ms)))
}
