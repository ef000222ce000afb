//! No short request makes a sketch take much memory or time.

use super::numbers;
use crate::harness::{Client, Server};

fn limit_to(client: &mut Client, room_bytes: usize) -> usize {
    let limit_bytes = client.info_number("used_memory") + room_bytes;
    client.check(&format!("CONFIG SET maxmemory {limit_bytes}"), "+OK");
    limit_bytes
}

#[test]
fn nothing_is_reserved_or_written_past_maxmemory() {
    let mut client = Server::start().client();
    let creations = [
        "BF.RESERVE bloom 0.01 100000000",
        "CF.RESERVE cuckoo 100000000",
        "CMS.INITBYDIM counts 10000000 4",
        "TOPK.RESERVE top 5 10000000 2 0.9",
    ];
    creations.iter().for_each(|create| client.check(create, "+OK"));
    client.check("CF.ADD cuckoo a", ":1");
    client.check("BF.RESERVE growing 0.01 500 EXPANSION 32768", "+OK");
    let headers = ["BF.SCANDUMP bloom 0", "CF.SCANDUMP cuckoo 0"].map(|it| client.call(it));
    client.check("CMS.INITBYDIM restored 2000000 1", "+OK");
    let payload = client.call("DUMP restored");
    let limit_bytes = limit_to(&mut client, 4 << 20);
    assert!(
        client.call_args(&[b"RESTORE", b"new", b"0", payload.bytes()]).error().starts_with("OOM")
    );
    for create in creations
        .into_iter()
        .chain(["TOPK.RESERVE k 1000000", "BF.INSERT k CAPACITY 99999999 ITEMS a"])
    {
        let error = client.call(&create.replacen(' ', " new-", 1)).error();
        assert!(error.contains("Insufficient memory"), "{create}: {error}");
    }
    for (name, header) in [b"BF.LOADCHUNK", b"CF.LOADCHUNK"].into_iter().zip(headers) {
        let reply = client.call_args(&[name, b"new", b"1", header.items()[1].bytes()]);
        assert_eq!(reply.error(), "ERR Insufficient memory to create filter");
    }
    let digest = client.call("DEBUG DIGEST");
    for start in [
        "BF.MADD bloom",
        "BF.MADD growing",
        "CF.INSERT cuckoo ITEMS",
        "CMS.INCRBY counts",
        "TOPK.ADD top",
    ] {
        assert!(client.call(&format!("{start}{}", numbers(0..2000))).error().starts_with("OOM"));
    }
    assert_eq!(client.call("DEBUG DIGEST"), digest);
    let added =
        (0..1000).take_while(|item| !client.call(&format!("BF.ADD bloom {item}")).is_error());
    assert!((10..100).contains(&added.count()));
    assert!(client.info_number("used_memory") < limit_bytes + (64 << 10));
}

#[test]
fn a_full_cache_evicts_other_keys_for_a_filter() {
    // The filter has no deadline, so it is not evicted itself.
    let mut client = Server::start_with(&["--maxmemory-policy", "volatile-lru"]).client();
    let value = "x".repeat(4000);
    (0..2000).for_each(|key| client.check(&format!("SET {key} {value} EX 1000"), "+OK"));
    limit_to(&mut client, 0);
    client.check("BF.RESERVE bloom 0.01 2000000", "+OK");
    (0..200).for_each(|item| client.run(&format!("BF.ADD bloom {item}")));
    assert!(client.info_number("evicted_keys") > 100);
}

#[test]
fn a_header_or_a_payload_takes_no_memory_for_zeros() {
    let mut client = Server::start().client();
    client.check("BF.RESERVE large 0.01 50000000", "+OK");
    client.check("BF.ADD large a", ":1");
    let (header, payload) = (client.call("BF.SCANDUMP large 0"), client.call("DUMP large"));
    assert!(payload.bytes().len() < 1 << 20);
    client.call_args(&[b"BF.LOADCHUNK", b"blank", b"1", header.items()[1].bytes()]);
    client.call_args(&[b"RESTORE", b"copy", b"0", payload.bytes()]);
    client.check("BF.EXISTS copy a", ":1");
    client.check("BF.CARD blank", ":1");
    assert!(client.info_number("used_memory_peak") < 20 << 20);
}

#[test]
fn a_command_that_would_take_very_long_is_refused() {
    let mut client = Server::start().client();
    for (create, start) in [
        ("CMS.INITBYDIM counts 1 65536", "CMS.QUERY counts"),
        ("BF.RESERVE bloom 0.01 1 EXPANSION 1", "BF.MADD bloom"),
        ("TOPK.RESERVE top 100000", "TOPK.ADD top"),
        ("CF.RESERVE cuckoo 600 BUCKETSIZE 255 MAXITERATIONS 65535", "CF.INSERT cuckoo ITEMS"),
    ] {
        client.check(create, "+OK");
        let expected = "-ERR too much work for one command on a sketch of this shape";
        client.check(&format!("{start}{}", numbers(0..20_000)), expected);
    }
    client.check("CF.RESERVE tiny 2 BUCKETSIZE 1 MAXITERATIONS 1", "+OK");
    let replies = client.call(&format!("CF.INSERT tiny ITEMS{}", " same".repeat(2100)));
    assert_eq!(replies.items()[2099].error(), "ERR Insufficient memory");
    assert_eq!(client.call("CF.INFO tiny").field("Number of filters").unwrap().int(), 1025);
}

#[test]
fn the_layers_and_tables_that_a_command_adds_count_as_its_work() {
    let mut client = Server::start().client();
    let insert = format!("BF.INSERT bloom CAPACITY 1 EXPANSION 1 ITEMS{}", numbers(0..5000));
    assert!(client.call(&insert).error().contains("too much work"));
    client.check("EXISTS bloom", ":0");

    // So many items leave room for the work of one more table.
    client.check("CF.RESERVE cuckoo 2 BUCKETSIZE 1 MAXITERATIONS 65535", "+OK");
    client.call(&format!("CF.INSERTNX cuckoo ITEMS{}{}", numbers(0..10), " 0".repeat(16_373)));
    assert_eq!(client.call("CF.INFO cuckoo").field("Number of filters").unwrap().int(), 2);
}

#[test]
fn a_copy_takes_its_memory_at_once() {
    let mut client = Server::start().client();
    client.check("CMS.INITBYDIM first 4000 500", "+OK");
    client.call("CMS.INCRBY first a 1");
    let (before, size) =
        (client.info_number("used_memory"), client.call("MEMORY USAGE first").int() as usize);
    client.check("COPY first second", ":1");
    let after = client.info_number("used_memory");
    assert!(size > 4 << 20 && after > before + size * 9 / 10, "{size}, {before}, {after}");
}

#[test]
fn a_compaction_that_would_take_long_is_refused_or_left_out() {
    let mut client = Server::start().client();
    client.check("CF.RESERVE wide 510 BUCKETSIZE 255 MAXITERATIONS 1 EXPANSION 32768", "+OK");
    let items: String = (0..600).map(|item| format!(" {item}")).collect();
    client.call(&format!("CF.INSERT wide ITEMS{items}"));
    assert!(client.call("CF.COMPACT wide").error().contains("too much work"));
    (0..300).for_each(|item| client.check(&format!("CF.DEL wide {item}"), ":1"));
    assert_eq!(client.call("CF.INFO wide").items()[5].int(), 2);
}

#[test]
fn what_a_slow_replica_is_owed_leaves_room_for_a_sketch() {
    let server = Server::start_with(&["--maxmemory", "10mb", "--repl-diskless-sync-delay", "0"]);
    let (mut client, mut stalled) = server.two_clients();
    assert!(stalled.call("PSYNC ? -1").text().starts_with("FULLRESYNC"));
    let set = format!("SET a {}", "x".repeat(100_000));
    (0..300).for_each(|_| client.check(&set, "+OK"));
    assert!(client.info_number("used_memory") > 10 << 20);
    client.check("BF.RESERVE filter 0.01 100000", "+OK");
}
