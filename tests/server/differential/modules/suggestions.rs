//! Suggestions beside RediSearch. The generator leaves out `TRIM`, which can crash the module.
//!
//! Each text always has the same payload, since the module can give a new suggestion that of a deleted one.

use fastrand::Rng;

use super::Family;
use crate::differential::request::{Request, Role};
use crate::harness::Frame;

const FAMILY: Family = Family {
    name: "suggestions",
    variable: "SPINDLE_MODULE_SEARCH",
    categories: &[],
    generate,
    questions,
    normalize,
    excuse,
};

#[test]
#[ignore = "needs Redis 8.8 and its search module"]
fn replies_match_beside_the_module() {
    FAMILY.compare_replies();
}

#[test]
#[ignore = "needs Redis 8.8 and its search module"]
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

const ALL: [&str; 4] = ["WITHSCORES", "WITHPAYLOADS", "MAX", "1000"];

fn generate(rng: &mut Rng) -> Request {
    let mut args = vec![format!("list:{}", rng.u8(..20))];
    args.push((0..rng.u8(1..5)).map(|_| rng.choice(['a', 'a', 'b', 'B', 'é']).unwrap()).collect());
    let (name, role, options) = match rng.u8(..10) {
        0 => ("ft.sugdel", Role::Write, ""),
        1 => return Request::new("ft.suglen", &args[..1], Role::Read),
        2..5 => {
            args.extend(ALL.map(String::from));
            ("ft.sugget", Role::Read, ";;;;;FUZZY;FUZZY;FUZZY;fuzzy;MAX 0;MAX x;x")
        }
        _ => {
            args.push(rng.choice(["1", "2", "2.5", "0.1", "70", "1e3", "0", "x"]).unwrap().into());
            if args[1].starts_with('b') {
                args.extend(["PAYLOAD".into(), args[1].clone()]);
            }
            ("ft.sugadd", Role::Write, ";;;;INCR;incr;x")
        }
    };
    let options = rng.choice(Vec::from_iter(options.split(';'))).unwrap();
    args.extend(options.split_whitespace().map(String::from));
    Request::new(name, &args, role)
}

fn questions(key: &str, _: &str) -> Vec<Request> {
    vec![Request::new("ft.sugget", &[&[key, ""][..], &ALL].concat(), Role::Read)]
}

/// Equal scores come in no certain order.
fn normalize(_: &Request, reply: Frame) -> Frame {
    let Frame::Array(items) = reply else { return reply };
    let mut found: Vec<_> = items.chunks(3).collect();
    for run in found.chunk_by_mut(|one, next| one[1] == next[1]) {
        run.sort_by_key(|it| it[0].text());
    }
    Frame::Array(found.concat())
}

fn excuse(request: &Request, ours: &Frame, theirs: &Frame) -> Option<&'static str> {
    let (Frame::Array(ours), Frame::Array(theirs)) = (ours, theirs) else { return None };
    let is_huge = |found: &&[Frame]| found[1].text().parse::<f64>().is_ok_and(|it| it > 1e7);
    let prefix = request.args()[1].to_lowercase();
    let is_mistaken = theirs.chunks(3).filter(is_huge).any(|found| found[0].text() != prefix);
    let has_more = theirs.chunks(3).all(|found| ours.chunks(3).any(|it| it == found));
    (is_mistaken || has_more && request.has("FUZZY")).then_some("`FT.SUGGET`")
}
