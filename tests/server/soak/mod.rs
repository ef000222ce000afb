//! Everything at once, for a long time, with every reply checked.
//!
//! The clients work in rounds. After each, the master, its replica and its reloaded files must hold the same
//! data, and neither server may have grown by more than the data. `SPINDLE_SOAK_SECS` is the time that the clients
//! work in all, and `SPINDLE_SOAK_PROGRAM` names another build to test.

mod chores;
mod exchanges;
mod model;
mod writer;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use fastrand::Rng;
use tempfile::TempDir;

use self::chores::Operator;
use self::exchanges::{Mayflies, News, Queues};
use self::writer::Writer;
use crate::differential::number_from_env;
use crate::harness::{Client, Frame, Server, wait_until};
use crate::replication::wait_until_level;

const WRITERS: usize = 6;
const MIN_ROUNDS: u32 = 3;
const LONGEST_ROUND: Duration = Duration::from_secs(60);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// By then each kind of work has been done, and has made its buffers.
const SETTLED_ROUND: u32 = 2;
const MIB: usize = 1 << 20;
const FLAGS: &str =
    "--enable-debug-command yes --repl-diskless-sync-delay 0 --repl-backlog-size 1mb";

trait Actor: Send {
    /// Does a little, and returns the number of replies that it has checked.
    fn act(&mut self, server: &Server, rng: &mut Rng) -> usize;
    /// Checks what it has left behind, and closes its connections.
    fn rest(&mut self, server: &Server);
}

/// What a server holds beyond a fresh one with the same data, since the keys go on growing for hours.
#[derive(Clone, Copy, Debug)]
struct Footprint {
    used_bytes: usize,
    resident_bytes: usize,
    descriptors: usize,
}

impl Footprint {
    fn of(server: &Server, fresh_bytes: usize) -> Self {
        let mut client = server.client();
        wait_until("the other clients are gone", || {
            client.call("CLIENT LIST TYPE normal").text().lines().count() == 1
        });
        let mut excess = |field| bytes(&mut client, field).saturating_sub(fresh_bytes);
        Self {
            used_bytes: excess("used_memory"),
            resident_bytes: excess("used_memory_rss"),
            descriptors: fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap().count(),
        }
    }

    /// Keys that have been edited hold more spare room than loaded ones.
    fn is_level_with(self, before: Self, fresh_bytes: usize) -> bool {
        self.used_bytes <= before.used_bytes + fresh_bytes / 4 + 4 * MIB
            && self.resident_bytes <= before.resident_bytes + fresh_bytes + 32 * MIB
            && self.descriptors <= before.descriptors
    }
}

#[test]
fn every_reply_is_right_and_nothing_grows_while_all_happens_at_once() {
    let length = Duration::from_secs(number_from_env("SPINDLE_SOAK_SECS", 6));
    let rounds = (length.div_duration_f64(LONGEST_ROUND).ceil() as u32).max(MIN_ROUNDS);
    let master = start(&["--appendonly", "yes"]);
    let replica = start(&["--replicaof", "127.0.0.1", &master.port().to_string()]);
    let empty_bytes = bytes(&mut master.client(), "used_memory");
    let mut actors: Vec<Box<dyn Actor>> = vec![
        Box::new(Operator { pause: LONGEST_PAUSE.min(length / 30), chores: 0 }),
        Box::new(Queues::default()),
        Box::new(News::default()),
        Box::new(Mayflies { database: WRITERS + 1 }),
    ];
    actors.extend((1..=WRITERS).map(|database| Box::new(Writer::new(database)) as _));
    let (mut rng, mut replies, mut settled) = (Rng::with_seed(1), 0, None);
    for round in 1..=rounds {
        replies += play(&mut actors, &master, &mut rng, Instant::now() + length / rounds);
        let fresh_bytes = compare_copies(&master, &replica);
        let measure = || [&master, &replica].map(|server| Footprint::of(server, fresh_bytes));
        println!("round {round} of {rounds}: {replies} replies checked");
        println!("  beyond {fresh_bytes} bytes for the data: {:?}", measure());
        if round >= SETTLED_ROUND {
            let before = *settled.get_or_insert_with(measure);
            wait_until("both are level", || {
                measure()
                    .iter()
                    .zip(before)
                    .all(|(now, before)| now.is_level_with(before, fresh_bytes))
            });
        }
    }
    let mut client = master.client();
    let tallies = ["rdb_saves", "aof_rewrites", "sync_full", "sync_partial_ok"];
    println!("{:?}", tallies.map(|field| (field, client.info_field(field))));
    client.check("FLUSHALL SYNC", "+OK");
    let left_bytes = bytes(&mut client, "used_memory");
    println!("{left_bytes} bytes are in use without the keys, and {empty_bytes} were at first");
    assert!(left_bytes <= empty_bytes + 6 * MIB);
}

fn bytes(client: &mut Client, field: &str) -> usize {
    client.info_field(field).parse().unwrap()
}

fn start(flags: &[&str]) -> Server {
    let own_build = || env!("CARGO_BIN_EXE_spindle-server").into();
    let program = env::var_os("SPINDLE_SOAK_PROGRAM").map_or_else(own_build, PathBuf::from);
    let flags: Vec<_> = FLAGS.split(' ').chain(flags.iter().copied()).collect();
    Server::try_start_program(&program, &flags).expect("the server should start")
}

/// Returns the number of replies.
fn play(actors: &mut [Box<dyn Actor>], server: &Server, rng: &mut Rng, until: Instant) -> usize {
    thread::scope(|scope| {
        let spawn = |(actor, mut rng): (_, Rng)| {
            let actor: &mut Box<dyn Actor> = actor;
            scope.spawn(move || {
                let mut replies = actor.act(server, &mut rng);
                while Instant::now() < until {
                    replies += actor.act(server, &mut rng);
                }
                actor.rest(server);
                replies
            })
        };
        let threads: Vec<_> =
            actors.iter_mut().map(|actor| (actor, rng.fork())).map(spawn).collect();
        threads.into_iter().map(|thread| thread.join().expect("every reply should be right")).sum()
    })
}

/// The AOF and the replica both began with a snapshot that was taken under load.
/// Returns the memory of a server that has just loaded the data.
fn compare_copies(master: &Server, replica: &Server) -> usize {
    let digest = |server: &Server| server.client().call("DEBUG DIGEST");
    let (mut client, expected) = (master.client(), digest(master));
    assert_ne!(expected, Frame::Simple(vec![b'0'; 40]));
    wait_until_level(replica, master);
    assert_eq!(digest(replica), expected, "the replica");

    chores::save(&mut client);
    let copy = TempDir::new().unwrap();
    copy_files(master.dir(), copy.path());
    copy_files(&master.dir().join("appendonlydir"), &copy.path().join("appendonlydir"));
    let reload = |uses_aof| {
        let reloaded = start(&["--dir", copy.path().to_str().unwrap(), "--appendonly", uses_aof]);
        assert_eq!(digest(&reloaded), expected, "the files, with appendonly {uses_aof}");
        bytes(&mut reloaded.client(), "used_memory")
    };
    reload("no").min(reload("yes"))
}

/// The server may be deleting a file that it needs no more. Any other is missed at the load.
fn copy_files(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for file in fs::read_dir(from).unwrap().map(Result::unwrap) {
        _ = fs::copy(file.path(), to.join(file.file_name()));
    }
}
