//! Strings as rows of bits.

use crate::harness::Server;

#[test]
fn single_bits_are_set_and_read() {
    let mut client = Server::start().client();
    client.check("SET b 1", "+OK");
    client.check("SETBIT b 6 1", ":0");
    client.check("SETBIT b 23 0", ":0");
    client.check("GET b", "$3\r\n3\0\0");
    client.check("GETBIT b 6", ":1");
    client.check("GETBIT b 4294967295", ":0");
    client.check("SETBIT b 4294967296 1", "-ERR bit offset is not an integer or out of range");
    client.check("SETBIT b 0 2", "-ERR bit is not an integer or out of range");
}

#[test]
fn a_write_that_changes_no_bit_leaves_a_watch_intact() {
    let (mut watcher, mut other) = Server::start().two_clients();
    other.check("SETBIT b 3 1", ":0");
    watcher.check("WATCH b", "+OK");
    other.check("SETBIT b 3 1", ":1");
    other.check("BITFIELD b SET u4 0 1", "*1\r\n:1");
    watcher.check_transaction(["PING"], "*1\r\n+PONG");
}

#[test]
fn ranges_are_counted_and_searched_in_bytes_or_bits() {
    let mut client = Server::start().client();
    client.check("SET b foobar", "+OK");
    client.check("BITCOUNT b", ":26");
    client.check("BITCOUNT b 1 -5", ":6");
    client.check("BITCOUNT b 5 30 BIT", ":17");
    client.check("BITCOUNT b -9223372036854775808 9223372036854775807 BIT", ":26");
    client.check("BITCOUNT b 0", "-ERR syntax error");
    client.check("BITPOS b 1 2", ":17");
    client.check("BITPOS b 0 1 2 BIT", ":-1");
    client.check("BITPOS none 0", ":0");
    client.check("BITFIELD ones SET i16 0 -1", "*1\r\n:0");
    client.check("BITPOS ones 0", ":16");
    client.check("BITPOS ones 0 0 -1", ":-1");
}

#[test]
fn bitop_pads_short_sources_with_zeros() {
    let mut client = Server::start().client();
    client.check("MSET a \x0f\x0f b \x33 c \x55", "+OK");
    for (operator, result) in [
        ("AND", "\x01\0"),
        ("OR", "\x7f\x0f"),
        ("XOR", "\x69\x0f"),
        ("DIFF", "\x08\x0f"),
        ("DIFF1", "\x70\0"),
        ("ANDOR", "\x07\0"),
        ("ONE", "\x68\x0f"),
    ] {
        client.check(&format!("BITOP {operator} d a b c"), ":2");
        client.check("GET d", format!("$2\r\n{result}"));
    }
    client.check("BITOP NOT d b", ":1");
    client.check("GET d", b"$1\r\n\xcc");
    client.check("BITOP OR d none", ":0");
    client.check("EXISTS d", ":0");
    client.check("BITOP NOT d a b", "-ERR BITOP NOT must be called with a single source key.");
    client.check("BITOP diff d a", "-ERR BITOP DIFF must be called with at least two source keys.");
}

#[test]
fn fields_wrap_saturate_or_fail() {
    let mut client = Server::start().client();
    client.check("BITFIELD b GET u8 0", "*1\r\n:0");
    client.check("EXISTS b", ":0");
    client.check("BITFIELD b SET u8 #1 200 GET i8 8 INCRBY u8 8 100", "*3\r\n:0\r\n:-56\r\n:44");
    client.check(
        "BITFIELD b OVERFLOW SAT INCRBY i8 8 -999 OVERFLOW FAIL INCRBY i8 8 -1",
        "*2\r\n:-128\r\n$-1",
    );
    client.check(
        "BITFIELD b SET i64 19 9223372036854775807 INCRBY i64 19 1",
        "*2\r\n:0\r\n:-9223372036854775808",
    );
    client.check(
        "BITFIELD c OVERFLOW SAT SET i8 0 -9223372036854775808 GET i8 0",
        "*2\r\n:0\r\n:-128",
    );
    client.check("BITFIELD_RO b GET u1 19", "*1\r\n:1");
    client.check("BITFIELD_RO b SET u1 0 1", "-ERR BITFIELD_RO only supports the GET subcommand");
    client.check(
        "BITFIELD b GET u8 #2305843009213693952",
        "-ERR bit offset is not an integer or out of range",
    );
}
