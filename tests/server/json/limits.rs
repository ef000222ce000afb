//! Small commands that ask for much.

use super::{array_of, check, check_text, set};
use crate::harness::{Server, wait_until};

fn nested(depth: usize) -> String {
    "[".repeat(depth) + &"]".repeat(depth)
}

#[test]
fn no_command_makes_a_document_deeper_than_the_limit() {
    let client = &mut Server::start().client();
    set(client, "doc", &nested(127));
    check(client, &format!("JSON.SET doc [0] {}", nested(126)), "+OK");
    for (line, refusal) in [
        ("JSON.SET doc [0]", "$-1"),
        ("JSON.MERGE doc [0]", "$-1"),
        ("JSON.MSET doc [0]", "-ERR recursion limit exceeded"),
        ("JSON.ARRAPPEND doc .", "-ERR recursion limit exceeded"),
    ] {
        check(client, &format!("{line} {}", nested(127)), refusal);
    }
    check_text(client, "JSON.GET doc", &nested(127));
}

#[test]
fn the_deepest_path_fits_the_stack() {
    let client = &mut Server::start().client();
    set(client, "doc", &nested(127));
    let path = (0..8).fold(String::new(), |inner, _| format!("{}[?${inner}]", "[*]".repeat(125)));
    check(client, &format!("JSON.ARRLEN doc ${path}"), "*1\r\n:0");
}

#[test]
fn a_path_that_multiplies_its_matches_is_stopped() {
    let client = &mut Server::start().client();
    set(client, "doc", &nested(100));
    check(client, "JSON.GET doc $..*..*..*..*..*..*..absent", "-ERR path takes too many steps");
    check(client, "JSON.DEL doc $..*..*..*..*", "-ERR path matches too many values");
    set(client, "long", &format!(r#"[["{}"]]"#, "x".repeat(100_000)));
    let indexes = array_of(vec!["0".into(); 100]);
    check(client, &format!("JSON.RESP long ${indexes}{indexes}"), "-ERR reply is too large");
    check(
        client,
        &format!("JSON.GET long ${indexes}[?@=~'y'||@=~'z']"),
        "-ERR path takes too many steps",
    );
    let indent = "_".repeat(50_000);
    check(client, &format!("JSON.GET doc INDENT {indent}"), "-ERR reply is too large");
    let paths: Vec<_> = (1..20).map(|depth| "[0]".repeat(depth)).collect();
    let line = format!("JSON.GET doc INDENT {} {}", &indent[..1000], paths.join(" "));
    check(client, &line, "-ERR reply is too large");
    check_text(client, "JSON.GET doc", &nested(100));
}

#[test]
fn a_value_is_not_repeated_past_maxmemory() {
    let client = &mut Server::start().client();
    let (document, text) = (array_of(vec![r#""",[]"#.into(); 1000]), "x".repeat(600_000));
    set(client, "doc", &document);
    for (maxmemory, text, error) in [
        ("0", &text[..], "-ERR write would add too much to the document"),
        ("30mb", &text[..50_000], "-OOM command not allowed when used memory > 'maxmemory'."),
    ] {
        client.check(&format!("CONFIG SET maxmemory {maxmemory}"), "+OK");
        for name in ["SET", "MSET", "MERGE", "STRAPPEND", "ARRAPPEND"] {
            check(client, &format!(r#"JSON.{name} doc $[*] "{text}""#), error);
        }
    }
    check_text(client, "JSON.GET doc", &document);
    set(client, "numbers", &array_of(vec!["1".into(); 20_000]));
    client.check("CONFIG SET maxmemory 1", "+OK");
    assert!(client.call("JSON.NUMINCRBY numbers $[*] 0.123456789012").error().starts_with("OOM"));
    client.check("JSON.DEL numbers $[1:]", ":19999");
}

#[test]
fn a_full_cache_evicts_for_a_value_that_is_repeated() {
    let client = &mut Server::start().client();
    client.check("DEBUG POPULATE 700 filler 20000", "+OK");
    client.check("CONFIG SET maxmemory-policy allkeys-lru maxmemory 10mb", "+OK");
    wait_until("it has evicted", || client.call("DBSIZE").int() < 520);
    client.check("MULTI", "+OK");
    check(client, &format!("JSON.SET doc $ {}", array_of(vec!["1".into(); 1000])), "+QUEUED");
    check(client, &format!(r#"JSON.SET doc $[*] "{}""#, "x".repeat(500)), "+QUEUED");
    client.check("EXEC", "*2\r\n+OK\r\n+OK");
}

#[test]
fn a_string_grows_no_longer_than_a_word_may_be() {
    let client = &mut Server::start_with(&["--proto-max-bulk-len", "1mb"]).client();
    let text = format!(r#""{}""#, "x".repeat(600_000));
    set(client, "doc", &text);
    let error = "-ERR string exceeds maximum allowed size (proto-max-bulk-len)";
    check(client, &format!("JSON.STRAPPEND doc {text}"), error);
    set(client, "doc", r#"[""]"#);
    check(client, &format!("JSON.STRAPPEND doc $[0,0] {text}"), error);
}
