//! Requests per second of the server's CPU time. The wall rate would measure the load generator.

use std::time::{Duration, Instant};

use crate::dataset::{
    DOCUMENTS, FILTER, HASH, LIST, SERIES, SET, SORTED_SET, STREAM, STRINGS, Shape,
};
use crate::floor;
use crate::load::Load;
use crate::options::{Contender, Options};
use crate::server::{Core, Refusal, call};
use crate::setting::{MANY_CLIENTS, Setting, Stage};
use crate::table::{Better, Series, Table, interleave};

/// For the slowest server. The others get as many requests, so that all hold the same data.
const RUN_TIME: Duration = Duration::from_secs(1);
const WARM_UP_TIME: Duration = Duration::from_millis(150);
/// So that connecting is a small part of the cost.
const MIN_TURNS: u64 = 20;
/// The same where each connection begins with a handshake.
const MIN_TLS_TURNS: u64 = 1000;
const SCALE_FACTOR: u64 = 10;

/// A name, the depth of the pipeline, the command's template, and the data that it meets.
#[derive(Clone, Copy)]
struct Workload(&'static str, u64, &'static str, Data);

#[derive(Clone, Copy)]
enum Data {
    /// Every round starts from nothing.
    Empty,
    /// Every number that the load draws is there.
    Full(Shape),
    /// Half of the numbers are there at first, so that the load both adds and updates.
    Half(Shape),
    Exactly(u64, Shape),
}

const WORKLOADS: &[Workload] = &[
    Workload("speed/get-1-deep", 1, "GET key:{n}", Data::Full(STRINGS)),
    Workload("speed/get-16-deep", 16, "GET key:{n}", Data::Full(STRINGS)),
    Workload("speed/set-16-deep", 16, "SET key:{n} {value}", Data::Full(STRINGS)),
    Workload("speed/hset-16-deep", 16, "HSET hash key:{n} {value}", Data::Half(HASH)),
    Workload("speed/sadd-16-deep", 16, "SADD set key:{n}", Data::Half(SET)),
    Workload("speed/zadd-16-deep", 16, "ZADD zset {score} key:{n}", Data::Half(SORTED_SET)),
    Workload("speed/lpush-16-deep", 16, "LPUSH list {value}", Data::Empty),
    Workload("speed/xadd-16-deep", 16, "XADD stream * field {value}", Data::Empty),
    Workload("speed/eval-16-deep", 16, "EVAL return(redis.call('INCR',KEYS[1])) 1 n", Data::Empty),
    Workload("speed/lrange-4-deep", 4, "LRANGE list 0 99", Data::Exactly(100, LIST)),
];

const GET: &str = "GET key:{n}";
const PUT: &str = "SET key:{n} {value}";
const MGET: &str =
    "MGET key:{n} key:{n} key:{n} key:{n} key:{n} key:{n} key:{n} key:{n} key:{n} key:{n}";
const MIXED: &str = "GET key:{n}; GET key:{n}; SET key:{n} {value} EX 1000; HINCRBY hash key:{n} 1; ZADD zset {score} key:{n}";
const KEYS: Data = Data::Full(STRINGS);

const FURTHER_WORKLOADS: &[(Workload, Setting)] = &[
    (Workload("speed/mget-10-keys", 4, MGET, KEYS), Setting::Plain),
    (Workload("speed/mixed", 16, MIXED, KEYS), Setting::Plain),
    (
        Workload("speed/publish-to-20", 16, "PUBLISH news {value}", Data::Empty),
        Setting::Subscribers,
    ),
    (Workload("speed/get-over-tls", 16, GET, KEYS), Setting::Tls),
    (Workload("speed/set-with-aof", 16, PUT, KEYS), Setting::Aof),
    (Workload("speed/set-with-replica", 16, PUT, KEYS), Setting::Replica),
    (Workload("speed/get-10000-clients", 1, GET, KEYS), Setting::ManyClients),
];

/// Each with its number of keys, and the bytes of a value.
const SIZED_WORKLOADS: &[(Workload, u64, u32)] = &[
    (Workload("speed/get-10m-keys", 16, GET, KEYS), 10_000_000, 32),
    (Workload("speed/set-10m-keys", 16, PUT, KEYS), 10_000_000, 32),
    (Workload("speed/get-3-bytes", 16, GET, KEYS), 1_000_000, 3),
    (Workload("speed/set-3-bytes", 16, PUT, KEYS), 1_000_000, 3),
    (Workload("speed/get-1-kib", 16, GET, KEYS), 200_000, 1024),
    (Workload("speed/set-1-kib", 16, PUT, KEYS), 200_000, 1024),
    (Workload("speed/get-100-kib", 1, GET, KEYS), 2000, 100 * 1024),
    (Workload("speed/set-100-kib", 1, PUT, KEYS), 2000, 100 * 1024),
];

const SCALE_WORKLOADS: &[Workload] = &[
    Workload("scale/hset", 16, "HSET hash key:{n} {value}", Data::Full(HASH)),
    Workload("scale/sadd", 16, "SADD set key:{n}", Data::Full(SET)),
    Workload("scale/zadd", 16, "ZADD zset {score} key:{n}", Data::Full(SORTED_SET)),
    Workload("scale/rpoplpush", 16, "RPOPLPUSH list list", Data::Full(LIST)),
    Workload("scale/xadd", 16, "XADD stream * field {value}", Data::Full(STREAM)),
];

/// Each with the number that the usual keys are divided by.
const TYPE_WORKLOADS: &[(Workload, u64)] = &[
    (Workload("types/json-set", 16, "JSON.SET key:{n} $.visits 18", Data::Full(DOCUMENTS)), 1),
    (Workload("types/json-get", 16, "JSON.GET key:{n} $.visits", Data::Full(DOCUMENTS)), 1),
    (Workload("types/bf-add", 16, "BF.ADD filter key:{n}", Data::Half(FILTER)), 1),
    (Workload("types/ts-add", 16, "TS.ADD key:{n} * 21.5", Data::Full(SERIES)), 100),
];

pub fn compare(options: &Options) {
    let title = "Speed, in thousands of requests per second of server CPU";
    let mut table = Table::of_contenders(title, Better::Higher, options);
    let row = |table: &mut Table, workload: &Workload, setting, keys, value_bytes| {
        if options.selects(workload.0) {
            let rigs = options
                .contenders
                .iter()
                .map(|contender| Rig::new(contender, workload, setting, keys, value_bytes));
            table
                .print_row(workload.0, &measure(rigs.collect(), options, |seconds| 1e-3 / seconds));
        }
    };
    for workload in WORKLOADS {
        row(&mut table, workload, Setting::Plain, options.keys, options.value_bytes);
    }
    table.print_geometric_mean("geometric mean of these ten", WORKLOADS.len());
    for (workload, setting) in FURTHER_WORKLOADS {
        row(&mut table, workload, *setting, options.keys, options.value_bytes);
    }
    for (workload, keys, value_bytes) in SIZED_WORKLOADS {
        row(&mut table, workload, Setting::Plain, *keys, *value_bytes);
    }
}

/// Thousands of requests per CPU-second, in one of the workloads above, for servers in settings of their own.
pub fn measure_each(
    name: &str,
    subjects: &[(&Contender, Setting)],
    options: &Options,
) -> Vec<Series> {
    let workload = workload_named(name);
    let rigs = subjects.iter().map(|&(contender, setting)| {
        Rig::new(contender, workload, setting, options.keys, options.value_bytes)
    });
    measure(rigs.collect(), options, |seconds| 1e-3 / seconds)
}

fn workload_named(name: &str) -> &'static Workload {
    let mut workloads =
        WORKLOADS.iter().chain(FURTHER_WORKLOADS.iter().map(|(workload, _)| workload));
    workloads.find(|it| it.0.strip_prefix("speed/") == Some(name)).expect(name)
}

/// No packaged peer has these types.
pub fn compare_types(options: &Options) {
    let title = "JSON, a filter and time series beside Spindle's HSET, in thousands of requests per CPU-second";
    let mut table =
        Table::new(title, Better::Higher, vec!["It".into(), "HSET".into()], "over HSET");
    for (workload, divisor) in TYPE_WORKLOADS.iter().filter(|(it, _)| options.selects(it.0)) {
        let rigs =
            [(workload, options.keys / divisor), (workload_named("hset-16-deep"), options.keys)]
                .map(|(workload, keys)| {
                    Rig::new(
                        &options.contenders[0],
                        workload,
                        Setting::Plain,
                        keys,
                        options.value_bytes,
                    )
                });
        table.print_row(workload.0, &measure(rigs.into(), options, |seconds| 1e-3 / seconds));
    }
}

pub fn compare_with_floor(options: &Options) {
    let title =
        "Speed beside a server that only answers +OK, in thousands of requests per CPU-second";
    let mut table =
        Table::new(title, Better::Higher, vec!["Spindle".into(), "Floor".into()], "over the floor");
    for (name, depth, command) in [
        ("floor/get-1-deep", 1, GET),
        ("floor/get-16-deep", 16, GET),
        ("floor/set-16-deep", 16, PUT),
    ] {
        if options.selects(name) {
            let rigs =
                [(&options.contenders[0], KEYS), (&floor::contender(), Data::Exactly(0, STRINGS))]
                    .map(|(contender, data)| {
                        Rig::new(
                            contender,
                            &Workload(name, depth, command, data),
                            Setting::Plain,
                            options.keys,
                            options.value_bytes,
                        )
                    });
            table.print_row(name, &measure(rigs.into(), options, |seconds| 1e-3 / seconds));
        }
    }
}

/// Spindle against itself, on a collection of the usual size and on a much larger one.
pub fn compare_sizes(options: &Options) {
    let title = "Scale, in nanoseconds of Spindle's CPU per request";
    let sizes = [SCALE_FACTOR * options.keys, options.keys];
    let columns = sizes.map(|items| format!("{items} items")).into();
    let mut table = Table::new(title, Better::Lower, columns, "large over small");
    for workload in SCALE_WORKLOADS.iter().filter(|workload| options.selects(workload.0)) {
        let rigs = sizes.map(|items| {
            Rig::new(&options.contenders[0], workload, Setting::Plain, items, options.value_bytes)
        });
        table.print_row(workload.0, &measure(rigs.into(), options, |seconds| 1e9 * seconds));
    }
}

/// `to_figure` converts the CPU seconds of one request.
fn measure(
    mut rigs: Vec<Result<Rig, Refusal>>,
    options: &Options,
    to_figure: fn(f64) -> f64,
) -> Vec<Series> {
    let is_tls = rigs.iter().flatten().any(|rig| rig.stage.tls_port.is_some());
    let least = if is_tls { MIN_TLS_TURNS } else { MIN_TURNS };
    let mut turns = least;
    for target in [WARM_UP_TIME, RUN_TIME] {
        let slowest = time_slowest(&mut rigs, turns);
        turns = (turns as f64 * target.div_duration_f64(slowest)).max(least as f64) as u64;
    }
    interleave(options.rounds, rigs, |rig| Ok(to_figure(rig.run(turns)?.cpu_seconds_per_request)))
}

fn time_slowest(rigs: &mut [Result<Rig, Refusal>], turns: u64) -> Duration {
    let mut slowest = Duration::from_millis(1);
    for slot in rigs {
        let Ok(rig) = slot else { continue };
        match rig.run(turns) {
            Ok(cost) => slowest = slowest.max(cost.wall_time),
            Err(refusal) => *slot = Err(refusal),
        }
    }
    slowest
}

/// A server that is filled for one workload.
struct Rig {
    stage: Stage,
    load: Load,
    data: Data,
}

struct Cost {
    wall_time: Duration,
    cpu_seconds_per_request: f64,
}

impl Rig {
    fn new(
        contender: &Contender,
        &Workload(_, depth, command, data): &Workload,
        setting: Setting,
        keys: u64,
        value_bytes: u32,
    ) -> Result<Self, Refusal> {
        let stage = Stage::new(contender, setting)?;
        Core::Client.pin(|| match data {
            Data::Empty => Ok(()),
            Data::Full(shape) => shape.fill(&stage.server, keys, value_bytes),
            Data::Half(shape) => shape.fill(&stage.server, keys / 2, value_bytes),
            Data::Exactly(items, shape) => shape.fill(&stage.server, items, value_bytes),
        })?;
        let mut load =
            Load { tls_port: stage.tls_port, ..Load::new(command, depth, keys, value_bytes) };
        if setting == Setting::ManyClients {
            load.clients = MANY_CLIENTS;
        }
        Ok(Self { stage, load, data })
    }

    /// In a turn every client sends one pipeline.
    fn run(&self, turns: u64) -> Result<Cost, Refusal> {
        let requests = turns * self.load.clients * self.load.depth;
        let (started, cpu_before) = (Instant::now(), self.stage.server.cpu_time()?);
        Core::Client.pin(|| self.load.run(&self.stage.server, requests))?;
        self.stage.settle()?;
        let (wall_time, cpu_time) = (started.elapsed(), self.stage.server.cpu_time()? - cpu_before);
        if let Data::Empty = self.data {
            call(&mut self.stage.server.connect()?, &["FLUSHALL", "SYNC"])?;
        }
        Ok(Cost { wall_time, cpu_seconds_per_request: cpu_time.as_secs_f64() / requests as f64 })
    }
}
