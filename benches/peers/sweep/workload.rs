//! Reads `workloads.txt`, and plays its lines to a server. A test uses this module too.

use std::io;
use std::ops::Range;

use fastrand::Rng;

use super::template::{Draw, Template};
use super::wire::{Connection, Frame};

/// Requests that are not measured go in pipelines of about this size.
const BATCH_BYTES: usize = 64 * 1024;

#[derive(Clone, Copy)]
pub struct Data {
    pub name: &'static str,
    pub keys: u64,
    pub items: u64,
    each_item: Template,
    each_key: Template,
}

#[derive(Clone)]
pub struct Workload {
    pub family: &'static str,
    pub data: Data,
    pub measured: Template,
    pub before: Template,
    pub after: Template,
    given: Template,
}

pub fn all() -> Vec<Workload> {
    let (mut family, mut all_data, mut workloads) = ("", Vec::<Data>::new(), Vec::new());
    for line in include_str!("workloads.txt").lines().filter(|line| !line.starts_with('#')) {
        let Some((head, steps)) = line.split_once(": ") else {
            family =
                Some(line.trim_matches(['[', ']'])).filter(|it| !it.is_empty()).unwrap_or(family);
            continue;
        };
        let step = |label| {
            Template(
                steps.split(" | ").find_map(|step| step.strip_prefix(label)).unwrap_or_default(),
            )
        };
        let (measured, before, after, given) =
            (step(""), step("before "), step("after "), step("given "));
        if let ["data", name, keys, items] = head.split(' ').collect::<Vec<_>>()[..] {
            let [keys, items] = [keys, items].map(|count| count.parse().expect("a count"));
            all_data.push(Data { name, keys, items, each_item: measured, each_key: after });
            continue;
        }
        for name in head.split(' ') {
            let data = *all_data.iter().find(|data| data.name == name).expect("data of that name");
            workloads.push(Workload { family, data, measured, before, after, given });
        }
    }
    workloads
}

impl Workload {
    /// Replaces what the server holds by the data. Returns the reply that `{given}` stands for.
    pub fn fill(&self, connection: &mut Connection) -> io::Result<Vec<u8>> {
        let Data { keys, items, each_item, each_key, .. } = self.data;
        let draw = |number| {
            let (key, item) = (number / items, number % items);
            Draw { number, key, item, keys, items, given: &[] }
        };
        play(connection, Template("FLUSHALL SYNC"), [draw(0)])?;
        play(connection, each_item, (0..keys * items).map(draw))?;
        play(connection, each_key, (0..keys).map(|key| draw(key * items)))?;
        match play(connection, self.given, [draw(0)])? {
            Some(Frame::Bulk(reply)) => Ok(reply),
            _ => Ok(Vec::new()),
        }
    }

    /// The keys take turns, so that all grow and shrink alike. The item is a random one.
    pub fn draws<'a>(
        &self,
        numbers: Range<u64>,
        given: &'a [u8],
    ) -> impl Iterator<Item = Draw<'a>> + use<'a> {
        let Data { keys, items, .. } = self.data;
        numbers.map(move |number| {
            let item = Rng::with_seed(!number).u64(..items);
            Draw { number, key: number * 7919 % keys, item, keys, items, given }
        })
    }
}

/// Sends the template once for each draw, in order. Returns the last reply, or the first error.
pub fn play<'a>(
    connection: &mut Connection,
    template: Template,
    draws: impl IntoIterator<Item = Draw<'a>>,
) -> io::Result<Option<Frame>> {
    let (mut draws, mut last) = (draws.into_iter(), None);
    loop {
        let (mut batch, mut count) = (Vec::new(), 0);
        while batch.len() < BATCH_BYTES
            && let Some(draw) = draws.next()
        {
            count += template.encode(draw, &mut batch);
        }
        if count == 0 {
            return Ok(last);
        }
        connection.write(&batch)?;
        last = read_replies(connection, count)?;
    }
}

/// Reads all of them even after an error, so that the connection can be used again.
pub fn read_replies(connection: &mut Connection, count: usize) -> io::Result<Option<Frame>> {
    let mut outcome = Ok(None);
    for _ in 0..count {
        outcome = match connection.read()? {
            Frame::Error(text) => Err(io::Error::other(String::from_utf8_lossy(&text))),
            reply => outcome.map(|_| Some(reply)),
        };
    }
    outcome
}
