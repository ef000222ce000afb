//! A cluster node that has all slots: beside the same server without a cluster, and beside the peers' nodes.

use std::thread;

use crate::dataset::{EXPIRING_STRINGS, SMALL_COLLECTION_ITEMS, SMALL_HASHES, STRINGS, Shape};
use crate::memory::RELEASE_TIME;
use crate::options::{Contender, Options};
use crate::server::Refusal;
use crate::setting::{Setting, Stage};
use crate::speed;
use crate::table::{Better, Series, Table, interleave};

/// Those of `speed`.
const WORKLOADS: [&str; 6] =
    ["get-1-deep", "get-16-deep", "set-16-deep", "hset-16-deep", "eval-16-deep", "mixed"];

/// Each with the items of one key.
const SHAPES: [(&str, Shape, u64); 3] = [
    ("string", STRINGS, 1),
    ("string-with-expiry", EXPIRING_STRINGS, 1),
    ("small-hash", SMALL_HASHES, SMALL_COLLECTION_ITEMS),
];

pub fn compare(options: &Options) {
    let nodes = options.contenders.iter().map(|contender| (contender, Setting::Cluster));
    let subjects: Vec<_> = nodes.chain([(&options.contenders[0], Setting::Plain)]).collect();
    let selects = |name: &str| options.selects(&format!("cluster/{name}"));

    let workloads = WORKLOADS.into_iter().filter(|name| selects(name));
    let rows = workloads.map(|name| (name, speed::measure_each(name, &subjects, options)));
    let title = "thousands of requests per second of server CPU";
    print_tables(title, Better::Higher, rows.collect(), options);

    let shapes = SHAPES.into_iter().filter(|(name, ..)| selects(name));
    let rows = shapes.map(|(name, shape, items)| {
        let measure = |subject: &mut &_| bytes_per_key(**subject, shape, items, options);
        (name, interleave(1, subjects.iter().map(Ok), measure))
    });
    print_tables("bytes for each key, from one round", Better::Lower, rows.collect(), options);
}

/// The whole process counts, since a node takes some memory for its slots before it has any key.
fn bytes_per_key(
    (contender, setting): (&Contender, Setting),
    shape: Shape,
    items_each: u64,
    options: &Options,
) -> Result<f64, Refusal> {
    let Stage { server, .. } = &Stage::new(contender, setting)?;
    shape.fill(server, items_each * options.keys, options.value_bytes)?;
    thread::sleep(RELEASE_TIME);
    Ok(server.pss_bytes()? as f64 / options.keys as f64)
}

/// A row has the figures of each contender's node, and then those of Spindle without a cluster.
fn print_tables(unit: &str, better: Better, rows: Vec<(&str, Vec<Series>)>, options: &Options) {
    let (nodes, title) = (options.contenders.len(), format!("In cluster mode, in {unit}"));
    let mut table = Table::of_contenders(&title, better, options);
    for (name, row) in &rows {
        table.print_row(&format!("cluster/{name}"), &row[..nodes]);
    }
    drop(table);
    let (title, columns) = (format!("Spindle's modes, in {unit}"), ["Cluster node", "Standalone"]);
    let mut table = Table::new(&title, better, columns.map(Into::into).into(), "over standalone");
    for (name, row) in &rows {
        table.print_row(&format!("cluster/cost/{name}"), &[row[0].clone(), row[nodes].clone()]);
    }
}
