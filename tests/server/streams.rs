//! Streams: adding, reading, deleting and trimming entries.

use crate::blocking::blocked;
use crate::harness::{Client, Frame, Server};

const INVALID_ID: &str = "-ERR Invalid stream ID specified as stream command argument";

/// Adds the entries `1-0` to `len-0` to the stream `s`, each with the value `v` in the field `f`.
pub fn fill(client: &mut Client, len: usize) {
    for ms in 1..=len {
        assert_eq!(client.call(&format!("XADD s {ms} f v")).text(), format!("{ms}-0"));
    }
}

/// The reply that lists these of the entries that [`fill`] adds.
pub fn entries(times: &[u8]) -> String {
    let entry = |ms| format!("\r\n*2\r\n$3\r\n{ms}-0\r\n*2\r\n$1\r\nf\r\n$1\r\nv");
    format!("*{}{}", times.len(), times.iter().map(entry).collect::<String>())
}

/// The reply to a read of the stream `s` in RESP2.
pub fn answer(times: &[u8]) -> String {
    format!("*1\r\n*2\r\n$1\r\ns\r\n{}", entries(times))
}

#[test]
fn ids_only_ever_grow() {
    let too_low =
        "-ERR The ID specified in XADD is equal or smaller than the target stream top item";
    let mut client = Server::start().client();
    client.check("XADD s 0-0 f v", "-ERR The ID specified in XADD must be greater than 0-0");
    client.check("XADD s NOMKSTREAM * f v", "$-1");
    client.check("EXISTS s", ":0");
    client.check("XADD s 0-* f v", "$3\r\n0-1");
    client.check("XADD s 5-* f v", "$3\r\n5-0");
    client.check("XADD s 5-* f v", "$3\r\n5-1");
    client.check("XADD s 5-1 f v", too_low);
    client.check("XADD s 4-* f v", too_low);
    client.check("XADD s 6-x f v", INVALID_ID);
    client.check("XADD s 6 f v g", "-ERR wrong number of arguments for 'xadd' command");
    assert!(client.call("XADD s * f v").text().len() >= "1700000000000-0".len());
    client.check("XSETID s 9000000000000-18446744073709551615", "+OK");
    client.check("XADD s 9000000000000-* f v", too_low);
    client.check("XADD s * f v", "$15\r\n9000000000001-0");
    client.check(
        "XSETID s 1",
        "-ERR The ID specified in XSETID is smaller than the target stream top item",
    );
    client.check("XSETID s 18446744073709551615-18446744073709551615", "+OK");
    client.check(
        "XADD s * f v",
        "-ERR The stream has exhausted the last possible ID, unable to add more items",
    );
}

#[test]
fn fields_come_back_as_they_were_given() {
    let mut client = Server::start().client();
    let long = "x".repeat(100_000);
    let all = [["a", "1", "b", "-70000"], ["a", "007", "b", &long], ["5", "", "5", "x"]];
    for fields in all {
        client.call(&format!("XADD s * \"{}\"", fields.join("\" \"")));
    }
    let range = client.call("XRANGE s - +");
    assert_eq!(range.items().iter().map(|entry| entry.items()[1].texts()).collect::<Vec<_>>(), all);
}

#[test]
fn ranges_run_both_ways_and_skip_deleted_entries() {
    let mut client = Server::start_with(&["--stream-node-max-entries", "2"]).client();
    fill(&mut client, 7);
    client.check("XDEL s 3 4 6 6 9", ":3");
    client.check("XDEL s 1 x", INVALID_ID);
    client.check("XLEN s", ":4");
    client.check("XRANGE s - +", entries(&[1, 2, 5, 7]));
    client.check("XRANGE s (1-0 (7-0", entries(&[2, 5]));
    client.check("XREVRANGE s 6 - COUNT 2", entries(&[5, 2]));
    client.check("XRANGE s 5 2", "*0");
    client.check("XRANGE s - + COUNT 0", "*-1");
    client.check("XRANGE s - (0-0", "-ERR invalid end ID for the interval");
}

#[test]
fn approximate_trimming_takes_whole_nodes() {
    let mut client = Server::start_with(&["--stream-node-max-entries", "3"]).client();
    fill(&mut client, 8);
    client.check("XTRIM s MAXLEN ~ 0 LIMIT 2", ":0");
    client.check("XTRIM s MAXLEN ~ 3", ":3");
    client.check("XTRIM s MINID ~ 6", ":0");
    client.check("XTRIM s MINID 6", ":2");
    client.check("XADD s MAXLEN 2 9 f v", "$3\r\n9-0");
    client.check("XRANGE s - +", entries(&[8, 9]));
    client.check(
        "XTRIM s MAXLEN 1 LIMIT 5",
        "-ERR syntax error, LIMIT cannot be used without the special ~ option",
    );
    client.check("XTRIM s MAXLEN 0", ":2");
    client.check("TYPE s", "+stream");
}

#[test]
fn xread_answers_for_the_streams_that_have_entries() {
    let mut client = Server::start().client();
    fill(&mut client, 3);
    client.check("XREAD COUNT 1 STREAMS missing s 0 1", answer(&[2]));
    client.check("XREAD STREAMS s $", "*-1");
    client.check("XDEL s 3", ":1");
    client.check("XREAD STREAMS s +", answer(&[2]));
    client.check_transaction(["XREAD BLOCK 0 STREAMS s $"], "*1\r\n*-1");
    client.resp3().check("XREAD STREAMS s 0", format!("%1\r\n$1\r\ns\r\n{}", entries(&[1, 2])));
}

#[test]
fn a_blocked_xread_gets_all_that_was_added_since() {
    let server = Server::start();
    let mut writer = server.client();
    fill(&mut writer, 1);
    writer.check("XREAD BLOCK 1 STREAMS s $", "*-1");
    let mut reader = blocked(&server, "XREAD BLOCK 0 STREAMS other s $ $");
    writer.check_transaction(["XADD s 2 f v", "XADD s 3 f v"], "*2\r\n$3\r\n2-0\r\n$3\r\n3-0");
    reader.expect(answer(&[2, 3]));
}

#[test]
fn xinfo_and_the_digest_describe_a_stream() {
    let mut client = Server::start().client();
    fill(&mut client, 3);
    client.check("XDEL s 1", ":1");
    let info = client.call("XINFO STREAM s");
    let text = |name| info.field(name).unwrap().text();
    assert_eq!(
        ["last-generated-id", "max-deleted-entry-id", "recorded-first-entry-id"].map(text),
        ["3-0", "1-0", "2-0"]
    );
    assert_eq!(
        ["length", "entries-added"].map(|name| info.field(name)),
        [Some(&Frame::Int(2)), Some(&Frame::Int(3))]
    );
    // As Redis gives it.
    client.check("DEBUG DIGEST-VALUE s", "*1\r\n+31cf8a956c03ed1cfaa9a9264662fe625fbc2355");
    client.check("COPY s copy", ":1");
    client.check("XDEL s 2", ":1");
    client.check("XRANGE copy - +", entries(&[2, 3]));
}
