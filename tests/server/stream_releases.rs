//! Entries that go to another consumer: `XNACK`, and `XREADGROUP` with `CLAIM`.

use crate::blocking::blocked;
use crate::harness::{Client, DataDir, Frame, wait_for_rewrite};
use crate::stream_groups::{pending, server_with_group};
use crate::streams::fill;

/// The id of each entry in a reply to `CLAIM`, with the number of its earlier deliveries.
fn claimed(reply: Frame) -> Vec<String> {
    let describe =
        |entry: &Frame| format!("{} {}", entry.items()[0].text(), entry.items()[3].int());
    reply.items()[0].items()[1].items().iter().map(describe).collect()
}

fn claim(client: &mut Client, options: &str) -> Vec<String> {
    claimed(client.call(&format!("XREADGROUP GROUP g bob CLAIM {options} STREAMS s >")))
}

#[test]
fn a_release_leaves_an_entry_pending_with_nobody() {
    let mut client = server_with_group().client();
    client.check("XNACK s g SILENT IDS 2 1 4", ":1");
    client.check("XNACK s g FATAL IDS 1 2", ":1");
    client.check("XNACK s g FAIL FORCE IDS 2 4 9 RETRYCOUNT 7", ":1");
    assert_eq!(
        pending(&mut client),
        ["1-0  0", "2-0  9223372036854775807", "3-0 alice 1", "4-0  7"]
    );
    client.check(
        "XPENDING s g IDLE 99999999999999 - + 1",
        "*1\r\n*4\r\n$3\r\n1-0\r\n$0\r\n\r\n:-1\r\n:0",
    );
    client.call("XCLAIM s g bob 99999999999999 2 3");
    client.check("XACK s g 1 4", ":2");
    assert_eq!(pending(&mut client), ["2-0 bob 9223372036854775807", "3-0 alice 1"]);
    client.check("XNACK s g LOUD IDS 1 1", "-ERR mode must be SILENT, FAIL, or FATAL");
    client.check("XNACK s g FAIL IDS 2 1", "-ERR number of IDs doesn't match numids");
    client.check("XNACK s g FAIL IDS 4294967296 1", "-ERR numids must be a positive integer");
    client.check("XNACK s h FAIL IDS 1 1", "-NOGROUP No such key 's' or consumer group 'h'");
}

#[test]
fn a_claiming_read_takes_released_entries_then_idle_ones_then_new_ones() {
    let mut client = server_with_group().client();
    client.call("XCLAIM s g alice 0 2 1 IDLE 90000 JUSTID");
    client.check("XNACK s g FAIL IDS 1 3", ":1");
    assert_eq!(claim(&mut client, "60000 COUNT 4"), ["3-0 1", "2-0 1", "1-0 1", "4-0 0"]);
    assert_eq!(claim(&mut client, "60000"), ["5-0 0"]);
    client.check("XDEL s 3", ":1");
    assert_eq!(claim(&mut client, "0 COUNT 2"), ["2-0 2", "1-0 2"]);
    client.check(
        "XREADGROUP GROUP g bob CLAIM -1 STREAMS s >",
        "-ERR min-idle-time must be a positive integer",
    );
}

#[test]
fn a_claiming_read_wakes_when_an_entry_is_released_or_has_become_idle() {
    let server = server_with_group();
    let mut client = server.client();
    client.check("XGROUP SETID s g $", "+OK");
    for (cause, entry) in
        [("XNACK s g FAIL IDS 1 2", "2-0 1"), ("XCLAIM s g alice 0 3 IDLE 599900", "3-0 2")]
    {
        let mut reader =
            blocked(&server, "XREADGROUP GROUP g bob BLOCK 0 CLAIM 600000 STREAMS s >");
        client.call(cause);
        assert_eq!(claimed(reader.read()), [entry]);
    }
    client.check("XREADGROUP GROUP g bob BLOCK 10 CLAIM 600000 STREAMS s >", "*-1");
}

#[test]
fn releases_keep_their_order_in_a_replay_a_snapshot_and_a_rewrite_as_commands() {
    let dir = DataDir::new();
    let mut client =
        dir.start(&["--enable-debug-command", "yes", "--aof-use-rdb-preamble", "no"]).client();
    fill(&mut client, 4);
    client.check("XGROUP CREATE s g 0", "+OK");
    client.call("XREADGROUP GROUP g alice STREAMS s >");
    client.check("XNACK s g FAIL IDS 3 4 1 3", ":3");
    client.check("XDEL s 1", ":1");
    assert_eq!(client.call("DUMP s").bytes()[0], 27);
    client.check("DEBUG LOADAOF", "+OK");
    client.check("DEBUG RELOAD", "+OK");
    client.call("BGREWRITEAOF");
    wait_for_rewrite(&mut client);
    client.check("DEBUG LOADAOF", "+OK");
    assert_eq!(pending(&mut client), ["1-0  1", "2-0 alice 1", "3-0  1", "4-0  1"]);
    assert_eq!(claim(&mut client, "60000"), ["4-0 1", "3-0 1"]);
    client.check("XACK s g 1", ":1");
    assert_eq!(client.call("DUMP s").bytes()[0], 21);
}

#[test]
fn nothing_is_claimed_after_a_history_has_been_read() {
    let mut client = server_with_group().client();
    let reply = client.call("XREADGROUP GROUP g bob COUNT 1 CLAIM 0 STREAMS s s 0 >");
    let entry = reply.items()[1].items()[1].items()[0].items();
    assert_eq!((entry[0].text().as_str(), entry.len()), ("4-0", 2));
}
