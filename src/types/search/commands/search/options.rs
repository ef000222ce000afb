//! The options of `FT.SEARCH`.

use std::ops::Range as Page;

use crate::config::Config;
use crate::resp::{Args, Error};
use crate::types::search::budget::Budget;
use crate::types::search::errors::{Code, shown, unknown_option};
use crate::types::search::highlight::{MAX_MARK_BYTES, Summary, Tags};
use crate::types::search::options::{self, DEFAULT_COUNT, DIRECTIONS};
use crate::types::search::query::{Bound, Circle, Kind, Query, Range, Request};
use crate::types::search::schema::{Definition, FieldKind};

/// `FILTER` and `GEOFILTER`, each of which nests the query one level deeper.
const MAX_FILTERS: usize = 32;
/// How often `HIGHLIGHT` and `SUMMARIZE` may be given, together.
const MAX_MARKUPS: usize = 32;

pub struct Search<'a> {
    pub text: &'a [u8],
    pub request: Request<'a>,
    filters: Vec<(&'a [u8], Filter)>,
    pub(super) page: Page<usize>,
    /// A field, and whether the order is descending.
    pub(super) sort_by: Option<(&'a [u8], bool)>,
    /// Each is a path or a field, and the name that it gets. `None` for all.
    pub(super) returned: Option<Vec<[&'a [u8]; 2]>>,
    pub(super) tags: Vec<ForFields<'a, Tags<'a>>>,
    pub(super) summaries: Vec<ForFields<'a, Summary<'a>>>,
    pub(super) shown: Shown,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    pub(super) struct Shown: u8 {
        const NOCONTENT = 1;
        const WITHSCORES = 1 << 1;
        const EXPLAINSCORE = 1 << 2;
        const WITHPAYLOADS = 1 << 3;
        const WITHSORTKEYS = 1 << 4;
        /// JSON in RESP3's own types.
        const _EXPANDED = 1 << 5;
    }
}

#[derive(Clone, Copy)]
enum Filter {
    Range(Range),
    Near(Circle),
}

/// A setting, and the fields that it is for. `None` for all.
#[derive(Clone, Copy)]
pub(super) struct ForFields<'a, T>(T, Option<Args<'a>>);

impl<'a, T: Copy> ForFields<'a, T> {
    /// The last that names the field, or else the last that is for all.
    pub fn find(all: &[Self], field: &[u8]) -> Option<T> {
        let own = all.iter().rfind(|it| it.names().any(|name| name == field));
        own.or_else(|| all.iter().rfind(|it| it.1.is_none())).map(|it| it.0)
    }

    /// The fields that it names.
    pub fn names(self) -> impl Iterator<Item = &'a [u8]> {
        self.1.into_iter().flat_map(Args::iter)
    }
}

impl<'a> Search<'a> {
    /// `args` begin with the query.
    pub fn parse(mut args: Args<'a>, config: &Config) -> Result<Self, Error> {
        let (all, text, request) = (args.len(), args.bytes()?, Request::new(config));
        let page = 0..DEFAULT_COUNT.min(config.search_max_search_results);

        let mut search = Self {
            text,
            request,
            filters: Vec::new(),
            page,
            sort_by: None,
            returned: None,
            tags: Vec::new(),
            summaries: Vec::new(),
            shown: Shown::empty(),
        };
        while let Some(option) = args.keyword() {
            let name = str::from_utf8(&option).unwrap_or_default();
            if !search.request.parse_option(name, &mut args)?
                && !search.parse_option(name, &mut args, config)?
            {
                return Err(unknown_option(option.word, all - args.len() - 1));
            }
        }
        if search.shown.contains(Shown::EXPLAINSCORE) && !search.shown.contains(Shown::WITHSCORES) {
            return Err(Code::ParseArgs.says("EXPLAINSCORE must be accompanied with WITHSCORES"));
        }
        Ok(search)
    }

    fn parse_option(
        &mut self,
        name: &str,
        args: &mut Args<'a>,
        config: &Config,
    ) -> Result<bool, Error> {
        let refuse = |text| Err(Code::ParseArgs.says(text));
        let bad_arguments = |error: Error| match error.code() {
            b"SEARCH_PARSE_ARGS" => Code::ParseArgs.says(format_args!("Bad arguments for {name}")),
            _ => error,
        };
        match name {
            "LIMIT" if args.len() < 2 => return refuse("LIMIT requires two arguments"),
            "SORTBY" if args.is_empty() => return refuse("Bad SORTBY arguments"),
            "SORTBY" if self.sort_by.is_some() => {
                return refuse("Multiple SORTBY steps are not allowed");
            }
            "LIMIT" => self.page = parse_page(args, config.search_max_search_results)?,
            "SORTBY" => {
                let field = options::word(args, name)?;
                let is_descending = args.choice(&DIRECTIONS).unwrap_or(false);
                self.sort_by = Some((options::without_at(field), is_descending));
            }
            "RETURN" => self.parse_returned(options::list(args, name)?)?,
            "HIGHLIGHT" | "SUMMARIZE" if self.tags.len() + self.summaries.len() == MAX_MARKUPS => {
                return Err(
                    Code::Limit.says(format_args!("{name} can be given {MAX_MARKUPS} times"))
                );
            }
            "HIGHLIGHT" => self.tags.push(parse_tags(args).map_err(bad_arguments)?),
            "SUMMARIZE" => self.summaries.push(parse_summary(args).map_err(bad_arguments)?),
            "FILTER" if args.len() < 3 => return refuse("FILTER requires 3 arguments"),
            "GEOFILTER" if args.len() < 5 => return refuse("GEOFILTER requires 5 arguments"),
            "FILTER" | "GEOFILTER" if self.filters.len() == MAX_FILTERS => {
                return Err(
                    Code::Limit.says(format_args!("A query is limited to {MAX_FILTERS} filters"))
                );
            }
            "FILTER" => self.filters.push((options::word(args, name)?, parse_range(args)?)),
            "GEOFILTER" => self.filters.push((options::word(args, name)?, parse_circle(args)?)),
            "FORMAT" => {
                let format = args
                    .next_word()
                    .ok_or_else(|| Code::BadValue.says("Need an argument for FORMAT"))?;
                let is_expanded = options::named(&[("STRING", false), ("EXPAND", true)], format)
                    .ok_or_else(|| {
                        Code::ParseArgs
                            .says(format_args!("FORMAT {} is not supported", shown(format)))
                    })?;
                self.shown.set(Shown::_EXPANDED, is_expanded);
            }
            // The count is always exact.
            "WITHCOUNT" | "WITHOUTCOUNT" => {}
            _ => match Shown::from_name(name).filter(|_| !name.starts_with('_')) {
                Some(part) => self.shown |= part,
                None => return Ok(false),
            },
        }
        Ok(true)
    }

    fn parse_returned(&mut self, mut words: Args<'a>) -> Result<(), Error> {
        // It replaces an earlier `RETURN`.
        if words.is_empty() || self.returned.as_ref().is_some_and(Vec::is_empty) {
            self.shown.set(Shown::NOCONTENT, words.is_empty());
        }
        self.returned = Some(Vec::new());
        while let Some(path) = words.next_word() {
            let name = if words.take_token("AS") { words.next_word() } else { Some(path) };
            let name = name.ok_or_else(|| {
                Code::ParseArgs.says("RETURN path AS name - must be accompanied with NAME")
            })?;
            self.returned.get_or_insert_default().push([path, name]);
        }
        Ok(())
    }

    /// Parses the query, and adds the conditions of `FILTER` and `GEOFILTER`.
    pub fn query(&self, definition: &Definition, budget: &Budget) -> Result<Query, Error> {
        let mut query = Query::parse(self.text, definition, &self.request, budget)?;
        for &(name, filter) in &self.filters {
            let kind =
                match (definition.field_named(name).map(|(id, field)| (id, field.kind)), filter) {
                    (Some((id, FieldKind::Numeric)), Filter::Range(range)) => {
                        Kind::Range(id, range.checked(name)?)
                    }
                    (Some((id, FieldKind::Geo)), Filter::Near(circle)) => Kind::Near(id, circle),
                    _ if self.request.dialect == 1 => Kind::Nothing,
                    (Some(_), Filter::Range(_)) => {
                        let name = shown(name);
                        return Err(Code::BadQuery
                            .says(format_args!("Field is not a numeric field, field: {name}")));
                    }
                    _ => {
                        return Err(
                            Code::BadQuery.says(format_args!("Unknown Field '{}'", shown(name)))
                        );
                    }
                };
            query.require(kind.into());
        }
        Ok(query)
    }
}

fn parse_page(args: &mut Args, most: usize) -> Result<Page<usize>, Error> {
    let (Ok(offset), Ok(count)) = (options::count(args, "LIMIT"), options::count(args, "LIMIT"))
    else {
        return Err(Code::ParseArgs.says("LIMIT needs two numeric arguments"));
    };
    options::check_limit(offset, count, most)?;
    Ok(offset..most.min(offset + count))
}

fn parse_range(args: &mut Args) -> Result<Filter, Error> {
    let mut bound = |end| {
        let text = options::word(args, "FILTER")?;
        Bound::parse(text)
            .ok_or_else(|| Code::ParseArgs.says(format_args!("Bad {end} range: {}", shown(text))))
    };
    Ok(Filter::Range(Range { min: bound("lower")?, max: bound("upper")? }))
}

fn parse_circle(args: &mut Args) -> Result<Filter, Error> {
    let numbers = [
        options::number(args, "<lon>")?,
        options::number(args, "<lat>")?,
        options::number(args, "<radius>")?,
    ];
    let unit = options::word(args, "GEOFILTER")?;
    if options::named(&Circle::UNITS_M, unit).is_none() {
        return Err(Code::ParseArgs.says(format_args!("Unknown distance unit {}", shown(unit))));
    }
    Circle::new(numbers, unit).map(Filter::Near)
}

fn parse_fields<'a>(args: &mut Args<'a>) -> Result<Option<Args<'a>>, Error> {
    let fields = args.take_token("FIELDS").then(|| options::list(args, "FIELDS")).transpose()?;
    Ok(fields.filter(|fields| !fields.is_empty()))
}

fn parse_mark<'a>(args: &mut Args<'a>, option: &str) -> Result<&'a [u8], Error> {
    Some(options::word(args, option)?).filter(|mark| mark.len() <= MAX_MARK_BYTES).ok_or_else(
        || Code::Limit.says(format_args!("{option} is limited to {MAX_MARK_BYTES} bytes")),
    )
}

fn parse_tags<'a>(args: &mut Args<'a>) -> Result<ForFields<'a, Tags<'a>>, Error> {
    let (fields, mut tags) = (parse_fields(args)?, Tags { open: b"<b>", close: b"</b>" });
    if args.take_token("TAGS") {
        tags = Tags { open: parse_mark(args, "TAGS")?, close: parse_mark(args, "TAGS")? };
    }
    Ok(ForFields(tags, fields))
}

fn parse_summary<'a>(args: &mut Args<'a>) -> Result<ForFields<'a, Summary<'a>>, Error> {
    let (fields, mut summary) =
        (parse_fields(args)?, Summary { passages: 3, words: 20, separator: b"... " });
    loop {
        if args.take_token("FRAGS") {
            summary.passages = options::count(args, "FRAGS")?;
        } else if args.take_token("LEN") {
            summary.words = options::count(args, "LEN")?;
        } else if args.take_token("SEPARATOR") {
            summary.separator = parse_mark(args, "SEPARATOR")?;
        } else {
            return Ok(ForFields(summary, fields));
        }
    }
}
