//! Sorted sets, packed and ranked.

use crate::harness::{Client, DataDir, Server, WRONG_TYPE, bulks};

fn in_both_forms() -> [Client; 2] {
    ["128", "0"].map(|most| Server::start_with(&["--zset-max-listpack-entries", most]).client())
}

#[test]
fn zadd_obeys_its_conditions() {
    for mut client in in_both_forms() {
        client.check("ZADD set XX 1 a", ":0");
        client.check("EXISTS set", ":0");
        client.check("ZADD set 1 a 2 b", ":2");
        client.check("ZADD set NX 9 a 3 c", ":1");
        client.check("ZADD set GT CH 0 a 2.5 b 4 d", ":2");
        client.check("ZADD set LT INCR 1 a", "$-1");
        client.check("ZADD set XX INCR 0.1 a", "$3\r\n1.1");
        client.check("ZADD set 5 e nan f", "-ERR value is not a valid float");
        client.check(
            "ZADD set NX XX 1 a",
            "-ERR XX and NX options at the same time are not compatible",
        );
        client.check("ZINCRBY set inf d", "$3\r\ninf");
        client.check("ZINCRBY set -inf d", "-ERR resulting score is not a number (NaN)");
        client.check("ZRANGE set 0 -1 WITHSCORES", bulks("a 1.1 b 2.5 c 3 d inf"));
        client.check("ZMSCORE set b e", bulks("2.5 nil"));
    }
}

#[test]
fn ranges_go_by_rank_by_score_and_by_name() {
    for mut client in in_both_forms() {
        client.check("ZADD set 1 a 2 b 2 c 3 d 4 e", ":5");
        client.check("ZRANGE set 1 -3", bulks("b c"));
        client.check("ZREVRANGE set 0 1", bulks("e d"));
        client.check("ZRANGE set (1 3 BYSCORE", bulks("b c d"));
        client.check("ZRANGE set +inf (2 BYSCORE REV LIMIT 1 9223372036854775807", bulks("d"));
        client.check("ZRANGEBYSCORE set -inf +inf LIMIT -1 2", "*0");
        client.check("ZCOUNT set 2 (4", ":3");
        client.check("ZCOUNT set 4 2", ":0");
        client.check("ZCOUNT set x 2", "-ERR min or max is not a float");
        client.check("ZREVRANK set b WITHSCORE", "*2\r\n:3\r\n$1\r\n2");
        client.check("ZRANGESTORE copy set 0 1 REV", ":2");
        client.check("ZRANGE copy 0 -1 WITHSCORES", bulks("d 3 e 4"));

        client.check("ZADD names 0 9 0 10 0 a 0 ab 0 b", ":5");
        client.check("ZRANGEBYLEX names - (ab", bulks("10 9 a"));
        client.check("ZREVRANGEBYLEX names + [a LIMIT 1 -1", bulks("ab a"));
        client.check("ZLEXCOUNT names a b", "-ERR min or max not valid string range item");
    }
}

#[test]
fn removing_the_last_range_removes_the_key() {
    for mut client in in_both_forms() {
        client.check("ZADD set 1 a 2 b 3 c 4 d 4 e 4 f", ":6");
        client.check("ZREM set a x", ":1");
        client.check("ZREMRANGEBYSCORE set -inf (4", ":2");
        client.check("ZREMRANGEBYLEX set (d [e", ":1");
        client.check("ZRANGE set 0 -1", bulks("d f"));
        client.check("ZREMRANGEBYRANK set 0 -1", ":2");
        client.check("EXISTS set", ":0");
    }
}

#[test]
fn resp3_nests_pairs_and_sends_doubles() {
    for client in in_both_forms() {
        let mut client = client.resp3();
        client.check("ZADD set 1 a 2.5 b 3 c 4 d", ":4");
        client.check("ZRANGE set 1 1 WITHSCORES", "*1\r\n*2\r\n$1\r\nb\r\n,2.5");
        client.check("ZPOPMIN set", "*2\r\n$1\r\na\r\n,1");
        client.check("ZPOPMAX set 1", "*1\r\n*2\r\n$1\r\nd\r\n,4");
        client.check("ZMPOP 2 missing set MAX", "*2\r\n$3\r\nset\r\n*1\r\n*2\r\n$1\r\nc\r\n,3");
        client.check("ZRANDMEMBER set 5 WITHSCORES", "*1\r\n*2\r\n$1\r\nb\r\n,2.5");
        client.check("ZSCAN set 0", format!("*2\r\n$1\r\n0\r\n{}", bulks("b 2.5")));
        client.check("ZRANK set x WITHSCORE", "_");
    }
}

#[test]
fn sorted_and_plain_sets_are_combined_with_weights() {
    for mut client in in_both_forms() {
        client.check("ZADD scored 1 a 2 b inf c", ":3");
        client.check("SADD plain b c d", ":3");
        client.check("ZUNION 2 scored plain WITHSCORES", bulks("a 1 d 1 b 3 c inf"));
        client
            .check("ZINTER 2 scored plain WEIGHTS 2 5 AGGREGATE MIN WITHSCORES", bulks("b 4 c 5"));
        client.check("ZINTER 2 scored scored WEIGHTS 1 -1 WITHSCORES", bulks("a 0 b 0 c 0"));
        client.check("ZDIFF 2 plain scored WITHSCORES", bulks("d 1"));
        client.check("ZINTERCARD 2 scored plain", ":2");
        client.check("ZUNIONSTORE plain 2 scored plain WEIGHTS 0 1", ":4");
        client.check("ZRANGE plain 0 -1 WITHSCORES", bulks("a 0 b 1 c 1 d 1"));
        client.check("ZINTERSTORE plain 2 scored missing", ":0");
        client.check("EXISTS plain", ":0");
        client.check("SET text x", "+OK");
        client.check("ZUNION 2 scored text", WRONG_TYPE);
        client.check("ZUNION 9223372036854775807 scored", "-ERR syntax error");
    }
}

#[test]
fn ranks_stay_true_in_a_set_of_many_nodes() {
    let mut client = Server::start().client();
    let members: String = (0..10_000).map(|n| format!(" {0} m{0}", n * 7919 % 10_000)).collect();
    client.check(&format!("ZADD set{members}"), ":10000");
    client.check("OBJECT ENCODING set", "$8\r\nskiplist");
    client.check("ZREMRANGEBYSCORE set 100 (9000", ":8900");
    client.check("ZRANK set m9500", ":600");
    client.check("ZRANGE set 99 100", bulks("m99 m9000"));
    client.check("ZSCORE set m5000", "$-1");
}

#[test]
fn aggregate_count_adds_up_the_weights() {
    let mut client = Server::start().client();
    client.check("ZADD a 10 x inf y", ":2");
    client.check("SADD b y", ":1");
    client.check("ZUNION 2 a b AGGREGATE COUNT WITHSCORES", bulks("x 1 y 2"));
    client.check("ZINTER 2 a b WEIGHTS 2 0.5 AGGREGATE COUNT WITHSCORES", bulks("y 2.5"));
}

#[test]
fn a_scan_can_leave_out_the_scores_and_a_bound_can_begin_with_a_space() {
    let mut client = Server::start().client();
    client.check("ZADD z 1 a 2 b", ":2");
    client.check("ZSCAN z 0 NOSCORES", format!("*2\r\n$1\r\n0\r\n{}", bulks("a b")));
    client.check("ZCOUNT z \" 1\" \"( 2\"", ":1");
    client.check("ZCOUNT z \" \" 2", "-ERR min or max is not a float");
}

#[test]
fn a_small_set_keeps_a_negative_zero_only_from_a_dump() {
    let mut client = Server::start_with(&["--zset-max-listpack-entries", "0"]).client();
    client.check("ZADD z -0 a", ":1");
    let payload = client.call("DUMP z");
    client.check("CONFIG SET zset-max-listpack-entries 9", "+OK");
    client.call_args(&[b"RESTORE", b"small", b"0", payload.bytes()]);
    client.check("ZADD small -0 b", ":1");
    client.check("OBJECT ENCODING small", "$8\r\nlistpack");
    client.check("ZRANGE small 0 -1 WITHSCORES", bulks("a -0 b 0"));
}

#[test]
fn the_digest_equals_that_of_redis() {
    for mut client in in_both_forms() {
        let pairs = "1e16 a 100000000 b 3 c 0 d -12000000 e 0.25 f -inf g 4611686018427387904 h";
        client.check(&format!("ZADD z {pairs}"), ":8");
        client.check("DEBUG DIGEST-VALUE z", "*1\r\n+64ed07b1d38310f2fd23682b321b2735947f03d5");
    }
}

#[test]
fn a_range_of_names_among_unequal_scores_replays_the_same_in_the_other_form() {
    for [first, second] in [["128", "0"], ["0", "128"]] {
        let dir = DataDir::new();
        let mut client = dir.start(&["--zset-max-listpack-entries", first]).client();
        let pairs: String = (0..100).map(|it| format!(" {it} {}", it * 37 % 100)).collect();
        client.check(&format!("ZADD z{pairs}"), ":100");
        client.check("SET emptied 1", "+OK");
        client.check("ZRANGESTORE emptied z [7 [7 BYLEX LIMIT 0 0", ":0");
        for command in ["ZRANGESTORE copy z [3 [7 BYLEX", "ZREMRANGEBYLEX z [3 [7"] {
            assert!(!client.call(command).is_error(), "{command}");
        }
        let digest = client.call("DEBUG DIGEST");
        drop(client);
        let server = dir.start(&["--zset-max-listpack-entries", second]);
        assert_eq!(server.client().call("DEBUG DIGEST"), digest);
    }
}
