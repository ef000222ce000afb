//! A running server, and what the kernel says about it.

use std::fs;
use std::io;
use std::path::Path;
use std::time::Duration;

use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;
use rustix::process::Signal;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::options::{Contender, Options};
use crate::wire::{Connection, Frame, Process, StartFailure, encode_command, wait_until};

/// Why a server has no figure: it answered with an error, or not at all.
#[derive(Clone)]
pub struct Refusal(pub String);

impl Refusal {
    /// A program that fails gives the reason last.
    pub fn from_output(output: &str) -> Self {
        Self(output.trim().lines().next_back().unwrap_or("it ended without a word").into())
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self(error.to_string())
    }
}

impl From<StartFailure> for Refusal {
    fn from(failure: StartFailure) -> Self {
        Self::from_output(&failure.output)
    }
}

pub struct Server {
    process: Process,
}

impl Server {
    pub fn start(contender: &Contender) -> Result<Self, Refusal> {
        Self::start_with(contender, &[])
    }

    pub fn start_with(contender: &Contender, args: &[&str]) -> Result<Self, Refusal> {
        Ok(Self { process: Process::start(&contender.program, args)? })
    }

    pub fn dir(&self) -> &Path {
        self.process.dir.path()
    }

    pub fn start_with_threads(contender: &Contender, threads: u32) -> Result<Self, Refusal> {
        let args = ["--io-threads", &threads.to_string(), "--io-threads-do-reads", "yes"];
        Self::start_with(contender, &args)
    }

    pub fn pid(&self) -> u32 {
        self.process.pid()
    }

    pub fn port(&self) -> u16 {
        self.process.port
    }

    pub fn connect(&self) -> io::Result<Connection> {
        Connection::to_port(self.port())
    }

    /// Over all its threads, to the nanosecond.
    pub fn cpu_time(&self) -> io::Result<Duration> {
        let clock = clock_getcpuclockid(Pid::from_raw(self.pid().cast_signed()))?;
        Ok(clock.now()?.into())
    }

    /// The ticks of the system's clock that it has spent in user space, and in the kernel.
    pub fn cpu_ticks(&self) -> io::Result<[u64; 2]> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.pid()))?;
        let mut ticks = fields_of(&stat).skip(11).map_while(|field| field.parse().ok());
        Ok(ticks.next().zip(ticks.next()).ok_or(io::ErrorKind::InvalidData)?.into())
    }

    /// Whether any of its threads has work.
    pub fn is_running(&self) -> io::Result<bool> {
        let threads = fs::read_dir(format!("/proc/{}/task", self.pid()))?.flatten();
        let mut stats = threads.flat_map(|thread| fs::read_to_string(thread.path().join("stat")));
        Ok(stats.any(|stat| fields_of(&stat).next() == Some("R")))
    }

    /// With that of its children, which may end at any moment.
    pub fn pss_bytes(&self) -> io::Result<u64> {
        let of = |pid: &str| {
            let rollup = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
            number_after("Pss:", &rollup).map(|kibibytes| kibibytes * 1024)
        };
        let pid = self.pid().to_string();
        let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children"))?;
        let own = of(&pid).ok_or(io::ErrorKind::InvalidData)?;
        Ok(own + children.split_whitespace().filter_map(of).sum::<u64>())
    }

    /// The most that has been resident so far.
    pub fn peak_bytes(&self) -> io::Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid()))?;
        Ok(1024 * number_after("VmHWM:", &status).ok_or(io::ErrorKind::InvalidData)?)
    }

    /// Returns once the server has stopped.
    pub fn suspend(&self) {
        self.process.signal(Signal::STOP);
        let path = format!("/proc/{}/status", self.pid());
        let is_stopped = || fs::read_to_string(&path).is_ok_and(|text| text.contains("(stopped)"));
        wait_until("the server is stopped", is_stopped);
    }

    pub fn resume(&self) {
        self.process.signal(Signal::CONT);
    }
}

/// Spindle, and the peers that have this command.
pub fn contenders_with(command: &str, options: &Options) -> Vec<Contender> {
    let ask = |peer| call(&mut Server::start(peer)?.connect()?, &["COMMAND", "DOCS", command]);
    let peers = options.contenders[1..].iter();
    let able = peers.filter(|peer| ask(peer).is_ok_and(|docs| docs != Frame::Array(Vec::new())));
    [&options.contenders[0]].into_iter().chain(able).cloned().collect()
}

/// Those after the name in a `stat` file of `/proc`.
fn fields_of(stat: &str) -> impl Iterator<Item = &str> {
    stat.rsplit(')').next().unwrap_or_default().split_whitespace()
}

pub fn call(connection: &mut Connection, command: &[&str]) -> Result<Frame, Refusal> {
    let mut request = Vec::new();
    encode_command(command, &mut request);
    connection.write(&request)?;
    read_success(connection)
}

pub fn read_success(connection: &mut Connection) -> Result<Frame, Refusal> {
    match connection.read()? {
        Frame::Error(text) => Err(Refusal(String::from_utf8_lossy(&text).into_owned())),
        reply => Ok(reply),
    }
}

/// A field of `INFO`, named with its colon.
pub fn info_number(
    connection: &mut Connection,
    section: &str,
    label: &str,
) -> Result<u64, Refusal> {
    let Frame::Bulk(info) = call(connection, &["INFO", section])? else {
        return Err(Refusal("INFO gave no text".into()));
    };
    number_after(label, &String::from_utf8_lossy(&info))
        .ok_or_else(|| Refusal(format!("INFO has no {label}")))
}

/// The number on the line that starts with `label`, as in `INFO` and in `/proc`.
pub fn number_after(label: &str, text: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// The first two cores that this program may use.
#[derive(Clone, Copy)]
pub enum Core {
    Server,
    Client,
}

impl Core {
    /// Runs `work` on this core alone. The processes that it starts stay there.
    pub fn pin<T>(self, work: impl FnOnce() -> T) -> T {
        let allowed = sched_getaffinity(None).expect("the usable cores");
        let core = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).nth(self as usize);
        let mut only = CpuSet::new();
        only.set(core.expect("the benchmark needs two cores"));
        sched_setaffinity(None, &only).expect("a move to one core");
        let outcome = work();
        sched_setaffinity(None, &allowed).expect("a move back to all cores");
        outcome
    }
}
