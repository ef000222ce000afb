//! What an index takes from one key. It is all read first, since a key with one unfit value is not indexed at all.

use std::borrow::Cow;

use super::text::Texts;
use crate::collections::vectors;
use crate::resp::Error;
use crate::types::json::lookup::{self, Shape};
use crate::types::search::errors::{Code, shown};
use crate::types::search::expression::Value;
use crate::types::search::options::parse_number;
use crate::types::search::schema::{
    Definition, Field, FieldFlags, FieldId, FieldKind, Filter, VectorField,
};
use crate::types::search::shapes;
use crate::types::search::source::{Found, Source};
use crate::types::search::text::{Language, lowercase};
use crate::value::geo::Point;

type Bytes<'a> = Cow<'a, [u8]>;

pub struct Entry<'a> {
    pub score: f32,
    pub language: Language,
    pub texts: Texts<'a>,
    /// One for each field of the schema.
    pub fields: Vec<FieldEntry<'a>>,
}

#[derive(Default)]
pub struct FieldEntry<'a> {
    pub is_present: bool,
    /// Of a sortable field that is not numeric.
    pub sort_key: Option<Box<[u8]>>,
    /// Tags or vectors.
    pub strings: Vec<Bytes<'a>>,
    pub numbers: Vec<f64>,
    pub shapes: Vec<shapes::Shape>,
}

pub fn passes_filter(definition: &Definition, key: &[u8], source: &Source) -> bool {
    definition.filter.as_ref().is_none_or(|Filter { expression, .. }| {
        let value = |name: &[u8]| match name {
            b"__key" => Some(Value::text(key)),
            _ => source.value_named(definition, name),
        };
        let row: Vec<_> = expression.properties().iter().map(|name| value(name)).collect();
        // A key that cannot be judged goes on, to be counted among the failures.
        expression.evaluate(&row).is_ok_and(|outcome| outcome.is_true()) || source.check().is_err()
    })
}

impl<'a> Entry<'a> {
    /// An error comes with the field that is unfit.
    pub fn read(definition: &Definition, source: &Source<'a>) -> Result<Self, (FieldId, Error)> {
        let text_at = |path: &Option<Box<[u8]>>| source.get(path.as_ref()?)?.first_text();
        let score = text_at(&definition.score_field).and_then(|text| parse_number(&text));
        let language = text_at(&definition.language_field).and_then(|name| Language::named(&name));
        let mut entry = Self {
            score: score.unwrap_or(definition.score) as f32,
            language: language.unwrap_or(definition.language),
            texts: Vec::new(),
            fields: Vec::with_capacity(definition.fields.len()),
        };
        for (id, field) in definition.fields_with_ids() {
            let found = source.get(&field.path);
            let own =
                source.check().and_then(|()| found.map(|it| read_field(field, &it)).transpose());
            let mut own = own.map_err(|error| (id, error))?.unwrap_or_default();
            if field.is_text() && !field.has(FieldFlags::NOINDEX) {
                entry.texts.extend(own.strings.drain(..).map(|text| (id, text)));
            }
            entry.fields.push(own);
        }
        Ok(entry)
    }
}

fn read_field<'a>(field: &Field, found: &Found<'a>) -> Result<FieldEntry<'a>, Error> {
    let mut entry = FieldEntry { is_present: true, ..FieldEntry::default() };
    match field.kind {
        FieldKind::Numeric => entry.numbers = numbers(found)?,
        FieldKind::Vector(vector) => entry.strings = vectors(found, &vector)?,
        FieldKind::Text { .. } | FieldKind::Tag { .. } | FieldKind::Geo | FieldKind::Shape(_) => {
            entry.strings = strings(found, field.kind)?;
        }
    }
    if field.has(FieldFlags::SORTABLE) {
        let form = |text: &Bytes| {
            if field.has(FieldFlags::UNF) { text[..].into() } else { lowercase(text).into() }
        };
        entry.sort_key = entry.strings.first().map(form);
    }
    match field.kind {
        FieldKind::Tag { separator } => entry.strings = tags(entry.strings, separator, field),
        FieldKind::Geo => {
            let points = entry.strings.drain(..).map(|text| parse_point(&text).map(Point::score));
            entry.numbers = points.collect::<Result<_, _>>()?;
        }
        FieldKind::Shape(surface) => {
            let shapes = entry.strings.drain(..).map(|text| shapes::Shape::parse(&text, surface));
            let unfit =
                |cause| Code::BadValue.says(format_args!("Error indexing geoshape: {cause}"));
            entry.shapes = shapes.collect::<Result<_, _>>().map_err(unfit)?;
        }
        FieldKind::Text { .. } | FieldKind::Numeric | FieldKind::Vector(_) => {}
    }
    Ok(entry)
}

/// The values that are not null. If there is just one match and it is an array, they are its elements.
fn scalars<'a>(matches: &[lookup::Value<'a>]) -> impl Iterator<Item = Shape<'a>> {
    let values = match *matches {
        [array] if array.is_array() => array.members().map(|(_, value)| value).collect(),
        _ => matches.to_vec(),
    };
    values.into_iter().map(lookup::Value::shape).filter(|shape| *shape != Shape::Null)
}

fn unfit(shape: Shape) -> Error {
    let cause = match shape {
        Shape::String(_) => "String type can represent only TEXT, TAG, GEO or GEOMETRY field",
        Shape::Number(_) => "Numeric type can represent only NUMERIC field",
        Shape::Bool(_) => "Boolean type can be represent only TAG field",
        Shape::Null | Shape::Container(_) => "Object type can represent only GEOMETRY field",
    };
    Code::JsonType.says(format_args!("Invalid JSON type: {cause}"))
}

fn strings<'a>(found: &Found<'a>, kind: FieldKind) -> Result<Vec<Bytes<'a>>, Error> {
    let string = |shape| match (shape, kind) {
        (Shape::String(text), _) => Ok(Cow::Borrowed(text)),
        (Shape::Bool(is_true), FieldKind::Tag { .. }) => {
            Ok(is_true.to_string().into_bytes().into())
        }
        _ => Err(unfit(shape)),
    };
    match found {
        Found::Text(text) => Ok(vec![text.clone()]),
        Found::Json(matches) => scalars(matches).map(string).collect(),
    }
}

fn number(shape: Shape) -> Result<f64, Error> {
    if let Shape::Number(number) = shape { Ok(number.to_f64()) } else { Err(unfit(shape)) }
}

fn numbers(found: &Found) -> Result<Vec<f64>, Error> {
    match found {
        Found::Text(text) => parse_number(text).map(|number| vec![number]).ok_or_else(|| {
            Code::NotANumber.says(format_args!("Invalid numeric value: '{}'", shown(text)))
        }),
        Found::Json(matches) => scalars(matches).map(number).collect(),
    }
}

fn tags<'a>(texts: Vec<Bytes<'a>>, separator: Option<u8>, field: &Field) -> Vec<Bytes<'a>> {
    let mut tags = Vec::new();
    for text in &texts {
        let parts = text.split(|&byte| Some(byte) == separator);
        for tag in parts.map(|tag| if separator.is_some() { tag.trim_ascii() } else { tag }) {
            if !tag.is_empty() || field.has(FieldFlags::INDEXEMPTY) {
                let tag =
                    if field.has(FieldFlags::CASESENSITIVE) { tag.into() } else { lowercase(tag) };
                tags.push(Cow::Owned(tag.into_owned()));
            }
        }
    }
    tags
}

/// A longitude and a latitude, with a comma or a space between them.
fn parse_point(text: &[u8]) -> Result<Point, Error> {
    let mut parts =
        text.splitn(2, |byte| b", ".contains(byte)).map(|it| parse_number(it.trim_ascii()));
    let (Some(Some(longitude)), Some(Some(latitude))) = (parts.next(), parts.next()) else {
        return Err(Code::ParseArgs.says("Invalid geo string"));
    };
    Point::new(longitude, latitude).ok_or_else(|| {
        Code::GeoCoordinates
            .says(format_args!("Invalid geo coordinates: {longitude:.6}, {latitude:.6}"))
    })
}

fn vectors<'a>(found: &Found<'a>, field: &VectorField) -> Result<Vec<Bytes<'a>>, Error> {
    let matches = match found {
        Found::Text(blob) if blob.len() == field.blob_bytes() => return Ok(vec![blob.clone()]),
        Found::Text(blob) => {
            return Err(Code::BlobSize.says(format_args!(
                "Could not add vector with blob size {} (expected size {})",
                blob.len(),
                field.blob_bytes()
            )));
        }
        Found::Json(matches) => matches,
    };
    let encode = |elements: &[lookup::Value]| {
        if elements.len() != field.dimensions {
            return Err(Code::BadVectorLength.says(format_args!(
                "Invalid vector length. Expected {}, got {}",
                field.dimensions,
                elements.len()
            )));
        }
        let numbers: Vec<_> =
            elements.iter().map(|it| number(it.shape())).collect::<Result<_, _>>()?;
        let blob = vectors::encode(field.element, &numbers).map(Cow::Owned);
        blob.ok_or_else(|| {
            Code::Generic.says("Invalid vector element: it is out of its type's range")
        })
    };
    let elements = |array: &lookup::Value<'a>| array.members().map(|it| it.1).collect::<Vec<_>>();
    // A path may match the numbers of one vector, an array of vectors, or each of several vectors.
    let arrays = match &matches[..] {
        [first, ..] if first.number().is_some() => return Ok(vec![encode(matches)?]),
        [outer] if outer.is_array() && outer.get(0).is_some_and(lookup::Value::is_array) => {
            elements(outer)
        }
        _ => matches.clone(),
    };
    let blob = |array: &lookup::Value<'a>| match array.is_array() {
        true => encode(&elements(array)),
        false => Err(unfit(array.shape())),
    };
    arrays.iter().filter(|array| array.shape() != Shape::Null).map(blob).collect()
}
