//! Nearest neighbours among a tenth as many vectors as there are keys, at a fixed recall.

mod data;
mod subject;

use std::thread;

use self::data::{Data, K};
use self::subject::{Form, Library, Served, Subject};
use crate::memory::SETTLING_TIME;
use crate::options::{Contender, Options};
use crate::server::{Core, Refusal, contenders_with};
use crate::table::{Better, Series, Table, interleave};

const RECALL: f64 = 0.95;
const MAX_EF: usize = 2000;
/// The subjects take turns at adding so many, so that a slow spell of the machine weighs on all.
const ADDED_PER_TURN: usize = 1000;

/// Each with its title, and whether more is better.
const FIGURES: [(&str, &str, Better); 3] = [
    ("inserts", "Vectors added per CPU-second", Better::Higher),
    ("queries", "Queries per CPU-second at a recall of 0.95", Better::Higher),
    ("memory", "Bytes for each vector", Better::Lower),
];

/// One subject's series for each of the [`FIGURES`].
type Figures = [Series; 3];

/// The rows of the tables: beside the peers, and beside the library.
#[derive(Default)]
struct Results {
    beside_peers: Vec<(String, Vec<Figures>)>,
    beside_library: Vec<(String, Vec<Figures>)>,
}

pub fn compare(options: &Options) {
    let name = |form: &str, dimensions: usize| format!("vectors/{dimensions}/{form}");
    let cases = [128, 768].into_iter().flat_map(|size| ["q8", "f32"].map(|form| (form, size)));
    let cases: Vec<_> = cases.filter(|&(form, size)| options.selects(&name(form, size))).collect();
    if cases.is_empty() {
        return;
    }
    let (contenders, mut results) = (contenders_with("VADD", options), Results::default());
    for cases in cases.chunk_by(|one, other| one.1 == other.1) {
        let data = Data::generate(options.keys as usize / 10, cases[0].1);
        for &(form, size) in cases {
            run_case(&name(form, size), form == "q8", &contenders, &data, options, &mut results);
        }
    }
    let names = contenders.iter().map(|contender| contender.name.clone()).collect();
    print_tables(&results.beside_peers, names, "over the best peer");
    print_tables(&results.beside_library, vec!["Spindle".into(), "faiss".into()], "over faiss");
}

/// Floats are also measured in Spindle's search index and in the library, beside the same sets of the peers.
fn run_case(
    name: &str,
    is_quantized: bool,
    contenders: &[Contender],
    data: &Data,
    options: &Options,
    results: &mut Results,
) {
    let serve = |contender: &Contender, form| {
        let subject = Served::start(contender, form, data.dimensions);
        subject.map(|it| Run::new(format!("{name}, {}", contender.name), Box::new(it)))
    };
    let set = Form::Set(if is_quantized { "Q8" } else { "NOQUANT" });
    let mut runs: Vec<_> = contenders.iter().map(|contender| serve(contender, set)).collect();
    if !is_quantized {
        runs.push(serve(
            &Contender { name: "its index".into(), ..contenders[0].clone() },
            Form::Index,
        ));
        let library = Library::start(data.dimensions);
        runs.push(library.map(|it| Run::new(format!("{name}, faiss"), Box::new(it))));
    }
    let figures = Core::Client.pin(|| measure(runs, data, options.rounds));
    let (sets, others) = figures.split_at(contenders.len());
    results.beside_peers.push((name.into(), sets.to_vec()));
    if let [index, library] = others {
        let beside_sets = [index].into_iter().chain(&sets[1..]).cloned().collect();
        results.beside_peers.push((format!("{name}-index"), beside_sets));
        results
            .beside_library
            .push((format!("{name}-faiss"), vec![sets[0].clone(), library.clone()]));
    }
}

fn print_tables(rows: &[(String, Vec<Figures>)], columns: Vec<String>, ratio_name: &str) {
    for (index, (figure, title, better)) in FIGURES.into_iter().enumerate() {
        let mut table = Table::new(title, better, columns.clone(), ratio_name);
        for (name, subjects) in rows {
            let row: Vec<_> = subjects.iter().map(|figures| figures[index].clone()).collect();
            table.print_row(&format!("{name}/{figure}"), &row);
        }
    }
}

struct Run {
    name: String,
    subject: Box<dyn Subject>,
    adding_secs: f64,
}

impl Run {
    fn new(name: String, subject: Box<dyn Subject>) -> Self {
        Self { name, subject, adding_secs: 0.0 }
    }

    /// The smallest that reaches the recall.
    fn find_ef(&mut self, data: &Data) -> Result<usize, Refusal> {
        let mut recall_at =
            |ef| self.subject.search(data.judged_queries(), ef).map(|it| data.recall(&it.1));
        let (mut too_small, mut enough) = (K - 1, K);
        while recall_at(enough)? < RECALL {
            (too_small, enough) = (enough, 2 * enough);
            if enough > MAX_EF {
                return Err(Refusal("it does not reach the recall".into()));
            }
        }
        while enough - too_small > 1 {
            let middle = too_small.midpoint(enough);
            *(if recall_at(middle)? < RECALL { &mut too_small } else { &mut enough }) = middle;
        }
        let recall = recall_at(enough)?;
        println!("- {}: EF {enough} gives a recall of {recall:.3}", self.name);
        Ok(enough)
    }
}

fn measure(mut runs: Vec<Result<Run, Refusal>>, data: &Data, rounds: u32) -> Vec<Figures> {
    // Only now that all have started, since two servers of one program share its pages.
    let sizes = |runs: &[Result<Run, Refusal>]| -> Vec<Result<u64, Refusal>> {
        runs.iter()
            .map(|run| run.as_ref().map_err(Refusal::clone)?.subject.memory_bytes())
            .collect()
    };
    let start_sizes = sizes(&runs);
    for (turn, vectors) in data.vectors.chunks(ADDED_PER_TURN).enumerate() {
        for entry in &mut runs {
            let Ok(run) = entry else { continue };
            match run.subject.add(turn * ADDED_PER_TURN, vectors) {
                Ok(secs) => run.adding_secs += secs,
                Err(refusal) => *entry = Err(refusal),
            }
        }
    }
    thread::sleep(SETTLING_TIME);
    let count = data.vectors.len() as f64;
    let built =
        runs.iter().zip(start_sizes).zip(sizes(&runs)).map(|((run, start), end)| -> [Series; 2] {
            let bytes = end.and_then(|end| Ok(vec![end.saturating_sub(start?) as f64 / count]));
            [run.as_ref().map(|run| vec![count / run.adding_secs]).map_err(Refusal::clone), bytes]
        });
    let built: Vec<_> = built.collect();
    let tuned = runs.into_iter().map(|run| run.and_then(|mut run| Ok((run.find_ef(data)?, run))));
    let queries = interleave(rounds, tuned, |(ef, run)| {
        Ok(data.queries.len() as f64 / run.subject.search(&data.queries, *ef)?.0)
    });
    built
        .into_iter()
        .zip(queries)
        .map(|([inserts, memory], queries)| [inserts, queries, memory])
        .collect()
}
