//! The config file, in which a Sentinel keeps its state.

use std::fs;

use rustix::process::Signal;

use super::{ConfigFile, field, monitor};
use crate::harness::{Client, Server};

fn ask_for_vote(sentinel: &mut Client, master: &Server, epoch: u8, digit: &str) -> String {
    let (port, candidate) = (master.port(), digit.repeat(40));
    let question = format!("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {port} {epoch} {candidate}");
    sentinel.call(&question).items()[1].text()[..1].into()
}

#[test]
fn the_operators_lines_stay_and_any_text_is_read_back() {
    let master = Server::start();
    let own =
        format!("# Ours\n{}# Short\nsentinel parallel-syncs main 3\n", monitor(master.port(), 2));
    let file = ConfigFile::new(&own);
    let mut sentinel = file.start().client();
    let id = sentinel.call("SENTINEL MYID");
    let text: &[u8] = b"a \"b\"\nsentinel parallel-syncs main 9\xff";
    assert_eq!(
        sentinel.call_args(&[b"SENTINEL", b"SET", b"main", b"auth-pass", text]).text(),
        "OK"
    );
    sentinel.check(&format!("SENTINEL MONITOR \"a b,'c\" 127.0.0.1 {} 1", master.port()), "+OK");
    drop(sentinel);
    assert!(file.text().starts_with(&own), "{}", file.text());
    let mut sentinel = file.start().client();
    assert_eq!(sentinel.call("SENTINEL MYID"), id);
    assert_eq!(sentinel.call("ROLE").items()[1].texts(), ["a b,'c", "main"]);
    assert_eq!(field(&mut sentinel, "parallel-syncs"), "3");
}

#[test]
fn the_files_of_a_server_in_the_same_folder_are_left_alone() {
    let file = ConfigFile::new("appendonly yes\n");
    let paths = ["dump.rdb", "dump.rdb.diverged"].map(|name| file.folder().join(name));
    paths.iter().for_each(|path| fs::write(path, "theirs").unwrap());
    let sentinel = file.start();
    sentinel.client().send("SHUTDOWN SAVE");
    assert!(sentinel.wait_for_exit().success());
    assert_eq!(paths.map(|path| fs::read_to_string(path).unwrap()), ["theirs"; 2]);
    assert_eq!(file.folder().read_dir().unwrap().count(), 3);
}

#[test]
fn a_vote_outlasts_a_kill() {
    let master = Server::start();
    let file = ConfigFile::new(&monitor(master.port(), 2));
    let sentinel = file.start();
    assert_eq!(ask_for_vote(&mut sentinel.client(), &master, 5, "a"), "a");
    assert_eq!(ask_for_vote(&mut sentinel.client(), &master, 5, "b"), "a");
    sentinel.signal(Signal::KILL);
    sentinel.wait_for_exit();
    let mut sentinel = file.start().client();
    assert_eq!(ask_for_vote(&mut sentinel, &master, 5, "b"), "*");
    assert_eq!(ask_for_vote(&mut sentinel, &master, 6, "b"), "b");
}

#[test]
fn no_vote_is_given_while_the_file_cannot_be_written() {
    let master = Server::start();
    let file = ConfigFile::new(&monitor(master.port(), 2));
    let mut sentinel = file.start().client();
    fs::remove_dir_all(file.folder()).unwrap();
    assert_eq!(ask_for_vote(&mut sentinel, &master, 5, "a"), "*");
    sentinel.check("SENTINEL FLUSHCONFIG", "-ERR Failed to save config file. Check server logs.");
    fs::create_dir(file.folder()).unwrap();
    sentinel.check("SENTINEL FLUSHCONFIG", "+OK");
    assert_eq!(ask_for_vote(&mut sentinel, &master, 5, "b"), "a");
    assert!(file.text().contains("sentinel leader-epoch main 5\n"));
}

#[test]
fn a_sentinel_that_could_not_keep_its_state_does_not_start() {
    let refusal = |args: &[&str]| Server::try_start(args).err().expect("a refusal").output;
    assert!(refusal(&["--sentinel"]).contains("Sentinel needs config file"));
    // No right stops root. But there can be no draft beside a file whose name is this long.
    let folder = ConfigFile::new("");
    let path = folder.folder().join("n".repeat(250));
    fs::write(&path, "").unwrap();
    assert!(refusal(&[path.to_str().unwrap(), "--sentinel"]).contains("is not writable"));
}

#[test]
fn a_bad_line_stops_the_start_and_leaves_the_file() {
    for (line, flags, cause) in [
        ("sentinel monitor main 127.0.0.1 1 1", &[][..], "not in sentinel mode"),
        ("sentinel monitor main 127.0.0.1 1 0", &["--sentinel"], "Quorum must be 1 or greater"),
        ("sentinel monitor main db 1 1", &["--sentinel"], "resolve-hostnames yes"),
        ("sentinel auth-pass main hunter2", &["--sentinel"], "'sentinel auth-pass main': No such"),
        ("cluster-enabled yes", &["--sentinel"], "cannot be a node of a cluster"),
        ("sentinel colour blue", &["--sentinel"], "Unrecognized"),
    ] {
        let file = ConfigFile::new(line);
        let failure = Server::try_start(&[&[&*file.path()], flags].concat()).err().expect(line);
        assert!(
            failure.output.contains(cause) && !failure.output.contains("hunter2"),
            "{failure:?}"
        );
        assert_eq!(file.text(), line);
    }
}
