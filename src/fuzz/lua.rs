//! The codecs that scripts have. The first byte chooses one, and what it decodes must encode and decode again.

use std::cell::RefCell;

use super::instance::Instance;
use super::scratch::Scratch;
use super::{Target, divide};

pub const LUA: Target = Target { run, seeds };

/// Takes the codec's name, the input, and its two parts around a line break.
const CHECK: &str = r#"
local function same(a, b, slack)
    if type(a) ~= type(b) then return false end
    if type(a) == 'number' then return a == b or (a ~= a and b ~= b) or math.abs(a - b) <= math.abs(a) * slack end
    if type(a) ~= 'table' then return a == b end
    for key, value in pairs(a) do if not same(value, b[key], slack) then return false end end
    for key in pairs(b) do if a[key] == nil then return false end end
    return true
end

-- Deeper tables are packed as nil, and tables as keys cannot be compared.
local function is_plain(value, depth)
    if type(value) ~= 'table' then return true end
    for key, item in pairs(value) do
        if type(key) == 'table' or not is_plain(item, depth + 1) then return false end
    end
    return depth < 16
end

local function results(ok, ...) return ok and {n = select('#', ...), ...} end

local codecs = {}

function codecs.cjson(input)
    assert(cjson.decode(cjson.encode(input)) == input, 'a string has changed')
    local decoded = results(pcall(cjson.decode, input))
    local encoded = decoded and results(pcall(cjson.encode, decoded[1]))
    if encoded then assert(same(decoded[1], cjson.decode(encoded[1]), 1e-13), 'a value has changed') end
    local unpacked = results(pcall(cmsgpack.unpack, input))
    if unpacked then pcall(cjson.encode, unpacked[1]) end
end

function codecs.cmsgpack(input)
    pcall(cmsgpack.unpack_limit, input, input:byte(-1), input:byte(-2))
    local values = results(pcall(cmsgpack.unpack, input))
    for index = 1, values and values.n or 0 do
        local value = values[index]
        local packed = cmsgpack.pack(value)
        assert(not is_plain(value, 0) or same(value, cmsgpack.unpack(packed), 0), 'a value has changed')
    end
end

function codecs.struct(input, format, data)
    pcall(struct.size, format)
    pcall(struct.unpack, format, data, tonumber(data))
    pcall(struct.pack, format, data, tonumber(data), data, -1)
    local function repack(bytes) return struct.pack(format, struct.unpack(format, bytes)) end
    local ok, packed = pcall(repack, data)
    -- The first round may drop bits that a number cannot hold. `c0` uses up the value before it.
    if ok and not format:find('c0') then assert(repack(packed) == packed, 'the bytes have changed') end
end

function codecs.bit(input, first, second)
    local a, b = tonumber(first) or #first, tonumber(second) or #second
    local word = bit.tobit(a)
    assert(bit.ror(bit.rol(a, b), b) == word and bit.bswap(bit.bswap(a)) == word)
    assert(bit.bxor(a, b, b) == word and bit.bor(bit.band(a, b), bit.band(a, bit.bnot(b))) == word)
    assert(bit.lshift(bit.rshift(a, b), b) == bit.lshift(bit.arshift(a, b), b))
    assert(bit.tobit(tonumber(bit.tohex(a), 16)) == word and #bit.tohex(a, b) <= 8)
end

codecs[ARGV[1]](ARGV[2], ARGV[3], ARGV[4])
return 1
"#;

const CODECS: [&str; 4] = ["cjson", "cmsgpack", "struct", "bit"];
/// More could be more values than Lua's stack holds.
const MAX_INPUT_BYTES: usize = 3000;

fn run(input: &[u8]) {
    // The script leaves nothing behind, so it is compiled only once.
    thread_local!(static INSTANCE: RefCell<Instance> = Instance::new(&Scratch::new()).into());
    let [codec, input @ ..] = &input[..input.len().min(MAX_INPUT_BYTES)] else { return };
    let (codec, (first, second)) =
        (CODECS[usize::from(*codec) % CODECS.len()], divide(input, b"\n"));
    let words = [b"EVAL", CHECK.as_bytes(), b"0", codec.as_bytes(), input, first, second];
    let reply = INSTANCE.with_borrow_mut(|instance| instance.call_unguarded(0, &words));
    assert!(reply == b":1\r\n", "{}", reply.escape_ascii());
}

fn seeds() -> Vec<Vec<u8>> {
    let seeds: [&[u8]; _] = [
        b"\0{\"a\": [1, -2.5e10, true, false, null], \"b\": {\"\\u00e9\\ud83d\\ude00\\n\": \"\"}}",
        b"\0[[[0x10, 1e308, -inf, nan]]]",
        b"\0\x82\x01\xa1a\xcd\x01\x00\xc3",
        b"\x01\x93\x01\xa1a\x81\xc2\xc0\xca\x3f\xc0\0\0\xcb\x40\x09\x21\xfb\x54\x44\x2d\x18",
        b"\x01\xdc\0\x02\xd1\xff\0\xcf\x7f\0\0\0\0\0\0\x01\xde\0\x01\xd9\x01k\xff",
        b"\x02>!4 bHi3 <Lfd x c2 s\n0123456789012345678901234567890123456789\0",
        b"\x02Bc0I16\n\x02ab0123456789abcdef",
        b"\x03-2147483648\n33",
        b"\x031e18\n-8",
    ];
    seeds.map(Vec::from).into()
}
