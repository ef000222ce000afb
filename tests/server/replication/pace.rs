//! Links keep up however long the turns of the loop are.
//!
//! The tests count turns of 100 ms. Turns also pass while the other side is at work, so a very slow peer can still fail
//! them.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::{fs, thread};

use rustix::process::Signal;

use super::{
    assert_same_data, follow, pair, play_master, start, syncs, wait_for, wait_until_level,
};
use crate::harness::{Server, wait_until};

/// For the 48 MB of a burst. A ration of half a megabyte would need three times as many.
const MOST_TURNS: usize = 30;

fn write_burst(master: &Server) {
    let script = "for i = 1, 480 do redis.call('SET', i, string.rep('x', 100000)) end";
    master.client().check(&format!("EVAL \"{script}\" 0"), "$-1");
}

/// Makes each turn of `slow` last 100 ms while `work` runs, and expects few of them.
#[track_caller]
fn assert_takes_few_turns(slow: &Server, work: impl FnOnce()) {
    let mut admin = slow.client();
    let mut sleeper = TcpStream::connect(("127.0.0.1", slow.port())).unwrap();
    let address = sleeper.local_addr().unwrap();
    // A turn reads 64 KiB from a client, so it meets one of these.
    let request = format!("DEBUG SLEEP 0.1\r\n{}", format!("{}\n", " ".repeat(1023)).repeat(64));
    let sender = thread::spawn(move || while sleeper.write_all(request.as_bytes()).is_ok() {});
    wait_until("the turns are long", || admin.call("INFO commandstats").text().contains("debug"));
    let before = admin.info_number("eventloop_cycles");
    work();
    let turns = admin.info_number("eventloop_cycles") - before;
    admin.check(&format!("CLIENT KILL ADDR {address}"), ":1");
    sender.join().unwrap();
    assert!(turns <= MOST_TURNS, "it took {turns} turns");
}

/// The two must be linked.
pub fn assert_stream_keeps_up(replica: &Server, master: &Server) {
    for slow in [master, replica] {
        assert_takes_few_turns(slow, || {
            write_burst(master);
            let mut client = master.client();
            client.check("SET last 1", "+OK");
            client.check("WAIT 1 0", ":1");
        });
    }
    assert_same_data(replica, master);
    assert_eq!(syncs(master), ["1", "0"]);
}

#[test]
fn the_stream_keeps_up_while_either_side_has_long_turns() {
    let (master, replica) = pair();
    assert_stream_keeps_up(&replica, &master);
}

#[test]
fn a_snapshot_is_sent_in_few_turns_of_a_busy_master() {
    let master = start(&["--rdbcompression", "no", "--repl-diskless-sync", "no"]);
    write_burst(&master);
    let mut link = TcpStream::connect(("127.0.0.1", master.port())).unwrap();
    link.write_all(b"SYNC\r\n").unwrap();
    wait_until("the snapshot is whole", || master.log().contains("terminated with success"));
    assert_takes_few_turns(&master, || {
        assert_eq!(io::copy(&mut link.take(48_000_000), &mut io::sink()).unwrap(), 48_000_000);
    });
}

#[test]
fn a_snapshot_is_taken_in_in_few_turns_of_a_busy_replica() {
    let master = start(&["--rdbcompression", "no"]);
    write_burst(&master);
    master.client().check("SAVE", "+OK");
    let snapshot = fs::read(master.dir().join("dump.rdb")).unwrap();
    for load in ["disabled", "swapdb"] {
        let replica = start(&["--repl-diskless-load", load]);
        let mut link = play_master(&replica, b"", snapshot.len());
        assert_takes_few_turns(&replica, || link.write_all(&snapshot).unwrap());
        wait_for(&mut replica.client(), "master_link_status", "up");
        replica.client().check("DBSIZE", ":480");
    }
}

#[test]
fn a_stopped_replica_is_owed_the_stream_while_the_others_get_it() {
    let ((master, stopped), other) = (pair(), start(&[]));
    follow(&other, &master);
    stopped.signal(Signal::STOP);
    assert_takes_few_turns(&master, || {
        write_burst(&master);
        wait_until_level(&other, &master);
    });
    stopped.signal(Signal::CONT);
    assert_same_data(&stopped, &master);
}

#[test]
fn overwritten_keys_take_the_room_of_those_that_were_loaded() {
    let (master, replica) = (start(&[]), start(&[]));
    let (mut writer, mut reader) = (master.client(), replica.client());
    writer.check("DEBUG POPULATE 20000 key 5000", "+OK");
    follow(&replica, &master);
    let before = reader.info_number("allocator_active");
    // Every other key, so that no page of the loaded ones becomes free.
    for first in (0..20_000).step_by(1000) {
        let set = "redis.call('SET', 'key:' .. i, string.rep('y', 5000))";
        let script = format!("for i = {first}, {first} + 999, 2 do {set} end");
        writer.check(&format!("EVAL \"{script}\" 0"), "$-1");
        writer.check("WAIT 1 0", ":1");
    }
    let after = reader.info_number("allocator_active");
    assert!(after < before + before / 8, "from {before} to {after} bytes");
}
