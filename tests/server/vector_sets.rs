//! Vector sets. `differential/modules/vector_sets.rs` compares their replies with Redis's.

use std::ops::Range;

use fastrand::Rng;

use crate::harness::{Client, DataDir, Frame, Server, rewrite};
use crate::volumes::check_recorded_replies;

fn vector(rng: &mut Rng) -> String {
    (0..8).fold("VALUES 8".into(), |text, _| format!("{text} {}", rng.f32() - 0.5))
}

/// Adds the elements `e0`, `e1` and so on. Each has its number as the attribute `n`.
pub fn fill(client: &mut Client, key: &str, numbers: Range<u32>, options: &str, rng: &mut Rng) {
    for n in numbers.clone() {
        let line =
            format!(r#"VADD {key} {} e{n} EF 30 {options} SETATTR {{"n":{n}}}"#, vector(rng));
        client.send_args(&line.split(' ').map(str::as_bytes).collect::<Vec<_>>());
    }
    numbers.for_each(|_| assert!(!client.read().is_error()));
}

/// Short walks must find nine in ten of the nearest elements, or others that are as near.
pub fn check_recall(client: &mut Client, key: &str, rng: &mut Rng) {
    let mut found = 0;
    for _ in 0..20 {
        let query = format!("VSIM {key} {} COUNT 5 EF 25 WITHSCORES", vector(rng));
        let mut scores = |option| -> Vec<f64> {
            let words = client.call(&format!("{query} {option}")).texts();
            words.chunks(2).map(|pair| pair[1].parse().unwrap()).collect()
        };
        let least = scores("TRUTH")[4];
        found += scores("NOTHREAD").iter().filter(|&&score| score >= least).count();
    }
    assert!(found >= 90, "only {found} of 100");
}

fn filter(client: &mut Client, expression: &str) -> Frame {
    client.call_args(&[b"VSIM", b"set", b"ELE", b"a", b"FILTER", expression.as_bytes()])
}

#[test]
fn the_recorded_sets_give_the_replies_of_redis_from_the_dump_and_from_the_aof() {
    check_recorded_replies("vector-sets");
}

#[test]
fn a_large_set_finds_its_neighbors_after_updates_and_removals() {
    let (mut client, mut rng) = (Server::start().client(), Rng::with_seed(1));
    fill(&mut client, "set", 0..900, "M 8", &mut rng);
    fill(&mut client, "set", 0..100, "M 8", &mut rng);
    check_recall(&mut client, "set", &mut rng);
    let walk = "VSIM set ELE e0 EF 5 COUNT 3 FILTER .n%100==7";
    assert_eq!(client.call(walk), client.call(&format!("{walk} TRUTH")));
    assert!(client.call(&format!("{walk} FILTER-EF 1")).items().len() < 3);

    let usage = |client: &mut Client| client.call("MEMORY USAGE set").int();
    let full_bytes = usage(&mut client);
    (0..900).filter(|n| n % 3 != 0).for_each(|n| client.check(&format!("VREM set e{n}"), ":1"));
    check_recall(&mut client, "set", &mut rng);
    assert!((full_bytes / 4..full_bytes / 2).contains(&usage(&mut client)));
    let mut names: Vec<_> = (0..300).map(|n| format!("e{}", 3 * n)).collect();
    names.sort();
    assert_eq!(client.call("VRANGE set - +").texts(), names);
    assert_eq!(client.call("VRANDMEMBER set 999").sorted_texts(), names);
    names.iter().for_each(|name| client.check(&format!("VREM set {name}"), ":1"));
    client.check("EXISTS set", ":0");
}

#[test]
fn every_kind_of_copy_is_exact() {
    let (dir, mut rng) = (DataDir::new(), Rng::with_seed(2));
    let flags = [&dir.flags()[..], &["--aof-use-rdb-preamble", "no"]].concat();
    let mut client = Server::start_with(&flags).client();
    for option in ["NOQUANT", "Q8", "BIN"] {
        fill(&mut client, option, 0..150, option, &mut rng);
    }
    for name in ["a", "b"] {
        client.check(&format!("VADD reduced REDUCE 3 {} {name}", vector(&mut rng)), ":1");
    }
    let (digest, links) = (client.call("DEBUG DIGEST"), client.call("VLINKS Q8 e7").items().len());
    client.check("COPY Q8 copy", ":1");
    client.check("VREM copy e7", ":1");
    client.check("VCARD copy", ":149");
    client.check("UNLINK copy", ":1");
    client.check("DEBUG RELOAD", "+OK");
    assert_eq!(client.call("DEBUG DIGEST"), digest);
    assert_eq!(client.call("VLINKS Q8 e7").items().len(), links);
    rewrite(&mut client);
    drop(client);
    assert_eq!(Server::start_with(&flags).client().call("DEBUG DIGEST"), digest);
}

#[test]
fn filters_read_json_as_it_is_meant() {
    let mut client = Server::start().client();
    client.check("VADD set VALUES 1 1 a", ":1");
    let attributes =
        br#"{"skip":[{"a":"]"}],"city":"M\u00fcnchen \ud83d\ude00","sold":true,"none":null}"#;
    client.call_args(&[b"VSETATTR", b"set", b"a", attributes]);
    for expression in [".city == 'München 😀'", ".sold == true", "(.none==null)", "!!1e-2"] {
        assert_eq!(filter(&mut client, expression).texts(), ["a"], "{expression}");
    }
    for expression in [".skip", "not .missing", ".sold == false"] {
        assert_eq!(filter(&mut client, expression).texts(), [""; 0], "{expression}");
    }
}

#[test]
fn what_is_too_large_is_refused_at_once() {
    let mut client = Server::start().client();
    client.check("VADD set VALUES 1 1 a SETATTR {}", ":1");
    for deep in ["(", "!", "1**"] {
        assert!(filter(&mut client, &deep.repeat(9000)).error().ends_with("too deeply"));
    }
    assert!(filter(&mut client, &"1+".repeat(40_000)).error().ends_with("64 KiB"));
    assert_eq!(filter(&mut client, &("1+".repeat(30_000) + "1")).texts(), ["a"]);
    let long = format!(r#"{{"a":1,"b":"{}"}}"#, "x".repeat(1 << 20));
    client.call_args(&[b"VSETATTR", b"set", b"a", long.as_bytes()]);
    assert!(filter(&mut client, &(".a+".repeat(3000) + "1")).error().contains("too much work"));
    assert!(client.call("VRANDMEMBER set -9223372036854775808").error().contains("out of range"));

    let mut reduce = |outputs: &str, inputs: usize| {
        let vector = vec![1; 4 * inputs];
        client.call_args(&[b"VADD", b"new", b"REDUCE", outputs.as_bytes(), b"FP32", &vector, b"a"])
    };
    assert!(reduce("65536", 65_536).error().contains("matrix"));
    assert_eq!(reduce("2", 65_537).error(), "ERR invalid vector specification");
    client.check("VADD new STORED abcdefghi a", "-ERR invalid vector specification");
    client.check("VADD set STORED abcd a", "-ERR invalid vector specification");
    client.check("EXISTS new", ":0");
}

#[test]
fn only_the_end_of_a_set_is_announced() {
    let (mut client, mut listener) = Server::start().two_clients();
    client.check("CONFIG SET notify-keyspace-events KA", "+OK");
    listener.call("SUBSCRIBE __keyspace@0__:set");
    for write in ["VADD set VALUES 1 1 a", "VSETATTR set a {}", "VREM set a"] {
        client.check(write, ":1");
    }
    assert_eq!(listener.read().texts()[2], "del");
}

#[test]
fn odd_numbers_are_stored_and_sort_last() {
    let mut client = Server::start().client();
    for (numbers, name) in [("inf 1", "odd"), ("0 0", "zero"), ("1 1", "plain")] {
        client.check(&format!("VADD set VALUES 2 {numbers} {name} NOQUANT"), ":1");
    }
    client.check("DEBUG RELOAD", "+OK");
    let found = client.call("VSIM set VALUES 2 1 0 WITHSCORES").texts();
    assert_eq!(found[2..], ["zero", "0.5", "odd", "0"]);
}

#[test]
fn writes_break_watches_and_obey_users_and_maxmemory() {
    let (mut client, mut other) = Server::start().two_clients();
    client.check("VADD set VALUES 1 1 a", ":1");
    for write in ["VADD set VALUES 1 2 b", "VSETATTR set a {}", "VREM set b"] {
        client.check("WATCH set", "+OK");
        other.check(write, ":1");
        client.check_transaction(["PING"], "*-1");
    }
    client.check("ACL SETUSER reader on nopass %R~set +@read", "+OK");
    other.check("AUTH reader x", "+OK");
    assert_eq!(other.call("VSIM set ELE a").texts(), ["a"]);
    assert!(other.call("VREM set a").error().starts_with("NOPERM"));
    assert!(other.call("VCARD secret").error().starts_with("NOPERM"));
    client.check("CONFIG SET maxmemory 1", "+OK");
    assert!(client.call("VADD set VALUES 1 1 c").error().starts_with("OOM"));
    client.check("VREM set a", ":1");
}
