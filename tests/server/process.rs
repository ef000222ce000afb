//! Starting, configuring and stopping the server.

use std::fs;
use std::net::{TcpListener, TcpStream};

use rustix::process::{Pid, Signal, kill_process};

use crate::harness::{Server, wait_until};

#[test]
fn the_example_config_starts_the_server() {
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/redis.conf.example");
    assert_eq!(Server::start_with(&[example]).client().info_field("config_file"), example);
}

#[test]
fn signals_stop_the_server_cleanly() {
    for signal in [Signal::TERM, Signal::INT] {
        let server = Server::start_with(&["--pidfile", "pid"]);
        assert_eq!(
            fs::read_to_string(server.dir().join("pid")).unwrap(),
            format!("{}\n", server.pid())
        );
        server.signal(Signal::HUP);
        server.client().check("PING", "+PONG");
        server.signal(signal);
        assert!(server.wait_for_exit().success());
        assert!(!server.dir().join("pid").exists());
    }
}

#[test]
fn a_daemon_goes_on_in_the_background() {
    let dir = tempfile::tempdir().unwrap();
    let status = std::process::Command::new(env!("CARGO_BIN_EXE_spindle-server"))
        .args("--daemonize yes --port 0 --unixsocket sock --pidfile pid --logfile log".split(' '))
        .current_dir(&dir)
        .status();
    assert!(status.unwrap().success());
    let read = |name| fs::read_to_string(dir.path().join(name)).unwrap_or_default();
    wait_until("the daemon is ready", || read("log").contains("Ready to accept"));
    kill_process(Pid::from_raw(read("pid").trim().parse().unwrap()).unwrap(), Signal::TERM)
        .unwrap();
    wait_until("the daemon has ended", || read("log").contains("ready to exit"));
}

#[test]
fn a_busy_port_stops_the_start_and_fails_a_config_set_whole() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    assert!(
        Server::try_start(&["--port", &port])
            .err()
            .unwrap()
            .output
            .contains("Failed listening on port")
    );

    let server = Server::start();
    let error = server.client().call(&format!("CONFIG SET hz 20 port {port}")).error();
    assert!(error.contains("Unable to listen on this port"), "{error}");
    assert_eq!(server.client().info_field("hz"), "10");
    drop(taken);
    server.client().check(&format!("CONFIG SET port {port}"), "+OK");
    TcpStream::connect(format!("127.0.0.1:{port}")).unwrap();
}

#[test]
fn a_rewritten_config_keeps_its_comments_and_loads_again() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "# ours\nhz 15\n").unwrap();
    let path = file.path().to_str().unwrap();
    let mut client = Server::start_with(&[path]).client();
    client.check("CONFIG SET hz 25 requirepass a\nport\t1", "+OK");
    client.check("CONFIG REWRITE", "+OK");
    assert!(fs::read_to_string(path).unwrap().starts_with("# ours\nhz 25\n"));
    Server::start_with(&[path]).client().check("AUTH a\nport\t1", "+OK");
}

#[test]
fn a_config_that_listens_nowhere_is_not_written() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let server = Server::start_with(&[file.path().to_str().unwrap()]);
    let mut client = server.client();
    client.check("CONFIG SET port 0", "+OK");
    client.check("CONFIG REWRITE", "-ERR Rewriting config file: Configured to not listen anywhere");
    assert_eq!(fs::read_to_string(file.path()).unwrap(), "");
}

#[test]
fn debug_is_refused_unless_enabled() {
    let mut client = Server::start_with(&["--enable-debug-command", "no"]).client();
    assert!(client.call("DEBUG SLEEP 0").error().starts_with("ERR DEBUG command not allowed"));
}

#[test]
fn info_counts_calls_and_errors_until_it_is_reset() {
    let mut client = Server::start().client();
    ["SET a x EX 100", "GET a", "GET b", "GET", "INCR a"]
        .iter()
        .for_each(|command| _ = client.call(command));
    assert!(client.info_field("cmdstat_get").starts_with("calls=2,"));
    assert!(client.info_field("cmdstat_get").contains(",rejected_calls=1,failed_calls=0"));
    assert!(client.info_field("cmdstat_incr").contains(",rejected_calls=0,failed_calls=1"));
    assert!(client.info_field("db0").starts_with("keys=1,expires=1,avg_ttl="));
    assert_eq!(client.info_field("errorstat_ERR"), "count=2");
    assert_eq!(client.info_field("keyspace_misses"), "1");
    client.check("CONFIG RESETSTAT", "+OK");
    assert_eq!(client.info_field("keyspace_hits"), "0");
}

#[test]
fn an_unknown_subcommand_is_no_call_of_its_parent() {
    let (mut client, mut other) = Server::start().two_clients();
    client.call("CLIENT").error();
    client.call("CLIENT MAINT_NOTIFICATIONS ON").error();
    assert!(other.info_field("cmdstat_client").contains(",rejected_calls=1,failed_calls=0"));
    assert_eq!(other.info_field("errorstat_ERR"), "count=2");
    assert!(other.call("CLIENT LIST").text().contains(" cmd=NULL "));
}

#[test]
fn command_finds_keys_and_describes_arguments() {
    let mut client = Server::start().client();
    assert_eq!(client.call("COMMAND GETKEYS MSETEX 2 a 1 b 2 NX").texts(), ["a", "b"]);
    client.check("COMMAND GETKEYS MSETEX 3 a 1", "-ERR Invalid arguments specified for command");
    client.check("COMMAND GETKEYSANDFLAGS SET k v", "*1\r\n*2\r\n$1\r\nk\r\n*2\r\n+OW\r\n+update");
    assert_eq!(client.call("COMMAND LIST FILTERBY PATTERN config|re*").texts().len(), 2);
    let info = client.call("COMMAND INFO rename");
    assert_eq!([1, 3, 4, 5].map(|field| info.items()[0].items()[field].int()), [3, 1, 2, 1]);
    let info = client.call("COMMAND INFO xinfo xinfo|stream");
    assert_eq!([0, 1].map(|index| info.items()[index].items()[6].items().len()), [1, 3]);
    let docs = client.call("COMMAND DOCS setex");
    let arguments = docs.field("setex").unwrap().field("arguments").unwrap().items();
    let types: Vec<_> =
        arguments.iter().map(|argument| argument.field("type").unwrap().text()).collect();
    assert_eq!(types, ["key", "integer", "string"]);
}

#[test]
fn a_panic_is_logged_and_ends_the_server_without_a_save() {
    let server = Server::start_with(&["--save", "3600 1"]);
    let mut client = server.client();
    client.check("SET doubtful data", "+OK");
    client.send("DEBUG PANIC");
    assert!(!server.wait_for_exit().success());
    assert!(server.log().contains("DEBUG PANIC was called"), "{}", server.log());
    assert!(!server.dir().join("dump.rdb").exists());
}
