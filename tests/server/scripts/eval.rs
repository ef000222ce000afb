//! `EVAL`: conversions, errors, flags, the cache, and what is logged.

use super::{check, check_fails, eval};
use crate::harness::{DataDir, FIRST_INCREMENT, SINGLE_FILE, Server, log};

#[test]
fn results_are_converted_for_each_protocol() {
    let script = "return {1.9, 'a', true, false, {ok='fine'}, {err='E x'}, {double=1.5}, {map={k=1}}, nil, 2}";
    let (mut old, new) = Server::start().two_clients();
    let start = "*8\r\n:1\r\n$1\r\na\r\n:1\r\n";
    check(
        &mut old,
        script,
        format!("{start}$-1\r\n+fine\r\n-E x\r\n$3\r\n1.5\r\n*2\r\n$1\r\nk\r\n:1"),
    );
    check(
        &mut new.resp3(),
        script,
        format!("{start}_\r\n+fine\r\n-E x\r\n,1.5\r\n%1\r\n$1\r\nk\r\n:1"),
    );
}

#[test]
fn a_reply_stays_whole_while_the_collector_empties_a_weak_table() {
    // Without a pause, the collector goes on working while the reply is written.
    let script = "local weak, kept = setmetatable({}, {__mode='v'}), {} \
                  for i = 1, 2000 do kept[i] = {} weak[i] = kept[i] end local reply = {map=weak} \
                  collectgarbage('setpause', 0) collectgarbage() return reply";
    let mut client = Server::start().client();
    assert!(eval(&mut client, script).items().len() < 2 * 2000);
    client.check("PING", "+PONG");
}

#[test]
fn replies_reach_the_script_in_the_protocol_that_it_chose() {
    let mut client = Server::start().client();
    client.check("HSET h f v", ":1");
    check(&mut client, "redis.setresp(3) return redis.call('hgetall', 'h').map.f", "$1\r\nv");
    check(&mut client, "return redis.call('hgetall', 'h')[2]", "$1\r\nv");
    check(&mut client, "return tostring(redis.call('get', 'none'))", "$5\r\nfalse");
    check(&mut client, "return redis.call('echo', 1e15)", "$16\r\n1000000000000000");
    let large = "redis.call('set', 'k', ('x'):rep(2^20)) return #redis.call('mget', 'k', 'k')[2]";
    check(&mut client, large, ":1048576");
}

#[test]
fn an_error_names_its_script_and_line_and_is_counted_once() {
    let mut client = Server::start().client();
    let script = "redis.call('set', 'k', 'v')\nredis.call('incr', 'k')";
    let sha = client.call_args(&[b"SCRIPT", b"LOAD", script.as_bytes()]).text();
    client.check(
        &format!("EVALSHA {sha} 0"),
        format!("-ERR value is not an integer or out of range script: {sha}, on @user_script:2."),
    );
    assert_eq!(client.info_field("total_error_replies"), "1");
    assert!(client.info_field("cmdstat_evalsha").contains("failed_calls=1"));
}

#[test]
fn a_script_neither_blocks_nor_moves_its_caller() {
    let mut client = Server::start().client();
    check(&mut client, "return redis.call('blpop', 'list', 0)", "$-1");
    check(&mut client, "return redis.call('xread', 'block', 0, 'streams', 's', 0)", "$-1");
    check_fails(&mut client, "redis.call('multi')", "not allowed from script");
    check(&mut client, "redis.call('select', 1) return redis.call('incr', 'k')", ":1");
    client.check("EXISTS k", ":0");
}

#[test]
fn a_script_has_the_rights_of_its_user() {
    let (mut admin, mut user) = Server::start().two_clients();
    admin.check("ACL SETUSER u on nopass +eval +get ~mine", "+OK");
    user.check("AUTH u any", "+OK");
    check(&mut user, "return redis.call('get', 'mine')", "$-1");
    check_fails(&mut user, "redis.call('get', 'other')", "ACL failure in script: No permissions");
    check_fails(&mut user, "redis.call('del', 'mine')", "to run the 'del' command");
    let asks = "local may = redis.acl_check_cmd return {may('get', 'mine'), may('get', 'other')}";
    check(&mut user, asks, "*2\r\n:1\r\n$-1");
    assert_eq!(admin.call("ACL LOG 1").items()[0].field("context").unwrap().text(), "lua");
}

#[test]
fn any_command_can_be_asked_about_with_too_few_words() {
    let (mut admin, mut user) = Server::start().two_clients();
    admin.check("ACL SETUSER u on nopass +@all ~mine &mine", "+OK");
    user.check("AUTH u any", "+OK");
    for name in admin.call("COMMAND LIST").texts() {
        let words = name.replace('|', "', '");
        for rest in ["", ", 9", ", 9, 9"] {
            let script = format!("return (pcall(redis.acl_check_cmd, '{words}'{rest}))");
            assert!(!eval(&mut user, &script).is_error(), "{script}");
        }
    }
}

#[test]
fn flags_decide_what_runs_over_maxmemory() {
    let mut client = Server::start().client();
    client.check("CONFIG SET maxmemory 1", "+OK");
    check(&mut client, "return 1", ":1");
    check(&mut client, "#!lua flags=no-writes\nreturn 1", ":1");
    check_fails(&mut client, "#!lua\nreturn 1", "OOM");
    check_fails(&mut client, "redis.call('incr', 'k')", "OOM");
    check(&mut client, "#!lua flags=allow-oom\nreturn redis.call('incr', 'k')", ":1");
    check(&mut client, "redis.call('del', 'k') return redis.call('incr', 'k')", ":1");
    check_fails(&mut client, "#!lua flags=no-writes\nredis.call('del', 'k')", "read-only scripts");
}

#[test]
fn the_cache_keeps_loaded_scripts_and_the_last_used() {
    let mut client = Server::start().client();
    let loaded = client.call("SCRIPT LOAD \"return 'loaded'\"").text();
    let [used, unused] = ["return 'used'", "return 'unused'"].map(|script| {
        eval(&mut client, script);
        eval(&mut client, &format!("return redis.sha1hex([[{script}]])")).text()
    });
    for number in 0..600 {
        check(&mut client, &format!("return {number}"), format!(":{number}"));
        client.check(&format!("EVALSHA {used} 0"), "$4\r\nused");
    }
    client.check(&format!("SCRIPT EXISTS {loaded} {unused}"), "*2\r\n:1\r\n:0");
    assert_eq!(client.info_field("number_of_cached_scripts"), "501");
    assert_eq!(client.info_field("evicted_scripts"), "104");
}

#[test]
fn a_connection_that_expects_the_debugger_runs_no_script() {
    let mut client = Server::start().client();
    assert!(client.call("SCRIPT DEBUG YES").text().contains("no Lua debugger"));
    assert!(eval(&mut client, "redis.call('incr', 'k')").texts()[0].starts_with("<error>"));
    client.check("SCRIPT DEBUG NO", "+OK");
    check(&mut client, "return redis.call('incr', 'k')", ":1");
}

#[test]
fn effects_are_logged_as_one_transaction() {
    let dir = DataDir::new();
    let script = "redis.call('incr', 'a') redis.call('get', 'a')
        redis.set_repl(redis.REPL_REPLICA) redis.call('incr', 'b')
        redis.set_repl(redis.REPL_AOF) redis.call('incr', 'c')
        redis.set_repl(redis.REPL_NONE) error('late')";
    let mut client = dir.start(&[]).client();
    check_fails(&mut client, script, "late");
    client.check("incr d", ":1");
    let expected = log(&["MULTI", "SELECT 0", "incr a", "incr c", "EXEC", "incr d"]);
    assert_eq!(dir.read(FIRST_INCREMENT), expected);
}

#[test]
fn an_old_log_of_whole_scripts_replays_with_its_random_numbers() {
    let random = "EVAL redis.call('rpush',KEYS[1],math.random(1000)) 1 list";
    let failing = "EVAL redis.call('incr','k')error('late') 0";
    let server = DataDir::with(SINGLE_FILE, log(&[random, failing, random])).start(&[]);
    assert_eq!(server.client().call("LRANGE list 0 -1").texts(), ["171", "171"]);
    server.client().check("GET k", "$1\r\n1");
    assert!(server.log().contains("A script has failed"));
}

/// Keys with one hash form one chain, whose order depends only on the order in which they were added.
#[test]
fn every_byte_of_a_long_string_counts_towards_its_hash() {
    let script = "
        local function order(at, first, last, step)
            local keys, ranks = {}, {}
            for byte = first, last, step do
                keys[('x'):rep(at) .. string.char(byte) .. ('x'):rep(299 - at)] = math.abs(byte - first)
            end
            for _, rank in pairs(keys) do ranks[#ranks + 1] = rank end
            return table.concat(ranks, ' ')
        end
        local ignored_bytes = 0
        for at = 0, 299 do
            if order(at, 1, 50, 1) == order(at, 50, 1, -1) then ignored_bytes = ignored_bytes + 1 end
        end
        return ignored_bytes";
    check(&mut Server::start().client(), script, ":0");
}

#[test]
fn a_marked_array_stays_one_when_it_is_empty() {
    let mut client = Server::start().client();
    let mut eval = |script: &str| client.call_args(&[b"EVAL", script.as_bytes(), b"0"]);
    assert_eq!(eval("return cjson.encode(cjson.decode('[[]]'))").text(), "[{}]");
    eval("cjson.decode_array_with_array_mt(true)");
    assert_eq!(eval("return cjson.encode(cjson.decode('[[],{}]'))").text(), "[[],{}]");
    assert_eq!(
        eval("return cjson.encode(setmetatable({}, {__is_cjson_array = true}))").text(),
        "[]"
    );
    assert!(eval("getmetatable(cjson.decode('[]')).__index = {}").error().contains("readonly"));
    assert!(
        eval("rawset(getmetatable(cjson.decode('[]')), '__index', {})")
            .error()
            .contains("readonly")
    );
}

#[test]
fn script_show_gives_the_source_back() {
    let mut client = Server::start().client();
    let sha = client.call("SCRIPT LOAD return(1)").text();
    client.check(&format!("SCRIPT SHOW {}", sha.to_uppercase()), "$9\r\nreturn(1)");
    client.check("SCRIPT SHOW 1", "-NOSCRIPT No matching script.");
}
