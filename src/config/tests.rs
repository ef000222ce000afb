//! Reading, changing and rewriting a config, and the manual against the table of directives.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use super::*;

/// A directory with `redis.conf` in it, where a server starts.
struct Home(tempfile::TempDir);

impl Home {
    fn with_config(text: impl AsRef<[u8]>) -> Self {
        let home = Self(tempfile::tempdir().unwrap());
        home.write("redis.conf", text);
        home
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join(name)
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    fn load(&self) -> Result<Config, LoadError> {
        let mut reader = Reader::starting_in(self.0.path().canonicalize().unwrap());
        reader.read_file(Path::new("redis.conf"))?;
        reader.finish()
    }

    /// Rewrites the file, checks that a restart yields `config`, and returns the new content.
    fn rewrite(&self, config: &Config) -> Vec<u8> {
        config.rewrite().unwrap();
        assert_eq!(&self.load().unwrap(), config);
        fs::read(self.path("redis.conf")).unwrap()
    }
}

fn read(text: impl AsRef<[u8]>) -> Result<Config, LoadError> {
    let mut reader = Reader::default();
    reader.read_text("test.conf", text.as_ref())?;
    reader.finish()
}

fn set(config: &Config, pairs: &[(&str, &str)]) -> Result<Config, SetError> {
    let pairs: Vec<_> =
        pairs.iter().map(|(name, value)| (name.as_bytes(), value.as_bytes())).collect();
    config.with_changes(&pairs, true)
}

fn value(config: &Config, name: &str) -> String {
    String::from_utf8(config.get(&[name.as_bytes()]).remove(0).1).unwrap()
}

#[test]
fn names_are_unique_and_defaults_are_in_their_shown_form() {
    let (config, mut names) = (Config::default(), BTreeSet::new());
    for directive in DIRECTIVES {
        assert!(directive.names().all(|name| names.insert(name)), "{}", directive.name);
        assert!(directive.default.is_none() || directive.is_default(&config), "{}", directive.name);
    }
}

#[test]
fn values_are_read_and_shown_as_in_redis() {
    for (text, name, shown) in [
        ("  MaxMemory\t2GB ", "maxmemory", "2147483648"),
        ("maxmemory 3m", "maxmemory", "3000000"),
        ("hash-max-listpack-value 1\nhash-max-ziplist-value 2", "hash-max-listpack-value", "2"),
        (r##"requirepass "#a \x41""##, "requirepass", "#a A"),
        ("# it's a comment\nhz 0", "hz", "1"),
        ("hz 9999", "hz", "500"),
        ("io-threads AUTO", "io-threads", "auto"),
        ("unixsocketperm 0770", "unixsocketperm", "770"),
        ("save 1 2\nsave 3 4 5 6", "save", "1 2 3 4 5 6"),
        ("save 1 2\nsave ''\nsave 3 4", "save", "3 4"),
        ("bind ''", "bind", ""),
        ("notify-keyspace-events KEA", "notify-keyspace-events", "AKE"),
        ("notify-keyspace-events mEKng", "notify-keyspace-events", "gnKEm"),
        ("shutdown-on-sigint 'force nosave'", "shutdown-on-sigint", "nosave force"),
        ("maxmemory-clients 10%", "maxmemory-clients", "10%"),
        ("slaveof NO ONE\nuser default on nopass ~* &* +@all", "replicaof", ""),
        (
            "client-output-buffer-limit replica 1k 2 3\nclient-output-buffer-limit pubsub 4 5 6",
            "client-output-buffer-limit",
            "normal 0 0 0 slave 1000 2 3 pubsub 4 5 6",
        ),
    ] {
        assert_eq!(value(&read(text).unwrap(), name), shown, "{text}");
    }
}

#[test]
fn an_error_names_the_file_the_line_and_the_cause() {
    for (line, cause) in [
        ("prot 1", "Did you mean 'port'?"),
        ("maxmemory_policy noeviction", "Did you mean 'maxmemory-policy'?"),
        ("port 65536", "argument must be between 0 and 65535 inclusive"),
        ("port 1 # why", "wrong number of arguments (a comment needs a line of its own)"),
        ("port = 1", "(write the value without '=')"),
        ("io-threads 0", "argument must be between 1 and 128 inclusive, or 'auto'"),
        ("maxmemory 99999999999gb", "argument must be a memory value"),
        ("logfile 'a", "Unbalanced quotes in configuration line"),
        ("save 60", "Invalid save parameters"),
        ("dir /dev/null", "Not a directory"),
        ("include /missing.conf", "No such file or directory"),
        ("gopher-enabled yes", "ignoring 'gopher-enabled' would not be safe"),
        ("slaveof host 70000", "Invalid master port"),
    ] {
        let error = read(format!("# first\n{line}\nhz 5\n")).unwrap_err().to_string();
        assert!(error.contains(&format!("test.conf, line 2:\n>>> '{line}'\n")), "{error}");
        assert!(error.ends_with(cause), "{error}");
    }
}

#[test]
fn only_the_modules_that_are_built_in_can_be_named() {
    for line in [
        "loadmodule /usr/local/lib/redis/modules//rejson.so",
        "loadmodule ./modules/redisbloom/redisbloom.so",
        "LOADMODULE redistimeseries.Linux-x86_64.1.12.2.so num_threads 3",
    ] {
        assert!(read(line).is_ok(), "{line}");
    }
    for (line, cause) in [
        ("loadmodule", "wrong number of arguments"),
        ("loadmodule /rejson.so/a.so", "cannot load the module 'a.so'"),
        ("loadmodule rejson.so ERROR_RATE 1", "has no argument 'error_rate'"),
        ("loadmodule redisbloom.so dir /", "has no argument 'dir'"),
        ("loadmodule redisbloom.so bf-none 1", "Bad directive"),
        ("loadmodule redisbloom.so ERROR_RATE", "lacks its value"),
    ] {
        let error = read(line).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_arguments_of_a_module_set_its_directives_unless_those_have_a_line() {
    let config = read(
        "bf-initial-size 7\n\
         loadmodule redisbloom.so error_rate 0.25 INITIAL_SIZE 400 cf-bucket-size 4\n\
         loadmodule redistimeseries.so RETENTION_POLICY 20 DUPLICATE_POLICY LAST COMPACTION_POLICY max:1m:1h\n\
         loadmodule redisearch.so MAXSEARCHRESULTS 10000 NOGC maxaggregateresults -1 RAW_DOCID_ENCODING true\n\
         ts-retention-policy 30",
    )
    .unwrap();
    for (name, value) in [
        ("bf-error-rate", "0.25"),
        ("bf-initial-size", "7"),
        ("cf-bucket-size", "4"),
        ("ts-retention-policy", "30"),
        ("ts-duplicate-policy", "last"),
        ("search-max-search-results", "10000"),
        ("search-max-aggregate-results", "2147483648"),
        ("search-no-gc", "yes"),
        ("search-raw-docid-encoding", "yes"),
        ("ts-compaction-policy", "max:1m:1h"),
    ] {
        assert_eq!(config.get(&[name.as_bytes()]), [(name, value.into())]);
    }
    let error = read("loadmodule redisbloom.so ERROR_RATE much").unwrap_err().to_string();
    assert!(error.contains("bf-error-rate: "), "{error}");
}

#[test]
fn an_error_does_not_repeat_a_secret() {
    for line in [
        "requirepass 'hush",
        "REQUIREPASS hush hush",
        "requirepas hush",
        "requirepass=hush",
        "masterauth hush now",
        "tls-key-file-pass = hush",
        "user a >hush\nuser a >hush",
        "rename-command config hush now",
        r#"logfile "--requirepass" "hush""#,
    ] {
        let error = read(line).unwrap_err().to_string();
        assert!(error.contains(" (redacted)'") && !error.contains("hush"), "{error}");
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let text = "# café\nport 1\nrequirepass sé\n";
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let files: [Vec<u8>; 6] = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        marked.into(),
        text.replace('\n', "\r").into(),
        [b"# caf\xe9\n", text.as_bytes()].concat(),
    ];
    for file in files {
        let config = read(&file).unwrap();
        assert_eq!((config.port, config.requirepass), (1, "sé".into()), "{file:?}");
    }
}

#[test]
fn a_value_in_a_legacy_code_page_is_kept_with_a_warning() {
    let config = read(b"requirepass s\xe9").unwrap();
    assert_eq!(config.requirepass, b"s\xe9");
    assert!(config.warnings()[0].starts_with("In test.conf, line 1: the value is not UTF-8"));
}

#[test]
fn includes_are_read_in_place_and_in_order_of_name() {
    let home = Home::with_config("port 1\ndir etc\ninclude */*.conf\ninclude none*\nhz 4\n");
    home.write("etc/d/b.conf", "port 3\nhz 3");
    home.write("etc/d/a.conf", "port 2\ntimeout 2");
    home.write("etc/d/.hidden.conf", "nonsense");
    let config = home.load().unwrap();
    assert_eq!((config.port, config.timeout_secs, config.hz), (3, 2, 4));

    home.write("etc/d/c.conf", "include ../redis.conf");
    let error = home.load().unwrap_err().to_string();
    assert!(error.contains("c.conf, line 1") && error.ends_with("includes itself"), "{error}");
}

#[test]
fn a_line_costs_no_more_for_the_many_statements_before_it() {
    let lines: String = (0..30_000).map(|number| format!("rename-command a{number} b\n")).collect();
    let started = std::time::Instant::now();
    assert_eq!(read(lines).unwrap().renames.len(), 30_000);
    assert!(started.elapsed().as_secs() < 30);
}

#[test]
fn an_empty_directory_counts_as_an_empty_file() {
    let home = Home(tempfile::tempdir().unwrap());
    fs::create_dir(home.path("redis.conf")).unwrap();
    assert!(home.load().unwrap().warnings()[0].contains("is an empty directory"));
    home.write("redis.conf/inner.conf", "");
    assert!(home.load().unwrap_err().to_string().ends_with("Is a directory"));
}

#[test]
fn ignored_settings_draw_a_warning() {
    let warnings = read("save 1 1\nmptcp yes\nactiverehashing no").unwrap().warnings();
    assert_eq!(warnings, ["Not supported yet, and ignored: mptcp"]);
}

#[test]
fn the_example_file_loads_without_a_warning() {
    let config = read(include_str!("../../redis.conf.example")).unwrap();
    assert_eq!((config.io_threads, config.warnings()), (IoThreads::Auto, vec![]));
}

#[test]
fn get_lists_aliases_once_and_hidden_names_only_on_request() {
    let names = |patterns: &[&[u8]]| -> Vec<_> {
        Config::default().get(patterns).into_iter().map(|(name, _)| name).collect()
    };
    assert_eq!(names(&[b"*OF", b"slaveof"]), ["replicaof", "slaveof"]);
    assert_eq!(names(&[b"key-load-*", b"primaryaut?", b"user"]), ["primaryauth"]);
    assert_eq!(names(&[b"Key-Load-Delay", b"primaryauth"]), ["key-load-delay", "primaryauth"]);
}

#[test]
fn set_fails_with_the_texts_of_redis() {
    let config = Config::default();
    let failed = |name, cause| Err(SetError::not_applied(name, cause));
    assert_eq!(
        set(&config, &[("hz", "x"), ("nope", "1")]).unwrap_err().to_string(),
        "Unknown option or number of arguments for CONFIG SET - 'nope'"
    );
    assert_eq!(
        set(&config, &[("hz", "1"), ("MAXMEMORY", "x")]).unwrap_err().to_string(),
        "CONFIG SET failed (possibly related to argument 'maxmemory') - \
         argument must be a memory value"
    );
    assert_eq!(set(&config, &[("hz", "1"), ("HZ", "2")]), failed("HZ", "duplicate parameter"));
    assert_eq!(
        set(&config, &[("databases", "1")]),
        Err(SetError::Fixed { name: "databases".into() })
    );
    assert_eq!(
        config.with_changes(&[(b"dir", b"/")], false),
        failed("dir", "can't set protected config")
    );
    assert!(
        set(&config, &[("gopher-enabled", "yes")])
            .unwrap_err()
            .to_string()
            .ends_with("not be safe")
    );
}

#[test]
fn a_rewrite_changes_only_what_differs() {
    let home = Home::with_config(
        b"# caf\xe9\r\nHZ 5\r\nmaxmemory 1gb\r\n\r\nsave 1 2\r\n# end\r\nsave 3 4",
    );
    let changes = [("hz", "10"), ("save", ""), ("requirepass", "a\nport 1")];
    let config = set(&home.load().unwrap(), &changes).unwrap();
    let expected = b"# caf\xe9\r\nhz 10\r\nmaxmemory 1gb\r\n\r\nsave \"\"\r\n# end\r\n\
        # Generated by CONFIG REWRITE\r\nrequirepass \"a\\nport 1\"\r\n";
    assert_eq!(home.rewrite(&config), expected);
    assert_eq!(home.rewrite(&config), expected);
}

#[test]
fn a_rewrite_overrides_includes() {
    let home = Home::with_config("hz 1\ndir etc\ninclude more.conf\n");
    home.write("etc/more.conf", "hz 2\nsave 1 2\ntimeout 3");
    let changes = [("hz", "10"), ("save", "5 6"), ("dir", "/")];
    assert_eq!(
        home.rewrite(&set(&home.load().unwrap(), &changes).unwrap()),
        b"dir etc\ninclude more.conf\n# Generated by CONFIG REWRITE\n\
          hz 10\ndir /\nsave \"\"\nsave 5 6\n"
    );
}

#[test]
fn a_rewrite_overrides_includes_in_a_file_that_no_longer_loads() {
    let home = Home::with_config("include more.conf\ndir old\n");
    home.write("more.conf", "hz 2");
    home.write("old/file", "");
    let config = set(&home.load().unwrap(), &[("hz", "10"), ("dir", "/")]).unwrap();
    fs::remove_dir_all(home.path("old")).unwrap();
    home.rewrite(&config);
}

#[test]
fn a_promoted_replica_rewrites_its_file_as_redis_can_read_it() {
    for (before, after) in [
        ("slaveof host 1\nhz 5\n", "hz 5\n"),
        ("include more.conf\nreplicaof host 1\n", "include more.conf\nreplicaof no one\n"),
    ] {
        let home = Home::with_config(before);
        home.write("more.conf", "replicaof other 2");
        let mut config = home.load().unwrap();
        config.replicaof = None;
        assert_eq!(home.rewrite(&config), after.as_bytes());
    }
}

#[test]
fn a_rewrite_keeps_a_link_and_the_mode() {
    let home = Home::with_config("hz 1\n");
    fs::rename(home.path("redis.conf"), home.path("real.conf")).unwrap();
    symlink("real.conf", home.path("redis.conf")).unwrap();
    fs::set_permissions(home.path("real.conf"), fs::Permissions::from_mode(0o640)).unwrap();
    assert_eq!(home.rewrite(&set(&home.load().unwrap(), &[("hz", "2")]).unwrap()), b"hz 2\n");
    assert!(home.path("redis.conf").is_symlink());
    assert_eq!(home.path("real.conf").metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(home.0.path().read_dir().unwrap().count(), 2);
}

#[test]
fn a_rewrite_mends_a_stale_value_but_leaves_a_file_that_it_cannot_mend() {
    let home = Home::with_config("dir old\n");
    fs::create_dir(home.path("old")).unwrap();
    let config = set(&home.load().unwrap(), &[("dir", "/")]).unwrap();
    fs::remove_dir(home.path("old")).unwrap();
    assert_eq!(home.rewrite(&config), b"dir /\n");

    home.write("redis.conf", "nonsense");
    assert!(config.rewrite().unwrap_err().to_string().contains("line 1: Bad directive"));
    assert_eq!(fs::read(home.path("redis.conf")).unwrap(), b"nonsense");
}

/// Words that some directive accepts, and words that try to break out of a line.
const WORDS: [&str; 24] = [
    "",
    "0",
    "1",
    "60",
    "-1",
    "2mb",
    "10%",
    "yes",
    "no",
    "auto",
    "normal",
    "KEA",
    "now",
    "99.5",
    "#",
    "\"",
    "'a'",
    "\\",
    "a\nb",
    "\r",
    "\0",
    "é",
    "/",
    "18446744073709551615",
];

fn random_value(rng: &mut fastrand::Rng) -> String {
    let count = rng.choice([1, 1, 1, 2, 3, 4]).unwrap();
    (0..count).map(|_| rng.choice(WORDS).unwrap()).collect::<Vec<_>>().join(" ")
}

#[test]
fn whatever_set_accepts_survives_a_rewrite() {
    let mut rng = fastrand::Rng::with_seed(1);
    let home = Home::with_config("");
    let mut config = home.load().unwrap();
    for _ in 0..20 {
        for directive in DIRECTIVES {
            config = set(&config, &[(directive.name, &random_value(&mut rng))]).unwrap_or(config);
        }
        home.rewrite(&config);
    }
}

#[test]
fn any_line_is_either_read_or_blamed() {
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..2000 {
        let name = rng.choice(DIRECTIVES).unwrap().name;
        if let Err(error) = read(format!("{name} {}", random_value(&mut rng))) {
            assert!(error.to_string().contains("test.conf, line "), "{error}");
        }
    }
}

#[test]
fn the_manual_lists_each_directive_under_its_standing() {
    let manual = include_str!("../../docs/configuration.md");
    let heading_of = |directive: &Directive| match (directive.standing, directive.is_refused) {
        (Standing::Works, _) => "Directives that work",
        (Standing::NoEffect, _) => "Directives with no effect",
        (Standing::NotBuilt { .. }, false) => "Directives that are ignored",
        (Standing::NotBuilt { .. }, true) => "Directives that are refused",
    };
    let mut listed = BTreeSet::new();
    for section in manual.split("\n## ").filter(|section| section.starts_with("Directives")) {
        let heading = section.lines().next().unwrap();
        for line in section.lines() {
            // In a table, the names are in the first column.
            let names = line.split('|').nth(1).unwrap_or(line);
            listed.extend(names.split('`').skip(1).step_by(2).map(|name| (name, heading)));
        }
    }
    let known =
        DIRECTIVES.iter().map(|directive| (directive.name, heading_of(directive))).collect();
    let misplaced: Vec<_> = listed.symmetric_difference(&known).collect();
    assert!(misplaced.is_empty(), "{misplaced:?}");

    for directive in DIRECTIVES.iter().filter(|directive| directive.standing == Standing::Works) {
        let start = match directive.default {
            None | Some("") => format!("| `{}` | |", directive.name),
            Some(default) => format!("| `{}` | `{default}` |", directive.name),
        };
        let row = manual.lines().find(|line| line.starts_with(&start)).expect(&start);
        assert_eq!(row.contains("*Fixed.*"), directive.is_fixed, "{row}");
    }
}
