//! Full syncs that meet a snapshot that does not load, or a disk that takes nothing.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use tempfile::TempDir;

use super::{AT_ONCE, accept_replica, assert_same_data, follow, start, syncs, wait_for};
use crate::harness::{Frame, Server, wait_until};

/// A stream without entries, whose group has released one that is not pending.
const RELEASED: &[u8] = b"\x1b\x01s\0\0\0\0\0\0\0\0\0\x01\x01g\0\0\0\0\0\x010123456789abcdef";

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
            "in 2 seconds: the snapshot cannot be read at offset 51, in key \"s\": an integrity check",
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
    let before = replica.client().info_number("used_memory_peak");
    follow(&replica, &master);
    assert!(replica.log().contains("Checking the snapshot"));
    let peak = replica.client().info_number("used_memory_peak");
    assert!(peak < before + (10 << 20), "from {before} to {peak} bytes");
    assert_same_data(&replica, &master);
}

/// Its full syncs go through the dump file, and take a second.
fn start_with_slow_disk_sync() -> Server {
    let master = start(&["--repl-diskless-sync", "no", "--enable-protected-configs", "yes"]);
    master.client().check("DEBUG POPULATE 10", "+OK");
    master.client().check("CONFIG SET rdb-key-save-delay 100000", "+OK");
    master
}

fn begin_sync(master: &Server) -> Server {
    let replica = start(&["--replicaof", "127.0.0.1", &master.port().to_string()]);
    wait_until("the save has begun", || master.log().contains("Starting BGSAVE for SYNC"));
    master.client().check("CONFIG SET rdb-key-save-delay 0", "+OK");
    replica
}

#[test]
fn a_save_right_after_that_of_a_sync_does_not_take_its_place() {
    let master = start_with_slow_disk_sync();
    let (replica, mut client) = (begin_sync(&master), master.client());
    // With many requests on their way, one is there in the turn after the save has ended.
    client.send_raw("INCR count\r\nSAVE\r\n".repeat(50));
    loop {
        client.send_raw("INCR count\r\nSAVE\r\n");
        client.read();
        if client.read() == Frame::Simple("OK".into()) {
            break;
        }
    }
    (0..100).for_each(|_| _ = client.read());
    assert_same_data(&replica, &master);
}

#[test]
fn a_sync_sends_its_own_dump_file_when_dbfilename_has_changed_meanwhile() {
    let master = start_with_slow_disk_sync();
    std::fs::write(master.dir().join("other.rdb"), b"REDIS0011\xff\0\0\0\0\0\0\0\0").unwrap();
    let replica = begin_sync(&master);
    master.client().check("CONFIG SET dbfilename other.rdb", "+OK");
    assert_same_data(&replica, &master);
}

/// Fetches a snapshot as a client that announces itself with these options of `REPLCONF`.
fn fetch_snapshot(master: &Server, options: &str) -> String {
    let mut link = BufReader::new(TcpStream::connect(("127.0.0.1", master.port())).unwrap());
    let mut ask = |request: String| {
        link.get_mut().write_all(request.as_bytes()).unwrap();
        (&mut link).lines().map(Result::unwrap).find(|line| !line.is_empty()).unwrap()
    };
    assert_eq!(ask(format!("REPLCONF {options}\r\n")), "+OK");
    let mut bytes = vec![0; ask("SYNC\r\n".into())[1..].parse().unwrap()];
    link.read_exact(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

#[test]
fn a_backup_during_a_sync_has_the_writes_since_that_began() {
    let master = start_with_slow_disk_sync();
    let _replica = begin_sync(&master);
    master.client().check("SET precious 1", "+OK");
    assert!(fetch_snapshot(&master, "rdb-only 1").contains("precious"));
}

#[test]
fn each_replica_and_the_dump_file_get_the_indexes_in_their_own_form() {
    const FOR_SPINDLE_ALONE: &str = "spindle-module-data";
    let master = start_with_slow_disk_sync();
    master.client().check("FT.CREATE i SCHEMA t TEXT", "+OK");
    let _replica = begin_sync(&master);
    assert!(fetch_snapshot(&master, "version 9.1.0").contains(FOR_SPINDLE_ALONE));
    let dump = std::fs::read(master.dir().join("dump.rdb")).unwrap();
    assert!(!String::from_utf8_lossy(&dump).contains(FOR_SPINDLE_ALONE));
}

/// Its folder is gone, which stops even root from writing to it.
fn start_without_folders(args: &[&str]) -> Server {
    let dir = TempDir::new().unwrap();
    let path = dir.path().to_str().unwrap();
    let own = ["--dir", path, "--rdbcompression", "no"];
    Server::start_through(&["env", &format!("TMPDIR={path}")], &[args, &own, &AT_ONCE].concat())
}

/// 60 MB: far more than a relay and the sockets hold.
fn fill(master: &Server) {
    master.client().check("DEBUG POPULATE 2000 key 20000", "+OK");
    let push = "for i = 1, 10000 do redis.call('RPUSH', 'list', string.rep('x', 2000)) end";
    master.client().check(&format!("EVAL \"{push}\" 0"), "$-1");
}

/// A replica that asks for a snapshot, and reads none of it.
fn stall(master: &Server) -> TcpStream {
    let mut link = TcpStream::connect(("127.0.0.1", master.port())).unwrap();
    link.write_all(b"REPLCONF capa eof\r\nPSYNC ? -1\r\n").unwrap();
    wait_for(&mut master.client(), "rdb_bgsave_in_progress", "1");
    link
}

#[test]
fn a_sync_needs_no_folder_on_either_side() {
    let master = start_without_folders(&["--repl-diskless-sync-max-replicas", "2"]);
    let (replicas, mut writer) = ([start(&[]), start_without_folders(&[])], master.client());
    writer.check("CONFIG SET repl-diskless-sync-delay 1000", "+OK");
    fill(&master);
    for replica in &replicas {
        replica.client().check(&format!("REPLICAOF 127.0.0.1 {}", master.port()), "+OK");
    }
    wait_until("both have synced", || {
        writer.call(&format!("APPEND key:{} x", fastrand::u32(..2000)));
        writer.call("WAIT 2 1").int() == 2
    });
    replicas.iter().for_each(|replica| assert_same_data(replica, &master));
    assert_eq!(syncs(&master), ["2", "0"]);
    assert_eq!(master.log().matches("target: replicas sockets").count(), 1);
}

#[test]
fn a_full_disk_costs_one_attempt() {
    let limited = ["sh", "-c", "ulimit -f 2048 && exec \"$@\"", "sh"];
    let master =
        Server::start_through(&limited, &["--rdbcompression", "no", AT_ONCE[0], AT_ONCE[1]]);
    let (replica, mut writer) = (start(&[]), master.client());
    fill(&master);
    replica.client().check(&format!("REPLICAOF 127.0.0.1 {}", master.port()), "+OK");
    wait_until("it has synced", || {
        writer.call(&format!("APPEND key:{} x", fastrand::u32(..2000)));
        writer.call(&format!("LSET list {} y", fastrand::u32(..10_000)));
        writer.call("WAIT 1 1").int() == 1
    });
    assert_same_data(&replica, &master);
    assert_eq!(syncs(&master), ["2", "0"]);
}

#[test]
fn without_a_folder_a_stalled_replica_costs_little_memory_and_cannot_stop_writes() {
    let master = start_without_folders(&["--hz", "500"]);
    let mut client = master.client();
    fill(&master);
    let before = client.info_number("used_memory");
    let _link = stall(&master);
    wait_until("the relay is full", || client.info_number("used_memory") > before + (8 << 20));
    let latecomer = start(&[]);
    latecomer.client().check(&format!("REPLICAOF 127.0.0.1 {}", master.port()), "+OK");
    wait_for(&mut client, "connected_slaves", "2");
    assert!(client.info_number("used_memory_peak") < before + (16 << 20));
    assert_eq!(client.info_field("rdb_bgsave_in_progress"), "1");

    (0..2000).for_each(|key| client.check(&format!("SETRANGE key:{key} 0 x"), ":20000"));
    assert!(master.log().contains("holds up writes"));
    assert_same_data(&latecomer, &master);
}

#[test]
fn without_a_folder_a_stalled_replica_holds_up_no_shutdown() {
    let master = start_without_folders(&[]);
    fill(&master);
    let _link = stall(&master);
    master.client().send("SHUTDOWN NOSAVE NOW");
    assert!(master.wait_for_exit().success());
}

#[test]
fn without_a_folder_a_replica_that_needs_the_size_first_gets_only_a_small_snapshot() {
    let master = start_without_folders(&[]);
    let first_line = || {
        let mut link = TcpStream::connect(("127.0.0.1", master.port())).unwrap();
        link.write_all(b"SYNC\r\n").unwrap();
        BufReader::new(link).lines().map_while(Result::ok).find(|line| !line.is_empty())
    };
    assert!(first_line().unwrap().strip_prefix('$').unwrap().parse::<u64>().is_ok());
    fill(&master);
    assert_eq!(first_line(), None);
    assert!(master.log().contains("needs the size first"));
}

#[test]
fn what_was_admitted_before_a_load_does_not_see_the_emptied_data() {
    const LOADING: &str = "LOADING Redis is loading the dataset in memory";
    let replica = start(&["--repl-diskless-load", "flush-before-load", "--search-timeout", "0"]);
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let [mut reader, mut idler, mut asker] = [(); 3].map(|()| replica.client());
    let fill = "for i = 1, 30000 do redis.call('HSET', i, 't', 'all w' .. i) end";
    asker.check(&format!("EVAL \"{fill}\" 0"), "$-1");
    for (client, command) in [(&mut reader, "DBSIZE"), (&mut idler, "ECHO a")] {
        client.check("MULTI", "+OK");
        client.check(command, "+QUEUED");
    }
    asker.send_raw(format!(
        "FT.CREATE i SCHEMA t TEXT\r\nREPLICAOF 127.0.0.1 {port}\r\nFT.SEARCH i all LIMIT 0 0\r\n"
    ));
    asker.expect("+OK\r\n+OK");

    let mut link = accept_replica(&listener);
    write!(link, "+FULLRESYNC {} 0\r\n$1000\r\nREDIS0014", "a".repeat(40)).unwrap();
    wait_until("the load has begun", || replica.client().info_field("loading") == "1");
    reader.check("EXEC", format!("-EXECABORT Transaction discarded because of: {LOADING}"));
    idler.check("EXEC", "*1\r\n$1\r\na");
    match asker.read() {
        refusal if refusal.is_error() => assert_eq!(refusal.error(), LOADING),
        // The index was built first.
        answer => assert_eq!(answer.items()[0].int(), 30_000),
    }
}
