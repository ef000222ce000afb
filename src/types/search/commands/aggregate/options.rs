//! The options of `FT.AGGREGATE`, and the pipeline that they make.

use std::time::Duration;

use crate::config::Config;
use crate::resp::{Args, Error};
use crate::types::search::aggregate::{
    self, Allowance, Clauses, Documents, Hits, Options, Pipeline, SCORE,
};
use crate::types::search::errors::{unknown_option, unsupported};
use crate::types::search::expression::Value;
use crate::types::search::options;
use crate::types::search::profile::Profile;
use crate::types::search::query::{Answer, Query, Request};

const DEFAULT_READ_ROWS: usize = 1000;

pub struct Aggregation<'a> {
    text: &'a [u8],
    pub request: Request<'a>,
    pub(super) clauses: Clauses<'a>,
    adds_scores: bool,
    counts_all: bool,
    pub cursor: Option<CursorOptions>,
}

#[derive(Clone, Copy)]
pub struct CursorOptions {
    pub count: usize,
    pub max_idle: Duration,
}

impl<'a> Aggregation<'a> {
    /// `args` begin with the query.
    pub fn parse(mut args: Args<'a>, config: &Config) -> Result<Self, Error> {
        let (all, text, request) = (args.len(), args.bytes()?, Request::new(config));
        let clauses = Clauses::new(config.search_max_aggregate_results);
        let mut this =
            Self { text, request, clauses, adds_scores: false, counts_all: false, cursor: None };
        while let Some(option) = args.keyword() {
            match str::from_utf8(&option).unwrap_or_default() {
                "ADDSCORES" => this.adds_scores = true,
                "WITHCOUNT" => this.counts_all = true,
                "WITHOUTCOUNT" => this.counts_all = false,
                "WITHCURSOR" => this.cursor = Some(parse_cursor(&mut args, config)?),
                "FORMAT" if args.take_token("STRING") => {}
                "FORMAT" => {
                    return Err(unsupported("another FORMAT than STRING in an aggregation"));
                }
                "WITHSCORES" => {
                    return Err(unsupported("WITHSCORES in an aggregation. Use ADDSCORES"));
                }
                name if this.request.parse_option(name, &mut args)?
                    || this.clauses.read(&option, &mut args)? => {}
                _ => return Err(unknown_option(option.word, all - args.len() - 1)),
            }
        }
        Ok(this)
    }

    /// Runs the query, and none of the steps yet.
    pub(super) fn start(
        &self,
        Documents { db, index }: Documents,
        allowance: &Allowance,
        profile: &mut Profile,
    ) -> Result<Pipeline, Error> {
        let (request, budget) = (&self.request, allowance.budget);
        let query = Query::parse(self.text, index.definition(), request, budget)?;
        profile.note_parsed(&query);
        let answer = Answer::find(&query, index, request, budget)?;
        let scores =
            self.adds_scores.then(|| answer.scores(&answer.docs, request, db)).transpose()?;
        profile.note("Index", answer.docs.len() as usize);

        let distance_names = answer.distances.iter().map(|distances| &*distances.name);
        let given: Vec<_> = distance_names.chain(self.adds_scores.then_some(SCORE)).collect();
        let plan = aggregate::plan(&self.clauses, &given, index.definition(), request.dialect)?;
        let mut docs: Vec<_> = answer.docs.iter().zip(0u32..).collect();
        if let Some(nearest) = answer.distances.last().filter(|_| query.nearest.is_some()) {
            docs.sort_by_cached_key(|(doc, _)| nearest.by_doc.get(doc).copied().map(Value::Number));
        }
        let (mut hits, reads_terms) = (Hits::default(), plan.reads_terms());
        for (doc, place) in docs {
            budget.spend(1 + given.len())?;
            let distances = answer.distances.iter().map(|it| it.by_doc.get(&doc).copied());
            hits.push(doc, distances.chain(scores.as_ref().map(|it| Some(it[place as usize]))));
            if reads_terms {
                let terms =
                    Value::List(answer.matched_terms(doc)?.iter().map(Value::text).collect());
                allowance.hold(terms.size_bytes())?;
                hits.push_terms(terms);
            }
        }
        profile.note_planned();
        let options = Options {
            counts_all: self.counts_all,
            is_timed: profile.is_on(),
            warning: answer.warning,
        };
        Ok(Pipeline::new(plan, hits, options))
    }
}

fn parse_cursor(args: &mut Args, config: &Config) -> Result<CursorOptions, Error> {
    let (mut count, mut max_idle_ms) = (DEFAULT_READ_ROWS, config.search_cursor_max_idle_ms);
    loop {
        if args.take_token("COUNT") {
            count = options::positive(args, "COUNT")?;
        } else if args.take_token("MAXIDLE") {
            max_idle_ms =
                config.search_cursor_max_idle_ms.min(options::positive(args, "MAXIDLE")? as u64);
        } else {
            return Ok(CursorOptions { count, max_idle: Duration::from_millis(max_idle_ms) });
        }
    }
}
