//! Channels, patterns and keyspace notifications.

use crate::harness::Server;

#[test]
fn a_message_reaches_channels_and_patterns_but_not_shard_channels() {
    let (mut subscriber, mut publisher) = Server::start().two_clients();
    subscriber.check("SUBSCRIBE news", "*3\r\n$9\r\nsubscribe\r\n$4\r\nnews\r\n:1");
    subscriber.check("PSUBSCRIBE n*", "*3\r\n$10\r\npsubscribe\r\n$2\r\nn*\r\n:2");
    subscriber.check("SSUBSCRIBE news", "*3\r\n$10\r\nssubscribe\r\n$4\r\nnews\r\n:1");
    publisher.check("PUBLISH news a", ":2");
    publisher.check("SPUBLISH news b", ":1");
    assert_eq!(subscriber.read().texts(), ["message", "news", "a"]);
    assert_eq!(subscriber.read().texts(), ["pmessage", "n*", "news", "a"]);
    assert_eq!(subscriber.read().texts(), ["smessage", "news", "b"]);
    assert!(subscriber.call("GET k").error().starts_with("ERR Can't execute 'get'"));
    publisher.check("PUBSUB NUMSUB news", "*2\r\n$4\r\nnews\r\n:1");
    subscriber.check("RESET", "+RESET");
    publisher.check("PUBSUB CHANNELS", "*0");
    subscriber.check("UNSUBSCRIBE", "*3\r\n$11\r\nunsubscribe\r\n$-1\r\n:0");
}

#[test]
fn a_message_to_oneself_follows_the_reply() {
    let mut client = Server::start().client().resp3();
    client.call("SUBSCRIBE c");
    client.check_transaction(["PUBLISH c m", "PING"], "*2\r\n:1\r\n+PONG");
    client.expect(">3\r\n$7\r\nmessage\r\n$1\r\nc\r\n$1\r\nm");
}

#[test]
fn a_subscriber_that_does_not_read_is_dropped_at_its_limit() {
    let server = Server::start_with(&["--client-output-buffer-limit", "pubsub 1mb 0 0"]);
    let (mut slow, mut publisher) = server.two_clients();
    slow.call("SUBSCRIBE c");
    let message = vec![b'x'; 100_000];
    let mut receivers = (0..2000).map(|_| publisher.call_args(&[b"PUBLISH", b"c", &message]).int());
    assert!(receivers.any(|count| count == 0));
}

#[test]
fn keyspace_events_come_in_the_order_of_the_changes() {
    let (mut listener, mut client) =
        Server::start_with(&["--notify-keyspace-events", "EAmn"]).two_clients();
    listener.call("PSUBSCRIBE __keyevent@0__:*");
    for (command, events) in [
        ("GET k", "keymiss"),
        ("SET k 1 EX 100", "new set expire"),
        ("INCR k", "incrby"),
        ("RENAME k j", "new rename_from rename_to"),
        ("PERSIST j", "persist"),
        ("PEXPIRE j 1", "expire expired"),
    ] {
        client.call(command);
        for event in events.split(' ') {
            assert_eq!(listener.read().texts()[2], format!("__keyevent@0__:{event}"), "{command}");
        }
    }
}
