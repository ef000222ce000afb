//! `cjson`, `cmsgpack`, `struct`, `bit` and `math.random`.

use super::{check_fails, eval};
use crate::harness::{Client, Server, peer_program};

/// An expression, and its values with spaces between them. Bytes beyond printable ASCII are in hex.
const CASES: &[(&str, &str)] = &[
    (
        r#"cjson.encode{1, 0.1, 1e15, 'a/"\n\1', {}, {k = cjson.null}}"#,
        r#"[1,0.1,1e+15,"a\/\"\n\u0001",{},{"k":null}]"#,
    ),
    ("cjson.encode{[1] = 1, [3] = 3}, cjson.encode{[0] = 1}", r#"[1,null,3] {"0":1}"#),
    ("pcall(cjson.encode, {[99] = 1})", "false Cannot serialise table: excessively sparse array"),
    (
        r#"unpack(cjson.decode'[0x1f, -1.5e1, "\\ud83d\\ude00", true]')"#,
        "31 -15 <f0><9f><98><80> true",
    ),
    ("pcall(cjson.decode, '[1,]')", "false Expected value but found T_ARR_END at character 4"),
    (
        "cmsgpack.pack(-33, 256, 1.5, 'a', {1}, {k = true})",
        "<d0><df><cd><01><00><ca>?<c0><00><00><a1>a<91><01><81><a1>k<c3>",
    ),
    (r"cmsgpack.unpack_one('\1\209\255\0\3', 1)", "4 -256"),
    (r"pcall(cmsgpack.unpack, '\221\255\255\255\255')", "false Missing bytes in input."),
    (
        "struct.pack('>I3<hs!4d', 1, -2, 'a', 1)",
        "<00><00><01><fe><ff>a<00><00><00><00><00><00><00><00><f0>?",
    ),
    (r"struct.unpack('Bc0b', '\2ab\255')", "ab -1 5"),
    ("bit.tobit(2^32 + 5), bit.arshift(-8, 1), bit.rol(1, 33), bit.tohex(255, -4)", "5 -4 2 00FF"),
    ("math.randomseed(0) or math.random(1000), math.random(5, 9)", "171 8"),
];

fn check_cases(client: &mut Client) {
    for (expression, expected) in CASES {
        let script = format!(
            "local values = {{{expression}}}
            for i, value in ipairs(values) do values[i] = tostring(value) end
            return (table.concat(values, ' '):gsub('[^ -~]', function(c) return ('<%02x>'):format(c:byte()) end))"
        );
        assert_eq!(eval(client, &script).text(), *expected, "{expression}");
    }
}

#[test]
fn the_libraries_give_the_output_of_redis() {
    check_cases(&mut Server::start().client());
}

#[test]
fn random_values_survive_both_codecs() {
    let script = "
        local function make(depth)
            local kind = math.random(depth > 0 and 6 or 4)
            if kind == 1 then return math.random(2) == 1 end
            if kind == 2 then return math.random(-9, 9) * 2 ^ math.random(-3, 40) end
            local t = {}
            for i = 1, math.random(0, kind < 5 and 40 or 18) do
                if kind < 5 then t[i] = string.char(math.random(0, 255))
                else t[kind == 5 and i or 'k' .. i] = make(depth - 1) end
            end
            return kind < 5 and table.concat(t) or t
        end
        local function same(a, b)
            if type(a) ~= 'table' then return a == b end
            for k in pairs(a) do if not same(a[k], b[k]) then return false end end
            for k in pairs(b) do if a[k] == nil then return false end end
            return true
        end
        math.randomseed(1)
        for round = 1, 500 do
            local value = make(3)
            assert(same(value, cmsgpack.unpack(cmsgpack.pack(value))), round)
            assert(same(value, cjson.decode(cjson.encode(value))), round)
        end
        error('all done')";
    check_fails(&mut Server::start().client(), script, "all done");
}

/// Feeds each parser the same seeded scraps, and returns a line for each outcome.
const SCRAPS: &str = r#"
    local function scrap(parts)
        local chosen = {}
        for i = 1, math.random(6) do chosen[i] = parts and parts[math.random(#parts)] or string.char(math.random(0, 255)) end
        return table.concat(chosen)
    end
    local json = {'{', '}', '[', ']', ':', ',', '"a"', '"', '\\', 'u00e9', '\\ud83d', '1', '-', 'e', '.', '0', 'x', '+', 'inf', 'null', ' ', '\0'}
    local formats = {'<', '>', '!', '!2', 'b', 'H', 'l', 'i3', 'I', 'c2', 'Bc0', 's', 'f', 'd', 'x', '?'}
    local lines = {}
    local function note(input, ...) lines[#lines + 1] = cmsgpack.pack(input, ...) end
    math.randomseed(7)
    for round = 1, 3000 do
        local text, bytes, format = scrap(json), scrap(), scrap(formats)
        note(text, pcall(cjson.decode, text))
        note(bytes, pcall(cmsgpack.unpack, bytes))
        note(format, pcall(struct.pack, format, 300, -2.5, 70000, 12))
        note(format, pcall(struct.unpack, format, '\2\255ab\0cdefghijklm'))
    end
    return lines"#;

#[test]
fn no_scrap_upsets_a_parser() {
    assert_eq!(eval(&mut Server::start().client(), SCRAPS).items().len(), 12_000);
}

#[test]
#[ignore = "needs a real Redis in SPINDLE_REDIS"]
fn a_real_redis_agrees() {
    let mut redis = Server::start_peer(&peer_program("SPINDLE_REDIS"), &[]).client();
    check_cases(&mut redis);
    let (theirs, ours) = (eval(&mut redis, SCRAPS), eval(&mut Server::start().client(), SCRAPS));
    for (theirs, ours) in theirs.items().iter().zip(ours.items()) {
        assert_eq!(
            ours.bytes().escape_ascii().to_string(),
            theirs.bytes().escape_ascii().to_string()
        );
    }
}
