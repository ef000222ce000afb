//! The sections of `INFO` that are about all indexes together.

use super::catalog::Catalog;
use super::index::{SearchIndex, Sizes};
use crate::config::{Config, Keyword, REDIS_VERSION};
use crate::keyspace::Keyspace;

type Section = (&'static str, Vec<(&'static str, String)>);

/// The caller has had the indexes updated. Each title and each name goes after `search_`.
pub fn info_sections(keyspace: &Keyspace, config: &Config) -> [Section; 6] {
    let indexes = || keyspace.defined_index().into_iter().flat_map(Catalog::indexes);
    let sum = |figure: fn(&SearchIndex) -> usize| indexes().map(figure).sum::<usize>().to_string();
    let sizes: Vec<_> = indexes().map(|index| Sizes::of(index).total_bytes()).collect();
    let size = |bytes: Option<&usize>| bytes.unwrap_or(&0).to_string();
    [
        ("version", vec![("version", REDIS_VERSION.into())]),
        (
            "indexes",
            vec![
                ("number_of_indexes", sum(|_| 1)),
                (
                    "number_of_active_indexes_indexing",
                    sum(|it| it.scan_progress().is_some().into()),
                ),
                ("total_num_docs_in_indexes", sum(|it| it.documents().len())),
            ],
        ),
        (
            "memory",
            vec![
                ("used_memory_indexes", size(Some(&sizes.iter().sum()))),
                ("smallest_memory_index", size(sizes.iter().min())),
                ("largest_memory_index", size(sizes.iter().max())),
            ],
        ),
        ("vector_index", vec![("used_memory_vector_index", sum(|it| Sizes::of(it).vector_bytes))]),
        (
            "warnings_and_errors",
            vec![("errors_indexing_failures", sum(|it| it.failures().count as usize))],
        ),
        (
            "runtime_configurations",
            vec![
                ("default_scorer", config.search_default_scorer.keyword().into()),
                ("minimal_term_prefix", config.search_min_prefix.to_string()),
                ("minimal_stem_length", config.search_min_stem_len.to_string()),
                ("maximal_prefix_expansions", config.search_max_prefix_expansions.to_string()),
                ("query_timeout_ms", config.search_timeout_ms.to_string()),
                ("timeout_policy", config.search_on_timeout.keyword().into()),
                ("cursor_max_idle_time", config.search_cursor_max_idle_ms.to_string()),
                ("max_search_results", config.search_max_search_results.to_string()),
                ("max_aggregate_results", config.search_max_aggregate_results.to_string()),
            ],
        ),
    ]
}
