//! The values that expressions and rows hold: how they convert, compare and print.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use bytes::Bytes;

use crate::base::number::parse_f64_loosely;
use crate::types::common::with_significant_digits;

/// Its `Ord` is the order of sorts and groups, in which a number never equals a string. Operators use [`Value::compare`].
#[derive(Clone, Debug, Default)]
pub enum Value {
    #[default]
    Null,
    Number(f64),
    Text(Bytes),
    List(Arc<[Value]>),
}

impl Value {
    pub fn text(bytes: impl AsRef<[u8]>) -> Self {
        Self::Text(Bytes::copy_from_slice(bytes.as_ref()))
    }

    pub fn count(count: usize) -> Self {
        Self::Number(count as f64)
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn is_true(&self) -> bool {
        match self {
            Self::Null => false,
            Self::Number(number) => *number != 0.0,
            Self::Text(text) => !text.is_empty(),
            Self::List(items) => !items.is_empty(),
        }
    }

    /// A string counts if all of it is a number.
    pub fn to_number(&self) -> Option<f64> {
        /// No longer string is read as a number, so that a conversion is always quick.
        const MAX_NUMBER_BYTES: usize = 512;
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(text) if (1..=MAX_NUMBER_BYTES).contains(&text.len()) => {
                parse_f64_loosely(text).filter(|it| it.is_in_range).map(|it| it.value)
            }
            _ => None,
        }
    }

    /// Empty for what is neither a string nor a number.
    pub fn to_text(&self) -> Cow<'_, [u8]> {
        match self {
            Self::Text(text) => Cow::Borrowed(text),
            Self::Number(number) => Cow::Owned(print_number(*number).into_bytes()),
            _ => Cow::Borrowed(b""),
        }
    }

    /// As the operators compare: a string beside a number is read as one. `None` if it cannot be.
    pub fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Null, _) | (_, Self::Null) => Some(self.cmp(other)),
            (Self::Number(_), _) | (_, Self::Number(_)) => {
                Some(self.to_number()?.partial_cmp(&other.to_number()?).unwrap_or(Ordering::Equal))
            }
            _ => Some(self.cmp(other)),
        }
    }

    /// What it would take if it shared nothing.
    pub fn size_bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Null | Self::Number(_) => 0,
                Self::Text(text) => text.len(),
                Self::List(items) => items.iter().map(Self::size_bytes).sum(),
            }
    }

    fn rank(&self) -> u8 {
        match self {
            Self::Null => 0,
            Self::Number(_) => 1,
            Self::Text(_) => 2,
            Self::List(_) => 3,
        }
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Self {
        Self::Number(u8::from(truth).into())
    }
}

/// One NaN and one zero stand for all.
fn canonical(number: f64) -> f64 {
    if number.is_nan() { f64::NAN.abs() } else { number + 0.0 }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => canonical(*a).total_cmp(&canonical(*b)),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::List(a), Self::List(b)) => a.cmp(b),
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.rank().hash(state);
        match self {
            Self::Null => {}
            Self::Number(number) => canonical(*number).to_bits().hash(state),
            Self::Text(text) => text.hash(state),
            Self::List(items) => items.hash(state),
        }
    }
}

/// A whole number with all its digits, and any other as C's `%.12g` prints it.
fn print_number(number: f64) -> String {
    if !number.is_finite() {
        return number.to_string().to_ascii_lowercase();
    }
    if number.fract() == 0.0 && number.abs() < i64::MAX as f64 {
        return (number as i64).to_string();
    }
    with_significant_digits(number, 12)
}
