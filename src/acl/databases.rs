//! The databases that a selector allows, by Valkey's rules `alldbs`, `resetdbs` and `db=0,1`.

use std::collections::BTreeSet;

use super::rules::Fault;

#[derive(Clone, Debug, PartialEq)]
pub enum Databases {
    All,
    Only(BTreeSet<usize>),
}

impl Databases {
    pub const NONE: Self = Self::Only(BTreeSet::new());

    /// Reads what follows `db=`.
    pub fn parse(list: &[u8]) -> Result<Self, Fault> {
        let numbers = list.split(|&byte| byte == b',').map(|digits| {
            let number = str::from_utf8(digits).ok().and_then(|digits| digits.parse::<i64>().ok());
            let number = i32::try_from(number.ok_or(Fault::Syntax)?).ok();
            number.and_then(|it| usize::try_from(it).ok()).ok_or(Fault::NoSuchDatabase)
        });
        numbers.collect::<Result<_, _>>().map(Self::Only)
    }

    pub fn allow(&self, database: usize) -> bool {
        match self {
            Self::All => true,
            Self::Only(numbers) => numbers.contains(&database),
        }
    }

    /// None if all are allowed, so that Redis can read the rules of whoever does without these.
    pub fn to_rule(&self) -> Option<Vec<u8>> {
        let Self::Only(numbers) = self else { return None };
        let numbers: Vec<_> = numbers.iter().map(usize::to_string).collect();
        Some(if numbers.is_empty() {
            "resetdbs".into()
        } else {
            format!("db={}", numbers.join(",")).into()
        })
    }
}
