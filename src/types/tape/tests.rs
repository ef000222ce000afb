//! A registered type gets all that a key can go through, with no line about it outside `types`.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::config::Config;
use crate::fuzz::instance::{Instance, Snapshot};
use crate::fuzz::scratch::Scratch;
use crate::value::registered::ModuleId;

fn call(instance: &mut Instance, line: &str) -> String {
    String::from_utf8_lossy(&instance.call_unguarded(0, &line.split(' ').collect::<Vec<_>>()))
        .into()
}

/// A tape with a few numbers, and one that a snapshot takes in parts.
fn instance_with_tapes(scratch: &Scratch) -> Instance {
    let mut instance = Instance::new(scratch);
    assert_eq!(call(&mut instance, "TAPE.PUSH short 7 8 9"), ":3\r\n");
    for first in (0..50_000).step_by(1000) {
        let numbers: Vec<_> = (first..first + 1000).map(|number| number.to_string()).collect();
        call(&mut instance, &format!("TAPE.PUSH long {}", numbers.join(" ")));
    }
    instance
}

#[test]
fn it_is_a_key_like_any_other() {
    let instance = &mut instance_with_tapes(&Scratch::new());
    for (line, reply) in [
        ("TYPE short", "+test-tape\r\n"),
        ("OBJECT ENCODING short", "$3\r\nraw\r\n"),
        ("SCAN 0 MATCH s* TYPE test-tape", "*2\r\n$1\r\n0\r\n*1\r\n$5\r\nshort\r\n"),
        ("COPY short copy", ":1\r\n"),
        ("TAPE.POP copy", "$1\r\n9\r\n"),
        ("tp.at short 2", "$1\r\n9\r\n"),
        ("TAPE.POP copy", "$1\r\n8\r\n"),
        ("TAPE.POP copy", "$1\r\n7\r\n"),
        ("EXISTS copy", ":0\r\n"),
        ("SET text x", "+OK\r\n"),
        ("ACL SETUSER reader -@all +@tape -@write allkeys", "+OK\r\n"),
        ("ACL DRYRUN reader TP.AT short 0", "+OK\r\n"),
    ] {
        assert_eq!(call(instance, line), reply, "{line}");
    }
    for line in ["GET short", "LLEN short", "TAPE.PUSH text 1"] {
        assert!(call(instance, line).starts_with("-WRONGTYPE"), "{line}");
    }
    assert!(call(instance, "TP\x0eAT short 0").starts_with("-ERR unknown command"));
    assert!(call(instance, "ACL DRYRUN reader TAPE.POP short").contains("no permissions"));
    assert!(call(instance, "ACL CAT").contains("$4\r\ntape\r\n"));
    let bytes: usize = call(instance, "MEMORY USAGE long")[1..].trim().parse().unwrap();
    assert!((400_000..440_000).contains(&bytes), "{bytes}");
}

#[test]
fn a_dump_is_restored_unless_it_is_damaged_or_of_a_later_version() {
    let instance = &mut instance_with_tapes(&Scratch::new());
    let reply = instance.call(&["DUMP", "short"]);
    let payload =
        &reply[reply.iter().position(|&byte| byte == b'\n').unwrap() + 1..reply.len() - 2];
    let restore = |instance: &mut Instance, payload: &[u8]| {
        instance.call_unguarded(0, &[b"RESTORE", &b"new"[..], b"0", payload, b"REPLACE"])
    };
    assert_eq!(restore(instance, payload), b"+OK\r\n");
    assert_eq!(
        call(instance, "DEBUG DIGEST-VALUE new"),
        call(instance, "DEBUG DIGEST-VALUE short")
    );
    assert_eq!(call(instance, "TP.AT new 2"), "$1\r\n9\r\n");

    instance.state.node.switches.verifies_payloads = false;
    // The type's code, and the mark of a long length.
    assert_eq!(payload[2..10], ModuleId::new(b"test-tape", 1).0.to_be_bytes());
    let (body, frame) = payload.split_at(payload.len() - 10);
    let mut later = payload.to_vec();
    later[9] += 1;
    let cut_short = (0..body.len()).map(|len| [&body[..len], frame].concat());
    for damaged in cut_short.chain([later]) {
        assert!(restore(instance, &damaged).starts_with(b"-ERR"));
    }
}

#[test]
fn a_save_and_a_rewrite_hold_it_as_it_was() {
    for as_commands in [false, true] {
        let instance = &mut instance_with_tapes(&Scratch::new());
        let snapshot = Snapshot::start(instance, as_commands);
        for line in ["TAPE.POP long", "TAPE.PUSH short 1", "RENAME long other", "DEL other"] {
            assert!(!call(instance, line).starts_with('-'));
        }
        snapshot.assert_loads(&mut instance.state.keyspace);
    }
}

/// A whole server on a thread of its own, which it leaves when it is told to shut down.
struct Served(TcpStream, u16, Option<thread::JoinHandle<()>>);

impl Served {
    fn start(scratch: &Scratch) -> Self {
        let mut config = Config::default();
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        (config.dir, config.port, config.bind) =
            (scratch.path.clone(), port, vec!["127.0.0.1".into()]);
        (config.save, config.repl_diskless_sync_delay_secs) = (Vec::new(), 0);
        let (ready, is_ready) = mpsc::channel();
        let thread =
            thread::spawn(move || crate::server::serve_in_test(config, || ready.send(()).unwrap()));
        is_ready.recv().unwrap();
        Self(TcpStream::connect(("127.0.0.1", port)).unwrap(), port, Some(thread))
    }

    fn wait_for(&mut self, line: &str, reply: &str) {
        let (deadline, mut buffer) = (Instant::now() + Duration::from_secs(60), [0; 256]);
        loop {
            self.0.write_all(format!("{line}\r\n").as_bytes()).unwrap();
            let len = self.0.read(&mut buffer).unwrap();
            if &buffer[..len] == reply.as_bytes() {
                return;
            }
            assert!(Instant::now() < deadline, "{line}: {}", buffer[..len].escape_ascii());
            thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        _ = self.0.write_all(b"SHUTDOWN NOSAVE NOW\r\n");
        _ = self.2.take().map(thread::JoinHandle::join);
    }
}

#[test]
fn a_replica_gets_it_from_the_snapshot_and_from_the_stream() {
    let scratches = [Scratch::new(), Scratch::new()];
    let [mut master, mut replica] = scratches.each_ref().map(Served::start);
    master.wait_for("TAPE.PUSH tape 7", ":1\r\n");
    replica.wait_for(&format!("REPLICAOF 127.0.0.1 {}", master.1), "+OK\r\n");
    replica.wait_for("TP.AT tape 0", "$1\r\n7\r\n");
    master.wait_for("TAPE.PUSH tape 8", ":2\r\n");
    replica.wait_for("TP.AT tape 1", "$1\r\n8\r\n");
}
