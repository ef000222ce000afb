//! Reads the words of `FT.CREATE`.

use super::definition::{Definition, Filter, KeyType, Options};
use super::field::{Field, FieldKind};
use crate::resp::{Args, Error};
use crate::types::search::errors::{Code, shown, unsupported};
use crate::types::search::expression::Expression;
use crate::types::search::options::{self, named};
use crate::types::search::text::{Language, StopWords};

const MAX_FIELDS: usize = 1024;
const MAX_TEXT_FIELDS: usize = 128;
/// Several fields can read one path, so this bounds what a write of one vector adds.
const MAX_VECTOR_BYTES: usize = 2 << 20;
/// With more, Redis needs the option `MAXTEXTFIELDS`, and sets it by itself.
const NARROW_TEXT_FIELDS: usize = 32;
/// Every write to a hash or a document is compared with each.
const MAX_PREFIXES: usize = 1024;

impl Definition {
    /// `args` are the words after the index's name. Only a master may define an index that is `TEMPORARY`, since it is
    /// the master that drops it.
    pub fn parse(name: &[u8], mut args: Args, has_run_before: bool) -> Result<Self, Error> {
        let mut definition = Self::new(name);
        while !args.take_token("SCHEMA") {
            definition.parse_option(&mut args, has_run_before)?;
        }
        if definition.options.contains(Options::NOOFFSETS) {
            definition.options |= Options::NOHL;
        }
        if definition.options.contains(Options::NOFIELDS | Options::MAXTEXTFIELDS) {
            return Err(Code::BadQuery.says("MAXTEXTFIELDS cannot be used with NOFIELDS"));
        }
        definition.add_fields(args)?;
        Ok(definition)
    }

    fn parse_option(&mut self, args: &mut Args, has_run_before: bool) -> Result<(), Error> {
        let option = args.keyword().ok_or_else(|| Code::ParseArgs.says("No schema found"))?;
        let name = str::from_utf8(&option).unwrap_or_default();
        match name {
            "ON" => {
                let word = options::word(args, name)?;
                self.key_type = named(&KeyType::NAMES, word).ok_or_else(|| {
                    Code::AddArgs.says(format_args!("Invalid rule type: {}", shown(word)))
                })?;
            }
            "PREFIX" => self.set_prefixes(options::list(args, name)?)?,
            "FILTER" => {
                let text = options::word(args, name)?;
                self.filter =
                    Some(Filter { text: text.into(), expression: Expression::parse(text)? });
            }
            "LANGUAGE" => self.language = parse_language(options::word(args, name)?)?,
            "LANGUAGE_FIELD" => self.language_field = Some(options::word(args, name)?.into()),
            "SCORE" => {
                self.score = options::parse_number(options::word(args, name)?)
                    .filter(|score| (0.0..=1.0).contains(score))
                    .ok_or_else(|| Code::AddArgs.says("Invalid score"))?;
            }
            "SCORE_FIELD" => self.score_field = Some(options::word(args, name)?.into()),
            "PAYLOAD_FIELD" => self.payload_field = Some(options::word(args, name)?.into()),
            "STOPWORDS" => self.stop_words = StopWords::listed(options::list(args, name)?.iter()),
            "INDEXALL" => {
                let choices = [("ENABLE", true), ("DISABLE", false)];
                self.indexes_all =
                    named(&choices, options::word(args, name)?).ok_or_else(|| {
                        Code::AddArgs.says("Invalid argument for `INDEXALL`, use ENABLE/DISABLE")
                    })?;
            }
            "TEMPORARY" if has_run_before => _ = options::integer(args, name)?,
            "TEMPORARY" => return Err(unsupported("TEMPORARY indexes")),
            "ASYNC" => {}
            _ => {
                self.options |= Options::from_name(name).ok_or_else(|| {
                    Code::UnknownArgument
                        .says(format_args!("Unknown argument `{}`", shown(option.word)))
                })?;
            }
        }
        Ok(())
    }

    fn set_prefixes(&mut self, prefixes: Args) -> Result<(), Error> {
        if prefixes.len() > MAX_PREFIXES {
            return Err(
                Code::Limit.says(format_args!("An index is limited to {MAX_PREFIXES} prefixes"))
            );
        }
        if !prefixes.is_empty() {
            self.prefixes = prefixes.iter().map(Box::from).collect();
        }
        Ok(())
    }

    /// After an error, some of them may have been added.
    pub fn add_fields(&mut self, mut args: Args) -> Result<(), Error> {
        if args.is_empty() {
            return Err(Code::ParseArgs.says("Fields arguments are missing"));
        }
        while !args.is_empty() {
            self.add_field(Field::parse(&mut args, self.key_type)?)?;
        }
        Ok(())
    }

    fn add_field(&mut self, field: Field) -> Result<(), Error> {
        if self.field_named(&field.name).is_some() {
            let name = shown(&field.name);
            return Err(Code::BadQuery.says(format_args!("Duplicate field in schema - {name}")));
        }
        if self.fields.len() == MAX_FIELDS {
            return Err(Code::Limit.says(format_args!("Schema is limited to {MAX_FIELDS} fields")));
        }
        if field.is_text()
            && self.fields.iter().filter(|it| it.is_text()).count() == MAX_TEXT_FIELDS
        {
            return Err(Code::Limit
                .says(format_args!("Schema is limited to {MAX_TEXT_FIELDS} TEXT fields")));
        }
        let vector_bytes =
            |it: &Field| if let FieldKind::Vector(it) = it.kind { it.blob_bytes() } else { 0 };
        if self.fields.iter().chain([&field]).map(vector_bytes).sum::<usize>() > MAX_VECTOR_BYTES {
            return Err(Code::Limit.says(format_args!(
                "The vectors of a schema are limited to {MAX_VECTOR_BYTES} bytes"
            )));
        }
        self.fields.push(field);
        let is_wide = self.fields.iter().filter(|it| it.is_text()).count() > NARROW_TEXT_FIELDS;
        if is_wide && !self.options.contains(Options::NOFIELDS) {
            self.options |= Options::MAXTEXTFIELDS;
        }
        Ok(())
    }
}

fn parse_language(name: &[u8]) -> Result<Language, Error> {
    Language::named(name).ok_or_else(|| match &*name.to_ascii_lowercase() {
        b"chinese" | b"tagalog" => unsupported(format_args!("the language {}", shown(name))),
        _ => Code::AddArgs.says("Invalid language"),
    })
}
