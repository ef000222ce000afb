//! Whether a job that is ten times as large takes more than ten times the time or the memory.

use std::io::Write;
use std::thread;

use self::Step::*;
use crate::options::Options;
use crate::server::{Refusal, Server, read_success};
use crate::table::{Better, Series, Table};
use crate::wire::{Frame, encode_command};

const FACTOR: usize = 10;

/// Words have spaces between them, so Lua makes do with tabs. `{n}` is an item's number, and `{any}` that of one
/// far from the last.
#[derive(Clone, Copy)]
enum Step {
    /// Here `{n}` is the number of items.
    Once(&'static str),
    Each(&'static str),
    /// One command, with these further words for each item.
    Wide(&'static str, &'static str),
    /// One command, whose last word has a byte for each item.
    Long(&'static str),
}

/// A name, the usual number of items, and the requests, which are sent as one pipeline.
struct Job(&'static str, usize, &'static [Step]);

#[rustfmt::skip]
const JOBS: &[Job] = &[
    Job("bytes-of-a-value", 20_000_000, &[Long("SET k"), Once("GET k")]),
    Job("bytes-under-a-pattern", 2_000_000, &[Long("SADD k"), Once("SSCAN k 0 MATCH *x*x*x*x*x*x*x*xy")]),
    Job("appends", 100_000, &[Each("APPEND k 0123456789")]),
    Job("words-of-a-request", 100_000, &[Wide("MSET", "k{n} v")]),
    Job("pipeline", 100_000, &[Each("SET k{n} v")]),
    Job("transaction", 100_000, &[Once("MULTI"), Each("SET k{n} v"), Once("EXEC")]),
    Job("watched-keys", 50_000, &[Wide("WATCH", "k{n}"), Each("SET k{n} v")]),
    Job("tracked-keys", 50_000, &[Once("HELLO 3"), Once("CLIENT TRACKING ON"), Each("GET k{n}"), Each("SET k{n} v")]),
    Job("subscriptions", 25_000, &[Wide("SUBSCRIBE", "c{n}"), Wide("PSUBSCRIBE", "p{n}*")]),
    Job("field-deadlines", 50_000, &[Each("HSETEX k EX 9{n} FIELDS 1 f{n} v"), Each("HDEL k f{n}")]),
    Job("places-in-a-list", 100_000, &[Each("RPUSH k item{n}"), Each("LSET k {any} other"), Each("LINDEX k {any}")]),
    Job("places-in-an-array", 100_000, &[Each("ARSET k {any} item{n}"), Each("ARDEL k {any}")]),
    Job("places-in-a-bitmap", 100_000, &[Each("SETBIT k 1{any}0 1"), Each("BITFIELD k INCRBY u8 1{any}0 1")]),
    Job("places-in-a-stream", 50_000, &[Each("XADD k 1{n}-1 f v"), Each("XRANGE k 1{any} + COUNT 1"), Each("XDEL k 1{any}-1")]),
    Job("places-on-a-map", 50_000, &[Each("GEOADD k 1.{any} 2.{n} m{n}"), Each("GEODIST k m{n} m{any}")]),
    Job("pending-entries", 25_000, &[
        Each("XADD k 1-{n} f v"), Once("XGROUP CREATE k g 0"), Each("XREADGROUP GROUP g c{n} COUNT 1 STREAMS k >"),
        Each("XACK k g 1-{n}"),
    ]),
    Job("items-of-a-payload", 100_000, &[
        Wide("SADD k", "m{n}"), Once("EVAL redis.call('RESTORE','copy',0,redis.call('DUMP','k')) 0"),
    ]),
    Job("items-of-a-script", 100_000, &[
        Once("EVAL local\tt={}for\ti=1,{n}\tdo\tt[i]=i\tend\treturn\tcjson.decode(cjson.encode(t)) 0"),
    ]),
    Job("libraries", 2000, &[
        Each("FUNCTION LOAD #!lua\tname=l{n}\nredis.register_function('f{n}',function()end)"),
        Each("FUNCTION DELETE l{n}"),
    ]),
    Job("users", 2000, &[Each("ACL SETUSER u{n} on >p ~k{n} +@read"), Each("ACL DELUSER u{n}")]),
];

pub fn compare(options: &Options) {
    let title = "Tenfold jobs, for each item: nanoseconds of Spindle's CPU, and bytes at the peak";
    let columns = vec!["Ten times as many".into(), "The usual number".into()];
    let mut table = Table::new(title, Better::Lower, columns, "large over small");
    for Job(name, items, steps) in JOBS {
        let name = format!("tenfold/{name}");
        if !options.selects(&name) {
            continue;
        }
        let costs = [FACTOR * items, *items].map(|items| {
            let requests = encode(steps, items);
            (0..options.rounds).map(|_| cost(options, &requests, items)).collect()
        });
        for (index, figure) in ["ns", "bytes"].into_iter().enumerate() {
            let pick = |rounds: Vec<[f64; 2]>| rounds.iter().map(|round| round[index]).collect();
            let row: [Series; 2] = costs.clone().map(|rounds: Result<_, _>| rounds.map(pick));
            table.print_row(&format!("{name}: {figure}"), &row);
        }
    }
}

fn cost(options: &Options, requests: &[u8], items: usize) -> Result<[f64; 2], Refusal> {
    let server = Server::start(&options.contenders[0])?;
    let (mut reader, cpu_before, peak_before) =
        (server.connect()?, server.cpu_time()?, server.peak_bytes()?);
    let mut writer = reader.stream.get_ref().try_clone()?;
    thread::scope(|scope| {
        scope.spawn(move || writer.write_all(requests));
        while read_success(&mut reader)? != Frame::Simple(b"RESET".into()) {}
        Ok::<_, Refusal>(())
    })?;
    let (cpu, peak) = (server.cpu_time()? - cpu_before, server.peak_bytes()? - peak_before);
    Ok([cpu.as_nanos() as f64, peak as f64].map(|total| total / items as f64))
}

/// The `RESET` at the end undoes watches and subscriptions, which is part of their cost.
fn encode(steps: &[Step], items: usize) -> Vec<u8> {
    let mut out = Vec::new();
    for &step in steps.iter().chain([&Once("RESET")]) {
        let mut send = |words: Vec<String>| encode_command(&words, &mut out);
        match step {
            Once(line) => send(words(line, items, items).collect()),
            Each(line) => (0..items).for_each(|item| send(words(line, item, items).collect())),
            Wide(head, each) => send(
                words(head, 0, items)
                    .chain((0..items).flat_map(|item| words(each, item, items)))
                    .collect(),
            ),
            Long(head) => send(words(head, 0, items).chain(["x".repeat(items)]).collect()),
        }
    }
    out
}

fn words(line: &str, number: usize, items: usize) -> impl Iterator<Item = String> {
    // A prime that divides no number of items, so that each is met once.
    let any = (number * 7919 % items).to_string();
    line.split(' ').map(move |word| word.replace("{n}", &number.to_string()).replace("{any}", &any))
}
