//! Users, their rights and where they are kept; renamed commands.

use std::fs;

use crate::harness::{Client, Frame, Server, bulks, wait_until};

const NO_KEY: &str = "NOPERM No permissions to access a key";

/// An administrator, and a client of the user `u` with these rules.
fn admin_and_user(server: &Server, rules: &str) -> (Client, Client) {
    let (mut admin, mut user) = server.two_clients();
    admin.check(&format!("ACL SETUSER u on >pw {rules}"), "+OK");
    user.check("AUTH u pw", "+OK");
    (admin, user)
}

/// The rows of `COMMAND INFO` for all that can run: commands and subcommands.
fn command_table(client: &mut Client) -> Vec<Frame> {
    let names = client.call("COMMAND LIST").texts().join(" ");
    let mut rows = client.call(&format!("COMMAND INFO {names}")).items().to_vec();
    rows.retain(|row| row.items()[9].items().is_empty() || row.items()[1].int() == -1);
    assert!(rows.len() > 250, "{}", rows.len());
    rows
}

/// The command's name and as many `1`s as its arity asks for. A `1` is a key, a count of keys or a number.
fn least_request(row: &Frame) -> Vec<String> {
    let mut words: Vec<_> = row.items()[0].text().split('|').map(String::from).collect();
    words.resize(row.items()[1].int().unsigned_abs() as usize, "1".into());
    words
}

#[test]
fn no_command_runs_without_auth() {
    let server = Server::start_with(&["--requirepass", "secret"]);
    let (mut admin, mut stranger) = server.two_clients();
    admin.check("AUTH secret", "+OK");
    for row in command_table(&mut admin) {
        let request = least_request(&row);
        if !["auth", "hello", "reset", "quit"].contains(&&*request[0]) {
            let error = stranger.call(&request.join(" ")).error();
            assert!(error.ends_with("NOAUTH Authentication required."), "{request:?}: {error}");
        }
    }
}

#[test]
fn no_command_runs_unless_it_is_allowed() {
    let (mut admin, mut user) = admin_and_user(&Server::start(), "~* &*");
    for row in command_table(&mut admin) {
        let (name, request) = (row.items()[0].text(), least_request(&row));
        if !["auth", "hello", "reset", "quit"].contains(&&*name) {
            let error = user.call(&request.join(" ")).error();
            let expected = format!("NOPERM User u has no permissions to run the '{name}' command");
            assert!(error.ends_with(&expected), "{error}");
        }
    }
}

/// The shortest request that the manual's syntax allows, with `key` for each key, but with all optional keys.
fn request_from_syntax(arguments: &[Frame], words: &mut Vec<String>) {
    fn has_key(argument: &Frame) -> bool {
        argument.field("type").unwrap().text() == "key"
            || argument.field("arguments").is_some_and(|parts| parts.items().iter().any(has_key))
    }
    for argument in arguments {
        let flags = argument.field("flags").map(Frame::texts).unwrap_or_default();
        if flags.contains(&"optional".into()) && !has_key(argument) {
            continue;
        }
        words.extend(argument.field("token").map(Frame::text));
        let parts = argument.field("arguments").map_or(&[][..], Frame::items);
        match &*argument.field("type").unwrap().text() {
            "key" => words.push("key".into()),
            "oneof" => request_from_syntax(&parts[..1], words),
            "block" => request_from_syntax(parts, words),
            "pure-token" => {}
            _ => words.push("1".into()),
        }
    }
}

/// Where the keys are comes from each command's documented syntax, not from the key specs that ACL goes by.
#[test]
fn no_command_runs_against_the_key_patterns() {
    let (mut admin, mut user) = admin_and_user(&Server::start(), "+@all ~key");
    let mut denied = 0;
    for row in command_table(&mut admin) {
        let name = row.items()[0].text();
        let docs = admin.call(&format!("COMMAND DOCS {name}"));
        let mut words: Vec<_> = name.split('|').map(String::from).collect();
        request_from_syntax(
            docs.items()[1].field("arguments").map_or(&[], Frame::items),
            &mut words,
        );
        // The arity can ask for more than the syntax does, where one optional part needs another.
        words.resize(words.len().max(row.items()[1].int().unsigned_abs() as usize), "1".into());
        let places: Vec<_> = (0..words.len()).filter(|&index| words[index] == "key").collect();
        let specs = row.items()[8].items().iter();
        let has_keys = specs
            .map(|spec| spec.field("flags").unwrap().texts())
            .any(|flags| flags != ["not_key"]);
        assert_eq!(!places.is_empty(), has_keys, "{name}");
        for place in places {
            let mut request = words.clone();
            request[place] = "private".into();
            if name == "migrate" {
                // It takes one key or a list, never both.
                if place == 3 { request.truncate(6) } else { request[3] = "\"\"".into() }
            }
            let request = request.join(" ");
            assert_eq!(user.call(&request), Frame::Error(NO_KEY.into()), "{request}");
            denied += 1;
        }
    }
    assert!(denied > 200, "{denied}");
    assert_eq!(admin.info_field("acl_access_denied_key"), denied.to_string());
}

#[test]
fn options_cannot_hide_a_key() {
    let (_, mut user) = admin_and_user(&Server::start(), "+@all ~key ~STREAMS %W~blind");
    for request in [
        "GEORADIUS key 0 0 1 m STORE key STORE private",
        "GEORADIUSBYMEMBER key STORE 1 m STOREDIST key STOREDIST private",
        "XREADGROUP COUNT 1 GROUP STREAMS key STREAMS private >",
        "SORT key STORE key STORE private",
        "SET blind a IFEQ guess",
    ] {
        assert_eq!(user.call(request).error(), NO_KEY, "{request}");
    }
    for option in ["BY", "GET"] {
        let expected =
            format!("-ERR {option} option of SORT denied due to insufficient ACL permissions.");
        user.check(&format!("SORT_RO key {option} private*"), expected);
    }
    user.check("SORT key BY nosort", "*0");
}

#[test]
fn a_command_that_has_waited_is_checked_again() {
    let (mut admin, mut user) = admin_and_user(&Server::start(), "+@all ~a ~b");
    user.check("MULTI", "+OK");
    user.check("INCR a", "+QUEUED");
    user.check("INCR b", "+QUEUED");
    admin.check("ACL SETUSER u resetkeys ~b ~list", "+OK");
    let replies = user.call("EXEC");
    assert!(replies.items()[0].error().ends_with("no permission to touch the specified keys"));
    assert_eq!(replies.items()[1].int(), 1);
    let log = admin.call("ACL LOG");
    let fields = ["reason", "context", "object", "username"];
    let entry = fields.map(|name| log.items()[0].field(name).unwrap().text());
    assert_eq!(entry, ["key", "multi", "a", "u"]);

    user.send("BLPOP list 0");
    wait_until("it blocks", || admin.info_field("blocked_clients") == "1");
    admin.check("ACL SETUSER u resetkeys", "+OK");
    admin.check("RPUSH list x", ":1");
    assert_eq!(user.read().error(), NO_KEY);
    admin.check("LLEN list", ":1");
}

#[test]
fn a_script_has_the_rights_of_its_caller() {
    let (mut admin, mut user) = admin_and_user(&Server::start(), "+@read ~key");
    assert!(user.call("EVAL_RO return 0").error().starts_with("NOPERM"));
    admin.check("ACL SETUSER u +eval", "+OK");
    let eval = |body| format!("EVAL \"return redis.{body}\" 0");
    user.check(&eval("call('strlen', 'key')"), ":0");
    user.check(&eval("acl_check_cmd('get', 'private')"), "$-1");
    for (body, cause) in [
        ("call('sort_ro', 'key', 'get', 'private*')", "insufficient ACL permissions"),
        ("call('del', 'key')", "no permissions to run the 'del' command"),
        ("call('get', 'private')", "ACL failure in script: No permissions to access a key"),
    ] {
        let error = user.call(&eval(body)).error();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(admin.call("ACL LOG").items()[0].field("context").unwrap().text(), "lua");
}

#[test]
fn no_password_reaches_a_monitor_or_a_log() {
    let server = Server::start_with(&[
        "--loglevel debug",
        "--slowlog-log-slower-than 0",
        "--slowlog-max-len 1000",
    ]);
    let (mut client, mut denied) = admin_and_user(&server, "");
    let mut monitor = server.client();
    monitor.check("MONITOR", "+OK");
    for request in [
        "AUTH hush",
        "AUTH u hush",
        "AUTH u hush hush",
        "HELLO 2 AUTH u hush",
        "HELLO 9 AUTH u hush",
        "HELLO 2 nonsense AUTH u hush",
        "ACL SETUSER other on >hush <hush",
        "ACL SETUSER other <hush",
        "CONFIG SET requirepass hush",
        "AUTH hush-not",
        "CONFIG SET hz 10 MasterAuth hush primaryauth hush",
        "CONFIG SET tls-key-file-pass hush tls-client-key-file-pass hush",
        "CONFIG SET tls-key-file-pass hush tls-cluster yes",
        "CONFIG SET hz x requirepass hush",
        "CONFIG SET hz requirepass hush",
        // The key is missing, so these connect to nobody.
        "MIGRATE 127.0.0.1 0 missing 0 1 AUTH hush",
        "MIGRATE 127.0.0.1 0 missing 0 1 nonsense AUTH2 u hush",
    ] {
        client.call(request);
        denied.call(request);
        client.check("MULTI", "+OK");
        client.call(request);
        client.call("EXEC");
    }
    client.check("ECHO end", "$3\r\nend");
    let lines = std::iter::repeat_with(|| monitor.read().text());
    let monitored: String = lines.take_while(|line| !line.contains("\"end\"")).collect();
    let [slow, denials] =
        ["SLOWLOG GET -1", "ACL LOG 100"].map(|log| format!("{:?}", client.call(log)));
    for (text, proof) in [
        (monitored, "\"MIGRATE\""),
        (slow, "requirepass"),
        (denials, "acl|setuser"),
        (server.log(), "need a CA"),
    ] {
        assert!(text.contains(proof) && !text.contains("hush"), "{text}");
    }
}

#[test]
fn a_client_is_closed_when_it_loses_its_channel_or_its_user() {
    let server = Server::start();
    let (mut admin, mut listener) = admin_and_user(&server, "+@all &a* &b");
    let (_, mut other) = admin_and_user(&server, "");
    listener.call("SUBSCRIBE ab");
    admin.check("ACL SETUSER u resetchannels (&a*)", "+OK");
    admin.check("PUBLISH ab 1", ":1");
    listener.expect(bulks("message ab 1"));
    admin.check("ACL SETUSER u clearselectors", "+OK");
    listener.expect_closed();

    assert!(other.call("CLIENT INFO").text().contains(" user=u "));
    other.check("MULTI", "+OK");
    other.check("ACL DELUSER u", "+QUEUED");
    other.check("FLUSHALL", "+QUEUED");
    assert!(other.call("EXEC").items()[1].error().starts_with("NOPERM"));
    other.expect_closed();

    let (_, mut victim) = admin_and_user(&server, "");
    admin.check("CLIENT KILL USER u", ":1");
    victim.expect_closed();
}

#[test]
fn requirepass_is_the_password_of_the_default_user() {
    let server = Server::start();
    let mut admin = server.client();
    admin.check("ACL SETUSER default >first", "+OK");
    let mut stranger = server.client();
    assert!(stranger.call("PING").error().starts_with("NOAUTH"));
    admin.check("CONFIG SET requirepass second", "+OK");
    assert!(stranger.call("AUTH first").error().starts_with("WRONGPASS"));
    server.client().check("AUTH second", "+OK");
    admin.check("CONFIG SET requirepass \"\"", "+OK");
    stranger.check("PING", "+PONG");
    admin.check("ACL SETUSER default off", "+OK");
    assert!(server.client().call("PING").error().starts_with("NOAUTH"));
}

#[test]
fn users_survive_a_rewrite_of_the_config() {
    let home = tempfile::tempdir().unwrap();
    let (file, included) = (home.path().join("redis.conf"), home.path().join("more.conf"));
    let kept = "user kept on >pw +GET ( ~a +set )";
    fs::write(&included, "user included on").unwrap();
    fs::write(&file, format!("include {included:?}\n{kept}\nuser gone\nuser changed off")).unwrap();
    let start = || Server::start_with(&[file.to_str().unwrap()]).client();
    let mut admin = start();
    admin.check("ACL DELUSER gone", ":1");
    admin.check("ACL SETUSER changed on >pw ~it's (%R~a &b +@read -get)", "+OK");
    admin.check("ACL SETUSER default -flushall", "+OK");
    admin.check("CONFIG REWRITE", "+OK");
    assert!(fs::read_to_string(&file).unwrap().contains(kept));
    assert_eq!(start().call("ACL LIST"), admin.call("ACL LIST"));
    admin.check("ACL DELUSER included", ":1");
    assert!(admin.call("CONFIG REWRITE").error().ends_with("declared in an included file"));
}

#[test]
fn an_acl_file_is_loaded_whole_or_not_at_all() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "# Users\r\nuser a on >pw +ping\r\n").unwrap();
    let flags = ["--aclfile", file.path().to_str().unwrap(), "--requirepass", "secret"];
    let (mut admin, mut user) = Server::start_with(&flags).two_clients();
    assert!(admin.call("PING").error().starts_with("NOAUTH"));
    admin.check("AUTH secret", "+OK");
    user.check("AUTH a pw", "+OK");
    let users = admin.call("ACL LIST");

    fs::write(&file, "user b on\nuser c >two hush\nuser d +nonsense").unwrap();
    let error = admin.call("ACL LOAD").error();
    assert!(
        error.contains(":2: Syntax error in rule 2, which may be a password. ")
            && error.contains("'+nonsense'"),
        "{error}"
    );
    let output = Server::try_start(&flags).err().unwrap().output;
    assert!(
        output.contains(":2: Syntax error in rule 2, which may be a password. ")
            && !output.contains("hush"),
        "{output}"
    );
    user.check("PING", "+PONG");

    admin.check("ACL SAVE", "+OK");
    admin.check("ACL SETUSER unsaved", "+OK");
    admin.check("ACL LOAD", "+OK");
    assert_eq!(admin.call("ACL LIST"), users);
    user.check("PING", "+PONG");

    fs::write(&file, "user a on >pw -ping").unwrap();
    admin.check("ACL LOAD", "+OK");
    assert!(user.call("PING").error().starts_with("NOPERM"));
    fs::write(&file, "").unwrap();
    admin.check("ACL LOAD", "+OK");
    user.expect_closed();
}

#[test]
fn a_user_reaches_only_the_databases_of_its_rules() {
    const DENIED: &str = "-NOPERM No permissions to access database";
    let server = Server::start_with(&["--user app on nopass ~* &* db=2,1 +@all"]);
    let (mut admin, mut user) = server.two_clients();
    user.check("AUTH app any", "+OK");
    for command in ["GET k", "DBSIZE", "FLUSHDB", "WATCH k", "EVAL return 0", "SELECT 3"] {
        user.check(command, DENIED);
    }
    user.check("PUBLISH news 1", ":0");
    user.check_transaction(["SELECT 1", "SET k v"], "*2\r\n+OK\r\n+OK");
    for command in
        ["MOVE k 0", "COPY k j DB 0", "COPY k j DB 1 REPLACE DB 0", "SWAPDB 1 0", "FLUSHALL"]
    {
        user.check(command, DENIED);
    }
    assert!(user.call("EVAL redis.call('SELECT',0) 0").error().contains("access database"));
    user.check("COPY k db DB 2", ":1");
    user.check("SWAPDB 1 2", "+OK");
    user.check("RENAME db k", "+OK");
    assert_eq!(admin.info_field("acl_access_denied_db"), "12");
    assert_eq!(admin.call("ACL LOG 1").items()[0].field("reason").unwrap().text(), "database");
    assert_eq!(admin.call("ACL GETUSER app").field("databases").unwrap().text(), "db=1,2");
    assert_eq!(
        admin.call("ACL LIST").texts()[0],
        "user app on nopass sanitize-payload ~* &* db=1,2 +@all"
    );

    admin.check("ACL SETUSER app resetdbs (db=1 ~k +get)", "+OK");
    user.check("GET k", "$1\r\nv");
    user.check("SET k w", DENIED);
    admin.check("ACL SETUSER app alldbs clearselectors", "+OK");
    assert_eq!(
        admin.call("ACL LIST").texts()[0],
        "user app on nopass sanitize-payload ~* &* +@all"
    );
    for (rule, cause) in
        [("db=", "Syntax error"), ("db=1,", "Syntax error"), ("db=-1", "out of range")]
    {
        assert!(admin.call(&format!("ACL SETUSER app {rule}")).error().ends_with(cause), "{rule}");
    }
}

#[test]
fn rules_that_redis_8_and_valkey_write_are_taken_and_a_wrong_one_is_named() {
    let rules =
        "on nopass sanitize-payload ~* &* alldbs +@all -cluster|syncslots -@search -json.set";
    let mut client = Server::start_with(&[&format!("--user default {rules}")]).client();
    assert!(
        client.call("ACL LIST").texts()[0].ends_with("+@all -cluster|syncslots -@search -json.set")
    );
    let output = Server::try_start(&["--user app on >pw ~* everydb"]).err().unwrap().output;
    assert!(output.contains("'everydb': Syntax error"), "{output}");
}

#[test]
fn a_password_in_the_environment_draws_a_warning() {
    let log_with = |password| {
        let home = tempfile::tempdir().unwrap();
        let mut server = std::process::Command::new(env!("CARGO_BIN_EXE_spindle-server"));
        // With nowhere to listen, it ends by itself.
        server.args(["--port", "0", "--requirepass", password]).current_dir(&home);
        String::from_utf8(server.env("REDIS_PASSWORD", "hush").output().unwrap().stdout).unwrap()
    };
    let (open, guarded) = (log_with(""), log_with("secret"));
    assert!(open.contains("REDIS_PASSWORD is set") && !open.contains("hush"), "{open}");
    assert!(!guarded.contains("REDIS_PASSWORD"), "{guarded}");
}

#[test]
fn renamed_commands_go_by_their_new_names_and_still_replay() {
    let renames = ["SET put", "DEL \"\"", "CONFIG cfg", "SUBSCRIBE listen"];
    let mut flags = renames.map(|names| ["--rename-command", names]).concat();
    flags.extend(["--appendonly", "yes"]);
    let (mut admin, mut user) = admin_and_user(&Server::start_with(&flags), "+set ~a");
    for request in ["SET a 1", "DEL a", "CONFIG GET port"] {
        assert!(admin.call(request).error().starts_with("ERR unknown command"), "{request}");
    }
    admin.check("CFG GET hz", bulks("hz 10"));
    user.check("PUT a 1", "+OK");
    assert_eq!(user.call("PUT b 1").error(), NO_KEY);
    // These are logged as `SET` and `DEL`.
    admin.check("PUT b 2 EX 1000", "+OK");
    admin.check("PUT c 3", "+OK");
    admin.check("PEXPIREAT c 1", ":1");
    admin.check("DEBUG LOADAOF", "+OK");
    admin.check("MGET a b c", bulks("1 2 nil"));
    assert_eq!(admin.call("LISTEN news").items()[0].text(), "subscribe");

    for (names, cause) in [("NONSENSE a", "No such command"), ("GET set", "already exists")] {
        let output = Server::try_start(&["--rename-command", names]).err().unwrap().output;
        assert!(output.contains(cause), "{output}");
    }
}

#[test]
fn a_replica_applies_what_its_own_clients_may_not_run() {
    let renames = ["--rename-command", "SET put", "--rename-command", "DEL \"\""];
    let master = Server::start_with(&[&renames[..], &["--repl-diskless-sync-delay", "0"]].concat());
    let mut writer = master.client();
    writer.check("ACL SETUSER sync on >pw +psync +replconf +ping", "+OK");
    writer.check("ACL SETUSER default off", "+OK");
    let flags =
        ["--masteruser sync", "--masterauth pw", "--user default on nopass ~* +@all -@write"];
    let mut reader = Server::start_with(&[&renames[..], &flags].concat()).client();
    reader.check(&format!("REPLICAOF 127.0.0.1 {}", master.port()), "+OK");
    wait_until("the link is up", || reader.info_field("master_link_status") == "up");
    reader.check("ACL SETUSER default -@pubsub", "+OK");
    for request in ["PUT a 1", "PUT b 2 EX 1000", "PUT c 3", "PEXPIREAT c 1"] {
        assert!(!writer.call(request).is_error());
    }
    writer.check("WAIT 1 0", ":1");
    reader.check("MGET a b", bulks("1 2"));
    reader.check("DBSIZE", ":2");
}

#[test]
fn an_error_calls_a_renamed_command_by_its_original_name() {
    let renames = ["SETEX put", "ZUNION join"].map(|names| ["--rename-command", names]).concat();
    let server = Server::start_with(&renames);
    let mut client = server.client();
    client.check("put k 0 v", "-ERR invalid expire time in 'setex' command");
    client.check("join 0 k", "-ERR at least 1 input key is needed for 'zunion' command");
}

#[test]
fn a_rule_about_the_first_argument_of_a_modules_command_works_or_is_refused() {
    let (mut admin, mut user) =
        admin_and_user(&Server::start(), "~* +vcard|open +ft.add|x -ft.cursor|profile");
    user.check("VCARD open", ":0");
    user.check_error("VCARD other", "NOPERM");
    admin.check_error("ACL SETUSER u -ft.search|secret", "Unknown command");
}

#[test]
fn a_config_set_that_fails_leaves_the_passwords_alone() {
    let server = Server::start_with(&["--user default on >secret ~* &* +@all"]);
    fs::write(server.dir().join("appendonlydir"), "").unwrap();
    let mut admin = server.client();
    admin.check("AUTH secret", "+OK");
    admin.check_error("CONFIG SET requirepass new appendonly yes", "Unable to turn on AOF");
    server.client().check_error("GET k", "NOAUTH");
    server.client().check("AUTH secret", "+OK");
}
