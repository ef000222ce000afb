use super::{check, outline, shop};
use crate::harness::Server;

#[track_caller]
fn check_all(cases: &[(&str, &str)]) {
    let client = &mut shop(&Server::start());
    for (line, expected) in cases {
        check(client, &format!("FT.AGGREGATE i {line}"), expected);
    }
}

#[test]
fn rows_have_what_is_loaded_or_computed() {
    check_all(&[
        ("red", "[2 [] []]"),
        ("red<car DIALECT 2", "[1 []]"),
        ("red LOAD 5 @__key n AS m absent", "[2 [__key d:1 m 1.5] [__key d:2 m 2]]"),
        (r#""bikes -blue" LOAD * APPLY @n*2 AS m"#, "[1 [n 1.50 m 3 t red bikes g a,b s Up v aa]]"),
        ("red APPLY strlen(@s)", "[2 [s up strlen(@s) 2] [s down strlen(@s) 4]]"),
        ("green APPLY 1 AS n LOAD 1 n LOAD *", "[1 [n 1 t green g c v ab]]"),
        ("red LOAD 1 s FILTER @s=='Up'", "[1 [s Up]]"),
        ("* LOAD 1 n FILTER exists(@n)&&@n>1.5 APPLY @n+1 AS n", "[2 [n 3] [n 8]]"),
        ("car ADDSCORES SCORER DOCSCORE APPLY NULL AS no", "[1 [__score 1 no nil]]"),
        ("car|blue APPLY matched_terms() AS m", "[2 [m [car]] [m [blue]]]"),
        (r#""*=>[KNN 2 @v $v AS far]" PARAMS 2 v ad DIALECT 2"#, "[2 [far 0] [far 1]]"),
    ]);
}

#[test]
fn a_sort_and_its_limit_are_one_step() {
    check_all(&[
        ("* SORTBY 2 @n DESC", "[4 [n 7] [n 2] [n 1.5] []]"),
        ("* SORTBY 3 @g DESC @n MAX 2", "[4 [g c n 7] [g c]]"),
        ("* LIMIT 1 2 SORTBY 1 @n", "[4 [n 2] [n 7]]"),
        ("* SORTBY 1 @n FILTER @n>1.5 LIMIT 0 2", "[3 [n 2]]"),
        ("red SORTBY 4 @s DESC @n ASC MAX 1 LOAD *", "[2 [s Up n 1.50 t red bikes g a,b v aa]]"),
        ("* LOAD 1 g LIMIT 1 1", "[4 [g b]]"),
        ("* LOAD 1 g FILTER @g!='c' LIMIT 0 0", "[2]"),
        ("* WITHCOUNT LOAD 1 g FILTER @g!='c' LIMIT 0 1", "[2 [g a,b]]"),
        ("* LIMIT 0 3 GROUPBY 0 REDUCE COUNT 0 AS c LIMIT 0 1", "[1 [c 3]]"),
    ]);
}

#[test]
fn each_reducer_gives_its_result_also_for_no_values() {
    let client = &mut shop(&Server::start());
    for (reducer, of_all, of_none) in [
        ("COUNT 0", "4", "1"),
        ("COUNT_DISTINCT 1 @n", "3", "0"),
        ("COUNT_DISTINCTISH 1 @g", "3", "1"),
        ("SUM 1 @n", "10.5", "nan"),
        ("MIN 1 n", "1.5", "inf"),
        ("MAX 1 n", "7", "-inf"),
        ("AVG 1 n", "3.5", "nan"),
        ("STDDEV 1 n", "3.04138126515", "0"),
        ("QUANTILE 2 n 0.34", "2", "nan"),
        ("TOLIST 1 g", "[a,b b c]", "[c]"),
        ("FIRST_VALUE 1 n", "1.5", "nil"),
        ("FIRST_VALUE 4 t BY n DESC", "green", "blue bike"),
        ("RANDOM_SAMPLE 2 n 5", "[1.5 2 7]", "[]"),
    ] {
        for (query, result) in [("*", of_all), ("blue", of_none)] {
            let line = format!("FT.AGGREGATE i {query} GROUPBY 0 REDUCE {reducer} AS r");
            check(client, &line, &format!("[1 [r {result}]]"));
        }
    }
}

#[test]
fn a_list_joins_the_group_of_each_item() {
    check_all(&[
        (
            "* LOAD 1 g APPLY split(@g) AS g GROUPBY 1 @g REDUCE MAX 1 @n",
            "[3 [g a __generated_aliasmaxn 1.5] [g b __generated_aliasmaxn 2] [g c __generated_aliasmaxn 7]]",
        ),
        (
            "* GROUPBY 1 @s REDUCE COUNT 0 AS c GROUPBY 1 @c REDUCE TOLIST 1 s AS l",
            "[2 [c 1 l [up down]] [c 2 l [nil]]]",
        ),
        ("absent GROUPBY 0 REDUCE COUNT 0", "[0]"),
    ]);
}

#[test]
fn random_rows_are_grouped_and_sorted_as_by_a_scan() {
    let (client, mut rng) = (&mut shop(&Server::start()), fastrand::Rng::with_seed(22));
    client.call("DEL d:1 d:2 d:3 d:4");
    let mut sums = std::collections::BTreeMap::new();
    for key in 0..300 {
        let (group, number) = (rng.u8(10..50), rng.i32(-5..5));
        client.call(&format!("HSET d:{key} g {group} n {number}"));
        *sums.entry(group).or_insert(0) += number;
    }
    let mut sums: Vec<_> = sums.into_iter().collect();
    sums.sort_by_key(|&(_, sum)| -sum);
    let rows: Vec<_> =
        sums[3..20].iter().map(|(group, sum)| format!("[g {group} sum {sum}]")).collect();
    let line =
        "FT.AGGREGATE i * GROUPBY 1 @g REDUCE SUM 1 @n AS sum SORTBY 3 @sum DESC @g LIMIT 3 17";
    check(client, line, &format!("[{} {}]", sums.len(), rows.join(" ")));
}

#[test]
fn json_is_loaded_by_name_or_path() {
    let client = &mut Server::start().client();
    client.check("FT.CREATE j ON JSON SCHEMA $.n[*] AS n NUMERIC", "+OK");
    client.call_args(&[b"JSON.SET", b"doc", b"$", br#"{"n":[1,2],"o":{"s":"x"}}"#]);
    check(client, "FT.AGGREGATE j * LOAD 5 n $.o $.o.s AS s", r#"[1 [n 1 $.o {"s":"x"} s x]]"#);
    check(client, "FT.AGGREGATE j * LOAD 1 n APPLY @n*3 AS m DIALECT 3", "[1 [n [1,2] m 3]]");
    check(client, "FT.AGGREGATE j * LOAD *", r#"[1 [$ {"n":[1,2],"o":{"s":"x"}}]]"#);
}

#[test]
fn resp3_has_maps() {
    let mut client = shop(&Server::start()).resp3();
    let reply = client.call("FT.AGGREGATE i green LOAD 1 n");
    let results = "results [[extra_attributes [n 7] values []]]";
    assert_eq!(
        outline(&reply),
        format!("[attributes [] format STRING {results} total_results 1 warning []]")
    );
    assert!(matches!(reply, crate::harness::Frame::Map(_)));
}

#[test]
fn bad_steps_are_refused() {
    let client = &mut shop(&Server::start());
    for (steps, error) in [
        ("APPLY @n AS m", "Property not loaded nor in pipeline: `n`"),
        ("LOAD 1 n APPLY @n AS m", "consider using EXISTS if applicable for n"),
        ("APPLY 1+ AS m", "SEARCH_EXPR Syntax error"),
        ("LOAD 2 n AS", "must be accompanied with NAME"),
        ("LOAD 9 n", "Bad arguments for LOAD"),
        ("SORTBY 1 n", "MISSING ASC or DESC"),
        ("SORTBY 1 @n SORTBY 1 @g", "Multiple SORTBY"),
        ("GROUPBY 1 @g SORTBY 1 @n", "not loaded nor in schema"),
        ("GROUPBY 1 g", "Did you mean `@g`?"),
        ("GROUPBY 1 @g LOAD 1 n", "LOAD cannot be applied after"),
        ("GROUPBY 1 @g REDUCE COUNT 0 AS g", "specified more than once"),
        ("GROUPBY 0 REDUCE MEDIAN 1 n", "No such reducer: MEDIAN"),
        ("GROUPBY 0 REDUCE QUANTILE 2 n nan", "Percentage must be between"),
        ("LIMIT 0 99999999999", "LIMIT exceeds maximum"),
        ("HURRY", "Unknown argument `HURRY`"),
    ] {
        client.check_error(&format!("FT.AGGREGATE i * {steps}"), error);
    }
}
