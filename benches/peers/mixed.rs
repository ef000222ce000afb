//! Saves and replicas beside uneven data and slow commands, where background work has to get its share.

use std::thread;
use std::time::{Duration, Instant};

use crate::dataset::{LIST, STRINGS, Shape};
use crate::load::Load;
use crate::options::{Contender, Options};
use crate::server::{Refusal, Server, call, info_number};
use crate::setting::replicate;
use crate::snapshots::{extra_memory_percent, longest_wait_ms, seconds_to_save};
use crate::table::{Better, Table, interleave};
use crate::wire::Frame;

/// Two sets, and a read that takes about a millisecond for them.
const TWO_SETS: [Shape; 2] =
    [Shape::new("SADD first", "key:{n}", 50), Shape::new("SADD second", "key:{n}", 50)];
const SET_MEMBERS: u64 = 20_000;
const SLOW_READ: &str = "SINTERCARD 2 first second";

const BITMAP: Shape = Shape::new("APPEND bitmap", "{value}", 1);
/// `SETBIT` refuses the zero-padded numbers of `redis-benchmark`, so a script converts them.
const SET_A_BIT: &str = "EVAL return(redis.call('SETBIT','bitmap',ARGV[1]*8,0)) 0 {n}";

const LAG_TIME: Duration = Duration::from_secs(3);
const LAG_PROBE_EVERY: Duration = Duration::from_millis(10);
const LAG_POLL: Duration = Duration::from_micros(200);

type Sample<'a, T> = &'a dyn Fn(&T) -> Result<f64, Refusal>;

pub fn compare(options: &Options) {
    let mut table =
        Table::of_contenders("Mixed loads, with nothing pinned", Better::Lower, options);
    saves_under_slow_reads(options, &mut table);
    saves_beside_one_large_value(options, &mut table);
    replicas(options, &mut table);
}

/// Prints a row for each figure, all taken from the same servers.
fn measure<T>(
    name: &str,
    options: &Options,
    table: &mut Table,
    start: impl Fn(&Contender) -> Result<T, Refusal>,
    figures: &[(&str, Sample<T>)],
) {
    if !options.selects(name) {
        return;
    }
    let subjects: Vec<_> = options.contenders.iter().map(start).collect();
    for (figure, sample) in figures {
        let subjects = subjects.iter().map(|subject| subject.as_ref().map_err(Refusal::clone));
        let row = interleave(options.rounds, subjects, |subject| sample(subject));
        table.print_row(&format!("{name}: {figure}"), &row);
    }
}

fn slow_reads() -> Load {
    Load::new(SLOW_READ, 1, 1, 1)
}

fn start_with_two_sets(contender: &Contender) -> Result<Server, Refusal> {
    let server = Server::start_with(contender, &["--repl-diskless-sync-delay", "0"])?;
    TWO_SETS.iter().try_for_each(|set| set.fill(&server, SET_MEMBERS, 1))?;
    Ok(server)
}

fn saves_under_slow_reads(options: &Options, table: &mut Table) {
    let start = |contender: &Contender| {
        let server = start_with_two_sets(contender)?;
        STRINGS.fill(&server, 3 * options.keys, 4 * options.value_bytes).map(|()| server)
    };
    let under_reads = |server: &Server| slow_reads().during(server, || seconds_to_save(server))?;
    let slowdown = |server: &Server| Ok(under_reads(server)? / seconds_to_save(server)?);
    let wait = |server: &Server| slow_reads().during(server, || longest_wait_ms(server, true))?;
    measure(
        "mixed/slow-reads",
        options,
        table,
        start,
        &[
            ("seconds to save", &under_reads),
            ("times the idle save", &slowdown),
            ("longest wait, ms", &wait),
        ],
    );
}

/// Strings of 4000 bytes are overwritten, while other clients change the large value.
fn saves_beside_one_large_value(options: &Options, table: &mut Table) {
    let strings = Load::new("SET key:{n} {value}", 4, options.keys / 10, 4000);
    let bitmap_bytes = 200 * options.keys;
    for (name, shape, items, item_bytes, change) in [
        ("mixed/beside-a-list", LIST, 5 * options.keys, 80, "RPOPLPUSH list list"),
        ("mixed/beside-a-bitmap", BITMAP, bitmap_bytes / 10_000, 10_000, SET_A_BIT),
    ] {
        let start = |contender: &Contender| {
            let server = Server::start(contender)?;
            STRINGS.fill(&server, strings.keys, strings.value_bytes)?;
            shape.fill(&server, items, item_bytes).map(|()| server)
        };
        let changes = Load::new(change, 4, bitmap_bytes, 1);
        let under_writes = |server: &Server, sample: Sample<Server>| {
            strings.during(server, || changes.during(server, || sample(server)))??
        };
        let wait = |server: &Server| under_writes(server, &|server| longest_wait_ms(server, true));
        let memory = |server: &Server| under_writes(server, &extra_memory_percent);
        measure(
            name,
            options,
            table,
            start,
            &[("peak extra memory, %", &memory), ("longest wait, ms", &wait)],
        );
    }
}

fn replicas(options: &Options, table: &mut Table) {
    let set = |depth, value_bytes| Load::new("SET key:{n} {value}", depth, 1000, value_bytes);
    for (name, writes, reads) in [
        ("mixed/replica-large-writes", set(1, 100_000), None),
        ("mixed/replica-pipelined-writes", set(64, 1000), None),
        ("mixed/replica-slow-reads", set(1, 50_000), Some(slow_reads())),
    ] {
        let start = |contender: &Contender| {
            let master = start_with_two_sets(contender)?;
            replicate(&master, contender).map(|replica| (master, replica))
        };
        let lag = |(master, replica): &(Server, Server)| {
            writes.during(master, || match reads {
                Some(reads) => reads.during(master, || mean_lag_ms(master, replica))?,
                None => mean_lag_ms(master, replica),
            })?
        };
        measure(name, options, table, start, &[("mean lag, ms", &lag)]);
    }
}

/// From the master's answer to a write until the replica shows it.
fn mean_lag_ms(master: &Server, replica: &Server) -> Result<f64, Refusal> {
    let (mut master, mut replica) = (master.connect()?, replica.connect()?);
    let (until, mut lags) = (Instant::now() + LAG_TIME, Vec::new());
    while Instant::now() < until {
        let (written, start) = (call(&mut master, &["INCR", "probe"])?, Instant::now());
        let Frame::Int(count) = written else { return Err(Refusal("INCR gave no number".into())) };
        while call(&mut replica, &["GET", "probe"])? != Frame::Bulk(count.to_string().into()) {
            thread::sleep(LAG_POLL);
        }
        lags.push(start.elapsed().as_secs_f64());
        thread::sleep(LAG_PROBE_EVERY);
    }
    match info_number(&mut master, "stats", "sync_full:")? {
        1 => Ok(1e3 * lags.iter().sum::<f64>() / lags.len() as f64),
        _ => Err(Refusal("it has dropped its replica".into())),
    }
}
