//! The text of `INFO` and `CLUSTER INFO`. There are hundreds of fields, so the usual values are written without `std::fmt`.

use std::borrow::Cow;
use std::fmt::{Arguments, Write};
use std::time::Duration;

#[derive(Default)]
pub struct Report(pub String);

/// The name or the value of a field.
pub trait Text {
    fn append_to(&self, out: &mut String);
}

/// A number that is not negative, with two places.
pub struct Hundredths(pub f64);

/// The same with a percent sign.
pub struct Percent(pub f64);

impl Report {
    pub(super) fn begin(&mut self, title: &str) {
        let gap = if self.0.is_empty() { "" } else { "\r\n" };
        self.0.extend([gap, "# ", title, "\r\n"]);
    }

    pub fn field(&mut self, name: impl Text, value: impl Text) {
        name.append_to(&mut self.0);
        self.0.push(':');
        value.append_to(&mut self.0);
        self.0.push_str("\r\n");
    }

    /// Counts of things that Spindle never has or does, for the dashboards that ask.
    pub fn zeros(&mut self, names: &[&str]) {
        names.iter().for_each(|name| self.field(name, 0));
    }

    /// How far one size lies above another, as a ratio and in bytes.
    pub fn excess(&mut self, name: &str, bytes: usize, base_bytes: usize) {
        self.field((name, "_ratio"), Hundredths(bytes as f64 / base_bytes.max(1) as f64));
        self.field((name, "_bytes"), bytes as i64 - base_bytes as i64);
    }

    /// A size, and the same in the largest unit that fits.
    pub fn size(&mut self, name: &str, bytes: usize) {
        self.field(name, bytes);
        match bytes.checked_ilog2().unwrap_or(0) as usize / 10 {
            0 => self.field((name, "_human"), (bytes, "B")),
            unit => {
                let count = Hundredths(bytes as f64 / (1u64 << (10 * unit)) as f64);
                self.field((name, "_human"), (count, &"BKMGTPE"[unit..=unit]));
            }
        }
    }
}

/// A line break, as in a path, would forge a field.
fn blank_line_breaks(out: &mut String, start: usize) {
    if out.as_bytes()[start..].iter().fold(false, |found, &byte| found | (byte <= b'\r')) {
        let text = out.split_off(start).replace(['\r', '\n'], " ");
        out.push_str(&text);
    }
}

fn append_fraction(out: &mut String, parts: u64, parts_of_one: u64) {
    (parts / parts_of_one).append_to(out);
    out.push('.');
    // The leading 1 keeps the zeros after the point.
    out.push_str(&itoa::Buffer::new().format(parts_of_one + parts % parts_of_one)[1..]);
}

impl Text for str {
    fn append_to(&self, out: &mut String) {
        out.push_str(self);
        blank_line_breaks(out, out.len() - self.len());
    }
}

impl Text for Arguments<'_> {
    fn append_to(&self, out: &mut String) {
        let start = out.len();
        _ = out.write_fmt(*self);
        blank_line_breaks(out, start);
    }
}

impl Text for String {
    fn append_to(&self, out: &mut String) {
        self.as_str().append_to(out);
    }
}

impl Text for Cow<'_, str> {
    fn append_to(&self, out: &mut String) {
        (**self).append_to(out);
    }
}

impl<T: Text + ?Sized> Text for &T {
    fn append_to(&self, out: &mut String) {
        (**self).append_to(out);
    }
}

/// One after the other.
impl<A: Text, B: Text> Text for (A, B) {
    fn append_to(&self, out: &mut String) {
        self.0.append_to(out);
        self.1.append_to(out);
    }
}

impl Text for Hundredths {
    fn append_to(&self, out: &mut String) {
        append_fraction(out, (self.0 * 100.0).round() as u64, 100);
    }
}

impl Text for Percent {
    fn append_to(&self, out: &mut String) {
        (Hundredths(self.0), "%").append_to(out);
    }
}

/// In seconds, with six places.
impl Text for Duration {
    fn append_to(&self, out: &mut String) {
        append_fraction(out, self.as_micros() as u64, 1_000_000);
    }
}

macro_rules! integers {
    ($($type:ty)*) => {$(
        impl Text for $type {
            fn append_to(&self, out: &mut String) {
                out.push_str(itoa::Buffer::new().format(*self));
            }
        }
    )*};
}

integers!(u8 u16 u32 u64 u128 usize i32 i64 i128);
