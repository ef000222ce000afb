//! Vector sets beside Redis 8.8, which has them built in, so CI runs all of this.
//!
//! The sets are so small that a search finds every element, and their numbers so random that no two are equally near.
//! Only sets of bits have ties, so their results are sorted, and never cut short.

use fastrand::Rng;

use super::{BUILT_IN, Family};
use crate::differential::REDIS;
use crate::differential::request::{Request, Role};
use crate::harness::{Frame, Server};
use crate::vector_sets::{check_recall, fill};

const FAMILY: Family = Family {
    name: "vectorset",
    variable: BUILT_IN,
    categories: &[],
    generate,
    questions,
    normalize,
    excuse,
};

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn replies_match_those_of_redis() {
    FAMILY.compare_replies();
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn data_crosses_to_and_from_redis() {
    Family { generate: generate_without_updates, ..FAMILY }.check_copies_with_the_module();
}

#[test]
fn copies_are_whole() {
    FAMILY.check_copies_between_spindles();
}

/// Redis checks that links are mutual. Each server must find its way through the other's graph, and go on building it.
#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn a_large_graph_crosses_to_and_from_redis() {
    let mut clients = [Server::start().client(), REDIS.start(&[]).client()];
    let mut rng = Rng::with_seed(1);
    for options in ["NOQUANT M 4", "Q8", "BIN M 300"] {
        clients[0].call("DEL set");
        for round in 0..4 {
            let [from, to] = &mut clients;
            fill(from, "set", round * 300..round * 300 + 400, options, &mut rng);
            (0..100).for_each(|_| drop(from.call(&format!("VREM set e{}", rng.u32(..1300)))));
            let payload = from.call("DUMP set");
            let reply = to.call_args(&[b"RESTORE", b"set", b"0", payload.bytes(), b"REPLACE"]);
            assert!(!reply.is_error(), "{options}, round {round}: {reply:?}");
            assert_eq!(to.call("VRANGE set - +"), from.call("VRANGE set - +"));
            check_recall(to, "set", &mut rng);
            clients.swap(0, 1);
        }
    }
}

/// Each kind of key, with what comes before and after its vectors in `VADD`.
const KINDS: [(&str, &str, &str); 4] = [
    ("floats", "", "CAS NOQUANT"),
    ("bytes", "", ""),
    ("bits", "", "BIN M 5"),
    ("reduced", "REDUCE 3", "NOQUANT"),
];
const DIMENSIONS: usize = 6;
const NAMES: [&str; 7] = ["a", "ab", "b", "c", "d", "e", "é"];
const FIELDS: [&str; 7] = [".n", ".n", ".s", ".list", ".flag", ".none", ".inner"];
const CONSTANTS: [&str; 12] =
    ["0", "1", "2", "-3", "2.5", "'2'", "\"red\"", "'re'", "''", "[]", "[1,'red']", "[2, 3,]"];
const OPERATORS: &str = "and or && || == != < <= > >= in in + - * / % **";

fn pick<'a>(rng: &mut Rng, words: &'a str) -> &'a str {
    rng.choice(words.split(' ').collect::<Vec<_>>()).unwrap()
}

fn vector(rng: &mut Rng) -> String {
    let len = if rng.u8(..40) == 0 { DIMENSIONS - 1 } else { DIMENSIONS };
    (0..len).fold(format!("VALUES {len}"), |text, _| format!("{text} {}", rng.f32() * 8.0 - 4.0))
}

fn attributes(rng: &mut Rng) -> String {
    let (n, s, flag) = (rng.i8(-3..4), pick(rng, "red 2 a\\nb "), rng.bool());
    match rng.u8(..10) {
        0 => pick(rng, " junk [1] {\"n\":2 {}").into(),
        _ => format!(
            r#"{{"inner": {{"n":"}}"}}, "n":{n},"s" : "{s}","list":[1,"{s}",null],"flag":{flag},"none":null}}"#
        ),
    }
}

fn expression(rng: &mut Rng, depth: u8) -> String {
    match rng.u8(..if depth == 0 { 2 } else { 7 }) {
        0 => (*rng.choice(&FIELDS).unwrap()).into(),
        1 => (*rng.choice(&CONSTANTS).unwrap()).into(),
        2 => format!("({}({}))", pick(rng, "not !"), expression(rng, depth - 1)),
        3 => format!("({})", expression(rng, depth - 1)),
        _ => format!(
            "{} {} {}",
            expression(rng, depth - 1),
            pick(rng, OPERATORS),
            expression(rng, depth - 1)
        ),
    }
}

fn generate(rng: &mut Rng) -> Request {
    let (kind, before, after) = rng.choice(KINDS).unwrap();
    let (key, name) = (format!("{kind}:{}", rng.u8(..2)), rng.choice(NAMES).unwrap());
    let bound = |rng: &mut Rng| pick(rng, "- + - + [a (a [b (c [zz [ b").to_owned();
    let (command, text) = match rng.u8(..30) {
        0..8 => ("vadd", format!("{before} {} {name} {after}", vector(rng))),
        8 => ("vadd", format!("{} {name} {}", vector(rng), pick(rng, "EF M REDUCE x"))),
        9..12 => ("vrem", name.into()),
        12 => ("vsetattr", name.into()),
        13..16 => ("vsim", format!("ELE {name}")),
        16..22 => ("vsim", vector(rng)),
        22 => (pick(rng, "vcard vdim vinfo"), String::new()),
        23 | 24 => (pick(rng, "vgetattr vismember vlinks vemb"), name.into()),
        25 => ("vemb", format!("{name} {}", pick(rng, "RAW RAW x"))),
        26 => ("vrandmember", pick(rng, "0 9 x").into()),
        27 | 28 => ("vrange", format!("{} {} {}", bound(rng), bound(rng), pick(rng, " 0 2 -1 x"))),
        _ => (pick(rng, "del type exists"), String::new()),
    };
    let mut args: Vec<String> =
        [&*key].into_iter().chain(text.split_whitespace()).map(Into::into).collect();
    match command {
        // Redis keeps the empty attributes of a new element.
        "vadd" => args.extend(["SETATTR".into(), attributes(rng) + " "]),
        "vsetattr" => args.push(attributes(rng)),
        "vsim" => add_search_options(&mut args, kind != "bits", rng),
        _ => {}
    }
    let is_write = matches!(command, "vadd" | "vrem" | "vsetattr" | "del");
    Request::new(command, &args, if is_write { Role::Write } else { Role::Read })
}

/// Redis tells its AOF and its replicas nothing of a `VADD` for an element that exists. So each here has one vector.
fn generate_without_updates(rng: &mut Rng) -> Request {
    if rng.u8(..3) > 0 {
        return std::iter::repeat_with(|| generate(rng)).find(|it| it.name != "vadd").unwrap();
    }
    let ((kind, before, after), index) = (rng.choice(KINDS).unwrap(), rng.usize(..NAMES.len()));
    let vector = vector(&mut Rng::with_seed(index as u64));
    let text = format!("{kind}:0 {before} {vector} {} {after}", NAMES[index]);
    Request::new("vadd", &text.split_whitespace().collect::<Vec<_>>(), Role::Write)
}

fn add_search_options(args: &mut Vec<String>, may_cut: bool, rng: &mut Rng) {
    let count = if may_cut { "COUNT 3" } else { "COUNT 9" };
    let options = ["WITHSCORES", "WITHATTRIBS", "TRUTH", "NOTHREAD", "EF 50", "EPSILON 0.3", count];
    let options = options.into_iter().filter(|_| rng.u8(..3) == 0);
    args.extend(options.flat_map(|option| option.split(' ')).map(String::from));
    match rng.u8(..20) {
        0 => args.extend([pick(rng, "COUNT EF EPSILON FILTER-EF x"), "0"].map(String::from)),
        1 => args.extend(["FILTER", pick(rng, " (1 1) 1+ [1 1@2 'a .n=1 [.n]")].map(String::from)),
        2..12 => args.extend(["FILTER".into(), expression(rng, 3)]),
        _ => {}
    }
}

fn questions(key: &str, _: &str) -> Vec<Request> {
    let ask = |name, args: &[&str]| Request::new(name, &[&[key], args].concat(), Role::Read);
    let of_each = NAMES.into_iter().flat_map(|name| {
        [ask("vemb", &[name, "RAW"]), ask("vgetattr", &[name]), ask("vsim", &["ELE", name])]
    });
    of_each.chain([ask("vinfo", &[]), ask("vrange", &["-", "+"])]).collect()
}

fn normalize(request: &Request, mut reply: Frame) -> Frame {
    let is_map = matches!(reply, Frame::Map(_));
    let (Frame::Array(items) | Frame::Map(items)) = &mut reply else { return reply };
    match &*request.name {
        "vrandmember" => items.sort(),
        // Each server builds its own graph.
        "vlinks" => items.clear(),
        "vinfo" => {
            for pair in items.chunks_mut(2) {
                let (name, has_cas) = (pair[0].text(), request.args()[0].starts_with("floats"));
                // Redis does not count the attributes that come with `CAS`.
                if name.ends_with("uid")
                    || name == "max-level"
                    || (has_cas && name == "attributes-count")
                {
                    pair[1] = Frame::Null;
                }
            }
        }
        "vsim" if request.args()[0].starts_with("bits") => {
            let extras = ["WITHSCORES", "WITHATTRIBS"].iter().filter(|it| request.has(it)).count();
            let mut results: Vec<_> = items.chunks(if is_map { 2 } else { 1 + extras }).collect();
            results.sort();
            *items = results.concat();
        }
        _ => {}
    }
    reply
}

fn is_close(ours: &Frame, theirs: &Frame) -> bool {
    if let Some((ours, theirs)) = ours.try_items().zip(theirs.try_items()) {
        return ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| is_close(a, b));
    }
    let number = |reply: &Frame| match reply {
        Frame::Double(text) | Frame::Bulk(text) => str::from_utf8(text).ok()?.parse::<f64>().ok(),
        _ => None,
    };
    ours == theirs || number(ours).zip(number(theirs)).is_some_and(|(a, b)| (a - b).abs() < 1e-6)
}

fn excuse(request: &Request, ours: &Frame, theirs: &Frame) -> Option<&'static str> {
    (request.name == "vsim" && is_close(ours, theirs)).then_some("Scores of `VSIM`")
}
