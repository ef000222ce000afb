//! A packed sequence against a vector, and the random items that the tests of other collections share.

use fastrand::Rng;

use super::*;

/// Text of every encoding, near its limits, and likely to repeat.
pub fn random_text(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..8) {
        0 | 1 => rng.i64(-2..26).to_string().into_bytes(),
        2 => (rng.i64(..) >> rng.u8(..64)).to_string().into_bytes(),
        3 => ((i64::MIN >> (8 * rng.u8(..8))) ^ rng.i64(-1..=0)).to_string().into_bytes(),
        4 => vec![rng.u8(254..); rng.usize(222..226)],
        5 => format!("{}{}", ["0", "-", "+"][rng.usize(..3)], rng.u8(..2)).into_bytes(),
        _ => (0..rng.usize(..4)).map(|_| rng.u8(b'a'..=b'c')).collect(),
    }
}

pub fn random_range(rng: &mut Rng, len: usize, max_len: usize) -> Range<usize> {
    let start = rng.usize(..=len);
    start..start + rng.usize(..=max_len.min(len - start))
}

pub fn texts<'a>(items: impl Iterator<Item = Item<'a>>) -> Vec<Vec<u8>> {
    items.map(|item| item.text().to_vec()).collect()
}

#[test]
fn random_splices_match_a_vec() {
    let mut rng = Rng::with_seed(1);
    let (mut packed, mut model) = (Packed::default(), Vec::<Vec<u8>>::new());
    let mut longest = 0;
    for step in 0..3000 {
        let (most_added, most_removed) = if step % 1500 < 600 { (4, 2) } else { (2, 4) };
        let added: Vec<_> = (0..rng.usize(..=most_added)).map(|_| random_text(&mut rng)).collect();
        let items: Vec<_> = added.iter().map(|text| Item::new(text)).collect();
        let range = random_range(&mut rng, model.len(), most_removed);
        packed.splice(packed.cursor(range.start), range.len(), &items);
        model.splice(range, added);
        longest = longest.max(model.len());

        assert_eq!((packed.len(), packed.is_empty()), (model.len(), model.is_empty()));
        assert_eq!(packed.0, model.iter().map(|text| Item::new(text)).collect::<Packed>().0);
        let range = random_range(&mut rng, model.len(), 20);
        let slice = packed.iter().slice(range.clone());
        assert_eq!(texts(slice.clone()), model[range.clone()]);
        assert!(texts(slice.rev()).iter().eq(model[range.clone()].iter().rev()));
        assert_eq!(packed.iter().nth(range.end), model.get(range.end).map(|text| Item::new(text)));

        let (wanted, stride) = (random_text(&mut rng), rng.usize(1..=3));
        assert_eq!(Item::new(&wanted).text_len(), wanted.len());
        let index = (range.start..model.len()).step_by(stride).find(|&at| model[at] == wanted);
        let found = packed.iter_from(packed.cursor(range.start)).locate(Item::new(&wanted), stride);
        assert_eq!(found, index.map(|index| packed.cursor(index)));
    }
    assert!(longest > LONG_COUNT.into());
}

#[test]
fn a_short_item_costs_one_byte_more_than_its_content() {
    let mut packed = Packed::default();
    packed.push(&[Item::new(b"field"), Item::new(b"-32768"), Item::new(b"7"), Item::new(b"")]);
    assert_eq!(packed.size_bytes(), (5 + 1) + (2 + 1) + 1 + 1 + 1);
    assert_eq!(packed.iter().pairs().next_back(), Some((Item::Int(7), Item::Bytes(b""))));
    packed.remove_range(0..4);
    assert_eq!(packed.size_bytes(), 0);
}
