//! The kinds of value that directives take: how each is read, and how it is shown.
//!
//! This file says what a syntax is, and the others hold the kinds. The causes are Redis's error texts.

mod cluster;
mod keywords;
mod lists;
mod numbers;
mod texts;

use std::fmt::Display;
use std::str::FromStr;

pub use self::cluster::*;
pub use self::keywords::*;
pub use self::lists::*;
pub use self::numbers::*;
pub use self::texts::*;

/// Why a value was refused.
pub type Cause = String;

pub const WRONG_ARGUMENT_COUNT: &str = "wrong number of arguments";

/// How many words a value has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arity {
    One,
    Many,
    /// Many, and each line of a config file adds to the lines before it.
    Cumulative,
}

pub trait Syntax {
    type Value: Default;
    const ARITY: Arity = Arity::One;

    /// Updates `value`. With [`Arity::One`], there is exactly one word.
    fn parse(&self, words: &[&[u8]], value: &mut Self::Value) -> Result<(), Cause>;

    fn show(&self, value: &Self::Value) -> Vec<u8>;

    /// Checks the words and gives them back as they are shown.
    fn normalize(&self, words: &[&[u8]]) -> Result<Vec<u8>, Cause> {
        let mut value = Self::Value::default();
        self.parse(words, &mut value)?;
        Ok(self.show(&value))
    }
}

pub const fn arity_of<S: Syntax>(_: &S) -> Arity {
    S::ARITY
}

/// Text that a function checks and puts in its shown form, for a directive that nothing reads.
pub struct Checked<const MANY_WORDS: bool>(Normalize);

type Normalize = fn(&[&[u8]]) -> Result<Vec<u8>, Cause>;

impl<const MANY_WORDS: bool> Syntax for Checked<MANY_WORDS> {
    type Value = Vec<u8>;
    const ARITY: Arity = if MANY_WORDS { Arity::Many } else { Arity::One };

    fn parse(&self, words: &[&[u8]], value: &mut Vec<u8>) -> Result<(), Cause> {
        *value = self.0(words)?;
        Ok(())
    }

    fn show(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }
}

pub const WORDS: Checked<true> = Checked(|words| Ok(words.join(&b' ')));

fn as_utf8(word: &[u8]) -> Result<String, Cause> {
    String::from_utf8(word.into()).map_err(|_| "argument must be valid UTF-8".into())
}

fn parse_decimal<T: FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

fn spaced(items: impl IntoIterator<Item = impl Display>) -> Vec<u8> {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(" ").into()
}
