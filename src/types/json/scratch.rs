//! A buffer that is kept between commands, so that parsing or printing a small value allocates nothing.

use std::cell::Cell;
use std::mem;
use std::ops::{Deref, DerefMut};

const MAX_KEPT_BYTES: usize = 16 * 1024;

thread_local! {
    static SPARE: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

pub struct Scratch(Vec<u8>);

impl Default for Scratch {
    #[inline]
    fn default() -> Self {
        Self(SPARE.take())
    }
}

impl Drop for Scratch {
    #[inline]
    fn drop(&mut self) {
        if self.0.capacity() <= MAX_KEPT_BYTES {
            self.0.clear();
            SPARE.set(mem::take(&mut self.0));
        }
    }
}

impl Deref for Scratch {
    type Target = Vec<u8>;

    #[inline]
    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Scratch {
    #[inline]
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}
