//! The hash slots into which a cluster divides all keys and shard channels.

use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u16);

impl Slot {
    pub const COUNT: usize = 16_384;
    pub const FIRST: Self = Self(0);
    pub const LAST: Self = Self(Self::COUNT as u16 - 1);

    /// `None` for a number that is no slot's.
    #[inline]
    pub fn new(number: impl TryInto<u16>) -> Option<Self> {
        number.try_into().ok().filter(|&number| number <= Self::LAST.0).map(Self)
    }

    /// The slot that the lowest 14 bits name.
    #[inline]
    pub const fn from_low_bits(bits: u64) -> Self {
        Self(bits as u16 & Self::LAST.0)
    }

    /// The slot of a key or shard channel.
    pub fn of(key: &[u8]) -> Self {
        let (crc, has_brace) = crc16(key);
        let tag = if has_brace { hash_tag(key) } else { None };
        Self::from_low_bits(tag.map_or(crc, |tag| crc16(tag).0).into())
    }

    /// The slot of all keys that a glob pattern can match, if that is one.
    pub fn of_pattern(pattern: &[u8]) -> Option<Self> {
        let literal_len = pattern.iter().position(|byte| b"*?[\\".contains(byte));
        match literal_len {
            Some(len) => hash_tag(&pattern[..len]).map(|_| Self::of(&pattern[..len])),
            None => Some(Self::of(pattern)),
        }
    }

    pub fn all() -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
        Self::FIRST.through(Self::LAST)
    }

    /// This slot and those after it, up to and with `last`.
    pub fn through(
        self,
        last: Self,
    ) -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
        (self.0..last.0 + 1).map(Self)
    }

    #[inline]
    pub const fn number(self) -> u16 {
        self.0
    }

    /// Always below [`COUNT`](Self::COUNT).
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize % Self::COUNT
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// What stands between the first `{` and the next `}`, unless that is nothing.
fn hash_tag(key: &[u8]) -> Option<&[u8]> {
    let rest = &key[key.iter().position(|&byte| byte == b'{')? + 1..];
    Some(&rest[..rest.iter().position(|&byte| byte == b'}')?]).filter(|tag| !tag.is_empty())
}

/// `TABLES[n][byte]` is the CRC-16/XMODEM of a byte that is followed by `n` zeros.
static TABLES: [[u32; 256]; 4] = {
    const POLYNOMIAL: u16 = 0x1021;
    let mut tables = [[0; 256]; 4];
    let mut byte = 0;
    while byte < 256 {
        let (mut crc, mut bit) = ((byte as u16) << 8, 0);
        while bit < 32 {
            crc = (crc << 1) ^ if crc >> 15 == 1 { POLYNOMIAL } else { 0 };
            tables[bit / 8][byte] = crc as u32;
            bit += 1;
        }
        byte += 1;
    }
    tables
};

/// Takes four bytes at a time. It also says whether one of them was `{`, which spares most keys a second pass.
#[inline]
fn crc16(bytes: &[u8]) -> (u16, bool) {
    const EACH_BYTE: u32 = 0x0101_0101;
    let (words, rest) = bytes.as_chunks::<4>();
    let (mut crc, mut braces) = (0, 0);
    for &word in words {
        let word = u32::from_be_bytes(word);
        let unlike_brace = word ^ (EACH_BYTE * u32::from(b'{'));
        braces |= unlike_brace.wrapping_sub(EACH_BYTE) & !unlike_brace;
        let [a, b, c, d] = (word ^ (crc << 16)).to_be_bytes().map(usize::from);
        crc = TABLES[3][a] ^ TABLES[2][b] ^ TABLES[1][c] ^ TABLES[0][d];
    }
    let (mut crc, mut has_brace) = (crc as u16, braces & (EACH_BYTE << 7) != 0);
    for &byte in rest {
        has_brace |= byte == b'{';
        crc = (crc << 8) ^ TABLES[0][usize::from((crc >> 8) as u8 ^ byte)] as u16;
    }
    (crc, has_brace)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_have_the_slots_that_redis_gives_them() {
        let slots = [("", 0), ("foo", 12182), ("123456789", 0x31c3), ("{foo}bar", 12182)];
        for (key, slot) in slots {
            assert_eq!(Slot::of(key.as_bytes()).number(), slot, "{key}");
        }
    }

    #[test]
    fn any_key_has_the_slot_that_a_bitwise_crc_of_its_tag_gives() {
        let bitwise = |bytes: &[u8]| {
            let shift = |crc: u16, _| (crc << 1) ^ ((crc >> 15) * 0x1021);
            bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ (u16::from(byte) << 8), shift))
        };
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let len = rng.usize(..24);
            let key: Vec<u8> =
                (0..len).map(|_| [b'{', b'}', rng.u8(..)][rng.usize(..9).min(2)]).collect();
            let expected = bitwise(hash_tag(&key).unwrap_or(&key)) % 16_384;
            assert_eq!(Slot::of(&key).number(), expected, "{key:?}");
        }
    }

    #[test]
    fn only_the_first_braces_make_a_tag() {
        assert_eq!(hash_tag(b"a{b}{c}"), Some(&b"b"[..]));
        assert_eq!(hash_tag(b"{{b}}"), Some(&b"{b"[..]));
        assert_eq!(hash_tag(b"{}{c}"), None);
        assert_eq!(hash_tag(b"}b{"), None);
    }

    #[test]
    fn a_pattern_has_a_slot_if_its_tag_comes_before_any_wildcard() {
        assert_eq!(Slot::of_pattern(b"a{foo}*"), Slot::new(12182));
        assert_eq!(Slot::of_pattern(b"foo"), Slot::new(12182));
        for pattern in ["*{foo}", "{fo?}", "{}*", "a\\{foo}", "foo*"] {
            assert_eq!(Slot::of_pattern(pattern.as_bytes()), None, "{pattern}");
        }
    }
}
