//! The payload of a time series, after the version of its encoding. What loads must bear commands, and a save.

use super::Target;
use super::instance::Instance;
use super::scratch::Scratch;
use crate::base::hash::Key;
use crate::rdb::payload;

pub const TIME_SERIES: Target = Target { run, seeds };

/// The type of a module's value, and all of its id but the low byte of the version.
const START: &[u8] = b"\x07\x81\x4d\x20\xc1\xf9\x36\x0f\x10";
/// The version of the payload, and no checksum.
const END: &[u8] = b"\x09\0\0\0\0\0\0\0\0\0";

const COMMANDS: &str = "TS.INFO k DEBUG;TS.RANGE k - +;TS.MGET WITHLABELS FILTER a=b;TS.GET d LATEST;\
    TS.REVRANGE k 3 900 AGGREGATION twa,std.s,last 7 EMPTY;TS.ADD k 12 1 ON_DUPLICATE sum;\
    TS.INCRBY k 1 TIMESTAMP 5000;TS.ADD k 9223372036854775807 1;TS.DEL k 5 15;TS.DEL k 100 +;RENAME k r";

fn call(instance: &mut Instance, lines: &str) {
    lines.split(';').for_each(|line| _ = instance.call(&line.split(' ').collect::<Vec<_>>()));
}

fn run(input: &[u8]) {
    let scratch = Scratch::new();
    let mut instance = Instance::new(&scratch);
    // The destination of the seeds' rules is ready for them.
    call(&mut instance, "TS.CREATE k;TS.CREATE d;TS.CREATERULE k d AGGREGATION min 1;DEL k");
    if instance.call(&[&b"RESTORE"[..], b"k", b"0", &[START, input, END].concat()]) == b"+OK\r\n" {
        instance.assert_survives_saving();
        call(&mut instance, COMMANDS);
        instance.assert_survives_saving();
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let seed = |(encoding, aggregator)| {
        let scratch = Scratch::new();
        let mut instance = Instance::new(&scratch);
        call(
            &mut instance,
            &format!("TS.CREATE d;TS.CREATE k ENCODING {encoding} CHUNK_SIZE 48 LABELS a b"),
        );
        call(&mut instance, &format!("TS.CREATERULE k d AGGREGATION {aggregator} 10"));
        call(&mut instance, "TS.MADD k 1 0.1 k 12 nan k 13 -7e9 k 300 0.3 k 301 0.3 k 4000 1");
        instance.state.node.config.rdb_compression = false;
        let view = instance.state.keyspace.peek(Key::new(b"k")).expect("it has been created");
        let dump = payload::dump_with_links(view, &instance.state.node.config);
        dump[START.len()..dump.len() - END.len()].to_vec()
    };
    let encodings = ["compressed", "uncompressed"].into_iter().cycle();
    encodings.zip(["twa", "avg", "min", "sum", "first", "std.p"]).map(seed).collect()
}
