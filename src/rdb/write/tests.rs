//! The file must not depend on the order in which fragments come.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::assembler::Assembler;
use super::chunk::Chunk;
use super::form::Form;
use super::queue::{Content, Fragment};
use super::{Output, SaveOptions};
use crate::config::Config;
use crate::rdb::format::opcode;
use crate::rdb::read::Input;

/// Some stretches can be compressed, and in some strings none.
fn random_string(rng: &mut Rng) -> Vec<u8> {
    let (mut string, plain_one_in) = (Vec::new(), rng.choice([1, 2, 200]).unwrap());
    for _ in 0..rng.usize(1..200) {
        let start = string.len();
        string.resize(start + rng.usize(1..9000), 7);
        if rng.u8(..plain_one_in) > 0 {
            rng.fill(&mut string[start..]);
        }
    }
    string
}

/// A string in pages with its head last, or as a collection's would be: in chunks, with its head anywhere.
fn fragments_of(unit: u64, string: &[u8], rng: &mut Rng) -> Vec<Fragment> {
    let (is_paged, mut fragments, mut place) = (rng.bool(), Vec::new(), 1);
    let fragment =
        |span, content| Fragment { unit, span, is_last: false, databases: None, content };
    for bytes in
        string.chunks(if is_paged { rng.usize(100..65_536) } else { rng.usize(100..600_000) })
    {
        let mut chunk = Chunk::default();
        chunk.raw(bytes);
        let content = if is_paged { Content::Pages(bytes.into()) } else { Content::Chunk(chunk) };
        fragments.push(fragment(place..place + bytes.len() as u64, content));
        place += bytes.len() as u64;
    }
    let mut head = Chunk::default();
    if !is_paged {
        head.length(string.len() as u64);
        fragments.insert(0, fragment(0..1, Content::Chunk(std::mem::take(&mut head))));
    }
    if rng.bool() {
        rng.shuffle(&mut fragments);
    }
    fragments.extend(is_paged.then(|| fragment(0..1, Content::StringHead(head))));
    fragments.push(Fragment {
        is_last: true,
        ..fragment(place..place + 1, Content::Chunk(Chunk::default()))
    });
    fragments
}

fn assembler_in(folder: &tempfile::TempDir, compresses: bool) -> Assembler<Vec<u8>> {
    let mut config = Config::default();
    (config.dir, config.rdb_compression) = (folder.path().into(), compresses);
    Assembler::new(Vec::new(), Form::Rdb { version: 11, usage: None }, &SaveOptions::new(&config))
}

#[test]
fn units_come_out_whole_however_their_fragments_are_mixed() {
    let (mut rng, folder) = (Rng::with_seed(1), tempfile::tempdir().unwrap());
    for round in 0..8 {
        let strings: BTreeSet<_> = (0..6).map(|_| random_string(&mut rng)).collect();
        let mut units: Vec<_> = (0..)
            .zip(&strings)
            .map(|(unit, string)| fragments_of(unit, string, &mut rng).into_iter())
            .collect();
        let mut assembler = assembler_in(&folder, round > 0);
        while let Some(index) = rng.choice(0..units.len()) {
            match units[index].next() {
                Some(fragment) => assembler.accept(fragment).unwrap(),
                None => drop(units.swap_remove(index)),
            }
            (0..rng.usize(..3)).for_each(|_| assembler.catch_up().unwrap());
        }
        let file = assembler.finish(false).unwrap();
        let mut input = Input::new(&file[..], file.len() as u64);
        let read = (0..strings.len()).map(|_| input.string(&mut Vec::new()).unwrap().to_vec());
        assert!(read.collect::<BTreeSet<_>>() == strings, "round {round}");
        assert_eq!(input.byte().unwrap(), opcode::END);
        assert!(file.len() <= strings.iter().map(|string| string.len() + 5).sum::<usize>() + 9);
    }
}

#[test]
fn a_unit_with_a_gap_fails_the_snapshot() {
    let (mut rng, folder) = (Rng::with_seed(1), tempfile::tempdir().unwrap());
    let (mut assembler, mut fragments) =
        (assembler_in(&folder, true), fragments_of(0, b"text", &mut rng));
    fragments.remove(0);
    fragments.into_iter().for_each(|fragment| assembler.accept(fragment).unwrap());
    assert!(assembler.finish(true).is_err());
}
