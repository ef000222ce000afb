//! Everything at once, for a long time, with every reply checked: standalone, under Sentinel, and as a cluster.
//!
//! The clients work in rounds. After each, every master, its replica and its reloaded files must hold the same data.
//! In the early rounds replicas and Sentinels are killed, and a master after each. In the later ones no server may grow
//! by more than its data. `SPINDLE_SOAK_SECS` is the time that the clients work in all, and `SPINDLE_SOAK_PROGRAM` names
//! another build to test.

mod cache;
mod chores;
mod exchanges;
mod model;
mod other_models;
mod searcher;
mod writer;

use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use fastrand::Rng;
use tempfile::TempDir;

use self::cache::{Cache, ExpiringKeys};
use self::chores::Operator;
use self::exchanges::{News, Queues};
use self::searcher::Searcher;
use self::writer::Writer;
use crate::deployment::{Deployment, Node, Role, Shard};
use crate::harness::{Client, Server, number_from_env, wait_until};

const WRITERS: usize = 4;
const MIN_ROUNDS: u32 = 3;
const LONGEST_ROUND: Duration = Duration::from_secs(60);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const MIB: usize = 1 << 20;
/// Only the keys of `Cache` and `ExpiringKeys` have deadlines, so only they are evicted.
const CONFIG: &str = "maxmemory-policy volatile-random\nsearch-timeout 0\nbusy-reply-threshold 0\n";

trait Actor: Send {
    /// Does a little, and returns the number of replies that it has checked.
    fn act(&mut self, deployment: &Deployment, rng: &mut Rng) -> usize;
    /// Checks what it has left behind, and closes its connections.
    fn rest(&mut self, deployment: &Deployment);
}

/// What a server holds beyond a fresh one with the same data, since the keys go on growing for hours.
#[derive(Clone, Copy, Debug)]
struct Footprint {
    data_bytes: usize,
    used_bytes: usize,
    resident_bytes: usize,
    descriptors: usize,
}

impl Footprint {
    fn of(node: &Node, data_bytes: usize) -> Self {
        let mut client = node.client();
        wait_until("the other clients are gone", || {
            let clients = client.call("CLIENT LIST TYPE normal").text();
            clients.lines().filter(|line| !line.contains("name=sentinel-")).count() == 1
        });
        let mut excess = |field| client.info_number(field).saturating_sub(data_bytes);
        Self {
            data_bytes,
            used_bytes: excess("used_memory"),
            resident_bytes: excess("used_memory_rss"),
            descriptors: fs::read_dir(format!("/proc/{}/fd", node.with_server(Server::pid)))
                .unwrap()
                .count(),
        }
    }

    /// Keys that have been edited hold more spare room than loaded ones. A link to a peer may have been down before.
    fn is_level_with(self, before: Self) -> bool {
        self.used_bytes <= before.used_bytes + self.data_bytes / 4 + 4 * MIB
            && self.resident_bytes <= before.resident_bytes + self.data_bytes + 32 * MIB
            && self.descriptors <= before.descriptors + 2
    }
}

#[test]
fn every_reply_is_right_and_nothing_grows_standalone() {
    soak(Role::Standalone);
}

#[test]
fn every_reply_is_right_and_nothing_grows_under_sentinel() {
    soak(Role::Sentinel);
}

#[test]
fn every_reply_is_right_and_nothing_grows_in_a_cluster() {
    soak(Role::Cluster);
}

fn soak(role: Role) {
    let length = Duration::from_secs(number_from_env("SPINDLE_SOAK_SECS", 3));
    let rounds = (length.div_duration_f64(LONGEST_ROUND).ceil() as u32).max(MIN_ROUNDS);
    let mut deployment = Deployment::start(role, CONFIG, &|_| Vec::new());
    let empty_bytes = deployment.shards[0].master.client().info_number("used_memory");
    let mut actors: Vec<Box<dyn Actor>> = vec![
        Box::new(Queues::default()),
        Box::new(News::default()),
        Box::new(ExpiringKeys),
        Box::new(Cache::default()),
    ];
    actors.extend((1..=WRITERS).map(|database| Box::new(Writer::new(database)) as _));
    // A cluster of several shards refuses search.
    actors.extend((role != Role::Cluster).then(|| Box::new(Searcher::new(&deployment)) as _));
    let (mut rng, mut replies, mut settled) = (Rng::with_seed(1), 0, None);
    for round in 1..=rounds {
        let kills_nodes = round <= rounds / 3;
        actors.push(Box::new(Operator {
            pause: LONGEST_PAUSE.min(length / 30),
            chores: round as usize,
            kills_nodes,
        }));
        replies += play(&mut actors, &deployment, &mut rng, Instant::now() + length / rounds);
        actors.pop();
        deployment.wait_until_whole();
        let data_bytes: Vec<_> =
            deployment.shards.iter().map(|shard| compare_copies(shard, role)).collect();
        let measure = || {
            deployment
                .servers()
                .enumerate()
                .map(|(place, node)| Footprint::of(node, data_bytes[place / 2]))
                .collect::<Vec<_>>()
        };
        println!("{role:?}, round {round} of {rounds}: {replies} replies checked; {:?}", measure());
        if kills_nodes {
            deployment.replace_master(round as usize % deployment.shards.len());
        } else {
            let before = settled.get_or_insert_with(measure).clone();
            wait_until("no server has grown", || {
                measure().iter().zip(&before).all(|(now, &before)| now.is_level_with(before))
            });
        }
    }
    for mut client in deployment.shards.iter().map(|shard| shard.master.client()) {
        let tallies = [
            "rdb_saves",
            "aof_rewrites",
            "sync_full",
            "sync_partial_ok",
            "evicted_keys",
            "expired_keys",
        ];
        println!("{role:?}: {:?}", tallies.map(|field| (field, client.info_field(field))));
        client.check("FLUSHALL SYNC", "+OK");
        wait_until("the memory is back", || {
            client.info_number("used_memory") <= empty_bytes + 6 * MIB
        });
    }
    deployment.nodes().for_each(Node::kill);
}

/// Returns the number of replies.
fn play(
    actors: &mut [Box<dyn Actor>],
    deployment: &Deployment,
    rng: &mut Rng,
    until: Instant,
) -> usize {
    let replies = thread::scope(|scope| {
        let spawn = |(actor, mut rng): (_, Rng)| {
            let actor: &mut Box<dyn Actor> = actor;
            scope.spawn(move || {
                let mut replies = actor.act(deployment, &mut rng);
                while Instant::now() < until {
                    replies += actor.act(deployment, &mut rng);
                }
                replies
            })
        };
        let threads: Vec<_> =
            actors.iter_mut().map(|actor| (actor, rng.fork())).map(spawn).collect();
        threads.into_iter().map(|thread| thread.join().expect("every reply should be right")).sum()
    });
    actors.iter_mut().for_each(|actor| actor.rest(deployment));
    replies
}

/// The AOF and the replica both began with a snapshot that was taken under load.
/// Returns the memory of a server that has just loaded the data.
fn compare_copies(shard: &Shard, role: Role) -> usize {
    let digest = |mut client: Client| client.call("DEBUG DIGEST");
    // In a cluster, the keys of a slot that has left may still be being deleted.
    wait_until("the replica has the same data", || {
        digest(shard.replica.client()) == digest(shard.master.client())
    });
    let (expected, copy) = (digest(shard.master.client()), TempDir::new().unwrap());
    chores::save(&mut shard.master.client());
    copy_files(&shard.master.dir(), copy.path());
    copy_files(&shard.master.dir().join("appendonlydir"), &copy.path().join("appendonlydir"));
    // It would join the cluster in the master's place.
    assert_eq!(fs::remove_file(copy.path().join("nodes.conf")).is_ok(), role == Role::Cluster);
    let program =
        env::var("SPINDLE_SOAK_PROGRAM").unwrap_or(env!("CARGO_BIN_EXE_spindle-server").into());
    let reload = |uses_aof| {
        let flags = [
            "--enable-debug-command",
            "yes",
            "--dir",
            copy.path().to_str().unwrap(),
            "--appendonly",
            uses_aof,
        ];
        let reloaded =
            Server::try_start_program(Path::new(&program), &flags).expect("the files should load");
        assert_eq!(digest(reloaded.client()), expected, "the files, with appendonly {uses_aof}");
        reloaded.client().info_number("used_memory")
    };
    reload("no").min(reload("yes"))
}

/// The server may be deleting a file that it needs no more. Any other is missed at the load.
fn copy_files(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for file in fs::read_dir(from).unwrap().map(Result::unwrap) {
        _ = fs::copy(file.path(), to.join(file.file_name()));
    }
}
