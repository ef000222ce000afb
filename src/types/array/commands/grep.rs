//! `ARGREP`, which finds the elements whose text passes some tests.

use memchr::memmem::Finder;
use regex::bytes::Regex;

use super::index::{self, IndexRange};
use crate::base::glob;
use crate::commands::prelude::*;
use crate::types::array::pattern::{self, Refusal};
use crate::types::array::value::Array;
use crate::types::common::reader;

const MAX_PREDICATES: usize = 250;
const MAX_EXPRESSION_BYTES: usize = 2048;
/// What one regular expression may take once it is compiled, and what all of a command's may take together.
const COMPILED_BYTES: usize = 4 << 20;
const ALL_COMPILED_BYTES: usize = 32 << 20;

pub fn commands() -> Vec<Command> {
    vec![reader("argrep", -6, argrep).doc(
        "8.8.0",
        "key start end <<EXACT string> | <MATCH string> | <GLOB pattern> | <RE pattern>>... \
         [AND | OR | LIMIT limit:int | WITHVALUES | NOCASE]...",
        "Finds the elements that equal or contain a string, or match a pattern.",
    )]
}

/// A predicate as the request has it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Test {
    Exact,
    Substring,
    Glob,
    Expression,
}

#[derive(Default)]
struct Options<'a> {
    tests: Vec<(Test, &'a [u8])>,
    needs_all: bool,
    ignores_case: bool,
    with_values: bool,
    limit: Option<usize>,
}

impl<'a> Options<'a> {
    fn parse(mut args: Args<'a>) -> Result<Self, Error> {
        let mut options = Self::default();
        while let Some(option) = args.keyword() {
            match &*option {
                b"EXACT" => options.add(Test::Exact, args.bytes()?)?,
                b"MATCH" => options.add(Test::Substring, args.bytes()?)?,
                b"GLOB" => options.add(Test::Glob, args.bytes()?)?,
                b"RE" => options.add(Test::Expression, args.bytes()?)?,
                b"AND" => options.needs_all = true,
                b"OR" => options.needs_all = false,
                b"NOCASE" => options.ignores_case = true,
                b"WITHVALUES" => options.with_values = true,
                b"LIMIT" => options.limit = Some(index::parse_limit(&mut args)?),
                _ => return Err(errors::SYNTAX),
            }
        }
        if options.tests.is_empty() { Err(errors::SYNTAX) } else { Ok(options) }
    }

    fn add(&mut self, test: Test, word: &'a [u8]) -> Result<(), Error> {
        if self.tests.len() == MAX_PREDICATES {
            return Err(format!("ERR too many predicates, maximum is {MAX_PREDICATES}").into());
        }
        if test == Test::Expression && word.len() > MAX_EXPRESSION_BYTES {
            let limit = format!("maximum is {MAX_EXPRESSION_BYTES} bytes");
            return Err(format!("ERR regular expression is too long, {limit}").into());
        }
        self.tests.push((test, word));
        Ok(())
    }

    fn predicates(&self) -> Result<Vec<Predicate<'a>>, Error> {
        let expressions = self.tests.iter().filter(|(test, _)| *test == Test::Expression).count();
        let limit_bytes = COMPILED_BYTES.min(ALL_COMPILED_BYTES / expressions.max(1));
        let predicate = |&(test, word): &(Test, &'a [u8])| {
            Ok(match (test, self.ignores_case) {
                (Test::Exact, false) => Predicate::Equals(word),
                (Test::Exact, true) => Predicate::EqualsInAnyCase(word),
                (Test::Substring, false) => Predicate::Contains(Finder::new(word).into()),
                (Test::Substring, true) => Predicate::ContainsInAnyCase(
                    Finder::new(&word.to_ascii_lowercase()).into_owned().into(),
                ),
                (Test::Glob, false) => Predicate::Glob(word),
                (Test::Glob, true) => Predicate::GlobInAnyCase(word),
                (Test::Expression, ignores_case) => {
                    Predicate::Expression(compile(word, ignores_case, limit_bytes)?)
                }
            })
        };
        self.tests.iter().map(predicate).collect()
    }
}

fn compile(word: &[u8], ignores_case: bool, limit_bytes: usize) -> Result<Regex, Error> {
    if word.is_empty() {
        return Err(Error::new("ERR regular expression is empty"));
    }
    pattern::compile(word, ignores_case, limit_bytes).map_err(|refusal| match refusal {
        Refusal::Invalid(why) => format!("ERR invalid regular expression: {why}").into(),
        Refusal::BackReference => {
            Error::new("ERR regular expression backreferences are not supported")
        }
    })
}

enum Predicate<'a> {
    Equals(&'a [u8]),
    EqualsInAnyCase(&'a [u8]),
    Contains(Box<Finder<'a>>),
    /// It looks for the word in lower case.
    ContainsInAnyCase(Box<Finder<'a>>),
    Glob(&'a [u8]),
    GlobInAnyCase(&'a [u8]),
    Expression(Regex),
}

impl Predicate<'_> {
    fn holds_for(&self, text: &[u8]) -> bool {
        match self {
            Self::Equals(word) => text == *word,
            Self::EqualsInAnyCase(word) => text.eq_ignore_ascii_case(word),
            Self::Contains(word) => word.find(text).is_some(),
            Self::ContainsInAnyCase(word) => word.find(&text.to_ascii_lowercase()).is_some(),
            Self::Glob(pattern) => glob::matches(pattern, text),
            Self::GlobInAnyCase(pattern) => glob::matches_ignoring_case(pattern, text),
            Self::Expression(expression) => expression.is_match(text),
        }
    }
}

/// An index, or `None` for the array's highest.
fn parse_bound(word: &[u8]) -> Result<Option<u64>, Error> {
    match word {
        b"-" => Ok(Some(0)),
        b"+" => Ok(None),
        _ => index::parse(word).map(Some),
    }
}

fn argrep(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (key, from, to) = (args.key()?, parse_bound(args.bytes()?)?, parse_bound(args.bytes()?)?);
    let options = Options::parse(args)?;
    let predicates = options.predicates()?;
    let array = ctx.db.read::<Array>(key)?;
    let highest = array.map_or(0, |array| array.elements.span() - 1);
    let range = IndexRange { from: from.unwrap_or(highest), to: to.unwrap_or(highest) };
    let found = range.elements(array).filter(|(_, value)| {
        let text = value.text();
        let mut results = predicates.iter().map(|predicate| predicate.holds_for(&text));
        if options.needs_all { results.all(|holds| holds) } else { results.any(|holds| holds) }
    });
    let found = found.take(options.limit.unwrap_or(usize::MAX));
    index::reply_elements(ctx.reply, found, options.with_values);
    Ok(Done)
}
