//! Turns clauses into steps: gives each name a column, and loads the fields that a step needs.

use std::collections::BTreeSet;
use std::mem;

use bytes::Bytes;

use super::clauses::{Arrangement, Clause, Clauses, Reduction};
use super::documents::{Form, KEY, Load};
use super::group::Grouping;
use super::reducer::{Reducer, Statistic};
use super::row::Column;
use super::sort::SortKey;
use super::step::{Formula, Page, Plan, Step};
use crate::resp::{Args, Error};
use crate::types::search::errors::{
    Code, no_such_property, repeated_property, shown, unknown_sort_key, unsupported,
};
use crate::types::search::expression::Expression;
use crate::types::search::options::{DEFAULT_COUNT, DIRECTIONS, named, parse_number, without_at};
use crate::types::search::schema::{Definition, Field, FieldFlags, KeyType};

const MAX_COLUMNS: usize = 2048;
const MAX_SORT_KEYS: usize = 8;
const MAX_SAMPLE_SIZE: f64 = 1000.0;

/// The first rows have the `given` names as their first columns. The hits fill those, but for the key.
pub fn plan(
    clauses: &Clauses,
    given: &[&[u8]],
    definition: &Definition,
    dialect: u8,
) -> Result<Plan, Error> {
    let mut planner = Planner {
        definition,
        steps: Vec::new(),
        names: Vec::new(),
        document_names: None,
        given_count: given.len(),
        settled: (0..given.len()).collect(),
        loads_all: false,
        shows_all_matches: dialect >= 3 && definition.key_type == KeyType::Json,
    };
    for name in given {
        let column = planner.new_column(name)?;
        if *name == KEY {
            planner.load(KEY, column, Form::Plain);
        }
    }
    for clause in &clauses.all {
        let step = planner.step(clause)?;
        planner.steps.extend(step);
    }
    let Planner { steps, names, document_names, shows_all_matches, .. } = planner;
    let document_names = document_names.unwrap_or_else(|| names.clone());
    Ok(Plan { steps, names, document_names, shows_all_matches })
}

struct Planner<'a> {
    definition: &'a Definition,
    steps: Vec<Step>,
    names: Vec<Bytes>,
    /// Set by the first grouping, after which no field can be loaded.
    document_names: Option<Vec<Bytes>>,
    given_count: usize,
    /// The columns that were given, computed or loaded by name. No later load changes them.
    settled: BTreeSet<Column>,
    loads_all: bool,
    shows_all_matches: bool,
}

impl Planner<'_> {
    fn step(&mut self, clause: &Clause) -> Result<Option<Step>, Error> {
        Ok(Some(match clause {
            Clause::Load(_) | Clause::LoadAll if self.document_names.is_some() => {
                return Err(
                    Code::BadQuery.says("LOAD cannot be applied after projectors or reducers")
                );
            }
            Clause::Load(names) => return self.load_listed(*names).map(|()| None),
            Clause::LoadAll if mem::replace(&mut self.loads_all, true) => return Ok(None),
            Clause::LoadAll => Step::LoadAll(self.settled.clone()),
            Clause::Apply { expression, name } => {
                let (formula, column) = (self.formula(expression)?, self.column(name)?);
                self.settled.insert(column);
                Step::Apply(formula, column)
            }
            Clause::Filter(expression) => Step::Filter(self.formula(expression)?),
            Clause::Group { keys, reductions } => Step::Group(self.grouping(*keys, reductions)?),
            Clause::Arrange(arrangement) => self.arrange(arrangement)?,
        }))
    }

    fn find(&self, name: &[u8]) -> Option<Column> {
        self.names.iter().position(|known| known == name)
    }

    fn column(&mut self, name: &[u8]) -> Result<Column, Error> {
        self.find(name).map_or_else(|| self.new_column(name), Ok)
    }

    fn new_column(&mut self, name: &[u8]) -> Result<Column, Error> {
        if self.find(name).is_some() {
            return Err(repeated_property(Code::DuplicateField, name));
        }
        if self.names.len() == MAX_COLUMNS {
            let text = format_args!("A row may have at most {MAX_COLUMNS} properties");
            return Err(Code::Limit.says(text));
        }
        self.names.push(Bytes::copy_from_slice(name));
        Ok(self.names.len() - 1)
    }

    fn load(&mut self, name: &[u8], column: Column, form: Form) {
        let form = if self.shows_all_matches { Form::Verbatim } else { form };
        let load = Load { name: name.into(), column, form };
        match self.steps.last_mut() {
            Some(Step::Load(loads)) => loads.push(load),
            _ => self.steps.push(Step::Load(vec![load])),
        }
    }

    fn load_listed(&mut self, mut names: Args) -> Result<(), Error> {
        while let Some(name) = names.next_word().map(without_at) {
            let alias = if names.take_token("AS") { names.next_word() } else { Some(name) };
            let no_alias =
                || Code::ParseArgs.says("LOAD path AS name - must be accompanied with NAME");
            let column = self.column(alias.ok_or_else(no_alias)?)?;
            match self.find(name).filter(|&from| from < self.given_count) {
                _ if !self.settled.insert(column) => {}
                Some(from) => self.steps.push(Step::Copy { from, to: column }),
                None => self.load(name, column, Form::Plain),
            }
        }
        Ok(())
    }

    /// The column of this name. Without one, a field of the schema that `may_load` accepts is loaded into a new column.
    fn column_or_load(
        &mut self,
        name: &[u8],
        may_load: impl Fn(&Field) -> bool,
    ) -> Result<Option<Column>, Error> {
        if let Some(column) = self.find(name) {
            return Ok(Some(column));
        }
        let field = self.definition.field_named(name).map(|it| it.1);
        let Some(field) = field.filter(|it| self.document_names.is_none() && may_load(it)) else {
            return Ok(None);
        };
        let keeps_case = field.flags.intersects(FieldFlags::UNF | FieldFlags::CASESENSITIVE);
        let form = match self.definition.key_type {
            KeyType::Hash if self.loads_all => Form::Verbatim,
            KeyType::Hash if field.has(FieldFlags::SORTABLE) && !keeps_case => Form::Lowercase,
            _ => Form::Plain,
        };
        let column = self.new_column(name)?;
        self.load(name, column, form);
        Ok(Some(column))
    }

    /// As in Redis, an expression reaches no field that is neither loaded nor sortable.
    fn formula(&mut self, text: &[u8]) -> Result<Formula, Error> {
        let expression = Expression::parse(text)?;
        let has_all = self.loads_all && self.definition.key_type == KeyType::Hash;
        let columns = expression.properties().iter().map(|name| {
            self.column_or_load(name, |it| has_all || it.has(FieldFlags::SORTABLE))?
                .ok_or_else(|| not_loaded(name))
        });
        Ok(Formula { columns: columns.collect::<Result<_, _>>()?, expression })
    }

    fn arrange(
        &mut self,
        &Arrangement { keys, offset, count }: &Arrangement,
    ) -> Result<Step, Error> {
        let page = Page { offset, end: offset.saturating_add(count.unwrap_or(DEFAULT_COUNT)) };
        let mut order: Vec<SortKey> = Vec::new();
        for word in keys.iter().flat_map(|keys| keys.iter()) {
            match (word, named(&DIRECTIONS, word), order.last_mut()) {
                ([b'@', name @ ..], ..) => order.push(self.sort_key(name)?),
                (_, Some(is_descending), Some(last)) => last.is_descending = is_descending,
                _ => {
                    let text =
                        format_args!("MISSING ASC or DESC after sort field ({})", shown(word));
                    return Err(Code::ParseArgs.says(text));
                }
            }
            if order.len() > MAX_SORT_KEYS {
                return Err(Code::Limit
                    .says(format_args!("Cannot sort by more than {MAX_SORT_KEYS} fields")));
            }
        }
        Ok(if order.is_empty() { Step::Limit(page) } else { Step::Sort(order, page) })
    }

    fn sort_key(&mut self, name: &[u8]) -> Result<SortKey, Error> {
        let column = self.column_or_load(name, |_| true)?.ok_or_else(|| unknown_sort_key(name))?;
        Ok(SortKey { column, is_descending: false })
    }

    fn grouping(&mut self, keys: Args, reductions: &[Reduction]) -> Result<Grouping, Error> {
        let columns = keys
            .iter()
            .map(without_at)
            .map(|name| self.column_or_load(name, |_| true)?.ok_or_else(|| no_such_property(name)));
        let columns = columns.collect::<Result<_, _>>()?;
        let reducers = reductions.iter().map(|it| self.reducer(it)).collect::<Result<_, _>>()?;
        self.document_names.get_or_insert(mem::take(&mut self.names));
        for key in keys.iter() {
            self.new_column(without_at(key))?;
        }
        for reduction in reductions {
            self.new_column(&reduction.name.map_or_else(|| generated_name(reduction), Vec::from))?;
        }
        Ok(Grouping { keys: columns, reducers })
    }

    fn input(&mut self, word: &[u8]) -> Result<Column, Error> {
        self.column_or_load(without_at(word), |_| true)?.ok_or_else(|| not_loaded(without_at(word)))
    }

    fn reducer(&mut self, &Reduction { function, args, .. }: &Reduction) -> Result<Reducer, Error> {
        /// One more than any takes.
        const ARGS_READ: usize = 5;
        let (args, upper): (Vec<_>, _) =
            (args.iter().take(ARGS_READ).collect(), function.to_ascii_uppercase());
        let bad = |text| Code::ParseArgs.says(text);
        let Some(kind) = named(&REDUCERS, &upper) else {
            if upper == b"COLLECT" {
                return Err(unsupported("the reducer COLLECT"));
            }
            return Err(Code::NoReducer.says(format_args!("No such reducer: {}", shown(function))));
        };
        Ok(match (kind, &*args) {
            (Kind::Count, []) => Reducer::Count,
            (Kind::Count, _) => return Err(Code::BadAttribute.says("Count accepts 0 values only")),
            (_, []) => {
                return Err(
                    Code::ParseArgs.says(format_args!("Missing arguments for {}", shown(&upper)))
                );
            }
            (Kind::Plain(make), [input]) => make(self.input(input)?),
            (Kind::First, [input]) => Reducer::FirstValue(self.input(input)?, None),
            (Kind::First, [input, by, key, direction @ ..])
                if by.eq_ignore_ascii_case(b"BY") && direction.len() < 2 =>
            {
                let is_descending =
                    direction.first().map_or(Some(false), |it| named(&DIRECTIONS, it));
                let is_descending =
                    is_descending.ok_or_else(|| bad("Expected ASC or DESC in FIRST_VALUE"))?;
                Reducer::FirstValue(
                    self.input(input)?,
                    Some(SortKey { column: self.input(key)?, is_descending }),
                )
            }
            // A third argument is the resolution of Redis's estimate. The answer here is exact.
            (Kind::Quantile, [input, share] | [input, share, _]) => {
                let share = parse_number(share).filter(|share| (0.0..=1.0).contains(share));
                Reducer::Quantile(
                    self.input(input)?,
                    share.ok_or_else(|| bad("Percentage must be between 0.0 and 1.0"))?,
                )
            }
            (Kind::Sample, [input, size]) => {
                let size = parse_number(size).filter(|size| (0.0..=MAX_SAMPLE_SIZE).contains(size));
                Reducer::RandomSample(
                    self.input(input)?,
                    size.ok_or_else(|| bad("Sample size too large"))? as usize,
                )
            }
            _ => {
                return Err(
                    Code::ParseArgs.says(format_args!("Bad arguments for {}", shown(&upper)))
                );
            }
        })
    }
}

/// Reducers, by the arguments that they take.
#[derive(Clone, Copy)]
enum Kind {
    Count,
    /// One property.
    Plain(fn(Column) -> Reducer),
    First,
    Quantile,
    Sample,
}

const REDUCERS: [(&str, Kind); 12] = [
    ("COUNT", Kind::Count),
    ("COUNT_DISTINCT", Kind::Plain(Reducer::CountDistinct)),
    ("COUNT_DISTINCTISH", Kind::Plain(Reducer::EstimateDistinct)),
    ("SUM", Kind::Plain(|it| Reducer::Statistic(Statistic::Sum, it))),
    ("MIN", Kind::Plain(|it| Reducer::Statistic(Statistic::Min, it))),
    ("MAX", Kind::Plain(|it| Reducer::Statistic(Statistic::Max, it))),
    ("AVG", Kind::Plain(|it| Reducer::Statistic(Statistic::Average, it))),
    ("STDDEV", Kind::Plain(|it| Reducer::Statistic(Statistic::Deviation, it))),
    ("TOLIST", Kind::Plain(Reducer::ToList)),
    ("FIRST_VALUE", Kind::First),
    ("QUANTILE", Kind::Quantile),
    ("RANDOM_SAMPLE", Kind::Sample),
];

fn generated_name(reduction: &Reduction) -> Vec<u8> {
    let args = reduction.args.iter().map(without_at).collect::<Vec<_>>().join(&b',');
    [b"__generated_alias", reduction.function, &args].concat().to_ascii_lowercase()
}

fn not_loaded(name: &[u8]) -> Error {
    Code::NoProperty.says(format_args!("Property not loaded nor in pipeline: `{}`", shown(name)))
}
