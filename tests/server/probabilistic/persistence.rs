//! Sketches in files and on replicas, from Spindle, Redis and Valkey.

use super::{SKETCHES, numbers};
use crate::harness::{Client, DataDir, Server, log, rewrite};
use crate::replication::{follow, wait_until_level};
use crate::volumes::check_recorded_replies;

#[test]
fn the_folder_that_redis_wrote_gives_its_replies() {
    check_recorded_replies("probabilistic");
}

/// Among them a top-k that is so crowded that chance decides, and filters that the directives shape.
fn write(client: &mut Client, round: u32) {
    let items = numbers(round * 100..round * 100 + 300);
    let own = [format!("BF.MADD bloom:{round}"), format!("CF.INSERTNX cuckoo:{round} ITEMS")];
    let starts = SKETCHES.iter().map(|it| it.add).chain(own.iter().map(String::as_str));
    starts
        .chain(["TOPK.ADD crowded", "TOPK.INCRBY crowded"])
        .for_each(|it| client.run(&format!("{it}{items}")));
    client.run(&format!("BF.RESERVE reserved:{round} 0.1 10"));
    client.run(&format!("CF.DEL cuckoo:{round} {}", round * 100));
    client.run(&format!("CF.COMPACT cuckoo:{round}"));
}

#[test]
fn a_replica_and_a_replay_end_in_the_same_state_whatever_their_directives() {
    for preamble in ["yes", "no"] {
        let dir = DataDir::new();
        let master =
            dir.start(&["--aof-use-rdb-preamble", preamble, "--repl-diskless-sync-delay", "0"]);
        let other = ["--bf-expansion-factor", "0", "--cf-max-expansions", "1"];
        let (mut client, replica) = (master.client(), Server::start_with(&other));
        client
            .check("CONFIG SET bf-error-rate 0.03 bf-expansion-factor 3 cf-initial-size 64", "+OK");
        SKETCHES.iter().for_each(|sketch| client.check(sketch.create, "+OK"));
        client.check("TOPK.RESERVE crowded 10 8 3 0.97", "+OK");
        client.check("CF.RESERVE empty 100000", "+OK");
        client.check("EXPIRE counts 9999", ":1");
        write(&mut client, 0);
        rewrite(&mut client);
        follow(&replica, &master);
        write(&mut client, 1);
        wait_until_level(&replica, &master);
        let digest = client.call("DEBUG DIGEST");
        assert_eq!(replica.client().call("DEBUG DIGEST"), digest);
        drop((client, master));
        assert_eq!(dir.start(&other).client().call("DEBUG DIGEST"), digest);
    }
}

#[test]
fn the_failed_additions_that_redis_logs_do_not_stop_a_start() {
    let mut commands = vec!["BF.RESERVE b 0.01 1 NONSCALING", "BF.ADD b 1", "BF.ADD b 2"];
    commands.extend(["CF.RESERVE c 4 EXPANSION 0"].into_iter().chain(["CF.ADD c a"; 5]));
    let dir = DataDir::with("appendonly.aof", log(&commands));
    dir.start(&[]).client().check("BF.MEXISTS b 1 2", "*2\r\n:1\r\n:0");
}

#[test]
fn a_filter_of_valkey_stops_the_start_with_its_key_and_the_way_across() {
    // Type 7, the key, and the id of `bloomfltr` in version 1. What would follow is never read.
    let file = b"REDIS0011\xfe\x00\x07\x07visited\x81\x6e\x5a\x28\x99\xf9\x6d\xac\x01\x02\x01";
    let advice = "add its items here anew";
    DataDir::with("dump.rdb", file)
        .check_refused(&["--appendonly", "no"], &["visited", "bloomfltr", advice]);
    let insert =
        "BF.INSERT visited CAPACITY 100 ERROR 0.01 TIGHTENING 0.5 SEED x EXPANSION 2 ITEMS a";
    for command in [insert, "BF.LOAD visited x"] {
        DataDir::with("appendonly.aof", log(&[command])).check_refused(&[], &["visited", advice]);
    }
}
