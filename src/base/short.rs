//! Comparing and copying strings that are mostly short, for which a call to the C library costs more than the work.
//!
//! Two pieces of a fixed size, one at each end, cover any length from that size to twice it.
#![allow(unsafe_code)]

#[inline(always)]
pub fn equal(left: &[u8], right: &[u8]) -> bool {
    #[inline(always)]
    fn at_both_ends<const BYTES: usize>(left: &[u8], right: &[u8]) -> bool {
        left.last_chunk::<BYTES>() == right.last_chunk()
            && left.first_chunk::<BYTES>() == right.first_chunk()
    }
    left.len() == right.len()
        && match left.len() {
            33.. => left == right,
            16.. => at_both_ends::<16>(left, right),
            8.. => at_both_ends::<8>(left, right),
            4.. => at_both_ends::<4>(left, right),
            _ => left.iter().zip(right).all(|(left, right)| left == right),
        }
}

/// # Safety
/// `target` is writable for `bytes.len()` and does not overlap `bytes`.
#[inline(always)]
pub unsafe fn copy_to(target: *mut u8, bytes: &[u8]) {
    let (source, len) = (bytes.as_ptr(), bytes.len());
    // SAFETY: the caller's promise, and no piece is longer than `len`.
    let at_both_ends = |size: usize| unsafe {
        target.copy_from_nonoverlapping(source, size);
        target.add(len - size).copy_from_nonoverlapping(source.add(len - size), size);
    };
    match len {
        // SAFETY: the caller's promise.
        33.. => unsafe { target.copy_from_nonoverlapping(source, len) },
        16.. => at_both_ends(16),
        8.. => at_both_ends(8),
        4.. => at_both_ends(4),
        2.. => at_both_ends(2),
        1 => at_both_ends(1),
        0 => {}
    }
}

/// As `copy_from_slice`.
#[inline(always)]
pub fn copy(target: &mut [u8], bytes: &[u8]) {
    assert!(target.len() == bytes.len());
    // SAFETY: the lengths are equal, and an exclusive borrow overlaps nothing.
    unsafe { copy_to(target.as_mut_ptr(), bytes) }
}

/// As `extend_from_slice`.
#[inline(always)]
pub fn append(out: &mut Vec<u8>, bytes: &[u8]) {
    out.reserve(bytes.len());
    // SAFETY: the room has just been made, and the copy fills the new length.
    unsafe {
        copy_to(out.as_mut_ptr().add(out.len()), bytes);
        out.set_len(out.len() + bytes.len());
    }
}

/// Appends the `head_len` low bytes of `head`, then `body`, then CRLF, if that fits the capacity with a few bytes to
/// spare. Returns whether it did.
#[inline(always)]
pub fn try_append_line(out: &mut Vec<u8>, head: u64, head_len: usize, body: &[u8]) -> bool {
    let (start, head_len) = (out.len(), head_len.min(size_of::<u64>()));
    let fits = out.capacity() - start >= size_of::<u64>() + body.len() + 2;
    if fits {
        // SAFETY: all three parts lie within the capacity, and together they fill the new length.
        unsafe {
            let at = out.as_mut_ptr().add(start);
            at.cast::<[u8; 8]>().write(head.to_le_bytes());
            copy_to(at.add(head_len), body);
            at.add(head_len + body.len()).cast::<[u8; 2]>().write(*b"\r\n");
            out.set_len(start + head_len + body.len() + 2);
        }
    }
    fits
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_of_every_length_is_copied_and_compared() {
        for len in 0..70 {
            let (bytes, mut copied) = (Vec::from_iter(1..=len), vec![0; len.into()]);
            copy(&mut copied, &bytes);
            assert!(copied == bytes && equal(&copied, &bytes));
            let mut twice = bytes.clone();
            append(&mut twice, &bytes);
            assert_eq!(twice, bytes.repeat(2));
            for at in 0..bytes.len() {
                copied[at] ^= 0x80;
                assert!(!equal(&copied, &bytes) && !equal(&bytes[..at], &bytes));
                copied[at] ^= 0x80;
            }
        }
    }

    #[test]
    fn a_line_is_appended_whole_or_not_at_all() {
        for (capacity, len) in (0..60).flat_map(|capacity| (0..40).map(move |len| (capacity, len)))
        {
            let (mut out, body) = (Vec::with_capacity(capacity), Vec::from_iter(0..len));
            let fits = try_append_line(&mut out, u64::from_le_bytes(*b"abcdefgh"), 3, &body);
            assert_eq!(fits, capacity >= body.len() + 10);
            assert_eq!(out, if fits { [b"abc", &body[..], b"\r\n"].concat() } else { Vec::new() });
        }
    }
}
