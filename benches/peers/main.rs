//! Measures Spindle beside other servers and prints Markdown tables. Needs Linux, two cores and
//! `redis-benchmark`.
//!
//! ```sh
//! cargo bench -- --peer redis=/usr/bin/redis-server speed/get memory
//! ```
//!
//! Figures from different runs are not comparable on a shared machine, so the servers take turns
//! within each round, and the result is a ratio.

mod burst;
mod cluster;
mod dataset;
mod eviction;
mod failover;
mod floor;
mod latency;
mod limits;
mod load;
mod memory;
mod mixed;
mod options;
mod report;
mod search;
mod server;
mod setting;
mod snapshots;
mod speed;
mod sweep;
mod table;
mod tenfold;
mod threads;
mod types;
mod vectors;
#[path = "../../tests/server/harness/wire/mod.rs"]
mod wire;

use std::env;

use options::Options;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

fn main() {
    if let [_, flag, port, ..] = &env::args().collect::<Vec<_>>()[..]
        && flag == "--port"
    {
        return floor::serve(port.parse().expect("a port")).expect("the floor server");
    }
    // `cargo test --all-targets` runs this program too, without the flag.
    if !env::args().any(|arg| arg == "--bench") {
        return;
    }
    let options = Options::from_command_line();
    println!(
        "{} keys, values of {} bytes, median of {} rounds.",
        options.keys, options.value_bytes, options.rounds
    );
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })
        .expect("a higher limit on open files");
    speed::compare(&options);
    sweep::compare(&options);
    speed::compare_with_floor(&options);
    latency::compare(&options);
    memory::compare(&options);
    speed::compare_types(&options);
    types::compare_memory(&options);
    vectors::compare(&options);
    search::compare(&options);
    burst::compare(&options);
    if let Err(server::Refusal(reason)) = burst::model(&options) {
        println!("- Spindle refused the model: {reason}");
    }
    threads::compare_crowding(&options);
    threads::compare_idle(&options);
    speed::compare_sizes(&options);
    tenfold::compare(&options);
    limits::time_refusals(&options);
    limits::compare_crowds(&options);
    snapshots::compare(&options);
    mixed::compare(&options);
    eviction::compare(&options);
    cluster::compare(&options);
    failover::compare(&options);
    if options.writes_docs {
        report::write().expect("the page and its chart");
    }
}
