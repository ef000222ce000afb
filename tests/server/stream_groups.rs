//! Consumer groups: reading, acknowledging and claiming entries.

use crate::blocking::blocked;
use crate::harness::{
    Client, DataDir, FIRST_INCREMENT, Frame, SINGLE_FILE, Server, log, wait_until,
};
use crate::streams::{answer, entries, fill};

/// Five entries, of which `alice` of the group `g` has been handed three.
pub fn server_with_group() -> Server {
    let server = Server::start();
    let mut client = server.client();
    fill(&mut client, 5);
    client.check("XGROUP CREATE s g 0", "+OK");
    client.check("XREADGROUP GROUP g alice COUNT 3 STREAMS s >", answer(&[1, 2, 3]));
    server
}

/// Each pending entry's id, consumer and number of deliveries.
pub fn pending(client: &mut Client) -> Vec<String> {
    let describe =
        |entry: &[Frame]| format!("{} {} {}", entry[0].text(), entry[1].text(), entry[3].int());
    client
        .call("XPENDING s g - + 100")
        .items()
        .iter()
        .map(|entry| describe(entry.items()))
        .collect()
}

fn read_and_lag(client: &mut Client) -> [i64; 2] {
    let groups = client.call("XINFO GROUPS s");
    ["entries-read", "lag"].map(|name| groups.items()[0].field(name).unwrap().int())
}

#[test]
fn each_entry_goes_to_one_consumer_until_it_is_acknowledged() {
    let mut client = server_with_group().client();
    assert_eq!(read_and_lag(&mut client), [3, 2]);
    client.check("XREADGROUP GROUP g bob COUNT 1 NOACK STREAMS s >", answer(&[4]));
    client.check("XREADGROUP GROUP g bob STREAMS s >", answer(&[5]));
    client.check("XREADGROUP GROUP g bob STREAMS s >", "*-1");
    client.check("XACK s g 1 1 4", ":1");
    client.check("XREADGROUP GROUP g alice STREAMS s 2", answer(&[3]));
    assert_eq!(pending(&mut client), ["2-0 alice 1", "3-0 alice 2", "5-0 bob 1"]);
    client.check(
        "XPENDING s g",
        "*4\r\n:3\r\n$3\r\n2-0\r\n$3\r\n5-0\r\n*2\r\n*2\r\n$5\r\nalice\r\n$1\r\n2\r\n*2\r\n$3\r\nbob\r\n$1\r\n1",
    );
    client.check("XDEL s 5", ":1");
    client.check(
        "XREADGROUP GROUP g bob STREAMS s 0",
        "*1\r\n*2\r\n$1\r\ns\r\n*1\r\n*2\r\n$3\r\n5-0\r\n*-1",
    );
    client.check("XGROUP DELCONSUMER s g alice", ":2");
    assert_eq!(pending(&mut client), ["5-0 bob 1"]);
}

#[test]
fn groups_are_created_once_and_must_exist() {
    let mut client = server_with_group().client();
    client.check("XGROUP CREATE s g $", "-BUSYGROUP Consumer Group name already exists");
    client.check("XGROUP SETID s h 0", "-NOGROUP No such consumer group 'h' for key name 's'");
    client.check("XPENDING s h", "-NOGROUP No such key 's' or consumer group 'h'");
    assert!(client.call("XGROUP CREATE t g x MKSTREAM").is_error());
    client.check("EXISTS t", ":0");
    client.check("XGROUP CREATE t g $ MKSTREAM", "+OK");
    client.check("XPENDING t g", "*4\r\n:0\r\n$-1\r\n$-1\r\n*-1");
    client.check("XGROUP SETID s g 2", "+OK");
    client.check("XREADGROUP GROUP g bob COUNT 1 STREAMS s >", answer(&[3]));
    assert_eq!(pending(&mut client), ["1-0 alice 1", "2-0 alice 1", "3-0 bob 1"]);
}

#[test]
fn claiming_takes_idle_entries_and_forgets_deleted_ones() {
    let mut client = server_with_group().client();
    client.check("XCLAIM s g bob 1000000 1 2", "*0");
    client.check("XCLAIM s g bob 0 1 4 IDLE 2000000", entries(&[1]));
    client.check("XCLAIM s g bob 0 4 FORCE JUSTID RETRYCOUNT 7", "*1\r\n$3\r\n4-0");
    client.check("XDEL s 2", ":1");
    client.check(
        "XAUTOCLAIM s g carol 1000000 - COUNT 2",
        format!("*3\r\n$3\r\n3-0\r\n{}\r\n*1\r\n$3\r\n2-0", entries(&[1])),
    );
    client.check(
        "XAUTOCLAIM s g carol 0 (3 JUSTID COUNT 576460752303423487",
        "*3\r\n$3\r\n0-0\r\n*1\r\n$3\r\n4-0\r\n*0",
    );
    assert_eq!(pending(&mut client), ["1-0 carol 3", "3-0 alice 1", "4-0 carol 7"]);
}

#[test]
fn the_older_logged_form_of_a_read_counts_its_entry_as_read() {
    let read = "XCLAIM s g bob 0 1-0 TIME 1 RETRYCOUNT 1 FORCE JUSTID LASTID 1-0";
    let commands = log(&["XADD s 1 f v", "XADD s 2 f v", "XGROUP CREATE s g 0", read]);
    let dir = DataDir::with(SINGLE_FILE, commands);
    let mut client = dir.start(&[]).client();
    assert_eq!(read_and_lag(&mut client), [1, 1]);
}

#[test]
fn deleting_can_keep_drop_or_respect_what_is_pending() {
    let mut client = server_with_group().client();
    client.check("XGROUP CREATE s h 2", "+OK");
    client.check("XDELEX s ACKED IDS 2 1 4", "*2\r\n:2\r\n:2");
    client.check("XACKDEL s g ACKED IDS 3 1 3 4", "*3\r\n:1\r\n:2\r\n:-1");
    client.check("XDELEX s IDS 2 2 9", "*2\r\n:1\r\n:-1");
    assert_eq!(pending(&mut client), ["2-0 alice 1"]);
    client.check("XDELEX s DELREF IDS 1 2", "*1\r\n:-1");
    assert!(pending(&mut client).is_empty());
    client.check("XRANGE s - +", entries(&[3, 4, 5]));
    client.check(
        "XDELEX s IDS 2 1",
        "-ERR The `numids` parameter must match the number of arguments",
    );
}

#[test]
fn trimming_can_drop_or_respect_what_is_pending() {
    let mut client = server_with_group().client();
    client.check("XACK s g 2", ":1");
    client.check("XTRIM s MAXLEN 0 ACKED", ":1");
    client.check("XRANGE s - +", entries(&[1, 3, 4, 5]));
    client.check("XADD s DELREF MINID 2 6 f v", "$3\r\n6-0");
    assert_eq!(pending(&mut client), ["3-0 alice 1"]);
}

#[test]
fn blocked_consumers_are_served_in_turn_until_their_group_goes() {
    let server = Server::start();
    let mut client = server.client();
    client.check("XGROUP CREATE s g $ MKSTREAM", "+OK");
    let mut consumers = ["alice", "bob"]
        .map(|name| blocked(&server, &format!("XREADGROUP GROUP g {name} BLOCK 0 STREAMS s >")));
    fill(&mut client, 1);
    consumers[0].expect(answer(&[1]));
    client.check("XGROUP DESTROY s g", ":1");
    consumers[1]
        .expect("-NOGROUP No such key 's' or consumer group 'g' in XREADGROUP with GROUP option");
}

#[test]
fn a_watch_covers_entries_but_not_groups() {
    let (mut watcher, mut other) = server_with_group().two_clients();
    watcher.check("WATCH s", "+OK");
    other.check("XREADGROUP GROUP g bob STREAMS s >", answer(&[4, 5]));
    other.check("XACK s g 1", ":1");
    other.check("XGROUP DESTROY s g", ":1");
    watcher.check_transaction(["XLEN s"], "*1\r\n:5");
    watcher.check("WATCH s", "+OK");
    other.check("XDEL s 1", ":1");
    watcher.check_transaction(["XLEN s"], "*-1");
}

#[test]
fn many_pending_entries_are_freed_lazily_though_the_stream_is_empty() {
    let mut client = Server::start().client();
    fill(&mut client, 100);
    client.check("XGROUP CREATE s g 0", "+OK");
    client.call("XREADGROUP GROUP g alice STREAMS s >");
    client.check("XTRIM s MAXLEN 0", ":100");
    client.check("UNLINK s", ":1");
    wait_until("the stream is freed", || client.info_field("lazyfreed_objects") == "1");
}

#[test]
fn changes_are_announced_as_in_redis() {
    let (mut listener, mut client) = server_with_group().two_clients();
    client.check("CONFIG SET notify-keyspace-events Kt", "+OK");
    listener.call("SUBSCRIBE __keyspace@0__:s");
    for (command, events) in [
        ("XREADGROUP GROUP g bob STREAMS s >", "xgroup-createconsumer"),
        ("XACK s g 1", ""),
        ("XCLAIM s g bob 0 2", ""),
        ("XACKDEL s g IDS 1 2", "xdel"),
        ("XADD s MAXLEN 1 6 f v", "xadd xtrim"),
        ("XTRIM s MAXLEN 1", ""),
        ("XSETID s 7", "xsetid"),
        ("XGROUP CREATE s h 0", "xgroup-create"),
        ("XGROUP SETID s g $", "xgroup-setid"),
        ("XGROUP DELCONSUMER s g bob", "xgroup-delconsumer"),
        ("XGROUP DESTROY s g", "xgroup-destroy"),
    ] {
        assert!(!client.call(command).is_error(), "{command}");
        for event in events.split_whitespace() {
            assert_eq!(listener.read().texts()[2], event, "{command}");
        }
    }
}

#[test]
fn a_read_is_logged_with_the_count_of_entries_read() {
    let dir = DataDir::new();
    let mut client = dir.start(&[]).client();
    fill(&mut client, 3);
    client.check("XGROUP CREATE s g 0", "+OK");
    client.check("XREADGROUP GROUP g alice COUNT 2 STREAMS s >", answer(&[1, 2]));
    assert!(
        dir.read(FIRST_INCREMENT).ends_with(&log(&["XGROUP SETID s g 2-0 ENTRIESREAD 2", "EXEC"]))
    );
}

#[test]
fn the_lag_stays_true_when_the_count_of_entries_added_is_lowered() {
    let mut client = server_with_group().client();
    client.check("XREADGROUP GROUP g alice STREAMS s >", answer(&[4, 5]));
    client.check("XTRIM s MAXLEN 2", ":3");
    client.check("XSETID s 5 ENTRIESADDED 2", "+OK");
    assert_eq!(read_and_lag(&mut client), [2, 0]);
    client.check("XADD s 6 f v", "$3\r\n6-0");
    assert_eq!(read_and_lag(&mut client), [2, 1]);
}

#[test]
fn a_script_may_ask_to_block_but_never_waits() {
    let mut client = server_with_group().client();
    client.check(
        "EVAL \"return redis.call('XREAD', 'BLOCK', 0, 'STREAMS', 's', 4)\" 0",
        answer(&[5]),
    );
    client.check("EVAL \"return redis.call('XREAD', 'BLOCK', 0, 'STREAMS', 's', 5)\" 0", "$-1");
}
