//! The replies of another server, in RESP2.

use crate::base::number::parse_i64;

/// No server nests nearly so deep.
const MAX_DEPTH: usize = 32;

#[derive(Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    Status(&'a [u8]),
    Error(&'a [u8]),
    Int(i64),
    Bulk(&'a [u8]),
    Array(Vec<Frame<'a>>),
    /// Of a string or of an array.
    Null,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Malformed;

enum Stop {
    Incomplete,
    Malformed,
}

impl<'a> Frame<'a> {
    /// The first reply in `input` and its length; `None` until all of it has come. The caller bounds the input.
    pub fn parse(input: &'a [u8]) -> Result<Option<(Self, usize)>, Malformed> {
        let mut rest = input;
        match Self::take(&mut rest, 0) {
            Ok(frame) => Ok(Some((frame, input.len() - rest.len()))),
            Err(Stop::Incomplete) => Ok(None),
            Err(Stop::Malformed) => Err(Malformed),
        }
    }

    /// The reply that a line without its end is, if that is a whole one.
    pub fn of_line(line: &'a [u8]) -> Option<Self> {
        match line {
            [b'+', text @ ..] => Some(Self::Status(text)),
            [b'-', text @ ..] => Some(Self::Error(text)),
            [b':', digits @ ..] => parse_i64(digits).map(Self::Int),
            b"$-1" | b"*-1" => Some(Self::Null),
            _ => None,
        }
    }

    fn take(rest: &mut &'a [u8], depth: usize) -> Result<Self, Stop> {
        let line = take_line(rest, memchr::memchr(b'\r', rest).ok_or(Stop::Incomplete)?)?;
        if let Some(frame) = Self::of_line(line) {
            return Ok(frame);
        }
        let len = line.get(1..).and_then(parse_i64).and_then(|len| usize::try_from(len).ok());
        match (line.first(), len) {
            (Some(b'$'), Some(len)) => take_line(rest, len).map(Self::Bulk),
            (Some(b'*'), Some(len)) if depth < MAX_DEPTH => {
                // It grows as the items arrive, since their number is only announced.
                let mut items = Vec::new();
                while items.len() < len {
                    items.push(Self::take(rest, depth + 1)?);
                }
                Ok(Self::Array(items))
            }
            _ => Err(Stop::Malformed),
        }
    }
}

/// Takes `len` bytes and the line end that must follow them.
fn take_line<'a>(rest: &mut &'a [u8], len: usize) -> Result<&'a [u8], Stop> {
    let line = rest.split_off(..len.saturating_add(2)).ok_or(Stop::Incomplete)?;
    line.strip_suffix(b"\r\n").ok_or(Stop::Malformed)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::resp::Reply;

    fn encode(frame: &Frame, out: &mut Reply) {
        match frame {
            Frame::Status(text) => out.status(text),
            Frame::Error(text) => out.error(&crate::resp::Error::join(&[text])),
            Frame::Int(number) => out.int(*number),
            Frame::Bulk(bytes) => out.bulk(bytes),
            Frame::Null => out.null(),
            Frame::Array(items) => {
                out.array(items.len());
                items.iter().for_each(|item| encode(item, out));
            }
        }
    }

    fn wire() -> impl Strategy<Value = Vec<u8>> {
        let bytes_of = |frame: Frame| {
            let mut out = Reply::default();
            encode(&frame, &mut out);
            out.slices().collect::<Vec<_>>().concat()
        };
        let single = prop_oneof![
            "[ -~]*".prop_map(move |text| bytes_of(Frame::Status(text.as_bytes()))),
            "[ -~]*".prop_map(move |text| bytes_of(Frame::Error(text.as_bytes()))),
            any::<i64>().prop_map(move |number| bytes_of(Frame::Int(number))),
            any::<Vec<u8>>().prop_map(move |bytes| bytes_of(Frame::Bulk(&bytes))),
            Just(bytes_of(Frame::Null)),
        ];
        single.prop_recursive(4, 32, 5, |item| {
            prop::collection::vec(item, 0..5).prop_map(|items| {
                [format!("*{}\r\n", items.len()).into_bytes(), items.concat()].concat()
            })
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_reply_is_read_whole_or_not_yet(wire in wire(), more: Vec<u8>) {
            for len in 0..wire.len() {
                prop_assert_eq!(Frame::parse(&wire[..len]), Ok(None));
            }
            let (input, mut out) = ([&wire[..], &more].concat(), Reply::default());
            let (frame, len) = Frame::parse(&input).unwrap().unwrap();
            encode(&frame, &mut out);
            prop_assert_eq!((out.slices().collect::<Vec<_>>().concat(), len), (wire.clone(), wire.len()));
        }

        #[test]
        fn damage_is_no_panic(mut wire in wire(), at: prop::sample::Index, byte: u8) {
            *at.get_mut(&mut wire) = byte;
            if let Ok(Some((_, len))) = Frame::parse(&wire) {
                prop_assert!(len <= wire.len());
            }
        }
    }

    #[test]
    fn announced_lengths_and_depth_cost_nothing() {
        assert_eq!(Frame::parse(b"*9223372036854775807\r\n$9223372036854775807\r\n"), Ok(None));
        assert_eq!(Frame::parse(&b"*1\r\n".repeat(100_000)), Err(Malformed));
    }
}
