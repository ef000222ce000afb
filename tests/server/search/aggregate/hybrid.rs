use super::{outline, shop};
use crate::harness::Server;

#[track_caller]
fn check_all(cases: &[(&str, i64, &str)]) {
    let client = &mut shop(&Server::start());
    for &(line, total, rows) in cases {
        let reply = client.call(&format!("FT.HYBRID i SEARCH {line} PARAMS 2 v ad"));
        let found =
            (reply.field("total_results").unwrap().int(), outline(reply.field("results").unwrap()));
        assert_eq!(found, (total, rows.into()), "{line}");
    }
}

#[test]
fn ranks_or_scores_are_fused() {
    check_all(&[
        (
            "red VSIM @v $v LIMIT 0 2",
            4,
            "[[__key d:2 __score 0.032522474881] [__key d:1 __score 0.0317540322581]]",
        ),
        (
            "red VSIM @v $v KNN 2 K 2 COMBINE RRF 4 CONSTANT 1 YIELD_SCORE_AS c",
            3,
            "[[__key d:2 c 0.833333333333] [__key d:3 c 0.5] [__key d:1 c 0.333333333333]]",
        ),
        ("red VSIM @v $v COMBINE RRF 2 WINDOW 1 LOAD 1 @__key", 2, "[[__key d:2] [__key d:3]]"),
        (
            "car SCORER DOCSCORE YIELD_SCORE_AS ts VSIM @v $v YIELD_SCORE_AS vs \
             COMBINE LINEAR 4 ALPHA 2 BETA 3 LOAD 1 @__score LIMIT 0 2",
            4,
            "[[ts 1 vs 0.5 __score 3.5] [vs 1 __score 3]]",
        ),
    ]);
}

#[test]
fn the_vectors_can_be_filtered_and_bounded() {
    check_all(&[
        ("absent VSIM @v $v RANGE 2 RADIUS 1 LOAD 1 @__key", 2, "[[__key d:3] [__key d:2]]"),
        (
            "absent VSIM @v $v RANGE 2 RADIUS 5 FILTER @g:{c} LOAD 1 @__key",
            2,
            "[[__key d:3] [__key d:4]]",
        ),
        ("green VSIM @v $v KNN 2 K 1 FILTER 3 @g:{b} POLICY ADHOC LOAD 1 @n", 2, "[[n 2] [n 7]]"),
    ]);
}

#[test]
fn the_steps_of_an_aggregation_follow() {
    check_all(&[
        ("red VSIM @v $v LOAD 1 @g FILTER @g=='c' LIMIT 0 1", 2, "[[g c]]"),
        (
            "red VSIM @v $v GROUPBY 1 @g REDUCE COUNT 0 AS c SORTBY 2 @c DESC LIMIT 0 1",
            3,
            "[[g c c 2]]",
        ),
        (
            "red VSIM @v $v SORTBY 2 @n DESC LIMIT 0 1",
            4,
            "[[__key d:4 __score 0.015873015873 n 7]]",
        ),
    ]);
}

#[test]
fn bad_requests_are_refused() {
    let client = &mut shop(&Server::start());
    for (line, error) in [
        ("red", "Unknown argument `PARAMS` in SEARCH"),
        ("red VSIM v $v", "Missing @ prefix"),
        ("red VSIM @t $v", "Expected a VECTOR field"),
        ("red VSIM @v ad", "expected a parameter name"),
        ("red VSIM @v $no", "SEARCH_PARAM_NOT_FOUND"),
        ("red VSIM @v $v KNN 2 K 0", "Invalid K value"),
        ("red VSIM @v $v RANGE 0", "Missing required argument RADIUS"),
        ("red VSIM @v $v COMBINE LINEAR 2 ALPHA 1", "Missing value for BETA"),
        ("red VSIM @v $v FILTER red)|(blue", "SEARCH_SYNTAX"),
        (r#""*=>[KNN 1 @v $v]" VSIM @v $v"#, "Vector expressions are not allowed"),
        ("red VSIM @v $v WITHCURSOR", "does not support"),
    ] {
        client.check_error(&format!("FT.HYBRID i SEARCH {line} PARAMS 2 v ad"), error);
    }
}
