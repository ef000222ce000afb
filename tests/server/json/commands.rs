//! Replies, and where they differ from Redis's on purpose.

use super::{check, check_text, set};
use crate::harness::Server;

const SHOP: &str =
    r#"{"name":"Ann's","open":true,"items":[{"sku":"a1","price":5},{"sku":"B2","price":7.5}]}"#;

#[test]
fn a_legacy_path_has_one_answer_and_a_dollar_path_a_list() {
    let client = &mut Server::start().client();
    set(client, "shop", SHOP);
    for (path, expected) in [
        (".", SHOP),
        ("items[-1].sku", r#""B2""#),
        ("..price", "5"),
        ("$..price", "[5,7.5]"),
        ("$.absent", "[]"),
        ("$.items[::2]['price','sku']", r#"[5,"a1"]"#),
        ("$.items[?(@.price>5||@.sku=='none')].sku", r#"["B2"]"#),
        ("$.items[?@.price==$.items[0].price].sku", r#"["a1"]"#),
        (r#"$.items[?(@.sku=~"(?i)^b\\d")].price"#, "[7.5]"),
        (".open name", r#"{".open":true,"name":"Ann's"}"#),
        (".open $.name", r#"{".open":[true],"$.name":["Ann's"]}"#),
        ("INDENT _ NEWLINE / SPACE ~ $.items[0]", r#"[/_{/__"sku":~"a1",/__"price":~5/_}/]"#),
    ] {
        check_text(client, &format!("JSON.GET shop {path}"), expected);
    }
    check(client, "JSON.GET shop .absent", "-ERR Path does not exist");
    check(client, "JSON.ARRLEN shop .items", ":2");
    check(client, "JSON.ARRLEN shop $.*", "*3\r\n$-1\r\n$-1\r\n:2");
}

#[test]
fn resp3_has_its_own_types() {
    let client = &mut Server::start().client().resp3();
    set(client, "doc", r#"{"b":[true,null],"a":1.5}"#);
    let expanded = "*1\r\n*1\r\n%2\r\n$1\r\nb\r\n*2\r\n#t\r\n_\r\n$1\r\na\r\n,1.5";
    check(client, "JSON.GET doc FORMAT EXPAND $", expanded);
    check(client, "JSON.NUMINCRBY doc $.* 1", "*2\r\n_\r\n,2.5");
    check(client, "JSON.TYPE doc .a", "*1\r\n$6\r\nnumber");
    check(client, "JSON.ARRPOP doc FORMAT EXPAND1 $.b 0", "*1\r\n#t");
}

#[test]
fn numbers_and_the_order_of_names_are_kept() {
    let client = &mut Server::start().client();
    let numbers =
        r#"{"z":1,"y":1.0,"x":-0.0,"w":18446744073709551615,"v":[300.25],"u":0.30000000000000004}"#;
    set(client, "doc", numbers);
    check_text(client, "JSON.GET doc", numbers);
    check_text(client, "JSON.NUMINCRBY doc $['z','y'] 1", "[2,2.0]");
    check_text(client, "JSON.NUMINCRBY doc .v[0] 0.1", "300.35");
    set(client, "doc", "123456789012345678901");
    check_text(client, "JSON.GET doc", "1.2345678901234568e20");
}

#[test]
fn an_array_has_the_precision_that_was_asked_for_until_an_element_needs_more() {
    let client = &mut Server::start().client();
    for len in [2, 2000] {
        check(client, &format!("JSON.SET doc $ [{}3] FPHA FP16", "0.1,".repeat(len)), "+OK");
        check_text(client, "JSON.GET doc $[0]", "[0.0999755859375]");
        check_text(client, "JSON.NUMINCRBY doc [-1] 0.7", "3.69921875");
        check_text(client, "JSON.GET doc", &format!("[{}3.7]", "0.1,".repeat(len)));
        check(client, "JSON.SET doc [-1] 2049.5", "+OK");
        check_text(client, "JSON.GET doc", &format!("[{}2049.5]", "0.099975586,".repeat(len)));
        check(client, "JSON.CLEAR doc [-1]", ":1");
        check_text(client, "JSON.GET doc", &format!("[{}0]", "0.0999755859375,".repeat(len)));
    }
}

#[test]
fn a_write_that_fails_changes_nothing() {
    let client = &mut Server::start().client();
    let document = r#"{"a":[1,2],"b":[],"n":1,"m":9223372036854775807}"#;
    set(client, "doc", document);
    for (line, error) in [
        ("JSON.ARRINSERT doc $.* 1 0", "-ERR index out of bounds"),
        ("JSON.NUMINCRBY doc $.* 1", "-ERR numeric overflow"),
        ("JSON.MSET doc .n 2 doc .m [", "-EOF while parsing a list at line 1 column 1"),
        ("JSON.MSET doc .n 2 other .a 1", "-ERR new objects must be created at the root"),
        ("JSON.SET doc $ 1 FORMAT BSON", "-ERR FORMAT BSON is not supported"),
    ] {
        check(client, line, error);
    }
    assert_eq!(
        client.call_args(&[b"JSON.CLEAR", b"doc", b"\xff"]).error(),
        "Couldn't parse as UTF-8 string"
    );
    check_text(client, "JSON.GET doc", document);
}

#[test]
fn matches_that_repeat_or_lie_within_each_other_are_changed_soundly() {
    let client = &mut Server::start().client();
    set(client, "doc", r#"{"a":[1,2,3],"b":{"b":{"c":1}}}"#);
    check(client, "JSON.DEL doc $.a[0,0]", ":1");
    check(client, "JSON.MERGE doc $.a[0] null", "+OK");
    check(client, "JSON.CLEAR doc $..b", ":2");
    check_text(client, "JSON.GET doc", r#"{"a":[null,3],"b":{}}"#);
    check(client, "JSON.DEL doc $..*", ":2");
    client.check("EXISTS doc", ":0");
}
