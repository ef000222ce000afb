//! Values that are one word of digits: counts, sizes, modes and cores.

use std::fmt::Display;

use super::{Cause, Checked, Syntax, parse_decimal};
use crate::base::cores::CoreList;
use crate::base::number::parse_i64;
use crate::base::process;
use crate::config::{IoThreads, Share};

pub trait Number: Copy + Default + Display + PartialOrd + TryFrom<i128> {}
impl<T: Copy + Default + Display + PartialOrd + TryFrom<i128>> Number for T {}

/// An integer between two bounds, both included.
pub struct Int<T>(pub T, pub T);

impl<T: Number> Syntax for Int<T> {
    type Value = T;

    fn parse(&self, words: &[&[u8]], value: &mut T) -> Result<(), Cause> {
        let number = parse_i64(words[0]).ok_or("argument couldn't be parsed into an integer")?;
        *value = within(number.into(), self.0, self.1)?;
        Ok(())
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A power of two between two bounds. The error names the directive.
pub struct PowerOfTwo(pub &'static str, pub u32, pub u32);

impl Syntax for PowerOfTwo {
    type Value = u32;

    fn parse(&self, words: &[&[u8]], value: &mut u32) -> Result<(), Cause> {
        Int(self.1, self.2).parse(words, value)?;
        value.is_power_of_two().then_some(()).ok_or(format!("{} must be a power of two", self.0))
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A natural number that is moved between two bounds, rather than refused.
pub struct Clamped(pub u32, pub u32);

impl Syntax for Clamped {
    type Value = u32;

    fn parse(&self, words: &[&[u8]], value: &mut u32) -> Result<(), Cause> {
        Int(0, i32::MAX.cast_unsigned()).parse(words, value)?;
        *value = (*value).clamp(self.0, self.1);
        Ok(())
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A number of bytes between two bounds, with an optional unit.
pub struct Memory(pub usize, pub usize);

impl Syntax for Memory {
    type Value = usize;

    fn parse(&self, words: &[&[u8]], value: &mut usize) -> Result<(), Cause> {
        let bytes = parse_memory(words[0]).ok_or("argument must be a memory value")?;
        *value = within(bytes as i128, self.0, self.1)?;
        Ok(())
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }
}

/// A size, or a percentage of another.
pub struct MemoryOrPercent;

impl Syntax for MemoryOrPercent {
    type Value = Share;

    fn parse(&self, words: &[&[u8]], value: &mut Share) -> Result<(), Cause> {
        *value = match (parse_memory(words[0]), words[0].strip_suffix(b"%").and_then(parse_decimal))
        {
            (Some(bytes), _) | (_, Some(bytes @ 0)) => Share::Bytes(bytes),
            (_, Some(percent @ ..=100)) => Share::Percent(percent),
            (_, Some(_)) => return Err("percentage argument must be less or equal to 100".into()),
            (None, None) => return Err("argument must be a memory or percent value".into()),
        };
        Ok(())
    }

    fn show(&self, value: &Share) -> Vec<u8> {
        match value {
            Share::Bytes(bytes) => bytes.to_string().into(),
            Share::Percent(percent) => format!("{percent}%").into(),
        }
    }
}

/// A size, or a percentage of the memory that the process can have. It is shown in bytes, which clients parse.
pub struct MemoryLimit;

impl Syntax for MemoryLimit {
    type Value = usize;

    fn parse(&self, words: &[&[u8]], value: &mut usize) -> Result<(), Cause> {
        if !words[0].ends_with(b"%") {
            return Memory(0, usize::MAX).parse(words, value);
        }
        let mut share = Share::default();
        MemoryOrPercent.parse(words, &mut share)?;
        *value =
            share.of(process::available_memory_bytes().ok_or("the machine's memory is unknown")?);
        Ok(())
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        value.to_string().into()
    }
}

/// File permissions in octal.
pub struct Mode;

impl Syntax for Mode {
    type Value = u32;

    fn parse(&self, words: &[&[u8]], value: &mut u32) -> Result<(), Cause> {
        let mode = str::from_utf8(words[0]).ok().and_then(|text| u32::from_str_radix(text, 8).ok());
        *value = mode.ok_or("argument couldn't be parsed as an octal number")?;
        if *value > 0o777 { Err(out_of_range(0, 777)) } else { Ok(()) }
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }
}

pub struct Cores;

impl Syntax for Cores {
    type Value = CoreList;

    fn parse(&self, words: &[&[u8]], value: &mut CoreList) -> Result<(), Cause> {
        let list = str::from_utf8(words[0]).ok().and_then(|text| text.parse().ok());
        *value = list.ok_or("argument must be a list of cores below 1024, such as 0,2 or 0-7:2")?;
        Ok(())
    }

    fn show(&self, value: &CoreList) -> Vec<u8> {
        value.text().into()
    }
}

pub struct ThreadCount;

impl Syntax for ThreadCount {
    type Value = IoThreads;

    fn parse(&self, words: &[&[u8]], value: &mut IoThreads) -> Result<(), Cause> {
        *value = if words[0].eq_ignore_ascii_case(b"auto") {
            IoThreads::Auto
        } else {
            let count =
                parse_decimal(words[0]).filter(|count| (1..=IoThreads::MAX).contains(count));
            IoThreads::Count(count.ok_or_else(|| out_of_range(1, IoThreads::MAX) + ", or 'auto'")?)
        };
        Ok(())
    }

    fn show(&self, value: &IoThreads) -> Vec<u8> {
        match value {
            IoThreads::Auto => "auto".into(),
            IoThreads::Count(count) => count.to_string().into(),
        }
    }
}

pub const MEMORY_OR_MINUS_ONE: Checked<false> = Checked(|words| match words {
    [b"-1"] => Ok("-1".into()),
    _ => Memory(0, usize::MAX).normalize(words),
});

pub fn parse_memory(word: &[u8]) -> Option<usize> {
    let (digits, unit) =
        word.split_at(word.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let unit_bytes = match unit.to_ascii_lowercase().as_slice() {
        b"" | b"b" => 1,
        b"k" => 1_000,
        b"m" => 1_000_000,
        b"g" => 1_000_000_000,
        b"kb" => 1 << 10,
        b"mb" => 1 << 20,
        b"gb" => 1 << 30,
        _ => return None,
    };
    parse_decimal::<usize>(digits)?.checked_mul(unit_bytes)
}

fn within<T: Number>(number: i128, min: T, max: T) -> Result<T, Cause> {
    let number = T::try_from(number).ok().filter(|number| (min..=max).contains(number));
    number.ok_or_else(|| out_of_range(min, max))
}

fn out_of_range<T: Display>(min: T, max: T) -> Cause {
    format!("argument must be between {min} and {max} inclusive")
}
