//! `--check-config`.

use std::fs;
use std::process::Command;

use crate::harness::{Server, peer_program};
use crate::tls::pki::{Identity, as_ca};

struct Verdict {
    is_valid: bool,
    summary: String,
    messages: String,
}

/// Runs in a folder that holds only `redis.conf`, and must be left so.
fn run(config: &str, arguments: &str) -> Verdict {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("redis.conf"), config).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_spindle-server"));
    let output = command.args(arguments.split(' ')).current_dir(&dir).output().unwrap();
    assert_eq!(dir.path().read_dir().unwrap().count(), 1, "the check has made a file");
    assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
    Verdict {
        is_valid: output.status.success(),
        summary: String::from_utf8(output.stdout).unwrap(),
        messages: String::from_utf8(output.stderr).unwrap(),
    }
}

fn check(config: &str) -> Verdict {
    run(config, "--check-config redis.conf")
}

#[test]
fn defaults_are_left_out_however_they_are_written() {
    let verdict =
        check("PORT 6379\ndir ./\nrepl-backlog-size 1mb\nsave 3600 1\nsave 300 100 60 10000");
    assert!(verdict.is_valid);
    assert_eq!(verdict.summary, "");
    assert_eq!(verdict.messages, "The configuration is valid.\n");
}

#[test]
fn the_summary_has_the_values_in_force_and_is_a_config_itself() {
    let config = "dynamic-hz no\nmaxmemory 1kb\nslave-priority 7\nhz 20\nport 1\ndir /\n\
                  syslog-ident \"a b\\n\"\nsave \"\"\nmptcp yes";
    let expected = "port 2\nsyslog-ident \"a b\\n\"\ndir /\nsave \"\"\nreplica-priority 7\nmaxmemory 1024\n\
                    # These have no effect in Spindle:\ndynamic-hz no\nmptcp yes\n";
    for arguments in [
        "--check-config redis.conf --port 2 --hz 10",
        "redis.conf --check-config --port 2 --hz 10",
        "redis.conf --port 2 --hz 10 --check-config",
    ] {
        let verdict = run(config, arguments);
        assert_eq!(verdict.summary, expected, "{arguments}");
        assert!(verdict.messages.starts_with("Warning: Not supported yet, and ignored: mptcp"));
    }
    assert_eq!(check(expected).summary, expected);
    assert_eq!(run("", "--check-config --hz 20").summary, "hz 20\n");
}

#[test]
fn a_sentinels_lines_are_shown_and_checked() {
    let arguments = "--check-config redis.conf --sentinel";
    let monitor = "sentinel monitor main 127.0.0.1 1 2\n";
    let verdict = run(&format!("port 26379\n{monitor}sentinel auth-pass main hunter2"), arguments);
    assert_eq!(verdict.summary, format!("{monitor}sentinel auth-pass main (redacted)\n"));
    assert!(verdict.is_valid && !run("sentinel parallel-syncs other 1", arguments).is_valid);
}

#[test]
fn no_secret_is_shown() {
    let names = "requirepass tls-key-file-pass tls-client-key-file-pass masterauth masteruser";
    let lines = |value| -> String {
        let names = names.split(' ').chain(["user alice", "rename-command CONFIG"]);
        names.map(|name| format!("{name} {value}\n")).collect()
    };
    assert_eq!(check(&lines(">hunter2")).summary, lines("(redacted)"));
    for mistake in ["hunter2 hunter2", "\"hunter2"] {
        for line in lines(mistake).lines() {
            let Verdict { is_valid, summary, messages } = check(line);
            assert!(!is_valid && !(summary + &messages).contains("hunter2"), "{messages}");
        }
    }
}

#[test]
fn what_would_stop_the_start_fails_the_check() {
    for (config, cause) in [
        ("hz 10\nmaxmemroy 1gb", "line 2:\n>>> 'maxmemroy 1gb'"),
        ("cluster-enabled yes\nport 60000", "Set cluster-port"),
        ("dir missing", "No such file or directory"),
        ("logfile missing/log", "its directory does not exist"),
        ("logfile /", "it is a directory"),
        ("user alice +nosuchcommand", "declaration of user 'alice'"),
        ("aclfile missing.acl", "missing.acl"),
        ("rename-command nosuchcommand x", "No such command"),
        ("tls-port 1\ntls-auth-clients no\ntls-cert-file a.pem\ntls-key-file a.pem", "a.pem"),
        ("port 0", "not listen anywhere"),
        ("bind \"\"", "not listen anywhere"),
    ] {
        let Verdict { is_valid, summary, messages } = check(config);
        assert!(
            !is_valid && summary.is_empty() && messages.contains(cause),
            "{config}: {messages}"
        );
    }
}

#[test]
fn the_check_runs_beside_the_server_and_starts_nothing() {
    let server = Server::start();
    let files = "logfile log\npidfile pid\nunixsocket socket\nappendonly yes\ndaemonize yes";
    assert!(check(&format!("port {}\n{files}", server.port())).is_valid);
}

#[test]
#[ignore = "needs Redis 8.8 in SPINDLE_REDIS and Valkey 9.1 in SPINDLE_VALKEY"]
fn a_config_in_which_a_real_server_has_written_every_directive_starts() {
    for variable in ["SPINDLE_REDIS", "SPINDLE_VALKEY"] {
        let (program, file) = (peer_program(variable), tempfile::NamedTempFile::new().unwrap());
        fs::write(&file, "enable-debug-command yes\nuser app on >pw ~* +@all -@dangerous\n")
            .unwrap();
        let path = file.path().to_str().unwrap();
        let real = Server::try_start_program(program.as_ref(), &[path]).unwrap();
        real.client().check("DEBUG CONFIG-REWRITE-FORCE-ALL", "+OK");
        assert!(fs::read_to_string(path).unwrap().lines().count() > 150);
        Server::start_with(&[path]).client().check("AUTH app pw", "+OK");
    }
}

#[test]
fn no_config_is_written_whose_files_have_been_left_behind() {
    let tls = "tls-replication yes\ntls-ca-cert-dir folder";
    let cases = [
        ("aclfile users.acl", Some("users.acl is not in dir")),
        ("unixsocket folder/socket", Some("folder is not in dir")),
        ("unixsocket socket", None),
        (tls, Some("CA directory: folder")),
        ("tls-ca-cert-dir folder", None),
    ];
    for (lines, refusal) in cases {
        let (home, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let (file, folder) = (home.path().join("redis.conf"), home.path().join("folder"));
        fs::create_dir(&folder).unwrap();
        fs::write(folder.join("01234567.0"), Identity::new("ca", None, as_ca).chain_pem()).unwrap();
        fs::write(home.path().join("users.acl"), "").unwrap();
        fs::write(&file, format!("enable-protected-configs yes\n{lines}")).unwrap();
        let flags = [file.to_str().unwrap(), "--dir", home.path().to_str().unwrap()];
        let mut admin = Server::start_with(&flags).client();
        admin.run(&format!("CONFIG REWRITE; CONFIG SET dir {}", other.path().display()));
        match refusal {
            Some(cause) => admin.check_error("CONFIG REWRITE", cause),
            None => admin.check("CONFIG REWRITE", "+OK"),
        }
    }
}
