//! Hashes, in both of their forms.

use std::collections::BTreeSet;

use crate::harness::{Client, Server, WRONG_TYPE};

pub fn in_both_forms(test: impl Fn(&mut Client)) {
    for entries in ["512", "0"] {
        test(&mut Server::start_with(&["--hash-max-listpack-entries", entries]).client());
    }
}

#[test]
fn fields_are_set_read_and_deleted() {
    in_both_forms(|client| {
        client.check("HSET h a 1 b two a 007", ":2");
        client.check("HMSET h 5 -12", "+OK");
        client.check("HSETNX h a x", ":0");
        client.check("HMGET h a none 5", "*3\r\n$3\r\n007\r\n$-1\r\n$3\r\n-12");
        client.check("HSTRLEN h 5", ":3");
        client.check("HEXISTS h 05", ":0");
        client.check("HLEN h", ":3");
        assert_eq!(client.call("HKEYS h").sorted_texts(), ["5", "a", "b"]);
        assert_eq!(client.call("HVALS h").sorted_texts(), ["-12", "007", "two"]);
        client.check("HDEL h a a none", ":1");
        client.check("HGETDEL h FIELDS 3 b b 5", "*3\r\n$3\r\ntwo\r\n$-1\r\n$3\r\n-12");
        client.check("EXISTS h", ":0");
        client.check("HGETDEL h FIELDS 1 b", "*1\r\n$-1");
    });
}

#[test]
fn numbers_in_fields_are_added_to() {
    in_both_forms(|client| {
        client.check("HINCRBY h n 9223372036854775807", ":9223372036854775807");
        client.check("HINCRBY h n 1", "-ERR increment or decrement would overflow");
        client.check("HINCRBYFLOAT h x 10.5", "$4\r\n10.5");
        client.check("HINCRBYFLOAT h x 0.1", "$4\r\n10.6");
        client.check("HINCRBY h x 1", "-ERR hash value is not an integer");
        client.check("HSET h word a", ":1");
        client.check("HINCRBYFLOAT h word 1", "-ERR hash value is not a float");
        client.check("HINCRBYFLOAT other x inf", "-ERR value is NaN or Infinity");
        client.check("EXISTS other", ":0");
    });
}

#[test]
fn resp3_has_maps_and_pairs() {
    let mut client = Server::start().client().resp3();
    client.check("HGETALL h", "%0");
    client.check("HSET h a 1", ":1");
    client.check("HGETALL h", "%1\r\n$1\r\na\r\n$1\r\n1");
    client.check("HRANDFIELD h -1 WITHVALUES", "*1\r\n*2\r\n$1\r\na\r\n$1\r\n1");
    client.check("HSCAN h 0", "*2\r\n$1\r\n0\r\n*2\r\n$1\r\na\r\n$1\r\n1");
    client.check("HGET h b", "_");
}

#[test]
fn a_hash_outgrows_its_packed_form_by_count_or_by_length() {
    let limits = ["--hash-max-listpack-entries", "2", "--hash-max-listpack-value", "3"];
    let mut client = Server::start_with(&limits).client();
    for growth in ["c 3", "a long", "long 1"] {
        client.call("DEL h");
        client.check("HSET h a 1 b 2", ":2");
        client.check("HSET h b two", ":0");
        client.check("OBJECT ENCODING h", "$8\r\nlistpack");
        client.call(&format!("HSET h {growth}"));
        client.check("OBJECT ENCODING h", "$9\r\nhashtable");
        client.check("HGET h b", "$3\r\ntwo");
    }
}

#[test]
fn a_scan_meets_every_field_while_the_hash_grows() {
    let mut client = Server::start().client();
    let fill = |client: &mut Client, prefix: &str, count: usize| {
        let pairs: String = (0..count).map(|number| format!(" {prefix}:{number} v")).collect();
        client.call(&format!("HSET h{pairs}"));
    };
    fill(&mut client, "old", 1000);
    let (mut cursor, mut met) = ("0".to_owned(), BTreeSet::new());
    loop {
        let reply = client.call(&format!("HSCAN h {cursor} MATCH old:* COUNT 100 NOVALUES"));
        met.extend(reply.items()[1].texts());
        cursor = reply.items()[0].text();
        if cursor == "0" {
            break;
        }
        fill(&mut client, &cursor, 100);
    }
    assert_eq!(met.len(), 1000);
}

#[test]
fn sort_reads_fields() {
    let mut client = Server::start().client();
    client.check("RPUSH ids 1 2 3", ":3");
    client.check("HSET user:1 age 40 name Ann", ":2");
    client.check("HSET user:2 age 30 name Bob", ":2");
    client.check("SORT ids BY user:*->age GET user:*->name", "*3\r\n$-1\r\n$3\r\nBob\r\n$3\r\nAnn");
}

#[test]
fn the_digest_equals_that_of_redis() {
    in_both_forms(|client| {
        client.check("HSET h a 1 b two", ":2");
        client.check("DEBUG DIGEST-VALUE h", "*1\r\n+aaec2dd6dd5d0e6fbdce75b84b029b773e920b00");
        client.check("HEXPIRE h 1000 FIELDS 1 a", "*1\r\n:1");
        client.check("DEBUG DIGEST-VALUE h", "*1\r\n+061eb8544a9d4bf2a62a004ad911f41b427f1132");
    });
}

#[test]
fn bad_requests_are_refused() {
    let mut client = Server::start().client();
    client.check("HSET h a 1 b", "-ERR wrong number of arguments for 'hset' command");
    client.check("HGETDEL h FIELDS 0 a", "-ERR Number of fields must be a positive integer");
    client.check("SET s x", "+OK");
    for command in ["HSET s a 1", "HGET s a", "HLEN s", "HRANDFIELD s", "HGETDEL s FIELDS 9 a"] {
        client.check(command, WRONG_TYPE);
    }
}

#[test]
fn a_pipeline_may_change_the_collections_that_its_later_commands_name() {
    let mut client = Server::start_with(&["--hash-max-listpack-entries", "0"]).client();
    client.check("HSET h a 1", ":1");
    let script = [
        ("HGET h a", "$1\r\n1"),
        ("HGET h", "-ERR wrong number of arguments for 'hget' command"),
        ("DEL h", ":1"),
        ("HGET h a", "$-1"),
        ("SELECT 1", "+OK"),
        ("ZADD h NX 1 a", ":1"),
        ("ZSCORE h a", "$1\r\n1"),
    ];
    client.send_raw(script.map(|(command, _)| format!("{command}\r\n")).concat());
    script.iter().for_each(|(_, reply)| client.expect(reply));
}
