use std::collections::VecDeque;

use super::{PAGE_BYTES, Pages, Part};
use crate::base::lzf;
use crate::value::registered::{Field, ReadFields, Unreadable, ValuePart};

/// Fields as a file would give them back, for the tests of older encodings.
pub struct Fields<'a>(pub VecDeque<Field<'a>>);

const WRONG_KIND: Unreadable = Unreadable("a field is missing, or of another kind");

impl ReadFields for Fields<'_> {
    fn signed(&mut self) -> Result<i64, Unreadable> {
        self.unsigned().map(u64::cast_signed)
    }

    fn unsigned(&mut self) -> Result<u64, Unreadable> {
        if let Some(Field::Unsigned(it)) = self.0.pop_front() { Ok(it) } else { Err(WRONG_KIND) }
    }

    fn double(&mut self) -> Result<f64, Unreadable> {
        if let Some(Field::Double(it)) = self.0.pop_front() { Ok(it) } else { Err(WRONG_KIND) }
    }

    fn string(&mut self) -> Result<&[u8], Unreadable> {
        if let Some(Field::String(it)) = self.0.pop_front() { Ok(it) } else { Err(WRONG_KIND) }
    }
}

/// The string that the parts of an array stand for, and whether it was compressed.
fn saved(parts: &[Part]) -> (Vec<u8>, bool) {
    let (mut bytes, mut lengths) = (Vec::new(), None);
    for part in parts {
        part.save(&mut |field| match field {
            Field::StringStart { len, compressed_len } => lengths = Some((len, compressed_len)),
            Field::String(piece) | Field::Piece(piece) => bytes.extend_from_slice(piece),
            other => panic!("{other:?}"),
        });
    }
    let Some((len, compressed_len)) = lengths else { return (bytes, false) };
    assert_eq!(bytes.len(), compressed_len.unwrap_or(len));
    if compressed_len.is_some() {
        lzf::decompress(&bytes.clone(), len, &mut bytes).unwrap();
    }
    (bytes, compressed_len.is_some())
}

#[test]
fn pages_hold_what_a_plain_array_does_and_a_frozen_copy_never_changes() {
    let (mut rng, mut forms) = (fastrand::Rng::with_seed(1), [0; 2]);
    for len in [1, 100, PAGE_BYTES, PAGE_BYTES + 1, 3 * PAGE_BYTES, 70 * PAGE_BYTES + 5] {
        let (mut pages, mut model) = (Pages::of_len(len), vec![0; len]);
        for _ in 0..12 {
            let (parts, moment) = (pages.freeze(None), model.clone());
            let at = rng.usize(..len);
            let bytes = vec![rng.u8(..3); rng.usize(..=(len - at).min(2 * PAGE_BYTES))];
            pages.write(at, &bytes);
            model[at..][..bytes.len()].copy_from_slice(&bytes);
            let (at, byte) = (rng.usize(..len), rng.u8(..));
            assert_eq!(pages.byte(at), model[at]);
            pages.set(at, [byte]);
            model[at] = byte;
            assert!(pages.read(at..len) == model[at..]);
            let (bytes, is_compressed) = saved(&parts);
            assert!(bytes == moment);
            forms[usize::from(is_compressed)] += 1;
        }
    }
    assert!(forms.iter().all(|&count| count > 5));
}

#[test]
fn only_pages_that_are_written_take_memory_and_only_those_that_change_are_copied() {
    let mut pages = Pages::of_len(1000 * PAGE_BYTES);
    pages.write(0, &[0; 3 * PAGE_BYTES]);
    assert_eq!(pages.memory_bytes(), 0);
    let bound = pages.growth_bytes(10);
    (0..10).for_each(|index| pages.set(index * 50 * PAGE_BYTES, [1]));
    assert!((10 * PAGE_BYTES..=bound).contains(&pages.memory_bytes()));
    let parts = pages.freeze(None);
    pages.set(1, [2]);
    assert_eq!(parts.iter().filter(|part| part.is_left_over()).count(), 1);
}
