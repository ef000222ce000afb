//! Where the time of one query went, for `FT.PROFILE`.

use std::time::{Duration, Instant};

use super::query::{Kind, Query};
use crate::resp::Reply;

/// The default one is off, and records nothing.
#[derive(Default)]
pub struct Profile {
    lap_started_at: Option<Instant>,
    total_time: Duration,
    parsing_time: Duration,
    planning_time: Duration,
    /// The kind of the query's outermost part.
    root: Option<&'static str>,
    /// Each with its time, and the rows that it gave. If there is a query, the first one has run it.
    processors: Vec<(&'static str, Duration, usize)>,
    pub warning: Option<&'static str>,
}

impl Profile {
    pub fn start() -> Self {
        Self { lap_started_at: Some(Instant::now()), ..Self::default() }
    }

    pub fn is_on(&self) -> bool {
        self.lap_started_at.is_some()
    }

    /// For a part of the same command.
    pub fn start_another(&self) -> Self {
        if self.is_on() { Self::start() } else { Self::default() }
    }

    /// The time since the last call.
    fn lap(&mut self) -> Duration {
        let Some(started_at) = &mut self.lap_started_at else { return Duration::ZERO };
        let time = started_at.elapsed();
        *started_at += time;
        self.total_time += time;
        time
    }

    pub fn note_parsed(&mut self, query: &Query) {
        self.parsing_time = self.lap();
        self.root = Some(match query.root.kind {
            _ if query.nearest.is_some() => "VECTOR",
            Kind::Nothing => "EMPTY",
            Kind::All => "WILDCARD",
            Kind::Word(..) => "TEXT",
            Kind::Pattern(..) | Kind::Or(_) => "UNION",
            Kind::And(..) => "INTERSECT",
            Kind::Not(_) => "NOT",
            Kind::Optional(_) => "OPTIONAL",
            Kind::Tags(..) => "TAG",
            Kind::Range(..) => "NUMERIC",
            Kind::Near(..) => "GEO",
            Kind::Shape(..) => "GEO-SHAPE",
            Kind::Missing(_) => "MISSING",
            Kind::VectorRange(..) => "VECTOR",
            Kind::Keys(_) => "ID-LIST",
        });
    }

    pub fn note_planned(&mut self) {
        self.planning_time = self.lap();
    }

    /// It has taken all the time since the last note.
    pub fn note(&mut self, processor: &'static str, rows: usize) {
        let time = self.lap();
        self.note_timed([(processor, time, rows)]);
    }

    /// Those that ran in turns, and kept their own times.
    pub fn note_timed(
        &mut self,
        processors: impl IntoIterator<Item = (&'static str, Duration, usize)>,
    ) {
        if self.is_on() {
            self.lap();
            self.processors.extend(processors);
        }
    }

    pub fn reply(&self, reply: &mut Reply) {
        let iterator = self.root.zip(self.processors.first());
        reply.map(5 + iterator.iter().len());
        reply_time(reply, "Total profile time", self.total_time);
        reply_time(reply, "Parsing time", self.parsing_time);
        reply_time(reply, "Pipeline creation time", self.planning_time);
        reply.status("Warning");
        reply.array(1);
        reply.status(self.warning.unwrap_or("None"));
        if let Some((root, &(_, time, rows))) = iterator {
            reply.status("Iterators profile");
            reply_entry(reply, (root, time, rows), "Number of reading operations");
        }
        reply.status("Result processors profile");
        reply.array(self.processors.len());
        self.processors.iter().for_each(|&it| reply_entry(reply, it, "Results processed"));
    }
}

fn reply_entry(reply: &mut Reply, (name, time, rows): (&str, Duration, usize), counter: &str) {
    reply.map(3);
    reply.status("Type");
    reply.status(name);
    reply_time(reply, "Time", time);
    reply.status(counter);
    reply.int(rows);
}

/// A name, and the milliseconds.
pub fn reply_time(reply: &mut Reply, name: &str, time: Duration) {
    reply.status(name);
    reply.double(time.as_nanos() as f64 / 1e6);
}
