//! `VSIM`.

use super::vector::{Vector, number_within, parse_ef, similarity};
use crate::base::number::parse_f64;
use crate::collections::vectors::Neighbor;
use crate::commands::prelude::*;
use crate::types::common::reply_with_double;
use crate::types::vector_set::filter::Filter;
use crate::types::vector_set::quantization::blob;
use crate::types::vector_set::set::VectorSet;

const DEFAULT_COUNT: usize = 10;
const DEFAULT_EF: usize = 100;
/// Without `FILTER-EF`, a filtered walk takes up to so many steps for each result that is asked for.
const STEPS_PER_RESULT: usize = 100;

struct Query {
    count: usize,
    ef: usize,
    /// How far below 1 a similarity may be.
    epsilon: f64,
    filter: Option<Filter>,
    filter_steps: Option<usize>,
    is_exact: bool,
    with_scores: bool,
    with_attributes: bool,
}

impl Query {
    fn parse(mut args: Args) -> Result<Self, Error> {
        let mut query = Self {
            count: DEFAULT_COUNT,
            ef: DEFAULT_EF,
            epsilon: 1.0,
            filter: None,
            filter_steps: None,
            is_exact: false,
            with_scores: false,
            with_attributes: false,
        };
        let positive =
            |args: &mut Args, error| number_within(args, 1..=usize::MAX, Error::new(error));
        while let Some(option) = args.keyword() {
            match (&*option, args.is_empty()) {
                (b"WITHSCORES", _) => query.with_scores = true,
                (b"WITHATTRIBS", _) => query.with_attributes = true,
                (b"TRUTH", _) => query.is_exact = true,
                (b"NOTHREAD", _) => {}
                (b"COUNT", false) => query.count = positive(&mut args, "ERR invalid COUNT")?,
                (b"EF", false) => query.ef = parse_ef(&mut args)?,
                (b"EPSILON", false) => {
                    let epsilon = parse_f64(args.bytes()?).filter(|&epsilon| epsilon > 0.0);
                    query.epsilon = epsilon.ok_or(Error::new("ERR invalid EPSILON"))?;
                }
                (b"FILTER", false) => query.filter = Some(Filter::parse(args.bytes()?)?),
                (b"FILTER-EF", false) => {
                    query.filter_steps = Some(positive(&mut args, "ERR invalid FILTER-EF")?);
                }
                _ => return Err(Error::new("ERR syntax error in VSIM command")),
            }
        }
        Ok(query)
    }

    fn run(&mut self, set: &VectorSet, row: &[u8]) -> Result<Vec<Neighbor>, Error> {
        let (len, is_filtered) = (set.len() as usize, self.filter.is_some());
        let (count, ef) = (self.count.min(len), self.ef.max(self.count).min(len));
        let max_steps = self.filter_steps.unwrap_or((count * STEPS_PER_RESULT).max(2 * ef));
        let mut accepts = |node| {
            self.filter.as_mut().is_none_or(|filter| filter.accepts(&set.element(node).attributes))
        };
        let walked = (!self.is_exact && !set.graph().prefers_scan(ef, len)).then(|| {
            let mut steps = 0..max_steps;
            let may_go_on = |_| !is_filtered || steps.next().is_some();
            set.graph().nearest(set.store(), row, ef, &mut accepts, may_go_on)
        });
        let mut found = walked
            .filter(|found| is_filtered || found.len() >= count)
            .unwrap_or_else(|| set.scan(row, count, accepts));
        self.filter.as_ref().map_or(Ok(()), Filter::check_work)?;
        found.truncate(count);
        found.retain(|neighbor| 1.0 - similarity(neighbor.distance()) <= self.epsilon);
        Ok(found)
    }

    fn reply(&self, reply: &mut Reply, set: &VectorSet, found: &[Neighbor]) {
        let extras = usize::from(self.with_scores) + usize::from(self.with_attributes);
        match reply.is_resp3() && extras > 0 {
            true => reply.map(found.len()),
            false => reply.array(found.len() * (1 + extras)),
        }
        for neighbor in found {
            let element = set.element(neighbor.node());
            reply.bulk(&element.name);
            if reply.is_resp3() && extras == 2 {
                reply.array(2);
            }
            if self.with_scores {
                reply_with_double(reply, similarity(neighbor.distance()));
            }
            if self.with_attributes {
                reply.bulk_or_null(Some(&element.attributes).filter(|it| !it.is_empty()));
            }
        }
    }
}

pub fn similar(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let Some(set) = ctx.db.read::<VectorSet>(args.key()?)? else {
        ctx.reply.array(0);
        return Ok(Done);
    };
    let row = set.shape().quantization.encode(&parse_vector(set, &mut args)?.0).row;
    let mut query = Query::parse(args)?;
    let found = query.run(set, &row)?;
    query.reply(ctx.reply, set, &found);
    Ok(Done)
}

/// A vector that has the set's own dimensions is taken as already projected.
fn parse_vector<'a>(set: &VectorSet, args: &mut Args<'a>) -> Result<Vector<'a>, Error> {
    if args.take_token("ELE") {
        let node = set.find(args.bytes()?).ok_or(Error::new("ERR element not found in set"))?;
        return Ok(Vector(blob(set.vector(node).into_iter()).into()));
    }
    let (vector, dimensions) = (Vector::parse(args)?, set.shape().dimensions);
    match set.projection() {
        Some(projection)
            if vector.dimensions() != dimensions || projection.inputs() == dimensions =>
        {
            vector.project(projection)
        }
        _ if vector.dimensions() == dimensions => Ok(vector),
        _ => Err(vector.mismatch(dimensions)),
    }
}
