//! Idempotent producers: `XADD IDMP`, `XCFGSET` and `XIDMPRECORD`.

use crate::harness::{
    Client, DataDir, FIRST_INCREMENT, SINGLE_FILE, Server, log, wait_for_rewrite, wait_until,
};

/// The producers and the messages that `s` remembers, all that it has added, and the duplicates.
fn counters(client: &mut Client) -> [i64; 4] {
    let info = client.call("XINFO STREAM s");
    ["pids-tracked", "iids-tracked", "iids-added", "iids-duplicates"]
        .map(|name| info.field(name).unwrap().int())
}

fn retention(client: &mut Client) -> [i64; 2] {
    let info = client.call("XINFO STREAM s");
    ["idmp-duration", "idmp-maxsize"].map(|name| info.field(name).unwrap().int())
}

fn send(client: &mut Client, producer_and_tag: &str) -> String {
    client.call(&format!("XADD s IDMP {producer_and_tag} * f v")).text()
}

#[test]
fn a_repeated_message_gives_its_first_id_even_after_the_entry_has_gone() {
    let mut client = Server::start().client();
    let first = send(&mut client, "p 1");
    assert_ne!(send(&mut client, "q 1"), first);
    client.check("XTRIM s MAXLEN 0", ":2");
    assert_eq!(send(&mut client, "p 1"), first);
    client.check("XLEN s", ":0");
    assert_eq!(counters(&mut client), [2, 2, 2, 1]);
}

#[test]
fn an_automatic_tag_is_that_of_redis_whatever_the_order_of_the_fields() {
    let mut client = Server::start().client();
    let id = client.call("XADD s IDMPAUTO p * a b c d");
    assert_eq!(client.call("XADD s IDMPAUTO p * c d a b"), id);
    let tag = b"e2\x0e?\x13\xa7\x1fR\xe0ac&\xfa\xb8\x99p";
    assert_eq!(client.call_args(&[b"XADD", b"s", b"IDMP", b"p", tag, b"*", b"f", b"v"]), id);
    assert_ne!(client.call("XADD s IDMPAUTO p * a d c b"), id);
}

#[test]
fn messages_are_forgotten_by_number_by_age_and_by_a_new_retention() {
    let mut client = Server::start_with(&["--stream-idmp-maxsize", "2"]).client();
    let ids = ["p 1", "p 2", "p 3"].map(|message| send(&mut client, message));
    assert_eq!(send(&mut client, "p 2"), ids[1]);
    assert_ne!(send(&mut client, "p 1"), ids[0]);
    client.check("CONFIG SET stream-idmp-maxsize 50", "+OK");
    client.check("XCFGSET s IDMP-MAXSIZE 2", "+OK");
    assert_eq!((counters(&mut client), retention(&mut client)), ([1, 2, 4, 1], [100, 2]));
    client.check("XCFGSET s IDMP-DURATION 1", "+OK");
    assert_eq!(counters(&mut client), [0, 0, 4, 1]);
    let id = send(&mut client, "p 1");
    wait_until("the message is forgotten", || counters(&mut client) == [0, 0, 5, 1]);
    assert_ne!(send(&mut client, "p 1"), id);
}

#[test]
fn bad_arguments_are_refused() {
    let mut client = Server::start().client();
    let id = send(&mut client, "p 1");
    let other = client.call("XADD s * f v").text();
    for (command, error) in [
        (
            "XADD s IDMP p 2 5-5 f v",
            "syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs",
        ),
        ("XADD s IDMP p \"\" * f v", "syntax error, IDMP requires a non-empty idempotent ID"),
        ("XADD s IDMPAUTO \"\" * f v", "syntax error, IDMPAUTO requires a non-empty producer ID"),
        (
            "XADD s IDMP p 2 IDMPAUTO p * f v",
            "syntax error, IDMP/IDMPAUTO specified multiple times",
        ),
        ("XCFGSET missing", "no such key"),
        ("XCFGSET s", "At least one parameter must be specified"),
        ("XCFGSET s IDMP-DURATION 86401", "IDMP-DURATION must be between 1 and 86400 seconds"),
        ("XCFGSET s IDMP-MAXSIZE 1 IDMP-MAXSIZE 1", "IDMP-MAXSIZE specified multiple times"),
        ("XIDMPRECORD s p 2 1-1", "No such message in stream"),
        (
            &format!("XIDMPRECORD s p 1 {other}"),
            "IID already exists for this producer with a different stream ID",
        ),
    ] {
        client.check(command, format!("-ERR {error}"));
    }
    client.check(&format!("XIDMPRECORD s p 1 {id}"), "+OK");
    client.check(&format!("XIDMPRECORD s p 2 {other}"), "+OK");
    assert_eq!(send(&mut client, "p 2"), other);
}

#[test]
fn a_log_decides_what_was_a_duplicate_however_old_it_is() {
    let commands = [
        "XADD s IDMP p 1 1-0 f v",
        "XADD s IDMP p 1 * f v",
        "XADD s IDMP p 1 1-0 f v",
        "XADD s IDMP p 1 2-0 f v",
    ];
    let dir = DataDir::with(SINGLE_FILE, log(&commands));
    let mut client = dir.start(&[]).client();
    client.check("XLEN s", ":2");
    assert_eq!(counters(&mut client), [0, 0, 2, 2]);
}

#[test]
fn a_duplicate_replays_where_the_directives_keep_fewer_messages() {
    let dir = DataDir::new();
    let mut client = dir.start(&[]).client();
    let ids = ["p 1", "p 2", "p 1"].map(|message| send(&mut client, message));
    assert_eq!(ids[0], ids[2]);
    drop(client);
    let mut client = dir.start(&["--stream-idmp-maxsize", "1"]).client();
    client.check("XLEN s", ":2");
    assert_eq!(counters(&mut client), [1, 1, 2, 1]);
}

#[test]
fn a_retention_that_is_set_in_part_replays_whole() {
    let dir = DataDir::new();
    let mut client = dir.start(&["--stream-idmp-duration", "5000"]).client();
    client.check("XADD s 1 f v", "$3\r\n1-0");
    client.check("XCFGSET s IDMP-MAXSIZE 7", "+OK");
    drop(client);
    assert_eq!(retention(&mut dir.start(&[]).client()), [5000, 7]);
}

#[test]
fn producers_survive_a_replay_a_snapshot_and_a_rewrite_as_commands() {
    let dir = DataDir::new();
    let mut client = dir.start(&["--enable-debug-command", "yes"]).client();
    client.check("XADD s 1 f v", "$3\r\n1-0");
    assert_eq!(client.call("DUMP s").bytes()[0], 21);
    client.check("XCFGSET s IDMP-DURATION 900 IDMP-MAXSIZE 3000", "+OK");
    assert_eq!(client.call("DUMP s").bytes()[0], 26);
    let first = send(&mut client, "p 0");
    assert_eq!(send(&mut client, "p 0"), first);
    assert!(
        dir.read(FIRST_INCREMENT)
            .ends_with(&log(&[&format!("XADD s IDMP p 0 {first} f v")]).repeat(2))
    );
    // Enough to be taken in parts.
    client.check("EVAL \"for i = 1, 2000 do redis.call('XADD', 's', 'IDMP', i % 2, i, '*', 'f', 'v') end\" 0", "$-1");
    client.check("XTRIM s MAXLEN 1", ":2001");
    for reload in ["DEBUG LOADAOF", "DEBUG RELOAD"] {
        client.check(reload, "+OK");
        assert_eq!(
            (counters(&mut client), retention(&mut client)),
            ([3, 2001, 2001, 1], [900, 3000])
        );
    }
    client.check("CONFIG SET aof-use-rdb-preamble no", "+OK");
    client.call("BGREWRITEAOF");
    wait_for_rewrite(&mut client);
    client.check("DEBUG LOADAOF", "+OK");
    assert_eq!((counters(&mut client), retention(&mut client)), ([3, 2001, 2001, 0], [900, 3000]));
    assert_eq!(send(&mut client, "p 0"), first);
    client.check("XLEN s", ":1");
    assert!(client.call("MEMORY USAGE s SAMPLES 0").int() > 2000 * 64);
}

#[test]
fn damaged_producers_and_releases_are_refused() {
    let mut client = Server::start().client();
    client.check("DEBUG SET-SKIP-CHECKSUM-VALIDATION 1", "+OK");
    let mut restore = |released: &[&[u8]], producers: &[u8]| {
        // No entries, and one group in which one entry is pending with nobody.
        let head = [&[27][..], &[0; 9], b"\x01\x01g\0\0\0\x01", &[1; 16], &[0; 8], b"\x01\0"];
        let (len, frame) = ([released.len() as u8], b"\0\0\x0e\0\0\0\0\0\0\0\0\0");
        let payload =
            [&head[..], &[&len[..]], released, &[producers, &frame[..]]].concat().concat();
        !client.call_args(&[b"RESTORE", b"s", b"0", &payload, b"REPLACE"]).is_error()
    };
    let (pending, sound) = (&[1; 16][..], b"\x09\x02\x01\x01p\x01\x01a\x01\0");
    assert!(restore(&[pending], sound));
    for released in [&[][..], &[pending, pending], &[&[2; 16][..]]] {
        assert!(!restore(released, sound), "{released:?}");
    }
    for (damage, producers) in [
        ("no duration", &b"\0\x02\0"[..]),
        ("no room", b"\x09\0\0"),
        ("too many messages", b"\x09\x01\x01\x01p\x02\x01a\x01\0\x01b\x02\0"),
        ("a message twice", b"\x09\x02\x01\x01p\x02\x01a\x01\0\x01a\x02\0"),
        ("a producer twice", b"\x09\x02\x02\x01p\x01\x01a\x01\0\x01p\0"),
        ("endless producers", b"\x09\x02\x81\x7f\xff\xff\xff\xff\xff\xff\xff"),
    ] {
        assert!(!restore(&[pending], producers), "{damage}");
    }
}

#[test]
fn an_xnack_that_releases_nothing_leaves_the_retention_to_the_config() {
    let mut client = Server::start().client();
    client.run(
        "XGROUP CREATE s g 0 MKSTREAM; XNACK s g FAIL IDS 1 9-9; CONFIG SET stream-idmp-maxsize 1",
    );
    assert_eq!(client.call("XINFO STREAM s").field("idmp-maxsize").unwrap().int(), 1);
}
