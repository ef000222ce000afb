//! Turns a saved index into the words of `FT.CREATE`, so that it is checked as a command is.

use super::format::{self, algorithm, index, kind};
use crate::resp::{Error, Request};
use crate::types::search::schema::{DEFAULT_EPSILON, Definition, Synonyms};
use crate::value::registered::{ReadFields, Unreadable};

#[derive(Default)]
pub struct Saved {
    /// What stands before `SCHEMA`.
    options: Request,
    fields: Vec<Request>,
    synonyms: Synonyms,
    pub aliases: Vec<Vec<u8>>,
    pub is_temporary: bool,
}

impl Saved {
    /// Reads all that follows an index's name.
    pub fn read(input: &mut dyn ReadFields, version: u16) -> Result<Self, Unreadable> {
        let (mut saved, flags) = (Self::default(), input.unsigned()?);
        for _ in 0..input.unsigned()? {
            let mut words = Request::default();
            Reader { input, version, words: &mut words }.field()?;
            saved.fields.push(words);
        }
        Reader { input, version, words: &mut saved.options }.options(flags)?;
        for _ in 0..if flags & index::HAS_SYNONYMS == 0 { 0 } else { input.unsigned()? } {
            let word = format::text(input)?;
            for _ in 0..input.unsigned()? {
                saved.synonyms.add(&format::text(input)?, &word);
            }
        }
        let _idle_ms = input.unsigned()?;
        for _ in 0..input.unsigned()? {
            saved.aliases.push(format::text(input)?);
        }
        Ok(Self { is_temporary: flags & index::TEMPORARY != 0, ..saved })
    }

    /// Each field is parsed alone, since its name may look like an option of the one before.
    pub fn definition(&self, name: &[u8]) -> Result<Definition, Error> {
        let (mut fields, mut words) = (self.fields.iter().map(Request::args), Request::default());
        let first = fields.next().into_iter().flat_map(|field| field.iter());
        let all = self.options.args().iter().chain([&b"SCHEMA"[..]]).chain(first);
        all.for_each(|word| words.push(word));
        let mut definition = Definition::parse(name, words.args(), true)?;
        fields.try_for_each(|field| definition.add_fields(field))?;
        Ok(Definition { synonyms: self.synonyms.clone(), ..definition })
    }
}

struct Reader<'a> {
    input: &'a mut dyn ReadFields,
    version: u16,
    words: &'a mut Request,
}

impl Reader<'_> {
    fn push(&mut self, word: impl AsRef<[u8]>) {
        self.words.push(word.as_ref());
    }

    fn option(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.push(name);
        self.push(value);
    }

    fn number(&mut self, name: &str) -> Result<(), Unreadable> {
        self.input.unsigned().map(|number| self.option(name, number.to_string()))
    }

    fn skip(&mut self, numbers: usize) -> Result<(), Unreadable> {
        (0..numbers).try_for_each(|_| self.input.unsigned().map(drop))
    }

    /// A number that is not known becomes a word that is refused.
    fn one_of(&mut self, names: &'static str) -> Result<&'static str, Unreadable> {
        Ok(names.split(' ').nth(self.input.unsigned()? as usize).unwrap_or("unknown"))
    }

    fn choice(&mut self, name: &str, names: &'static str) -> Result<(), Unreadable> {
        self.one_of(names).map(|chosen| self.option(name, chosen))
    }

    fn optional_text(&mut self) -> Result<Option<Vec<u8>>, Unreadable> {
        (self.input.unsigned()? != 0).then(|| format::text(self.input)).transpose()
    }

    fn list(&mut self, name: &str) -> Result<(), Unreadable> {
        let len = self.input.unsigned()?;
        self.option(name, len.to_string());
        (0..len).try_for_each(|_| format::text(self.input).map(|item| self.push(item)))
    }

    fn options(&mut self, flags: u64) -> Result<(), Unreadable> {
        format::text(self.input).map(|key_type| self.option("ON", key_type))?;
        self.list("PREFIX")?;
        for name in ["FILTER", "LANGUAGE_FIELD", "SCORE_FIELD", "PAYLOAD_FIELD"] {
            self.optional_text()?.into_iter().for_each(|text| self.option(name, text));
        }
        self.input.double().map(|score| self.option("SCORE", score.to_string()))?;
        self.choice("LANGUAGE", format::LANGUAGE_NAMES)?;
        if self.version >= format::WITH_INDEXALL {
            self.choice("INDEXALL", "DISABLE ENABLE")?;
        }
        if flags & index::HAS_STOP_WORDS != 0 {
            self.list("STOPWORDS")?;
        }
        let lacking = format::STORED_UNLESS.into_iter().filter(|(bit, _)| flags & bit == 0);
        let lacking: Vec<_> = lacking.flat_map(|(_, it)| it.iter_names()).map(|it| it.0).collect();
        lacking.iter().for_each(|name| self.push(name));
        if flags & index::WIDE != 0 && !lacking.contains(&"NOFIELDS") {
            self.push("MAXTEXTFIELDS");
        }
        if flags & index::SKIPS_SCAN != 0 {
            self.push("SKIPINITIALSCAN");
        }
        Ok(())
    }

    fn field(&mut self) -> Result<(), Unreadable> {
        let name = format::text(self.input)?;
        let path = if self.version >= format::WITH_PATHS { self.optional_text()? } else { None };
        self.push(path.as_ref().unwrap_or(&name));
        self.option("AS", name);
        let (kind, flags) = (self.input.unsigned()?, self.input.unsigned()?);
        let _place_among_sortable = self.input.unsigned()?;
        match kind {
            kind::TEXT => {
                let (_place_among_texts, weight) = (self.input.unsigned()?, self.input.double()?);
                self.push("TEXT");
                self.option("WEIGHT", weight.to_string());
            }
            kind::TAG => self.tag()?,
            kind::NUMERIC => self.push("NUMERIC"),
            kind::GEO => self.push("GEO"),
            kind::SHAPE if self.version < format::WITH_SHAPES => self.option("GEOSHAPE", "FLAT"),
            kind::SHAPE => self.choice("GEOSHAPE", format::SURFACE_NAMES)?,
            kind::VECTOR => self.vector()?,
            _ => return Err(Unreadable("a field has an unknown type")),
        }
        if flags & format::PHONETIC != 0 {
            self.option("PHONETIC", "dm:en");
        }
        let set = format::FIELD_FLAGS.into_iter().filter(|(bit, _)| flags & bit != 0);
        set.flat_map(|(_, flag)| flag.iter_names()).for_each(|(name, _)| self.push(name));
        Ok(())
    }

    fn tag(&mut self) -> Result<(), Unreadable> {
        let (flags, separator) = (self.input.unsigned()?, format::text(self.input)?);
        self.push("TAG");
        if !separator.is_empty() {
            self.option("SEPARATOR", separator);
        }
        if flags & format::CASE_SENSITIVE != 0 {
            self.push("CASESENSITIVE");
        }
        Ok(())
    }

    fn vector(&mut self) -> Result<(), Unreadable> {
        if self.version >= format::WITH_BLOB_SIZES {
            let _blob_bytes = self.input.unsigned()?;
        }
        let mut algorithm = self.input.unsigned()?;
        if algorithm == algorithm::TIERED {
            algorithm = self.input.unsigned()?;
            let _buffer_len = self.input.unsigned()?;
        }
        let (name, count) = match algorithm {
            algorithm::FLAT => ("FLAT", "6"),
            algorithm::HNSW => ("HNSW", "14"),
            algorithm::SVS => ("SVS-VAMANA", "6"),
            _ => return Err(Unreadable("a field of vectors has an unknown algorithm")),
        };
        self.option("VECTOR", name);
        self.push(count);
        self.choice("TYPE", format::ELEMENT_NAMES)?;
        self.number("DIM")?;
        self.choice("DISTANCE_METRIC", format::METRIC_NAMES)?;
        if self.version >= format::WITH_MULTIPLE_VECTORS {
            let _is_multiple = self.input.unsigned()?;
        }
        let reserves = usize::from(self.version < format::WITH_EPSILON);
        match algorithm {
            algorithm::FLAT => self.skip(2 * reserves),
            algorithm::SVS => self.skip(5).and_then(|()| self.input.double().map(drop)),
            _ => self.skip(reserves).and_then(|()| self.graph()),
        }
    }

    fn graph(&mut self) -> Result<(), Unreadable> {
        ["M", "EF_CONSTRUCTION", "EF_RUNTIME"]
            .into_iter()
            .try_for_each(|name| self.number(name))?;
        let epsilon = if self.version >= format::WITH_EPSILON { self.input.double()? } else { 0.0 };
        self.option("EPSILON", if epsilon == 0.0 { DEFAULT_EPSILON } else { epsilon }.to_string());
        Ok(())
    }
}
