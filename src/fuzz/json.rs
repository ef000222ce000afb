//! JSON text, paths, and saved documents. Whatever is accepted must survive being printed, saved and read again.

use super::instance::Instance;
use super::scratch::Scratch;
use super::{DIVIDER, Target, divide};
use crate::value::registered::ModuleId;

pub const JSON_TEXT: Target = Target { run: run_text, seeds: texts };
pub const JSON_PATH: Target = Target { run: run_path, seeds: paths };
pub const JSON_PAYLOAD: Target = Target { run: run_payload, seeds: payloads };

/// The codes of a module's value, of a string in it, and of its end.
const MODULE: u8 = 7;
const STRING: u8 = 5;
const END: u8 = 0;

const DOCUMENT: &str = r#"{"a":[1,2.5,"x",[true,null],{"a":-7}],"s":"é\n","o":{"a":{},"n":1e300}}"#;

fn call(instance: &mut Instance, words: &[&[u8]]) -> Vec<u8> {
    instance.call_unguarded(0, words)
}

/// What a bulk reply holds.
fn content(reply: &[u8]) -> &[u8] {
    divide(&reply[..reply.len() - 2], b"\r\n").1
}

/// Returns the replies of `JSON.GET` for the document, and for a copy that was made from that text.
fn check_copies(instance: &mut Instance) -> [Vec<u8>; 2] {
    let text = call(instance, &[b"JSON.GET", b"doc"]);
    if text == b"$-1\r\n" {
        return [text.clone(), text];
    }
    let payload = call(instance, &[b"DUMP", b"doc"]);
    assert_eq!(
        call(instance, &[b"RESTORE", b"copy", b"0", content(&payload), b"REPLACE"]),
        b"+OK\r\n"
    );
    assert_eq!(call(instance, &[b"JSON.GET", b"copy"]), text);
    assert_eq!(call(instance, &[b"JSON.SET", b"copy", b"$", content(&text)]), b"+OK\r\n");
    [text, call(instance, &[b"JSON.GET", b"copy"])]
}

fn check_exact_copies(instance: &mut Instance) {
    let [text, copy] = check_copies(instance);
    assert_eq!(copy, text);
}

/// Text makes doubles of narrow floats, and the two switch to an exponent at different sizes.
fn check_copies_with_narrow_floats(instance: &mut Instance) {
    let words = |reply: &[u8]| -> Vec<_> {
        let text = String::from_utf8_lossy(content(reply)).into_owned();
        let word = |word: &str| word.parse().map(f64::to_bits).map_err(|_| word.to_owned());
        text.split(['[', ',', ']']).map(word).collect()
    };
    let [text, copy] = check_copies(instance);
    assert_eq!(words(&copy), words(&text));
}

fn run_text(input: &[u8]) {
    let scratch = Scratch::new();
    let instance = &mut Instance::new(&scratch);
    call(instance, &[b"JSON.SET", b"doc", b"$", input]);
    check_exact_copies(instance);
    call(instance, &[b"JSON.SET", b"doc", b"$", input, b"FPHA", b"FP16"]);
    check_copies_with_narrow_floats(instance);
}

/// A path, and perhaps the document that it is tried on.
fn run_path(input: &[u8]) {
    let (scratch, (path, document)) = (Scratch::new(), divide(input, DIVIDER));
    let instance = &mut Instance::new(&scratch);
    for line in [
        "GET",
        "SET [0]",
        "MERGE {\"a\":null}",
        "ARRINSERT 0 7",
        "ARRPOP",
        "NUMINCRBY 1",
        "CLEAR",
        "DEL",
    ] {
        for text in [DOCUMENT.as_bytes(), document] {
            call(instance, &[b"JSON.SET", b"doc", b"$", text]);
        }
        let (before, line) = (call(instance, &[b"JSON.GET", b"doc"]), format!("JSON.{line}"));
        let mut words: Vec<_> = line.split(' ').map(str::as_bytes).collect();
        words.splice(1..1, [b"doc", path]);
        if call(instance, &words).starts_with(b"-") {
            assert_eq!(call(instance, &[b"JSON.GET", b"doc"]), before);
        }
        check_exact_copies(instance);
    }
}

/// The version of the encoding, and then the fields. For a version that is one string, only its bytes.
fn run_payload(input: &[u8]) {
    let ([version, body @ ..], scratch) = (input, Scratch::new()) else { return };
    let instance = &mut Instance::new(&scratch);
    let id = ModuleId::new(b"ReJSON-RL", (version % 5).into());
    let mut payload = [&[MODULE, 0x81][..], &id.0.to_be_bytes()].concat();
    if id.version() >= 3 {
        payload.extend([STRING, 0x80].into_iter().chain((body.len() as u32).to_be_bytes()));
    }
    // A checksum of 0 stands for none.
    payload.extend([body, &[END, 9, 0], &[0; 8]].concat());
    call(instance, &[b"RESTORE", b"doc", b"0", &payload]);
    check_copies_with_narrow_floats(instance);
}

fn large_text() -> String {
    let members: Vec<_> = (0..300).map(|index| format!(r#""k{index}":[{index}.5]"#)).collect();
    format!(r#"{{"a":{{{}}}}}"#, members.join(","))
}

fn texts() -> Vec<Vec<u8>> {
    let small = [
        DOCUMENT,
        r#""\ud83d\ude00\u0000""#,
        "[0.1, -0, 18446744073709551615]",
        r#"{"a":1,"a":2}"#,
    ];
    small.map(Vec::from).into_iter().chain([large_text().into()]).collect()
}

fn paths() -> Vec<Vec<u8>> {
    let small = [
        "$..*",
        "a[3][0]",
        "$.a[-2:9:2]",
        "$['a',\"o\"].a",
        "$..[?(@.a<0 || @=~\"^x\" && $.o.n>=1.5)]",
    ];
    let large = [b"$.a.k7", DIVIDER, large_text().as_bytes()].concat();
    small.map(Vec::from).into_iter().chain([large]).collect()
}

fn payloads() -> Vec<Vec<u8>> {
    vec![
        b"\x00\x02\x20\x02\x01\x02\x40\x80\x05\x01a\x02\x40\x40\x02\x02\x02\x01\x02\x08\x02\x07".into(),
        b"\x02\x05\x03[1]\x02\x00".into(),
        [b"\x03", DOCUMENT.as_bytes()].concat(),
        b"\x04\xa2\x61a\xd8\x54\x44\x66\x2e\x00\x3c\x61b\x84\xf6\x38\x63\xf9\x3e\x00\xd8\x48\x42\xff\x01".into(),
        // A single-precision float that a double would print with an exponent.
        b"\x04\xd8\x55\x44\xe1\x2e\x04\xb7".into(),
    ]
}
