//! Choosing connections by their properties, and what Valkey's clients ask of a connection.

use crate::harness::{Client, Server, wait_until};
use crate::replication::{follow, wait_until_level};

fn names(client: &mut Client, filter: &str) -> Vec<String> {
    let list = client.call(&format!("CLIENT LIST {filter}")).text();
    let fields = list.lines().flat_map(|line| line.split(' '));
    fields.filter_map(|field| field.strip_prefix("name=")).map(String::from).collect()
}

#[test]
fn list_and_kill_take_every_filter_and_its_opposite() {
    let (mut admin, mut other) = Server::start().two_clients();
    admin.check("CLIENT SETNAME admin", "+OK");
    let setup = [
        "SETNAME other",
        "SETINFO LIB-NAME lib",
        "SETINFO LIB-VER 1",
        "CAPA redirect",
        "NO-EVICT ON",
    ];
    setup.iter().for_each(|command| other.check(&format!("CLIENT {command}"), "+OK"));
    other.check("SELECT 3", "+OK");
    let id = format!("ID 999 {}", other.call("CLIENT ID").int());
    for filter in ["NAME other", "LIB-NAME lib", "LIB-VER 1", "CAPA r", "FLAGS e", "DB 3", &id] {
        assert_eq!(names(&mut admin, filter), ["other"], "{filter}");
        assert_eq!(names(&mut admin, &format!("NOT-{filter}")), ["admin"], "{filter}");
    }
    assert_eq!(names(&mut admin, "IP 127.0.0.1 TYPE normal USER default SKIPME yes"), ["other"]);
    for filter in ["IP 127.0.0", "IDLE 1000", "TYPE primary", "ID 0", "NAME other DB 0"] {
        assert_eq!(names(&mut admin, filter), [""; 0], "{filter}");
    }
    admin.check("CLIENT LIST FLAGS Z", "-ERR Unknown flags found in the provided filter: Z");
    admin.check("CLIENT LIST NOT-DB 16", "-ERR NOT-DB number should be between 0 and 15");
    admin.check("CLIENT LIST ID x", "-ERR Invalid client ID");
    admin.check("CLIENT KILL NAME other NOT-IDLE 1", "-ERR syntax error");
    admin.check("CLIENT KILL NOT-NAME admin DB 3", ":1");
    other.expect_closed();
}

#[test]
fn a_client_has_its_own_counts() {
    let mut client = Server::start().client();
    client.check("PING", "+PONG");
    let info = client.call("CLIENT INFO").text();
    assert!(info.contains(" tot-net-in=40 tot-net-out=7 tot-cmds=1 read-events=2 "), "{info}");
}

#[test]
fn a_replica_redirects_only_the_clients_that_ask_for_it() {
    let master = Server::start_with(&["--repl-diskless-sync-delay", "0"]);
    let replica = Server::start();
    follow(&replica, &master);
    let (mut client, redirect) =
        (replica.client(), format!("-REDIRECT 127.0.0.1:{}", master.port()));
    client.check("GET k", "$-1");
    client.check("READONLY", "-ERR This instance has cluster support disabled");
    client.check("CLIENT CAPA later redirect", "+OK");
    client.check("GET k", &redirect);
    client.check("PING", "+PONG");
    client.check("READONLY", "+OK");
    client.check("GET k", "$-1");
    client.check("SET k v", &redirect);
    client.check("READWRITE", "+OK");
    client.check("MULTI", "+OK");
    client.check("GET k", &redirect);
    assert!(client.call("EXEC").error().starts_with("EXECABORT"));
    client.check("REPLICAOF NO ONE", "+OK");
    client.check("SET k v", "+OK");
}

#[test]
fn during_an_import_only_its_source_sees_expired_keys_and_none_is_removed() {
    let (mut source, mut other) = Server::start().two_clients();
    source.check("CLIENT IMPORT-SOURCE ON", "-ERR Server is not in import mode");
    source.check("CONFIG SET import-mode yes maxmemory-policy allkeys-lru", "+OK");
    source.check("CLIENT IMPORT-SOURCE ON", "+OK");
    source.check("SET count 1", "+OK");
    source.check("PEXPIREAT count 1000", ":1");
    other.check("GET count", "$-1");
    source.check("INCR count", ":2");
    other.check("CONFIG SET maxmemory 1", "+OK");
    assert!(other.call("SET k v").error().starts_with("OOM"));
    other.check("DBSIZE", ":1");
    other.check("CONFIG SET maxmemory 0 import-mode no", "+OK");
    wait_until("the key has expired", || other.call("DBSIZE").int() == 0);
}

#[test]
fn during_an_import_a_restore_over_an_expired_key_reaches_the_replica() {
    let master = Server::start_with(&["--import-mode", "yes", "--repl-diskless-sync-delay", "0"]);
    let replica = Server::start();
    follow(&replica, &master);
    let (mut source, mut other) = master.two_clients();
    source.check("CLIENT IMPORT-SOURCE ON", "+OK");
    source.check("SET key old PXAT 1000", "+OK");
    other.check("SET model new", "+OK");
    let restore = "return redis.call('RESTORE', 'key', 0, redis.call('DUMP', 'model'))";
    other.check(&format!("EVAL \"{restore}\" 0"), "+OK");
    wait_until_level(&replica, &master);
    replica.client().check("GET key", "$3\r\nnew");
}

#[test]
fn during_an_import_a_write_that_reads_an_expired_key_has_the_same_result_on_the_replica() {
    let master = Server::start_with(&["--import-mode", "yes", "--repl-diskless-sync-delay", "0"]);
    let replica = Server::start();
    follow(&replica, &master);
    let (mut source, mut other) = master.two_clients();
    source.check("CLIENT IMPORT-SOURCE ON", "+OK");
    for key in ["first", "second", "unread"] {
        source.check(&format!("SADD {key} old"), ":1");
        source.check(&format!("PEXPIREAT {key} 1000"), ":1");
    }
    other.check("SADD live new", ":1");
    other.check("SUNIONSTORE alone first live", ":1");
    other.check_transaction(["SUNIONSTORE queued second live"], "*1\r\n:1");
    wait_until_level(&replica, &master);
    replica.client().check("SUNION alone queued", "*1\r\n$3\r\nnew");
    other.check("SCARD unread", ":0");
    source.check("SCARD unread", ":1");
}
