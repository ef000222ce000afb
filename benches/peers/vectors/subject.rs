//! What is measured: a vector set, a search index, or a library. All build their graphs with the same settings.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::{env, fs};

use super::data::{Blob, K};
use crate::options::Contender;
use crate::server::{Core, Refusal, Server, call, number_after, read_success};
use crate::wire::{Connection, Frame, encode_command};

const M: &str = "16";
const EF_CONSTRUCTION: &str = "200";
const PIPELINE_DEPTH: usize = 16;

/// The ids that each query has found.
pub type Answers = Vec<Vec<usize>>;

/// Times are in CPU-seconds.
pub trait Subject {
    fn add(&mut self, first_id: usize, vectors: &[Blob]) -> Result<f64, Refusal>;
    fn search(&mut self, queries: &[Blob], ef: usize) -> Result<(f64, Answers), Refusal>;
    fn memory_bytes(&self) -> Result<u64, Refusal>;
}

#[derive(Clone, Copy)]
pub enum Form {
    /// With the option for its quantization.
    Set(&'static str),
    /// Over hashes.
    Index,
}

pub struct Served {
    server: Server,
    connection: Connection,
    form: Form,
}

impl Served {
    pub fn start(contender: &Contender, form: Form, dimensions: usize) -> Result<Self, Refusal> {
        let server = Core::Server.pin(|| Server::start(contender))?;
        let mut connection = server.connect()?;
        if let Form::Index = form {
            let line = format!(
                "FT.CREATE index SCHEMA v VECTOR HNSW 10 TYPE FLOAT32 DIM {dimensions} \
                 DISTANCE_METRIC COSINE M {M} EF_CONSTRUCTION {EF_CONSTRUCTION}"
            );
            call(&mut connection, &line.split(' ').collect::<Vec<_>>())?;
        }
        Ok(Self { server, connection, form })
    }

    /// Sends a request for each blob, which stands for the `?` of its line. A tab is a space within a word.
    fn run(
        &mut self,
        blobs: &[Blob],
        line: impl Fn(usize) -> String,
    ) -> Result<(f64, Vec<Frame>), Refusal> {
        let (start, mut replies) = (self.server.cpu_time()?, Vec::new());
        for batch in blobs.chunks(PIPELINE_DEPTH) {
            let mut bytes = Vec::new();
            for (index, blob) in batch.iter().enumerate() {
                let word = |word: &str| {
                    if word == "?" { blob.clone() } else { word.replace('\t', " ").into() }
                };
                let words: Vec<_> = line(replies.len() + index).split(' ').map(word).collect();
                encode_command(&words, &mut bytes);
            }
            self.connection.write(&bytes)?;
            for _ in batch {
                replies.push(read_success(&mut self.connection)?);
            }
        }
        Ok(((self.server.cpu_time()? - start).as_secs_f64(), replies))
    }
}

impl Subject for Served {
    fn add(&mut self, first_id: usize, vectors: &[Blob]) -> Result<f64, Refusal> {
        let (start, form) = (self.server.cpu_time()?, self.form);
        self.run(vectors, |index| match (form, first_id + index) {
            (Form::Set(option), id) => {
                format!("VADD set FP32 ? {id} {option} M {M} EF {EF_CONSTRUCTION}")
            }
            (Form::Index, id) => format!("HSET {id} v ?"),
        })?;
        // An index may put its work off until a query.
        self.search(&vectors[..1], K)?;
        Ok((self.server.cpu_time()? - start).as_secs_f64())
    }

    /// `NOTHREAD` spares Redis a thread for each query, which would cost it more.
    fn search(&mut self, queries: &[Blob], ef: usize) -> Result<(f64, Answers), Refusal> {
        let line = match self.form {
            Form::Set(_) => format!("VSIM set FP32 ? COUNT {K} EF {ef} NOTHREAD"),
            Form::Index => format!(
                "FT.SEARCH index *=>[KNN\t{K}\t@v\t$v\tEF_RUNTIME\t{ef}] PARAMS 2 v ? NOCONTENT TIMEOUT 0 DIALECT 2"
            ),
        };
        let (secs, replies) = self.run(queries, |_| line.clone())?;
        let id = |item: &Frame| match item {
            Frame::Bulk(name) => str::from_utf8(name).ok()?.parse().ok(),
            _ => None,
        };
        let ids = |reply: &Frame| match reply {
            Frame::Array(items) => items.iter().filter_map(id).collect(),
            _ => Vec::new(),
        };
        Ok((secs, replies.iter().map(ids).collect()))
    }

    fn memory_bytes(&self) -> Result<u64, Refusal> {
        Ok(self.server.pss_bytes()?)
    }
}

/// faiss, in the Python that `SPINDLE_FAISS_PYTHON` names.
pub struct Library(Child);

impl Library {
    pub fn start(dimensions: usize) -> Result<Self, Refusal> {
        let python = env::var_os("SPINDLE_FAISS_PYTHON")
            .ok_or(Refusal("SPINDLE_FAISS_PYTHON is not set; `.ci/run bench` sets it".into()))?;
        let mut command = Command::new(python);
        command.args([
            "-c",
            include_str!("library.py"),
            &dimensions.to_string(),
            M,
            EF_CONSTRUCTION,
        ]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut library = Self(Core::Server.pin(|| command.spawn())?);
        library.read_reply()?;
        Ok(library)
    }

    fn ask(&mut self, line: &str, vectors: &[Blob]) -> Result<(f64, Vec<usize>), Refusal> {
        let input = self.0.stdin.as_mut().expect("a pipe");
        writeln!(input, "{line}")?;
        input.write_all(&vectors.concat())?;
        self.read_reply()
    }

    fn read_reply(&mut self) -> Result<(f64, Vec<usize>), Refusal> {
        let mut line = String::new();
        BufReader::new(self.0.stdout.as_mut().expect("a pipe")).read_line(&mut line)?;
        let mut words = line.split_whitespace();
        let secs = words.next().and_then(|word| word.parse().ok());
        let ids = words.map(|word| word.parse().unwrap_or(usize::MAX));
        Ok((secs.ok_or(Refusal("Python has ended".into()))?, ids.collect()))
    }
}

impl Subject for Library {
    fn add(&mut self, _: usize, vectors: &[Blob]) -> Result<f64, Refusal> {
        Ok(self.ask(&format!("add {}", vectors.len()), vectors)?.0)
    }

    fn search(&mut self, queries: &[Blob], ef: usize) -> Result<(f64, Answers), Refusal> {
        let (secs, ids) = self.ask(&format!("search {} {K} {ef}", queries.len()), queries)?;
        Ok((secs, ids.chunks(K).map(Vec::from).collect()))
    }

    fn memory_bytes(&self) -> Result<u64, Refusal> {
        let rollup = fs::read_to_string(format!("/proc/{}/smaps_rollup", self.0.id()))?;
        Ok(1024 * number_after("Pss:", &rollup).ok_or(Refusal("no size in /proc".into()))?)
    }
}

impl Drop for Library {
    /// Waiting closes its input, at which it ends.
    fn drop(&mut self) {
        _ = self.0.wait();
    }
}
