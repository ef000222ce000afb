//! A cache that is too small for its keys: how often it hits, and how much memory it really takes.

use fastrand::Rng;

use crate::dataset::{key, zipf};
use crate::options::{Contender, Options};
use crate::server::{Refusal, Server, read_success};
use crate::table::{Better, Table};
use crate::wire::{Frame, encode_command};

const BATCH: u64 = 100;
/// The limit, in bytes for each key that is asked for. About a fifth of them fit.
const LIMIT_BYTES_PER_KEY: u64 = 40;
const REQUESTS_PER_KEY: u64 = 6;

struct Outcome {
    hit_percent: f64,
    resident_over_limit: f64,
}

pub fn compare(options: &Options) {
    let mut rows = Vec::new();
    for policy in ["allkeys-lru", "allkeys-lfu"] {
        let name = format!("eviction/{policy}");
        if options.selects(&name) {
            let outcomes =
                options.contenders.iter().map(|contender| run(contender, policy, options));
            rows.push((name, outcomes.collect::<Vec<_>>()));
        }
    }
    let print = |title, label, better, figure: fn(&Outcome) -> f64| {
        let mut table = Table::of_contenders(title, better, options);
        for (name, outcomes) in &rows {
            let row = outcomes.iter().map(|outcome| {
                outcome.as_ref().map(|own| vec![figure(own)]).map_err(Refusal::clone)
            });
            table.print_row(&format!("{name}: {label}"), &row.collect::<Vec<_>>());
        }
    };
    print(
        "Hits under a skewed load, in percent, from one round",
        "hits, %",
        Better::Higher,
        |own| own.hit_percent,
    );
    print("Resident memory over maxmemory", "resident over maxmemory", Better::Lower, |own| {
        own.resident_over_limit
    });
}

/// Reads keys by Zipf's law and stores those that are missing. The first half of the run only warms up.
fn run(contender: &Contender, policy: &str, options: &Options) -> Result<Outcome, Refusal> {
    let limit = options.keys * LIMIT_BYTES_PER_KEY;
    let server = Server::start_with(
        contender,
        &["--maxmemory", &limit.to_string(), "--maxmemory-policy", policy],
    )?;
    let (mut connection, mut rng) = (server.connect()?, Rng::with_seed(1));
    let (value, batches) =
        ("x".repeat(4 * options.value_bytes as usize), options.keys * REQUESTS_PER_KEY / BATCH);
    let mut hits = 0;
    for batch in 0..batches {
        let ranks = (0..BATCH).map(|_| zipf(options.keys as usize, &mut rng) as u64);
        let keys: Vec<_> = ranks.map(key).collect();
        let (mut reads, mut writes, mut misses) = (Vec::new(), Vec::new(), 0);
        keys.iter().for_each(|key| encode_command(&["GET", key], &mut reads));
        connection.write(&reads)?;
        for key in &keys {
            if !matches!(read_success(&mut connection)?, Frame::Bulk(_)) {
                encode_command(&["SET", key, &value], &mut writes);
                misses += 1;
            }
        }
        connection.write(&writes)?;
        (0..misses).try_for_each(|_| read_success(&mut connection).map(drop))?;
        hits += if batch >= batches / 2 { BATCH - misses } else { 0 };
    }
    Ok(Outcome {
        hit_percent: 100.0 * hits as f64 / (batches.div_ceil(2) * BATCH) as f64,
        resident_over_limit: server.pss_bytes()? as f64 / limit as f64,
    })
}
