//! The settings of search, and the older names by which `FT.CONFIG` and a `loadmodule` line know them.

use super::values::{Keyword, keyword_enum};

keyword_enum! {
    /// What a query answers when its time is up.
    OnTimeout {
        Return = "return",
        #[default]
        Fail = "fail",
    }
}

keyword_enum! {
    /// How the documents that a query finds are ranked.
    Scorer {
        TfIdf = "TFIDF",
        TfIdfDocNorm = "TFIDF.DOCNORM",
        Bm25 = "BM25",
        #[default]
        Bm25Std = "BM25STD",
        Bm25StdTanh = "BM25STD.TANH",
        Bm25StdNorm = "BM25STD.NORM",
        DisMax = "DISMAX",
        DocScore = "DOCSCORE",
        Hamming = "HAMMING",
    }
}

/// The most that `search-max-search-results` and `search-max-aggregate-results` can be.
pub(super) const MOST_RESULTS: usize = 1 << 31;

/// Each with the directive that it stands for, or none if it only tuned an earlier module's insides.
pub const OLDER_NAMES: &[(&str, Option<&str>)] = &[
    ("EXTLOAD", Some("search-ext-load")),
    ("NOGC", Some("search-no-gc")),
    ("MINPREFIX", Some("search-min-prefix")),
    ("MINSTEMLEN", Some("search-min-stem-len")),
    ("FORKGC_SLEEP_BEFORE_EXIT", Some("search-fork-gc-sleep-before-exit")),
    ("MAXDOCTABLESIZE", Some("search-max-doctablesize")),
    ("MAXSEARCHRESULTS", Some("search-max-search-results")),
    ("MAXAGGREGATERESULTS", Some("search-max-aggregate-results")),
    ("MAXEXPANSIONS", Some("search-max-prefix-expansions")),
    ("MAXPREFIXEXPANSIONS", Some("search-max-prefix-expansions")),
    ("TIMEOUT", Some("search-timeout")),
    ("WORKERS", Some("search-workers")),
    ("MIN_OPERATION_WORKERS", Some("search-min-operation-workers")),
    ("WORKER_THREADS", None),
    ("MT_MODE", None),
    ("TIERED_HNSW_BUFFER_LIMIT", Some("search-tiered-hnsw-buffer-limit")),
    ("PRIVILEGED_THREADS_NUM", Some("search-workers-priority-bias-threshold")),
    ("WORKERS_PRIORITY_BIAS_THRESHOLD", Some("search-workers-priority-bias-threshold")),
    ("FRISOINI", Some("search-friso-ini")),
    ("DEFAULT_SCORER", Some("search-default-scorer")),
    ("ON_TIMEOUT", Some("search-on-timeout")),
    ("GCSCANSIZE", Some("search-gc-scan-size")),
    ("MIN_PHONETIC_TERM_LEN", Some("search-min-phonetic-term-len")),
    ("GC_POLICY", None),
    ("FORK_GC_RUN_INTERVAL", Some("search-fork-gc-run-interval")),
    ("FORK_GC_CLEAN_THRESHOLD", Some("search-fork-gc-clean-threshold")),
    ("FORK_GC_RETRY_INTERVAL", Some("search-fork-gc-retry-interval")),
    ("FORK_GC_CLEAN_NUMERIC_EMPTY_NODES", None),
    ("_FORK_GC_CLEAN_NUMERIC_EMPTY_NODES", None),
    ("UNION_ITERATOR_HEAP", Some("search-union-iterator-heap")),
    ("CURSOR_MAX_IDLE", Some("search-cursor-max-idle")),
    ("INDEX_CURSOR_LIMIT", Some("search-index-cursor-limit")),
    ("NO_MEM_POOLS", Some("search-no-mem-pools")),
    ("PARTIAL_INDEXED_DOCS", Some("search-partial-indexed-docs")),
    ("_NUMERIC_COMPRESS", Some("search-_numeric-compress")),
    ("_FREE_RESOURCE_ON_THREAD", Some("search-_free-resource-on-thread")),
    ("_PRINT_PROFILE_CLOCK", Some("search-_print-profile-clock")),
    ("RAW_DOCID_ENCODING", Some("search-raw-docid-encoding")),
    ("_NUMERIC_RANGES_PARENTS", Some("search-_numeric-ranges-parents")),
    ("DEFAULT_DIALECT", Some("search-default-dialect")),
    ("VSS_MAX_RESIZE", Some("search-vss-max-resize")),
    ("MULTI_TEXT_SLOP", Some("search-multi-text-slop")),
    ("BG_INDEX_SLEEP_GAP", Some("search-bg-index-sleep-gap")),
    ("_PRIORITIZE_INTERSECT_UNION_CHILDREN", Some("search-_prioritize-intersect-union-children")),
    ("ENABLE_UNSTABLE_FEATURES", Some("search-enable-unstable-features")),
    ("_BG_INDEX_MEM_PCT_THR", Some("search-_bg-index-mem-pct-thr")),
    ("BM25STD_TANH_FACTOR", Some("search-bm25std-tanh-factor")),
    ("_BG_INDEX_OOM_PAUSE_TIME", Some("search-_bg-index-oom-pause-time")),
    ("INDEXER_YIELD_EVERY_OPS", Some("search-indexer-yield-every-ops")),
    ("BG_INDEX_SLEEP_DURATION_US", Some("search-bg-index-sleep-duration-us")),
    ("ON_OOM", Some("search-on-oom")),
    ("_MIN_TRIM_DELAY_MS", Some("search-_min-trim-delay-ms")),
    ("_MAX_TRIM_DELAY_MS", Some("search-_max-trim-delay-ms")),
    ("_TRIMMING_STATE_CHECK_DELAY_MS", Some("search-_trimming-state-check-delay-ms")),
    ("_SIMULATE_IN_FLEX", Some("search-_simulate-in-flex")),
    ("SEARCH_THREADS", Some("search-threads")),
    ("SEARCH_IO_THREADS", Some("search-io-threads")),
    ("CONN_PER_SHARD", Some("search-conn-per-shard")),
    ("CONNECT_TIMEOUT", Some("search-connect-timeout")),
    ("CURSOR_REPLY_THRESHOLD", Some("search-cursor-reply-threshold")),
    ("TOPOLOGY_VALIDATION_TIMEOUT", Some("search-topology-validation-timeout")),
    ("OSS_GLOBAL_PASSWORD", None),
    ("PARTITIONS", None),
];

/// The arguments that take no value, and mean `yes`.
pub(super) const SWITCHES: &[&str] = &["NOGC", "NO_MEM_POOLS", "FORK_GC_CLEAN_NUMERIC_EMPTY_NODES"];

/// A value that came under an older name, as its `directive` takes it.
pub fn newer_value(directive: &str, value: &[u8]) -> Vec<u8> {
    match (directive, &*value.to_ascii_lowercase()) {
        ("search-max-search-results" | "search-max-aggregate-results", b"-1") => {
            MOST_RESULTS.to_string().into()
        }
        (_, b"true") | ("search-partial-indexed-docs", b"1") => "yes".into(),
        (_, b"false") | ("search-partial-indexed-docs", b"0") => "no".into(),
        _ => value.into(),
    }
}

/// The reverse of [`newer_value`].
pub fn older_value(directive: &str, value: Vec<u8>) -> Vec<u8> {
    match &*value {
        b"yes" => "true".into(),
        b"no" => "false".into(),
        _ if value == newer_value(directive, b"-1") => "unlimited".into(),
        _ => value,
    }
}
