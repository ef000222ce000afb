//! Reads the steps of an aggregation from a request, before the names in them are looked up.

use crate::resp::{Args, Error};
use crate::types::search::errors::{Code, shown};
use crate::types::search::options;

const MAX_CLAUSES: usize = 512;
/// The size of all clauses in the request. It bounds the time to plan them, and the size of the plan.
const MAX_WIRE_BYTES: usize = 256 << 10;

pub enum Clause<'a> {
    Load(Args<'a>),
    LoadAll,
    Apply { expression: &'a [u8], name: &'a [u8] },
    Filter(&'a [u8]),
    Group { keys: Args<'a>, reductions: Vec<Reduction<'a>> },
    Arrange(Arrangement<'a>),
}

pub struct Reduction<'a> {
    pub function: &'a [u8],
    pub args: Args<'a>,
    pub name: Option<&'a [u8]>,
}

/// As in Redis, `SORTBY` and `LIMIT` are one step, unless a `GROUPBY` lies between them. It stands where the first does.
#[derive(Default)]
pub struct Arrangement<'a> {
    pub keys: Option<Args<'a>>,
    pub offset: usize,
    pub count: Option<usize>,
}

pub struct Clauses<'a> {
    pub all: Vec<Clause<'a>>,
    max_results: usize,
    wire_bytes: usize,
}

impl<'a> Clauses<'a> {
    pub fn new(max_results: usize) -> Self {
        Self { all: Vec::new(), max_results, wire_bytes: 0 }
    }

    /// Returns whether the keyword, which is in upper case, begins a clause.
    pub fn read(&mut self, keyword: &[u8], args: &mut Args<'a>) -> Result<bool, Error> {
        let mut before = *args;
        match keyword {
            b"LOAD" if args.take_token("*") => self.all.push(Clause::LoadAll),
            b"LOAD" => self.all.push(Clause::Load(options::list(args, "LOAD")?)),
            b"APPLY" => {
                let expression = options::word(args, "APPLY")?;
                let name = alias(args)?.unwrap_or(expression);
                self.all.push(Clause::Apply { expression, name });
            }
            b"FILTER" => self.all.push(Clause::Filter(options::word(args, "FILTER")?)),
            b"GROUPBY" => self.all.push(grouping(args)?),
            b"SORTBY" => self.read_sort(args)?,
            b"LIMIT" => {
                let page = (options::count(args, "LIMIT")?, options::count(args, "LIMIT")?);
                self.limit(page.0, page.1)?;
            }
            _ => return Ok(false),
        }
        self.wire_bytes += before.split_off(before.len() - args.len()).map_or(0, Args::wire_bytes);
        if self.all.len() > MAX_CLAUSES || self.wire_bytes > MAX_WIRE_BYTES {
            return Err(Code::Limit.says(format_args!(
                "A query may have at most {MAX_CLAUSES} steps, of {MAX_WIRE_BYTES} bytes in all"
            )));
        }
        Ok(true)
    }

    fn read_sort(&mut self, args: &mut Args<'a>) -> Result<(), Error> {
        if self.arrangement().keys.replace(options::list(args, "SORTBY")?).is_some() {
            return Err(Code::ParseArgs.says(
                "Multiple SORTBY steps are not allowed. Sort multiple fields in a single step",
            ));
        }
        match args.take_token("MAX").then(|| options::count(args, "MAX")).transpose()? {
            None | Some(0) => Ok(()),
            Some(count) => {
                let offset = self.arrangement().offset;
                self.limit(offset, count)
            }
        }
    }

    fn limit(&mut self, offset: usize, count: usize) -> Result<(), Error> {
        options::check_limit(offset, count, self.max_results)?;
        let arrangement = self.arrangement();
        (arrangement.offset, arrangement.count) = (offset, Some(count));
        Ok(())
    }

    /// The arrangement since the last grouping, which is added if there is none.
    pub fn arrangement(&mut self) -> &mut Arrangement<'a> {
        let is_arrangement = |clause: &Clause| matches!(clause, Clause::Arrange(_));
        let last =
            self.all.iter().rfind(|it| is_arrangement(it) || matches!(it, Clause::Group { .. }));
        if !last.is_some_and(is_arrangement) {
            self.all.push(Clause::Arrange(Arrangement::default()));
        }
        let found = self.all.iter_mut().rev().find_map(|clause| match clause {
            Clause::Arrange(arrangement) => Some(arrangement),
            _ => None,
        });
        found.expect("it has just been added")
    }

    /// Whether a `LOAD` lists this property.
    pub fn loads(&self, name: &[u8]) -> bool {
        let is_named = |word: &[u8]| options::without_at(word) == name;
        self.all
            .iter()
            .any(|clause| matches!(clause, Clause::Load(words) if words.iter().any(is_named)))
    }

    /// An upper bound on the memory of their plan.
    pub fn most_plan_bytes(&self) -> usize {
        /// A digit and an operator make a node of an expression's tree.
        const GROWTH: usize = 64;
        GROWTH * self.wire_bytes
    }

    pub fn has_load(&self) -> bool {
        self.all.iter().any(|clause| matches!(clause, Clause::Load(_) | Clause::LoadAll))
    }
}

fn alias<'a>(args: &mut Args<'a>) -> Result<Option<&'a [u8]>, Error> {
    args.take_token("AS").then(|| options::word(args, "AS")).transpose()
}

fn grouping<'a>(args: &mut Args<'a>) -> Result<Clause<'a>, Error> {
    let (keys, mut reductions) = (options::list(args, "GROUPBY")?, Vec::new());
    if let Some(key) = keys.iter().find(|key| !key.starts_with(b"@")).map(shown) {
        return Err(Code::ParseArgs.says(format_args!(
            "Bad arguments for GROUPBY: Unknown property `{key}`. Did you mean `@{key}`?"
        )));
    }
    while args.take_token("REDUCE") {
        let function = options::word(args, "REDUCE")?;
        let list = options::list(args, &shown(function).to_string())?;
        reductions.push(Reduction { function, args: list, name: alias(args)? });
    }
    Ok(Clause::Group { keys, reductions })
}
