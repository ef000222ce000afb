//! The append-only file when the server is killed or the disk is full.
//!
//! `SPINDLE_KILL_ROUNDS` says how often a server is killed.

use std::time::Duration;
use std::{array, fs, thread};

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, prlimit};

use crate::harness::wire::Connection;
use crate::harness::{
    Client, DataDir, FIRST_INCREMENT, Frame, Server, number_from_env, rewrite, wait_for_rewrite,
    wait_until,
};

const WRITERS: usize = 3;
const REFUSAL: &str = "-MISCONF Errors writing to the AOF file: File too large";

/// Sends `commands` again and again until the server is gone. Returns the last reply of the last round.
fn repeat_until_killed(mut connection: Connection, commands: &str) -> Option<Frame> {
    let mut last = None;
    loop {
        let replies = connection.write(commands.as_bytes()).and_then(|()| {
            commands.lines().map(|_| connection.read()).collect::<Result<Vec<_>, _>>()
        });
        let Ok(mut replies) = replies else { return last };
        last = replies.pop();
    }
}

/// The number of transactions of a writer that the server has, each of which must be whole.
fn transactions_of(client: &mut Client, writer: usize) -> i64 {
    let count = client.call(&format!("INCRBY count{writer} 0")).int();
    client.check(&format!("LLEN list{writer}"), format!(":{count}"));
    client.check(&format!("HINCRBY hash {writer} 0"), format!(":{count}"));
    count
}

#[test]
fn a_kill_at_any_moment_loses_no_acknowledged_write_and_tears_no_transaction() {
    let (dir, mut rng) = (DataDir::new(), fastrand::Rng::with_seed(1));
    let mut acknowledged = [0; WRITERS];
    dir.start(&[]).client().check("DEBUG POPULATE 2000", "+OK");
    for round in 0..=number_from_env("SPINDLE_KILL_ROUNDS", 8) {
        let preamble = if rng.bool() { "yes" } else { "no" };
        let policy = ["always", "everysec", "no"][round as usize % 3];
        let server = dir.start(&["--appendfsync", policy, "--aof-use-rdb-preamble", preamble]);
        let mut client = server.client();
        client.check("EXISTS key:0 key:1999", ":2");
        for (writer, least) in acknowledged.iter_mut().enumerate() {
            let count = transactions_of(&mut client, writer);
            assert!((*least..=*least + 1).contains(&count), "round {round}: {count} for {least}");
            *least = count;
        }
        let transactions: [String; WRITERS] = array::from_fn(|writer| {
            let item = "x".repeat(rng.usize(1..200));
            format!(
                "MULTI\nINCR count{writer}\nRPUSH list{writer} {item}\nHINCRBY hash {writer} 1\nEXEC\n"
            )
        });
        // One of each is acknowledged here, since the kill may come before a writer's thread has had any reply.
        for (commands, count) in transactions.iter().zip(&mut acknowledged) {
            *count += 1;
            client.send_raw(commands);
            client.expect("+OK\r\n+QUEUED\r\n+QUEUED\r\n+QUEUED");
            client.expect(format!("*3\r\n:{count}\r\n:{count}\r\n:{count}"));
        }
        let connect = || Connection::to_port(server.port()).unwrap();
        thread::scope(|scope| {
            for (commands, count) in transactions.iter().zip(&mut acknowledged) {
                let connection = connect();
                scope.spawn(move || {
                    let last = repeat_until_killed(connection, commands);
                    *count = last.map_or(*count, |reply| reply.items()[0].int());
                });
            }
            if round % 4 > 0 {
                let connection = connect();
                scope.spawn(|| repeat_until_killed(connection, "BGREWRITEAOF\n"));
            }
            // This picks the moment, and no outcome depends on it.
            thread::sleep(Duration::from_micros(rng.u64(..150_000)));
            server.signal(Signal::KILL);
        });
    }
    assert!(acknowledged.iter().all(|&count| count > 0));
}

#[test]
fn a_kill_during_the_first_rewrite_leaves_the_dump_in_effect() {
    let dir = DataDir::new();
    let mut client = dir.start(&["--appendonly", "no"]).client();
    client.check("SET a saved", "+OK");
    client.check("SAVE", "+OK");
    client.check("CONFIG SET rdb-key-save-delay 100000000 appendonly yes", "+OK");
    client.check("APPEND a more", ":9");
    client.check("SHUTDOWN", "-ERR Errors trying to SHUTDOWN. Check logs.");
    drop(client);
    dir.start(&[]).client().check("GET a", "$5\r\nsaved");
}

fn limit_files(server: &Server, size_bytes: Option<u64>) {
    let maximum = getrlimit(Resource::Fsize).maximum;
    let limit = Rlimit { current: size_bytes.or(maximum), maximum };
    prlimit(Pid::from_raw(server.pid() as i32), Resource::Fsize, limit).unwrap();
}

#[test]
fn a_full_disk_holds_back_its_writes_refuses_others_and_serves_reads() {
    for policy in ["always", "everysec", "no"] {
        let dir = DataDir::new();
        let server = dir.start(&["--appendfsync", policy, "--notify-keyspace-events", "K$"]);
        let (mut reader, mut writer) = server.two_clients();
        let (mut waiter, mut subscriber) = server.two_clients();
        reader.check("SET before 1", "+OK");
        subscriber.call("SUBSCRIBE __keyspace@0__:big");
        waiter.send("BLPOP queue 0");
        wait_until("the waiter waits", || reader.info_field("blocked_clients") == "1");
        let size_bytes = || dir.path(FIRST_INCREMENT).metadata().unwrap().len();
        let size_before = size_bytes();

        limit_files(&server, Some(20_000));
        let big = "x".repeat(30_000);
        writer.send_raw(format!("MULTI\nAPPEND big {big}\nRPUSH queue job\nEXEC\n"));
        wait_until("the write fails", || reader.info_field("aof_last_write_status") == "err");
        reader.check("SET after 1", REFUSAL);
        reader.check("GET before", "$1\r\n1");
        // A client's line shows how much output it has not been sent.
        let clients = reader.call("CLIENT LIST").text();
        assert_eq!(
            clients.lines().filter(|line| !line.contains(" obl=0 ")).count(),
            3,
            "{clients}"
        );
        wait_until("the partial write is cut back", || size_bytes() == size_before);

        limit_files(&server, None);
        writer.expect("+OK\r\n+QUEUED\r\n+QUEUED\r\n*2\r\n:30000\r\n:1");
        assert_eq!(waiter.read().texts(), ["queue", "job"]);
        assert_eq!(subscriber.read().texts()[2], "append");
        reader.check("SET after 1", "+OK");
        let digest = reader.call("DEBUG DIGEST");
        server.signal(Signal::KILL);
        assert_eq!(dir.start(&[]).client().call("DEBUG DIGEST"), digest);
    }
}

/// This device takes every write, keeps none, and fails every sync.
#[test]
fn after_a_failed_sync_the_aof_is_written_anew() {
    let dir = DataDir::new();
    drop(dir.start(&[]));
    let increment = dir.path(FIRST_INCREMENT);
    fs::remove_file(&increment).unwrap();
    std::os::unix::fs::symlink("/dev/null", increment).unwrap();
    let server = dir.start(&[]);
    let mut client = server.client();
    client.check("INCR n", ":1");
    wait_until("writes are accepted again", || server.log().contains("looks solved"));
    client.check("INCR n", ":2");
    server.signal(Signal::KILL);
    dir.start(&[]).client().check("INCR n", ":3");
}

#[test]
fn rewrites_that_fail_lose_nothing_and_are_delayed() {
    let dir = DataDir::new();
    let server = dir.start(&["--rdbcompression", "no"]);
    let mut client = server.client();
    client.check("SETRANGE big 100000 x", ":100001");
    limit_files(&server, Some(20_000));
    for failures in 1..=3 {
        client.check("BGREWRITEAOF", "+Background append only file rewriting started");
        client.check("INCR n", format!(":{failures}"));
        wait_until("the rewrite fails", || {
            client.info_field("aof_rewrites_consecutive_failures") == failures.to_string()
        });
    }
    assert!(server.log().contains("triggered the limit, will retry in 1 minutes"));
    let digest = client.call("DEBUG DIGEST");
    client.check("DEBUG LOADAOF", "+OK");
    assert_eq!(client.call("DEBUG DIGEST"), digest);

    limit_files(&server, None);
    client.check_transaction(
        ["BGREWRITEAOF"],
        "*1\r\n+Background append only file rewriting scheduled",
    );
    wait_for_rewrite(&mut client);
    rewrite(&mut client);
    server.signal(Signal::KILL);
    assert_eq!(dir.start(&[]).client().call("DEBUG DIGEST"), digest);
}

#[test]
fn a_damaged_tail_is_cut_off_only_within_the_size_that_is_allowed() {
    let folder = tempfile::tempdir().unwrap();
    let aof = "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\ndamage\r\n";
    std::fs::write(folder.path().join("appendonly.aof"), aof).unwrap();
    let start = |bytes| {
        let dir = folder.path().to_str().unwrap();
        Server::try_start(&[
            "--dir",
            dir,
            "--appendonly yes",
            "--aof-load-corrupt-tail-max-size",
            bytes,
        ])
    };
    assert!(start("7").err().unwrap().output.contains("Bad file format"));
    start("8").unwrap().client().check("GET k", "$1\r\nv");
    assert_eq!(
        std::fs::read(folder.path().join("cut-off-at-27-appendonly.aof")).unwrap(),
        b"damage\r\n"
    );
}
