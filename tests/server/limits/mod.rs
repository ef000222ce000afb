//! The limits of `docs/limits.md`, under a cap on memory, and clients that misbehave.

mod excesses;

use crate::harness::{Server, wait_until};

fn capped_server() -> Server {
    let server = Server::start();
    excesses::cap_memory(server.pid());
    server
}

#[test]
fn what_goes_past_a_limit_is_refused_and_changes_nothing() {
    let server = capped_server();
    let mut bystander = server.client();
    for words in excesses::SETUP {
        assert!(!bystander.call(&words.join(" ")).is_error());
    }
    let digest = bystander.call("DEBUG DIGEST").text();
    for (request, expected) in excesses::all() {
        let mut client = server.client();
        client.send_raw(&request);
        let error = client.read().error();
        assert!(error.contains(expected), "{request:.80}: {error}");
    }
    assert_eq!(bystander.call("KEYS *").sorted_texts(), ["series", "set"]);
    assert_eq!(bystander.call("DEBUG DIGEST").text(), digest);
}

/// Redis 7.2 takes each of these.
#[test]
fn scripts_may_nest_as_deeply_as_in_redis() {
    let mut client = Server::start().client();
    let json = "local j = cjson.new() j.decode_max_depth(1e9) j.encode_max_depth(1e9)";
    for script in [
        &format!("{json} return #j.decode(('['):rep(7990) .. (']'):rep(7990))"),
        &format!(
            "{json} local t = {{1}} for i = 2, 7990 do t = {{t}} end return #j.encode(t) - 15980"
        ),
        "return #cmsgpack.unpack(string.char(145):rep(3990) .. string.char(1))",
        "return ('a'):rep(1e5):find(('a?'):rep(1e5))",
        "return select('#', unpack({}, 1, 7990)) - 7989",
    ] {
        client.check(&format!("EVAL \"{script}\" 0"), ":1");
    }
}

#[test]
fn a_pattern_of_many_stars_ends_wherever_it_is_used() {
    let (mut client, mut subscriber) = Server::start().two_clients();
    let (name, pattern) = ("a".repeat(1000), "a*".repeat(100) + "b");
    client.check(&format!("HSET {name} {name} 1"), ":1");
    client.check(&format!("KEYS {pattern}"), "*0");
    client.check(&format!("HSCAN {name} 0 MATCH {pattern}"), "*2\r\n$1\r\n0\r\n*0");
    subscriber.call(&format!("PSUBSCRIBE {pattern}"));
    client.check(&format!("PUBLISH {name} hello"), ":0");
    client.check(&format!("ACL SETUSER u +get ~{pattern}"), "+OK");
    assert!(client.call(&format!("ACL DRYRUN u GET {name}")).text().contains("no permissions"));
}

#[test]
fn a_filter_that_names_a_list_many_times_holds_it_once() {
    let server = capped_server();
    let (mut client, list) = (server.client(), "1,".repeat(100_000));
    let attributes = format!(r#"{{"a":[{list}1]}}"#);
    client.check("VADD set VALUES 1 1 a", ":1");
    client.call_args(&[b"VSETATTR", b"set", b"a", attributes.as_bytes()]);
    let filter = format!("{}1{}", ".a+.a*(".repeat(120), ")".repeat(120));
    client.check(&format!("VSIM set ELE a FILTER {filter}"), "*0");
}

#[test]
fn a_filter_of_labels_does_not_copy_its_name_for_each_value() {
    let mut client = Server::start().client();
    client.check("TS.CREATE series LABELS a b", "+OK");
    let values: Vec<_> = (0..200_000).map(|value| value.to_string()).collect();
    client.check(&format!("TS.QUERYINDEX {}=({})", "n".repeat(4 << 20), values.join(",")), "*0");
}

#[test]
fn clients_that_never_read_share_the_value_that_they_have_asked_for() {
    let server = capped_server();
    let mut bystander = server.client();
    bystander.check("SETRANGE large 9999999 x", ":10000000");
    let before = bystander.info_number("used_memory");
    let mut deaf: Vec<_> = (0..20).map(|_| server.client()).collect();
    deaf.iter_mut().for_each(|client| client.send_raw("GET large\r\n".repeat(10) + "INCR n\r\n"));
    wait_until("all requests have run", || bystander.call("INCRBY n 0").int() == 20);
    assert!(bystander.info_number("used_memory") < before + (4 << 20));
}

#[test]
fn clients_that_vanish_within_a_command_leave_nothing_behind() {
    let server = capped_server();
    let mut bystander = server.client();
    bystander.check("PING", "+PONG");
    let before = bystander.info_number("used_memory");
    let half_a_value =
        "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$500000000\r\n".to_owned() + &"x".repeat(100_000);
    let starts = ["", "WATCH k\r\nMULTI\r\nSET k v\r\n", "SUBSCRIBE c\r\n", "BLPOP list 0\r\n"];
    for start in starts.iter().cycle().take(100) {
        server.client().send_raw([start, &half_a_value[..]].concat());
    }
    wait_until("they are gone, with their memory", || {
        bystander.info_field("total_connections_received") == "101"
            && bystander.info_field("connected_clients") == "1"
            && bystander.info_number("used_memory") < before + (2 << 20)
    });
    bystander.check("DBSIZE", ":0");
    bystander.check("PUBLISH c hello", ":0");
    bystander.check("RPUSH list a", ":1");
    bystander.check("LLEN list", ":1");
}
