//! Lists, in the packed form and as nodes.

use crate::harness::{Client, Server, WRONG_TYPE, bulks};

/// A client of a server that keeps these tests' lists packed, and one of a server that does not.
fn in_both_forms() -> [Client; 2] {
    ["-2", "2"].map(|size| Server::start_with(&["--list-max-listpack-size", size]).client())
}

#[test]
fn pushes_and_pops_work_at_both_ends() {
    for mut client in in_both_forms() {
        client.check("LPUSHX list a", ":0");
        client.check("RPUSH list c 4 e", ":3");
        client.check("LPUSH list b a", ":5");
        client.check("RPUSHX list 06", ":6");
        client.check("LRANGE list 0 -1", bulks("a b c 4 e 06"));
        client.check("LPOP list", "$1\r\na");
        client.check("RPOP list 3", bulks("06 e 4"));
        client.check("LPOP list 0", "*0");
        client.check("LPOP list -1", "-ERR value is out of range, must be positive");
        client.check("LPOP list 9223372036854775807", bulks("b c"));
        client.check("EXISTS list", ":0");
        client.check("LPOP list", "$-1");
        client.check("LPOP list 1", "*-1");
    }
}

#[test]
fn indices_count_from_either_end_and_ranges_are_clamped() {
    for mut client in in_both_forms() {
        client.check("RPUSH list a b c d e", ":5");
        client.check("LINDEX list -2", "$1\r\nd");
        client.check("LINDEX list 5", "$-1");
        client.check("LINDEX list -9223372036854775808", "$-1");
        client.check("LRANGE list -9223372036854775808 9223372036854775807", bulks("a b c d e"));
        client.check("LRANGE list 3 1", "*0");
        client.check("LRANGE list 0 -6", "*0");
        client.check("LSET list -3 C", "+OK");
        client.check("LSET list 5 x", "-ERR index out of range");
        client.check("LSET missing 0 x", "-ERR no such key");
        client.check("LTRIM list 1 -2", "+OK");
        client.check("LRANGE list 0 -1", bulks("b C d"));
        client.check("LTRIM list 1 0", "+OK");
        client.check("EXISTS list", ":0");
    }
}

#[test]
fn elements_are_found_inserted_and_removed_by_value() {
    for mut client in in_both_forms() {
        client.check("RPUSH list a 1 a 2 a 3 a", ":7");
        client.check("LPOS list a RANK 2", ":2");
        client.check("LPOS list a RANK -1 COUNT 2", "*2\r\n:6\r\n:4");
        client.check("LPOS list a COUNT 0 MAXLEN 3", "*2\r\n:0\r\n:2");
        client.check("LPOS list 01", "$-1");
        client.check("LINSERT list AFTER 3 x", ":8");
        client.check("LINSERT list BEFORE a y", ":9");
        client.check("LINSERT list BEFORE missing z", ":-1");
        client.check("LREM list -2 a", ":2");
        client.check("LREM list 1 a", ":1");
        client.check("LRANGE list 0 -1", bulks("y 1 a 2 3 x"));
        client.check("LREM list 0 a", ":1");
    }
}

#[test]
fn a_move_is_all_or_nothing_and_a_rotation_keeps_the_expiry() {
    for mut client in in_both_forms() {
        client.check("RPUSH source a b c", ":3");
        client.check("SET text x", "+OK");
        client.check("LMOVE source text LEFT LEFT", WRONG_TYPE);
        client.check("RPOPLPUSH source source", "$1\r\nc");
        client.check("LMOVE source target LEFT RIGHT", "$1\r\nc");
        client.check("LRANGE source 0 -1", bulks("a b"));
        client.check("EXPIREAT target 9999999999", ":1");
        client.check("LMOVE target target LEFT RIGHT", "$1\r\nc");
        client.check("EXPIRETIME target", ":9999999999");
        client.check("LMOVE missing text LEFT LEFT", "$-1");
    }
}

#[test]
fn lmpop_takes_from_the_first_list_that_exists() {
    let mut client = Server::start().client();
    client.check("RPUSH list a b c", ":3");
    client.check(
        "LMPOP 2 missing list RIGHT COUNT 2",
        format!("*2\r\n$4\r\nlist\r\n{}", bulks("c b")),
    );
    client.check("LMPOP 1 missing LEFT", "*-1");
    client.check("LMPOP 0 list LEFT", "-ERR numkeys should be greater than 0");
    client.check("LMPOP 9223372036854775807 list LEFT", "-ERR syntax error");
    client.check("LMPOP 1 list LEFT COUNT 0", "-ERR count should be greater than 0");
}

#[test]
fn a_list_is_packed_again_at_half_of_the_limit() {
    let mut client = Server::start_with(&["--list-max-listpack-size", "4"]).client();
    client.check("RPUSH list a b c d", ":4");
    client.check("OBJECT ENCODING list", "$8\r\nlistpack");
    client.check("RPUSH list e", ":5");
    client.check("RPOP list 2", bulks("e d"));
    client.check("OBJECT ENCODING list", "$9\r\nquicklist");
    client.check("RPOP list", "$1\r\nc");
    client.check("OBJECT ENCODING list", "$8\r\nlistpack");
}

/// A client of a server with this `list-compress-depth`, and a list of similar documents.
fn with_documents(depth: &str) -> Client {
    let mut client = Server::start_with(&["--list-compress-depth", depth]).client();
    for first in (0..5000).step_by(500) {
        let documents: Vec<_> = (first..first + 500).map(document).collect();
        client.call(&format!("RPUSH list {}", documents.join(" ")));
    }
    client
}

fn document(id: usize) -> String {
    format!("{{id:{id},event:page-view,agent:a-browser-of-some-kind,path:/articles/popular}}")
}

#[test]
fn a_compressed_list_is_smaller_and_answers_the_same() {
    let mut clients = ["0", "1"].map(with_documents);
    let commands = format!(
        "LINDEX list 2500;LRANGE list 900 1200;LPOS list {0} RANK -1;LSET list 3000 new;\
         LINSERT list AFTER {0} new;LPOS list new COUNT 0;LREM list -1 new;COPY list copy;\
         LTRIM list 700 -700;LPOP list 300;RPOPLPUSH list list;SORT list BY no DESC LIMIT 500 200;\
         DUMP list;DEBUG RELOAD;DEBUG DIGEST",
        document(2000)
    );
    for command in commands.split(';') {
        let [plain, compressed] = clients.each_mut().map(|client| client.call(command));
        assert!(!plain.is_error() && plain == compressed, "{command}");
        let [plain, compressed] = clients.each_mut().map(|it| it.call("MEMORY USAGE list").int());
        assert!(compressed < plain / 4, "{compressed} of {plain} bytes after {command}");
    }
}

#[test]
fn a_list_stays_whole_when_compression_is_turned_off() {
    let mut client = with_documents("1");
    client.check("CONFIG SET list-compress-depth 0", "+OK");
    client.check("LTRIM list 1000 1200", "+OK");
    client.check("LPUSH list first", ":202");
    let expected = ["first".into()].into_iter().chain((1000..=1200).map(document));
    assert_eq!(client.call("LPOP list 999").texts(), expected.collect::<Vec<String>>());
}
