use bytes::Bytes;
use fastrand::Rng;

use super::requests::MAX_WORDS_AHEAD;
use super::*;
use crate::base::ids::CommandId;

const RULES: ParseRules = ParseRules::new(1 << 29, |_| None);

fn random_word(rng: &mut Rng) -> Vec<u8> {
    let len = match rng.u8(..40) {
        0 => rng.usize(LARGE_BYTES - 2..LARGE_BYTES + 3),
        1 => rng.usize(..100_000),
        _ => rng.usize(..120),
    };
    let mut word = vec![0; len];
    rng.fill(&mut word);
    word
}

fn take_front(requests: &mut Requests) -> Option<Vec<Vec<u8>>> {
    let request = Request::from(requests.front()?.1);
    requests.pop_front();
    Some(request.args().iter().map(<[u8]>::to_vec).collect())
}

#[test]
fn requests_survive_any_cuts_and_any_backlog() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let (mut sent, mut wire) = (Vec::new(), Reply::default());
        for _ in 0..40 {
            if rng.u8(..8) == 0 {
                wire.raw(b"\r\n*0\r\n set  \"a\\x20b\" 'c'\r\n");
                sent.push(vec![b"set".to_vec(), b"a b".to_vec(), b"c".to_vec()]);
            }
            let words: Vec<_> = (0..rng.usize(1..6)).map(|_| random_word(&mut rng)).collect();
            wire.bulks(&words);
            sent.push(words);
        }
        let wire = wire.slices().collect::<Vec<_>>().concat();
        let (mut rest, mut requests, mut received) = (&wire[..], Requests::default(), Vec::new());
        while !rest.is_empty() {
            let longest = rest.len().min(1 << rng.u8(..17));
            let direct = requests.arriving_word();
            let room = direct.as_ref().map_or(longest, |word| word.capacity() - word.len());
            let part = rest.split_off(..rng.usize(1..=longest.min(room))).unwrap();
            match direct {
                Some(word) => word.extend_from_slice(part),
                None => requests.feed(part),
            }
            requests.parse(&RULES, true);
            received.extend((0..rng.usize(..3)).map_while(|_| take_front(&mut requests)));
            requests.compact();
        }
        received.extend(std::iter::from_fn(|| take_front(&mut requests)));
        requests.compact();
        assert!(received == sent, "seed {seed}");
        assert_eq!((requests.error(), requests.pending_bytes()), (None, 0));
    }
}

#[test]
fn noise_never_panics_and_costs_no_more_than_its_size() {
    let pieces = ["*", "$", "\r\n", "\r", "\n", "1", "-", "5000", "536870912", "a", "\"", " "];
    let mut rng = Rng::with_seed(1);
    for _ in 0..20_000 {
        let (mut requests, authenticated) = (Requests::default(), rng.bool());
        requests.feed(if rng.bool() { b"*2147483647\r\n" } else { b"*1\r\n$" });
        for _ in 0..rng.usize(..12) {
            requests.feed(rng.choice(pieces).unwrap().as_bytes());
            requests.parse(&RULES, authenticated);
            assert!(requests.arriving_word().is_none());
            take_front(&mut requests);
            requests.compact();
        }
        assert!(requests.size_bytes() < 1024);
    }
}

#[test]
fn output_keeps_its_order_through_insertions_cuts_and_partial_sends() {
    let bulk = |word: &[u8]| [format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat();
    let mut rng = Rng::with_seed(1);
    let (mut reply, mut model) = (Reply::default(), Vec::new());
    for _ in 0..2000 {
        let (mark, at) = (reply.mark(), model.len());
        for _ in 0..rng.usize(..8) {
            let word = random_word(&mut rng);
            model.extend(bulk(&word));
            if rng.bool() { reply.bulk(word) } else { reply.shared_bulk(&Bytes::from(word)) }
        }
        match rng.u8(..3) {
            0 => {
                let word = random_word(&mut rng);
                model.splice(at..at, bulk(&word));
                reply.insert_at(mark, |reply| reply.bulk(word));
            }
            1 => {
                model.truncate(at);
                reply.truncate(mark);
            }
            _ => {
                let sent = if rng.bool() { model.len() } else { rng.usize(..=model.len()) };
                model.drain(..sent);
                reply.advance(sent);
            }
        }
        assert!(reply.slices().collect::<Vec<_>>().concat() == model);
        assert_eq!(reply.len(), model.len());
    }
}

#[test]
fn output_past_the_limit_takes_no_memory() {
    let mut reply = Reply::default();
    reply.limit_bytes = 1 << 20;
    reply.bulks(std::iter::repeat_n([0; 1000], 10_000));
    assert!(reply.is_overflowed() && reply.size_bytes() < 1 << 17);
}

#[test]
fn keys_are_looked_for_only_a_bounded_way_into_a_backlog() {
    let rules = ParseRules {
        finds_slots: false,
        resolve: |_| Some((CommandId(0), Indexes { next: 1, end: 2, step: 1 })),
        ..RULES
    };
    let mut requests = Requests::default();
    requests.feed("GET key\r\n".repeat(MAX_WORDS_AHEAD).as_bytes());
    requests.parse(&rules, true);
    assert_eq!(requests.key_hashes().count(), MAX_WORDS_AHEAD / 2);
    (3..MAX_WORDS_AHEAD).for_each(|_| requests.pop_front());
    assert_eq!(requests.key_hashes().count(), 3);
}
