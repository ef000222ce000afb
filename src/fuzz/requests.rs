//! The parser of requests. What it finds must not depend on how the bytes are cut.
//!
//! The first byte chooses the cuts, and whether the client has logged in.

use super::{Target, encode, pieces};
use crate::commands;
use crate::resp::{Error, ParseRules, Request, Requests};

pub const REQUESTS: Target = Target { run, seeds };

const RULES: ParseRules = ParseRules::new(1 << 29, commands::resolve);
/// A longer line is refused only if it has not arrived whole, as in Redis.
const MAX_INPUT_BYTES: usize = 64 * 1024;

fn run(input: &[u8]) {
    let [seed, wire @ ..] = &input[..input.len().min(MAX_INPUT_BYTES)] else { return };
    let is_authenticated = *seed < 224;
    assert_eq!(parse([wire], is_authenticated), parse(pieces(wire, *seed), is_authenticated));
}

fn parse<'a>(
    pieces: impl IntoIterator<Item = &'a [u8]>,
    is_authenticated: bool,
) -> (Vec<Vec<Vec<u8>>>, Option<Vec<u8>>) {
    let (mut requests, mut found, mut fed_bytes) = (Requests::default(), Vec::new(), 0);
    let mut take = |requests: &mut Requests| {
        requests.parse(&RULES, is_authenticated);
        let request = Request::from(requests.front()?.1);
        found.push(request.args().iter().map(Vec::from).collect());
        requests.pop_front();
        requests.compact();
        Some(())
    };
    for piece in pieces {
        requests.feed(piece);
        take(&mut requests);
        fed_bytes += piece.len();
        assert!(
            requests.size_bytes() <= 1024 + 64 * fed_bytes,
            "memory for bytes that have not come"
        );
    }
    while take(&mut requests).is_some() {}
    (found, requests.error().map(|error| Error::from(error).text().into()))
}

fn seeds() -> Vec<Vec<u8>> {
    let wires = [
        [encode(&["MSET", "a", "1", "b", ""]), encode(&["config", "get", "*"])].concat(),
        [encode(&["SET", "k", &"v".repeat(4097)]), encode(&["GET", &"k".repeat(100)])].concat(),
        encode(&["EVAL", "return", "2", "a", "b", "c", "d", "e", "f", "g", "h"]),
        b"PING\r\n\r\n*0\r\n*-1\r\nset \"a\\x20\\n\" 'it\\'s'\nget a".to_vec(),
        format!("ECHO {}\n", "x".repeat(4097)).into(),
        b"*2147483647\r\n$536870912\r\nab".to_vec(),
    ];
    wires.iter().flat_map(|wire| [0, 5, 230].map(|seed| [&[seed], &wire[..]].concat())).collect()
}
