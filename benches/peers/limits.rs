//! What bad input and badly behaved clients cost.

#[path = "../../tests/server/limits/excesses.rs"]
mod excesses;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crate::dataset::STRINGS;
use crate::latency;
use crate::options::Options;
use crate::server::{Refusal, Server, call};
use crate::table::{Better, Table, interleave, median};
use crate::wire::{Connection, Frame};

const CROWD: usize = 1000;
/// One of the crowd acts at each tick.
const TICK: Duration = Duration::from_millis(1);
const WINDOW: Duration = Duration::from_secs(1);
const KEYS: u64 = 10_000;
const UNFINISHED: &[u8] = b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$500000000\r\n";

/// What each client of a crowd sends first, and what it does in its turn.
#[derive(Clone, Copy)]
struct Manner(&'static [u8], fn(&Server, &mut Connection) -> Result<(), Refusal>);

const POLITE: Manner = Manner(b"", |_, client| call(client, &["PING"]).map(drop));
const RUDE: [(&str, Manner); 3] = [
    ("limits/never-reading", Manner(b"GET large\r\n", |_, client| Ok(client.write(b"PING\r\n")?))),
    ("limits/a-byte-at-a-time", Manner(UNFINISHED, |_, client| Ok(client.write(b"x")?))),
    (
        "limits/vanishing",
        Manner(UNFINISHED, |server, client| {
            *client = server.connect()?;
            Ok(client.write(UNFINISHED)?)
        }),
    ),
];

pub fn time_refusals(options: &Options) {
    const NAME: &str = "limits/slowest-refusal";
    if options.selects(NAME) {
        let columns = vec!["Spindle".into()];
        let mut table = Table::new("Refusals, in milliseconds", Better::Lower, columns, "no ratio");
        let server = Server::start_with(&options.contenders[0], &["--enable-debug-command", "yes"]);
        let server = server.inspect(|server| excesses::cap_memory(server.pid()));
        table.print_row(NAME, &interleave(options.rounds, [server], |it| slowest_refusal_ms(it)));
    }
}

fn slowest_refusal_ms(server: &Server) -> Result<f64, Refusal> {
    for command in excesses::SETUP {
        call(&mut server.connect()?, command)?;
    }
    let mut slowest = Duration::ZERO;
    for (request, _) in excesses::all() {
        let (mut connection, start) = (server.connect()?, Instant::now());
        connection.write(request.as_bytes())?;
        let Frame::Error(_) = connection.read()? else {
            return Err(Refusal(format!("it has taken {request:.80}")));
        };
        slowest = slowest.max(start.elapsed());
    }
    Ok(1e3 * slowest.as_secs_f64())
}

pub fn compare_crowds(options: &Options) {
    let title = "A client's median wait beside a thousand others, in microseconds";
    let columns = vec!["Beside such clients".into(), "Beside polite ones".into()];
    let mut table = Table::new(title, Better::Lower, columns, "over the polite");
    let mut options = options.clone();
    options.keys = KEYS;
    for (name, rude) in RUDE.into_iter().filter(|(name, _)| options.selects(name)) {
        let sample = |manner: &mut Manner| median_wait_beside(*manner, &options);
        table.print_row(name, &interleave(options.rounds, [Ok(rude), Ok(POLITE)], sample));
    }
}

fn median_wait_beside(Manner(start, act): Manner, options: &Options) -> Result<f64, Refusal> {
    let server = Server::start(&options.contenders[0])?;
    STRINGS.fill(&server, options.keys, options.value_bytes)?;
    call(&mut server.connect()?, &["SETRANGE", "large", "9999999", "x"])?;
    let mut crowd = Vec::new();
    for _ in 0..CROWD {
        let mut client = server.connect()?;
        // Or else the kernel would take in gigabytes for those that never read.
        client.stream.get_ref().set_recv_buffer_size(4096)?;
        call(&mut client, &["PING"])?;
        client.write(start)?;
        crowd.push(client);
    }
    let is_over = AtomicBool::new(false);
    let waits = thread::scope(|scope| {
        let actors = scope.spawn(|| {
            (0..CROWD).cycle().take_while(|_| !is_over.load(Relaxed)).try_for_each(|index| {
                thread::sleep(TICK);
                act(&server, &mut crowd[index])
            })
        });
        let waits = latency::probe(&server, options, WINDOW);
        is_over.store(true, Relaxed);
        actors.join().expect("the crowd's result").and(waits)
    })?;
    Ok(1e6 * median(&waits.iter().map(Duration::as_secs_f64).collect::<Vec<_>>()))
}
