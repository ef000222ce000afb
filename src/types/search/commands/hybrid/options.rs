//! The options of `FT.HYBRID`, which come in a fixed order up to `COMBINE`.

use crate::base::number::parse_u64;
use crate::config::Config;
use crate::resp::{Args, Error};
use crate::types::search::aggregate::Clauses;
use crate::types::search::errors::{Code, shown, unsupported};
use crate::types::search::options::{self, DEFAULT_COUNT, named, parse_number};
use crate::types::search::query::Request;

const DEFAULT_NEIGHBOURS: usize = 10;
const DEFAULT_WINDOW: usize = 20;
const DEFAULT_CONSTANT: f64 = 60.0;
const DEFAULT_WEIGHTS: [f64; 2] = [0.3, 0.7];

pub struct Hybrid<'a> {
    pub request: Request<'a>,
    pub(super) text: &'a [u8],
    pub(super) vector: VectorPart<'a>,
    pub(super) fusion: Fusion,
    /// How many documents each side gives.
    pub(super) window: usize,
    /// The names of the text's score, the vector's, and the fused one.
    pub(super) score_names: [Option<&'a [u8]>; 3],
    pub(super) clauses: Clauses<'a>,
}

pub struct VectorPart<'a> {
    pub field: &'a [u8],
    pub parameter: &'a [u8],
    pub reach: Reach,
    /// As in a query, such as `ef_runtime`, with its value.
    pub attribute: Option<(&'static str, &'a [u8])>,
    pub filter: &'a [u8],
}

#[derive(Clone, Copy)]
pub enum Reach {
    Nearest(usize),
    Radius(f64),
}

#[derive(Clone, Copy)]
pub enum Fusion {
    /// Reciprocal ranks, with the constant that is added to each rank.
    Ranks(f64),
    /// Scores, with the weights of the text's and the vector's.
    Linear([f64; 2]),
}

impl<'a> Hybrid<'a> {
    pub fn parse(mut args: Args<'a>, config: &Config) -> Result<Self, Error> {
        let (args, mut request) = (&mut args, Request::new(config));
        request.dialect = request.dialect.max(2);
        // The number of subqueries may be given.
        args.take_token("2");
        if !args.take_token("SEARCH") {
            return Err(Code::Syntax.says("SEARCH argument is required"));
        }
        let (text, mut text_name) = (options::word(args, "SEARCH")?, None);
        loop {
            let option =
                args.keyword().ok_or_else(|| Code::Syntax.says("VSIM argument is required"))?;
            match &*option {
                b"SCORER" => _ = request.parse_option("SCORER", args)?,
                b"YIELD_SCORE_AS" => text_name = Some(options::word(args, "YIELD_SCORE_AS")?),
                b"VSIM" => break,
                _ => return Err(unknown(option.word, "SEARCH")),
            }
        }
        let mut this = Self {
            request,
            text,
            vector: parse_vector(args)?,
            fusion: Fusion::Ranks(DEFAULT_CONSTANT),
            window: DEFAULT_WINDOW,
            score_names: [text_name, score_name(args)?, None],
            clauses: Clauses::new(config.search_max_search_results),
        };
        if args.take_token("COMBINE") {
            this.parse_fusion(args)?;
        }
        this.parse_steps(args).map(|()| this)
    }

    fn parse_fusion(&mut self, args: &mut Args<'a>) -> Result<(), Error> {
        let number = |name: &str, text| {
            let number = parse_number(text).filter(|number| number.is_finite());
            number.ok_or_else(|| invalid_value(name))
        };
        let [window, name] = if args.take_token("RRF") {
            let [constant, window, name] =
                pairs(args, "RRF", ["CONSTANT", "WINDOW", "YIELD_SCORE_AS"])?;
            self.fusion =
                Fusion::Ranks(constant.map_or(Ok(DEFAULT_CONSTANT), |it| number("CONSTANT", it))?);
            [window, name]
        } else if args.take_token("LINEAR") {
            let [alpha, beta, window, name] =
                pairs(args, "LINEAR", ["ALPHA", "BETA", "WINDOW", "YIELD_SCORE_AS"])?;
            self.fusion = Fusion::Linear(match (alpha, beta) {
                (Some(alpha), Some(beta)) => [number("ALPHA", alpha)?, number("BETA", beta)?],
                (None, None) => DEFAULT_WEIGHTS,
                (None, _) => return Err(Code::Syntax.says("Missing value for ALPHA")),
                (_, None) => return Err(Code::Syntax.says("Missing value for BETA")),
            });
            [window, name]
        } else {
            return Err(Code::ParseArgs.says("COMBINE: Invalid value for argument"));
        };
        self.window = window.map_or(Ok(DEFAULT_WINDOW), |it| positive("WINDOW", it))?;
        self.score_names[2] = score_name(args)?.or(name);
        Ok(())
    }

    fn parse_steps(&mut self, args: &mut Args<'a>) -> Result<(), Error> {
        while let Some(option) = args.keyword() {
            match str::from_utf8(&option).unwrap_or_default() {
                name @ ("PARAMS" | "TIMEOUT") => _ = self.request.parse_option(name, args)?,
                // `NOSORT` allows any order, so the fused one will do.
                "NOSORT" => {}
                "FORMAT" if args.take_token("STRING") => {}
                name @ ("FORMAT" | "WITHCURSOR" | "EXPLAINSCORE" | "DIALECT") => {
                    return Err(unsupported(format_args!("this {name} in FT.HYBRID")));
                }
                _ if self.clauses.read(&option, args)? => {}
                _ => {
                    return Err(Code::ParseArgs
                        .says(format_args!("{}: Unknown argument", shown(option.word))));
                }
            }
        }
        self.clauses.arrangement().count.get_or_insert(DEFAULT_COUNT);
        Ok(())
    }
}

fn parse_vector<'a>(args: &mut Args<'a>) -> Result<VectorPart<'a>, Error> {
    let field = options::word(args, "VSIM")?.strip_prefix(b"@");
    let field = field.ok_or_else(|| Code::Syntax.says("Missing @ prefix for vector field name"))?;
    let parameter = options::word(args, "VSIM")?.strip_prefix(b"$").ok_or_else(|| {
        Code::Syntax.says("Invalid vector argument, expected a parameter name starting with $")
    })?;
    let missing = |name| Code::ParseArgs.says(format_args!("Missing required argument {name}"));
    let (reach, attribute) = if args.take_token("KNN") {
        // The ratio concerns only several shards.
        let [count, ef, _] = pairs(args, "KNN", ["K", "EF_RUNTIME", "SHARD_K_RATIO"])?;
        (
            Reach::Nearest(positive("K", count.ok_or_else(|| missing("K"))?)?),
            Some("ef_runtime").zip(ef),
        )
    } else if args.take_token("RANGE") {
        let [radius, epsilon] = pairs(args, "RANGE", ["RADIUS", "EPSILON"])?;
        let radius = parse_number(radius.ok_or_else(|| missing("RADIUS"))?).filter(|it| *it >= 0.0);
        (
            Reach::Radius(radius.ok_or_else(|| invalid_value("RADIUS"))?),
            Some("epsilon").zip(epsilon),
        )
    } else {
        (Reach::Nearest(DEFAULT_NEIGHBOURS), None)
    };
    let filter = if args.take_token("FILTER") { parse_filter(args)? } else { b"*" };
    Ok(VectorPart { field, parameter, reach, attribute, filter })
}

/// A query, or a count of words that are a query and hints. Those tune how Redis goes about it, and change no answer.
fn parse_filter<'a>(args: &mut Args<'a>) -> Result<&'a [u8], Error> {
    if args.get(0).and_then(parse_u64).is_none() {
        return options::word(args, "FILTER");
    }
    let mut words = options::list(args, "FILTER")?;
    let query = options::word(&mut words, "FILTER")?;
    let [policy, batch_size] = values_of(words, "FILTER", ["POLICY", "BATCH_SIZE"])?;
    if policy.is_some_and(|it| named(&[("ADHOC", ()), ("BATCHES", ())], it).is_none()) {
        return Err(Code::ParseArgs.says("POLICY: Invalid value for argument"));
    }
    batch_size.map(|it| positive("BATCH_SIZE", it)).transpose().map(|_| query)
}

fn score_name<'a>(args: &mut Args<'a>) -> Result<Option<&'a [u8]>, Error> {
    args.take_token("YIELD_SCORE_AS").then(|| options::word(args, "YIELD_SCORE_AS")).transpose()
}

/// A count, and so many words, which are names and values.
fn pairs<'a, const N: usize>(
    args: &mut Args<'a>,
    part: &str,
    names: [&str; N],
) -> Result<[Option<&'a [u8]>; N], Error> {
    values_of(options::list(args, part)?, part, names)
}

fn values_of<'a, const N: usize>(
    mut words: Args<'a>,
    part: &str,
    names: [&str; N],
) -> Result<[Option<&'a [u8]>; N], Error> {
    let mut values = [None; N];
    while let Some(word) = words.next_word() {
        let place = names.iter().position(|name| word.eq_ignore_ascii_case(name.as_bytes()));
        let place = place.ok_or_else(|| unknown(word, part))?;
        values[place] = Some(options::word(&mut words, names[place])?);
    }
    Ok(values)
}

fn positive(name: &str, text: &[u8]) -> Result<usize, Error> {
    let count =
        parse_u64(text).and_then(|count| usize::try_from(count).ok()).filter(|&count| count > 0);
    count.ok_or_else(|| invalid_value(name))
}

fn unknown(word: &[u8], part: &str) -> Error {
    Code::UnknownArgument.says(format_args!("Unknown argument `{}` in {part}", shown(word)))
}

fn invalid_value(name: &str) -> Error {
    Code::Syntax.says(format_args!("Invalid {name} value"))
}
