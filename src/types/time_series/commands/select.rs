//! Reads the series whose labels pass some filters. An answer has all of them, or is an error.

use std::collections::{BTreeMap, VecDeque};

use super::layout::{self, ShownLabels};

use super::{access, range, read, refusal, rules, with_range};
use crate::commands::prelude::*;
use crate::config::Keyword;
use crate::config::time_series::{Aggregator, named};
use crate::types::common::{after_token, has_token, position_of, wrong_arity};
use crate::types::time_series::index::LabelIndex;
use crate::types::time_series::labels::{Filter, Label, Name};
use crate::types::time_series::query::{self, Query, Reading, Row};
use crate::types::time_series::sample::Order;

const MAX_FILTERS: usize = 1024;

pub fn commands() -> Vec<Command> {
    const RANGE: &str = with_range!(
        "",
        " [WITHLABELS | SELECTED_LABELS label...] FILTER filter... [GROUPBY label REDUCE reducer]"
    );
    let row = |name, arity, handler| Command::new(name, arity, handler).flags(READONLY);
    vec![
        row("ts.queryindex", -2, list_keys).doc(
            "1.0.0",
            "filter...",
            "Lists the time series whose labels pass filters.",
        ),
        row("ts.mget", -3, get).doc(
            "1.0.0",
            "[LATEST] [WITHLABELS | SELECTED_LABELS label...] FILTER filter...",
            "Reads the last sample of each time series whose labels pass filters.",
        ),
        row("ts.mrange", -4, |ctx, args| read_ranges(ctx, args, Order::OldestFirst)).doc(
            "1.0.0",
            RANGE,
            "Reads a range of each time series whose labels pass filters, or of groups of them.",
        ),
        row("ts.mrevrange", -4, |ctx, args| read_ranges(ctx, args, Order::NewestFirst)).doc(
            "1.4.0",
            RANGE,
            "As TS.MRANGE, with the newest first.",
        ),
    ]
}

fn list_keys(ctx: &mut Ctx, args: Args) -> CommandResult {
    let keys = select(ctx, &parse_filters(args)?)?;
    ctx.reply.set(keys.len());
    keys.iter().for_each(|key| ctx.reply.bulk(key));
    Ok(Done)
}

fn get(ctx: &mut Ctx, args: Args) -> CommandResult {
    let filters = after_token(args, "FILTER").ok_or_else(|| wrong_arity(ctx.request))?;
    let (labels, wants_latest) = (ShownLabels::parse(args)?, has_token(args, "LATEST"));
    let (keys, limit_bytes) =
        (select_to_read(ctx, &parse_filters(filters)?)?, range::output_limit_bytes(ctx));
    layout::begin_entries(ctx.reply, keys.len());
    for series in keys.iter().filter_map(|key| access::peek(ctx.db, key)) {
        layout::begin_entry(ctx.reply, &series.key, 2);
        labels.reply(ctx.reply, series.labels());
        read::reply_with_last(ctx.reply, ctx.db, series, wants_latest);
        range::check_output(ctx.reply, limit_bytes)?;
    }
    Ok(Done)
}

fn read_ranges(ctx: &mut Ctx, args: Args, order: Order) -> CommandResult {
    let query = &range::parse_query(ctx, args, order)?;
    let mut rest = after_token(args, "FILTER").ok_or(refusal!("missing FILTER argument"))?;
    let labels = ShownLabels::parse(args)?;
    if has_token(args, "GROUPBY") && position_of(args, "GROUPBY") < position_of(args, "FILTER") {
        return Err(refusal!("GROUPBY should always come after filter"));
    }
    let filters = rest.split_off(position_of(rest, "GROUPBY").unwrap_or(rest.len()));
    let filters = filters
        .filter(|it| !it.is_empty())
        .ok_or(refusal!("missing labels for filter argument"))?;
    let filters = parse_filters(filters)?;
    let grouping = (!rest.is_empty()).then(|| Grouping::parse(ctx, rest, query)).transpose()?;

    // Redis aggregates the members of a group from their oldest samples on, whatever the order of the reply.
    let is_turned =
        grouping.is_some() && query.aggregation.is_some() && order == Order::NewestFirst;
    let forwards = is_turned.then(|| Query {
        order: Order::OldestFirst,
        max_rows: usize::MAX,
        ..query.clone()
    });
    let (keys, wants_latest) = (select_to_read(ctx, &filters)?, has_token(args, "LATEST"));
    let limit_bytes = range::output_limit_bytes(ctx);
    let all = keys.iter().filter_map(|key| access::peek(ctx.db, key));
    let readings: Vec<_> = all
        .map(|series| Reading {
            query: forwards.as_ref().unwrap_or(query),
            series,
            latest: rules::latest(ctx.db, series, wants_latest),
        })
        .collect();
    range::check_added_rows(readings.iter().copied())?;
    let mut answer = Answer { reply: ctx.reply, query, labels, limit_bytes };
    match grouping {
        Some(grouping) => answer.groups(&readings, grouping)?,
        None => answer.series(&readings)?,
    }
    Ok(Done)
}

fn parse_filters(args: Args<'_>) -> Result<Vec<Filter<'_>>, Error> {
    if args.len() > MAX_FILTERS {
        return Err(format!("ERR TSDB: a query can have at most {MAX_FILTERS} filters").into());
    }
    let filters: Option<Vec<_>> = args.iter().map(Filter::parse).collect();
    let filters = filters.ok_or(refusal!("failed parsing labels"))?;
    let is_bounded = filters.iter().any(Filter::is_listed);
    is_bounded.then_some(filters).ok_or(refusal!("please provide at least one matcher"))
}

/// The keys, in order.
fn select(ctx: &mut Ctx, filters: &[Filter]) -> Result<Vec<Name>, Error> {
    if ctx.shares_keys_with_other_shards() {
        return Err(refusal!("a query by labels is not supported in a cluster of several shards"));
    }
    let keys = ctx.db.search(|index: &LabelIndex| index.find(filters));
    let may_read = ctx.may_read_any_key() || keys.iter().all(|key| ctx.may_access(key, ACCESS));
    may_read.then_some(keys).ok_or(Error::new(
        "NOPERM TSDB: current user doesn't have read permission to one or more keys that match the specified filter",
    ))
}

/// It counts as a use of each key.
fn select_to_read(ctx: &mut Ctx, filters: &[Filter]) -> Result<Vec<Name>, Error> {
    let keys = select(ctx, filters)?;
    keys.iter().for_each(|key| _ = ctx.db.lookup(Key::new(key)));
    Ok(keys)
}

#[derive(Clone, Copy)]
struct Grouping<'a> {
    label: &'a [u8],
    reducer: Aggregator,
}

impl<'a> Grouping<'a> {
    /// Reads `GROUPBY label REDUCE reducer`.
    fn parse(ctx: &Ctx, args: Args<'a>, query: &Query) -> Result<Self, Error> {
        use Aggregator::{First, Last, TimeWeighted};
        let is_whole = args.len() == 4 && args.skip(2).take_token("REDUCE");
        let words = args.get(1).zip(args.get(3)).filter(|_| is_whole);
        let (label, reducer) = words.ok_or_else(|| wrong_arity(ctx.request))?;
        let reducer = named(reducer).filter(|it| !matches!(it, First | Last | TimeWeighted));
        let reducer = reducer.ok_or(refusal!("Invalid reducer type"))?;
        if query.aggregation.as_ref().is_some_and(|it| it.aggregators.len() > 1) {
            return Err(refusal!("GROUPBY is not allowed when multiple aggregators are specified"));
        }
        Ok(Self { label, reducer })
    }
}

/// The reply to `TS.MRANGE`.
struct Answer<'a> {
    reply: &'a mut Reply,
    query: &'a Query,
    labels: ShownLabels<'a>,
    limit_bytes: usize,
}

impl Answer<'_> {
    fn series(&mut self, readings: &[Reading]) -> Result<(), Error> {
        let aggregators = self.query.aggregation.iter().flat_map(|it| &it.aggregators);
        let names: Vec<_> = aggregators.map(|it| it.keyword().as_bytes()).collect();
        layout::begin_entries(self.reply, readings.len());
        readings.iter().try_for_each(|reading| {
            self.begin(&reading.series.key, reading.series.labels(), &[("aggregators", &names)])?;
            range::reply_with_rows(self.reply, reading.rows(), self.limit_bytes)
        })
    }

    /// Series without the label are left out.
    fn groups(
        &mut self,
        readings: &[Reading],
        Grouping { label, reducer }: Grouping,
    ) -> Result<(), Error> {
        let mut groups = BTreeMap::<&[u8], Vec<Reading>>::new();
        for &reading in readings {
            if let Some(own) = reading.series.labels().iter().find(|own| *own.name == *label) {
                groups.entry(&own.value).or_default().push(reading);
            }
        }
        layout::begin_entries(self.reply, groups.len());
        groups.into_iter().try_for_each(|(value, members)| {
            let keys: Vec<_> = members.iter().map(|member| &*member.series.key).collect();
            let labels = [
                Label::new(label, value),
                Label::new("__reducer__", reducer.keyword()),
                Label::new("__source__", keys.join(&b',')),
            ];
            // In RESP3 the last two have places of their own.
            let is_short = self.reply.is_resp3() && matches!(self.labels, ShownLabels::All);
            let notes = [("reducers", &[reducer.keyword().as_bytes()][..]), ("sources", &keys)];
            self.begin(
                &[label, value].join(&b'='),
                if is_short { &labels[..1] } else { &labels },
                &notes,
            )?;
            let (order, max_rows) = (members[0].query.order, self.query.max_rows);
            let rows =
                query::merge(members.into_iter().map(Reading::rows).collect(), reducer, order);
            if order == self.query.order {
                return range::reply_with_rows(self.reply, rows.take(max_rows), self.limit_bytes);
            }
            let mut newest = VecDeque::new();
            for row in rows {
                newest.push_front(row);
                newest.truncate(max_rows);
                if newest.len() * size_of::<Row>() > self.limit_bytes {
                    return Err(range::TOO_LONG);
                }
            }
            range::reply_with_rows(self.reply, newest.into_iter(), self.limit_bytes)
        })
    }

    /// All of an entry but its rows. Only RESP3 has the notes.
    fn begin(
        &mut self,
        name: &[u8],
        labels: &[Label],
        notes: &[(&str, &[&[u8]])],
    ) -> Result<(), Error> {
        let notes = if self.reply.is_resp3() { notes } else { &[] };
        layout::begin_entry(self.reply, name, 2 + notes.len());
        self.labels.reply(self.reply, labels);
        for &(title, words) in notes {
            self.reply.map(1);
            self.reply.bulk(title);
            self.reply.bulks(words);
        }
        range::check_output(self.reply, self.limit_bytes)
    }
}
