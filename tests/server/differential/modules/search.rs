//! Indexes and queries beside RediSearch, whose variable lists RedisJSON too, as `PATH` would.
//!
//! The generator keeps clear of what `docs/compatibility.md` lists. It creates an index before any of its keys, since
//! the module scans in the background. Only the index `kept` is asked for scores: its keys never change, and
//! the module counts old versions of a document until it has collected them.

use std::cell::{Cell, RefCell};

use fastrand::Rng;

use super::{BATCH_LEN, Family};
use crate::differential::request::{Request, Role};
use crate::harness::Frame;

const FAMILY: Family = Family {
    name: "search",
    variable: "SPINDLE_MODULE_SEARCH",
    categories: &[],
    generate,
    questions,
    normalize,
    excuse: |_, _, _| None,
};

#[test]
#[ignore = "needs Redis 8.8 with its JSON and search modules"]
fn replies_match_beside_the_module() {
    FAMILY.compare_replies();
}

#[test]
#[ignore = "needs Redis 8.8 with its JSON and search modules"]
fn data_crosses_beside_the_module() {
    FAMILY.check_copies_with_the_module();
}

#[test]
fn the_recorded_replies_match() {
    FAMILY.check_sample();
}

const WORDS: &str = "red blue run running runs walk walked cat cats Dogs dog café x1";
const FIELDS: [(&str, &str); 8] = [
    ("t", "TEXT"),
    ("u", "TEXT WEIGHT 2 SORTABLE"),
    ("w", "TEXT NOSTEM"),
    ("g", "TAG INDEXMISSING"),
    ("n", "NUMERIC SORTABLE"),
    ("at", "GEO"),
    ("area", "GEOSHAPE FLAT"),
    ("v", "VECTOR FLAT 6 TYPE UINT8 DIM 2 DISTANCE_METRIC L2"),
];
const SCORERS: &str = "BM25STD BM25STD BM25STD.TANH DISMAX DOCSCORE";
const MISTAKES: &str = "LIMIT,LIMIT 1 0,SORTBY,SORTBY x,TIMEOUT x,DIALECT,DIALECT 5,SCORER x,FILTER n 2 1,FILTER n 1,\
    PARAMS 1 a,RETURN 2 t AS,HIGHLIGHT TAGS a,HIGHLIGHT FIELDS 1 x,SUMMARIZE LEN,FORMAT x,LANGUAGE x,GEOFILTER at 1 1 1 x,x";

thread_local! {
    /// Each document has its own, so that an order by it is certain.
    static NUMBER: Cell<u32> = const { Cell::new(0) };
    static GENERATED: Cell<usize> = const { Cell::new(0) };
    /// The write that follows the creation of its index.
    static PLANNED: RefCell<Option<Request>> = const { RefCell::new(None) };
}

fn pick(rng: &mut Rng, choices: &'static str) -> &'static str {
    rng.choice(Vec::from_iter(choices.split(' '))).unwrap()
}

fn words(line: &str) -> Vec<String> {
    line.split_whitespace().map(String::from).collect()
}

fn generate(rng: &mut Rng) -> Request {
    // The next batch may go to a server that lacks the index.
    let starts_batch = GENERATED.replace(GENERATED.get() + 1).is_multiple_of(BATCH_LEN);
    if let Some(write) = PLANNED.take().filter(|_| !starts_batch) {
        return write;
    }
    let index = pick(rng, "kept kept changing json");
    let read =
        |name, args: &[String]| Request::new(name, &[&[index.into()], args].concat(), Role::Read);
    match rng.u8(..20) {
        0..3 => {
            PLANNED.set(Some(write(rng, index)));
            create(index)
        }
        3 if index != "kept" => {
            Request::new("del", &[format!("{index}:{}", rng.u8(..20))], Role::Write)
        }
        4 => read("ft.explain", &[explained(rng), "DIALECT".into(), "2".into()]),
        5 if index != "json" => read(
            "ft.search",
            &words(&format!("* {}", rng.choice(Vec::from_iter(MISTAKES.split(','))).unwrap())),
        ),
        6 => Request::new(
            "ft.spellcheck",
            &["kept", pick(rng, "rad @u:blu walke dogz red zzz")],
            Role::Read,
        ),
        7 => Request::new(
            pick(rng, "ft.dictadd ft.dictadd ft.dictdel"),
            &["names", pick(rng, WORDS)],
            Role::Write,
        ),
        _ => read("ft.search", &search(rng, index)),
    }
}

fn create(index: &str) -> Request {
    let (on, start) = if index == "json" { ("JSON", "$.") } else { ("HASH", "") };
    let fields = FIELDS.map(|(name, kind)| format!("{start}{name} AS {name} {kind}")).join(" ");
    let line = format!("{index} ON {on} PREFIX 1 {index}: SKIPINITIALSCAN SCHEMA {fields}");
    Request::new("ft._createifnx", &words(&line), Role::Write)
}

/// A point, or a triangle with a right angle.
fn shape(rng: &mut Rng) -> String {
    let (x, y) = (rng.i8(0..5), rng.i8(0..5));
    let [far_x, far_y] = [x, y].map(|near| near + rng.choice([-4, -1, 1, 2, 4]).unwrap());
    match rng.bool() {
        true => format!("POINT({x} {y})"),
        false => format!("POLYGON(({x} {y}, {far_x} {y}, {x} {far_y}, {x} {y}))"),
    }
}

fn write(rng: &mut Rng, index: &str) -> Request {
    let number = NUMBER.replace(NUMBER.get() + 1);
    let key = format!("{index}:{}", if index == "kept" { number } else { rng.u32(..20) });
    let mut text = || Vec::from_iter((0..rng.u8(1..5)).map(|_| pick(rng, WORDS))).join(" ");
    let mut fields = vec![("t", text()), ("u", text()), ("w", text())];
    fields.push(("g", pick(rng, "a b A,c c").into()));
    fields.push(("at", format!("{},{}", rng.u8(..3), rng.u8(..3))));
    fields.push(("area", shape(rng)));
    fields.retain(|_| rng.u8(..6) > 0);
    let (n, vector) = (
        f64::from(rng.u8(..9)) + f64::from(number % 65_536) / 65_536.0,
        [rng.lowercase(), rng.lowercase()],
    );
    if index == "json" {
        let texts: String =
            fields.iter().map(|(name, text)| format!(r#""{name}":"{text}","#)).collect();
        let document = format!(r#"{{{texts}"n":{n:?},"v":{:?}}}"#, vector.map(u32::from));
        return Request::new("json.set", &[&key, "$", &document], Role::Write);
    }
    fields.extend([("n", n.to_string()), ("v", String::from_iter(vector))]);
    let pairs = fields.into_iter().flat_map(|(name, value)| [name.into(), value]);
    Request::new("hset", &Vec::from_iter([key].into_iter().chain(pairs)), Role::Write)
}

/// With `is_free`, it may have parts that are scored or explained in Spindle's own way.
fn query(rng: &mut Rng, depth: u8, is_free: bool) -> String {
    let word = pick(rng, WORDS);
    if depth > 0 && rng.u8(..4) > 0 {
        let [one, other] = [(); 2].map(|()| query(rng, depth - 1, is_free));
        return format!("({one}{}{other})", rng.choice([" ", "|", "|", " -"]).unwrap());
    }
    match rng.u8(..if is_free { 14 } else { 7 }) {
        0..3 => word.into(),
        3 => format!("\"{} {}\"", pick(rng, "red run cat dogs"), pick(rng, "blue runs cats walk")),
        4 => format!("(@{}:{word})", pick(rng, "t u w")),
        5 => format!("@g:{{{}}}", pick(rng, "a b c")),
        6 => format!("@n:[{} {}]", pick(rng, "-inf 1 (3"), pick(rng, "4 (7 +inf")),
        7 => format!("{}*", &word[..2]),
        8 => format!("w'{}?*'", &word[..2]),
        9 => "ismissing(@g)".into(),
        10 => "@at:[1 1 120 km]".into(),
        11 => format!("@v:[VECTOR_RANGE {} $vector]", rng.u8(..100)),
        _ => format!("@area:[{} $shape]", pick(rng, "WITHIN CONTAINS INTERSECTS DISJOINT")),
    }
}

fn explained(rng: &mut Rng) -> String {
    format!(
        "{}{}{}",
        query(rng, 0, false),
        rng.choice([" ", "|", " -", " ~"]).unwrap(),
        pick(rng, WORDS)
    )
}

fn search(rng: &mut Rng, index: &str) -> Vec<String> {
    if index == "kept" && rng.u8(..6) == 0 {
        let (word, scorer) = (pick(rng, WORDS), pick(rng, "TFIDF TFIDF.DOCNORM BM25 BM25STD"));
        let order = if scorer == "BM25STD" { "SORTBY n" } else { "" };
        let rest = format!("NOCONTENT WITHSCORES SCORER {scorer} {order} LIMIT 0 3");
        return words(&format!("{word}{} {rest}", pick(rng, " =>{$weight:2}")));
    }
    let (shown, is_free) = match rng.u8(..6) {
        0 | 1 if index == "kept" => {
            (format!("NOCONTENT WITHSCORES SCORER {}", pick(rng, SCORERS)), false)
        }
        2 if index != "json" => ("RETURN 2 t u HIGHLIGHT".into(), false),
        3 => ("RETURN 4 g u AS x".into(), true),
        _ => ("NOCONTENT".into(), true),
    };
    let (order, dialect) = (pick(rng, "ASC DESC"), pick(rng, "2 2 3"));
    let options =
        format!("{shown} SORTBY n {order} LIMIT 0 3 DIALECT {dialect} PARAMS 4 vector mm shape");
    [vec![query(rng, 2, is_free)], words(&options), vec![shape(rng)]].concat()
}

fn questions(key: &str, _: &str) -> Vec<Request> {
    let index = key.split(':').next().unwrap();
    let queries = [
        "runs|@w:dog",
        "@g:{a}|@n:[0 3]",
        "ismissing(@g)|@at:[1 1 9 km]",
        "@v:[VECTOR_RANGE 99 $v]",
    ];
    let ask = |query| {
        let args = [
            index,
            query,
            "INKEYS",
            "1",
            key,
            "NOCONTENT",
            "PARAMS",
            "2",
            "v",
            "mm",
            "DIALECT",
            "2",
        ];
        Request::new("ft.search", &args, Role::Read)
    };
    queries
        .map(ask)
        .into_iter()
        .chain([Request::new("ft.dictdump", &["names"], Role::Read)])
        .collect()
}

/// A score depends in its last digits on the order of a sum. Equally good corrections come in no certain order,
/// nor do the words of a dictionary.
fn normalize(request: &Request, reply: Frame) -> Frame {
    let all =
        |items: Vec<Frame>| Vec::from_iter(items.into_iter().map(|it| normalize(request, it)));
    let rounded =
        |text: Vec<u8>| match str::from_utf8(&text).ok().and_then(|it| it.parse::<f64>().ok()) {
            Some(score) if request.has("WITHSCORES") => format!("{:.5}", score + 1e-9).into(),
            _ => text,
        };
    match reply {
        Frame::Array(_) if request.name == "ft.dictdump" => Frame::Array(
            reply.sorted_texts().into_iter().map(|it| Frame::Bulk(it.into())).collect(),
        ),
        Frame::Array(items) => {
            let mut items = all(items);
            if request.name == "ft.spellcheck" && items.iter().all(|it| it.try_items().is_some()) {
                items.sort_by_key(|it| format!("{it:?}"));
            }
            Frame::Array(items)
        }
        Frame::Map(items) => Frame::Map(all(items)),
        Frame::Bulk(text) => Frame::Bulk(rounded(text)),
        Frame::Double(text) => Frame::Double(rounded(text)),
        other => other,
    }
}
