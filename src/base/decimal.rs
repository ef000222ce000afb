//! An integer as text, without an allocation.

use std::ops::Deref;

/// The digits of any integer of up to 64 bits. It derefs to bytes.
#[derive(Clone, Copy)]
pub struct Decimal {
    digits: [u8; 20],
    len: u8,
}

impl Decimal {
    #[inline]
    pub fn new(value: impl itoa::Integer) -> Self {
        let mut buffer = itoa::Buffer::new();
        let text = buffer.format(value).as_bytes();
        let mut digits = [0; 20];
        super::short::copy(&mut digits[..text.len()], text);
        Self { digits, len: text.len() as u8 }
    }
}

impl Deref for Decimal {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.digits[..self.len.into()]
    }
}
