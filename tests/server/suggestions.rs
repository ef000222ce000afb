//! Suggestions. `differential/modules/suggestions.rs` has the replies of Redis's module, and the copies.

use crate::harness::{Server, rewrite};

#[test]
fn a_suggestion_keeps_its_payload_and_may_sink_to_a_score_of_zero() {
    let flags = ["--appendonly", "yes", "--aof-use-rdb-preamble", "no"];
    let mut client = Server::start_with(&flags).client();
    client.check("FT.SUGADD k word 2 PAYLOAD first", ":1");
    client.check("FT.SUGADD k word -2 INCR", ":1");
    rewrite(&mut client);
    for reload in ["DEBUG LOADAOF", "DEBUG RELOAD"] {
        client.check(reload, "+OK");
        assert_eq!(
            client.call("FT.SUGGET k w WITHSCORES WITHPAYLOADS").texts(),
            ["word", "0", "first"]
        );
    }
    client.check("TYPE k", "+trietype0");
    client.check("FT.SUGDEL k word", ":1");
    client.check("EXISTS k", ":0");
}

#[test]
fn trim_drops_what_is_ten_times_worse_than_the_best() {
    let mut client = Server::start().client();
    for (text, score) in [("aa", 100), ("ab", 11), ("ac", 9)] {
        client.call(&format!("FT.SUGADD k {text} {score}"));
    }
    assert_eq!(client.call("FT.SUGGET k a TRIM").texts(), ["aa", "ab"]);
    assert_eq!(client.call("FT.SUGGET k a MAX 1").texts(), ["aa"]);
}

#[test]
fn long_texts_and_other_types_are_refused() {
    let mut client = Server::start().client();
    let too_long = "-ERR a suggestion can have at most 255 characters";
    client.check(&format!("FT.SUGADD k {} 1", "é".repeat(256)), too_long);
    client.check(&format!("FT.SUGGET k {}", "a".repeat(100)), "-Invalid query");
    client.check("SET k text", "+OK");
    for command in ["FT.SUGADD k a 1", "FT.SUGGET k a", "FT.SUGDEL k a", "FT.SUGLEN k"] {
        assert!(client.call(command).error().starts_with("WRONGTYPE"));
    }
}
