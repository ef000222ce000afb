//! `maxmemory` and its policies.

use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpStream};

use rustix::process::Signal;

use crate::harness::{Client, Server, rewrite, wait_until};

const NO_MEMORY: &str = "-OOM command not allowed when used memory > 'maxmemory'.";

#[test]
fn info_does_not_count_its_own_text() {
    let mut client = Server::start().client();
    wait_until("INFO and MEMORY STATS agree", || {
        let stats = client.call("MEMORY STATS");
        let at = stats.items().chunks(2).find(|pair| pair[0].text() == "total.allocated").unwrap();
        client.info_number("used_memory").abs_diff(at[1].int() as usize) < 2048
    });
}

#[test]
fn the_count_does_not_drift_with_threads_that_end() {
    let mut client = Server::start_with(&["--appendonly", "yes", "--appendfsync", "no"]).client();
    let mut used_after_rewrites = |count| {
        (0..count).for_each(|_| rewrite(&mut client));
        client.info_number("used_memory")
    };
    let before = used_after_rewrites(3);
    let after = used_after_rewrites(40);
    assert!(after < before + 20_000, "from {before} to {after}");
}

#[test]
fn without_eviction_writes_are_refused_while_reads_and_deletes_go_on() {
    let mut client = Server::start().client();
    client.check("SET k v", "+OK");
    client.check("CONFIG SET maxmemory 1", "+OK");
    client.check("SET other v", NO_MEMORY);
    client.check("GET k", "$1\r\nv");
    client.check("DEL k", ":1");
}

#[test]
fn every_policy_gets_under_the_limit_and_the_volatile_ones_spare_lasting_keys() {
    for policy in "allkeys-lru allkeys-lfu allkeys-random volatile-lru volatile-lfu volatile-random volatile-ttl".split(' ') {
        let mut client = Server::start_with(&["--maxmemory-policy", policy]).client();
        client.check("DEBUG POPULATE 200 lasting 1000", "+OK");
        client.check("DEBUG POPULATE 800 brief 1000", "+OK");
        (0..800).for_each(|number| client.check(&format!("EXPIRE brief:{number} 1000"), ":1"));
        let limit = client.info_number("used_memory") - 400_000;
        client.check(&format!("CONFIG SET maxmemory {limit}"), "+OK");
        wait_until("memory is under the limit", || client.info_number("used_memory") <= limit + 50_000);
        assert!((500..700).contains(&client.call("DBSIZE").int()), "{policy}");
        let lasting = client.call("KEYS lasting:*").items().len();
        assert_eq!(lasting == 200, policy.starts_with("volatile"), "{policy}");
    }
}

#[test]
fn a_percentage_is_shown_in_bytes() {
    let mut client = Server::start_with(&["--maxmemory", "50%"]).client();
    let [limit, machine] =
        ["maxmemory", "total_system_memory"].map(|name| client.info_number(name));
    assert!((1..=machine / 2).contains(&limit));
    assert!(client.call("CONFIG SET maxmemory 101%").is_error());
}

#[test]
fn the_largest_client_goes_first_unless_it_is_spared() {
    let server = Server::start_with(&["--maxmemory-clients", "1mb"]);
    let [mut spared, mut large, mut small] = [(); 3].map(|()| server.client());
    spared.check("CLIENT NO-EVICT on", "+OK");
    for (client, bytes) in [(&mut spared, 600_000), (&mut small, 10_000)] {
        client.check("MULTI", "+OK");
        assert!(!client.call_args(&[b"ECHO", &vec![0; bytes]]).is_error());
    }
    large.send_raw(format!("*2\r\n$4\r\nECHO\r\n$900000\r\n{}", "x".repeat(450_000)));
    wait_until("a client is evicted", || server.client().info_field("evicted_clients") == "1");
    large.expect_closed();
    spared.check("DISCARD", "+OK");
    small.check("DISCARD", "+OK");
}

#[test]
fn the_request_of_a_blocked_client_counts_as_its_memory() {
    let (mut waiter, mut operator) = Server::start().two_clients();
    waiter.send_args(&[b"BLPOP", &vec![b'k'; 3_000_000], b"0"]);
    wait_until("it waits", || operator.info_field("blocked_clients") == "1");
    operator.check("CONFIG SET maxmemory-clients 8mb", "+OK");
    waiter.expect_closed();
    assert_eq!(operator.info_field("evicted_clients"), "1");
}

#[test]
fn nobody_is_evicted_for_a_client_that_has_left() {
    let server = Server::start_with(&["--maxmemory-clients", "1mb"]);
    let leaver = TcpStream::connect(("127.0.0.1", server.port())).unwrap();
    let mut replies = BufReader::new(&leaver).lines();
    let large = format!("*2\r\n$4\r\nECHO\r\n$2000000\r\n{}", "x".repeat(2_000_000));
    for (request, reply) in [("CLIENT NO-EVICT on", "+OK"), ("MULTI", "+OK"), (&large, "+QUEUED")] {
        write!(&leaver, "{request}\r\n").unwrap();
        assert_eq!(replies.next().unwrap().unwrap(), reply);
    }

    // The server learns of both in one turn.
    server.signal(Signal::STOP);
    leaver.shutdown(Shutdown::Both).unwrap();
    let mut newcomer = server.client();
    server.signal(Signal::CONT);
    newcomer.check("PING", "+PONG");
    assert_eq!(newcomer.info_field("evicted_clients"), "0");
}

#[test]
fn memory_stats_and_usage_agree_with_the_data() {
    let mut client = Server::start().client();
    client.check("DEBUG POPULATE 10000 key 1000", "+OK");
    let (stats, usage) = (client.call("MEMORY STATS"), client.call("MEMORY USAGE key:1").int());
    assert_eq!(stats.field("keys.count").unwrap().int(), 10_000);
    assert!((1000..1100).contains(&usage));
    assert!((stats.field("keys.bytes-per-key").unwrap().int() - usage).abs() < 100);
    let table_bytes = stats.field("db.0").unwrap().field("overhead.hashtable.main").unwrap().int();
    assert!((80_000..200_000).contains(&table_bytes));
    assert!(stats.field("db.1").is_none());
    client.check("MEMORY PURGE", "+OK");
    assert!(client.call("MEMORY MALLOC-STATS").text().contains("jemalloc"));
}

#[test]
fn the_events_of_evictions_do_not_cause_further_evictions() {
    let flags = ["--notify-keyspace-events", "KEA", "--maxmemory-policy", "allkeys-random"];
    let mut client = Server::start_with(&flags).client();
    client.check("DEBUG POPULATE 50000", "+OK");
    let limit = client.info_number("used_memory") - 300_000;
    client.check(&format!("CONFIG SET maxmemory {limit}"), "+OK");
    wait_until("memory is under the limit", || client.info_number("used_memory") <= limit + 50_000);
    assert!((35_000..47_000).contains(&client.call("DBSIZE").int()));
}

#[test]
fn defragmentation_frees_the_pages_of_deleted_keys_and_changes_no_data() {
    let flags = ["--activedefrag no", "--active-defrag-ignore-bytes 1mb"];
    let mut client = Server::start_with(&flags).client();
    let fill = "for n = 1, 300 do
        redis.call('HSET', 'hash', n, string.rep('v', 200))
        redis.call('ZADD', 'zset', n, n)
        redis.call('RPUSH', 'list', n)
        redis.call('SADD', 'set' .. n % 50, 'm' .. n)
        redis.call('XADD', 'stream', '*', 'f', n)
    end
    redis.call('XGROUP', 'CREATE', 'stream', 'group', 0)
    redis.call('HEXPIRE', 'hash', 1000, 'FIELDS', 1, 7)
    redis.call('SET', 'large', string.rep('x', 50000), 'EX', 1000)
    redis.call('SELECT', 3)
    redis.call('SET', 'brief', 1, 'EX', 1000)";
    let thin_out = "for n = 0, 29999 do if n % 10 > 0 then redis.call('DEL', 'key:' .. n) end end";
    client.check("DEBUG POPULATE 30000 key 400", "+OK");
    for script in [fill, thin_out] {
        assert!(!client.call_args(&[b"EVAL", script.as_bytes(), b"0"]).is_error());
    }
    let wasted = |client: &mut Client| client.info_field("allocator_frag_bytes").parse::<i64>();
    let (digest, before) = (client.call("DEBUG DIGEST"), wasted(&mut client).unwrap());
    let (changes, keys) = (client.info_field("rdb_changes_since_last_save"), client.call("DBSIZE"));
    client.check("CONFIG SET activedefrag yes", "+OK");
    wait_until("a pass has ended", || {
        client.info_field("active_defrag_hits") != "0"
            && client.info_field("active_defrag_running") == "0"
    });
    assert!(client.info_number("active_defrag_hits") > keys.int() as usize);
    assert!(wasted(&mut client).unwrap() < before / 2);
    assert_eq!(client.call("DEBUG DIGEST"), digest);
    assert_eq!(client.info_field("rdb_changes_since_last_save"), changes);
}

#[test]
fn what_is_being_freed_in_the_background_makes_room_at_once() {
    const FILL: &str =
        "EVAL \"for i=1,60000 do redis.call('HSET','big',i,string.rep('x',100)) end\" 0";
    for (policy, delete) in [
        ("noeviction", "UNLINK big"),
        ("allkeys-lru", "UNLINK big"),
        ("noeviction", "FLUSHDB ASYNC"),
        ("allkeys-lru", "FLUSHDB ASYNC"),
    ] {
        let mut client = Server::start_with(&["--maxmemory-policy", policy]).client();
        client.check(FILL, "$-1");
        client.check("SELECT 1", "+OK");
        client.check("DEBUG POPULATE 1000", "+OK");
        let limit = client.info_number("used_memory") + 200_000;
        client.check(&format!("CONFIG SET maxmemory {limit}"), "+OK");
        // In one pipeline, the writes come long before the hash is freed.
        client.send_raw(format!(
            "SELECT 0\r\n{delete}\r\nSETRANGE a 3000000 x\r\nSETRANGE b 1000 x\r\n"
        ));
        let replies = [(); 4].map(|()| client.read());
        assert!(!replies.iter().any(|reply| reply.is_error()), "{policy}, {delete}");
        assert_eq!(client.info_field("evicted_keys"), "0", "{policy}, {delete}");
        wait_until("nothing is exempt", || client.info_field("mem_not_counted_for_evict") == "0");
    }
}

#[test]
fn a_transaction_can_drain_a_full_server() {
    let mut client = Server::start().client();
    client.check("SET k v", "+OK");
    client.check("CONFIG SET maxmemory 1", "+OK");
    client.check_transaction(["DEL k"], "*1\r\n:1");
    client.check("MULTI", "+OK");
    assert!(client.call("SET k v").error().starts_with("OOM"));
}

#[test]
fn under_an_lrm_policy_only_a_change_keeps_a_key() {
    let flags = ["--maxmemory-policy", "allkeys-lrm", "--maxmemory-samples", "64"];
    let mut client = Server::start_with(&flags).client();
    client.check("SETRANGE large 4000000 x", ":4000001");
    let payload = client.call("DUMP large");
    for key in [b"a", b"b"] {
        client.call_args(&[b"RESTORE", key, b"0", payload.bytes(), b"IDLETIME", b"1000"]);
    }
    client.check("STRLEN a", ":4000001");
    client.check("SETBIT b 0 1", ":0");
    assert!(client.call("OBJECT IDLETIME a").int() >= 1000);
    assert!(client.call("OBJECT IDLETIME b").int() < 1000);
    let used_bytes = client.info_number("used_memory");
    client.check(&format!("CONFIG SET maxmemory {}", used_bytes - 1_000_000), "+OK");
    wait_until("a key is evicted", || client.call("DBSIZE").int() == 2);
    client.check("EXISTS a", ":0");
}

#[test]
fn the_oldest_key_that_can_be_restored_goes_on_ageing() {
    let mut client = Server::start().client();
    client.check("SET k v", "+OK");
    let payload = client.call("DUMP k");
    client.call_args(&[b"RESTORE", b"old", b"0", payload.bytes(), b"IDLETIME", b"99999999"]);
    let idle_secs = client.call("OBJECT IDLETIME old").int();
    assert!(idle_secs > 16_000_000);
    wait_until("it is older", || client.call("OBJECT IDLETIME old").int() > idle_secs);
}
