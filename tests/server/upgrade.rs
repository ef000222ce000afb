//! Today's server beside a build of the first release, which `SPINDLE_RELEASED` names. `released_files.rs` has its files.

use std::collections::BTreeSet;
use std::env;
use std::path::PathBuf;
use std::process::Command;

use crate::harness::{Client, Server, wait_until};
use crate::replication::{follow, wait_until_level};

const FLAGS: [&str; 4] = ["--enable-debug-command", "yes", "--repl-diskless-sync-delay", "0"];

fn released_program() -> PathBuf {
    env::var_os("SPINDLE_RELEASED").expect("`.ci/run upgrade` sets SPINDLE_RELEASED").into()
}

fn released(flags: &[&str]) -> Server {
    Server::try_start_program(&released_program(), &[flags, &FLAGS].concat()).unwrap()
}

/// Each type in its small and its large form, with deadlines, groups and a library.
fn fill(client: &mut Client, name: &str) {
    for size in [3, 600] {
        let script = "for i = 1, ARGV[2] do local key = ARGV[1] .. ARGV[2] redis.call('APPEND', key .. 'string', 'text' .. i) \
            redis.call('RPUSH', key .. 'list', i) redis.call('SADD', key .. 'set', i, 'm' .. i) \
            redis.call('ZADD', key .. 'zset', i / 7, i) redis.call('HSET', key .. 'hash', i, i) \
            redis.call('XADD', key .. 'stream', '*', 'n', i) redis.call('PFADD', key .. 'hll', i) end";
        let key = format!("{name}{size}");
        client.run(&format!(
                "EVAL \"{script}\" 0 {name} {size}; EXPIRE {key}list 9999; HEXPIRE {key}hash 9999 FIELDS 1 2"
            ),
        );
        client.run(&format!(
                "XGROUP CREATE {key}stream g 0; XREADGROUP GROUP g c COUNT 2 STREAMS {key}stream >; SPOP {key}set"
            ),
        );
    }
    client.run(&format!(
            "FUNCTION LOAD \"#!lua name={name}\nredis.register_function('{name}', function() return 1 end)\""
        ),
    );
}

#[test]
#[ignore = "needs a build of the first release"]
fn a_master_of_the_first_release_feeds_todays_replica_and_hands_over_to_it() {
    let (old, new) = (released(&[]), Server::start_with(&FLAGS));
    let digest = |server: &Server| server.client().call("DEBUG DIGEST");
    fill(&mut old.client(), "synced");
    follow(&new, &old);
    fill(&mut old.client(), "streamed");
    wait_until_level(&new, &old);
    assert_eq!(digest(&new), digest(&old));

    old.client().check("FAILOVER", "+OK");
    wait_until("the roles have changed", || {
        old.client().info_field("master_failover_state") == "no-failover"
    });
    assert_eq!(new.client().info_field("role"), "master");
    fill(&mut new.client(), "later");
    wait_until_level(&old, &new);
    assert_eq!(digest(&old), digest(&new));
    new.client().check("FCALL streamed 0", ":1");
    assert_eq!(new.client().call("XPENDING synced600stream g").items()[0].int(), 2);
}

#[test]
#[ignore = "needs a build of the first release"]
fn the_commands_directives_flags_and_fields_of_the_first_release_are_all_there() {
    let (old, new) =
        (released(&["--appendonly", "yes"]), Server::start_with(&["--appendonly", "yes"]));
    let surface = |server: &Server, program: PathBuf| {
        let mut client = server.client();
        let info = client.call("INFO everything").text();
        let help = String::from_utf8(Command::new(program).arg("--help").output().unwrap().stdout)
            .unwrap();
        let fields = info.lines().filter_map(|line| Some(line.split_once(':')?.0));
        let flags = help.split([' ', '\n', ',']).filter(|word| word.starts_with("--"));
        let directives = client.call("CONFIG GET *").texts().into_iter().step_by(2);
        let names = fields.chain(flags).map(String::from).chain(directives);
        names.chain(client.call("COMMAND LIST").texts()).collect::<BTreeSet<_>>()
    };
    let (before, now) = (
        surface(&old, released_program()),
        surface(&new, env!("CARGO_BIN_EXE_spindle-server").into()),
    );
    assert!(before.len() > 600, "{}", before.len());
    assert_eq!(Vec::from_iter(before.difference(&now)), [""; 0]);

    // Whatever it could change at run time still can be, to the value that it had.
    let (mut old, mut new) = (old.client(), new.client());
    for setting in
        old.call("CONFIG GET *").texts().chunks(2).filter(|it| !["port", "dir"].contains(&&*it[0]))
    {
        let words = ["CONFIG", "SET", &setting[0], &setting[1]].map(str::as_bytes);
        assert!(
            old.call_args(&words).is_error() || !new.call_args(&words).is_error(),
            "{setting:?}"
        );
    }
}
