//! The error texts that several families share.

use crate::resp::{Args, Error};

pub const SYNTAX: Error = Error::new("ERR syntax error");
pub const NOT_AN_INTEGER: Error = Error::new("ERR value is not an integer or out of range");
pub const NOT_A_FLOAT: Error = Error::new("ERR value is not a valid float");
pub const OUT_OF_RANGE: Error = Error::new("ERR value is out of range");
pub const NOT_POSITIVE: Error = Error::new("ERR value is out of range, must be positive");
pub const NO_SUCH_KEY: Error = Error::new("ERR no such key");
pub const NO_KEYS: Error = Error::new("ERR numkeys should be greater than 0");
pub const TOO_FEW_KEYS: Error =
    Error::new("ERR Number of keys can't be greater than number of args");
pub const BAD_PAYLOAD: Error = Error::new("ERR DUMP payload version or checksum are wrong");
pub const STILL_LOADING: Error = Error::new("LOADING Redis is loading the dataset in memory");
pub const NO_MEMORY: Error = Error::new("OOM command not allowed when used memory > 'maxmemory'.");
pub const STRING_TOO_LONG: Error =
    Error::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)");
pub const REPLY_TOO_LONG: Error =
    Error::new("ERR value is out of range, the reply would exceed proto-max-bulk-len");
pub const NOT_IN_TRANSACTION: Error = Error::new("ERR Command not allowed inside a transaction");
pub const OVERFLOW: Error = Error::new("ERR increment or decrement would overflow");
pub const NOT_FINITE: Error = Error::new("ERR increment would produce NaN or Infinity");

/// How much of a user's word an error repeats.
pub const ECHO_BYTES: usize = 128;

pub fn wrong_arity(command: &str) -> Error {
    format!("ERR wrong number of arguments for '{command}' command").into()
}

/// For a subcommand that cannot make sense of its words. It takes the whole request.
pub fn bad_subcommand(request: Args) -> Error {
    about_subcommand("ERR unknown subcommand or wrong number of arguments for '", request)
}

#[cold]
pub fn unknown_subcommand(request: Args) -> Error {
    about_subcommand("ERR unknown subcommand '", request)
}

fn about_subcommand(before: &str, request: Args) -> Error {
    let [parent, name] = [0, 1].map(|index| request.get(index).unwrap_or_default());
    let (parent, name) = (parent.to_ascii_uppercase(), clip(name, ECHO_BYTES));
    Error::join(&[before.as_bytes(), name, b"'. Try ", &parent, b" HELP."])
}

/// A text that quotes one of the user's words. As in Redis, it loses the line ends at its end.
pub fn about(before: &str, word: &[u8], after: &str) -> Error {
    let mut word = clip(word, usize::MAX);
    while let ([rest @ .., b'\r' | b'\n'], "") = (word, after) {
        word = rest;
    }
    Error::join(&[before.as_bytes(), word, after.as_bytes()])
}

/// As much of a word as Redis repeats in an error: up to a NUL, and at most `max_bytes`.
pub fn clip(word: &[u8], max_bytes: usize) -> &[u8] {
    &word[..memchr::memchr(0, word).unwrap_or(word.len()).min(max_bytes)]
}
