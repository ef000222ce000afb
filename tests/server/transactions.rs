//! `MULTI`, `EXEC` and `WATCH`.

use crate::harness::{Server, wait_until};

#[test]
fn a_failing_command_does_not_stop_the_others() {
    let reply = "*3\r\n+OK\r\n-ERR value is not an integer or out of range\r\n$1\r\nx";
    Server::start().client().check_transaction(["SET k x", "INCR k", "GET k"], reply);
}

#[test]
fn a_refused_command_dooms_the_transaction() {
    let mut client = Server::start().client();
    client.check("MULTI", "+OK");
    client.check("SET k v", "+QUEUED");
    client.check("MULTI", "-ERR MULTI calls can not be nested");
    client.check("SHUTDOWN", "-ERR Command not allowed inside a transaction");
    client.check("EXEC", "-EXECABORT Transaction discarded because of previous errors.");
    client.check("EXEC", "-ERR EXEC without MULTI");
    client.check("EXISTS k", ":0");
}

#[test]
fn a_watch_breaks_exactly_when_its_key_changes() {
    let (mut watcher, mut other) = Server::start().two_clients();
    for (command, breaks) in [
        ("SET k v", true),
        ("EXPIRE k 100", true),
        ("RENAME k other", true),
        ("MOVE k 1", true),
        ("FLUSHALL", true),
        ("SWAPDB 0 1", true),
        ("SET k w NX", false),
        ("PERSIST k", false),
        ("INCR k", false),
        ("SET other v", false),
        ("SWAPDB 1 2", false),
    ] {
        other.check("FLUSHALL", "+OK");
        other.check("SET k v", "+OK");
        watcher.check("WATCH k", "+OK");
        other.call(command);
        watcher.check_transaction([], if breaks { "*-1" } else { "*0" });
    }
}

#[test]
fn a_flush_does_not_break_a_watch_on_a_missing_key() {
    let mut client = Server::start().client();
    client.check("SET other v", "+OK");
    client.check("WATCH k", "+OK");
    client.check("FLUSHALL", "+OK");
    client.check_transaction([], "*0");
}

#[test]
fn an_expiry_that_nobody_noticed_breaks_a_watch() {
    let mut client = Server::start().client();
    client.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    client.send_raw("SET k v PX 500\r\nWATCH k\r\n");
    client.expect("+OK\r\n+OK");
    wait_until("the key has expired", || client.call("KEYS *").items().is_empty());
    client.check_transaction([], "*-1");
}

#[test]
fn a_broken_watch_holds_no_keys_and_stays_broken_until_it_is_ended() {
    let (mut watcher, mut other) = Server::start().two_clients();
    watcher.check("WATCH a b", "+OK");
    other.check("SET a 1", "+OK");
    watcher.check("WATCH c", "+OK");
    assert_eq!(other.info_field("total_watched_keys"), "0");
    assert_eq!(other.info_field("watching_clients"), "0");
    watcher.check_transaction([], "*-1");
    watcher.check("WATCH a", "+OK");
    watcher.check_transaction([], "*0");
}
