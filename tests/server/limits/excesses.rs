//! Requests that go past a limit. The tests check their refusals, and the benchmark times them.

use std::fs;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

/// Less than any of the requests announces or asks for. A JSON reply that grows to its limit takes about 240 MiB of it.
const SPARE_BYTES: u64 = 384 << 20;
/// A 32-bit length in a payload.
const HUGE: &str = r"\x80\x7f\xff\xff\xff";

/// What the requests count on. They need `enable-debug-command`.
pub const SETUP: [&[&str]; 4] = [
    &["TS.ADD", "series", "0", "1"],
    &["TS.ADD", "series", "9223372036854775807", "1"],
    &["DEBUG", "SET-SKIP-CHECKSUM-VALIDATION", "1"],
    &["SADD", "set", "a"],
];

/// Each request, and a part of its error.
pub fn all() -> Vec<(String, &'static str)> {
    let (endless, digits) = ("1".repeat(66_000), "1".repeat(5120));
    let mut all = vec![
        (format!("GET {endless}"), "too big inline request"),
        (format!("*{endless}"), "too big mbulk count string"),
        (format!("*1\r\n${endless}"), "too big bulk count string"),
        ("*2147483648\r\n".into(), "invalid multibulk length"),
        ("*1\r\n$536870913\r\n".into(), "invalid bulk length"),
        (format!("INCRBYFLOAT k 0.{digits}\r\n"), "not a valid float"),
    ];
    all.extend(json());
    all.extend(newer_types().map(|(line, error)| (line + "\r\n", error)));
    all.extend(COMMANDS.map(|(line, error)| (format!("{line}\r\n"), error)));
    all.extend(SKETCHES.map(|(line, error)| (format!("{line}\r\n"), error)));
    let (labels, filters) = (" a b".repeat(1025), " a=b".repeat(1025));
    all.push(("TS.CREATE k CHUNK_SIZE 1048584\r\n".into(), "CHUNK_SIZE value must be"));
    all.push((format!("TS.CREATE k LABELS{labels}\r\n"), "at most 1024 labels"));
    all.push((format!("TS.QUERYINDEX{filters}\r\n"), "at most 1024 filters"));
    all.push(("TS.RANGE series - + AGGREGATION sum 1 EMPTY\r\n".into(), "1000000 buckets"));
    all.extend(SCRIPTS.map(|(script, error)| (format!("EVAL \"{script}\" 0\r\n"), error)));
    // A string, a compressed one, and each kind of collection.
    for start in [r"\x00", r"\x00\xc3\x01", r"\x01", r"\x02", r"\x04", r"\x05", r"\x12", r"\x15"] {
        let payload = format!(r"{start}{HUGE}\x00\x0b\x00........");
        all.push((format!("RESTORE k 0 \"{payload}\"\r\n"), "Bad data format"));
    }
    all
}

/// Arrays, time series and vector sets.
fn newer_types() -> [(String, &'static str); 11] {
    let grep = |predicates: String| format!("ARGREP k - + {predicates}");
    [
        ("ARSET k 18446744073709551615 x".into(), "invalid array index"),
        ("ARGETRANGE k 0 1000000".into(), "maximum of 1000000"),
        (grep("EXACT a ".repeat(251)), "maximum is 250"),
        (grep("RE a{256}".into()), "larger than 255"),
        (grep(format!("RE {}a{}", "(".repeat(300), ")".repeat(300))), "invalid regular"),
        (grep("RE (a{255}){255} ".repeat(250)), "Out of memory"),
        (format!("TS.MGET SELECTED_LABELS{} FILTER a=b", " a".repeat(51)), "max size"),
        (format!("TS.RANGE series - + AGGREGATION {}sum 1", "sum,".repeat(16)), "Too many"),
        ("VADD k VALUES 65537 1 a".into(), "invalid vector"),
        ("VADD k VALUES 1 1 a EF 1000001".into(), "invalid EF"),
        ("VADD k VALUES 1 1 a M 4097".into(), "invalid M"),
    ]
}

/// Those that need a document make it in a script, which deletes it again.
fn json() -> impl Iterator<Item = (String, &'static str)> {
    let on_nested_arrays = |words| {
        let set = "redis.call('JSON.SET', 'k', '$', ('['):rep(100) .. (']'):rep(100))";
        format!(
            "EVAL \"{set} local reply = redis.pcall({words}) redis.call('DEL', 'k') return reply\" 0\r\n"
        )
    };
    let scripts = [
        ("'JSON.GET', 'k', ('a'):rep(65537)", "path is too long"),
        ("'JSON.GET', 'k', '$' .. ('[?@'):rep(9)", "nested too deeply"),
        ("'JSON.GET', 'k', '$[?' .. ('('):rep(65)", "nested too deeply"),
        ("'JSON.GET', 'k', '$..*..*..*..*..*..x'", "too many steps"),
        ("'JSON.DEL', 'k', '$..*..*..*..*'", "too many values"),
        ("'JSON.GET', 'k', 'INDENT', (' '):rep(2^20)", "reply is too large"),
        ("'JSON.ARRAPPEND', 'k', '$..*..*', cjson.encode(('x'):rep(2^20))", "add too much"),
    ];
    let too_deep = (format!("JSON.SET k $ {}\r\n", "[".repeat(128)), "recursion limit");
    scripts.map(|(words, error)| (on_nested_arrays(words), error)).into_iter().chain([too_deep])
}

const SKETCHES: [(&str, &str); 9] = [
    ("BF.RESERVE k 0.01 1073741825", "capacity must be in the range"),
    ("BF.RESERVE k 1e-9 1073741824", "Insufficient memory"),
    ("CF.RESERVE k 1073741825", "Capacity must be in the range"),
    ("CMS.INITBYDIM k 1073741824 1", "Insufficient memory"),
    ("CMS.INITBYDIM k 1 65537", "invalid depth"),
    ("TOPK.RESERVE k 1000001", "invalid k"),
    ("TOPK.RESERVE k 1 536870912 1 0.9", "Insufficient memory"),
    ("TOPK.RESERVE k 1 1 65537 0.9", "invalid depth"),
    ("TDIGEST.CREATE k COMPRESSION 100001", "allocation failed"),
];

const COMMANDS: [(&str, &str); 10] = [
    ("SETRANGE k 536870912 x", "exceeds maximum allowed size"),
    ("SETBIT k 4294967296 1", "bit offset is not an integer or out of range"),
    ("BITFIELD k SET u8 #536870912 1", "bit offset is not an integer or out of range"),
    ("SRANDMEMBER set -4611686018427387903", "out of range"),
    ("SET k v EX 9223372036854776", "invalid expire time"),
    ("HPEXPIREAT k 70368744177664 FIELDS 1 f", "invalid expire time"),
    ("ZUNION 2147483647 k", "syntax error"),
    ("SELECT 16", "out of range"),
    ("ACL GENPASS 4097", "4096"),
    ("CONFIG SET io-threads 129", "128"),
];

const SCRIPTS: [(&str, &str); 8] = [
    ("cjson.decode(('['):rep(1001))", "too many nested"),
    ("local j = cjson.new() j.decode_max_depth(1e9) j.decode(('['):rep(1e6))", "too many nested"),
    ("cmsgpack.unpack(string.char(145):rep(1e6))", "stack overflow"),
    ("cmsgpack.unpack(string.char(221, 127, 255, 255, 255))", "Missing bytes"),
    ("unpack({}, 1, 2^31 - 1)", "too many results"),
    ("string.find('a', ('a?'):rep(200001))", "pattern too complex"),
    ("assert(loadstring('return [' .. ('='):rep(2^20) .. '['))", "delimiter is too long"),
    ("struct.pack('i33', 1)", "limit of 32"),
];

/// Makes any large allocation fail, even one that is never touched.
pub fn cap_memory(pid: u32) {
    let sizes = fs::read_to_string(format!("/proc/{pid}/statm")).expect("the server's sizes");
    let pages: u64 = sizes.split(' ').next().and_then(|pages| pages.parse().ok()).expect("a size");
    let cap = Some(pages * rustix::param::page_size() as u64 + SPARE_BYTES);
    prlimit(Pid::from_raw(pid.cast_signed()), Resource::As, Rlimit { current: cap, maximum: cap })
        .expect("a limit on the server's memory");
}
