//! The options that bear on how a query is read and run, which all commands that take one share.

use std::collections::HashMap;

use crate::config::search::{OnTimeout, Scorer};
use crate::config::{Config, Keyword};
use crate::resp::{Args, Error};
use crate::types::search::errors::{Code, shown, unsupported};
use crate::types::search::options;
use crate::types::search::text::Language;

#[derive(Clone)]
pub struct Request<'a> {
    pub dialect: u8,
    pub parameters: HashMap<&'a [u8], &'a [u8]>,
    /// Words do not stand for their stems and synonyms.
    pub is_verbatim: bool,
    pub keeps_stop_words: bool,
    /// `None` for the index's.
    pub language: Option<Language>,
    pub in_fields: Option<Args<'a>>,
    pub in_keys: Option<Args<'a>>,
    pub slop: Option<u32>,
    pub is_in_order: bool,
    pub scorer: Scorer,
    /// What the scorer `HAMMING` compares with.
    pub payload: &'a [u8],
    /// 0 for none.
    pub timeout_ms: u64,
    /// Whether the request has named its timeout, which then also bounds a wait for the index.
    pub has_own_timeout: bool,
    /// Whether a limit cuts the answer short, rather than fail it.
    pub accepts_partial: bool,
    pub min_prefix: usize,
    pub max_expansions: usize,
    pub tanh_factor: f64,
}

impl<'a> Request<'a> {
    pub fn new(config: &Config) -> Self {
        Self {
            dialect: config.search_default_dialect,
            parameters: HashMap::new(),
            is_verbatim: false,
            keeps_stop_words: false,
            language: None,
            in_fields: None,
            in_keys: None,
            slop: None,
            is_in_order: false,
            scorer: config.search_default_scorer,
            payload: &[],
            timeout_ms: config.search_timeout_ms,
            has_own_timeout: false,
            accepts_partial: config.search_on_timeout == OnTimeout::Return,
            min_prefix: config.search_min_prefix,
            max_expansions: config.search_max_prefix_expansions,
            tanh_factor: config.search_bm25std_tanh_factor.into(),
        }
    }

    /// Takes the words that follow an option, whose name is in upper case. Returns whether it is one of these.
    pub fn parse_option(&mut self, name: &str, args: &mut Args<'a>) -> Result<bool, Error> {
        match name {
            "DIALECT" if args.is_empty() => {
                return Err(Code::ParseArgs.says("Need an argument for DIALECT"));
            }
            "TIMEOUT" if args.is_empty() => {
                return Err(Code::ParseArgs.says("Need argument for TIMEOUT"));
            }
            "DIALECT" => self.dialect = parse_dialect(args)?,
            "PARAMS" => self.set_parameters(options::list(args, name)?)?,
            "VERBATIM" => self.is_verbatim = true,
            "NOSTOPWORDS" => self.keeps_stop_words = true,
            "LANGUAGE" => {
                let language = Language::named(options::word(args, name)?);
                self.language =
                    Some(language.ok_or_else(|| Code::BadQuery.says("No such language"))?);
            }
            "INFIELDS" => {
                self.in_fields = Some(options::list(args, name)?).filter(|it| !it.is_empty())
            }
            "INKEYS" => self.in_keys = Some(options::list(args, name)?),
            "SLOP" => {
                self.slop = options::integer(args, name)?.min(u32::MAX.into()).try_into().ok()
            }
            "INORDER" => self.is_in_order = true,
            "SCORER" => self.scorer = parse_scorer(options::word(args, name)?)?,
            "PAYLOAD" => self.payload = options::word(args, name)?,
            "BM25STD_TANH_FACTOR" => {
                let factor = options::count(args, name).ok().filter(|it| (1..=10_000).contains(it));
                let refusal = || {
                    Code::ParseArgs
                        .says("BM25STD_TANH_FACTOR must be between 1 and 10000 inclusive")
                };
                self.tanh_factor = factor.ok_or_else(refusal)? as f64;
            }
            "TIMEOUT" => {
                let timeout_ms = options::count(args, name)
                    .map_err(|_| Code::ParseArgs.says("TIMEOUT requires a non negative integer"))?;
                (self.timeout_ms, self.has_own_timeout) = (timeout_ms as u64, true);
            }
            "EXPANDER" => match &*options::word(args, name)?.to_ascii_uppercase() {
                b"DEFAULT" | b"SBSTEM" | b"SYNONYM" => {}
                other => return Err(unsupported(format_args!("the expander {}", shown(other)))),
            },
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn set_parameters(&mut self, words: Args<'a>) -> Result<(), Error> {
        if !self.parameters.is_empty() {
            return Err(Code::AddArgs
                .says("Multiple PARAMS are not allowed. Parameters can be defined only once"));
        }
        if words.is_empty() || words.check_pairs().is_err() {
            return Err(Code::AddArgs.says("Parameters must be specified in PARAM VALUE pairs"));
        }
        for (name, value) in words.pairs() {
            if self.parameters.insert(name, value).is_some() {
                return Err(
                    Code::AddArgs.says(format_args!("Duplicate parameter `{}`", shown(name)))
                );
            }
        }
        Ok(())
    }

    pub fn parameter(&self, name: &[u8]) -> Result<&'a [u8], Error> {
        let missing =
            || Code::NoParameter.says(format_args!("Parameter not found `{}`", shown(name)));
        self.parameters.get(name).copied().ok_or_else(missing)
    }
}

fn parse_dialect(args: &mut Args) -> Result<u8, Error> {
    let dialect =
        options::integer(args, "DIALECT").ok().filter(|dialect| (1..=4).contains(dialect));
    dialect
        .map(|dialect| dialect as u8)
        .ok_or_else(|| Code::ParseArgs.says("DIALECT requires a non negative integer >=1 and <= 4"))
}

fn parse_scorer(name: &[u8]) -> Result<Scorer, Error> {
    let scorer = Scorer::VARIANTS.iter().find(|scorer| scorer.keyword().as_bytes() == name);
    scorer
        .copied()
        .ok_or_else(|| Code::BadQuery.says(format_args!("No such scorer {}", shown(name))))
}
