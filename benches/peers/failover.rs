//! The time from a master's death to the first write that its successor accepts.
//!
//! The three Sentinels are the contender's. The three servers are always Spindle's, so that only the Sentinels differ.

use std::time::{Duration, Instant};
use std::{fs, thread};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::options::{Contender, Options};
use crate::server::{Refusal, call};
use crate::table::{Better, Table, interleave};
use crate::wire::{Connection, Frame, PATIENCE, Process, wait_until};

const DEATHS: [(&str, Signal); 2] =
    [("failover/killed", Signal::KILL), ("failover/frozen", Signal::STOP)];
const DOWN_AFTER_MS: u64 = 2000;
const FAILOVER_TIMEOUT_MS: u64 = 5000;
/// Sentinels ping once a second, and the result depends on when in that second the master dies.
const PING_PERIOD: Duration = Duration::from_secs(1);

pub fn compare(options: &Options) {
    let title = format!(
        "Milliseconds from a master's death to the first write, with down-after-milliseconds {DOWN_AFTER_MS}"
    );
    let mut table = Table::of_contenders(&title, Better::Lower, options);
    for (name, signal) in DEATHS.into_iter().filter(|(name, _)| options.selects(name)) {
        let contenders = options.contenders.iter().map(|contender| Ok((contender, 0)));
        let row = interleave(options.rounds, contenders, |(contender, round)| {
            let phase = PING_PERIOD * (2 * *round + 1) / (2 * options.rounds);
            *round += 1;
            time_failover(&options.contenders[0], contender, signal, phase)
        });
        table.print_row(name, &row);
    }
}

fn time_failover(
    servers: &Contender,
    sentinels: &Contender,
    signal: Signal,
    phase: Duration,
) -> Result<f64, Refusal> {
    let master = Process::start(&servers.program, &["--repl-diskless-sync-delay", "0"])?;
    let port = master.port.to_string();
    let replica = || Process::start(&servers.program, &["--replicaof", "127.0.0.1", &port]);
    let _replicas = [replica()?, replica()?];
    let mut writer = Connection::to_port(master.port)?;
    call(&mut writer, &["SET", "key", "before"])?;
    wait_until("the replicas are online", || {
        call(&mut writer, &["WAIT", "2", "10"]).is_ok_and(|count| count == Frame::Int(2))
    });

    let folder = TempDir::new()?;
    let start = |name| start_sentinel(sentinels, &folder, name, master.port);
    let mut sentinels = [start("1.conf")?, start("2.conf")?, start("3.conf")?];
    for (_, connection) in &mut sentinels {
        wait_until("the Sentinel knows the others", || {
            let info = call(connection, &["INFO", "sentinel"]);
            matches!(info, Ok(Frame::Bulk(text)) if text.ends_with(b"slaves=2,sentinels=3\r\n"))
        });
    }

    thread::sleep(PING_PERIOD + phase);
    master.signal(signal);
    let death = Instant::now();
    while death.elapsed() < PATIENCE {
        for (_, connection) in &mut sentinels {
            let named = master_port(connection)?;
            if named != master.port
                && call(&mut Connection::to_port(named)?, &["SET", "key", "after"]).is_ok()
            {
                return Ok(1000.0 * death.elapsed().as_secs_f64());
            }
        }
        thread::sleep(Duration::from_millis(2));
    }
    Err(Refusal("no replica was promoted".into()))
}

fn start_sentinel(
    contender: &Contender,
    folder: &TempDir,
    file: &str,
    master_port: u16,
) -> Result<(Process, Connection), Refusal> {
    let path = folder.path().join(file).display().to_string();
    let config = format!(
        "sentinel monitor main 127.0.0.1 {master_port} 2\n\
         sentinel down-after-milliseconds main {DOWN_AFTER_MS}\n\
         sentinel failover-timeout main {FAILOVER_TIMEOUT_MS}\n"
    );
    fs::write(&path, config)?;
    let process = Process::start_until("+monitor", &contender.program, &[&path, "--sentinel"])?;
    let connection = Connection::to_port(process.port)?;
    Ok((process, connection))
}

fn master_port(sentinel: &mut Connection) -> Result<u16, Refusal> {
    if let Frame::Array(address) = call(sentinel, &["SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main"])?
        && let [_, Frame::Bulk(port)] = &address[..]
        && let Ok(port) = String::from_utf8_lossy(port).parse()
    {
        return Ok(port);
    }
    Err(Refusal("the Sentinel has named no master".into()))
}
