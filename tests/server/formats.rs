//! Which format is written for whom, and what is refused because it could not be.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::Path;

use crate::harness::{Client, Server, peer_program, rewrite, wait_until};
use crate::replication::{follow, wait_until_level};

const FAR_MS: &str = "32503680000000";
const AT_ONCE: [&str; 2] = ["--repl-diskless-sync-delay", "0"];

#[track_caller]
fn run(client: &mut Client, commands: &str) {
    for command in commands.split(", ") {
        assert!(!client.call(&command.replace("FAR", FAR_MS)).is_error(), "{command}");
    }
}

fn signature_of(file: &Path) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap()[..9]).into()
}

#[track_caller]
fn save(server: &Server) -> String {
    server.client().check("SAVE", "+OK");
    signature_of(&server.dir().join("dump.rdb"))
}

fn payload_version(client: &mut Client, key: &str) -> u8 {
    let payload = client.call(&format!("DUMP {key}"));
    payload.bytes()[payload.bytes().len() - 10]
}

/// A small hash and one that a snapshot takes in pieces, each with fields that expire and others.
fn add_timed_hashes(client: &mut Client) {
    let pairs: String = (0..5000).map(|number| format!(" f{number} {number}")).collect();
    run(client, &format!("HSET small f0 0 f1 1, HSET large{pairs}"));
    run(client, "HPEXPIREAT small FAR FIELDS 1 f1, HPEXPIREAT large FAR FIELDS 1 f1");
}

#[track_caller]
fn check_deadlines(client: &mut Client, key: &str) {
    client.check(&format!("HPEXPIRETIME {key} FIELDS 2 f0 f1"), format!("*2\r\n:-1\r\n:{FAR_MS}"));
}

#[test]
fn the_format_is_the_oldest_that_holds_the_data() {
    let server = Server::start();
    let mut client = server.client();
    for (commands, key, version) in [
        ("XADD s 1 f v, XGROUP CREATE s g 0, XREADGROUP GROUP g c STREAMS s >", "s", 11),
        ("HSETEX h EX 1000 FIELDS 1 f v", "h", 12),
        ("XADD p IDMP producer 1 * f v", "p", 13),
        ("XNACK s g FAIL IDS 1 1", "s", 14),
        ("DEBUG RELOAD", "s", 14),
        ("XACK s g 1", "p", 13),
        ("ARSET a 0 v, COPY a b DB 1, DEL a, SWAPDB 0 1", "b", 14),
        ("FLUSHDB, SWAPDB 0 1, SET p v", "h", 12),
        ("HPERSIST h FIELDS 1 f", "h", 11),
    ] {
        run(&mut client, commands);
        assert_eq!(save(&server), format!("REDIS00{version}"), "{commands}");
        assert_eq!(payload_version(&mut client, key), version, "{commands}");
        client.check("DEBUG KEYSIZES-HIST-ASSERT 1", "+OK");
    }
}

#[test]
fn valkeys_dialect_is_used_only_for_the_deadlines_of_fields() {
    let server = Server::start_with(&["--rdb-dialect", "valkey", "--appendonly", "yes"]);
    let mut client = server.client();
    assert_eq!(save(&server), "REDIS0011");
    add_timed_hashes(&mut client);
    assert_eq!(save(&server), "VALKEY080");
    assert_eq!(payload_version(&mut client, "small"), 80);
    rewrite(&mut client);
    let base = server.dir().join("appendonlydir/appendonly.aof.2.base.rdb");
    assert_eq!(signature_of(&base), "VALKEY080");
    let digest = client.call("DEBUG DIGEST");
    client.check("DEBUG LOADAOF", "+OK");
    assert_eq!(client.call("DEBUG DIGEST"), digest);
    ["small", "large"].into_iter().for_each(|key| check_deadlines(&mut client, key));
}

#[test]
fn what_the_chosen_format_cannot_hold_is_refused() {
    for (directive, value) in [("rdb-dialect", "valkey"), ("rdb-version", "10")] {
        let mut client = Server::start().client();
        let (choice, cannot_hold) =
            (format!("CONFIG SET {directive} {value}"), format!("{directive} {value} cannot hold"));
        run(&mut client, "ARSET a 0 v, XADD s 1 f v, XGROUP CREATE s g 0");
        let failed = format!("CONFIG SET failed (possibly related to argument '{directive}')");
        client.check(&choice, format!("-ERR {failed} - {cannot_hold} arrays"));
        let payload = client.call("DUMP a");
        run(&mut client, &format!("DEL a, {choice}"));
        for (command, what) in [
            ("ARSET a 0 v", "arrays"),
            ("ARMSET a 0 v", "arrays"),
            ("ARINSERT a v", "arrays"),
            ("ARRING a 5 v", "arrays"),
            ("XADD s IDMP p 1 * f v", "streams with idempotent producers"),
            ("XCFGSET s IDMP-MAXSIZE 5", "streams with idempotent producers"),
            ("XIDMPRECORD s p 1 1-0", "streams with idempotent producers"),
            ("XNACK s g FAIL IDS 1 1 FORCE", "stream entries that XNACK has released"),
        ] {
            client.check(command, format!("-ERR {cannot_hold} {what}"));
        }
        let restored = client.call_args(&[b"RESTORE", b"a", b"0", payload.bytes()]);
        assert_eq!(restored.error(), format!("ERR {cannot_hold} arrays"));
        client.check("DBSIZE", ":1");
    }
}

#[test]
fn a_masters_write_is_never_refused_and_is_saved_in_a_format_that_holds_it() {
    let (master, replica) =
        (Server::start_with(&AT_ONCE), Server::start_with(&["--rdb-dialect", "valkey"]));
    follow(&replica, &master);
    run(&mut master.client(), "ARSET a 0 v");
    wait_until_level(&replica, &master);
    assert_eq!(save(&replica), "REDIS0014");
    assert!(replica.log().contains("format 14, since rdb-dialect valkey cannot hold arrays"));
    replica.client().check("CONFIG SET maxmemory 0", "+OK");
}

#[test]
fn a_valkey_replica_and_data_that_it_cannot_hold_exclude_each_other() {
    let server = Server::start_with(&AT_ONCE);
    let (mut client, mut replica) = server.two_clients();
    let refusal = "-NOMASTERLINK Can't SYNC, since a replica that is Valkey";
    run(&mut client, "HSETEX h EX 1000 FIELDS 1 f v");
    replica.check("REPLCONF version 8.1.3", "+OK");
    replica.check("PSYNC ? -1", format!("{refusal} 8 cannot hold hash fields that expire"));
    run(&mut client, "ARSET a 0 v");
    replica.check("REPLCONF version 9.1.0", "+OK");
    replica.check("PSYNC ? -1", format!("{refusal} 9 cannot hold arrays"));
    run(&mut client, "DEL a");
    replica.send("PSYNC ? -1");
    wait_until("it is a replica", || client.info_field("connected_slaves") == "1");
    client.check("ARSET a 0 v", "-ERR a replica that is Valkey 9 cannot hold arrays");
}

/// Asks for a sync as Valkey 9 does, and returns the connection with the first line of the answer.
fn sync_as_valkey(master: &Server, id: &str, offset: &str) -> (TcpStream, String) {
    let mut link = TcpStream::connect(("127.0.0.1", master.port())).unwrap();
    link.write_all(format!("REPLCONF version 9.1.0\r\nPSYNC {id} {offset}\r\n").as_bytes())
        .unwrap();
    // Empty lines keep a waiting replica alive.
    let mut lines = BufReader::new(&link).lines().map(Result::unwrap).filter(|it| !it.is_empty());
    let answer = lines.nth(1).unwrap().trim_start_matches('+').to_owned();
    (link, answer)
}

#[test]
fn a_replica_that_has_missed_a_write_which_it_cannot_apply_syncs_in_full() {
    let (master, other) = (Server::start_with(&AT_ONCE), Server::start());
    follow(&other, &master);
    let mut client = master.client();
    run(&mut client, "HSETEX timed EX 1000 FIELDS 1 f v");
    let payload = client.call("DUMP timed");
    let mut answer_after = |write: &dyn Fn(&mut Client)| {
        run(&mut client, "SET before 1");
        let (id, offset) =
            (client.info_field("master_replid"), client.info_number("master_repl_offset"));
        write(&mut client);
        let answer = sync_as_valkey(&master, &id, &(offset + 1).to_string()).1;
        wait_until("it has gone", || client.info_number("connected_slaves") == 1);
        answer
    };
    assert!(answer_after(&|client| run(client, "ARSET a 0 v, DEL a")).starts_with("FULLRESYNC"));
    assert!(answer_after(&|client| run(client, "SET plain 1")).starts_with("CONTINUE"));
    let restore =
        |client: &mut Client| _ = client.call_args(&[b"RESTORE", b"copy", b"0", payload.bytes()]);
    assert!(answer_after(&restore).starts_with("FULLRESYNC"));
}

#[test]
fn a_latecomer_joins_no_snapshot_after_which_came_a_write_that_it_cannot_apply() {
    let master = Server::start_with(&[&AT_ONCE[..], &["--rdb-key-save-delay", "100000"]].concat());
    let (mut client, mut first) = master.two_clients();
    run(&mut client, "DEBUG POPULATE 10");
    let early = first.call("PSYNC ? -1").text();
    run(&mut client, "ARSET a 0 v, DEL a");
    let (_, late) = sync_as_valkey(&master, "?", "-1");
    assert!(late.starts_with("FULLRESYNC") && late != early, "{late}");
}

#[test]
fn a_replica_passes_on_no_write_to_one_that_cannot_apply_it() {
    let (head, middle) = (Server::start_with(&AT_ONCE), Server::start_with(&AT_ONCE));
    follow(&middle, &head);
    let _last = sync_as_valkey(&middle, "?", "-1");
    for (write, replicas) in [("SET plain 1", 1), ("ARSET a 0 v", 0)] {
        run(&mut head.client(), write);
        wait_until_level(&middle, &head);
        assert_eq!(middle.client().info_number("connected_slaves"), replicas, "{write}");
    }
}

#[test]
fn a_replica_for_which_nothing_can_be_written_keeps_no_other_from_syncing() {
    let master = Server::start_with(&["--rdb-version", "10", "--repl-diskless-sync-delay", "1"]);
    let (mut client, mut old) = master.two_clients();
    run(&mut client, "HSETEX h EX 1000 FIELDS 1 f v");
    old.check("REPLCONF capa eof", "+OK");
    old.send("PSYNC ? -1");
    assert!(sync_as_valkey(&master, "?", "-1").1.starts_with("FULLRESYNC"));
    assert!(master.log().contains("rdb-version 10 cannot hold hash fields that expire"));
    follow(&Server::start(), &master);
}

#[test]
#[ignore = "needs Valkey 9.1 in SPINDLE_VALKEY"]
fn valkey_loads_its_dialect() {
    let server = Server::start_with(&["--rdb-dialect", "valkey"]);
    let mut client = server.client();
    add_timed_hashes(&mut client);
    run(&mut client, "XADD s 1 f v, XGROUP CREATE s g 0, SAVE");
    let mut valkey = Server::start_peer(
        &peer_program("SPINDLE_VALKEY"),
        &["--dir", server.dir().to_str().unwrap()],
    )
    .client();
    let payload = client.call("DUMP small");
    assert_eq!(valkey.call_args(&[b"RESTORE", b"copy", b"0", payload.bytes()]).text(), "OK");
    ["small", "large", "copy"].into_iter().for_each(|key| check_deadlines(&mut valkey, key));
    valkey.check("HLEN large", ":5000");
    valkey.check("XLEN s", ":1");
}

#[test]
#[ignore = "needs Valkey 9.1 in SPINDLE_VALKEY, and Redis 8.8 in SPINDLE_REDIS"]
fn valkey_and_redis_follow_one_master_with_their_deadlines() {
    for is_diskless in ["yes", "no"] {
        let flags = ["--repl-diskless-sync", is_diskless, "--repl-diskless-sync-delay", "1"];
        let master = Server::start_with(&flags);
        let mut client = master.client();
        add_timed_hashes(&mut client);
        let replicas = ["SPINDLE_VALKEY", "SPINDLE_REDIS"].map(|variable| {
            Server::start_peer(
                &peer_program(variable),
                &["--replicaof", "127.0.0.1", &master.port().to_string()],
            )
        });
        replicas.iter().for_each(|replica| wait_until_level(replica, &master));
        run(&mut client, "HSETEX later FIELDS 1 f1 1 PXAT FAR NX, HINCRBYFLOAT later f0 1");
        // Each payload is in a version that the other replica refuses.
        for (number, replica) in replicas.iter().enumerate() {
            run(&mut client, "SET plain v");
            wait_until_level(replica, &master);
            for key in ["small", "plain"] {
                let (payload, copy) =
                    (replica.client().call(&format!("DUMP {key}")), format!("{key}{number}"));
                let reply = client.call_args(&[b"RESTORE", copy.as_bytes(), b"0", payload.bytes()]);
                assert_eq!(reply.text(), "OK");
            }
        }
        for replica in &replicas {
            wait_until_level(replica, &master);
            let mut replica = replica.client();
            for key in ["small", "large", "later", "small0", "small1"] {
                check_deadlines(&mut replica, key);
            }
            replica.check("EXISTS plain0 plain1", ":2");
        }
        assert_eq!(client.info_field("sync_full"), "2");
    }
}
