//! Client-side caching.

use crate::harness::{Client, Server, bulks, wait_until};

fn invalidation(keys: &str) -> String {
    format!(">2\r\n$10\r\ninvalidate\r\n{}", bulks(keys))
}

/// A RESP3 client that tracks with these options, and another client.
fn cache_and_writer(options: &str) -> (Client, Client) {
    let (cache, writer) = Server::start().two_clients();
    let mut cache = cache.resp3();
    cache.check(&format!("CLIENT TRACKING ON {options}"), "+OK");
    (cache, writer)
}

#[test]
fn a_key_is_invalidated_once_for_each_read_and_never_inside_a_reply() {
    let (mut cache, mut writer) = cache_and_writer("");
    cache.check("GET a", "_");
    writer.check("MSET a 1 b 1", "+OK");
    writer.check("SET a 2", "+OK");
    cache.expect(invalidation("a"));
    cache.check_transaction(["EXISTS b", "DEL b", "PING"], "*3\r\n:1\r\n:1\r\n+PONG");
    cache.expect(invalidation("b"));
    for replacement in ["FLUSHALL", "SWAPDB 0 1"] {
        writer.check(replacement, "+OK");
        cache.expect(">2\r\n$10\r\ninvalidate\r\n_");
    }
    cache.check("PING", "+PONG");
}

#[test]
fn noloop_hides_own_writes_but_not_expiry() {
    let (mut cache, _writer) = cache_and_writer("NOLOOP");
    cache.check("HLEN h", ":0");
    cache.check("HSET h a 1 b 2", ":2");
    cache.check_transaction(["HPEXPIRE h 1 FIELDS 1 a", "HLEN h"], "*2\r\n*1\r\n:1\r\n:2");
    cache.expect(invalidation("h"));
    cache.check("HLEN h", ":1");
}

#[test]
fn caching_makes_an_exception_of_one_command() {
    for (mode, answer, tracked) in [("OPTIN", "YES", "first"), ("OPTOUT", "NO", "second")] {
        let (mut cache, mut writer) = cache_and_writer(mode);
        cache.check(&format!("CLIENT CACHING {answer}"), "+OK");
        cache.check("EVAL_RO \"redis.call('PING') return redis.call('GET', 'first')\" 0", "_");
        cache.check("GET second", "_");
        writer.check("MSET first 1 second 2", "+OK");
        cache.expect(invalidation(tracked));
        cache.check("PING", "+PONG");
    }
}

#[test]
fn a_command_that_has_waited_uses_up_the_exception() {
    for (command, reply) in [("XREAD BLOCK 1 STREAMS s $", "_"), ("FLUSHDB SYNC", "+OK")] {
        let (mut cache, mut writer) = Server::start().two_clients();
        writer.check("SET other 1", "+OK");
        cache = cache.resp3();
        cache.check("CLIENT TRACKING ON OPTOUT", "+OK");
        cache.check("CLIENT CACHING NO", "+OK");
        cache.send(command);
        if command.starts_with("FLUSH") {
            cache.expect(">2\r\n$10\r\ninvalidate\r\n_");
        }
        cache.expect(reply);
        cache.check("GET k", "_");
        writer.check("SET k 1", "+OK");
        cache.expect(invalidation("k"));
    }
}

#[test]
fn a_broadcast_gathers_the_keys_under_a_prefix() {
    let (mut cache, mut writer) = cache_and_writer("BCAST PREFIX user:");
    writer.check("MSET user:2 b other c user:1 a", "+OK");
    cache.expect(invalidation("user:1 user:2"));
    assert!(cache.call("CLIENT TRACKING ON BCAST PREFIX us").error().contains("overlaps"));
    cache.check("RESET", "+RESET");
    assert_eq!(writer.info_field("tracking_total_prefixes"), "0");
}

#[test]
fn a_resp2_subscriber_takes_redirected_invalidations_until_it_leaves() {
    let server = Server::start();
    let ((mut listener, mut writer), mut cache) = (server.two_clients(), server.client().resp3());
    let id = listener.call("CLIENT ID").int();
    listener.call("SUBSCRIBE __redis__:invalidate");
    cache.check(&format!("CLIENT TRACKING ON REDIRECT {id}"), "+OK");
    cache.check("EXISTS a b", ":0");
    writer.check("SET a 1", "+OK");
    listener
        .expect(format!("*3\r\n$7\r\nmessage\r\n$20\r\n__redis__:invalidate\r\n{}", bulks("a")));
    writer.check(&format!("CLIENT KILL ID {id}"), ":1");
    writer.check("SET b 1", "+OK");
    cache.expect(format!(">2\r\n$21\r\ntracking-redir-broken\r\n:{id}"));
}

#[test]
fn the_table_keeps_to_its_limit_and_goes_with_the_last_client() {
    let (mut cache, mut writer) = cache_and_writer("");
    writer.check("CONFIG SET tracking-table-max-keys 2", "+OK");
    cache.check("EXISTS a b c", ":0");
    assert_eq!(cache.read().items()[0].text(), "invalidate");
    assert_eq!(writer.info_field("tracking_total_keys"), "2");
    drop(cache);
    wait_until("the table is empty", || writer.info_field("tracking_total_items") == "0");
}
