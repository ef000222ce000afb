//! Files that no server at hand writes, put together by hand, and real ones with random damage.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufReader, Read};

use super::Loader;
use super::packs::Pack;
use crate::base::clock::UnixMs;
use crate::base::hash::Key;
use crate::collections::End;
use crate::collections::packed::Item;
use crate::collections::packed::tests::random_text;
use crate::config::Config;
use crate::keyspace::{Freeing, Keyspace, Used};
use crate::rdb::format::{code, new_checksum};
use crate::rdb::payload;
use crate::rdb::write::Output;
use crate::value::Value;

const NOW: UnixMs = UnixMs(1_700_000_000_000);
/// A field `f` and its value `v`.
const FIELD: &[u8] = b"\x01f\x01v";

fn file(signature: &str, records: &[&[u8]]) -> Vec<u8> {
    let mut file = [signature.as_bytes(), &records.concat(), b"\xff"].concat();
    let mut checksum = new_checksum();
    checksum.update(&file);
    file.extend(checksum.finalize().to_le_bytes());
    file
}

fn load(file: &[u8]) -> Result<Keyspace, String> {
    load_with(file, &Config::default())
}

fn load_with(file: &[u8], config: &Config) -> Result<Keyspace, String> {
    let mut keyspace = Keyspace::new(config);
    keyspace.set_time(NOW);
    let outcome = Loader::new(file, file.len() as u64, config, true)
        .and_then(|mut loader| loader.step(&mut keyspace, config, None));
    assert_eq!(passes_check(file, config), outcome.is_ok(), "{}", file.escape_ascii());
    keyspace.unload(Freeing::AtOnce);
    Loader::new(file, file.len() as u64, config, false)
        .and_then(|mut loader| loader.step(&mut keyspace, config, None))
        .map_err(|error| error.to_string())?;
    Ok(keyspace)
}

/// Every file that these tests load is also checked, which must come to the same verdict.
fn passes_check(file: &[u8], config: &Config) -> bool {
    let mut keyspace = Keyspace::new(config);
    let outcome = Loader::new(file, file.len() as u64, config, true).and_then(|mut loader| {
        loader.only_check();
        loader.step(&mut keyspace, config, None)
    });
    assert_eq!(keyspace.census().count(), 0);
    outcome.is_ok()
}

fn failure(file: &[u8]) -> String {
    load(file).err().expect("the file should be refused")
}

/// The members of the key `k`.
fn members(file: &[u8]) -> String {
    let keyspace = load(file).unwrap();
    let text = |item: Item| item.text().escape_ascii().to_string();
    let members: Vec<String> = match keyspace.peek(Key::new(b"k")).unwrap().value().unwrap() {
        Value::List(list) => list.copy(End::Front, 0..list.len()).iter().map(text).collect(),
        Value::SortedSet(set) => {
            set.iter().map(|(name, n)| format!("{}={n}", text(name))).collect()
        }
        Value::Hash(hash) => hash
            .iter()
            .map(|field| {
                let deadline = field.deadline.map(|at| format!("@{}", at.0)).unwrap_or_default();
                format!("{}={}{deadline}", text(field.name), text(field.value))
            })
            .collect(),
        _ => panic!("not a list, sorted set or hash"),
    };
    members.join(" ")
}

fn volume(name: &str) -> Vec<u8> {
    fs::read(format!("{}/tests/volumes/{name}/dump.rdb", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn the_oldest_encodings_load() {
    let old = |value: &[u8]| [b"REDIS0002\xfe\x00", value, b"\xff"].concat();
    assert_eq!(members(&old(b"\x09\x01k\x09\x01\x01f\x01\x02v..\xff")), "f=v");
    assert_eq!(members(&old(b"\x03\x01k\x03\x01a\x031.5\x01b\xfe\x01c\xff")), "c=-inf a=1.5 b=inf");
    let ziplist =
        b"\x0a\x01k\x15\x15\0\0\0\x0f\0\0\0\x03\0\x00\x01a\x03\xf6\x02\xf0\xfe\xff\xff\xff";
    assert_eq!(members(&old(ziplist)), "a 5 -2");
    let keyspace = load(&old(b"\xfd\xff\xff\xff\x7f\x00\x01k\x01v")).unwrap();
    assert_eq!(keyspace.peek(Key::new(b"k")).unwrap().deadline(), Some(UnixMs(2_147_483_647_000)));
}

#[test]
fn field_deadlines_load_in_all_their_forms() {
    let at = &100_i64.to_le_bytes();
    let listpack = b"\x0f\x0f\0\0\0\x03\0\x81f\x02\x81v\x02\x64\x01\xff";
    for file in [
        file("REDIS0012", &[b"\x16\x01k\x01\x40\x64", FIELD]),
        file("REDIS0012", &[b"\x17\x01k", listpack]),
        file("REDIS0012", &[b"\x18\x01k", at, b"\x01\x01", FIELD]),
        file("REDIS0012", &[b"\x19\x01k", at, listpack]),
        file("VALKEY080", &[b"\x16\x01k\x01", FIELD, at]),
    ] {
        assert_eq!(members(&file), "f=v@100");
    }
    assert!(failure(&file("VALKEY080", &[b"\x17\x01k", listpack])).contains("type 23 is unknown"));
}

#[test]
fn what_is_no_key_is_skipped_or_applied() {
    let module = b"\xf7\x01\x02\x02\x01\x07\x03....\x04........\x05\x01s\x00";
    let (slot, idle, empty) = (b"\xf4\x01\x02\x03", b"\xf8\x3c", b"\x02\x01e\x00");
    let (expired, resize) = (b"\xfc\x01\0\0\0\0\0\0\0\x00\x01x\x01v", b"\xfb\x81\x7f.......\x00");
    let records: [&[u8]; _] = [module, resize, slot, empty, expired, idle, b"\x00\x01k\x01v"];
    let keyspace = load(&file("REDIS0012", &records)).unwrap();
    assert_eq!((keyspace.len(), keyspace.changes()), (1, 0));
    assert_eq!(
        keyspace.peek(Key::new(b"k")).unwrap().used(keyspace.usage_reader()),
        Used::SecsAgo(60)
    );
}

#[test]
fn a_newer_format_loads_only_with_known_types_and_a_checksum() {
    let mut newer = file("REDIS0020", &[b"\x04\x01k\x01", FIELD]);
    assert_eq!(members(&newer), "f=v");
    newer.last_chunk_mut::<8>().unwrap().fill(0);
    assert!(failure(&newer).contains("has no checksum"));
    assert!(failure(&file("REDIS0020", &[b"\x63\x01k"])).contains("in key \"k\": type 99"));
}

#[test]
fn a_refusal_names_its_cause() {
    for (record, cause) in [
        (&b"\x02\x01k\x02\x01a\x01a"[..], "occurs twice"),
        (b"\x00\x01k\x01v\x00\x01k\x01v", "the key occurs twice"),
        (b"\x03\x01k\x01\x01a\xfd", "not a number"),
        (b"\x0b\x01k\x0c\x02\0\0\0\x02\0\0\0\x02\0\x01\0", "an intset is invalid"),
        (b"\x00\x01k\x80\xff\xff\xff\xff", "ends too early"),
        (b"\x00\x01k\xc3\x02\x80\xff\xff\xff\xff\x00a", "a compressed string is invalid"),
        (b"\x07\x01k\x81\x49\xe2\x52\x38\xdf\x91\x2c\x03", "module type 'SeJSON-RL'"),
        (b"\xfe\x10", "no database 16. Set 'databases'"),
    ] {
        let message = failure(&file("REDIS0011", &[record]));
        assert!(message.contains(cause), "{message}");
    }
}

/// A stream `k` of one node, whose entries all have one field with this name and an empty value.
fn stream_sharing(name: &[u8], entries: u16) -> Vec<u8> {
    let int = |value: u16| [&[0xF1][..], &value.to_le_bytes(), &[3]].concat();
    let (name_len, item_len) = ((name.len() as u32).to_le_bytes(), 5 + name.len());
    let name =
        [&[0xF0][..], &name_len, name, &[(item_len >> 7) as u8, item_len as u8 | 0x80]].concat();
    let mut items = [int(entries), int(0), int(1), name, int(0)].concat();
    for seq in 1..=entries {
        items.extend([int(2), int(0), int(seq), vec![0x80, 1], int(4)].concat());
    }
    let size = 7 + items.len() as u32;
    let listpack =
        [&b"\x80"[..], &size.to_be_bytes(), &size.to_le_bytes(), b"\xff\xff", &items, b"\xff"]
            .concat();
    let count = (0x4000 | entries).to_be_bytes();
    file(
        "REDIS0009",
        &[b"\x0f\x01k\x01\x10", &[0; 16], &listpack, &count, b"\x00", &count, b"\x00"],
    )
}

#[test]
fn shared_names_cannot_make_a_stream_far_larger_than_its_file() {
    for (name_bytes, entries) in [(16_000, 100), (200, 5000)] {
        let keyspace = load(&stream_sharing(&vec![b'n'; name_bytes], entries)).unwrap();
        assert_eq!(
            keyspace.peek(Key::new(b"k")).unwrap().value().unwrap().len(),
            usize::from(entries)
        );
    }
    assert!(failure(&stream_sharing(&[b'n'; 16_000], 5000)).contains("repeats long field names"));
}

#[test]
fn the_size_after_a_listpacks_item_may_be_padded_where_older_servers_do_that() {
    for (item_bytes, trailer, is_valid) in [
        (16_383, &b"\x7f\xff"[..], true),
        (16_383, b"\x00\xff\xff", true),
        (16_382, b"\x00\xff\xfe", false),
        (16_384, b"\x01\x80\x80", true),
        (2_097_151, b"\x7f\xff\xff", true),
        (2_097_151, b"\x00\xff\xff\xff", true),
    ] {
        let text = vec![b'x'; item_bytes - 5];
        let [size, len] =
            [item_bytes + trailer.len() + 9, text.len()].map(|it| (it as u32).to_le_bytes());
        let listpack = [&size[..], b"\x02\x00\xf0", &len, &text, trailer, b"\x00\x01\xff"].concat();
        let expected = is_valid.then(|| vec![Item::Bytes(&text), Item::Int(0)]);
        assert!(Pack::Listpack.items(&listpack).ok() == expected, "{}", trailer.escape_ascii());
    }
}

#[test]
fn a_name_may_occur_twice_only_in_different_places() {
    let score = 1f64.to_le_bytes();
    let scored = [b"\x05\x01k\x02\x01a", &score[..], b"\x01a", &score].concat();
    let (string, set) = (&b"\x00\x01k\x01v"[..], &b"\x02\x01s\x02\x01a\x01k"[..]);
    for records in [
        &[string, set, string][..],
        &[b"\x02\x01k\x03\x011\x01a\xc0\x01"],
        &[b"\x04\x01k\x02", FIELD, FIELD],
        &[&scored],
    ] {
        assert!(failure(&file("REDIS0011", records)).contains("occurs twice"));
    }
    let empty_list = b"\x01\x01k\x00";
    load(&file("REDIS0011", &[string, empty_list, set, b"\xfe\x01", string, set])).unwrap();
}

#[test]
fn collections_of_any_members_load_whole_unless_one_is_repeated() {
    let (mut rng, mut config) = (fastrand::Rng::with_seed(1), Config::default());
    for round in 0..600 {
        let limit = rng.usize(1..12);
        (config.set_max_listpack_entries, config.zset_max_listpack_entries) = (limit, limit);
        (config.hash_max_listpack_entries, config.set_max_intset_entries) = (limit, 2 * limit);
        let names: Vec<_> = (0..rng.usize(1..9)).map(|_| random_text(&mut rng)).collect();
        let code = [code::SET, code::HASH, code::SORTED_SET][round % 3];
        let (mut record, mut expected) = (vec![code, 1, b'k', names.len() as u8], BTreeMap::new());
        for name in &names {
            record.string(name);
            let (value, score) = (random_text(&mut rng), [-0.0, 1.5, 7.0][rng.usize(..3)]);
            let rest = match code {
                code::SET => Vec::new(),
                code::HASH => {
                    record.string(&value);
                    value
                }
                _ => {
                    record.raw(&f64::to_le_bytes(score));
                    score.to_string().into_bytes()
                }
            };
            expected.insert(name.clone(), rest);
        }
        let keyspace = load_with(&file("REDIS0011", &[&record]), &config);
        assert_eq!(keyspace.is_ok(), expected.len() == names.len());
        let Ok(keyspace) = keyspace else { continue };
        let text = |item: Item| item.text().to_vec();
        let found: BTreeMap<_, _> = match keyspace.peek(Key::new(b"k")).unwrap().value().unwrap() {
            Value::Set(set) => names
                .iter()
                .filter(|it| set.contains(Item::new(it)))
                .map(|it| (it.clone(), Vec::new()))
                .collect(),
            Value::Hash(hash) => {
                names.iter().map(|it| (it.clone(), text(hash.get(it).unwrap().value))).collect()
            }
            Value::SortedSet(set) => set
                .iter()
                .map(|(name, score)| (text(name), score.to_string().into_bytes()))
                .collect(),
            _ => panic!("another type"),
        };
        assert_eq!(found, expected);
    }
}

#[test]
fn announced_keys_get_room_in_proportion_to_the_whole_file() {
    let hints = (0..16).flat_map(|database| [0xFE, database, 0xFB, 0x80, 0x7F, 0, 0, 0, 0]);
    // The zeros are an empty key twice, which ends the load before its spare room is given back.
    let (file, config) =
        (file("REDIS0011", &[&Vec::from_iter(hints), &[0; 100_000]]), Config::default());
    let mut keyspace = Keyspace::new(&config);
    let mut loader = Loader::new(&file[..], file.len() as u64, &config, false).unwrap();
    assert!(loader.step(&mut keyspace, &config, None).is_err());
    assert!((file.len() / 2..2 * file.len()).contains(&keyspace.overhead_bytes()));
}

#[test]
fn any_buffer_size_reads_the_same_and_leaves_the_source_after_the_checksum() {
    let (dump, config) = (volume("redis-8.2"), Config::default());
    let (digest, bytes) =
        (load(&dump).unwrap().digest().to_string(), [&dump[..], b"more"].concat());
    for capacity in [1, 7, 4096] {
        let (source, mut keyspace) =
            (BufReader::with_capacity(capacity, &bytes[..]), Keyspace::new(&config));
        let mut loader = Loader::new(source, bytes.len() as u64, &config, true).unwrap();
        while !loader.step(&mut keyspace, &config, Some(std::time::Instant::now())).unwrap() {}
        assert_eq!(
            (loader.offset(), keyspace.digest().to_string()),
            (dump.len() as u64, digest.clone())
        );
        let mut rest = String::new();
        loader.into_inner().read_to_string(&mut rest).unwrap();
        assert_eq!(rest, "more");
    }
}

/// Each key of a real dump as a file of its own, so that damage to it costs little to try.
fn single_keys(name: &str) -> Vec<Vec<u8>> {
    let (dump, config) = (volume(name), Config::default());
    let mut keyspace = Keyspace::new(&config);
    let mut loader = Loader::new(&dump[..], dump.len() as u64, &config, true).unwrap();
    let mut files = Vec::new();
    loop {
        let start = loader.offset() as usize;
        // A step that is out of time reads one record.
        if loader.step(&mut keyspace, &config, Some(std::time::Instant::now())).unwrap() {
            return files;
        }
        let record = &dump[start..loader.offset() as usize];
        if (1..0xF0).contains(&record[0]) && record.len() < 4096 {
            files.push(file(str::from_utf8(&dump[..9]).unwrap(), &[record]));
        }
    }
}

#[test]
fn damage_never_panics_and_whatever_loads_can_be_dumped_and_restored() {
    let mut config = Config::default();
    config.rdb_checksum = false;
    let names = ["redis-6.2", "redis-7.0", "redis-8.8-dev", "valkey-9.1"];
    let files: Vec<_> = names.into_iter().flat_map(single_keys).collect();
    let (mut rng, mut loaded) = (fastrand::Rng::with_seed(4), 0);
    for _ in 0..20_000 {
        let mut file = files[rng.usize(..files.len())].clone();
        for _ in 0..rng.usize(1..3) {
            // A stream's groups are at its end.
            let start = if rng.bool() { 9 } else { file.len().saturating_sub(400).max(9) };
            let at = rng.usize(start..file.len());
            match rng.u8(..6) {
                0 => file.insert(at, rng.u8(..)),
                1 => _ = file.remove(at),
                2 => file[at] = [0, 0x7F, 0x80, 0x81, 0xFE, 0xFF][rng.usize(..6)],
                _ => file[at] ^= 1 << rng.u8(..8),
            }
        }
        let Ok(keyspace) = load_with(&file, &config) else { continue };
        for entry in keyspace.entries(None) {
            let dumped = payload::dump(entry, &config);
            payload::Reader::new(&dumped, true).unwrap().value(&config).unwrap();
            loaded += 1;
        }
    }
    assert!((1000..19_000).contains(&loaded), "{loaded}");
}
