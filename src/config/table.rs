//! Every directive of Redis 5 to 8.8 and Valkey 8 and 9, one row each.
//!
//! To make a directive work, move its row up to `fields`, put a field in front, drop `refused`,
//! and move its name in `docs/configuration.md`.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::LazyLock;

use super::directive::Standing::{self, NoEffect, NotBuilt};
use super::directive::{Access, directives};
use super::filters::{self, ErrorRate, Setting};
use super::modules::ModuleLines;
use super::search::{MOST_RESULTS, OnTimeout, Scorer};
use super::syntax::*;
use super::time_series::{self as ts, ChunkEncoding, DefaultRule, DuplicatePolicy};
use super::values::*;
use crate::base::cores::CoreList;

pub type Directive = super::directive::Directive<Config>;

impl Directive {
    /// The directive that `spelling` names in any letter case, and which of its names that is.
    pub fn find(spelling: &[u8]) -> Option<(&'static Self, &'static str)> {
        type Named = (&'static Directive, &'static str);
        static BY_NAME: LazyLock<HashMap<&[u8], Named>> = LazyLock::new(|| {
            let named = DIRECTIVES.iter().flat_map(|it| it.names().map(move |name| (it, name)));
            named.map(|named| (named.1.as_bytes(), named)).collect()
        });
        BY_NAME.get(&*spelling.to_ascii_lowercase()).copied()
    }
}

// Redis's bounds, which show in its error texts.
const INT_MAX: u32 = i32::MAX as u32;
const LONG_MAX: usize = isize::MAX as usize;
const MB: usize = 1 << 20;

const PORT: Int<u16> = Int(0, u16::MAX);
const NATURAL: Int<u32> = Int(0, INT_MAX);
const POSITIVE: Int<u32> = Int(1, INT_MAX);
const SIGNED: Int<i32> = Int(i32::MIN, i32::MAX);
const SECONDS: Int<u64> = Int(0, INT_MAX as u64);
const COUNT: Int<usize> = Int(0, LONG_MAX);
const LONG_COUNT: Int<u64> = Int(0, i64::MAX as u64);
const POSITIVE_COUNT: Int<usize> = Int(1, LONG_MAX);
const COUNT_OR_MINUS_ONE: Int<i64> = Int(-1, i64::MAX);
const BYTES: Memory = Memory(0, LONG_MAX);
const PERMISSION: Enum<Permission> = Enum::NAMES;

directives! {
    fields {
        /// 0 for no TCP.
        port: u16 = "port", PORT, "6379";
        /// `*` and `::*` stand for all interfaces; a leading `-` marks one that may be missing.
        bind: Vec<String> = "bind", Addresses, "* -::*";
        unixsocket: Option<PathBuf> = "unixsocket", OptionalPath, "", fixed;
        /// 0 leaves it to the umask.
        unixsocketperm: u32 = "unixsocketperm", Mode, "0", fixed;
        unixsocketgroup: Vec<u8> = "unixsocketgroup", Text, "", fixed;
        tcp_backlog: u32 = "tcp-backlog", NATURAL, "511", fixed;
        tcp_keepalive_secs: u64 = "tcp-keepalive", SECONDS, "300";
        timeout_secs: u64 = "timeout", SECONDS, "0";
        maxclients: usize = "maxclients", Int(1, u32::MAX as usize), "10000";
        proto_max_bulk_len_bytes: usize = "proto-max-bulk-len", Memory(MB, LONG_MAX), "536870912";
        client_query_buffer_limit_bytes: usize =
            "client-query-buffer-limit", Memory(MB, LONG_MAX), "1073741824";
        client_output_buffer_limit: OutputLimits = "client-output-buffer-limit", BufferLimits,
            "normal 0 0 0 slave 268435456 67108864 60 pubsub 33554432 8388608 60";

        protected_mode: bool = "protected-mode", Bool, "yes",
            default_variable("SPINDLE_PROTECTED_MODE_DEFAULT");
        /// Empty for no password.
        requirepass: Vec<u8> = "requirepass", Text, "", secret;
        /// For each user the name, and then the rules.
        users: Vec<Statement> = "user", UserLines, "", file_only, secret;
        aclfile: Option<PathBuf> = "aclfile", OptionalPath, "", fixed;
        acllog_max_len: usize = "acllog-max-len", COUNT, "128";
        acl_pubsub_default: ChannelDefault =
            "acl-pubsub-default", Enum::<ChannelDefault>::NAMES, "resetchannels";
        /// Old and new names, in order.
        renames: Vec<[Vec<u8>; 2]> = "rename-command", Renames, "", file_only, secret;
        sentinel_lines: Vec<Statement> = "sentinel", Statements, "", file_only, secret;
        /// An argument can be a password.
        module_lines: Vec<Statement> = "loadmodule", ModuleLines, "", file_only, secret;
        /// 0 for never.
        busy_reply_threshold_ms: usize = "busy-reply-threshold", COUNT, "5000", alias("lua-time-limit");
        enable_debug_command: Permission = "enable-debug-command", PERMISSION, "no", fixed;
        enable_protected_configs: Permission = "enable-protected-configs", PERMISSION, "no", fixed;

        /// 0 for no TLS.
        tls_port: u16 = "tls-port", PORT, "0";
        tls_cert_file: Option<PathBuf> = "tls-cert-file", OptionalPath, "";
        tls_key_file: Option<PathBuf> = "tls-key-file", OptionalPath, "";
        tls_key_file_pass: Vec<u8> = "tls-key-file-pass", Text, "", secret;
        tls_client_cert_file: Option<PathBuf> = "tls-client-cert-file", OptionalPath, "";
        tls_client_key_file: Option<PathBuf> = "tls-client-key-file", OptionalPath, "";
        tls_client_key_file_pass: Vec<u8> = "tls-client-key-file-pass", Text, "", secret;
        tls_ca_cert_file: Option<PathBuf> = "tls-ca-cert-file", OptionalPath, "";
        tls_ca_cert_dir: Option<PathBuf> = "tls-ca-cert-dir", OptionalPath, "";
        tls_auth_clients: ClientAuth = "tls-auth-clients", Enum::<ClientAuth>::NAMES, "yes";
        tls_user_field: UserField = "tls-auth-clients-user", Enum::<UserField>::NAMES, "off";
        /// 0 for never.
        tls_reload_secs: u64 = "tls-auto-reload-interval", SECONDS, "0";
        tls_replication: bool = "tls-replication", Bool, "no";
        tls_cluster: bool = "tls-cluster", Bool, "no";
        tls_protocols: Vec<u8> = "tls-protocols", Text, "";
        tls_ciphers: Vec<u8> = "tls-ciphers", Text, "";
        tls_ciphersuites: Vec<u8> = "tls-ciphersuites", Text, "";
        tls_prefer_server_ciphers: bool = "tls-prefer-server-ciphers", Bool, "no";
        tls_session_caching: bool = "tls-session-caching", Bool, "yes";
        /// 0 for no limit.
        tls_session_cache_size: u32 = "tls-session-cache-size", NATURAL, "20480";
        tls_session_cache_timeout_secs: u64 = "tls-session-cache-timeout", SECONDS, "300";

        cluster_enabled: bool = "cluster-enabled", Bool, "no", fixed;
        cluster_config_file: Option<PathBuf> = "cluster-config-file", OptionalPath, "nodes.conf", fixed;
        cluster_save_behavior: SaveBehavior =
            "cluster-config-save-behavior", Enum::<SaveBehavior>::NAMES, "sync";
        /// 0 for the clients' port plus 10,000.
        cluster_port: u16 = "cluster-port", PORT, "0", fixed;
        cluster_databases: usize = "cluster-databases", Int(1, INT_MAX as usize), "1", fixed;
        cluster_peers: Vec<PeerName> = "cluster-peers", PeerNames, "";
        /// -1 if the peers are not to form a cluster.
        cluster_initial_replicas: i32 = "cluster-initial-replicas", Int(-1, i32::MAX), "-1";
        cluster_node_timeout_ms: u64 = "cluster-node-timeout", LONG_COUNT, "15000";
        /// 0 for half of the timeout.
        cluster_ping_interval_ms: u64 = "cluster-ping-interval", LONG_COUNT, "0", hidden;
        cluster_gossip_percent: usize = "cluster-message-gossip-perc", Int(1, 100), "10", hidden;
        cluster_blacklist_ttl_secs: u64 = "cluster-blacklist-ttl", LONG_COUNT, "60";
        /// 0 for no limit.
        cluster_link_sendbuf_limit_bytes: usize = "cluster-link-sendbuf-limit", Memory(0, usize::MAX), "0";
        cluster_manual_failover_timeout_ms: u32 = "cluster-manual-failover-timeout", POSITIVE, "5000";
        cluster_replica_no_failover: bool =
            "cluster-replica-no-failover", Bool, "no", alias("cluster-slave-no-failover");
        /// 0 lets a replica stand for election however old its data is.
        cluster_replica_validity_factor: u32 =
            "cluster-replica-validity-factor", NATURAL, "10", alias("cluster-slave-validity-factor");
        cluster_allow_replica_migration: bool = "cluster-allow-replica-migration", Bool, "yes";
        cluster_migration_barrier: u32 = "cluster-migration-barrier", NATURAL, "1";
        cluster_require_full_coverage: bool = "cluster-require-full-coverage", Bool, "yes";
        cluster_compatibility_sample_percent: u8 = "cluster-compatibility-sample-ratio", Int(0, 100), "0";
        cluster_allow_reads_when_down: bool = "cluster-allow-reads-when-down", Bool, "no";
        cluster_allow_pubsubshard_when_down: bool = "cluster-allow-pubsubshard-when-down", Bool, "yes";
        cluster_slot_stats: SlotStats = "cluster-slot-stats-enabled", SlotStatNames, "no";
        migration_max_lag_bytes: usize = "cluster-slot-migration-handoff-max-lag-bytes", BYTES, "1048576";
        migration_pause_timeout_ms: u64 = "cluster-slot-migration-write-pause-timeout", LONG_COUNT, "10000";
        migration_drain_timeout_ms: u64 =
            "cluster-slot-migration-sync-buffer-drain-timeout", LONG_COUNT, "60000", hidden;
        /// How many tasks that have ended are listed by Valkey's command, and how many by Redis's.
        migration_log_len: usize = "cluster-slot-migration-log-max-len", COUNT, "1000";
        migration_archived_tasks: usize =
            "cluster-slot-migration-max-archived-tasks", Int(1, INT_MAX as usize), "32", hidden;
        cluster_endpoint_type: EndpointType =
            "cluster-preferred-endpoint-type", Enum::<EndpointType>::NAMES, "ip";
        cluster_announce_ip: String = "cluster-announce-ip", ANNOUNCED_IP, "";
        cluster_announce_port: u16 = "cluster-announce-port", PORT, "0";
        cluster_announce_tls_port: u16 = "cluster-announce-tls-port", PORT, "0";
        cluster_announce_bus_port: u16 = "cluster-announce-bus-port", PORT, "0";
        cluster_announce_hostname: String = "cluster-announce-hostname", HOSTNAME, "";
        cluster_announce_nodename: String = "cluster-announce-human-nodename", NODENAME, "";
        cluster_announce_client_ipv4: String = "cluster-announce-client-ipv4", IPV4, "";
        cluster_announce_client_ipv6: String = "cluster-announce-client-ipv6", IPV6, "";
        cluster_announce_client_port: u16 = "cluster-announce-client-port", PORT, "0";
        cluster_announce_client_tls_port: u16 = "cluster-announce-client-tls-port", PORT, "0";

        io_threads: IoThreads = "io-threads", ThreadCount, "1";
        io_threads_do_reads: bool = "io-threads-do-reads", Bool, "yes";
        io_threads_force: bool = "io-threads-force", Bool, "no";
        server_cores: CoreList = "server_cpulist", Cores, "", fixed, alias("server-cpulist");
        hz: u32 = "hz", Clamped(1, 500), "10";

        daemonize: bool = "daemonize", Bool, "no", fixed;
        pidfile: Option<PathBuf> = "pidfile", OptionalPath, "", fixed;
        sets_title: bool = "set-proc-title", Bool, "yes", fixed;
        title_template: Vec<u8> =
            "proc-title-template", TITLE_TEMPLATE, "{title} {listen-addr} {server-mode}";
        disables_huge_pages: bool = "disable-thp", Bool, "yes", fixed;
        /// What `INFO`, `HELLO` and scripts give as Redis's version, since libraries gate features on it.
        announced_version: String = "announce-redis-version", VersionNumber, "8.8.0", fixed;
        availability_zone: Vec<u8> = "availability-zone", Text, "";
        log_format: LogFormat = "log-format", Enum::<LogFormat>::NAMES, "legacy";
        log_time_format: TimeFormat = "log-timestamp-format", Enum::<TimeFormat>::NAMES, "legacy";
        hides_user_data: bool = "hide-user-data-from-log", Bool, "no";
        loglevel: LogLevel = "loglevel", Enum::<LogLevel>::NAMES, "notice";
        logfile: Option<PathBuf> = "logfile", OptionalPath, "", fixed;
        syslog_enabled: bool = "syslog-enabled", Bool, "no", fixed;
        syslog_ident: Vec<u8> = "syslog-ident", Text, "redis", fixed;
        syslog_facility: SyslogFacility =
            "syslog-facility", Enum::<SyslogFacility>::NAMES, "local0", fixed;
        supervised: Supervisor = "supervised", Enum::<Supervisor>::NAMES, "no", fixed;
        oom_scoring: OomScoring = "oom-score-adj", Enum::<OomScoring>::NAMES, "no";
        oom_scores: [i32; 3] = "oom-score-adj-values", OomScores, "0 200 800";

        /// -1 for no slow log.
        slowlog_from_us: i64 = "slowlog-log-slower-than", COUNT_OR_MINUS_ONE, "10000",
            alias("commandlog-execution-slower-than");
        slowlog_max_len: usize =
            "slowlog-max-len", COUNT, "128", alias("commandlog-slow-execution-max-len");
        slowlog_max_words: usize = "slowlog-entry-max-argc", Int(2, INT_MAX as usize), "32";
        slowlog_max_word_bytes: usize = "slowlog-entry-max-string-len", Int(1, LONG_MAX), "128";
        /// -1 for no such log.
        large_request_bytes: i64 = "commandlog-request-larger-than", COUNT_OR_MINUS_ONE, "1048576";
        large_request_max_len: usize = "commandlog-large-request-max-len", COUNT, "128";
        /// Likewise.
        large_reply_bytes: i64 = "commandlog-reply-larger-than", COUNT_OR_MINUS_ONE, "1048576";
        large_reply_max_len: usize = "commandlog-large-reply-max-len", COUNT, "128";
        /// 0 for no latency monitor.
        latency_monitor_threshold_ms: usize = "latency-monitor-threshold", COUNT, "0";
        latency_tracking: bool = "latency-tracking", Bool, "yes";
        latency_percentiles: Vec<f64> =
            "latency-tracking-info-percentiles", Percentiles, "50 99 99.9";
        key_memory_histograms: bool = "key-memory-histograms", Bool, "no";
        /// 0 for no limit.
        tracking_table_max_keys: usize = "tracking-table-max-keys", COUNT, "1000000";

        /// Absolute. The other paths may be relative to it.
        dir: PathBuf = "dir", Directory, ".", defaults_to_start_dir, protected;
        dbfilename: String = "dbfilename", FileName("dbfilename can't be a path, just a filename"),
            "dump.rdb", protected;
        save: Vec<SavePoint> =
            "save", SavePoints, "3600 1 300 100 60 10000";
        stop_writes_on_bgsave_error: bool = "stop-writes-on-bgsave-error", Bool, "yes";
        rdb_compression: bool = "rdbcompression", Bool, "yes";
        rdb_checksum: bool = "rdbchecksum", Bool, "yes", fixed;
        rdb_version: u8 = "rdb-version", Int(9, 11), "11";
        rdb_dialect: Dialect = "rdb-dialect", Enum::<Dialect>::NAMES, "redis";
        /// If negative, one microsecond for so many keys.
        rdb_key_save_delay_us: i32 = "rdb-key-save-delay", SIGNED, "0", hidden;
        /// Likewise.
        key_load_delay_us: i32 = "key-load-delay", SIGNED, "0", hidden;
        shutdown_on_sigint: Vec<u8> = "shutdown-on-sigint", SHUTDOWN_FLAGS, "default";
        shutdown_on_sigterm: Vec<u8> = "shutdown-on-sigterm", SHUTDOWN_FLAGS, "default";

        appendonly: bool = "appendonly", Bool, "no";
        appendfsync: AppendFsync = "appendfsync", Enum::<AppendFsync>::NAMES, "everysec";
        appenddirname: String = "appenddirname",
            FileName("appenddirname can't be a path, just a dirname"), "appendonlydir", fixed;
        appendfilename: String = "appendfilename",
            FileName("appendfilename can't be a path, just a filename"), "appendonly.aof", fixed;
        no_appendfsync_on_rewrite: bool = "no-appendfsync-on-rewrite", Bool, "no";
        /// 0 for never.
        auto_aof_rewrite_percentage: u32 = "auto-aof-rewrite-percentage", NATURAL, "100";
        auto_aof_rewrite_min_bytes: usize = "auto-aof-rewrite-min-size", BYTES, "67108864";
        aof_load_truncated: bool = "aof-load-truncated", Bool, "yes";
        aof_corrupt_tail_max_bytes: usize = "aof-load-corrupt-tail-max-size", COUNT, "0";
        aof_use_rdb_preamble: bool = "aof-use-rdb-preamble", Bool, "yes";
        aof_timestamp_enabled: bool = "aof-timestamp-enabled", Bool, "no";
        aof_disable_auto_gc: bool = "aof-disable-auto-gc", Bool, "no", hidden;

        replicaof: Option<HostAndPort> = "replicaof", MasterAddress, "", alias("slaveof"), fixed;
        masterauth: Vec<u8> = "masterauth", Text, "", secret, alias("primaryauth");
        masteruser: Vec<u8> = "masteruser", Text, "", alias("primaryuser"), secret;
        bind_source_addr: Vec<u8> = "bind-source-addr", Text, "";
        replica_read_only: bool = "replica-read-only", Bool, "yes", alias("slave-read-only");
        replica_serve_stale_data: bool =
            "replica-serve-stale-data", Bool, "yes", alias("slave-serve-stale-data");
        replica_ignore_maxmemory: bool =
            "replica-ignore-maxmemory", Bool, "yes", alias("slave-ignore-maxmemory");
        replica_ignore_disk_write_errors: bool = "replica-ignore-disk-write-errors", Bool, "no";
        replica_ignore_divergence: bool = "replica-ignore-divergence", Bool, "no";
        replica_lazy_flush: bool = "replica-lazy-flush", Bool, "no", alias("slave-lazy-flush");
        replica_priority: u32 = "replica-priority", NATURAL, "100", alias("slave-priority");
        replica_announced: bool = "replica-announced", Bool, "yes";
        replica_announce_ip: Vec<u8> = "replica-announce-ip", Text, "", alias("slave-announce-ip");
        replica_announce_port: u16 = "replica-announce-port", PORT, "0", alias("slave-announce-port");
        propagation_errors: PropagationErrors =
            "propagation-error-behavior", Enum::<PropagationErrors>::NAMES, "ignore";
        repl_diskless_load: DisklessLoad = "repl-diskless-load", Enum::<DisklessLoad>::NAMES, "disabled";
        repl_diskless_sync: bool = "repl-diskless-sync", Bool, "yes";
        repl_diskless_sync_delay_secs: u64 = "repl-diskless-sync-delay", SECONDS, "5";
        repl_diskless_sync_max_replicas: usize =
            "repl-diskless-sync-max-replicas", Int(0, INT_MAX as usize), "0";
        rdb_del_sync_files: bool = "rdb-del-sync-files", Bool, "no";
        repl_backlog_size_bytes: usize = "repl-backlog-size", Memory(1, LONG_MAX), "1048576";
        /// 0 for ever.
        repl_backlog_ttl_secs: u64 = "repl-backlog-ttl", Int(0, LONG_MAX as u64), "3600";
        repl_disable_tcp_nodelay: bool = "repl-disable-tcp-nodelay", Bool, "no";
        repl_ping_period_secs: u64 =
            "repl-ping-replica-period", Int(1, INT_MAX as u64), "10", alias("repl-ping-slave-period");
        repl_timeout_secs: u64 = "repl-timeout", Int(1, INT_MAX as u64), "60";
        min_replicas_to_write: usize =
            "min-replicas-to-write", Int(0, INT_MAX as usize), "0", alias("min-slaves-to-write");
        min_replicas_max_lag_secs: u64 =
            "min-replicas-max-lag", SECONDS, "10", alias("min-slaves-max-lag");
        import_mode: bool = "import-mode", Bool, "no";
        shutdown_timeout_secs: u64 = "shutdown-timeout", SECONDS, "10";

        databases: usize = "databases", Int(1, INT_MAX as usize), "16", fixed;
        active_expire_effort: u32 = "active-expire-effort", Int(1, 10), "1";
        notify_keyspace_events: EventClasses = "notify-keyspace-events", EventLetters, "";
        /// 0 for no limit.
        maxmemory_bytes: usize = "maxmemory", MemoryLimit, "0";
        maxmemory_clients: Share = "maxmemory-clients", MemoryOrPercent, "0";
        maxmemory_policy: EvictionPolicy =
            "maxmemory-policy", Enum::<EvictionPolicy>::NAMES, "noeviction";
        maxmemory_samples: usize = "maxmemory-samples", Int(1, INT_MAX as usize), "5";
        lfu_log_factor: u32 = "lfu-log-factor", NATURAL, "10";
        lfu_decay_time_mins: u32 = "lfu-decay-time", NATURAL, "1";
        activedefrag: bool = "activedefrag", Bool, "yes";
        defrag_from_bytes: usize = "active-defrag-ignore-bytes", Memory(1, LONG_MAX), "8388608";
        defrag_from_percent: u32 = "active-defrag-threshold-lower", Int(0, 1000), "10";
        defrag_most_cpu_percent: u32 = "active-defrag-cycle-max", Int(1, 99), "25";
        lazyfree_lazy_eviction: bool = "lazyfree-lazy-eviction", Bool, "no";
        lazyfree_lazy_expire: bool = "lazyfree-lazy-expire", Bool, "no";
        lazyfree_lazy_server_del: bool = "lazyfree-lazy-server-del", Bool, "no";
        lazyfree_lazy_user_del: bool = "lazyfree-lazy-user-del", Bool, "no";
        lazyfree_lazy_user_flush: bool = "lazyfree-lazy-user-flush", Bool, "no";

        hash_max_listpack_entries: usize =
            "hash-max-listpack-entries", COUNT, "512", alias("hash-max-ziplist-entries");
        hash_max_listpack_value: usize =
            "hash-max-listpack-value", BYTES, "64", alias("hash-max-ziplist-value");
        set_max_intset_entries: usize = "set-max-intset-entries", COUNT, "512";
        set_max_listpack_entries: usize = "set-max-listpack-entries", COUNT, "128";
        set_max_listpack_value: usize = "set-max-listpack-value", COUNT, "64";
        zset_max_listpack_entries: usize =
            "zset-max-listpack-entries", COUNT, "128", alias("zset-max-ziplist-entries");
        zset_max_listpack_value: usize =
            "zset-max-listpack-value", BYTES, "64", alias("zset-max-ziplist-value");
        /// Items in a node, or if negative its size: -1 is 4 KB, and so on to -5 for 64 KB.
        list_max_listpack_size: i32 =
            "list-max-listpack-size", SIGNED, "-2", alias("list-max-ziplist-size");
        /// The nodes at each end of a list that stay uncompressed; 0 for all.
        list_compress_depth: u32 = "list-compress-depth", NATURAL, "0";
        hll_sparse_max_bytes: usize = "hll-sparse-max-bytes", BYTES, "3000";
        bf_error_rate: f64 = "bf-error-rate", ErrorRate, "0.01", alias("bf.bloom-fp-rate");
        bf_initial_size: u64 = "bf-initial-size",
            Setting("bf-initial-size", filters::BLOOM_CAPACITY), "100", alias("bf.bloom-capacity");
        /// 0 for filters that do not grow, as in `cf-expansion-factor`.
        bf_expansion_factor: u64 = "bf-expansion-factor",
            Setting("bf-expansion-factor", filters::EXPANSION), "2", alias("bf.bloom-expansion");
        cf_bucket_size: u64 = "cf-bucket-size", Setting("cf-bucket-size", filters::BUCKET_SIZE), "2";
        cf_initial_size: u64 =
            "cf-initial-size", Setting("cf-initial-size", filters::CUCKOO_CAPACITY), "1024";
        cf_max_iterations: u64 =
            "cf-max-iterations", Setting("cf-max-iterations", filters::MAX_ITERATIONS), "20";
        cf_expansion_factor: u64 =
            "cf-expansion-factor", Setting("cf-expansion-factor", filters::EXPANSION), "1";
        cf_max_expansions: u64 = "cf-max-expansions", Setting("cf-max-expansions", 1..=65_536), "32";
        stream_node_max_bytes: usize = "stream-node-max-bytes", BYTES, "4096";
        stream_node_max_entries: usize = "stream-node-max-entries", COUNT, "100";
        stream_idmp_duration_secs: u32 = "stream-idmp-duration", Int(1, 86_400), "100";
        stream_idmp_maxsize: u32 = "stream-idmp-maxsize", Int(1, 10_000), "100";

        ts_chunk_bytes: usize = "ts-chunk-size-bytes", ts::ChunkSize, "4096";
        ts_default_rules: Vec<DefaultRule> = "ts-compaction-policy", ts::DefaultRules, "";
        ts_duplicate_policy: DuplicatePolicy = "ts-duplicate-policy", ts::DUPLICATE_POLICY, "block";
        /// Only for the series that `ts-compaction-policy` creates.
        ts_encoding: ChunkEncoding = "ts-encoding", ts::ENCODING, "compressed";
        ts_ignore_max_time_diff_ms: u64 = "ts-ignore-max-time-diff", Int(0, LONG_MAX as u64), "0";
        ts_ignore_max_value_diff: f64 = "ts-ignore-max-val-diff", ts::ValueDifference, "0.000000";
        ts_retention_ms: u64 = "ts-retention-policy", Int(0, LONG_MAX as u64), "0";

        /// 0 for no limit.
        search_timeout_ms: u64 = "search-timeout", LONG_COUNT, "500";
        search_on_timeout: OnTimeout = "search-on-timeout", Enum::<OnTimeout>::NAMES, "fail";
        search_default_dialect: u8 = "search-default-dialect", Int(1, 4), "1";
        search_default_scorer: Scorer = "search-default-scorer", Enum::<Scorer>::NAMES, "BM25STD";
        search_min_prefix: usize = "search-min-prefix", POSITIVE_COUNT, "2";
        search_max_prefix_expansions: usize = "search-max-prefix-expansions", POSITIVE_COUNT, "10000";
        search_min_phonetic_len: usize = "search-min-phonetic-term-len", POSITIVE_COUNT, "3";
        search_min_stem_len: usize = "search-min-stem-len", Int(2, u32::MAX as usize), "4";
        search_max_search_results: usize = "search-max-search-results", Int(0, MOST_RESULTS), "1000000";
        search_max_aggregate_results: usize =
            "search-max-aggregate-results", Int(0, MOST_RESULTS), "2147483648";
        search_cursor_max_idle_ms: u64 = "search-cursor-max-idle", Int(1, i64::MAX as u64), "300000";
        search_index_cursor_limit: usize = "search-index-cursor-limit", COUNT, "128";
        search_multi_text_slop: u32 = "search-multi-text-slop", Int(1, u32::MAX), "100", fixed;
        search_bm25std_tanh_factor: u32 = "search-bm25std-tanh-factor", Int(1, 10_000), "4";
    }

    NoEffect => {
        "active-defrag-cycle-min", Int(1, 99), "1";
        "active-defrag-cycle-us", Int(0, 100_000), "500";
        "active-defrag-max-scan-fields", Int(1, LONG_MAX), "1000";
        "active-defrag-threshold-upper", Int(0, 1000), "100";
        "activerehashing", Bool, "yes";
        "always-show-logo", Bool, "no", fixed;
        "aof-rewrite-incremental-fsync", Bool, "yes";
        "aof_rewrite_cpulist", Text, "", fixed, alias("aof-rewrite-cpulist");
        "array-slice-size", PowerOfTwo("array-slice-size", 256, 65_536), "4096";
        "array-sparse-kmax", Int(0, 256), "10";
        "array-sparse-kmin", Int(0, 256), "5";
        "bgsave_cpulist", Text, "", fixed, alias("bgsave-cpulist");
        "bio_cpulist", Text, "", fixed, alias("bio-cpulist");
        "crash-log-enabled", Bool, "yes";
        "crash-memcheck-enabled", Bool, "yes";
        "debug-context", Text, "", hidden;
        "dynamic-hz", Bool, "yes";
        "enable-debug-assert", Bool, "no", fixed, hidden;
        "events-per-io-thread", NATURAL, "2", hidden;
        "extended-redis-compatibility", Bool, "no";
        "hash-seed", Text, "", fixed;
        "ignore-warnings", Text, "";
        "io-threads-always-active", Bool, "no", hidden;
        "jemalloc-bg-thread", Bool, "yes";
        "lazyexpire-nested-arbitrary-keys", Bool, "yes", hidden;
        "list-max-ziplist-entries", Text, "", file_only;
        "list-max-ziplist-value", Text, "", file_only;
        "loading-process-events-interval-bytes", Int(1024, INT_MAX), "2097152", hidden;
        "locale-collate", Text, "";
        "lookahead", POSITIVE, "16";
        "lua-replicate-commands", Bool, "yes", file_only;
        "max-new-connections-per-cycle", Int(1, 1000), "10";
        "max-new-tls-connections-per-cycle", Int(1, 1000), "1";
        "maxmemory-eviction-tenacity", Int(0, 100), "10";
        "min-io-threads-avoid-copy-reply", NATURAL, "7", hidden;
        "min-string-size-avoid-copy-reply", NATURAL, "16384", hidden;
        "min-string-size-avoid-copy-reply-threaded", NATURAL, "65536", hidden;
        "prefetch-batch-max-size", Int(0, 128), "16";
        "rdb-save-incremental-fsync", Bool, "yes";
        "rdb-version-check", OneOf(&["strict", "relaxed"]), "strict";
        "sanitize-dump-payload", OneOf(&["no", "yes", "clients"]), "no";
        "search-_bg-index-mem-pct-thr", Int(0, 100), "100";
        "search-_bg-index-oom-pause-time", Int(0, u32::MAX), "0";
        "search-_fallback-to-main-thread-when-block-client-unavailable", Bool, "yes";
        "search-_free-resource-on-thread", Bool, "yes";
        "search-_info-on-zero-indexes", Bool, "no";
        "search-_max-trim-delay-ms", Int(1, u32::MAX), "5000";
        "search-_min-trim-delay-ms", Int(1, u32::MAX), "2000";
        "search-_numeric-compress", Bool, "no";
        "search-_numeric-ranges-parents", Int(0, 2), "0";
        "search-_print-profile-clock", Bool, "yes";
        "search-_prioritize-intersect-union-children", Bool, "no";
        "search-_simulate-in-flex", Bool, "no", fixed;
        "search-_trimming-state-check-delay-ms", Int(1, u32::MAX), "100";
        "search-bg-index-sleep-duration-us", Int(1, 999_999), "1";
        "search-bg-index-sleep-gap", Int(1, u32::MAX), "100", fixed;
        "search-conn-per-shard", Int(0, u32::MAX), "0";
        "search-connect-timeout", NATURAL, "10000";
        "search-cursor-reply-threshold", POSITIVE_COUNT, "1";
        "search-disk-buffer-percentage", Int(0, 100), "20";
        "search-fork-gc-clean-threshold", POSITIVE_COUNT, "100";
        "search-fork-gc-retry-interval", POSITIVE_COUNT, "5";
        "search-fork-gc-run-interval", POSITIVE_COUNT, "30";
        "search-fork-gc-sleep-before-exit", COUNT, "0";
        "search-gc-scan-size", POSITIVE_COUNT, "100", fixed;
        "search-indexer-yield-every-ops", Int(1, u32::MAX), "1000";
        "search-io-threads", POSITIVE_COUNT, "1", fixed;
        "search-max-doctablesize", Int(1, 100_000_000), "1000000", fixed;
        "search-min-operation-workers", Int(0, 16), "4";
        "search-monitor-expiration", Bool, "yes";
        "search-no-gc", Bool, "no", fixed;
        "search-no-mem-pools", Bool, "no", fixed;
        "search-on-oom", OneOf(&["return", "fail", "ignore"]), "return";
        "search-partial-indexed-docs", Bool, "no", fixed;
        "search-raw-docid-encoding", Bool, "no", fixed;
        "search-threads", POSITIVE_COUNT, "20", fixed;
        "search-tiered-hnsw-buffer-limit", COUNT, "1024", fixed;
        "search-topology-validation-timeout", COUNT, "30000";
        "search-union-iterator-heap", POSITIVE_COUNT, "20";
        "search-vss-max-resize", Int(0, u32::MAX), "0";
        "search-workers", Int(0, 16), "0";
        "search-workers-priority-bias-threshold", COUNT, "1", fixed;
        "tls-dh-params-file", OptionalPath, "";
        "ts-libmr-protocol", OneOf(&["INTERNAL", "GEARS"]), "INTERNAL", fixed;
        "ts-num-threads", Int(1, 16), "3";
        "use-exit-on-panic", Bool, "no", hidden;
        "vset-force-single-threaded-execution", Bool, "no";
        "watchdog-period", NATURAL, "0", hidden;
    }

    NotBuilt { feature: "other ways to replicate" } => {
        "dual-channel-replication-enabled", Bool, "no";
        "repl-mptcp", Bool, "no", fixed;
        "repl-rdb-channel", Bool, "yes", hidden;
        "replica-full-sync-buffer-limit", BYTES, "0";
    }

    NotBuilt { feature: "getfenv, setfenv and newproxy in scripts" } => {
        "lua-enable-insecure-api", Bool, "no",
            alias("lua-enable-deprecated-api"), protected, hidden;
    }

    NotBuilt { feature: "this way to connect" } => {
        "gopher-enabled", Bool, "no", hidden, refused;
        "mptcp", Bool, "no", fixed;
        "rdma-bind", WORDS, "";
        "rdma-completion-vector", Int(-1, 1024), "-1", fixed;
        "rdma-port", PORT, "0", refused;
        "rdma-rx-size", BYTES, "1048576", fixed;
        "socket-mark-id", Int(0, u32::MAX), "0", fixed;
    }

    NotBuilt { feature: "loading modules" } => {
        "enable-module-command", PERMISSION, "no", fixed;
    }

    NotBuilt { feature: "this part of search" } => {
        "search-enable-unstable-features", Bool, "no";
        "search-ext-load", Text, "", fixed, refused;
        "search-friso-ini", Text, "", fixed, refused;
    }

    NotBuilt { feature: "Valkey's way to time a handoff of slots" } => {
        "slot-migration-max-failover-repl-bytes", MEMORY_OR_MINUS_ONE, "0";
    }
}
