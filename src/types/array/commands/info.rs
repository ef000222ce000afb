//! `ARINFO`. The fields about the layout have Redis's names, and tell of the nodes that are here in place of its slices.

use super::index;
use crate::commands::prelude::*;
use crate::types::array::node;
use crate::types::array::value::{Array, MAX_INDEX};
use crate::types::common::reader;

pub fn commands() -> Vec<Command> {
    vec![reader("arinfo", -2, arinfo).doc(
        "8.8.0",
        "key [FULL]",
        "Describes an array and how it is stored.",
    )]
}

fn arinfo(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, is_full) = (args.key()?, args.take_token("FULL"));
    args.finish()?;
    let Array { elements, cursor } = ctx.db.read(key)?.ok_or(errors::NO_SUCH_KEY)?;
    let mut numbers = vec![
        ("count", elements.count() as u64),
        ("len", elements.span()),
        ("next-insert-index", if *cursor <= MAX_INDEX { *cursor } else { 0 }),
        ("slices", elements.node_count() as u64),
        ("directory-size", elements.node_count() as u64),
        ("super-dir-entries", 0),
        ("slice-size", node::MAX_LEN as u64),
    ];
    let mut averages = Vec::new();
    if is_full {
        let (mut dense, mut sparse) = (NodeStats::default(), NodeStats::default());
        for node in elements.nodes() {
            let stats = if node.indexes().is_consecutive() { &mut dense } else { &mut sparse };
            stats.nodes += 1;
            stats.elements += node.len();
        }
        numbers.extend([("dense-slices", dense.nodes), ("sparse-slices", sparse.nodes)]);
        averages.extend([
            ("avg-dense-size", dense.average_len()),
            // A node has no room for vacant indexes.
            ("avg-dense-fill", if dense.nodes > 0 { 1.0 } else { 0.0 }),
            ("avg-sparse-size", sparse.average_len()),
        ]);
    }
    ctx.reply.map(numbers.len() + averages.len());
    for (name, number) in numbers {
        ctx.reply.bulk(name);
        index::reply(ctx.reply, number);
    }
    for (name, average) in averages {
        ctx.reply.bulk(name);
        ctx.reply.double(average);
    }
    Ok(Done)
}

#[derive(Default)]
struct NodeStats {
    nodes: u64,
    elements: usize,
}

impl NodeStats {
    fn average_len(&self) -> f64 {
        self.elements as f64 / self.nodes.max(1) as f64
    }
}
