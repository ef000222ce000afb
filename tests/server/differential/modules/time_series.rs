//! Time series beside RedisTimeSeries.
//!
//! The module has faults, some of which lose data or crash it. `docs/compatibility.md` lists them, and the generator keeps
//! clear of them by the kinds of its keys:
//!
//! | kind | has | but no |
//! | --- | --- | --- |
//! | `plain` | deletions, and rules from its start | small chunks, NaN, or rule with `twa` |
//! | `gappy` | NaN, deletions, and rules that count | small chunks |
//! | `chunky` | small chunks, and rules from any time on | deletions, NaN, or refused duplicates |
//! | `summary` | what one rule has written | other writes |

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use fastrand::Rng;

use super::Family;
use crate::differential::request::{Request, Role};
use crate::harness::Frame;

const FAMILY: Family = Family {
    name: "time-series",
    variable: "SPINDLE_MODULE_TIME_SERIES",
    categories: &["timeseries"],
    generate,
    questions,
    normalize,
    excuse,
};

#[test]
#[ignore = "needs Redis 8.8 and its time series module"]
fn replies_match_beside_the_module() {
    FAMILY.compare_replies();
}

#[test]
#[ignore = "needs Redis 8.8 and its time series module"]
fn data_crosses_beside_the_module() {
    FAMILY.check_copies_with_the_module();
}

#[test]
fn the_recorded_replies_match() {
    FAMILY.check_sample();
}

#[test]
fn copies_are_whole() {
    FAMILY.check_copies_between_spindles();
}

const AGGREGATORS: &str = "min max sum avg count first last range std.p std.s var.p var.s countall";
const MERGING: &str = "first last min max sum LAST";
const MISTAKES: &str =
    "x -1 1.5 + COUNT ALIGN BUCKETTIMESTAMP CHUNK_SIZE ENCODING FILTER_BY_TS a= a=(";

thread_local! {
    /// Samples are added near this time, which moves on with each command.
    static NOW_MS: Cell<u64> = const { Cell::new(10_000) };
    /// Writes that must come next.
    static PLANNED: RefCell<VecDeque<String>> = const { RefCell::new(VecDeque::new()) };
}

struct Words<'a> {
    rng: &'a mut Rng,
    words: Vec<String>,
}

impl Words<'_> {
    fn add(&mut self, text: impl ToString) -> &mut Self {
        self.words.extend(text.to_string().split(' ').map(String::from));
        self
    }

    fn pick(&mut self, choices: &str) -> String {
        self.rng.choice(choices.split(' ').collect::<Vec<_>>()).unwrap().into()
    }

    fn one_of(&mut self, choices: &str) -> &mut Self {
        let word = self.pick(choices);
        self.add(word)
    }

    fn sometimes(&mut self, one_in: u32, add: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        if self.rng.u32(..one_in) == 0 { add(self) } else { self }
    }

    fn key(&mut self, kinds: &str) -> &mut Self {
        let (kind, number) = (self.pick(kinds), self.rng.u8(..3));
        self.add(format!("{kind}:{number}"))
    }

    fn source(&mut self) -> &mut Self {
        self.key("plain plain gappy chunky chunky")
    }

    fn any_key(&mut self) -> &mut Self {
        self.key("plain gappy chunky summary summary").sometimes(100, |it| it.instead("text:0"))
    }

    fn time(&mut self, most_age_ms: u64) -> &mut Self {
        let age_ms = self.rng.u64(..=most_age_ms);
        self.add((NOW_MS.get() - age_ms) / 5 * 5)
    }

    fn sample(&mut self) -> &mut Self {
        let may_be_nan = self.words.last().is_some_and(|key| key.starts_with("gappy"));
        let most_age_ms = [0, 0, 0, 20, 100, 900][self.rng.usize(..6)];
        let value = match self.rng.u8(..20) {
            0..4 if may_be_nan => "nan".into(),
            4 => self.pick("1e3 0.1 -2.5E-3 1234.56789 .5 inf"),
            _ => (f64::from(self.rng.i8(-8..40)) / 4.0).to_string(),
        };
        self.time(most_age_ms).add(value)
    }

    fn is_about(&self, kind: &str) -> bool {
        self.words.first().is_some_and(|key| key.starts_with(kind))
    }

    fn settings(&mut self) -> &mut Self {
        if self.is_about("summary") {
            return self.sometimes(3, |it| it.add("LABELS a 1 summary yes"));
        }
        if self.is_about("chunky") {
            self.add("CHUNK_SIZE").one_of("48 64 128").add("DUPLICATE_POLICY").one_of(MERGING);
        }
        self.sometimes(4, |it| it.add("RETENTION").one_of("0 300 1000"))
            .sometimes(3, |it| it.add("ENCODING").one_of("compressed UNCOMPRESSED"))
            .sometimes(2, |it| {
                it.add("DUPLICATE_POLICY").one_of(MERGING).sometimes(6, |it| it.instead("block"))
            })
            .sometimes(6, |it| it.add("IGNORE").one_of("0 10 50").one_of("0 1.5 100"))
            .sometimes(2, |it| {
                it.add("LABELS a").one_of("1 2").sometimes(2, |it| it.one_of("b c").one_of("1 2 3"))
            })
    }

    fn range(&mut self, may_be_latest: bool) -> &mut Self {
        let has_only_numbers = self.is_about("plain") || self.is_about("chunky");
        let from_ms = NOW_MS.get() - self.rng.u64(400..1500);
        self.add(from_ms).sometimes(2, |it| it.instead("-"));
        self.time(400).sometimes(2, |it| it.instead("+"));
        if may_be_latest {
            self.sometimes(3, |it| it.add("LATEST"));
        }
        self.sometimes(4, |it| it.add("COUNT").one_of("1 3 10"));
        let count = [0, 0, 1, 1, 1, 1, 1, 3][self.rng.usize(..8)];
        let weighted = if count == 1 || has_only_numbers { " twa twa twa" } else { "" };
        let list: Vec<_> =
            (0..count).map(|_| self.pick(&format!("{AGGREGATORS} countnan{weighted}"))).collect();
        let is_weighted = list.iter().any(|name| name == "twa");
        if !is_weighted {
            self.sometimes(6, |it| {
                it.add("FILTER_BY_VALUE").one_of("-inf 0 2").one_of("3 7.5 inf")
            });
            self.sometimes(8, |it| (0..20).fold(it.add("FILTER_BY_TS"), |it, _| it.time(400)));
        }
        if count > 0 {
            self.sometimes(4, |it| it.add("ALIGN").one_of("start + 7 1003"));
            self.add("AGGREGATION").add(list.join(",")).one_of("35 100 250 1000");
            let reports_empty = (has_only_numbers || !is_weighted) && self.rng.u8(..3) == 0;
            if !(reports_empty && is_weighted) {
                self.sometimes(4, |it| it.add("BUCKETTIMESTAMP").one_of("- ~ + start mid end"));
            }
            self.words.extend(reports_empty.then(|| "EMPTY".into()));
        }
        self
    }

    fn instead(&mut self, word: &str) -> &mut Self {
        self.words.pop();
        self.add(word)
    }

    fn filters(&mut self) -> &mut Self {
        self.one_of("a=1 a=2 a=(1,2) a=(2,3) b=1 b!=1")
            .sometimes(2, |it| it.one_of("b= b!= c!=2 b!=(1,2) c=(1,3) a=1 c=()"))
    }

    fn selection(&mut self) -> &mut Self {
        self.sometimes(4, |it| it.add("WITHLABELS"))
            .sometimes(4, |it| it.add("SELECTED_LABELS b").one_of("A __source__ c"))
            .add("FILTER")
            .filters()
    }
}

fn generate(rng: &mut Rng) -> Request {
    NOW_MS.set(NOW_MS.get() + rng.u64(..4));
    let it = &mut Words { rng, words: Vec::new() };
    if let Some(line) = PLANNED.with_borrow_mut(VecDeque::pop_front) {
        let (name, words) = line.split_once(' ').unwrap();
        return Request::new(name, &it.add(words.trim_end()).words, Role::Write);
    }
    let (name, role) =
        if it.rng.bool() { (write(it), Role::Write) } else { (read(it), Role::Read) };
    if role == Role::Read {
        it.sometimes(30, |it| it.one_of(MISTAKES));
    }
    Request::new(name, &it.words, role)
}

fn write(it: &mut Words) -> &'static str {
    let (name, _) = match it.rng.u8(..100) {
        0..50 => {
            it.source().sample().sometimes(5, |it| it.add("ON_DUPLICATE").one_of(MERGING));
            ("ts.add", it.settings())
        }
        50..72 => ("ts.madd", (0..4).fold(it, |it, _| it.source().sample())),
        72..76 => {
            ("ts.incrby", it.source().one_of("1 .5 -3 x").add("TIMESTAMP").time(10).settings())
        }
        76..80 => ("ts.decrby", it.source().one_of("1 0.25").add("TIMESTAMP").time(10).settings()),
        80..83 => ("ts.create", it.any_key().settings().sometimes(10, |it| it.one_of(MISTAKES))),
        83..85 => ("ts.alter", it.key("plain gappy").settings()),
        85..91 => {
            let from_ms = NOW_MS.get() - it.rng.u64(..500);
            let to_ms = from_ms + it.rng.u64(..150);
            (
                "ts.del",
                it.key("plain gappy").add(from_ms).add(to_ms).sometimes(8, |it| it.instead("+")),
            )
        }
        91..94 => ("del", plan_rule(it)),
        94 => ("ts.deleterule", it.source().key("summary")),
        95 => (
            "ts.createrule",
            it.key("summary").any_key().add("AGGREGATION").one_of("avg,min x").add(10),
        ),
        96 => {
            ("ts.add", it.add("spare:0").time(0).one_of("1e15 5e15 12345678901234567 1e300 5e-324"))
        }
        _ => return general_write(it),
    };
    name
}

fn plan(lines: impl IntoIterator<Item = String>) {
    PLANNED.with_borrow_mut(|planned| planned.extend(lines));
}

/// The module drops a rule whose destination has gone only when it comes upon that.
fn plan_pruning() {
    plan(
        ["plain", "gappy", "chunky"]
            .into_iter()
            .flat_map(|kind| (0..3).map(move |n| format!("ts.info {kind}:{n}"))),
    );
}

/// Gives the keys that must be deleted first.
fn plan_rule<'a, 'r>(it: &'a mut Words<'r>) -> &'a mut Words<'r> {
    let mut line = |add: fn(&mut Words)| {
        add(it);
        it.words.drain(..).collect::<Vec<_>>().join(" ")
    };
    let creations =
        [line(|it| _ = it.source().settings()), line(|it| _ = it.key("summary").settings())];
    let [source, destination] = creations.each_ref().map(|line| line.split(' ').next().unwrap());
    let buckets = line(|it| _ = it.one_of("35 100 250").sometimes(3, |it| it.one_of("0 7 1003")));
    let aggregator = match &source[..5] {
        "gappy" => "countall".into(),
        "plain" => it.pick(AGGREGATORS),
        _ => it.pick(&format!("{AGGREGATORS} twa twa twa twa")),
    };
    plan_pruning();
    plan(creations.iter().map(|words| format!("ts.create {words}")));
    plan([format!("ts.createrule {source} {destination} AGGREGATION {aggregator} {buckets}")]);
    if !source.starts_with("chunky") {
        return it.add(source).add(destination);
    }
    // This opens the rule's first bucket.
    let now_ms = NOW_MS.replace(NOW_MS.get() + 10);
    plan([format!("ts.add {source} {} {}", now_ms + 1, 500 + now_ms % 500)]);
    it.add(destination)
}

fn general_write(it: &mut Words) -> &'static str {
    let kind = it.pick("plain gappy chunky summary");
    let (name, _) = match it.rng.u8(..8) {
        0 => ("del", it.any_key()),
        1 => ("set", it.add("text:0 x")),
        2 => ("copy", it.key(&kind).key(&kind).add("REPLACE")),
        _ => return ("renamenx", it.key(&kind).key(&kind)).0,
    };
    plan_pruning();
    name
}

fn read(it: &mut Words) -> &'static str {
    let (name, _) = match it.rng.u8(..100) {
        0..33 => ("ts.range", it.any_key().range(true)),
        33..53 => ("ts.revrange", it.any_key().range(true)),
        53..62 => ("ts.get", it.any_key().sometimes(2, |it| it.add("LATEST"))),
        62 => ("ts.get", it.add("spare:0")),
        63..72 => ("ts.info", it.any_key().sometimes(2, |it| it.add("DEBUG"))),
        72..76 => ("ts.queryindex", it.filters()),
        76..81 => ("ts.mget", it.sometimes(2, |it| it.add("LATEST")).selection().add("summary=")),
        // A chunk without samples changes nothing.
        81 => ("ts.loadchunk", it.add("spare:0 4096 0 0 0 x")),
        turn => {
            let reducers = "min max sum avg count range var.p var.s countnan countall first";
            let is_forward = turn % 2 == 0;
            it.range(is_forward).selection();
            it.sometimes(2, |it| it.add("GROUPBY").one_of("a b").add("REDUCE").one_of(reducers));
            (if is_forward { "ts.mrange" } else { "ts.mrevrange" }, it)
        }
    };
    name
}

fn questions(key: &str, kind: &str) -> Vec<Request> {
    let ask = |name, args: &[&str]| Request::new(name, &[&[key], args].concat(), Role::Audit);
    if kind != "TSDB-TYPE" {
        return Vec::new();
    }
    vec![ask("ts.info", &[]), ask("ts.range", &["-", "+", "LATEST"])]
}

/// Takes out the size in memory, the order of rules, which Redis reverses when it loads, and the last time of a
/// destination, which the module does not always note.
fn normalize(request: &Request, mut reply: Frame) -> Frame {
    let (Frame::Array(fields) | Frame::Map(fields), "ts.info") = (&mut reply, &*request.name)
    else {
        return reply;
    };
    for [name, value] in fields.as_chunks_mut().0 {
        match (name.bytes(), value) {
            (b"memoryUsage", value) => *value = Frame::Null,
            (b"lastTimestamp", value) if is_about_summary(request) => *value = Frame::Null,
            (b"rules", Frame::Array(rules)) => rules.sort(),
            _ => {}
        }
    }
    reply
}

fn number(reply: &Frame) -> Option<f64> {
    let (Frame::Double(text) | Frame::Simple(text) | Frame::Bulk(text)) = reply else {
        return None;
    };
    str::from_utf8(text).ok()?.parse().ok()
}

fn is_about_summary(request: &Request) -> bool {
    request.args()[0].starts_with("summary")
}

fn is_close(ours: &Frame, theirs: &Frame) -> bool {
    if let Some((ours, theirs)) = ours.try_items().zip(theirs.try_items()) {
        return ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| is_close(a, b));
    }
    let numbers = number(ours).zip(number(theirs));
    ours == theirs || numbers.is_some_and(|(a, b)| (a - b).abs() <= 1e-9 * a.abs().max(1.0))
}

fn excuse(request: &Request, ours: &Frame, theirs: &Frame) -> Option<&'static str> {
    let first = |reply: &Frame| reply.try_items()?.first().cloned();
    match &*request.name {
        "ts.loadchunk" => Some("`TS.LOADCHUNK`"),
        "ts.get"
            if is_about_summary(request)
                && first(theirs).is_some()
                && first(theirs) < first(ours) =>
        {
            Some("A late sample for a bucket after the last of a destination")
        }
        "ts.revrange"
            if is_about_summary(request)
                && request.has("LATEST")
                && theirs.try_items() == Some(&[]) =>
        {
            Some("`LATEST` in reverse, without an open bucket in the range")
        }
        _ => (request.has("GROUPBY") && is_close(ours, theirs)).then_some("`GROUPBY`"),
    }
}
