//! What an expression computes with, and its operators.

use std::borrow::Cow;

use crate::base::number::parse_f64_loosely;

/// `true` and `false` are the numbers 1 and 0.
pub enum Value<'a> {
    Null,
    Number(f64),
    Text(Cow<'a, [u8]>),
    List(Vec<Value<'a>>),
    /// The expression's own list, lent to one test.
    SharedList(&'a [Value<'a>]),
}

impl From<bool> for Value<'_> {
    fn from(is_true: bool) -> Self {
        Self::Number(is_true.into())
    }
}

impl<'a> Value<'a> {
    pub fn borrowed(&'a self) -> Self {
        match self {
            Self::Null => Self::Null,
            Self::Number(number) => Self::Number(*number),
            Self::Text(text) => Self::Text(Cow::Borrowed(text)),
            Self::List(items) => Self::SharedList(items),
            Self::SharedList(items) => Self::SharedList(items),
        }
    }

    pub fn is_true(&self) -> bool {
        match self {
            Self::Null => false,
            Self::Number(number) => *number != 0.0,
            Self::Text(text) => !text.is_empty(),
            Self::List(_) | Self::SharedList(_) => true,
        }
    }

    /// What is no number, and does not read as one, counts as 0.
    fn number(&self) -> f64 {
        match self {
            Self::Number(number) => *number,
            Self::Text(text) => parse_f64_loosely(text).map_or(0.0, |number| number.value),
            _ => 0.0,
        }
    }

    /// `own_number` is asked for only where the two are compared as numbers.
    fn equals(&self, other: &Self, own_number: impl FnOnce() -> f64) -> bool {
        match (self, other) {
            (Self::Text(one), Self::Text(other)) => one == other,
            (Self::Null, Self::Null) => true,
            (Self::Null, _) | (_, Self::Null) => false,
            _ => own_number() == other.number(),
        }
    }

    fn is_in(&self, whole: &Self) -> bool {
        let items = match (self, whole) {
            (Self::Text(part), Self::Text(text)) => {
                return memchr::memmem::find(text, part).is_some();
            }
            (_, Self::List(items)) => &items[..],
            (_, Self::SharedList(items)) => items,
            _ => return false,
        };
        let number = self.number();
        items.iter().any(|item| self.equals(item, || number))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    In,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Power,
}

impl Operator {
    /// The higher binds more tightly.
    pub fn precedence(self) -> u8 {
        use Operator::*;
        match self {
            Or => 0,
            And => 1,
            Equal | Unequal | Less | AtMost | Greater | AtLeast | In => 2,
            Add | Subtract => 3,
            Multiply | Divide | Remainder => 4,
            Power => 5,
        }
    }

    pub fn apply<'a>(self, left: &Value<'a>, right: &Value<'a>) -> Value<'a> {
        match self {
            Self::Or => (left.is_true() || right.is_true()).into(),
            Self::And => (left.is_true() && right.is_true()).into(),
            Self::Equal => left.equals(right, || left.number()).into(),
            Self::Unequal => (!left.equals(right, || left.number())).into(),
            Self::In => left.is_in(right).into(),
            Self::Less => (left.number() < right.number()).into(),
            Self::AtMost => (left.number() <= right.number()).into(),
            Self::Greater => (left.number() > right.number()).into(),
            Self::AtLeast => (left.number() >= right.number()).into(),
            Self::Add => Value::Number(left.number() + right.number()),
            Self::Subtract => Value::Number(left.number() - right.number()),
            Self::Multiply => Value::Number(left.number() * right.number()),
            Self::Divide => Value::Number(left.number() / right.number()),
            Self::Remainder => Value::Number(left.number() % right.number()),
            Self::Power => Value::Number(left.number().powf(right.number())),
        }
    }
}
