//! The parameters of a new Bloom filter, from the directives, `BF.RESERVE` or `BF.INSERT`.

use super::filter::{Bloom, Plan};
use crate::base::number::{FloatText, parse_f64};
use crate::commands::prelude::*;
use crate::config::filters::{BLOOM_CAPACITY, EXPANSION, MAX_ERROR_RATE};
use crate::rdb::valkey_bloom;
use crate::types::common::{after_token, has_token, wrong_arity};
use crate::types::sketch::*;

impl Plan {
    pub fn by_default(ctx: &Ctx) -> Self {
        let config = &ctx.node.config;
        Self {
            capacity: config.bf_initial_size,
            error_rate: config.bf_error_rate,
            expansion: config.bf_expansion_factor,
            is_scaling: config.bf_expansion_factor > 0,
        }
    }

    /// From the words after the key.
    pub fn of_reserve(ctx: &Ctx, mut args: Args) -> Result<Self, Error> {
        if args.len() > 5 {
            return Err(wrong_arity(ctx.request));
        }
        let mut plan = Self::by_default(ctx);
        plan.error_rate = error_rate(args.float_or(Error::new("ERR bad error rate"))?)
            .ok_or(Error::new("ERR error rate must be in the range (0.000000, 1.000000)"))?;
        plan.capacity = within(args.int_or(Error::new("ERR bad capacity"))?, &BLOOM_CAPACITY)
            .ok_or_else(|| out_of_range("ERR capacity", &BLOOM_CAPACITY))?;
        let is_nonscaling = has_token(args, "NONSCALING");
        if let Some(mut rest) = after_token(args, "EXPANSION") {
            if rest.is_empty() {
                return Err(Error::new("ERR no expansion"));
            }
            let expansion = rest.int_or(Error::new("ERR bad expansion"))?;
            if expansion != 0 && (is_nonscaling || !plan.is_scaling) && !ctx.has_run_before() {
                return Err(Error::new("Nonscaling filters cannot expand"));
            }
            plan.expansion = within(expansion, &EXPANSION)
                .ok_or_else(|| out_of_range("ERR expansion", &EXPANSION))?;
        }
        plan.is_scaling = !is_nonscaling && plan.expansion > 0;
        Ok(plan)
    }

    /// Takes the words between the key and the items. `None` stands for `NOCREATE`.
    pub fn of_insert(ctx: &Ctx, args: &mut Args) -> Result<Option<Self>, Error> {
        let (mut plan, mut may_create) = (Self::by_default(ctx), true);
        // What was logged names all that it means, whatever the directives are now.
        plan.is_scaling |= ctx.has_run_before();
        let arity = || wrong_arity(ctx.request);
        loop {
            // Redis goes by as few letters as tell the options apart.
            match &*args.keyword().ok_or_else(arity)? {
                [b'I' | b'E' | b'C', ..] if args.is_empty() => return Err(arity()),
                [b'I', ..] => break,
                [b'E', b'R', ..] => {
                    let rate = args.next_word().and_then(parse_f64).and_then(error_rate);
                    plan.error_rate = rate.ok_or(Error::new("Bad error rate"))?;
                }
                [b'E', ..] => {
                    let expansion = next_int(args).and_then(|it| within(it, &EXPANSION));
                    plan.expansion = expansion.ok_or(Error::new("Bad expansion"))?;
                }
                [b'C', ..] => {
                    let capacity = next_int(args).and_then(|it| within(it, &BLOOM_CAPACITY));
                    plan.capacity = capacity.ok_or(BAD_CAPACITY)?;
                }
                [b'N', _, b'C', ..] => may_create = false,
                [b'N', ..] => plan.is_scaling = false,
                b"SEED" | b"TIGHTENING" if ctx.has_run_before() => {
                    return Err(format!("ERR {}", valkey_bloom::WAY_ACROSS).into());
                }
                _ => return Err(UNKNOWN_ARGUMENT),
            }
        }
        plan.is_scaling &= plan.expansion > 0;
        Ok(may_create.then_some(plan))
    }

    pub fn create(self, allowance: &Allowance) -> Result<Bloom, Error> {
        let filter = Bloom::new(self).filter(|it| allowance.can_reserve(it.size_bytes()));
        filter.ok_or(NO_ROOM_FOR_FILTER)
    }

    /// Logs the creation in full, since whoever replays it may have other directives.
    pub fn propagate(self, ctx: &mut Ctx, key: Key, items: Option<Args>) {
        let [capacity, expansion] = [self.capacity, self.expansion].map(Decimal::new);
        let rate = FloatText::new(self.error_rate);
        let (key, rate) = (key.bytes, rate.as_bytes());
        let mut words: Vec<&[u8]> = match items {
            None => vec![b"BF.RESERVE", key, rate, &capacity],
            Some(_) => vec![b"BF.INSERT", key, b"ERROR", rate, b"CAPACITY", &capacity],
        };
        // Redis's `BF.RESERVE` refuses the two together.
        if self.is_scaling || self.expansion == 0 || items.is_some() {
            words.extend([&b"EXPANSION"[..], &expansion]);
        }
        words.extend((!self.is_scaling).then_some(&b"NONSCALING"[..]));
        if let Some(items) = items {
            words.push(b"ITEMS");
            items.iter().for_each(|item| words.push(item));
        }
        ctx.db.propagate(&words);
    }
}

fn error_rate(rate: f64) -> Option<f64> {
    (rate > 0.0 && rate < 1.0).then_some(rate.min(MAX_ERROR_RATE))
}
