//! `INFO keysizes`.

use crate::harness::{Client, Server, wait_until};

fn sizes(client: &mut Client) -> String {
    let info = client.call("INFO keysizes").text().replace("_distrib", "");
    info.lines().skip(1).collect::<Vec<_>>().join(" ")
}

#[test]
fn every_way_to_change_a_key_is_counted() {
    let mut client = Server::start().client();
    for (command, expected) in [
        ("SET k \"\"", "db0_strings_sizes:0=1"),
        ("APPEND k abc", "db0_strings_sizes:2=1"),
        ("SETRANGE k 5000 x", "db0_strings_sizes:4K=1"),
        ("SETBIT k 9000000 1", "db0_strings_sizes:1M=1"),
        ("SADD s 1 2 3 4", "db0_strings_sizes:1M=1 db0_sets_items:4=1"),
        ("SORT s STORE k", "db0_lists_items:4=1 db0_sets_items:4=1"),
        ("LPOP k", "db0_lists_items:2=1 db0_sets_items:4=1"),
        ("ZUNIONSTORE s 1 s", "db0_lists_items:2=1 db0_zsets_items:4=1"),
        ("RENAME s k", "db0_zsets_items:4=1"),
        ("COPY k k DB 2", "db0_zsets_items:4=1 db2_zsets_items:4=1"),
        ("ZPOPMIN k 9", "db2_zsets_items:4=1"),
        ("SWAPDB 0 2", "db0_zsets_items:4=1"),
        ("DEBUG RELOAD", "db0_zsets_items:4=1"),
        ("FLUSHDB", ""),
        ("XADD x * a b", ""),
        ("HSETEX h FXX FIELDS 1 a 1", ""),
        ("HSET h a 1 b 2", "db0_hashes_items:2=1"),
    ] {
        assert!(!client.call(command).is_error(), "{command}");
        assert_eq!(sizes(&mut client), expected, "{command}");
        client.check("DEBUG KEYSIZES-HIST-ASSERT 1", "+OK");
    }
    client.call("HPEXPIRE h 1 FIELDS 1 a");
    client.check("SET k v PX 1", "+OK");
    wait_until("the sweep is counted", || sizes(&mut client) == "db0_hashes_items:1=1");
}

#[test]
fn memory_is_counted_only_from_the_start() {
    let mut client = Server::start_with(&["--key-memory-histograms", "yes"]).client();
    client.check("RPUSH l a b", ":2");
    client.check(&format!("LSET l 0 {}", "x".repeat(1500)), "+OK");
    client.check("RENAME l m", "+OK");
    client.check("SET k v", "+OK");
    let lengths = "db0_strings_sizes:1=1 db0_lists_items:2=1";
    assert_eq!(sizes(&mut client), format!("{lengths} db0_lists_sizes:1K=1"));
    client.check("DEBUG KEYSIZES-HIST-ASSERT 1", "+OK");
    client.check("CONFIG SET key-memory-histograms no", "+OK");
    assert_eq!(sizes(&mut client), lengths);
    client.check(
        "CONFIG SET key-memory-histograms yes",
        "-ERR CONFIG SET failed (possibly related to argument 'key-memory-histograms') - memory \
         tracking cannot be enabled at runtime",
    );
}
