//! `FT.SPELLCHECK`: for each word of a query that an index lacks, the words that are spelled almost like it.

use std::collections::BTreeMap;

use roaring::RoaringBitmap;

use super::access;
use crate::base::number::{FloatText, parse_i64};
use crate::commands::prelude::*;
use crate::types::search::budget::{Budget, Exhausted};
use crate::types::search::dictionaries::{Dictionaries, Dictionary};
use crate::types::search::index::{SearchIndex, TermId};
use crate::types::search::query::{Kind, Query, Request, Term};
use crate::types::search::text::{Pattern, lowercase};

const MAX_DISTANCE: i64 = 4;

pub fn commands() -> Vec<Command> {
    vec![Command::new("ft.spellcheck", -3, check).flags(READONLY).doc(
        "1.4.0",
        "index query [DISTANCE distance:int] [TERMS <INCLUDE | EXCLUDE> dictionary]... [DIALECT dialect:int]",
        "Proposes corrections for the words of a query that no document has.",
    )]
}

#[derive(Default)]
struct Options<'a> {
    distance: usize,
    /// The names of dictionaries.
    included: Vec<&'a [u8]>,
    excluded: Vec<&'a [u8]>,
    /// `FULLSCOREINFO`: scores are numbers of documents, and not shares.
    counts: bool,
}

impl<'a> Options<'a> {
    /// As in Redis, words that are no option are passed over.
    fn parse(mut args: Args<'a>, request: &mut Request<'a>) -> Result<Self, Error> {
        let mut options = Self { distance: 1, ..Self::default() };
        while let Some(option) = args.keyword() {
            match str::from_utf8(&option).unwrap_or_default() {
                "DISTANCE" => {
                    let word = args
                        .next_word()
                        .ok_or(Error::new("DISTANCE arg is given but no DISTANCE comes after"))?;
                    let distance = parse_i64(word).filter(|it| (1..=MAX_DISTANCE).contains(it));
                    options.distance = distance.ok_or_else(|| {
                        format!("bad distance given, distance must be a natural number between 1 to {MAX_DISTANCE}")
                    })? as usize;
                }
                "TERMS" if args.len() < 2 => {
                    return Err(Error::new("TERM arg is given but no TERM params comes after"));
                }
                "TERMS" if args.take_token("INCLUDE") => options.included.push(args.bytes()?),
                "TERMS" if args.take_token("EXCLUDE") => options.excluded.push(args.bytes()?),
                "TERMS" => {
                    return Err(Error::new("bad format, exclude/include operation was not given"));
                }
                "FULLSCOREINFO" => options.counts = true,
                name @ ("DIALECT" | "PARAMS") => _ = request.parse_option(name, &mut args)?,
                _ => {}
            }
        }
        Ok(options)
    }
}

/// Words, each with the number of documents that have it. The commonest come first.
type Corrections<'a> = Vec<(&'a [u8], usize)>;

struct Checker<'a> {
    index: &'a SearchIndex,
    live: &'a RoaringBitmap,
    included: Vec<&'a Dictionary>,
    excluded: Vec<&'a Dictionary>,
    distance: usize,
    budget: &'a Budget,
}

impl<'a> Checker<'a> {
    fn count_documents(
        &self,
        id: TermId,
        counts_field: impl Fn(u16) -> bool,
    ) -> Result<usize, Exhausted> {
        let (postings, mut count) = (self.index.text().terms().item(id), 0);
        self.budget.spend(postings.doc_count())?;
        postings.for_each_in(self.live, |of_doc| {
            count += usize::from(of_doc.iter().any(|it| counts_field(it.field)))
        });
        Ok(count)
    }

    /// `None` for a word that is right.
    fn corrections(&self, term: &Term) -> Result<Option<Corrections<'a>>, Exhausted> {
        let terms = self.index.text().terms();
        let uses =
            terms.find(&term.text).map(|id| self.count_documents(id, |_| true)).transpose()?;
        self.budget.spend(16 * self.excluded.len())?;
        if uses.is_some_and(|uses| uses > 0)
            || self.excluded.iter().any(|it| it.contains(&*term.text))
        {
            return Ok(None);
        }
        let (pattern, mut found) =
            (Pattern::Fuzzy(term.text.clone(), self.distance), BTreeMap::new());
        let is_near =
            |word: &[u8]| self.budget.spend(pattern.cost(word)).map(|()| pattern.matches(word));
        for word in self.included.iter().copied().flatten() {
            if is_near(&lowercase(word))? {
                found.insert(&**word, 0);
            }
        }
        for (word, id) in terms.starting_with(b"").filter(|(word, _)| !word.is_empty()) {
            // As in Redis, the other fields count too once one that is asked for has the word.
            if is_near(word)? && self.count_documents(id, |field| term.fields.has(field))? > 0 {
                found.insert(word, self.count_documents(id, |_| true)?);
            }
        }
        let mut found = Vec::from_iter(found);
        found.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        Ok(Some(found))
    }
}

fn collect_terms<'a>(kind: &'a Kind, terms: &mut Vec<&'a Term>) {
    match kind {
        Kind::Word(term, _) => terms.push(term),
        Kind::And(parts, _) | Kind::Or(parts) => {
            parts.iter().for_each(|it| collect_terms(&it.kind, terms))
        }
        Kind::Not(part) | Kind::Optional(part) => collect_terms(&part.kind, terms),
        _ => {}
    }
}

fn check(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let (name, text) = (args.bytes()?, args.bytes()?);
    let mut request =
        Request { is_verbatim: true, keeps_stop_words: true, ..Request::new(&ctx.node.config) };
    if let Some(wait) = access::prepare(ctx, name, &request)? {
        return Ok(wait);
    }
    let (options, index) = (Options::parse(args, &mut request)?, access::index(ctx.db, name)?);
    let (budget, live) = (&Budget::new(request.timeout_ms), index.documents().live());
    let (query, mut terms) =
        (Query::parse(text, index.definition(), &request, budget)?, Vec::new());
    collect_terms(&query.root.kind, &mut terms);

    let dictionary = |name: &&[u8]| {
        let found = ctx.db.index::<Dictionaries>().and_then(|all| all.get(name));
        found.ok_or_else(|| Error::join(&[b"Dict does not exist: ", name]))
    };
    let [included, excluded] = [&options.included, &options.excluded]
        .map(|it| it.iter().map(dictionary).collect::<Result<_, _>>());
    let checker = Checker {
        index,
        live: &live,
        included: included?,
        excluded: excluded?,
        distance: options.distance,
        budget,
    };
    let mut results = Vec::new();
    for term in terms {
        results.extend(checker.corrections(term)?.map(|found| (&*term.text, found)));
    }
    reply_with_results(ctx.reply, &results, live.len(), options.counts);
    Ok(Done)
}

fn reply_with_results(
    reply: &mut Reply,
    results: &[(&[u8], Corrections)],
    documents: u64,
    counts: bool,
) {
    let is_resp3 = reply.is_resp3();
    if is_resp3 {
        reply.map(1 + usize::from(counts));
        if counts {
            reply.status("total_docs");
            reply.int(documents);
        }
        reply.status("results");
        reply.map(results.len());
    } else {
        reply.array(results.len() + usize::from(counts));
        if counts {
            reply.int(documents);
        }
    }
    let divisor = if counts { 1 } else { documents.max(1) };
    for (term, corrections) in results {
        if !is_resp3 {
            reply.array(3);
            reply.status("TERM");
        }
        reply.bulk(term);
        reply.array(corrections.len());
        for &(word, count) in corrections {
            let score = FloatText::by_grisu(count as f64 / divisor as f64);
            if is_resp3 {
                reply.map(1);
                reply.bulk(word);
                reply.double_text(score.as_bytes());
            } else {
                reply.bulks([score.as_bytes(), word]);
            }
        }
    }
}
