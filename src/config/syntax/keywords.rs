//! Values that are chosen from fixed words or letters.

use std::marker::PhantomData;

use super::{Arity, Cause, Checked, Syntax, spaced};
use crate::config::values::{EventClasses, Keyword, SlotStats};

pub struct Bool;

impl Syntax for Bool {
    type Value = bool;

    fn parse(&self, words: &[&[u8]], value: &mut bool) -> Result<(), Cause> {
        let index = find_keyword(words[0], &["no", "yes"]);
        *value = index.map_err(|_| "argument must be 'yes' or 'no'")? == 1;
        Ok(())
    }

    fn show(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }
}

/// One of the listed words. The value is its index.
pub struct OneOf(pub &'static [&'static str]);

impl Syntax for OneOf {
    type Value = usize;

    fn parse(&self, words: &[&[u8]], value: &mut usize) -> Result<(), Cause> {
        *value = find_keyword(words[0], self.0)?;
        Ok(())
    }

    fn show(&self, value: &usize) -> Vec<u8> {
        self.0[*value].into()
    }
}

/// A variant of an enum, by its name.
pub struct Enum<T>(PhantomData<T>);

impl<T> Enum<T> {
    pub const NAMES: Self = Self(PhantomData);
}

impl<T: Keyword> Syntax for Enum<T> {
    type Value = T;

    fn parse(&self, words: &[&[u8]], value: &mut T) -> Result<(), Cause> {
        *value = T::VARIANTS[find_keyword(words[0], T::NAMES)?];
        Ok(())
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.keyword().into()
    }
}

/// A letter for each class of keyspace event.
pub struct EventLetters;

impl EventLetters {
    /// In the order in which they are shown.
    const LETTERS: [(u8, EventClasses); 22] = [
        (b'A', EventClasses::ALL_TYPES),
        (b'g', EventClasses::GENERIC),
        (b'$', EventClasses::STRING),
        (b'l', EventClasses::LIST),
        (b's', EventClasses::SET),
        (b'h', EventClasses::HASH),
        (b'z', EventClasses::ZSET),
        (b'x', EventClasses::EXPIRED),
        (b'e', EventClasses::EVICTED),
        (b't', EventClasses::STREAM),
        (b'd', EventClasses::MODULE),
        (b'a', EventClasses::ARRAY),
        (b'n', EventClasses::NEW),
        (b'o', EventClasses::OVERWRITTEN),
        (b'c', EventClasses::TYPE_CHANGED),
        (b'K', EventClasses::KEYSPACE),
        (b'E', EventClasses::KEYEVENT),
        (b'm', EventClasses::KEY_MISS),
        (b'S', EventClasses::SUBKEYSPACE),
        (b'T', EventClasses::SUBKEYEVENT),
        (b'I', EventClasses::SUBKEYSPACE_ITEM),
        (b'V', EventClasses::SUBKEYSPACE_EVENT),
    ];
}

impl Syntax for EventLetters {
    type Value = EventClasses;

    fn parse(&self, words: &[&[u8]], value: &mut EventClasses) -> Result<(), Cause> {
        let classes_of = |byte| Some(Self::LETTERS.iter().find(|(letter, _)| letter == byte)?.1);
        let classes: Option<_> = words[0].iter().map(classes_of).collect();
        *value = classes.ok_or("Invalid event class character. Use 'Ag$lshzxeKEtmdnocaSTIV'.")?;
        Ok(())
    }

    fn show(&self, value: &EventClasses) -> Vec<u8> {
        let (mut letters, mut left) = (Vec::new(), *value);
        for (letter, classes) in Self::LETTERS {
            if left.contains(classes) {
                letters.push(letter);
                left -= classes;
            }
        }
        letters
    }
}

pub const SHUTDOWN_FLAGS: Checked<true> = Checked(|words| {
    const FLAGS: [&str; 7] = ["default", "save", "nosave", "now", "force", "safe", "failover"];
    let mut is_set = [false; FLAGS.len()];
    if words.is_empty() {
        return Err(not_one_of(&FLAGS));
    }
    for word in words {
        is_set[find_keyword(word, &FLAGS)?] = true;
    }
    if let [_, true, true, ..] = is_set {
        return Err("shutdown options SAVE and NOSAVE can't be used simultaneously".into());
    }
    is_set[0] = !is_set[1..].contains(&true);
    Ok(spaced(FLAGS.iter().zip(is_set).filter_map(|(flag, is_set)| is_set.then_some(flag))))
});

/// `yes`, `no`, or the names of what is counted for each slot.
pub struct SlotStatNames;

impl Syntax for SlotStatNames {
    type Value = SlotStats;
    const ARITY: Arity = Arity::Many;

    fn parse(&self, words: &[&[u8]], value: &mut SlotStats) -> Result<(), Cause> {
        const NAMES: [&str; 5] = ["no", "yes", "cpu", "net", "mem"];
        const STATS: [SlotStats; 5] =
            [SlotStats::empty(), SlotStats::all(), SlotStats::CPU, SlotStats::NET, SlotStats::MEM];
        let stats = words.iter().map(|word| Ok(STATS[find_keyword(word, &NAMES)?]));
        *value = stats.collect::<Result<_, Cause>>()?;
        Ok(())
    }

    fn show(&self, value: &SlotStats) -> Vec<u8> {
        match *value {
            stats if stats.is_empty() => "no".into(),
            stats if stats.is_all() => "yes".into(),
            stats => spaced(stats.iter_names().map(|(name, _)| name.to_lowercase())),
        }
    }
}

fn find_keyword(word: &[u8], keywords: &[&str]) -> Result<usize, Cause> {
    let index = keywords.iter().position(|keyword| keyword.as_bytes().eq_ignore_ascii_case(word));
    index.ok_or_else(|| not_one_of(keywords))
}

fn not_one_of(keywords: &[&str]) -> Cause {
    format!("argument(s) must be one of the following: {}", keywords.join(", "))
}
