//! A sketch is a key like any other.

use super::{SKETCHES, Sketch, numbers};
use crate::harness::{Server, WRONG_TYPE, bulks, wait_until};

#[test]
fn a_sketch_is_copied_renamed_dumped_and_expired() {
    let mut client = Server::start().client();
    for Sketch { key, kind, create, add, read, .. } in SKETCHES {
        client.check(create, "+OK");
        client.run(&format!("{add} 1 5"));
        client.check(&format!("TYPE {key}"), format!("+{kind}"));
        client.check(&format!("SCAN 0 TYPE {kind}"), format!("*2\r\n$1\r\n0\r\n{}", bulks(key)));
        client.check(&format!("GET {key}"), WRONG_TYPE);
        let (before, payload) = (client.call(read), client.call(&format!("DUMP {key}")));
        client.check(&format!("COPY {key} copy"), ":1");
        client.run(&format!("{add} 2 7"));
        assert_ne!(client.call(read), before);
        client.check(&format!("RENAME copy {key}"), "+OK");
        assert_eq!(client.call(read), before);
        let words = [b"RESTORE", key.as_bytes(), b"90000", payload.bytes(), b"REPLACE"];
        assert_eq!(client.call_args(&words).text(), "OK");
        assert_eq!(client.call(read), before);
        client.run(&format!("{add} 2 7"));
        assert!(client.call(&format!("TTL {key}")).int() > 0);
        client.check(&format!("PEXPIRE {key} 1"), ":1");
        wait_until("it has expired", || client.call("DBSIZE").int() == 0);
    }
}

#[test]
fn a_change_is_announced_and_a_query_is_not() {
    let server = Server::start_with(&["--notify-keyspace-events", "Kd"]);
    for Sketch { key, create, add, event, read, .. } in SKETCHES {
        let ((mut client, mut watcher), mut listener) = (server.two_clients(), server.client());
        let mut tracker = server.client().resp3();
        client.check(create, "+OK");
        client.run(&format!("{add} 1 5"));
        listener.call(&format!("SUBSCRIBE __keyspace@0__:{key}"));
        watcher.check(&format!("WATCH {key}"), "+OK");
        tracker.check("CLIENT TRACKING ON", "+OK");
        tracker.run(read);
        watcher.check_transaction([], "*0");
        watcher.check(&format!("WATCH {key}"), "+OK");
        client.run(&format!("{add} 2 7"));
        watcher.check_transaction([], "*-1");
        assert_eq!(listener.read().items()[2].text(), event);
        assert_eq!(tracker.read().items()[1].texts(), [key]);
    }
}

#[test]
fn users_and_scripts_reach_a_sketch_by_its_category_and_keys() {
    let (mut admin, mut user) = Server::start().two_clients();
    for Sketch { key, category, create, add, read, .. } in SKETCHES {
        admin.check(create, "+OK");
        let script = "\"return redis.call(unpack(ARGV))\"";
        admin.run(&format!("EVAL {script} 1 {key} {add} 1 5"));
        admin.run(&format!("EVAL_RO {script} 1 {key} {read}"));
        admin.check(&format!("ACL SETUSER u reset on nopass +@{category} %R~*"), "+OK");
        user.check("AUTH u any", "+OK");
        user.run(read);
        for refused in [&format!("{add} 1 5"), "GET k"] {
            assert!(user.call(refused).error().starts_with("NOPERM"));
        }
    }
    admin.check("COMMAND GETKEYS CMS.MERGE a 2 b c WEIGHTS 1 2", bulks("a b c"));
    admin.check("COMMAND GETKEYS TDIGEST.MERGE a 2 b c OVERRIDE", bulks("a b c"));
}

#[test]
fn memory_follows_what_is_written_and_much_of_it_is_freed_in_the_background() {
    let mut client = Server::start().client();
    client.check("BF.ADD small a", ":1");
    assert!(client.call("MEMORY USAGE small").int() < 400);
    client.check("BF.RESERVE large 0.01 3000000", "+OK");
    assert!(client.call("MEMORY USAGE large").int() < 400);
    client.run(&format!("BF.MADD large{}", numbers(0..1000)));
    let size = client.call("BF.INFO large SIZE").items()[0].int();
    assert!((size..size + size / 50).contains(&client.call("MEMORY USAGE large").int()));
    client.check("UNLINK large", ":1");
    wait_until("it has been freed", || client.info_field("lazyfreed_objects") == "1");
}
