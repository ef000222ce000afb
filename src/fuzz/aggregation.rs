//! Expressions, and the steps of `FT.AGGREGATE` and `FT.HYBRID`.

use super::Target;
use super::instance::Instance;
use super::scratch::Scratch;

pub const EXPRESSION: Target = Target { run: run_expression, seeds: expressions };
pub const AGGREGATION: Target = Target { run: run_steps, seeds: steps };

const SETUP: [&str; 4] = [
    "FT.CREATE i SCHEMA t TEXT SORTABLE g TAG n NUMERIC v VECTOR FLAT 6 TYPE INT8 DIM 2 DISTANCE_METRIC L2",
    "HSET a t bikes g x,y n 1.5 v aa",
    "HSET b t é g x n -inf v ab",
    "HSET c t 13.4,52.5 n 1709210096",
];

fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&byte| byte == b' ')
}

fn shop(scratch: &Scratch) -> Instance {
    let mut instance = Instance::new(scratch);
    for line in SETUP {
        instance.call_unguarded(0, &words(line.as_bytes()).collect::<Vec<_>>());
    }
    instance
}

/// A filter keeps as many rows as its negation drops.
fn run_expression(input: &[u8]) {
    let scratch = Scratch::new();
    let instance = &mut shop(&scratch);
    let mut count = |expression: &[u8]| {
        let start = words(b"FT.AGGREGATE i bikes|13 LOAD 3 t g n FILTER");
        let request: Vec<_> = start.chain([expression]).chain(words(b"LIMIT 0 0")).collect();
        let reply = instance.call_unguarded(0, &request);
        reply.strip_prefix(b"*1\r\n:").map(|rest| rest[0] - b'0')
    };
    if let (Some(kept), Some(dropped)) = (count(input), count(&[b"!(", input, b")"].concat())) {
        assert_eq!(Some(kept + dropped), count(b"1"));
    }
}

fn run_steps(input: &[u8]) {
    let scratch = Scratch::new();
    let instance = &mut shop(&scratch);
    for start in ["FT.AGGREGATE i *", "FT.PROFILE i HYBRID QUERY SEARCH bike VSIM @v $v"] {
        let request =
            words(start.as_bytes()).chain(words(input)).chain(words(b"PARAMS 2 v ab TIMEOUT 100"));
        instance.call_unguarded(0, &request.collect::<Vec<_>>());
    }
}

fn expressions() -> Vec<Vec<u8>> {
    [
        "-2.5e1 ^ @n % 3 >= abs(log(@n)) || !exists(@g) && NULL != inf",
        r#"case(contains(@t, 'i\''), upper(substr(@t, -2, 9)), format("%s%%", split(@t, ",", "1")))"#,
        "parsetime(timefmt(month(1e9), '%y %j %H'), '%y %j %H') < year(1e9)",
        "geodistance('1,2', 3, 4) + strlen(to_str(matched_terms(1)))",
    ]
    .map(Vec::from)
    .into()
}

fn steps() -> Vec<Vec<u8>> {
    [
        "LOAD 4 @__key @n AS m APPLY @m*2 AS k FILTER @k>0 SORTBY 3 @k DESC @t MAX 2 LIMIT 1 1",
        "LOAD * APPLY split(@t) AS l GROUPBY 2 @l @g REDUCE QUANTILE 2 @n 0.5 REDUCE TOLIST 1 @l AS m GROUPBY 1 @m",
        "GROUPBY 0 REDUCE FIRST_VALUE 4 t BY n DESC REDUCE RANDOM_SAMPLE 2 n 1 REDUCE STDDEV 1 n REDUCE COUNT_DISTINCTISH 1 g",
        "ADDSCORES WITHCOUNT WITHCURSOR COUNT 1 MAXIDLE 9",
        "KNN 2 K 2 FILTER 3 @g:{x} POLICY ADHOC YIELD_SCORE_AS s COMBINE RRF 4 CONSTANT 0 WINDOW 1",
        "RANGE 2 RADIUS 9 FILTER -@n:[0,1] COMBINE LINEAR 4 ALPHA 1 BETA -1 NOSORT",
    ]
    .map(Vec::from)
    .into()
}
