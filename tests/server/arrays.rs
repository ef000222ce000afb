//! Arrays. The replies, digests and payloads here are those of Redis 8.8.

use crate::harness::{Client, Frame, Server, WRONG_TYPE, bulks, rewrite};

const HIGHEST: u64 = u64::MAX - 1;
const INVALID_INDEX: &str = "-ERR invalid array index";

/// A list of numbers.
fn indexes(client: &mut Client, command: &str) -> Vec<i64> {
    client.call(command).items().iter().map(Frame::int).collect()
}

/// Restores a value of type 28 from its bytes in hexadecimal, without a checksum.
fn restore(client: &mut Client, hex: &str) -> Frame {
    let payload = bytes_of(&format!("1c {hex} 0e00 0000000000000000"));
    client.check("DEBUG SET-SKIP-CHECKSUM-VALIDATION 1", "+OK");
    client.call_args(&[b"RESTORE", b"restored", b"0", &payload, b"REPLACE"])
}

fn bytes_of(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

#[test]
fn elements_are_set_read_and_removed_by_index() {
    let mut client = Server::start().client();
    client.check("ARSET a 2 c 4 1.50", ":3");
    client.check("ARMSET a 2 C 9 j", ":1");
    client.check("ARGET a +04", "$4\r\n1.50");
    client.check("ARMGET a 9 0", "*2\r\n$1\r\nj\r\n$-1");
    client.check("ARGETRANGE a 3 1", "*3\r\n$1\r\n4\r\n$1\r\nC\r\n$-1");
    client.check("ARSCAN a 100 0 LIMIT 1", "*1\r\n*2\r\n:9\r\n$1\r\nj");
    client.check("ARLEN a", ":10");
    client.check("ARCOUNT a", ":4");
    client.check("TYPE a", "+array");
    client.check("OBJECT ENCODING a", "$12\r\nsliced-array");
    client.check("SCAN 0 TYPE array", "*2\r\n$1\r\n0\r\n*1\r\n$1\r\na");
    client.check("COPY a copy", ":1");
    client.check("ARDEL a 9 9 8", ":1");
    client.check("ARLEN a", ":5");
    client.check("ARDELRANGE a 3 0 4 7", ":3");
    client.check("EXISTS a", ":0");
    client.check("ARCOUNT copy", ":4");
    client.check("LLEN copy", WRONG_TYPE);
}

#[test]
fn a_command_with_a_bad_argument_changes_nothing() {
    let mut client = Server::start().client();
    for (command, error) in [
        ("ARSET a -1 x", INVALID_INDEX),
        ("ARSET a 18446744073709551615 x", INVALID_INDEX),
        ("ARSET a 18446744073709551614 x y", "-ERR array index overflow"),
        ("ARMSET a 0 x one y", INVALID_INDEX),
        ("ARMSET a 0 x 1", "-ERR wrong number of arguments for 'armset' command"),
        ("ARMGET a 0 one", INVALID_INDEX),
        ("ARRING a 0 x", "-ERR size must be positive"),
        ("ARSCAN a 0 1 LIMIT 0", "-ERR LIMIT must be positive"),
        ("ARGETRANGE a 1000000 0", "-ERR range exceeds maximum of 1000000 items"),
        ("AROP a 0 1 MEAN", "-ERR unknown operation"),
        ("ARINFO a", "-ERR no such key"),
    ] {
        client.check(command, error);
    }
    client.check("ARSEEK a 5", ":0");
    client.check("DBSIZE", ":0");
}

#[test]
fn the_gaps_between_indexes_cost_nothing() {
    let mut client = Server::start().client().resp3();
    client.check(&format!("ARMSET a 0 1 {HIGHEST} 2"), ":2");
    assert!(client.call("MEMORY USAGE a").int() < 256);
    client.check("ARLEN a", "(18446744073709551615");
    client.check(&format!("ARSCAN a 1 {HIGHEST}"), format!("*1\r\n*2\r\n({HIGHEST}\r\n$1\r\n2"));
    client.check(&format!("AROP a 0 {HIGHEST} SUM"), "$1\r\n3");
    client.check("ARLASTITEMS a 9223372036854775807", "*2\r\n_\r\n$1\r\n2");
    assert!(!client.call("DEBUG DIGEST").is_error());
    client.check("ARRING a 9223372036854775807 3", ":1");
    client.check(&format!("ARDELRANGE a 0 {HIGHEST}"), ":2");
}

#[test]
fn insertions_go_to_the_cursor_until_it_runs_out() {
    let mut client = Server::start().client();
    client.check("ARINSERT log a b c", ":2");
    client.check("ARNEXT log", ":3");
    client.check("ARLASTITEMS log 2 REV", bulks("c b"));
    client.check(&format!("ARSEEK log {HIGHEST}"), ":1");
    client.check("ARINSERT log y z", "-ERR insert index overflow");
    client.check("ARINSERT log z", format!("$20\r\n{HIGHEST}"));
    client.check("ARNEXT log", "$-1");
}

#[test]
fn a_ring_keeps_its_newest_elements_when_its_size_changes() {
    let mut client = Server::start().client();
    client.check("ARRING ring 4 a b c d e f", ":1");
    client.check("ARLASTITEMS ring 9", bulks("c d e f"));
    client.check("ARRING ring 6 g", ":4");
    client.check("ARGETRANGE ring 0 4", bulks("c d e f g"));
    client.check("ARRING ring 3 h", ":0");
    client.check("ARGETRANGE ring 0 2", bulks("h f g"));
    client.check("ARDEL ring 1", ":1");
    client.check("ARRING ring 5 i", ":2");
    client.check("ARLASTITEMS ring 9", bulks("g h i"));
}

#[test]
fn aggregates_pass_over_what_is_no_number() {
    let mut client = Server::start().client();
    client.check("ARSET a 0 0.1 0.2 seven -7.9 12 seven", ":6");
    client.check("AROP a 0 2 SUM", "$3\r\n0.3");
    client.check("AROP a 9 0 MIN", "$4\r\n-7.9");
    client.check("AROP a 0 9 MAX", "$2\r\n12");
    client.check("AROP a 3 4 AND", ":8");
    client.check("AROP a 2 2 XOR", "$-1");
    client.check("AROP a 0 9 MATCH seven", ":2");
    client.check("AROP a 1 9 USED", ":5");
    client.check("ARSET b 0 9223372036854775807.5 -9223372036854775809 5.9", ":3");
    client.check("AROP b 0 2 OR", ":5");
    client.check("ARSET c 0 1e30 -1e30 1", ":3");
    client.check("AROP c 0 2 SUM", "$1\r\n1");
    client.check("AROP c 2 0 SUM", "$1\r\n0");
}

#[test]
fn a_search_combines_its_predicates() {
    let mut client = Server::start().client();
    client.check("ARSET a 0 Apple apricot plum 42 a)", ":5");
    for (predicates, found) in [
        ("EXACT plum MATCH ap", &[1, 2][..]),
        ("MATCH AP GLOB *E AND NOCASE", &[0]),
        ("RE ^[[:digit:]]{2}$", &[3]),
        ("RE (?i)^a(pp|x) RE a)", &[0, 4]),
        ("MATCH p LIMIT 2", &[0, 1]),
    ] {
        assert_eq!(indexes(&mut client, &format!("ARGREP a - + {predicates}")), found);
    }
    client.check("ARGREP a + - MATCH p LIMIT 1 WITHVALUES", "*1\r\n*2\r\n:2\r\n$4\r\nplum");
    for (pattern, error) in [
        ("(a", "ERR invalid regular expression: Missing ')'"),
        ("[z-a]", "ERR invalid regular expression: Invalid character range"),
        (r"(a)\1", "ERR regular expression backreferences are not supported"),
        ("((a{255}){255}){255}", "ERR invalid regular expression: Out of memory"),
        (&"a".repeat(2049), "ERR regular expression is too long, maximum is 2048 bytes"),
    ] {
        let reply = client.call_args(&[b"ARGREP", b"a", b"-", b"+", b"RE", pattern.as_bytes()]);
        assert_eq!(reply.error(), error);
    }
}

#[test]
fn changes_are_announced_in_a_class_of_their_own() {
    let server = Server::start_with(&["--notify-keyspace-events", "Kag"]);
    let (mut client, mut subscriber) = server.two_clients();
    subscriber.call("SUBSCRIBE __keyspace@0__:a");
    let commands = "ARSET a 0 x,ARMSET a 1 y,ARINSERT a z,ARRING a 2 w,ARSEEK a 0,ARDEL a 7,\
                    ARDEL a 0,ARDELRANGE a 0 9";
    commands.split(',').for_each(|command| _ = client.call(command));
    for event in "arset armset arinsert arring arseek ardel ardelrange del".split(' ') {
        assert_eq!(subscriber.read().texts()[2], event);
    }
}

#[test]
fn payloads_and_digests_are_those_of_redis() {
    let mut client = Server::start().client();
    client.check("ARSET a 5 x", ":1");
    client.check("DEBUG DIGEST-VALUE a", "*1\r\n+c0c1067e97541e4bedffd9dc4c81e3d1086f5406");
    client.check("ARINSERT a -5 ab a abcdefgh", ":3");
    let value = "05 01 03  00 01 fbffffffffffffff  01 03 026162  02 03 0161 \
                 03 00 086162636465666768  05 03 0178";
    let dump = client.call("DUMP a");
    assert_eq!(dump.bytes()[1..dump.bytes().len() - 10], bytes_of(value));
    assert_eq!(restore(&mut client, value).text(), "OK");
    client.check("ARLASTITEMS restored 4", bulks("-5 ab a abcdefgh"));
    assert_eq!(restore(&mut client, "01 00 00 02 000000000000f03f").text(), "OK");
    client.check("ARGET restored 0", "$3\r\n1.0");
}

#[test]
fn a_damaged_payload_is_refused() {
    let mut client = Server::start().client();
    for value in [
        "00 00",
        "81ffffffffffffffff 00 00 03 0178",
        "01 02 00 00 03 0178",
        "01 01 81ffffffffffffffff 00 03 0178",
        "01 00 81ffffffffffffffff 03 0178",
        "01 00 00 03 087878787878787878",
        "01 00 00 04 0178",
        "01 00 00 00 80ffffffff 78",
        "01 00 00 01 ffff",
    ] {
        assert_eq!(restore(&mut client, value).error(), "ERR Bad data format", "{value}");
    }
}

#[test]
fn a_rewrite_as_commands_and_the_log_after_it_keep_the_cursor() {
    let server = Server::start_with(&["--appendonly", "yes", "--aof-use-rdb-preamble", "no"]);
    let mut client = server.client();
    client.check("ARRING ring 3 a b c d", ":0");
    client.check(&format!("ARSET spent {HIGHEST} z"), ":1");
    client.check("ARSEEK spent 18446744073709551615", ":1");
    rewrite(&mut client);
    client.check("ARRING ring 3 e", ":1");
    client.check("DEBUG LOADAOF", "+OK");
    client.check("ARLASTITEMS ring 3", bulks("c d e"));
    client.check("ARNEXT spent", "$-1");
    assert_eq!(client.call("ARINFO spent FULL").field("count"), Some(&Frame::Int(1)));
}

#[test]
fn an_element_takes_less_than_a_pointer_beside_its_bytes() {
    let mut client = Server::start().client();
    for first in (0..20_000).step_by(1000) {
        let values: Vec<_> = (first..first + 1000).map(|number| format!("v{number:06}")).collect();
        client.check(&format!("ARSET a {first} {}", values.join(" ")), ":1000");
    }
    assert!((20_000 * 8..20_000 * 10).contains(&client.call("MEMORY USAGE a").int()));
}
