//! A document among the other keys: notifications, watches, access rules, scripts and memory.

use super::{array_of, check, check_text, record, set, words};
use crate::harness::{Server, wait_until};

#[test]
fn each_write_announces_itself_by_its_name() {
    let server = Server::start_with(&["--notify-keyspace-events", "Kdgno"]);
    let (mut listener, mut writer) = server.two_clients();
    listener.call("SUBSCRIBE __keyspace@0__:doc");
    for (line, expected) in [
        (r#"JSON.SET doc $ {"n":1,"b":true,"s":"","l":[]}"#, "new json.set"),
        ("JSON.SET doc .n 1 NX", ""),
        ("JSON.MSET doc .n 2 doc .x.y 1", "json.mset"),
        ("JSON.MERGE doc .n 3", "json.merge"),
        ("JSON.NUMINCRBY doc .n 1", "json.numincrby"),
        ("JSON.NUMMULTBY doc .n 1", "json.nummultby"),
        ("JSON.NUMPOWBY doc .n 1", "json.numpowby"),
        ("JSON.NUMINCRBY doc $.s 1", ""),
        ("JSON.TOGGLE doc .b", "json.toggle"),
        (r#"JSON.STRAPPEND doc .s "x""#, "json.strappend"),
        ("JSON.ARRPOP doc $.l", ""),
        ("JSON.ARRAPPEND doc .l 1 2", "json.arrappend"),
        ("JSON.ARRINSERT doc .l 0 1", "json.arrinsert"),
        ("JSON.ARRPOP doc .l", "json.arrpop"),
        ("JSON.ARRTRIM doc .l 0 9", "json.arrtrim"),
        ("JSON.CLEAR doc .l", "json.clear"),
        ("JSON.CLEAR doc .l", ""),
        ("JSON.FORGET doc .n", "json.del"),
        ("JSON.SET doc $ [1]", "json.set"),
        ("JSON.DEL doc [0]", "json.del"),
    ] {
        assert!(!writer.call_args(&words(line)).is_error(), "{line}");
        writer.check("PUBLISH __keyspace@0__:doc end", ":1");
        let events = std::iter::repeat_with(|| listener.read().texts().remove(2));
        assert_eq!(
            events.take_while(|it| it != "end").collect::<Vec<_>>().join(" "),
            expected,
            "{line}"
        );
    }
}

#[test]
fn only_a_change_breaks_a_watch_or_reaches_a_tracking_client() {
    let server = Server::start();
    let (mut watcher, mut writer) = (server.client().resp3(), server.client());
    set(&mut writer, "doc", "[1]");
    watcher.check("CLIENT TRACKING ON", "+OK");
    watcher.check("JSON.MGET other doc [0]", "*2\r\n_\r\n$1\r\n1");
    watcher.check("WATCH doc", "+OK");
    writer.check("JSON.DEL doc [5]", ":0");
    watcher.check_transaction(["PING"], "*1\r\n+PONG");
    watcher.check("WATCH doc", "+OK");
    writer.check("JSON.ARRAPPEND doc . 2", ":2");
    watcher.expect(">2\r\n$10\r\ninvalidate\r\n*1\r\n$3\r\ndoc");
    watcher.check_transaction(["PING"], "_");
}

#[test]
fn it_is_a_key_like_any_other() {
    let client = &mut Server::start().client();
    set(client, "doc", &array_of((0..100).map(record)));
    client.check("COPY doc copy", ":1");
    client.check("PEXPIREAT doc 4102444800000", ":1");
    check(client, "JSON.SET doc [50].id null", "+OK");
    check_text(client, "JSON.GET copy [50].id", "50");
    set(client, "doc", "1");
    client.check("PEXPIRETIME doc", ":4102444800000");
    client.check("SCAN 0 MATCH d* TYPE ReJSON-RL", "*2\r\n$1\r\n0\r\n*1\r\n$3\r\ndoc");
    client
        .check("EVAL \"return redis.call('JSON.NUMINCRBY', KEYS[1], '$', 2)\" 1 doc", "$3\r\n[3]");
    client.check("SET text x", "+OK");
    client.check("JSON.GET text", "-Existing key has wrong Redis type");
    assert!(client.call("GET doc").error().starts_with("WRONGTYPE"));
}

#[test]
fn access_rules_cover_every_key_that_a_command_reaches() {
    let client = &mut Server::start().client();
    client.check("ACL SETUSER reader +@json %R~open:*", "+OK");
    client.check("ACL DRYRUN reader JSON.MGET open:1 open:2 $", "+OK");
    for line in
        ["JSON.MGET open:1 secret $", "JSON.DEBUG MEMORY secret", "JSON.DEL open:1", "GET open:1"]
    {
        assert!(
            client.call(&format!("ACL DRYRUN reader {line}")).text().contains("no permissions"),
            "{line}"
        );
    }
    client.check("ACL DRYRUN reader JSON.DEBUG HELP", "+OK");
}

#[test]
fn its_rows_are_those_of_a_module() {
    let info = Server::start().client().call("COMMAND INFO json.set");
    let row = info.items()[0].items();
    assert_eq!(
        (row[2].texts(), row[6].texts().join(" ")),
        (["write", "denyoom", "module"].map(String::from).into(), "@write @json".into())
    );
}

#[test]
fn documents_take_little_more_than_their_text() {
    let client = &mut Server::start().client();
    let members = (0..5000).map(|number| format!(r#""user:{number}":{}"#, record(number)));
    for documents in [
        (0..5000).map(record).collect(),
        (0..500).map(|_| array_of((0..10).map(record))).collect(),
        vec![array_of((0..5000).map(record))],
        vec![format!("{{{}}}", members.collect::<Vec<_>>().join(","))],
    ] {
        let (before, mut reported) = (client.info_number("used_memory"), 0);
        for (number, document) in documents.iter().enumerate() {
            set(client, &format!("doc:{number}"), document);
            reported += client.call(&format!("MEMORY USAGE doc:{number}")).int() as usize;
        }
        let text_bytes: usize = documents.iter().map(String::len).sum();
        assert!(reported < text_bytes * 13 / 10, "{reported} for {text_bytes}");
        wait_until("the buffers have shrunk", || {
            client.info_number("used_memory").abs_diff(before + reported) < reported / 6
        });
        client.check("FLUSHALL SYNC", "+OK");
    }
}

#[test]
fn a_large_document_that_is_replaced_is_freed_in_the_background() {
    let client = &mut Server::start_with(&["--lazyfree-lazy-server-del", "yes"]).client();
    set(client, "doc", &array_of((0..2000).map(record)));
    set(client, "doc", "1");
    wait_until("it is freed", || client.info_field("lazyfreed_objects") == "1");
}
