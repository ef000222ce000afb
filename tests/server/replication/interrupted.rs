//! Links and full syncs that are cut off, or that meet a transaction, a change of settings or a shutdown.

use std::net::TcpStream;

use rustix::process::Signal;
use tempfile::TempDir;

use super::{assert_same_data, follow, pair, play_master, start, wait_for, wait_until_level};
use crate::harness::{MANIFEST, Server, wait_until};

/// Leaves a replica with `repl-diskless-load` in the middle of a load, until the link is dropped.
fn begin_endless_load(replica: &Server) -> TcpStream {
    let link = play_master(replica, b"REDIS0011", 1000);
    wait_for(&mut replica.client(), "loading", "1");
    link
}

#[test]
fn a_transaction_that_was_queued_before_a_load_does_not_run_within_it() {
    let replica = start(&["--repl-diskless-load", "flush-before-load"]);
    let mut client = replica.client();
    client.check("MULTI", "+OK");
    client.check("REPLICAOF NO ONE", "+QUEUED");
    let _link = begin_endless_load(&replica);
    let reply = client.call("EXEC");
    assert!(reply.error().starts_with("EXECABORT Transaction discarded because of: LOADING"));
    assert_eq!(client.info_field("role"), "slave");
}

#[test]
fn the_files_outlast_a_sync_that_has_dropped_the_data_and_failed() {
    let dir = TempDir::new().unwrap();
    let path = dir.path().to_str().unwrap();
    let replica = start(&["--dir", path, "--appendonly", "yes"]);
    let mut client = replica.client();
    client.check("CONFIG SET save \"3600 1\" repl-diskless-load flush-before-load", "+OK");
    client.check("SET old 1", "+OK");
    client.check("SAVE", "+OK");
    drop(begin_endless_load(&replica));
    wait_for(&mut client, "loading", "0");
    client.check("CONFIG SET hz 20", "+OK");
    client.send("SHUTDOWN");
    assert!(replica.wait_for_exit().success());
    for appendonly in ["no", "yes"] {
        start(&["--dir", path, "--appendonly", appendonly]).client().check("GET old", "$1\r\n1");
    }
}

#[test]
fn a_replica_that_has_dropped_its_data_claims_no_offset() {
    let (master, replica) = pair();
    let mut client = replica.client();
    master.client().check("SET key 1", "+OK");
    assert_same_data(&replica, &master);
    client.check("CONFIG SET repl-diskless-load flush-before-load", "+OK");
    drop(begin_endless_load(&replica));
    wait_for(&mut client, "loading", "0");
    assert_eq!(client.info_field("slave_repl_offset"), "0");
}

#[test]
fn an_aof_that_is_turned_on_during_a_load_starts_even_if_that_fails() {
    let replica = start(&["--repl-diskless-load", "swapdb"]);
    let link = begin_endless_load(&replica);
    replica.client().check("CONFIG SET appendonly yes", "+OK");
    drop(link);
    wait_until("there is an AOF", || replica.dir().join(MANIFEST).exists());
}

#[test]
fn keys_that_have_come_without_a_file_are_unsaved() {
    let master = start(&[]);
    master.client().check("DEBUG POPULATE 100", "+OK");
    for (load, changes) in [("disabled", "0"), ("swapdb", "100")] {
        let replica = start(&["--repl-diskless-load", load]);
        follow(&replica, &master);
        assert_eq!(replica.client().info_field("rdb_changes_since_last_save"), changes);
    }
}

#[test]
fn a_shutdown_waits_for_the_first_sync_of_a_stream_that_is_empty() {
    let master = start(&["--rdb-key-save-delay", "50000", "--shutdown-timeout", "1000"]);
    let mut client = master.client();
    client.check("DEBUG POPULATE 10", "+OK");
    let replica = start(&["--replicaof", "127.0.0.1", &master.port().to_string()]);
    wait_for(&mut client, "connected_slaves", "1");
    client.send("SHUTDOWN");
    assert!(master.wait_for_exit().success());
    replica.client().check("DBSIZE", ":10");
}

#[test]
fn a_replica_that_has_acknowledged_nothing_has_no_writes() {
    let master = start(&["--repl-diskless-sync", "no"]);
    let (mut client, mut silent) = master.two_clients();
    client.check("SET key 1", "+OK");
    silent.send("PSYNC ? -1");
    wait_until("it has been sent all", || master.log().contains("Synchronization with replica"));
    client.check_transaction(["WAIT 1 1"], "*1\r\n:0");
    client.check("FAILOVER", "+OK");
    assert_eq!(client.info_field("master_failover_state"), "waiting-for-sync");
}

#[test]
fn a_write_after_replicaof_in_one_transaction_makes_the_sync_a_full_one() {
    let (old, new) = pair();
    new.client().check("REPLICAOF NO ONE", "+OK");
    let follow = format!("REPLICAOF 127.0.0.1 {}", new.port());
    old.client().check_transaction([follow.as_str(), "SET stray 1"], "*2\r\n+OK\r\n+OK");
    assert_same_data(&old, &new);
}

#[test]
fn a_replica_counts_its_attempts_and_its_time_without_a_link() {
    let (master, replica) = (Server::start(), Server::start());
    master.client().check("CONFIG SET repl-diskless-sync-delay 0", "+OK");
    follow(&replica, &master);
    let mut client = replica.client();
    let mut count = |field| client.info_number(field);
    assert_eq!([count("master_total_sync_attempts"), count("total_disconnect_time_sec")], [1, 0]);
    master.client().check("CLIENT KILL TYPE replica", ":1");
    wait_until("it has tried again", || count("master_total_sync_attempts") == 2);
    wait_until_level(&replica, &master);
    assert_eq!(count("master_current_sync_attempts"), 1);
    wait_until("the link is a second old", || count("master_link_up_since_seconds") >= 1);
    master.signal(Signal::KILL);
    wait_until("it has tried twice", || count("master_current_sync_attempts") >= 2);
    wait_until("it has been down", || count("total_disconnect_time_sec") >= 1);
    replica.client().check(&format!("REPLICAOF localhost {}", master.port()), "+OK");
    assert!(count("master_link_down_since_seconds") >= 1);
}
