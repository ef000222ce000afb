//! Time series: replies, rules between keys, and what concerns the rest of the server.
//!
//! `differential/modules/time_series.rs` has far more replies, as the real module gave them.

use crate::cluster::Cluster;
use crate::harness::{Client, DataDir, Frame, Server, bulks, rewrite, wait_until};
use crate::replication::{follow, wait_until_level};

/// The samples of a range, as `time=value` with spaces between them.
#[track_caller]
fn samples(client: &mut Client, command: &str) -> String {
    let row = |row: &Frame| {
        let values: Vec<_> = row.items()[1..].iter().map(Frame::text).collect();
        format!("{}={}", row.items()[0].int(), values.join(","))
    };
    client.call(command).items().iter().map(row).collect::<Vec<_>>().join(" ")
}

/// The source and the destinations that `TS.INFO` names.
#[track_caller]
fn links(client: &mut Client, key: &str) -> String {
    let info = client.call(&format!("TS.INFO {key}"));
    let source = info.field("sourceKey").filter(|it| **it != Frame::NullBulk);
    let rules = info.field("rules").unwrap().items().iter();
    let destinations = rules.map(|rule| format!(">{}", rule.items()[0].text()));
    source.map(|it| format!("<{}", it.text())).into_iter().chain(destinations).collect()
}

const RULE: &str = "TS.CREATE raw; TS.CREATE sums; TS.CREATERULE raw sums AGGREGATION sum 10";

#[test]
fn the_recorded_folder_gives_its_replies() {
    crate::volumes::check_recorded_replies("time-series");
}

#[test]
fn values_are_printed_as_by_the_module() {
    let (mut client, other) = Server::start().two_clients();
    client.run(
        "TS.ADD k 1 0.125; TS.MADD k 2 10 k 3 5e15 k 4 -0 k 5 1.5; TS.INCRBY k inf TIMESTAMP 6",
    );
    client.check("TS.ADD k 7 nan", ":7");
    assert_eq!(
        samples(&mut client, "TS.RANGE k - +"),
        "1=1.25E-1 2=10 3=5E15 4=-0 5=1.5 6=Infinity 7=NaN"
    );
    client.check("TS.RANGE k 1 1", "*1\r\n*2\r\n:1\r\n+1.25E-1");
    other.resp3().check("TS.RANGE k 1 1", "*1\r\n*2\r\n:1\r\n,0.125");
    client.check("TYPE k", "+TSDB-TYPE");
    client.check("SCAN 0 TYPE TSDB-TYPE", "*2\r\n$1\r\n0\r\n*1\r\n$1\r\nk");
}

#[test]
fn a_time_weighted_average_follows_the_line_through_the_samples_that_count() {
    let mut client = Server::start().client();
    client.run("TS.ADD k 0 0; TS.MADD k 10 100 k 15 nan k 40 40");
    let twa =
        |filter| format!("TS.RANGE k - + {filter} AGGREGATION twa 10 BUCKETTIMESTAMP + EMPTY");
    assert_eq!(samples(&mut client, &twa("")), "10=50 20=90 30=70 40=50 50=40");
    assert_eq!(samples(&mut client, &twa("FILTER_BY_VALUE 0 50")), "10=5 20=15 30=25 40=35 50=40");
}

#[test]
fn bad_input_is_refused_and_changes_nothing() {
    let mut client = Server::start().client();
    client.run("TS.ADD k 5 1 LABELS a b; TS.ADD k 9223372036854775807 2; SET text x");
    let digest = client.call("DEBUG DIGEST");
    for (command, part) in [
        ("TS.ADD new 1 1 CHUNK_SIZE 1048584", "CHUNK_SIZE value must be"),
        ("TS.ADD new -1 1", "nonnegative"),
        ("TS.ADD k 5 2", "update is not supported"),
        ("TS.ADD text 5 2", "not a TSDB key"),
        ("TS.INCRBY new 1 TIMESTAMP", "invalid timestamp"),
        ("TS.INCRBY new 1 TIMESTAMP -5", "nonnegative"),
        ("TS.ALTER k RETENTION 5 LABELS a (b)", "parse LABELS"),
        (&format!("TS.ALTER k LABELS{}", " a b".repeat(1025)), "at most 1024 labels"),
        (&format!("TS.QUERYINDEX{}", " a=b".repeat(1025)), "at most 1024 filters"),
        (&format!("TS.MGET SELECTED_LABELS{} FILTER a=b", " a".repeat(51)), "max size"),
        (&format!("TS.RANGE k - + AGGREGATION min{} 1", ",min".repeat(16)), "Too many"),
        ("TS.RANGE k - + AGGREGATION sum 1 EMPTY", "more than 1000000 buckets"),
        ("TS.RANGE k 6 9999999999 AGGREGATION twa 1 EMPTY", "more than 1000000 buckets"),
        (
            "TS.MREVRANGE - + COUNT 1 AGGREGATION sum 1 EMPTY FILTER a=b GROUPBY a REDUCE sum",
            "more than",
        ),
        ("TS.LOADCHUNK k 48 1 5 0 x", "not later"),
        ("TS.LOADCHUNK k 48 18446744073709551615 9223372036854775808 0 x", "damaged"),
        ("TS.GET text", "ERR WRONGTYPE"),
    ] {
        client.check_error(command, part);
    }
    assert_eq!(client.call("DEBUG DIGEST"), digest);
    assert_eq!(samples(&mut client, "TS.RANGE k - + COUNT 2 AGGREGATION sum 1 EMPTY"), "5=1 6=0");
    let longest =
        "TS.REVRANGE k - + ALIGN 9223372036854775806 AGGREGATION count 9223372036854775807";
    assert_eq!(samples(&mut client, longest), "9223372036854775806=1 0=1");
}

#[test]
fn a_reply_ends_at_its_limit() {
    let mut client = Server::start_with(&["--proto-max-bulk-len", "1mb"]).client();
    client.run("TS.ADD k 0 1; TS.ADD k 100000 1");
    client.check_error("TS.RANGE k - + AGGREGATION sum 1 EMPTY", "proto-max-bulk-len");
    assert_eq!(client.call("TS.RANGE k - + AGGREGATION sum 10 EMPTY").items().len(), 10_001);
}

#[test]
fn a_key_may_be_named_like_an_option() {
    let mut client = Server::start().client();
    client.run("TS.CREATE labels RETENTION 5; TS.ADD count 1 1");
    assert_eq!(client.call("TS.INFO labels").field("labels"), Some(&Frame::Array(vec![])));
    assert_eq!(samples(&mut client, "TS.RANGE count - +"), "1=1");
}

#[test]
fn a_destination_follows_late_samples_and_deletions() {
    let mut client = Server::start().client();
    client.run(RULE);
    for (command, expected) in [
        ("TS.MADD raw 1 1 raw 2 2 raw 31 4", "0=3 30=4"),
        ("TS.ADD raw 15 8", "0=3 10=8 30=4"),
        ("TS.ADD raw 25 nan", "0=3 10=8 30=4"),
        ("TS.ADD raw 1 16 ON_DUPLICATE sum", "0=19 10=8 30=4"),
        ("TS.DEL raw 2 15", "0=17 30=4"),
        ("TS.DEL raw 20 +", "0=17"),
        ("TS.MADD raw 3 1 raw 41 1", "0=18 40=1"),
    ] {
        client.run(command);
        assert_eq!(samples(&mut client, "TS.RANGE sums - + LATEST"), expected, "{command}");
    }
}

#[test]
fn a_rule_follows_renames_and_ends_with_either_key() {
    let mut client = Server::start().client();
    for (commands, source, destination, expected) in [
        ("RENAME raw a; RENAME sums b", "a", "b", [">b", "<a"]),
        ("COPY raw a; COPY sums b", "a", "b", ["", ""]),
        ("COPY raw a; COPY sums b", "raw", "sums", [">sums", "<raw"]),
        ("DEL sums; TS.CREATE sums", "raw", "sums", ["", ""]),
        ("DEL raw; TS.CREATE raw", "raw", "sums", ["", ""]),
        ("PEXPIREAT sums 1; TS.CREATE a; RENAME a sums", "raw", "sums", ["", ""]),
        ("RENAME raw sums; TS.CREATE raw", "raw", "sums", ["", ""]),
        ("MOVE raw 1; TS.CREATE raw", "raw", "sums", ["", ""]),
        ("MOVE raw 1; MOVE sums 1; SELECT 1", "raw", "sums", [">sums", "<raw"]),
        ("TS.DELETERULE raw sums", "raw", "sums", ["", ""]),
        ("DEBUG RELOAD", "raw", "sums", [">sums", "<raw"]),
    ] {
        client.run(&format!("FLUSHALL; SELECT 0; {RULE}; {commands}"));
        assert_eq!(
            [source, destination].map(|key| links(&mut client, key)),
            expected,
            "{commands}"
        );
        client.run(&format!("TS.MADD {source} 1 5 {source} 11 5"));
        let written = samples(&mut client, &format!("TS.RANGE {destination} - +"));
        assert_eq!(written, if expected[0].is_empty() { "" } else { "0=5" }, "{commands}");
    }
}

#[test]
fn a_dump_has_no_rules() {
    let mut client = Server::start().client();
    client.run(&format!("{RULE}; TS.ALTER raw LABELS a b; TS.ADD raw 1 1"));
    let payload = client.call("DUMP raw");
    for key in [&b"copy"[..], b"raw"] {
        assert_eq!(
            client.call_args(&[b"RESTORE", key, b"0", payload.bytes(), b"REPLACE"]).text(),
            "OK"
        );
    }
    assert_eq!(["raw", "copy", "sums"].map(|key| links(&mut client, key)), [""; 3]);
    assert_eq!(client.call("TS.MGET FILTER a=b").items()[0].items()[0].text(), "copy");
    assert_eq!(samples(&mut client, "TS.RANGE copy - +"), "1=1");
}

#[test]
fn a_write_to_a_destination_breaks_watches_and_caches() {
    let server = Server::start();
    let ((mut watcher, mut writer), mut cacher) = (server.two_clients(), server.client().resp3());
    writer.run(&format!("{RULE}; TS.ADD raw 1 1"));
    watcher.run("WATCH sums");
    writer.run("TS.ADD raw 2 1");
    watcher.check_transaction(["PING"], "*1\r\n+PONG");
    for command in ["TS.ADD raw 11 1", "TS.ADD raw 3 1", "TS.DEL raw 1 1"] {
        watcher.run("WATCH sums");
        cacher.run("CLIENT TRACKING ON; TS.GET sums");
        writer.run(command);
        watcher.check_transaction(["PING"], "*-1");
        cacher.expect(">2\r\n$10\r\ninvalidate\r\n*1\r\n$4\r\nsums");
    }
}

#[test]
fn notifications_are_the_modules() {
    let (mut listener, mut writer) =
        Server::start_with(&["--notify-keyspace-events", "Egdn"]).two_clients();
    listener.call("PSUBSCRIBE *");
    for (command, expected) in [
        ("TS.CREATE a", "new a, ts.create a"),
        ("TS.ADD b 0 1", "new b, ts.add b"),
        ("TS.CREATERULE a b AGGREGATION sum 10", "ts.createrule:src a, ts.createrule:dest b"),
        ("TS.MADD a 11 1 a 21 1", "ts.add:dest b, ts.add a, ts.add a"),
        ("TS.INCRBY a 1 TIMESTAMP 31", "ts.add:dest b, ts.incrby a"),
        ("TS.DECRBY a 1 TIMESTAMP 31", "ts.decrby a"),
        ("TS.DEL a 0 15", "ts.del a"),
        ("TS.ALTER a", "ts.alter a"),
        ("TS.DELETERULE a b", "ts.deleterule:src a, ts.deleterule:dest b"),
    ] {
        writer.run(&format!("{command}; PUBLISH done done"));
        let messages = std::iter::repeat_with(|| listener.read().texts())
            .map_while(|it| Some(format!("{} {}", it[2].strip_prefix("__keyevent@0__:")?, it[3])));
        assert_eq!(messages.collect::<Vec<_>>().join(", "), expected);
    }
}

#[test]
fn users_reach_only_their_keys() {
    let (mut admin, mut user) = Server::start().two_clients();
    admin.run(&format!("{RULE}; TS.ADD seen 1 1 LABELS a b c d; TS.ADD secret 1 1 LABELS a b"));
    admin.run("ACL SETUSER user on nopass +@timeseries ~raw %R~seen %W~secret");
    user.run("AUTH user any; TS.QUERYINDEX c=d; TS.MGET FILTER c=d; TS.MRANGE - + FILTER c=d");
    for command in [
        "TS.QUERYINDEX a=b",
        "TS.MGET FILTER a=b",
        "TS.MRANGE - + FILTER a=b GROUPBY a REDUCE sum",
        "TS.GET secret",
        "TS.INFO secret",
        "TS.RANGE secret - +",
        "TS.INCRBY seen 1",
        "TS.DEL seen - +",
        "TS.ALTER seen RETENTION 1",
        "TS.CREATERULE raw seen AGGREGATION sum 1",
        "TS.ADD raw 1 1",
        "TS.DEL raw - +",
    ] {
        user.check_error(command, "NOPERM");
    }
    admin.run("ACL SETUSER user %W~sums");
    user.run("TS.ADD raw 1 1; TS.ADD raw 11 1");
    assert_eq!(samples(&mut admin, "TS.RANGE sums - +"), "0=1");
}

#[test]
fn the_index_follows_every_way_in_which_a_key_changes() {
    let (master, replica) = (Server::start(), Server::start());
    let (mut client, mut reader) = (master.client(), replica.client());
    client.run("TS.CREATE first LABELS a b");
    reader.run("TS.CREATE own LABELS a b");
    follow(&replica, &master);
    for (commands, expected) in [
        ("TS.CREATE bare", "first"),
        ("TS.ALTER bare LABELS a b; TS.ALTER first LABELS", "bare"),
        ("EVAL \"return redis.call('TS.ADD', 'k', '*', 1, 'LABELS', 'a', 'b')\" 0", "bare k"),
        ("RENAME bare first; COPY k copy", "copy first k"),
        ("SET copy text; PEXPIRE first 1", "k"),
        ("DEBUG RELOAD", "k"),
        ("SWAPDB 0 1", ""),
        ("SELECT 1; MOVE k 0; SELECT 0", "k"),
        ("FLUSHDB ASYNC; TS.CREATE last LABELS a b", "last"),
        ("EXPIRE last 9999; CONFIG SET maxmemory-policy volatile-lru maxmemory 1", ""),
    ] {
        client.run(commands);
        for client in [&mut client, &mut reader] {
            wait_until(commands, || client.call("TS.QUERYINDEX a=b").texts().join(" ") == expected);
        }
    }
}

const DIRECTIVES: &str = "CONFIG SET ts-retention-policy 99999999999999 ts-duplicate-policy sum \
    ts-chunk-size-bytes 48 ts-encoding uncompressed ts-ignore-max-time-diff 3 ts-ignore-max-val-diff 0.5 \
    ts-compaction-policy max:10m:0;twa:1s:2d:3m";

#[test]
fn directives_set_up_the_series_that_a_sample_creates() {
    let mut client = Server::start().client();
    client.run(&format!(
        "{DIRECTIVES}; TS.CREATE bare; TS.ADD k 1 1 LABELS a b; TS.MADD k 1 2 k 11 1"
    ));
    assert_eq!(links(&mut client, "bare"), "");
    assert_eq!(links(&mut client, "k"), ">k_MAX_10>k_TWA_1000_3");
    assert_eq!(samples(&mut client, "TS.RANGE k_MAX_10 - +"), "0=3");
    client.check("TS.QUERYINDEX a=b aggregation=TWA time_bucket=1000", "*1\r\n$12\r\nk_TWA_1000_3");
    let info = client.call("TS.INFO k_TWA_1000_3");
    assert_eq!(info.field("retentionTime").unwrap().int(), 2 * 86_400_000);
    assert_eq!(info.field("chunkType").unwrap().text(), "uncompressed");
    client.check(
        "CONFIG GET ts-compaction-policy",
        bulks("ts-compaction-policy max:10m:0d;twa:1s:2d:3m"),
    );
    client.check_error("CONFIG SET ts-compaction-policy max:0s:1s", "Invalid compaction policy");
    client.check_error("CONFIG SET ts-chunk-size-bytes 50", "multiple of 8");
}

#[test]
fn writes_replay_the_same_under_other_directives_and_at_another_time() {
    for preamble in ["yes", "no"] {
        let (dir, replica) =
            (DataDir::new(), Server::start_with(&["--ts-compaction-policy", "min:1s:1s"]));
        let master = dir.start(&["--aof-use-rdb-preamble", preamble]);
        let mut client = master.client();
        follow(&replica, &master);
        wait_until_level(&replica, &master);
        client.run(DIRECTIVES);
        // It has more chunks than one `RESTORE` is given.
        (0..400)
            .for_each(|step| client.run(&format!("TS.ADD long {} {}", step * 7, step * 13 % 101)));
        rewrite(&mut client);
        client.run(
            "TS.ADD long 5000 1; TS.ADD long 7 1; TS.CREATE bare; TS.ADD now * 1; TS.INCRBY n 2",
        );
        client
            .run("TS.MADD now * 2 bare * 1 none 1 1; TS.DECRBY n 1 TIMESTAMP *; DEBUG SLEEP 0.01");
        client.run("TS.ADD long_MAX_10 0 5; TS.MADD long_MAX_10 0 5 bare 1 1");
        let digest = client.call("DEBUG DIGEST");
        wait_until_level(&replica, &master);
        assert_eq!(replica.client().call("DEBUG DIGEST"), digest);
        drop((client, master));
        assert_eq!(dir.start(&[]).client().call("DEBUG DIGEST"), digest, "preamble {preamble}");
    }
}

#[test]
fn a_cluster_answers_by_labels_only_while_one_shard_has_all_slots() {
    let cluster = Cluster::start(2, 0, &[]);
    let (mut first, mut second) = (cluster[0].client(), cluster[1].client());
    first.run("TS.CREATE {bar}raw LABELS a b; TS.CREATE {bar}sums");
    first.run("TS.CREATERULE {bar}raw {bar}sums AGGREGATION sum 10; TS.ADD {bar}raw 1 5");
    first.check_error("TS.CREATERULE {bar}raw b AGGREGATION sum 10", "CROSSSLOT");
    for command in ["TS.QUERYINDEX a=b", "TS.MGET FILTER a=b", "TS.MRANGE - + FILTER a=b"] {
        second.check_error(command, "cluster of several shards");
    }
    first.run("CONFIG SET ts-compaction-policy max:1s:0; TS.ADD {bar}tagged 1 1");
    first.check_error("TS.ADD bar 1 1", "hash tag");

    second.run("CLUSTER MIGRATION IMPORT 0 8191");
    wait_until("one node has all slots", || !second.call("TS.QUERYINDEX a=b").is_error());
    second.check("TS.QUERYINDEX a=b", "*1\r\n$8\r\n{bar}raw");
    second.run("TS.ADD {bar}raw 11 1");
    assert_eq!(samples(&mut second, "TS.RANGE {bar}sums - +"), "0=5");
}

#[test]
fn a_chunk_is_not_believed_about_its_size_or_its_time() {
    let mut client = Server::start_with(&["--rdbcompression", "no"]).client();
    client.check("TS.CREATE series", "+OK");
    (1..=30)
        .for_each(|at| client.check(&format!("TS.LOADCHUNK series 2097152 1 {at} 0 \"\""), "+OK"));
    let payload = client.call("DUMP series");
    assert!(payload.bytes().len() < 3 << 20);
    assert!(!client.call_args(&[b"RESTORE", b"copy", b"0", payload.bytes()]).is_error());
    assert_eq!(client.call("TS.REVRANGE copy - +").items().len(), 30);
    assert!(client.call(&format!("TS.LOADCHUNK series 48 1 {} 0 \"\"", u64::MAX)).is_error());
}

#[test]
fn a_bucket_ends_no_later_than_the_last_possible_time() {
    let mut client = Server::start().client();
    client.run(&format!("TS.ADD series {} 1", i64::MAX));
    let range = "TS.RANGE series - + AGGREGATION sum 1000 BUCKETTIMESTAMP end";
    assert_eq!(samples(&mut client, range), format!("{}=1", i64::MAX));
}
