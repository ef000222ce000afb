//! Reads one field of a schema.

use std::ops::RangeInclusive;

use super::definition::KeyType;
use super::field::{
    DEFAULT_EPSILON, ELEMENTS, Field, FieldFlags, FieldKind, METRICS, SURFACES, VectorField,
};
use crate::collections::vectors::Algorithm;
use crate::resp::{Args, Error};
use crate::types::json::lookup;
use crate::types::search::errors::{Code, shown, unsupported};
use crate::types::search::options::{self, named};
use crate::types::search::shapes::Surface;

const DIMENSIONS: RangeInclusive<usize> = 1..=65_536;
/// These bound the memory of a vector's links, and the time that it takes to add one.
const LINKS: RangeInclusive<usize> = 2..=512;
const CONSTRUCTION_CANDIDATES: RangeInclusive<usize> = 1..=4096;

impl Field {
    pub(super) fn parse(args: &mut Args, key_type: KeyType) -> Result<Self, Error> {
        let path = args.bytes()?;
        let name = if args.take_token("AS") { options::word(args, "AS")? } else { path };
        let kind = parse_kind(args, name, key_type)?;
        if key_type == KeyType::Json && !lookup::is_valid_path(path) {
            let (path, name) = (shown(path), shown(name));
            return Err(
                Code::BadPath.says(format_args!("Invalid JSONPath '{path}' in attribute '{name}'"))
            );
        }
        let mut field =
            Self { path: path.into(), name: name.into(), kind, flags: FieldFlags::empty() };
        while field.parse_option(args)? {}
        if field.has(FieldFlags::NOINDEX | FieldFlags::INDEXMISSING) {
            return Err(Code::ParseArgs.says(format_args!(
                "'Field `{}` cannot be defined with both `NOINDEX` and `INDEXMISSING`",
                shown(name)
            )));
        }
        let sorts_as_it_is = key_type == KeyType::Json
            || field.has(FieldFlags::CASESENSITIVE)
            || kind == FieldKind::Numeric;
        if sorts_as_it_is && field.has(FieldFlags::SORTABLE) {
            field.flags |= FieldFlags::UNF;
        }
        Ok(field)
    }

    /// Returns whether the next word was an option of this field, rather than the next field.
    fn parse_option(&mut self, args: &mut Args) -> Result<bool, Error> {
        let mut rest = *args;
        let Some(option) = rest.keyword() else { return Ok(false) };
        let name = str::from_utf8(&option).unwrap_or_default();
        // In Redis only these may follow one another, so a field that comes next may be called `weight`.
        let last = FieldFlags::SORTABLE | FieldFlags::UNF | FieldFlags::NOINDEX;
        if self.flags.intersects(last)
            && FieldFlags::from_name(name).is_none_or(|it| !last.contains(it))
            && follows_path(rest)
        {
            return Ok(false);
        }
        match (name, &mut self.kind) {
            ("WEIGHT", FieldKind::Text { weight, .. }) => {
                *weight = options::number(&mut rest, "weight")?
            }
            ("PHONETIC", FieldKind::Text { is_phonetic, .. }) => {
                // All four are the same algorithm, in Redis too.
                *is_phonetic = matches!(
                    options::word(&mut rest, name)?,
                    b"dm:en" | b"dm:fr" | b"dm:pt" | b"dm:es"
                );
                if !*is_phonetic {
                    return Err(Code::BadQuery
                        .says("Matcher Format: PHONETIC takes dm:en, dm:fr, dm:pt or dm:es"));
                }
            }
            ("SEPARATOR", FieldKind::Tag { separator }) => match options::word(&mut rest, name)? {
                &[byte @ 1..=u8::MAX] => *separator = Some(byte),
                other => {
                    return Err(Code::ParseArgs.says(format_args!(
                        "Tag separator must be a single character. Got `{}`",
                        shown(other)
                    )));
                }
            },
            _ => match FieldFlags::from_name(name).filter(|&flag| self.can_have(flag)) {
                Some(flag) => self.flags |= flag,
                None => return Ok(false),
            },
        }
        *args = rest;
        Ok(true)
    }

    fn can_have(&self, flag: FieldFlags) -> bool {
        let of_strings = FieldFlags::WITHSUFFIXTRIE | FieldFlags::INDEXEMPTY;
        let mut possible = match self.kind {
            FieldKind::Text { .. } => FieldFlags::NOSTEM | of_strings,
            FieldKind::Tag { .. } => FieldFlags::CASESENSITIVE | of_strings,
            FieldKind::Numeric | FieldKind::Geo | FieldKind::Shape(_) => FieldFlags::empty(),
            FieldKind::Vector(_) => return flag == FieldFlags::INDEXMISSING,
        };
        possible |= FieldFlags::SORTABLE | FieldFlags::NOINDEX | FieldFlags::INDEXMISSING;
        possible.set(FieldFlags::UNF, self.has(FieldFlags::SORTABLE));
        possible.contains(flag)
    }
}

fn follows_path(mut args: Args) -> bool {
    "AS TEXT TAG NUMERIC GEO GEOSHAPE VECTOR".split(' ').any(|token| args.take_token(token))
}

fn parse_kind(args: &mut Args, name: &[u8], key_type: KeyType) -> Result<FieldKind, Error> {
    let name = shown(name);
    let kind = args
        .keyword()
        .ok_or_else(|| Code::ParseArgs.says(format_args!("Field `{name}` does not have a type")))?;
    Ok(match &*kind {
        b"TEXT" => FieldKind::Text { weight: 1.0, is_phonetic: false },
        b"TAG" => FieldKind::Tag { separator: (key_type == KeyType::Hash).then_some(b',') },
        b"NUMERIC" => FieldKind::Numeric,
        b"GEO" => FieldKind::Geo,
        b"GEOSHAPE" => FieldKind::Shape(args.choice(&SURFACES).unwrap_or(Surface::Spherical)),
        b"VECTOR" => FieldKind::Vector(parse_vector(args)?),
        _ => {
            return Err(Code::ParseArgs.says(format_args!("Invalid field type for field `{name}`")));
        }
    })
}

fn parse_vector(args: &mut Args) -> Result<VectorField, Error> {
    let is_graph = match args.keyword().as_deref() {
        Some(b"FLAT") => false,
        Some(b"HNSW") => true,
        Some(b"SVS-VAMANA") => {
            return Err(unsupported("SVS-VAMANA indexes. HNSW does the same job"));
        }
        _ => {
            return Err(Code::ParseArgs
                .says("Bad arguments for vector similarity algorithm: Unknown argument"));
        }
    };
    let (count, given) =
        (options::count(args, "vector similarity number of parameters")?, args.len());
    if count % 2 == 1 {
        return Err(Code::ParseArgs.says(format_args!(
            "Bad number of arguments for vector similarity index: got {count} but expected even number as algorithm parameters (should be submitted as named arguments)"
        )));
    }
    let mut args = args.split_off(count).ok_or_else(|| {
        Code::ParseArgs.says(format_args!("Expected {count} parameters but got {given}"))
    })?;
    let algorithm = if is_graph { "HNSW" } else { "FLAT" };
    let (mut element, mut dimensions, mut metric) = (None, None, None);
    let (mut m, mut ef_construction, mut ef_runtime, mut epsilon) = (16, 200, 10, DEFAULT_EPSILON);
    while let Some(option) = args.keyword() {
        let name = str::from_utf8(&option).unwrap_or_default();
        let what = &format!("vector similarity {algorithm} index `{name}`");
        let bad = |cause| Code::ParseArgs.says(format_args!("Bad arguments for {what}: {cause}"));
        let within = |args: &mut Args, range: RangeInclusive<usize>| {
            let count = options::count(args, what)?;
            range.contains(&count).then_some(count).ok_or_else(|| bad(options::OUT_OF_BOUNDS))
        };
        match name {
            "TYPE" => element = Some(args.choice(&ELEMENTS).map_err(|_| bad("Unknown argument"))?),
            "DIM" => dimensions = Some(within(&mut args, DIMENSIONS)?),
            "DISTANCE_METRIC" => {
                let found = named(&METRICS, options::word(&mut args, what)?);
                metric = Some(found.ok_or_else(|| bad("Unknown argument"))?);
            }
            // Nothing is reserved ahead.
            "INITIAL_CAP" | "BLOCK_SIZE" => _ = options::count(&mut args, what)?,
            "M" if is_graph => m = within(&mut args, LINKS)?,
            "EF_CONSTRUCTION" if is_graph => {
                ef_construction = within(&mut args, CONSTRUCTION_CANDIDATES)?
            }
            "EF_RUNTIME" if is_graph => ef_runtime = within(&mut args, 1..=usize::MAX)?,
            "EPSILON" if is_graph => {
                epsilon = Some(options::number(&mut args, what)?)
                    .filter(|epsilon| *epsilon >= 0.0 && epsilon.is_finite())
                    .ok_or_else(|| bad(options::OUT_OF_BOUNDS))?;
            }
            _ => {
                let option = shown(option.word);
                return Err(Code::ParseArgs
                    .says(format_args!("Bad arguments for algorithm {algorithm}: {option}")));
            }
        }
    }
    let missing = |option| {
        Code::ParseArgs.says(format_args!(
            "Missing mandatory parameter: cannot create {algorithm} index without specifying {option} argument"
        ))
    };
    Ok(VectorField {
        element: element.ok_or_else(|| missing("TYPE"))?,
        dimensions: dimensions.ok_or_else(|| missing("DIM"))?,
        metric: metric.ok_or_else(|| missing("DISTANCE_METRIC"))?,
        algorithm: if is_graph { Algorithm::Hnsw { m, ef_construction } } else { Algorithm::Flat },
        ef_runtime,
        epsilon,
    })
}
