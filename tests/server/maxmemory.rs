//! `maxmemory` and its policies.

use crate::harness::{Client, Server, wait_until};

const NO_MEMORY: &str = "-OOM command not allowed when used memory > 'maxmemory'.";

fn used_memory(client: &mut Client) -> usize {
    client.info_field("used_memory").parse().unwrap()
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
        let limit = used_memory(&mut client) - 400_000;
        client.check(&format!("CONFIG SET maxmemory {limit}"), "+OK");
        wait_until("memory is under the limit", || used_memory(&mut client) <= limit + 20_000);
        assert!((500..700).contains(&client.call("DBSIZE").int()), "{policy}");
        let lasting = client.call("KEYS lasting:*").items().len();
        assert_eq!(lasting == 200, policy.starts_with("volatile"), "{policy}");
    }
}
