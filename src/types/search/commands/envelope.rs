//! The map that surrounds the results of `FT.SEARCH` and `FT.AGGREGATE` in RESP3.

use crate::resp::Reply;

/// Writes what comes before the results. `format` is `STRING` or `EXPAND`.
pub fn begin(reply: &mut Reply, format: &str, results: usize) {
    reply.map(5);
    reply.status("attributes");
    reply.array(0);
    reply.status("format");
    reply.status(format);
    reply.status("results");
    reply.array(results);
}

/// Writes what follows the results.
pub fn end(reply: &mut Reply, total: u64, warning: Option<&str>) {
    reply.status("total_results");
    reply.int(total);
    reply.status("warning");
    warnings(reply, warning);
}

/// Writes the list of warnings, which never has more than one.
pub fn warnings(reply: &mut Reply, warning: Option<&str>) {
    reply.array(warning.iter().len());
    warning.iter().for_each(|warning| reply.status(warning));
}
