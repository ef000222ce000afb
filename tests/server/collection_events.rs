//! The keyspace notifications of lists, sets and sorted sets.

use crate::harness::Server;

/// Runs each command and expects its events, in order and each as `key:event`.
fn check_events(steps: &[(&str, &str)]) {
    let server = Server::start_with(&["--notify-keyspace-events", "KA"]);
    let (mut listener, mut writer) = server.two_clients();
    listener.call("PSUBSCRIBE *");
    for (command, expected) in steps {
        assert!(!writer.call(command).is_error(), "{command}");
        writer.check("PUBLISH done done", ":1");
        let messages = std::iter::repeat_with(|| listener.read().texts());
        let events = messages.map_while(|message| {
            let key = message[2].strip_prefix("__keyspace@0__:")?;
            Some(format!("{key}:{}", message[3]))
        });
        assert_eq!(events.collect::<Vec<_>>().join(" "), *expected, "{command}");
    }
}

#[test]
fn lists_announce_their_changes() {
    check_events(&[
        ("LPUSHX a 1", ""),
        ("RPUSH a 1 2 3 4", "a:rpush"),
        ("LSET a 0 5", "a:lset"),
        ("LINSERT a BEFORE 5 6", "a:linsert"),
        ("LREM a 0 7", ""),
        ("LREM a 0 6", "a:lrem"),
        ("LPOP a 0", ""),
        ("LTRIM a 0 -1", "a:ltrim"),
        ("SORT a LIMIT 0 1 STORE b", "b:sortstore"),
        ("LMOVE b b LEFT RIGHT", "b:rpush b:lpop"),
        ("BRPOPLPUSH b a 0", "a:lpush b:rpop b:del"),
        ("BLPOP a 0", "a:lpop"),
        ("LMPOP 1 a RIGHT COUNT 9", "a:rpop a:del"),
    ]);
}

#[test]
fn sets_announce_their_changes() {
    check_events(&[
        ("SADD a 1 2 3 4", "a:sadd"),
        ("SADD a 1", ""),
        ("SMOVE a b 1", "a:srem b:sadd"),
        ("SUNIONSTORE c a b", "c:sunionstore"),
        ("SINTERSTORE c a b", "c:del"),
        ("SREM b 1", "b:srem b:del"),
        ("SPOP a 2", "a:spop"),
        ("SPOP a 2", "a:spop a:del"),
    ]);
}

#[test]
fn sorted_sets_announce_their_changes() {
    check_events(&[
        ("ZADD a 1 x 2 y 3 z", "a:zadd"),
        ("ZADD a 1 x", ""),
        ("ZADD a INCR 1 x", "a:zincr"),
        ("ZRANGESTORE b a 0 0", "b:zrangestore"),
        ("ZDIFFSTORE c 2 a b", "c:zdiffstore"),
        ("ZREM b x", "b:zrem b:del"),
        ("ZREMRANGEBYSCORE c 0 9", "c:zremrangebyscore c:del"),
        ("BZPOPMAX a 0", "a:zpopmax"),
        ("ZMPOP 1 a MIN COUNT 9", "a:zpopmin a:del"),
    ]);
}
