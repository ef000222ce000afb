//! The payloads of the probabilistic types, and the headers of `LOADCHUNK`. What loads must bear commands, and a save.

use super::Target;
use super::instance::{Instance, Snapshot};
use super::scratch::Scratch;
use crate::base::alloc;
use crate::rdb::payload;

pub const SKETCHES: Target = Target { run, seeds };

/// A header can announce gigabytes, which would be slow to save.
const ROOM_BYTES: usize = 32 << 20;
const CHECKSUM_BYTES: usize = 8;

const CREATIONS: &str = "BF.INSERT bloom CAPACITY 2 ITEMS a b c,BF.INSERT long CAPACITY 13000 ITEMS a,\
    CF.INSERT cuckoo CAPACITY 4 ITEMS a b c d e f,CMS.INITBYDIM counts 4 2,CMS.INCRBY counts a 3,\
    TOPK.RESERVE top 3 2 2 0.9,TOPK.ADD top a b,TDIGEST.CREATE digest COMPRESSION 2,\
    TDIGEST.ADD digest 1 2 3 4 5 6 7 8 9";
const USES: &str = "BF.MADD k a x y z,BF.MEXISTS k a w,BF.INFO k,BF.DEBUG k,BF.SCANDUMP k 1,BF.LOADCHUNK k 3 ab,\
    CF.INSERT k ITEMS a a a a a x,CF.COUNT k a,CF.DEL k a,CF.COMPACT k,CF.INFO k,CF.SCANDUMP k 1,CF.LOADCHUNK k 3 ab,\
    CMS.INCRBY k a 1 x 9,CMS.MERGE k 2 k k WEIGHTS 3 -1,CMS.QUERY k a,\
    TOPK.INCRBY k a 1 x 900 y 3,TOPK.COUNT k a,TOPK.LIST k WITHCOUNT,\
    TDIGEST.QUANTILE k 0 0.4 1,TDIGEST.ADD k 3 3.5,TDIGEST.RANK k 1 3.2 9,TDIGEST.BYREVRANK k 1,\
    TDIGEST.TRIMMED_MEAN k 0.1 0.9,TDIGEST.MERGE k 1 k,TDIGEST.INFO k,MEMORY USAGE k";

/// The first byte says what the others are.
fn run(input: &[u8]) {
    let Some((kind, data)) = input.split_first() else { return };
    let scratch = Scratch::new();
    let mut instance = Instance::new(&scratch);
    instance.state.node.config.maxmemory_bytes = alloc::used_bytes() + ROOM_BYTES;
    let reply = match kind % 3 {
        0 => instance.call(&[&b"RESTORE"[..], b"k", b"0", &[data, &[0; CHECKSUM_BYTES]].concat()]),
        1 => instance.call(&[&b"BF.LOADCHUNK"[..], b"k", b"1", data]),
        _ => instance.call(&[&b"CF.LOADCHUNK"[..], b"k", b"1", data]),
    };
    if reply.starts_with(b"-") {
        return;
    }
    call_all(&mut instance, USES);
    instance.assert_survives_saving();
    // Only sketches are rebuilt exactly, whatever their payload was.
    if instance.call(&["OBJECT", "ENCODING", "k"]).ends_with(b"raw\r\n") {
        Snapshot::start(&mut instance, true).assert_loads(&mut instance.state.keyspace);
    }
}

fn call_all(instance: &mut Instance, lines: &str) {
    lines.split(',').for_each(|line| _ = instance.call(&line.split(' ').collect::<Vec<_>>()));
}

fn seeds() -> Vec<Vec<u8>> {
    let scratch = Scratch::new();
    let mut instance = Instance::new(&scratch);
    call_all(&mut instance, CREATIONS);
    let state = &instance.state;
    let dumps = state.keyspace.entries(None).map(|entry| payload::dump(entry, &state.node.config));
    let mut seeds: Vec<_> =
        dumps.map(|it| [&[0], &it[..it.len() - CHECKSUM_BYTES]].concat()).collect();
    for (kind, words) in [(1, ["BF.SCANDUMP", "bloom", "0"]), (2, ["CF.SCANDUMP", "cuckoo", "0"])] {
        let reply = instance.call(&words);
        // The header follows the lines of the array, the cursor, and its own length.
        let header = reply.splitn(4, |&byte| byte == b'\n').last().unwrap();
        seeds.push([&[kind], &header[..header.len() - 2]].concat());
    }
    seeds.sort();
    seeds
}
