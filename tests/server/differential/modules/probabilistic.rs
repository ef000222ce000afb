//! Bloom and cuckoo filters, count-min and top-k sketches, and t-digests, beside RedisBloom.

use fastrand::Rng;

use super::Family;
use crate::differential::request::{Request, Role};
use crate::harness::{Client, Frame, Server};

const FAMILY: Family = Family {
    name: "probabilistic",
    variable: "SPINDLE_MODULE_BLOOM",
    categories: &["bloom", "cuckoo", "cms", "topk", "tdigest"],
    generate,
    questions,
    normalize: |_, reply| reply,
    excuse,
};

/// A t-digest's copy is folded at other times than the original, so here all digests stay exact.
const COPIED: Family = Family { generate: generate_exact, normalize: without_folding, ..FAMILY };

#[test]
#[ignore = "needs Redis and RedisBloom"]
fn replies_match_beside_the_module() {
    FAMILY.compare_replies();
}

#[test]
#[ignore = "needs Redis and RedisBloom"]
fn data_crosses_beside_the_module() {
    COPIED.check_copies_with_the_module();
}

#[test]
fn the_recorded_replies_match() {
    FAMILY.check_sample();
}

#[test]
fn copies_are_whole() {
    COPIED.check_copies_between_spindles();
}

/// Unlike the generated ones, these have many pages and chunks, and the digests are folded many times.
#[test]
#[ignore = "needs Redis and RedisBloom"]
fn large_sketches_agree_and_cross_beside_the_module() {
    let mut clients = [Server::start().client(), FAMILY.start_redis(&[]).client()];
    let mut rng = super::seeded_rng();
    let creations = "BF.RESERVE sparse 0.001 10000000, BF.RESERVE dense 0.001 10000, CF.RESERVE wide 30000000, \
        CF.RESERVE tight 20000 BUCKETSIZE 3 EXPANSION 2, CMS.INITBYDIM counts 30000 5, \
        TOPK.RESERVE top 200 3000 4 1, TDIGEST.CREATE digest, TDIGEST.CREATE fine COMPRESSION 1000";
    creations.split(", ").for_each(|line| _ = agreed(&mut clients, line));
    for round in 0..60 {
        let items: String = (0..1000).map(|_| format!(" {}", rng.u32(..100_000))).collect();
        let ties: String = (0..1000).map(|_| format!(" {}", rng.u32(..300))).collect();
        let starts =
            ["BF.MADD dense", "CF.INSERT tight ITEMS", "CMS.INCRBY counts", "TDIGEST.ADD fine"];
        let rare = ["BF.MADD sparse", "CF.INSERT wide ITEMS"].into_iter().filter(|_| round == 0);
        starts
            .into_iter()
            .chain(rare)
            .for_each(|it| _ = agreed(&mut clients, &format!("{it}{items}")));
        for start in ["TOPK.ADD top", "TDIGEST.ADD digest", "TDIGEST.CDF digest"] {
            agreed(&mut clients, &format!("{start}{ties}"));
        }
        for item in items.split(' ').skip(1).take(round * 3) {
            agreed(&mut clients, &format!("CF.DEL tight {item}"));
        }
    }
    for key in ["sparse", "dense", "wide", "tight", "counts", "top", "digest", "fine"] {
        let kind = agreed(&mut clients, &format!("TYPE {key}")).text();
        let show = |clients: &mut [Client; 2]| {
            let lines = questions(key, &kind).into_iter().map(|it| it.words.join(" "));
            // The first round folds a t-digest.
            lines.clone().for_each(|line| _ = agreed(clients, &line));
            (
                lines.map(|line| agreed(clients, &line)).collect::<Vec<_>>(),
                chunks(clients, key, &kind),
            )
        };
        let before = show(&mut clients);
        let payloads = clients.each_mut().map(|client| client.call(&format!("DUMP {key}")));
        for (client, payload) in clients.iter_mut().rev().zip(payloads) {
            let words = [b"RESTORE", key.as_bytes(), b"0", payload.bytes(), b"REPLACE"];
            assert_eq!(client.call_args(&words).text(), "OK");
        }
        assert!(show(&mut clients) == before, "{key} after RESTORE");
        let Some(prefix) = filter_prefix(&kind) else { continue };
        for client in &mut clients {
            client.check(&format!("DEL {key}"), ":1");
            for [cursor, data] in &before.1 {
                let (name, cursor) = (format!("{prefix}.LOADCHUNK"), cursor.int().to_string());
                let words = [name.as_bytes(), key.as_bytes(), cursor.as_bytes(), data.bytes()];
                assert_eq!(client.call_args(&words).text(), "OK");
            }
        }
        assert!(show(&mut clients) == before, "{key} after LOADCHUNK");
    }
}

#[track_caller]
fn agreed(clients: &mut [Client; 2], line: &str) -> Frame {
    let [ours, theirs] = clients.each_mut().map(|client| client.call(line));
    assert!(ours == theirs && !ours.is_error(), "{line:.80}: {:.300}", format!("{ours:?}"));
    ours
}

fn filter_prefix(kind: &str) -> Option<&'static str> {
    [("MBbloom--", "BF"), ("MBbloomCF", "CF")].iter().find(|it| it.0 == kind).map(|it| it.1)
}

/// Each cursor with its data.
fn chunks(clients: &mut [Client; 2], key: &str, kind: &str) -> Vec<[Frame; 2]> {
    let mut cursor = 0;
    let next = || {
        let reply = agreed(clients, &format!("{}.SCANDUMP {key} {cursor}", filter_prefix(kind)?));
        cursor = reply.items()[0].int();
        (cursor > 0).then(|| [0, 1].map(|index| reply.items()[index].clone()))
    };
    std::iter::from_fn(next).collect()
}

/// Each has its weight, and a `+` if it writes. [`fill`] says what the words in lower case stand for.
const TEMPLATES: &str = "
    6 + BF.RESERVE key rate capacity
    2 + BF.RESERVE key rate capacity EXPANSION small
    2 + BF.RESERVE key rate capacity NONSCALING
    1 + BF.RESERVE key rate capacity EXPANSION small NONSCALING
    9 + BF.ADD key item
    9 + BF.MADD key items
    2 + BF.INSERT key ITEMS items
    3 + BF.INSERT key CAPACITY capacity ERROR rate EXPANSION small ITEMS items
    1 + BF.INSERT key NONSCALING CAPACITY capacity ITEMS items
    1 + BF.INSERT key NOCREATE ITEMS items
    1 + BF.LOADCHUNK key cursor item
    4 - BF.EXISTS key item
    4 - BF.MEXISTS key items
    1 - BF.CARD key
    1 - BF.INFO key
    2 - BF.INFO key fact
    1 - BF.DEBUG key
    2 - BF.SCANDUMP key cursor
    3 + CF.RESERVE key capacity
    7 + CF.RESERVE key capacity BUCKETSIZE small MAXITERATIONS small EXPANSION small
    6 + CF.ADD key item
    3 + CF.ADDNX key item
    7 + CF.INSERT key CAPACITY capacity ITEMS items
    3 + CF.INSERTNX key CAPACITY capacity ITEMS items
    1 + CF.INSERT key NOCREATE ITEMS items
    24 + CF.DEL key item
    1 + CF.COMPACT key
    1 + CF.LOADCHUNK key cursor item
    1 + CF.LOADCHUNK key 1 header
    2 - CF.EXISTS key item
    2 - CF.MEXISTS key items
    3 - CF.COUNT key item
    1 - CF.INFO key
    1 - CF.DEBUG key
    2 - CF.SCANDUMP key cursor
    5 + CMS.INITBYDIM key 7 3
    1 + CMS.INITBYDIM key capacity small
    1 + CMS.INITBYPROB key share rate
    6 + CMS.INCRBY key item count
    4 + CMS.INCRBY key item count item count item count
    1 + CMS.MERGE key 1 key
    1 + CMS.MERGE key 2 key key
    2 + CMS.MERGE key 2 key key WEIGHTS weight weight
    4 - CMS.QUERY key items
    1 - CMS.INFO key
    5 + TOPK.RESERVE key small capacity small decay
    9 + TOPK.ADD key items
    6 + TOPK.INCRBY key item small item increment
    2 - TOPK.QUERY key items
    4 - TOPK.COUNT key items
    1 - TOPK.LIST key
    3 - TOPK.LIST key WITHCOUNT
    1 - TOPK.INFO key
    2 + TDIGEST.CREATE key
    4 + TDIGEST.CREATE key COMPRESSION capacity
    18 + TDIGEST.ADD key values
    1 + TDIGEST.RESET key
    1 + TDIGEST.MERGE key 1 key
    1 + TDIGEST.MERGE key 2 key key OVERRIDE
    1 + TDIGEST.MERGE key 3 key key key COMPRESSION capacity
    1 - TDIGEST.MIN key
    1 - TDIGEST.MAX key
    3 - TDIGEST.QUANTILE key share share share
    2 - TDIGEST.CDF key values
    2 - TDIGEST.RANK key values
    2 - TDIGEST.REVRANK key values
    2 - TDIGEST.BYRANK key small capacity
    2 - TDIGEST.BYREVRANK key small capacity
    2 - TDIGEST.TRIMMED_MEAN key share share
    2 - TDIGEST.INFO key";

const PREFIXES: [&str; 5] = ["bf", "cf", "cms", "topk", "tdigest"];
const ODD_WORDS: [&str; 9] =
    ["0", "-1", "x", "", "1.5", "nan", "inf", "99999999999999999999", "items"];

fn generate(rng: &mut Rng) -> Request {
    if rng.u8(..40) == 0 {
        return Request::new("del", &[fill("key", pick(rng, &PREFIXES), rng)], Role::Write);
    }
    let templates = TEMPLATES.trim().lines().map(|line| line.trim().split_once(' ').unwrap());
    let weighted = templates.flat_map(|(weight, rest)| vec![rest; weight.parse().unwrap()]);
    let mut words = pick(rng, &weighted.collect::<Vec<_>>()).split(' ');
    let role = if words.next() == Some("+") { Role::Write } else { Role::Read };
    let name = words.next().unwrap().to_lowercase();
    let (prefix, mut args) = (name.split('.').next().unwrap(), Vec::new());
    for word in words {
        let count = if ["items", "values"].contains(&word) { rng.usize(1..12) } else { 1 };
        args.extend((0..count).map(|_| fill(word, prefix, rng)));
    }
    // The module sends too few replies, or crashes, where these lack a word or have a bad one.
    if !["topk.incrby", "topk.add", "cf.reserve"].contains(&&*name) && args.len() > 1 {
        let at = rng.usize(1..args.len());
        match rng.u8(..30) {
            0 => args[at] = pick(rng, &ODD_WORDS).into(),
            1 if name != "topk.reserve" => args.truncate(at),
            2 => args.push(pick(rng, &ODD_WORDS).into()),
            _ => {}
        }
    }
    Request::new(&name, &args, role)
}

fn generate_exact(rng: &mut Rng) -> Request {
    let request = generate(rng);
    let (key, other) = (&*request.args()[0], fill("key", "tdigest", rng));
    let args: Vec<&str> = match &*request.name {
        "tdigest.create" => vec![key, "COMPRESSION", "10000"],
        "tdigest.merge" => vec![key, "1", &other, "OVERRIDE"],
        // The module loses an observation that is alone.
        "tdigest.add" => request.args().iter().map(String::as_str).chain(["1", "2"]).collect(),
        // It neither logs nor replicates any chunk of a cuckoo filter but the header.
        "cf.loadchunk" if request.args().get(1).is_some_and(|it| it != "1") => vec![key],
        _ => return request,
    };
    Request::new(&request.name, &args, Role::Write)
}

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

fn fill(word: &str, prefix: &str, rng: &mut Rng) -> String {
    match word {
        "key" if rng.u8(..60) == 0 => format!("{}:0", pick(rng, &PREFIXES)),
        "key" => format!("{prefix}:{}", rng.u8(..3)),
        "item" | "items" => {
            let most = rng.u8(1..120);
            let number = rng.u8(..most);
            format!("{}{number}", "é-".repeat(usize::from(number % 7)))
        }
        "values" if rng.bool() => rng.i8(-5..20).to_string(),
        "values" => (f64::from(rng.i32(-9000..9000)) / 64.0).to_string(),
        "small" => rng.u8(0..5).to_string(),
        "capacity" => (rng.u32(1..9) * rng.u32(1..9)).to_string(),
        "cursor" => pick(rng, &["0", "0", "1", "1", "5", "9", "17", "33", "1000"]).into(),
        "rate" => pick(rng, &["0.5", "0.2", "0.125", "0.01", "0.003", "1e-5", "1e-20"]).into(),
        "share" => (f64::from(rng.u8(..=40)) / 40.0).to_string(),
        "count" if rng.u8(..60) == 0 => pick(rng, &["4294967290", "4294967296", "-1"]).into(),
        "count" => rng.u8(..).to_string(),
        "increment" => pick(rng, &["0", "1", "7", "300", "100000", "100001", "x"]).into(),
        "weight" => rng.i8(-1..4).to_string(),
        // With any other, the outcome is a matter of chance.
        "decay" => pick(rng, &["1", "1e-300"]).into(),
        "fact" => pick(rng, &["CAPACITY", "size", "FILTERS", "ITEMS", "EXPANSION"]).into(),
        "header" => {
            let counts = [3, 1 << rng.u8(..4), 0, rng.u64(1..4)].map(u64::to_le_bytes);
            let settings = [rng.u16(1..4), 5, rng.u16(1..3)].map(u16::to_le_bytes);
            String::from_utf8([counts.as_flattened(), settings.as_flattened()].concat()).unwrap()
        }
        literal => literal.into(),
    }
}

fn questions(key: &str, kind: &str) -> Vec<Request> {
    let lines: &[&str] = match kind {
        "MBbloom--" => &["bf.debug", "bf.scandump 0", "bf.scandump 1", "bf.mexists *"],
        "MBbloomCF" => &["cf.debug", "cf.scandump 0", "cf.scandump 1", "cf.mexists *"],
        "CMSk-TYPE" => &["cms.info", "cms.query *"],
        "TopK-TYPE" => &["topk.info", "topk.list WITHCOUNT", "topk.count *", "topk.query *"],
        _ => &[
            "tdigest.info",
            "tdigest.min",
            "tdigest.max",
            "tdigest.quantile 0 0.01 0.3 0.5 0.99 1",
        ],
    };
    let question = |line: &&str| {
        let (mut words, mut rng) = (line.split(' '), Rng::with_seed(1));
        let (name, mut args) = (words.next().unwrap(), vec![key.to_owned()]);
        for word in words {
            match word {
                "*" => args.extend((0..40).map(|_| fill("item", "", &mut rng))),
                _ => args.push(word.into()),
            }
        }
        Request::new(name, &args, Role::Read)
    };
    lines.iter().map(question).collect()
}

fn without_folding(request: &Request, reply: Frame) -> Frame {
    if request.name != "tdigest.info" || reply.is_error() {
        return reply;
    }
    Frame::Array(
        ["Compression", "Observations"].map(|name| reply.field(name).unwrap().clone()).into(),
    )
}

fn excuse(request: &Request, ours: &Frame, theirs: &Frame) -> Option<&'static str> {
    let parts = |reply: &Frame| reply.try_items().map_or(vec![reply.clone()], <[_]>::to_vec);
    let (ours, theirs) = (parts(ours), parts(theirs));
    let is_no_number = |reply: &Frame| match reply {
        Frame::Bulk(text) | Frame::Double(text) => text.ends_with(b"nan"),
        _ => *reply == Frame::Int(i64::MIN),
    };
    match (&*request.name, &ours[..], &theirs[..]) {
        ("cf.scandump", [_, Frame::Bulk(rest)], [_, Frame::Bulk(table)]) => (table.ends_with(rest)
            && rest.len() < table.len())
        .then_some("CF.SCANDUMP with a cursor that it has not given"),
        ("cf.loadchunk", [Frame::Error(text)], [Frame::Simple(_)])
            if text == b"Couldn't load chunk!" =>
        {
            Some("CF.LOADCHUNK beyond the last table")
        }
        (name, ..) if name.starts_with("tdigest.") && ours.len() == theirs.len() => {
            let mut pairs = ours.iter().zip(&theirs);
            let is_explained = pairs.all(|(ours, theirs)| ours == theirs || is_no_number(theirs));
            is_explained.then_some("A t-digest with one observation, or with two at an end")
        }
        _ => None,
    }
}
