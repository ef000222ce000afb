//! Every type and shape, changed and removed in every way, during a save, a rewrite and a full sync.
//!
//! How much work one step of a snapshot may do is tested beside the keyspace, where steps can be told apart.

mod values;

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use fastrand::Rng;

use self::values::{CHANGES, Change};
use crate::harness::{Client, Frame, Server, wait_until};

const MIB: i64 = 1 << 20;
/// The walk begins with these, and they are written slowly, so that the changes come before it.
const BALLAST: &str = "DEBUG POPULATE 1500 ballast 4000";
const KEY_DELAY_US: &str = "1000";
/// How far memory may grow during a snapshot. Before a write changes a key that is not yet saved, the snapshot gets a
/// copy of it. The server always allows 8 MiB for such copies, and the other 8 MiB are for the snapshot's buffers.
const EXTRA_BYTES: i64 = (8 + 8) * MIB;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Job {
    Save,
    Rewrite,
    RewriteAsCommands,
    FullSync,
}

struct Run {
    client: Client,
    rng: Rng,
    /// What the server used when the snapshot began.
    start_bytes: i64,
}

impl Run {
    /// The memory beside what replicas are owed, and the memory that counts towards `maxmemory`.
    fn memory(&mut self) -> (i64, i64) {
        let info = self.client.call("INFO memory").text();
        let number = |field: &str| -> i64 {
            info.lines().find_map(|line| line.strip_prefix(field)).unwrap().parse().unwrap()
        };
        let used = number("used_memory:");
        (
            used - number("mem_total_replication_buffers:"),
            used - number("mem_not_counted_for_evict:"),
        )
    }

    fn is_running(&mut self) -> bool {
        self.client.call("INFO persistence").text().contains("_in_progress:1")
    }

    /// A command may find its key gone or of another type, but it must never lack memory.
    fn apply(&mut self, change: Change, database: usize, keys: impl Iterator<Item = String>) {
        let mut commands = vec![format!("SELECT {database}")];
        commands.extend(keys.flat_map(|key| change.commands(&key, &mut self.rng)));
        commands.iter().for_each(|command| self.client.send(command));
        for command in commands {
            let reply = self.client.read();
            assert!(!reply.is_error() || !reply.error().starts_with("OOM"), "{command}");
        }
        assert!(self.memory().0 < self.start_bytes + EXTRA_BYTES, "after {change:?}");
    }

    /// Returns how many keys it took to give up a quarter of those that may be evicted.
    fn evict(&mut self, evictable_bytes: i64) -> usize {
        let limit = self.memory().1 - evictable_bytes / 4;
        self.client.check(&format!("CONFIG SET maxmemory {limit}"), "+OK");
        wait_until("there is room", || self.memory().1 <= limit + MIB / 8);
        // The slack is for the backlog and the clients' buffers, which do count.
        self.client.check(&format!("CONFIG SET maxmemory {}", limit + 2 * MIB), "+OK");
        self.client.info_number("evicted_keys")
    }
}

/// The digest leaves out streams' groups and arrays' cursors.
fn fingerprint(client: &mut Client) -> Vec<Frame> {
    let mut fingerprint = vec![client.call("DEBUG DIGEST")];
    for change in CHANGES {
        client.check(&format!("SELECT {}", change.database()), "+OK");
        for key in values::keys().filter(|key| key.starts_with("array")) {
            fingerprint.push(client.call(&format!("ARNEXT {key}")));
        }
        for key in values::keys().filter(|key| key.starts_with("stream")) {
            fingerprint.push(client.call(&format!("XPENDING {key} group")));
            fingerprint.push(client.call(&format!("XINFO GROUPS {key}")));
            fingerprint.push(
                client.call(&format!("XINFO STREAM {key}")).field("entries-added").unwrap().clone(),
            );
        }
    }
    fingerprint
}

/// Returns the memory of one set of keys.
fn fill(run: &mut Run) -> i64 {
    run.client.check(BALLAST, "+OK");
    run.client.check(&format!("SELECT {}", CHANGES[0].database()), "+OK");
    values::create(&mut run.client, &mut run.rng);
    let mut bytes = 0;
    for key in values::keys() {
        run.client.check(&format!("SELECT {}", CHANGES[0].database()), "+OK");
        bytes += run.client.call(&format!("MEMORY USAGE {key} SAMPLES 0")).int();
        // Unlike a copy, this shares no memory with the original.
        let payload = run.client.call(&format!("DUMP {key}"));
        for &change in &CHANGES[1..] {
            run.client.check(&format!("SELECT {}", change.database()), "+OK");
            let ttl: &[u8] = if change == Change::Evict { b"9999999" } else { b"0" };
            let reply = run.client.call_args(&[b"RESTORE", key.as_bytes(), ttl, payload.bytes()]);
            assert_eq!(reply.text(), "OK");
        }
    }
    bytes
}

fn receive_snapshot(link: TcpStream) -> Vec<u8> {
    let (mut link, mut header) = (BufReader::new(link), String::new());
    while header.trim().is_empty() {
        assert!(link.read_line(&mut header).unwrap() > 0);
    }
    let mut snapshot = vec![0; header.trim().strip_prefix('$').unwrap().parse().unwrap()];
    link.read_exact(&mut snapshot).unwrap();
    snapshot
}

fn check(job: Job, has_limit: bool) {
    let preamble = if job == Job::RewriteAsCommands { "no" } else { "yes" };
    #[rustfmt::skip]
    let server = Server::start_with(&[
        "--rdb-key-save-delay", KEY_DELAY_US, "--aof-use-rdb-preamble", preamble,
        "--repl-diskless-sync-delay", "0", "--maxmemory-policy", "volatile-lru",
        "--list-compress-depth", if has_limit { "0" } else { "1" },
    ]);
    let rng = Rng::with_seed(2 * job as u64 + u64::from(has_limit));
    let mut run = Run { client: server.client(), rng, start_bytes: 0 };
    let set_bytes = fill(&mut run);
    let expected = fingerprint(&mut run.client);
    run.start_bytes = run.memory().0;

    let mut link = TcpStream::connect(("127.0.0.1", server.port())).unwrap();
    match job {
        Job::Save => run.client.check("BGSAVE", "+Background saving started"),
        Job::FullSync => link.write_all(b"SYNC\r\n").unwrap(),
        _ => run.client.check("BGREWRITEAOF", "+Background append only file rewriting started"),
    }
    wait_until("the snapshot has begun", || server.log().contains(" started"));

    let evicted = if has_limit { run.evict(set_bytes) } else { 0 };
    assert!(!has_limit || (1..values::keys().count() * 3 / 4).contains(&evicted), "{evicted}");
    for change in CHANGES {
        run.apply(change, change.database(), values::keys());
    }
    // Seven sets of keys have gone, which is room enough for five.
    run.client.check("SELECT 0", "+OK");
    for number in 0..5 * set_bytes / 50_000 {
        run.client.check(&format!("SET new:{number} {}", "x".repeat(50_000)), "+OK");
    }
    // These meet the values that are left at any point of their way out.
    wait_until("the snapshot ends", || {
        for _ in 0..5 {
            let change = match run.rng.u8(..8) {
                0 => run
                    .rng
                    .choice([Change::Trim, Change::Unlink, Change::Rename, Change::Swap])
                    .unwrap(),
                _ => Change::Edit,
            };
            let database =
                run.rng.choice([Change::Edit.database(), Change::Swap.database(), 15]).unwrap();
            let key = values::keys().nth(run.rng.usize(..values::keys().count()));
            run.apply(change, database, key.into_iter());
        }
        !run.is_running()
    });
    assert_eq!(run.client.info_number("evicted_keys"), evicted);
    if job != Job::FullSync {
        wait_until("nothing is exempt", || {
            run.client.info_number("mem_not_counted_for_evict") < MIB as usize / 16
        });
    } else {
        fs::write(server.dir().join("dump.rdb"), receive_snapshot(link)).unwrap();
    }

    let from_aof = if matches!(job, Job::Save | Job::FullSync) { "no" } else { "yes" };
    let loaded =
        Server::start_with(&["--dir", server.dir().to_str().unwrap(), "--appendonly", from_aof]);
    assert!(fingerprint(&mut loaded.client()) == expected);
}

#[test]
fn a_save_holds_its_moment_in_bounded_memory() {
    check(Job::Save, false);
}

#[test]
fn a_save_evicts_nothing_and_lets_deletions_make_room() {
    check(Job::Save, true);
}

#[test]
fn a_rewrite_holds_its_moment_in_bounded_memory() {
    check(Job::Rewrite, false);
    check(Job::RewriteAsCommands, false);
}

#[test]
fn a_rewrite_evicts_nothing_and_lets_deletions_make_room() {
    check(Job::Rewrite, true);
    check(Job::RewriteAsCommands, true);
}

#[test]
fn a_full_sync_holds_its_moment_in_bounded_memory() {
    check(Job::FullSync, false);
}

#[test]
fn a_full_sync_evicts_nothing_and_lets_deletions_make_room() {
    check(Job::FullSync, true);
}
