//! Keys, databases and expiry.

use std::collections::HashSet;

use crate::harness::{Server, wait_until};

#[test]
fn a_deadline_follows_its_key() {
    let mut client = Server::start().client();
    client.check("SET a 1 EXAT 9999999999", "+OK");
    client.check("RENAME a b", "+OK");
    client.check("RENAME a b", "-ERR no such key");
    client.check("COPY b c", ":1");
    client.check("RENAMENX b c", ":0");
    client.check("MOVE c 1", ":1");
    client.check("MOVE b 16", "-ERR DB index is out of range");
    client.check("SWAPDB 0 1", "+OK");
    client.check("KEYS *", "*1\r\n$1\r\nc");
    client.check("EXPIRETIME c", ":9999999999");
    client.check("FLUSHDB", "+OK");
    client.check("SELECT 1", "+OK");
    client.check("RANDOMKEY", "$1\r\nb");
}

#[test]
fn expire_compares_with_the_deadline_there_is() {
    let mut client = Server::start().client();
    client.check("SET k v", "+OK");
    client.check("EXPIRE k 100 GT", ":0");
    client.check("EXPIRE k 100 LT", ":1");
    client.check("EXPIRE k 200 NX", ":0");
    client.check_transaction(["EXPIRE k 200 XX GT", "PTTL k"], "*2\r\n:1\r\n:200000");
    client.check("GETEX k PERSIST", "$1\r\nv");
    client.check("TTL k", ":-1");
    client.check("EXPIRE k -1", ":1");
    client.check("TTL k", ":-2");
}

#[test]
fn an_expired_key_is_gone_for_every_command_that_meets_it() {
    let mut client = Server::start().client();
    client.check("DEBUG SET-ACTIVE-EXPIRE 0", "+OK");
    for (command, reply) in [
        ("GET k", "$-1"),
        ("DEL k", ":0"),
        ("RANDOMKEY", "$-1"),
        ("SCAN 0", "*2\r\n$1\r\n0\r\n*0"),
        ("PERSIST k", ":0"),
    ] {
        client.check("SET k v PXAT 1", "+OK");
        client.check("KEYS *", "*0");
        client.check(command, reply);
        client.check("DBSIZE", ":0");
    }
}

#[test]
fn expired_keys_that_nobody_asks_for_are_removed_however_rare() {
    let mut client = Server::start().client();
    client.check("SELECT 7", "+OK");
    client.check("DEBUG POPULATE 20000", "+OK");
    (0..3).for_each(|number| client.check(&format!("PEXPIRE key:{number} 1"), ":1"));
    wait_until("the keys are swept", || client.call("DBSIZE").int() == 19_997);
    assert_eq!(client.info_field("expired_keys"), "3");
}

#[test]
fn scan_meets_every_key_that_stays_while_the_table_grows() {
    let mut client = Server::start().client();
    client.check("DEBUG POPULATE 1000 stays", "+OK");
    let (mut cursor, mut seen) = ("0".to_owned(), HashSet::new());
    for step in 0.. {
        let reply = client.call(&format!("SCAN {cursor} MATCH stays:* COUNT 100 TYPE string"));
        cursor = reply.items()[0].text();
        seen.extend(reply.items()[1].texts());
        if cursor == "0" {
            break;
        }
        client
            .check(&format!("DEBUG POPULATE {} new{step}", if step < 20 { 500 } else { 0 }), "+OK");
    }
    assert_eq!(seen.len(), 1000);
}

#[test]
fn flushall_async_frees_in_the_background() {
    let mut client = Server::start().client();
    client.check("DEBUG POPULATE 1000", "+OK");
    client.check("FLUSHALL ASYNC", "+OK");
    client.check("DBSIZE", ":0");
    wait_until("the keys are freed", || client.info_field("lazyfreed_objects") == "1000");
}

#[test]
fn debug_object_tells_the_second_of_the_last_use() {
    let mut client = Server::start().client();
    let replies = ["MULTI", "TIME", "SET key x", "DEBUG OBJECT key", "TIME", "EXEC"]
        .map(|command| client.call(command));
    let [before, _, object, after] = replies[5].items() else { panic!("EXEC has four replies") };
    let [before, after] = [before, after].map(|time| time.texts()[0].parse::<i64>().unwrap());
    let shows = |secs: i64| object.text().contains(&format!(" lru:{} ", secs % (1 << 24)));
    assert!((before - 1..=after).any(shows));
}

#[test]
fn restore_asking_takes_the_keys_that_a_cluster_node_migrates() {
    let mut client = Server::start().client();
    client.check("SET k v", "+OK");
    let payload = client.call("DUMP k");
    assert_eq!(client.call_args(&[b"RESTORE-ASKING", b"copy", b"0", payload.bytes()]).text(), "OK");
    client.check("GET copy", "$1\r\nv");
}

#[test]
fn a_flush_is_answered_once_a_thread_has_freed_the_data_even_to_a_client_that_has_said_all() {
    use std::io::{Read, Write};

    let server = Server::start();
    server.client().check("DEBUG POPULATE 10000", "+OK");
    let mut socket = std::net::TcpStream::connect(("127.0.0.1", server.port())).unwrap();
    socket.write_all(b"FLUSHALL\r\nINFO memory\r\nSET k v\r\nFLUSHDB SYNC\r\nINCR n\r\n").unwrap();
    socket.shutdown(std::net::Shutdown::Write).unwrap();
    let mut replies = String::new();
    socket.read_to_string(&mut replies).unwrap();
    assert!(
        replies.starts_with("+OK\r\n$") && replies.ends_with("+OK\r\n+OK\r\n:1\r\n"),
        "{replies}"
    );
    assert!(replies.contains("lazyfreed_objects:10000\r\n"), "{replies}");
}
