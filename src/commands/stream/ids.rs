//! Reads ids and ranges of ids.

use std::ops::RangeInclusive;

use crate::resp::{Args, Error};
use crate::value::stream::Id;

const INVALID_ID: Error = Error::new("ERR Invalid stream ID specified as stream command argument");
const MAX_ID_BYTES: usize = 127;

/// `ms-seq`, or `ms` with sequence number 0.
pub fn parse(word: &[u8]) -> Result<Id, Error> {
    parse_or_complete(word, 0)
}

pub fn parse_all(words: Args) -> Result<Vec<Id>, Error> {
    words.iter().map(parse).collect()
}

/// Also `-` and `+`, for the lowest and the highest id.
pub fn parse_bound(word: &[u8], missing_seq: u64) -> Result<Id, Error> {
    match word {
        b"-" => Ok(Id::MIN),
        b"+" => Ok(Id::MAX),
        _ => parse_or_complete(word, missing_seq),
    }
}

/// The lowest id of a range. A `(` excludes the id itself.
pub fn parse_start(word: &[u8]) -> Result<Id, Error> {
    match word.strip_prefix(b"(") {
        Some(word) => {
            parse(word)?.next().ok_or(Error::new("ERR invalid start ID for the interval"))
        }
        None => parse_bound(word, 0),
    }
}

fn parse_end(word: &[u8]) -> Result<Id, Error> {
    match word.strip_prefix(b"(") {
        Some(word) => parse_or_complete(word, u64::MAX)?
            .previous()
            .ok_or(Error::new("ERR invalid end ID for the interval")),
        None => parse_bound(word, u64::MAX),
    }
}

pub fn parse_range(start: &[u8], end: &[u8]) -> Result<RangeInclusive<Id>, Error> {
    Ok(parse_start(start)?..=parse_end(end)?)
}

fn parse_or_complete(word: &[u8], missing_seq: u64) -> Result<Id, Error> {
    if word.len() > MAX_ID_BYTES {
        return Err(INVALID_ID);
    }
    let mut parts = word.splitn(2, |&byte| byte == b'-').map(parse_part);
    let ms = parts.next().unwrap_or(Err(INVALID_ID))?;
    Ok(Id { ms, seq: parts.next().unwrap_or(Ok(missing_seq))? })
}

/// Unlike other integers, a part of an id may have leading spaces, zeros and a `+`.
pub fn parse_part(digits: &[u8]) -> Result<u64, Error> {
    str::from_utf8(digits.trim_ascii_start())
        .ok()
        .and_then(|text| text.parse().ok())
        .ok_or(INVALID_ID)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn printed_ids_read_back_and_damaged_ones_are_refused() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..1000 {
            let [ms, seq] = [(); 2].map(|()| rng.u64(..) >> rng.u8(..64));
            let mut text = Id { ms, seq }.text().to_vec();
            assert_eq!(parse(&text), Ok(Id { ms, seq }));
            text.insert(rng.usize(..=text.len()), b"-x*.\xff"[rng.usize(..5)]);
            assert_eq!(parse(&text), Err(INVALID_ID));
        }
        assert_eq!(parse(&Id::MAX.text()), Ok(Id::MAX));
        assert_eq!(parse(b"18446744073709551616"), Err(INVALID_ID));
    }
}
