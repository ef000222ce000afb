use std::io::Write;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::{env, thread};

use super::*;
use crate::base::process::stop_on_panic;

/// The test starts itself again, as the process that is to die.
#[test]
fn a_panic_on_an_io_thread_is_logged_and_ends_the_process() {
    const IS_VICTIM: &str = "SPINDLE_TEST_PANICS";
    if env::var_os(IS_VICTIM).is_some() {
        return read_with_a_faulty_parser();
    }
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap(), "--nocapture"])
        .env(IS_VICTIM, "yes")
        .current_dir(env::temp_dir())
        .output()
        .unwrap();
    let log = String::from_utf8_lossy(&output.stdout);
    assert!(
        log.contains("met a bug on its thread 'io-1'") && log.contains("no such luck"),
        "{log}"
    );
    assert_eq!(output.status.code(), None, "it should have been aborted");
}

fn read_with_a_faulty_parser() {
    let mut config = Config::default();
    config.io_threads_force = true;
    tracing_subscriber::fmt().init();
    stop_on_panic();
    let (mut net, (own, mut peer)) = (Net::new(&config).unwrap(), UnixStream::pair().unwrap());
    net.add(own.into(), true).unwrap();
    peer.write_all(b"PING\r\n").unwrap();
    net.poll(Duration::from_secs(30)).unwrap();
    let rules = ParseRules::new(100, |_| panic!("no such luck"));
    net.read(rules, &mut Vec::new());
}
