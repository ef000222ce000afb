//! A link from its first sync to a failover or a shutdown, and what each side does with the stream.

use std::io::Write;

use rustix::process::Signal;
use tempfile::TempDir;

use super::{
    EMPTY_SNAPSHOT, assert_same_data, follow, pair, play_master, play_master_at, replica_after,
    start, syncs, wait_for, wait_until_level,
};
use crate::harness::{Server, log, wait_until};

#[test]
fn each_way_of_a_full_sync_replaces_the_data_while_writes_go_on() {
    for (diskless, load) in [
        ("yes", "disabled"),
        ("no", "disabled"),
        ("yes", "swapdb"),
        ("no", "flush-before-load"),
        ("yes", "flushdb"),
    ] {
        let master = start(&["--repl-diskless-sync", diskless, "--rdb-key-save-delay", "20"]);
        let replica = start(&["--repl-diskless-load", load]);
        let (mut writer, mut reader) = (master.client(), replica.client());
        reader.check("SET old 1", "+OK");
        writer.check("DEBUG POPULATE 5000 key 300", "+OK");
        writer.check("SELECT 3", "+OK");
        reader.check(&format!("REPLICAOF localhost {}", master.port()), "+OK");
        wait_until("the link is up", || {
            writer.call("INCR counter");
            reader.info_field("master_link_status") == "up"
        });
        assert_same_data(&replica, &master);
        assert_eq!(syncs(&master), ["1", "0"]);
        assert_eq!(master.dir().join("dump.rdb").exists(), diskless == "no");
        assert_eq!(replica.dir().join("dump.rdb").exists(), load == "disabled");
    }
}

#[test]
fn the_log_shows_the_role_and_memory_stats_the_backlog() {
    let (master, replica) = pair();
    master.client().check("SET key value", "+OK");
    let stats = master.client().call("MEMORY STATS");
    assert!(stats.field("replication.backlog").unwrap().int() > 0);
    let last_role =
        || replica.log().lines().last().unwrap().split([':', ' ']).nth(1).unwrap().to_owned();
    assert_eq!(last_role(), "S");
    replica.client().check("REPLICAOF NO ONE", "+OK");
    assert_eq!(last_role(), "M");
}

#[test]
fn no_client_hears_of_the_loading_of_a_small_snapshot() {
    let (master, replica) = (start(&[]), start(&[]));
    master.client().check("DEBUG POPULATE 20000", "+OK");
    let mut client = replica.client();
    client.check(&format!("REPLICAOF 127.0.0.1 {}", master.port()), "+OK");
    wait_until("the keys have come", || client.call("DBSIZE").int() == 20_000);
}

#[test]
fn a_replica_refuses_writes_and_on_request_stale_reads() {
    let (master, replica) = pair();
    let mut client = replica.client();
    client.check("SET key 1", "-READONLY You can't write against a read only replica.");
    client.check("CONFIG SET replica-serve-stale-data no", "+OK");
    client.check("GET key", "$-1");
    drop(master);
    wait_for(&mut client, "master_link_status", "down");
    assert!(client.call("GET key").error().starts_with("MASTERDOWN"));
    client.check("REPLICAOF NO ONE", "+OK");
    client.check("SET key 1", "+OK");
}

#[test]
fn a_broken_link_is_continued_as_long_as_the_backlog_reaches() {
    let (master, replica) = pair();
    let mut client = master.client();
    client.check("SELECT 5", "+OK");
    client.check("SET first 1", "+OK");
    wait_until_level(&replica, &master);
    client.check_transaction(["CLIENT KILL TYPE replica", "SET second 2"], "*2\r\n:1\r\n+OK");
    assert_same_data(&replica, &master);
    assert_eq!(syncs(&master), ["1", "1"]);

    let overflow = format!("SET third {}", "x".repeat(2 << 20));
    client.check_transaction(["CLIENT KILL TYPE replica", &overflow], "*2\r\n:1\r\n+OK");
    assert_same_data(&replica, &master);
    assert_eq!(syncs(&master), ["2", "1"]);
}

#[test]
fn the_backlog_outlasts_a_replica_that_the_cron_has_never_seen() {
    let master = start(&["--hz", "100"]);
    let mut client = master.client();
    client.check("DEBUG PAUSE-CRON 1", "+OK");
    follow(&start(&[]), &master);
    wait_for(&mut client, "connected_slaves", "0");
    client.check("DEBUG PAUSE-CRON 0", "+OK");
    client.check("BLPOP nothing 0.05", "*-1");
    assert_eq!(client.info_field("repl_backlog_active"), "1");
}

#[test]
fn a_paused_replica_reads_the_stream_and_applies_it_later() {
    let (master, replica) = pair();
    let (mut writer, mut paused) = (master.client(), replica.client());
    paused.check("CLIENT PAUSE 100000 WRITE", "+OK");
    writer.check("SET key value", "+OK");
    wait_until("the replica has read it", || {
        paused.info_field("slave_read_repl_offset") == writer.info_field("master_repl_offset")
    });
    paused.check("EXISTS key", ":0");
    paused.check("CLIENT UNPAUSE", "+OK");
    assert_same_data(&replica, &master);
}

#[test]
fn a_restart_of_either_side_needs_no_full_sync() {
    let dirs = [(); 2].map(|()| TempDir::new().unwrap());
    let start_in = |index: usize, args: &[&str]| {
        start(&[&["--dir", dirs[index].path().to_str().unwrap()], args].concat())
    };
    let stop = |server: Server| {
        server.client().send("SHUTDOWN SAVE");
        assert!(server.wait_for_exit().success());
    };
    let (master, replica) = (start_in(0, &[]), start_in(1, &[]));
    follow(&replica, &master);
    let (port, mut client) = (master.port().to_string(), master.client());
    client.check("SELECT 2", "+OK");
    client.check("SET before 1", "+OK");
    wait_until_level(&replica, &master);
    stop(replica);
    client.check("SET meanwhile 1", "+OK");
    let replica = start_in(1, &["--replicaof", "127.0.0.1", &port]);
    assert_same_data(&replica, &master);
    assert_eq!(syncs(&master), ["1", "1"]);

    client.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    client.check("SET brief 1 PX 1", "+OK");
    stop(master);
    let master = start_in(0, &["--port", &port]);
    assert_same_data(&replica, &master);
    assert_eq!(syncs(&master), ["0", "1"]);
}

#[test]
fn a_chain_follows_the_promotion_of_its_middle() {
    let ((first, second), third) = (pair(), start(&[]));
    first.client().check_transaction(["SELECT 7", "SET before 1"], "*2\r\n+OK\r\n+OK");
    wait_until_level(&second, &first);
    follow(&third, &second);
    first.client().check_transaction(["SELECT 7", "SET after 1"], "*2\r\n+OK\r\n+OK");
    assert_same_data(&third, &first);

    second.client().check("REPLICAOF NO ONE", "+OK");
    second.client().check("SET promoted 1", "+OK");
    follow(&first, &second);
    assert_same_data(&first, &second);
    assert_same_data(&third, &second);
    assert_eq!(syncs(&second), ["1", "2"]);
}

#[test]
fn only_the_master_deletes_what_has_expired() {
    let (master, replica) = pair();
    let (mut writer, mut reader) = (master.client(), replica.client());
    writer.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    writer.check("SET key 1 PX 1", "+OK");
    wait_until_level(&replica, &master);
    wait_until("the key reads as missing", || reader.call("EXISTS key").int() == 0);
    reader.check("DBSIZE", ":1");
    writer.check("GET key", "$-1");
    wait_until_level(&replica, &master);
    reader.check("DBSIZE", ":0");

    reader.check("CONFIG SET replica-read-only no", "+OK");
    reader.check("SET own 1 PX 1", "+OK");
    wait_until("its own key is deleted", || reader.call("DBSIZE").int() == 0);
}

#[test]
fn a_master_replaces_a_replicas_own_library_only_when_told_to() {
    let library = |result| {
        format!("#!lua name=shared\nredis.register_function('f', function() return {result} end)")
    };
    let (master, replica) = pair();
    let (mut writer, mut reader) = (master.client(), replica.client());
    reader.check("CONFIG SET replica-read-only no", "+OK");
    assert_eq!(reader.call_args(&[b"FUNCTION", b"LOAD", library(1).as_bytes()]).bytes(), b"shared");
    assert_eq!(writer.call_args(&[b"FUNCTION", b"LOAD", library(2).as_bytes()]).bytes(), b"shared");
    wait_until_level(&replica, &master);
    reader.check("FCALL f 0", ":1");

    writer.call_args(&[b"FUNCTION", b"LOAD", b"REPLACE", library(3).as_bytes()]);
    wait_until_level(&replica, &master);
    reader.check("FCALL f 0", ":3");
}

#[test]
fn messages_and_blocked_readers_follow_the_stream() {
    let (master, replica) = pair();
    let (mut subscriber, mut reader) = replica.two_clients();
    subscriber.call("SUBSCRIBE news");
    reader.send("XREAD BLOCK 0 STREAMS log 0");
    master.client().check("PUBLISH news hello", ":0");
    master.client().check("XADD log 1-1 a b", "$3\r\n1-1");
    assert_eq!(subscriber.read().texts(), ["message", "news", "hello"]);
    assert_eq!(reader.read().items().len(), 1);
}

#[test]
fn wait_counts_the_replicas_that_have_the_writes() {
    let synced = ["--appendonly", "yes", "--appendfsync", "always"];
    let (master, replica) = (start(&synced), start(&synced));
    follow(&replica, &master);
    let mut client = master.client();
    client.check("SET key 1", "+OK");
    client.check("WAIT 1 0", ":1");
    client.check("WAITAOF 1 1 0", "*2\r\n:1\r\n:1");
    replica.signal(Signal::STOP);
    client.check("SET key 2", "+OK");
    client.check("WAIT 1 20", ":0");
    client.check("WAITAOF 1 1 20", "*2\r\n:1\r\n:0");
    master.client().check("WAIT 1 0", ":1");
    client.send("WAIT 1 0");
    replica.signal(Signal::CONT);
    client.expect(":1");

    client.check("CONFIG SET appendfsync no", "+OK");
    client.check("SET key 3", "+OK");
    assert_eq!(client.call("WAITAOF 1 0 20").items()[0].int(), 0);
}

#[test]
fn writes_to_the_aof_move_the_offset_before_there_is_a_replica() {
    let (master, replica) = (start(&["--appendonly", "yes"]), start(&[]));
    let mut client = master.client();
    for (command, offset) in [
        ("SET key 1", "1"),
        ("GET key", "1"),
        ("SET key 2", "2"),
        ("CONFIG SET appendonly no", "2"),
        ("SET key 3", "2"),
    ] {
        client.call(command);
        assert_eq!(client.info_field("master_repl_offset"), offset, "after {command}");
    }
    follow(&replica, &master);
    client.check("SET key 4", "+OK");
    client.check("WAIT 1 0", ":1");
    assert_same_data(&replica, &master);
}

#[test]
fn writes_need_the_replicas_that_are_asked_for() {
    let (master, replica) = (start(&["--min-replicas-to-write", "1"]), start(&[]));
    master.client().check("SET key 1", "-NOREPLICAS Not enough good replicas to write.");
    follow(&replica, &master);
    master.client().check("SET key 1", "+OK");
}

#[test]
fn a_failover_changes_the_roles_and_loses_no_write() {
    let (master, replica) = pair();
    let (mut operator, mut writer) = master.two_clients();
    replica.signal(Signal::STOP);
    writer.check("SET before 1", "+OK");
    operator.check("FAILOVER", "+OK");
    writer.send("SET during 1");
    assert_eq!(operator.info_field("master_failover_state"), "waiting-for-sync");
    replica.signal(Signal::CONT);
    assert!(writer.read().error().starts_with("READONLY"));
    replica.client().check("INCR before", ":2");
    assert_same_data(&master, &replica);
    assert_eq!(syncs(&replica), ["0", "1"]);
}

#[test]
fn a_shutdown_waits_for_the_replica() {
    let (master, replica) = pair();
    let mut client = master.client();
    client.check("CONFIG SET shutdown-timeout 1000", "+OK");
    replica.signal(Signal::STOP);
    client.check(&format!("SET key {}", "x".repeat(20 << 20)), "+OK");
    master.signal(Signal::TERM);
    wait_until("it waits", || master.log().contains("Waiting for replicas"));
    client.check("SHUTDOWN ABORT", "+OK");
    client.send("SHUTDOWN");
    replica.signal(Signal::CONT);
    assert!(master.wait_for_exit().success());
    replica.client().check("STRLEN key", format!(":{}", 20 << 20));
}

#[test]
fn an_aborted_shutdown_fails_only_those_who_asked_for_it() {
    let (master, replica) = pair();
    let (mut operator, mut asker) = master.two_clients();
    let fill = "for i = 1, 10000 do redis.call('HSET', i, 't', 'all w' .. i) end";
    operator.check("CONFIG SET shutdown-timeout 1000 search-timeout 0", "+OK");
    replica.signal(Signal::STOP);
    operator.check(&format!("EVAL \"{fill}\" 0"), "$-1");
    asker.send_raw("FT.CREATE i SCHEMA t TEXT\r\nFT.SEARCH i all LIMIT 0 0\r\n");
    asker.expect("+OK");
    operator.send("SHUTDOWN");
    wait_until("it waits", || master.log().contains("Waiting for replicas"));
    master.client().check("SHUTDOWN ABORT", "+OK");
    operator.expect("-ERR Errors trying to SHUTDOWN. Check logs.");
    asker.expect("*1\r\n:10000");
    replica.signal(Signal::CONT);
}

#[test]
fn a_stalled_replica_is_dropped_at_its_limit() {
    let (master, replica) = pair();
    let mut client = master.client();
    client.check("CONFIG SET client-output-buffer-limit \"replica 2mb 0 0\"", "+OK");
    replica.signal(Signal::STOP);
    let write = format!("SET key {}", "x".repeat(100_000));
    wait_until("it is dropped", || {
        client.check(&write, "+OK");
        assert!(client.info_number("mem_total_replication_buffers") < 3 << 20);
        client.info_field("connected_slaves") == "0"
    });
    replica.signal(Signal::CONT);
    assert_same_data(&replica, &master);
}

#[test]
fn what_a_stalled_replica_is_owed_evicts_no_key() {
    let (master, replica) = pair();
    let mut client = master.client();
    let write = format!("SET key {}", "x".repeat(4000));
    client.check(&write, "+OK");
    let used = client.info_number("used_memory");
    let limits = "repl-backlog-size 16kb maxmemory-policy allkeys-random";
    client.check(&format!("CONFIG SET {limits} maxmemory {}", used + 150_000), "+OK");
    replica.signal(Signal::STOP);
    (0..5000).for_each(|_| client.check(&write, "+OK"));
    assert!(client.info_number("mem_not_counted_for_evict") > 5 << 20);
    client.check("CLIENT KILL TYPE replica", ":1");
    assert_eq!(client.info_field("evicted_keys"), "0");
    replica.signal(Signal::CONT);
}

#[test]
fn a_replica_logs_in_as_the_user_that_it_is_given() {
    let master = start(&["--user", "copy", "on", ">secret", "+psync", "+replconf", "+ping"]);
    master.client().check("ACL SETUSER default -psync", "+OK");
    let replica = start(&["--masteruser", "copy", "--masterauth", "wrong"]);
    replica.client().check(&format!("REPLICAOF 127.0.0.1 {}", master.port()), "+OK");
    wait_until("it is refused", || replica.log().contains("Unable to AUTH to MASTER"));
    replica.client().check("CONFIG SET masterauth secret", "+OK");
    wait_until_level(&replica, &master);
    assert!(!replica.log().contains("secret"));
}

#[test]
fn a_sync_that_fails_leaves_the_old_data() {
    let damaged = b"REDIS0009\x00\x03key\x81\x00\x00\x00\x00\xff\xff\xff\xff";
    for (load, snapshot, announced_bytes, message) in [
        ("disabled", &damaged[..], 1 << 50, "connection lost"),
        ("swapdb", damaged, damaged.len(), "ends too early"),
        ("swapdb", b"not a snapshot", 14, "does not begin as an RDB file"),
    ] {
        let replica = start(&["--repl-diskless-load", load]);
        let mut client = replica.client();
        client.check("SET old 1", "+OK");
        let link = play_master(&replica, snapshot, announced_bytes);
        link.shutdown(std::net::Shutdown::Write).unwrap();
        wait_until(message, || replica.log().contains(message));
        wait_for(&mut client, "master_sync_in_progress", "0");
        client.check("GET old", "$1\r\n1");
        assert_eq!(std::fs::read_dir(replica.dir()).unwrap().count(), 1, "only the log is left");
    }
}

#[test]
fn a_command_that_cannot_be_applied_is_logged_and_counted_or_ends_the_replica() {
    let stream = log(&["GRAPH.QUERY key 1", "CONFIG SET maxmemory 1", "SET key 1", "LPUSH key 1"]);
    let replica = start(&[]);
    let (mut client, mut link) =
        (replica.client(), play_master(&replica, EMPTY_SNAPSHOT, EMPTY_SNAPSHOT.len()));
    link.write_all(stream.as_bytes()).unwrap();
    wait_for(&mut client, "master_repl_offset", &stream.len().to_string());
    assert_eq!(client.info_field("unexpected_error_replies"), "3");
    assert_eq!(replica.log().matches("== CRITICAL ==").count(), 3);
    client.check("GET key", "$1\r\n1");

    client.check("CONFIG SET propagation-error-behavior panic replica-read-only no", "+OK");
    link.write_all(stream.as_bytes()).unwrap();
    wait_for(&mut client, "unexpected_error_replies", "6");
    client.check("CONFIG SET replica-read-only yes", "+OK");
    link.write_all(stream.as_bytes()).unwrap();
    assert!(!replica.wait_for_exit().success());
}

#[test]
fn the_limit_that_redis_leaves_in_an_exact_trim_is_ignored() {
    let (mut client, _link) = replica_after(
        &[],
        &[
            "XADD s MAXLEN = 1 LIMIT 10 1-1 f v",
            "XADD s 2-1 f v",
            "XADD s 3-1 f v",
            "MULTI",
            "XADD s MINID = 1-1 LIMIT 10 4-1 f v",
            "XTRIM s MAXLEN = 1 LIMIT 1",
            "EXEC",
        ],
    );
    assert_eq!(client.info_field("unexpected_error_replies"), "0");
    client.check("XRANGE s - +", "*1\r\n*2\r\n$3\r\n4-1\r\n*2\r\n$1\r\nf\r\n$1\r\nv");
}

#[test]
fn a_masters_strings_may_be_longer_than_the_replicas_limit() {
    let writes = [
        "SETRANGE k 2000000 x",
        "APPEND k y",
        "SETBIT k 16000016 1",
        "BITFIELD k SET u8 #2000003 1",
    ];
    let (mut client, _link) = replica_after(&["--proto-max-bulk-len", "1mb"], &writes);
    assert_eq!(client.info_field("unexpected_error_replies"), "0");
    client.check("STRLEN k", ":2000004");
}

#[test]
fn a_master_cannot_make_its_replica_migrate_keys() {
    let target = start(&[]);
    let migrate = format!("MIGRATE 127.0.0.1 {} k 0 5000", target.port());
    let (mut client, _link) = replica_after(&[], &["SET k v", &migrate]);
    client.check("EXISTS k", ":1");
    target.client().check("DBSIZE", ":0");
}

#[test]
fn the_highest_offset_survives_a_promotion() {
    let replica = start(&[]);
    let _link = play_master_at(i64::MAX, &replica, EMPTY_SNAPSHOT, EMPTY_SNAPSHOT.len());
    let mut client = replica.client();
    wait_for(&mut client, "master_link_status", "up");
    client.check("REPLICAOF NO ONE", "+OK");
    assert_eq!(client.info_field("second_repl_offset"), (1u64 << 63).to_string());
}

#[test]
fn the_backlog_is_kept_for_a_replica_that_continues_after_asking_for_no_stream() {
    let (master, _replica) = pair();
    let (mut client, mut odd) = master.two_clients();
    let [id, offset] = ["master_replid", "master_repl_offset"].map(|name| client.info_field(name));
    odd.check("REPLCONF rdb-only 1", "+OK");
    odd.check(&format!("PSYNC {id} {}", offset.parse::<u64>().unwrap() + 1), "+CONTINUE");
    let value = vec![b'x'; 3 << 20];
    client.call_args(&[b"SET", b"k", &value]);
    while odd.read().items().last().unwrap().bytes() != value {}
    client.check("PING", "+PONG");
}

#[test]
fn a_failover_times_out_even_after_its_replicas_and_the_backlog_are_gone() {
    let master = start(&["--repl-backlog-ttl", "1"]);
    let (mut client, mut replica) = master.two_clients();
    replica.send("PSYNC ? -1");
    wait_for(&mut client, "connected_slaves", "1");
    client.check("SET k v", "+OK");
    client.check("FAILOVER TIMEOUT 3000", "+OK");
    client.check("CLIENT KILL TYPE replica", ":1");
    wait_for(&mut client, "master_failover_state", "no-failover");
    client.check("SET k w", "+OK");
}

#[test]
fn both_ends_report_the_rate_of_the_stream() {
    let (master, replica) = pair();
    let (mut writer, mut reader) = (master.client(), replica.client());
    wait_until("both rates show the writes", || {
        writer.call("INCR counter");
        writer.info_field("instantaneous_output_repl_kbps") != "0.00"
            && reader.info_field("instantaneous_input_repl_kbps") != "0.00"
    });
}

#[test]
fn a_monitor_cannot_become_a_replica() {
    let server = start(&[]);
    let mut monitor = server.client();
    monitor.check("MONITOR", "+OK");
    monitor.send("PSYNC ? -1");
    monitor.check("RESET", "+RESET");
    assert_eq!(server.client().info_field("sync_full"), "0");
}

#[test]
fn role_counts_the_writes_that_came_with_it() {
    let server = start(&[]);
    let (mut replica, mut client) = server.two_clients();
    replica.send("PSYNC ? -1");
    wait_for(&mut client, "repl_backlog_active", "1");
    client.send_raw("ROLE\r\nSET k v\r\nROLE\r\n");
    let [before, _, after] = [(); 3].map(|()| client.read());
    assert!(after.items()[1].int() > before.items()[1].int());
}
