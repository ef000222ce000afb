//! `SORT` and `SORT_RO`.

use crate::harness::{Server, WRONG_TYPE, bulks};

#[test]
fn elements_are_sorted_as_numbers_or_as_text() {
    let mut client = Server::start().client();
    client.check("RPUSH list 10 -1.5 9 1e0", ":4");
    client.check("SORT list", bulks("-1.5 1e0 9 10"));
    client.check("SORT list ALPHA", bulks("-1.5 10 1e0 9"));
    client.check("SORT_RO list DESC LIMIT 1 2", bulks("9 1e0"));
    client.check("SORT list LIMIT 3 9223372036854775807", bulks("10"));
    client.check("SORT missing", "*0");
    client.check("SORT_RO list STORE copy", "-ERR syntax error");
    client.check("RPUSH list x", ":5");
    client.check("SORT list", "-ERR One or more scores can't be converted into double");
    client.check("SET text x", "+OK");
    client.check("SORT text", WRONG_TYPE);
}

#[test]
fn weights_and_results_come_from_other_keys() {
    let mut client = Server::start().client();
    client.check("SADD ids a b c d", ":4");
    client.check("MSET weight:a 3 weight:b 1 weight:d 1 name:a Ann name:b Bo", "+OK");
    client.check("SORT ids BY weight:*", bulks("c b d a"));
    client.check("SORT ids BY weight:* DESC LIMIT 0 2 GET # GET name:*", bulks("a Ann d nil"));
}

#[test]
fn an_arrow_names_a_field_of_a_hash() {
    let mut client = Server::start().client();
    client.check("RPUSH ids a b c", ":3");
    client.check("HSET user:a age 40 name Ann", ":2");
    client.check("HSET user:b age 30", ":1");
    client.check("MSET user:c text user:c-> arrow", "+OK");
    client.check("SORT ids BY user:*->age GET # GET user:*->name", bulks("c nil b nil a Ann"));
    client.check("SORT ids ALPHA GET user:*->", bulks("nil nil arrow"));
}

#[test]
fn a_pattern_without_a_star_keeps_the_order() {
    let mut client = Server::start().client();
    client.check("RPUSH list c a b", ":3");
    client.check("SORT list BY nosort DESC LIMIT 0 2", bulks("b a"));
    client.check("ZADD ranked 1 z 2 y 3 x", ":3");
    client.check("SORT ranked BY nosort LIMIT 1 5", bulks("y x"));
    // A set has no order that a replica would share.
    client.check("SADD set c a b", ":3");
    client.check("SORT set BY nosort STORE copy", ":3");
    client.check("LRANGE copy 0 -1", bulks("a b c"));
}

#[test]
fn a_stored_result_replaces_the_destination() {
    let mut client = Server::start().client();
    client.check("RPUSH list 2 1", ":2");
    client.check("SET name:1 one", "+OK");
    client.check("SORT list GET name:* STORE list", ":2");
    client.check("LRANGE list 0 -1", "*2\r\n$3\r\none\r\n$0\r\n");
    client.check("SORT missing STORE list", ":0");
    client.check("EXISTS list", ":0");
}
