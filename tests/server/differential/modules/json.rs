//! Commands for JSON documents. Names are few, so that most paths find something.
//!
//! Redis keeps an array that begins with a number in a typed form, where it rounds floats, and crashes once the array
//! has been empty and gets something else. So such arrays have keys of their own, which get only numbers.

use fastrand::Rng;

use super::Family;
use crate::differential::request::{Request, Role};
use crate::harness::Frame;

const FAMILY: Family = Family {
    name: "json",
    variable: "SPINDLE_MODULE_JSON",
    categories: &["json"],
    generate,
    questions,
    normalize,
    excuse,
};

const NAMES: &str = "a b c d";
const SCALARS: &str = r#"0 1 2 3 -7 300 70000 9007199254740993 0.1 -2.7 1e-7 1.1e21 null true false "" "a" "ab" "é\n\"" "\ud83d\ude00\u0001""#;
const ODD_NUMBERS: &str = "1.0 -0.0 1.5 300.25 1e16 18446744073709551615";
const INDEXES: &str = "0 0 1 1 2 3 -1 -1 -2 -9 9 150";
/// A reply of more bytes is compared by its hash, which keeps the sample small.
const LONG_REPLY_BYTES: usize = 600;

fn pick(rng: &mut Rng, words: &str) -> String {
    rng.choice(words.split(' ').collect::<Vec<_>>()).unwrap().to_owned()
}

fn several(rng: &mut Rng, most: usize, mut item: impl FnMut(&mut Rng) -> String) -> Vec<String> {
    (0..rng.usize(..=most)).map(|_| item(rng)).collect()
}

fn value(rng: &mut Rng, depth: u8) -> String {
    if depth == 0 || rng.u8(..3) == 0 { pick(rng, SCALARS) } else { container(rng, depth) }
}

fn container(rng: &mut Rng, depth: u8) -> String {
    if rng.u8(..5) < 2 {
        let len = rng.usize(..5);
        return format!("[{}]", elements(rng, len, |rng| value(rng, depth - 1)).join(","));
    }
    let members = several(rng, 5, |rng| match rng.u8(..20) {
        0 => format!(r#""x y\"": {}"#, pick(rng, ODD_NUMBERS)),
        _ => format!(r#""{}":{}"#, pick(rng, NAMES), value(rng, depth - 1)),
    });
    format!("{{{}}}", members.join(","))
}

/// The first is no number.
fn elements(rng: &mut Rng, len: usize, element: impl Fn(&mut Rng) -> String) -> Vec<String> {
    let is_number = |text: &String| text.starts_with(|first| "-0123456789".contains(first));
    std::iter::repeat_with(|| element(rng)).skip_while(is_number).take(len).collect()
}

/// Too large to be packed.
fn large_value(rng: &mut Rng) -> String {
    if rng.bool() {
        return format!("[{}]", elements(rng, 300, |rng| value(rng, 1)).join(","));
    }
    let names =
        NAMES.split(' ').map(String::from).chain((0..200).map(|number| format!("name{number}")));
    let members: Vec<_> = names.map(|name| format!(r#""{name}":{}"#, value(rng, 1))).collect();
    format!("{{{}}}", members.join(","))
}

fn text(rng: &mut Rng) -> String {
    match rng.u16(..400) {
        0 => large_value(rng),
        1..12 => {
            let text = value(rng, 2);
            damage(rng, &text, "[ ] { } , : \" \\ \n x - \\u12 \\ud800 1e999 01")
        }
        _ => value(rng, 2),
    }
}

fn damage(rng: &mut Rng, text: &str, insertions: &str) -> String {
    let (start, rest) = text.split_at(text.floor_char_boundary(rng.usize(..=text.len())));
    if rng.bool() { start.into() } else { format!("{start}{}{rest}", pick(rng, insertions)) }
}

fn condition(rng: &mut Rng, depth: u8) -> String {
    let operand = |rng: &mut Rng| pick(rng, "@ @ @.a @.b @[0] @.* @..a @['c'] $.a $.b[0] $.*");
    match rng.u8(..if depth > 0 { 9 } else { 6 }) {
        0 => operand(rng),
        1 => {
            format!("{}=~{}", operand(rng), pick(rng, r#""^a" "(?i)B$" "[[:alpha:]é]+" "(" @.a 1"#))
        }
        2..6 => {
            let right = if rng.bool() {
                operand(rng)
            } else {
                pick(rng, r#"1 2.0 -7 0.1 "a" 'ab' true false null"#)
            };
            format!("{} {} {right}", operand(rng), pick(rng, "== == != < <= > >="))
        }
        6 => format!("({})", condition(rng, depth - 1)),
        _ => format!(
            "{}{}{}",
            condition(rng, depth - 1),
            pick(rng, "&& ||"),
            condition(rng, depth - 1)
        ),
    }
}

/// Without `repeats`, no element of an array is named twice.
fn path(rng: &mut Rng, repeats: bool) -> String {
    let mut has_descended = false;
    let steps = several(rng, 3, |rng| match rng.u8(..20) {
        0..8 => format!(".{}", pick(rng, NAMES)),
        8..11 => format!("[{}]", pick(rng, INDEXES)),
        11..14 => pick(rng, ".* [*] .[*]"),
        14 => pick(rng, r#"["a"] ['b','a'] ["x\u{20}y\""] ["d","c","b"]"#).replace(r"\u{20}", " "),
        15 if repeats => pick(rng, "[0,0] [1,-1,0] ['a','a']"),
        15 | 16 => pick(rng, "[2,0] [:] [1:] [:-1] [-2:9] [::2] [1:3:] [3:1]"),
        17 if repeats || !std::mem::replace(&mut has_descended, true) => {
            pick(rng, "..a ..b ..* ..[0]")
        }
        _ => format!("[?({})]", condition(rng, 2)),
    });
    match (rng.u8(..40), steps.concat()) {
        (0, steps) => damage(rng, &format!("${steps}"), "[ ] ! , é"),
        (1..26, steps) => format!("${steps}"),
        (_, steps) if steps.is_empty() => ".".into(),
        (26..33, steps) => steps,
        (_, steps) => {
            steps.strip_prefix('.').filter(|it| !it.starts_with('.')).unwrap_or(&steps).into()
        }
    }
}

fn key(rng: &mut Rng) -> String {
    if rng.u8(..50) == 0 { "text:0".into() } else { format!("doc:{}", rng.u8(..5)) }
}

/// Commands for arrays whose precision is asked for.
fn on_vector(rng: &mut Rng) -> Request {
    let number = |rng: &mut Rng| pick(rng, "0.1 0.333 2.7 -1.3 1000.1 0.00001");
    let key = format!("vector:{}", rng.u8(..2));
    let (name, role, words) = match rng.u8(..8) {
        0..3 => {
            let array = format!("[0.1,{},{}]", number(rng), pick(rng, "3 0.7 70000 1e39"));
            ("json.set", Role::Write, format!("$ {array} FPHA {}", pick(rng, "FP16 bf16 FP32 FP8")))
        }
        3 => (
            "json.arrinsert",
            Role::Write,
            format!("$ 1 {}", pick(rng, "0.5 0.5 2049.5 0.1 1 null")),
        ),
        4 => ("json.numincrby", Role::Write, format!("$[0] {}", number(rng))),
        5 => ("json.set", Role::Write, format!("$[-1] {}", pick(rng, "0.5 2049.5"))),
        6 => ("json.resp", Role::Read, "$".into()),
        _ => ("json.get", Role::Read, pick(rng, "$ $[0] .")),
    };
    Request::new(name, &format!("{key} {words}").split(' ').collect::<Vec<_>>(), role)
}

/// Redis crashes if it is to set more than twenty matches that lie within each other.
fn on_nested(rng: &mut Rng) -> Request {
    let path = pick(rng, "$ $ $..a ..b $..[0] $.*..c");
    let value =
        if path == "$" { container(rng, 3) } else { pick(rng, r#"null "a" {} {"a":true}"#) };
    Request::new(&pick(rng, "json.set json.mset"), &["nested:0", &path, &value], Role::Write)
}

fn on_integers(rng: &mut Rng) -> Request {
    let [number, other] =
        [(); 2].map(|()| pick(rng, "1 -1 200 -200 40000 -70000 3000000000 -5000000000"));
    let (name, words) = match rng.u8(..6) {
        0 => ("json.set", format!("$ [{number},{other}]")),
        1 => ("json.arrinsert", format!("$ 0 {number} {other}")),
        2 => ("json.numincrby", format!("$[-1] {number}")),
        3 => ("json.arrindex", format!("$ {number}")),
        4 => ("json.arrpop", "$".into()),
        _ => ("json.get", "$".into()),
    };
    Request::new(name, &format!("integers:0 {words}").split(' ').collect::<Vec<_>>(), Role::Write)
}

fn read(rng: &mut Rng) -> Request {
    let mut args = vec![key(rng), path(rng, true)];
    let name =
        pick(rng, "get get get get mget type resp strlen arrlen objlen objkeys arrindex debug");
    match &*name {
        "get" => {
            let options = "INDENT,\t NEWLINE,\n SPACE,_ noescape FORMAT,EXPAND FORMAT,EXPAND1 FORMAT,STRING FORMAT,x";
            let count = rng.usize(..8).saturating_sub(4);
            (0..count).for_each(|_| args.extend(pick(rng, options).split(',').map(String::from)));
            // The order of several paths is random in Redis, and only JSON can be sorted again.
            if rng.u8(..5) == 0 && !args.contains(&"SPACE".into()) {
                args.extend(several(rng, 2, |rng| path(rng, true)));
            }
        }
        "mget" => args.splice(0..0, several(rng, 2, key)).for_each(drop),
        "arrindex" => {
            args.extend([vec![value(rng, 1)], several(rng, 2, |rng| pick(rng, INDEXES))].concat())
        }
        "debug" => args.insert(0, pick(rng, "MEMORY memory HELP DEFRAG_INFO x")),
        _ => {}
    }
    if rng.u8(..20) == 0 {
        args.pop();
    }
    Request::new(&format!("json.{name}"), &args, Role::Read)
}

fn write(rng: &mut Rng) -> Request {
    let names = "set set set mset merge del forget clear toggle numincrby nummultby numpowby strappend \
                 arrappend arrappend arrinsert arrpop arrtrim";
    let name = pick(rng, names);
    let repeats = matches!(&*name, "set" | "toggle" | "numincrby" | "strappend" | "arrappend");
    let path = |rng: &mut Rng| loop {
        let path = path(rng, repeats);
        if !name.ends_with("set") || !path.contains("..") {
            break path;
        }
    };
    let mut args = vec![key(rng), path(rng)];
    match &*name {
        "set" => {
            args.push(text(rng));
            if rng.u8(..3) == 0 {
                args.extend(
                    pick(rng, "NX XX NX xx FORMAT,JSON FORMAT,x NX,XX")
                        .split(',')
                        .map(String::from),
                );
            }
        }
        "mset" => {
            args.push(text(rng));
            (0..rng.u8(..3)).for_each(|_| args.extend([key(rng), path(rng), text(rng)]));
        }
        "merge" => args.push(text(rng)),
        "numincrby" => args.push(pick(rng, "1 -3 1000 1 2 x \"1\"")),
        "nummultby" => args.push(pick(rng, "2 -1 1 3")),
        "numpowby" => args.push(pick(rng, "1 1 1 x")),
        "strappend" => args.push(pick(rng, r#""b" "é" "" "\t" 1 x"#)),
        "arrappend" => args.extend(elements(rng, args[1].len() % 3 + 1, text)),
        "arrinsert" => {
            // Redis keeps its first insertions if a later one is out of bounds.
            let may_have_several = args[1].contains(['*', '?', ',', ':']) || args[1].contains("..");
            args.push(pick(rng, if may_have_several { "0" } else { "0 1 -1 3 -3 x" }));
            args.extend(elements(rng, 2, text));
        }
        "arrtrim" => args.extend([pick(rng, INDEXES), pick(rng, INDEXES)]),
        "arrpop" => {
            args.extend(several(rng, 1, |rng| pick(rng, INDEXES)));
            if rng.u8(..4) == 0 {
                args.splice(1..1, ["FORMAT".into(), pick(rng, "STRINGS EXPAND EXPAND1 STRING")]);
            }
        }
        _ => {}
    }
    Request::new(&format!("json.{name}"), &args, Role::Write)
}

/// Sums of floats, in a member of an object.
fn on_number(rng: &mut Rng) -> Request {
    let number =
        pick(rng, &format!("{ODD_NUMBERS} 2 -1 0.5 0.1 64 1e308 {} {}", i64::MIN, i64::MAX));
    match &*pick(rng, "json.set json.numincrby json.nummultby json.numpowby") {
        "json.set" => Request::new(
            "json.set",
            &["number:0", "$", &format!(r#"{{"a":{number}}}"#)],
            Role::Write,
        ),
        name => Request::new(name, &["number:0", &pick(rng, "$.a .a"), &number], Role::Write),
    }
}

fn generate(rng: &mut Rng) -> Request {
    match rng.u8(..100) {
        0 => Request::new("set", &["text:0", "x"], Role::Write),
        1 => Request::new("copy", &[key(rng), format!("doc:{}", rng.u8(..5))], Role::Write),
        2 => Request::new("pexpireat", &[key(rng), "4102444800000".into()], Role::Write),
        3..13 => {
            let document = if rng.u8(..40) == 0 { large_value(rng) } else { container(rng, 3) };
            Request::new("json.set", &[key(rng), "$".into(), document], Role::Write)
        }
        13..18 => on_vector(rng),
        18..21 => on_number(rng),
        21..23 => on_integers(rng),
        23..25 => on_nested(rng),
        25..60 => read(rng),
        _ => write(rng),
    }
}

fn questions(key: &str, kind: &str) -> Vec<Request> {
    let names: &[&str] = if kind == "ReJSON-RL" { &["json.get", "json.resp"] } else { &["get"] };
    names.iter().map(|name| Request::new(name, &[key], Role::Read)).collect()
}

fn normalize(request: &Request, reply: Frame) -> Frame {
    let is_option =
        |word: &&String| ["INDENT", "\t", "NEWLINE", "\n", "noescape"].contains(&word.as_str());
    let has_paths =
        request.name == "json.get" && request.args().iter().filter(|it| !is_option(it)).count() > 2;
    let reply = match reply {
        Frame::Bulk(text) if has_paths && text.starts_with(b"{") => {
            Frame::Bulk(sorted_members(text))
        }
        reply => comparable(reply, request.name == "json.debug"),
    };
    match format!("{reply:?}") {
        text if text.len() > LONG_REPLY_BYTES => {
            Frame::Bulk(format!("{:x}", fingerprint(&text)).into())
        }
        _ => reply,
    }
}

/// Redis can miss the last digit of a long float that it reads from text.
fn with_rounded_floats(reply: Frame) -> Frame {
    let round = |piece: &str| {
        let token = piece.trim_end_matches([',', ']', '}']);
        match token.parse::<f64>() {
            Ok(float) if token.len() > 15 && token.contains(['.', 'e']) => {
                format!("{float:.12e}{}", &piece[token.len()..])
            }
            _ => piece.to_owned(),
        }
    };
    match reply {
        Frame::Array(items) => Frame::Array(items.into_iter().map(with_rounded_floats).collect()),
        Frame::Bulk(_) => {
            let text: String =
                reply.text().split_inclusive(['[', ':', ',', ']', '}']).map(round).collect();
            Frame::Bulk(text.into())
        }
        other => other,
    }
}

fn fingerprint(text: &str) -> u64 {
    text.bytes().fold(0, |hash, byte| hash.wrapping_mul(1_000_003).wrapping_add(byte.into()))
}

/// The text of an object, with its own members in order.
fn sorted_members(text: Vec<u8>) -> Vec<u8> {
    let (mut depth, mut is_in_string, mut is_escaped) = (0, false, false);
    let mut members: Vec<_> = text[1..text.len() - 1]
        .trim_ascii_end()
        .split(|&byte| {
            match byte {
                _ if std::mem::take(&mut is_escaped) => {}
                b'\\' => is_escaped = true,
                b'"' => is_in_string = !is_in_string,
                b'[' | b'{' if !is_in_string => depth += 1,
                b']' | b'}' if !is_in_string => depth -= 1,
                _ => {}
            }
            byte == b',' && depth == 0 && !is_in_string
        })
        .collect();
    members.sort();
    members.join(&b',')
}

/// The order of a map is random in Redis.
fn comparable(reply: Frame, has_sizes: bool) -> Frame {
    match reply {
        Frame::Int(1..) if has_sizes => Frame::Int(1),
        Frame::Array(items) => {
            Frame::Array(items.into_iter().map(|item| comparable(item, has_sizes)).collect())
        }
        Frame::Map(items) => {
            let mut pairs: Vec<_> = items.chunks(2).collect();
            pairs.sort_by_key(|pair| pair[0].text());
            Frame::Map(pairs.concat().into_iter().map(|item| comparable(item, has_sizes)).collect())
        }
        _ => reply,
    }
}

fn excuse(request: &Request, ours: &Frame, theirs: &Frame) -> Option<&'static str> {
    let error_of = |reply: &Frame| if reply.is_error() { reply.error() } else { String::new() };
    let (our_error, their_error) = (error_of(ours), error_of(theirs));
    let is_about_syntax = |error: &str| error.starts_with("Error occurred at position");
    match &*request.name {
        "json.clear" if their_error == "ERR Path does not exist" => {
            Some("`JSON.CLEAR` of matches within each other")
        }
        _ if our_error == "ERR path takes too many steps" => {
            Some("Paths and replies that multiply a document")
        }
        _ if is_about_syntax(&our_error) && is_about_syntax(&their_error) => request
            .args()
            .iter()
            .any(|path| path.contains(':'))
            .then_some("The error for a malformed slice"),
        _ => None,
    }
}

#[test]
#[ignore = "needs Redis and its JSON module"]
fn replies_match_beside_the_module() {
    FAMILY.compare_replies();
}

#[test]
#[ignore = "needs Redis and its JSON module"]
fn data_crosses_beside_the_module() {
    let normalize = |request: &Request, reply| normalize(request, with_rounded_floats(reply));
    Family { normalize, ..FAMILY }.check_copies_with_the_module();
}

#[test]
fn the_recorded_replies_match() {
    FAMILY.check_sample();
}

#[test]
fn copies_are_whole() {
    FAMILY.check_copies_between_spindles();
}
