//! A replica that could not apply a command of its master.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use tempfile::TempDir;

use super::{
    EMPTY_SNAPSHOT, assert_same_data, follow, pair, replica_after, start, syncs, wait_for,
    wait_until_level,
};
use crate::harness::{Server, log, wait_until};

fn diverge(replica: &Server, master: &Server) {
    master.client().check("DEBUG REPLICATE NEWER secret", "+OK");
    wait_for(&mut replica.client(), "replica_diverged", "1");
}

fn wait_until_master_knows(master: &Server) {
    wait_until("the master knows", || {
        master.client().call("INFO replication").text().contains(",diverged=1")
    });
}

#[test]
fn each_kind_of_failure_is_named_without_its_data() {
    for (commands, cause) in [
        (&["NEWER secret"][..], "'NEWER' failed with ERR unknown command"),
        (&["SET secret v NEWER"], "'SET' failed with ERR syntax error"),
        (&["SET secret"], "'SET' failed with ERR wrong number of arguments for"),
        (&["MULTI", "SET a 1", "NEWER", "EXEC"], "'NEWER' failed with ERR unknown command"),
        (&["MULTI", "SET a b", "INCR a", "EXEC"], "'INCR' failed with ERR value is not an"),
        (&["SELECT 16"], "'SELECT' failed with ERR DB index is out of range"),
        (&["XCLAIM secret g c 0 1-1"], "'XCLAIM' failed with NOGROUP No such key"),
        (&["EVAL redis.call('newer') 0"], "'EVAL' failed with ERR The script has"),
        (&["A\r\nrole:master"], "'A\\r\\nrole:master' failed with"),
    ] {
        let (mut client, _link) = replica_after(&[], commands);
        let shown = client.info_field("replica_divergence_cause");
        assert!(shown.starts_with(cause) && !shown.contains("secret"), "{shown}");
        assert_eq!(client.info_field("slave_priority"), "0");
    }
}

#[test]
fn a_write_that_is_for_administrators_is_applied_like_any_other() {
    let (master, replica) = pair();
    let mut client = master.client();
    client.check("PFADD h a", ":1");
    client.check("PFDEBUG TODENSE h", ":1");
    assert_same_data(&replica, &master);
    assert_eq!(replica.client().info_field("replica_diverged"), "0");
}

#[test]
fn it_counts_for_nothing_until_its_next_full_sync() {
    let synced = ["--appendonly", "yes", "--appendfsync", "always"];
    let (master, replica) = (start(&synced), start(&synced));
    follow(&replica, &master);
    let (mut writer, mut reader) = (master.client(), replica.client());
    diverge(&replica, &master);
    writer.check("SET key 1", "+OK");
    wait_until_level(&replica, &master);
    wait_until_master_knows(&master);
    assert!(replica.log().contains("has diverged") && master.log().contains("has diverged"));
    reader.check("GET key", "$1\r\n1");
    writer.check("WAIT 1 50", ":0");
    writer.check("WAITAOF 0 1 50", "*2\r\n:1\r\n:0");
    let forced = format!("FAILOVER TO 127.0.0.1 {} FORCE TIMEOUT 1", replica.port());
    for failover in ["FAILOVER", &forced] {
        writer.check(failover, "-ERR FAILOVER requires a replica that has not diverged.");
    }
    let take_over = format!("PSYNC {} 1 FAILOVER", reader.info_field("master_replid"));
    assert!(reader.call(&take_over).error().contains("has diverged"));
    writer.check("CONFIG SET min-replicas-to-write 1", "+OK");
    writer.check("SET key 2", "-NOREPLICAS Not enough good replicas to write.");

    reader.check("CLIENT KILL TYPE master", ":1");
    wait_until("writes work again", || !writer.call("SET key 2").is_error());
    writer.check("WAIT 1 0", ":1");
    assert_eq!(syncs(&master), ["2", "0"]);
    assert_eq!(reader.info_field("replica_diverged"), "0");
    assert_eq!(reader.info_field("slave_priority"), "100");
    wait_until("the AOF is new", || !replica.dir().join("dump.rdb.diverged").exists());
}

#[test]
fn a_failover_passes_it_over_or_ends() {
    let (master, replica) = pair();
    let mut operator = master.client();
    replica.client().check("CLIENT PAUSE 100000 WRITE", "+OK");
    operator.check("DEBUG REPLICATE NEWER", "+OK");
    operator.check("FAILOVER", "+OK");
    replica.client().check("CLIENT UNPAUSE", "+OK");
    wait_for(&mut operator, "master_failover_state", "no-failover");
    assert_eq!(operator.info_field("role"), "master");

    let sound = start(&[]);
    follow(&sound, &master);
    operator.check("FAILOVER", "+OK");
    wait_for(&mut sound.client(), "role", "master");
}

#[test]
fn it_leaves_a_master_that_cannot_be_told_and_then_asks_for_a_full_sync() {
    let (replica, listener) = (start(&[]), TcpListener::bind("127.0.0.1:0").unwrap());
    let follow = format!("REPLICAOF 127.0.0.1 {}", listener.local_addr().unwrap().port());
    // As Redis answers. Returns the link, and the id that the replica has asked for.
    let accept = || {
        let (mut link, _) = listener.accept().unwrap();
        let mut lines = BufReader::new(link.try_clone().unwrap()).lines().map(Result::unwrap);
        loop {
            match lines.next().unwrap().as_str() {
                "PING" | "listening-port" | "psync2" => link.write_all(b"+OK\r\n").unwrap(),
                "version" | "spindle-diverged" => link.write_all(b"-ERR unknown\r\n").unwrap(),
                "PSYNC" => break (link, lines.nth(1).unwrap()),
                _ => {}
            }
        }
    };
    let mut client = replica.client();
    client.check(&follow, "+OK");
    let unknown = log(&["SET before 1", "NEWER", "SET after 1", "REPLCONF GETACK *"]).into_bytes();
    let broken = [log(&["SET before 1"]).as_bytes(), b"*1\r\n!\r\n"].concat();
    for (stream, delay) in [(unknown, "in 10 seconds"), (broken, "in 20 seconds")] {
        let (mut link, id) = accept();
        assert_eq!(id, "?");
        let header = format!("+FULLRESYNC {} 0\r\n${}\r\n", "a".repeat(40), EMPTY_SNAPSHOT.len());
        link.write_all(&[header.as_bytes(), EMPTY_SNAPSHOT, &stream].concat()).unwrap();
        let mut heard = String::new();
        link.read_to_string(&mut heard).unwrap();
        let acknowledgements = heard.split("ACK\r\n").skip(1);
        let mut offsets = acknowledgements.map(|rest| rest.lines().nth(1).unwrap());
        assert!(offsets.all(|offset| ["0", "32"].contains(&offset)), "{heard:?}");
        client.check("MGET before after", "*2\r\n$1\r\n1\r\n$-1");
        assert_eq!(client.info_field("replica_diverged"), "1");
        assert!(replica.log().contains(delay));
        client.check(&follow, "+OK Already connected to specified master");
    }
}

#[test]
fn a_restart_does_not_forget_it() {
    for appendonly in ["no", "yes"] {
        let (master, dir) = (start(&[]), TempDir::new().unwrap());
        let (path, port) = (dir.path().to_str().unwrap(), master.port().to_string());
        let args = ["--dir", path, "--appendonly", appendonly, "--replicaof", "127.0.0.1", &port];
        let replica = start(&args);
        wait_until_level(&replica, &master);
        diverge(&replica, &master);
        replica.client().send("SHUTDOWN SAVE FORCE");
        assert!(replica.wait_for_exit().success());
        let dump = std::fs::read(dir.path().join("dump.rdb")).unwrap();
        assert!(!dump.escape_ascii().to_string().contains("repl-id"));

        master.client().check("CONFIG SET repl-diskless-sync-delay 1000", "+OK");
        let replica = start(&args);
        assert!(replica.client().info_field("replica_divergence_cause").contains("NEWER"));
        assert_eq!(replica.client().info_field("slave_priority"), "0");
        master.client().check("CONFIG SET repl-diskless-sync-delay 0", "+OK");
        wait_for(&mut replica.client(), "replica_diverged", "0");
        assert_eq!(syncs(&master), ["2", "0"]);
    }
}

#[test]
fn a_restart_knows_of_it_for_as_long_as_the_files_hold_the_old_data() {
    for (flag, renewal) in
        [("--repl-diskless-load swapdb", "SAVE"), ("--appendonly yes", "BGREWRITEAOF")]
    {
        let (master, replica) = (start(&[]), start(&[flag, "--enable-protected-configs yes"]));
        let (mut client, marker) = (replica.client(), replica.dir().join("other.rdb.diverged"));
        master.client().check("SET key 1", "+OK");
        follow(&replica, &master);
        diverge(&replica, &master);
        client.check("CONFIG SET dbfilename other.rdb", "+OK");
        wait_for(&mut client, "aof_rewrite_in_progress", "0");
        client.check("SAVE", "+OK");
        assert!(marker.exists());

        client.check("CONFIG SET rdb-key-save-delay 2000000", "+OK");
        client.check("CLIENT KILL TYPE master", ":1");
        wait_for(&mut client, "replica_diverged", "0");
        assert!(marker.exists(), "{flag}");
        client.check("CONFIG SET rdb-key-save-delay 0", "+OK");
        client.call(renewal);
        wait_until("the files are replaced", || !marker.exists());
    }
}

#[test]
fn its_own_replicas_judge_for_themselves_and_nobody_continues_from_its_data() {
    let ((first, second), third) = (pair(), start(&[]));
    follow(&third, &second);
    second.client().check("CONFIG SET replica-read-only no", "+OK");
    second.client().check("SET key own", "+OK");
    first.client().check("INCR key", ":1");
    assert_same_data(&third, &first);
    assert_eq!(second.client().info_field("replica_diverged"), "1");
    assert_eq!(third.client().info_field("replica_diverged"), "0");
    second.client().check("PSYNC ? -1", "-NOMASTERLINK Can't SYNC while diverged from my master");

    second.client().check("REPLICAOF NO ONE", "+OK");
    follow(&first, &second);
    assert_same_data(&first, &second);
    assert_same_data(&third, &second);
    assert_eq!(syncs(&second), ["3", "0"]);
}

#[test]
fn on_request_it_goes_on_as_redis_does() {
    let (master, replica) = (start(&[]), start(&["--replica-ignore-divergence", "yes"]));
    follow(&replica, &master);
    let (mut writer, mut reader) = (master.client(), replica.client());
    diverge(&replica, &master);
    reader.check("CLIENT KILL TYPE master", ":1");
    writer.check("SET key 1", "+OK");
    writer.check("WAIT 1 0", ":1");
    assert_eq!(syncs(&master), ["1", "1"]);
    assert_eq!(reader.info_field("slave_priority"), "100");

    reader.check("CONFIG SET replica-ignore-divergence no", "+OK");
    wait_until_master_knows(&master);
    writer.check("WAIT 1 1", ":0");
    reader.check("CONFIG SET replica-ignore-divergence yes", "+OK");
    writer.check("WAIT 1 0", ":1");
}
