//! `INFO keysizes`: the keys of each database by type and size.

use super::Report;
use crate::commands::prelude::*;
use crate::keyspace::Histogram;
use crate::value::Kind;

pub fn key_sizes(report: &mut Report, ctx: &Ctx) {
    let mut show = |database: usize, kind: Kind, unit: &str, histogram: &Histogram| {
        let bins: Vec<_> =
            histogram.bins().map(|(size, keys)| format!("{}={keys}", label(size))).collect();
        if !bins.is_empty() {
            let ending = if kind == Kind::Hash { "es" } else { "s" };
            let name = format!("db{database}_distrib_{}{ending}_{unit}", kind.name());
            report.field(name, bins.join(","));
        }
    };
    for (database, sizes) in ctx.db.sizes() {
        for (kind, histogram) in sizes.by_length() {
            show(database, kind, if kind == Kind::String { "sizes" } else { "items" }, histogram);
        }
        for (kind, histogram) in sizes.by_memory().filter(|_| ctx.node.config.key_memory_histograms)
        {
            show(database, kind, "sizes", histogram);
        }
    }
}

/// A power of two, or 0, in the largest unit that fits.
fn label(size: usize) -> String {
    let unit = size.checked_ilog2().unwrap_or(0) as usize / 10;
    format!("{}{}", size >> (10 * unit), ["", "K", "M", "G", "T", "P", "E"][unit])
}
