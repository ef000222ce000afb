//! Spindle as the master and as the replica of another Spindle, or of a client that plays one.

mod divergence;
mod full_sync;
mod interrupted;
mod links;
pub mod pace;

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};

use crate::harness::{Client, Server, log, wait_until};

pub const AT_ONCE: [&str; 2] = ["--repl-diskless-sync-delay", "0"];

fn start(args: &[&str]) -> Server {
    Server::start_with(&[args, &AT_ONCE].concat())
}

#[track_caller]
pub fn follow(replica: &Server, master: &Server) {
    replica.client().check(&format!("REPLICAOF 127.0.0.1 {}", master.port()), "+OK");
    wait_until_level(replica, master);
}

#[track_caller]
pub fn wait_until_level(replica: &Server, master: &Server) {
    let (mut replica, mut master) = (replica.client(), master.client());
    wait_until("the replica has all of the stream", || {
        replica.info_field("master_link_status") == "up"
            && ["master_replid", "master_repl_offset"]
                .iter()
                .all(|field| replica.info_field(field) == master.info_field(field))
    });
}

#[track_caller]
fn assert_same_data(replica: &Server, master: &Server) {
    wait_until_level(replica, master);
    assert_eq!(replica.client().call("DEBUG DIGEST"), master.client().call("DEBUG DIGEST"));
}

/// The full syncs and the partial ones that a master has served.
fn syncs(master: &Server) -> [String; 2] {
    ["sync_full", "sync_partial_ok"].map(|field| master.client().info_field(field))
}

fn pair() -> (Server, Server) {
    let (master, replica) = (start(&[]), start(&[]));
    follow(&replica, &master);
    (master, replica)
}

fn wait_for(client: &mut Client, field: &str, value: &str) {
    wait_until(&format!("{field} is {value}"), || client.info_field(field) == value);
}

/// Answers the handshake of a replica, up to its `PSYNC`.
fn accept_replica(listener: &TcpListener) -> TcpStream {
    let (mut link, _) = listener.accept().unwrap();
    for line in BufReader::new(link.try_clone().unwrap()).lines() {
        match line.unwrap().as_str() {
            "PING" | "REPLCONF" => link.write_all(b"+OK\r\n").unwrap(),
            "PSYNC" => break,
            _ => {}
        }
    }
    link
}

fn play_master(replica: &Server, snapshot: &[u8], announced_bytes: usize) -> TcpStream {
    play_master_at(0, replica, snapshot, announced_bytes)
}

fn play_master_at(
    offset: i64,
    replica: &Server,
    snapshot: &[u8],
    announced_bytes: usize,
) -> TcpStream {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    replica.client().check(&format!("REPLICAOF 127.0.0.1 {port}"), "+OK");
    let mut link = accept_replica(&listener);
    let header = format!("+FULLRESYNC {} {offset}\r\n${announced_bytes}\r\n", "a".repeat(40));
    link.write_all(&[header.as_bytes(), snapshot].concat()).unwrap();
    link
}

/// Returns a client of a replica that has been sent these commands, and its link.
fn replica_after(args: &[&str], commands: &[&str]) -> (Client, TcpStream) {
    let (replica, stream) = (start(args), log(commands));
    let mut link = play_master(&replica, EMPTY_SNAPSHOT, EMPTY_SNAPSHOT.len());
    link.write_all(stream.as_bytes()).unwrap();
    let mut client = replica.client();
    wait_for(&mut client, "master_repl_offset", &stream.len().to_string());
    (client, link)
}

const EMPTY_SNAPSHOT: &[u8] = b"REDIS0009\xff\0\0\0\0\0\0\0\0";
