//! The indexes and dictionaries of search in a file. What loads must bear queries, and both forms of a snapshot.

use std::fs::{self, File};

use super::Target;
use super::instance::{Instance, Snapshot};
use super::scratch::Scratch;
use crate::rdb::{Loader, SaveOptions, Saver};

pub const DEFINITIONS: Target = Target { run, seeds };

/// The opcode of auxiliary data, and the first byte of an id.
const RECORD_START: &[u8] = b"\xf7\x81";
/// The last opcode, and no checksum.
const END: &[u8] = b"\xff\0\0\0\0\0\0\0\0";

const CREATIONS: [&str; 4] = [
    "FT.CREATE i PREFIX 1 k FILTER @n>0 STOPWORDS 1 x SCHEMA t AS u TEXT SORTABLE g TAG n NUMERIC s GEOSHAPE,\
     FT.ALIASADD a i,FT.SYNUPDATE i g one two",
    "FT.CREATE i ON JSON INDEXALL ENABLE SCHEMA $.v VECTOR HNSW 6 TYPE FLOAT32 DIM 2 DISTANCE_METRIC L2",
    "FT.CREATE i SCHEMA v VECTOR FLAT 6 TYPE INT8 DIM 2 DISTANCE_METRIC IP p GEO",
    "FT.DICTADD d one two",
];
const USES: &str = r#"HSET k t one g a n 1 v ab,JSON.SET kj $ {"v":[1]},FT.SEARCH i two,FT.INFO a,FT.SPELLCHECK i on TERMS INCLUDE d"#;

/// The input is what stands between a file's signature and its end.
fn run(input: &[u8]) {
    let scratch = Scratch::new();
    let mut instance = Instance::new(&scratch);
    let (file, state) = ([b"REDIS0011", input, END].concat(), &mut instance.state);
    let loaded = Loader::new(&file[..], file.len() as u64, &state.node.config, false)
        .and_then(|mut loader| loader.step(&mut state.keyspace, &state.node.config, None));
    if loaded.is_ok()
        && state.keyspace.libraries.is_empty()
        && state.keyspace.census().next().is_none()
    {
        call_all(&mut instance, USES);
        instance.assert_survives_saving();
        Snapshot::start(&mut instance, true).assert_loads(&mut instance.state.keyspace);
    }
}

fn call_all(instance: &mut Instance, lines: &str) {
    lines.split(',').for_each(|line| _ = instance.call(&line.split(' ').collect::<Vec<_>>()));
}

fn seeds() -> Vec<Vec<u8>> {
    let seed = |lines| {
        let scratch = Scratch::new();
        let mut instance = Instance::new(&scratch);
        call_all(&mut instance, lines);
        let (path, state) = (scratch.path.join("seed"), &mut instance.state);
        let options =
            SaveOptions::new(&state.node.config).to_spool(File::create(&path).unwrap().into());
        Saver::start(&mut state.keyspace, &options).unwrap().finish(&mut state.keyspace).unwrap();
        let file = fs::read(path).unwrap();
        let start = memchr::memmem::find(&file, RECORD_START).unwrap();
        file[start..file.len() - END.len()].to_vec()
    };
    CREATIONS.map(seed).into()
}
