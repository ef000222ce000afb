//! `FT.SEARCH`.

mod content;
mod options;
mod ranking;
mod results;

pub use self::options::Search;
use self::results::Results;
use super::access;
use crate::commands::prelude::*;
use crate::keyspace::Keyspace;
use crate::types::search::budget::{Budget, Exhausted, TIMEOUT_WARNING};
use crate::types::search::index::SearchIndex;
use crate::types::search::profile::Profile;
use crate::types::search::query::Answer;

pub fn commands() -> Vec<Command> {
    vec![Command::new("ft.search", -3, search).flags(READONLY).doc(
        "1.0.0",
        "index query [NOCONTENT] [VERBATIM] [NOSTOPWORDS] [WITHSCORES] [EXPLAINSCORE] [WITHPAYLOADS] [WITHSORTKEYS] \
         [FILTER field min max]... [GEOFILTER field longitude:float latitude:float radius:float unit]... \
         [INKEYS count:int name...] [INFIELDS count:int field...] [RETURN count:int <path [AS name]>...] \
         [SUMMARIZE [FIELDS count:int field...] [FRAGS count:int] [LEN words:int] [SEPARATOR separator]] \
         [HIGHLIGHT [FIELDS count:int field...] [TAGS open close]] [SLOP slop:int] [INORDER] [LANGUAGE language] \
         [SCORER scorer] [PAYLOAD payload] [SORTBY field [ASC | DESC]] [LIMIT offset:int count:int] \
         [TIMEOUT milliseconds:int] [PARAMS count:int <name value>...] [DIALECT dialect:int]",
        "Finds the documents of an index that match a query, the best first.",
    )]
}

fn search(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let name = args.bytes()?;
    // As in Redis, a missing index is reported before a mistake in the options.
    let search = Search::parse(args, &ctx.node.config)
        .map_err(|error| access::open(ctx, name).err().unwrap_or(error))?;
    if let Some(wait) = access::prepare(ctx, name, &search.request)? {
        return Ok(wait);
    }
    search
        .run(access::index(ctx.db, name)?, ctx.db, ctx.reply, &mut Profile::default())
        .map(|_| Done)
}

impl Search<'_> {
    pub fn run(
        &self,
        index: &SearchIndex,
        db: &Keyspace,
        reply: &mut Reply,
        profile: &mut Profile,
    ) -> Result<(), Error> {
        let (start, budget) = (reply.mark(), &Budget::new(self.request.timeout_ms));
        let outcome = self.query(index.definition(), budget).and_then(|query| {
            profile.note_parsed(&query);
            let answer = &Answer::find(&query, index, &self.request, budget)?;
            profile.note("Index", answer.docs.len() as usize);
            profile.warning = answer.warning;
            let results = Results::new(self, index, answer, db, budget)?;
            profile.note_planned();
            let hits = results.rank()?;
            profile.note("Sorter", hits.len());
            results.reply(reply, &hits).map(|()| profile.note("Loader", hits.len()))
        });
        match outcome {
            Err(error) if self.request.accepts_partial && error == Exhausted::Time.into() => {
                reply.truncate(start);
                profile.warning = Some(TIMEOUT_WARNING);
                self.reply_around(reply, (0, 0), Some(TIMEOUT_WARNING), |_| Ok(()))
            }
            outcome => outcome,
        }
    }
}
