//! However a key changes, a query finds what a scan of the keys does.

use fastrand::Rng;

use super::keys_found;
use super::model::{check_queries, create_indexes, field_name, write};
use crate::cluster::Cluster;
use crate::harness::{Client, Frame, Server, wait_until};
use crate::replication::{follow, wait_until_level};

fn call(client: &mut Client, words: &[String]) -> Frame {
    client.call_args(&words.iter().map(String::as_bytes).collect::<Vec<_>>())
}

/// Makes one change, which may fail, and says what it was.
fn change(client: &mut Client, rng: &mut Rng) -> String {
    let [key, other] = [(); 2]
        .map(|()| format!("{}:{}", if rng.u8(..8) == 0 { "other" } else { "doc" }, rng.u8(..40)));
    let (field, words) = (field_name(rng), write(rng, &key));
    let commands = match rng.u8(..100) {
        0..3 => format!("DEL {key} {other}"),
        3 => format!("SET {key} text; UNLINK {other}"),
        4..7 => format!("HDEL {key} {field}; JSON.DEL {key} $.{field}"),
        7..9 => format!("HINCRBY {key} n 3; JSON.NUMINCRBY {key} $.n 3"),
        9..13 => format!("RENAME {key} {other}"),
        13..15 => format!("COPY {key} {other} REPLACE"),
        15..18 => format!("MOVE {key} 1; SELECT 1; MOVE {other} 0; SELECT 0"),
        18..21 => format!("PEXPIRE {key} 1; DEBUG SLEEP 0.003"),
        21..25 => format!("HPEXPIRE {key} 1 FIELDS 2 {field} title; DEBUG SLEEP 0.003"),
        25 => format!("EXPIRE {key} 1000; HEXPIRE {other} 1000 FIELDS 1 {field}"),
        26 => format!("DEBUG SET-ACTIVE-EXPIRE {}", rng.u8(..2)),
        27 => "SWAPDB 0 1".into(),
        28 => "DEBUG RELOAD".into(),
        29 => "DEBUG LOADAOF".into(),
        30 if rng.u8(..3) == 0 => {
            client.run(rng.choice(["FLUSHALL", "FLUSHDB ASYNC"]).unwrap());
            client.check("FT._LIST", "*0");
            create_indexes(client, "");
            return "a flush".into();
        }
        31 => {
            let limit_bytes = client.info_number("used_memory") - rng.usize(..100_000);
            format!("CONFIG SET maxmemory {limit_bytes}; PING; CONFIG SET maxmemory 0")
        }
        32..35 => {
            if let Frame::Bulk(payload) = client.call(&format!("DUMP {key}")) {
                client.call_args(&[b"RESTORE", other.as_bytes(), b"0", &payload, b"REPLACE"]);
            }
            return "RESTORE".into();
        }
        35..40 => {
            let script = ["EVAL", "redis.pcall(unpack(ARGV))", "0"].map(String::from);
            call(client, &[&script[..], &words].concat());
            return "a script".into();
        }
        40..42 => {
            client.run("MULTI");
            (0..40).for_each(|number| _ = call(client, &write(rng, &format!("doc:{number}"))));
            client.run("EXEC");
            return "a transaction".into();
        }
        _ => {
            call(client, &words);
            return words.join(" ");
        }
    };
    commands.split("; ").for_each(|command| _ = client.call(command));
    commands
}

#[test]
fn a_query_sees_every_change_on_a_master_and_its_replica() {
    let flags = [
        "--appendonly",
        "yes",
        "--maxmemory-policy",
        "allkeys-random",
        "--repl-diskless-sync-delay",
        "0",
    ];
    let flags = [&flags[..], &["--search-timeout", "0"]].concat();
    let (master, replica) = (Server::start_with(&flags), Server::start_with(&flags));
    let (mut client, mut rng, mut found) = (master.client(), Rng::with_seed(22), 0);
    create_indexes(&mut client, "");
    for step in 0..1500 {
        let what = format!("step {step}, {}", change(&mut client, &mut rng));
        if rng.u8(..3) == 0 {
            found += check_queries(&mut client, &mut rng, &what);
        }
        if step == 100 {
            follow(&replica, &master);
        } else if step > 100 && step % 50 == 0 {
            wait_until_level(&replica, &master);
            found += check_queries(&mut replica.client(), &mut rng, &what);
        }
    }
    assert!(found > 5000, "{found}");
    assert_ne!(client.info_field("evicted_keys"), "0");
}

#[test]
fn a_replica_hides_the_keys_and_fields_that_its_master_has_not_yet_expired() {
    let (master, replica) =
        (Server::start_with(&["--repl-diskless-sync-delay", "0"]), Server::start());
    let mut client = master.client();
    follow(&replica, &master);
    client.run("DEBUG SET-ACTIVE-EXPIRE 0; FT.CREATE i SCHEMA t TEXT u TEXT");
    client.run("HSET a t red; HSET b t red u blue; HSET c x y; HSET d t red");
    client
        .run("PEXPIRE a 30; HPEXPIRE b 30 FIELDS 1 t; HPEXPIRE c 30 FIELDS 1 x; DEBUG SLEEP 0.04");
    wait_until_level(&replica, &master);
    for mut client in [replica.client(), client] {
        client.check("DBSIZE", ":4");
        assert_eq!(keys_found(&mut client, "i", "red", ""), "d");
        assert_eq!(keys_found(&mut client, "i", "*", ""), "b d");
    }
}

#[test]
fn a_cluster_answers_only_while_one_shard_has_all_slots() {
    let flags = ["--search-timeout", "0", "--cluster-allow-replica-migration", "no"];
    let (cluster, mut rng) = (Cluster::start(2, 0, &flags), Rng::with_seed(1));
    let (mut first, mut second) = (cluster[0].client(), cluster[1].client());
    let is_refused = |client: &mut Client, command| matches!(client.call(command), error @ Frame::Error(_) if error.error().contains("several shards"));
    assert!(is_refused(&mut second, "FT.CREATE i SCHEMA t TEXT"));
    second.run("CLUSTER MIGRATION IMPORT 0 8191");
    wait_until("one node has all slots", || !second.call("FT.CREATE i SCHEMA t TEXT").is_error());
    create_indexes(&mut second, "{bar}");
    (0..200).for_each(|number| {
        _ = call(&mut second, &write(&mut rng, &format!("{{bar}}doc:{}", number % 50)))
    });

    first.run("CLUSTER MIGRATION IMPORT 0 8191");
    wait_until("the keys have moved", || first.call("EXISTS {bar}doc:none") == Frame::Int(0));
    assert!(is_refused(&mut second, "FT.SEARCH hashes *"));
    (0..100).for_each(|number| {
        _ = call(&mut first, &write(&mut rng, &format!("{{bar}}doc:{}", number + 40)))
    });
    (0..10).for_each(|number| first.run(&format!("DEL {{bar}}doc:{number}")));

    wait_until("the slots can move back", || {
        !second.call("CLUSTER MIGRATION IMPORT 0 8191").is_error()
    });
    wait_until("one node has all slots", || !second.call("FT.SEARCH hashes *").is_error());
    assert!(
        (0..10).map(|_| check_queries(&mut second, &mut rng, "a migration")).sum::<usize>() > 500
    );
}
