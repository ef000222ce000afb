//! Vectors in requests, and similarities in replies.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use crate::base::number::{parse_f64, parse_i64};
use crate::commands::prelude::*;
use crate::types::vector_set::projection::Projection;
use crate::types::vector_set::quantization::blob;
use crate::types::vector_set::set::DIMENSIONS;

pub const BAD_VECTOR: Error = Error::new("ERR invalid vector specification");
const EF: RangeInclusive<usize> = 1..=1_000_000;

/// A blob of `f32`s.
pub struct Vector<'a>(pub Cow<'a, [u8]>);

impl<'a> Vector<'a> {
    /// Reads `FP32 blob` or `VALUES count number...`.
    pub fn parse(args: &mut Args<'a>) -> Result<Self, Error> {
        let blob = if args.take_token("FP32") {
            args.next_word().filter(|blob| blob.len() % size_of::<f32>() == 0).map(Cow::Borrowed)
        } else if args.take_token("VALUES") {
            let count = number_within(args, DIMENSIONS, BAD_VECTOR)?;
            let numbers: Option<Vec<_>> =
                (0..count).map(|_| parse_f64(args.next_word()?)).collect();
            numbers.map(|numbers| blob(numbers.into_iter().map(|it| it as f32)).into())
        } else {
            None
        };
        blob.map(Self).filter(|vector| DIMENSIONS.contains(&vector.dimensions())).ok_or(BAD_VECTOR)
    }

    pub fn dimensions(&self) -> usize {
        self.0.len() / size_of::<f32>()
    }

    pub fn project(&self, projection: &Projection) -> Result<Self, Error> {
        let (got, expected) = (self.dimensions(), projection.inputs());
        if got != expected {
            let counts = format!("got {got} but projection expects {expected}");
            return Err(format!("ERR Input dimension mismatch for projection - {counts}").into());
        }
        Ok(Self(projection.apply(&self.0).into()))
    }

    pub fn mismatch(&self, expected: usize) -> Error {
        let got = self.dimensions();
        format!("ERR Vector dimension mismatch - got {got} but set has {expected}").into()
    }
}

pub fn number_within(
    args: &mut Args,
    range: RangeInclusive<usize>,
    error: Error,
) -> Result<usize, Error> {
    let number = args.next_word().and_then(parse_i64).and_then(|it| usize::try_from(it).ok());
    number.filter(|number| range.contains(number)).ok_or(error)
}

pub fn parse_ef(args: &mut Args) -> Result<usize, Error> {
    number_within(args, EF, Error::new("ERR invalid EF"))
}

/// From 1 for the same direction to 0 for the opposite one.
pub fn similarity(distance: f32) -> f64 {
    1.0 - f64::from(distance.clamp(0.0, 2.0)) / 2.0
}
