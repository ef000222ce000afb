//! `DUMP`, `RESTORE` and `MIGRATE`. Every target is a server or listener of the test's own.

use std::net::TcpListener;

use crate::harness::{Client, Frame, Server, bulks, wait_until};
use crate::volumes::Volume;

fn restore(client: &mut Client, key: &str, ttl: &str, payload: &[u8], options: &str) -> Frame {
    let mut words = vec![b"RESTORE", key.as_bytes(), ttl.as_bytes(), payload];
    words.extend(options.split_whitespace().map(str::as_bytes));
    client.call_args(&words)
}

#[test]
fn restore_follows_its_options() {
    let mut client = Server::start().client();
    client.check("DUMP k", "$-1");
    client.check("RPUSH k a b", ":2");
    let payload = client.call("DUMP k").bytes().to_vec();
    for (ttl, options, error) in [
        ("0", "", "BUSYKEY Target key name already exists."),
        ("-1", "REPLACE", "ERR Invalid TTL value, must be >= 0"),
        ("0", "IDLETIME 1 FREQ 1", "ERR syntax error"),
        ("0", "FREQ 256", "ERR Invalid FREQ value, must be >= 0 and <= 255"),
    ] {
        assert_eq!(restore(&mut client, "k", ttl, &payload, options).error(), error);
    }
    assert_eq!(restore(&mut client, "k", "90000", &payload, "REPLACE IDLETIME 500").text(), "OK");
    assert!((500..600).contains(&client.call("OBJECT IDLETIME k").int()));
    assert!((1..=90_000).contains(&client.call("PTTL k").int()));
    client.check("LRANGE k 0 -1", bulks("a b"));
    assert_eq!(restore(&mut client, "k", "1", &payload, "REPLACE ABSTTL").text(), "OK");
    client.check("EXISTS k", ":0");
}

#[test]
fn restore_is_logged_with_its_deadline_and_replays_after_it() {
    let mut client = Server::start_with(&["--appendonly", "yes"]).client();
    client.check("SET k v", "+OK");
    let payload = client.call("DUMP k").bytes().to_vec();
    client.check("MULTI", "+OK");
    restore(&mut client, "kept", "1", &payload, "");
    client.check("PERSIST kept", "+QUEUED");
    restore(&mut client, "gone", "1", &payload, "");
    restore(&mut client, "timed", "90000", &payload, "");
    client.check("EXEC", "*4\r\n+OK\r\n:1\r\n+OK\r\n+OK");
    let deadline = client.call("PEXPIRETIME timed");
    wait_until("a deadline passes", || client.call("EXISTS gone").int() == 0);
    client.check("DEBUG LOADAOF", "+OK");
    client.check("MGET kept gone", bulks("v nil"));
    assert_eq!(client.call("PEXPIRETIME timed"), deadline);
}

#[test]
fn a_stream_with_long_names_in_large_nodes_is_read_back() {
    let settings = ["--stream-node-max-bytes", "0", "--stream-node-max-entries", "1000"];
    let mut client = Server::start_with(&settings).client();
    let name = "n".repeat(8000);
    for number in 1..=700 {
        client.call(&format!("XADD shared 1-{number} {name} 1")).bytes();
        let own = if number == 1 { name.as_str() } else { "short" };
        client.call(&format!("XADD mixed {number}-1 {own} 1")).bytes();
    }
    client.check("XDEL shared 1-1 1-130", ":2");
    let digest = client.call("DEBUG DIGEST");
    client.check("DEBUG RELOAD", "+OK");
    for key in ["shared", "mixed"] {
        let payload = client.call(&format!("DUMP {key}")).bytes().to_vec();
        assert_eq!(restore(&mut client, key, "0", &payload, "REPLACE").text(), "OK");
    }
    assert_eq!(client.call("DEBUG DIGEST"), digest);
}

#[test]
fn the_size_after_a_streams_value_is_padded_only_for_old_servers() {
    let mut client = Server::start_with(&["--rdbcompression", "no"]).client();
    client.check(&format!("XADD k 1-1 f {}", "x".repeat(16_378)), "$3\r\n1-1");
    for (version, end) in [(11, &b"xx\x7f\xff"[..]), (10, b"xx\x00\xff\xff")] {
        client.check(&format!("CONFIG SET rdb-version {version}"), "+OK");
        let payload = client.call("DUMP k").bytes().to_vec();
        assert!(payload.windows(end.len()).any(|bytes| bytes == end), "{version}");
        assert_eq!(restore(&mut client, "k", "0", &payload, "REPLACE").text(), "OK");
    }
}

#[test]
fn a_stream_from_an_old_server_is_logged_in_the_newer_form() {
    let mut old = Server::start_with(&["--rdb-version", "10"]).client();
    old.check(&format!("XADD k 1-1 f {}", "x".repeat(16_378)), "$3\r\n1-1");
    let server = Server::start_with(&["--appendonly", "yes", "--rdbcompression", "no"]);
    assert_eq!(
        restore(&mut server.client(), "k", "0", old.call("DUMP k").bytes(), "REPLACE").text(),
        "OK"
    );
    let log = std::fs::read(server.dir().join("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
    assert!(log.windows(4).any(|bytes| bytes == b"xx\x7f\xff"));
}

#[test]
fn a_damaged_payload_changes_nothing() {
    let mut client = Server::start().client();
    client.check("SADD k a b", ":2");
    let mut payload = client.call("DUMP k").bytes().to_vec();
    payload[5] = payload[3];
    let refusal = |client: &mut Client| restore(client, "k", "0", &payload, "REPLACE").error();
    assert_eq!(refusal(&mut client), "ERR DUMP payload version or checksum are wrong");
    client.check("DEBUG SET-SKIP-CHECKSUM-VALIDATION 1", "+OK");
    assert_eq!(refusal(&mut client), "ERR Bad data format");
    client.check("SCARD k", ":2");
}

#[test]
fn a_payload_has_the_lowest_version_that_is_asked_for_and_holds_it() {
    let mut client = Server::start_with(&["--rdb-version", "9"]).client();
    let version = |dump: Frame| dump.bytes()[dump.bytes().len() - 10];
    client.check("HSET k f v", ":1");
    assert_eq!(version(client.call("DUMP k")), 9);
    assert!(client.call("DEBUG OBJECT k").text().contains(" serializedlength:5 "));
    client.check("HEXPIRE k 100 FIELDS 1 f", "*1\r\n:1");
    assert_eq!(version(client.call("DUMP k")), 12);
}

#[test]
fn migrate_moves_every_type() {
    let dir = Volume::named("redis-8.2").copy();
    let mut source = Server::start_with(&["--dir", dir.path().to_str().unwrap()]).client();
    let target = Server::start();
    let (digest, port) = (source.call("DEBUG DIGEST"), target.port().to_string());
    for database in ["0", "9"] {
        source.check(&format!("SELECT {database}"), "+OK");
        let keys = source.call("KEYS *");
        let head = ["MIGRATE", "127.0.0.1", &port, "", database, "30000", "KEYS", "missing"];
        let keys = keys.items().iter().map(Frame::bytes);
        let words: Vec<_> = head.into_iter().map(str::as_bytes).chain(keys).collect();
        assert_eq!(source.call_args(&words).text(), "OK");
        source.check("DBSIZE", ":0");
    }
    assert_eq!(target.client().call("DEBUG DIGEST"), digest);
}

#[test]
fn migrate_keeps_what_the_target_refuses() {
    let (mut source, server) =
        (Server::start().client(), Server::start_with(&["--requirepass", "pw"]));
    let (mut target, to) = (server.client(), format!("MIGRATE 127.0.0.1 {}", server.port()));
    source.check(&format!("{to} a 0 30000"), "+NOKEY");
    source.check("MSET a 1 b 2", "+OK");
    target.check("AUTH pw", "+OK");
    target.check("SET a 0", "+OK");
    for (rest, cause) in [
        ("b 0 30000 AUTH wrong", "WRONGPASS"),
        ("b 99 30000 AUTH pw", "ERR DB index"),
        ("\"\" 0 30000 AUTH2 default pw KEYS a b", "BUSYKEY"),
    ] {
        let error = source.call(&format!("{to} {rest}")).error();
        assert!(error.starts_with(&format!("ERR Target instance replied with error: {cause}")));
    }
    source.check("MGET a b", bulks("1 nil"));
    assert_eq!(source.info_field("migrate_cached_sockets"), "1");
    target.check("CLIENT KILL TYPE normal", ":1");
    source.check(&format!("{to} a 0 30000 COPY REPLACE AUTH pw"), "+OK");
    source.check("EXISTS a", ":1");
    target.check("MGET a b", bulks("1 2"));
}

#[test]
fn migrate_gives_up_on_a_silent_target() {
    let (mut client, silent) =
        (Server::start().client(), TcpListener::bind("127.0.0.1:0").unwrap());
    client.check("SET k v", "+OK");
    client.check(
        &format!("MIGRATE 127.0.0.1 {} k 0 50", silent.local_addr().unwrap().port()),
        "-IOERR error or timeout reading to target instance",
    );
    client.check("EXISTS k", ":1");
    client.check("COMMAND GETKEYS MIGRATE h 1 \"\" 0 0 AUTH KEYS KEYS a b", bulks("a b"));
}

#[test]
fn a_checksum_of_zero_stands_for_none() {
    let mut client = Server::start().client();
    assert_eq!(
        restore(&mut client, "k", "0", b"\0\x01v\x0b\0\0\0\0\0\0\0\0\0", "REPLACE").text(),
        "OK"
    );
    client.check("GET k", "$1\r\nv");
}
