//! Sets, in all three forms.

use std::collections::BTreeSet;
use std::fs;

use crate::harness::{Client, Server, WRONG_TYPE, bulks};

fn packed_and_as_table() -> [Client; 2] {
    let no_packing = ["--set-max-intset-entries", "0", "--set-max-listpack-entries", "0"];
    [Server::start().client(), Server::start_with(&no_packing).client()]
}

#[test]
fn members_are_added_once_and_compared_as_text() {
    for mut client in packed_and_as_table() {
        client.check("SADD set 1 2 2", ":2");
        client.check("SMISMEMBER set 1 01 a", "*3\r\n:1\r\n:0\r\n:0");
        client.check("SADD set 01 1", ":1");
        client.check("SISMEMBER set 01", ":1");
        client.check("SREM set 1 01 x", ":2");
        client.check("SCARD set", ":1");
        let mut client = client.resp3();
        client.check("SMEMBERS set", "~1\r\n$1\r\n2");
        client.check("SREM set 2", ":1");
        client.check("EXISTS set", ":0");
    }
}

#[test]
fn the_form_follows_the_limits() {
    let limits = ["--set-max-intset-entries", "3", "--set-max-listpack-entries", "4"];
    let mut client = Server::start_with(&limits).client();
    client.check("SADD ints 3 -70000 1", ":3");
    client.check("SMEMBERS ints", bulks("-70000 1 3"));
    client.check("OBJECT ENCODING ints", "$6\r\nintset");
    client.check("SADD ints a", ":1");
    client.check("OBJECT ENCODING ints", "$8\r\nlistpack");
    client.check("SADD ints b", ":1");
    client.check("OBJECT ENCODING ints", "$9\r\nhashtable");
    client.check(&format!("SADD long {}", "x".repeat(65)), ":1");
    client.check("OBJECT ENCODING long", "$9\r\nhashtable");
}

#[test]
fn a_move_checks_both_keys_before_it_changes_either() {
    let mut client = Server::start().client();
    client.check("SADD source a", ":1");
    client.check("SET text x", "+OK");
    client.check("SMOVE source text a", WRONG_TYPE);
    client.check("SMOVE source source a", ":1");
    client.check("SMOVE source target b", ":0");
    client.check("SMOVE source target a", ":1");
    client.check("EXISTS source", ":0");
    client.check("SMEMBERS target", bulks("a"));
}

#[test]
fn sets_are_intersected_united_and_subtracted() {
    for mut client in packed_and_as_table() {
        client.check("SADD left 1 2 3 a", ":4");
        client.check("SADD right 2 3 4", ":3");
        assert_eq!(client.call("SINTER left right").sorted_texts(), ["2", "3"]);
        assert_eq!(
            client.call("SUNION left missing right").sorted_texts(),
            ["1", "2", "3", "4", "a"]
        );
        assert_eq!(client.call("SDIFF left missing right").sorted_texts(), ["1", "a"]);
        client.check("SINTERCARD 2 left right LIMIT 1", ":1");
        client.check("SET text x EX 100", "+OK");
        client.check("SINTER missing text", WRONG_TYPE);
        client.check("SUNIONSTORE text left right", ":5");
        client.check("TTL text", ":-1");
        client.check("SINTERSTORE left left right", ":2");
        client.check("SDIFFSTORE left left right", ":0");
        client.check("EXISTS left", ":0");
    }
}

#[test]
fn random_picks_repeat_only_for_a_negative_count() {
    for mut client in packed_and_as_table() {
        client.check("SADD set a b c d", ":4");
        assert_eq!(
            client.call("SRANDMEMBER set 9223372036854775807").sorted_texts(),
            ["a", "b", "c", "d"]
        );
        assert_eq!(BTreeSet::from_iter(client.call("SRANDMEMBER set 3").texts()).len(), 3);
        let repeated = client.call("SRANDMEMBER set -400").texts();
        assert_eq!((repeated.len(), BTreeSet::from_iter(&repeated).len()), (400, 4));

        let mut popped = vec![client.call("SPOP set").text()];
        popped.extend(client.call("SPOP set 2").texts());
        popped.extend(client.call("SPOP set 9223372036854775807").texts());
        popped.sort();
        assert_eq!(popped, ["a", "b", "c", "d"]);
        client.check("EXISTS set", ":0");
        client.check("SPOP set", "$-1");
        client.check("SPOP set 1", "*0");
    }
}

#[test]
fn a_scan_meets_every_lasting_member_while_the_collection_grows_and_shrinks() {
    for (add, score, remove, scan) in
        [("SADD", "", "SREM", "SSCAN"), ("ZADD", "1", "ZREM", "ZSCAN")]
    {
        let mut client = Server::start().client();
        let batch = |name: usize, score: &str| -> String {
            (0..300).map(|index| format!(" {score} {name}:{index}")).collect()
        };
        client.check(&format!("{add} key{}", batch(0, score)), ":300");
        let (mut cursor, mut seen) = ("0".to_owned(), BTreeSet::new());
        for step in 1.. {
            let reply = client.call(&format!("{scan} key {cursor} MATCH 0:* COUNT 8"));
            cursor = reply.items()[0].text();
            seen.extend(reply.items()[1].texts().into_iter().filter(|text| text != score));
            match step {
                _ if cursor == "0" => break,
                1..=20 => client.check(&format!("{add} key{}", batch(step, score)), ":300"),
                21..=40 => client.check(&format!("{remove} key{}", batch(step - 20, "")), ":300"),
                _ => {}
            }
        }
        assert_eq!(seen, batch(0, "").split_whitespace().map(String::from).collect());
    }
}

#[test]
fn a_stored_result_of_too_many_integers_is_packed() {
    let mut client = Server::start_with(&["--set-max-intset-entries", "4"]).client();
    client.check("SADD a 1 2 3 4 5", ":5");
    client.check("SINTERSTORE b a", ":5");
    client.check("OBJECT ENCODING b", "$8\r\nlistpack");
}

#[test]
fn many_inputs_take_no_more_memory_than_their_names() {
    let server = Server::start();
    let mut client = server.client();
    let peak_kib = || {
        let status = fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
        let figure = status.split("VmHWM:").nth(1).and_then(|rest| rest.split_whitespace().next());
        figure.unwrap().parse::<usize>().unwrap()
    };
    for (key, prefix, len) in [("ints", "", 512), ("a", "a", 128), ("b", "b", 128)] {
        let members: String = (0..len).map(|number| format!(" {prefix}{number}")).collect();
        assert_eq!(client.call(&format!("SADD {key}{members}")).int(), len);
    }
    let before_kib = peak_kib();
    client.check(&format!("SUNIONSTORE all{}", " ints".repeat(4000)), ":512");
    client.check(&format!("SDIFFSTORE rest a{}", " b".repeat(2000)), ":128");
    assert!(peak_kib() < before_kib + 10_000);
}
