//! Notification and reconfiguration scripts.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use tempfile::TempDir;

use super::{ConfigFile, QUICK, master_and_replica, monitor, wait_until_whole};
use crate::harness::{Client, Server, wait_until};

/// It notes its arguments, a line for each run, and then does its own.
struct Script(TempDir);

impl Script {
    fn new(own: &str) -> Self {
        // The system's temporary folder may forbid running programs.
        let script = Self(TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        let text = format!("#!/bin/sh\nIFS='|'\nprintf '%s\\n' \"$*\" >>\"$0.runs\"\n{own}\n");
        fs::write(script.path(), text).unwrap();
        fs::set_permissions(script.path(), fs::Permissions::from_mode(0o700)).unwrap();
        script
    }

    fn path(&self) -> String {
        self.0.path().join("a script").display().to_string()
    }

    fn runs(&self) -> Vec<String> {
        let text = fs::read_to_string(self.path() + ".runs").unwrap_or_default();
        text.lines().map(String::from).collect()
    }
}

/// Has a Sentinel notify the script of one event, and returns its log once it has done with that.
fn notify_once(script: &Script, periods: &str) -> String {
    let master = Server::start();
    let file = ConfigFile::new(&(monitor(master.port(), 2) + "sentinel deny-scripts-reconfig no"));
    let server = file.start();
    let mut sentinel = server.client();
    sentinel.check(&format!("{QUICK} {periods}"), "+OK");
    sentinel.check("SENTINEL SET main down-after-milliseconds 600000", "+OK");
    sentinel.check(&format!("SENTINEL SET main notification-script \"{}\"", script.path()), "+OK");
    wait_until_idle(&mut sentinel);
    server.log()
}

fn wait_until_idle(sentinel: &mut Client) {
    wait_until("no script is left", || {
        sentinel.call("SENTINEL PENDING-SCRIPTS").items().is_empty()
    });
}

#[test]
fn a_name_stays_an_argument() {
    let (script, [master, replica]) = (Script::new(""), master_and_replica(&[]));
    let (name, path, old, new) =
        ("$(touch made); `touch made` *", script.path(), master.port(), replica.port());
    let file = ConfigFile::new(&format!(
        "sentinel monitor \"{name}\" 127.0.0.1 {old} 1\nsentinel client-reconfig-script \"{name}\" \"{path}\"\n\
         sentinel notification-script \"{name}\" \"{path}\""
    ));
    let sentinel = file.start();
    sentinel.client().check(QUICK, "+OK");
    let order = format!("SENTINEL FAILOVER \"{name}\"");
    wait_until("a failover begins", || !sentinel.client().call(&order).is_error());
    for run in [
        format!("{name}|leader|start|127.0.0.1|{old}|127.0.0.1|{new}"),
        format!("+switch-master|{name} 127.0.0.1 {old} 127.0.0.1 {new}"),
    ] {
        wait_until("the script has run", || script.runs().contains(&run));
    }
    assert!(!file.folder().join("made").exists());
}

#[test]
fn status_1_asks_for_up_to_ten_runs_and_status_2_for_none() {
    for (status, runs) in [(0, 1), (1, 10), (2, 1)] {
        let script = Script::new(&format!("exit {status}"));
        let log = notify_once(&script, "script-retry-delay 1");
        assert_eq!(script.runs().len(), runs);
        assert_eq!(log.contains("-script-error"), status != 0);
    }
}

#[test]
fn a_script_that_takes_too_long_is_killed_and_run_again() {
    let script = Script::new("mkdir \"$0.once\" 2>/dev/null || exit 0\nexec sleep 60");
    let log = notify_once(&script, "script-retry-delay 1 script-max-runtime 1000");
    assert!(script.runs().len() >= 2 && log.contains("-script-timeout"));
}

#[test]
fn clients_cannot_name_a_script_by_default() {
    let (script, [master, _replica]) = (Script::new(""), master_and_replica(&[]));
    let file = ConfigFile::new(&monitor(master.port(), 2));
    let mut sentinel = file.start().client();
    sentinel.check(QUICK, "+OK");
    for option in ["notification-script", "CLIENT-RECONFIG-SCRIPT"] {
        let reply = sentinel.call(&format!("SENTINEL SET main {option} \"{}\"", script.path()));
        assert!(reply.error().contains("deny-scripts-reconfig"));
    }
    assert!(sentinel.call("SENTINEL CONFIG SET deny-scripts-reconfig no").is_error());
    wait_until_whole(&mut sentinel, 0);
    assert!(script.runs().is_empty());
}
