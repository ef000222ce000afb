//! The append-only file on a disk that hangs, or that fails at one step of a rewrite. A preloaded library does that.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::fs;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::harness::{Client, Compiled, DataDir, Server, rewrite, wait_for_rewrite, wait_until};
use crate::replication::{follow, wait_until_level};

const STARTED: &str = "+Background append only file rewriting started";

/// `hosts/bad_disk.c` explains the switches.
struct Disk {
    library: Compiled,
    switches: TempDir,
}

impl Disk {
    fn new() -> Self {
        let library = Compiled::new(include_str!("hosts/bad_disk.c"), &["-shared", "-fPIC"]);
        Self { library, switches: TempDir::new().unwrap() }
    }

    /// The disk is healthy again for each new server.
    fn start(&self, dir: &DataDir, args: &[&str]) -> Server {
        ["hang-write", "hang-step", "fail-step", "struck"].iter().for_each(|name| self.clear(name));
        let library = format!("LD_PRELOAD={}", self.library.path());
        let switches = format!("DISK_SWITCHES={}", self.switches.path().display());
        Server::start_through(&["env", &library, &switches], &[&dir.flags(), args].concat())
    }

    fn set(&self, switch: &str, number: usize) {
        fs::write(self.switches.path().join(switch), number.to_string()).unwrap();
    }

    fn clear(&self, switch: &str) {
        _ = fs::remove_file(self.switches.path().join(switch));
    }

    fn has_struck(&self) -> bool {
        self.switches.path().join("struck").exists()
    }
}

fn kill(server: Server) {
    server.signal(Signal::KILL);
    server.wait_for_exit();
}

fn clients_with_unsent_output(client: &mut Client) -> usize {
    client.call("CLIENT LIST").text().lines().filter(|line| !line.contains(" obl=0 ")).count()
}

fn names_in_folder(dir: &DataDir) -> Vec<String> {
    let files = fs::read_dir(dir.path("appendonlydir")).unwrap();
    files.map(|file| file.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn while_a_write_hangs_reads_go_on_and_writers_wait_without_piling_up() {
    let disk = Disk::new();
    for policy in ["everysec", "no"] {
        let dir = DataDir::new();
        let server = disk.start(&dir, &["--appendfsync", policy, "--notify-keyspace-events", "K$"]);
        let (mut reader, mut first) = server.two_clients();
        let (mut second, mut subscriber) = server.two_clients();
        reader.check("SET before 1", "+OK");
        subscriber.call("SUBSCRIBE __keyspace@0__:first");

        disk.set("hang-write", 0);
        first.send("INCR first");
        wait_until("the write hangs", || disk.has_struck());
        reader.check("GET before", "$1\r\n1");
        let unlogged_bytes = reader.info_field("aof_buffer_length");
        assert_ne!(unlogged_bytes, "0");
        second.send_raw(format!("CLIENT SETNAME second\n{}", "INCR second\n".repeat(100)));
        second.expect("+OK");
        reader.check("EXISTS second", ":0");
        assert_eq!(reader.info_field("aof_buffer_length"), unlogged_bytes);
        assert_eq!(clients_with_unsent_output(&mut reader), 2);

        disk.clear("hang-write");
        first.expect(":1");
        assert_eq!(subscriber.read().texts()[2], "incrby");
        (1..=100).for_each(|count| second.expect(format!(":{count}")));
        kill(server);
        assert_eq!(dir.start(&[]).client().call("MGET first second").texts(), ["1", "100"]);
    }
}

#[test]
fn unlogged_writes_evict_nothing() {
    let (disk, dir) = (Disk::new(), DataDir::new());
    let server = disk.start(&dir, &["--maxmemory-policy", "allkeys-lru"]);
    let (mut reader, mut writer) = server.two_clients();
    reader.check("DEBUG POPULATE 1000", "+OK");
    let used_bytes = reader.info_number("used_memory");
    reader.check(&format!("CONFIG SET maxmemory {}", used_bytes + 4_000_000), "+OK");
    disk.set("hang-write", 0);
    let script = "for _ = 1, 2000 do redis.call('SET', 'k', ('x'):rep(10000)) end";
    writer.send_args(&[b"EVAL", script.as_bytes(), b"0"]);
    wait_until("the write hangs", || disk.has_struck());
    assert!(reader.info_number("mem_aof_buffer") > 20_000_000);
    reader.check("DBSIZE", ":1001");
    disk.clear("hang-write");
    writer.expect("$-1");
    assert!(reader.info_number("mem_not_counted_for_evict") < 1_000_000);
}

#[test]
fn while_a_sync_hangs_reads_and_writes_go_on_but_are_not_called_durable() {
    let (disk, dir) = (Disk::new(), DataDir::new());
    let mut client = disk.start(&dir, &[]).client();
    disk.set("hang-step", 0);
    client.check("INCR n", ":1");
    wait_until("the sync hangs", || disk.has_struck());
    client.check("INCR n", ":2");
    client.check("WAITAOF 1 0 10", "*2\r\n:0\r\n:0");
    disk.clear("hang-step");
    client.check("WAITAOF 1 0 0", "*2\r\n:1\r\n:0");
}

/// The commands that change the files come while earlier writes have yet to reach them.
#[test]
fn rewrites_and_switches_while_a_write_hangs_neither_wait_nor_lose_nor_repeat_it() {
    let disk = Disk::new();
    for (commands, last_reply) in [
        (&["BGREWRITEAOF"][..], STARTED),
        (&["CONFIG SET appendonly no"], "+OK"),
        (&["CONFIG SET appendonly no", "CONFIG SET appendonly yes"], "+OK"),
    ] {
        let dir = DataDir::new();
        let server = disk.start(&dir, &[]);
        let (mut admin, mut writer) = server.two_clients();
        disk.set("hang-write", 0);
        writer.send("INCR n");
        wait_until("the write hangs", || disk.has_struck());
        commands.iter().for_each(|command| admin.check(command, last_reply));
        admin.check("GET n", "$1\r\n1");
        assert_eq!(clients_with_unsent_output(&mut admin), 1, "{commands:?}");

        disk.clear("hang-write");
        writer.expect(":1");
        wait_for_rewrite(&mut admin);
        kill(server);
        dir.start(&[]).client().check("GET n", "$1\r\n1");
    }
}

#[test]
fn a_replica_whose_disk_hangs_serves_reads_and_leaves_the_stream_unread() {
    let (disk, dir) = (Disk::new(), DataDir::new());
    let master = Server::start_with(&["--repl-diskless-sync-delay", "0"]);
    let replica = disk.start(&dir, &[]);
    follow(&replica, &master);
    let (mut writer, mut reader) = (master.client(), replica.client());
    wait_for_rewrite(&mut reader);
    disk.set("hang-write", 0);
    writer.check("INCR n", ":1");
    wait_until("the write hangs", || disk.has_struck());
    writer.check("INCR n", ":2");
    writer.check("WAIT 1 50", ":0");
    reader.check("GET n", "$1\r\n1");
    disk.clear("hang-write");
    wait_until_level(&replica, &master);
    reader.check("GET n", "$1\r\n2");
}

/// Starts a rewrite of a folder that holds `n`, with a switch set for one of its steps. Returns whether it had that step.
fn strike_rewrite(disk: &Disk, client: &mut Client, switch: &str, step: usize) -> bool {
    client.check("INCR n", ":1");
    disk.set(switch, step);
    client.send_raw("INCR n\nBGREWRITEAOF\nINCR n\n");
    client.expect(format!(":2\r\n{STARTED}\r\n:3"));
    wait_until("the rewrite gets to the step, or ends", || {
        disk.has_struck() || client.info_field("aof_rewrite_in_progress") == "0"
    });
    disk.has_struck()
}

#[test]
fn clients_are_served_while_any_step_of_a_rewrite_hangs_and_a_kill_there_loses_nothing() {
    let disk = Disk::new();
    let has_step = |&step: &usize| {
        let dir = DataDir::new();
        let server = disk.start(&dir, &["--appendfsync", "no"]);
        let mut client = server.client();
        let has_step = strike_rewrite(&disk, &mut client, "hang-step", step);
        client.check("INCR n", ":4");
        kill(server);

        let mut client = dir.start(&[]).client();
        client.check("INCR n", ":5");
        assert!(!names_in_folder(&dir).iter().any(|name| name.ends_with(".base")), "step {step}");
        rewrite(&mut client);
        assert_eq!(names_in_folder(&dir).len(), 3, "step {step}: {:?}", names_in_folder(&dir));
        has_step
    };
    assert!((0..).take_while(has_step).count() >= 10);
}

#[test]
fn turning_the_aof_off_waits_for_no_step_of_a_rewrite() {
    let disk = Disk::new();
    let has_step = |&step: &usize| {
        let dir = DataDir::new();
        let server = disk.start(&dir, &["--appendfsync", "no"]);
        let mut client = server.client();
        let has_step = strike_rewrite(&disk, &mut client, "hang-step", step);
        client.check("CONFIG SET appendonly no", "+OK");
        client.check("INCR n", ":4");
        disk.clear("hang-step");
        client.send("SHUTDOWN");
        assert!(server.wait_for_exit().success());
        assert_eq!(names_in_folder(&dir).len(), 3, "step {step}: {:?}", names_in_folder(&dir));
        dir.start(&[]).client().check("GET n", "$1\r\n3");
        has_step
    };
    assert!((0..).take_while(has_step).count() >= 10);
}

#[test]
fn a_failure_at_any_step_of_a_rewrite_loses_nothing() {
    let disk = Disk::new();
    let has_step = |&step: &usize| {
        let dir = DataDir::new();
        let server = disk.start(&dir, &["--appendfsync", "no"]);
        let mut client = server.client();
        let has_step = strike_rewrite(&disk, &mut client, "fail-step", step);
        wait_until("the rewrite is over, and writes are accepted", || {
            let info = client.call("INFO persistence").text();
            info.contains("aof_rewrite_in_progress:0") && info.contains("aof_last_write_status:ok")
        });
        client.check("INCR n", ":4");
        kill(server);
        dir.start(&[]).client().check("INCR n", ":5");
        has_step
    };
    assert!((0..).take_while(has_step).count() >= 10);
}
