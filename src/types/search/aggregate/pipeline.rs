//! Runs the steps. Rows pass through them one at a time, and only a sort or a grouping holds many.

use std::ops::Range;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::allowance::{Allowance, Stop};
use super::documents::Documents;
use super::group::Groups;
use super::input::{Hits, Input};
use super::row::Row;
use super::sort::Sorter;
use super::step::{Plan, Step};

/// What one step has done.
#[derive(Clone, Copy, Default)]
struct Tally {
    taken: usize,
    given: usize,
    /// Only in a profile.
    time: Duration,
}

#[derive(Default)]
pub struct Options {
    /// Whether a filter sees the rows beyond a limit too, so that the total is exact.
    pub counts_all: bool,
    pub is_timed: bool,
    /// Why the hits may be incomplete.
    pub warning: Option<&'static str>,
}

pub struct Pipeline {
    plan: Plan,
    stream: Stream,
}

/// The rows on their way to the next step that holds them, or to the reply.
struct Stream {
    options: Options,
    input: Input,
    /// The step that the input goes to. Those before it have ended.
    first_step: usize,
    tallies: Vec<Tally>,
    /// The rows before the last limit, less those that have been filtered out so far.
    total: usize,
    /// Whether keys may have changed since the query.
    is_detached: bool,
}

impl Pipeline {
    pub fn new(plan: Plan, hits: Hits, options: Options) -> Self {
        let (input, tallies) = (Input::Hits(hits), vec![Tally::default(); plan.steps.len()]);
        let total = input.len();
        Self {
            plan,
            stream: Stream { options, input, first_step: 0, tallies, total, is_detached: false },
        }
    }

    pub fn names(&self) -> &[Bytes] {
        &self.plan.names
    }

    pub fn total(&self) -> usize {
        self.stream.total
    }

    pub fn is_done(&self) -> bool {
        self.stream.input.len() == 0
    }

    pub fn warning(&self) -> Option<&'static str> {
        self.stream.options.warning
    }

    /// Each step with its time, and the rows that it has given.
    pub fn tallies(&self) -> impl Iterator<Item = (&'static str, Duration, usize)> {
        let steps = self.plan.steps.iter().zip(&self.stream.tallies);
        steps.map(|(step, tally)| (step.name(), tally.time, tally.given))
    }

    /// Makes it fit for a cursor. Returns the bytes of the rows that are left.
    pub fn detach(&mut self, documents: Documents) -> usize {
        self.stream.is_detached = true;
        self.stream.input.detach(documents)
    }

    /// After an error it must not be called again.
    pub fn next(
        &mut self,
        documents: Documents,
        allowance: &Allowance,
    ) -> Result<Option<Row>, Stop> {
        let Self { plan, stream } = self;
        for at in stream.first_step..plan.steps.len() {
            if let Some(rows) = stream.gather(plan, at, documents, allowance)? {
                stream.tallies[at].given = rows.len();
                (stream.input, stream.first_step) = (Input::Rows(rows.into()), at + 1);
            }
        }
        stream.pull(plan, stream.first_step..plan.steps.len(), documents, allowance)
    }
}

impl Stream {
    /// Runs the step to its end, if it is one that needs all rows.
    fn gather(
        &mut self,
        plan: &Plan,
        at: usize,
        documents: Documents,
        allowance: &Allowance,
    ) -> Result<Option<Vec<Row>>, Stop> {
        let before = self.first_step..at;
        match &plan.steps[at] {
            Step::Sort(keys, page) => {
                let mut sorter = Sorter::new(page.end);
                while let Some(row) = self.pull(plan, before.clone(), documents, allowance)? {
                    self.timed(at, |_| sorter.add(keys, row, allowance))?;
                }
                self.timed(at, |_| sorter.finish(page.offset, allowance)).map(Some)
            }
            Step::Group(grouping) => {
                let mut groups = Groups::default();
                while let Some(row) = self.pull(plan, before.clone(), documents, allowance)? {
                    self.timed(at, |_| groups.add(grouping, &row, allowance))?;
                }
                let rows = self.timed(at, |_| groups.finish(grouping, allowance))?;
                self.total = rows.len();
                Ok(Some(rows))
            }
            _ => Ok(None),
        }
    }

    /// The next row that passes these steps.
    fn pull(
        &mut self,
        plan: &Plan,
        steps: Range<usize>,
        documents: Documents,
        allowance: &Allowance,
    ) -> Result<Option<Row>, Stop> {
        /// The cost of making a row and looking up its key, in the budget's steps.
        const ROW_COST: usize = 64;
        'rows: while let Some(mut row) = self.input.next(documents) {
            allowance.budget.spend(ROW_COST + steps.len())?;
            if self.is_detached && row.key.as_ref().is_some_and(|key| !documents.has(key)) {
                self.total -= 1;
                continue;
            }
            for at in steps.clone() {
                if !self.timed(at, |this| this.pass(plan, at, &mut row, documents, allowance))? {
                    continue 'rows;
                }
                self.tallies[at].given += 1;
            }
            return Ok(Some(row));
        }
        Ok(None)
    }

    /// Whether the row goes on.
    fn pass(
        &mut self,
        plan: &Plan,
        at: usize,
        row: &mut Row,
        documents: Documents,
        allowance: &Allowance,
    ) -> Result<bool, Stop> {
        self.tallies[at].taken += 1;
        match &plan.steps[at] {
            Step::Load(loads) => documents.load(row, loads, allowance)?,
            Step::LoadAll(settled) => documents.load_all(
                row,
                (&plan.document_names, settled),
                plan.shows_all_matches,
                allowance,
            )?,
            &Step::Copy { from, to } => {
                row.get(from).cloned().into_iter().for_each(|it| row.set(to, it))
            }
            Step::Apply(formula, column) => {
                row.set(*column, formula.evaluate(row, allowance)?);
                allowance.charge(row.size_bytes())?;
            }
            Step::Filter(formula) => {
                let passes = formula.evaluate(row, allowance)?.is_true();
                self.total -= usize::from(!passes);
                return Ok(passes);
            }
            Step::Limit(page) => {
                let place = self.tallies[at].taken;
                let is_filtered = || {
                    plan.steps[self.first_step..at].iter().any(|it| matches!(it, Step::Filter(_)))
                };
                if place >= page.end
                    && !((self.options.counts_all || page.end == 0) && is_filtered())
                {
                    self.input = Input::Rows([].into());
                }
                return Ok(place > page.offset && place <= page.end);
            }
            Step::Sort(..) | Step::Group(_) => {}
        }
        Ok(true)
    }

    fn timed<T>(&mut self, at: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let started_at = self.options.is_timed.then(Instant::now);
        let result = work(self);
        self.tallies[at].time += started_at.map_or(Duration::ZERO, |at| at.elapsed());
        result
    }
}
