//! `SORT`: orders the elements of a list, set or sorted set, by themselves or by other keys.

use std::cell::LazyCell;
use std::cmp::Ordering;
use std::ops::Range;

use super::indices::Limit;
use super::list;
use super::prelude::*;
use crate::base::number::parse_f64_loosely;
use crate::base::slot::Slot;
use crate::collections::End;
use crate::collections::packed::{Item, Packed};
use crate::keyspace::{Keyspace, Reach, WrongType};
use crate::spec::FoundKeys;
use crate::value::{List, Value};

pub fn commands() -> Vec<Command> {
    let (source, patterns) = (KeySpec::at(1, RO | ACCESS), KeySpec::unknown(RO | ACCESS));
    vec![
        Command::new("sort", -2, |ctx, args| sort(ctx, args, true))
            .flags(WRITE | DENY_OOM)
            .dangerous()
            .keys(source)
            .keys(patterns)
            .keys(KeySpec::unknown(OW | UPDATE))
            .find_keys(source_and_destination)
            .doc(
                "1.0.0",
                "key [BY pattern] [LIMIT offset:int count:int] [GET pattern]... [ASC | DESC] \
                 [ALPHA] [STORE destination:key]",
                "Orders a collection's elements, and lists or stores them.",
            ),
        Command::new("sort_ro", -2, |ctx, args| sort(ctx, args, false))
            .flags(READONLY)
            .dangerous()
            .keys(source)
            .keys(patterns)
            .find_keys(|_| vec![(1, RO | ACCESS)])
            .doc(
                "7.0.0",
                "key [BY pattern] [LIMIT offset:int count:int] [GET pattern]... [ASC | DESC] \
                 [ALPHA]",
                "Orders a collection's elements and lists them.",
            ),
    ]
}

/// The keys of a request, which need not be valid. The last `STORE` counts.
fn source_and_destination(request: Args) -> FoundKeys {
    let (mut options, mut destination) = (request.skip(2), None);
    while let Some(option) = options.keyword() {
        if &*option == b"STORE" && !options.is_empty() {
            destination = Some((request.len() - options.len(), OW | UPDATE));
        }
        options = options.skip(match &*option {
            b"LIMIT" => 2,
            b"BY" | b"GET" | b"STORE" => 1,
            _ => 0,
        });
    }
    [(1, RO | ACCESS)].into_iter().chain(destination).collect()
}

/// What the argument of `BY` or `GET` names for each element.
#[derive(Clone, Copy)]
enum Pattern<'a> {
    Element,
    Nothing,
    /// The key that has the element between these parts, and perhaps a field of that hash.
    Key {
        prefix: &'a [u8],
        suffix: &'a [u8],
        field: Option<&'a [u8]>,
    },
}

impl<'a> Pattern<'a> {
    fn parse(text: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', text) else {
            return if text == b"#" { Self::Element } else { Self::Nothing };
        };
        let (prefix, rest) = (&text[..star], &text[star + 1..]);
        match memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(arrow) => {
                Self::Key { prefix, suffix: &rest[..arrow], field: Some(&rest[arrow + 2..]) }
            }
            None => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    /// Shows `receive` the text that the pattern names. A key of another type counts as missing.
    fn fetch<R>(
        self,
        db: &mut Keyspace,
        element: Item,
        receive: impl FnOnce(Option<&[u8]>) -> R,
    ) -> R {
        let (name, field) = match self {
            Self::Element => return receive(Some(&element.text())),
            Self::Nothing => return receive(None),
            Self::Key { prefix, suffix, field } => {
                ([prefix, &element.text(), suffix].concat(), field)
            }
        };
        let key = Key::new(&name);
        let Some(field) = field else {
            return receive(db.read_string(key).unwrap_or(None).as_deref());
        };
        let hash = db.read_hash(key, Reach::Field(field)).unwrap_or(None);
        receive(hash.and_then(|hash| hash.get(field)).map(|field| field.value.text()).as_deref())
    }
}

struct Options<'a> {
    /// `None` leaves the elements in the order of their collection.
    by: Option<Pattern<'a>>,
    as_text: bool,
    from: End,
    limit: Limit,
    gets: Vec<Pattern<'a>>,
    destination: Option<Key<'a>>,
}

impl<'a> Options<'a> {
    fn parse(ctx: &Ctx, source: Key, mut args: Args<'a>, may_store: bool) -> Result<Self, Error> {
        let may_read_any_key = LazyCell::new(|| ctx.may_read_any_key());
        let check_access = |option, pattern: &[u8]| {
            let is_local = || pattern == b"#" || Slot::of_pattern(pattern) == Some(source.slot());
            let cause = match *may_read_any_key {
                _ if !is_local() && ctx.is_refused_in_cluster() => {
                    "in Cluster mode when keys formed by the pattern may be in different slots"
                }
                true => return Ok(()),
                false => "due to insufficient ACL permissions",
            };
            Err(format!("ERR {option} option of SORT denied {cause}."))
        };
        let mut options = Self {
            by: Some(Pattern::Element),
            as_text: false,
            from: End::Front,
            limit: Limit::NONE,
            gets: Vec::new(),
            destination: None,
        };
        while let Some(option) = args.keyword() {
            match &*option {
                b"ASC" => options.from = End::Front,
                b"DESC" => options.from = End::Back,
                b"ALPHA" => options.as_text = true,
                b"LIMIT" => options.limit = Limit::parse(&mut args)?,
                b"GET" => {
                    let text = args.bytes()?;
                    options.gets.push(Pattern::parse(text));
                    check_access("GET", text)?;
                }
                b"STORE" if may_store => options.destination = Some(args.key()?),
                b"BY" => {
                    let text = args.bytes()?;
                    let pattern = Pattern::parse(text);
                    let reads_keys = matches!(pattern, Pattern::Key { .. });
                    if reads_keys {
                        check_access("BY", text)?;
                    }
                    options.by = options.by.and(reads_keys.then_some(pattern));
                }
                _ => return Err(errors::SYNTAX),
            }
        }
        options.limit.offset = options.limit.offset.max(0);
        if options.gets.is_empty() {
            options.gets.push(Pattern::Element);
        }
        Ok(options)
    }
}

fn sort(ctx: &mut Ctx, mut args: Args, may_store: bool) -> CommandResult {
    let key = args.key()?;
    let mut options = Options::parse(ctx, key, args, may_store)?;
    let is_nested = !ctx.stands_alone();
    let source = ctx.db.lookup(key).map(|entry| entry.value().ok_or(WrongType)).transpose()?;
    // A set's own order differs from server to server. It must not reach stored data, which it
    // also could by way of a script.
    if options.by.is_none()
        && matches!(source, Some(Value::Set(_)))
        && (options.destination.is_some() || is_nested)
    {
        (options.by, options.as_text) = (Some(Pattern::Element), true);
    }
    let copy =
        source.map(|source| copy_elements(source, &options)).transpose()?.unwrap_or_default();
    let elements = match options.by {
        Some(by) => ordered(ctx.db, &copy, by, &options)?,
        None => copy.iter().collect(),
    };

    let count = elements.len() * options.gets.len();
    let cells =
        elements.iter().flat_map(|&element| options.gets.iter().map(move |get| (element, get)));
    let Some(destination) = options.destination else {
        ctx.reply.array(count);
        cells.for_each(|(element, get)| {
            get.fetch(ctx.db, element, |text| ctx.reply.bulk_or_null(text))
        });
        return Ok(Done);
    };
    let (mut stored, limits) = (List::default(), list::limits(ctx.node));
    for (element, get) in cells {
        get.fetch(ctx.db, element, |text| stored.push(End::Back, text.unwrap_or_default(), limits));
    }
    ctx.db.store(destination, stored, Event::list("sortstore"));
    ctx.reply.int(count);
    Ok(Done)
}

/// Copies all elements if they are to be sorted, or else those of the result, in its order.
/// Looking up other keys meanwhile may change the keyspace, so the collection cannot stay borrowed.
fn copy_elements(source: &Value, options: &Options) -> Result<Packed, WrongType> {
    let (from, limit) = match options.by {
        Some(_) => (End::Front, Limit::NONE),
        None => (options.from, options.limit),
    };
    let wanted = limit.within(source.len());
    let range = from.place(wanted.clone(), 0..source.len());
    match source {
        Value::List(list) => Ok(list.copy(from, range)),
        Value::SortedSet(set) => {
            Ok(from.walk(set.range(range)).map(|(member, _)| member).collect())
        }
        Value::Set(set) => Ok(set.iter().take(wanted.end).skip(wanted.start).collect()),
        _ => Err(WrongType),
    }
}

/// The elements of the result, in order.
fn ordered<'a>(
    db: &mut Keyspace,
    elements: &'a Packed,
    by: Pattern,
    options: &Options,
) -> Result<Vec<Item<'a>>, Error> {
    let (wanted, elements) = (options.limit.within(elements.len()), elements.iter());
    Ok(match by {
        Pattern::Element if options.as_text => {
            select(elements.map(|element| ((), element)).collect(), wanted, options.from)
        }
        _ if options.as_text => {
            let weigh = |element| (by.fetch(db, element, |text| text.map(Vec::from)), element);
            select(elements.map(weigh).collect(), wanted, options.from)
        }
        _ => {
            let weigh = |element| match (by, element) {
                (Pattern::Element, Item::Int(number)) => Ok((number as f64, element)),
                _ => Ok((by.fetch(db, element, numeric_weight)?, element)),
            };
            select(elements.map(weigh).collect::<Result<_, Error>>()?, wanted, options.from)
        }
    })
}

fn numeric_weight(text: Option<&[u8]>) -> Result<f64, Error> {
    let number = parse_f64_loosely(text.unwrap_or_default()).filter(|number| number.is_in_range);
    Ok(number.ok_or(Error::new("ERR One or more scores can't be converted into double"))?.value)
}

/// Orders by weight and then by element, but only as far as the `wanted` places need it.
fn select<Weight: PartialOrd>(
    mut weighed: Vec<(Weight, Item)>,
    wanted: Range<usize>,
    from: End,
) -> Vec<Item> {
    let compare = |left: &(Weight, Item), right: &(Weight, Item)| {
        let by_weight = left.0.partial_cmp(&right.0).unwrap_or(Ordering::Equal);
        let order = by_weight.then_with(|| left.1.text().cmp(&right.1.text()));
        if from == End::Front { order } else { order.reverse() }
    };
    if wanted.end < weighed.len() {
        weighed.select_nth_unstable_by(wanted.end, compare);
        weighed.truncate(wanted.end);
    }
    weighed.sort_unstable_by(compare);
    weighed.drain(wanted).map(|(_, element)| element).collect()
}
