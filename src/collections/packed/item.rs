//! One item of a packed sequence, and its encoding as a tag byte and a body.
//!
//! | tag | item | body |
//! | --- | --- | --- |
//! | 0 to 223 | that many bytes | the bytes |
//! | 224 to 231 | an integer of 1 to 8 bytes | big-endian two's complement |
//! | 232 to 254 | an integer from 0 to 22 | none |
//! | 255 | longer bytes | the bytes between two copies of their 32-bit length |

use std::ops::Deref;

use crate::base::decimal::Decimal;
use crate::base::number::parse_i64;
use crate::base::short;

const MAX_SHORT_LEN: u8 = 223;
const FIRST_INT_TAG: u8 = 224;
const FIRST_TINY_TAG: u8 = 232;
const LONG_TAG: u8 = 255;
const FRAME_BYTES: usize = size_of::<u32>();
/// How many tags are skipped at once.
pub(super) const TAG_BLOCK: usize = 16;

/// The length of the body for each tag but [`LONG_TAG`].
const BODY_LEN: [u8; 256] = {
    let mut lens = [0; 256];
    let mut tag = 0;
    while tag < FIRST_TINY_TAG {
        lens[tag as usize] = if tag <= MAX_SHORT_LEN { tag } else { tag - MAX_SHORT_LEN };
        tag += 1;
    }
    lens
};

/// A string, or an integer that stands for its decimal digits.
///
/// An item is stored and compared as it is: `Bytes(b"1")` is not `Int(1)`. Make items from users'
/// text with [`Item::new`], which picks the one compact form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Item<'a> {
    Bytes(&'a [u8]),
    Int(i64),
}

/// The bytes that an [`Item`] stands for.
#[derive(Clone, Copy)]
pub enum Text<'a> {
    Borrowed(&'a [u8]),
    Digits(Decimal),
}

impl Deref for Text<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Digits(digits) => digits,
        }
    }
}

impl AsRef<[u8]> for Text<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl<'a> Item<'a> {
    #[inline]
    pub fn new(text: &'a [u8]) -> Self {
        parse_i64(text).map_or(Self::Bytes(text), Self::Int)
    }

    /// The form that [`Item::new`] gives to the same text.
    #[inline]
    pub fn compact(self) -> Self {
        match self {
            Self::Bytes(text) => Self::new(text),
            Self::Int(_) => self,
        }
    }

    #[inline]
    pub fn text(self) -> Text<'a> {
        match self {
            Self::Bytes(bytes) => Text::Borrowed(bytes),
            Self::Int(value) => Text::Digits(Decimal::new(value)),
        }
    }

    /// The length of [`text`](Self::text), without printing it.
    #[inline]
    pub fn text_len(self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Int(value) => {
                let digits = value.unsigned_abs().checked_ilog10().unwrap_or(0) as usize + 1;
                digits + usize::from(value < 0)
            }
        }
    }

    /// Writes the tag and then the body, for a buffer that is only ever read forwards.
    #[inline]
    pub fn append_to(self, bytes: &mut Vec<u8>) {
        bytes.push(self.tag());
        self.append_body_to(bytes);
    }

    #[inline(always)]
    pub(in crate::collections) fn append_body_to(self, bodies: &mut Vec<u8>) {
        if self.tag() == LONG_TAG {
            let start = bodies.len();
            bodies.resize(start + self.body_len(), 0);
            return self.write_body(&mut bodies[start..]);
        }
        short::append(bodies, self.content(&mut [0; 8]));
    }

    /// Reads what [`append_to`](Self::append_to) wrote, and moves past it.
    #[inline]
    pub fn take_from(bytes: &mut &'a [u8]) -> Self {
        let (tag, rest) = (bytes[0], &bytes[1..]);
        let body;
        (body, *bytes) = rest.split_at(body_len(tag, || rest.first_chunk()));
        Self::read(tag, body)
    }

    #[inline]
    pub(in crate::collections) fn tag(self) -> u8 {
        match self {
            Self::Bytes(bytes) if bytes.len() <= MAX_SHORT_LEN.into() => bytes.len() as u8,
            Self::Bytes(_) => LONG_TAG,
            Self::Int(value) if (0..(LONG_TAG - FIRST_TINY_TAG).into()).contains(&value) => {
                FIRST_TINY_TAG + value as u8
            }
            Self::Int(value) => MAX_SHORT_LEN + int_width(value) as u8,
        }
    }

    #[inline]
    pub(in crate::collections) fn body_len(self) -> usize {
        match (self.tag(), self) {
            (LONG_TAG, Self::Bytes(bytes)) => bytes.len() + 2 * FRAME_BYTES,
            (tag, _) => BODY_LEN[usize::from(tag)].into(),
        }
    }

    /// Fills `body`, which is [`body_len`](Self::body_len) long.
    #[inline]
    pub(in crate::collections) fn write_body(self, body: &mut [u8]) {
        match self {
            Self::Int(value) => write_int(value, body),
            Self::Bytes(bytes) if bytes.len() == body.len() => short::copy(body, bytes),
            Self::Bytes(bytes) => {
                let len = u32::try_from(bytes.len()).expect("strings are capped below 4 GiB");
                let (framed, last) = body.split_at_mut(FRAME_BYTES + bytes.len());
                framed[..FRAME_BYTES].copy_from_slice(&len.to_le_bytes());
                framed[FRAME_BYTES..].copy_from_slice(bytes);
                last.copy_from_slice(&len.to_le_bytes());
            }
        }
    }

    /// What the body of this item holds, but for the frame of a long one.
    #[inline]
    pub(super) fn content<'b>(self, buffer: &'b mut [u8; 8]) -> &'b [u8]
    where
        'a: 'b,
    {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Int(value) => {
                *buffer = value.to_be_bytes();
                &buffer[8 - self.body_len()..]
            }
        }
    }

    #[inline]
    pub(super) fn read(tag: u8, body: &'a [u8]) -> Self {
        match tag {
            ..FIRST_INT_TAG => Self::Bytes(body),
            FIRST_INT_TAG..FIRST_TINY_TAG => Self::Int(read_int(body)),
            FIRST_TINY_TAG..LONG_TAG => Self::Int((tag - FIRST_TINY_TAG).into()),
            LONG_TAG => Self::Bytes(content_of(tag, body)),
        }
    }
}

/// For the few items of a packed collection. Only one whose cheap hash has come up before is compared with the others.
pub fn are_distinct<'a>(items: impl Iterator<Item = Item<'a>> + Clone) -> bool {
    const HASH_BITS: u32 = 11;
    let mut seen = [0u64; (1 << HASH_BITS) / 64];
    items.clone().enumerate().all(|(index, item)| {
        let ends = match item {
            Item::Int(value) => value,
            Item::Bytes(bytes) => {
                let len = bytes.len().min(8);
                read_int(&bytes[..len]).rotate_left(29) ^ read_int(&bytes[bytes.len() - len..])
            }
        };
        let hash = ((ends as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - HASH_BITS)) as usize;
        let (word, bit) = (&mut seen[hash / 64], 1 << (hash % 64));
        let is_new = *word & bit == 0;
        *word |= bit;
        is_new || items.clone().take(index).all(|earlier| earlier != item)
    })
}

/// The length of the body that has this tag. `frame` fetches a long body's length from either end.
#[inline]
pub(super) fn body_len<'a>(
    tag: u8,
    frame: impl FnOnce() -> Option<&'a [u8; FRAME_BYTES]>,
) -> usize {
    if tag != LONG_TAG {
        return BODY_LEN[usize::from(tag)].into();
    }
    u32::from_le_bytes(*frame().expect("a long body is framed")) as usize + 2 * FRAME_BYTES
}

/// A body without its frame, if it has one.
#[inline]
pub(super) fn content_of(tag: u8, body: &[u8]) -> &[u8] {
    if tag == LONG_TAG { &body[FRAME_BYTES..body.len() - FRAME_BYTES] } else { body }
}

/// The length of the bodies that have these tags, unless a long one is among them. It is done with vectors.
#[inline]
pub(super) fn short_bodies_len(tags: &[u8; TAG_BLOCK]) -> Option<usize> {
    let len_of = |tag: u8| match tag {
        ..FIRST_INT_TAG => tag,
        FIRST_INT_TAG..FIRST_TINY_TAG => tag - MAX_SHORT_LEN,
        FIRST_TINY_TAG.. => 0,
    };
    let has_long = tags.iter().fold(false, |found, &tag| found | (tag == LONG_TAG));
    (!has_long).then(|| tags.iter().map(|&tag| u32::from(len_of(tag))).sum::<u32>() as usize)
}

/// The fewest bytes that hold `value` with its sign.
#[inline]
pub fn int_width(value: i64) -> usize {
    let magnitude_bits = 64 - (value ^ (value >> 63)).leading_zeros() as usize;
    magnitude_bits / 8 + 1
}

#[inline]
pub fn write_int(value: i64, bytes: &mut [u8]) {
    short::copy(bytes, &value.to_be_bytes()[8 - bytes.len()..]);
}

#[inline]
pub fn read_int(bytes: &[u8]) -> i64 {
    match *bytes {
        [a] => (a as i8).into(),
        [a, b] => i16::from_be_bytes([a, b]).into(),
        [a, b, c] => (i32::from_be_bytes([a, b, c, 0]) >> 8).into(),
        // The two ends overlap, and agree where they do.
        _ => {
            let (Some(high), Some(low)) = (bytes.first_chunk(), bytes.last_chunk()) else {
                return 0;
            };
            i64::from(i32::from_be_bytes(*high)) << (8 * (bytes.len() - 4))
                | i64::from(u32::from_be_bytes(*low))
        }
    }
}
