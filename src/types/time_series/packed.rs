//! Samples compressed as in the Gorilla paper (Pelkonen et al., 2015), with the widths that Redis's files have.
//!
//! The first sample stands apart. Each later one is two codes, written from the lowest bit of a word upwards:
//!
//! ```text
//! the change of the interval   0 | 10 and 5 bits | 110 and 8 | 1110 and 11 | 11110 and 15 | 111110 and 32 | 111111 and 64
//! the value XOR the last one   0 | 10 and the bits of the last window | 11, leading zeros (5), width - 1 (6), bits
//! ```

use super::sample::Sample;

/// By the number of ones that announce it.
const CHANGE_WIDTHS: [u32; 7] = [0, 5, 8, 11, 15, 32, 64];
const LEADING_BITS: u32 = 5;
const WIDTH_BITS: u32 = 6;
const WINDOW_BITS: u32 = LEADING_BITS + WIDTH_BITS;

/// All that the next sample's codes depend on.
#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    pub sample: Sample,
    /// It wraps around.
    pub interval_ms: u64,
    /// The number of bits so far.
    pub bits: usize,
    /// The zeros on both sides of the window.
    pub leading: u32,
    pub trailing: u32,
}

impl Cursor {
    pub fn at_start(sample: Sample) -> Self {
        Self { sample, interval_ms: 0, bits: 0, leading: 32, trailing: 32 }
    }

    fn window_width(&self) -> u32 {
        64 - self.leading - self.trailing
    }
}

/// It has at least one sample.
#[derive(Clone)]
pub struct Packed {
    first: Sample,
    /// The bits after the end are zeros.
    words: Vec<u64>,
    len: usize,
    end: Cursor,
    /// Where the last sample's codes begin. A counter replaces that sample many times in a millisecond.
    before_last: Cursor,
}

impl Packed {
    pub fn new(first: Sample) -> Self {
        let start = Cursor::at_start(first);
        Self { first, words: Vec::new(), len: 1, end: start, before_last: start }
    }

    /// `None` unless the bytes begin with the codes of `len - 1` samples whose times rise.
    pub fn from_bytes(first: Sample, len: usize, bytes: &[u8]) -> Option<Self> {
        let word = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &it| word << 8 | u64::from(it));
        let mut packed =
            Self { words: bytes.chunks(8).map(word).collect(), len, ..Self::new(first) };
        for _ in 1..len {
            let mut next = packed.end;
            advance(&mut next, &packed.words)?;
            if next.sample.at_ms <= packed.end.sample.at_ms || next.bits > bytes.len() * 8 {
                return None;
            }
            (packed.before_last, packed.end) = (packed.end, next);
        }
        packed.clear_after_end();
        packed.words.shrink_to_fit();
        Some(packed)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn first(&self) -> Sample {
        self.first
    }

    pub fn end(&self) -> &Cursor {
        &self.end
    }

    pub fn words(&self) -> &Vec<u64> {
        &self.words
    }

    pub fn iter(&self) -> impl Iterator<Item = Sample> + Clone {
        let mut cursor = Cursor::at_start(self.first);
        let later = (1..self.len).map_while(move |_| advance(&mut cursor, &self.words));
        [self.first].into_iter().chain(later)
    }

    /// Returns whether its codes have fitted within `max_bytes`.
    #[inline]
    pub fn push(&mut self, sample: Sample, max_bytes: usize) -> bool {
        let interval_ms = sample.at_ms.wrapping_sub(self.end.sample.at_ms);
        let mut next = Cursor { sample, interval_ms, ..self.end };
        let [class, change] = time_codes(interval_ms.wrapping_sub(self.end.interval_ms));
        let difference = sample.value.to_bits() ^ self.end.sample.value.to_bits();
        let [window, bits] = value_codes(difference, &mut next);
        let codes = [class, change, window, bits];
        next.bits += codes.iter().map(|code| code.width as usize).sum::<usize>();
        if next.bits.div_ceil(8) > max_bytes {
            return false;
        }
        self.grow_to(next.bits.div_ceil(64), max_bytes.div_ceil(8));
        codes.into_iter().fold(self.end.bits, |place, code| self.write(place, code));
        (self.before_last, self.end, self.len) = (self.end, next, self.len + 1);
        true
    }

    pub fn set_last_value(&mut self, value: f64) {
        let sample = Sample { value, ..self.end.sample };
        if self.len == 1 {
            return *self = Self::new(sample);
        }
        (self.end, self.len) = (self.before_last, self.len - 1);
        self.clear_after_end();
        self.push(sample, usize::MAX);
    }

    pub fn shrink_to_fit(&mut self) {
        self.words.shrink_to_fit();
    }

    /// A short series takes only the memory that it uses, and a full chunk no more than its size.
    #[inline]
    fn grow_to(&mut self, words: usize, max_words: usize) {
        if words > self.words.capacity() {
            self.words.reserve_exact((words + words / 4 + 1).min(max_words) - self.words.len());
        }
        self.words.resize(words, 0);
    }

    /// Returns the place after it.
    #[inline]
    fn write(&mut self, place: usize, Code { bits, width }: Code) -> usize {
        let (index, shift) = (place / 64, place as u32 % 64);
        if width > 0 {
            self.words[index] |= bits << shift;
        }
        if shift + width > 64 {
            self.words[index + 1] |= bits >> (64 - shift);
        }
        place + width as usize
    }

    fn clear_after_end(&mut self) {
        self.words.truncate(self.end.bits.div_ceil(64));
        if let Some(partial) = self.words.get_mut(self.end.bits / 64) {
            *partial = low_bits(*partial, self.end.bits as u32 % 64);
        }
    }
}

#[derive(Clone, Copy)]
struct Code {
    bits: u64,
    width: u32,
}

impl Code {
    #[inline]
    fn new(bits: u64, width: u32) -> Self {
        Self { bits: low_bits(bits, width), width }
    }
}

#[inline]
fn low_bits(bits: u64, width: u32) -> u64 {
    bits & !u64::MAX.unbounded_shl(width)
}

#[inline]
fn extend_sign(bits: u64, width: u32) -> u64 {
    bits.unbounded_shl(64 - width).cast_signed().unbounded_shr(64 - width).cast_unsigned()
}

#[inline]
fn time_codes(change: u64) -> [Code; 2] {
    let most_ones = CHANGE_WIDTHS.len() - 1;
    let fits = |&width: &u32| extend_sign(change, width) == change;
    let ones = CHANGE_WIDTHS.iter().position(fits).unwrap_or(most_ones);
    let class = Code::new((1 << ones) - 1, (ones + 1).min(most_ones) as u32);
    [class, Code::new(change, CHANGE_WIDTHS[ones])]
}

/// It moves the cursor's window, unless keeping that takes fewer bits.
#[inline]
fn value_codes(difference: u64, cursor: &mut Cursor) -> [Code; 2] {
    if difference == 0 {
        return [Code::new(0, 1), Code::new(0, 0)];
    }
    let leading = difference.leading_zeros().min((1 << LEADING_BITS) - 1);
    let trailing = difference.trailing_zeros();
    let width = 64 - leading - trailing;
    let is_within = leading >= cursor.leading && trailing >= cursor.trailing;
    let window = if is_within && cursor.window_width() < WINDOW_BITS + width {
        Code::new(0b01, 2)
    } else {
        (cursor.leading, cursor.trailing) = (leading, trailing);
        Code::new((0b11 | (leading | (width - 1) << LEADING_BITS) << 2).into(), 2 + WINDOW_BITS)
    };
    [window, Code::new(difference >> cursor.trailing, cursor.window_width())]
}

/// The 64 bits from a place on, with zeros after the last word.
#[inline]
fn peek(words: &[u64], place: usize) -> u64 {
    let word = |index| u128::from(words.get(index).copied().unwrap_or(0));
    ((word(place / 64) | word(place / 64 + 1) << 64) >> (place % 64)) as u64
}

#[inline]
fn take(cursor: &mut Cursor, words: &[u64], width: u32) -> u64 {
    let bits = low_bits(peek(words, cursor.bits), width);
    cursor.bits += width as usize;
    bits
}

/// Reads a sample. `None` if its window does not lie within a word.
#[inline]
fn advance(cursor: &mut Cursor, words: &[u64]) -> Option<Sample> {
    let most_ones = CHANGE_WIDTHS.len() - 1;
    let ones = (peek(words, cursor.bits).trailing_ones() as usize).min(most_ones);
    cursor.bits += (ones + 1).min(most_ones);
    if ones > 0 {
        let change = extend_sign(take(cursor, words, CHANGE_WIDTHS[ones]), CHANGE_WIDTHS[ones]);
        cursor.interval_ms = cursor.interval_ms.wrapping_add(change);
    }
    cursor.sample.at_ms = cursor.sample.at_ms.wrapping_add(cursor.interval_ms);
    if take(cursor, words, 1) == 1 {
        if take(cursor, words, 1) == 1 {
            cursor.leading = take(cursor, words, LEADING_BITS) as u32;
            let width = take(cursor, words, WIDTH_BITS) as u32 + 1;
            cursor.trailing = 64u32.checked_sub(cursor.leading + width)?;
        }
        let width = cursor.window_width();
        let difference = take(cursor, words, width) << cursor.trailing;
        cursor.sample.value = f64::from_bits(cursor.sample.value.to_bits() ^ difference);
    }
    Some(cursor.sample)
}
