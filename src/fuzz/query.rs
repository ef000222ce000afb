//! A query of search, after a byte that picks its dialect and options. It is explained and run on a few documents.

use super::Target;
use super::instance::Instance;
use super::scratch::Scratch;

pub const QUERY: Target = Target { run, seeds };

const DATA: &str = "FT.CREATE i SCHEMA t TEXT WEIGHT 2 u TEXT NOSTEM INDEXEMPTY g TAG INDEXMISSING n NUMERIC at GEO \
    s GEOSHAPE FLAT v VECTOR HNSW 6 TYPE UINT8 DIM 2 DISTANCE_METRIC COSINE;\
    HSET a t red,foxes,run u blue.sky g x,y n 1 at 1,2 v ab s POINT(1\t1);HSET b t fox,is,red n -inf v cd;HSET c u -";
const PARAMETERS: &str = "PARAMS 8 p red k 2 q ac w POLYGON((0\t0,0\t2,2\t2,2\t0,0\t0))";
const OPTIONS: [&str; 4] = [
    "WITHSCORES EXPLAINSCORE HIGHLIGHT SUMMARIZE LEN 2",
    "SCORER TFIDF SLOP 1 INORDER",
    "SCORER DISMAX VERBATIM NOSTOPWORDS",
    "SORTBY t INFIELDS 1 u WITHSCORES",
];

fn words(line: &str) -> impl Iterator<Item = Vec<u8>> {
    line.split(' ').map(|word| word.replace('\t', " ").into())
}

fn run(input: &[u8]) {
    let [choice, query @ ..] = input else { return };
    let scratch = Scratch::new();
    let mut instance = Instance::new(&scratch);
    for line in DATA.split(';') {
        assert!(!instance.call(&Vec::from_iter(words(line))).starts_with(b"-"), "{line}");
    }
    let options =
        format!("{PARAMETERS} DIALECT {} {}", 1 + choice % 4, OPTIONS[usize::from(choice / 4 % 4)]);
    for command in ["FT.EXPLAIN i", "FT.SEARCH i"] {
        instance.call(&Vec::from_iter(words(command).chain([query.into()]).chain(words(&options))));
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let queries = [
        "red fox | @t|u:(blue -sky) ~\"foxes run\" ru* *ox *lu* %%fax%%",
        "(@g:{x | y z | $p | a\\-b* | w'?'} @n:[(0 $k] | @n!=3 ismissing(@g))=>[KNN $k @v $q EF_RUNTIME 5 AS d]",
        "(red $p)=>{$weight: 0.5; $slop: 2; $inorder: true} @at:[1 2 3 km] | @u:'' | @s:[WITHIN $w]",
        "@v:[VECTOR_RANGE 0.5 $q]=>{$yield_distance_as: d; $epsilon: 1} w'r*d'",
    ];
    queries
        .iter()
        .zip([0, 5, 10, 15])
        .map(|(query, choice)| [&[choice], query.as_bytes()].concat())
        .collect()
}
