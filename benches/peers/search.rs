//! Text and tag queries, over as many documents as there are keys, and over a tenth of that.
//!
//! A document is a hash with a text, a tag and a number. Words and tags follow Zipf's law, as those of real texts do.

use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::dataset::{key, zipf};
use crate::memory::SETTLING_TIME;
use crate::options::{Contender, Options};
use crate::server::{Core, Refusal, Server, call, contenders_with, read_success};
use crate::table::{Better, Table, interleave};
use crate::wire::{Connection, Frame, encode_command};

const VOCABULARY: usize = 50_000;
const WORDS_PER_TEXT: usize = 30;
const TAGS: usize = 1000;
const DOCUMENTS_PER_BATCH: u64 = 500;
const ROUND_TIME: Duration = Duration::from_millis(500);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

type Query = fn(&mut Rng) -> String;

/// A common word is in about 1 to 25% of the texts, and a rare one in under 0.1%.
const QUERIES: [(&str, Query); 8] = [
    ("rare-word", rare_word),
    ("common-word", common_word),
    ("two-words", |rng| format!("{} {}", common_word(rng), common_word(rng))),
    ("either-word", |rng| format!("{} | {}", rare_word(rng), common_word(rng))),
    ("phrase", |rng| format!("\"{} {}\"", common_word(rng), common_word(rng))),
    ("prefix", |rng| format!("{}*", &rare_word(rng)[..5])),
    ("tag", tag),
    ("word-tag-range", |rng| format!("{} {} @price:[100 400]", common_word(rng), tag(rng))),
];

/// Three syllables, which are no stop word and have no other word's stem.
fn word(rank: usize) -> String {
    const CONSONANTS: &[u8] = b"bdfgkmnprtvz";
    const VOWELS: &[u8] = b"aiou";
    const SYLLABLES: usize = CONSONANTS.len() * VOWELS.len();
    let digits = [rank, rank / SYLLABLES, rank / SYLLABLES / SYLLABLES].map(|it| it % SYLLABLES);
    let letters = digits.map(|it| [CONSONANTS[it / VOWELS.len()], VOWELS[it % VOWELS.len()]]);
    letters.as_flattened().iter().map(|&letter| char::from(letter)).chain(['k']).collect()
}

fn common_word(rng: &mut Rng) -> String {
    word(rng.usize(10..200))
}

fn rare_word(rng: &mut Rng) -> String {
    word(rng.usize(3000..VOCABULARY))
}

fn tag(rng: &mut Rng) -> String {
    format!("@kind:{{{}}}", word(rng.usize(5..100)))
}

struct Indexed {
    server: Server,
    connection: Connection,
    documents_per_sec: f64,
    index_bytes_each: f64,
}

impl Indexed {
    /// The index is made after the documents, so that its time and memory are its own.
    fn new(contender: &Contender, count: u64) -> Result<Self, Refusal> {
        let server = Core::Server.pin(|| Server::start(contender))?;
        let mut connection = server.connect()?;
        add_documents(&mut connection, count)?;
        thread::sleep(SETTLING_TIME);
        let (start, start_bytes) = (server.cpu_time()?, server.pss_bytes()?);
        let line = "FT.CREATE index SCHEMA body TEXT kind TAG price NUMERIC";
        call(&mut connection, &line.split(' ').collect::<Vec<_>>())?;
        while is_indexing(&mut connection)? {
            thread::sleep(POLL_INTERVAL);
        }
        let documents_per_sec = count as f64 / (server.cpu_time()? - start).as_secs_f64();
        thread::sleep(SETTLING_TIME);
        let index_bytes_each =
            server.pss_bytes()?.saturating_sub(start_bytes) as f64 / count as f64;
        Ok(Self { server, connection, documents_per_sec, index_bytes_each })
    }

    /// Each query counts its matches, and returns the best ten with their fields.
    fn queries_per_sec(&mut self, query: Query) -> Result<f64, Refusal> {
        let (began, start) = (Instant::now(), self.server.cpu_time()?);
        let (mut rng, mut count) = (Rng::with_seed(2), 0);
        while began.elapsed() < ROUND_TIME {
            let words = ["FT.SEARCH", "index", &query(&mut rng), "TIMEOUT", "0", "DIALECT", "2"];
            call(&mut self.connection, &words)?;
            count += 1;
        }
        Ok(f64::from(count) / (self.server.cpu_time()? - start).as_secs_f64())
    }
}

fn add_documents(connection: &mut Connection, count: u64) -> Result<(), Refusal> {
    let (mut rng, words) = (Rng::with_seed(1), (0..=VOCABULARY).map(word).collect::<Vec<_>>());
    for first in (0..count).step_by(DOCUMENTS_PER_BATCH as usize) {
        let (numbers, mut bytes) = (first..count.min(first + DOCUMENTS_PER_BATCH), Vec::new());
        for number in numbers.clone() {
            let body = [(); WORDS_PER_TEXT].map(|()| &*words[zipf(VOCABULARY, &mut rng)]).join(" ");
            let (kind, price) = (&words[zipf(TAGS, &mut rng)], rng.u32(..1000).to_string());
            encode_command(
                &["HSET", &key(number), "body", &body, "kind", kind, "price", &price],
                &mut bytes,
            );
        }
        connection.write(&bytes)?;
        numbers.into_iter().try_for_each(|_| read_success(connection).map(drop))?;
    }
    Ok(())
}

fn is_indexing(connection: &mut Connection) -> Result<bool, Refusal> {
    let Frame::Array(info) = call(connection, &["FT.INFO", "index"])? else {
        return Err(Refusal("FT.INFO gave no list".into()));
    };
    let reads = |frame: &Frame, text: &str| match frame {
        Frame::Simple(bytes) | Frame::Bulk(bytes) => bytes == text.as_bytes(),
        Frame::Int(number) => number.to_string() == text,
        _ => false,
    };
    Ok(info.chunks_exact(2).any(|pair| reads(&pair[0], "indexing") && !reads(&pair[1], "0")))
}

pub fn compare(options: &Options) {
    let sizes = [("search/small", options.keys / 10), ("search/large", options.keys)];
    for (name, count) in sizes.into_iter().filter(|(name, _)| options.selects(name)) {
        let contenders = contenders_with("FT.CREATE", options);
        let table = |title: &str, better| {
            let names = contenders.iter().map(|contender| contender.name.clone()).collect();
            Table::new(
                &format!("{title}, of {count} documents"),
                better,
                names,
                "over the best peer",
            )
        };
        let mut indexes: Vec<_> = contenders.iter().map(|it| Indexed::new(it, count)).collect();
        let mut row = |rounds, sample: &dyn Fn(&mut Indexed) -> Result<f64, Refusal>| {
            let subjects = indexes.iter_mut().map(|it| it.as_mut().map_err(|it| it.clone()));
            Core::Client.pin(|| interleave(rounds, subjects, |indexed| sample(indexed)))
        };
        table("Bytes of index for each", Better::Lower)
            .print_row(&format!("{name}/memory"), &row(1, &|it| Ok(it.index_bytes_each)));
        let mut speeds = table("Documents indexed and queries per CPU-second", Better::Higher);
        speeds.print_row(&format!("{name}/indexing"), &row(1, &|it| Ok(it.documents_per_sec)));
        for (kind, query) in QUERIES {
            speeds.print_row(
                &format!("{name}/{kind}"),
                &row(options.rounds, &|it| it.queries_per_sec(query)),
            );
        }
    }
}
