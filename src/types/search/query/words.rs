//! Reads what a query says of texts and tags: words, phrases and patterns.

use std::borrow::Cow;

use super::lexer::Token;
use super::parse::{Parsed, Parser};
use super::syntax::{Kind, Node, Proximity, Tag, Term};
use crate::resp::Error;
use crate::types::search::errors::Code;
use crate::types::search::schema::{Field, FieldFlags, FieldId};
use crate::types::search::text::{Pattern, Tokens, lowercase, phonetic_term, stem_term, unescape};

const MAX_EDITS: usize = 3;

fn no_empty_strings() -> Error {
    Code::Syntax
        .says("Use `INDEXEMPTY` in field creation in order to index and query for empty strings")
}

impl<'a> Parser<'a> {
    /// One word, phrase or pattern.
    pub(super) fn text(&mut self) -> Parsed {
        self.count(0)?;
        if let Some(pattern) = self.pattern()? {
            return Ok(Some(Kind::Pattern(pattern.in_lower_case(), self.fields.clone()).into()));
        }
        if let Token::Quoted(text) = self.lexer.token {
            self.lexer.advance();
            return self.phrase(text);
        }
        if self.lexer.token == Token::Symbol(b'%') {
            return self.fuzzy();
        }
        let is_written = !matches!(self.lexer.token, Token::Parameter(_));
        let word = lowercase(&self.plain_word()?).into_owned();
        if is_written && self.is_stop_word(&word) {
            return Ok(None);
        }
        let others = if self.request.is_verbatim || word.is_empty() {
            Vec::new()
        } else {
            self.forms_of(&word)?
        };
        self.word(word, others).map(Some)
    }

    fn is_stop_word(&self, word: &[u8]) -> bool {
        !self.request.keeps_stop_words && self.definition.stop_words.contains(word)
    }

    /// A word, a number, or the value of a parameter.
    fn plain_word(&mut self) -> Result<Cow<'a, [u8]>, Error> {
        let word = match self.lexer.token {
            Token::Word(word) | Token::Number(word) => unescape(word),
            Token::Parameter(name) if self.is_modern() => self.parameter(name)?.into(),
            _ => return Err(self.syntax_error()),
        };
        self.lexer.advance();
        Ok(word)
    }

    fn text_fields(&self) -> impl Iterator<Item = (FieldId, &Field)> {
        self.definition
            .fields_with_ids()
            .filter(|(id, field)| field.is_text() && self.fields.has(*id))
    }

    fn word(&self, text: Vec<u8>, others: Vec<Term>) -> Result<Node, Error> {
        if text.is_empty()
            && self.fields.0.is_some()
            && !self.text_fields().any(|(_, field)| field.has(FieldFlags::INDEXEMPTY))
        {
            return Err(no_empty_strings());
        }
        Ok(Kind::Word(Term { text, fields: self.fields.clone() }, others).into())
    }

    /// The other terms that a word stands for.
    fn forms_of(&mut self, word: &[u8]) -> Result<Vec<Term>, Error> {
        let mut forms = Vec::new();
        if self.text_fields().any(|(_, field)| field.is_phonetic()) {
            forms
                .extend(phonetic_term(word).map(|text| Term { text, fields: self.fields.clone() }));
        }
        let is_stemmed = |field: &Field| !field.has(FieldFlags::NOSTEM);
        if self.text_fields().any(|(_, field)| is_stemmed(field)) {
            // As in Redis, a query that names no field finds the stem itself in any.
            let fields = match self.fields.0.is_none()
                || self.text_fields().all(|(_, field)| is_stemmed(field))
            {
                true => self.fields.clone(),
                false => self
                    .fields
                    .narrowed(self.text_fields().filter(|it| is_stemmed(it.1)).map(|it| it.0)),
            };
            let stem = self.request.language.unwrap_or(self.definition.language).stem(word);
            forms.push(Term { text: stem_term(&stem), fields: fields.clone() });
            if let Cow::Owned(text) = stem {
                forms.push(Term { text, fields });
            }
        }
        for synonym in self.definition.synonyms.of(word, self.budget)? {
            self.count(synonym.len())?;
            forms.push(Term { text: synonym.into(), fields: self.fields.clone() });
        }
        Ok(forms)
    }

    fn phrase(&mut self, text: &[u8]) -> Parsed {
        if text.is_empty() && self.is_modern() {
            return self.word(Vec::new(), Vec::new()).map(Some);
        }
        let mut words = Vec::new();
        for token in Tokens::new(text) {
            self.count(0)?;
            if !self.is_stop_word(&token.word) {
                words.push(self.word(token.word.into_owned(), Vec::new())?);
            }
        }
        Ok(if words.len() > 1 {
            Some(Kind::And(words, Proximity::PHRASE).into())
        } else {
            words.pop()
        })
    }

    fn fuzzy(&mut self) -> Parsed {
        let edits = (0..MAX_EDITS).take_while(|_| self.take_symbol(b'%')).count();
        let word = lowercase(&self.plain_word()?).into_owned();
        (0..edits).try_for_each(|_| self.expect(b'%'))?;
        Ok(Some(Kind::Pattern(Pattern::Fuzzy(word, edits), self.fields.clone()).into()))
    }

    fn pattern(&mut self) -> Result<Option<Pattern>, Error> {
        let (text, make): (_, fn(Vec<u8>) -> Pattern) = match self.lexer.token {
            Token::Wildcard(text) => (text, Pattern::Wildcard),
            Token::Affix { text, is_open_at_start: false, .. } => (text, Pattern::Prefix),
            Token::Affix { text, is_open_at_end: false, .. } => (text, Pattern::Suffix),
            Token::Affix { text, .. } => (text, Pattern::Infix),
            _ => return Ok(None),
        };
        let text = match (self.lexer.advance(), text) {
            (_, [b'$', name @ ..]) if self.is_modern() => self.parameter(name)?.into(),
            (Token::Wildcard(_), _) => text.into(),
            _ => unescape(text).into_owned(),
        };
        Ok(Some(make(text)))
    }

    /// What follows the opening brace.
    pub(super) fn tags(&mut self, field: &Field) -> Result<Vec<Tag>, Error> {
        let (mut tags, keeps_case) = (Vec::new(), field.has(FieldFlags::CASESENSITIVE));
        loop {
            self.count(0)?;
            tags.push(match self.pattern()? {
                Some(pattern) => {
                    Tag::Pattern(if keeps_case { pattern } else { pattern.in_lower_case() })
                }
                None => {
                    let tag = self.exact_tag()?;
                    if tag.is_empty() && !field.has(FieldFlags::INDEXEMPTY) {
                        return Err(no_empty_strings());
                    }
                    Tag::Exact(if keeps_case { tag } else { lowercase(&tag).into_owned() })
                }
            });
            if !self.take_symbol(b'|') {
                return self.expect(b'}').map(|()| tags);
            }
        }
    }

    /// Several words are one tag, with a space between each two. As in Redis, even a parameter loses its escapes.
    fn exact_tag(&mut self) -> Result<Vec<u8>, Error> {
        let mut words = Vec::new();
        loop {
            words.push(unescape(match self.lexer.token {
                Token::Word(word) | Token::Number(word) => word,
                Token::Quoted(text) if words.is_empty() => text,
                Token::Parameter(name) if self.is_modern() => self.parameter(name)?,
                _ if words.is_empty() => return Err(self.syntax_error()),
                _ => return Ok(words.join(&b' ')),
            }));
            self.count(0)?;
            self.lexer.advance();
        }
    }
}
