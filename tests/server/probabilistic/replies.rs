//! Replies that differ from the module's on purpose, and those that depend on directives.

use super::numbers;
use crate::harness::{Server, bulks};

#[test]
fn a_digest_of_one_observation_knows_it() {
    let mut client = Server::start().client();
    client.check("TDIGEST.CREATE t", "+OK");
    client.check("TDIGEST.ADD t 5", "+OK");
    for _ in 0..2 {
        client.check("TDIGEST.QUANTILE t 0 0.5 1", bulks("5 5 5"));
        client.check("TDIGEST.CDF t 4 5 6", bulks("0 0.5 1"));
        client.check("TDIGEST.RANK t 4 5 6", "*3\r\n:-1\r\n:0\r\n:1");
        client.check("TDIGEST.TRIMMED_MEAN t 0.1 0.9", "$1\r\n5");
        client.check("DEBUG RELOAD", "+OK");
    }
}

#[test]
fn a_digest_refuses_more_observations_than_it_can_count() {
    let mut client = Server::start().client();
    client.check("TDIGEST.CREATE t", "+OK");
    client.check("TDIGEST.ADD t 1 2", "+OK");
    (0..61).for_each(|_| client.check("TDIGEST.MERGE t 1 t", "+OK"));
    client.check("TDIGEST.MERGE t 1 t", "-ERR T-Digest: overflow detected");
    assert_eq!(client.call("TDIGEST.INFO t").field("Observations").unwrap().int(), 1 << 62);
}

#[test]
fn the_items_of_a_top_k_may_have_any_bytes() {
    let mut client = Server::start().client();
    client.check("TOPK.RESERVE top 2 100 3 0.9", "+OK");
    client.call_args(&[b"TOPK.INCRBY", b"top", b"a\0b", b"2", b"", b"1"]);
    client.check("DEBUG RELOAD", "+OK");
    client.check("TOPK.LIST top", "*2\r\n$3\r\na\0b\r\n$0\r\n");
    let reply = client.call("TOPK.INCRBY top c 5 d x e 9");
    assert!(
        matches!(reply.items(), [expelled, error] if expelled.bytes().is_empty() && error.is_error())
    );
    client.check("TOPK.QUERY top c e", "*2\r\n:1\r\n:0");
}

#[test]
fn a_key_is_no_option_and_an_option_needs_its_value() {
    let mut client = Server::start().client();
    client.check("BF.RESERVE nonscaling 0.1 10", "+OK");
    client.check("BF.INFO nonscaling EXPANSION", "*1\r\n:2");
    client.check("CF.RESERVE c 10 x BUCKETSIZE", "-Couldn't parse BUCKETSIZE");
    client
        .check("CF.RESERVE c 10 BUCKETSIZE 0", "-BUCKETSIZE: value must be in the range [1, 255]");
    client.check(
        "CF.RESERVE c 10 EXPANSION",
        "-ERR wrong number of arguments for 'cf.reserve' command",
    );
    client.check("TOPK.RESERVE top 3", "+OK");
    let info = "*8\r\n+k\r\n:3\r\n+width\r\n:8\r\n+depth\r\n:7\r\n+decay\r\n$3\r\n0.9";
    client.check("TOPK.INFO top", info);
}

#[test]
fn directives_shape_the_filters_that_an_addition_creates() {
    let server = Server::start_with(&["--bf.bloom-capacity", "7", "--cf-initial-size", "8"]);
    let mut client = server.client();
    client.check("CONFIG SET bf-error-rate 0.9 bf-expansion-factor 0 cf-max-expansions 2", "+OK");
    client.check("CONFIG GET bf-error-rate", bulks("bf-error-rate 0.25"));
    client.check("BF.ADD b a", ":1");
    let layer = "bytes:8 bits:64 hashes:3 hashwidth:64 capacity:7 size:1 ratio:0.25";
    assert_eq!(client.call("BF.DEBUG b").texts(), ["size:1", layer]);
    client.check("BF.RESERVE other 0.1 10 EXPANSION 2", "-Nonscaling filters cannot expand");
    client.run(&format!("CF.INSERT c ITEMS{}", numbers(0..10)));
    client.check("CF.ADD c more", "-Maximum expansions reached");
    for (setting, cause) in [
        ("bf-error-rate 1", "Value for `bf-error-rate` must be in the range (0.000000, 1.000000)"),
        ("cf-bucket-size 256", "Value for `cf-bucket-size` must be in the range [1, 255]"),
        ("bf-initial-size x", "Invalid value for `bf-initial-size`"),
    ] {
        assert!(client.call(&format!("CONFIG SET {setting}")).error().ends_with(cause));
    }
}
