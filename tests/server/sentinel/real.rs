//! Spindle's Sentinel beside those of Redis and Valkey.

use std::collections::BTreeSet;

use rustix::process::Signal;

use super::{ConfigFile, QUICK, master_and_replica, monitor, wait_until_whole};
use crate::harness::{Client, Frame, Server, peer_program};

const OWN: &str = env!("CARGO_BIN_EXE_spindle-server");

/// `PORT` stands for the master's.
const REQUESTS: &str = "ROLE, PING, PUBLISH a b, PUBLISH __sentinel__:hello x, GET k, SENTINEL, SENTINEL NOTHING, \
    SENTINEL MASTER none, SENTINEL REPLICAS none, SENTINEL SENTINELS main, SENTINEL SENTINELS none, \
    SENTINEL GET-MASTER-ADDR-BY-NAME main, SENTINEL GET-MASTER-ADDR-BY-NAME none, SENTINEL CKQUORUM main, \
    SENTINEL CKQUORUM none, SENTINEL PENDING-SCRIPTS, SENTINEL INFO-CACHE none, SENTINEL FLUSHCONFIG, \
    SENTINEL FAILOVER none, SENTINEL FAILOVER main a b, SENTINEL REMOVE none, SENTINEL RESET none*, \
    SENTINEL MONITOR main 127.0.0.1 PORT 1, SENTINEL MONITOR m 127.0.0.1 PORT 0, SENTINEL MONITOR m 127.0.0.1 PORT x, \
    SENTINEL MONITOR m 127.0.0.1 x 1, SENTINEL MONITOR m 127.0.0.1 70000 1, SENTINEL MONITOR m name PORT 1, \
    SENTINEL MONITOR a\nb 127.0.0.1 PORT 1, SENTINEL SET none quorum 1, SENTINEL SET main quorum 0, \
    SENTINEL SET main quorum 1 quorum, SENTINEL SET main colour blue, SENTINEL SET main failover-timeout -1, \
    SENTINEL SET main notification-script x, SENTINEL SET main rename-command a, SENTINEL SET main rename-command \"\" b, \
    SENTINEL SET main master-reboot-down-after-period -1, SENTINEL SET main quorum 3 parallel-syncs 2, \
    SENTINEL CKQUORUM main, SENTINEL CONFIG GET *, SENTINEL CONFIG GET announce-* none loglevel announce-ip, \
    SENTINEL CONFIG SET announce-port 70000, SENTINEL CONFIG SET loglevel loud, SENTINEL CONFIG SET colour blue, \
    SENTINEL CONFIG SET announce-port 1 announce-port 2, SENTINEL CONFIG SET announce-port 1 announce-ip, \
    SENTINEL CONFIG SET announce-port, SENTINEL CONFIG SET loglevel warning sentinel-user u, SENTINEL CONFIG GET *, \
    SENTINEL CONFIG PUT a b, SENTINEL DEBUG, SENTINEL DEBUG ping-period 0, SENTINEL DEBUG ping-period, \
    SENTINEL DEBUG colour 1, SENTINEL SIMULATE-FAILURE help, SENTINEL SIMULATE-FAILURE none, \
    SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 PORT 0 *, SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 x 0 *, \
    SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 PORT 3 aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa, \
    SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 PORT 2 bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb, \
    SENTINEL RESET ma*, SENTINEL REMOVE main, SENTINEL MASTERS";

fn start(program: &str, file: &ConfigFile) -> Client {
    let mut sentinel = Server::start_program_until(
        "Sentinel ID",
        program,
        &[&file.path(), "--sentinel", &file.dir_flag()],
    )
    .client();
    sentinel.check(QUICK, "+OK");
    sentinel
}

/// The fields of a member, without the values that depend on the moment.
fn steady(member: &Frame) -> Vec<String> {
    let is_steady = |name: &str| {
        !["last-", "link-pending", "info-refresh", "-time", "-offset", "runid", "name", "port"]
            .iter()
            .any(|part| name.starts_with(part) || name.ends_with(part))
    };
    let pairs = member.texts();
    pairs.chunks(2).map(|pair| pair[..1 + usize::from(is_steady(&pair[0]))].join(" ")).collect()
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn replies_are_those_of_redis() {
    let master = Server::start();
    for protocol in ["HELLO 2", "HELLO 3"] {
        let [ours, theirs] = [OWN, &peer_program("SPINDLE_REDIS")].map(|program| {
            let file = ConfigFile::new(&monitor(master.port(), 1));
            let mut sentinel = start(program, &file);
            assert_eq!(sentinel.call(protocol).field("mode").unwrap().text(), "sentinel");
            let requests = REQUESTS.replace("PORT", &master.port().to_string());
            requests.split(", ").map(|line| sentinel.call(line)).collect::<Vec<_>>()
        });
        let pairs = REQUESTS.split(", ").zip(ours.iter().zip(&theirs));
        let different: Vec<_> = pairs.filter(|(_, (ours, theirs))| ours != theirs).collect();
        assert!(different.is_empty(), "{different:#?}");
    }
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn the_commands_are_those_of_both() {
    let [ours, redis, valkey] =
        [OWN, &peer_program("SPINDLE_REDIS"), &peer_program("SPINDLE_VALKEY")].map(|program| {
            BTreeSet::from_iter(start(program, &ConfigFile::new("")).call("COMMAND LIST").texts())
        });
    assert_eq!(Vec::from_iter(ours.symmetric_difference(&(&redis | &valkey))), [""; 0]);
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn members_are_described_as_by_redis() {
    let [master, _replica] = master_and_replica(&[]);
    let files = [(); 2].map(|()| ConfigFile::new(&monitor(master.port(), 2)));
    let sentinels = [start(OWN, &files[0]), start(&peer_program("SPINDLE_REDIS"), &files[1])];
    let [ours, theirs] = sentinels.map(|mut sentinel| {
        wait_until_whole(&mut sentinel, 1);
        let lists = ["MASTERS", "REPLICAS main", "SENTINELS main"];
        (lists.map(|what| steady(&sentinel.call(&format!("SENTINEL {what}")).items()[0])), sentinel)
    });
    assert_eq!(ours.0, theirs.0);
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS"]
fn the_events_of_a_failover_are_those_of_redis() {
    let [ours, theirs] = [OWN, &peer_program("SPINDLE_REDIS")].map(|program| {
        let [master, replica] = master_and_replica(&[]);
        let file =
            ConfigFile::new(&(monitor(master.port(), 1) + "sentinel myid " + &"a".repeat(40)));
        let mut sentinel = start(program, &file);
        wait_until_whole(&mut sentinel, 0);
        master.signal(Signal::KILL);
        // One write, so that the subscription stands before the first event.
        sentinel.send_raw("SENTINEL SET main down-after-milliseconds 3000\r\nPSUBSCRIBE *\r\n");
        let mut events = Vec::<String>::new();
        while !events.last().is_some_and(|event| event.starts_with("+slave ")) {
            if let Some([_, _, channel, text]) = sentinel.read().try_items() {
                let text = text.text().replace(&master.port().to_string(), "OLD");
                let text = text.replace(&replica.port().to_string(), "NEW");
                events.push(format!("{} {text}", channel.text()));
            }
        }
        events.retain(|event| !event.starts_with("+set"));
        events
    });
    assert_eq!(ours, theirs);
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn a_file_with_every_directive_passes_through_each_kind() {
    let (master, replica, peer) = (Server::start(), Server::start(), Server::start());
    let [a, b] = ["a", "b"].map(|digit| digit.repeat(40));
    let lines = format!(
        "myid {a},resolve-hostnames yes,announce-hostnames yes,announce-ip 127.0.0.1,announce-port 7,\
         sentinel-user u,sentinel-pass p,deny-scripts-reconfig no,current-epoch 9,\
         monitor main 127.0.0.1 {} 2,down-after-milliseconds main 600000,failover-timeout main 4000,\
         parallel-syncs main 3,master-reboot-down-after-period main 5000,auth-user main v,auth-pass main q,\
         notification-script main /bin/true,client-reconfig-script main /bin/true,rename-command main CONFIG c,\
         config-epoch main 7,leader-epoch main 8,known-replica main 127.0.0.1 {},known-sentinel main 127.0.0.1 {} {b}",
        master.port(),
        replica.port(),
        peer.port()
    );
    let lines: BTreeSet<_> = lines.split(',').map(|line| format!("sentinel {line}\n")).collect();
    let file = ConfigFile::new(&lines.iter().cloned().collect::<String>());
    for program in [OWN, &peer_program("SPINDLE_REDIS"), OWN, &peer_program("SPINDLE_VALKEY"), OWN]
    {
        start(program, &file).check("SENTINEL FLUSHCONFIG", "+OK");
    }
    let text = file.text();
    let kept = text.split_inclusive('\n').filter(|line| line.starts_with("sentinel "));
    assert_eq!(kept.map(String::from).collect::<BTreeSet<_>>(), lines);
}
