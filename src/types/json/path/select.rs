//! Finds the values that a path stands for, in the order in which Redis gives them.

use std::cmp::Ordering;
use std::mem;

use smallvec::SmallVec;

use super::compare::{Numbers, Patterns, are_equal, order};
use super::syntax::{Condition, Operand, Operator, Path, Step};
use crate::types::json::limits::{Budget, Limit};
use crate::types::json::store::{Place, ROOT, Value};

impl Path<'_> {
    #[inline]
    pub fn is_static(&self) -> bool {
        self.steps.iter().all(Step::is_static)
    }

    /// For a static path: the place of the value that its last step is taken from.
    pub fn place_of_container(&self, root: Value) -> Option<Place> {
        let mut place = Place::from_slice(ROOT);
        follow(self.steps.split_last()?.1, root, |index| place.push(index as u32)).map(|_| place)
    }

    /// Calls `visit` with each match and its place.
    #[inline]
    pub fn select<'v>(
        &self,
        root: Value<'v>,
        budget: &mut Budget,
        mut visit: impl FnMut(Value<'v>, &[u32], &mut Budget) -> Result<(), Limit>,
    ) -> Result<(), Limit> {
        if self.is_static() {
            let mut place = Place::from_slice(ROOT);
            let found = follow(&self.steps, root, |index| place.push(index as u32));
            return found.map_or(Ok(()), |value| visit(value, &place, budget));
        }
        Search::new(root, budget)
            .run(&self.steps, root, &mut |value, place, budget| Ok(visit(value, place, budget)?))
    }

    #[inline]
    pub fn first<'v>(
        &self,
        root: Value<'v>,
        budget: &mut Budget,
    ) -> Result<Option<Value<'v>>, Limit> {
        if self.is_static() {
            return Ok(follow(&self.steps, root, drop));
        }
        Search::new(root, budget).first(&self.steps, root)
    }
}

impl Step<'_> {
    /// For a static step. As in Redis, an index before the start of an array stands for its first element.
    #[inline]
    fn member_of<'v>(&self, value: Value<'v>) -> Option<(usize, Value<'v>)> {
        match *self {
            Self::Name(ref name) => value.find(name.as_bytes()),
            Self::Index(index) if value.is_array() => {
                let index = resolve(index, value);
                Some((index, value.get(index)?))
            }
            _ => None,
        }
    }
}

/// The one match of static steps.
#[inline]
fn follow<'v>(
    steps: &[Step],
    root: Value<'v>,
    mut visit_index: impl FnMut(usize),
) -> Option<Value<'v>> {
    steps.iter().try_fold(root, |value, step| {
        let (index, member) = step.member_of(value)?;
        visit_index(index);
        Some(member)
    })
}

fn resolve(index: i64, array: Value) -> usize {
    usize::try_from(index)
        .unwrap_or_else(|_| array.len().saturating_sub(index.unsigned_abs() as usize))
}

/// Why a search ends early.
enum Stop {
    Satisfied,
    Over(Limit),
}

impl From<Limit> for Stop {
    fn from(limit: Limit) -> Self {
        Self::Over(limit)
    }
}

type Visit<'f, 'v> = &'f mut dyn FnMut(Value<'v>, &[u32], &mut Budget) -> Result<(), Stop>;

struct Search<'b, 'v> {
    root: Value<'v>,
    budget: &'b mut Budget,
    place: Place,
    patterns: Patterns,
}

impl<'b, 'v> Search<'b, 'v> {
    fn new(root: Value<'v>, budget: &'b mut Budget) -> Self {
        Self { root, budget, place: Place::new(), patterns: Patterns::default() }
    }

    /// A filter runs searches of its own within the one for its path.
    fn run(&mut self, steps: &[Step], start: Value<'v>, visit: Visit<'_, 'v>) -> Result<(), Limit> {
        let outer_place = mem::replace(&mut self.place, Place::from_slice(ROOT));
        let outcome = self.walk(steps, start, visit);
        self.place = outer_place;
        if let Err(Stop::Over(limit)) = outcome { Err(limit) } else { Ok(()) }
    }

    fn first(&mut self, steps: &[Step], start: Value<'v>) -> Result<Option<Value<'v>>, Limit> {
        let mut first = None;
        self.run(steps, start, &mut |value, _, _| {
            first = Some(value);
            Err(Stop::Satisfied)
        })?;
        Ok(first)
    }

    fn walk(&mut self, steps: &[Step], value: Value<'v>, visit: Visit<'_, 'v>) -> Result<(), Stop> {
        self.budget.spend_steps(1)?;
        let [step, rest @ ..] = steps else { return visit(value, &self.place, self.budget) };
        if value.kind().is_none() {
            return Ok(());
        }
        let mut members = value.members().map(|(_, member)| member).enumerate();
        match step {
            Step::Name(_) | Step::Index(_) => self.pick(step, rest, value, visit),
            Step::List(items) => {
                items.iter().try_for_each(|item| self.pick(item, rest, value, visit))
            }
            Step::Slice { .. } if value.is_object() => Ok(()),
            &Step::Slice { start, end, stride } => {
                let indexes = (resolve(start, value)..resolve(end, value)).step_by(stride);
                let members = value.members().skip(resolve(start, value)).step_by(stride);
                self.budget.spend_steps(value.lookup_steps())?;
                indexes
                    .zip(members)
                    .try_for_each(|(index, (_, it))| self.enter(rest, (index, it), visit))
            }
            Step::All => members.try_for_each(|member| self.enter(rest, member, visit)),
            Step::Descend => {
                self.walk(rest, value, visit)?;
                members.try_for_each(|member| self.enter(steps, member, visit))
            }
            Step::Filter(condition) => {
                members.try_for_each(|member| match self.holds(condition, member.1)? {
                    true => self.enter(rest, member, visit),
                    false => Ok(()),
                })
            }
        }
    }

    fn pick(
        &mut self,
        step: &Step,
        rest: &[Step],
        value: Value<'v>,
        visit: Visit<'_, 'v>,
    ) -> Result<(), Stop> {
        let name_steps = if let Step::Name(name) = step { name.len() / 8 } else { 0 };
        self.budget.spend_steps(value.lookup_steps() + name_steps)?;
        step.member_of(value).map_or(Ok(()), |member| self.enter(rest, member, visit))
    }

    fn enter(
        &mut self,
        steps: &[Step],
        (index, member): (usize, Value<'v>),
        visit: Visit<'_, 'v>,
    ) -> Result<(), Stop> {
        self.place.push(index as u32);
        self.walk(steps, member, visit)?;
        self.place.pop();
        Ok(())
    }

    fn holds(&mut self, condition: &Condition, current: Value<'v>) -> Result<bool, Limit> {
        match condition {
            Condition::Any(parts) => self.any_is(true, parts, current),
            Condition::All(parts) => {
                self.any_is(false, parts, current).map(|has_failed| !has_failed)
            }
            Condition::Exists(Operand::Literal(_)) => self.budget.spend_steps(1).map(|()| true),
            Condition::Exists(Operand::Current(steps)) => Ok(self.first(steps, current)?.is_some()),
            Condition::Exists(Operand::Root(steps)) => Ok(self.first(steps, self.root)?.is_some()),
            Condition::Compare(left, operator, right) => {
                let (left, right) = (self.values(left, current)?, self.values(right, current)?);
                let is_negated = *operator == Operator::NotEqual;
                for (&left, &right) in
                    left.iter().flat_map(|left| right.iter().map(move |it| (left, it)))
                {
                    if self.compare(left, *operator, right)? {
                        return Ok(!is_negated);
                    }
                }
                Ok(is_negated)
            }
        }
    }

    fn any_is(
        &mut self,
        wanted: bool,
        conditions: &[Condition],
        current: Value<'v>,
    ) -> Result<bool, Limit> {
        for condition in conditions {
            if self.holds(condition, current)? == wanted {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn values<'o>(
        &mut self,
        operand: &'o Operand,
        current: Value<'v>,
    ) -> Result<SmallVec<[Value<'o>; 1]>, Limit>
    where
        'v: 'o,
    {
        let (steps, start) = match operand {
            Operand::Literal(literal) => return Ok([literal.value()].into()),
            Operand::Current(steps) => (steps, current),
            Operand::Root(steps) => (steps, self.root),
        };
        let mut values = SmallVec::new();
        self.run(steps, start, &mut |value, _, _| {
            values.push(value);
            Ok(())
        })?;
        Ok(values)
    }

    /// `!=` asks whether no pair is equal, so for one pair it is `==`.
    fn compare(&mut self, left: Value, operator: Operator, right: Value) -> Result<bool, Limit> {
        let accepts: fn(Ordering) -> bool = match operator {
            Operator::Equal | Operator::NotEqual => {
                return are_equal(left, right, Numbers::ByValue, self.budget);
            }
            Operator::Matches => {
                self.budget.spend_steps(1)?;
                let (Some(text), Some(pattern)) = (left.string(), right.string()) else {
                    return Ok(false);
                };
                return self.patterns.is_match(text, pattern, self.budget);
            }
            Operator::Less => Ordering::is_lt,
            Operator::LessOrEqual => Ordering::is_le,
            Operator::Greater => Ordering::is_gt,
            Operator::GreaterOrEqual => Ordering::is_ge,
        };
        Ok(order(left, right, self.budget)?.is_some_and(accepts))
    }
}
