//! Where two correct servers may answer differently. Every other reply must be the same bytes.

use std::mem::discriminant;

use super::request::{Request, Role};
use super::values::{FUTURE_STREAM_MS, runs_ahead};
use crate::harness::Frame;

#[derive(Clone, Copy, PartialEq)]
enum Leeway {
    /// The same items, in runs of this many, in any order.
    AnyOrder(usize),
    /// A scan: two that ended in one step found the same items, in runs of this many.
    AnyCursor(usize),
    /// The same type and number of items.
    AnyItems,
    /// A geo search found members at the same distances.
    SameDistances,
    /// Any reply that is not an error.
    AnySuccess,
    /// Large integers may be this far apart.
    Drift(i64),
    /// Streams' idle times, delivery times and node counts are left out.
    StreamInsides,
    /// Either form of a list, and `listpack` for a sorted set or hash that the peer has converted.
    Packing,
    /// Numbers of many digits may be this far apart, and a zero may have either sign.
    Digits(f64),
}

struct Rule {
    commands: &'static str,
    when: fn(&Request) -> bool,
    leeway: Leeway,
}

const fn rule(commands: &'static str, leeway: Leeway) -> Rule {
    Rule { commands, when: |_| true, leeway }
}

/// A trailing `*` matches any ending. Every rule that matches applies.
const RULES: &[Rule] = &[
    // The order of a hash table is its own.
    rule("keys hkeys hvals smembers sinter sunion sdiff", Leeway::AnyOrder(1)),
    rule("hgetall", Leeway::AnyOrder(2)),
    // So are its cursors.
    rule("scan sscan", Leeway::AnyCursor(1)),
    Rule { when: scans_only_names, ..rule("hscan zscan", Leeway::AnyCursor(1)) },
    Rule { when: |r| !scans_only_names(r), ..rule("hscan zscan", Leeway::AnyCursor(2)) },
    // A search that asks for no order has none.
    Rule { when: is_unsorted_search, ..rule("georadius* geosearch", Leeway::AnyOrder(1)) },
    // Nor is there one among equally distant members, of which `COUNT` may keep only some.
    Rule { when: |r| r.has("COUNT") && !r.has("WITHDIST"), ..rule("geo*", Leeway::AnyItems) },
    Rule { when: |r| r.has("COUNT") && r.has("WITHDIST"), ..rule("geo*", Leeway::SameDistances) },
    // Random picks.
    rule("randomkey spop srandmember hrandfield zrandmember", Leeway::AnyItems),
    // Elements with equal text weights, or with none, stay in the order of the hash table.
    Rule { when: may_sort_with_ties, ..rule("sort sort_ro", Leeway::AnyItems) },
    // Near its limit, the form of a list depends on how its nodes were split and merged.
    // Redis also unpacks a sorted set when it is given to `SORT`, and readies a hash for deadlines
    // that it then does not set.
    rule("object|encoding", Leeway::Packing),
    // The servers run a command at different moments.
    rule("ttl expiretime httl hexpiretime", Leeway::Drift(60)),
    rule("pttl pexpiretime hpttl hpexpiretime", Leeway::Drift(60_000)),
    Rule { when: has_short_idle_time, ..rule("xclaim xautoclaim xpending", Leeway::AnySuccess) },
    rule("xpending xreadgroup xinfo|*", Leeway::StreamInsides),
    // Spindle prints the shortest digits of a score, which Redis sometimes misses.
    // Both drop the sign of a zero while a set is packed, which is not always at the same times.
    rule("z* bz*", Leeway::Digits(0.0)),
    // Redis 7.2 prints coordinates to 17 places, and Redis 8 in their shortest form.
    rule("geopos georadius* geosearch", Leeway::Digits(1e-15)),
];

fn scans_only_names(request: &Request) -> bool {
    request.has("NOVALUES") || request.has("NOSCORES")
}

fn is_unsorted_search(request: &Request) -> bool {
    !["ASC", "DESC", "COUNT"].iter().any(|token| request.has(token))
}

fn may_sort_with_ties(request: &Request) -> bool {
    let mut patterns = request.args().windows(2).filter(|pair| pair[0].eq_ignore_ascii_case("BY"));
    patterns.any(|pair| request.has("ALPHA") || !pair[1].contains('*'))
}

/// Only a spoiled command has one.
fn has_short_idle_time(request: &Request) -> bool {
    let takes_one = request.name != "xpending" || request.has("IDLE");
    let idle_ms = request.args().get(3).and_then(|arg| arg.parse::<i64>().ok());
    takes_one && idle_ms.is_some_and(|idle_ms| (1..1_000_000).contains(&idle_ms))
}

fn leeways(request: &Request) -> impl Iterator<Item = Leeway> {
    let names = |pattern: &str| match pattern.strip_suffix('*') {
        Some(prefix) => request.name.starts_with(prefix),
        None => request.name == pattern,
    };
    RULES
        .iter()
        .filter(move |rule| rule.commands.split(' ').any(names) && (rule.when)(request))
        .map(|rule| rule.leeway)
}

/// Requests on which Redis is no guide. They are not sent.
pub fn is_beyond_comparison(request: &Request) -> bool {
    let mut numbers = request.args().iter().map(|arg| arg.parse::<i64>().unwrap_or(0));
    match &*request.name {
        // Redis cuts this index to 32 bits, and so replaces some other element.
        "lset" => numbers.nth(1).is_some_and(|index| i32::try_from(index).is_err()),
        // Redis's check overflows, and it stores a field's maximum in place of its minimum.
        "bitfield" => request.has("SAT") && numbers.any(|number| number < i64::MIN / 2),
        // Redis sends both the old string and the error about a digest's length.
        "set" => {
            request.has("GET")
                && request.args().windows(2).any(|pair| {
                    pair[0].to_ascii_uppercase().starts_with("IFD") && pair[1].len() != 16
                })
        }
        // Valkey takes a key of this name for the keyword.
        "hsetex" => request.args().first().is_some_and(|key| key.eq_ignore_ascii_case("FIELDS")),
        // What is claimed, and in which order, would depend on the test's pace.
        "xreadgroup" => is_followed_by_short_time(request, "CLAIM"),
        "xclaim" => is_followed_by_short_time(request, "IDLE"),
        // Once a stream has run out of ids, Redis counts a producer that it has refused, for up to a second.
        "xadd" | "xsetid" => {
            request.has(&format!("{0}-{0}", u64::MAX))
                && request.args().first().is_some_and(|key| runs_ahead(key))
        }
        // Redis forgets the message of an old entry at some time within a second.
        "xidmprecord" => request.args().get(3).is_some_and(|id| {
            id.split('-')
                .next()
                .and_then(|ms| ms.trim().parse().ok())
                .is_some_and(|ms: u64| ms < FUTURE_STREAM_MS)
        }),
        _ => false,
    }
}

fn is_followed_by_short_time(request: &Request, token: &str) -> bool {
    let is_short = |arg: &str| arg.parse().is_ok_and(|ms| (1..1_000_000).contains(&ms));
    request.args().windows(2).any(|pair| pair[0].eq_ignore_ascii_case(token) && is_short(&pair[1]))
}

/// Whether the request may leave the servers with different data, which must then be deleted.
pub fn lets_data_differ(request: &Request) -> bool {
    let writes = match &*request.name {
        "sort" | "georadius" | "georadiusbymember" => {
            request.has("STORE") || request.has("STOREDIST")
        }
        _ => request.role == Role::Write,
    };
    writes && leeways(request).any(|leeway| matches!(leeway, Leeway::AnyItems | Leeway::AnySuccess))
}

/// What must follow the request for the peer to go on answering correctly.
///
/// Redis lets a group have read more entries than `XSETID` says were added. Both servers must forget that count.
pub fn repairs(request: &Request) -> Option<Request> {
    const FORGET_COUNTS: &str = "for _, group in ipairs(redis.call('XINFO', 'GROUPS', KEYS[1])) do \
        redis.call('XGROUP', 'SETID', KEYS[1], group[2], group[8]) end";
    let key = request
        .args()
        .first()
        .filter(|_| request.name == "xsetid" && request.has("ENTRIESADDED"))?;
    Some(Request::new("eval", &[FORGET_COUNTS, "1", key], Role::Upkeep))
}

pub fn replies_agree(request: &Request, ours: &Frame, theirs: &Frame) -> bool {
    if ours == theirs || request.role == Role::Upkeep {
        return true;
    }
    if ours.is_error() || theirs.is_error() {
        return false;
    }
    let mut replies = [ours.clone(), theirs.clone()];
    let mut tolerance = None;
    for leeway in leeways(request) {
        match leeway {
            Leeway::AnyOrder(run) => replies.iter_mut().for_each(|reply| sort(reply, run)),
            Leeway::AnyCursor(run) => settle_scans(request, &mut replies, run),
            Leeway::AnyItems => return have_same_shape(ours, theirs),
            Leeway::SameDistances => replies.iter_mut().for_each(keep_distances),
            Leeway::AnySuccess => return true,
            Leeway::Packing => return differ_in_packing(ours, theirs),
            Leeway::StreamInsides => {
                replies.iter_mut().for_each(|reply| mask_stream(request, reply));
                let [ours, theirs] = &mut replies;
                excuse_negative_lag(ours, theirs);
            }
            Leeway::Drift(_) | Leeway::Digits(_) => tolerance = Some(leeway),
        }
    }
    are_close(&replies[0], &replies[1], tolerance)
}

fn items_mut(frame: &mut Frame) -> &mut [Frame] {
    match frame {
        Frame::Array(items) | Frame::Set(items) | Frame::Map(items) => items,
        _ => &mut [],
    }
}

fn sort(reply: &mut Frame, run: usize) {
    let items = items_mut(reply);
    let mut runs: Vec<&[Frame]> = items.chunks(run).collect();
    runs.sort();
    let sorted = runs.concat();
    items.clone_from_slice(&sorted);
}

fn settle_scans(request: &Request, replies: &mut [Frame; 2], run: usize) {
    let cursor = &request.args()[usize::from(request.name != "scan")];
    let has_ended = |reply: &Frame| {
        reply.try_items().and_then(<[_]>::first) == Some(&Frame::Bulk(b"0".to_vec()))
    };
    let is_complete = cursor == "0" && replies.iter().all(has_ended);
    for reply in replies {
        match items_mut(reply) {
            [_, found] if is_complete => sort(found, run),
            [Frame::Bulk(cursor), Frame::Array(found)] => {
                cursor.clear();
                found.clear();
            }
            _ => {}
        }
    }
}

fn have_same_shape(ours: &Frame, theirs: &Frame) -> bool {
    match (ours, theirs) {
        (Frame::Int(_), _) => ours == theirs,
        _ => {
            let len = |frame: &Frame| frame.try_items().map(<[_]>::len);
            discriminant(ours) == discriminant(theirs) && len(ours) == len(theirs)
        }
    }
}

fn keep_distances(reply: &mut Frame) {
    for found in items_mut(reply) {
        if let [_, distance, ..] = items_mut(found) {
            *found = distance.clone();
        }
    }
}

fn differ_in_packing(ours: &Frame, theirs: &Frame) -> bool {
    let (Frame::Bulk(ours), Frame::Bulk(theirs)) = (ours, theirs) else { return false };
    matches!(
        (&ours[..], &theirs[..]),
        (b"listpack", b"quicklist" | b"skiplist" | b"listpackex") | (b"quicklist", b"listpack")
    )
}

fn mask_stream(request: &Request, reply: &mut Frame) {
    const FIELDS: [&str; 6] =
        ["idle", "inactive", "seen-time", "active-time", "radix-tree-keys", "radix-tree-nodes"];
    let items = items_mut(reply);
    match items {
        // A pending entry: id, maybe consumer, time and delivery count.
        [Frame::Bulk(_), Frame::Bulk(_), Frame::Int(time), Frame::Int(_)]
        | [Frame::Bulk(_), Frame::Int(time), Frame::Int(_)] => *time = (*time).min(0),
        // A claimed entry has its fields there.
        [Frame::Bulk(_), Frame::Array(_), Frame::Int(time), Frame::Int(_)] => *time = 0,
        _ if !request.name.starts_with("xinfo") => {}
        _ => {
            for pair in items.chunks_mut(2) {
                if let [Frame::Bulk(name), Frame::Int(value @ 0..)] = pair
                    && FIELDS.iter().any(|field| field.as_bytes() == name)
                {
                    *value = 0;
                }
            }
        }
    }
    items.iter_mut().for_each(|item| mask_stream(request, item));
}

/// Where Redis's count has gone below 0, Spindle gives another or none.
pub fn excuse_negative_lag(ours: &mut Frame, theirs: &mut Frame) {
    let mut is_lag = false;
    for (ours, theirs) in items_mut(ours).iter_mut().zip(items_mut(theirs)) {
        if is_lag && matches!(theirs, Frame::Int(..0)) {
            *theirs = ours.clone();
        }
        is_lag = *theirs == Frame::Bulk(b"lag".into());
        excuse_negative_lag(ours, theirs);
    }
}

fn are_close(ours: &Frame, theirs: &Frame, tolerance: Option<Leeway>) -> bool {
    if let (Some(left), Some(right)) = (ours.try_items(), theirs.try_items()) {
        return have_same_shape(ours, theirs)
            && left.iter().zip(right).all(|(left, right)| are_close(left, right, tolerance));
    }
    match (ours, theirs, tolerance) {
        _ if ours == theirs => true,
        (Frame::Int(left), Frame::Int(right), Some(Leeway::Drift(limit))) => {
            *left.min(right) > limit && (left - right).abs() <= limit
        }
        (Frame::Bulk(left), Frame::Bulk(right), Some(Leeway::Digits(limit)))
        | (Frame::Double(left), Frame::Double(right), Some(Leeway::Digits(limit))) => {
            let [ours, theirs] = [ours, theirs].map(|n| n.text().parse().unwrap_or(f64::NAN));
            let may_be_spelled_apart = left.len().max(right.len()) >= 16 || ours == 0.0;
            may_be_spelled_apart && (ours - theirs).abs() <= limit
        }
        _ => false,
    }
}

#[test]
fn leeway_hides_only_what_may_differ() {
    for (name, ours, theirs, should_agree) in [
        ("smembers", "*2 +a +b", "*2 +b +a", true),
        ("smembers", "*2 +a +b", "~2 +b +a", false),
        ("lrange", "*2 +a +b", "*2 +b +a", false),
        ("hgetall", "%2 +a +1 +b +2", "%2 +b +2 +a +1", true),
        ("hgetall", "%2 +a +1 +b +2", "%2 +b +1 +a +2", false),
        ("scan", "*2 $1 0 *1 +a", "*2 $1 7 *0", true),
        ("scan", "*2 $1 0 *1 +a", "*2 $1 0 *0", false),
        ("spop", "*1 +a", "*1 +b", true),
        ("spop", "*1 +a", "*0", false),
        ("ttl", ":100000", ":99999", true),
        ("ttl", ":-1", ":-2", false),
        ("xpending", "*4 $1 i $1 c :5 :1", "*4 $1 i $1 c :6 :1", true),
        ("xpending", "*4 $1 i $1 c :5 :1", "*4 $1 i $1 c :5 :2", false),
        ("zscore", ",0.955706", ",0.9557060000000001", true),
        ("zscore", ",1", ",1.0", false),
    ] {
        let [left, right] = [ours, theirs].map(|words| {
            Frame::read(&mut format!("{words} ").replace(' ', "\r\n").as_bytes()).unwrap()
        });
        let request = Request::new(name, &["0"], Role::Read);
        assert_eq!(replies_agree(&request, &left, &right), should_agree, "{name} {ours} {theirs}");
    }
}
