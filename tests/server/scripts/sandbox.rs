//! The guards and limits of `docs/security.md`.

use std::thread;

use super::{check, check_fails, eval};
use crate::harness::Server;

#[test]
fn nothing_leads_out_of_the_sandbox() {
    let mut client = Server::start().client();
    for name in ["io", "debug", "package", "require", "module", "dofile", "loadfile", "print"] {
        check_fails(&mut client, &format!("return {name}"), "nonexistent global variable");
    }
    check(
        &mut client,
        "local n = {} for name in pairs(os) do n[#n + 1] = name end return n",
        "*1\r\n$5\r\nclock",
    );
    check_fails(&mut client, "assert(loadstring(string.dump(function() end)))", "binary chunk");
    check_fails(&mut client, "\x1bLua", "binary chunk");
}

#[test]
fn no_table_that_scripts_share_can_be_changed() {
    let script = "
        local seen, count = {[KEYS] = true, [ARGV] = true}, 0
        local function visit(t)
            if type(t) ~= 'table' or seen[t] then return end
            seen[t], count = true, count + 1
            for _, change in ipairs{
                function() t.new = 1 end,
                function() t[next(t) or 1] = 1 end,
                function() rawset(t, 'new', 1) end,
                function() table.insert(t, 1) end,
                function() setmetatable(t, nil) end,
            } do
                local _, message = pcall(change)
                assert(message:find('readonly table'))
            end
            visit(getmetatable(t))
            visit(select(2, pairs(t)))
            for _, value in pairs(t) do visit(value) end
        end
        visit(_G) visit(getmetatable(''))
        return count";
    assert_eq!(eval(&mut Server::start().client(), script).int(), 13);
}

#[test]
fn a_reader_that_collects_garbage_cannot_free_the_chunks_name() {
    // CVE-2025-49844. A freed name would be overwritten by the strings of its size.
    let script = "
        local pieces, at = {'error', '(\"here\")'}, 0
        local chunk = load(function()
            collectgarbage()
            for i = 1, 100 do local _ = ('%07d'):format(i) end
            at = at + 1
            return pieces[at]
        end)
        return select(2, pcall(chunk))";
    check(&mut Server::start().client(), script, "$14\r\n(load):1: here");
}

#[test]
fn unpack_refuses_a_range_whose_length_overflows() {
    // CVE-2025-46817
    let mut client = Server::start().client();
    for range in ["0, 2^31 - 1", "-2^31, 2^31 - 1", "-2^31, -2", "-2^63, 2^62", "1, 2^32 + 1"] {
        check_fails(&mut client, &format!("unpack({{1}}, {range})"), "too many results to unpack");
    }
    check(&mut client, "return {unpack({[-2^31] = 7}, -2^31, -2^31)}", "*1\r\n:7");
}

#[test]
fn a_huge_long_bracket_never_reaches_the_lexer() {
    // CVE-2025-46819
    let mut client = Server::start().client();
    let bracketed = |level| format!("return [{0}[x]{0}]", "=".repeat(level));
    check(&mut client, &bracketed((1 << 20) - 1), "$1\r\nx");
    assert!(eval(&mut client, &bracketed(1 << 20)).error().ends_with("delimiter is too long"));
    check_fails(
        &mut client,
        "assert(loadstring('--[' .. ('='):rep(2^20)))",
        "delimiter is too long",
    );
}

#[test]
fn a_script_cannot_plant_code_for_another() {
    // CVE-2025-46818
    let mut client = Server::start().client();
    check_fails(&mut client, "getmetatable('').__index = {}", "readonly table");
    check_fails(&mut client, "getmetatable('').__index.upper = error", "readonly table");
    for value in ["nil", "1", "true", "error", "cjson.null", "coroutine.create(function() end)"] {
        check(&mut client, &format!("return getmetatable({value})"), "$-1");
        check_fails(&mut client, &format!("setmetatable({value}, {{}})"), "table expected");
    }
    for name in ["getfenv", "setfenv"] {
        check_fails(&mut client, &format!("return {name}"), "nonexistent global variable");
    }
    check(&mut client, "return ('a'):upper()", "$1\r\nA");
}

#[test]
fn no_finalizer_runs_when_an_interpreter_closes_in_mid_cycle() {
    // CVE-2024-46981
    let server = Server::start();
    let mut client = server.client();
    check_fails(&mut client, "return newproxy", "nonexistent global variable");
    for steps in 0..40 {
        let script = format!(
            "setmetatable({{}}, {{__gc = function() redis.log(redis.LOG_WARNING, 'finalized') end}})
            for i = 1, {steps} do collectgarbage('step') end return 1"
        );
        check(&mut client, &script, ":1");
        client.check("SCRIPT FLUSH", "+OK");
    }
    assert!(!server.log().contains("finalized"));
}

#[test]
fn neither_garbage_nor_the_collectors_settings_outlast_a_script() {
    let mut client = Server::start().client();
    let script = "collectgarbage('setpause', 9999) collectgarbage('stop')
        local all = {} for i = 1, 1e5 do all[i] = 'string ' .. i end
        return redis.call('info', 'memory'):match('used_memory:(%d+)')";
    let during: usize = eval(&mut client, script).text().parse().unwrap();
    let after = client.info_number("used_memory");
    assert!(during > after + 4_000_000, "{during} and then {after}");
    check(&mut client, "return collectgarbage('setpause', 200)", ":200");
}

#[test]
fn no_nesting_overflows_the_stack() {
    let mut client = Server::start().client();
    for (script, expected) in [
        (
            "local j = cjson.new() j.decode_max_depth(1e9) j.decode(('['):rep(1e6))",
            "too many nested",
        ),
        (
            "local j, t = cjson.new(), {} t.t = t j.encode_max_depth(1e9) j.encode(t)",
            "excessive nesting",
        ),
        ("cmsgpack.unpack(('\\145'):rep(1e6))", "stack overflow"),
        ("local a = ('a'):rep(1e6) a:find(('a?'):rep(1e6))", "pattern too complex"),
        ("assert(loadstring('return ' .. ('{'):rep(1e6)))", "too many syntax levels"),
        ("local function f() return 1 + f() end f()", "stack overflow"),
        // The deepest of each, on top of as many native calls as Lua allows.
        (
            "local j = cjson.new() j.decode_max_depth(1e9) \
             local function deepest() pcall(j.decode, ('['):rep(1e4)); ('a'):rep(2e5):find(('a-'):rep(2e5)) end \
             local depth = 0 \
             local function f() depth = depth + 1 if depth == 180 then deepest() end string.gsub('a', 'a', f) end f()",
            "C stack overflow",
        ),
    ] {
        check_fails(&mut client, script, expected);
    }
    client.send("EVAL \"local t = {} t[1], t[2] = t, t return t\" 0");
    // The harness reads replies recursively.
    let reader = thread::Builder::new().stack_size(64 << 20);
    let read = move || {
        let (reply, mut depth) = (client.read(), 0);
        let mut inner = &reply;
        while !inner.is_error() {
            assert_eq!(inner.items()[1].error(), "ERR reached lua stack limit");
            (inner, depth) = (&inner.items()[0], depth + 1);
        }
        assert!((7990..8000).contains(&depth), "{depth}");
    };
    reader.spawn(read).unwrap().join().unwrap();
}

#[test]
fn a_script_cannot_forge_a_reply_or_a_line_of_the_log() {
    let server = Server::start();
    let script =
        "redis.log(redis.LOG_WARNING, 'one\\ntwo', 3) return {{ok='a\\r\\n+b'}, {err='c\\r\\n+d'}}";
    check(&mut server.client(), script, "*2\r\n+a  +b\r\n-c  +d");
    assert!(server.log().contains("one two 3"));
}
