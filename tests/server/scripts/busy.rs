//! What other clients, and signals, can do while a script runs long.

use rustix::process::Signal;

use super::load_library;
use crate::harness::wire::encode_command;
use crate::harness::{Client, DataDir, FIRST_INCREMENT, Server, log, wait_until};

const IMPATIENT: [&str; 2] = ["--busy-reply-threshold", "1"];
const ENDLESS: &str = "while true do end";
const WRITES_AND_HANGS: &str =
    "redis.call('incr', 'half') redis.log(redis.LOG_WARNING, 'Written.') while true do end";

fn wait_until_busy(client: &mut Client) {
    wait_until("the script is busy", || client.call("PING").is_error());
}

/// On a crowded machine a script is busy before its first command.
fn wait_until_written(server: &Server) {
    wait_until("the script has written", || server.log().contains("Written."));
}

/// Returns the script's client, and another.
fn start_script(server: &Server, script: &str) -> (Client, Client) {
    let (mut runner, mut other) = server.two_clients();
    runner.send_args(&[b"EVAL", script.as_bytes(), b"0"]);
    wait_until_busy(&mut other);
    (runner, other)
}

#[test]
fn nothing_in_a_script_outlasts_a_kill() {
    let server = Server::start_with(&IMPATIENT);
    for script in [
        ENDLESS,
        "while true do pcall(function() while true do redis.pcall('ping') end end) end",
        "local function spin() while true do end end while true do xpcall(spin, spin) end",
        "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
        "local function tree(n) for i = 1, n > 0 and 9 or 0 do coroutine.wrap(tree)(n - 1) end end tree(50)",
        "while true do load(os.clock) end",
    ] {
        let (mut runner, mut other) = start_script(&server, script);
        other.check("SCRIPT KILL", "+OK");
        assert!(runner.read().error().contains("killed by user"), "{script}");
        other.check("SCRIPT KILL", "-NOTBUSY No scripts in execution right now.");
    }
}

#[test]
fn what_the_scripts_client_sends_meanwhile_is_served_afterwards() {
    let server = Server::start_with(&IMPATIENT);
    let (mut runner, _) = start_script(&server, ENDLESS);
    runner.send("ECHO later");
    let mut newcomer = server.client();
    assert!(newcomer.call("GET k").error().starts_with("BUSY"));
    newcomer.check("SCRIPT KILL", "+OK");
    assert!(runner.read().is_error());
    runner.expect("$5\r\nlater");
}

#[test]
fn a_busy_function_is_described_and_has_its_own_kill() {
    let (mut runner, mut other) = Server::start_with(&IMPATIENT).two_clients();
    load_library(
        &mut runner,
        "lib",
        "redis.register_function('spin', function() while true do end end)",
    );
    runner.send("FCALL spin 0 word");
    wait_until_busy(&mut other);
    let stats = other.call("FUNCTION STATS");
    let command = stats.field("running_script").unwrap().field("command").unwrap();
    assert_eq!(command.texts(), ["FCALL", "spin", "0", "word"]);
    assert!(other.call("SCRIPT KILL").error().contains("only call FUNCTION KILL"));
    other.check("FUNCTION KILL", "+OK");
    assert!(runner.read().is_error());
}

#[test]
fn other_clients_commands_do_not_split_a_scripts_transaction() {
    let dir = DataDir::new();
    let server = dir.start(&IMPATIENT);
    let script = "redis.call('incr', 'a') redis.call('incr', 'b')
        repeat until redis.call('info', 'commandstats'):find('cmdstat_unwatch')
        return redis.call('incr', 'c')";
    let (mut runner, mut other) = start_script(&server, script);
    other.check("UNWATCH", "+OK");
    runner.expect(":1");
    let expected = log(&["MULTI", "SELECT 0", "incr a", "incr b", "incr c", "EXEC"]);
    assert_eq!(dir.read(FIRST_INCREMENT), expected);
}

#[test]
fn shutdown_nosave_logs_what_came_before_a_script_and_nothing_of_it() {
    let dir = DataDir::new();
    let server = dir.start(&IMPATIENT);
    let (mut runner, mut other) = server.two_clients();
    let mut pipeline = log(&["incr whole"]).into_bytes();
    encode_command(&["EVAL", WRITES_AND_HANGS, "0"], &mut pipeline);
    runner.send_raw(pipeline);
    wait_until("the script is busy", || server.log().contains("Slow script detected"));
    wait_until_written(&server);
    assert!(other.call("SCRIPT KILL").error().starts_with("UNKILLABLE"));
    assert!(other.call("SHUTDOWN").error().starts_with("BUSY"));
    other.send("SHUTDOWN NOSAVE");
    assert!(server.wait_for_exit().success());
    runner.expect(":1");
    runner.expect_closed();
    assert_eq!(dir.read(FIRST_INCREMENT), log(&["SELECT 0", "incr whole"]));
}

#[test]
fn sigterm_ends_a_script_that_has_not_written_and_saves() {
    let server = Server::start_with(&[&IMPATIENT[..], &["--save", "3600 1"]].concat());
    let (mut runner, _) = start_script(&server, ENDLESS);
    server.signal(Signal::TERM);
    assert!(runner.read().error().contains("shutting down"));
    assert!(server.wait_for_exit().success());
    assert!(server.dir().join("dump.rdb").exists());
}

#[test]
fn sigterm_waits_for_a_script_that_has_written() {
    let server = Server::start_with(&IMPATIENT);
    let script = "redis.call('incr', 'k') redis.log(redis.LOG_WARNING, 'Written.')
        repeat until redis.call('info', 'commandstats'):find('cmdstat_unwatch')
        return redis.call('incr', 'k')";
    let (mut runner, mut other) = start_script(&server, script);
    wait_until_written(&server);
    server.signal(Signal::TERM);
    wait_until("the signal is seen", || server.log().contains("The shutdown waits for a script"));
    other.check("UNWATCH", "+OK");
    runner.expect(":2");
    assert!(server.wait_for_exit().success());
}

#[test]
fn sigterm_with_nosave_waits_for_no_script() {
    let server =
        Server::start_with(&[&IMPATIENT[..], &["--shutdown-on-sigterm", "nosave"]].concat());
    let (mut runner, _) = start_script(&server, WRITES_AND_HANGS);
    wait_until_written(&server);
    server.signal(Signal::TERM);
    assert!(server.wait_for_exit().success());
    runner.expect_closed();
}

#[test]
fn a_reader_in_the_turn_of_a_busy_script_does_not_wait_for_the_aof() {
    let server = Server::start_with(&["--appendonly", "yes", "--busy-reply-threshold", "20"]);
    let (mut reader, mut runner) = server.two_clients();
    [&mut reader, &mut runner].into_iter().for_each(|client| client.check("PING", "+PONG"));
    // Both requests are read in one turn.
    server.signal(Signal::STOP);
    reader.send("PING");
    runner.send("EVAL \"while true do end\" 0");
    server.signal(Signal::CONT);
    reader.read();
    wait_until_busy(&mut reader);
    reader.check("SCRIPT KILL", "+OK");
}
