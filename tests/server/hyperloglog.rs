//! HyperLogLogs. The expected bytes, counts and digests are those of a real Redis.

use std::ops::Range;

use crate::harness::{Client, Server};

const CORRUPT: &str = "-INVALIDOBJ Corrupted HLL object detected";

fn add_numbers(client: &mut Client, key: &str, numbers: Range<u32>) {
    let elements: String = numbers.map(|number| format!(" {number}")).collect();
    client.check(&format!("PFADD {key}{elements}"), ":1");
}

#[test]
fn the_string_has_the_bytes_of_redis_with_its_cached_count() {
    let mut client = Server::start().client();
    client.check("PFADD h a b c", ":1");
    client.check("GET h", b"$27\r\nHYLL\x01\0\0\0\0\0\0\0\0\0\0\x80`\xf3\x80P\xb1\x84K\xfb\x80BZ");
    client.check("PFCOUNT h", ":3");
    client.check("PFADD h b", ":0");
    client.check("GET h", b"$27\r\nHYLL\x01\0\0\0\x03\0\0\0\0\0\0\0`\xf3\x80P\xb1\x84K\xfb\x80BZ");
}

#[test]
fn a_sparse_string_turns_dense_as_in_redis() {
    let mut client = Server::start().client();
    add_numbers(&mut client, "h", 0..1000);
    client.check("PFDEBUG ENCODING h", "+sparse");
    client.check("DEBUG DIGEST-VALUE h", "*1\r\n+14fb62eb4f5e3bc6cca25c32df9142edab3d670c");
    client.check("PFCOUNT h", ":1001");
    add_numbers(&mut client, "h", 1000..5000);
    client.check("PFDEBUG ENCODING h", "+dense");
    add_numbers(&mut client, "h", 5000..10_000);
    client.check("DEBUG DIGEST-VALUE h", "*1\r\n+af12f35a22bde86635049cc7fe6225ee24dd2eb5");
    client.check("PFCOUNT h", ":9987");
}

#[test]
fn a_merge_counts_the_union_and_keeps_the_deadline() {
    let mut client = Server::start().client();
    add_numbers(&mut client, "few", 0..1000);
    add_numbers(&mut client, "many", 500..10_000);
    client.check("PFCOUNT few many none", ":9987");
    client.check("EXPIREAT few 32503680000", ":1");
    client.check("PFMERGE few many none", "+OK");
    client.check("PFCOUNT few", ":9987");
    client.check("EXPIRETIME few", ":32503680000");
}

#[test]
fn pfdebug_shows_and_converts_the_encoding() {
    let mut client = Server::start().client();
    client.check("PFADD h a b", ":1");
    client.check("PFDEBUG DECODE h", "$32\r\nZ:12711 v:2,1 Z:3068 v:1,1 Z:603");
    assert_eq!(client.call("PFDEBUG GETREG h").items()[12_711].int(), 2);
    client.check("PFDEBUG TODENSE h", ":0");
    client.check("PFDEBUG DECODE h", "-ERR HLL encoding is not sparse");
}

#[test]
fn other_and_damaged_strings_are_refused() {
    let mut client = Server::start().client();
    client.check("SET s HYLL", "+OK");
    client.check("PFADD s a", "-WRONGTYPE Key is not a valid HyperLogLog string value.");
    client.check("PFADD h a", ":1");
    client.call("APPEND h hello");
    for command in ["PFCOUNT h", "PFCOUNT h none", "PFMERGE d h", "PFDEBUG TODENSE h"] {
        client.check(command, CORRUPT);
    }
    client.check("EXISTS d", ":0");
}
