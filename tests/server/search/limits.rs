//! What a query may cost, and which keys it may show.

use super::{keys_found, search};
use crate::harness::{Client, Frame, Server};

fn indexed_words() -> Client {
    let mut client = Server::start().client();
    client.run("FT.CREATE i SCHEMA t TEXT g TAG");
    client.run("EVAL \"for i = 1, 1000 do redis.call('HSET', i, 't', 'all word' .. i) end\" 0");
    client
}

/// So many copies of some words, each with its number in the place of `#`.
fn numbered(words: &str, count: usize) -> String {
    (0..count).map(|it| words.replace('#', &it.to_string())).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_query_beyond_a_limit_is_refused() {
    let mut client = indexed_words();
    let repeated_parameter = format!("TIMEOUT 0 PARAMS 2 p {}", "x".repeat(1 << 20));
    for (query, options, cause) in [
        ("(".repeat(100_000), "", "stack overflow"),
        ("-".repeat(100_000), "", "stack overflow"),
        ("@t:".repeat(100_000), "", "stack overflow"),
        (format!("@g:{{{}x}}", "x|".repeat(250_000)), "TIMEOUT 0", "limited to 250000 terms"),
        ("$p ".repeat(100), &repeated_parameter, "limited to 250000 terms"),
        ("x".repeat(17 << 20), "", "limited to 16777216 bytes"),
        ("wo* ".repeat(1100), "TIMEOUT 0", "stands for more than"),
        ("*".into(), "LIMIT 0 1000001", "exceeds maximum"),
    ] {
        let error = search(&mut client, "i", &query, options).error();
        assert!(error.contains(cause), "{error}");
    }
    let deepest = format!("{}all{}", "(-".repeat(100), ")".repeat(100));
    assert_eq!(search(&mut client, "i", &deepest, "TIMEOUT 0 LIMIT 0 0").items()[0].int(), 1000);
}

#[test]
fn a_definition_beyond_a_limit_is_refused() {
    let mut client = Server::start().client();
    client.run("FT.CREATE i SCHEMA t TEXT");
    let graph = |option| format!("FT.CREATE j SCHEMA v VECTOR HNSW 2 {option}");
    for (line, cause) in [
        (format!("FT.CREATE j PREFIX 1025 {} SCHEMA t TAG", numbered("p#", 1025)), "1024 prefixes"),
        (format!("FT.CREATE j SCHEMA {}", numbered("f# TAG", 1025)), "1024 fields"),
        (format!("FT.CREATE j SCHEMA {}", numbered("f# TEXT", 129)), "128 TEXT fields"),
        (format!("FT.ALTER i SCHEMA ADD {}", numbered("f# TEXT", 32)), "wide fields"),
        (graph("DIM 65537"), "outside acceptable bounds"),
        (graph("M 513"), "outside acceptable bounds"),
        (graph("EF_CONSTRUCTION 4097"), "outside acceptable bounds"),
    ] {
        let error = client.call(&line).error();
        assert!(error.contains(cause), "{error}");
    }
    let script = "for i = 2, 10000 do redis.call('FT.CREATE', i, 'SCHEMA', 't', 'TAG') end";
    client.run(&format!("EVAL \"{script}\" 0"));
    assert!(client.call("FT.CREATE j SCHEMA t TAG").error().contains("10000 indexes"));
}

#[test]
fn a_query_has_few_shapes_and_ranges_of_vectors() {
    let mut client = Server::start_with(&["--search-timeout", "0"]).client();
    let schema = "s GEOSHAPE FLAT v VECTOR FLAT 6 TYPE UINT8 DIM 1 DISTANCE_METRIC L2";
    client.run(&format!("FT.CREATE i SCHEMA {schema}"));
    for (part, value) in [("@s:[WITHIN $p] ", "POINT(1 1)"), ("@v:[VECTOR_RANGE 1 $p] ", "x")] {
        let line = format!("FT.SEARCH i \"{}\" PARAMS 2 p \"{value}\" DIALECT 2", part.repeat(65));
        assert!(client.call(&line).error().contains("limited to 64"));
    }
}

#[test]
fn a_part_of_an_answer_is_given_only_if_that_is_asked_for() {
    let mut client = indexed_words().resp3();
    let slow = "*ord* ".repeat(1000);
    assert!(search(&mut client, "i", &slow, "TIMEOUT 1").error().starts_with("SEARCH_TIMEOUT"));
    client.run("CONFIG SET search-max-prefix-expansions 5");
    assert!(search(&mut client, "i", "wo*", "").error().contains("more than 5 terms"));

    client.run("CONFIG SET search-on-timeout return");
    let reply = search(&mut client, "i", "wo*", "");
    assert_eq!(reply.field("total_results").unwrap().int(), 5);
    assert_eq!(
        reply.field("warning").unwrap().texts(),
        ["Max prefix expansions limit was reached"]
    );
    let reply = search(&mut client, "i", &"*zz* ".repeat(5000), "TIMEOUT 1");
    assert_eq!(reply.field("warning").unwrap().texts(), ["Timeout limit was reached"]);
}

#[test]
fn a_parameter_is_one_value_whatever_it_holds() {
    let mut client = Server::start().client();
    client.run("FT.CREATE i SCHEMA t TEXT g TAG; HSET a t red g x; HSET b t blue g x}|@t:red");
    assert_eq!(keys_found(&mut client, "i", "@g:{$p}", "PARAMS 2 p x}|@t:red"), "b");
    for value in ["red|blue", "*", "re*", "-red"] {
        assert_eq!(keys_found(&mut client, "i", "$p", &format!("PARAMS 2 p {value}")), "");
    }
}

#[test]
fn a_user_reaches_an_index_only_with_the_right_to_all_of_its_keys() {
    let (mut admin, mut user) = Server::start().two_clients();
    admin.run("FT.CREATE own PREFIX 1 app:doc: SCHEMA t TAG; FT.CREATE wide PREFIX 2 app: sys: SCHEMA t TAG",
    );
    admin.run(
        "FT.ALIASADD alias wide; HSET app:doc:1 t x; ACL SETUSER u on nopass +@all %R~app:* ~sys:?",
    );
    user.run("AUTH u any");
    assert_eq!(keys_found(&mut user, "own", "*", ""), "app:doc:1");
    assert_eq!(user.call("FT._LIST").texts(), ["own"]);
    let refused = "FT.SEARCH wide *; FT.SEARCH alias *; FT.INFO wide; FT.TAGVALS wide t; FT.EXPLAIN wide x; \
        FT.DROPINDEX wide; FT.DROPINDEX own DD; FT.ALIASDEL alias; FT.ALIASUPDATE alias own; \
        FT.ALTER wide SCHEMA ADD u TAG; FT.CREATE new SCHEMA t TAG";
    for command in refused.split("; ") {
        assert!(user.call(command).error().starts_with("NOPERM"), "{command}");
    }
    admin.run("ACL SETUSER u resetdbs db=1");
    user.run("SELECT 1");
    for command in ["FT.SEARCH own *", "FT.DICTADD words a", "FT.DICTDUMP words"] {
        assert!(user.call(command).error().starts_with("NOPERM"), "{command}");
    }
}

#[test]
fn a_result_cannot_be_many_times_the_size_of_its_key() {
    let mut client = Server::start_with(&["--search-timeout", "0"]).client();
    client.run(&format!("FT.CREATE i SCHEMA t TEXT; HSET a t {}", "b,".repeat(50_000)));
    let (tag, names) =
        ("x".repeat(256), (0..300).map(|it| format!("t AS n{it} ")).collect::<String>());
    for options in [format!("HIGHLIGHT TAGS {tag} {tag}"), format!("RETURN 900 {names}")] {
        assert!(search(&mut client, "i", "b", &options).error().contains("too large"));
    }
    let vector =
        |number| format!("v AS v{number} VECTOR FLAT 6 TYPE FLOAT64 DIM 65536 DISTANCE_METRIC L2 ");
    assert!(
        client
            .call(&format!("FT.CREATE j SCHEMA {}", (0..5).map(vector).collect::<String>()))
            .error()
            .contains("limited")
    );
}

#[test]
fn a_path_that_costs_too_much_is_a_failure_and_not_an_absent_field() {
    let mut client = Server::start_with(&["--search-timeout", "0"]).client();
    let path = "$[?(@==$..none)]";
    client.run(&format!(
        "JSON.SET k $ [{}0]; FT.CREATE plain ON JSON SCHEMA $[0] AS n NUMERIC",
        "0,".repeat(4000)
    ));
    assert!(
        search(&mut client, "plain", "*", &format!("RETURN 1 {path}"))
            .error()
            .contains("too many steps")
    );
    client.run(&format!("FT.CREATE i ON JSON SCHEMA {path} AS n NUMERIC INDEXMISSING"));
    assert_eq!(keys_found(&mut client, "i", "ismissing(@n)", ""), "");
    assert_eq!(client.call("FT.INFO i").field("hash_indexing_failures").unwrap().int(), 1);
}

#[test]
fn cursors_cannot_push_the_keys_out() {
    let mut client = indexed_words();
    let limit_bytes = 2 * client.info_number("used_memory");
    client.run(&format!("CONFIG SET maxmemory {limit_bytes} maxmemory-policy allkeys-lru"));
    let open = "FT.AGGREGATE i * SORTBY 1 @t MAX 9999 WITHCURSOR COUNT 1 TIMEOUT 0";
    let refusal = (0..100).map(|_| client.call(open)).find(Frame::is_error).expect("a refusal");
    assert!(refusal.error().contains("Cursors may hold at most"), "{refusal:?}");
    client.check("DBSIZE", ":1000");
}

#[test]
fn a_repeated_pattern_cannot_multiply_a_long_term() {
    let mut client = Server::start_with(&["--search-timeout", "0"]).client();
    client.run(&format!("FT.CREATE i SCHEMA t TEXT; HSET a t {}", "ab".repeat(50_000)));
    let query = "ab* ".repeat(1000);
    for line in [
        format!("FT.SEARCH i \"{query}\" WITHSCORES EXPLAINSCORE"),
        format!("FT.SEARCH i \"{query}\" HIGHLIGHT"),
        format!("FT.AGGREGATE i \"{query}\" APPLY matched_terms()"),
    ] {
        assert!(client.call(&line).error().contains("one document matches"));
    }
    assert_eq!(keys_found(&mut client, "i", &query, ""), "a");
}

#[test]
fn aliases_cannot_multiply_a_field_of_a_hash() {
    let mut client = Server::start_with(&["--search-timeout", "0"]).client();
    let aliases = numbered("t AS f# TAG", 1000);
    client.run(&format!("FT.CREATE i SCHEMA {aliases}; HSET short t x"));
    client.run(&format!("HSET long t {}", "x".repeat(100_000)));
    assert_eq!(keys_found(&mut client, "i", "*", ""), "short");
    assert_eq!(client.call("FT.INFO i").field("hash_indexing_failures").unwrap().int(), 1);
}

#[test]
fn a_long_name_cannot_be_multiplied_by_its_words() {
    let (mut client, name) = (Server::start().client(), "n".repeat(100_000));
    client.run(&format!("FT.CREATE {name} SCHEMA t TEXT"));
    let (words, fields) = (numbered("w#", 1000), numbered("f# TAG", 1000));
    for line in [
        format!("FT.SYNUPDATE {name} {name} {words}"),
        format!("FT.DICTADD {name} {words}"),
        format!("FT.DICTDEL {name} {words}"),
        format!("FT.CREATE other{name} SCHEMA {fields}"),
        format!("FT.ALTER {name} SCHEMA ADD {fields}"),
    ] {
        assert!(client.call(&line).error().contains("name is too long"), "{line:.20}");
    }
    client.check(&format!("FT.SYNDUMP {name}"), "*0");
}

/// Each of these would take minutes if its cost were the product of the request and the data.
#[test]
fn a_long_pattern_or_list_of_fields_is_not_read_again_for_each_word() {
    let mut client = indexed_words();
    assert_eq!(
        keys_found(&mut client, "i", &format!("*{}*", "x".repeat(4 << 20)), "TIMEOUT 0"),
        ""
    );
    client.run(&format!("HSET wide t rare {}", numbered("f# x", 50_000)));
    let options = format!("TIMEOUT 0 HIGHLIGHT FIELDS 50000 {}", "t ".repeat(50_000));
    assert_eq!(search(&mut client, "i", "rare", &options).items()[0].int(), 1);
}

#[test]
fn a_query_without_a_timeout_is_still_bounded_in_memory() {
    let mut client = indexed_words();
    client.run(&format!("HSET long t \"{}\"", "echo ".repeat(100_000)));
    let phrase = format!("\"{}\"", "echo ".repeat(100_000));
    assert!(search(&mut client, "i", &phrase, "TIMEOUT 0").error().ends_with("too much memory"));

    let aliased = format!("TIMEOUT 0 RETURN 3 t AS {}", "x".repeat(1 << 20));
    assert_eq!(search(&mut client, "i", "all", &aliased).items()[0].int(), 1000);
    let reply = search(&mut client, "i", "all", &format!("{aliased} LIMIT 0 1000"));
    assert!(reply.error().ends_with("The reply is too large"));
}

#[test]
fn synonyms_and_lists_of_fields_count_towards_the_timeout() {
    let mut client = Server::start().client();
    client.run(&format!("FT.CREATE i SCHEMA {} t TEXT", numbered("n# NUMERIC", 1000)));
    client.run("EVAL \"for i = 1, 20000 do redis.call('FT.SYNUPDATE', 'i', i, 'fox') end\" 0");
    let names = "t ".repeat(100_000);
    for (query, options) in [
        ("fox ".repeat(100), String::new()),
        ("*".into(), format!("INFIELDS 100000 {names}")),
        ("*".into(), format!("HIGHLIGHT FIELDS 100000 {names}")),
    ] {
        let reply = search(&mut client, "i", &query, &format!("TIMEOUT 1 {options}"));
        assert!(reply.error().starts_with("SEARCH_TIMEOUT"), "{options:.20}");
    }
}

#[test]
fn a_high_weight_is_no_work() {
    let mut client = Server::start().client();
    client.run("FT.CREATE i SCHEMA t TEXT WEIGHT 1000000");
    client.run(&format!("HSET doc t \"{}\"", "red fox ".repeat(150)));
    assert_eq!(keys_found(&mut client, "i", "\"red fox\"", "TIMEOUT 60000"), "doc");
}
