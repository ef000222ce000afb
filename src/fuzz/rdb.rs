//! Snapshots and the payloads of `RESTORE`, with checksums off. What loads must bear commands, and a save.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Instant;

use super::Target;
use super::instance::{Instance, config};
use super::scratch::Scratch;
use crate::keyspace::Keyspace;
use crate::node::State;
use crate::rdb::{Loader, payload};
use crate::value::Kind;

pub const RDB: Target = Target { run, seeds };

const CHECKSUM: [u8; 8] = [1; 8];
const SIGNATURE_BYTES: usize = 9;
const KEYS_TRIED: usize = 3;

fn run(input: &[u8]) {
    let scratch = Scratch::new();
    let (mut instance, input) = (Instance::new(&scratch), [input, &CHECKSUM].concat());
    let State { keyspace, node } = &mut instance.state;
    node.switches.verifies_payloads = false;
    keyspace.set_time(node.clock.now());
    match Loader::new(&input[..], input.len() as u64, &node.config, true) {
        // The keys that come before a flaw are tried too.
        Ok(mut loader) => {
            _ = loader.step(keyspace, &node.config, None).map_err(|it| it.to_string())
        }
        Err(_) => _ = instance.call(&[&b"RESTORE"[..], b"k", b"0", &input]),
    }
    let entries = instance.state.keyspace.entries(None).take(KEYS_TRIED);
    let keys: Vec<_> = entries.map(|entry| (entry.key().to_vec(), entry.kind())).collect();
    if keys.is_empty() {
        return;
    }
    instance.assert_survives_saving();
    for (key, kind) in keys {
        for line in commands_for(kind).split(',').chain(["MEMORY USAGE K", "PTTL K", "DUMP K"]) {
            let words =
                line.split(' ').map(|word| if word == "K" { &key } else { word.as_bytes() });
            instance.call(&words.collect::<Vec<_>>());
        }
    }
    for entry in instance.state.keyspace.entries(None) {
        let config = &instance.state.node.config;
        let dump = payload::dump(entry, config);
        payload::Reader::new(&dump, true).unwrap().value(config).unwrap();
    }
}

/// Reads, and then writes. `K` is the key.
fn commands_for(kind: Kind) -> &'static str {
    match kind {
        Kind::String => "GET K,BITCOUNT K,PFCOUNT K,PFADD K a,INCR K,APPEND K a",
        Kind::List => "LRANGE K 0 -1,LINDEX K -2,LPOS K a RANK -1,LSET K 1 b,LREM K 0 a,RPOP K 2",
        Kind::Set => {
            "SMEMBERS K,SSCAN K 0,SRANDMEMBER K -3,SINTER K K,SORT K ALPHA,SADD K 1,SPOP K"
        }
        Kind::Hash => {
            "HGETALL K,HSCAN K 0,HRANDFIELD K -3,HPTTL K FIELDS 1 a,HINCRBY K a 1,HPERSIST K FIELDS 1 b"
        }
        Kind::SortedSet => {
            "ZRANGE K 0 -1 WITHSCORES,ZRANGEBYLEX K [a +,ZCOUNT K (0 inf,ZRANK K a,ZUNION 2 K K,\
             GEOSEARCH K FROMLONLAT 0 0 BYRADIUS 20000 km WITHCOORD,GEOHASH K a,ZINCRBY K 1 a,ZPOPMAX K"
        }
        Kind::Registered(_) => "TYPE K,MEMORY USAGE K,COPY K other",
        Kind::Stream => {
            "XRANGE K - +,XREVRANGE K + -,XINFO STREAM K,XINFO STREAM K FULL,XINFO GROUPS K,\
             XINFO CONSUMERS K g,XPENDING K g,XPENDING K g IDLE 1 - + 9,XREADGROUP GROUP g a STREAMS K 0,\
             XREADGROUP GROUP g b STREAMS K >,XREADGROUP GROUP g b CLAIM 0 COUNT 1 STREAMS K >,\
             XNACK K g SILENT IDS 1 2-0,XADD K IDMP p a * a 1,XAUTOCLAIM K g c 0 0,XADD K * a 1,XDEL K 1-1,XACK K g 3-0,\
             XTRIM K MAXLEN ~ 2,XTRIM K MAXLEN 1,XGROUP DELCONSUMER K g a,XINFO STREAM K FULL"
        }
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let scratch = Scratch::new();
    let mut instance = Instance::new(&scratch);
    instance.add_sample_data();
    let State { keyspace, node } = &instance.state;
    let dumps = keyspace.entries(None).map(|entry| payload::dump(entry, &node.config));
    let mut seeds: Vec<_> =
        dumps.map(|dump| dump[..dump.len() - CHECKSUM.len()].to_vec()).collect();
    seeds.sort();
    seeds.extend(records_of_volumes(&scratch));
    // A zipmap, a ziplist and scores as text, which no server of those volumes writes.
    seeds.push(b"\x09\x09\x01\x01f\x01\x02v..\xff\x02\0".into());
    seeds.push(
        b"\x0a\x15\x15\0\0\0\x0f\0\0\0\x03\0\x00\x01a\x03\xf6\x02\xf0\xfe\xff\xff\xff\x02\0".into(),
    );
    seeds.push(b"\x03\x03\x01a\x031.5\x01b\xfe\x01c\xff\x02\0".into());
    seeds
}

/// For each type and rough size, one record of the other servers' dumps as a file of its own.
fn records_of_volumes(scratch: &Scratch) -> impl Iterator<Item = Vec<u8>> + use<> {
    let volumes = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/volumes");
    let (config, mut files) = (config(&scratch.path), BTreeMap::new());
    for name in ["redis-6.2", "redis-7.0", "redis-8.8-dev", "valkey-9.1"] {
        let dump = fs::read(volumes.join(name).join("dump.rdb")).unwrap();
        let mut keyspace = Keyspace::new(&config);
        let mut loader = Loader::new(&dump[..], dump.len() as u64, &config, true).unwrap();
        let mut start = SIGNATURE_BYTES;
        // A step that is out of time reads one record.
        while !loader.step(&mut keyspace, &config, Some(Instant::now())).unwrap() {
            let record = &dump[start..loader.offset() as usize];
            start += record.len();
            if record.len() < 2048 {
                let file = [&dump[..SIGNATURE_BYTES], record, b"\xff"].concat();
                files.insert((record[0], record.len().ilog(4)), file);
            }
        }
    }
    files.into_values()
}
