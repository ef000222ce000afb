//! A server whose wall clock is set, or whose processor's counter jumps. A preloaded library does both.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::os::unix::fs::FileExt;

use tempfile::NamedTempFile;

use crate::harness::{Compiled, Server, wait_until};
use crate::replication::follow;

const YEAR_SECS: i64 = 365 * 86_400;

/// The clocks of the servers that it starts.
struct Host {
    library: Compiled,
    offsets: NamedTempFile,
}

impl Host {
    fn new() -> Self {
        let offsets = NamedTempFile::new().unwrap();
        offsets.as_file().set_len(16).unwrap();
        Self {
            library: Compiled::new(include_str!("hosts/clocks.c"), &["-shared", "-fPIC"]),
            offsets,
        }
    }

    fn start(&self, args: &[&str]) -> Server {
        self.start_in(&[], args)
    }

    fn start_in(&self, variables: &[&str], args: &[&str]) -> Server {
        let library = format!("LD_PRELOAD={}", self.library.path());
        let offsets = format!("CLOCK_OFFSETS={}", self.offsets.path().display());
        Server::start_through(&[&["env", &library, &offsets], variables].concat(), args)
    }

    /// Returns once that server shows it.
    fn set_wall_clock(&self, server: &Server, offset_secs: i64) {
        let secs = || server.client().call("TIME").texts()[0].parse::<i64>().unwrap();
        let before = secs();
        self.offsets.as_file().write_all_at(&offset_secs.to_ne_bytes(), 0).unwrap();
        wait_until("the clock is set", || (secs() - before).abs() > YEAR_SECS / 2);
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn keys_expire_on_time_after_the_processors_counter_jumps() {
    let host = Host::new();
    let server = host.start_in(&["FAKE_COUNTER=1"], &[]);
    let mut client = server.client();
    client.check("SET lasting 1 EX 100000", "+OK");
    for offset_ticks in [-1i64 << 55, 1 << 55] {
        host.offsets.as_file().write_all_at(&offset_ticks.to_ne_bytes(), 8).unwrap();
        client.check("SET brief 1 PX 20", "+OK");
        wait_until("the key has expired", || client.call("EXISTS brief").int() == 0);
        client.check("EXISTS lasting", ":1");
    }
}

#[test]
fn timers_go_on_after_the_clock_is_set_back() {
    let host = Host::new();
    let server = host.start(&[]);
    let mut idle = server.client();
    idle.check("SET key 1", "+OK");
    host.set_wall_clock(&server, -YEAR_SECS);
    server.client().check("CONFIG SET save \"1 1\" timeout 1", "+OK");
    wait_until("a save point is reached", || server.dir().join("dump.rdb").exists());
    idle.expect_closed();
    assert!(server.client().call("OBJECT IDLETIME key").int() < 1000);
    wait_until("the key is idle", || server.client().call("OBJECT IDLETIME key").int() > 0);
}

#[test]
fn nothing_grows_old_when_the_clock_is_set_forward() {
    let host = Host::new();
    let server = host.start(&["--timeout", "1000", "--hz", "500", "--save", "1000 1"]);
    let (mut client, mut idle) = server.two_clients();
    idle.check("SET key 1", "+OK");
    idle.check("SET brief 1 EX 1000", "+OK");
    assert!(idle.call("AUTH nobody wrong").is_error());
    host.set_wall_clock(&server, YEAR_SECS);
    wait_until("the cron has met the deadline", || client.info_field("expired_keys") == "1");
    assert!(client.call("OBJECT IDLETIME key").int() < 1000);
    assert_eq!(client.info_field("rdb_saves"), "0");
    let age = client.call("ACL LOG").items()[0].field("age-seconds").unwrap().text();
    assert!(age.parse::<f64>().unwrap() < 1000.0);
    client.check("CLIENT KILL MAXAGE 1000", ":0");
    idle.check("PING", "+PONG");
}

#[test]
fn a_link_lives_on_when_both_clocks_are_set_either_way() {
    let host = Host::new();
    let master =
        host.start(&["--repl-diskless-sync-delay", "0", "--repl-ping-replica-period", "1"]);
    let replica = host.start(&[]);
    follow(&replica, &master);
    let mut client = master.client();
    for offset_secs in [-YEAR_SECS, YEAR_SECS] {
        host.set_wall_clock(&master, offset_secs);
        let offset = client.info_number("master_repl_offset");
        wait_until("a ping has been sent and acknowledged", || {
            let replicas = client.call("ROLE");
            replicas.items()[2].items()[0].texts()[2].parse::<usize>().unwrap() > offset
        });
    }
    assert_eq!(client.info_field("sync_partial_ok"), "0");
}
