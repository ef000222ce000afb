//! Measures Spindle beside other servers and prints Markdown tables. Needs Linux, two cores and
//! `redis-benchmark`.
//!
//! ```sh
//! cargo bench -- --peer redis=/usr/bin/redis-server speed/get memory
//! ```
//!
//! Figures from different runs are not comparable on a shared machine, so the servers take turns
//! within each round, and the result is a ratio.

mod dataset;
mod eviction;
mod load;
mod memory;
mod options;
mod server;
mod snapshots;
mod speed;
mod table;
mod threads;
#[path = "../../tests/server/harness/wire/mod.rs"]
mod wire;

use std::env;

use options::Options;

fn main() {
    // `cargo test --all-targets` runs this program too, without the flag.
    if !env::args().any(|arg| arg == "--bench") {
        return;
    }
    let options = Options::from_command_line();
    println!(
        "{} keys, values of {} bytes, median of {} rounds.",
        options.keys, options.value_bytes, options.rounds
    );
    speed::compare(&options);
    memory::compare(&options);
    threads::compare_burst(&options);
    threads::compare_crowding(&options);
    threads::compare_idle(&options);
    speed::compare_sizes(&options);
    snapshots::compare(&options);
    eviction::compare(&options);
}
