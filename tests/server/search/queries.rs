//! The query language, and the options of `FT.SEARCH`. The scores are those that Redis 8.8 gives.

use super::{keys_found, search};
use crate::harness::{Client, Frame, Server};

fn shop() -> Client {
    let mut client = Server::start_with(&["--search-timeout", "0"]).client();
    client.run(
        "FT.CREATE i SCHEMA t TEXT WEIGHT 2 SORTABLE b TEXT NOSTEM g TAG INDEXEMPTY n NUMERIC \
         v VECTOR FLAT 6 TYPE UINT8 DIM 1 DISTANCE_METRIC L2; \
         HSET a t \"Running dogs run\" b \"the quick fox\" g \"A,b c\" n 1.50 v a; \
         HSET b t \"Hello dog\" n 1e3 g \"\" v c; HSET unfit n x; HSET bare z x",
    );
    client
}

#[test]
fn each_kind_of_condition_finds_its_documents() {
    let mut client = shop();
    for (query, keys) in [
        ("*", "a b bare"),
        ("dog", "a b"),
        ("\"dog\"", "b"),
        ("@b:foxes", ""),
        ("\"the quick fox\"", "a"),
        ("\"fox quick\"", ""),
        ("(run running)=>{$slop: 0; $inorder: false}", "a"),
        ("(dogs hello)=>{$inorder: false}", "b"),
        ("(dogs hello)=>{$inorder: true}", ""),
        ("*ell* | *ick", "a b"),
        ("w'h?l*'", "b"),
        ("%%hallu%%", "b"),
        ("@g:{B C}", "a"),
        ("@g:{\"\"}", "b"),
        ("@n:[1.5]", "a"),
        ("@n>1.5", "b"),
        ("@n!=1000", "a bare"),
        ("@n:[-inf (1000]", "a"),
        ("hello dog | fox", "a b"),
        ("the", ""),
    ] {
        assert_eq!(keys_found(&mut client, "i", query, ""), keys, "{query}");
    }
    assert_eq!(keys_found(&mut client, "i", "dog", "VERBATIM"), "b");
    assert_eq!(keys_found(&mut client, "i", "dog", "INKEYS 2 a none"), "a");
    assert_eq!(keys_found(&mut client, "i", "dog | fox", "INFIELDS 1 b"), "a");
    assert_eq!(keys_found(&mut client, "i", "*", "FILTER n (1.5 inf"), "b");
    assert_eq!(keys_found(&mut client, "i", "-hello fox", "DIALECT 1"), "a b bare");
    assert_eq!(keys_found(&mut client, "i", "-hello fox", ""), "a");
}

#[test]
fn the_scorers_give_the_scores_of_redis() {
    let mut client = shop();
    for (query, scorer, expected) in [
        ("running|dog", "BM25STD", 3.497339235961368),
        ("run dog @n:[1 2] @g:{a} -x ~fox", "BM25STD", 3.8368867263457584),
        ("run dog @n:[1 2] @g:{a}", "TFIDF", 5.5),
        ("run dog @n:[1 2] @g:{a}", "BM25", 2.5499999287724515),
        ("*", "BM25STD", 1.6923077134691045),
    ] {
        let reply =
            search(&mut client, "i", query, &format!("NOCONTENT WITHSCORES SCORER {scorer}"));
        let score: f64 = reply.items()[2].text().parse().unwrap();
        assert!((score - expected).abs() < 1e-6, "{query} by {scorer}: {score}");
    }
}

#[test]
fn results_are_sorted_paged_and_cut_down() {
    let mut client = shop();
    let mut words = |query, options| {
        let reply = search(&mut client, "i", query, options);
        let text =
            |item: &Frame| item.try_items().map_or_else(|| item.text(), |_| item.texts().join("="));
        reply.items()[1..].iter().map(text).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(words("*", "SORTBY t NOCONTENT"), "b a bare");
    assert_eq!(words("*", "SORTBY n DESC LIMIT 1 2 RETURN 3 n AS m"), "a m=1.5 bare ");
    assert_eq!(
        words("dog", "SORTBY n RETURN 1 t HIGHLIGHT TAGS [ ]"),
        "a t=Running [dogs] run b t=Hello [dog]"
    );
    assert_eq!(words("*=>[KNN 5 @v $q AS d]", "PARAMS 2 q d SORTBY d RETURN 1 d"), "b d=1 a d=9");
    assert_eq!(words("fox=>[KNN 1 @v $q]", "PARAMS 2 q d RETURN 1 __v_score"), "a __v_score=9");
}

#[test]
fn a_path_into_json_may_have_many_values() {
    let mut client = Server::start().client();
    client.run(
        "FT.CREATE i ON JSON FILTER @n>0 SCHEMA $.t AS t TEXT $.g[*] AS g TAG $..n AS n NUMERIC",
    );
    for (key, json) in [
        ("a", r#"{"t":["red fox","blue sky"],"g":["x,y",true],"n":1,"o":{"n":7}}"#),
        ("b", r#"{"n":0}"#),
    ] {
        client.call_args(&["JSON.SET", key, "$", json].map(str::as_bytes));
    }
    for (query, keys) in [
        ("*", "a"),
        ("fox blue", "a"),
        ("\"fox blue\"", ""),
        ("@g:{x\\,y} @g:{true}", "a"),
        ("@n:[7 7]", "a"),
    ] {
        assert_eq!(keys_found(&mut client, "i", query, ""), keys, "{query}");
    }
    assert_eq!(search(&mut client, "i", "*", "RETURN 1 n").items()[2].texts(), ["n", "1"]);
    assert_eq!(
        search(&mut client, "i", "*", "RETURN 1 n DIALECT 3").items()[2].texts(),
        ["n", "[1,7]"]
    );
}

#[test]
fn a_distance_that_is_no_number_comes_last() {
    let mut client = Server::start().client();
    client.run("FT.CREATE i SCHEMA v VECTOR FLAT 6 TYPE FLOAT32 DIM 2 DISTANCE_METRIC COSINE");
    let blob = |vector: [f32; 2]| vector.map(f32::to_le_bytes).concat();
    for (key, vector) in [(b"a", [f32::INFINITY, 1.0]), (b"b", [1.0, 1.0]), (b"c", [1.0, 0.0])] {
        client.call_args(&[b"HSET", key, b"v", &blob(vector)]);
    }
    let words = "FT.SEARCH|i|*=>[KNN 3 @v $q AS d]|SORTBY|d|NOCONTENT|DIALECT|2|PARAMS|2|q"
        .split('|')
        .map(str::as_bytes);
    let reply = client.call_args(&words.chain([&blob([1.0, 0.0])[..]]).collect::<Vec<_>>());
    assert_eq!(Vec::from_iter(reply.items()[1..].iter().map(Frame::text)), ["c", "b", "a"]);
}

#[test]
fn a_phonetic_field_finds_words_that_sound_alike() {
    let mut client = Server::start().client();
    client.run("FT.CREATE i SCHEMA t TEXT PHONETIC dm:en u TEXT; HSET a t John,Smith u john; HSET b t Jon,Schmidt; DEBUG RELOAD",
    );
    for (query, keys) in [
        ("jon", "a b"),
        ("smyth", "a"),
        ("@u:jon", ""),
        ("jon=>{$phonetic: false}", "b"),
        ("*JN", ""),
    ] {
        assert_eq!(keys_found(&mut client, "i", query, ""), keys, "{query}");
    }
    assert_eq!(
        search(&mut client, "i", "smyth", "RETURN 1 t HIGHLIGHT").items()[2].texts()[1],
        "John,<b>Smith</b>"
    );
}
