//! How values compare, in filters and for `JSON.ARRINDEX`.

use std::cmp::Ordering;
use std::collections::HashMap;

use regex::bytes::{Regex, RegexBuilder};

use crate::types::json::limits::{Budget, Limit};
use crate::types::json::number::Number;
use crate::types::json::store::{Shape, Value};

/// Comparing this many bytes of text counts as one step.
const BYTES_PER_STEP: usize = 64;
const MAX_KEPT_PATTERNS: usize = 8;

/// Whether `1` equals `1.0`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Numbers {
    ByValue,
    ByTypeAndValue,
}

/// `None` unless both are scalars of one type.
pub fn order(left: Value, right: Value, budget: &mut Budget) -> Result<Option<Ordering>, Limit> {
    budget.spend_steps(1)?;
    Ok(match (left.shape(), right.shape()) {
        (Shape::Null, Shape::Null) => Some(Ordering::Equal),
        (Shape::Bool(left), Shape::Bool(right)) => Some(left.cmp(&right)),
        (Shape::Number(Number::Int(left)), Shape::Number(Number::Int(right))) => {
            Some(left.cmp(&right))
        }
        (Shape::Number(left), Shape::Number(right)) => left.to_f64().partial_cmp(&right.to_f64()),
        (Shape::String(left), Shape::String(right)) => {
            budget.spend_steps(left.len().min(right.len()) / BYTES_PER_STEP)?;
            Some(left.cmp(right))
        }
        _ => None,
    })
}

/// The order of an object's members does not count. Within containers, the types of numbers always do.
pub fn are_equal(
    left: Value,
    right: Value,
    numbers: Numbers,
    budget: &mut Budget,
) -> Result<bool, Limit> {
    let (Some(kind), Some(right_kind)) = (left.kind(), right.kind()) else {
        let is_int = |value: Value| matches!(value.shape(), Shape::Number(Number::Int(_)));
        let are_alike = numbers == Numbers::ByValue || is_int(left) == is_int(right);
        return Ok(order(left, right, budget)? == Some(Ordering::Equal) && are_alike);
    };
    budget.spend_steps(left.lookup_steps() + right.lookup_steps())?;
    if kind.is_object() != right_kind.is_object() || left.len() != right.len() {
        return Ok(false);
    }
    for ((name, member), (right_name, mut right_member)) in left.members().zip(right.members()) {
        budget.spend_steps(name.len() / BYTES_PER_STEP)?;
        if name != right_name {
            budget.spend_steps(right.lookup_steps())?;
            let Some((_, found)) = right.find(name) else { return Ok(false) };
            right_member = found;
        }
        if !are_equal(member, right_member, Numbers::ByTypeAndValue, budget)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// A pattern is compiled within the first of these sizes that is enough, and pays for that.
struct Size {
    limit_bytes: usize,
    steps_to_compile: usize,
    steps_per_byte: usize,
}

const SIZES: [Size; 3] = [
    Size { limit_bytes: 16 << 10, steps_to_compile: 1 << 10, steps_per_byte: 1 },
    Size { limit_bytes: 512 << 10, steps_to_compile: 1 << 15, steps_per_byte: 4 },
    Size { limit_bytes: 10 << 20, steps_to_compile: 1 << 20, steps_per_byte: 64 },
];
const STEPS_PER_PATTERN_BYTE: usize = 64;

/// The regular expressions that a path has met lately. One that is invalid matches nothing.
#[derive(Default)]
pub struct Patterns(HashMap<Box<[u8]>, Option<(Regex, &'static Size)>>);

impl Patterns {
    pub fn is_match(
        &mut self,
        text: &[u8],
        pattern: &[u8],
        budget: &mut Budget,
    ) -> Result<bool, Limit> {
        budget.spend_steps(pattern.len() / BYTES_PER_STEP)?;
        if !self.0.contains_key(pattern) {
            if self.0.len() == MAX_KEPT_PATTERNS {
                self.0.clear();
            }
            self.0.insert(pattern.into(), compile(pattern, budget)?);
        }
        let Some((regex, size)) = &self.0[pattern] else { return Ok(false) };
        budget.spend_steps(text.len() * size.steps_per_byte)?;
        Ok(regex.is_match(text))
    }
}

fn compile(pattern: &[u8], budget: &mut Budget) -> Result<Option<(Regex, &'static Size)>, Limit> {
    for size in &SIZES {
        budget.spend_steps(size.steps_to_compile + STEPS_PER_PATTERN_BYTE * pattern.len())?;
        match RegexBuilder::new(&String::from_utf8_lossy(pattern))
            .size_limit(size.limit_bytes)
            .build()
        {
            Err(regex::Error::CompiledTooBig(_)) => {}
            outcome => return Ok(outcome.ok().map(|regex| (regex, size))),
        }
    }
    Ok(None)
}
