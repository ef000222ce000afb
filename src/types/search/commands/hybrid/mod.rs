//! `FT.HYBRID`: a text query and a vector query each rank documents, and the two rankings are fused.

mod options;
mod sides;

use std::collections::HashMap;
use std::time::Instant;

use self::options::Fusion;
pub use self::options::Hybrid;
use self::sides::Ranking;
use super::rows::{Layout, RowWriter};
use super::{access, envelope};
use crate::commands::prelude::*;
use crate::types::search::aggregate::{self, Documents, Hits, Options, Pipeline, SCORE};
use crate::types::search::budget::{Budget, Exhausted};
use crate::types::search::index::DocId;
use crate::types::search::profile::{Profile, reply_time};

pub fn commands() -> Vec<Command> {
    vec![Command::new("ft.hybrid", -4, hybrid).flags(READONLY).doc(
        "8.4.0",
        "index SEARCH query [SCORER scorer] [YIELD_SCORE_AS name] VSIM field parameter \
         [KNN count:int K neighbours:int [EF_RUNTIME candidates:int] | RANGE count:int RADIUS radius:float [EPSILON epsilon:float]] \
         [FILTER filter] [YIELD_SCORE_AS name] \
         [COMBINE <RRF | LINEAR> count:int [CONSTANT constant:float] [ALPHA alpha:float BETA beta:float] [WINDOW window:int] [YIELD_SCORE_AS name]] \
         [step...] [TIMEOUT milliseconds:int] PARAMS count:int <name value>...",
        "Ranks documents by a text query and by a vector, and fuses the two rankings.",
    )]
}

fn hybrid(ctx: &mut Ctx, mut args: Args) -> CommandResult {
    let name = args.bytes()?;
    let hybrid = Hybrid::parse(args, &ctx.node.config)?;
    if let Some(wait) = access::prepare(ctx, name, &hybrid.request)? {
        return Ok(wait);
    }
    ctx.reply.map(Hybrid::ENTRIES);
    hybrid.run(ctx, name, &mut Profile::default()).map(|_| Done)
}

/// A document's score by the text, by the vector, and by both.
type Scores = [Option<f64>; 3];

impl Hybrid<'_> {
    pub const ENTRIES: usize = 4;

    /// Writes the entries of the reply without its header. Returns the profiles of the two sides.
    pub fn run(
        &self,
        ctx: &mut Ctx,
        name: &[u8],
        profile: &mut Profile,
    ) -> Result<[Profile; 2], Error> {
        let (started_at, budget) = (Instant::now(), &Budget::new(self.request.timeout_ms));
        let (writer, mut sides) = (RowWriter::new(ctx, budget, Layout::Hybrid), Default::default());
        let documents = Documents { db: ctx.db, index: access::index(ctx.db, name)? };
        let mut pipeline =
            writer.allow_timeout(self.start(documents, budget, profile, &mut sides))?;
        let start = ctx.reply.mark();
        let written = writer.write(ctx.reply, pipeline.as_mut(), documents, usize::MAX)?;
        ctx.reply.insert_at(start, |reply| {
            reply.status("total_results");
            reply.int(written.total);
            reply.status("results");
            reply.array(written.rows);
        });
        ctx.reply.status("warnings");
        envelope::warnings(ctx.reply, written.warning);
        reply_time(ctx.reply, "execution_time", started_at.elapsed());
        profile.warning = written.warning;
        profile.note_timed(pipeline.iter().flat_map(Pipeline::tallies));
        Ok(sides)
    }

    fn start(
        &self,
        documents: Documents,
        budget: &Budget,
        profile: &mut Profile,
        [text_profile, vector_profile]: &mut [Profile; 2],
    ) -> Result<Pipeline, Error> {
        let mut names = self.score_names;
        let shows_all = !self.clauses.has_load();
        names[2] = names[2].or((shows_all || self.clauses.loads(SCORE)).then_some(SCORE));
        let key = shows_all.then_some(aggregate::KEY);
        let given: Vec<_> = key.into_iter().chain(names.into_iter().flatten()).collect();
        let plan = aggregate::plan(
            &self.clauses,
            &given,
            documents.index.definition(),
            self.request.dialect,
        )?;
        profile.note_planned();

        *text_profile = profile.start_another();
        let by_text = self.rank_by_text(documents, budget, text_profile)?;
        *vector_profile = profile.start_another();
        let by_vector = self.rank_by_vector(documents, budget, vector_profile)?;
        let (fused, mut hits) =
            (self.fuse([by_text, by_vector], documents, budget)?, Hits::default());
        profile.note("Hybrid Merger", fused.len());
        for (doc, scores) in fused {
            let named = names.iter().zip(scores).filter_map(|(name, score)| name.map(|_| score));
            hits.push(doc, key.map(|_| None).into_iter().chain(named));
        }
        let warning = text_profile.warning.or(vector_profile.warning);
        Ok(Pipeline::new(
            plan,
            hits,
            Options { counts_all: true, is_timed: profile.is_on(), warning },
        ))
    }

    /// The best first. Of two that tie, the one that was written earlier is better.
    fn fuse(
        &self,
        rankings: [Ranking; 2],
        documents: Documents,
        budget: &Budget,
    ) -> Result<Vec<(DocId, Scores)>, Exhausted> {
        /// The cost of hashing and sorting, in the budget's steps for each document.
        const COST: usize = 64;
        let mut by_doc = HashMap::<DocId, Scores>::new();
        for (side, ranking) in rankings.into_iter().enumerate() {
            for (place, (doc, score)) in ranking.into_iter().enumerate() {
                budget.spend(COST)?;
                let scores = by_doc.entry(doc).or_default();
                scores[side] = Some(score);
                *scores[2].get_or_insert_default() += match self.fusion {
                    Fusion::Ranks(constant) => 1.0 / (constant + (place + 1) as f64),
                    Fusion::Linear(weights) => weights[side] * score,
                };
            }
        }
        let (mut fused, version) =
            (Vec::from_iter(by_doc), |doc| documents.index.documents().version(doc));
        let total = |scores: &Scores| scores[2].unwrap_or_default();
        fused.sort_unstable_by(|a, b| {
            total(&b.1).total_cmp(&total(&a.1)).then_with(|| version(a.0).cmp(&version(b.0)))
        });
        Ok(fused)
    }
}
