//! The growth of a fresh server's resident memory (PSS) for each item that it is given.

use std::thread;
use std::time::Duration;

use crate::dataset::{self, SMALL_COLLECTION_ITEMS, Shape};
use crate::options::{Contender, Options};
use crate::server::{Refusal, Server};
use crate::table::{Better, Table, interleave};

/// A few runs of the cron, which frees the buffers of the connection that brought the data.
const SETTLING_TIME: Duration = Duration::from_millis(250);

const SHAPES: &[(&str, Shape)] = &[
    ("memory/string", dataset::STRINGS),
    ("memory/string-with-expiry", dataset::EXPIRING_STRINGS),
    ("memory/hash-field", dataset::HASH),
    ("memory/set-member", dataset::SET),
    ("memory/zset-member", dataset::SORTED_SET),
    ("memory/list-item", dataset::LIST),
    ("memory/stream-entry", dataset::STREAM),
    ("memory/small-hash-field", dataset::SMALL_HASHES),
    ("memory/small-set-member", dataset::SMALL_SETS),
    ("memory/small-zset-member", dataset::SMALL_SORTED_SETS),
];

pub fn compare(options: &Options) {
    let title = format!(
        "Memory, in bytes per item, from one round (a small collection has \
         {SMALL_COLLECTION_ITEMS} items)"
    );
    let mut table = Table::of_contenders(&title, Better::Lower, options);
    for (name, shape) in SHAPES.iter().filter(|(name, _)| options.selects(name)) {
        // The machine's noise does not reach this figure, so further rounds would only repeat it.
        let contenders = options.contenders.iter().map(Ok);
        let row = interleave(1, contenders, |contender| bytes_per_item(contender, shape, options));
        table.print_row(name, &row);
    }
}

fn bytes_per_item(contender: &Contender, shape: &Shape, options: &Options) -> Result<f64, Refusal> {
    let server = Server::start(contender)?;
    let before = server.pss_bytes()?;
    shape.fill(&server, options.keys, options.value_bytes)?;
    thread::sleep(SETTLING_TIME);
    Ok(server.pss_bytes()?.saturating_sub(before) as f64 / options.keys as f64)
}
