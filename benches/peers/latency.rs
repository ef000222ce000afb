//! How long answers take at a fixed rate of requests, while the server has something else to do.
//!
//! Requests leave on time whether or not earlier ones have been answered, so a stall counts for all that it delays.

use std::io::Write;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use fastrand::Rng;

use crate::dataset::{STRINGS, Shape, key};
use crate::options::{Contender, Options};
use crate::server::{Refusal, Server, call, info_number, read_success};
use crate::table::{Better, Table};
use crate::wire::encode_command;

/// Five thousand requests a second, half of them writes.
const PROBE_EVERY: Duration = Duration::from_micros(200);
const WINDOW: Duration = Duration::from_secs(5);
/// New keys come in one `MSET` of so many.
const KEYS_PER_INSERT: u64 = 100;
const GROWTH_EVERY: Duration = Duration::from_micros(400);
const GROWTH_FACTOR: u64 = 10;
const EVICTION_EVERY: Duration = Duration::from_millis(2);
const PERCENTILES: [f64; 3] = [50.0, 99.0, 99.9];

/// It readies a server that holds the usual keys, and returns the waits.
type Situation = fn(&Server, &Options) -> Result<Vec<Duration>, Refusal>;

const SITUATIONS: &[(&str, Situation)] = &[
    ("latency/steady", |server, options| probe(server, options, WINDOW)),
    ("latency/growth", growth),
    ("latency/expiry", expiry),
    ("latency/eviction", eviction),
    ("latency/snapshot", snapshot),
];

pub fn compare(options: &Options) {
    let mut table = Table::of_contenders(
        "Latency, in microseconds, with nothing pinned",
        Better::Lower,
        options,
    );
    for &(name, situation) in SITUATIONS.iter().filter(|(name, _)| options.selects(name)) {
        let mut rounds: Vec<Result<Vec<_>, _>> =
            options.contenders.iter().map(|_| Ok(Vec::new())).collect();
        for _ in 0..options.rounds {
            for (contender, slot) in options.contenders.iter().zip(&mut rounds) {
                let Ok(rounds) = slot else { continue };
                match measure(contender, situation, options) {
                    Ok(percentiles) => rounds.push(percentiles),
                    Err(refusal) => *slot = Err(refusal),
                }
            }
        }
        for (index, percentile) in PERCENTILES.iter().enumerate() {
            let pick = |rounds: Vec<[f64; 3]>| rounds.iter().map(|round| round[index]).collect();
            let row: Vec<_> = rounds.iter().map(|rounds| rounds.clone().map(pick)).collect();
            table.print_row(&format!("{name}: p{percentile}"), &row);
        }
    }
}

fn measure(
    contender: &Contender,
    situation: Situation,
    options: &Options,
) -> Result<[f64; 3], Refusal> {
    let server = Server::start(contender)?;
    STRINGS.fill(&server, options.keys, options.value_bytes)?;
    let mut waits = situation(&server, options)?;
    waits.sort_unstable();
    Ok(PERCENTILES
        .map(|percent| 1e6 * waits[(waits.len() as f64 * percent / 100.0) as usize].as_secs_f64()))
}

fn growth(server: &Server, options: &Options) -> Result<Vec<Duration>, Refusal> {
    let inserts = (GROWTH_FACTOR - 1) * options.keys / KEYS_PER_INSERT;
    probe_while_inserting(server, options, GROWTH_EVERY, GROWTH_EVERY * inserts as u32)
}

/// As many keys again, which all have one deadline.
fn expiry(server: &Server, options: &Options) -> Result<Vec<Duration>, Refusal> {
    let start = Instant::now();
    Shape::new("SET", "brief:{n} {value}", 1).fill(server, options.keys, options.value_bytes)?;
    let deadline = SystemTime::now() + 3 * start.elapsed() / 2 + Duration::from_millis(500);
    let unix_ms = deadline.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis();
    Shape::new("PEXPIREAT", format!("brief:{{n}} {unix_ms}").leak(), 1).fill(
        server,
        options.keys,
        1,
    )?;
    let lead = deadline.duration_since(SystemTime::now());
    thread::sleep(lead.map_err(|_| Refusal("the deadline came before all keys had it".into()))?);
    let waits = probe(server, options, WINDOW)?;
    // A server that left the keys alone would have the best waits.
    match info_number(&mut server.connect()?, "stats", "expired_keys:")? {
        expired if 2 * expired >= options.keys => Ok(waits),
        expired => Err(Refusal(format!("only {expired} keys have expired in the window"))),
    }
}

fn eviction(server: &Server, options: &Options) -> Result<Vec<Duration>, Refusal> {
    let connection = &mut server.connect()?;
    let limit = info_number(connection, "memory", "used_memory:")?.to_string();
    call(connection, &["CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", &limit])?;
    probe_while_inserting(server, options, EVICTION_EVERY, WINDOW)
}

/// One save is begun in each window, whether it takes all of that or less.
fn snapshot(server: &Server, options: &Options) -> Result<Vec<Duration>, Refusal> {
    thread::scope(|scope| {
        let waits = scope.spawn(|| probe(server, options, WINDOW));
        thread::sleep(WINDOW / 20);
        call(&mut server.connect()?, &["BGSAVE"])?;
        waits.join().expect("the probe's result")
    })
}

fn probe_while_inserting(
    server: &Server,
    options: &Options,
    every: Duration,
    length: Duration,
) -> Result<Vec<Duration>, Refusal> {
    let (value, mut numbers) = ("x".repeat(options.value_bytes as usize), options.keys..);
    let insert = |out: &mut Vec<u8>| {
        let keys: Vec<_> = numbers.by_ref().take(KEYS_PER_INSERT as usize).map(key).collect();
        let pairs = keys.iter().flat_map(|key| [key.as_str(), &value]);
        encode_command(&["MSET"].into_iter().chain(pairs).collect::<Vec<_>>(), out);
    };
    thread::scope(|scope| {
        let inserts = scope.spawn(|| pace(server, every, length, insert));
        let waits = probe(server, options, length);
        inserts.join().expect("the writer's result").and(waits)
    })
}

pub fn probe(
    server: &Server,
    options: &Options,
    length: Duration,
) -> Result<Vec<Duration>, Refusal> {
    let (value, mut rng) = ("x".repeat(options.value_bytes as usize), Rng::with_seed(1));
    pace(server, PROBE_EVERY, length, |out| match (rng.bool(), key(rng.u64(..options.keys))) {
        (true, key) => encode_command(&["GET", &key], out),
        (false, key) => encode_command(&["SET", &key, &value], out),
    })
}

/// Sends a request at each tick, on one connection, and returns how long each answer took.
fn pace(
    server: &Server,
    every: Duration,
    length: Duration,
    mut encode: impl FnMut(&mut Vec<u8>),
) -> Result<Vec<Duration>, Refusal> {
    let (mut connection, (sent, sent_times)) = (server.connect()?, mpsc::channel::<Instant>());
    let mut socket = connection.stream.get_ref().try_clone()?;
    let reader = thread::spawn(move || {
        let wait = |sent_at: Instant| read_success(&mut connection).map(|_| sent_at.elapsed());
        sent_times.into_iter().map(wait).collect()
    });
    let (start, mut request) = (Instant::now(), Vec::new());
    for tick in 0..length.div_duration_f64(every) as u32 {
        request.clear();
        encode(&mut request);
        thread::sleep((start + every * tick).saturating_duration_since(Instant::now()));
        if sent.send(Instant::now()).is_err() {
            break;
        }
        socket.write_all(&request)?;
    }
    drop(sent);
    reader.join().expect("the reader's result")
}
