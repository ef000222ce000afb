//! String commands.

use crate::harness::Server;

#[test]
fn set_obeys_its_conditions() {
    let mut client = Server::start().client();
    client.check("SET k a XX", "$-1");
    client.check("SET k a NX EX 100", "+OK");
    client.check("SET k b NX GET", "$1\r\na");
    client.check("SET k b IFEQ x", "$-1");
    client.check("SET k b IFEQ a KEEPTTL", "+OK");
    client.check("PERSIST k", ":1");
    client.check("SET k b NX XX", "-ERR syntax error");
    client.check("SET k b EX 0", "-ERR invalid expire time in 'set' command");
    client.check("SET k b EX 9223372036854775807", "-ERR invalid expire time in 'set' command");
    client.check("DELIFEQ k a", ":0");
    client.check("DELIFEQ k b", ":1");
}

#[test]
fn several_keys_are_set_together_or_not_at_all() {
    let mut client = Server::start().client();
    client.check("MSET a 1 b", "-ERR wrong number of arguments for 'mset' command");
    client.check("MSETNX a 1 b 2", ":1");
    client.check("MSETNX c 3 b 4", ":0");
    client.check("MSETEX 2 a 5 c 6 XX", ":0");
    client.check("MSETEX 1 a 7 PXAT 9999999999999", ":1");
    client.check("MGET a b c", "*3\r\n$1\r\n7\r\n$1\r\n2\r\n$-1");
    client.check("PEXPIRETIME a", ":9999999999999");
}

#[test]
fn counters_keep_their_deadline_and_never_overflow() {
    let mut client = Server::start().client();
    client.check("SET n 9223372036854775806 EXAT 9999999999", "+OK");
    client.check("INCR n", ":9223372036854775807");
    client.check("INCR n", "-ERR increment or decrement would overflow");
    client.check("DECRBY n -9223372036854775808", "-ERR decrement would overflow");
    client.check("EXPIRETIME n", ":9999999999");
    client.check("INCRBYFLOAT f 0.1", "$3\r\n0.1");
    client.check("INCRBYFLOAT f 0.2", "$3\r\n0.3");
    client.check("INCR f", "-ERR value is not an integer or out of range");
    client.check("INCRBYFLOAT f inf", "-ERR increment would produce NaN or Infinity");
}

#[test]
fn edits_agree_with_a_model_across_the_size_at_which_storage_changes() {
    let (mut client, mut rng) = (Server::start().client(), fastrand::Rng::with_seed(1));
    let mut model = Vec::new();
    for _ in 0..300 {
        let part: Vec<u8> = std::iter::repeat_with(|| rng.u8(..)).take(40).collect();
        let offset = if rng.bool() { model.len() } else { rng.usize(..model.len() + 100) };
        let len = match offset == model.len() {
            true => client.call_args(&[b"APPEND", b"k", &part]),
            false => client.call_args(&[b"SETRANGE", b"k", offset.to_string().as_bytes(), &part]),
        };
        model.resize(model.len().max(offset + 40), 0);
        model[offset..][..40].copy_from_slice(&part);
        assert_eq!((len.int(), client.call("GET k").bytes()), (model.len() as i64, &model[..]));
    }
    assert_eq!(client.call("GETRANGE k -3 9223372036854775807").bytes(), &model[model.len() - 3..]);
    client.check(
        "SETRANGE k 536870912 x",
        "-ERR string exceeds maximum allowed size (proto-max-bulk-len)",
    );
}

#[test]
fn encodings_have_redis_names() {
    let mut client = Server::start().client();
    let long = format!("SET k {}", "x".repeat(45));
    for (command, encoding) in [
        ("SET k 12", "int"),
        ("APPEND k 3", "raw"),
        ("INCR k", "int"),
        ("INCRBYFLOAT k 1", "embstr"),
        ("SET k 012", "embstr"),
        (&long, "raw"),
    ] {
        client.call(command);
        assert_eq!(client.call("OBJECT ENCODING k").text(), encoding, "{command}");
    }
}

#[test]
fn lcs_gives_the_text_its_length_or_its_places() {
    let mut client = Server::start().client();
    client.check("MSET a spinning b spindle-ring", "+OK");
    client.check("LCS a b", "$7\r\nspining");
    client.check("LCS a missing LEN", ":0");
    client.check("LCS a a IDX WITHMATCHLEN", "*4\r\n$7\r\nmatches\r\n*1\r\n*3\r\n*2\r\n:0\r\n:7\r\n*2\r\n:0\r\n:7\r\n:8\r\n$3\r\nlen\r\n:8");
}

#[test]
fn a_string_of_a_round_size_wastes_no_size_class_and_can_be_edited() {
    let mut client = Server::start().client();
    for len in [1000, 1024, 2048, 4096] {
        let before = client.info_number("used_memory");
        client.check(&format!("DEBUG POPULATE 2000 a-key-for-{len} {len}"), "+OK");
        client.check("DEBUG RELOAD", "+OK");
        let after = client.info_number("used_memory");
        assert!((after - before) / 2000 < len + 200, "{len}: {before} to {after}");
        let key = format!("a-key-for-{len}:7");
        client.check(&format!("SETRANGE {key} 0 V"), format!(":{len}"));
        client.check(&format!("APPEND {key} !"), format!(":{}", len + 1));
        assert_eq!(client.call(&format!("GETRANGE {key} 0 6")).text(), "Value:7");
    }
}

#[test]
fn set_and_delex_compare_a_string_or_its_digest() {
    let mut client = Server::start().client();
    client.check("SET k v IFDEQ f7042be43fb80714", "$-1");
    client.check("SET k v IFNE v", "+OK");
    client.check("DIGEST k", "$16\r\nf7042be43fb80714");
    client.check("SET k w IFDNE F7042BE43FB80714 GET", "$1\r\nv");
    client.check("SET k w IFDEQ f7", "-ERR must be exactly 16 hexadecimal characters");
    client.check("SET k w IFEQ v IFNE x", "-ERR syntax error");
    client.check("DELEX k IFNE v", ":0");
    client.check("DELEX k IFGT v", "-ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE");
    client.check("DELEX k IFDEQ f7042be43fb80714", ":1");
    client.check("RPUSH k v", ":1");
    client.check("DELEX k IFEQ v", "-ERR Key should be of string type if conditions are specified");
    client.check("DELEX k", ":1");
}

#[test]
fn a_deadline_that_has_passed_deletes_the_key_at_once() {
    let mut client = Server::start().client();
    client.check("MSET a 1 b 1", "+OK");
    client.check_transaction(
        ["SET a 2 PXAT 1", "INCREX b PXAT 1", "DBSIZE"],
        "*3\r\n+OK\r\n*2\r\n:2\r\n:1\r\n:0",
    );
}

#[test]
fn increx_stays_within_its_bounds() {
    let mut client = Server::start().client();
    client.check("INCREX n LBOUND 5", "*2\r\n:0\r\n:0");
    client.check("EXISTS n", ":0");
    client.check("INCREX n BYINT 7 EXAT 9000000000", "*2\r\n:7\r\n:7");
    client.check("INCREX n BYINT 7 UBOUND 10 PERSIST", "*2\r\n:7\r\n:0");
    client.check("INCREX n BYINT 7 UBOUND 10 SATURATE EX 5 ENX", "*2\r\n:10\r\n:3");
    client.check("EXPIRETIME n", ":9000000000");
    client.check(
        "INCREX n UBOUND -9223372036854775808 SATURATE",
        "-ERR applied increment would overflow",
    );
    client.check("INCREX n LBOUND 2 UBOUND 1", "-ERR LBOUND can't be greater than UBOUND");
    client.check("INCREX n ENX", "-ERR ENX flag requires an expiration");
    client.check("INCREX n BYFLOAT -0.5 PERSIST", "*2\r\n$3\r\n9.5\r\n$4\r\n-0.5");
    client.check("TTL n", ":-1");
    client.resp3().check("INCREX n BYFLOAT 1 UBOUND 9.75 SATURATE", "*2\r\n,9.75\r\n,0.25");
}

#[test]
fn msetex_has_the_errors_of_redis() {
    let mut client = Server::start().client();
    client.check("MSETEX 0 a 1", "-ERR invalid numkeys value");
    client.check("MSETEX 2147483647 a 1", "-ERR wrong number of key-value pairs");
}
