//! What a snapshot costs while the data is being overwritten, and how long saving and loading take.

use std::thread;
use std::time::{Duration, Instant};

use crate::dataset::{HASH, LIST, SORTED_SET, STREAM, STRINGS, Shape};
use crate::load::Load;
use crate::options::{Contender, Options};
use crate::server::{Refusal, Server, call, info_number};
use crate::table::{Better, Series, Table, interleave};
use crate::wire::{Connection, Frame};

/// How often memory is read. That takes a lock in the kernel, so stalls are measured in other rounds.
const SAMPLE_EVERY: Duration = Duration::from_millis(100);
const PROBE_EVERY: Duration = Duration::from_micros(500);
/// How long the load runs alone, to show what it causes without any save.
const CALM_TIME: Duration = Duration::from_secs(2);

/// A name, the data, its items and value bytes as multiples of the options', and the writes.
struct Case(&'static str, Shape, u64, u32, &'static str);

const CASES: &[Case] = &[
    Case("snapshot/strings", STRINGS, 6, 4, "SET key:{n} {value}"),
    Case("snapshot/one-hash", HASH, 10, 1, "HSET hash key:{n} {value}"),
    Case("snapshot/one-zset", SORTED_SET, 10, 1, "ZADD zset {score} key:{n}"),
    Case("snapshot/one-list", LIST, 10, 1, "RPOPLPUSH list list"),
    Case("snapshot/one-stream", STREAM, 10, 1, "XADD stream * field {value}"),
];

pub fn compare(options: &Options) {
    let mut table = Table::of_contenders("Snapshots, with nothing pinned", Better::Lower, options);
    for &Case(name, shape, items, value_bytes, command) in
        CASES.iter().filter(|case| options.selects(case.0))
    {
        let (keys, value_bytes) = (items * options.keys, value_bytes * options.value_bytes);
        let load = Load::new(command, 16, keys, value_bytes);
        let servers: Vec<_> = (options.contenders.iter())
            .map(|contender| {
                let server = Server::start(contender)?;
                shape.fill(&server, keys, value_bytes).map(|()| (contender, server))
            })
            .collect();
        let mut row =
            |figure: &str, sample: &dyn Fn(&Contender, &Server) -> Result<f64, Refusal>| {
                let subjects = servers.iter().map(|server| server.as_ref().map_err(Refusal::clone));
                let row: Vec<Series> =
                    interleave(options.rounds, subjects, |(contender, server)| {
                        sample(contender, server)
                    });
                table.print_row(&format!("{name}: {figure}"), &row);
            };
        if name == CASES[0].0 {
            row("seconds to save", &|_, server| seconds_to_save(server));
            row("seconds to load", &seconds_to_load);
            row("peak extra memory, %", &|_, server| {
                load.during(server, || extra_memory_percent(server))?
            });
        }
        for (figure, with_save) in
            [("longest wait without a save, ms", false), ("longest wait, ms", true)]
        {
            row(figure, &|_, server| load.during(server, || longest_wait_ms(server, with_save))?);
        }
    }
}

/// Calls `sample` until a background save has ended.
fn during_save(
    server: &Server,
    every: Duration,
    mut sample: impl FnMut() -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let mut connection = server.connect()?;
    call(&mut connection, &["BGSAVE"])?;
    while info_number(&mut connection, "persistence", "rdb_bgsave_in_progress:")? == 1 {
        sample()?;
        thread::sleep(every);
    }
    check_saved(&mut connection)
}

/// A save that has failed would pass for a quick one.
fn check_saved(connection: &mut Connection) -> Result<(), Refusal> {
    let is_saved = says(&call(connection, &["INFO", "persistence"])?, "rdb_last_bgsave_status:ok");
    is_saved.then_some(()).ok_or_else(|| Refusal("the save has failed".into()))
}

fn says(info: &Frame, line: &str) -> bool {
    matches!(info, Frame::Bulk(text) if String::from_utf8_lossy(text).contains(line))
}

pub fn seconds_to_save(server: &Server) -> Result<f64, Refusal> {
    let start = Instant::now();
    during_save(server, SAMPLE_EVERY / 10, || Ok(()))?;
    Ok(start.elapsed().as_secs_f64())
}

/// Each server loads the file that it has written.
fn seconds_to_load(contender: &Contender, saved: &Server) -> Result<f64, Refusal> {
    let start = Instant::now();
    let _loaded = Server::start_with(contender, &["--dir", &saved.dir().to_string_lossy()])?;
    Ok(start.elapsed().as_secs_f64())
}

pub fn extra_memory_percent(server: &Server) -> Result<f64, Refusal> {
    let before = server.pss_bytes()?;
    let mut peak = before;
    during_save(server, SAMPLE_EVERY, || {
        peak = peak.max(server.pss_bytes()?);
        Ok(())
    })?;
    Ok(100.0 * (peak - before) as f64 / before as f64)
}

/// The longest that a client waits for one answer. It writes, since a server may hold back only writes.
pub fn longest_wait_ms(server: &Server, with_save: bool) -> Result<f64, Refusal> {
    let (mut connection, mut longest) = (server.connect()?, Duration::ZERO);
    let mut timed = |command: &[&str]| {
        let start = Instant::now();
        call(&mut connection, command).inspect(|_| longest = longest.max(start.elapsed()))
    };
    let calm_until = Instant::now() + CALM_TIME;
    if with_save {
        timed(&["BGSAVE"])?;
    }
    loop {
        timed(&["SET", "probe", "1"])?;
        let is_saving = says(&timed(&["INFO", "persistence"])?, "rdb_bgsave_in_progress:1");
        if !is_saving && (with_save || Instant::now() >= calm_until) {
            return check_saved(&mut connection).map(|()| 1e3 * longest.as_secs_f64());
        }
        thread::sleep(PROBE_EVERY);
    }
}
