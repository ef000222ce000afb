//! The filters of `VSIM`, and saved vector sets. A set that is accepted must survive use, and being saved again.

use super::instance::Instance;
use super::scratch::Scratch;
use super::{DIVIDER, Target, divide};

pub const VECTOR_FILTER: Target = Target { run: run_filter, seeds: filters };
pub const VECTOR_PAYLOAD: Target = Target { run: run_payload, seeds: payloads };

/// A payload begins with the code and the id of its type, and ends with a version and a checksum.
const HEAD_BYTES: usize = 10;
const TAIL_BYTES: usize = 10;

fn call(instance: &mut Instance, line: &str, more: &[&[u8]]) -> Vec<u8> {
    let words: Vec<_> = line.split(' ').map(str::as_bytes).chain(more.iter().copied()).collect();
    instance.call_unguarded(0, &words)
}

fn dump(instance: &mut Instance, key: &str) -> Vec<u8> {
    let reply = call(instance, "DUMP", &[key.as_bytes()]);
    divide(&reply[..reply.len() - 2], b"\r\n").1.to_vec()
}

/// An expression, and the attributes that it is tried on.
fn run_filter(input: &[u8]) {
    let (scratch, (expression, attributes)) = (Scratch::new(), divide(input, DIVIDER));
    let instance = &mut Instance::new(&scratch);
    call(instance, "VADD set VALUES 1 1 a SETATTR", &[attributes]);
    let reply = call(instance, "VSIM set ELE a FILTER", &[expression]);
    assert!(reply.starts_with(b"-ERR") || reply == b"*0\r\n" || reply == b"*1\r\n$1\r\na\r\n");
}

fn filters() -> Vec<Vec<u8>> {
    let attributes = br#"{"o":{"a":["}"]},"n":-1.5e1,"s":"a\n\u00e9","l":[1,["x"],null,true]}"#;
    let expressions =
        ["not (.n * 2 ** -1 >= 3 % 2) and .s != 'a\\''", ".n in [1, \"x\",] || null in .l"];
    expressions.map(|expression| [expression.as_bytes(), DIVIDER, attributes].concat()).into()
}

/// The fields of a set.
fn run_payload(input: &[u8]) {
    let scratch = Scratch::new();
    let instance = &mut Instance::new(&scratch);
    call(instance, "VADD model VALUES 1 1 a", &[]);
    // A checksum of 0 stands for none.
    let payload = [&dump(instance, "model")[..HEAD_BYTES], input, &[9, 0], &[0; 8]].concat();
    if call(instance, "RESTORE set 0", &[&payload]).starts_with(b"-") {
        return;
    }
    for line in [
        "VSIM set ELE e1 EF 1 COUNT 1 WITHSCORES",
        "VLINKS set e2 WITHSCORES",
        "VEMB set e3",
        "VADD set VALUES 3 1 2 3 new M 4",
        "VADD set REDUCE 2 VALUES 3 3 2 1 e4 M 4 NOQUANT",
        "VREM set e0",
        "VRANGE set - +",
    ] {
        call(instance, line, &[]);
    }
    if call(instance, "EXISTS set", &[]) == b":1\r\n" {
        let payload = dump(instance, "set");
        assert_eq!(call(instance, "RESTORE copy 0", &[&payload]), b"+OK\r\n");
        let digests =
            ["copy", "set"].map(|key| call(instance, "DEBUG DIGEST-VALUE", &[key.as_bytes()]));
        assert_eq!(digests[0], digests[1]);
    }
}

fn payloads() -> Vec<Vec<u8>> {
    let scratch = Scratch::new();
    let instance = &mut Instance::new(&scratch);
    let seed = |(before, after)| {
        call(instance, "DEL set", &[]);
        for n in 0..12 {
            let vector = format!("VALUES 3 {n} {} {}", n % 3 - 1, 5 - n);
            call(instance, &format!("VADD set {before}{vector} e{n} M 4 {after}"), &[]);
        }
        let payload = dump(instance, "set");
        payload[HEAD_BYTES..payload.len() - TAIL_BYTES].to_vec()
    };
    [("", "SETATTR {}"), ("", "BIN"), ("REDUCE 2 ", "NOQUANT")].map(seed).into()
}
