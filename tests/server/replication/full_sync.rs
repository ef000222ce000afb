//! Full syncs that meet a snapshot that does not load, or a disk that takes nothing.

use std::io::Write;
use std::net::TcpListener;

use super::{accept_replica, assert_same_data, follow, start};
use crate::harness::{Client, wait_until};

fn number(client: &mut Client, field: &str) -> usize {
    client.info_field(field).parse().unwrap()
}

/// A stream without entries, whose group has released one with `XNACK`.
const RELEASED: &[u8] = b"\x1b\x01s\0\0\0\0\0\0\0\0\0\x01\x01g\0\0\0\0\0\x01";

#[test]
fn the_old_data_stays_when_a_snapshot_does_not_load_and_the_next_attempt_waits() {
    let (replica, listener) = (start(&[]), TcpListener::bind("127.0.0.1:0").unwrap());
    let follow = format!("REPLICAOF 127.0.0.1 {}", listener.local_addr().unwrap().port());
    let mut client = replica.client();
    client.check("SET old 1", "+OK");
    let key = &b"\0\x01k\x01v"[..];
    for (last_record, checksum, message) in [
        (
            RELEASED,
            0,
            "in 2 seconds: the snapshot cannot be read at offset 35, in key \"s\": a group",
        ),
        (key, 0, "in 4 seconds: the snapshot cannot be read at offset 28: an integrity check"),
        (b"", 1, "in 8 seconds: the snapshot cannot be read at offset 23: the checksum"),
    ] {
        assert!(client.call(&follow).text().starts_with("OK"));
        let snapshot = [b"REDIS0014", key, last_record, b"\xff", &[checksum; 8]].concat();
        let header = format!("+FULLRESYNC {} 0\r\n${}\r\n", "a".repeat(40), snapshot.len());
        let mut link = accept_replica(&listener);
        link.write_all(&[header.as_bytes(), &snapshot].concat()).unwrap();
        wait_until(message, || replica.log().contains(message));
        client.check("MGET old k", "*2\r\n$1\r\n1\r\n$-1");
        assert_eq!(std::fs::read_dir(replica.dir()).unwrap().count(), 1, "only the log is left");
    }
}

#[test]
fn a_replica_never_holds_the_old_data_and_the_new_at_once() {
    let (master, replica) = (start(&[]), start(&["--hz", "500"]));
    let value = "string.rep('x', 2000)";
    for add in [
        format!("'RPUSH', 'list', {value}"),
        format!("'SADD', 'set', i .. {value}"),
        format!("'ZADD', 'sorted', i, i .. {value}"),
        format!("'HSET', 'hash', i, {value}"),
        format!("'XADD', 'stream', i, 'f', {value}"),
        format!("'SET', i, {value}"),
    ] {
        let fill = format!("EVAL \"for i = 1, 8000 do redis.call({add}) end\" 0");
        [&master, &replica].iter().for_each(|server| server.client().check(&fill, "$-1"));
    }
    let before = number(&mut replica.client(), "used_memory_peak");
    follow(&replica, &master);
    assert!(replica.log().contains("Checking the snapshot"));
    let peak = number(&mut replica.client(), "used_memory_peak");
    assert!(peak < before + (10 << 20), "from {before} to {peak} bytes");
    assert_same_data(&replica, &master);
}
