//! `VADD`, `VREM` and `VSETATTR`. As in Redis, they publish no notifications of their own.

use super::vector::{BAD_VECTOR, Vector, number_within, parse_ef};
use crate::commands::prelude::*;
use crate::types::vector_set::projection::Projection;
use crate::types::vector_set::quantization::{Quantization, Stored};
use crate::types::vector_set::set::{DEFAULT_M, DIMENSIONS, M, Shape, VectorSet};

const DEFAULT_EF: usize = 200;
/// Enough to reduce 8,192 dimensions to 2,048. Each vector is multiplied by all of it.
const MAX_MATRIX_BYTES: usize = 64 << 20;

enum Input<'a> {
    /// With the dimensions that it is to be reduced to.
    Numbers(Vector<'a>, Option<usize>),
    /// A row of an existing set and then the vector's length, as a rewritten AOF has them.
    Stored(&'a [u8]),
}

struct Addition<'a> {
    input: Input<'a>,
    name: &'a [u8],
    quantization: Quantization,
    m: usize,
    ef: usize,
    attributes: Option<&'a [u8]>,
    /// For each `CAS`, how many words follow it. It lets Redis search on a thread, and changes no result.
    cas_places: Vec<usize>,
}

impl<'a> Input<'a> {
    fn parse(args: &mut Args<'a>) -> Result<Self, Error> {
        if args.take_token("STORED") {
            return Ok(Self::Stored(args.bytes()?));
        }
        let reduced =
            args.take_token("REDUCE").then(|| number_within(args, DIMENSIONS, BAD_VECTOR));
        let (reduced, vector) = (reduced.transpose()?, Vector::parse(args)?);
        if reduced > Some(vector.dimensions()) {
            return Err(BAD_VECTOR);
        }
        Ok(Self::Numbers(vector, reduced))
    }
}

impl<'a> Addition<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        let mut addition = Self {
            input: Input::parse(&mut args)?,
            name: args.next_word().ok_or_else(|| errors::wrong_arity("vadd"))?,
            quantization: Quantization::Bytes,
            m: DEFAULT_M,
            ef: DEFAULT_EF,
            attributes: None,
            cas_places: Vec::new(),
        };
        while let Some(option) = args.keyword() {
            match (&*option, args.is_empty()) {
                (b"CAS", _) => addition.cas_places.push(args.len()),
                (b"NOQUANT", _) => addition.quantization = Quantization::None,
                (b"Q8", _) => addition.quantization = Quantization::Bytes,
                (b"BIN", _) => addition.quantization = Quantization::Bits,
                (b"EF", false) => addition.ef = parse_ef(&mut args)?,
                (b"M", false) => {
                    addition.m = number_within(&mut args, M, Error::new("ERR invalid M"))?
                }
                (b"SETATTR", false) => addition.attributes = args.next_word(),
                _ => return Err(Error::new("ERR invalid option after element")),
            }
        }
        Ok(addition)
    }

    fn new_set(&self, max_matrix_bytes: usize) -> Result<VectorSet, Error> {
        let Input::Numbers(vector, reduced) = &self.input else { return Err(BAD_VECTOR) };
        let inputs = vector.dimensions();
        if reduced
            .is_some_and(|outputs| Projection::matrix_bytes(inputs, outputs) > max_matrix_bytes)
        {
            return Err(Error::new("ERR the matrix for REDUCE would exceed 64 MiB or 'maxmemory'"));
        }
        let shape = Shape {
            dimensions: reduced.unwrap_or(inputs),
            quantization: self.quantization,
            m: self.m,
        };
        Ok(VectorSet::new(shape, reduced.map(|outputs| Projection::new(inputs, outputs))))
    }

    fn stored_for(&self, set: &VectorSet) -> Result<Stored, Error> {
        let Shape { dimensions, quantization, m } = set.shape();
        if self.quantization != quantization {
            return Err(Error::new("ERR asked quantization mismatch with existing vector set"));
        }
        if self.m != m {
            return Err(Error::new("ERR asked M value mismatch with existing vector set"));
        }
        match (&self.input, set.projection()) {
            (Input::Stored(bytes), _) => match bytes.split_last_chunk() {
                Some((row, &length)) if quantization.is_valid(dimensions, row) => {
                    Ok(Stored { row: row.to_vec(), length: f32::from_le_bytes(length) })
                }
                _ => Err(BAD_VECTOR),
            },
            (Input::Numbers(vector, Some(outputs)), Some(projection)) if *outputs == dimensions => {
                Ok(quantization.encode(&vector.project(projection)?.0))
            }
            (Input::Numbers(vector, reduced), None) if vector.dimensions() == dimensions => {
                match reduced {
                    None => Ok(quantization.encode(&vector.0)),
                    Some(_) => Err(Error::new(
                        "ERR cannot add projection to existing set without projection",
                    )),
                }
            }
            (Input::Numbers(vector, _), _) => Err(vector.mismatch(dimensions)),
        }
    }
}

pub fn add(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, addition) = (args.key()?, Addition::parse(args)?);
    let max_matrix_bytes = match ctx.has_run_before() {
        true => usize::MAX,
        false => ctx.growth_bytes().unwrap_or(usize::MAX).min(MAX_MATRIX_BYTES),
    };
    let mut set = ctx.db.write_or_create::<VectorSet>(key)?;
    if set.len() == 0 {
        *set = addition.new_set(max_matrix_bytes)?;
    }
    let vector = addition.stored_for(&set)?;
    ctx.reply.boolean(set.add(addition.name, vector, addition.attributes, addition.ef));
    set.changed_quietly();
    drop(set);
    if !addition.cas_places.is_empty() {
        // Redis 8.8 crashes on a `CAS` in an AOF.
        let mut words: Vec<_> = ctx.request.iter().map(Some).collect();
        addition.cas_places.iter().for_each(|after| words[ctx.request.len() - 1 - after] = None);
        ctx.db.propagate_all(words.into_iter().flatten());
    }
    Ok(Done)
}

pub fn remove(ctx: &mut Ctx, args: Args) -> CommandResult {
    change_element(ctx, args, |set, node| drop(set.remove(node)))
}

pub fn set_attributes(ctx: &mut Ctx, args: Args) -> CommandResult {
    let attributes = args.skip(2).bytes()?;
    change_element(ctx, args, |set, node| set.set_attributes(node, attributes))
}

/// Replies with whether the element exists.
fn change_element(
    ctx: &mut Ctx,
    mut args: Args,
    change: impl FnOnce(&mut VectorSet, u32),
) -> CommandResult {
    let (key, name) = (args.key()?, args.bytes()?);
    let found = ctx.db.write::<VectorSet>(key)?.and_then(|set| Some((set.find(name)?, set)));
    ctx.reply.boolean(found.is_some());
    if let Some((node, mut set)) = found {
        change(&mut set, node);
        set.changed_quietly();
    }
    Ok(Done)
}
