//! Requests per second of the server's CPU time. The wall rate would measure the load generator.

use std::time::{Duration, Instant};

use crate::dataset::{HASH, LIST, SET, SORTED_SET, STREAM, STRINGS, Shape};
use crate::load::{CLIENTS, Load};
use crate::options::{Contender, Options};
use crate::server::{Core, Refusal, Server, call};
use crate::table::{Better, Series, Table, interleave};

/// For the slowest server. The others get as many requests, so that all hold the same data.
const RUN_TIME: Duration = Duration::from_secs(1);
const WARM_UP_TIME: Duration = Duration::from_millis(150);
const SCALE_FACTOR: u64 = 10;

/// A name, the depth of the pipeline, the command's template, and the data that it meets.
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

const SCALE_WORKLOADS: &[Workload] = &[
    Workload("scale/hset", 16, "HSET hash key:{n} {value}", Data::Full(HASH)),
    Workload("scale/sadd", 16, "SADD set key:{n}", Data::Full(SET)),
    Workload("scale/zadd", 16, "ZADD zset {score} key:{n}", Data::Full(SORTED_SET)),
    Workload("scale/rpoplpush", 16, "RPOPLPUSH list list", Data::Full(LIST)),
    Workload("scale/xadd", 16, "XADD stream * field {value}", Data::Full(STREAM)),
];

pub fn compare(options: &Options) {
    let title = "Speed, in thousands of requests per second of server CPU";
    let mut table = Table::of_contenders(title, Better::Higher, options);
    for workload in WORKLOADS.iter().filter(|workload| options.selects(workload.0)) {
        let contenders = options.contenders.iter();
        let rigs = contenders.map(|contender| Rig::new(contender, workload, options.keys, options));
        table.print_row(workload.0, &measure(rigs.collect(), options, |seconds| 1e-3 / seconds));
    }
}

/// Spindle against itself, on a collection of the usual size and on a much larger one.
pub fn compare_sizes(options: &Options) {
    let title = "Scale, in nanoseconds of Spindle's CPU per request";
    let sizes = [SCALE_FACTOR * options.keys, options.keys];
    let columns = sizes.map(|items| format!("{items} items")).into();
    let mut table = Table::new(title, Better::Lower, columns, "large over small");
    for workload in SCALE_WORKLOADS.iter().filter(|workload| options.selects(workload.0)) {
        let rigs = sizes.map(|items| Rig::new(&options.contenders[0], workload, items, options));
        table.print_row(workload.0, &measure(rigs.into(), options, |seconds| 1e9 * seconds));
    }
}

/// `to_figure` converts the CPU seconds of one request.
fn measure(
    mut rigs: Vec<Result<Rig, Refusal>>,
    options: &Options,
    to_figure: fn(f64) -> f64,
) -> Vec<Series> {
    let mut turns = 2;
    for target in [WARM_UP_TIME, RUN_TIME] {
        let slowest = time_slowest(&mut rigs, turns);
        turns = (turns as f64 * target.div_duration_f64(slowest)).ceil() as u64;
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

/// A server on its own core, filled for one workload.
struct Rig {
    server: Server,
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
        keys: u64,
        &Options { value_bytes, .. }: &Options,
    ) -> Result<Self, Refusal> {
        let server = Core::Server.pin(|| Server::start(contender))?;
        Core::Client.pin(|| match data {
            Data::Empty => Ok(()),
            Data::Full(shape) => shape.fill(&server, keys, value_bytes),
            Data::Half(shape) => shape.fill(&server, keys / 2, value_bytes),
            Data::Exactly(items, shape) => shape.fill(&server, items, value_bytes),
        })?;
        Ok(Self { server, load: Load { command, depth, keys, value_bytes }, data })
    }

    /// In a turn every client sends one pipeline.
    fn run(&self, turns: u64) -> Result<Cost, Refusal> {
        let requests = turns * CLIENTS * self.load.depth;
        let (started, cpu_before) = (Instant::now(), self.server.cpu_time()?);
        Core::Client.pin(|| self.load.run(&self.server, requests))?;
        let (wall_time, cpu_time) = (started.elapsed(), self.server.cpu_time()? - cpu_before);
        if let Data::Empty = self.data {
            call(&mut self.server.connect()?, &["FLUSHALL", "SYNC"])?;
        }
        Ok(Cost { wall_time, cpu_seconds_per_request: cpu_time.as_secs_f64() / requests as f64 })
    }
}
