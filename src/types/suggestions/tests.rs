use std::collections::BTreeMap;

use fastrand::Rng;

use super::complete::weigh;
use super::list::{Suggestion, Suggestions};

fn text(rng: &mut Rng, most_letters: usize) -> String {
    (0..rng.usize(1..=most_letters)).map(|_| ['a', 'A', 'b', 'c', 'é'][rng.usize(..5)]).collect()
}

#[test]
fn completions_agree_with_a_look_at_every_suggestion() {
    let (mut rng, mut all, mut model) =
        (Rng::with_seed(1), Suggestions::default(), BTreeMap::new());
    for step in 0..3000 {
        let word = text(&mut rng, 4);
        if rng.u8(..3) == 0 {
            assert_eq!(all.remove(&word), model.remove(&(word.to_lowercase(), word)).is_some());
        } else {
            let score = rng.i8(-1..6).into();
            all.insert(Suggestion { text: word.as_str().into(), payload: Box::default(), score });
            model.insert((word.to_lowercase(), word), score);
        }
        if step % 20 != 0 {
            continue;
        }
        let (prefix, is_fuzzy, most) = (text(&mut rng, 3), rng.bool(), rng.usize(1..20));
        let lower_prefix = prefix.to_lowercase();
        let weighed = model.iter().filter_map(|((lower, word), &score)| {
            let starts = (0..=lower.len()).filter_map(|len| lower.get(..len));
            let edits =
                starts.map(|start| strsim::levenshtein(start, &lower_prefix) as u8).min()?;
            let score = if *word == lower_prefix { i32::MAX as f32 } else { score };
            (edits <= is_fuzzy.into())
                .then(|| (&**word, weigh(score, edits, word.chars().count(), &prefix)))
        });
        let mut expected: Vec<_> = weighed.collect();
        expected.sort_by(|one, other| other.1.total_cmp(&one.1));
        expected.truncate(most);
        let found = all.complete(&prefix, is_fuzzy, most);
        let found: Vec<_> = found.iter().map(|it| (&*it.suggestion.text, it.score)).collect();
        assert_eq!((all.len(), found), (model.len(), expected), "{prefix} {is_fuzzy}");
    }
    let empty_bytes = |all: &Suggestions| {
        all.heap_bytes() - all.pages().iter().map(|it| it.memory_bytes()).sum::<usize>()
    };
    let spine_bytes = empty_bytes(&all);
    model.keys().for_each(|(_, word)| assert!(all.remove(word)));
    assert_eq!(all.heap_bytes(), spine_bytes);
}
