//! Documents in dumps, payloads and the append-only file.

use super::{array_of, check, check_text, record, set};
use crate::harness::{Client, DataDir, Server, log, rewrite};
use crate::volumes::check_recorded_replies;

/// The code of a module's value, and the id of `ReJSON-RL` without its last byte, which is the version.
const TYPE: u8 = 7;
const ID: &[u8] = b"\x81\x45\xe2\x52\x38\xdf\x91\x2c";
const NO_CHECKSUM: [u8; 8] = [0; 8];

fn string_field(bytes: &[u8]) -> Vec<u8> {
    [&b"\x05\x80"[..], &(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

fn restore(client: &mut Client, version: u8, fields: &[u8]) -> bool {
    let payload = [&[TYPE], ID, &[version], fields, b"\x00\x0b\x00", &NO_CHECKSUM].concat();
    !client.call_args(&[b"RESTORE", b"doc", b"0", &payload, b"REPLACE"]).is_error()
}

/// A file as Valkey 9 writes it, with one document.
fn valkey_dump(text: &[u8]) -> DataDir {
    let key = [&[TYPE], &b"\x07profile"[..], ID, &[3], &string_field(text)].concat();
    DataDir::with("dump.rdb", [&b"VALKEY080\xfe\x00"[..], &key, b"\x00\xff", &NO_CHECKSUM].concat())
}

#[test]
fn folders_that_redis_wrote_give_its_replies() {
    ["json-2.8", "json-8.8"].into_iter().for_each(check_recorded_replies);
}

#[test]
fn every_version_is_read_unless_it_is_cut_short() {
    let client = &mut Server::start().client();
    let minus_two = b"\x02\x08\x02\x81\xff\xff\xff\xff\xff\xff\xff\xfe";
    let members =
        b"\x02\x20\x02\x01\x02\x40\x80\x05\x01a\x02\x40\x40\x02\x03\x02\x01\x02\x10\x05\x011";
    let typed = b"\x84\xd8\x4d\x42\xfe\xff\xd8\x54\x42\x66\x2e\xda\x00\x01\x00\x00\x42\xcd\x3d\xd8\x55\x44\xcd\xcc\xcc\x3d";
    for (version, fields, expected) in [
        (0, [&members[..], minus_two].concat(), r#"{"a":[null,true,-2]}"#),
        (2, b"\x05\x03[1]\x02\x01\x05\x01x\x05\x01y".into(), "[1]"),
        (3, string_field(b"[1.0E2, 1]"), "[100.0,1]"),
        (4, string_field(typed), "[[-2],[0.1],[0.1],[0.1]]"),
    ] {
        assert!(restore(client, version, &fields), "version {version}");
        assert!((0..fields.len() - 1).all(|len| !restore(client, version, &fields[..len])));
        check_text(client, "JSON.GET doc", expected);
    }
    let announced = b"\x9b\x7f\xff\xff\xff\xff\xff\xff\xff\x01";
    for cbor in
        [&announced[..], &[0x81; 100_000], b"\x61\xff", b"\xf9\x7c\x00", b"\xd8\x55\x41\x00"]
    {
        assert!(!restore(client, 4, &string_field(cbor)));
    }
    assert!(!restore(client, 5, &string_field(b"1")));
}

#[test]
fn valkeys_documents_load_or_are_named() {
    let dir = valkey_dump(br#"{"price":1.50,"big":1E2}"#);
    let server = Server::start_with(&dir.flags()[..2]);
    check_text(&mut server.client(), "JSON.GET profile", r#"{"price":1.5,"big":100.0}"#);
    let too_deep = "[".repeat(128) + &"]".repeat(128);
    for (text, cause) in [(too_deep.as_bytes(), "deeper than 127"), (b"\"\xff\"", "not UTF-8")] {
        let dir = valkey_dump(text);
        let output = Server::try_start(&dir.flags()[..2]).err().unwrap().output;
        assert!(["profile", cause, "save again"].iter().all(|it| output.contains(it)), "{output}");
    }
}

#[test]
fn a_document_is_saved_as_text_unless_it_has_an_array_with_a_precision() {
    let client = &mut Server::start().client();
    for (document, version) in
        [("[19.99,1e22,9007199254740993]", 3), ("[0.30000000000000004]", 3), ("[1] FPHA FP32", 4)]
    {
        set(client, "doc", document);
        assert_eq!(
            client.call("DUMP doc").bytes()[..10],
            [&[TYPE], ID, &[version]].concat(),
            "{document}"
        );
    }
}

/// Large objects and arrays within each other, under names that need escapes, and a string that does not compress.
fn fill(client: &mut Client) {
    let mut rng = fastrand::Rng::with_seed(1);
    let noise: String = (0..600_000).map(|_| rng.alphanumeric()).collect();
    set(client, "noise", &format!(r#""{noise}""#));
    let records = array_of((0..1500).map(record));
    let members: Vec<_> =
        (0..3000).map(|number| format!(r#""{number}\\\"'":[{number},null]"#)).collect();
    let members = members.join(",");
    set(
        client,
        "text",
        &format!(r#"{{"":[1,{records},{{{members}}}],"a\"\\":{records},"n":"{noise}"}}"#),
    );
    client.check("COPY text typed", ":1");
    let vector = array_of((0..5000).map(|number| format!("{number}.1")));
    check(client, &format!("JSON.SET typed $.vectors [[0.1],{vector}] FPHA FP16"), "+OK");
    check(client, "JSON.SET typed $[''][1][7].tags [0.1] FPHA BF16", "+OK");
    check(client, "JSON.SET small $ {\"a\":[0.1],\"b\":[null,0.1]} FPHA FP32", "+OK");
}

#[test]
fn large_documents_come_back_from_a_rewrite_in_each_form() {
    for setting in
        [["--rdbcompression", "yes"], ["--rdbcompression", "no"], ["--aof-use-rdb-preamble", "no"]]
    {
        let dir = DataDir::new();
        let server = dir.start(&setting);
        let client = &mut server.client();
        fill(client);
        rewrite(client);
        let digest = client.call("DEBUG DIGEST");
        drop(server);
        assert_eq!(dir.start(&[]).client().call("DEBUG DIGEST"), digest, "{setting:?}");
    }
}

#[test]
fn a_pop_is_logged_without_its_format() {
    let dir = DataDir::new();
    let server = dir.start(&[]);
    let client = &mut server.client().resp3();
    set(client, "doc", "[1,2,3,4]");
    check(client, "JSON.ARRPOP doc FORMAT EXPAND $", "*1\r\n:4");
    check(client, "JSON.ARRPOP doc FORMAT STRINGS . 0", "$1\r\n1");
    drop(server);
    let logged = dir.read("appendonlydir/appendonly.aof.1.incr.aof");
    assert!(logged.contains(&log(&["JSON.ARRPOP doc $ -1", "JSON.ARRPOP doc . 0"])), "{logged}");
    check_text(&mut dir.start(&[]).client(), "JSON.GET doc", "[2,3]");
}

#[test]
fn a_pop_that_was_logged_with_its_format_is_replayed() {
    let logged = log(&["JSON.SET doc $ [1,2]", "JSON.ARRPOP doc FORMAT EXPAND $"]);
    let dir = DataDir::with("appendonly.aof", logged);
    check_text(&mut dir.start(&[]).client(), "JSON.GET doc", "[1]");
}
