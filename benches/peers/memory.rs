//! The growth of a fresh server's resident memory (PSS) for each item that it is given.

use std::thread;
use std::time::Duration;

use crate::dataset::{self, SMALL_COLLECTION_ITEMS, STRINGS, Shape};
use crate::options::{Contender, Options};
use crate::server::{Refusal, Server, call};
use crate::table::{Better, Series, Table, interleave};

/// A few runs of the cron, which frees the buffers of the connection that brought the data.
pub const SETTLING_TIME: Duration = Duration::from_millis(250);

/// Long enough for the peers' allocators and for the defragmentation to give back what they will.
pub const RELEASE_TIME: Duration = Duration::from_secs(15);
const IDLE_CONNECTIONS: u64 = 5000;
/// Servers trim the buffers of a client that has been silent for two seconds.
const IDLE_TIME: Duration = Duration::from_secs(5);

/// It does something to a fresh server, and returns the number of items to divide its growth by.
type Case = fn(&Server, &Options) -> Result<u64, Refusal>;

const CASES: &[(&str, Case)] = &[
    ("memory/string", |server, options| fill(STRINGS, 1, server, options)),
    ("memory/string-with-expiry", |server, options| {
        fill(dataset::EXPIRING_STRINGS, 1, server, options)
    }),
    ("memory/string-of-1-kib", |server, _| STRINGS.fill(server, 200_000, 1024).map(|()| 200_000)),
    ("memory/string-of-100-kib", |server, _| STRINGS.fill(server, 2000, 100 * 1024).map(|()| 2000)),
    ("memory/hash-field", |server, options| fill(dataset::HASH, 1, server, options)),
    ("memory/set-member", |server, options| fill(dataset::SET, 1, server, options)),
    ("memory/zset-member", |server, options| fill(dataset::SORTED_SET, 1, server, options)),
    ("memory/list-item", |server, options| fill(dataset::LIST, 1, server, options)),
    ("memory/stream-entry", |server, options| fill(dataset::STREAM, 1, server, options)),
    ("memory/small-hash", |server, options| {
        fill(dataset::SMALL_HASHES, SMALL_COLLECTION_ITEMS, server, options)
    }),
    ("memory/small-set", |server, options| {
        fill(dataset::SMALL_SETS, SMALL_COLLECTION_ITEMS, server, options)
    }),
    ("memory/small-zset", |server, options| {
        fill(dataset::SMALL_SORTED_SETS, SMALL_COLLECTION_ITEMS, server, options)
    }),
    ("memory/after-deleting-most", delete_most),
    ("memory/after-sizes-shift", shift_sizes),
];

pub fn compare(options: &Options) {
    let mut table =
        Table::of_contenders("Memory, in bytes for each, from one round", Better::Lower, options);
    // The machine's noise does not reach these figures, so further rounds would only repeat them.
    for &(name, case) in CASES.iter().filter(|(name, _)| options.selects(name)) {
        table.print_row(name, &bytes_per_item(case, options));
    }
    if options.selects("memory/idle-connection") {
        let row = interleave(1, options.contenders.iter().map(Ok), |own| bytes_per_connection(own));
        table.print_row("memory/idle-connection", &row);
    }
}

/// All servers are filled first, so that they can wait together.
fn bytes_per_item(case: Case, options: &Options) -> Vec<Series> {
    let servers: Vec<_> = options.contenders.iter().map(Server::start).collect();
    let fill = |server: Result<Server, Refusal>| {
        let server = server?;
        Ok((server.pss_bytes()?, case(&server, options)?, server))
    };
    let filled: Vec<Result<_, Refusal>> = servers.into_iter().map(fill).collect();
    thread::sleep(RELEASE_TIME);
    interleave(1, filled, |(before, items, server)| {
        Ok(server.pss_bytes()?.saturating_sub(*before) as f64 / *items as f64)
    })
}

fn fill(shape: Shape, items_each: u64, server: &Server, options: &Options) -> Result<u64, Refusal> {
    shape.fill(server, items_each * options.keys, options.value_bytes).map(|()| options.keys)
}

/// Every tenth key stays, so that every page of the allocator keeps some.
fn delete_most(server: &Server, options: &Options) -> Result<u64, Refusal> {
    fill(STRINGS, 1, server, options)?;
    for_nine_in_ten(server, options, &["DEL"])?;
    Ok(options.keys / 10)
}

/// Nine values in ten become four times as large.
fn shift_sizes(server: &Server, options: &Options) -> Result<u64, Refusal> {
    fill(STRINGS, 1, server, options)?;
    for_nine_in_ten(server, options, &["MSET", &"x".repeat(4 * options.value_bytes as usize)])?;
    Ok(options.keys)
}

/// `words` are a command's name, and what follows each key.
fn for_nine_in_ten(server: &Server, options: &Options, words: &[&str]) -> Result<(), Refusal> {
    let mut connection = server.connect()?;
    for first in (0..options.keys).step_by(100) {
        let keys: Vec<_> =
            (first..first + 100).filter(|number| number % 10 > 0).map(dataset::key).collect();
        let arguments = keys
            .iter()
            .flat_map(|key| [key.as_str()].into_iter().chain(words[1..].iter().copied()));
        call(&mut connection, &[words[0]].into_iter().chain(arguments).collect::<Vec<_>>())?;
    }
    Ok(())
}

fn bytes_per_connection(contender: &Contender) -> Result<f64, Refusal> {
    let server = Server::start(contender)?;
    let (before, mut connections) = (server.pss_bytes()?, Vec::new());
    for _ in 0..IDLE_CONNECTIONS {
        call(connections.push_mut(server.connect()?), &["PING"])?;
    }
    thread::sleep(IDLE_TIME);
    Ok(server.pss_bytes()?.saturating_sub(before) as f64 / IDLE_CONNECTIONS as f64)
}
