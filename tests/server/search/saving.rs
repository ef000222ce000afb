//! Indexes, aliases, synonyms and dictionaries in files and on replicas.

use std::fs;

use crate::harness::{Client, DataDir, Server, rewrite, wait_for_save};
use crate::replication::{follow, wait_until_level};
use crate::volumes::check_recorded_replies;

const DEFINITIONS: [&str; 9] = [
    "FT.CREATE notes PREFIX 2 a: b: FILTER @n>0 LANGUAGE french SCORE 0.5 SCORE_FIELD s LANGUAGE_FIELD l PAYLOAD_FIELD p \
     NOHL STOPWORDS 1 le SCHEMA n NUMERIC SORTABLE g AS tags TAG SEPARATOR ; CASESENSITIVE INDEXMISSING at GEO NOINDEX \
     area GEOSHAPE FLAT v VECTOR HNSW 8 TYPE FLOAT16 DIM 1 DISTANCE_METRIC COSINE M 5 t TEXT WEIGHT 2 NOSTEM",
    "FT.ALTER notes SCHEMA ADD weight NUMERIC",
    "FT.CREATE docs ON JSON SCHEMA $[0] AS a TAG $.v[*] VECTOR FLAT 6 TYPE BFLOAT16 DIM 2 DISTANCE_METRIC IP",
    "FT.ALIASADD alias notes",
    "FT.SYNUPDATE notes group chat minou",
    "FT.DICTADD names anna otto",
    "HSET a:1 n 1 t chat",
    "HSET a:2 n 0 t chat",
    "JSON.SET doc $ [true]",
];

fn define(client: &mut Client) {
    for command in DEFINITIONS {
        assert!(!client.call(command).is_error(), "{command}");
    }
}

/// Checks that the definitions are in force, and returns all that is told about them.
fn describe(client: &mut Client) -> String {
    client.check("FT.SEARCH alias minou NOCONTENT", "*2\r\n:1\r\n$3\r\na:1");
    client.check("FT.SEARCH docs @a:{true} NOCONTENT", "*2\r\n:1\r\n$3\r\ndoc");
    assert_eq!(client.call("FT.DICTDUMP names").texts(), ["anna", "otto"]);
    let parts = |name| {
        let info = client.call(&format!("FT.INFO {name}"));
        ["index_options", "index_definition", "attributes", "stopwords_list"]
            .map(|it| info.field(it).cloned())
    };
    format!("{:?}", ["notes", "docs"].map(parts))
}

#[test]
fn the_indexes_of_redis_stack_and_redis_8_load_from_the_dump_and_from_the_aof() {
    check_recorded_replies("search-2.10");
    check_recorded_replies("search-8.8");
}

#[test]
fn definitions_outlast_a_reload_and_each_form_of_the_aof() {
    for preamble in ["yes", "no"] {
        let server =
            Server::start_with(&["--appendonly", "yes", "--aof-use-rdb-preamble", preamble]);
        let mut client = server.client();
        define(&mut client);
        let expected = describe(&mut client);
        for way in ["DEBUG LOADAOF", "DEBUG RELOAD", "DEBUG RELOAD NOFLUSH MERGE"] {
            client.check(way, "+OK");
            assert_eq!(describe(&mut client), expected, "{way}");
        }
        rewrite(&mut client);
        client.check("DEBUG LOADAOF", "+OK");
        assert_eq!(describe(&mut client), expected);
    }
}

#[test]
fn a_replica_gets_its_masters_definitions_and_loses_its_own() {
    let master = Server::start_with(&["--repl-diskless-sync-delay", "0"]);
    define(&mut master.client());
    let expected = describe(&mut master.client());
    for way in ["disabled", "swapdb", "flushdb"] {
        let replica = Server::start_with(&["--repl-diskless-load", way]);
        let mut client = replica.client();
        client.check("FT.CREATE own SCHEMA t TEXT", "+OK");
        client.check("FT.DICTADD names own", ":1");
        follow(&replica, &master);
        assert_eq!(describe(&mut client), expected);
        assert_eq!(client.call("FT._LIST").sorted_texts(), ["docs", "notes"]);

        master.client().check("FLUSHALL", "+OK");
        wait_until_level(&replica, &master);
        client.check("FT._LIST", "*0");
        client.check("FT.DICTDUMP names", "*0");
        define(&mut master.client());
        wait_until_level(&replica, &master);
        assert_eq!(describe(&mut client), expected);
    }
}

#[test]
fn a_snapshot_has_the_definitions_of_its_moment() {
    let mut client = Server::start_with(&["--rdb-key-save-delay", "20000"]).client();
    define(&mut client);
    client.send_raw("BGSAVE\r\nFT.DROPINDEX notes\r\nFT.DICTDEL names anna\r\n");
    (0..3).for_each(|_| assert!(!client.read().is_error()));
    wait_for_save(&mut client);
    client.check("DEBUG RELOAD NOSAVE", "+OK");
    describe(&mut client);
}

#[test]
fn only_a_file_for_redis_has_the_data_of_a_module_and_only_if_there_is_some() {
    let server = Server::start_with(&["--rdbcompression", "no"]);
    let mut client = server.client();
    let has_record = |client: &mut Client| {
        client.check("DEBUG RELOAD", "+OK");
        let file = fs::read(server.dir().join("dump.rdb")).unwrap();
        file.windows(4).any(|it| it == b"\xf7\x81\x7e\xdf")
    };
    assert!(!has_record(&mut client));
    define(&mut client);
    assert!(has_record(&mut client));
    client.check("CONFIG SET rdb-dialect valkey", "+OK");
    assert!(!has_record(&mut client));
    describe(&mut client);
}

#[test]
fn an_index_that_cannot_be_loaded_is_named_and_the_keys_load() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/volumes/search-8.8/dump.rdb");
    let whole = fs::read(path).unwrap();
    let mut damaged = whole.clone();
    let name_at = whole.windows(8).position(|it| it == b"\x05\x06later\0").unwrap();
    // Its flags, a number, become a string.
    let flags_len = if whole[name_at + 9] < 0x80 { 3 } else { 6 };
    damaged.splice(name_at + 8..name_at + 8 + flags_len, *b"\x05\x01x");
    let mut with_bad_filter = whole.clone();
    with_bad_filter[whole.windows(4).position(|it| it == b"@n>1").unwrap() + 3] = b'(';
    for (mut file, complaint) in
        [(with_bad_filter, "'notes' is not loaded"), (damaged, "'later' cannot be read")]
    {
        let end = file.len() - 8;
        file[end..].fill(0);
        let dir = DataDir::with("dump.rdb", file);
        let server = dir.start(&["--appendonly", "no"]);
        server.client().check("DBSIZE", ":6");
        assert!(server.log().contains(complaint), "{}", server.log());
    }
}

#[test]
fn the_forms_of_a_masters_stream_do_nothing_the_second_time() {
    let mut client = Server::start().client();
    client.check("HSET k t word", ":1");
    for command in [
        "FT._CREATEIFNX i SCHEMA t TEXT",
        "FT._ALTERIFNX i SCHEMA ADD n AS m NUMERIC",
        "FT._ALIASADDIFNX a i",
        "FT._ALIASDELIFX a",
        "FT._DROPIFX i _FORCEKEEPDOCS",
    ] {
        (0..2).for_each(|_| client.check(command, "+OK"));
    }
    client.check("EXISTS k", ":1");
    client.check("FT.CREATE i SCHEMA t TEXT", "+OK");
    client.check("FT._DROPINDEXIFX i DD", "+OK");
    client.check("EXISTS k", ":0");
}
